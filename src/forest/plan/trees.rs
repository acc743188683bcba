//! How large a virtual tree is, and how densely the suffixes are sampled to partition them.
//!
//! A preparer's memory, less its buffers, holds one tree: L and B, R, and the next tree's input,
//! which is read ahead. A tree is not made as large as that allows if a smaller one sorts faster
//! or shares the work more evenly. R then gets the spare memory, and later rounds read further.

use std::ops::Range;

use super::{ForestPlan, ForestPlanner, SINK_SEGMENTS, scanned_bytes};
use crate::io::SpillWriter;
use crate::partition::TreeSize;
use crate::prepare::{BRANCH_EDGE_LEAF_BYTES, MOST_BINS, MessageLayout, Method, VirtualTree};
use crate::scan::ScanScheduler;
use crate::text::{Key, KeyRange, MAX_WORDS};

/// What sorting a bin touches should stay in the second-level cache. Tuned.
const BIN_BYTES: usize = 192 << 10;
/// Bins of a tree, unless that makes too many trees. Tuned.
const USUAL_BINS: usize = 64;
/// With more trees, too many suffixes share their first word with a splitter. Tuned.
const USUAL_MOST_TREES: u64 = 3000;
/// Trees for each thread in a wave, so that little time is lost while the last ones end. Tuned.
const TREES_PER_THREAD: usize = 8;
/// Trees are not made smaller than this only to share them among threads. Tuned.
const LEAST_BALANCED_LEAVES: usize = 1 << 12;
/// A tree must hold two leaves to tell them apart.
const LEAST_CAPACITY: usize = 2;
/// Words of R that a leaf has beside its codes in a final round: its label and tag, and its tail.
const FINAL_EXTRA_WORDS: usize = 3;
/// Segments that a preparer reads ahead beyond one tree's input: one in use, and one being read.
const READER_SEGMENTS: usize = 2;

/// Samples for each full tree: the upper end, or down to the lower if the sample then just fits. A
/// thinner sample leaves trees emptier, which costs less than taking it in sections.
const TREE_SAMPLES: Range<usize> = 128..256;
/// How much of its room a thinned sample is meant to fill: a margin below the three quarters that
/// the partitioner accepts.
const SAMPLE_FILL: f64 = 0.72;
/// A sampled key, and two words that go to finding its prefix.
const SAMPLE_BYTES: usize = size_of::<Key>() + 16;
/// Enough for [`USUAL_MOST_TREES`] with the most [`TREE_SAMPLES`].
const MOST_SAMPLE_KEYS: usize = 1 << 20;
/// A margin, so that the smallest sample can still split a span.
const LEAST_SAMPLE_KEYS: usize = 8;

/// What a preparer has for one tree.
pub(super) struct TreeMemory {
    /// The most leaves.
    pub(super) capacity: usize,
    /// Words of R.
    pub(super) record_words: usize,
    /// Bytes for the next tree's input.
    pub(super) read_ahead: usize,
}

