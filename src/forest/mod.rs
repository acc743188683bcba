//! Which virtual trees run together, and what does each pass bring them?
//!
//! The trees of a *wave* share their passes. The first pass finds their leaves and fills R
//! ([`distribute`]). Then preparers and passes alternate ([`wave`], [`refill`]) until every tree
//! is sorted and has gone to a [`Sink`]. [`borders`] joins the trees. The same machinery sorts
//! the user's text, its anchors, and the reduced texts that rank them.

mod allowance;
mod borders;
mod candidates;
mod costs;
mod dealer;
mod distribute;
mod placer;
mod plain;
mod plan;
mod refill;
mod wave;

pub(crate) use allowance::{Allowance, Knobs};
pub(crate) use costs::TieShares;
pub(crate) use plan::{Plan, SINK_SEGMENTS};

use crate::io::{IoResult, Log, Piece, Rig};
use crate::partition::{Leaves, Partitioner, Sampler, Span, TreeSize};
use crate::prepare::Depths;
use crate::text::{Key, Text};
use crate::units::Branch;

/// Takes each tree when it is sorted, on the thread that sorted it.
pub(crate) trait Sink: Sync {
    /// What one thread needs for all its trees.
    type Worker;
    type Output: Send;

    fn worker(&self) -> Self::Worker;

    /// `tree` is L and B; the first branch has no meaning.
    fn take(
        &self,
        worker: &mut Self::Worker,
        log: &mut Log,
        tree: (&[u64], &[Branch]),
    ) -> IoResult<Self::Output>;

    /// Waits until the workers' buffers are free, so that the next phase has their memory.
    fn flush(&self) -> IoResult<()> {
        Ok(())
    }
}

/// A virtual tree that has gone to the sink.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Grown<T> {
    pub(crate) leaves: u64,
    /// The labels of its first and its last leaf.
    pub(crate) ends: [u64; 2],
    pub(crate) output: T,
}

impl<T> Grown<T> {
    pub(crate) fn of(leaves: &[u64], output: T) -> Self {
        Self { leaves: leaves.len() as u64, ends: [leaves[0], leaves[leaves.len() - 1]], output }
    }
}

/// The virtual trees of one text.
#[derive(Clone, Copy)]
pub(crate) struct Forest<'a> {
    pub(crate) rig: &'a Rig,
    pub(crate) text: &'a Text,
    pub(crate) leaves: Leaves,
    /// The branches between the text's anchors, once they are ranked.
    pub(crate) depths: Option<&'a Depths>,
    pub(crate) plan: &'a Plan,
}

/// Gets the trees of each wave in order, and the cut up to which all trees are done.
pub(crate) type OnWave<'a, T> = dyn FnMut(&Key, Vec<Grown<T>>) -> IoResult<()> + 'a;

impl<'a> Forest<'a> {
    pub(crate) fn partitioner(&self) -> Partitioner<'a> {
        let Self { rig, text, leaves, plan, .. } = *self;
        Partitioner {
            sampler: Sampler {
                rig,
                text,
                leaves,
                window_bytes: plan.scan_window,
                room: plan.sample_keys,
            },
        }
    }

    /// Sorts the leaves of `span`.
    pub(crate) fn grow<S: Sink>(
        &self,
        span: &Span,
        sink: &S,
        on_wave: &mut OnWave<S::Output>,
    ) -> IoResult<()> {
        if span.is_empty() {
            Ok(())
        } else {
            self.grow_sized((span, None), self.plan.tree, sink, on_wave)
        }
    }

    /// Sorts a span whose sample does not fit in memory, a section at a time.
    fn grow_sections<S: Sink>(
        &self,
        span: &Span,
        size: TreeSize,
        sink: &S,
        on_wave: &mut OnWave<S::Output>,
    ) -> IoResult<()> {
        let (partitioner, plan) = (self.partitioner(), self.plan);
        let count = span.leaves.div_ceil(plan.section_leaves(partitioner.reach(size)));
        let sections = partitioner.evenly(span, count.max(2) as usize)?;
        let post =
            || partitioner.sampler.post(&sections, size.step(), plan.leaf_post(sections.len()));
        let posted =
            plan.posts_samples(span.leaves / size.step(), sections.len()).then(post).transpose()?;
        let mut boxes = posted.into_iter().flat_map(|boxes| boxes.0);
        sections
            .iter()
            .try_for_each(|section| self.grow_sized((section, boxes.next()), size, sink, on_wave))
    }

    fn grow_sized<S: Sink>(
        &self,
        (span, sample): (&Span, Option<Vec<Piece>>),
        size: TreeSize,
        sink: &S,
        on_wave: &mut OnWave<S::Output>,
    ) -> IoResult<()> {
        let trees = match self.partitioner().trees(span, size, sample)? {
            Ok(trees) => trees,
            Err(leaves) => {
                return self.grow_sections(&Span { leaves, ..*span }, size, sink, on_wave);
            }
        };
        for wave in self.plan.waves(&trees) {
            let mut grown = Vec::new();
            for (tree, outcome) in wave.iter().zip(self.run_wave(wave, sink)?) {
                match outcome {
                    wave::Outcome::Empty => {}
                    wave::Outcome::Grown(tree) => grown.push(tree),
                    wave::Outcome::TooLarge(leaves) => {
                        self.rig.monitor.counters.trees_split_again.add(1);
                        let closer = TreeSize { samples: size.samples.saturating_mul(2), ..size };
                        self.grow_sized(
                            (&Span { leaves, ..tree.span }, None),
                            closer,
                            sink,
                            &mut |_, parts| {
                                grown.extend(parts);
                                Ok(())
                            },
                        )?;
                    }
                }
            }
            on_wave(&wave[wave.len() - 1].span.high, grown)?;
        }
        Ok(())
    }
}
