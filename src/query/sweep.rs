//! Walks the tree bottom-up in one pass over its leaves, and sums something up for each node.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::{Budget, Result};
use crate::index::Leaf;
use crate::spill::SpillVec;
use crate::units::Rank;

/// Calls `visit` with each leaf and its *border*: what it shares with the next, or 0 at the end.
#[inline(always)]
pub(super) fn with_borders<E>(
    leaves: impl Iterator<Item = std::result::Result<Leaf, E>>,
    mut visit: impl FnMut(Leaf, u64) -> Result,
) -> Result
where
    super::QueryError: From<E>,
{
    let mut previous = None;
    for leaf in leaves {
        let leaf = leaf?;
        if let Some(previous) = previous.replace(leaf) {
            visit(previous, leaf.lcp)?;
        }
    }
    previous.map_or(Ok(()), |last| visit(last, 0))
}

/// What a query knows about the leaves below a node.
pub(super) trait Summary: Pod {
    fn merge(self, other: Self) -> Self;
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct OpenNode<S> {
    first_rank: u64,
    depth: u64,
    summary: S,
}

/// The nodes below the root that have leaves on both sides of the sweep, deepest last.
pub(super) struct OpenNodes<S>(SpillVec<OpenNode<S>>);

impl<S: Summary> OpenNodes<S> {
    /// It takes an eighth of the budget.
    pub(super) fn new(budget: &Budget) -> Self {
        Self(SpillVec::new(&budget.scratch, budget.work / 8))
    }

    /// Passes a leaf. `close` gets the ranks, depth and summary of each node that ends with it,
    /// deepest first, and may change what the parent learns.
    #[inline]
    pub(super) fn pass(
        &mut self,
        (rank, border): (Rank, u64),
        mut summary: S,
        mut close: impl FnMut(Range<Rank>, u64, &mut S) -> Result,
    ) -> Result {
        let mut first_rank = rank.0;
        while let Some(node) = self.0.last()?.filter(|node| node.depth >= border) {
            self.0.truncate(self.0.len() - 1);
            (first_rank, summary) = (node.first_rank, { node.summary }.merge(summary));
            if node.depth == border {
                break;
            }
            close(Rank(first_rank)..Rank(rank.0 + 1), node.depth, &mut summary)?;
        }
        if border > 0 {
            self.0.push(OpenNode { first_rank, depth: border, summary })?;
        }
        Ok(())
    }

    /// Adds `summary` to the lowest common ancestor of the next leaf and an `earlier` one,
    /// unless that is the root.
    pub(super) fn add_to_ancestor(&mut self, earlier: Rank, summary: S) -> Result {
        // Galloping down from the top keeps to the part of the stack that is in memory.
        let (mut low, mut high, mut stride) = (0, self.0.len(), 1);
        while low < high {
            let probe = high.saturating_sub(stride).max(low.midpoint(high));
            if self.0.get(probe)?.first_rank <= earlier.0 {
                low = probe + 1;
            } else {
                (high, stride) = (probe, stride * 2);
            }
        }
        if let Some(ancestor) = low.checked_sub(1) {
            let node = self.0.get_mut(ancestor)?;
            node.summary = { node.summary }.merge(summary);
        }
        Ok(())
    }
}
