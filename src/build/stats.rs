//! What a build did, in numbers.

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

/// What a build did. It serializes as the file of `--stats`.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Stats {
    /// Symbols in all records.
    pub symbols: u64,
    /// Records, and so terminators.
    pub records: u64,
    /// The size of the index.
    pub index_bytes: u64,
    /// The time of the whole build.
    pub seconds: f64,
    /// The time of each stage.
    pub stage_seconds: StageSeconds,
    /// The time that recording finished work took, and syncing it before the end.
    pub checkpoint_seconds: f64,
    /// The threads that sorted.
    pub threads: usize,
    /// The process's highest resident set.
    pub peak_memory: u64,
    /// Bytes that were needed beyond the memory plan: 0 unless the plan has misjudged.
    pub memory_overdrawn: u64,
    /// `"uring"` or `"pread"`.
    pub io_backend: &'static str,
    /// Whether the index and scratch were written with O_DIRECT.
    pub direct: bool,
    /// Whether the packed text stayed in memory while its trees were built.
    pub text_resident: bool,
    /// The virtual trees that this run built.
    pub virtual_trees: u64,
    /// Trees, also of anchors, that were larger than estimated and were partitioned again.
    pub trees_split_again: u64,
    /// Nodes that [`Method::BranchEdge`](super::Method::BranchEdge) grew one by one.
    pub explicit_nodes: u64,
    /// Groups of virtual trees that shared their passes.
    pub waves: u64,
    /// Passes of the scan scheduler, over any file.
    pub passes: u64,
    /// Anchors that were chosen.
    pub anchors: u64,
    /// Anchors that lie in repeats and were ranked.
    pub anchors_ranked: u64,
    /// Reduced texts that ranking them took.
    pub reduced_texts: u64,
    /// The suffixes that were sorted to derive all others from: 0 if every suffix was sorted.
    pub seeds: u64,
    /// The seeds that this run sorted only because no other lay within their reach.
    pub orphans: u64,
    /// The runs of neighbouring leaves that were derived, sent and sorted as one.
    pub pieces: u64,
    /// Bytes read from the packed text.
    pub text_bytes_read: u64,
    /// What the trees would have read of it, each alone.
    pub text_bytes_unshared: u64,
    /// Bytes of it that passes seeked over.
    pub text_bytes_skipped: u64,
    /// Bytes written to scratch files, the anchors' included.
    pub scratch_bytes_written: u64,
    /// Bytes read from them.
    pub scratch_bytes_read: u64,
    /// The most space that they took at once.
    pub scratch_bytes_peak: u64,
    /// Bytes read from all files but the input.
    pub bytes_read: u64,
    /// Bytes written to all files but the checkpoints.
    pub bytes_written: u64,
    /// The reads that moved [`Self::bytes_read`].
    pub reads: u64,
    /// The writes that moved [`Self::bytes_written`].
    pub writes: u64,
    /// Leaves that an earlier run had finished.
    pub leaves_resumed: u64,
    /// How long reads and writes waited for a place in the queue.
    pub queueing_microseconds: Latency,
    /// How long the device took for them.
    pub device_microseconds: Latency,
    /// How long what was read waited for a worker.
    pub consumer_microseconds: Latency,
    /// What each rank of an MPI job did. The figures above are rank 0's, but for trees and waves.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub ranks: Vec<RankStats>,
}

/// The time of each [`Stage`](super::Stage).
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct StageSeconds {
    /// Reading the input.
    pub read: f64,
    /// Packing the text.
    pub pack: f64,
    /// Ranking anchors.
    pub rank: f64,
    /// Sorting seeds.
    pub seeds: f64,
    /// Deriving pieces from them.
    pub derive: f64,
    /// Building trees.
    pub trees: f64,
    /// Joining them, and making the index durable.
    pub finish: f64,
}

/// Where the time of one rank went.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct RankStats {
    /// The rank.
    pub rank: usize,
    /// Sending and receiving the text, the anchors and finished trees.
    pub transfer_seconds: f64,
    /// Ranking anchors.
    pub ranking_seconds: f64,
    /// Sampling prefixes, to divide the suffixes into parts and virtual trees.
    pub partitioning_seconds: f64,
    /// Building trees.
    pub building_seconds: f64,
    /// Waiting for other ranks.
    pub waiting_seconds: f64,
    /// The leaves that it built.
    pub leaves: u64,
    /// The bytes of the index that it sent to rank 0: none if it sees the index itself.
    pub bytes_sent: u64,
    /// Its highest resident set.
    pub peak_memory: u64,
}

/// Percentiles of a latency.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Latency {
    /// The median.
    pub p50: u64,
    /// The 99th percentile.
    pub p99: u64,
    /// The longest.
    pub max: u64,
}

impl Latency {
    pub(super) fn of(histogram: &Histogram<u64>) -> Self {
        let at = |quantile| histogram.value_at_quantile(quantile);
        Self { p50: at(0.5), p99: at(0.99), max: histogram.max() }
    }
}
