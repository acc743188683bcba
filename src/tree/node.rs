//! A node as a value.

use std::ops::Range;

use crate::units::Rank;

/// A node of a [`Tree`](super::Tree). Two values are equal if they are the same node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    pub(super) start: u64,
    pub(super) end: u64,
    /// A leaf's depth is not stored; it counts as deeper than any node.
    pub(super) depth: u64,
}

const LEAF_DEPTH: u64 = u64::MAX;

impl Node {
    pub(super) fn leaf(rank: u64) -> Self {
        Self { start: rank, end: rank + 1, depth: LEAF_DEPTH }
    }

    pub(super) fn internal(ranks: Range<u64>, depth: u64) -> Self {
        Self { start: ranks.start, end: ranks.end, depth }
    }

    /// Whether it stands for one suffix.
    pub fn is_leaf(self) -> bool {
        self.depth == LEAF_DEPTH
    }

    /// The string depth of an internal node. [`Tree::depth`](super::Tree::depth) has a leaf's too.
    pub fn internal_depth(self) -> Option<u64> {
        (!self.is_leaf()).then_some(self.depth)
    }

    /// The ranks of the leaves below it.
    pub fn ranks(self) -> Range<Rank> {
        Rank(self.start)..Rank(self.end)
    }

    /// How many leaves are below it: how often its string occurs.
    pub fn leaf_count(self) -> u64 {
        self.end - self.start
    }

    /// Whether `other` is this node or below it.
    pub fn contains(self, other: Self) -> bool {
        self.start <= other.start && other.end <= self.end && self.depth <= other.depth
    }
}
