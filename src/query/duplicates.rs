//! The parts of the text that also occur elsewhere.
//!
//! A string of the given length is repeated just when its leaf shares that many symbols with a
//! neighbour. One pass over the leaves collects those positions. They are then visited in text
//! order, and the strings at them are merged into ranges.

use std::ops::Range;

use super::admissible::Admissible;
use super::breaks::for_each_break;
use super::budget::Budget;
use super::error::{QueryError, Result, at_least_one, needs_nucleotides};
use super::inverted::inverted_starts;
use super::measure::Measure;
use super::position_set::{PositionSet, PositionWriter};
use super::ranges::{RangePass, Results};
use super::sweep::{Floor, with_next_lcp};
use super::text::{Place, Places};
use crate::index::{Index, Leaf};
use crate::units::Position;

/// What counts as a duplicate.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DuplicateOptions {
    /// The length of the strings that must occur twice.
    pub length: u64,
    /// The earliest copy of each string is no duplicate.
    pub keep_first: bool,
    /// Only strings of A, C, G and T count. The index must be nucleotide.
    pub acgt_only: bool,
    /// The reverse complement of a string is a copy of it too, unless it lies at the same place.
    /// The index must be nucleotide.
    pub both_strands: bool,
    /// Lengths count characters. The index must be UTF-8.
    pub chars: bool,
}

impl DuplicateOptions {
    /// All copies of strings of `length`.
    pub fn new(length: u64) -> Self {
        Self { length, keep_first: false, acgt_only: false, both_strands: false, chars: false }
    }
}

/// A part of one record that is covered by repeated strings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Duplicate {
    /// Where it starts.
    pub place: Place,
    /// Its length, which is never 0.
    pub length: u64,
}

/// All that repeated strings of one length cover, in text order.
///
/// Ranges that overlap or touch are merged. On a UTF-8 index they shrink to whole characters.
pub fn duplicates(
    index: &Index,
    budget: &Budget,
    options: &DuplicateOptions,
    mut emit: impl FnMut(Duplicate) -> Result,
) -> Result {
    let length = at_least_one(options.length, "the length of a duplicate")?;
    needs_nucleotides(index, options.acgt_only, "matching only A, C, G and T")?;
    needs_nucleotides(index, options.both_strands, "searching both strands")?;
    let mut budget = budget.clone();
    let measure = Measure::new(index, &mut budget, false)?;
    let admissible = Admissible::new(index, &budget, false, options.chars)?;
    budget.work /= if matches!(admissible, Admissible::All) { 1 } else { 2 };
    if length > index.longest_repeat() && !options.both_strands {
        return Ok(());
    }
    let mut places = Places::new(index);
    let mut report = |covered: Range<u64>| {
        let Range { start, end } = measure.whole(Position(covered.start)..Position(covered.end))?;
        if start == end {
            return Ok(());
        }
        emit(Duplicate { place: places.of(start)?, length: end.0 - start.0 })
    };
    let mut covered = 0..0;
    let mut cover = |strings: Range<u64>| -> Result {
        if strings.start + length <= strings.end {
            if strings.start > covered.end {
                report(std::mem::replace(&mut covered, strings.clone()))?;
            }
            covered.end = strings.end;
        }
        Ok(())
    };
    // The text that is known to have no break, and ends where the reading has got to.
    let mut unbroken = 0..0;
    repeated_starts(index, &budget, &admissible, options)?.ascending(|starts| {
        let last = Position(starts.end - 1);
        let (mut start, end) = (starts.start, last.0 + admissible.symbols(last, length)?);
        if options.acgt_only {
            start = start.max(unbroken.start);
            for_each_break(index, start.max(unbroken.end)..end, |position| {
                cover(std::mem::replace(&mut start, position + 1)..position)
            })?;
            unbroken = start..end;
        }
        cover(start..end)
    })?;
    report(covered)
}

