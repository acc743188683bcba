//! Adding messages to buckets, and spilling the buckets when their pages run out.

use bytemuck::Pod;

use super::lists::Buckets;
use super::open_pages::{ClosedPage, MESSAGE_BYTES, Message, OpenPages};
use super::page_pool::{FullPage, MOST_PAGE_BYTES, Membership, PagePool};
use crate::cpu::{BATCH, copy_past_the_cache, touch_pages};
use crate::io::{Buffer, Extent, IoResult, SpillWriter};

/// A page of resident scratch is an extent by itself. With more of them in a segment, their list
/// would grow too long.
const MOST_RESIDENT_PAGES_PER_SEGMENT: usize = 8;

/// One worker's buffers for a set of buckets. Several sets may share one [`SpillWriter`].
pub(crate) struct BucketBuffers<'a> {
    page_pool: &'a PagePool<'a>,
    membership: Option<Membership<'a>>,
    open: OpenPages,
    free: Vec<Buffer>,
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
        let ((membership, mut free), mut open) =
            (page_pool.join(), OpenPages::new(page_pool.buckets));
        for to in 0..page_pool.buckets {
            open.open(to, free.pop().expect("each worker has a page for each bucket"));
        }
        Self {
            page_pool,
            membership: Some(membership),
            open,
            free,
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
        let (pool, resident) = (self.page_pool, self.resident_page());
        if resident.is_none()
            && self.free.is_empty()
            && let Some((fullest, pages)) = pool.take_fuller_than(to)
        {
            self.spill_pages(spill, fullest, pages)?;
        }
        if let Some(full) = self.close_page(to) {
            let pages = pool.add(to, full, resident.is_none() && self.free.is_empty());
            self.spill_pages(spill, to, pages)?;
        }
        self.is_resident[to] = resident.is_some();
        // None is free only if the closed page was a resident one, and other workers have taken
        // those that it replaced.
        let page = resident
            .or_else(|| self.free.pop())
            .unwrap_or_else(|| pool.context.arena.take(pool.page_bytes));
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

    /// Takes the open page from bucket `index`, and returns it if it has to be spilled.
    fn close_page(&mut self, index: usize) -> Option<FullPage> {
        let ClosedPage { page, used, messages } = self.open.close(index)?;
        self.counts[index] += messages;
        match (used, self.is_resident[index]) {
            (0, _) => {}
            (_, true) => self.spilled.0[index].push(Extent::of_bytes(page.freeze().slice(..used))),
            (_, false) => return Some(FullPage { page, used }),
        }
        None
    }

    /// Copies `full_pages` to scratch, as one extent unless a segment ends among them, and keeps
    /// them as free ones.
    fn spill_pages(
        &mut self,
        spill: &mut SpillWriter,
        index: usize,
        full_pages: Vec<FullPage>,
    ) -> IoResult<()> {
        let mut pages = &full_pages[..];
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
        self.free.extend(full_pages.into_iter().map(|full| full.page));
        Ok(())
    }

    /// Closes all pages, and returns how many messages each bucket has got.
    pub(crate) fn close(&mut self, spill: &mut SpillWriter) -> IoResult<&[u64]> {
        for index in 0..self.page_pool.buckets {
            if let Some(full) = self.close_page(index) {
                self.spill_pages(spill, index, self.page_pool.add(index, full, false))?;
            }
        }
        Ok(&self.counts)
    }

    /// Waits for the other workers, and spills with them all that is left. The extents can be read
    /// once every `spill` is finished.
    pub(crate) fn finish(mut self, spill: &mut SpillWriter) -> IoResult<Buckets> {
        let pool = self.page_pool;
        self.close(spill)?;
        self.membership.take().map_or(Ok(()), |membership| pool.leave(membership))?;
        let first = pool.context.worker() * pool.buckets / pool.context.threads();
        for index in (first..pool.buckets).chain(0..first) {
            self.spill_pages(spill, index, pool.take(index))?;
        }
        Ok(self.spilled)
    }
}
