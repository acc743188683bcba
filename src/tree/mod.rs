//! Where does this node lead?
//!
//! [`Tree`] shows an [`Index`] as the suffix tree that it stores. A [`Node`] is a small value: the
//! ranks of the leaves below it, and its string depth. Every step takes a few descents of the
//! directories, however many leaves a node has and however many pages they span.
//!
//! Each record's terminator is a symbol of its own, so every suffix ends in a leaf, and a node may
//! have many children that are just a terminator. A leaf's depth and label count its terminator.
//!
//! ```no_run
//! use era::index::Index;
//! use era::tree::Tree;
//!
//! let index = Index::open("banana.era")?;
//! let tree = Tree::new(&index);
//! let ana = tree.locus(b"an")?.expect("it occurs");
//! assert_eq!((tree.depth(ana)?, ana.leaf_count()), (3, 2));
//! assert_eq!(tree.suffix_link(ana)?, tree.locus(b"na")?);
//! assert_eq!(tree.parent(ana)?, tree.child(tree.root(), b'a')?);
//! # Ok::<(), era::index::Error>(())
//! ```

mod node;
#[cfg(test)]
mod tests;
mod walk;

use std::ops::Range;

pub use node::Node;
pub use walk::{BottomUp, Children, TopDown, Visit};

use crate::index::{Index, Leaves, Result, Seeker};
use crate::units::{Position, Rank, Symbol};

/// A step from a node to its child takes about as long as comparing this many symbols.
const SYMBOLS_PER_STEP: u64 = 1024;

/// The suffix tree of an index. Its methods expect nodes of this same tree.
#[derive(Clone, Copy, Debug)]
pub struct Tree<'a> {
    index: &'a Index,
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

    fn seeker(self) -> Seeker<'a> {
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

    /// The children of `node`, in the order of their first symbols.
    pub fn children(self, node: Node) -> Children<'a> {
        Children::new(self.seeker(), node)
    }

    /// The child of `node` whose edge starts with `byte`.
    pub fn child(self, node: Node, byte: u8) -> Result<Option<Node>> {
        let Some(depth) = node.internal_depth() else { return Ok(None) };
        let (mut seeker, symbol) = (self.seeker(), Symbol::from_byte(byte));
        let start = blind_child(&mut seeker, node, depth, symbol)?;
        // Only the first child has no branch that tells its symbol.
        if start == node.start
            && self.index.symbol_at(Position(seeker.position(start)? + depth))? != symbol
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
    fn parent_depth(self, seeker: &mut Seeker, node: Node) -> Result<u64> {
        let left = seeker.branch(node.start)?.depth();
        let is_last = node.end == self.index.leaf_count();
        Ok(if is_last { left } else { left.max(seeker.branch(node.end)?.depth()) })
    }

    /// The highest node whose string starts with `pattern`, if the pattern occurs.
    pub fn locus(self, pattern: &[u8]) -> Result<Option<Node>> {
        if pattern.is_empty() {
            return Ok(Some(self.root()));
        }
        let Range { start, end } = self.index.find(pattern)?;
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

    /// The node whose string is that of `node` without its first symbol, or `None` for the root.
    ///
    /// Links are not stored. This takes one search; for a very deep node, the lesser of a step
    /// for each ancestor of the target and a comparison of the node's string.
    pub fn suffix_link(self, node: Node) -> Result<Option<Node>> {
        self.suffix_link_at_cost(node, SYMBOLS_PER_STEP)
    }

    fn suffix_link_at_cost(self, node: Node, symbols_per_step: u64) -> Result<Option<Node>> {
        let depth = match self.depth(node)? {
            0 => return Ok(None),
            1 => return Ok(Some(self.root())),
            depth => depth - 1,
        };
        let start = self.position(node)?.0 + 1;
        let len = depth - u64::from(node.is_leaf());
        let above = match self.skip_down(start, len, len / symbols_per_step)? {
            Some(above) => above.ranks(),
            None => self.index.find_substring(start, len)?,
        };
        let ranks = above.start.0..above.end.0;
        if !node.is_leaf() {
            return Ok(Some(Node::internal(ranks, depth)));
        }
        self.ending_leaf(ranks, start, len).map(Some)
    }

    /// The locus of the `len` symbols at `start`, if at most `steps` edges lead there. The string
    /// is known to occur, so only its symbols at branching depths are read.
    fn skip_down(self, start: u64, len: u64, steps: u64) -> Result<Option<Node>> {
        let (mut seeker, mut node) = (self.seeker(), self.root());
        for _ in 0..steps {
            let Some(depth) = node.internal_depth().filter(|&depth| depth < len) else {
                return Ok(Some(node));
            };
            let symbol = self.index.symbol_at(Position(start + depth))?;
            let child = blind_child(&mut seeker, node, depth, symbol)?;
            node = child_at(&mut seeker, child, depth)?;
        }
        Ok(None)
    }

    /// The leaf at `start` among those of `ranks`, which all start with its `len` symbols. The
    /// ones that end there come first, in text order.
    fn ending_leaf(self, mut ranks: Range<u64>, start: u64, len: u64) -> Result<Node> {
        let mut seeker = self.seeker();
        while !ranks.is_empty() {
            let middle = ranks.start.midpoint(ranks.end);
            let position = seeker.position(middle)?;
            if position == start {
                return Ok(Node::leaf(middle));
            }
            let is_before = position < start
                && self.index.symbol_at(Position(position + len))? == Symbol::TERMINATOR;
            ranks = if is_before { middle + 1..ranks.end } else { ranks.start..middle };
        }
        Err(self.index.inconsistent())
    }

    /// `node` and all below it, each before its children.
    pub fn top_down(self, node: Node) -> TopDown<'a> {
        TopDown::new(self, node)
    }

    /// `node` and all below it, each after its children.
    pub fn bottom_up(self, node: Node) -> BottomUp<'a> {
        BottomUp::new(self, node, walk::OPEN_NODES)
    }

    /// The number of internal nodes, the root included. It reads all leaves, on up to `threads`.
    pub fn count_internal_nodes(self, threads: usize) -> Result<u64> {
        walk::count_internal_nodes(self, threads.max(1))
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
fn child_at(seeker: &mut Seeker, start: u64, depth: u64) -> Result<Node> {
    let end = seeker.next_below(start + 1, depth + 1)?;
    spanning(seeker, start..end)
}

/// Where the child for `symbol` starts if a branch has that symbol, and else the first child.
fn blind_child(seeker: &mut Seeker, node: Node, depth: u64, symbol: Symbol) -> Result<u64> {
    match seeker.first_child_from(node.start + 1..node.end, depth, symbol)? {
        Some(start) if seeker.branch(start)?.symbol() == symbol => Ok(start),
        _ => Ok(node.start),
    }
}
