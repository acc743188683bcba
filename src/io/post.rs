//! Distribution: workers post small messages to many boxes.
//!
//! Every piece that a box sends to scratch costs a read later, so pieces must be large although
//! memory is small. A worker fills a small page for each box, and full pages wait in a depot that
//! it shares with others. When no page is free, the fullest box goes to scratch. Its piece is over
//! three times what a buffer for each worker and box would give.

use bytemuck::Pod;

use super::page::{Filled, MESSAGE_BYTES, Message, OpenPages};
use super::{Buffer, IoResult, Log, Mailboxes, Piece, Rig};
use crate::cpu::{BATCH, copy_past_the_cache, touch_pages};
use crate::sync::Lock;

const MOST_PAGE_BYTES: usize = 16 << 10;

/// The pages of all workers in one phase.
pub(crate) struct Depot<'a> {
    rig: &'a Rig,
    boxes: usize,
    page_bytes: usize,
    halls: Vec<Lock<Hall>>,
}

struct Hall {
    /// The pages that workers start with.
    reserved: Vec<Buffer>,
    free: Vec<Buffer>,
    /// Each box's full pages, with their used bytes.
    waiting: Vec<Vec<(Buffer, usize)>>,
}

impl<'a> Depot<'a> {
    /// Workers that share their pages. More would wait for the lock.
    pub(crate) const WORKERS_PER_HALL: usize = 4;

    /// Takes `memory` bytes for each worker or less, but at least a page for each of its boxes.
    pub(crate) fn new(rig: &'a Rig, boxes: usize, memory: usize) -> Self {
        let segment = rig.scratch.segment_bytes();
        let wanted = (memory / boxes.max(1) / 6).clamp(4 * Post::MESSAGE_BYTES, MOST_PAGE_BYTES);
        let page_bytes = segment / segment.div_ceil(wanted) / 64 * 64;
        let (per_segment, own) = (segment / page_bytes, if boxes == 0 { 0 } else { memory });
        let hall = |first_worker: usize| {
            let workers = Self::WORKERS_PER_HALL.min(rig.threads() - first_worker);
            let pages = (workers * own * per_segment / segment).max(workers * boxes);
            let mut free = Vec::with_capacity(pages);
            while free.len() < pages {
                let count = per_segment.min(pages - free.len());
                let mut stock = rig.arena.take(count * page_bytes);
                free.extend((0..count).map(|_| stock.split_to(page_bytes)));
            }
            // The lowest go out first, so pages that are not needed stay untouched.
            free.reverse();
            let reserved = free.split_off(pages - workers * boxes);
            Lock::new(Hall { reserved, free, waiting: (0..boxes).map(|_| Vec::new()).collect() })
        };
        let halls = (0..rig.threads()).step_by(Self::WORKERS_PER_HALL).map(hall).collect();
        Self { rig, boxes, page_bytes, halls }
    }
}

/// One worker's way to the boxes.
pub(crate) struct Post<'a> {
    depot: &'a Depot<'a>,
    hall: &'a Lock<Hall>,
    open: OpenPages,
    /// Whether each open page is resident scratch, and so becomes a piece without a copy.
    stays: Vec<bool>,
    /// The messages in each box's closed pages.
    counts: Vec<u64>,
    /// What is left of a segment of resident scratch.
    resident: Option<Buffer>,
    sent: Mailboxes,
}

impl<'a> Post<'a> {
    pub(crate) const MESSAGE_BYTES: usize = MESSAGE_BYTES;

    /// Each worker may open one.
    pub(crate) fn new(depot: &'a Depot<'a>) -> Self {
        let hall = &depot.halls[depot.rig.worker() / Depot::WORKERS_PER_HALL];
        let (mut pages, mut open) = (hall.lock(), OpenPages::new(depot.boxes));
        for to in 0..depot.boxes {
            open.open(to, pages.reserved.pop().expect("each worker has a page for each box"));
        }
        Self {
            depot,
            hall,
            open,
            stays: vec![false; depot.boxes],
            counts: vec![0; depot.boxes],
            resident: None,
            sent: Mailboxes(vec![Vec::new(); depot.boxes]),
        }
    }

    /// Lets `write` put a message in box `to` and return its length.
    #[inline(always)]
    pub(crate) fn room(
        &mut self,
        log: &mut Log,
        to: usize,
        write: impl FnOnce(&mut Message) -> usize,
    ) -> IoResult<()> {
        if self.open.is_full(to) {
            self.turn_page(log, to)?;
        }
        self.open.add(to, write);
        Ok(())
    }

    /// Posts a batch of `count` messages, several times as fast as [`Self::room`] if their boxes
    /// vary. `address` gives the box and the length of each.
    #[inline(always)]
    pub(crate) fn scatter(
        &mut self,
        (log, count): (&mut Log, usize),
        address: impl Fn(usize) -> (usize, usize) + Copy,
        write: impl Fn(usize, &mut Message) + Copy,
    ) -> IoResult<()> {
        let mut done = 0;
        loop {
            done = self.open.add_all(done..count, address, write);
            if done == count {
                return Ok(());
            }
            self.turn_page(log, address(done).0)?;
        }
    }

