//! Opening the boxes that an earlier phase has posted to.

use std::iter::Peekable;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::Buckets;
use crate::io::{BufferPool, Context, DiskFile, Extent, IoResult, Prefetcher, ReadBatch};
use crate::sync::Lock;

/// How workers share the boxes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dispatch {
    /// Whoever is free takes the next.
    FirstFree,
    /// Round robin, for work whose output is written in order.
    RoundRobin,
}

/// What a box's batches are tagged with: the box, and whether this is its last batch.
type BatchTag = (usize, bool);

/// Boxes that need no reading, for whoever has nothing else to do.
type ResidentBuckets = Lock<std::vec::IntoIter<(usize, Vec<Bytes>)>>;

/// A worker reads at most this part of its even share ahead, so that all end together.
const CLAIMS_PER_WORKER: usize = 8;

/// Each buffer costs the I/O thread a wakeup and the device an interrupt, so large ones are cheaper.
/// But three must be left, none spans two boxes, and they must take up nearly all `segments`.
fn segments_in_a_buffer(segments: usize, bucket_segments: usize) -> usize {
    let most = (segments / 3).min(bucket_segments).min(4);
    (2..=most).rev().find(|joined| segments % joined <= 1).unwrap_or(1)
}

/// Numbered boxes, read ahead for one worker.
pub(crate) struct BucketReader<'a> {
    current: Option<(std::vec::IntoIter<Bytes>, bool)>,
    prefetcher: Prefetcher<'a, BatchTag>,
    resident: Option<&'a ResidentBuckets>,
}

impl<'a> BucketReader<'a> {
    /// The pool's buffers must be as large as a segment.
    pub(crate) fn start(
        context: &'a Context,
        pool: &'a BufferPool,
        mut buckets: impl Iterator<Item = (usize, Vec<Extent>)> + Send + 'static,
    ) -> Self {
        let slot_bytes = pool.slot_bytes();
        let mut open: Option<(usize, Peekable<std::vec::IntoIter<Extent>>)> = None;
        let batches = std::iter::from_fn(move || {
            let mut next_bucket =
                || buckets.next().map(|(at, list)| (at, list.into_iter().peekable()));
            let (index, mut rest) = open.take().or_else(&mut next_bucket)?;
            let (mut extents, mut room) = (Vec::new(), slot_bytes);
            while let Some(extent) = rest.next_if(|next| next.footprint() <= room) {
                room -= extent.footprint();
                extents.push((extent, 0));
            }
            let last = rest.peek().is_none();
            assert!(last || !extents.is_empty(), "a piece fits in a buffer");
            open = (!last).then_some((index, rest));
            Some(ReadBatch { tag: (index, last), extents })
        });
        Self {
            current: None,
            prefetcher: Prefetcher::start(&context.disk, pool, batches),
            resident: None,
        }
    }

    /// Opens the next box and returns its number. What is left of the one before is dropped.
    pub(crate) fn open(&mut self) -> IoResult<Option<usize>> {
        self.read(|_| Ok(()))?;
        Ok(self.advance()?.or_else(|| {
            let (index, parts) = self.resident?.lock().next()?;
            self.current = Some((parts.into_iter(), true));
            Some(index)
        }))
    }

    /// Opens the first box without waiting, as if it began with `extents`.
    pub(crate) fn open_with(&mut self, extents: Vec<Bytes>) {
        self.current = Some((extents.into_iter(), false));
    }

    fn advance(&mut self) -> IoResult<Option<usize>> {
        self.current = None;
        let Some(((index, last), parts)) = self.prefetcher.next()? else { return Ok(None) };
        self.current = Some((parts.into_iter(), last));
        Ok(Some(index))
    }

    /// The open box's next piece, in the order that they were listed.
    pub(crate) fn next_extent(&mut self) -> IoResult<Option<Bytes>> {
        while let Some((parts, last)) = &mut self.current {
            match parts.next() {
                None if !*last => self.advance()?,
                extent => return Ok(extent),
            };
        }
        Ok(None)
    }

    /// Hands the rest of the open box to `take`.
    pub(crate) fn read(&mut self, mut take: impl FnMut(&[u8]) -> IoResult<()>) -> IoResult<()> {
        while let Some(extent) = self.next_extent()? {
            take(&extent)?;
        }
        Ok(())
    }

    /// As [`Self::read`], where taking a piece cannot fail.
    pub(crate) fn each(&mut self, mut take: impl FnMut(&[u8])) -> IoResult<()> {
        self.read(|extent| {
            take(extent);
            Ok(())
        })
    }
}

/// The CRC-32 of each of the `byte_ranges` of `file`, whose offsets are aligned.
pub(crate) fn checksums(
    context: &Context,
    file: &Arc<DiskFile>,
    byte_ranges: &[Range<u64>],
) -> IoResult<Vec<u32>> {
    let segment = context.scratch.segment_bytes();
    let extents = |byte_range: &Range<u64>| Extent::segments_of(context, file, byte_range.clone());
    let checksums = Lock::new(vec![0; byte_ranges.len()]);
    let buckets = Buckets(byte_ranges.iter().map(extents).collect());
    buckets.read(context, Dispatch::FirstFree, 4 * segment, |reader| {
        while let Some(byte_range) = reader.open()? {
            let mut checksum = crc32fast::Hasher::new();
            reader.each(|extent| checksum.update(extent))?;
            checksums.lock()[byte_range] = checksum.finalize();
        }
        Ok(())
    })?;
    Ok(checksums.into_inner())
}

