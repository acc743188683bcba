//! Reading buckets back. A worker has one open at a time, and meanwhile the I/O thread reads the
//! rest of it and the next ones.

use std::iter::Peekable;

use std::sync::Arc;

use bytes::Bytes;

use super::lists::Buckets;
use crate::io::{BufferPool, Context, Extent, IoResult, Prefetcher, ReadBatch};
use crate::sync::Lock;

/// How workers share the buckets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dispatch {
    /// Whoever is free takes the next.
    FirstFree,
    /// Round robin, for work whose output is written in order.
    RoundRobin,
}

/// What a batch of reads belongs to.
struct BatchTag {
    bucket: usize,
    /// Whether the bucket ends with this batch.
    is_last: bool,
}

/// Buckets that need no reading, for whoever has nothing else to do.
type ResidentBuckets = Lock<std::vec::IntoIter<(usize, Vec<Bytes>)>>;

/// A bucket that a worker reads ahead is its own. It claims at most one in this many parts of its
/// even share at a time, so that all workers end together.
const CLAIMS_PER_WORKER: usize = 8;
/// That limit leaves a worker this much, lest it wait for every read of a small phase.
const LEAST_CLAIM_SEGMENTS: usize = 4;
/// One being used, and one being read.
const LEAST_SEGMENTS_AHEAD: usize = 2;

/// How many of a worker's `segments` are joined into each read buffer.
///
/// Each buffer costs the I/O thread a wakeup and the device an interrupt, so large ones are
/// cheaper. But none spans two buckets, and at most one segment may be left over.
fn segments_in_a_buffer(segments: usize, bucket_segments: usize) -> usize {
    /// One being used, and two in flight.
    const LEAST_BUFFERS: usize = 3;
    /// Larger buffers gain nothing measurable.
    const MOST_JOINED: usize = 4;
    let most = (segments / LEAST_BUFFERS).min(bucket_segments).min(MOST_JOINED);
    (2..=most).rev().find(|joined| segments % joined <= 1).unwrap_or(1)
}

/// Numbered buckets, read ahead for one worker.
pub(crate) struct BucketReader<'a> {
    /// What is left of the open batch, and whether that is the last of its bucket.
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
            assert!(last || !extents.is_empty(), "an extent fits in a buffer");
            open = (!last).then_some((index, rest));
            Some(ReadBatch { tag: BatchTag { bucket: index, is_last: last }, extents })
        });
        Self {
            current: None,
            prefetcher: Prefetcher::start(&context.disk, pool, batches),
            resident: None,
        }
    }

    /// Opens the next bucket and returns its number. What is left of the one before is dropped.
    pub(crate) fn open(&mut self) -> IoResult<Option<usize>> {
        self.read(|_| Ok(()))?;
        Ok(self.advance()?.or_else(|| {
            let (index, contents) = self.resident?.lock().next()?;
            self.current = Some((contents.into_iter(), true));
            Some(index)
        }))
    }

    /// Opens the first bucket without waiting, as if it began with `extents`.
    pub(crate) fn open_with(&mut self, extents: Vec<Bytes>) {
        self.current = Some((extents.into_iter(), false));
    }

    fn advance(&mut self) -> IoResult<Option<usize>> {
        self.current = None;
        let Some((BatchTag { bucket, is_last }, contents)) = self.prefetcher.next()? else {
            return Ok(None);
        };
        self.current = Some((contents.into_iter(), is_last));
        Ok(Some(bucket))
    }

    /// The open bucket's next extent, in the order that they were listed.
    pub(crate) fn next_extent(&mut self) -> IoResult<Option<Bytes>> {
        while let Some((contents, last)) = &mut self.current {
            match contents.next() {
                None if !*last => self.advance()?,
                extent => return Ok(extent),
            };
        }
        Ok(None)
    }

    /// Hands the open bucket's next `count` extents to `take`.
    pub(crate) fn next_extents(
        &mut self,
        count: usize,
        mut take: impl FnMut(&[u8]),
    ) -> IoResult<()> {
        for _ in 0..count {
            take(&self.next_extent()?.expect("the bucket has so many"));
        }
        Ok(())
    }

    /// Hands the rest of the open bucket to `take`.
    pub(crate) fn read(&mut self, mut take: impl FnMut(&[u8]) -> IoResult<()>) -> IoResult<()> {
        while let Some(extent) = self.next_extent()? {
            take(&extent)?;
        }
        Ok(())
    }

    /// As [`Self::read`], where taking an extent cannot fail.
    pub(crate) fn each(&mut self, mut take: impl FnMut(&[u8])) -> IoResult<()> {
        self.read(|extent| {
            take(extent);
            Ok(())
        })
    }
}

impl Buckets {
    /// Runs `work` on every thread, each with a reader that reads up to `ahead` bytes ahead.
    pub(crate) fn read<R: Send>(
        self,
        context: &Context,
        dispatch: Dispatch,
        ahead: usize,
        work: impl Fn(&mut BucketReader) -> IoResult<R> + Sync,
    ) -> IoResult<Vec<R>> {
        let (segment, threads) = (context.scratch.segment_bytes(), context.threads());
        let queues = if dispatch == Dispatch::FirstFree { 1 } else { threads };
        let (mut lists, mut resident, mut all_segments) = (vec![Vec::new(); queues], Vec::new(), 0);
        for (index, extents) in self.0.into_iter().enumerate() {
            match extents.iter().map(Extent::in_memory).collect() {
                Some(bytes) if dispatch == Dispatch::FirstFree => resident.push((index, bytes)),
                _ => {
                    let bytes: usize = extents.iter().map(Extent::footprint).sum();
                    all_segments += bytes.div_ceil(segment);
                    lists[index % queues].push((index, extents));
                }
            }
        }
        let on_disk: usize = lists.iter().map(Vec::len).sum();
        let most_ahead = match queues {
            1 => (all_segments / (CLAIMS_PER_WORKER * threads)).max(LEAST_CLAIM_SEGMENTS),
            _ => usize::MAX,
        };
        let segments = (ahead / segment).clamp(LEAST_SEGMENTS_AHEAD, most_ahead);
        let joined = segments_in_a_buffer(segments, all_segments.div_ceil(on_disk.max(1)));

        let resident = Lock::new(resident.into_iter());
        let lists: Vec<_> =
            lists.into_iter().map(|list| Arc::new(Lock::new(list.into_iter()))).collect();
        context.on_all_threads(|worker| {
            let pool = BufferPool::new(&context.arena, segments / joined, joined * segment);
            let list = Arc::clone(&lists[worker % queues]);
            let buckets = std::iter::from_fn(move || list.lock().next());
            let mut reader = BucketReader::start(context, &pool, buckets);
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
        let contents = |at: usize| (0..10 * at).map(move |part| extent(at, part));
        let mut spill = SpillWriter::new(&context, SpillWriter::SEGMENTS);
        let buckets =
            (0..6).map(|at| contents(at).map(|part| spill.append(&part).unwrap()).collect());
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
        assert!(read.into_iter().eq((0..6).map(|at| (at, contents(at).flatten().collect()))));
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
