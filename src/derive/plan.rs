//! The sizes of seed trees, final trees and waves.
//!
//! Deriving and joining take turns, so each may use all of a thread's memory:
//!
//! | phase | what a thread holds |
//! |---|---|
//! | deriving | a seed tree, the next one read ahead, and a bucket's buffer for each final tree |
//! | joining | a final tree's packets and pieces, the next one's packets, and buffers for the index |
//!
//! A larger seed tree makes fewer pieces, and a larger final tree fewer buckets. Both lose if they
//! fall out of the cache.

use super::final_tree::FinalTree;
use super::packet::{INDEX_BITS, TREE_BITS};
use super::seed_tree::{SeedTree, SeedTrees};
use super::store::{SampledLeaf, SeedGroup};
use super::{Forecast, PieceCoding, SortedSeeds};
use crate::forest::TreeBudget;
use crate::io::{Context, SpillWriter};
use crate::prepare::WORD_BITS;

/// The share of a thread's memory that a seed tree may take from the buckets' buffers. Tuned.
const SEED_TREE_SHARE: f64 = 0.45;
/// A larger tree misses the cache too often. Tuned.
const MOST_TREE_SEEDS: usize = 1 << 17;
/// A seed tree is made of whole groups, and leaves less than this share of its room empty.
const GROUPS_PER_TREE: usize = 4;
/// A group fits in the seed tree of the least budget, with which a build may be resumed.
const MOST_GROUP_SEEDS: usize = 1 << 15;
/// Trees for each thread, so that little time is lost while the last ones end.
const TREES_PER_THREAD: u64 = 16;
/// Trees are not made smaller than this only to share them among threads.
const LEAST_BALANCED_SEEDS: u64 = 1 << 14;
const LEAST_BALANCED_BYTES: f64 = (1 << 20) as f64;
/// Segments that are read ahead beyond one tree's input: one in use, and one being read.
const READER_SEGMENTS: usize = 2;

/// Segments in which the index is written: one is filled while the others are on their way.
const SINK_SEGMENTS: usize = 4;
/// A final tree of this size is joined fastest. Tuned.
const GOOD_FINAL_TREE_BYTES: f64 = (8 << 20) as f64;
/// Final trees grow beyond that before there are more than this, since their packets get short.
const USUAL_MOST_FINAL_TREES: f64 = 1024.0;
/// Offsets within a final tree have 32 bits.
const MOST_FINAL_TREE_BYTES: usize = 1 << 30;
/// The share of its memory that a final tree is planned to fill. Both the sample and its weights
/// err, and a tree that overflows is read twice. Tuned.
const FINAL_TREE_FILL: f64 = 0.75;
/// With these, the size of a final tree has a standard error of about 8%.
const SAMPLES_PER_TREE: f64 = 192.0;

/// A bucket's buffers in all threads that share them. With less, it is better to derive everything
/// once more than to read such small extents. Tuned.
const LEAST_BUCKET_BYTES: usize = 5 << 10;
/// An extent is about so many times that, as the fullest bucket spills first. Measured.
const EXTENT_GAIN: f64 = 1.6;
/// The heap that an extent takes, with its list's spare room and its share of a segment. Measured.
const LIST_ENTRY_BYTES: f64 = 32.0;
/// The heap that keeps track of a bucket's pages, for each thread. Measured.
const BUCKET_HEAP_BYTES: f64 = 512.0;
/// The shares of the arena that are tried for the heap, where a wave's lists need more than it has.
const VACATED_SHARES: [f64; 5] = [0.0, 0.04, 0.08, 0.12, 0.16];
/// A wave that holds this many times the forecast is taken to hold all.
const WAVE_MARGIN: f64 = 1.1;
/// More buffer than this is not taken for one bucket.
const AMPLE_BUCKET_BYTES: usize = 96 << 10;
/// A margin beside the buckets' buffers, of which the spill writer takes some for its queue.
const SPARE_SEGMENTS: usize = 8;
/// More buckets would miss the cache for every packet.
const MOST_BUCKETS: usize = 4096;

/// Deep codes get ranks above this, of which a seed tree needs fewer than are left.
const DEEP_FROM: u32 = 1 << 31;

/// The time to derive a leaf, in bytes of disk traffic as in the forest's plan. Tuned.
const DERIVING_COST: f64 = 12.0;
/// Likewise, what joining it costs more than a sort's output does. Tuned.
const JOINING_COST: f64 = 11.0;

