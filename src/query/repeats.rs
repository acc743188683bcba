//! Maximal repeats: strings that occur twice and cannot be extended at both places.
//!
//! Any two leaves differ after the prefix that they share. So they are a maximal pair if the
//! symbols to their left differ too. Pairs of the least length lie within a *group*: a range of
//! leaves in which neighbours share at least that length. Each leaf is paired with the earlier ones
//! of its group, latest first, and the length of a pair is the least `lcp` between the two.
//!
//! In `xabcyabcxabd` with a least length of 2, one group is:
//!
//! | position | suffix | `lcp` | left | pairs |
//! |---|---|---|---|---|
//! | 5 | `abcxabd` | 0 | `y` | |
//! | 1 | `abcyabcxabd` | 3 | `x` | with 5, of length 3 |
//! | 9 | `abd` | 2 | `x` | not with 1, which has `x` too; with 5, of length min(2, 3) |
//!
//! In a tandem repeat nearly all leaves of a group have the same symbol to the left, and trying
//! each two would take quadratic time for few pairs. So a *run* of leaves with one such symbol is
//! skipped in one step, and every other step gives a pair.
//!
//! The longest repeats need no pairs: they are the deepest nodes whose leaves do not all have the
//! same symbol to the left, which a bottom-up walk finds.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::breaks::Breaks;
use super::budget::Budget;
use super::error::{QueryError, Result, at_least_one};
use super::ranges::{RangePass, Results};
use super::strand::is_acgt;
use super::sweep::{Floor, NodeStack, NodeSummary, with_next_lcp};
use super::text::{Place, Places, symbol_before};
use crate::index::{Index, Leaf};
use crate::spill::{ExternalSorter, SpillVec};
use crate::units::{Position, Rank};

/// Which repeats count.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RepeatOptions {
    /// The least length.
    pub min_length: u64,
    /// Letters other than A, C, G and T match nothing, not even themselves.
    pub acgt_only: bool,
}

impl RepeatOptions {
    /// Repeats of any letters, `min_length` or longer.
    pub fn new(min_length: u64) -> Self {
        Self { min_length, acgt_only: false }
    }
}

/// Two copies of a string that differ in the symbols before them and in those after them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RepeatedPair {
    /// The earlier copy.
    pub first: Place,
    /// The later copy, which may overlap the earlier.
    pub second: Place,
    /// The string's length.
    pub length: u64,
}

/// A string that has a [`RepeatedPair`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Repeat {
    /// Its length.
    pub length: u64,
    /// How often it occurs.
    pub count: u64,
    /// Its earliest copy.
    pub first: Place,
}

/// Stands for a symbol on the left that equals no other: a record's start, a letter that matches
/// nothing, or several different letters.
const LEFT_DIVERSE: u64 = u64::MAX;

/// The leaves as the options see them.
struct RepeatLeaves<'a> {
    index: &'a Index,
    /// If only A, C, G and T match.
    breaks: Option<Breaks<'a>>,
}

impl<'a> RepeatLeaves<'a> {
    /// It may take half of the budget.
    fn new(index: &'a Index, budget: &Budget, options: &RepeatOptions) -> Result<Self> {
        at_least_one(options.min_length, "the length of a repeat")?;
        if options.acgt_only && !index.is_nucleotide() {
            return Err(QueryError::NotNucleotide("matching only A, C, G and T"));
        }
        Ok(Self { index, breaks: options.acgt_only.then(|| Breaks::new(index, budget)) })
    }

    fn left_of(&self, position: Position) -> Result<u64> {
        let letter = symbol_before(self.index, position)?.byte();
        let matching = letter.filter(|&letter| self.breaks.is_none() || is_acgt(letter));
        Ok(matching.map_or(LEFT_DIVERSE, u64::from))
    }

    /// The leaves of `ranks`, with `lcp` shortened to end at a letter that matches nothing, and 0
    /// where it is below `floor`.
    fn above(&self, ranks: Range<Rank>, floor: &Floor) -> impl Iterator<Item = Result<Leaf>> {
        self.index.leaves(ranks).map(
            #[inline(always)]
            move |leaf| {
                let (mut leaf, floor) = (leaf?, floor.get());
                if let Some(breaks) = self.breaks.as_ref().filter(|_| leaf.lcp >= floor) {
                    leaf.lcp = breaks.distance_to_break(leaf.position, leaf.lcp)?;
                }
                leaf.lcp = if leaf.lcp < floor { 0 } else { leaf.lcp };
                Ok(leaf)
            },
        )
    }
}

