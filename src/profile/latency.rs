//! How long requests spent in the queue, in the device, and waiting to be consumed.

use std::io::{self, Write};
use std::time::Duration;

use hdrhistogram::Histogram;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};

use crate::trace::{Direction, Transfer};

/// The phases of a request's life. Nobody consumes a write.
pub(super) const PHASES: [&str; 5] =
    ["read.queueing", "read.device", "read.consumer", "write.queueing", "write.device"];
const READ_PHASES: usize = 3;

/// Bounds the histograms that are kept, however long the build ran.
const MOST_INTERVALS: u64 = 60;
const SECOND: u64 = 1_000_000_000;

pub(super) struct LatencyHistograms {
    /// A whole number of seconds.
    interval_length: u64,
    /// Nanoseconds for each of [`PHASES`], of the requests that completed in each interval.
    intervals: Vec<[Histogram<u64>; PHASES.len()]>,
}

impl LatencyHistograms {
    pub(super) fn new(duration: u64) -> Self {
        let interval_length = (duration / (MOST_INTERVALS * SECOND) + 1) * SECOND;
        let intervals = (0..=duration / interval_length).map(|_| PHASES.map(|_| empty())).collect();
        Self { interval_length, intervals }
    }

    pub(super) fn add(&mut self, transfer: &Transfer) {
        let interval = (transfer.completed / self.interval_length) as usize;
        let Some(histograms) = self.intervals.get_mut(interval) else { return };
        let (reads, writes) = histograms.split_at_mut(READ_PHASES);
        let phases = if transfer.direction == Direction::Read { reads } else { writes };
        let times = [transfer.queued, transfer.submitted, transfer.completed, transfer.consumed];
        for (histogram, ends) in phases.iter_mut().zip(times.windows(2)) {
            histogram.record(ends[1] - ends[0]).expect("the histogram resizes itself");
        }
    }

    /// One histogram of the whole build for each of [`PHASES`].
    pub(super) fn totals(&self) -> [Histogram<u64>; PHASES.len()] {
        std::array::from_fn(|phase| {
            self.intervals.iter().fold(empty(), |total, interval| total + &interval[phase])
        })
    }

    pub(super) fn write_log(&self, out: &mut impl Write) -> io::Result<()> {
        // The Java tools read only the compressed encoding.
        let mut serializer = V2DeflateSerializer::new();
        let mut log = IntervalLogWriterBuilder::new()
            .add_comment("[Histogram log format version 1.3]")
            .add_comment("Latencies of era build in nanoseconds; each line's maximum is in ms")
            .with_max_value_divisor(1e6)
            .begin_log_with(out, &mut serializer)?;
        let length = Duration::from_nanos(self.interval_length);
        for (number, interval) in (0..).zip(&self.intervals) {
            for (histogram, phase) in interval.iter().zip(PHASES).filter(|(it, _)| !it.is_empty()) {
                log.write_histogram(histogram, length * number, length, Tag::new(phase))
                    .map_err(io::Error::other)?;
            }
        }
        Ok(())
    }
}

fn empty() -> Histogram<u64> {
    Histogram::new(2).expect("two significant digits are allowed")
}
