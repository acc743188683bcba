//! Sorts the suffixes of a text as virtual trees that share their passes over it.
//!
//! In the ERA paper each virtual tree scans the text for itself, so a text that is many times the
//! memory is read very many times. Here a *wave* of neighbouring trees shares each pass. Its trees do
//! not fit in memory together, so they are *parked* in scratch between rounds.
//!
//! Two more things differ from the paper. A virtual tree is one range of the suffix order, between
//! two *splitters*. And suffixes are compared only to a *depth bound*: those that tie there are
//! ordered by their *tails*, which hold the distance to the next *anchor* and its rank. Anchors are
//! sampled suffixes that are sorted beforehand. [`crate::text`] explains these terms, and
//! `docs/architecture.md` has a glossary.
//!
//! 1. [`plan`] sizes trees and waves, and the partitioner splits the suffix order into trees.
//! 2. A wave's first pass sends each leaf, with its first R, to its tree's bucket ([`distribute`]).
//! 3. Rounds of SubTreePrepare ([`wave`], [`preparer`]) alternate with passes that fill R again
//!    ([`refill`]), until every tree is sorted and has gone to a [`TreeSink`].
//! 4. After the last wave, [`borders`] finds the branches between neighbouring trees.
//!
//! The same code sorts the user's text, its anchors, and the reduced texts that rank them. A leaf is
//! known by its *label*: a suffix's position, or an anchor's number and a flag (see [`LeafSet`]).

mod borders;
mod candidates;
mod classifier;
mod distribute;
mod distributor;
mod fast_path;
mod plan;
mod preparer;
mod refill;
mod wave;

pub(crate) use plan::{
    DEVICE_SPEED, FILTER_COST, ForestPlan, LEAF_COST, Overrides, SINK_SEGMENTS, TieShares,
    TreeBudget, Workload,
};

use crate::io::{Context, Extent, IoResult, SpillWriter};
use crate::partition::{LeafSet, Partitioner, Sampler, Span, TreeSize};
use crate::prepare::{Depths, TreeArrays};
use crate::text::{Key, Text};
use wave::TreeOutcome;

/// Takes each tree when it is sorted, on the thread that sorted it.
pub(crate) trait TreeSink: Sync {
    /// What one thread needs for all its trees.
    type Worker;
    /// What is kept of each tree.
    type Output: Send;

    fn worker(&self) -> Self::Worker;

    /// Consumes `tree`. What the sink writes to scratch goes through the preparer's `spill`.
    fn take(
        &self,
        worker: &mut Self::Worker,
        spill: &mut SpillWriter,
        tree: TreeArrays,
    ) -> IoResult<Self::Output>;

    /// Waits until the workers' buffers are free, so that the next phase has their memory.
    fn flush(&self) -> IoResult<()> {
        Ok(())
    }
}

/// A virtual tree that has gone to the sink.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct SortedTree<T> {
    pub(crate) leaves: u64,
    /// The labels of its first and its last leaf.
    pub(crate) ends: [u64; 2],
    pub(crate) output: T,
}

impl<T> SortedTree<T> {
    pub(crate) fn of(leaves: &[u64], output: T) -> Self {
        Self { leaves: leaves.len() as u64, ends: [leaves[0], leaves[leaves.len() - 1]], output }
    }
}

/// The virtual trees of one text.
#[derive(Clone, Copy)]
pub(crate) struct Forest<'a> {
    pub(crate) context: &'a Context,
    pub(crate) text: &'a Text,
    pub(crate) leaves: LeafSet,
    /// The branches between the text's anchors, once they are ranked.
    pub(crate) depths: Option<&'a Depths>,
    pub(crate) plan: &'a ForestPlan,
}

/// Gets the trees of each wave in order, and the splitter below which all trees are done.
pub(crate) type OnWave<'a, T> = dyn FnMut(&Key, Vec<SortedTree<T>>) -> IoResult<()> + 'a;