/// Choices that a test has made in the plan's place.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DeriveOverrides {
    /// Derives, or does not, whatever it costs.
    pub(crate) forced: Option<bool>,
    pub(crate) kmer: Option<usize>,
    pub(crate) reach: Option<usize>,
    /// Makes one in so many k-mers a trigger, at random.
    pub(crate) trigger_odds: Option<u32>,
    pub(crate) group_seeds: Option<usize>,
    pub(crate) tree_seeds: Option<usize>,
    /// The least branch code that counts as deep.
    pub(crate) deep_from: Option<u32>,
    /// The bits of a position in a packet.
    pub(crate) position_bits: Option<u32>,
    /// The memory of a final tree, and what it is planned to take.
    pub(crate) final_tree_bytes: Option<usize>,
    pub(crate) final_tree_target: Option<usize>,
    pub(crate) sample_step: Option<u64>,
    pub(crate) sample_room: Option<usize>,
    /// The most final trees in a wave, and between two checkpoints.
    pub(crate) wave_trees: Option<usize>,
    pub(crate) checkpoint_trees: Option<usize>,
    /// The scratch for a wave's pieces.
    pub(crate) scratch_bytes: Option<u64>,
}

/// The memory for deriving and joining.
#[derive(Clone, Copy)]
pub(crate) struct DeriveBudget {
    pub(crate) trees: TreeBudget,
    /// Outside the arena, for the lists of extents.
    pub(crate) heap: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct DerivePlan {
    /// The bytes of the arena that must be given to the heap.
    pub(crate) vacated: usize,
    /// The most seeds in a group of their file.
    pub(super) group_seeds: usize,
    /// The leaves for each that is sampled.
    pub(super) sample_step: u64,
    /// The sampled leaves that memory holds.
    pub(super) sample_room: usize,
    /// The most seeds in a seed tree.
    pub(super) tree_seeds: usize,
    /// The least branch code that is deep, if the text has any such.
    pub(super) deep_from: Option<u32>,
    /// Bytes in which a thread reads seeds ahead.
    pub(super) derive_ahead: usize,
    /// Each thread's bytes for the buffers of all buckets.
    buffer_bytes: usize,
    /// The most final trees in a wave.
    pub(super) wave_trees: usize,
    pub(super) final_tree_bytes: usize,
    /// The memory that a final tree is planned to take.
    pub(super) final_tree_target: f64,
    /// Bytes in which a thread reads packets ahead.
    pub(super) join_ahead: usize,
    pub(super) sink_segments: usize,
    segment_bytes: usize,
}

/// The inputs of a plan.
struct DerivePlanner<'a> {
    context: &'a Context,
    forecast: &'a Forecast,
    /// There are none yet while the plan is for a forecast alone.
    seeds: Option<&'a SortedSeeds>,
    overrides: DeriveOverrides,
    /// What a seed takes in its tree, and once more in the next tree's input.
    seed_bytes: f64,
}

/// What a thread has for joining.
struct JoiningMemory {
    tree_bytes: usize,
    /// What a final tree is planned to take of that.
    target: f64,
    /// Bytes for the next tree's packets.
    ahead: usize,
}

