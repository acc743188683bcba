//! How large are trees, waves, windows and ranges, given the memory and the scratch space?

use super::costs::Costs;
use super::{Overrides, TieShares, TreeBudget};
use crate::bucket::BucketSpace;
use crate::io::{Context, SpillWriter};
use crate::partition::{LeafSet, Partition, TreeSize};
use crate::prepare::{
    BRANCH_EDGE_LEAF_BYTES, MOST_BINS, Method, RecordLayout, Unsorted, VirtualTree,
};
use crate::scan::{Request, ScanScheduler};
use crate::text::{Key, KeyRange, MAX_WORDS, Text};

/// What sorting a bin touches should stay in the second-level cache.
const BIN_BYTES: usize = 192 << 10;
/// Bins of a tree, unless that makes too many trees.
const USUAL_BINS: usize = 64;
/// With more trees, too many suffixes share their first word with a cut.
const USUAL_MOST_TREES: u64 = 3000;
/// In each wave, so that little time is lost while the last trees end.
const TREES_PER_THREAD: usize = 8;
/// Boxes that one thread can fill without missing its cache for every leaf.
const MOST_BUCKETS: usize = 2048;
/// Reads much smaller than this ruin the disk's rate.
const GOOD_BUCKET_BYTES: usize = 32 << 10;
const LEAST_BUCKET_BYTES: usize = 4 << 10;
/// Samples for each full tree.
const TREE_SAMPLES: std::ops::Range<usize> = 128..256;
/// A text this short is read from the cache, in whatever order.
const CACHED_TEXT_BYTES: u64 = 4 << 20;
/// A wave ends in a checkpoint, and a long build should have several.
const LEAST_CHECKPOINTS: u64 = 6;
const CHECKPOINT_LEAVES: u64 = 4 << 20;
/// Segments that a preparer's log has beyond the least, since a sink writes through it too.
pub(crate) const SINK_SEGMENTS: usize = 3;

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
    pub(crate) first: RecordLayout,
    /// Whether the first pass brings only labels, and trees read their first R from the text.
    pub(super) distributes_labels: bool,
    fixed_range: Option<usize>,
    /// Whether later rounds take passes over the text.
    pub(super) refills: bool,
    pub(crate) wave_trees: usize,
    pub(crate) wave_leaves: u64,
    /// The most that a wave parks for each leaf.
    parked_each: f64,
    /// What may be parked in all, if samples are cheaper to park than to take again.
    parked_with_samples: u64,
    pub(super) sample_keys: usize,
    /// Bytes of a window in a pass that goes through it once.
    pub(crate) scan_window: usize,
    /// Bytes of a window in a pass that serves requests.
    pub(crate) lookup_window: usize,
    threads: usize,
    /// The rest are bytes for each thread.
    pub(crate) read_ahead: usize,
    pub(crate) request_bucket_bytes: usize,
    thread_bytes: usize,
    segment_bytes: usize,
}

impl ForestPlan {
    /// The window for looking things up in `bytes` of files, by threads with `thread_bytes` each.
    pub(crate) fn lookup_window(bytes: u64, thread_bytes: usize, overrides: Overrides) -> usize {
        let buckets = (Self::request_share(thread_bytes) / GOOD_BUCKET_BYTES).clamp(1, 512) as u64;
        let fitting = (bytes / buckets).max(256 << 10).min(thread_bytes as u64 / 6).min(16 << 20);
        overrides.window_bytes.unwrap_or(fitting as usize)
    }

    fn request_share(thread_bytes: usize) -> usize {
        (thread_bytes / 10).min(32 << 20)
    }

    pub(crate) fn scan_window(thread_bytes: usize, overrides: Overrides) -> usize {
        overrides.window_bytes.unwrap_or((thread_bytes / 24).min(512 << 10))
    }

