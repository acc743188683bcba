//! Strings that many records share.
//!
//! These are the nodes with leaves from enough records. A set of records for each node would not
//! fit in memory, so they are counted by Hui's method. Each leaf is paired with the previous leaf
//! of its record, and the pair is charged to their lowest common ancestor. A node's records are
//! then its leaves less the charges in its sub-tree.
//!
//! With the records `abab` and `ab`, the node `ab` has three leaves. Two are from the first record,
//! which charges it once, so it is in 3 - 1 = 2 records.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::budget::Budget;
use super::error::{Result, at_least_one};
use super::ranges::{RangePass, Results};
use super::sweep::{Floor, NodeStack, NodeSummary, with_next_lcp};
use super::text::{Places, positions_from, symbol_before};
use crate::index::{Index, Record};
use crate::spill::{ExternalSorter, SpillVec};
use crate::units::{POSITION_BITS, Position, Rank};

/// Which shared strings to report. The default is the longest that all records have.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CommonOptions {
    /// How many records must have a string; `None` for all.
    pub min_records: Option<u64>,
    /// Asks for every *maximal* string of this length or more instead of the longest. A string
    /// is maximal if no longer one that contains it is in enough records.
    pub min_length: Option<u64>,
}

/// A string that enough records have.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CommonSubstring {
    /// One of its occurrences.
    pub positions: Range<Position>,
    /// How many records have it.
    pub records: u64,
}

/// The longest strings, or all maximal ones, that enough records have.
///
/// They come in alphabetical order, or in record order if one record is enough.
pub fn common_substrings(
    index: &Index,
    budget: &Budget,
    options: &CommonOptions,
    mut emit: impl FnMut(CommonSubstring) -> Result,
) -> Result {
    let min_records = options.min_records.unwrap_or(index.record_count());
    let min_length = at_least_one(options.min_length.unwrap_or(1), "the length of a string")?;
    let mut report = |SharedString { start, length, records }| {
        emit(CommonSubstring { positions: positions_from(start, length), records })
    };
    if at_least_one(min_records, "the number of records")? == 1 {
        return whole_records(index, options.min_length, report);
    } else if min_records > index.record_count() {
        return Ok(());
    }

    // A thread has a word for each record. It would gain nothing if that made it spill.
    let mut pass = RangePass::new(index, budget);
    let fitting = RecordCounter::table_share(&pass.rest) as u64
        / (2 * index.record_count() * size_of::<Rank>() as u64);
    pass.threads = pass.threads.min(fitting.max(1) as usize);
    let share = pass.share();
    let counters = || {
        (0..pass.threads)
            .map(|_| RecordCounter::new(index, &share, min_records))
            .collect::<Result<Vec<_>>>()
    };
    if options.min_length.is_some() {
        let floor = Floor::new(min_length);
        let find = |counter: &mut RecordCounter, ranks, results: &mut Results<SharedString>| {
            counter.run(ranks, &floor, |ranks, found| {
                if extends_left(index, &share, ranks, min_records)? {
                    Ok(())
                } else {
                    results.push(found)
                }
            })
        };
        return pass.run(min_length, &mut counters()?, find, report);
    }

    let mut longest = Floor::try_high_first(min_length, |floor| {
        let (mut longest, mut length) = (SpillVec::new(&budget.scratch, pass.rest.work / 8), 0);
        let (least, find) = (
            floor.get(),
            |counter: &mut RecordCounter, ranks, results: &mut Results<SharedString>| {
                counter.run(ranks, floor, |_, found| {
                    floor.raise_to(found.length);
                    results.push(found)
                })
            },
        );
        pass.run(least, &mut counters()?, find, |found| {
            if found.length > length {
                longest.truncate(0);
                length = found.length;
            }
            if found.length == length { Ok(longest.push(found)?) } else { Ok(()) }
        })?;
        Ok((longest, length > 0))
    })?;
    (0..longest.len()).try_for_each(|slot| report(longest.get(slot)?))
}

/// A [`CommonSubstring`] in a form that can be spilled.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct SharedString {
    start: Position,
    length: u64,
    records: u64,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct RecordTally {
    any_position: Position,
    /// Leaves whose record has an earlier leaf below the node.
    repeated: u64,
    /// Not 0 if a node below has enough records.
    has_result_below: u64,
}

impl NodeSummary for RecordTally {
    fn merge(self, other: Self) -> Self {
        let repeated = self.repeated + other.repeated;
        let has_result_below = self.has_result_below | other.has_result_below;
        Self { repeated, has_result_below, ..self }
    }
}

/// Finds the nodes that have enough records while none of their children has.
struct RecordCounter<'a> {
    index: &'a Index,
    min_records: u64,
    open: NodeStack<RecordTally>,
    /// The last leaf seen of each record. Rank 0 is under no node but the root.
    last_leaves: SpillVec<Rank>,
}

impl<'a> RecordCounter<'a> {
    /// The stack takes an eighth of the budget, and the caller the last.
    fn table_share(budget: &Budget) -> usize {
        budget.work / 4 * 3
    }

    fn new(index: &'a Index, budget: &Budget, min_records: u64) -> Result<Self> {
        let mut last_leaves = SpillVec::new(&budget.scratch, Self::table_share(budget));
        (0..index.record_count()).try_for_each(|_| last_leaves.push(Rank(0)))?;
        Ok(Self { index, min_records, open: NodeStack::new(budget), last_leaves })
    }

