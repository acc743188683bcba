//! Adding messages to buckets, and spilling the buckets when their pages run out.

use bytemuck::Pod;

use super::lists::Buckets;
use super::open_pages::{ClosedPage, MESSAGE_BYTES, Message, OpenPages};
use super::page_pool::{FullPage, MOST_PAGE_BYTES, PagePool, Shard};
use crate::cpu::{BATCH, copy_past_the_cache, touch_pages};
use crate::io::{Buffer, Extent, IoResult, SpillWriter};
use crate::sync::Lock;

/// A page of resident scratch is an extent by itself. With more of them in a segment, their list
/// would grow too long.
const MOST_RESIDENT_PAGES_PER_SEGMENT: usize = 8;

/// One worker's buffers for a set of buckets. Several sets may share one [`SpillWriter`].
pub(crate) struct BucketBuffers<'a> {
    page_pool: &'a PagePool<'a>,
    shard: &'a Lock<Shard>,
    open: OpenPages,
    /// Whether each open page is resident scratch, and so becomes an extent without a copy.
    is_resident: Vec<bool>,
    /// The messages in each bucket's closed pages.
    counts: Vec<u64>,
    /// What is left of a segment of resident scratch.
    resident: Option<Buffer>,
    spilled: Buckets,
}

impl<'a> BucketBuffers<'a> {
    pub(crate) const MESSAGE_BYTES: usize = MESSAGE_BYTES;

    /// Each worker may open one.
    pub(crate) fn new(page_pool: &'a PagePool<'a>) -> Self {
        let shard = page_pool.shard();
        let (mut pages, mut open) = (shard.lock(), OpenPages::new(page_pool.buckets));
        for to in 0..page_pool.buckets {
            open.open(to, pages.reserved.pop().expect("each worker has a page for each bucket"));
        }
        Self {
            page_pool,
            shard,
            open,
            is_resident: vec![false; page_pool.buckets],
            counts: vec![0; page_pool.buckets],
            resident: None,
            spilled: Buckets(vec![Vec::new(); page_pool.buckets]),
        }
    }

    /// Lets `write` put a message in bucket `to` and return its length.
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

    /// Like [`Self::room`], for a message that may fill the rest of its page.
    #[inline(always)]
    pub(crate) fn long_room(
        &mut self,
        spill: &mut SpillWriter,
        to: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> IoResult<()> {
        if self.open.is_full(to) {
            self.replace_page(spill, to)?;
        }
        self.open.add_long(to, write);
        Ok(())
    }

    /// Readies the cache for a message of about `bytes` to bucket `to`.
    #[inline(always)]
    pub(crate) fn prefetch(&self, to: usize, bytes: usize) {
        self.open.prefetch(to, bytes);
    }

    /// Adds a batch of `count` messages, several times as fast as [`Self::room`] if their buckets
    /// vary. `address` gives the bucket and the length of each.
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

    /// Sends each of `messages` to its bucket.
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

    /// Gives bucket `to` a new open page. It spills if it has a segment of full ones, and else the
    /// fullest bucket does if no page is free.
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
            self.spill_pages(spill, index, &pages)?;
            shard = self.shard.lock();
            shard.free.extend(pages.into_iter().map(|full| full.page));
        }
        self.is_resident[to] = resident.is_some();
        // The shard is empty only if the closed page was a resident one, and other workers are
        // still spilling all the rest.
        let page = resident
            .or_else(|| shard.free.pop())
            .unwrap_or_else(|| self.page_pool.context.arena.take(self.page_pool.page_bytes));
        drop(shard);
        OpenPages::warm(&page);
        self.open.open(to, page);
        Ok(())
    }

    /// A page of scratch that stays in memory, if there is room for one.
    fn resident_page(&mut self) -> Option<Buffer> {
        let (bytes, scratch) = (self.page_pool.page_bytes, &self.page_pool.context.scratch);
        if bytes >= MOST_PAGE_BYTES.min(scratch.segment_bytes() / MOST_RESIDENT_PAGES_PER_SEGMENT) {
            let rest = self.resident.take().filter(|rest| rest.len() >= bytes);
            self.resident = rest.or_else(|| scratch.resident_segment());
        }
        Some(self.resident.as_mut()?.split_to(bytes))
    }

    /// Takes the open page from bucket `index`.
    fn close_page(&mut self, index: usize, shard: &mut Shard) {
        let Some(ClosedPage { page, used, messages }) = self.open.close(index) else { return };
        self.counts[index] += messages;
        match (used, self.is_resident[index]) {
            (0, _) => {}
            (_, true) => self.spilled.0[index].push(Extent::of_bytes(page.freeze().slice(..used))),
            (_, false) => shard.waiting[index].push(FullPage { page, used }),
        }
    }

    /// Copies `pages` to scratch, as one extent unless a segment ends among them.
    fn spill_pages(
        &mut self,
        spill: &mut SpillWriter,
        index: usize,
        mut pages: &[FullPage],
    ) -> IoResult<()> {
        pages.iter().for_each(|full| touch_pages(&full.page[..full.used]));
        while let Some(first) = pages.first() {
            let (room, mut len) = (spill.room(first.used)?, 0);
            while let Some(FullPage { page, used }) =
                pages.first().filter(|full| len + full.used <= room.len())
            {
                copy_past_the_cache(&mut room[len..len + used], &page[..*used]);
                (len, pages) = (len + used, &pages[1..]);
            }
            self.spilled.push(index, spill.commit(len));
        }
        Ok(())
    }

    /// Closes all pages, and returns how many messages each bucket has got.
    pub(crate) fn close(&mut self) -> &[u64] {
        let shard = self.shard;
        (0..self.page_pool.buckets).for_each(|index| self.close_page(index, &mut shard.lock()));
        &self.counts
    }

    /// Spills all that is left. The extents can be read once `spill` is finished.
    pub(crate) fn finish(mut self, spill: &mut SpillWriter) -> IoResult<Buckets> {
        let shard = self.shard;
        self.close();
        for index in 0..self.page_pool.buckets {
            let pages = std::mem::take(&mut shard.lock().waiting[index]);
            self.spill_pages(spill, index, &pages)?;
            shard.lock().free.extend(pages.into_iter().map(|full| full.page));
        }
        Ok(self.spilled)
    }
}
