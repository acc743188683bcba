//! Sorting the sample's leaves into parked trees: each member of the crew sorts a span of them.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Ranker;
use crate::bucket::read_extents;
use crate::communicator::ByteSink;
use crate::forest::{Forest, ForestPlan, SortedTree, TieShares, TreeBudget, TreeSink, Workload};
use crate::io::{Extent, IoResult, SpillWriter};
use crate::partition::{LeafSet, Span};
use crate::prepare::{Parked, TreeArrays};
use crate::text::Text;
use crate::units::Branch;

/// All trees in order, each with the branch before it.
pub(super) type Sorted<T> = Vec<(Branch, SortedTree<Kept<T>>)>;

#[derive(Serialize, Deserialize)]
pub(super) struct Kept<T> {
    pub(super) parked: Parked,
    #[serde(skip)]
    pub(super) extents: Vec<Extent>,
    extent_count: usize,
    pub(super) summary: T,
}

/// A sink that parks each sorted tree, with what its function says of the branches.
struct Parker<F>(F);

impl<T: Send, F: Fn(&[Branch]) -> T + Sync> TreeSink for Parker<F> {
    type Worker = ();
    type Output = Kept<T>;

    fn worker(&self) {}

    fn take(&self, (): &mut (), spill: &mut SpillWriter, tree: TreeArrays) -> IoResult<Kept<T>> {
        let (parked, extents) = Parked::write(tree, spill)?;
        Ok(Kept { parked, extent_count: extents.len(), extents, summary: self.0(tree.branches) })
    }
}

impl Ranker<'_> {
    /// As [`ForestPlan::new`], with trees that every member has room for.
    pub(super) fn plan(
        &self,
        (text, leaves): (&Text, LeafSet),
        (ties, depth_bytes): (TieShares, u64),
        budget: TreeBudget,
    ) -> ForestPlan {
        let mut plan = ForestPlan::new(
            self.context,
            Workload { text, leaves, ties, depth_bytes },
            budget,
            self.overrides,
        );
        plan.tree.capacity = self.communicator.least(plan.tree.capacity as u64) as usize;
        plan
    }

    pub(super) fn sort<T: Send + Serialize + DeserializeOwned>(
        &self,
        forest: &Forest,
        summarize: impl Fn(&[Branch]) -> T + Sync,
    ) -> IoResult<Sorted<T>> {
        let (communicator, mut span) =
            (self.communicator, Span::all(forest.leaves.count(forest.text)));
        let is_shared =
            communicator.processes() > 1 && span.leaves > 4 * forest.plan.tree.capacity as u64;
        if is_shared {
            let cut = || forest.partitioner().by_work(&span, &vec![1.0; communicator.processes()]);
            let spans = (communicator.process() == 0).then(cut).transpose()?;
            span = communicator.value(0, spans.as_ref())[communicator.process()];
        }
        let mut trees = Vec::new();
        forest.sort(&span, &Parker(summarize), &mut |_, wave| {
            trees.extend(wave);
            Ok(())
        })?;
        if is_shared {
            trees = self.exchange(trees)?;
        }
        let ends: Vec<_> = trees.iter().map(|tree| tree.ends).collect();
        Ok(forest.borders(&ends)?.into_iter().zip(trees).collect())
    }

    /// Parks leaves that are sorted already.
    pub(super) fn cut_into_trees(
        &self,
        (leaves, branches): (&[u64], &[Branch]),
        plan: &ForestPlan,
    ) -> IoResult<Sorted<()>> {
        let (mut spill, mut trees) =
            (SpillWriter::new(self.context, SpillWriter::SEGMENTS), Vec::new());
        let each = (plan.tree.expected() as usize).clamp(1, plan.tree.capacity);
        for (leaves, branches) in leaves.chunks(each).zip(branches.chunks(each)) {
            let output = Parker(|_: &[Branch]| ()).take(
                &mut (),
                &mut spill,
                TreeArrays { leaves, branches },
            )?;
            trees.push((branches[0], SortedTree::of(leaves, output)));
        }
        spill.finish()?;
        Ok(trees)
    }

    /// Gives every member the trees of all.
    fn exchange<T: Serialize + DeserializeOwned>(
        &self,
        mut own: Vec<SortedTree<Kept<T>>>,
    ) -> IoResult<Vec<SortedTree<Kept<T>>>> {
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