    #[inline(always)]
    pub(crate) fn send<T: Pod>(&mut self, log: &mut Log, to: usize, message: T) -> IoResult<()> {
        self.room(log, to, |room| {
            room[..size_of::<T>()].copy_from_slice(bytemuck::bytes_of(&message));
            size_of::<T>()
        })
    }

    /// Sends each of `messages` to its box.
    #[inline(always)]
    pub(crate) fn send_all<T: Pod>(
        &mut self,
        log: &mut Log,
        mut messages: impl Iterator<Item = (usize, T)>,
    ) -> IoResult<()> {
        let mut batch = [(0, T::zeroed()); BATCH];
        loop {
            let mut count = 0;
            while let Some(message) = (count < BATCH).then(|| messages.next()).flatten() {
                (batch[count], count) = (message, count + 1);
            }
            self.scatter(
                (log, count),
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
    fn turn_page(&mut self, log: &mut Log, to: usize) -> IoResult<()> {
        let (resident, segment) = (self.resident_page(), self.depot.rig.scratch.segment_bytes());
        let mut hall = self.hall.lock();
        self.hand_in(to, &mut hall);
        let is_full = (hall.waiting[to].len() + 1) * self.depot.page_bytes > segment;
        let fullest = || (0..hall.waiting.len()).max_by_key(|&index| hall.waiting[index].len());
        let is_short = resident.is_none() && hall.free.is_empty();
        if let Some(index) = is_full.then_some(to).or_else(|| is_short.then(fullest)?) {
            let pages = std::mem::take(&mut hall.waiting[index]);
            drop(hall);
            self.copy_to(log, index, &pages)?;
            hall = self.hall.lock();
            hall.free.extend(pages.into_iter().map(|(page, _)| page));
        }
        self.stays[to] = resident.is_some();
        // The hall has no page only if resident ones were in use, and others are copying the rest.
        let page = resident
            .or_else(|| hall.free.pop())
            .unwrap_or_else(|| self.depot.rig.arena.take(self.depot.page_bytes));
        drop(hall);
        OpenPages::warm(&page);
        self.open.open(to, page);
        Ok(())
    }

    /// Smaller pages would make too many pieces.
    fn resident_page(&mut self) -> Option<Buffer> {
        let (bytes, scratch) = (self.depot.page_bytes, &self.depot.rig.scratch);
        if bytes >= MOST_PAGE_BYTES.min(scratch.segment_bytes() / 8) {
            let rest = self.resident.take().filter(|rest| rest.len() >= bytes);
            self.resident = rest.or_else(|| scratch.resident_segment());
        }
        Some(self.resident.as_mut()?.split_to(bytes))
    }

    /// Takes the open page from box `index`.
    fn hand_in(&mut self, index: usize, hall: &mut Hall) {
        let Some(Filled { page, used, messages }) = self.open.close(index) else { return };
        self.counts[index] += messages;
        match (used, self.stays[index]) {
            (0, _) => {}
            (_, true) => self.sent.0[index].push(Piece::of_bytes(page.freeze().slice(..used))),
            (_, false) => hall.waiting[index].push((page, used)),
        }
    }

    /// Copies `pages` to the log, in one piece unless a segment ends among them.
    fn copy_to(
        &mut self,
        log: &mut Log,
        index: usize,
        mut pages: &[(Buffer, usize)],
    ) -> IoResult<()> {
        pages.iter().for_each(|(page, used)| touch_pages(&page[..*used]));
        while let Some(&(_, first)) = pages.first() {
            let (room, mut len) = (log.room(first)?, 0);
            while let Some((page, used)) =
                pages.first().filter(|(_, used)| len + used <= room.len())
            {
                copy_past_the_cache(&mut room[len..len + used], &page[..*used]);
                (len, pages) = (len + used, &pages[1..]);
            }
            self.sent.0[index].push(log.commit(len));
        }
        Ok(())
    }

    /// Closes all pages, and returns how many messages each box has got.
    pub(crate) fn close(&mut self) -> &[u64] {
        let hall = self.hall;
        (0..self.depot.boxes).for_each(|index| self.hand_in(index, &mut hall.lock()));
        &self.counts
    }

    pub(crate) fn finish(mut self, log: &mut Log) -> IoResult<Mailboxes> {
        let hall = self.hall;
        self.close();
        for index in 0..self.depot.boxes {
            let pages = std::mem::take(&mut hall.lock().waiting[index]);
            self.copy_to(log, index, &pages)?;
            hall.lock().free.extend(pages.into_iter().map(|(page, _)| page));
        }
        Ok(self.sent)
    }
}