fn repeated_starts(
    index: &Index,
    budget: &Budget,
    admissible: &Admissible,
    options: &DuplicateOptions,
) -> Result<PositionSet> {
    let (pass, floor) = (RangePass::new(index, budget), Floor::new(options.length));
    // The adapter would slow the loop over the leaves.
    let collect = |starts: &mut PositionWriter, ranks, _: &mut Results<()>| match admissible {
        Admissible::All => insert_repeated(index.any_leaves(ranks), options, starts),
        _ => insert_repeated(admissible.leaves(index, ranks, &floor), options, starts),
    };
    PositionSet::collect(index.leaf_count(), &pass.rest, pass.threads, |writers| {
        if options.both_strands {
            inverted_starts(index, options.length, options.keep_first, writers)?;
        }
        pass.run(options.length, writers, collect, Ok)
    })
}

fn insert_repeated<E>(
    leaves: impl Iterator<Item = std::result::Result<Leaf, E>>,
    options: &DuplicateOptions,
    starts: &mut PositionWriter,
) -> Result
where
    QueryError: From<E>,
{
    // The earliest copy so far of the string that the sweep is in.
    let mut earliest = 0;
    with_next_lcp(leaves, |leaf, next_lcp| {
        if leaf.lcp < options.length {
            earliest = leaf.position.0;
            return Ok(());
        }
        starts.insert(earliest.max(leaf.position.0))?;
        earliest = earliest.min(leaf.position.0);
        if next_lcp < options.length && !options.keep_first {
            starts.insert(earliest)?;
        }
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::query::testing::{QueryCase, cases, reverse_complement};

    fn by_brute_force(case: &QueryCase, options: &DuplicateOptions) -> Vec<Range<usize>> {
        let (length, mut copies) = (options.length as usize, BTreeMap::<_, Vec<usize>>::new());
        for (start, string) in case.strings(length, options.chars) {
            let other =
                if options.both_strands { reverse_complement(&string) } else { string.clone() };
            copies.entry(string.min(other)).or_default().push(start);
        }
        let is_acgt = |string: &[u8]| string.iter().all(|it| b"ACGTacgt".contains(it));
        copies.retain(|string, starts| starts.len() > 1 && (!options.acgt_only || is_acgt(string)));
        let mut covered = vec![false; case.text.len()];
        for (string, starts) in copies {
            for &start in &starts[usize::from(options.keep_first)..] {
                covered[start..start + string.len()].fill(true);
            }
        }
        if case.index.is_utf8() {
            let joined = case.records.join(&b'\n');
            for (start, character) in str::from_utf8(&joined).unwrap().char_indices() {
                let bytes = &mut covered[start..start + character.len_utf8()];
                bytes.fill(!bytes.contains(&false));
            }
        }
        let starts = (0..covered.len()).filter(|&at| covered[at] && (at == 0 || !covered[at - 1]));
        starts.map(|start| start..(start..).find(|&end| !covered[end]).unwrap()).collect()
    }

    #[test]
    fn the_ranges_are_those_of_brute_force() {
        for mut case in cases(200, 1000)
            .chain((0..100).flat_map(|seed| [QueryCase::utf8(seed), QueryCase::gapped(seed)]))
        {
            let length = [1, 2, 3, 5, 8, 30][case.random.usize(..6)];
            let acgt_only = case.index.is_nucleotide() && case.random.bool();
            let both_strands =
                case.index.is_nucleotide() && !case.index.is_rna() && case.random.bool();
            let (keep_first, chars) =
                (case.random.bool(), case.index.is_utf8() && case.random.bool());
            let options = DuplicateOptions { length, keep_first, acgt_only, both_strands, chars };
            let mut found = Vec::new();
            duplicates(&case.index, &case.budget, &options, |Duplicate { place, length }| {
                found.push(case.at(&place)..case.at(&place) + length as usize);
                Ok(())
            })
            .unwrap();
            assert_eq!(found, by_brute_force(&case, &options), "{case} {options:?}");
        }
    }
}
