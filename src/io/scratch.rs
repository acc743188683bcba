//! Bytes that wait between phases: in memory while the plan has room, else in one scratch file.
//!
//! Scratch is divided into equal *segments*. Each worker fills one at a time through its
//! [`SpillWriter`], so the disk sees large writes however little is spilled at once. What was written
//! is an [`Extent`], and a segment is reused when its last extent is dropped.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::arena::ArenaEnd;
use super::{Arena, Buffer, BufferPool, Context, DiskFile, IoResult};
use crate::sync::Lock;

/// Some bytes of a file or of a segment.
#[derive(Clone)]
pub(crate) struct Extent {
    backing: Arc<Backing>,
    start: u32,
    len: u32,
}

enum Backing {
    /// Set when the segment is full.
    Memory(OnceLock<Bytes>),
    File {
        file: Arc<DiskFile>,
        offset: u64,
        _segment: Option<Segment>,
    },
}

pub(super) enum Location<'a> {
    Memory(Bytes),
    File(&'a Arc<DiskFile>, u64),
}

impl Extent {
    /// The most bytes in an extent, whose length has 32 bits.
    pub(crate) const MAX_LEN: usize = 1 << 30;

    pub(crate) fn of_file(file: &Arc<DiskFile>, offset: u64, len: usize) -> Self {
        assert!(len <= Self::MAX_LEN);
        let backing = Backing::File { file: Arc::clone(file), offset, _segment: None };
        Self { backing: Arc::new(backing), start: 0, len: len as u32 }
    }

    /// A `byte_range` of `file` that starts at an aligned offset, a segment at a time.
    pub(crate) fn segments_of(
        context: &Context,
        file: &Arc<DiskFile>,
        byte_range: Range<u64>,
    ) -> Vec<Self> {
        let (segment, end) = (context.scratch.segment_bytes, byte_range.end);
        let extent = |start| Self::of_file(file, start, segment.min((end - start) as usize));
        byte_range.step_by(segment).map(extent).collect()
    }

    /// The bytes at `offsets` of this extent. It takes no allocation.
    pub(crate) fn part(&self, offsets: Range<usize>) -> Self {
        assert!(offsets.start <= offsets.end && offsets.end <= self.len());
        let (start, len) = (self.start + offsets.start as u32, offsets.len() as u32);
        Self { backing: Arc::clone(&self.backing), start, len }
    }

    pub(crate) fn of_bytes(bytes: Bytes) -> Self {
        assert!(bytes.len() <= Self::MAX_LEN);
        Self { start: 0, len: bytes.len() as u32, backing: Arc::new(Backing::Memory(bytes.into())) }
    }

    pub(crate) fn len(&self) -> usize {
        self.len as usize
    }

    pub(super) fn place(&self) -> Location<'_> {
        let start = self.start as usize;
        match &*self.backing {
            _ if self.len == 0 => Location::Memory(Bytes::new()),
            Backing::File { file, offset, .. } => Location::File(file, offset + start as u64),
            Backing::Memory(segment) => {
                let segment = segment.get().expect("a writer is finished before it is read");
                Location::Memory(segment.slice(start..start + self.len()))
            }
        }
    }

    pub(crate) fn in_memory(&self) -> Option<Bytes> {
        match self.place() {
            Location::Memory(bytes) => Some(bytes),
            Location::File(..) => None,
        }
    }

    /// Bytes of buffer that reading it takes.
    pub(crate) fn footprint(&self) -> usize {
        match &*self.backing {
            Backing::File { file, offset, .. } if self.len > 0 => {
                let lead = (offset + u64::from(self.start)) as usize % file.align();
                (lead + self.len()).next_multiple_of(file.align())
            }
            _ => 0,
        }
    }
}

/// A segment of the scratch file, which is free again when this is dropped.
struct Segment {
    number: u64,
    space: Arc<Lock<SegmentMap>>,
}

#[derive(Default)]
struct SegmentMap {
    free: BTreeSet<u64>,
    segments: u64,
}

impl Drop for Segment {
    fn drop(&mut self) {
        self.space.lock().free.insert(self.number);
    }
}

pub(crate) struct Scratch {
    file: Arc<DiskFile>,
    space: Arc<Lock<SegmentMap>>,
    resident: Lock<Option<BufferPool>>,
    segment_bytes: usize,
}

impl Scratch {
    pub(crate) fn new(file: Arc<DiskFile>, segment_bytes: usize) -> Self {
        Self { file, space: Arc::default(), resident: Lock::default(), segment_bytes }
    }

