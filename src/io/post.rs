//! Distribution: workers post small messages to many boxes.
//!
//! Every piece that a box sends to scratch costs a read later, so pieces must be large although
//! memory is small. A worker fills a small page for each box, and full pages wait in a depot that
//! it shares with others. When no page is free, the fullest box goes to scratch. Its piece is over
//! three times what a buffer for each worker and box would give.

use bytemuck::Pod;

use super::{Buffer, IoResult, Log, Mailboxes, Piece, Rig};
use crate::cpu::{copy_past_the_cache, prefetch, touch_pages};
use crate::sync::Lock;

/// Workers that share their pages. More would wait for the lock.
const WORKERS_PER_HALL: usize = 4;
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
    /// Takes `memory` bytes for each worker or less, but at least a page for each of its boxes.
    pub(crate) fn new(rig: &'a Rig, boxes: usize, memory: usize) -> Self {
        let segment = rig.scratch.segment_bytes();
        let wanted = (memory / boxes.max(1) / 6).clamp(4 * Post::MESSAGE_BYTES, MOST_PAGE_BYTES);
        let page_bytes = segment / segment.div_ceil(wanted) / 64 * 64;
        let (per_segment, own) = (segment / page_bytes, if boxes == 0 { 0 } else { memory });
        let hall = |first_worker: usize| {
            let workers = WORKERS_PER_HALL.min(rig.threads() - first_worker);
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
        let halls = (0..rig.threads()).step_by(WORKERS_PER_HALL).map(hall).collect();
        Self { rig, boxes, page_bytes, halls }
    }
}

/// One worker's open pages, one for each box.
pub(crate) struct Post<'a> {
    depot: &'a Depot<'a>,
    hall: &'a Lock<Hall>,
    cursors: Vec<Cursor>,
    /// What is left of a segment of resident scratch.
    resident: Option<Buffer>,
    sent: Mailboxes,
}

struct Cursor {
    page: Buffer,
    used: usize,
    messages: u64,
    /// Whether the page is resident scratch, and so becomes a piece without a copy.
    stays: bool,
}

impl<'a> Post<'a> {
    /// The room that [`Self::room`] gives. No message is longer.
    pub(crate) const MESSAGE_BYTES: usize = 128;

    /// Each worker may open one.
    pub(crate) fn new(depot: &'a Depot<'a>) -> Self {
        let hall = &depot.halls[depot.rig.worker() / WORKERS_PER_HALL];
        let mut pages = hall.lock();
        let mut cursor = |_| {
            let page = pages.reserved.pop().expect("each worker has a page for each box");
            Cursor { page, used: 0, messages: 0, stays: false }
        };
        let cursors = (0..depot.boxes).map(&mut cursor).collect();
        Self {
            depot,
            hall,
            cursors,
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
        write: impl FnOnce(&mut [u8; Post::MESSAGE_BYTES]) -> usize,
    ) -> IoResult<()> {
        let cursor = &mut self.cursors[to];
        let (page, used, messages) = (&mut *cursor.page, cursor.used, cursor.messages);
        prefetch(page, used + 192);
        let used = used + write(page[used..].first_chunk_mut().expect("a page is turned in time"));
        let is_full = used + Self::MESSAGE_BYTES > page.len();
        (cursor.used, cursor.messages) = (used, messages + 1);
        if is_full { self.turn_page(log, to) } else { Ok(()) }
    }

    /// The messages that each box has got.
    pub(crate) fn counts(&self) -> Vec<u64> {
        self.cursors.iter().map(|cursor| cursor.messages).collect()
    }

    #[inline(always)]
    pub(crate) fn send<T: Pod>(&mut self, log: &mut Log, to: usize, message: T) -> IoResult<()> {
        self.room(log, to, |room| {
            room[..size_of::<T>()].copy_from_slice(bytemuck::bytes_of(&message));
            size_of::<T>()
        })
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
        let cursor = &mut self.cursors[to];
        cursor.stays = resident.is_some();
        // The hall has no page only if resident ones were in use, and others are copying the rest.
        cursor.page = resident
            .or_else(|| hall.free.pop())
            .unwrap_or_else(|| self.depot.rig.arena.take(self.depot.page_bytes));
        touch_pages(&cursor.page);
        (0..192).step_by(64).for_each(|at| prefetch(&cursor.page, at));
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
        let cursor = &mut self.cursors[index];
        let (page, used) =
            (cursor.page.split_to(cursor.page.len()), std::mem::take(&mut cursor.used));
        match (used, cursor.stays) {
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

    pub(crate) fn finish(mut self, log: &mut Log) -> IoResult<Mailboxes> {
        let hall = self.hall;
        (0..self.cursors.len()).for_each(|index| self.hand_in(index, &mut hall.lock()));
        for index in 0..self.cursors.len() {
            let pages = std::mem::take(&mut hall.lock().waiting[index]);
            self.copy_to(log, index, &pages)?;
            hall.lock().free.extend(pages.into_iter().map(|(page, _)| page));
        }
        Ok(self.sent)
    }
}
