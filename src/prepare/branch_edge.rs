//! The paper's first method, ERA-str: ComputeSuffixSubTree with the optimized BranchEdge.
//!
//! It shares the scans and the elastic range with SubTreePrepare, but it grows explicit nodes: each
//! leaf's symbols walk down from the top of its area, extend an edge where they agree with it, and
//! branch it where they do not. The scattered accesses of that walk are what SubTreePrepare avoids.

use super::area::{Area, RoundRecords, SortState};
use crate::units::Branch;

/// No node or leaf. It is out of bounds, so `get` ends a list at it.
const NONE: u32 = u32::MAX;

/// A node with the edge above it. Each leaf of the area adds at most two.
#[derive(Clone, Copy)]
struct TrieNode {
    /// A leaf whose codes spell the edge. In a node without children, the first of the chain of
    /// leaves that end there.
    leaf: u32,
    /// Codes of the range down to this node.
    depth: u32,
    /// The first child. Its siblings follow in the order of their codes.
    child: u32,
    sibling: u32,
}

/// Bytes of a [`Trie`] for each leaf: two nodes, a link of the chain and an entry.
pub(crate) const LEAF_BYTES: usize =
    2 * size_of::<TrieNode>() + size_of::<u32>() + size_of::<u64>();

/// The compacted trie of one area's records. A leaf is an index into `entries`, and node 0 the top.
struct Trie<'a> {
    records: &'a RoundRecords<'a>,
    entries: Vec<u64>,
    nodes: Vec<TrieNode>,
    /// For each leaf, the next one that ends in the same node.
    chain: Vec<u32>,
}

/// Like [`RoundRecords::sort`], by way of a trie. Returns the number of its nodes.
pub(super) fn sort(
    records: &RoundRecords,
    Area { entries, branches }: Area,
    state: &mut SortState,
) -> u64 {
    let mut nodes = Vec::with_capacity(2 * entries.len());
    let last = entries.len() as u32 - 1;
    nodes.push(TrieNode {
        leaf: last,
        depth: records.key_range.range as u32,
        child: NONE,
        sibling: NONE,
    });
    let mut trie =
        Trie { records, entries: entries.to_vec(), nodes, chain: vec![NONE; entries.len()] };
    // From the last, so that chains ascend.
    (0..last).rev().for_each(|leaf| trie.insert(leaf));
    trie.flatten(0, Area { entries, branches }, &mut 0, state);
    trie.nodes.len() as u64
}

impl Trie<'_> {
    fn code(&self, leaf: u32, depth: u32) -> u64 {
        self.records.code(self.entries[leaf as usize], depth as usize)
    }

    /// Walks down along the codes of `leaf`, and splits the edge in which they first differ.
    fn insert(&mut self, leaf: u32) {
        let (mut at, mut depth) = (0, 0);
        loop {
            let node = self.nodes[at];
            while depth < node.depth && self.code(leaf, depth) == self.code(node.leaf, depth) {
                depth += 1;
            }
            if depth < node.depth {
                let lower = self.add(TrieNode { sibling: NONE, ..node });
                self.nodes[at] = TrieNode { depth, child: lower, ..node };
            } else if node.child == NONE {
                self.chain[leaf as usize] = std::mem::replace(&mut self.nodes[at].leaf, leaf);
                return;
            }
            match self.follow_or_branch(at, leaf) {
                Some(child) => at = child,
                None => return,
            }
        }
    }

    /// The child of `parent` that `leaf` goes on in, or `None` after giving it an edge of its own.
    fn follow_or_branch(&mut self, parent: usize, leaf: u32) -> Option<usize> {
        let TrieNode { depth, child: mut next, .. } = self.nodes[parent];
        let (code, mut before) = (self.code(leaf, depth), None);
        while let Some(node) = self.nodes.get(next as usize) {
            match self.code(node.leaf, depth).cmp(&code) {
                std::cmp::Ordering::Less => (before, next) = (Some(next), node.sibling),
                std::cmp::Ordering::Equal => return Some(next as usize),
                std::cmp::Ordering::Greater => break,
            }
        }
        let depth = self.records.key_range.range as u32;
        let new = self.add(TrieNode { leaf, depth, child: NONE, sibling: next });
        match before {
            Some(before) => self.nodes[before as usize].sibling = new,
            None => self.nodes[parent].child = new,
        }
        None
    }

    fn add(&mut self, node: TrieNode) -> u32 {
        self.nodes.push(node);
        self.nodes.len() as u32 - 1
    }

    /// Writes the leaves below node `at` from `slot` on. The recursion is no deeper than the range.
    fn flatten(
        &self,
        at: u32,
        Area { entries, branches }: Area,
        slot: &mut usize,
        state: &mut SortState,
    ) {
        let TrieNode { mut leaf, depth, mut child, .. } = self.nodes[at as usize];
        let (first, depth) = (*slot, (self.records.key_range.start + depth as usize) as u64);
        if child == NONE {
            while let Some(&entry) = self.entries.get(leaf as usize) {
                (entries[*slot], leaf) = (entry, self.chain[leaf as usize]);
                *slot += 1;
            }
            self.records.sort_by_trailers(Area::at(first..*slot, entries, branches), state);
        }
        while let Some(node) = self.nodes.get(child as usize) {
            if *slot > first {
                let symbol = self.records.symbol(self.entries[node.leaf as usize], depth);
                branches[*slot] = Branch::new(depth, symbol);
            }
            self.flatten(child, Area { entries, branches }, slot, state);
            child = node.sibling;
        }
    }
}
