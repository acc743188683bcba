//! Opening the boxes that an earlier phase has posted to.

use std::iter::Peekable;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::{Batch, DiskFile, Feed, IoResult, Piece, Pool, Rig};
use crate::sync::Lock;

/// What each box holds, in no particular order.
#[derive(Clone, Default)]
pub(crate) struct Mailboxes(pub(crate) Vec<Vec<Piece>>);

impl Mailboxes {
    /// Adds what other workers have posted to the same boxes.
    pub(crate) fn merged(all: impl IntoIterator<Item = Self>) -> Self {
        let mut all: Vec<_> = all.into_iter().map(|boxes| boxes.0.into_iter()).collect();
        let count = all.iter().map(ExactSizeIterator::len).max().unwrap_or(0);
        // Box by box and with no room to spare, as these lists are a long text's largest.
        let merge = |_| {
            let lists: Vec<_> = all.iter_mut().filter_map(Iterator::next).collect();
            let mut merged = Vec::with_capacity(lists.iter().map(Vec::len).sum());
            merged.extend(lists.into_iter().flatten());
            merged
        };
        Self((0..count).map(merge).collect())
    }
}

/// How workers share the boxes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Share {
    /// Whoever is free takes the next.
    Greedy,
    /// Round robin, for work whose output is written in order.
    Turns,
}

/// What a box's batches are tagged with: the box, and whether this is its last batch.
type Label = (usize, bool);

/// Boxes that need no reading, for whoever has nothing else to do.
type AtHand = Lock<std::vec::IntoIter<(usize, Vec<Bytes>)>>;

/// A worker reads at most this part of its even share ahead, so that all end together.
const CLAIMS_PER_WORKER: usize = 8;

/// Each buffer costs the I/O thread a wakeup and the device an interrupt, so large ones are cheaper.
/// But three must be left, none spans two boxes, and they must take up nearly all `segments`.
fn segments_in_a_buffer(segments: usize, box_segments: usize) -> usize {
    let most = (segments / 3).min(box_segments).min(4);
    (2..=most).rev().find(|joined| segments % joined <= 1).unwrap_or(1)
}

/// Numbered boxes, read ahead for one worker.
pub(crate) struct Inbox<'a> {
    current: Option<(std::vec::IntoIter<Bytes>, bool)>,
    feed: Feed<'a, Label>,
    at_hand: Option<&'a AtHand>,
}

impl<'a> Inbox<'a> {
    /// The pool's buffers must be as large as a segment.
    pub(crate) fn start(
        rig: &'a Rig,
        pool: &'a Pool,
        mut boxes: impl Iterator<Item = (usize, Vec<Piece>)> + Send + 'static,
    ) -> Self {
        let slot_bytes = pool.slot_bytes();
        let mut open: Option<(usize, Peekable<std::vec::IntoIter<Piece>>)> = None;
        let batches = std::iter::from_fn(move || {
            let mut next_box = || boxes.next().map(|(at, list)| (at, list.into_iter().peekable()));
            let (index, mut rest) = open.take().or_else(&mut next_box)?;
            let (mut pieces, mut room) = (Vec::new(), slot_bytes);
            while let Some(piece) = rest.next_if(|next| next.footprint() <= room) {
                room -= piece.footprint();
                pieces.push((piece, 0));
            }
            let last = rest.peek().is_none();
            assert!(last || !pieces.is_empty(), "a piece fits in a buffer");
            open = (!last).then_some((index, rest));
            Some(Batch { tag: (index, last), pieces })
        });
        Self { current: None, feed: Feed::start(&rig.disk, pool, batches), at_hand: None }
    }

    /// Opens the next box and returns its number. What is left of the one before is dropped.
    pub(crate) fn open(&mut self) -> IoResult<Option<usize>> {
        self.read(|_| Ok(()))?;
        Ok(self.advance()?.or_else(|| {
            let (index, parts) = self.at_hand?.lock().next()?;
            self.current = Some((parts.into_iter(), true));
            Some(index)
        }))
    }

    /// Opens the first box without waiting, as if it began with `pieces`.
    pub(crate) fn open_with(&mut self, pieces: Vec<Bytes>) {
        self.current = Some((pieces.into_iter(), false));
    }

    fn advance(&mut self) -> IoResult<Option<usize>> {
        self.current = None;
        let Some(((index, last), parts)) = self.feed.next()? else { return Ok(None) };
        self.current = Some((parts.into_iter(), last));
        Ok(Some(index))
    }

    /// The open box's next piece, in the order that they were listed.
    pub(crate) fn next_piece(&mut self) -> IoResult<Option<Bytes>> {
        while let Some((parts, last)) = &mut self.current {
            match parts.next() {
                None if !*last => self.advance()?,
                piece => return Ok(piece),
            };
        }
        Ok(None)
    }

    /// Hands the rest of the open box to `take`.
    pub(crate) fn read(&mut self, mut take: impl FnMut(&[u8]) -> IoResult<()>) -> IoResult<()> {
        while let Some(piece) = self.next_piece()? {
            take(&piece)?;
        }
        Ok(())
    }

    /// As [`Self::read`], where taking a piece cannot fail.
    pub(crate) fn each(&mut self, mut take: impl FnMut(&[u8])) -> IoResult<()> {
        self.read(|piece| {
            take(piece);
            Ok(())
        })
    }
}

