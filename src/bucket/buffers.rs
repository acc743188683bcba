//! Distribution: workers post small messages to many boxes.
//!
//! Every piece that a box sends to scratch costs a read later, so pieces must be large although
//! memory is small. A worker fills a small page for each box, and full pages wait in a depot that
//! it shares with others. When no page is free, the fullest box goes to scratch. Its piece is over
//! three times what a buffer for each worker and box would give.

use bytemuck::Pod;

use super::Buckets;
use super::open_pages::{Filled, MESSAGE_BYTES, Message, OpenPages};
use crate::cpu::{BATCH, copy_past_the_cache, touch_pages};
use crate::io::{Buffer, Context, Extent, IoResult, SpillWriter};
use crate::sync::Lock;

const MOST_PAGE_BYTES: usize = 16 << 10;

/// The pages of all workers in one phase.
pub(crate) struct PagePool<'a> {
    context: &'a Context,
    buckets: usize,
    page_bytes: usize,
    shards: Vec<Lock<Shard>>,
}

struct Shard {
    /// The pages that workers start with.
    reserved: Vec<Buffer>,
    free: Vec<Buffer>,
    /// Each box's full pages, with their used bytes.
    waiting: Vec<Vec<(Buffer, usize)>>,
}

impl<'a> PagePool<'a> {
    /// Workers that share their pages. More would wait for the lock.
    pub(crate) const WORKERS_PER_SHARD: usize = 4;

    /// Takes `memory` bytes for each worker or less, but at least a page for each of its boxes.
    pub(crate) fn new(context: &'a Context, buckets: usize, memory: usize) -> Self {
        let segment = context.scratch.segment_bytes();
        let wanted =
            (memory / buckets.max(1) / 6).clamp(4 * BucketBuffers::MESSAGE_BYTES, MOST_PAGE_BYTES);
        let page_bytes = segment / segment.div_ceil(wanted) / 64 * 64;
        let (per_segment, own) = (segment / page_bytes, if buckets == 0 { 0 } else { memory });
        let shard = |first_worker: usize| {
            let workers = Self::WORKERS_PER_SHARD.min(context.threads() - first_worker);
            let pages = (workers * own * per_segment / segment).max(workers * buckets);
            let mut free = Vec::with_capacity(pages);
            while free.len() < pages {
                let count = per_segment.min(pages - free.len());
                let mut stock = context.arena.take(count * page_bytes);
                free.extend((0..count).map(|_| stock.split_to(page_bytes)));
            }
            // The lowest go out first, so pages that are not needed stay untouched.
            free.reverse();
            let reserved = free.split_off(pages - workers * buckets);
            Lock::new(Shard { reserved, free, waiting: (0..buckets).map(|_| Vec::new()).collect() })
        };
        let shards = (0..context.threads()).step_by(Self::WORKERS_PER_SHARD).map(shard).collect();
        Self { context, buckets, page_bytes, shards }
    }
}

/// One worker's way to the boxes.
pub(crate) struct BucketBuffers<'a> {
    page_pool: &'a PagePool<'a>,
    shard: &'a Lock<Shard>,
    open: OpenPages,
    /// Whether each open page is resident scratch, and so becomes a piece without a copy.
    stays: Vec<bool>,
    /// The messages in each box's closed pages.
    counts: Vec<u64>,
    /// What is left of a segment of resident scratch.
    resident: Option<Buffer>,
    sent: Buckets,
}

impl<'a> BucketBuffers<'a> {
    pub(crate) const MESSAGE_BYTES: usize = MESSAGE_BYTES;

    /// Each worker may open one.
    pub(crate) fn new(page_pool: &'a PagePool<'a>) -> Self {
        let shard = &page_pool.shards[page_pool.context.worker() / PagePool::WORKERS_PER_SHARD];
        let (mut pages, mut open) = (shard.lock(), OpenPages::new(page_pool.buckets));
        for to in 0..page_pool.buckets {
            open.open(to, pages.reserved.pop().expect("each worker has a page for each box"));
        }
        Self {
            page_pool,
            shard,
            open,
            stays: vec![false; page_pool.buckets],
            counts: vec![0; page_pool.buckets],
            resident: None,
            sent: Buckets(vec![Vec::new(); page_pool.buckets]),
        }
    }

    /// Lets `write` put a message in box `to` and return its length.
    #[inline(always)]
    pub(crate) fn room(
        &mut self,
        spill: &mut SpillWriter,
        to: usize,
        write: impl FnOnce(&mut Message) -> usize,
    ) -> IoResult<()> {
        if self.open.is_full(to) {
            self.replace_page(spill, to)?;
        }
        self.open.add(to, write);
        Ok(())
    }

    /// Posts a batch of `count` messages, several times as fast as [`Self::room`] if their boxes
    /// vary. `address` gives the box and the length of each.
    #[inline(always)]
    pub(crate) fn scatter(
        &mut self,
        spill: &mut SpillWriter,
        count: usize,
        address: impl Fn(usize) -> (usize, usize) + Copy,
        write: impl Fn(usize, &mut Message) + Copy,
    ) -> IoResult<()> {
        let mut done = 0;
        loop {
            done = self.open.add_all(done..count, address, write);
            if done == count {
                return Ok(());
            }
            self.replace_page(spill, address(done).0)?;
        }
    }

