//! Counts and locates batches of patterns, exactly or with errors.
//!
//! One search reads a few pages at random. So `batch` gathers patterns and sorts them, which makes
//! neighbours need the same pages, and threads search parts of the batch. The hits are then sorted
//! back into the order of the patterns.
//!
//! An exact search is one descent of the tree. A search with errors filters and verifies: `filter`
//! finds candidates in the tree, `align` checks each against the text, and `searcher` joins the
//! two. `folded` does the same where case is ignored or errors count characters. `next` takes batches
//! in the same way.

mod align;
mod batch;
mod filter;
mod folded;
mod folding;
mod letters;
mod next;
mod options;
mod searcher;
#[cfg(test)]
mod tests;

use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::{Pod, Zeroable};

use self::batch::{PatternBatch, PatternKey};
pub use self::next::{Follower, NextOptions, next};
pub use self::options::{SearchOptions, Tolerance};
use self::searcher::{RawHit, Searcher};
use super::budget::Budget;
use super::error::Result;
use super::strand::Strand;
use super::text::{Place, Places};
use super::workers::SharedSorter;
use crate::index::Index;
use crate::input::{InputError, Pattern};
use crate::spill::ExternalSorter;

/// What a thread needs to find ranges of ranks: its stack and a few pages.
const COUNTING_BYTES: usize = 64 << 10;
/// What it needs to list their leaves too.
const LISTING_BYTES: usize = 512 << 10;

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
        Self { symbols, ..Self::default() }
    }
}

impl Pattern {
    /// A pattern for an index of tokens.
    pub fn of_tokens(tokens: Vec<u32>) -> Self {
        Self { tokens: Some(tokens), ..Self::default() }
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
/// after the answers for all before it. An empty pattern is bad unless it has a name, as a read
/// does; then it has no hit.
pub fn count(
    index: &Index,
    budget: &Budget,
    patterns: impl IntoIterator<Item = std::result::Result<Pattern, InputError>>,
    options: &SearchOptions,
    mut emit: impl FnMut(&Pattern, u64) -> Result,
) -> Result {
    let is_exact =
        options.tolerance.errors() == 0 && !(options.iupac || options.ignore_case || options.chars);
    let workers = budget.workers(if is_exact { COUNTING_BYTES } else { LISTING_BYTES });
    let searcher = Searcher::new(index, options, budget, workers)?;
    batch::for_each(patterns, index, budget, Some(options), |batch: &PatternBatch| {
        let counts: Vec<_> = batch.patterns.iter().map(|_| AtomicU64::new(0)).collect();
        workers.run(batch.tasks(index, workers), |(member, task)| {
            let mut searcher = searcher.in_member(member);
            task.iter().try_for_each(|&PatternKey { slot, .. }| {
                counts[slot].fetch_add(searcher.count(&batch.patterns[slot])?, Ordering::Relaxed);
                Ok(())
            })
        })?;
        let limit = options.limit.unwrap_or(u64::MAX);
        let mut answers = batch.patterns.iter().zip(counts);
        answers.try_for_each(|(pattern, count)| emit(pattern, count.into_inner().min(limit)))?;

        Ok(0)
    })
}

/// Like [`count`], and after the number of hits `emit` gets that of the records which have them.
///
/// It takes time for each hit, as [`locate`] does.
pub fn count_records(
    index: &Index,
    budget: &Budget,
    patterns: impl IntoIterator<Item = std::result::Result<Pattern, InputError>>,
    options: &SearchOptions,
    mut emit: impl FnMut(&Pattern, u64, u64) -> Result,
) -> Result {
    let workers = budget.workers(LISTING_BYTES);
    let searcher = Searcher::new(index, options, budget, workers)?;
    let limit = options.limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX);
    batch::for_each(patterns, index, budget, Some(options), |batch: &PatternBatch| {
        let counts: Vec<[AtomicU64; 2]> =
            batch.patterns.iter().map(|_| Default::default()).collect();
        workers.run(batch.whole_tasks(workers), |task| {
            let mut places = Places::new(index);
            for &PatternKey { slot, .. } in task {
                let mut starts =
                    ExternalSorter::new(&budget.scratch, budget.batch_bytes() / workers.most);
                for member in index.members() {
                    searcher
                        .in_member(member)
                        .list(&batch.patterns[slot], |hit| Ok(starts.push(hit.start)?))?;
                }
                let (mut hits, mut records, mut record_end) = (0, 0, None);
                for start in starts.finish()?.take(limit) {
                    let start = start?;
                    hits += 1;
                    if Some(start) > record_end {
                        (records, record_end) = (records + 1, Some(places.record(start)?.end()));
                    }
                }
                counts[slot][0].store(hits, Ordering::Relaxed);
                counts[slot][1].store(records, Ordering::Relaxed);
            }
            Ok(())
        })?;
        for (pattern, [hits, records]) in batch.patterns.iter().zip(counts) {
            emit(pattern, hits.into_inner(), records.into_inner())?;
        }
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
    let searcher = Searcher::new(index, options, budget, workers)?;
    let mut places = Places::new(index);
    batch::for_each(patterns, index, budget, Some(options), |batch: &PatternBatch| {
        let sorter = SharedSorter::new(&budget.scratch, budget.batch_bytes());
        workers.run(batch.tasks(index, workers), |(member, task)| {
            let (mut searcher, mut buffer) = (searcher.in_member(member), sorter.buffer());
            for &PatternKey { slot, .. } in task {
                let keep = |found| buffer.push(BatchHit { slot: slot as u64, found });
                searcher.list(&batch.patterns[slot], keep)?;
            }
            buffer.flush()
        })?;
        let (mut current, mut reported, mut bytes) = (0, 0, 0);
        for hit in sorter.sorted()? {
            let BatchHit { slot, found } = hit?;
            reported = if slot == current { reported + 1 } else { 1 };
            (current, bytes) = (slot, bytes + size_of::<BatchHit>());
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

/// A hit of some pattern of a batch. They sort by pattern, and then in text order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
struct BatchHit {
    /// The pattern's place in its batch.
    slot: u64,
    found: RawHit,
}
