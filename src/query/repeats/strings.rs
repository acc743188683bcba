//! Maximal repeats, each once.
//!
//! These need no pairs: they are the nodes whose leaves do not all have the same symbol to the left,
//! which a bottom-up walk finds.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bytemuck::{Pod, Zeroable};

use super::{LEFT_DIVERSE, Repeat, RepeatLeaves, RepeatOptions};
use crate::index::Index;
use crate::query::budget::Budget;
use crate::query::error::{QueryError, Result, at_least_one};
use crate::query::ranges::{RangePass, Results};
use crate::query::sweep::{Floor, NodeStack, NodeSummary, with_next_lcp};
use crate::query::text::Places;
use crate::spill::ExternalSorter;
use crate::units::Position;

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

impl RankedRepeat {
    fn placed(self, leaves: &RepeatLeaves, places: &mut Places) -> Result<Repeat> {
        let Self { inverted_length, first, count } = self;
        let length = leaves.admissible.symbols(first, !inverted_length)?;
        Ok(Repeat { length, count, first: places.of(first)? })
    }
}

fn one_strand<'a>(
    index: &'a Index,
    pass: &RangePass,
    options: &RepeatOptions,
) -> Result<RepeatLeaves<'a>> {
    match options.both_strands {
        true => Err(QueryError::Unsupported("inverted repeats are listed only as pairs")),
        false => RepeatLeaves::new(index, &pass.rest, options),
    }
}

/// Every maximal repeat once, in alphabetical order except that a string follows its extensions.
pub fn maximal_repeats(
    index: &Index,
    budget: &Budget,
    options: &RepeatOptions,
    mut emit: impl FnMut(Repeat) -> Result,
) -> Result {
    let (pass, mut places) = (RangePass::new(index, budget), Places::new(index));
    let leaves = one_strand(index, &pass, options)?;
    for_each_repeat(&pass, &leaves, &Floor::new(options.min_length), |repeat| {
        emit(repeat.placed(&leaves, &mut places)?)
    })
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
    let leaves = one_strand(index, &pass, options)?;
    let repeats = Floor::try_high_first(options.min_length, |floor| {
        let (repeats, count) = repeats_above(&pass, &leaves, floor, top)?;
        Ok((repeats, count >= top))
    })?;
    let mut places = Places::new(index);
    repeats.finish()?.take(top).try_for_each(|repeat| emit(repeat?.placed(&leaves, &mut places)?))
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
    for_each_repeat(pass, leaves, floor, keep)?;
    Ok((repeats, found))
}

fn for_each_repeat(
    pass: &RangePass,
    leaves: &RepeatLeaves,
    floor: &Floor,
    keep: impl FnMut(RankedRepeat) -> Result,
) -> Result {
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
    let mut stacks = Vec::from_iter((0..pass.threads).map(|_| NodeStack::new(&pass.share())));
    pass.run(floor.get(), &mut stacks, find, keep)
}