    #[inline(always)]
    pub(crate) fn send<T: Pod>(
        &mut self,
        spill: &mut SpillWriter,
        to: usize,
        message: T,
    ) -> IoResult<()> {
        self.room(spill, to, |room| {
            room[..size_of::<T>()].copy_from_slice(bytemuck::bytes_of(&message));
            size_of::<T>()
        })
    }

    /// Sends each of `messages` to its box.
    #[inline(always)]
    pub(crate) fn send_all<T: Pod>(
        &mut self,
        spill: &mut SpillWriter,
        mut messages: impl Iterator<Item = (usize, T)>,
    ) -> IoResult<()> {
        let mut batch = [(0, T::zeroed()); BATCH];
        loop {
            let mut count = 0;
            while let Some(message) = (count < BATCH).then(|| messages.next()).flatten() {
                (batch[count], count) = (message, count + 1);
            }
            self.scatter(
                spill,
                count,
                |number| (batch[number].0, size_of::<T>()),
                |number, room| {
                    room[..size_of::<T>()].copy_from_slice(bytemuck::bytes_of(&batch[number].1))
                },
            )?;
            if count < BATCH {
                return Ok(());
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn replace_page(&mut self, spill: &mut SpillWriter, to: usize) -> IoResult<()> {
        let (resident, segment) =
            (self.resident_page(), self.page_pool.context.scratch.segment_bytes());
        let mut shard = self.shard.lock();
        self.close_page(to, &mut shard);
        let is_full = (shard.waiting[to].len() + 1) * self.page_pool.page_bytes > segment;
        let fullest = || (0..shard.waiting.len()).max_by_key(|&index| shard.waiting[index].len());
        let is_short = resident.is_none() && shard.free.is_empty();
        if let Some(index) = is_full.then_some(to).or_else(|| is_short.then(fullest)?) {
            let pages = std::mem::take(&mut shard.waiting[index]);
            drop(shard);
            self.copy_to(spill, index, &pages)?;
            shard = self.shard.lock();
            shard.free.extend(pages.into_iter().map(|(page, _)| page));
        }
        self.stays[to] = resident.is_some();
        // The hall has no page only if resident ones were in use, and others are copying the rest.
        let page = resident
            .or_else(|| shard.free.pop())
            .unwrap_or_else(|| self.page_pool.context.arena.take(self.page_pool.page_bytes));
        drop(shard);
        OpenPages::warm(&page);
        self.open.open(to, page);
        Ok(())
    }

    /// Smaller pages would make too many pieces.
    fn resident_page(&mut self) -> Option<Buffer> {
        let (bytes, scratch) = (self.page_pool.page_bytes, &self.page_pool.context.scratch);
        if bytes >= MOST_PAGE_BYTES.min(scratch.segment_bytes() / 8) {
            let rest = self.resident.take().filter(|rest| rest.len() >= bytes);
            self.resident = rest.or_else(|| scratch.resident_segment());
        }
        Some(self.resident.as_mut()?.split_to(bytes))
    }

    /// Takes the open page from box `index`.
    fn close_page(&mut self, index: usize, shard: &mut Shard) {
        let Some(Filled { page, used, messages }) = self.open.close(index) else { return };
        self.counts[index] += messages;
        match (used, self.stays[index]) {
            (0, _) => {}
            (_, true) => self.sent.0[index].push(Extent::of_bytes(page.freeze().slice(..used))),
            (_, false) => shard.waiting[index].push((page, used)),
        }
    }

    /// Copies `pages` to the log, in one piece unless a segment ends among them.
    fn copy_to(
        &mut self,
        spill: &mut SpillWriter,
        index: usize,
        mut pages: &[(Buffer, usize)],
    ) -> IoResult<()> {
        pages.iter().for_each(|(page, used)| touch_pages(&page[..*used]));
        while let Some(&(_, first)) = pages.first() {
            let (room, mut len) = (spill.room(first)?, 0);
            while let Some((page, used)) =
                pages.first().filter(|(_, used)| len + used <= room.len())
            {
                copy_past_the_cache(&mut room[len..len + used], &page[..*used]);
                (len, pages) = (len + used, &pages[1..]);
            }
            self.sent.0[index].push(spill.commit(len));
        }
        Ok(())
    }

    /// Closes all pages, and returns how many messages each box has got.
    pub(crate) fn close(&mut self) -> &[u64] {
        let shard = self.shard;
        (0..self.page_pool.buckets).for_each(|index| self.close_page(index, &mut shard.lock()));
        &self.counts
    }

    pub(crate) fn finish(mut self, spill: &mut SpillWriter) -> IoResult<Buckets> {
        let shard = self.shard;
        self.close();
        for index in 0..self.page_pool.buckets {
            let pages = std::mem::take(&mut shard.lock().waiting[index]);
            self.copy_to(spill, index, &pages)?;
            shard.lock().free.extend(pages.into_iter().map(|(page, _)| page));
        }
        Ok(self.sent)
    }
}
