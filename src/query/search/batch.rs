//! Divides a stream of patterns into batches that fit in memory and are answered soon.
//!
//! A larger batch shares more pages, but holds its results back until it is done, and the cost of a
//! pattern is not known beforehand. So the first batch is small, and each later one is scaled by
//! the time and the memory that the one before took.

use std::time::{Duration, Instant};

use super::options::SearchOptions;
use crate::index::{Index, Letter};
use crate::input::{InputError, Pattern};
use crate::query::budget::Budget;
use crate::query::error::{QueryError, Result};
use crate::query::workers::Workers;

const FIRST_BATCH: usize = 256;
/// A batch that was quick by chance makes the next at most this many times as large.
const MOST_GROWTH: f64 = 16.0;
/// Results should flow about this often.
const BATCH_TIME: Duration = Duration::from_secs(4);
/// A batch aims to fill this share of the memory for results, as a margin against spilling.
const RESULTS_FILL: f64 = 0.5;
/// A margin for the allocator's header and rounding on a pattern's name, symbols and tokens.
const ALLOCATION_OVERHEAD: usize = 3 * 24;
/// A pattern's place in a vector that may double, its key, its count, and that overhead.
const BYTES_PER_PATTERN: usize =
    2 * size_of::<Pattern>() + size_of::<PatternKey>() + size_of::<u64>() + ALLOCATION_OVERHEAD;
/// Patterns differ in cost, so each thread gets several tasks, and none is large.
const TASKS_PER_THREAD: usize = 4;
const LARGEST_TASK: usize = 256;

/// What a batch is sorted by.
pub(super) struct PatternKey {
    /// The pattern's first 16 bytes or 4 tokens, big-endian. A `u128` would pad the struct.
    prefix: [u64; 2],
    /// Its place in the batch.
    pub(super) slot: usize,
}

#[derive(Default)]
pub(super) struct PatternBatch {
    pub(super) patterns: Vec<Pattern>,
    /// In alphabetical order, so that neighbours need the same pages of the tree.
    order: Vec<PatternKey>,
}

impl PatternBatch {
    /// Divides the search of all patterns in each member of `index`. A member's tasks are neighbours,
    /// so that its pages and files are needed together.
    pub(super) fn tasks<'a>(
        &'a self,
        index: &'a Index,
        workers: Workers,
    ) -> impl ExactSizeIterator<Item = (&'a Index, &'a [PatternKey])> {
        let members = index.members();
        let size = self.task_size(members.len(), workers);
        let count = self.order.len().div_ceil(size);
        (0..members.len() * count).map(move |task| {
            let keys = &self.order[task % count * size..];
            (&members[task / count], &keys[..size.min(keys.len())])
        })
    }

    /// Divides the patterns alone, for a question that needs all members at once.
    pub(super) fn whole_tasks(&self, workers: Workers) -> std::slice::Chunks<'_, PatternKey> {
        self.order.chunks(self.task_size(1, workers))
    }

    fn task_size(&self, members: usize, workers: Workers) -> usize {
        (members * self.order.len() / workers.most / TASKS_PER_THREAD).clamp(1, LARGEST_TASK)
    }

    /// Takes up to `count` patterns, or about `bytes`, and keeps those before an error.
    fn refill(
        &mut self,
        patterns: impl Iterator<Item = Result<Pattern>>,
        count: usize,
        mut bytes: usize,
    ) -> Result {
        self.patterns.clear();
        self.order.clear();
        for pattern in patterns.take(count) {
            let pattern = pattern?;
            let mut key = [0; 16];
            match &pattern.tokens {
                Some(tokens) => key
                    .as_chunks_mut()
                    .0
                    .iter_mut()
                    .zip(tokens)
                    .for_each(|(slot, token)| *slot = token.to_be_bytes()),
                None => {
                    key.iter_mut().zip(&pattern.symbols).for_each(|(slot, &letter)| *slot = letter)
                }
            }
            let key = u128::from_be_bytes(key);
            let prefix = [(key >> 64) as u64, key as u64];
            self.order.push(PatternKey { prefix, slot: self.patterns.len() });
            let size = pattern.symbols.capacity()
                + pattern.name.as_ref().map_or(0, Vec::capacity)
                + pattern.tokens.as_ref().map_or(0, |tokens| size_of::<u32>() * tokens.capacity());
            self.patterns.push(pattern);
            match bytes.checked_sub(size + BYTES_PER_PATTERN) {
                Some(left) => bytes = left,
                None => break,
            }
        }
        Ok(())
    }
}

/// The letters of a pattern that [`for_each`] has let through for an index of `L`.
pub(super) fn letters<L: Letter>(pattern: &Pattern) -> &[L] {
    match &pattern.tokens {
        Some(tokens) if !tokens.is_empty() => bytemuck::cast_slice(tokens),
        None if !pattern.symbols.is_empty() => bytemuck::cast_slice(&pattern.symbols),
        _ => &[],
    }
}

/// Calls `answer` with one batch after another. It tells how many bytes its results took. Without
/// the `options` of a search, a pattern may have any length.
pub(super) fn for_each(
    patterns: impl IntoIterator<Item = std::result::Result<Pattern, InputError>>,
    index: &Index,
    budget: &Budget,
    options: Option<&SearchOptions>,
    mut answer: impl FnMut(&PatternBatch) -> Result<usize>,
) -> Result {
    let numbered = (1..).zip(patterns.into_iter().fuse());
    let mut patterns = numbered.map(|(number, pattern)| checked(index, pattern?, number, options));
    let (mut batch, mut count) = (PatternBatch::default(), FIRST_BATCH);
    loop {
        let refilled = batch.refill(&mut patterns, count, budget.batch_bytes());
        if batch.patterns.is_empty() {
            return refilled;
        }
        let started = Instant::now();
        batch.order.sort_unstable_by_key(|key| key.prefix);
        let by_memory = RESULTS_FILL * budget.batch_bytes() as f64 / answer(&batch)? as f64;
        refilled?;
        let growth = BATCH_TIME.div_duration_f64(started.elapsed()).min(by_memory).min(MOST_GROWTH);
        count = ((batch.patterns.len() as f64 * growth) as usize)
            .max(TASKS_PER_THREAD * budget.threads);
    }
}

fn checked(
    index: &Index,
    pattern: Pattern,
    number: u64,
    options: Option<&SearchOptions>,
) -> Result<Pattern> {
    if pattern.tokens.is_some() { index.holds::<u32>() } else { index.holds::<u8>() }?;
    let Some(options) = options else { return Ok(pattern) };
    let length = match &pattern.tokens {
        Some(tokens) => tokens.len(),
        None if options.chars => String::from_utf8_lossy(&pattern.symbols).chars().count(),
        None => pattern.symbols.len(),
    };
    match (length, options.tolerance.errors()) {
        // Trimming leaves empty reads, which `PatternFile` warns of.
        (0, _) if pattern.name.is_some() => Ok(pattern),
        (0, _) => Err(QueryError::EmptyPattern { number }),
        (length, errors) if length <= errors as usize => {
            Err(QueryError::TooManyErrors { number, length, errors })
        }
        _ => Ok(pattern),
    }
}
