//! Steps from one node to another.
//!
//! A node is an LCP interval, as in an enhanced suffix array. Its depth is the least depth of the
//! branches inside it, and the branches of that depth separate its children. Its parent's depth is
//! the greater of the two at its borders. So each step is a few queries of a [`Seeker`].
//!
//! In `banana` the branches of the ranks 0 to 6 have the depths 0, 0, 1, 3, 0, 0, 2. The node `ana`
//! has the ranks 2..4, and its borders have the depths 1 and 0. So its parent has depth 1, and
//! reaches to the nearest shallower branches: the ranks 1..4.

use std::ops::Range;

use super::node::Node;
use crate::index::{Index, Leaves, Letter, Result, Seeker};
use crate::units::{Position, Rank, Symbol};

/// The suffix tree of an index. Its methods expect nodes of this same tree.
#[derive(Clone, Copy, Debug)]
pub struct Tree<'a> {
    pub(super) index: &'a Index,
}

impl<'a> Tree<'a> {
    /// The tree that `index` stores.
    pub fn new(index: &'a Index) -> Self {
        Self { index }
    }

    /// The index that it reads.
    pub fn index(self) -> &'a Index {
        self.index
    }

    pub(super) fn seeker(self) -> Seeker<'a> {
        Seeker::new(self.index)
    }

    /// The root: always an internal node of depth 0, even above a single leaf.
    pub fn root(self) -> Node {
        Node::internal(0..self.index.leaf_count(), 0)
    }

    /// The leaf of `rank`.
    pub fn leaf(self, rank: Rank) -> Result<Node> {
        self.index.checked_rank(rank.0).map(Node::leaf)
    }

    /// Where the string that leads to `node` occurs: the position of its leftmost leaf.
    pub fn position(self, node: Node) -> Result<Position> {
        self.seeker().position(node.start).map(Position)
    }

    /// The string depth: how many symbols lead from the root to `node`.
    pub fn depth(self, node: Node) -> Result<u64> {
        if let Some(depth) = node.internal_depth() {
            return Ok(depth);
        }
        let position = self.position(node)?;
        Ok(self.index.record_at(position)?.end().0 + 1 - position.0)
    }

    /// The positions that spell the edge into `node`; empty for the root.
    ///
    /// A label can be as long as a record: read as much as needed with [`Index::read_text`].
    pub fn edge_label(self, node: Node) -> Result<Range<Position>> {
        let mut seeker = self.seeker();
        let (position, from) =
            (seeker.position(node.start)?, self.parent_depth(&mut seeker, node)?);
        let to = self.depth(node)?;
        if from > to {
            return Err(self.index.inconsistent());
        }
        Ok(Position(position + from)..Position(position + to))
    }

    /// The leaves below `node`, from left to right.
    pub fn leaves(self, node: Node) -> Leaves<'a> {
        self.index.leaves(node.ranks())
    }

    /// The child of `node` whose edge starts with `byte`.
    pub fn child(self, node: Node, byte: u8) -> Result<Option<Node>> {
        self.child_by(node, byte)
    }

    /// Like [`Self::child`], for an index of tokens.
    pub fn child_by_token(self, node: Node, token: u32) -> Result<Option<Node>> {
        self.child_by(node, token)
    }

    fn child_by<L: Letter>(self, node: Node, letter: L) -> Result<Option<Node>> {
        self.index.holds::<L>()?;
        let (mut seeker, symbol) =
            (self.seeker(), letter.symbol(self.index.store()?.text_coding()));
        let Some(depth) = node.internal_depth() else { return Ok(None) };
        let start = blind_child(&mut seeker, node, depth, symbol)?;
        // Only the first child has no branch that tells its symbol.
        if start == node.start
            && self.index.any_symbol_at(Position(seeker.position(start)? + depth))? != symbol
        {
            return Ok(None);
        }
        child_at(&mut seeker, start, depth).map(Some)
    }

    /// The parent of `node`, or `None` for the root.
    pub fn parent(self, node: Node) -> Result<Option<Node>> {
        if node == self.root() {
            return Ok(None);
        }
        let mut seeker = self.seeker();
        let depth = self.parent_depth(&mut seeker, node)?;
        if node.internal_depth().is_some_and(|own| own <= depth) {
            return Err(self.index.inconsistent());
        }
        Ok(Some(Node::internal(seeker.widen(node.start..node.end, depth)?, depth)))
    }

    /// The deeper of the branches at the node's two borders.
    pub(super) fn parent_depth(self, seeker: &mut Seeker, node: Node) -> Result<u64> {
        let left = seeker.branch(node.start)?.depth();
        let is_last = node.end == self.index.leaf_count();
        Ok(if is_last { left } else { left.max(seeker.branch(node.end)?.depth()) })
    }

    /// The highest node whose string starts with `pattern`, if the pattern occurs.
    pub fn locus(self, pattern: &[u8]) -> Result<Option<Node>> {
        self.locus_of(pattern)
    }

    /// Like [`Self::locus`], for an index of tokens.
    pub fn locus_of_tokens(self, pattern: &[u32]) -> Result<Option<Node>> {
        self.locus_of(pattern)
    }

    fn locus_of<L: Letter>(self, pattern: &[L]) -> Result<Option<Node>> {
        if pattern.is_empty() {
            return self.index.store().map(|_| Some(self.root()));
        }
        let Range { start, end } = self.index.find_letters(pattern)?;
        (start < end).then(|| spanning(&mut self.seeker(), start.0..end.0)).transpose()
    }

    /// The deepest node that is `a` or above it, and `b` or above it.
    pub fn lowest_common_ancestor(self, a: Node, b: Node) -> Result<Node> {
        if a.contains(b) {
            return Ok(a);
        } else if b.contains(a) {
            return Ok(b);
        }
        let (mut seeker, ranks) = (self.seeker(), a.start.min(b.start)..a.end.max(b.end));
        let depth = seeker.shared_depth(ranks.clone())?;
        Ok(Node::internal(seeker.widen(ranks, depth)?, depth))
    }
}

/// The node whose leaves are exactly `ranks`.
fn spanning(seeker: &mut Seeker, ranks: Range<u64>) -> Result<Node> {
    if ranks.end - ranks.start == 1 {
        return Ok(Node::leaf(ranks.start));
    }
    Ok(Node::internal(ranks.clone(), seeker.shared_depth(ranks)?))
}

/// The child that starts at rank `start`, of a node of `depth`.
pub(super) fn child_at(seeker: &mut Seeker, start: u64, depth: u64) -> Result<Node> {
    let end = seeker.next_below(start + 1, depth + 1)?;
    spanning(seeker, start..end)
}

/// Where the child for `symbol` starts if a branch has that symbol, and else the first child.
pub(super) fn blind_child(
    seeker: &mut Seeker,
    node: Node,
    depth: u64,
    symbol: Symbol,
) -> Result<u64> {
    match seeker.first_child_from(node.start + 1..node.end, depth, symbol)? {
        Some(start) if seeker.branch(start)?.symbol() == symbol => Ok(start),
        _ => Ok(node.start),
    }
}
