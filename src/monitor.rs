//! The one place that a running build reports to.
//!
//! All threads share a [`Monitor`]. It holds the counters and latencies behind `--stats`, forwards
//! events to the trace if there is one, and tells workers to stop once the build is cancelled or
//! one of them has failed.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use hdrhistogram::Histogram;

use crate::cancel::Cancel;
use crate::sync::Lock;
use crate::trace::{Activity, ActivitySpan, Direction, Event, FileRole, Pass, Recorder, Transfer};

/// Latencies are counted up to a minute. Longer ones count as that.
const MAX_LATENCY_MICROSECONDS: u64 = 60_000_000;
/// Significant decimal digits of a latency, which keep a histogram to some tens of KiB.
const LATENCY_DIGITS: u8 = 2;

/// Each has latencies of its own here. At eight workers for each, that is 512 workers.
pub(crate) const MOST_IO_THREADS: usize = 64;

/// A sum that many threads add to.
#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    /// Returns the new sum.
    pub(crate) fn add(&self, amount: u64) -> u64 {
        self.0.fetch_add(amount, Relaxed) + amount
    }

    pub(crate) fn subtract(&self, amount: u64) {
        self.0.fetch_sub(amount, Relaxed);
    }

    pub(crate) fn raise_to(&self, value: u64) {
        self.0.fetch_max(value, Relaxed);
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// The sums behind a build's statistics, where most are described under the same names.
#[derive(Debug, Default)]
pub(crate) struct Counters {
    pub(crate) passes: Counter,
    pub(crate) waves: Counter,
    pub(crate) explicit_nodes: Counter,
    pub(crate) leaves_resumed: Counter,
    pub(crate) memory_overdrawn: Counter,
    pub(crate) virtual_trees: Counter,
    /// Trees that turned out larger than estimated and were partitioned again.
    pub(crate) trees_split_again: Counter,
    /// Time to sample the text's own suffixes.
    pub(crate) partitioning_nanoseconds: Counter,
    pub(crate) checkpoint_nanoseconds: Counter,
    pub(crate) anchors: Counter,
    pub(crate) anchors_ranked: Counter,
    pub(crate) reduced_texts: Counter,
    pub(crate) seeds: Counter,
    pub(crate) orphans: Counter,
    pub(crate) pieces: Counter,
    pub(crate) largest_transfer: Counter,
    pub(crate) reads: Counter,
    pub(crate) writes: Counter,
    pub(crate) bytes_read: Counter,
    pub(crate) bytes_written: Counter,
    pub(crate) text_bytes_read: Counter,
    pub(crate) text_bytes_unshared: Counter,
    pub(crate) text_bytes_skipped: Counter,
    pub(crate) scratch_bytes_read: Counter,
    pub(crate) scratch_bytes_written: Counter,
    pub(crate) scratch_bytes_held: Counter,
    pub(crate) scratch_bytes_peak: Counter,
}

/// Where a transfer's time went, in microseconds.
pub(crate) struct Latencies {
    /// From the request until it is submitted to the device.
    pub(crate) queueing: Histogram<u64>,
    /// From then until it completes.
    pub(crate) device: Histogram<u64>,
    /// From then until a worker takes the data, for reads.
    pub(crate) consumer: Histogram<u64>,
}

impl Default for Latencies {
    fn default() -> Self {
        let histogram = || {
            Histogram::new_with_bounds(1, MAX_LATENCY_MICROSECONDS, LATENCY_DIGITS)
                .expect("the bounds are valid")
        };
        Self { queueing: histogram(), device: histogram(), consumer: histogram() }
    }
}

pub(crate) struct Monitor {
    began: Instant,
    pub(crate) counters: Counters,
    /// Those of each I/O thread, which shares their lock only with the workers that it serves.
    latencies: [OnceLock<Lock<Latencies>>; MOST_IO_THREADS],
    recorder: Option<Recorder>,
    cancel: Cancel,
    failed: AtomicBool,
}

impl Monitor {
    pub(crate) fn new(recorder: Option<Recorder>, cancel: Cancel) -> Self {
        Self {
            began: Instant::now(),
            counters: Counters::default(),
            latencies: [const { OnceLock::new() }; MOST_IO_THREADS],
            recorder,
            cancel,
            failed: AtomicBool::new(false),
        }
    }

    /// Nanoseconds since the build began.
    pub(crate) fn now(&self) -> u64 {
        self.began.elapsed().as_nanos() as u64
    }

    /// Runs `work`, and tells all workers to give up if it fails or panics.
    pub(crate) fn or_fail<T, E>(&self, work: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        struct FailUnlessDone<'a> {
            failed: &'a AtomicBool,
            is_done: bool,
        }
        impl Drop for FailUnlessDone<'_> {
            fn drop(&mut self) {
                self.failed.fetch_or(!self.is_done, Relaxed);
            }
        }
        let mut guard = FailUnlessDone { failed: &self.failed, is_done: false };
        let result = work();
        guard.is_done = result.is_ok();
        result
    }

    pub(crate) fn should_stop(&self) -> bool {
        self.failed.load(Relaxed) || self.cancel.is_set()
    }

    pub(crate) fn record(&self, event: &Event) {
        if let Some(recorder) = &self.recorder {
            recorder.record(event);
        }
    }

    pub(crate) fn into_recorder(self) -> Option<Recorder> {
        self.recorder
    }

    pub(crate) fn latencies(&self) -> Latencies {
        let mut all = Latencies::default();
        for part in self.latencies.iter().filter_map(OnceLock::get) {
            let part = part.lock();
            all.queueing += &part.queueing;
            all.device += &part.device;
            all.consumer += &part.consumer;
        }
        all
    }

    /// Counts and traces reads and writes that are finished, for the caller's `io_thread`.
    pub(crate) fn transfers(
        &self,
        io_thread: usize,
        transfers: impl IntoIterator<Item = Transfer>,
    ) {
        let mut latencies = self.latencies[io_thread].get_or_init(Lock::default).lock();
        for transfer in transfers {
            self.count(&transfer);
            latencies.queueing.saturating_record((transfer.submitted - transfer.queued) / 1000);
            latencies.device.saturating_record((transfer.completed - transfer.submitted) / 1000);
            if transfer.direction == Direction::Read {
                let waited = transfer.consumed - transfer.completed;
                latencies.consumer.saturating_record(waited / 1000);
            }
            self.record(&Event::Transfer(transfer));
        }
    }

    fn count(&self, transfer: &Transfer) {
        let (sums, bytes) = (&self.counters, u64::from(transfer.bytes));
        let (operations, all, scratch) = match transfer.direction {
            Direction::Read => (&sums.reads, &sums.bytes_read, &sums.scratch_bytes_read),
            Direction::Write => (&sums.writes, &sums.bytes_written, &sums.scratch_bytes_written),
        };
        operations.add(1);
        sums.largest_transfer.raise_to(bytes);
        all.add(bytes);
        match (transfer.role, transfer.direction) {
            (role, _) if role.is_scratch() => scratch.add(bytes),
            (FileRole::Text, Direction::Read) => sums.text_bytes_read.add(bytes),
            _ => 0,
        };
    }

    /// Counts and traces a finished pass.
    pub(crate) fn pass(&self, pass: Pass) {
        self.counters.passes.add(1);
        self.record(&Event::Pass(pass));
        if self.recorder.is_some() {
            let bytes = crate::resources::peak_memory().map_or(0, |size| size.0);
            self.record(&Event::PeakMemory { bytes, at: pass.ended });
        }
    }

    /// Traces the calling worker's time as `activity` until the guard is dropped.
    pub(crate) fn doing(&self, activity: Activity) -> ActivityGuard<'_> {
        ActivityGuard {
            monitor: self,
            activity,
            started: self.recorder.as_ref().map(|_| self.now()),
        }
    }
}

#[must_use]
pub(crate) struct ActivityGuard<'a> {
    monitor: &'a Monitor,
    activity: Activity,
    started: Option<u64>,
}

impl Drop for ActivityGuard<'_> {
    fn drop(&mut self) {
        if let Some(started) = self.started {
            let worker = rayon::current_thread_index().unwrap_or(0) as u16;
            let (activity, ended) = (self.activity, self.monitor.now());
            self.monitor.record(&Event::Span(ActivitySpan { worker, activity, started, ended }));
        }
    }
}
