//! Runs the engine for ranking: on the anchors of a text, or on the suffixes of a reduced text.
//!
//! These trees do not go into the index. Each is parked once it is sorted, for naming or ranking to
//! read back. In a cluster each process sorts one span of the order, and keeps its trees. Of the others
//! it learns only the sizes and the borders.

use std::ops::Range;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Ranker;
use crate::communicator::{Communicator, SingleProcess};
use crate::forest::{Forest, ForestPlan, SortedTree, TreeBudget, TreeSink, Workload};
use crate::io::{Extent, IoResult, SpillWriter};
use crate::partition::Span;
use crate::prepare::{Parked, TreeArrays};
use crate::units::Branch;

/// Processes share a sort only if it fills more trees than this. A smaller one is not worth a pass
/// to divide it and an exchange, so each process does all of it.
const MOST_UNSHARED_TREES: u64 = 4;

/// All trees of a sort, in order.
pub(super) struct SortedForest<'a, T> {
    pub(super) trees: Vec<BorderedTree<T>>,
    /// Those that this process has.
    pub(super) own: Range<usize>,
    /// The processes that have the others.
    pub(super) owners: &'a dyn Communicator,
}

impl<T> SortedForest<'_, T> {
    /// Trees that this process has all by itself.
    pub(super) fn whole(trees: Vec<BorderedTree<T>>) -> Self {
        Self { own: 0..trees.len(), trees, owners: &SingleProcess }
    }
}

/// A sorted tree, with the branch between the tree before and its first leaf.
pub(super) struct BorderedTree<T> {
    pub(super) border: Branch,
    pub(super) tree: SortedTree<ParkedTree<T>>,
}

/// Where a sorted tree is in scratch.
#[derive(Serialize, Deserialize)]
pub(super) struct ParkedTree<T> {
    pub(super) parked: Parked,
    #[serde(skip)]
    pub(super) extents: Vec<Extent>,
    /// What the caller of [`Ranker::sort`] wanted to know of the tree's branches.
    pub(super) summary: T,
}

/// Parks each sorted tree, and summarizes its branches with this function.
struct ParkingSink<F>(F);

impl<T: Send, F: Fn(&[Branch]) -> T + Sync> TreeSink for ParkingSink<F> {
    type Worker = ();
    type Output = ParkedTree<T>;

    fn worker(&self) {}

    fn take(
        &self,
        (): &mut (),
        spill: &mut SpillWriter,
        tree: TreeArrays,
    ) -> IoResult<ParkedTree<T>> {
        let (parked, extents) = Parked::write(tree, spill)?;
        Ok(ParkedTree { parked, extents, summary: self.0(tree.branches) })
    }
}

impl<'a> Ranker<'a> {
    pub(super) fn plan(&self, workload: Workload, budget: TreeBudget) -> ForestPlan {
        ForestPlan::new(self.context, workload, budget, self.overrides)
    }

    /// Sorts all leaves of `forest`.
    pub(super) fn sort<T: Send + Serialize + DeserializeOwned>(
        &self,
        forest: &Forest,
        summarize: impl Fn(&[Branch]) -> T + Sync,
    ) -> IoResult<SortedForest<'a, T>> {
        let mut span = Span::all(forest.leaves.count(forest.text));
        let is_large = span.leaves
            > MOST_UNSHARED_TREES * self.communicator.least(forest.plan.tree.capacity)? as u64;
        let owners = if is_large { self.communicator } else { &SingleProcess };
        let (process, processes) = (owners.process(), owners.processes());
        if processes > 1 {
            let divide = || forest.partitioner().by_work(&span, &vec![1.0; processes]);
            let spans = (process == 0).then(divide).transpose()?.unwrap_or_default();
            span = owners.gather(&spans)?[0][process];
        }
        let mut trees = Vec::new();
        forest.sort(&span, &ParkingSink(summarize), &mut |_, wave| {
            trees.extend(wave);
            Ok(())
        })?;
        let mut own = 0..trees.len();
        if processes > 1 {
            let mut all = owners.gather(&trees)?;
            let first = all[..process].iter().map(Vec::len).sum();
            (own, all[process]) = (first..first + trees.len(), trees);
            trees = all.into_iter().flatten().collect();
        }
        let ends: Vec<_> = trees.iter().map(|tree| tree.ends).collect();
        let bordered = forest.borders(&ends)?.into_iter().zip(trees);
        let trees = bordered.map(|(border, tree)| BorderedTree { border, tree }).collect();
        Ok(SortedForest { trees, own, owners })
    }

    /// Parks leaves that are sorted already, in trees of the size that `plan` expects.
    pub(super) fn park_as_trees(
        &self,
        leaves: &[u64],
        branches: &[Branch],
        plan: &ForestPlan,
    ) -> IoResult<Vec<BorderedTree<()>>> {
        let (mut spill, mut trees) =
            (SpillWriter::new(self.context, SpillWriter::SEGMENTS), Vec::new());
        let tree_leaves = (plan.tree.expected() as usize).clamp(1, plan.tree.capacity);
        for (leaves, branches) in leaves.chunks(tree_leaves).zip(branches.chunks(tree_leaves)) {
            let output = ParkingSink(|_: &[Branch]| ()).take(
                &mut (),
                &mut spill,
                TreeArrays::new(leaves, branches),
            )?;
            trees.push(BorderedTree { border: branches[0], tree: SortedTree::of(leaves, output) });
        }
        spill.finish()?;
        Ok(trees)
    }
}
