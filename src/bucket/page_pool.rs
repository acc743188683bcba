//! The memory in which buckets are buffered.
//!
//! Every extent that a bucket spills costs a read later, so extents must be large although memory
//! is small. A fixed buffer for each worker and bucket would be half empty on average, and spill
//! no more than its own size. So a worker has only one small open page for each bucket, and full
//! pages wait in a pool that it shares with others. When no page is free, the fullest bucket
//! spills. Its extent is over three times what the fixed buffers would give.

use super::open_pages::MESSAGE_BYTES;
use crate::io::{Buffer, Context};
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
    shards: Vec<Lock<Shard>>,
}

/// The pages that a few workers share.
pub(super) struct Shard {
    /// The pages that workers start with.
    pub(super) reserved: Vec<Buffer>,
    pub(super) free: Vec<Buffer>,
    /// Each bucket's full pages.
    pub(super) waiting: Vec<Vec<FullPage>>,
}

/// A page that waits to be spilled.
pub(super) struct FullPage {
    pub(super) page: Buffer,
    pub(super) used: usize,
}

impl<'a> PagePool<'a> {
    /// Workers that share their pages. More would wait for the lock.
    pub(crate) const WORKERS_PER_SHARD: usize = 4;

    /// Takes `memory` bytes for each worker or less, but at least a page for each of its buckets.
    pub(crate) fn new(context: &'a Context, buckets: usize, memory: usize) -> Self {
        let segment = context.scratch.segment_bytes();
        let wanted =
            (memory / buckets.max(1) / PAGES_PER_BUCKET).clamp(LEAST_PAGE_BYTES, MOST_PAGE_BYTES);
        let page_bytes = segment / segment.div_ceil(wanted) / CACHE_LINE * CACHE_LINE;
        let (per_segment, own) = (segment / page_bytes, if buckets == 0 { 0 } else { memory });
        let shard = |first_worker: usize| {
            let workers = Self::WORKERS_PER_SHARD.min(context.threads() - first_worker);
            let pages = (workers * own * per_segment / segment).max(workers * buckets);
            let mut free = Vec::with_capacity(pages);
            while free.len() < pages {
                let count = per_segment.min(pages - free.len());
                let mut memory = context.arena.take(count * page_bytes);
                free.extend((0..count).map(|_| memory.split_to(page_bytes)));
            }
            // The lowest go out first, so pages that are not needed stay untouched.
            free.reverse();
            let reserved = free.split_off(pages - workers * buckets);
            Lock::new(Shard { reserved, free, waiting: (0..buckets).map(|_| Vec::new()).collect() })
        };
        let shards = (0..context.threads()).step_by(Self::WORKERS_PER_SHARD).map(shard).collect();
        Self { context, buckets, page_bytes, shards }
    }

    /// The calling worker's shard.
    pub(super) fn shard(&self) -> &Lock<Shard> {
        &self.shards[self.context.worker() / Self::WORKERS_PER_SHARD]
    }
}