/// A leaf of the current group.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct GroupLeaf {
    position: Position,
    left: u64,
    lcp: u64,
    /// Where in the group its run begins.
    run_start: u64,
    /// What it shares with the leaf before its run.
    run_lcp: u64,
}

/// Every maximal repeated pair, those of similar strings together.
///
/// It reads all leaves once, and beyond that takes time in proportion to the pairs.
pub fn repeated_pairs(
    index: &Index,
    budget: &Budget,
    options: &RepeatOptions,
    mut emit: impl FnMut(RepeatedPair) -> Result,
) -> Result {
    let pass = RangePass::new(index, budget);
    let (leaves, floor) =
        (RepeatLeaves::new(index, &pass.rest, options)?, Floor::new(options.min_length));
    let group = |_| SpillVec::new(&budget.scratch, pass.share().work / 2);
    let (mut firsts, mut seconds) = (Places::new(index), Places::new(index));
    pass.run(
        options.min_length,
        &mut Vec::from_iter((0..pass.threads).map(group)),
        |group, ranks, pairs| find_pairs(&leaves, ranks, &floor, group, pairs),
        |([first, second], length)| {
            emit(RepeatedPair { first: firsts.of(first)?, second: seconds.of(second)?, length })
        },
    )
}

/// Gives `pairs` the two positions and the length of each.
fn find_pairs(
    leaves: &RepeatLeaves,
    ranks: Range<Rank>,
    floor: &Floor,
    group: &mut SpillVec<GroupLeaf>,
    pairs: &mut Results<([Position; 2], u64)>,
) -> Result {
    with_next_lcp(leaves.above(ranks, floor), |leaf, next_lcp| {
        let Leaf { position, lcp, .. } = leaf;
        if lcp == 0 {
            group.truncate(0);
            if next_lcp == 0 {
                return Ok(());
            }
        }
        let left = leaves.left_of(position)?;
        let same_left = |other: &GroupLeaf| other.left == left && left != LEFT_DIVERSE;
        let (mut unseen, mut length) = (group.len(), lcp);
        while unseen > 0 {
            let other = group.get(unseen - 1)?;
            if same_left(&other) {
                (unseen, length) = (other.run_start, length.min(other.run_lcp));
                continue;
            }
            pairs.push(([position.min(other.position), position.max(other.position)], length))?;
            (unseen, length) = (unseen - 1, length.min(other.lcp));
        }
        let (run_start, run_lcp) = match group.last()?.filter(same_left) {
            Some(last) => (last.run_start, last.run_lcp.min(lcp)),
            None => (group.len(), lcp),
        };
        Ok(group.push(GroupLeaf { position, left, lcp, run_start, run_lcp })?)
    })
}

/// The list of the best lengths is kept only if the memory has this many bytes for each: 8 in a
/// vector that may double, within the eighth that the breaks, the sorter and the stack leave.
const BYTES_PER_BEST_LENGTH: usize = 8 * 2 * 8;

/// Sorts longest first, and then in text order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
struct RankedRepeat {
    inverted_length: u64,
    first: Position,
    count: u64,
}

/// The earliest of a node's leaves, and the symbol that all have to their left.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Copies {
    first: Position,
    left: u64,
}

impl NodeSummary for Copies {
    fn merge(self, other: Self) -> Self {
        let left = if self.left == other.left { self.left } else { LEFT_DIVERSE };
        Self { first: self.first.min(other.first), left }
    }
}

/// The `top` longest maximal repeats, longest first, and in text order where lengths are equal.
pub fn longest_repeats(
    index: &Index,
    budget: &Budget,
    top: u64,
    options: &RepeatOptions,
    mut emit: impl FnMut(Repeat) -> Result,
) -> Result {
    let top = usize::try_from(at_least_one(top, "the number of repeats")?).unwrap_or(usize::MAX);
    let pass = RangePass::new(index, budget);
    let leaves = RepeatLeaves::new(index, &pass.rest, options)?;
    let repeats = Floor::try_high_first(options.min_length, |floor| {
        let (repeats, count) = repeats_above(&pass, &leaves, floor, top)?;
        Ok((repeats, count >= top))
    })?;
    let mut places = Places::new(index);
    repeats.finish()?.take(top).try_for_each(|repeat| {
        let RankedRepeat { inverted_length, first, count } = repeat?;
        emit(Repeat { length: !inverted_length, count, first: places.of(first)? })
    })
}

