//! What bound the build, in plain words.

use std::fmt;

use serde::Serialize;

use super::advice::{self, Advice};
use super::bins::ratio;
use super::causes::Bound;
use super::lanes::is_waiting;
use super::measurements::Measurements;
use super::words::{amount, counted, percent, seconds};
use crate::trace::{Activity, Coded};

/// A cause that is not the main one still gets advice if it took this share of the time.
const NOTABLE_SHARE: f64 = 0.2;

/// What bound a build, why, and what to try. It displays as a few lines of text.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// The main cause.
    pub bound: Bound,
    /// The main cause as a sentence.
    pub headline: String,
    /// The measurements behind it, a sentence or two each.
    pub evidence: Vec<String>,
    /// What to change, the most promising first.
    pub advice: Vec<Advice>,
    /// False if the build failed, was killed or is still running.
    pub finished: bool,
}

impl Verdict {
    pub(super) fn of(build: &Measurements) -> Self {
        let mut causes = [Bound::Cpu, Bound::Disk, Bound::Serial, Bound::Untraced]
            .map(|cause| (cause, build.causes.whole.of(cause)));
        causes.sort_by(|a, b| b.1.total_cmp(&a.1));
        let bound = causes[0].0;
        let notable = causes.iter().filter(|cause| cause.0 == bound || cause.1 >= NOTABLE_SHARE);

        let mut evidence = vec![workers_evidence(build)];
        let mut advice: Vec<Advice> = Vec::new();
        for &(cause, _) in notable {
            evidence.extend(cause_evidence(cause, build));
            for new in advice::against(cause, build) {
                if advice.iter().all(|old| old.change != new.change) {
                    advice.push(new);
                }
            }
        }
        if advice.is_empty() {
            advice.push(advice::more_cores());
        }
        let headline = headline(bound, causes[1].0, build);
        Self { bound, headline, evidence, advice, finished: build.survey.finished }
    }
}

/// Names the runner-up too if it is notable, so that a close call reads as one.
fn headline(bound: Bound, second: Bound, build: &Measurements) -> String {
    let (share, second_share) = (build.causes.whole.of(bound), build.causes.whole.of(second));
    let words = |cause| match cause {
        Bound::Cpu => ("CPU-bound", "computing"),
        Bound::Disk => ("Disk-bound", "waiting for the disk"),
        Bound::Serial => ("Bound by a serial stretch", "running with idle cores"),
        Bound::Untraced => ("Unclear", "time with no traced work or I/O"),
    };
    let (label, what) = words(bound);
    let main = format!("{label}: {what} took {} of {}", percent(share), seconds(build.seconds()));
    if second_share < NOTABLE_SHARE {
        return format!("{main}.");
    }
    format!("{main}, and {} {}.", words(second).1, percent(second_share))
}

fn workers_evidence(build: &Measurements) -> String {
    let shares = build.worker_shares();
    let [working, waiting, idle] = [shares.working, shares.waiting, shares.idle].map(percent);
    format!(
        "{} on {} worked {working} of the time, waited for I/O {waiting} and had no task {idle}.",
        counted(build.survey.workers, "worker"),
        counted(build.setup.cores, "core"),
    )
}

fn cause_evidence(cause: Bound, build: &Measurements) -> Option<String> {
    let stage_evidence = |share, what: &str| {
        let (stage, lost) = build.worst_stage(share)?;
        Some(format!("{what} mostly in the {} stage, for {}.", stage.name(), seconds(lost)))
    };
    match cause {
        Bound::Cpu => Some(cpu_evidence(build)),
        Bound::Disk => Some(disk_evidence(build)),
        Bound::Serial => stage_evidence(|it| it.serial, "Half or more of the workers were idle"),
        Bound::Untraced => stage_evidence(|it| it.untraced, "Nothing at all was recorded"),
    }
}

fn cpu_evidence(build: &Measurements) -> String {
    let work = Activity::ALL.iter().filter(|&&activity| !is_waiting(activity));
    let mut shares: Vec<_> = work.map(|&it| (it.name(), build.share_of(it))).collect();
    shares.sort_by(|a, b| b.1.total_cmp(&a.1));
    let working = build.worker_shares().working;
    let largest: Vec<_> = (shares.iter().take(3).filter(|(_, share)| *share > 0.0))
        .map(|(name, share)| format!("{name} {}", percent(ratio(*share, working))))
        .collect();
    format!("The largest parts of the work: {}.", largest.join(", "))
}

fn disk_evidence(build: &Measurements) -> String {
    let (total, queue) = (build.device.total(), build.causes.queue);
    format!(
        "The disk moved {} at {}/s, in requests of {} on average. While it held the build up, \
         its queue averaged {:.1} of {} and was full {} of the time.",
        amount(total.moved() as f64),
        amount(ratio(total.moved() as f64, build.seconds())),
        amount(total.mean_request()),
        queue.mean_depth,
        counted(build.setup.queue_depth, "request"),
        percent(queue.full),
    )
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.headline)?;
        if !self.finished {
            f.write_str("\n  The build did not finish: this covers only what its trace holds.")?;
        }
        self.evidence.iter().try_for_each(|sentence| write!(f, "\n  {sentence}"))?;
        self.advice.iter().try_for_each(|it| write!(f, "\n  Try {}: {}", it.change, it.reason))
    }
}
