//! A part of the tree with explicit nodes and edges, for drawing.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::budget::Budget;
use super::error::{QueryError, Result};
use super::text::positions_from;
use crate::index::Index;
use crate::spill::SpillVec;
use crate::tree::{Node, Tree, Visit};
use crate::units::{Position, Rank};

/// How much of a sub-tree is listed.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SubtreeOptions {
    /// The most edges below its top; all by default.
    pub levels: Option<u64>,
    /// In an index of tokens, the prefix. The one of bytes must then be empty.
    pub token_prefix: Vec<u32>,
}

/// A node as [`subtree`] lists it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SubtreeNode {
    /// Its place in the list, from 0.
    pub id: u64,
    /// The `id` of its parent; `None` for the top of the sub-tree.
    pub parent: Option<u64>,
    /// How many edges lie between it and the top.
    pub level: u64,
    /// The node itself.
    pub node: Node,
    /// Where its string occurs. That of a leaf ends with its terminator.
    pub path: Range<Position>,
    /// The end of `path` that spells the edge into it, or all of `path` for the top.
    pub edge: Range<Position>,
}

/// A node on the path from the top to the current node.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Ancestor {
    id: u64,
    /// The rank after its last leaf.
    end: Rank,
}

/// The nodes whose strings start with `prefix`, in preorder.
///
/// There are none if the prefix does not occur. It is folded as the index was.
pub fn subtree(
    index: &Index,
    budget: &Budget,
    prefix: &[u8],
    options: &SubtreeOptions,
    mut emit: impl FnMut(SubtreeNode) -> Result,
) -> Result {
    let (tree, mut prefix) = (Tree::new(index), prefix.to_vec());
    index.fold_case(&mut prefix);
    let top = match options.token_prefix.is_empty() {
        true => tree.locus(&prefix)?,
        false if prefix.is_empty() => tree.locus_of_tokens(&options.token_prefix)?,
        false => {
            return Err(QueryError::Unsupported("a prefix is of bytes or of tokens, not both"));
        }
    };
    let Some(top) = top else { return Ok(()) };
    let mut ancestors = SpillVec::<Ancestor>::new(&budget.scratch, budget.work);
    let mut walk = tree.top_down(top);
    for id in 0.. {
        let Some(Visit { node, parent_depth, .. }) = walk.next().transpose()? else { break };
        while ancestors.last()?.is_some_and(|it| it.end <= node.ranks().start) {
            ancestors.pop()?;
        }
        let (parent, level) = (ancestors.last()?.map(|it| it.id), ancestors.len());
        let path = positions_from(tree.position(node)?, tree.depth(node)?);
        let edge = Position(path.start.0 + parent.map_or(0, |_| parent_depth))..path.end;
        emit(SubtreeNode { id, parent, level, node, path, edge })?;
        if Some(level) == options.levels {
            walk.skip_children();
        }
        ancestors.push(Ancestor { id, end: node.ranks().end })?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::query::testing::{QueryCase, cases};

    /// The parent, level, edge and leaves of a node.
    type NodeRow = (Option<u64>, u64, Vec<u8>, u64);

    /// Lists the node above the sorted `suffixes`, whose edge starts at depth `from`.
    fn draw(
        suffixes: &[&[u8]],
        from: usize,
        parent: Option<u64>,
        levels: u64,
        rows: &mut Vec<NodeRow>,
    ) {
        let (first, last, id) = (suffixes[0], suffixes[suffixes.len() - 1], rows.len() as u64);
        let depth = first.iter().zip(last).take_while(|(a, b)| a == b).count();
        let level = parent.map_or(0, |parent| rows[parent as usize].1 + 1);
        rows.push((parent, level, first[from..depth].to_vec(), suffixes.len() as u64));
        if suffixes.len() > 1 && level < levels {
            for child in suffixes.chunk_by(|a, b| a.len() > depth && a.get(depth) == b.get(depth)) {
                draw(child, depth, Some(id), levels, rows);
            }
        }
    }

    fn by_brute_force(case: &QueryCase, prefix: &[u8], levels: u64) -> Vec<NodeRow> {
        let all = case.records.iter().flat_map(|r| (0..=r.len()).map(|start| &r[start..]));
        let mut suffixes: Vec<_> = all.filter(|suffix| suffix.starts_with(prefix)).collect();
        suffixes.sort();
        let mut rows = Vec::new();
        if !suffixes.is_empty() {
            draw(&suffixes, 0, None, levels, &mut rows);
        }
        rows
    }

    #[test]
    fn the_nodes_are_those_of_brute_force() {
        for mut case in cases(100, 200).filter(|case| case.text.len() > 1) {
            let (length, levels) = (case.random.usize(..3), case.random.u64(..6));
            let (prefix, levels) = (case.pattern(length), (levels < 3).then_some(levels));
            let mut found = Vec::new();
            subtree(
                &case.index,
                &case.budget,
                &prefix,
                &SubtreeOptions { levels, ..Default::default() },
                |row| {
                    assert_eq!(row.id, found.len() as u64);
                    found.push((
                        row.parent,
                        row.level,
                        case.spelled(row.edge),
                        row.node.leaf_count(),
                    ));
                    Ok(())
                },
            )
            .unwrap();
            assert_eq!(found, by_brute_force(&case, &prefix, levels.unwrap_or(u64::MAX)), "{case}");
        }
    }
}