    /// Plans to sort `leaves` of `text`, whose anchors' branches take `depth_bytes` on disk.
    pub(crate) fn new(
        context: &Context,
        Workload { text, leaves, ties, depth_bytes }: Workload,
        budget: TreeBudget,
        overrides: Overrides,
    ) -> Self {
        let (thread_bytes, segment_bytes) =
            (budget.thread_bytes(context), context.scratch.segment_bytes());
        let text_bytes = if text.resident().is_some() { 0 } else { text.bytes(true) };
        let lookup_window = Self::lookup_window(text_bytes + depth_bytes, thread_bytes, overrides);
        let windows = text_bytes as usize / lookup_window;
        let can_refill = overrides.window_bytes.is_some()
            || windows * LEAST_BUCKET_BYTES <= Self::request_share(thread_bytes);
        let costs = Costs { text, labels: leaves.labels(text), ties, asks: depth_bytes > 0 };
        let first = costs
            .first_round(leaves == LeafSet::Suffixes && text.level == 0 && can_refill, overrides);
        let refills = !first.key_range.is_final && text.resident().is_none();
        let request_bucket_bytes =
            if refills || costs.asks { Self::request_share(thread_bytes) } else { 0 };

        let bin_bytes = overrides.bin_bytes.unwrap_or(BIN_BYTES);
        let most_bins = (thread_bytes / bin_bytes).clamp(1, MOST_BINS);
        let fixed = (SpillWriter::SEGMENTS + SINK_SEGMENTS + 2) * segment_bytes
            + request_bucket_bytes
            + 8 * VirtualTree::BIN_WORDS * most_bins;
        let ahead = first.usual_bytes(ties.0[MAX_WORDS]);
        let count = leaves.count(text);
        let has_checkpoints =
            text.level == 0 && leaves == LeafSet::Suffixes && overrides.wave_trees.is_none();
        // The sample may promise a few more leaves than there are, which is not worth a wave.
        let most_wave_leaves = match has_checkpoints {
            true => ((count + count / 50) / LEAST_CHECKPOINTS).max(CHECKPOINT_LEAVES),
            false => u64::MAX,
        };
        let (capacity, record_words) = tree_memory(
            thread_bytes.saturating_sub(fixed),
            (first.key_range, ahead),
            (count, count.min(most_wave_leaves) / context.threads() as u64),
            overrides,
        );
        let scan_window = Self::scan_window(thread_bytes, overrides);
        let passing =
            context.threads() * ScanScheduler::WINDOWS_PER_THREAD * scan_window.max(segment_bytes);
        // Two words for each key go to finding its prefix.
        let sample_keys =
            (budget.memory.saturating_sub(2 * passing) / (size_of::<Key>() + 16)).min(1 << 20);
        // A thinner sample leaves trees emptier, which costs less than taking it in sections.
        let fitting = (0.72 * sample_keys as f64 * capacity as f64 / count as f64) as usize;
        let samples = if TREE_SAMPLES.contains(&fitting) { fitting } else { TREE_SAMPLES.end };
        let tree = TreeSize {
            capacity,
            bins: (capacity * sorted_bytes(first.key_range) / bin_bytes)
                .next_power_of_two()
                .min(most_bins),
            samples: overrides.tree_samples.unwrap_or(samples),
            grouping: !overrides.no_grouping,
        };

        let samples_pay = overrides.sample_keys.is_some()
            || text_bytes as usize > 2 * sample_keys * size_of::<Key>();
        let r_share = 8.0 * record_words as f64 / tree.expected() as f64;
        let distributes_labels = text.resident().is_some()
            && !first.key_range.is_final
            && text.bytes(false) <= overrides.cached_text_bytes.unwrap_or(CACHED_TEXT_BYTES);
        let dealt = if distributes_labels && !budget.strict { first.labels_only() } else { first };
        let parked_each = costs.parked_bytes(dealt, r_share, budget.strict);
        let mut plan = Self {
            method: overrides.method,
            tree,
            record_words,
            first,
            distributes_labels,
            fixed_range: overrides.range,
            refills,
            wave_trees: 0,
            wave_leaves: (budget.parked as f64 / parked_each) as u64,
            parked_each,
            parked_with_samples: if samples_pay { budget.parked } else { 0 },
            sample_keys: overrides.sample_keys.unwrap_or(sample_keys).max(8),
            scan_window,
            lookup_window,
            threads: context.threads(),
            read_ahead: (ahead * capacity as f64) as usize + 2 * segment_bytes,
            request_bucket_bytes,
            thread_bytes,
            segment_bytes,
        };
        plan.wave_trees =
            overrides.wave_trees.unwrap_or(plan.trees_for(text)).clamp(1, Request::CLIENTS);
        if overrides.wave_trees.is_some() && !budget.strict {
            plan.wave_leaves = u64::MAX;
        }
        let full_wave = plan.wave_trees as u64 * tree.expected();
        plan.wave_leaves = plan.wave_leaves.min(full_wave).min(most_wave_leaves);
        tracing::debug!(level = text.level, ?leaves, ?plan);
        plan
    }