    pub(crate) fn segment_bytes(&self) -> usize {
        self.segment_bytes
    }

    /// From now on, up to `bytes` of segments stay in memory.
    pub(crate) fn keep_resident(&self, arena: &Arc<Arena>, bytes: usize) {
        let mut resident = self.resident.lock();
        *resident = None;
        *resident = Some(BufferPool::at(
            arena,
            ArenaEnd::High,
            bytes / self.segment_bytes,
            self.segment_bytes,
        ));
    }

    pub(crate) fn resident_segment(&self) -> Option<Buffer> {
        self.resident.lock().as_ref().and_then(BufferPool::try_take)
    }

    /// Waits for the writes of all writers, finished or not.
    pub(crate) fn settle(&self) -> IoResult<()> {
        self.file.settle()
    }

    /// Gives the file's space back to the system, unless some of it is in use.
    pub(crate) fn discard(&self) -> IoResult<()> {
        self.settle()?;
        let mut space = self.space.lock();
        if space.free.len() as u64 == space.segments {
            *space = SegmentMap::default();
            self.file.truncate(0)?;
        }
        Ok(())
    }

    /// Bytes of the scratch file that are free for reuse.
    pub(crate) fn reusable_bytes(&self) -> u64 {
        (self.space.lock().free.len() * self.segment_bytes) as u64
    }

    fn place_on_disk(&self) -> Backing {
        let mut space = self.space.lock();
        let number = space.free.pop_first().unwrap_or(space.segments);
        space.segments = space.segments.max(number + 1);
        Backing::File {
            file: Arc::clone(&self.file),
            offset: number * self.segment_bytes as u64,
            _segment: Some(Segment { number, space: Arc::clone(&self.space) }),
        }
    }
}

/// Appends to scratch for one worker. Its extents can be read after [`SpillWriter::finish`].
pub(crate) struct SpillWriter<'a> {
    context: &'a Context,
    pool: BufferPool,
    open: Option<(Buffer, Arc<Backing>)>,
    used: usize,
}

impl<'a> SpillWriter<'a> {
    /// The least segments of memory for a writer: one to fill while the others are written.
    pub(crate) const SEGMENTS: usize = 3;

    pub(crate) fn new(context: &'a Context, segments: usize) -> Self {
        let pool = BufferPool::new(&context.arena, segments, context.scratch.segment_bytes);
        Self { context, pool, open: None, used: 0 }
    }

    /// Lends a segment's buffer for a write to some other file.
    pub(crate) fn spare_buffer(&self) -> Buffer {
        self.pool.take(&self.context.monitor)
    }

    /// At least `least` bytes to write the next extent in, for [`Self::commit`].
    pub(crate) fn room(&mut self, least: usize) -> IoResult<&mut [u8]> {
        if self.used + least > self.pool.slot_bytes() {
            self.seal()?;
        }
        let (buffer, _) = self.open.get_or_insert_with(|| {
            let scratch = &self.context.scratch;
            match scratch.resident_segment() {
                Some(buffer) => (buffer, Arc::new(Backing::Memory(OnceLock::new()))),
                None => (self.pool.take(&self.context.monitor), Arc::new(scratch.place_on_disk())),
            }
        });
        Ok(&mut buffer[self.used..])
    }

    /// The first `len` bytes of the room, as an extent.
    pub(crate) fn commit(&mut self, len: usize) -> Extent {
        let (_, backing) = self.open.as_ref().expect("there was room");
        let extent =
            Extent { backing: Arc::clone(backing), start: self.used as u32, len: len as u32 };
        self.used += len.next_multiple_of(8);
        extent
    }

    /// `bytes` must fit in a segment.
    #[cfg(test)]
    pub(crate) fn append(&mut self, bytes: &[u8]) -> IoResult<Extent> {
        self.room(bytes.len())?[..bytes.len()].copy_from_slice(bytes);
        Ok(self.commit(bytes.len()))
    }

    fn seal(&mut self) -> IoResult<()> {
        let Some((mut buffer, backing)) = self.open.take() else { return Ok(()) };
        let used = std::mem::take(&mut self.used);
        match &*backing {
            Backing::Memory(segment) => drop(segment.set(buffer.freeze())),
            Backing::File { file, offset, .. } => {
                // The write holds the place, lest a later write to it overtake this one.
                let place = Arc::clone(&backing);
                let filled = buffer.split_to(used.next_multiple_of(file.align()));
                self.context.disk.write(file, *offset, filled.lend(|_| drop(place)).freeze())?;
            }
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> IoResult<()> {
        self.seal()?;
        self.context.scratch.settle()
    }
}
