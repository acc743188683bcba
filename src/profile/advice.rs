//! Which flag to change, given what held the build back.
//!
//! Each rule looks for one symptom in the measurements, and gives its advice only if a flag can
//! change that symptom. The thresholds are rules of thumb.

use serde::Serialize;

use super::bins::ratio;
use super::causes::Bound;
use super::device::FileTraffic;
use super::measurements::Measurements;
use super::words::{amount, counted, percent};
use crate::resources::Size;
use crate::trace::{Activity, Coded, FileRole, Stage};

/// Below this size, the cost of a request outweighs that of its bytes on common devices.
const SMALL_REQUEST: u64 = 64 << 10;
const LARGE_BLOCK: Size = Size::mib(1);
/// A queue this deep keeps common devices busy, so a full one means that the device is the limit.
const DEEP_QUEUE: usize = 32;
/// A size that is to be raised is multiplied by this, so that the next build shows a clear change.
const INCREASE: u64 = 4;
/// From this share of the work on, filling R is worth more memory.
const NOTABLE_FILLING: f64 = 0.15;
/// From this share of the work on, deriving in several waves is worth more memory.
const NOTABLE_DERIVING: f64 = 0.3;
/// A queue that was full for this share of the wait was the limit.
const OFTEN_FULL: f64 = 0.5;
/// Sharing is worth advising if reads of the text are more than one in this many bytes moved.
const NOTABLE_TEXT_DIVISOR: u64 = 4;

/// One thing to try on the next build.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Advice {
    /// Flags to paste, such as `--queue-depth 32`, or a few words where no flag helps.
    pub change: String,
    /// The measurement that suggests it.
    pub reason: String,
}

fn advise(change: impl Into<String>, reason: impl Into<String>) -> Advice {
    Advice { change: change.into(), reason: reason.into() }
}

pub(super) fn against(cause: Bound, build: &Measurements) -> Vec<Advice> {
    match cause {
        Bound::Cpu => against_computing(build),
        Bound::Disk => {
            [larger_requests(build), deeper_queue(build), sharing(build), deriving(build)]
                .into_iter()
                .flatten()
                .chain(less_traffic(build))
                .collect()
        }
        Bound::Serial => vec![against_idle_cores(build)],
        Bound::Untraced => vec![advise(
            "a longer build on a quiet machine",
            "starting up, syncing files and waiting for a core leave no events.",
        )],
    }
}

/// Nothing if the build left most of its budget unused.
fn more_memory(build: &Measurements, reason: impl Into<String>) -> Option<Advice> {
    let budget = build.setup.memory;
    let peak = build.peak_memory.iter().copied().max().filter(|&peak| peak > 0);
    peak.is_none_or(|peak| peak >= budget / 2)
        .then(|| advise(format!("--memory {}", Size(budget.saturating_mul(INCREASE))), reason))
}

/// The parsed input goes through scratch in every build, at about a byte per symbol. More than
/// twice that is a sign of parked trees, or of pieces.
fn parks_trees(build: &Measurements) -> bool {
    let written = build.device.traffic(FileRole::Scratch).written;
    build.survey.plan.as_ref().is_some_and(|plan| written / 2 > plan.symbols)
}

fn against_computing(build: &Measurements) -> Vec<Advice> {
    let (workers, cores) = (build.survey.workers, build.setup.cores);
    let mut advice = Vec::new();
    if workers < cores {
        let reason = format!("{} had no worker.", counted(cores - workers, "core"));
        advice.push(advise(format!("--threads {cores}"), reason));
    } else if workers > cores {
        advice.push(advise(format!("--threads {cores}"), "the workers take turns on the cores."));
    }
    let serving = ratio(build.share_of(Activity::Serve), build.worker_shares().working);
    if serving >= NOTABLE_FILLING && parks_trees(build) {
        let share = percent(serving);
        let reason = format!("filling R took {share} of the work, and parked trees add to that.");
        advice.extend(more_memory(build, reason));
    } else {
        advice.extend(fewer_deriving_waves(build));
    }
    advice
}

