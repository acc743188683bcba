//! Files that are written from start to end, by one worker or by several in turn.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use bytes::Bytes;
use crc32fast::Hasher;

use super::device::MAX_ALIGN;
use super::{Buffer, BufferPool, Context, DiskFile, IoError, IoResult};
use crate::sync::Lock;

/// Fewer bytes than this and than a segment are copied at once, since they would make too small a write of their own.
const LEAST_CLAIM: usize = 64 << 10;

pub(crate) struct Appender<'a> {
    output: Arc<Output<'a>>,
    /// Holds the bytes from `open_start` on.
    open: Option<Buffer>,
    open_start: u64,
    len: u64,
}

/// What an appender shares with its claims.
struct Output<'a> {
    context: &'a Context,
    file: Arc<DiskFile>,
    pool: BufferPool,
    checksum: Lock<Checksum>,
}

/// The CRC-32 of a file whose parts come in any order.
#[derive(Default)]
struct Checksum {
    /// That of the first `len` bytes.
    front: Hasher,
    len: u64,
    /// Later parts with their lengths, by their offsets.
    waiting: BTreeMap<u64, (Hasher, u64)>,
}

/// A place in the file for some bytes, which have yet to be copied there.
#[must_use]
pub(crate) struct Claim<'a, 'b>(Option<ClaimedBytes<'a, 'b>>);

struct ClaimedBytes<'a, 'b> {
    output: Arc<Output<'a>>,
    /// Has the `used` bytes that come before, from `offset` on.
    buffer: Option<Buffer>,
    used: usize,
    offset: u64,
    bytes: &'b [u8],
}

impl<'a> Appender<'a> {
    /// Takes `segments` segments of memory, two at least.
    pub(crate) fn new(context: &'a Context, file: Arc<DiskFile>, segments: usize) -> Self {
        let pool = BufferPool::new(&context.arena, segments, context.scratch.segment_bytes());
        let output = Arc::new(Output { context, file, pool, checksum: Lock::default() });
        Self { output, open: None, open_start: 0, len: 0 }
    }

    /// For all workers to [`Self::claim`] places in. Half of them can copy at once, beside an open
    /// segment and one that is being written.
    pub(crate) fn for_all_workers(context: &'a Context, file: Arc<DiskFile>) -> Self {
        Self::new(context, file, 2 + context.threads().div_ceil(2))
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    fn used(&self) -> usize {
        (self.len - self.open_start) as usize
    }

    pub(crate) fn append(&mut self, bytes: &[u8]) -> IoResult<()> {
        self.append_watched(bytes, |_| {})
    }

    /// Shows every full buffer to `watch`, which may keep it for a while.
    pub(crate) fn append_watched(
        &mut self,
        mut bytes: &[u8],
        mut watch: impl FnMut(&Bytes),
    ) -> IoResult<()> {
        while !bytes.is_empty() {
            let used = self.used();
            let buffer = self.open.get_or_insert_with(|| self.output.take_buffer());
            let (now, later) = bytes.split_at(bytes.len().min(buffer.len() - used));
            buffer[used..used + now.len()].copy_from_slice(now);
            (self.len, bytes) = (self.len + now.len() as u64, later);
            if let Some(full) = self.open.take_if(|buffer| used + now.len() == buffer.len()) {
                let (offset, len) = (std::mem::replace(&mut self.open_start, self.len), full.len());
                watch(&self.output.write(offset, full, len)?);
            }
        }
        Ok(())
    }

    /// Like [`Self::append`], but leaves the copying, the checksum and the writes to
    /// [`Claim::fill`], which needs no access to the appender. Only the bytes after the last aligned
    /// offset are copied here.
    pub(crate) fn claim<'b>(&mut self, bytes: &'b [u8]) -> IoResult<Claim<'a, 'b>> {
        if bytes.len() < LEAST_CLAIM.min(self.output.pool.slot_bytes()) {
            return self.append(bytes).map(|()| Claim(None));
        }
        let (bytes, unaligned) =
            bytes.split_at(bytes.len() - (self.used() + bytes.len()) % MAX_ALIGN);
        let (output, used, offset) = (Arc::clone(&self.output), self.used(), self.open_start);
        let claimed = ClaimedBytes { output, buffer: self.open.take(), used, offset, bytes };
        self.len += bytes.len() as u64;
        self.open_start = self.len;
        self.append(unaligned).map(|()| Claim(Some(claimed)))
    }

