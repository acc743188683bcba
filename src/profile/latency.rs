//! How long requests spent in the queue, in the device, and waiting to be consumed.

use std::io::{self, Write};
use std::time::Duration;

use hdrhistogram::Histogram;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};

use crate::trace::{Direction, Transfer};

/// The parts of a request's life. Nobody consumes a write.
pub(super) const PARTS: [&str; 5] =
    ["read.queueing", "read.device", "read.consumer", "write.queueing", "write.device"];

const MOST_INTERVALS: u64 = 60;
const SECOND: u64 = 1_000_000_000;

pub(super) struct Latencies {
    /// A whole number of seconds.
    interval_length: u64,
    /// Nanoseconds for each of [`PARTS`], of the requests that completed in each interval.
    intervals: Vec<[Histogram<u64>; PARTS.len()]>,
}

impl Latencies {
    pub(super) fn new(duration: u64) -> Self {
        let interval_length = (duration / (MOST_INTERVALS * SECOND) + 1) * SECOND;
        let intervals = (0..=duration / interval_length).map(|_| PARTS.map(|_| empty())).collect();
        Self { interval_length, intervals }
    }

    pub(super) fn add(&mut self, transfer: &Transfer) {
        let interval = (transfer.completed / self.interval_length) as usize;
        let Some(histograms) = self.intervals.get_mut(interval) else { return };
        let (reads, writes) = histograms.split_at_mut(3);
        let parts = if transfer.direction == Direction::Read { reads } else { writes };
        let times = [transfer.queued, transfer.submitted, transfer.completed, transfer.consumed];
        for (histogram, ends) in parts.iter_mut().zip(times.windows(2)) {
            histogram.record(ends[1] - ends[0]).expect("the histogram resizes itself");
        }
    }

    /// One histogram of the whole build for each of [`PARTS`].
    pub(super) fn totals(&self) -> [Histogram<u64>; PARTS.len()] {
        std::array::from_fn(|part| {
            self.intervals.iter().fold(empty(), |total, interval| total + &interval[part])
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
            for (histogram, part) in interval.iter().zip(PARTS).filter(|(it, _)| !it.is_empty()) {
                log.write_histogram(histogram, length * number, length, Tag::new(part))
                    .map_err(io::Error::other)?;
            }
        }
        Ok(())
    }
}

fn empty() -> Histogram<u64> {
    Histogram::new(2).expect("two significant digits are allowed")
}
