//! Walks the tree bottom-up in one pass over its leaves, and sums something up for each node.
//!
//! Following edges would read the index at random. But a node of depth d is just a maximal range of
//! leaves in which neighbours share at least d symbols, and some exactly d. So a stack of the nodes
//! that have begun and not ended is enough, as in the method of Kasai and others. For `banana`:
//!
//! | leaf | shares with the next | nodes that end | the stack after it |
//! |---|---|---|---|
//! | `$` | 0 | | |
//! | `a$` | 1 | | `a` |
//! | `ana$` | 3 | | `a`, `ana` |
//! | `anana$` | 0 | `ana`, `a` | |
//! | `banana$` | 0 | | |
//! | `na$` | 2 | | `na` |
//! | `nana$` | 0 | `na` | |

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytemuck::{Pod, Zeroable};

use super::budget::Budget;
use super::error::{QueryError, Result};
use crate::index::Leaf;
use crate::spill::SpillVec;
use crate::units::Rank;

/// Calls `visit` with each leaf and the length that it shares with the next, or 0 at the end.
#[inline(always)]
pub(super) fn with_next_lcp<E>(
    leaves: impl Iterator<Item = std::result::Result<Leaf, E>>,
    mut visit: impl FnMut(Leaf, u64) -> Result,
) -> Result
where
    QueryError: From<E>,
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

/// The least depth of the nodes that still matter. It rises as deeper ones are found.
pub(super) struct Floor(AtomicU64);

impl Floor {
    /// Threads can share the leaves only where neighbours share less than the floor. Under nodes of
    /// this depth there are few enough of them, in DNA as in prose.
    const SHAREABLE: u64 = if cfg!(test) { 3 } else { 12 };

    pub(super) fn new(depth: u64) -> Self {
        Self(AtomicU64::new(depth))
    }

    /// For a search for the deepest nodes from depth `least` on. It first looks only at those that
    /// threads can share, and `search` tells whether it has found enough.
    pub(super) fn try_high_first<T>(
        least: u64,
        search: impl Fn(&Self) -> Result<(T, bool)>,
    ) -> Result<T> {
        if least < Self::SHAREABLE
            && let (found, true) = search(&Self::new(Self::SHAREABLE))?
        {
            return Ok(found);
        }
        Ok(search(&Self::new(least))?.0)
    }

    #[inline(always)]
    pub(super) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub(super) fn raise_to(&self, depth: u64) {
        if depth > self.get() {
            self.0.fetch_max(depth, Relaxed);
        }
    }
}

/// What a query knows about the leaves below a node.
pub(super) trait NodeSummary: Pod {
    fn merge(self, other: Self) -> Self;
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct StackedNode<S> {
    first_rank: u64,
    depth: u64,
    summary: S,
}

/// The nodes below the root that have leaves on both sides of the sweep, deepest last.
/// Each thread has one, in cache lines of its own.
#[repr(align(128))]
pub(super) struct NodeStack<S>(SpillVec<StackedNode<S>>);

impl<S: NodeSummary> NodeStack<S> {
    /// It takes an eighth of the budget.
    pub(super) fn new(budget: &Budget) -> Self {
        Self(SpillVec::new(&budget.scratch, budget.work / 8))
    }

    /// Takes the next leaf. `close` gets the ranks, depth and summary of each node that ends with
    /// it, deepest first, and may change what the parent learns.
    #[inline]
    pub(super) fn add_leaf(
        &mut self,
        rank: Rank,
        next_lcp: u64,
        mut summary: S,
        mut close: impl FnMut(Range<Rank>, u64, &mut S) -> Result,
    ) -> Result {
        let mut first_rank = rank.0;
        while let Some(node) = self.0.last()?.filter(|node| node.depth >= next_lcp) {
            self.0.truncate(self.0.len() - 1);
            (first_rank, summary) = (node.first_rank, { node.summary }.merge(summary));
            if node.depth == next_lcp {
                break;
            }
            close(Rank(first_rank)..Rank(rank.0 + 1), node.depth, &mut summary)?;
        }
        if next_lcp > 0 {
            self.0.push(StackedNode { first_rank, depth: next_lcp, summary })?;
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
