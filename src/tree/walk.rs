//! Traversals. None recurses, and none takes more memory for a deeper tree.

use std::ops::Range;

use super::{Node, Tree, child_at};
use crate::index::{Leaves, Result, Seeker, in_slices};
use crate::units::Rank;

/// The most open nodes that a walk remembers. It finds older ones again in the index.
pub(super) const OPEN_NODES: usize = 1 << 12;
/// Each thread that counts nodes takes a read buffer; more than this many only wait for the disk.
const MAX_COUNTING_THREADS: usize = 16;

/// The children of a node, from left to right. It ends after an error.
#[derive(Debug)]
pub struct Children<'a> {
    seeker: Seeker<'a>,
    /// The leaves of the children that are still to come.
    ranks: Range<u64>,
    depth: u64,
}

impl<'a> Children<'a> {
    pub(super) fn new(seeker: Seeker<'a>, node: Node) -> Self {
        let ranks = if node.is_leaf() { 0..0 } else { node.start..node.end };
        Self { seeker, ranks, depth: node.depth }
    }
}

impl Iterator for Children<'_> {
    type Item = Result<Node>;

    fn next(&mut self) -> Option<Self::Item> {
        let child = child_at(&mut self.seeker, self.ranks.next()?, self.depth);
        self.ranks.start = child.as_ref().map_or(u64::MAX, |child| child.end);
        Some(child)
    }
}

/// A node as [`TopDown`] meets it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Visit {
    /// The node.
    pub node: Node,
    /// The string depth at which the edge into it starts; 0 for the root.
    pub parent_depth: u64,
}

/// Nodes in preorder. It ends after an error.
///
/// It needs no stack: the branch after a finished sub-tree tells whose child comes next.
#[derive(Debug)]
pub struct TopDown<'a> {
    tree: Tree<'a>,
    seeker: Seeker<'a>,
    top: Node,
    step: Step,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Begin,
    /// Go to the first child of this node.
    Enter(Node),
    /// Go to the highest node that starts at this rank.
    Continue(u64),
}

impl<'a> TopDown<'a> {
    pub(super) fn new(tree: Tree<'a>, top: Node) -> Self {
        Self { tree, seeker: tree.seeker(), top, step: Step::Begin }
    }

    /// Leaves out all that is below the node returned last.
    pub fn skip_children(&mut self) {
        if let Step::Enter(node) = self.step {
            self.step = Step::Continue(node.end);
        }
    }

    fn visit(&mut self) -> Result<Visit> {
        let (start, parent_depth) = match self.step {
            Step::Begin => {
                let parent_depth = self.tree.parent_depth(&mut self.seeker, self.top)?;
                return Ok(Visit { node: self.top, parent_depth });
            }
            Step::Enter(parent) => (parent.start, parent.depth),
            Step::Continue(rank) => (rank, self.seeker.branch(rank)?.depth()),
        };
        let node = child_at(&mut self.seeker, start, parent_depth)?;
        if node.depth <= parent_depth {
            return Err(self.tree.index.inconsistent());
        }
        Ok(Visit { node, parent_depth })
    }
}

impl Iterator for TopDown<'_> {
    type Item = Result<Visit>;

    fn next(&mut self) -> Option<Self::Item> {
        if matches!(self.step, Step::Continue(rank) if rank >= self.top.end) {
            return None;
        }
        let visit = self.visit();
        self.step = match visit {
            Ok(Visit { node, .. }) if node.is_leaf() => Step::Continue(node.end),
            Ok(Visit { node, .. }) => Step::Enter(node),
            Err(_) => Step::Continue(self.top.end),
        };
        Some(visit)
    }
}

/// The nodes that are open at some rank, deepest last, as pairs of first rank and depth.
///
/// It may lack the shallowest ones. Then the branch before the last node that closed leads to
/// the next.
#[derive(Debug)]
struct OpenNodes<'a> {
    seeker: Seeker<'a>,
    nodes: Vec<(u64, u64)>,
    limit: usize,
}

impl OpenNodes<'_> {
    /// The deepest node that was open before the sub-tree at rank `start` began.
    #[inline]
    fn around(&mut self, start: u64) -> Result<(u64, u64)> {
        if let Some(&node) = self.nodes.last() {
            return Ok(node);
        }
        let depth = self.seeker.branch(start)?.depth();
        self.nodes.push((self.seeker.previous_below(start, depth)?, depth));
        Ok(self.nodes[0])
    }

    #[inline]
    fn push(&mut self, start: u64, depth: u64) {
        if self.nodes.len() == self.limit {
            self.nodes.drain(..self.limit.div_ceil(2));
        }
        self.nodes.push((start, depth));
    }
}

/// Nodes in postorder, from one sequential read of the leaves. It ends after an error.
#[derive(Debug)]
pub struct BottomUp<'a> {
    top: Node,
    open: OpenNodes<'a>,
    /// The leaves after the first that no node returned so far holds.
    leaves: Leaves<'a>,
    last: Option<Node>,
    /// The depth of the branch after `last`, or `None` at the end of `top`.
    border: Option<u64>,
}

impl<'a> BottomUp<'a> {
    pub(super) fn new(tree: Tree<'a>, top: Node, limit: usize) -> Self {
        let open = OpenNodes { seeker: tree.seeker(), nodes: Vec::new(), limit };
        let leaves = tree.index.leaves(Rank(top.start + 1)..Rank(top.end));
        Self { top, open, leaves, last: None, border: None }
    }

    fn leaf(&mut self, rank: u64) -> Result<Node> {
        self.border = self.leaves.next().transpose()?.map(|leaf| leaf.lcp);
        Ok(Node::leaf(rank))
    }

    fn after(&mut self, last: Node) -> Result<Node> {
        let (start, depth) = self.open.around(last.start)?;
        match self.border {
            Some(border) if border >= depth => {
                if border > depth {
                    self.open.push(last.start, border);
                }
                self.leaf(last.end)
            }
            None if depth <= self.top.depth || start >= last.start => Ok(self.top),
            _ => {
                self.open.nodes.pop();
                Ok(Node::internal(start..last.end, depth))
            }
        }
    }
}

impl Iterator for BottomUp<'_> {
    type Item = Result<Node>;

    fn next(&mut self) -> Option<Self::Item> {
        let node = match self.last {
            None => self.leaf(self.top.start),
            Some(last) if last == self.top => return None,
            Some(last) => self.after(last),
        };
        self.last = Some(*node.as_ref().unwrap_or(&self.top));
        Some(node)
    }
}

pub(super) fn count_internal_nodes(tree: Tree, threads: usize) -> Result<u64> {
    let branches = 1..tree.index.leaf_count();
    let counts = in_slices(branches, threads.min(MAX_COUNTING_THREADS), |ranks| {
        count_openings(tree, ranks)
    })?;
    Ok(1 + counts.iter().sum::<u64>())
}

/// How many of the branches of `ranks` are the first of a node below the root.
fn count_openings(tree: Tree, ranks: Range<u64>) -> Result<u64> {
    let mut open = OpenNodes { seeker: tree.seeker(), nodes: Vec::new(), limit: OPEN_NODES };
    let mut count = 0;
    for leaf in tree.index.leaves(Rank(ranks.start)..Rank(ranks.end)) {
        let leaf = leaf?;
        let mut start = leaf.rank.0 - 1;
        let mut around = open.around(start)?;
        while around.1 > leaf.lcp {
            open.nodes.pop();
            start = around.0;
            around = open.around(start)?;
        }
        if around.1 < leaf.lcp {
            open.push(start, leaf.lcp);
            count += 1;
        }
    }
    Ok(count)
}
