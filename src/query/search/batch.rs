//! Cuts a stream of patterns into batches that fit in memory and are answered soon.

use std::time::{Duration, Instant};

use super::Tolerance;
use crate::input::{InputError, Pattern};
use crate::query::workers::Workers;
use crate::query::{Budget, QueryError, Result};

const FIRST_BATCH: usize = 256;
const MOST_GROWTH: f64 = 16.0;
/// Results should flow about this often.
const BATCH_TIME: Duration = Duration::from_secs(4);
/// A pattern's place in the vectors of a batch, its count, and the allocator's headers.
const BYTES_PER_PATTERN: usize = 2 * size_of::<Pattern>() + size_of::<Entry>() + 56;
const LARGEST_TASK: usize = 256;

/// The first letters of a pattern, and its place in the batch.
type Entry = ([u64; 2], usize);

#[derive(Default)]
pub(super) struct Batch {
    pub(super) patterns: Vec<Pattern>,
    /// In alphabetical order, so that neighbours need the same pages of the tree.
    order: Vec<Entry>,
}

impl Batch {
    pub(super) fn tasks(&self, workers: Workers) -> std::slice::Chunks<'_, Entry> {
        self.order.chunks((self.order.len() / workers.most / 4).clamp(1, LARGEST_TASK))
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
            key.iter_mut().zip(&pattern.symbols).for_each(|(slot, &letter)| *slot = letter);
            let key = u128::from_be_bytes(key);
            self.order.push(([(key >> 64) as u64, key as u64], self.patterns.len()));
            let size = pattern.symbols.capacity() + pattern.name.as_ref().map_or(0, Vec::capacity);
            self.patterns.push(pattern);
            match bytes.checked_sub(size + BYTES_PER_PATTERN) {
                Some(left) => bytes = left,
                None => break,
            }
        }
        Ok(())
    }
}

/// Calls `answer` with one batch after another. It tells how many bytes its results took.
pub(super) fn for_each(
    patterns: impl IntoIterator<Item = std::result::Result<Pattern, InputError>>,
    budget: &Budget,
    tolerance: Tolerance,
    mut answer: impl FnMut(&Batch) -> Result<usize>,
) -> Result {
    let numbered = (1..).zip(patterns.into_iter().fuse());
    let mut patterns = numbered.map(|(number, pattern)| checked(pattern?, number, tolerance));
    let (mut batch, mut count) = (Batch::default(), FIRST_BATCH);
    loop {
        let refilled = batch.refill(&mut patterns, count, budget.batch_bytes());
        if batch.patterns.is_empty() {
            return refilled;
        }
        let started = Instant::now();
        batch.order.sort_unstable_by_key(|&(key, _)| key);
        let by_memory = budget.batch_bytes() as f64 / (2.0 * answer(&batch)? as f64);
        refilled?;
        let growth = BATCH_TIME.div_duration_f64(started.elapsed()).min(by_memory).min(MOST_GROWTH);
        count = ((batch.patterns.len() as f64 * growth) as usize).max(4 * budget.threads);
    }
}

fn checked(pattern: Pattern, number: u64, tolerance: Tolerance) -> Result<Pattern> {
    match (pattern.symbols.len(), tolerance.errors()) {
        (0, _) => Err(QueryError::EmptyPattern { number }),
        (length, errors) if length <= errors as usize => {
            Err(QueryError::TooManyErrors { number, length, errors })
        }
        _ => Ok(pattern),
    }
}