impl<'a> Forest<'a> {
    pub(crate) fn partitioner(&self) -> Partitioner<'a> {
        let Self { context, text, leaves, plan, .. } = *self;
        Partitioner {
            sampler: Sampler {
                context,
                text,
                leaves,
                window_bytes: plan.scan_window,
                room: plan.sample_keys,
            },
        }
    }

    /// Sorts the leaves of `span` into `sink`, and reports each finished wave to `on_wave`.
    pub(crate) fn sort<S: TreeSink>(
        &self,
        span: &Span,
        sink: &S,
        on_wave: &mut OnWave<S::Output>,
    ) -> IoResult<()> {
        if span.is_empty() {
            Ok(())
        } else {
            self.sort_sized(span, None, self.plan.tree, sink, on_wave)
        }
    }

    /// Sorts a span whose sample does not fit in memory. A thinner sample splits it into *sections*,
    /// each of which is then sampled and sorted like a span.
    fn sort_sections<S: TreeSink>(
        &self,
        span: &Span,
        size: TreeSize,
        sink: &S,
        on_wave: &mut OnWave<S::Output>,
    ) -> IoResult<()> {
        let (partitioner, plan) = (self.partitioner(), self.plan);
        let count = span.leaves.div_ceil(plan.section_leaves(partitioner.most_leaves(size)));
        let sections = partitioner.evenly(span, count.max(2) as usize)?;
        let spill_samples = || {
            partitioner.sampler.distribute(
                &sections,
                size.step(),
                plan.leaf_bucket_bytes(sections.len()),
            )
        };
        let spilled = plan
            .spills_samples(span.leaves / size.step(), sections.len())
            .then(spill_samples)
            .transpose()?;
        let mut samples = spilled.into_iter().flat_map(|buckets| buckets.0);
        sections
            .iter()
            .try_for_each(|section| self.sort_sized(section, samples.next(), size, sink, on_wave))
    }

    /// Partitions `span` into trees of this `size`, and runs their waves. The `sample` is taken here,
    /// unless it is in scratch already.
    fn sort_sized<S: TreeSink>(
        &self,
        span: &Span,
        sample: Option<Vec<Extent>>,
        size: TreeSize,
        sink: &S,
        on_wave: &mut OnWave<S::Output>,
    ) -> IoResult<()> {
        let trees = match self.partitioner().trees(span, size, sample)? {
            Ok(trees) => trees,
            Err(leaves) => {
                return self.sort_sections(&Span { leaves, ..*span }, size, sink, on_wave);
            }
        };
        for wave in self.plan.waves(&trees) {
            let mut sorted = Vec::new();
            for (tree, outcome) in wave.iter().zip(self.run_wave(wave, sink)?) {
                match outcome {
                    TreeOutcome::Empty => {}
                    TreeOutcome::Sorted(tree) => sorted.push(tree),
                    TreeOutcome::TooLarge(leaves) => {
                        sorted.extend(self.sort_oversized(
                            &Span { leaves, ..tree.span },
                            size,
                            sink,
                        )?);
                    }
                }
            }
            on_wave(&wave[wave.len() - 1].span.high, sorted)?;
        }
        Ok(())
    }

    /// Sorts the `span` of a tree that has outgrown its `size`, as several trees from a sample that is
    /// twice as dense. Their waves count as part of the wave that it was in.
    fn sort_oversized<S: TreeSink>(
        &self,
        span: &Span,
        size: TreeSize,
        sink: &S,
    ) -> IoResult<Vec<SortedTree<S::Output>>> {
        self.context.monitor.counters.trees_split_again.add(1);
        let denser = TreeSize { samples: size.samples.saturating_mul(2), ..size };
        let mut sorted = Vec::new();
        self.sort_sized(span, None, denser, sink, &mut |_, trees| {
            sorted.extend(trees);
            Ok(())
        })?;
        Ok(sorted)
    }
}
