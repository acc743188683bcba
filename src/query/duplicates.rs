//! The parts of the text that also occur elsewhere.
//!
//! A string of the given length is repeated just when its leaf shares that many symbols with a
//! neighbour. One pass over the leaves collects those positions. They are then visited in text
//! order, and the strings at them are merged into ranges.

use std::ops::Range;

use super::breaks::for_each_break;
use super::budget::Budget;
use super::error::{QueryError, Result, at_least_one};
use super::position_set::{PositionSet, PositionWriter};
use super::ranges::{RangePass, Results};
use super::sweep::with_next_lcp;
use super::text::{Place, Places};
use crate::index::Index;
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
}

impl DuplicateOptions {
    /// All copies of strings of `length`.
    pub fn new(length: u64) -> Self {
        Self { length, keep_first: false, acgt_only: false }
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
    if options.acgt_only && !index.is_nucleotide() {
        return Err(QueryError::NotNucleotide("matching only A, C, G and T"));
    } else if length > index.longest_repeat() {
        return Ok(());
    }
    let mut places = Places::new(index);
    let mut report = |covered: Range<u64>| {
        let Range { start, end } = whole_characters(index, covered)?;
        if start == end {
            return Ok(());
        }
        emit(Duplicate { place: places.of(Position(start))?, length: end - start })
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
    repeated_starts(index, budget, options)?.ascending(|starts| {
        let (mut start, end) = (starts.start, starts.end - 1 + length);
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
    options: &DuplicateOptions,
) -> Result<PositionSet> {
    let pass = RangePass::new(index, budget);
    let collect = |starts: &mut PositionWriter, ranks, _: &mut Results<()>| {
        // The earliest copy so far of the string that the sweep is in.
        let mut earliest = 0;
        with_next_lcp(index.leaves(ranks), |leaf, next_lcp| {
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
    };
    PositionSet::collect(index.leaf_count(), &pass.rest, pass.threads, |writers| {
        pass.run(options.length, writers, collect, Ok)
    })
}

fn whole_characters(index: &Index, mut range: Range<u64>) -> Result<Range<u64>> {
    let is_inside = |position: u64| -> Result<bool> {
        Ok(index.is_utf8()
            && matches!(index.symbol_at(Position(position))?.byte(), Some(0x80..0xc0)))
    };
    while !range.is_empty() && is_inside(range.start)? {
        range.start += 1;
    }
    while !range.is_empty() && is_inside(range.end)? {
        range.end -= 1;
    }
    Ok(range)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::query::testing::{QueryCase, cases};

    fn by_brute_force(case: &QueryCase, options: &DuplicateOptions) -> Vec<Range<usize>> {
        let (length, mut copies) = (options.length as usize, BTreeMap::<_, Vec<usize>>::new());
        for (start, string) in case.text.windows(length).enumerate() {
            copies.entry(string).or_default().push(start);
        }
        copies.retain(|string, starts| starts.len() > 1 && !string.contains(&None));
        let is_acgt =
            |string: &[Option<u8>]| string.iter().flatten().all(|it| b"ACGTacgt".contains(it));
        copies.retain(|string, _| !options.acgt_only || is_acgt(string));
        let mut covered = vec![false; case.text.len()];
        for starts in copies.values() {
            for &start in &starts[usize::from(options.keep_first)..] {
                covered[start..start + length].fill(true);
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
            let options = DuplicateOptions { length, keep_first: case.random.bool(), acgt_only };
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
