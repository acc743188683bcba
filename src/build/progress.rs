//! What a running build tells its caller.

use std::time::Duration;

use super::{Stage, StageSeconds};
use crate::input::Notice;
use crate::monitor::{Counter, Monitor};
use crate::sync::Lock;
use crate::trace::Event;

/// News from a running build.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Update {
    /// How far it has come.
    Progress(Progress),
    /// A line for the user: the format that was chosen, a fallback, a warning about the input.
    Notice(Notice),
}

/// How far a build has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What it is doing.
    pub stage: Stage,
    /// An estimate of the share of the whole build that is done, from 0 to 1.
    pub fraction: f64,
    /// An estimate of the time left, once there is one.
    pub remaining: Option<Duration>,
}

/// Each stage, with the share of a typical build that is done when it ends.
const MILESTONES: [(Stage, f64); 5] = [
    (Stage::Read, 0.04),
    (Stage::Pack, 0.06),
    (Stage::Rank, 0.22),
    (Stage::Trees, 0.99),
    (Stage::Finish, 1.0),
];

#[derive(Clone, Copy)]
struct Current {
    stage: Stage,
    began: u64,
    /// The stage's work, and how much of it was done when it began; unknown if the first is 0.
    work: (u64, u64),
}

/// The stage that a build is in, and the time that the earlier ones took.
pub(crate) struct StageTracker {
    current: Lock<Current>,
    /// Work done in this stage.
    pub(crate) done: Counter,
    nanoseconds: Lock<[u64; MILESTONES.len()]>,
}

impl StageTracker {
    pub(crate) fn new() -> Self {
        let current = Lock::new(Current { stage: Stage::Read, began: 0, work: (0, 0) });
        Self { current, done: Counter::default(), nanoseconds: Lock::default() }
    }

    /// Begins `stage`, which has `work` to do, of which `resumed` is done.
    pub(crate) fn enter(&self, monitor: &Monitor, stage: Stage, (work, resumed): (u64, u64)) {
        let began = monitor.now();
        let ended = std::mem::replace(
            &mut *self.current.lock(),
            Current { stage, began, work: (work, resumed) },
        );
        self.nanoseconds.lock()[ended.stage as usize] += began - ended.began;
        self.done.subtract(self.done.get());
        monitor.record(&Event::Stage { stage, at: began });
        tracing::info!(?stage, ms = began / 1_000_000);
    }

    /// Seconds in each stage so far.
    pub(crate) fn seconds(&self, monitor: &Monitor) -> StageSeconds {
        let (current, mut nanoseconds) = (*self.current.lock(), *self.nanoseconds.lock());
        nanoseconds[current.stage as usize] += monitor.now() - current.began;
        let [read, pack, rank, trees, finish] = nanoseconds.map(|time| time as f64 / 1e9);
        StageSeconds { read, pack, rank, trees, finish }
    }

    pub(crate) fn progress(&self, monitor: &Monitor) -> Progress {
        let Current { stage, began, work: (work, resumed) } = *self.current.lock();
        let (done, now) = (self.done.get(), monitor.now());
        let from = (stage as usize).checked_sub(1).map_or(0.0, |before| MILESTONES[before].1);
        let width = MILESTONES[stage as usize].1 - from;
        let share = |amount: u64| width * (amount as f64 / work.max(1) as f64).min(1.0);
        let fraction = if work == 0 { from } else { from + share(resumed + done) };
        // A wave's first pass finishes only a few leaves, which say nothing of the pace.
        let has_pace = stage == Stage::Trees && done > work.saturating_sub(resumed) / 100;
        let remaining = has_pace.then(|| {
            Duration::from_secs_f64((now - began) as f64 / 1e9 / share(done) * (1.0 - fraction))
        });
        Progress { stage, fraction, remaining }
    }
}
