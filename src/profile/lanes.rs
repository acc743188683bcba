//! What each worker did, and when.
//!
//! A worker's spans nest, and each moment belongs to the innermost. A span is recorded when it
//! ends, so a trace read backwards gives each span before those inside it. Each span is then
//! credited in full, and the same time is taken back from the span around it. If a worker prepares
//! from 0 to 10 and waits for a read from 4 to 7, preparing gets 10, then waiting gets 3 and
//! preparing loses 3.

use std::ops::Range;

use super::bins::{TimeAxis, TimeSeries};
use crate::trace::{Activity, ActivitySpan, Coded};

/// More workers than this share lanes, which keeps the page small and legible.
const MOST_LANES: usize = 32;
/// Far more than the engine nests. It bounds memory on traces that make no sense.
const DEEPEST_NESTING: usize = 32;

/// Finds the span that each span interrupts. They must come last first.
pub(super) struct Nesting {
    /// For each worker, the spans around the place reached, outermost first.
    open: Vec<Vec<ActivitySpan>>,
}

impl Nesting {
    pub(super) fn new(workers: usize) -> Self {
        Self { open: vec![Vec::new(); workers] }
    }

    /// The activity that `span` takes time from, and which time.
    pub(super) fn enter(&mut self, span: ActivitySpan) -> Option<(Activity, Range<u64>)> {
        let open = self.open.get_mut(usize::from(span.worker))?;
        let overlap =
            |outer: &ActivitySpan| outer.started.max(span.started)..outer.ended.min(span.ended);
        if span.started == span.ended {
            return None;
        }
        while open.pop_if(|outer| overlap(outer).is_empty()).is_some() {}
        let interrupted = open.last().map(|outer| (outer.activity, overlap(outer)));
        open.truncate(DEEPEST_NESTING - 1);
        open.push(span);
        interrupted
    }
}

pub(super) struct Lane {
    pub(super) workers: Range<usize>,
    /// How many of its workers are at each activity, by code.
    pub(super) activities: Vec<TimeSeries>,
}

pub(super) struct Lanes {
    pub(super) lanes: Vec<Lane>,
    workers_per_lane: usize,
    /// Nanoseconds of all workers at each activity, by code.
    totals: Vec<f64>,
}

impl Lanes {
    pub(super) fn new(axis: TimeAxis, workers: usize) -> Self {
        let workers_per_lane = workers.div_ceil(MOST_LANES);
        let lane = |first| Lane {
            workers: first..workers.min(first + workers_per_lane),
            activities: vec![TimeSeries::new(axis); Activity::ALL.len()],
        };
        let lanes = (0..workers).step_by(workers_per_lane).map(lane).collect();
        Self { lanes, workers_per_lane, totals: vec![0.0; Activity::ALL.len()] }
    }

    /// Gives time to an activity, or with a `change` of -1 takes it back.
    pub(super) fn add(
        &mut self,
        worker: u16,
        activity: Activity,
        during: &Range<u64>,
        change: i32,
    ) {
        if let Some(lane) = self.lanes.get_mut(usize::from(worker) / self.workers_per_lane) {
            lane.activities[activity.code()].add(during, change.into());
            self.totals[activity.code()] += f64::from(change) * (during.end - during.start) as f64;
        }
    }

    /// Nanoseconds of all workers.
    pub(super) fn time_at(&self, activity: Activity) -> f64 {
        self.totals[activity.code()].max(0.0)
    }
}

pub(super) fn is_waiting(activity: Activity) -> bool {
    matches!(activity, Activity::WaitForRead | Activity::WaitForWrite)
}
