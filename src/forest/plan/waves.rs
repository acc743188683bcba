//! How many trees run in a wave.
//!
//! Each wave scans the text, so waves should be few. Three things limit them: the first pass needs a
//! bucket's buffer for each tree, the parked trees must fit in scratch, and a wave is the work that an
//! interrupted build loses.
//!
//! Costs are in bytes of disk traffic, or their worth in time.

use super::buffers::MOST_BUCKETS;
use super::{ForestPlan, ForestPlanner, scanned_bytes};
use crate::partition::Partition;
use crate::scan::Request;
use crate::text::{Key, Text};

/// A wave ends in a checkpoint, and a long build should have several. Tuned.
const LEAST_CHECKPOINTS: u64 = 6;
/// Fewer leaves than this are not worth a checkpoint. Tuned.
const LEAST_CHECKPOINT_LEAVES: u64 = 4 << 20;
/// Nor are fewer than this for each thread, which would only make its trees small.
const LEAST_CHECKPOINT_LEAVES_PER_THREAD: u64 = 1 << 17;
/// The sample may promise this fraction more leaves than there are, which is not worth a wave.
const OVERESTIMATE_DIVISOR: u64 = 50;

/// A device moves as many bytes as so many threads do work worth. It stands for an NVMe drive of
/// 5 GB/s, beside cores that sort a leaf in 30 ns.
pub(crate) const DEVICE_SPEED: f64 = 4.0;
/// The cost of sorting a leaf. Tuned.
pub(crate) const LEAF_COST: f64 = 40.0;
/// The cost of testing whether a suffix belongs to a wave. Tuned.
pub(crate) const FILTER_COST: f64 = 0.7;
/// The cost of testing whether it is a seed. Tuned.
const SEEDING_COST: f64 = 0.7;
/// The cost of one more read, with those that later rounds add. Tuned.
const READ_COST: f64 = 80_000.0;
/// Estimates of how often a wave reads the whole text, without and with refill passes.
const SCANS: f64 = 2.0;
const SCANS_WITH_REFILLS: f64 = 3.0;

/// A spilled extent is about so many times all threads' buffers for one bucket, as buckets share
/// their pages and the fullest goes first. Measured.
const EXTENT_GAIN: f64 = 1.5;
/// A wave has at most so many times the trees that get good buffers. Any more, and the lists of
/// extents would outgrow their share of the memory.
const MOST_CROWDING: usize = 3;
/// With two sections, spilling their samples would save only one pass.
const LEAST_SPILLED_SECTIONS: usize = 3;

impl ForestPlanner<'_> {
    /// The most leaves between two checkpoints.
    pub(super) fn checkpoint_leaves(&self) -> u64 {
        if !self.builds_index() || self.overrides.wave_trees.is_some() {
            return u64::MAX;
        }
        let leaves = self.workload.leaves.count(self.workload.text);
        let least =
            LEAST_CHECKPOINT_LEAVES.max(self.threads as u64 * LEAST_CHECKPOINT_LEAVES_PER_THREAD);
        ((leaves + leaves / OVERESTIMATE_DIVISOR) / LEAST_CHECKPOINTS).max(least)
    }

    /// The most trees in a wave, for a `plan` that is complete but for its waves.
    pub(super) fn wave_trees(&self, plan: &ForestPlan) -> usize {
        let cheapest = plan.cheapest_wave_trees(self.workload.text);
        self.overrides.wave_trees.unwrap_or(cheapest).clamp(1, Request::CLIENTS)
    }

    /// The most leaves in a wave, for a `plan` that has its `wave_trees`.
    pub(super) fn wave_leaves(&self, plan: &ForestPlan) -> u64 {
        // A number of trees that was asked for yields only to a strict limit on scratch.
        let fitting = match self.overrides.wave_trees.is_some() && !self.budget.strict {
            true => u64::MAX,
            false => (self.budget.scratch as f64 / plan.scratch_per_leaf) as u64,
        };
        let full_wave = plan.wave_trees as u64 * plan.tree.expected();
        fitting.min(full_wave).min(self.checkpoint_leaves())
    }
}

