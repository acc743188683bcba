//! Traversals. A tree can be as deep as its text is long, so none recurses, and none takes more
//! memory for a deeper tree.
//!
//! Preorder finds each next node in the index. Postorder reads the leaves in order with a stack of
//! open nodes: a branch closes those deeper than itself, and opens one if it is deeper than the
//! rest. In `banana` the depths 0, 1, 3 open the root, `a` and `ana`, and the 0 that follows closes
//! `ana` and then `a`. When the stack is full it forgets its shallower half, and finds those nodes
//! again in the index.

use std::ops::Range;

use super::navigation::{Tree, child_at};
use super::node::Node;
use crate::index::{Leaves, Result, Seeker, in_slices};
use crate::units::Rank;

/// The most open nodes that a walk remembers. They take 64 KiB.
pub(super) const OPEN_NODES: usize = 1 << 12;
/// Each thread that counts nodes takes a read buffer; more than this many only wait for the disk.
const MAX_COUNTING_THREADS: usize = 16;

impl<'a> Tree<'a> {
    /// The children of `node`, in the order of their first symbols.
    pub fn children(self, node: Node) -> Children<'a> {
        Children::new(self.seeker(), node)
    }

    /// `node` and all below it, each before its children.
    pub fn top_down(self, node: Node) -> TopDown<'a> {
        TopDown::new(self, node)
    }

    /// `node` and all below it, each after its children.
    pub fn bottom_up(self, node: Node) -> BottomUp<'a> {
        BottomUp::new(self, node, OPEN_NODES)
    }

    /// The number of internal nodes, the root included. Unless the index records it, that reads
    /// all leaves, on up to `threads`.
    pub fn count_internal_nodes(self, threads: usize) -> Result<u64> {
        self.index.recorded_nodes().map_or_else(|| self.recount_internal_nodes(threads), Ok)
    }

    /// The same from the leaves.
    pub(crate) fn recount_internal_nodes(self, threads: usize) -> Result<u64> {
        count_internal_nodes(self, threads.max(1))
    }
}

/// The children of a node, from left to right. It ends after an error.
#[derive(Debug)]
pub struct Children<'a> {
    seeker: Seeker<'a>,
    /// The leaves of the children that are still to come.
    ranks: Range<u64>,
    depth: u64,
}

impl<'a> Children<'a> {
    fn new(seeker: Seeker<'a>, node: Node) -> Self {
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
    step: TopDownStep,
}

#[derive(Clone, Copy, Debug)]
enum TopDownStep {
    Begin,
    /// Go to the first child of this node.
    Enter(Node),
    /// Go to the highest node that starts at this rank.
    Continue(u64),
}

impl<'a> TopDown<'a> {
    fn new(tree: Tree<'a>, top: Node) -> Self {
        Self { tree, seeker: tree.seeker(), top, step: TopDownStep::Begin }
    }

    /// Leaves out all that is below the node returned last.
    pub fn skip_children(&mut self) {
        if let TopDownStep::Enter(node) = self.step {
            self.step = TopDownStep::Continue(node.end);
        }
    }

    fn visit(&mut self) -> Result<Visit> {
        let (start, parent_depth) = match self.step {
            TopDownStep::Begin => {
                let parent_depth = self.tree.parent_depth(&mut self.seeker, self.top)?;
                return Ok(Visit { node: self.top, parent_depth });
            }
            TopDownStep::Enter(parent) => (parent.start, parent.depth),
            TopDownStep::Continue(rank) => (rank, self.seeker.branch(rank)?.depth()),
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
        if matches!(self.step, TopDownStep::Continue(rank) if rank >= self.top.end) {
            return None;
        }
        let visit = self.visit();
        self.step = match visit {
            Ok(Visit { node, .. }) if node.is_leaf() => TopDownStep::Continue(node.end),
            Ok(Visit { node, .. }) => TopDownStep::Enter(node),
            Err(_) => TopDownStep::Continue(self.top.end),
        };
        Some(visit)
    }
}

/// A node whose last leaf is still to come.
#[derive(Clone, Copy, Debug)]
struct OpenInterval {
    /// The rank of its first leaf.
    start: u64,
    depth: u64,
}

/// The nodes that are open at some rank, deepest last.
///
/// It may lack the shallowest ones. When it runs empty, the branch before the node that closed
/// last has the depth of the next one up.
#[derive(Debug)]
struct IntervalStack<'a> {
    seeker: Seeker<'a>,
    nodes: Vec<OpenInterval>,
    limit: usize,
}

impl IntervalStack<'_> {
    /// The deepest node that was open before the sub-tree at rank `start` began.
    #[inline]
    fn around(&mut self, start: u64) -> Result<OpenInterval> {
        if let Some(&node) = self.nodes.last() {
            return Ok(node);
        }
        let depth = self.seeker.branch(start)?.depth();
        self.nodes.push(OpenInterval { start: self.seeker.previous_below(start, depth)?, depth });
        Ok(self.nodes[0])
    }

    #[inline]
    fn push(&mut self, start: u64, depth: u64) {
        if self.nodes.len() == self.limit {
            self.nodes.drain(..self.limit.div_ceil(2));
        }
        self.nodes.push(OpenInterval { start, depth });
    }
}

/// Nodes in postorder, from one sequential read of the leaves. It ends after an error.
#[derive(Debug)]
pub struct BottomUp<'a> {
    top: Node,
    open: IntervalStack<'a>,
    /// The leaves after the first that no node returned so far holds.
    leaves: Leaves<'a>,
    last: Option<Node>,
    /// The depth of the branch after `last`, or `None` at the end of `top`.
    border: Option<u64>,
}

impl<'a> BottomUp<'a> {
    pub(super) fn new(tree: Tree<'a>, top: Node, limit: usize) -> Self {
        let open = IntervalStack { seeker: tree.seeker(), nodes: Vec::new(), limit };
        let leaves = tree.index.any_leaves(Rank(top.start + 1)..Rank(top.end));
        Self { top, open, leaves, last: None, border: None }
    }

    fn leaf(&mut self, rank: u64) -> Result<Node> {
        self.border = self.leaves.next().transpose()?.map(|leaf| leaf.lcp);
        Ok(Node::leaf(rank))
    }

    fn after(&mut self, last: Node) -> Result<Node> {
        let OpenInterval { start, depth } = self.open.around(last.start)?;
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
    let mut open = IntervalStack { seeker: tree.seeker(), nodes: Vec::new(), limit: OPEN_NODES };
    let mut count = 0;
    for leaf in tree.index.any_leaves(Rank(ranks.start)..Rank(ranks.end)) {
        let leaf = leaf?;
        let mut start = leaf.rank.0 - 1;
        let mut around = open.around(start)?;
        while around.depth > leaf.lcp {
            open.nodes.pop();
            start = around.start;
            around = open.around(start)?;
        }
        if around.depth < leaf.lcp {
            open.push(start, leaf.lcp);
            count += 1;
        }
    }
    Ok(count)
}