impl ForestPlanner<'_> {
    /// Divides what a preparer's buffers leave of its memory.
    pub(super) fn tree_memory(&self, first: MessageLayout, request_bytes: usize) -> TreeMemory {
        let buffers = (SpillWriter::SEGMENTS + SINK_SEGMENTS + READER_SEGMENTS)
            * self.segment_bytes
            + request_bytes
            + 8 * VirtualTree::BIN_WORDS * self.most_bins();
        let bytes = self.thread_bytes.saturating_sub(buffers);

        // For each leaf. If all leaves stay active, R must still hold their tails.
        let phrase_words = first.key_range.phrase_words();
        let least_words = first.key_range.stride().max(FINAL_EXTRA_WORDS + phrase_words);
        let input_bytes = first.usual_bytes(self.workload.ties.at_depth_bound());
        let node_bytes =
            if self.overrides.method == Method::BranchEdge { BRANCH_EDGE_LEAF_BYTES } else { 0 };
        let beside_r =
            VirtualTree::LEAF_BYTES + 8 * phrase_words + input_bytes.ceil() as usize + node_bytes;

        let r_bytes = self.overrides.r_bytes.map(|wanted| wanted.min(most_r_bytes(bytes)));
        let fitting = match r_bytes {
            Some(r_bytes) => ((bytes - r_bytes) / beside_r).min(r_bytes / (8 * least_words)),
            None => bytes / (beside_r + 8 * least_words),
        };
        let capacity = fitting.min(self.preferred_capacity(first.key_range));
        let capacity = self.overrides.capacity.unwrap_or(capacity).max(LEAST_CAPACITY);

        let offered_words = r_bytes.unwrap_or(bytes.saturating_sub(capacity * beside_r)) / 8;
        let whole_keys = capacity * (MAX_WORDS + FINAL_EXTRA_WORDS + phrase_words);
        TreeMemory {
            capacity,
            record_words: offered_words.min(whole_keys).max(capacity * least_words),
            read_ahead: (input_bytes * capacity as f64) as usize
                + READER_SEGMENTS * self.segment_bytes,
        }
    }

    /// The capacity that a tree would have with memory to spare.
    fn preferred_capacity(&self, first: KeyRange) -> usize {
        let leaves = self.workload.leaves.count(self.workload.text);
        let fastest = (USUAL_BINS * BIN_BYTES / sorted_bytes(first))
            .max((leaves / USUAL_MOST_TREES) as usize);
        let thread_leaves = leaves.min(self.checkpoint_leaves()) / self.threads as u64;
        let balanced = (thread_leaves as usize / TREES_PER_THREAD).max(LEAST_BALANCED_LEAVES);
        fastest.min(balanced).min(VirtualTree::MOST_LEAVES)
    }

    /// The bins and samples of a tree of this `capacity`, if a sample has `room` for so many keys.
    pub(super) fn tree_size(&self, first: KeyRange, capacity: usize, room: usize) -> TreeSize {
        let leaves = self.workload.leaves.count(self.workload.text);
        let fitting = (SAMPLE_FILL * room as f64 * capacity as f64 / leaves as f64) as usize;
        let samples = if TREE_SAMPLES.contains(&fitting) { fitting } else { TREE_SAMPLES.end };
        let bins = (capacity * sorted_bytes(first) / self.bin_bytes()).next_power_of_two();
        TreeSize {
            capacity,
            bins: bins.min(self.most_bins()),
            samples: self.overrides.tree_samples.unwrap_or(samples),
            grouping: !self.overrides.no_grouping,
        }
    }

    fn bin_bytes(&self) -> usize {
        self.overrides.bin_bytes.unwrap_or(BIN_BYTES)
    }

    fn most_bins(&self) -> usize {
        (self.thread_bytes / self.bin_bytes()).clamp(1, MOST_BINS)
    }

    /// The keys that fit in memory beside the sampling pass, whose windows count twice as a margin.
    pub(super) fn sample_room(&self, scan_window: usize) -> usize {
        let windows =
            self.threads * ScanScheduler::WINDOWS_PER_THREAD * scan_window.max(self.segment_bytes);
        (self.budget.memory.saturating_sub(2 * windows) / SAMPLE_BYTES).min(MOST_SAMPLE_KEYS)
    }

    pub(super) fn sample_keys(&self, room: usize) -> usize {
        self.overrides.sample_keys.unwrap_or(room).max(LEAST_SAMPLE_KEYS)
    }

    /// The scratch space that samples may share with a wave. A spilled sample is written and read
    /// once, which pays if that is less than the pass that would take it again.
    pub(super) fn scratch_with_samples(&self, room: usize) -> u64 {
        let pays = scanned_bytes(self.workload.text) as usize > 2 * room * size_of::<Key>();
        if pays || self.overrides.sample_keys.is_some() { self.budget.scratch } else { 0 }
    }
}

impl ForestPlan {
    /// Words of R for a tree's first round.
    pub(in crate::forest) fn first_words(&self, key_range: KeyRange) -> usize {
        self.tree.capacity * key_range.stride() + self.tree.bins * VirtualTree::BIN_WORDS
    }
}

/// The bytes that sorting a leaf touches.
fn sorted_bytes(key_range: KeyRange) -> usize {
    8 * (key_range.stride() + key_range.phrase_words()) + VirtualTree::LEAF_BYTES
}

/// However large an R the user asks for, an eighth of a tree's `bytes` stays for its other arrays.
fn most_r_bytes(bytes: usize) -> usize {
    bytes * 7 / 8
}