    /// What scans and parking cost for each leaf of `text`, in bytes of disk traffic or their worth
    /// in time, if `resident` bytes of what is parked stay in memory.
    pub(crate) fn cost(&self, text: &Text, resident: u64) -> f64 {
        /// Sorting a leaf.
        const LEAF: f64 = 40.0;
        let (len, wave) = (text.geometry.len as f64, self.wave_leaves.max(1) as f64);
        let on_disk = (self.parked_each - resident as f64 / wave.min(len)).max(0.0);
        // As a wave ends, the other threads wait for about half a tree.
        let idle = LEAF * (self.threads - 1) as f64 * self.tree.expected() as f64 / 2.0 / len;
        (len / wave).ceil() * (self.wave_cost(text) + idle) + on_disk
    }

    /// What a wave's passes cost for each position of `text`.
    fn wave_cost(&self, text: &Text) -> f64 {
        /// Finding a wave's leaves among all suffixes.
        const FILTER: f64 = 0.7;
        let passes = if self.refills { 3.0 } else { 2.0 };
        let bytes = if text.resident().is_some() { 0 } else { text.bytes(true) };
        FILTER + passes * bytes as f64 / text.geometry.len as f64
    }

    /// The layout of what a wave's first pass sends.
    pub(super) fn dealt(&self) -> RecordLayout {
        if self.distributes_labels { self.first.labels_only() } else { self.first }
    }

    /// Words of R for a tree's first round.
    pub(super) fn first_words(&self, key_range: KeyRange) -> usize {
        self.tree.capacity * key_range.stride() + self.tree.bins * VirtualTree::BIN_WORDS
    }

    /// The bytes that a wave's first pass reads ahead beyond the least, on each thread.
    pub(super) fn extra_ahead(&self) -> usize {
        (self.thread_bytes / 16).min(6 * self.scan_window)
    }

    /// Each thread's bytes for `buckets` boxes in a wave's first pass.
    pub(super) fn leaf_bucket_bytes(&self, buckets: usize) -> usize {
        let window = self.scan_window.max(self.segment_bytes);
        self.buffers(
            buckets,
            SpillWriter::SEGMENTS * self.segment_bytes
                + (ScanScheduler::WINDOWS_PER_THREAD + 1) * window
                + self.extra_ahead(),
        )
    }

    /// The buckets for the answers to so many clients, in a pass that serves requests.
    pub(crate) fn answer_space(&self, buckets: usize) -> BucketSpace {
        let windows =
            ScanScheduler::WINDOWS_PER_THREAD * self.lookup_window + self.lookup_window / 2;
        let other = ScanScheduler::SERVING_SEGMENTS * self.segment_bytes + windows;
        BucketSpace { buckets, memory: self.buffers(buckets, other) }
    }

    fn buffers(&self, buckets: usize, other: usize) -> usize {
        self.thread_bytes
            .saturating_sub(other)
            .min(buckets * 3 * GOOD_BUCKET_BYTES + 4 * self.segment_bytes)
    }

    /// The leaves of a section: as many whole waves as one sample of `most` leaves can cut.
    pub(super) fn section_leaves(&self, most: u64) -> u64 {
        let (most, wave) = (most * 15 / 16, (self.wave_leaves * 15 / 16).max(1));
        if wave < most { most / wave * wave } else { most.max(1) }
    }

    /// Whether one pass should post the `keys` of all `sections`, rather than each take its own.
    pub(super) fn posts_samples(&self, keys: u64, sections: usize) -> bool {
        let wave = (self.wave_leaves as f64 * self.parked_each) as u64;
        (3..=self.most_buckets()).contains(&sections)
            && wave.saturating_add(keys * size_of::<Key>() as u64) <= self.parked_with_samples
    }

    /// The trees of a wave. More of them make fewer passes and smaller reads, so a long text, whose
    /// passes cost much, gets more than [`Self::most_buckets`].
    fn trees_for(&self, text: &Text) -> usize {
        /// What one more read costs, in bytes, with those that later rounds add.
        const READ: f64 = 80_000.0;
        // A piece is about three times a thread's bytes for each box.
        let extent_times_buckets = 3.0 * self.leaf_bucket_bytes(MOST_BUCKETS) as f64;
        let tree_bytes = self.tree.expected() as f64 * self.first.usual_bytes(1.0);
        let wave = text.geometry.len as f64 * self.wave_cost(text);
        let cheapest = (wave * extent_times_buckets / (tree_bytes * READ)).sqrt() as usize;
        // Any more, and the lists of pieces would outgrow their share of the memory.
        cheapest.clamp(self.most_buckets(), 3 * self.most_buckets()).min(MOST_BUCKETS)
    }

