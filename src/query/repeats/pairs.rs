//! Maximal repeated pairs.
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

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::{LEFT_DIVERSE, RepeatLeaves, RepeatOptions, RepeatedPair};
use crate::index::{Index, Leaf};
use crate::query::budget::Budget;
use crate::query::error::{Result, needs_nucleotides};
use crate::query::inverted::inverted_pairs;
use crate::query::ranges::{RangePass, Results};
use crate::query::strand::Strand;
use crate::query::sweep::{Floor, with_next_lcp};
use crate::query::text::Places;
use crate::spill::SpillVec;
use crate::units::{Position, Rank};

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

/// Every maximal repeated pair, those of similar strings together. Inverted ones come last.
///
/// It reads all leaves once, and beyond that takes time in proportion to the pairs.
pub fn repeated_pairs(
    index: &Index,
    budget: &Budget,
    options: &RepeatOptions,
    mut emit: impl FnMut(RepeatedPair) -> Result,
) -> Result {
    needs_nucleotides(index, options.both_strands, "searching both strands")?;
    let (mut firsts, mut seconds) = (Places::new(index), Places::new(index));
    let mut report = |[first, second]: [Position; 2], length, strand| {
        emit(RepeatedPair { first: firsts.of(first)?, second: seconds.of(second)?, length, strand })
    };
    direct_pairs(index, budget, options, |starts, length| report(starts, length, Strand::Forward))?;
    if options.both_strands {
        for pair in inverted_pairs(index, budget, options.min_length, options.acgt_only)? {
            let [first, second, length] = pair?;
            report([Position(first), Position(second)], length, Strand::Reverse)?;
        }
    }
    Ok(())
}

fn direct_pairs(
    index: &Index,
    budget: &Budget,
    options: &RepeatOptions,
    mut emit: impl FnMut([Position; 2], u64) -> Result,
) -> Result {
    let pass = RangePass::new(index, budget);
    let (leaves, floor) =
        (RepeatLeaves::new(index, &pass.rest, options)?, Floor::new(options.min_length));
    let group = |_| SpillVec::new(&budget.scratch, pass.share().work / 2);
    pass.run(
        options.min_length,
        &mut Vec::from_iter((0..pass.threads).map(group)),
        |group, ranks, pairs| find_pairs(&leaves, ranks, &floor, group, pairs),
        |(starts, length)| emit(starts, leaves.admissible.symbols(starts[0], length)?),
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
