//! The sizes of trees, waves, windows and ranges, from the memory and the scratch space.
//!
//! The phases of a wave take turns, so each may use all of a thread's memory:
//!
//! | phase | what a thread holds |
//! |---|---|
//! | sampling | windows of text, and its share of the sample |
//! | the first pass | windows of text, and a bucket's buffer for each tree of the wave |
//! | a round of preparers | L, B and R of one tree, input read ahead, and buffers for requests |
//! | a refill pass | windows of text, and a bucket's buffer for each parked tree |
//!
//! A round thus limits the size of a tree, and the first pass limits the trees of a wave. Scratch
//! space limits its leaves. Each choice needs only those before it:
//!
//! 1. [`buffers`]: the windows in which passes read the text.
//! 2. [`rounds`]: how much of each key the first round reads, by the model in [`costs`].
//! 3. [`trees`]: the capacity of a tree, its R, and the sample that partitions the suffixes.
//! 4. [`waves`]: the trees and the leaves of a wave.
//!
//! Scratch is written in equal *segments*, and an *extent* is the part of one that belongs to one
//! bucket.
//!
//! A constant that is called *tuned* is an empirical choice, and does not follow from the others.

mod budget;
mod buffers;
mod costs;
mod rounds;
mod trees;
mod waves;

pub(crate) use budget::{Overrides, TreeBudget};
pub(crate) use buffers::SINK_SEGMENTS;
pub(crate) use costs::TieShares;
pub(crate) use waves::{DEVICE_SPEED, FILTER_COST, LEAF_COST};

use crate::io::Context;
use crate::partition::{LeafSet, TreeSize};
use crate::prepare::{MessageLayout, Method};
use crate::text::Text;
use costs::RoundCosts;

/// What is to be sorted.
#[derive(Clone, Copy)]
pub(crate) struct Workload<'a> {
    pub(crate) text: &'a Text,
    pub(crate) leaves: LeafSet,
    pub(crate) ties: TieShares,
    /// What the branches between the text's anchors take on disk: 0 if they are in memory.
    pub(crate) depth_bytes: u64,
}

#[derive(Clone, Debug)]
pub(crate) struct ForestPlan {
    pub(super) method: Method,
    pub(crate) tree: TreeSize,
    /// Words of R for each tree in memory.
    pub(crate) record_words: usize,
    /// The range and the message layout of the first round.
    pub(crate) first: MessageLayout,
    /// Whether the first pass brings only labels, and trees read their first R from the text.
    pub(super) distributes_labels: bool,
    /// A range that takes the place of the elastic one.
    fixed_range: Option<usize>,
    /// Whether later rounds take passes over the text.
    pub(super) refills: bool,
    /// How many leaves there are to sort.
    leaves: u64,
    /// What all rounds cost for each of them.
    round_cost: f64,
    /// The most trees in a wave.
    pub(crate) wave_trees: usize,
    /// The most leaves in a wave.
    pub(crate) wave_leaves: u64,
    /// The most bytes of scratch that a wave takes for each leaf.
    scratch_per_leaf: f64,
    /// The bytes that a wave and spilled samples may take together: 0 if spilling them does not pay.
    scratch_with_samples: u64,
    /// The keys that a sample has room for.
    pub(super) sample_keys: usize,
    /// Bytes of a window in a pass that goes through it once.
    pub(crate) scan_window: usize,
    /// Bytes of a window in a pass that serves requests.
    pub(crate) lookup_window: usize,
    threads: usize,
    /// Bytes in which a preparer reads its next tree's bucket ahead.
    pub(crate) read_ahead: usize,
    /// Bytes in which a preparer buffers its requests.
    pub(crate) request_bucket_bytes: usize,
    thread_bytes: usize,
    segment_bytes: usize,
}

/// The inputs of a plan. The files of this module add the steps that make it.
struct ForestPlanner<'a> {
    workload: Workload<'a>,
    costs: RoundCosts<'a>,
    budget: TreeBudget,
    overrides: Overrides,
    threads: usize,
    thread_bytes: usize,
    segment_bytes: usize,
}

impl ForestPlan {
    pub(crate) fn new(
        context: &Context,
        workload: Workload,
        budget: TreeBudget,
        overrides: Overrides,
    ) -> Self {
        let Workload { text, leaves, ties, depth_bytes } = workload;
        let labels = leaves.labels(text);
        let planner = ForestPlanner {
            workload,
            costs: RoundCosts {
                text,
                labels,
                ties,
                depths_on_disk: depth_bytes > 0,
                has_phrases: leaves == LeafSet::Seeds,
            },
            budget,
            overrides,
            threads: context.threads(),
            thread_bytes: budget.thread_bytes(context),
            segment_bytes: context.scratch.segment_bytes(),
        };
        let plan = planner.plan();
        tracing::debug!(level = text.level, ?leaves, ?plan);
        plan
    }
}

impl ForestPlanner<'_> {
    fn plan(&self) -> ForestPlan {
        let Self { workload, budget, overrides, threads, thread_bytes, segment_bytes, .. } = *self;
        let looked_up_bytes = scanned_bytes(workload.text) + workload.depth_bytes;
        let lookup_window = ForestPlan::lookup_window(looked_up_bytes, thread_bytes, overrides);
        let scan_window = ForestPlan::scan_window(thread_bytes, overrides);

        let first = self.first_round();
        let distributes_labels = self.distributes_labels(first);
        let request_bucket_bytes = self.request_bucket_bytes(first);

        let memory = self.tree_memory(first, request_bucket_bytes);
        let sample_room = self.sample_room(scan_window);
        let tree = self.tree_size(first.key_range, memory.capacity, sample_room);

        let sent = if distributes_labels && !budget.strict { first.labels_only() } else { first };
        let r_per_leaf = 8.0 * memory.record_words as f64 / tree.expected() as f64;
        let mut plan = ForestPlan {
            method: overrides.method,
            tree,
            record_words: memory.record_words,
            first,
            distributes_labels,
            fixed_range: overrides.range,
            refills: self.costs.refills_after(first),
            leaves: workload.leaves.count(workload.text),
            round_cost: self.costs.total(first),
            wave_trees: 0,
            wave_leaves: 0,
            scratch_per_leaf: self.costs.scratch_bytes(sent, r_per_leaf, budget.strict),
            scratch_with_samples: self.scratch_with_samples(sample_room),
            sample_keys: self.sample_keys(sample_room),
            scan_window,
            lookup_window,
            threads,
            read_ahead: memory.read_ahead,
            request_bucket_bytes,
            thread_bytes,
            segment_bytes,
        };
        plan.wave_trees = self.wave_trees(&plan);
        plan.wave_leaves = self.wave_leaves(&plan);
        plan
    }

    /// Whether the sort is a step in ranking anchors, whose leaves nearly all tie.
    fn ranks_anchors(&self) -> bool {
        self.workload.leaves == LeafSet::Anchors || self.workload.text.level > 0
    }

    /// Whether the trees go straight into the index.
    fn builds_index(&self) -> bool {
        self.workload.leaves == LeafSet::Suffixes && self.workload.text.level == 0
    }
}

/// What a whole pass over `text` reads from disk.
fn scanned_bytes(text: &Text) -> u64 {
    if text.resident().is_some() { 0 } else { text.bytes(true) }
}
