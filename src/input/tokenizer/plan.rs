//! How tokenizing divides its memory among threads.

use super::stretches::OVERLAP;

/// The crate takes up to so many bytes for each that it encodes, if every byte is a word.
const ENCODING_GROWTH: u64 = 400;
/// A stretch must hold its context and the text around its cut, and still make headway.
const LEAST_STRETCH: usize = 8 * OVERLAP;
/// A thread is started only for each so many bytes.
const LEAST_PER_THREAD: u64 = 2 << 20;
/// It holds half a million words. More would miss the processor's caches for little gain.
const MOST_CACHE: u64 = 24 << 20;
/// Longer stretches would be no faster.
const MOST_USUAL: usize = if cfg!(test) { LEAST_STRETCH } else { 32 << 10 };
/// A batch takes far longer to encode than to hand over.
const MOST_BATCH: u64 = if cfg!(test) { 200 } else { 256 << 10 };
/// Two batches for each thread, with up to four bytes of ids for each byte, take a sixth of its share.
const BATCH_DIVISOR: u64 = 64;

#[derive(Clone, Copy, Debug)]
pub(in crate::input) struct TokenizingPlan {
    /// All that it takes.
    pub(in crate::input) memory: u64,
    pub(super) threads: usize,
    /// For each thread.
    pub(super) cache_bytes: usize,
    pub(super) batch_bytes: usize,
    /// A stretch is longer only if it has no cut. The thread that reads then encodes it.
    pub(super) usual_stretch: usize,
    pub(super) longest_stretch: usize,
}

impl TokenizingPlan {
    /// What a parser and one thread need beside the vocabulary.
    pub(super) const LEAST_FREE: u64 = 8 << 20;

    /// Takes half of what is `free`.
    pub(in crate::input) fn new(free: u64, threads: usize) -> Self {
        let memory = free / 2;
        let threads = threads.min((memory / LEAST_PER_THREAD) as usize).max(1);
        let share = memory / threads as u64;
        let (cache, batch) = ((share / 2).min(MOST_CACHE), (share / BATCH_DIVISOR).min(MOST_BATCH));
        let encodable = ((share - share / 6 - cache) / ENCODING_GROWTH) as usize;
        // At least half of each thread's share goes to the one long stretch.
        let usual = (encodable / 2).clamp(LEAST_STRETCH, MOST_USUAL);
        Self {
            memory,
            threads,
            cache_bytes: cache as usize,
            batch_bytes: batch as usize,
            usual_stretch: usual,
            longest_stretch: (encodable.saturating_sub(usual) * threads).max(LEAST_STRETCH),
        }
    }
}