    fn most_buckets(&self) -> usize {
        (self.leaf_bucket_bytes(MOST_BUCKETS) / GOOD_BUCKET_BYTES.min(self.thread_bytes / 256))
            .clamp(1, MOST_BUCKETS)
    }

    /// Divides `trees` into as few waves as the plan allows, of about equal size.
    pub(super) fn waves<'t>(&self, trees: &'t [Partition]) -> Vec<&'t [Partition]> {
        let total: u64 = trees.iter().map(|tree| tree.span.leaves).sum();
        let most = self.wave_leaves.max(1);
        let even = most.min(total.div_ceil(total.div_ceil(most).max(1)) + self.tree.expected());
        let (mut waves, mut start, mut leaves) = (Vec::new(), 0, 0);
        for (index, tree) in trees.iter().enumerate() {
            if index > start
                && (leaves + tree.span.leaves > even || index - start == self.wave_trees)
            {
                waves.push(&trees[start..index]);
                (start, leaves) = (index, 0);
            }
            leaves += tree.span.leaves;
        }
        waves.push(&trees[start..]);
        waves
    }

    /// The elastic range: as many symbols after `last` as R holds for the active leaves.
    pub(super) fn next_range(&self, text: &Text, last: KeyRange, unsorted: Unsorted) -> KeyRange {
        let (start, bits, words) = (last.end(), text.bits(), self.record_words / unsorted.active);
        if !unsorted.needs_symbols {
            return KeyRange::new(start, 0, bits, true);
        }
        let left = text.bound.depth() - start;
        let mut range =
            left.min((words - 1) * 64 / bits as usize).min(self.fixed_range.unwrap_or(left));
        if !self.refills && self.fixed_range.is_none() {
            // Without a pass to pay for, symbols that are never compared are the larger cost.
            range = range.min(3 * start);
        }
        let is_final = KeyRange::new(start, range, bits, true);
        // With the text in memory, only the leaves that do tie to the bound look for their anchors.
        if range == left && is_final.stride() <= words && (self.refills || range == 0) {
            is_final
        } else {
            KeyRange { is_final: false, ..is_final }
        }
    }
}

/// The bytes that sorting a leaf touches.
fn sorted_bytes(key_range: KeyRange) -> usize {
    8 * key_range.stride() + VirtualTree::LEAF_BYTES
}

/// A tree's capacity and its words of R, within `bytes`. A thread has `share` of the `leaves` in a wave.
fn tree_memory(
    bytes: usize,
    (first, ahead): (KeyRange, f64),
    (leaves, share): (u64, u64),
    overrides: Overrides,
) -> (usize, usize) {
    // If all leaves stay active, R must still hold their tails.
    let least_words = first.stride().max(3);
    let nodes = if overrides.method == Method::BranchEdge { BRANCH_EDGE_LEAF_BYTES } else { 0 };
    let beside_r = VirtualTree::LEAF_BYTES + ahead.ceil() as usize + nodes;
    let r_bytes = overrides.r_bytes.map(|wanted| wanted.min(bytes * 7 / 8));
    let fitting = match r_bytes {
        Some(r_bytes) => ((bytes - r_bytes) / beside_r).min(r_bytes / (8 * least_words)),
        None => bytes / (beside_r + 8 * least_words),
    };
    let wanted =
        (USUAL_BINS * BIN_BYTES / sorted_bytes(first)).max((leaves / USUAL_MOST_TREES) as usize);
    let balanced = (share as usize / TREES_PER_THREAD).max(1 << 12);
    let capacity = fitting.min(wanted).min(balanced).min(VirtualTree::MOST_LEAVES);
    let capacity = overrides.capacity.unwrap_or(capacity).max(2);
    let spare = bytes.saturating_sub(capacity * beside_r) / 8;
    let words = r_bytes.map_or(spare, |bytes| bytes / 8).min(capacity * (MAX_WORDS + 3));
    (capacity, words.max(capacity * least_words))
}
