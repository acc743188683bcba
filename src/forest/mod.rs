//! Which virtual trees run together, and what does each pass bring them?
//!
//! The trees of a *wave* share their passes. The first pass finds their leaves and fills R
//! ([`distribute`]). Then preparers and passes alternate ([`wave`], [`refill`]) until every tree
//! is sorted and has gone to a [`TreeSink`]. [`borders`] joins the trees. The same machinery sorts
//! the user's text, its anchors, and the reduced texts that rank them.

mod borders;
mod budget;
mod candidates;
mod classifier;
mod costs;
mod distribute;
mod distributor;
mod fast_path;
mod plan;
mod refill;
mod wave;

pub(crate) use budget::{Overrides, TreeBudget};
pub(crate) use costs::TieShares;
pub(crate) use plan::{ForestPlan, SINK_SEGMENTS, Workload};

use crate::io::{Context, Extent, IoResult, SpillWriter};
use crate::partition::{LeafSet, Partitioner, Sampler, Span, TreeSize};
use crate::prepare::{Depths, TreeArrays};
use crate::text::{Key, Text};

/// Takes each tree when it is sorted, on the thread that sorted it.
pub(crate) trait TreeSink: Sync {
    /// What one thread needs for all its trees.
    type Worker;
    type Output: Send;

    fn worker(&self) -> Self::Worker;

    /// `tree` is L and B; the first branch has no meaning.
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

/// Gets the trees of each wave in order, and the cut up to which all trees are done.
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

    /// Sorts the leaves of `span`.
    pub(crate) fn sort<S: TreeSink>(
        &self,
        span: &Span,
        sink: &S,
        on_wave: &mut OnWave<S::Output>,
    ) -> IoResult<()> {
        if span.is_empty() {
            Ok(())
        } else {
            self.sort_sized((span, None), self.plan.tree, sink, on_wave)
        }
    }

    /// Sorts a span whose sample does not fit in memory, a section at a time.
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
        let buffers = || {
            partitioner.sampler.distribute(
                &sections,
                size.step(),
                plan.leaf_bucket_bytes(sections.len()),
            )
        };
        let posted = plan
            .posts_samples(span.leaves / size.step(), sections.len())
            .then(buffers)
            .transpose()?;
        let mut buckets = posted.into_iter().flat_map(|buckets| buckets.0);
        sections
            .iter()
            .try_for_each(|section| self.sort_sized((section, buckets.next()), size, sink, on_wave))
    }

    fn sort_sized<S: TreeSink>(
        &self,
        (span, sample): (&Span, Option<Vec<Extent>>),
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
                    wave::Outcome::Empty => {}
                    wave::Outcome::SortedTree(tree) => sorted.push(tree),
                    wave::Outcome::TooLarge(leaves) => {
                        self.context.monitor.counters.trees_split_again.add(1);
                        let closer = TreeSize { samples: size.samples.saturating_mul(2), ..size };
                        self.sort_sized(
                            (&Span { leaves, ..tree.span }, None),
                            closer,
                            sink,
                            &mut |_, parts| {
                                sorted.extend(parts);
                                Ok(())
                            },
                        )?;
                    }
                }
            }
            on_wave(&wave[wave.len() - 1].span.high, sorted)?;
        }
        Ok(())
    }
}