/// Maximal repeats from `floor` on, among them the `top` longest, and how many they are.
fn repeats_above(
    pass: &RangePass,
    leaves: &RepeatLeaves,
    floor: &Floor,
    top: usize,
) -> Result<(ExternalSorter<RankedRepeat>, usize)> {
    let (budget, mut found) = (&pass.rest, 0);
    let mut best_lengths = (top <= budget.work / BYTES_PER_BEST_LENGTH).then(BinaryHeap::new);
    let mut repeats = ExternalSorter::new(&budget.scratch, budget.work / 4);
    let find = |open: &mut NodeStack<Copies>, ranks, results: &mut Results<RankedRepeat>| {
        with_next_lcp(leaves.above(ranks, floor), |leaf, next_lcp| {
            if leaf.lcp == 0 && next_lcp == 0 {
                return Ok(());
            }
            let copies = Copies { first: leaf.position, left: leaves.left_of(leaf.position)? };
            open.add_leaf(leaf.rank, next_lcp, copies, |ranks, length, copies| {
                if copies.left != LEFT_DIVERSE || length < floor.get() {
                    return Ok(());
                }
                let count = ranks.end.0 - ranks.start.0;
                results.push(RankedRepeat { inverted_length: !length, first: copies.first, count })
            })
        })
    };
    let keep = |repeat: RankedRepeat| {
        // Once `top` repeats are known, shorter ones need no look at the text.
        if let Some(lengths) = &mut best_lengths {
            lengths.push(Reverse(!repeat.inverted_length));
            if lengths.len() > top {
                lengths.pop();
                lengths.peek().inspect(|shortest| floor.raise_to(shortest.0));
            }
        }
        found += 1;
        Ok(repeats.push(repeat)?)
    };
    let mut stacks = Vec::from_iter((0..pass.threads).map(|_| NodeStack::new(&pass.share())));
    pass.run(floor.get(), &mut stacks, find, keep)?;
    Ok((repeats, found))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::query::testing::{QueryCase, cases};

    fn options_for(case: &mut QueryCase) -> RepeatOptions {
        let acgt_only = case.index.is_nucleotide() && case.random.bool();
        RepeatOptions { min_length: case.random.u64(1..8), acgt_only }
    }

    fn pairs_by_brute_force(
        case: &QueryCase,
        options: &RepeatOptions,
    ) -> Vec<(usize, usize, usize)> {
        let letter = |at: usize| case.text[at].filter(|&c| !options.acgt_only || is_acgt(c));
        let equal = |a: usize, b: usize| letter(a).is_some() && letter(a) == letter(b);
        let all = (0..case.text.len()).flat_map(|a| (a + 1..case.text.len()).map(move |b| (a, b)));
        all.filter(|&(a, b)| a == 0 || !equal(a - 1, b - 1))
            .map(|(a, b)| (a, b, (0..).take_while(|at| equal(a + at, b + at)).count()))
            .filter(|pair| pair.2 as u64 >= options.min_length)
            .collect()
    }

    #[test]
    fn pairs_are_those_of_brute_force() {
        for mut case in cases(150, 200) {
            let (options, mut found) = (options_for(&mut case), Vec::new());
            repeated_pairs(&case.index, &case.budget, &options, |pair| {
                found.push((case.at(&pair.first), case.at(&pair.second), pair.length as usize));
                Ok(())
            })
            .unwrap();
            found.sort_unstable();
            assert_eq!(found, pairs_by_brute_force(&case, &options), "{case} {options:?}");
        }
    }

    #[test]
    fn the_longest_are_those_of_brute_force() {
        for mut case in cases(150, 200) {
            let (options, top) = (options_for(&mut case), [1, 3, 10, 9999][case.random.usize(..4)]);
            let pairs = pairs_by_brute_force(&case, &options);
            let strings: BTreeSet<_> = pairs.iter().map(|p| &case.text[p.0..p.0 + p.2]).collect();
            let describe = |string: &[Option<u8>]| {
                let copies = || case.text.windows(string.len()).map(|window| window == string);
                let first = copies().position(|same| same).unwrap();
                (Reverse(string.len() as u64), first, copies().filter(|&same| same).count() as u64)
            };
            let expected: BTreeSet<_> = strings.into_iter().map(describe).collect();
            let mut found = Vec::new();
            longest_repeats(&case.index, &case.budget, top as u64, &options, |repeat| {
                found.push((Reverse(repeat.length), case.at(&repeat.first), repeat.count));
                Ok(())
            })
            .unwrap();
            assert_eq!(found, Vec::from_iter(expected.into_iter().take(top)), "{case} {options:?}");
        }
    }
}
