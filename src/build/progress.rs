//! The stage that a build is in, and what it tells its caller.
//!
//! A stage lasts until the next one begins, and [`StageTracker::enter`] is the one place where that
//! happens. So the progress, the seconds in the stats, the trace and the `tracing` spans agree.

use std::time::Duration;

use tracing::Span;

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

/// The shares of a typical build that are done when a stage ends. They are rough measurements.
const DONE_AFTER_READ: f64 = 0.04;
const DONE_AFTER_PACK: f64 = 0.06;
const DONE_AFTER_RANK: f64 = 0.22;
pub(super) const DONE_AFTER_SEEDS: f64 = 0.5;
pub(super) const DONE_AFTER_TREES: f64 = 0.99;
/// The time left is estimated once a hundredth of a long stage is done. Before that, a wave's
/// first pass has finished only a few leaves, which say nothing of the pace.
const PACE_DIVISOR: u64 = 100;

/// The size of a stage, in bytes of input or in leaves.
#[derive(Clone, Copy)]
pub(crate) struct StageWork {
    /// 0 if it is unknown.
    pub(crate) total: u64,
    /// How much of it earlier runs have done.
    pub(crate) resumed: u64,
    /// The shares of the build that are done before and after it, unless they are the usual ones.
    pub(crate) shares: Option<[f64; 2]>,
}

impl StageWork {
    pub(crate) const UNKNOWN: Self = Self::of(0);

    pub(crate) const fn of(total: u64) -> Self {
        Self { total, resumed: 0, shares: None }
    }
}

/// The shares of a build that are done before and after a `stage` that comes only once.
fn usual_shares(stage: Stage) -> [f64; 2] {
    match stage {
        Stage::Read => [0.0, DONE_AFTER_READ],
        Stage::Pack => [DONE_AFTER_READ, DONE_AFTER_PACK],
        Stage::Rank => [DONE_AFTER_PACK, DONE_AFTER_RANK],
        Stage::Seeds => [DONE_AFTER_RANK, DONE_AFTER_SEEDS],
        Stage::Derive => [DONE_AFTER_SEEDS; 2],
        Stage::Trees => [DONE_AFTER_RANK, DONE_AFTER_TREES],
        Stage::Finish => [DONE_AFTER_TREES, 1.0],
    }
}

#[derive(Clone, Copy)]
struct CurrentStage {
    stage: Stage,
    /// Nanoseconds on the monitor's clock.
    began: u64,
    work: StageWork,
}

/// A stage's span, entered until it is dropped, which must happen on the thread that entered it.
/// `tracing`'s own guard is not `Send`, so a tracker that threads share could not hold it.
struct StageSpan(Span);

impl StageSpan {
    fn enter(stage: Stage) -> Self {
        let span = tracing::info_span!("stage", name = ?stage);
        span.with_subscriber(|(id, subscriber)| subscriber.enter(id));
        Self(span)
    }
}

impl Drop for StageSpan {
    fn drop(&mut self) {
        self.0.with_subscriber(|(id, subscriber)| subscriber.exit(id));
    }
}

/// The stage that a build is in, and the time that the earlier ones took. Every run begins in
/// [`Stage::Read`], where one that resumes reads and checks the packed text.
pub(crate) struct StageTracker {
    current: Lock<CurrentStage>,
    span: Lock<Option<StageSpan>>,
    /// The work that this run has done in the current stage.
    pub(crate) done: Counter,
    nanoseconds: Lock<[u64; Stage::IN_ORDER.len()]>,
}

impl StageTracker {
    pub(crate) fn new() -> Self {
        let current = CurrentStage { stage: Stage::Read, began: 0, work: StageWork::UNKNOWN };
        Self {
            current: Lock::new(current),
            span: Lock::default(),
            done: Counter::default(),
            nanoseconds: Lock::default(),
        }
    }

    /// Runs `stages` on this thread, always inside the span of the current stage.
    pub(super) fn run<T>(&self, stages: impl FnOnce() -> T) -> T {
        struct ExitLastSpan<'a>(&'a StageTracker);
        impl Drop for ExitLastSpan<'_> {
            fn drop(&mut self) {
                *self.0.span.lock() = None;
            }
        }
        let _exit = ExitLastSpan(self);
        self.switch_span(Stage::Read);
        stages()
    }

    fn switch_span(&self, stage: Stage) {
        let mut span = self.span.lock();
        // The old span goes first, or it would be the parent of the new one.
        *span = None;
        *span = Some(StageSpan::enter(stage));
    }

    /// Ends the current stage and begins `stage`. Only the thread of [`Self::run`] may call it, and
    /// outside any span of its own.
    pub(crate) fn enter(&self, monitor: &Monitor, stage: Stage, work: StageWork) {
        let began = monitor.now();
        let ended =
            std::mem::replace(&mut *self.current.lock(), CurrentStage { stage, began, work });
        self.nanoseconds.lock()[ended.stage.place()] += began - ended.began;
        self.done.subtract(self.done.get());
        if stage != ended.stage {
            self.switch_span(stage);
        }
        monitor.record(&Event::Stage { stage, at: began });
        tracing::info!(?stage, ms = began / 1_000_000);
    }

    /// Seconds in each stage so far.
    pub(crate) fn seconds(&self, monitor: &Monitor) -> StageSeconds {
        let (current, mut nanoseconds) = (*self.current.lock(), *self.nanoseconds.lock());
        nanoseconds[current.stage.place()] += monitor.now() - current.began;
        let [read, pack, rank, seeds, derive, trees, finish] =
            nanoseconds.map(|time| time as f64 / 1e9);
        StageSeconds { read, pack, rank, seeds, derive, trees, finish }
    }

    pub(crate) fn progress(&self, monitor: &Monitor) -> Progress {
        let CurrentStage { stage, began, work: StageWork { total, resumed, shares } } =
            *self.current.lock();
        let (done, now) = (self.done.get(), monitor.now());
        let [start, end] = shares.unwrap_or(usual_shares(stage));
        if total == 0 {
            return Progress { stage, fraction: start, remaining: None };
        }
        let stage_share = end - start;
        let share_of_build = |work: u64| stage_share * (work as f64 / total as f64).min(1.0);
        let fraction = start + share_of_build(resumed + done);
        let has_pace = stage > Stage::Rank
            && stage_share > 0.0
            && done > total.saturating_sub(resumed) / PACE_DIVISOR;
        let remaining = has_pace.then(|| {
            let seconds = (now - began) as f64 / 1e9;
            Duration::from_secs_f64(seconds / share_of_build(done) * (1.0 - fraction))
        });
        Progress { stage, fraction, remaining }
    }
}
