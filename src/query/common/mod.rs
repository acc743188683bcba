//! Strings that many records share.
//!
//! These are the nodes with leaves from enough records. A set of records for each node would not
//! fit in memory, so they are counted by Hui's method. Each leaf is paired with the previous leaf
//! of its record, and the pair is charged to their lowest common ancestor. A node's records are
//! then its leaves less the charges in its sub-tree.
//!
//! With the records `abab` and `ab`, the node `ab` has three leaves. Two are from the first record,
//! which charges it once, so it is in 3 - 1 = 2 records.

mod one_record;

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::admissible::Admissible;
use super::budget::Budget;
use super::error::{Result, at_least_one};
use super::ranges::{RangePass, Results};
use super::sweep::{Floor, NodeStack, NodeSummary, with_next_lcp};
use super::text::{Places, positions_from};
use crate::index::{Index, Seeker};
use crate::spill::{ExternalSorter, SpillVec};
use crate::units::{Position, Rank, Symbol};

/// What a character or a token leaves of a word, for the number of a record. No text has as many records.
const RECORD_BITS: u32 = u64::BITS - Symbol::BITS;
const _: () = assert!(char::MAX as u32 <= Symbol::ABSENT.ordinal());

/// Which shared strings to report. The default is the longest that all records have.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CommonOptions {
    /// How many records must have a string; `None` for all.
    pub min_records: Option<u64>,
    /// Asks for every *maximal* string of this length or more instead of the longest. A string
    /// is maximal if no longer one that contains it is in enough records.
    pub min_length: Option<u64>,
    /// Only strings of A, C, G and T count. The index must be nucleotide.
    pub acgt_only: bool,
    /// Lengths count characters. The index must be UTF-8.
    pub chars: bool,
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
/// They come in alphabetical order, or in record order if one record is enough. On a UTF-8 index
/// only strings of whole characters count.
pub fn common_substrings(
    index: &Index,
    budget: &Budget,
    options: &CommonOptions,
    mut emit: impl FnMut(CommonSubstring) -> Result,
) -> Result {
    let min_records = options.min_records.unwrap_or(index.record_count());
    let min_length = at_least_one(options.min_length.unwrap_or(1), "the length of a string")?;
    let admissible = Admissible::new(index, budget, options.acgt_only, options.chars)?;
    let budget =
        budget.with_work(budget.work / if matches!(admissible, Admissible::All) { 1 } else { 2 });
    let admissible = admissible.at_least_whole_characters(index);
    let mut report = |SharedString { start, length, records }| {
        let positions = positions_from(start, admissible.symbols(start, length)?);
        emit(CommonSubstring { positions, records })
    };
    if at_least_one(min_records, "the number of records")? == 1 {
        return match options.acgt_only {
            true => one_record::whole_runs(index, &budget, options.min_length, report),
            false => one_record::whole_records(index, &admissible, options.min_length, report),
        };
    } else if min_records > index.record_count() {
        return Ok(());
    }

    // A thread has a word for each record. It would gain nothing if that made it spill.
    let mut pass = RangePass::new(index, &budget);
    let fitting = RecordCounter::table_share(&pass.rest) as u64
        / (2 * index.record_count() * size_of::<Rank>() as u64);
    pass.threads = pass.threads.min(fitting.max(1) as usize);
    let share = pass.share();
    let counters = || {
        (0..pass.threads)
            .map(|_| RecordCounter::new(index, &share, &admissible, min_records))
            .collect::<Result<Vec<_>>>()
    };
    if options.min_length.is_some() {
        let floor = Floor::new(min_length);
        let find = |counter: &mut RecordCounter, ranks, results: &mut Results<SharedString>| {
            counter.run(ranks, &floor, |ranks, found| {
                if extends_left(index, &share, &admissible, ranks, min_records)? {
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
    admissible: &'a Admissible<'a>,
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

    fn new(
        index: &'a Index,
        budget: &Budget,
        admissible: &'a Admissible<'a>,
        min_records: u64,
    ) -> Result<Self> {
        let mut last_leaves = SpillVec::new(&budget.scratch, Self::table_share(budget));
        (0..index.record_count()).try_for_each(|_| last_leaves.push(Rank(0)))?;
        Ok(Self { index, admissible, min_records, open: NodeStack::new(budget), last_leaves })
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
        with_next_lcp(self.index.any_leaves(ranks), |leaf, next_lcp| {
            if next_lcp < floor.get() {
                let end = leaf.rank.0 + 1;
                if end - start >= self.min_records
                    && self.admissible.may_start(self.index, leaf.position)?
                {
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
        let (mut places, mut seeker) = (Places::new(self.index), Seeker::new(self.index));
        with_next_lcp(self.index.any_leaves(ranks), |leaf, next_lcp| {
            let next_lcp = self.admissible.shorten(self.index, &mut seeker, leaf, next_lcp)?;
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
    admissible: &Admissible,
    ranks: Range<Rank>,
    min_records: u64,
) -> Result<bool> {
    let mut contexts = ExternalSorter::new(&budget.scratch, budget.work / 8);
    let mut places = Places::new(index);
    for leaf in index.any_leaves(ranks) {
        let position = leaf?.position;
        if let Some(letter) = admissible.letter_before(index, position)? {
            contexts.push(u64::from(letter) << RECORD_BITS | places.record(position)?.id().0)?;
        }
    }
    let (mut previous, mut records) = (u64::MAX, 0);
    for context in contexts.finish()? {
        let context = context?;
        let same_letter = context >> RECORD_BITS == previous >> RECORD_BITS;
        records = if same_letter { records + u64::from(context != previous) } else { 1 };
        if records == min_records {
            return Ok(true);
        }
        previous = context;
    }
    Ok(false)
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use super::*;
    use crate::query::testing::{QueryCase, cases};

    fn by_brute_force<'a>(case: &'a QueryCase, options: &CommonOptions) -> Vec<(Vec<u8>, u64)> {
        let mut counts = BTreeMap::<&[u8], u64>::new();
        for record in &case.records {
            let strings: BTreeSet<_> = (1..=record.len()).flat_map(|n| record.windows(n)).collect();
            strings.into_iter().for_each(|string| *counts.entry(string).or_default() += 1);
        }
        counts.retain(|_, n| *n >= options.min_records.unwrap_or(case.records.len() as u64));
        counts.retain(|string, _| match options.acgt_only {
            true => string.iter().all(|letter| b"ACGTacgt".contains(letter)),
            false => !case.index.is_utf8() || str::from_utf8(string).is_ok(),
        });
        // A character has up to four bytes.
        let shorter = |string: &&'a [u8]| {
            let (string, length) = (*string, string.len());
            (1..=length.min(4)).flat_map(move |cut| [&string[cut..], &string[..length - cut]])
        };
        let inner: BTreeSet<_> = counts.keys().flat_map(shorter).collect();
        let length = |string: &[u8]| case.length_of(string, options.chars);
        let longest = counts.keys().map(|string| length(string)).max().unwrap_or(0);
        let least = options.min_length.map_or(longest, |length| length as usize);
        counts.retain(|string, _| length(string) >= least && !inner.contains(string));
        counts.into_iter().map(|(string, records)| (string.to_vec(), records)).collect()
    }

    #[test]
    fn a_string_ends_with_a_whole_character() {
        let lines = vec!["да ал".into(), "да бы".into()];
        let (case, mut found) =
            (QueryCase::new(lines, 1, |builder| builder.utf8 = true), Vec::new());
        common_substrings(&case.index, &case.budget, &CommonOptions::default(), |string| {
            found.push(case.spelled(string.positions));
            Ok(())
        })
        .unwrap();
        assert_eq!(found, ["да ".as_bytes()]);
    }

    #[test]
    fn the_strings_are_those_of_brute_force() {
        for mut case in cases(300, 160)
            .chain((0..100).flat_map(|seed| [QueryCase::utf8(seed), QueryCase::gapped(seed)]))
        {
            let min_records = [None, Some(1), Some(2), Some(3), Some(5)][case.random.usize(..5)];
            let min_length = case.random.bool().then(|| case.random.u64(1..6));
            let acgt_only = case.index.is_nucleotide() && case.random.u8(..3) > 0;
            let chars = case.index.is_utf8() && case.random.bool();
            let (options, mut found) =
                (CommonOptions { min_records, min_length, acgt_only, chars }, Vec::new());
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