impl DerivePlanner<'_> {
    /// What a thread's buffers for reading and spilling leave of its memory while it derives.
    fn deriving_bytes(&self, budget: TreeBudget) -> usize {
        let segments = SpillWriter::SEGMENTS + READER_SEGMENTS;
        let buffers = segments * self.context.scratch.segment_bytes();
        budget.thread_bytes(self.context).saturating_sub(buffers)
    }

    /// The trees that share the work evenly among the threads.
    fn balanced_trees(&self) -> u64 {
        self.context.threads() as u64 * TREES_PER_THREAD
    }

    fn tree_seeds(&self, budget: TreeBudget) -> usize {
        let fitting = self.deriving_bytes(budget) as f64 * SEED_TREE_SHARE / self.seed_bytes;
        let balanced = (self.forecast.seeds / self.balanced_trees()).max(LEAST_BALANCED_SEEDS);
        // Very long texts need larger trees, so that a packet can number them.
        let numbered = (self.forecast.seeds >> (TREE_BITS - 2)) as usize;
        let usual = (fitting as usize).min(balanced as usize).min(MOST_TREE_SEEDS).max(numbered);
        let largest_group = self.seeds.map_or(1, SortedSeeds::largest_group);
        self.overrides.tree_seeds.unwrap_or(usual).max(largest_group)
    }

    /// Any two neighbouring seed trees have more seeds than one may.
    fn most_seed_trees(&self, tree_seeds: usize) -> usize {
        2 * (self.forecast.seeds as usize / tree_seeds + 1)
    }

    /// The tables that list all groups and seed trees.
    fn table_bytes(&self, tree_seeds: usize, group_seeds: usize) -> usize {
        let half_full = 2 * self.forecast.seeds as usize / group_seeds;
        let groups = self.seeds.map_or(half_full, |seeds| seeds.groups().len());
        SeedTrees::table_bytes(self.most_seed_trees(tree_seeds))
            + groups * (size_of::<SeedGroup>() + size_of::<u32>())
    }

    fn joining_memory(&self, budget: TreeBudget, tree_seeds: usize) -> JoiningMemory {
        let buffers = (SINK_SEGMENTS + READER_SEGMENTS) * self.context.scratch.segment_bytes();
        let room = budget.thread_bytes(self.context).saturating_sub(buffers) as f64;
        let leaf = self.forecast.mean_leaf();
        let ahead_share = FINAL_TREE_FILL * leaf.bytes / leaf.memory;
        let all_trees = leaf.memory * self.forecast.leaves as f64 / FINAL_TREE_FILL;
        let fastest = GOOD_FINAL_TREE_BYTES.max(all_trees / USUAL_MOST_FINAL_TREES);
        let balanced = (all_trees / self.balanced_trees() as f64).max(LEAST_BALANCED_BYTES);
        let wanted = (room / (1.0 + ahead_share)).min(fastest).min(balanced);
        let ahead = wanted * ahead_share;
        // Memory that is left over is a margin, at no cost unless it is used.
        let with_margin = (2.0 * wanted).min(room - ahead) as usize;
        // A packet's origin and its number must fit in one word of the sort.
        let origin_bits = self.most_seed_trees(tree_seeds).ilog2() + tree_seeds.ilog2() + 2;
        let most_packets = 1 << (WORD_BITS - origin_bits).min(u32::BITS);
        let numbered = FinalTree::memory_for(0, 1).saturating_mul(most_packets);
        let tree_bytes = self.overrides.final_tree_bytes.unwrap_or(with_margin).min(numbered);
        let tree_bytes = tree_bytes.clamp(FinalTree::LEAST_BYTES, MOST_FINAL_TREE_BYTES);
        let filled =
            FINAL_TREE_FILL * wanted.clamp(FinalTree::LEAST_BYTES as f64, tree_bytes as f64);
        let target = self.overrides.final_tree_target.map_or(filled, |bytes| bytes as f64);
        JoiningMemory { tree_bytes, target, ahead: ahead as usize }
    }

    /// The most final trees of `target` bytes in a wave, if each thread has `buffer_bytes` for them.
    fn wave_trees(&self, heap: usize, buffer_bytes: usize, target: f64) -> usize {
        let shared_bytes = buffer_bytes * self.context.threads();
        let buffered = (shared_bytes / LEAST_BUCKET_BYTES).min(MOST_BUCKETS);
        // With twice the trees, a wave has twice the bytes in extents of half the size. So its
        // lists take this much, times the square of its trees.
        let leaf = self.forecast.mean_leaf();
        let bucket_bytes = target * leaf.bytes / leaf.memory;
        let list_bytes = LIST_ENTRY_BYTES * bucket_bytes / (EXTENT_GAIN * shared_bytes as f64);
        // Its buckets take some more each, which makes a quadratic equation.
        let half_linear = BUCKET_HEAP_BYTES * self.context.threads() as f64 / list_bytes / 2.0;
        let listed =
            ((heap as f64 / list_bytes + half_linear.powi(2)).sqrt() - half_linear) as usize;
        self.overrides.wave_trees.unwrap_or(buffered.min(listed).max(1))
    }
}

