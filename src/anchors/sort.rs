//! Runs the engine for ranking: on the anchors of a text, or on the suffixes of a reduced text.
//!
//! These trees do not go into the index. Each is parked once it is sorted, for naming or ranking to
//! read back. In a cluster each process sorts one span of the order, and then all exchange their
//! trees.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Ranker;
use crate::bucket::read_extents;
use crate::communicator::ByteSink;
use crate::forest::{Forest, ForestPlan, SortedTree, TreeBudget, TreeSink, Workload};
use crate::io::{Extent, IoResult, SpillWriter};
use crate::partition::Span;
use crate::prepare::{Parked, TreeArrays};

use crate::units::Branch;

/// Processes share a sort only if it fills more trees than this. A smaller one is not worth a pass
/// to divide it and an exchange, so each process does all of it.
const MOST_UNSHARED_TREES: u64 = 4;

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
    /// The number of `extents`, for other processes, which store them in their own scratch.
    extent_count: usize,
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
        Ok(ParkedTree {
            parked,
            extent_count: extents.len(),
            extents,
            summary: self.0(tree.branches),
        })
    }
}

impl Ranker<'_> {
    /// Like [`ForestPlan::new`], with trees that every process has room for.
    pub(super) fn plan(&self, workload: Workload, budget: TreeBudget) -> ForestPlan {
        let mut plan = ForestPlan::new(self.context, workload, budget, self.overrides);
        plan.tree.capacity = self.communicator.least(plan.tree.capacity as u64) as usize;
        plan
    }

    /// Sorts all leaves of `forest`, and returns the trees in order.
    pub(super) fn sort<T: Send + Serialize + DeserializeOwned>(
        &self,
        forest: &Forest,
        summarize: impl Fn(&[Branch]) -> T + Sync,
    ) -> IoResult<Vec<BorderedTree<T>>> {
        let (communicator, mut span) =
            (self.communicator, Span::all(forest.leaves.count(forest.text)));
        let is_shared = communicator.processes() > 1
            && span.leaves > MOST_UNSHARED_TREES * forest.plan.tree.capacity as u64;
        if is_shared {
            let divide =
                || forest.partitioner().by_work(&span, &vec![1.0; communicator.processes()]);
            let spans = (communicator.process() == 0).then(divide).transpose()?;
            span = communicator.value(0, spans.as_ref())[communicator.process()];
        }
        let mut trees = Vec::new();
        forest.sort(&span, &ParkingSink(summarize), &mut |_, wave| {
            trees.extend(wave);
            Ok(())
        })?;
        if is_shared {
            trees = self.exchange(trees)?;
        }
        let ends: Vec<_> = trees.iter().map(|tree| tree.ends).collect();
        let bordered = forest.borders(&ends)?.into_iter().zip(trees);
        Ok(bordered.map(|(border, tree)| BorderedTree { border, tree }).collect())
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

    /// Gives every process the trees of all.
    fn exchange<T: Serialize + DeserializeOwned>(
        &self,
        mut own: Vec<SortedTree<ParkedTree<T>>>,
    ) -> IoResult<Vec<SortedTree<ParkedTree<T>>>> {
        let (context, communicator) = (self.context, self.communicator);
        let (mut spill, mut all) = (SpillWriter::new(context, SpillWriter::SEGMENTS), Vec::new());
        for from in 0..communicator.processes() {
            let (mut trees, mut extents) = (communicator.value(from, Some(&own)), Vec::new());
            let produce = |send: &mut ByteSink| {
                read_extents(
                    context,
                    own.iter().flat_map(|tree| tree.output.extents.clone()).collect(),
                    send,
                )
            };
            communicator.stream(context, from, produce, &mut |extent| {
                extents.extend(
                    (from != communicator.process()).then(|| spill.append(extent)).transpose()?,
                );
                Ok(())
            })?;
            let mut extents = extents.into_iter();
            for SortedTree { output, .. } in &mut trees {
                output.extents = extents.by_ref().take(output.extent_count).collect();
            }
            all.append(if from == communicator.process() { &mut own } else { &mut trees });
        }
        spill.finish()?;
        Ok(all)
    }
}
