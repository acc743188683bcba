//! What held the build back at each moment.
//!
//! Means over bins cannot tell a disk and workers that take turns from ones that overlap. So the
//! state of the whole build is sampled at evenly spaced instants, and each is judged by itself.

use std::ops::Range;

use serde::Serialize;

use super::bins::{BINS, TimeAxis, ratio};
use super::lanes::is_waiting;
use crate::trace::{Activity, Transfer};

/// With 720 bins this gives some 90,000 instants, far finer than the whole percents that are shown.
const INSTANTS_PER_BIN: usize = 127;
const INSTANTS: usize = BINS * INSTANTS_PER_BIN;

/// The cause that took the largest share of a build's time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Bound {
    /// Most workers were computing.
    Cpu,
    /// Workers waited for reads or writes, or had no task until one completed.
    Disk,
    /// At most half of the workers had a task, though none waited for the disk.
    Serial,
    /// Neither the workers nor the disk did anything that the trace records.
    Untraced,
}

/// Workers and requests at one instant, or the change in them from the instant before.
#[derive(Clone, Copy, Default)]
struct BuildState {
    working: i64,
    waiting: i64,
    queued: i64,
    in_device: i64,
}

/// How an interval of time divides among the causes. They add up to 1 unless it is empty.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(super) struct CauseShares {
    pub(super) cpu: f64,
    pub(super) disk: f64,
    pub(super) serial: f64,
    pub(super) untraced: f64,
}

impl CauseShares {
    pub(super) fn of(&self, cause: Bound) -> f64 {
        match cause {
            Bound::Cpu => self.cpu,
            Bound::Disk => self.disk,
            Bound::Serial => self.serial,
            Bound::Untraced => self.untraced,
        }
    }
}

/// The device queue while the build was held up by the disk.
#[derive(Clone, Copy, Default)]
pub(super) struct StalledQueue {
    pub(super) mean_depth: f64,
    /// The share of that time when it had no free place.
    pub(super) full: f64,
}

pub(super) struct StateSampler {
    axis: TimeAxis,
    changes: Vec<BuildState>,
}

impl StateSampler {
    pub(super) fn new(axis: TimeAxis) -> Self {
        Self { axis, changes: vec![BuildState::default(); INSTANTS + 1] }
    }

    pub(super) fn add_activity(&mut self, activity: Activity, during: &Range<u64>, change: i32) {
        if is_waiting(activity) {
            self.add(during, change, |state| &mut state.waiting);
        } else {
            self.add(during, change, |state| &mut state.working);
        }
    }

    pub(super) fn add_transfer(&mut self, transfer: &Transfer) {
        self.add(&(transfer.queued..transfer.submitted), 1, |state| &mut state.queued);
        self.add(&(transfer.submitted..transfer.completed), 1, |state| &mut state.in_device);
    }

    fn add(
        &mut self,
        during: &Range<u64>,
        change: i32,
        count: impl Fn(&mut BuildState) -> &mut i64,
    ) {
        let instants = self.instants(during);
        *count(&mut self.changes[instants.start]) += i64::from(change);
        *count(&mut self.changes[instants.end]) -= i64::from(change);
    }

    fn instants(&self, during: &Range<u64>) -> Range<usize> {
        let instant = |time| (self.axis.place(time) * INSTANTS_PER_BIN as f64 + 0.5) as usize;
        instant(during.start)..instant(during.end)
    }

    /// Judges the whole build, each bin and each of `stages`.
    pub(super) fn finish(
        &self,
        workers: usize,
        queue_depth: usize,
        stages: impl Iterator<Item = Range<u64>>,
    ) -> Causes {
        let judged: Vec<_> = self.states().map(|state| state.judge(workers as i64)).collect();
        let (mut stalled, mut depth, mut full) = (0.0, 0.0, 0.0);
        for (state, shares) in self.states().zip(&judged) {
            stalled += shares.disk;
            depth += shares.disk * state.in_device as f64;
            full += if state.in_device as usize >= queue_depth { shares.disk } else { 0.0 };
        }
        Causes {
            whole: mean(&judged),
            bins: judged.chunks(INSTANTS_PER_BIN).map(mean).collect(),
            stages: stages.map(|during| mean(&judged[self.instants(&during)])).collect(),
            queue: StalledQueue { mean_depth: ratio(depth, stalled), full: ratio(full, stalled) },
        }
    }

    fn states(&self) -> impl Iterator<Item = BuildState> {
        self.changes[..INSTANTS].iter().scan(BuildState::default(), |state, change| {
            state.working += change.working;
            state.waiting += change.waiting;
            state.queued += change.queued;
            state.in_device += change.in_device;
            Some(*state)
        })
    }
}

pub(super) struct Causes {
    pub(super) whole: CauseShares,
    pub(super) bins: Vec<CauseShares>,
    pub(super) stages: Vec<CauseShares>,
    pub(super) queue: StalledQueue,
}

impl BuildState {
    fn judge(self, workers: i64) -> CauseShares {
        let working = self.working.clamp(0, workers);
        let none = CauseShares::default();
        // A worker with no task is as much held up by the disk as one that waits for it.
        if self.waiting > 0 || (working == 0 && self.queued + self.in_device > 0) {
            let cpu = working as f64 / workers as f64;
            CauseShares { cpu, disk: 1.0 - cpu, ..none }
        } else if working == 0 {
            CauseShares { untraced: 1.0, ..none }
        } else if working * 2 <= workers {
            CauseShares { serial: 1.0, ..none }
        } else {
            CauseShares { cpu: 1.0, ..none }
        }
    }
}

fn mean(instants: &[CauseShares]) -> CauseShares {
    let of = |share: fn(&CauseShares) -> f64| {
        ratio(instants.iter().map(share).sum(), instants.len() as f64)
    };
    CauseShares {
        cpu: of(|it| it.cpu),
        disk: of(|it| it.disk),
        serial: of(|it| it.serial),
        untraced: of(|it| it.untraced),
    }
}
