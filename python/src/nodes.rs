//! The nodes of the tree.

use era::tree::Tree;
use era::{Position, Rank};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::failure::Failure;
use crate::index::Index;
use crate::job::Job;
use crate::keywords::Keywords;
use crate::symbols::{Spelling, Symbols};

/// A node of some index's tree.
#[pyclass(frozen, module = "era_tree._native")]
pub struct Node(pub era::tree::Node);

#[pymethods]
impl Node {
    /// The first rank of its leaves, and that after the last.
    #[getter]
    fn ranks(&self) -> (u64, u64) {
        (self.0.ranks().start.0, self.0.ranks().end.0)
    }
}

/// Gives the highest node whose string starts with `prefix`, or `None`.
#[pyfunction]
pub fn find_node(py: Python, index: &Index, prefix: Symbols) -> Job {
    index.run_here(py, |mut query| {
        let (mut pattern, tree) = (query.pattern(prefix)?, Tree::new(query.index));
        query.index.fold_case(&mut pattern.symbols);
        let node = pattern
            .tokens
            .map_or_else(|| tree.locus(&pattern.symbols), |ids| tree.locus_of_tokens(&ids));
        query.answer(node?)
    })
}

/// Gives the lowest node above the leaves of the ranks `first` and `last`.
#[pyfunction]
pub fn node_over(py: Python, index: &Index, first: u64, last: u64) -> Job {
    index.run_here(py, |query| {
        let tree = Tree::new(query.index);
        query.answer(tree.lowest_common_ancestor(tree.leaf(Rank(first))?, tree.leaf(Rank(last))?)?)
    })
}

/// Gives what the `step` from `node` leads to. That to a `child` takes its first `symbol`.
#[pyfunction]
#[pyo3(signature = (index, node, step, symbol = 0))]
pub fn node_step(py: Python, index: &Index, node: &Node, step: &str, symbol: u32) -> Job {
    let node = node.0;
    index.run_here(py, |query| {
        let tree = Tree::new(query.index);
        match step {
            "parent" => query.answer(tree.parent(node)?),
            "suffix_link" => query.answer(tree.suffix_link(node)?),
            "depth" => query.answer(tree.depth(node)?),
            "position" => query.answer(tree.position(node)?.0),
            "child" if query.index.holds_tokens() => {
                query.answer(tree.child_by_token(node, symbol)?)
            }
            "child" => {
                let mut byte =
                    [u8::try_from(symbol).map_err(|_| Failure::value("a byte is below 256"))?];
                query.index.fold_case(&mut byte);
                query.answer(tree.child(node, byte[0])?)
            }
            _ => Err(Failure::value(format!("{step:?} is no step"))),
        }
    })
}

/// Gives the string from the root to `node`, or only that of the `edge` into it.
#[pyfunction]
pub fn node_label(
    py: Python,
    index: &Index,
    node: &Node,
    keywords: &Bound<PyDict>,
) -> PyResult<Job> {
    let (is_edge, limit, spelling) = Keywords::read(keywords, |given| {
        Ok((given.flag("edge")?, given.optional::<u64>("limit")?, Spelling::read(given)?))
    })?;
    let (node, limit) = (node.0, limit.unwrap_or(u64::MAX));
    let longest = node.internal_depth().unwrap_or(u64::MAX).min(limit);
    index.start(py, longest < crate::inspect::QUICK_SYMBOLS, move |mut query| {
        let (speller, tree) = (query.speller(spelling)?, Tree::new(query.index));
        let edge = tree.edge_label(node)?;
        let start = if is_edge { edge.start } else { tree.position(node)? };
        let end = edge.end.min(Position(start.0.saturating_add(limit)));
        query.answer(speller.spell(query.index, start..end)?)
    })
}

/// Gives the children of `node`, or in preorder all that is below it.
#[pyfunction]
pub fn descendants(py: Python, index: &Index, node: &Node, children_only: bool) -> PyResult<Job> {
    /// A node of more leaves may have so many children too, as each record can end there.
    const QUICK_LEAVES: u64 = 1 << 10;
    let node = node.0;
    index.start(py, node.leaf_count() < QUICK_LEAVES, move |query| {
        let tree = Tree::new(query.index);
        match children_only {
            true => tree.children(node).try_for_each(|child| query.answer(child?)),
            false => tree.top_down(node).try_for_each(|visit| query.answer(visit?.node)),
        }
    })
}