    /// `found` gets the ranks and the string of each such node from `floor` on. `ranks` must follow
    /// those of earlier calls.
    ///
    /// Looking up records is the main cost, so it is done only in sub-trees with enough leaves.
    fn run(
        &mut self,
        ranks: Range<Rank>,
        floor: &Floor,
        mut found: impl FnMut(Range<Rank>, SharedString) -> Result,
    ) -> Result {
        let mut start = ranks.start.0;
        with_next_lcp(self.index.leaves(ranks), |leaf, next_lcp| {
            if next_lcp < floor.get() {
                let end = leaf.rank.0 + 1;
                if end - start >= self.min_records {
                    self.count_records(Rank(start)..Rank(end), floor, &mut found)?;
                }
                start = end;
            }
            Ok(())
        })
    }

    fn count_records(
        &mut self,
        ranks: Range<Rank>,
        floor: &Floor,
        found: &mut impl FnMut(Range<Rank>, SharedString) -> Result,
    ) -> Result {
        let mut places = Places::new(self.index);
        with_next_lcp(self.index.leaves(ranks), |leaf, next_lcp| {
            let last = self.last_leaves.get_mut(places.record(leaf.position)?.id().0)?;
            let tally =
                RecordTally { any_position: leaf.position, repeated: 0, has_result_below: 0 };
            let earlier = std::mem::replace(last, leaf.rank);
            self.open.add_to_ancestor(earlier, RecordTally { repeated: 1, ..tally })?;
            self.open.add_leaf(leaf.rank, next_lcp, tally, |ranks, depth, tally| {
                let records = ranks.end.0 - ranks.start.0 - tally.repeated;
                if tally.has_result_below != 0 || records < self.min_records || depth < floor.get()
                {
                    return Ok(());
                }
                tally.has_result_below = 1;
                found(ranks, SharedString { start: tally.any_position, length: depth, records })
            })
        })
    }
}

/// Whether one letter precedes leaves of `ranks` in `min_records` records.
fn extends_left(
    index: &Index,
    budget: &Budget,
    ranks: Range<Rank>,
    min_records: u64,
) -> Result<bool> {
    let mut contexts = ExternalSorter::new(&budget.scratch, budget.work / 8);
    let mut places = Places::new(index);
    for leaf in index.leaves(ranks) {
        let position = leaf?.position;
        if let Some(letter) = symbol_before(index, position)?.byte() {
            contexts.push(u64::from(letter) << POSITION_BITS | places.record(position)?.id().0)?;
        }
    }
    let (mut previous, mut records) = (u64::MAX, 0);
    for context in contexts.finish()? {
        let context = context?;
        let same_letter = context >> POSITION_BITS == previous >> POSITION_BITS;
        records = if same_letter { records + u64::from(context != previous) } else { 1 };
        if records == min_records {
            return Ok(true);
        }
        previous = context;
    }
    Ok(false)
}

/// When one record is enough, the maximal strings are the records that are inside no other.
fn whole_records(
    index: &Index,
    min_length: Option<u64>,
    mut report: impl FnMut(SharedString) -> Result,
) -> Result {
    let longest = || index.records().try_fold(1, |most, record| record.map(|r| r.len().max(most)));
    let min_length = min_length.map_or_else(longest, Ok)?;
    for record in index.records() {
        let record = record?;
        if record.len() >= min_length
            && let Some(copies) = whole_copies(index, &record)?
        {
            report(SharedString { start: record.start(), length: record.len(), records: copies })?;
        }
    }
    Ok(())
}

/// How many records equal `record`, if it is the first of them and occurs nowhere else.
fn whole_copies(index: &Index, record: &Record) -> Result<Option<u64>> {
    let mut copies = 0;
    for leaf in index.leaves(index.find_substring(record.start().0, record.len())?) {
        let position = leaf?.position;
        let is_earlier = copies == 0 && position != record.start();
        if is_earlier || index.record_at(position)?.len() != record.len() {
            return Ok(None);
        }
        copies += 1;
    }
    Ok(Some(copies))
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use super::*;
    use crate::query::testing::{QueryCase, cases};

    fn by_brute_force(case: &QueryCase, options: &CommonOptions) -> Vec<(Vec<u8>, u64)> {
        let mut counts = BTreeMap::<&[u8], u64>::new();
        for record in &case.records {
            let strings: BTreeSet<_> = (1..=record.len()).flat_map(|n| record.windows(n)).collect();
            strings.into_iter().for_each(|string| *counts.entry(string).or_default() += 1);
        }
        counts.retain(|_, n| *n >= options.min_records.unwrap_or(case.records.len() as u64));
        let inner: BTreeSet<_> = counts.keys().flat_map(|s| [&s[1..], &s[..s.len() - 1]]).collect();
        let longest = counts.keys().map(|string| string.len()).max().unwrap_or(0);
        let least = options.min_length.map_or(longest, |length| length as usize);
        counts.retain(|string, _| string.len() >= least && !inner.contains(string));
        counts.into_iter().map(|(string, records)| (string.to_vec(), records)).collect()
    }

    #[test]
    fn the_strings_are_those_of_brute_force() {
        for mut case in cases(300, 160) {
            let min_records = [None, Some(1), Some(2), Some(3), Some(5)][case.random.usize(..5)];
            let min_length = case.random.bool().then(|| case.random.u64(1..6));
            let (options, mut found) = (CommonOptions { min_records, min_length }, Vec::new());
            common_substrings(&case.index, &case.budget, &options, |string| {
                found.push((case.spelled(string.positions), string.records));
                Ok(())
            })
            .unwrap();
            if min_records.unwrap_or(case.records.len() as u64) == 1 {
                found.sort();
            }
            assert_eq!(found, by_brute_force(&case, &options), "{case} {options:?}");
        }
    }
}