    /// What has been appended since the last full buffer.
    pub(crate) fn unwritten(&self) -> &[u8] {
        self.open.as_ref().map_or(&[], |buffer| &buffer[..self.used()])
    }

    /// Returns the file once it can be read back. It is not yet durable.
    pub(crate) fn finish(mut self) -> IoResult<Arc<DiskFile>> {
        if let Some(buffer) = self.open.take() {
            self.output.write(self.open_start, buffer, self.used())?;
        }
        let (file, checksum) =
            (&self.output.file, std::mem::take(&mut *self.output.checksum.lock()));
        assert_eq!(checksum.len, self.len, "every claim is filled");
        file.truncate(self.len)?;
        file.note_checksum(checksum.front.finalize());
        Ok(Arc::clone(file))
    }
}

impl Claim<'_, '_> {
    pub(crate) fn fill(self) -> IoResult<()> {
        let Some(ClaimedBytes { output, mut buffer, mut used, mut offset, mut bytes }) = self.0
        else {
            return Ok(());
        };
        while !bytes.is_empty() {
            let mut buffer = buffer.take().unwrap_or_else(|| output.take_buffer());
            let (now, later) = bytes.split_at(bytes.len().min(buffer.len() - used));
            let len = used + now.len();
            buffer[used..len].copy_from_slice(now);
            output.write(offset, buffer, len)?;
            (used, offset, bytes) = (0, offset + len as u64, later);
        }
        Ok(())
    }
}

impl Output<'_> {
    fn take_buffer(&self) -> Buffer {
        self.pool.take(&self.context.monitor)
    }

    /// Starts to write the first `len` bytes of `buffer`, and returns them with their padding.
    fn write(&self, offset: u64, mut buffer: Buffer, len: usize) -> IoResult<Bytes> {
        let bytes = buffer.split_to(len.next_multiple_of(self.file.align())).freeze();
        let mut checksum = Hasher::new();
        checksum.update(&bytes[..len]);
        self.checksum.lock().add(offset, checksum, len as u64);
        self.context.disk.write(&self.file, offset, bytes.clone()).map(|()| bytes)
    }
}

impl Checksum {
    fn add(&mut self, offset: u64, part: Hasher, len: u64) {
        self.waiting.insert(offset, (part, len));
        while let Some((part, len)) = self.waiting.remove(&self.len) {
            self.front.combine(&part);
            self.len += len;
        }
    }
}

impl io::Write for Appender<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.append(bytes).map(|()| bytes.len()).map_err(IoError::wrapped)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::testing::{backends, context_on};
    use crate::io::{Backend, OrderedWriter, Turn};
    use crate::trace::FileRole;

    #[test]
    fn claims_of_many_workers_make_one_file_on_any_devices_and_back_end() {
        let mut random = fastrand::Rng::with_seed(4);
        for (backend, devices) in backends().into_iter().chain([Backend::BusyRing]).zip([1, 3, 2]) {
            let (context, _folders) = context_on(backend, devices, 5);
            let mut chunk =
                |_| (0..random.usize(..60_000) >> random.u32(..4)).map(|_| random.u8(..)).collect();
            let chunks: Vec<Vec<u8>> = (0..60).map(&mut chunk).collect();
            let file = context.temporary(FileRole::Scratch).unwrap();
            let writer = OrderedWriter::new(Appender::for_all_workers(&context, file));
            let append = |worker| {
                chunks.iter().enumerate().skip(worker).step_by(5).try_for_each(|(number, chunk)| {
                    writer
                        .add(Turn::whole(number), &context.monitor, |out| out.claim(chunk))?
                        .fill()
                })
            };
            context.on_all_threads(append).unwrap();
            let (file, all) = (writer.into_inner().finish().unwrap(), chunks.concat());
            assert_eq!(
                (file.len().unwrap(), file.checksum()),
                (all.len() as u64, crc32fast::hash(&all))
            );
            assert!(context.load(&file, all.len()).unwrap() == all);
            let lens = file.shares.iter().map(|share| share.file.metadata().unwrap().len());
            assert!(
                lens.map(|len| len.abs_diff((all.len() / devices) as u64))
                    .all(|gap| gap <= 16 << 10)
            );
            assert_eq!((file.shares.len(), context.disk.io_threads()), (devices, 3));
        }
    }
}
