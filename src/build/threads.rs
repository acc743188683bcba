//! How many threads a build runs, by a model of its time.
//!
//! Each thread divides the processor's time, and takes memory from the others and from scratch. That
//! makes trees smaller and waves more, and sends to the disk what would have stayed in memory. The
//! disk does not get faster with the threads, so from some number on, one more loses.
//!
//! Costs are for each position of the text, in bytes of disk traffic or their worth in one thread's
//! time, as in [`crate::forest`]. Take 70 million bases in 256 MiB. Sixteen threads leave scratch half
//! of the arena, and no tree goes to the disk. Sixty leave it nothing:
//!
//! | threads | processor | traffic | time |
//! |---|---|---|---|
//! | 16 | 47 | 8 | 47 / 16 + 8 / 4 = 4.9 |
//! | 60 | 45 | 32 | 45 / 60 + 32 / 4 = 8.8 |

use crate::forest::{DEVICE_SPEED, FILTER_COST, ForestPlan, LEAF_COST};

/// So many threads always run if they fit. Each saves more than its memory could.
pub(super) const FEW_THREADS: usize = 4;
/// No more are ever started.
pub(super) const MOST_THREADS: usize = 512;

/// The time for starting a thread, and for waking it in every phase of a build: about half a millisecond, in
/// which no work is done.
const THREAD_COST: f64 = 600_000.0;
/// What a request costs the device beside its bytes.
const REQUEST_COST: f64 = 16_384.0;

/// The traffic of any build: the spool, the text and the index. These four are measured on genomes.
const LEAST_TRAFFIC: f64 = 8.0;
/// A leaf with its first R, which goes through scratch.
const RECORD_BYTES: f64 = 12.0;
/// Parked trees, requests and answers, where the text is on disk.
const REFILL_TRAFFIC: f64 = 20.0;
/// The same where memory is too little for requests, and whole keys are sent.
const WHOLE_KEY_TRAFFIC: f64 = 72.0;
/// The memory that a thread needs for each leaf of a tree.
const LEAF_MEMORY: f64 = 100.0;
/// And for each tree of a wave, whose first pass fills their buckets.
const BUCKET_MEMORY: f64 = 8192.0;

/// What a memory plan gives a number of threads.
#[derive(Clone, Copy)]
pub(super) struct Shares {
    pub(super) threads: usize,
    pub(super) thread_bytes: usize,
    pub(super) segment_bytes: usize,
    pub(super) resident_scratch: u64,
    /// What a pass reads of the text: 0 if that is resident.
    pub(super) scanned_bytes: u64,
}

impl Shares {
    /// The modelled time for a text of `len` positions, with scratch on so many `devices`.
    pub(super) fn time(self, len: u64, devices: usize) -> f64 {
        let (len, threads, share) =
            (len.max(1) as f64, self.threads as f64, self.thread_bytes as f64);
        let later_rounds = match self.scanned_bytes {
            0 => 0.0,
            bytes if ForestPlan::can_refill(bytes, self.thread_bytes, self.threads) => {
                REFILL_TRAFFIC
            }
            _ => WHOLE_KEY_TRAFFIC,
        };
        let byte_time =
            (1.0 + REQUEST_COST / self.segment_bytes as f64) / (DEVICE_SPEED * devices as f64);
        let time = |waves: f64, spilled: f64| {
            let traffic = LEAST_TRAFFIC + spilled + waves * self.scanned_bytes as f64 / len;
            (LEAF_COST + waves * FILTER_COST) / threads + traffic * byte_time
        };
        let least_waves = len / (share / LEAF_MEMORY * share / BUCKET_MEMORY);
        let through_scratch = 2.0 * RECORD_BYTES + later_rounds;
        let resident_waves = len * through_scratch / 2.0 / self.resident_scratch.max(1) as f64;
        let parked = time(least_waves.max(1.0), through_scratch);
        let resident = time(least_waves.max(resident_waves).max(1.0), 0.0);
        parked.min(resident) + THREAD_COST * threads / len
    }
}
