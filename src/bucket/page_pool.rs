//! The memory in which buckets are buffered.
//!
//! Every extent that a bucket spills costs a read later, so extents must be large although memory
//! is small. A fixed buffer for each worker and bucket would be half empty on average, and spill
//! no more than its own size. So a worker has only one small open page for each bucket, and the full
//! pages of all workers wait together. A worker that has no free page spills the fullest bucket, and
//! keeps its pages. An extent thus holds about 1.6 times the bucket's share of all workers' memory.
//!
//! Each bucket has its own lock, and the free pages need none.

use std::sync::Condvar;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::open_pages::MESSAGE_BYTES;
use crate::io::{Buffer, Context, IoResult, wait_until};
use crate::sync::Lock;

/// A page is replaced under a lock. At this size that is rare enough not to show.
pub(super) const MOST_PAGE_BYTES: usize = 16 << 10;
/// A page closes with up to a message unused, which is a quarter of this.
const LEAST_PAGE_BYTES: usize = 4 * MESSAGE_BYTES;
/// One is open, and holds nothing that could be spilled. The others make extents larger.
const PAGES_PER_BUCKET: usize = 6;
const CACHE_LINE: usize = 64;

/// The pages of all workers in one phase.
pub(crate) struct PagePool<'a> {
    pub(super) context: &'a Context,
    pub(super) buckets: usize,
    pub(super) page_bytes: usize,
    /// The pages that each worker brings.
    worker_pages: usize,
    /// Each bucket's full pages.
    waiting: Vec<Lock<Vec<FullPage>>>,
    /// How many those are, to find the fullest without a lock.
    lens: Vec<AtomicU32>,
    /// The workers that may still add pages.
    writers: Lock<usize>,
    all_closed: Condvar,
}

/// A page that waits to be spilled.
pub(super) struct FullPage {
    pub(super) page: Buffer,
    pub(super) used: usize,
}

/// A worker that may still add pages, until this is dropped.
pub(super) struct Membership<'a>(&'a PagePool<'a>);

impl Drop for Membership<'_> {
    fn drop(&mut self) {
        let mut writers = self.0.writers.lock();
        *writers -= 1;
        if *writers == 0 {
            self.0.all_closed.notify_all();
        }
    }
}

impl<'a> PagePool<'a> {
    /// Takes `memory` bytes for each worker or less, but at least a page for each of its buckets.
    pub(crate) fn new(context: &'a Context, buckets: usize, memory: usize) -> Self {
        let segment = context.scratch.segment_bytes();
        let wanted =
            (memory / buckets.max(1) / PAGES_PER_BUCKET).clamp(LEAST_PAGE_BYTES, MOST_PAGE_BYTES);
        let page_bytes = segment / segment.div_ceil(wanted) / CACHE_LINE * CACHE_LINE;
        let fitting = memory * (segment / page_bytes) / segment;
        // A bucket spills when it has a segment, so more pages than this are never waiting.
        let useful = buckets + (buckets * segment / page_bytes).div_ceil(context.threads());
        Self {
            context,
            buckets,
            page_bytes,
            worker_pages: fitting.min(useful).max(buckets),
            waiting: (0..buckets).map(|_| Lock::default()).collect(),
            lens: (0..buckets).map(|_| AtomicU32::new(0)).collect(),
            writers: Lock::new(0),
            all_closed: Condvar::new(),
        }
    }

    /// Adds the calling worker to the writers, and returns the pages that it starts with.
    pub(super) fn join(&'a self) -> (Membership<'a>, Vec<Buffer>) {
        *self.writers.lock() += 1;
        let per_segment = self.context.scratch.segment_bytes() / self.page_bytes;
        let mut free = Vec::with_capacity(self.worker_pages);
        while free.len() < self.worker_pages {
            let count = per_segment.min(self.worker_pages - free.len());
            let mut memory = self.context.arena.take(count * self.page_bytes);
            free.extend((0..count).map(|_| memory.split_to(self.page_bytes)));
        }
        // The lowest go out first, so pages that are not needed stay untouched.
        free.reverse();
        (Membership(self), free)
    }

    /// Takes the calling worker from the writers, and waits until there are none. What waits then
    /// can be spilled in one extent for each bucket.
    pub(super) fn leave(&self, membership: Membership) -> IoResult<()> {
        drop(membership);
        let writers = self.writers.lock();
        let is_over = |&writers: &usize| writers == 0 || self.buckets == 0;
        wait_until(&self.all_closed, writers, &self.context.monitor, is_over).map(drop)
    }

    /// Adds a page to `bucket`. Returns all its pages in place of that, if they fill a segment or
    /// the caller `needs_them`.
    pub(super) fn add(&self, bucket: usize, full: FullPage, needs_them: bool) -> Vec<FullPage> {
        let mut waiting = self.waiting[bucket].lock();
        waiting.push(full);
        let is_full = (waiting.len() + 1) * self.page_bytes > self.context.scratch.segment_bytes();
        let taken = if is_full || needs_them { std::mem::take(&mut *waiting) } else { Vec::new() };
        self.lens[bucket].store(waiting.len() as u32, Relaxed);
        taken
    }

    /// Takes all pages of `bucket`.
    pub(super) fn take(&self, bucket: usize) -> Vec<FullPage> {
        let mut waiting = self.waiting[bucket].lock();
        self.lens[bucket].store(0, Relaxed);
        std::mem::take(&mut *waiting)
    }

    /// Takes the pages of the bucket that has the most, unless none has more than `rival`.
    pub(super) fn take_fuller_than(&self, rival: usize) -> Option<(usize, Vec<FullPage>)> {
        loop {
            let lens = self.lens.iter().map(|len| len.load(Relaxed));
            let (bucket, len) = lens.enumerate().max_by_key(|&(_, len)| len)?;
            if len <= self.lens[rival].load(Relaxed) {
                return None;
            }
            let mut waiting = self.waiting[bucket].lock();
            // Or another worker has just chosen the same.
            if waiting.len() >= len as usize {
                self.lens[bucket].store(0, Relaxed);
                return Some((bucket, std::mem::take(&mut *waiting)));
            }
        }
    }
}
