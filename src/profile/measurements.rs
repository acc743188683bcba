//! Everything that a report knows about a build, gathered in two readings of its trace.
//!
//! The first reading goes forwards and finds the scales: the duration, the workers and the sizes of
//! the files. The second fills the bins, and goes backwards for the sake of [`Nesting`].

use std::collections::BTreeMap;
use std::io::{Read, Seek};

use super::access::AccessMap;
use super::bins::{BINS, TimeAxis, ratio};
use super::causes::{CauseShares, Causes, StateSampler};
use super::device::DeviceLoad;
use super::lanes::{Lanes, Nesting, is_waiting};
use super::latency::LatencyHistograms;
use super::passes::Passes;
use super::survey::TraceSurvey;
use crate::trace::{Activity, Coded, Event, Reader, Setup, Stage, TraceError};

pub(super) struct Measurements {
    pub(super) setup: Setup,
    pub(super) survey: TraceSurvey,
    pub(super) causes: Causes,
    pub(super) lanes: Lanes,
    pub(super) device: DeviceLoad,
    pub(super) access: AccessMap,
    pub(super) latencies: LatencyHistograms,
    pub(super) passes: Passes,
    /// The highest resident set reported in each bin, or 0.
    pub(super) peak_memory: Vec<u64>,
}

/// How the time of all workers divides.
pub(super) struct WorkerShares {
    pub(super) working: f64,
    /// For a read or a write.
    pub(super) waiting: f64,
    /// Without a task.
    pub(super) idle: f64,
}

impl Measurements {
    pub(super) fn read(trace: impl Read + Seek) -> Result<Self, TraceError> {
        let (mut setup, mut reader) = Reader::open(trace)?;
        let survey = TraceSurvey::read(&mut setup, &mut reader)?;

        let axis = TimeAxis::new(survey.duration);
        let mut sampler = StateSampler::new(axis);
        let mut nesting = Nesting::new(survey.workers);
        let mut lanes = Lanes::new(axis, survey.workers);
        let mut device = DeviceLoad::new(axis);
        let mut access = AccessMap::new(axis, &survey.file_sizes);
        let mut latencies = LatencyHistograms::new(survey.duration);
        let mut passes = Passes::new(survey.passes);
        let mut peak_memory = vec![0; BINS];
        reader.replay_backwards(|event| match event {
            Event::Transfer(transfer) => {
                sampler.add_transfer(&transfer);
                device.add_transfer(&transfer);
                access.add_transfer(&transfer);
                latencies.add(&transfer);
            }
            Event::Skip(skip) => {
                device.add_skip(&skip);
                access.add_skip(&skip);
            }
            Event::Span(span) => {
                let own = (span.activity, span.started..span.ended, 1);
                let taken = nesting.enter(span).map(|(outer, during)| (outer, during, -1));
                for (activity, during, change) in taken.into_iter().chain([own]) {
                    sampler.add_activity(activity, &during, change);
                    lanes.add(span.worker, activity, &during, change);
                }
            }
            Event::Pass(pass) => passes.add(&pass),
            Event::PeakMemory { bytes, at } => {
                let peak = &mut peak_memory[axis.bin(at)];
                *peak = bytes.max(*peak);
            }
            Event::Stage { .. } | Event::Plan(_) | Event::End { .. } => {}
        })?;

        let stages = survey.stages().into_iter().map(|(_, during)| during);
        let places = setup.queue_depth.saturating_mul(setup.devices.len().max(1));
        let causes = sampler.finish(survey.workers, places, stages);
        Ok(Self { setup, survey, causes, lanes, device, access, latencies, passes, peak_memory })
    }

    pub(super) fn seconds(&self) -> f64 {
        self.survey.duration as f64 / 1e9
    }

    /// The share of all workers' time that went to `activity`.
    pub(super) fn share_of(&self, activity: Activity) -> f64 {
        let available = self.survey.duration as f64 * self.survey.workers as f64;
        ratio(self.lanes.time_at(activity), available).min(1.0)
    }

    pub(super) fn worker_shares(&self) -> WorkerShares {
        let [working, waiting] = [false, true].map(|waits| {
            let kind = Activity::ALL.iter().filter(|&&activity| is_waiting(activity) == waits);
            kind.map(|&activity| self.share_of(activity)).sum::<f64>().min(1.0)
        });
        WorkerShares { working, waiting, idle: (1.0 - working - waiting).max(0.0) }
    }

    /// The stage that lost the most time to `cause`, and how many seconds.
    pub(super) fn worst_stage(&self, cause: fn(&CauseShares) -> f64) -> Option<(Stage, f64)> {
        let mut lost = BTreeMap::new();
        for ((stage, at), shares) in self.survey.stages().into_iter().zip(&self.causes.stages) {
            *lost.entry(stage).or_insert(0.0) += cause(shares) * (at.end - at.start) as f64 / 1e9;
        }
        lost.into_iter().max_by(|a, b| a.1.total_cmp(&b.1))
    }
}