impl DerivePlan {
    /// The plan for sorted `seeds`, or for a `forecast` alone before they are sorted.
    pub(crate) fn new(
        context: &Context,
        coding: &PieceCoding,
        forecast: &Forecast,
        seeds: Option<&SortedSeeds>,
        budget: DeriveBudget,
        overrides: DeriveOverrides,
    ) -> Self {
        let codes_end = seeds.map_or(0, |seeds| coding.branches.least_at(seeds.facts.deepest + 1));
        let deep_from = Some(overrides.deep_from.unwrap_or(DEEP_FROM));
        let deep_from = deep_from.filter(|&code| codes_end > code.into());
        let seed_bytes = SeedTree::seed_bytes(deep_from.is_some()) as f64 + forecast.seed_bytes;
        let planner = DerivePlanner { context, forecast, seeds, overrides, seed_bytes };

        let needed = WAVE_MARGIN * forecast.mean_leaf().memory * forecast.leaves as f64;
        let left_out =
            |plan: &Self| (needed - plan.wave_trees as f64 * plan.final_tree_target) as u64;
        let plans = VACATED_SHARES.map(|share| Self::vacating(share, &planner, budget, deep_from));
        let plan = plans.into_iter().min_by_key(left_out).expect("there are several");
        tracing::info!(?forecast, ?plan);
        plan
    }

    /// The plan that gives this `share` of the arena to the heap.
    fn vacating(
        share: f64,
        planner: &DerivePlanner,
        budget: DeriveBudget,
        deep_from: Option<u32>,
    ) -> Self {
        let &DerivePlanner { context, forecast, overrides, seed_bytes, .. } = planner;
        let vacated = (share * budget.trees.memory as f64) as usize;
        let heap = budget.heap + vacated;
        let budget = TreeBudget { memory: budget.trees.memory - vacated, ..budget.trees };
        let tree_seeds = planner.tree_seeds(budget);
        assert!(tree_seeds < 1 << INDEX_BITS);
        let usual_group = (tree_seeds / GROUPS_PER_TREE).clamp(1, MOST_GROUP_SEEDS);
        let group_seeds = overrides.group_seeds.unwrap_or(usual_group);
        let memory = budget.memory.saturating_sub(planner.table_bytes(tree_seeds, group_seeds));
        let budget = TreeBudget { memory, ..budget };

        let seed_tree_bytes = (tree_seeds as f64 * seed_bytes) as usize;
        let buffer_bytes = planner.deriving_bytes(budget).saturating_sub(seed_tree_bytes);
        let joining = planner.joining_memory(budget, tree_seeds);
        let sample_step = joining.target / forecast.mean_leaf().memory / SAMPLES_PER_TREE;
        let sample_room = budget.memory / 2 / size_of::<SampledLeaf>();
        let segment_bytes = context.scratch.segment_bytes();
        let reader_bytes = READER_SEGMENTS * segment_bytes;
        Self {
            vacated,
            group_seeds,
            sample_step: overrides.sample_step.unwrap_or(sample_step as u64).max(1),
            sample_room: overrides.sample_room.unwrap_or(sample_room).max(2),
            tree_seeds,
            deep_from,
            derive_ahead: (tree_seeds as f64 * forecast.seed_bytes) as usize + reader_bytes,
            buffer_bytes,
            wave_trees: planner.wave_trees(heap, buffer_bytes, joining.target),
            final_tree_bytes: joining.tree_bytes,
            final_tree_target: joining.target,
            join_ahead: joining.ahead + reader_bytes,
            sink_segments: SINK_SEGMENTS,
            segment_bytes,
        }
    }

    /// Each thread's bytes for the buffers of so many `buckets`.
    pub(super) fn bucket_bytes(&self, buckets: usize) -> usize {
        self.buffer_bytes.min(buckets * AMPLE_BUCKET_BYTES + SPARE_SEGMENTS * self.segment_bytes)
    }

    /// What all that follows the sort of the seeds costs for each leaf, if a wave's pieces may take
    /// `scratch_bytes`. Each wave reads the seeds and derives all leaves.
    pub(crate) fn cost(&self, forecast: &Forecast, scratch_bytes: u64) -> f64 {
        let leaves = forecast.leaves as f64;
        let trees = forecast.mean_leaf().memory * leaves / self.final_tree_target;
        let by_scratch = forecast.piece_bytes() / scratch_bytes.max(1) as f64;
        let waves = (trees / self.wave_trees as f64).max(by_scratch).ceil();
        let traffic = (1.0 + waves) * forecast.seed_file_bytes() + 2.0 * forecast.piece_bytes();
        traffic / leaves + waves * DERIVING_COST + JOINING_COST
    }
}