/// Hands `extents` to `take` in order, on the calling thread.
pub(crate) fn read_extents(
    context: &Context,
    extents: Vec<Extent>,
    take: impl FnMut(&[u8]) -> IoResult<()>,
) -> IoResult<()> {
    let pool = BufferPool::new(&context.arena, 4, context.scratch.segment_bytes());
    let mut reader = BucketReader::start(context, &pool, [(0, extents)].into_iter());
    reader.open()?;
    reader.read(take)
}

impl Buckets {
    /// Runs `work` on every thread, each with an inbox that reads `ahead` bytes ahead.
    pub(crate) fn read<R: Send>(
        self,
        context: &Context,
        share: Dispatch,
        ahead: usize,
        work: impl Fn(&mut BucketReader) -> IoResult<R> + Sync,
    ) -> IoResult<Vec<R>> {
        let (segment, threads) = (context.scratch.segment_bytes(), context.threads());
        let queues = if share == Dispatch::FirstFree { 1 } else { threads };
        let (mut lists, mut resident, mut slots) = (vec![Vec::new(); queues], Vec::new(), 0);
        for (index, extents) in self.0.into_iter().enumerate() {
            match extents.iter().map(Extent::in_memory).collect() {
                Some(parts) if share == Dispatch::FirstFree => resident.push((index, parts)),
                _ => {
                    slots += extents.iter().map(Extent::footprint).sum::<usize>().div_ceil(segment);
                    lists[index % queues].push((index, extents));
                }
            }
        }
        let bucket_segments = slots.div_ceil(lists.iter().map(Vec::len).sum::<usize>().max(1));
        let claim = (slots / (CLAIMS_PER_WORKER * threads)).max(4);
        let slots = (ahead / segment).clamp(2, if queues == 1 { claim } else { usize::MAX });
        let joined = segments_in_a_buffer(slots, bucket_segments);
        let (slots, slot_bytes) = (slots / joined, joined * segment);
        let resident = Lock::new(resident.into_iter());
        let lists: Vec<_> =
            lists.into_iter().map(|list| Arc::new(Lock::new(list.into_iter()))).collect();
        context.on_all_threads(|worker| {
            let pool = BufferPool::new(&context.arena, slots, slot_bytes);
            let list = Arc::clone(&lists[worker % queues]);
            let mut reader =
                BucketReader::start(context, &pool, std::iter::from_fn(move || list.lock().next()));
            reader.resident = Some(&resident);
            work(&mut reader)
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;
    use crate::io::testing::{context, disk_options};
    use crate::io::{Backend, SpillWriter};

    #[test]
    fn joined_buffers_read_as_far_ahead_as_single_ones() {
        let joined = [(2, 9), (6, 9), (15, 13), (12, 1), (12, 2), (16, 14)]
            .map(|(segments, bucket_segments)| segments_in_a_buffer(segments, bucket_segments));
        assert_eq!(joined, [1, 2, 3, 1, 2, 4]);
    }

    #[test]
    fn buckets_arrive_whole_through_joined_buffers() {
        let (context, _folder) = context(disk_options(Backend::Pread));
        let segment = context.scratch.segment_bytes();
        let extent =
            |at: usize, part: usize| vec![(at * 31 + part) as u8; segment / (1 + part % 5)];
        let parts = |at: usize| (0..10 * at).map(move |part| extent(at, part));
        let mut spill = SpillWriter::new(&context, SpillWriter::SEGMENTS);
        let buckets = (0..6).map(|at| parts(at).map(|part| spill.append(&part).unwrap()).collect());
        let buckets = Buckets(buckets.collect());
        spill.finish().unwrap();
        let read = buckets.read(&context, Dispatch::RoundRobin, 16 * segment, |reader| {
            let mut read = Vec::new();
            while let Some(at) = reader.open()? {
                let mut bytes = Vec::new();
                while let Some(extent) = reader.next_extent()? {
                    bytes.extend_from_slice(&extent);
                }
                read.push((at, bytes));
            }
            Ok(read)
        });
        let mut read = read.unwrap().concat();
        read.sort();
        assert!(read.into_iter().eq((0..6).map(|at| (at, parts(at).flatten().collect()))));
    }

    #[test]
    fn a_busy_worker_leaves_the_buckets_to_the_other() {
        let (context, _folder) = context(disk_options(Backend::Pread));
        let (segment, workers) = (context.scratch.segment_bytes(), context.threads());
        for (resident_bytes, most) in [(0, 6), (32 * segment, 1)] {
            context.scratch.keep_resident(&context.arena, resident_bytes);
            let mut spill = SpillWriter::new(&context, SpillWriter::SEGMENTS);
            let buckets = (0..32).map(|_| vec![spill.append(&vec![0; segment]).unwrap()]).collect();
            spill.finish().unwrap();
            let others_done = Barrier::new(workers);
            let opened =
                Buckets(buckets).read(&context, Dispatch::FirstFree, 16 * segment, |reader| {
                    let (is_busy, mut count) = (context.worker() == 0, 0);
                    count += usize::from(reader.open()?.is_some());
                    is_busy.then(|| others_done.wait());
                    while reader.open()?.is_some() {
                        count += 1;
                    }
                    (!is_busy).then(|| others_done.wait());
                    Ok(count)
                });
            let opened = opened.unwrap();
            assert!(opened[0] <= most && opened.iter().sum::<usize>() == 32, "{opened:?}");
        }
    }
}
