//! Suffix links, which are not stored but found when asked for.
//!
//! The target's string is known: it starts one position after the node's. A search finds it, but
//! compares the whole string, which may have millions of symbols. Since the string is known to
//! occur, the skip/count descent from the root finds it too, and reads one symbol for each
//! ancestor. That descent is tried first, for as many steps as the comparison would cost.
//!
//! In a run of one letter both are slow. But there the suffix after a node's first or last leaf lies
//! just beside that leaf, so the neighbours are looked at before anything else.

use std::ops::Range;

use super::navigation::{Tree, blind_child, child_at};
use super::node::Node;
use crate::index::Result;
use crate::units::{Position, Symbol};

/// A step from a node to its child takes about as long as comparing this many symbols.
const SYMBOLS_PER_STEP: u64 = 1024;
/// Looking at so many neighbouring leaves takes no longer than a step. Each long run of the letter
/// puts one more between a leaf and the next suffix.
const NEIGHBOURS_PER_STEP: u64 = 8;

impl<'a> Tree<'a> {
    /// The node whose string is that of `node` without its first symbol, or `None` for the root.
    ///
    /// Links are not stored. This takes one search; for a very deep node that is no run of one
    /// letter, the lesser of a step for each ancestor of the target and a comparison of its string.
    pub fn suffix_link(self, node: Node) -> Result<Option<Node>> {
        self.suffix_link_at_cost(node, SYMBOLS_PER_STEP)
    }

    pub(super) fn suffix_link_at_cost(
        self,
        node: Node,
        symbols_per_step: u64,
    ) -> Result<Option<Node>> {
        let depth = match self.depth(node)? {
            0 => return Ok(None),
            1 => return Ok(Some(self.root())),
            depth => depth - 1,
        };
        let start = self.position(node)?.0 + 1;
        let len = depth - u64::from(node.is_leaf());
        let steps = len / symbols_per_step;
        if let Some(rank) = self.next_suffix_nearby(node, steps * NEIGHBOURS_PER_STEP)? {
            return Ok(Some(match node.is_leaf() {
                true => Node::leaf(rank),
                false => Node::internal(self.seeker().widen(rank..rank + 1, depth)?, depth),
            }));
        }
        let above = match self.skip_down(start, len, steps)? {
            Some(above) => above.ranks(),
            None => self.index.find_substring(start, len)?,
        };
        let ranks = above.start.0..above.end.0;
        if !node.is_leaf() {
            return Ok(Some(Node::internal(ranks, depth)));
        }
        self.ending_leaf(ranks, start, len).map(Some)
    }

    /// The leaf one position after the first or the last leaf of `node`, if it lies within `reach`
    /// ranks outside of that one.
    fn next_suffix_nearby(self, node: Node, reach: u64) -> Result<Option<u64>> {
        if reach == 0 {
            return Ok(None);
        }
        let (first, last) = (node.ranks().start.0, node.ranks().end.0 - 1);
        let (mut left, mut right) = (self.seeker(), self.seeker());
        let (after_first, after_last) = (left.position(first)? + 1, right.position(last)? + 1);
        for distance in 1..=reach {
            if distance <= first && left.position(first - distance)? == after_first {
                return Ok(Some(first - distance));
            } else if last + distance < self.index.leaf_count()
                && right.position(last + distance)? == after_last
            {
                return Ok(Some(last + distance));
            }
        }
        Ok(None)
    }

    /// The locus of the `len` symbols at `start`, if at most `steps` edges lead there. The string
    /// is known to occur, so only its symbols at branching depths are read.
    fn skip_down(self, start: u64, len: u64, steps: u64) -> Result<Option<Node>> {
        let (mut seeker, mut node) = (self.seeker(), self.root());
        for _ in 0..steps {
            let Some(depth) = node.internal_depth().filter(|&depth| depth < len) else {
                return Ok(Some(node));
            };
            let symbol = self.index.any_symbol_at(Position(start + depth))?;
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
                && self.index.any_symbol_at(Position(position + len))? == Symbol::TERMINATOR;
            ranks = if is_before { middle + 1..ranks.end } else { ranks.start..middle };
        }
        Err(self.index.inconsistent())
    }
}