/// Memory and scratch both limit a wave, and the trace does not tell which did.
fn fewer_deriving_waves(build: &Measurements) -> Option<Advice> {
    let waves = build.survey.deriving_passes;
    let deriving = ratio(build.share_of(Activity::Derive), build.worker_shares().working);
    let reason = format!(
        "deriving took {} of the work, as each of {waves} waves did all of it again. A wave grows \
         with the memory and with --scratch-limit.",
        percent(deriving)
    );
    more_memory(build, reason).filter(|_| waves > 1 && deriving >= NOTABLE_DERIVING)
}

/// For a build that was told to sort every suffix, and was held up by the bytes of that.
fn deriving(build: &Measurements) -> Option<Advice> {
    let sorts_all = build.setup.switches.iter().any(|switch| switch == "--no-derive");
    (sorts_all && parks_trees(build))
        .then(|| advise("without --no-derive", "every suffix carried its own key through scratch."))
}

/// What is left to say when computing bound the build and no flag promises anything.
pub(super) fn more_cores() -> Advice {
    let reason = "every core already has a worker, and no I/O flag makes them faster.";
    advise("--threads on a machine with more cores", reason)
}

/// Judges the files that take the most requests, since a few large ones elsewhere lift the mean.
fn larger_requests(build: &Measurements) -> Option<Advice> {
    let (role, traffic) = build.device.busiest(|traffic| traffic.requests);
    let (mean, setup) = (traffic.mean_request(), &build.setup);
    if traffic.requests == 0 || mean >= SMALL_REQUEST as f64 {
        return None;
    }
    let small = format!("{} requests of {} are too small for a disk", role.name(), amount(mean));
    if setup.block_size < LARGE_BLOCK.0 && mean * 2.0 >= setup.block_size as f64 {
        return Some(advise(format!("--block-size {LARGE_BLOCK}"), format!("{small}.")));
    }
    (traffic.skipped > 0).then(|| {
        let gap = Size(setup.skip_gap.saturating_mul(INCREASE).max(SMALL_REQUEST));
        advise(format!("--skip-gap {gap}"), format!("{small}, and seeks cut them short."))
    })
}

fn deeper_queue(build: &Measurements) -> Option<Advice> {
    let full = build.causes.queue.full;
    (full >= OFTEN_FULL && build.setup.queue_depth < DEEP_QUEUE).then(|| {
        let reason = format!("the queue was full for {} of the wait.", percent(full));
        advise(format!("--queue-depth {DEEP_QUEUE}"), reason)
    })
}

fn sharing(build: &Measurements) -> Option<Advice> {
    let alone = build.setup.switches.iter().any(|switch| switch == "--no-sharing");
    let read = build.device.traffic(FileRole::Text).read;
    (alone && read > build.device.total().moved() / NOTABLE_TEXT_DIVISOR).then(|| {
        let reason = format!("trees that scan alone read {} of text.", amount(read as f64));
        advise("without --no-sharing", reason)
    })
}

fn less_traffic(build: &Measurements) -> Vec<Advice> {
    let (role, traffic) = build.device.busiest(FileTraffic::moved);
    let share = percent(ratio(traffic.moved() as f64, build.device.total().moved() as f64));
    let fact = format!("{} files made {share} of the traffic", role.name());
    let (gain, place) = match role {
        FileRole::Index => (None, "-o"),
        FileRole::Scratch | FileRole::Sample => {
            (Some("parks less, in larger extents"), "--scratch")
        }
        FileRole::Seeds => (Some("derives in fewer waves"), "-o"),
        FileRole::Text | FileRole::Barriers => (Some("needs fewer passes"), "-o"),
    };
    let memory = gain.and_then(|gain| more_memory(build, format!("more memory {gain}.")));
    let device = advise(format!("{place} on a faster device"), format!("{fact}."));
    memory.into_iter().chain([device]).collect()
}

fn against_idle_cores(build: &Measurements) -> Advice {
    if let Some((Stage::Read, _)) = build.worst_stage(|shares| shares.serial) {
        let reason = "the input is decoded as one stream, which more threads do not speed up.";
        return advise("an uncompressed input on a local disk", reason);
    }
    more_memory(build, "it lets more trees run at once, with fewer passes between.").unwrap_or_else(
        || {
            let threads = build.survey.workers.div_ceil(2);
            advise(format!("--threads {threads}"), "this input has too few tasks for more workers.")
        },
    )
}
