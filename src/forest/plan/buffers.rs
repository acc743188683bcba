//! How a pass divides a thread's memory between windows of text and the buffers of buckets.
//!
//! Every extent that a bucket spills costs a read later. The windows therefore take only a small
//! share, and the buckets get the rest, as far as larger extents still help.

use super::{ForestPlan, ForestPlanner, Overrides};
use crate::bucket::BucketSpace;
use crate::io::SpillWriter;
use crate::prepare::MessageLayout;
use crate::scan::ScanScheduler;

/// Segments that a preparer's spill writer has beyond the least, since a sink writes through it too.
pub(crate) const SINK_SEGMENTS: usize = 3;

/// Buckets that one thread can fill without missing its cache for every leaf. Tuned.
pub(super) const MOST_BUCKETS: usize = 2048;
/// A thread's buffer for one bucket. Reads much smaller than this ruin the disk's rate. Tuned.
const GOOD_BUCKET_BYTES: usize = 32 << 10;
/// More buffer than this for one bucket is not taken. Tuned.
const AMPLE_BUCKET_BYTES: usize = 3 * GOOD_BUCKET_BYTES;
/// With less than two disk pages for each window's requests, refill passes are not planned. Threads
/// share those pages, but each needs one of its own and one to spare.
const LEAST_SHARED_BUCKET_BYTES: usize = 8 << 10;
const LEAST_OWN_BUCKET_BYTES: usize = 1 << 10;
/// A thread with little memory gives a bucket this fraction of it, though that is less than
/// [`GOOD_BUCKET_BYTES`], so that a pass still serves many trees. Tuned.
const SMALL_BUCKET_DIVISOR: usize = 256;
/// A margin beside the buckets' buffers, of which the spill writer takes some for its queue.
const SPARE_SEGMENTS: usize = 4;

/// The fraction of a thread's memory in a scan window. The first pass counts three windows, which
/// then take an eighth.
const SCAN_WINDOW_DIVISOR: usize = 24;
/// Large enough for a sequential read. Tuned.
const MOST_SCAN_WINDOW_BYTES: usize = 512 << 10;
/// The first pass's reads queue behind its writes, so it reads further ahead: by this fraction of a
/// thread's memory, up to [`MOST_EXTRA_WINDOWS`]. Both are tuned.
const EXTRA_AHEAD_DIVISOR: usize = 16;
const MOST_EXTRA_WINDOWS: usize = 6;

/// The largest fraction of a thread's memory in a lookup window. A pass counts two and a half
/// windows, which leaves over half of the memory to the answers.
const LOOKUP_WINDOW_DIVISOR: u64 = 6;
/// Smaller windows make small reads, and larger ones miss the cache on every request. Tuned.
const LEAST_LOOKUP_WINDOW_BYTES: u64 = 256 << 10;
const MOST_LOOKUP_WINDOW_BYTES: u64 = 16 << 20;
/// Each lookup window has a bucket of requests. Windows grow before there are more than this. Tuned.
const USUAL_MOST_LOOKUP_WINDOWS: usize = 512;

/// The fraction of a preparer's memory that buffers requests, and so is lost to its tree. Tuned.
const REQUEST_DIVISOR: usize = 10;
/// Twice [`GOOD_BUCKET_BYTES`] for each of [`USUAL_MOST_LOOKUP_WINDOWS`].
const MOST_REQUEST_BYTES: usize = 32 << 20;

/// The bytes in which a preparer may buffer requests.
fn request_share(thread_bytes: usize) -> usize {
    (thread_bytes / REQUEST_DIVISOR).min(MOST_REQUEST_BYTES)
}

impl ForestPlanner<'_> {
    /// A preparer's bytes for requests: none if no tree is parked after the `first` round.
    pub(super) fn request_bucket_bytes(&self, first: MessageLayout) -> usize {
        if self.costs.parks_after(first) { request_share(self.thread_bytes) } else { 0 }
    }
}

impl ForestPlan {
    /// The window for a pass that goes through it once, on threads with `thread_bytes` each.
    pub(crate) fn scan_window(thread_bytes: usize, overrides: Overrides) -> usize {
        let fitting = (thread_bytes / SCAN_WINDOW_DIVISOR).min(MOST_SCAN_WINDOW_BYTES);
        overrides.window_bytes.unwrap_or(fitting)
    }

    /// The window for looking things up in `bytes` of files: large enough that each window's bucket
    /// of requests has a good buffer.
    pub(crate) fn lookup_window(bytes: u64, thread_bytes: usize, overrides: Overrides) -> usize {
        let windows =
            (request_share(thread_bytes) / GOOD_BUCKET_BYTES).clamp(1, USUAL_MOST_LOOKUP_WINDOWS);
        let fitting = (bytes / windows as u64)
            .max(LEAST_LOOKUP_WINDOW_BYTES)
            .min(thread_bytes as u64 / LOOKUP_WINDOW_DIVISOR)
            .min(MOST_LOOKUP_WINDOW_BYTES);
        overrides.window_bytes.unwrap_or(fitting as usize)
    }

    /// Whether so many `threads` can buffer requests for each window of a text of `bytes`.
    pub(crate) fn can_refill(bytes: u64, thread_bytes: usize, threads: usize) -> bool {
        let window = Self::lookup_window(bytes, thread_bytes, Overrides::default()).max(1);
        let each = (LEAST_SHARED_BUCKET_BYTES / threads.max(2)).max(LEAST_OWN_BUCKET_BYTES);
        bytes as usize / window * each <= request_share(thread_bytes)
    }

    /// The bytes that a wave's first pass reads ahead beyond the least, on each thread.
    pub(in crate::forest) fn extra_ahead(&self) -> usize {
        (self.thread_bytes / EXTRA_AHEAD_DIVISOR).min(MOST_EXTRA_WINDOWS * self.scan_window)
    }

    /// Each thread's bytes for so many `buckets` in a wave's first pass.
    pub(in crate::forest) fn leaf_bucket_bytes(&self, buckets: usize) -> usize {
        // One window more than the scheduler's is a margin.
        let windows =
            (ScanScheduler::WINDOWS_PER_THREAD + 1) * self.scan_window.max(self.segment_bytes);
        let spill = SpillWriter::SEGMENTS * self.segment_bytes;
        self.bucket_bytes(buckets, spill + windows + self.extra_ahead())
    }

    /// The buckets for the answers to so many clients, in a pass that serves requests.
    pub(crate) fn answer_space(&self, buckets: usize) -> BucketSpace {
        // Half a window is left for the index that is built over the window being served.
        let windows =
            ScanScheduler::WINDOWS_PER_THREAD * self.lookup_window + self.lookup_window / 2;
        let taken = ScanScheduler::SERVING_SEGMENTS * self.segment_bytes + windows;
        BucketSpace { buckets, memory: self.bucket_bytes(buckets, taken) }
    }

    /// Each thread's bytes for so many `buckets`, in a pass that has `taken` some for other uses.
    fn bucket_bytes(&self, buckets: usize, taken: usize) -> usize {
        let ample = buckets * AMPLE_BUCKET_BYTES + SPARE_SEGMENTS * self.segment_bytes;
        self.thread_bytes.saturating_sub(taken).min(ample)
    }

    /// How many buckets a first pass can fill with good buffers.
    pub(super) fn well_buffered_buckets(&self) -> usize {
        let each = GOOD_BUCKET_BYTES.min(self.thread_bytes / SMALL_BUCKET_DIVISOR);
        (self.leaf_bucket_bytes(MOST_BUCKETS) / each).clamp(1, MOST_BUCKETS)
    }
}