impl ForestPlan {
    /// What scans and parking cost for each position of `text`, if `resident` bytes of what is
    /// parked stay in memory.
    pub(crate) fn cost(&self, text: &Text, resident: u64) -> f64 {
        let (len, leaves) = (text.geometry.len as f64, self.leaves as f64);
        let wave = self.wave_leaves.clamp(1, self.leaves.max(1)) as f64;
        let on_disk = (self.scratch_per_leaf - resident as f64 / wave).max(0.0);
        // As a wave ends, the other threads wait for about half a tree.
        let idle = LEAF_COST * (self.threads - 1) as f64 * self.tree.expected() as f64 / 2.0 / len;
        // More threads than the device keeps up with make their time cheaper than its.
        let saved = (FILTER_COST + idle) * (1.0 - DEVICE_SPEED / self.threads as f64).max(0.0);
        self.wave_count() * (self.wave_cost(text) + idle - saved) + on_disk * leaves / len
    }

    /// What scans and rounds cost for each position of `text`, to compare sorts of different leaves.
    pub(crate) fn sorting_cost(&self, text: &Text) -> f64 {
        let share = self.leaves as f64 / text.geometry.len as f64;
        self.wave_count() * self.wave_cost(text) + share * self.round_cost
    }

    fn wave_count(&self) -> f64 {
        self.leaves.div_ceil(self.wave_leaves.max(1)) as f64
    }

    /// About how many trees a wave has.
    pub(crate) fn trees_at_once(&self) -> usize {
        let trees = self.wave_leaves.min(self.leaves).div_ceil(self.tree.expected().max(1));
        self.wave_trees.min(trees.max(1) as usize)
    }

    /// What a wave's passes cost for each position of `text`.
    fn wave_cost(&self, text: &Text) -> f64 {
        let scans = if self.refills { SCANS_WITH_REFILLS } else { SCANS };
        let seeding = if self.first.key_range.has_phrases { SEEDING_COST } else { 0.0 };
        FILTER_COST + seeding + scans * scanned_bytes(text) as f64 / text.geometry.len as f64
    }

    /// More trees in a wave make fewer passes and smaller reads. With `t` trees, each bears
    /// `passes / t`, and its input comes in extents of `memory / t` bytes, which cost
    /// `READ_COST * tree_bytes * t / memory`. The sum is least where the two are equal.
    fn cheapest_wave_trees(&self, text: &Text) -> usize {
        let passes = text.geometry.len as f64 * self.wave_cost(text);
        let memory =
            EXTENT_GAIN * (self.threads.max(2) * self.leaf_bucket_bytes(MOST_BUCKETS)) as f64;
        let tree_bytes = self.tree.expected() as f64 * self.first.usual_bytes(1.0);
        let cheapest = (passes * memory / (tree_bytes * READ_COST)).sqrt() as usize;
        let well_buffered = self.well_buffered_buckets();
        cheapest.clamp(well_buffered, MOST_CROWDING * well_buffered).min(MOST_BUCKETS)
    }

    /// Divides `trees` into as few waves as the plan allows, of about equal size.
    pub(in crate::forest) fn waves<'t>(&self, trees: &'t [Partition]) -> Vec<&'t [Partition]> {
        let total: u64 = trees.iter().map(|tree| tree.span.leaves).sum();
        let most = self.wave_leaves.max(1);
        let fewest_waves = total.div_ceil(most).max(1);
        // Trees are not split, so a wave may exceed its even share by one tree.
        let limit = most.min(total.div_ceil(fewest_waves) + self.tree.expected());
        let (mut waves, mut start, mut leaves) = (Vec::new(), 0, 0);
        for (index, tree) in trees.iter().enumerate() {
            let is_full = leaves + tree.span.leaves > limit || index - start == self.wave_trees;
            if index > start && is_full {
                waves.push(&trees[start..index]);
                (start, leaves) = (index, 0);
            }
            leaves += tree.span.leaves;
        }
        waves.push(&trees[start..]);
        waves
    }

    /// The leaves of a section: as many whole waves as fit in the `most` that one sample can partition.
    pub(in crate::forest) fn section_leaves(&self, most: u64) -> u64 {
        let (most, wave) = (less_margin(most), less_margin(self.wave_leaves).max(1));
        if wave < most { most / wave * wave } else { most.max(1) }
    }

    /// Whether one pass should spill the sampled `keys` of all `sections`, in place of a pass for each.
    pub(in crate::forest) fn spills_samples(&self, keys: u64, sections: usize) -> bool {
        let wave_bytes = (self.wave_leaves as f64 * self.scratch_per_leaf) as u64;
        (LEAST_SPILLED_SECTIONS..=self.well_buffered_buckets()).contains(&sections)
            && wave_bytes.saturating_add(keys * size_of::<Key>() as u64)
                <= self.scratch_with_samples
    }
}

/// A section's size is only an estimate, so it is planned a sixteenth short of its limits.
fn less_margin(leaves: u64) -> u64 {
    leaves * 15 / 16
}
