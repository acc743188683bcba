//! Quantities over time, in a fixed number of bins and at a fixed cost per event.
//!
//! An event may cover any number of bins. A [`TimeSeries`] therefore stores differences between
//! neighbouring bins, so that an event changes two at each of its ends, and sums them up when it is
//! read. A height of 1 from the middle of bin 0 to the end of bin 2 adds the differences
//! 0.5, 0.5, 0, -1, whose running sums are the means 0.5, 1, 1, 0.

use std::ops::Range;

/// About one per pixel and a half of a plot.
pub(super) const BINS: usize = 720;

/// Divides the time of a build into [`BINS`] equal bins.
#[derive(Clone, Copy)]
pub(super) struct TimeAxis {
    bins_per_nanosecond: f64,
}

impl TimeAxis {
    pub(super) fn new(duration: u64) -> Self {
        Self { bins_per_nanosecond: BINS as f64 / duration.max(1) as f64 }
    }

    /// From 0 to [`BINS`].
    pub(super) fn place(self, time: u64) -> f64 {
        (time as f64 * self.bins_per_nanosecond).min(BINS as f64)
    }

    pub(super) fn bin(self, time: u64) -> usize {
        (self.place(time) as usize).min(BINS - 1)
    }
}

/// A sum of rectangles, each of some height over some interval of time.
#[derive(Clone)]
pub(super) struct TimeSeries {
    axis: TimeAxis,
    /// How much each bin's mean exceeds that of the bin before.
    steps: Vec<f64>,
}

impl TimeSeries {
    pub(super) fn new(axis: TimeAxis) -> Self {
        Self { axis, steps: vec![0.0; BINS + 2] }
    }

    pub(super) fn add(&mut self, during: &Range<u64>, height: f64) {
        self.rise(during.start, height);
        self.rise(during.end, -height);
    }

    fn rise(&mut self, time: u64, height: f64) {
        let place = self.axis.place(time);
        let bin = place as usize;
        let missed = place - bin as f64;
        self.steps[bin] += height * (1.0 - missed);
        self.steps[bin + 1] += height * missed;
    }

    /// The mean height in each bin.
    pub(super) fn means(&self) -> impl Iterator<Item = f64> {
        self.steps[..BINS].iter().scan(0.0, |mean, step| {
            *mean += step;
            Some(f64::max(*mean, 0.0))
        })
    }
}

/// `part / whole`, or 0 where there is no whole.
pub(super) fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn means_equal_a_count_by_the_nanosecond() {
        const WIDTH: usize = 7;
        let mut rng = fastrand::Rng::with_seed(1);
        let mut heights = vec![0.0; BINS * WIDTH];
        let mut series = TimeSeries::new(TimeAxis::new(heights.len() as u64));
        for longest in [3, 30, 9000].repeat(200) {
            let start = rng.usize(..=heights.len());
            let (end, height) = (heights.len().min(start + rng.usize(..longest)), rng.f64());
            heights[start..end].iter_mut().for_each(|sum| *sum += height);
            series.add(&(start as u64..end as u64), height);
        }
        assert_eq!(series.means().count(), BINS);
        for (mean, bin) in series.means().zip(heights.chunks(WIDTH)) {
            assert!((mean - bin.iter().sum::<f64>() / WIDTH as f64).abs() < 1e-9);
        }
    }
}
