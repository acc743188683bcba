//! Counts and locates batches of patterns, exactly or with errors.

mod align;
mod batch;
mod finder;
mod seeds;
#[cfg(test)]
mod tests;

use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::{Pod, Zeroable};

use self::batch::Batch;
use self::finder::{Finder, Found};
use super::text::{Place, Places};
use super::workers::Findings;
use super::{Budget, Result, Strand};
use crate::index::Index;
use crate::input::{InputError, Pattern};

/// What a thread needs to find ranges of ranks: its stack and a few pages.
const COUNTING_BYTES: usize = 64 << 10;
/// What it needs to list their leaves too.
const LISTING_BYTES: usize = 512 << 10;

/// How far a match may be from its pattern.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tolerance {
    /// Not at all.
    #[default]
    Exact,
    /// Up to this many letters are replaced.
    Mismatches(u32),
    /// Up to this many letters are replaced, inserted or deleted. Each start is one hit, with its
    /// least distance and the shortest match that has it.
    Edits(u32),
}

impl Tolerance {
    fn errors(self) -> u32 {
        match self {
            Self::Exact => 0,
            Self::Mismatches(errors) | Self::Edits(errors) => errors,
        }
    }

    /// How far a letter of the pattern can be from its place in an exact match.
    fn drift(self) -> u64 {
        if let Self::Edits(errors) = self { errors.into() } else { 0 }
    }
}

/// What counts as a hit. The default is every exact match of the pattern as given.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SearchOptions {
    /// How far a match may be from its pattern.
    pub tolerance: Tolerance,
    /// Also searches for the reverse complement. A pattern that is its own hits on both strands.
    pub both_strands: bool,
    /// Only this many hits of each pattern count: the first in text order.
    pub limit: Option<u64>,
}

/// A match of a pattern.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Hit {
    /// Where it starts in the text, on either strand.
    pub place: Place,
    /// How many symbols of the text it has.
    pub length: u64,
    /// Its mismatches or edits.
    pub distance: u32,
    /// Whether it is the pattern or its reverse complement that matches.
    pub strand: Strand,
}

impl From<Vec<u8>> for Pattern {
    fn from(symbols: Vec<u8>) -> Self {
        Self { name: None, symbols }
    }
}

impl From<&str> for Pattern {
    fn from(symbols: &str) -> Self {
        symbols.as_bytes().to_vec().into()
    }
}

/// Each pattern with its number of hits, in the order given. Patterns are folded as the index was.
///
/// `patterns` can be a [`PatternFile`](crate::input::PatternFile). At a bad one the query stops,
/// after the answers for all before it.
pub fn count(
    index: &Index,
    budget: &Budget,
    patterns: impl IntoIterator<Item = std::result::Result<Pattern, InputError>>,
    options: &SearchOptions,
    mut emit: impl FnMut(&Pattern, u64) -> Result,
) -> Result {
    let is_exact = options.tolerance.errors() == 0;
    let workers = budget.workers(if is_exact { COUNTING_BYTES } else { LISTING_BYTES });
    let finder = Finder::new(index, options, budget, workers)?;
    batch::for_each(patterns, budget, options.tolerance, |batch: &Batch| {
        let counts: Vec<_> = batch.patterns.iter().map(|_| AtomicU64::new(0)).collect();
        workers.run(batch.tasks(workers), |task| {
            let mut finder = finder.clone();
            task.iter().try_for_each(|&(_, slot)| {
                let count = finder.count(&batch.patterns[slot].symbols)?;
                counts[slot].store(count, Ordering::Relaxed);
                Ok(())
            })
        })?;
        let mut answers = batch.patterns.iter().zip(counts);
        answers.try_for_each(|(pattern, count)| emit(pattern, count.into_inner()))?;
        Ok(0)
    })
}

/// The hits of each pattern, in the order of the patterns and then of the text.
///
/// It takes `patterns` as [`count`] does.
pub fn locate(
    index: &Index,
    budget: &Budget,
    patterns: impl IntoIterator<Item = std::result::Result<Pattern, InputError>>,
    options: &SearchOptions,
    mut emit: impl FnMut(&Pattern, Hit) -> Result,
) -> Result {
    let workers = budget.workers(LISTING_BYTES);
    let finder = Finder::new(index, options, budget, workers)?;
    let mut places = Places::new(index);
    batch::for_each(patterns, budget, options.tolerance, |batch: &Batch| {
        let findings = Findings::new(&budget.scratch, budget.batch_bytes());
        workers.run(batch.tasks(workers), |task| {
            let (mut finder, mut collector) = (finder.clone(), findings.collector());
            for &(_, slot) in task {
                let keep = |found| collector.push(Waiting { slot: slot as u64, found });
                finder.list(&batch.patterns[slot].symbols, keep)?;
            }
            collector.flush()
        })?;
        let (mut current, mut reported, mut bytes) = (0, 0, 0);
        for waiting in findings.sorted()? {
            let Waiting { slot, found } = waiting?;
            reported = if slot == current { reported + 1 } else { 1 };
            (current, bytes) = (slot, bytes + size_of::<Waiting>());
            if options.limit.is_none_or(|limit| reported <= limit) {
                let (place, strand) =
                    (places.of(found.start)?, Strand::BOTH[found.strand as usize]);
                let hit = Hit { place, length: found.length, distance: found.distance, strand };
                emit(&batch.patterns[slot as usize], hit)?;
            }
        }
        Ok(bytes)
    })
}

/// A hit that waits for its turn.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
struct Waiting {
    /// The pattern's place in its batch.
    slot: u64,
    found: Found,
}