impl Rig {
    /// The CRC-32 of each of the `extents` of `file`, whose offsets are aligned.
    pub(crate) fn checksums(
        &self,
        file: &Arc<DiskFile>,
        extents: &[Range<u64>],
    ) -> IoResult<Vec<u32>> {
        let segment = self.scratch.segment_bytes();
        let pieces = |extent: &Range<u64>| Piece::segments_of(self, file, extent.clone());
        let checksums = Lock::new(vec![0; extents.len()]);
        let boxes = Mailboxes(extents.iter().map(pieces).collect());
        self.open_boxes(boxes, (Share::Greedy, 4 * segment), |inbox| {
            while let Some(extent) = inbox.open()? {
                let mut checksum = crc32fast::Hasher::new();
                inbox.each(|piece| checksum.update(piece))?;
                checksums.lock()[extent] = checksum.finalize();
            }
            Ok(())
        })?;
        Ok(checksums.into_inner())
    }

    /// Hands `pieces` to `take` in order, on the calling thread.
    pub(crate) fn read_pieces(
        &self,
        pieces: Vec<Piece>,
        take: impl FnMut(&[u8]) -> IoResult<()>,
    ) -> IoResult<()> {
        let pool = Pool::new(&self.arena, 4, self.scratch.segment_bytes());
        let mut inbox = Inbox::start(self, &pool, [(0, pieces)].into_iter());
        inbox.open()?;
        inbox.read(take)
    }

    /// Runs `work` on every thread, each with an inbox that reads `ahead` bytes ahead.
    pub(crate) fn open_boxes<R: Send>(
        &self,
        boxes: Mailboxes,
        (share, ahead): (Share, usize),
        work: impl Fn(&mut Inbox) -> IoResult<R> + Sync,
    ) -> IoResult<Vec<R>> {
        let (segment, threads) = (self.scratch.segment_bytes(), self.threads());
        let queues = if share == Share::Greedy { 1 } else { threads };
        let (mut lists, mut at_hand, mut slots) = (vec![Vec::new(); queues], Vec::new(), 0);
        for (index, pieces) in boxes.0.into_iter().enumerate() {
            match pieces.iter().map(Piece::in_memory).collect() {
                Some(parts) if share == Share::Greedy => at_hand.push((index, parts)),
                _ => {
                    slots += pieces.iter().map(Piece::footprint).sum::<usize>().div_ceil(segment);
                    lists[index % queues].push((index, pieces));
                }
            }
        }
        let box_segments = slots.div_ceil(lists.iter().map(Vec::len).sum::<usize>().max(1));
        let claim = (slots / (CLAIMS_PER_WORKER * threads)).max(4);
        let slots = (ahead / segment).clamp(2, if queues == 1 { claim } else { usize::MAX });
        let joined = segments_in_a_buffer(slots, box_segments);
        let (slots, slot_bytes) = (slots / joined, joined * segment);
        let at_hand = Lock::new(at_hand.into_iter());
        let lists: Vec<_> =
            lists.into_iter().map(|list| Arc::new(Lock::new(list.into_iter()))).collect();
        self.on_all_threads(|worker| {
            let pool = Pool::new(&self.arena, slots, slot_bytes);
            let list = Arc::clone(&lists[worker % queues]);
            let mut inbox =
                Inbox::start(self, &pool, std::iter::from_fn(move || list.lock().next()));
            inbox.at_hand = Some(&at_hand);
            work(&mut inbox)
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;
    use crate::io::testing::{disk_options, rig};
    use crate::io::{Backend, Log};

    #[test]
    fn joined_buffers_read_as_far_ahead_as_single_ones() {
        let joined = [(2, 9), (6, 9), (15, 13), (12, 1), (12, 2), (16, 14)]
            .map(|(segments, box_segments)| segments_in_a_buffer(segments, box_segments));
        assert_eq!(joined, [1, 2, 3, 1, 2, 4]);
    }

    #[test]
    fn boxes_arrive_whole_through_joined_buffers() {
        let (rig, _folder) = rig(disk_options(Backend::Pread));
        let segment = rig.scratch.segment_bytes();
        let piece = |at: usize, part: usize| vec![(at * 31 + part) as u8; segment / (1 + part % 5)];
        let parts = |at: usize| (0..10 * at).map(move |part| piece(at, part));
        let mut log = Log::new(&rig, Log::SEGMENTS);
        let boxes = (0..6).map(|at| parts(at).map(|part| log.append(&part).unwrap()).collect());
        let boxes = Mailboxes(boxes.collect());
        log.finish().unwrap();
        let read = rig.open_boxes(boxes, (Share::Turns, 16 * segment), |inbox| {
            let mut read = Vec::new();
            while let Some(at) = inbox.open()? {
                let mut bytes = Vec::new();
                while let Some(piece) = inbox.next_piece()? {
                    bytes.extend_from_slice(&piece);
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
    fn a_busy_worker_leaves_the_boxes_to_the_other() {
        let (rig, _folder) = rig(disk_options(Backend::Pread));
        let (segment, workers) = (rig.scratch.segment_bytes(), rig.threads());
        for (resident_bytes, most) in [(0, 6), (32 * segment, 1)] {
            rig.scratch.keep_resident(&rig.arena, resident_bytes);
            let mut log = Log::new(&rig, Log::SEGMENTS);
            let boxes = (0..32).map(|_| vec![log.append(&vec![0; segment]).unwrap()]).collect();
            log.finish().unwrap();
            let others_done = Barrier::new(workers);
            let opened = rig.open_boxes(Mailboxes(boxes), (Share::Greedy, 16 * segment), |inbox| {
                let (is_busy, mut count) = (rig.worker() == 0, 0);
                count += usize::from(inbox.open()?.is_some());
                is_busy.then(|| others_done.wait());
                while inbox.open()?.is_some() {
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
