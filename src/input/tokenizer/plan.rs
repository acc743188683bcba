//! How tokenizing divides its memory among threads.

use super::stretches::OVERLAP;

/// The crate takes up to so many bytes for each that it encodes, if every byte is a word.
const ENCODING_GROWTH: u64 = 400;
/// A stretch must hold its context and the text around its cut, and still make headway.
const LEAST_LONGEST: usize = 8 * OVERLAP;
/// A thread is started only for each so many bytes.
const LEAST_PER_THREAD: u64 = 2 << 20;
/// It holds half a million words. More would miss the processor's caches for little gain.
const MOST_CACHE: u64 = 24 << 20;
/// Up to here tokenizing gets half of the memory, so that a small budget has several threads.
const HALF_UP_TO: u64 = 16 << 20;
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
    pub(super) longest_stretch: usize,
}

impl TokenizingPlan {
    /// What a parser and one thread need beside the vocabulary.
    pub(in crate::input) const LEAST_FREE: u64 = 8 << 20;

    /// Takes at most half of what is `free`.
    pub(in crate::input) fn new(free: u64, threads: usize) -> Self {
        let memory = (free / 2).min(HALF_UP_TO).max(free / 4);
        let threads = threads.min((memory / LEAST_PER_THREAD) as usize).max(1);
        let share = memory / threads as u64;
        let (cache, batch) = ((share / 2).min(MOST_CACHE), (share / BATCH_DIVISOR).min(MOST_BATCH));
        // The thread that verifies cuts encodes too.
        let encoding = (share - share / 6 - cache) * threads as u64 / (threads as u64 + 1);
        Self {
            memory,
            threads,
            cache_bytes: cache as usize,
            batch_bytes: batch as usize,
            longest_stretch: ((encoding / ENCODING_GROWTH) as usize).max(LEAST_LONGEST),
        }
    }
}
