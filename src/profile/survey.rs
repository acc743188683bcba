//! The first reading of a trace, which finds the scales that the second one bins by.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::ops::Range;

use crate::trace::{Event, FileRole, PlanSummary, Purpose, Reader, Setup, Stage, TraceError};

/// Keeps the page small. Later turns count as part of the last that is kept.
const MOST_TURNS: usize = 256;

#[derive(Default)]
pub(super) struct TraceSurvey {
    pub(super) events: u64,
    /// The latest time that any event names.
    pub(super) duration: u64,
    pub(super) finished: bool,
    /// At least 1, and counting those that never got a task.
    pub(super) workers: usize,
    pub(super) passes: u64,
    /// The passes over the sorted seeds.
    pub(super) deriving_passes: u64,
    pub(super) plan: Option<PlanSummary>,
    /// How far into each file the build reached.
    pub(super) file_sizes: BTreeMap<(FileRole, u16), u64>,
    /// Deriving and joining take turns, so a stage may begin several times.
    stage_starts: BTreeSet<(u64, Stage)>,
}

impl TraceSurvey {
    /// Also corrects `setup` by what the plan has made of it.
    pub(super) fn read(
        setup: &mut Setup,
        reader: &mut Reader<impl Read>,
    ) -> Result<Self, TraceError> {
        let mut survey = Self::default();
        while let Some(event) = reader.next_event()? {
            survey.events += 1;
            survey.duration = survey.duration.max(latest_time(&event));
            survey.note(event);
        }
        if let Some(ran) = survey.plan.as_ref().and_then(|plan| plan.concurrency) {
            (setup.threads, setup.queue_depth) = (ran.workers, ran.queue_depth);
        }
        survey.workers = survey.workers.max(setup.threads.clamp(1, 1 << u16::BITS));
        Ok(survey)
    }

    fn note(&mut self, event: Event) {
        match event {
            Event::Transfer(it) => {
                self.note_access(it.role, it.file, it.offset + u64::from(it.bytes))
            }
            Event::Skip(it) => self.note_access(it.role, it.file, it.offset + it.bytes),
            Event::Pass(pass) => {
                self.passes += 1;
                self.deriving_passes += u64::from(pass.purpose == Purpose::Derive);
            }
            Event::Span(span) => self.workers = self.workers.max(usize::from(span.worker) + 1),
            Event::Stage { stage, at } => self.note_stage(stage, at),
            Event::PeakMemory { .. } => {}
            Event::Plan(plan) => self.plan = Some(plan),
            Event::End { .. } => self.finished = true,
        }
    }

    fn note_stage(&mut self, stage: Stage, at: u64) {
        let is_known = || self.stage_starts.iter().any(|&(_, known)| known == stage);
        if self.stage_starts.len() < MOST_TURNS || !is_known() {
            self.stage_starts.insert((at, stage));
        }
    }

    fn note_access(&mut self, role: FileRole, file: u16, end: u64) {
        let size = self.file_sizes.entry((role, file)).or_default();
        *size = end.max(*size);
    }

    /// Each turn of a stage, in time order, and when it ran.
    pub(super) fn stages(&self) -> Vec<(Stage, Range<u64>)> {
        let mut starts: Vec<_> = self.stage_starts.iter().copied().collect();
        starts.dedup_by_key(|&mut (_, stage)| stage);
        let ends = starts.iter().skip(1).map(|&(at, _)| at).chain([self.duration]);
        starts.iter().zip(ends).map(|(&(start, stage), end)| (stage, start..end)).collect()
    }
}

/// 0 for an event that names no time.
pub(super) fn latest_time(event: &Event) -> u64 {
    match event {
        Event::Transfer(transfer) => transfer.consumed,
        Event::Skip(skip) => skip.at,
        Event::Pass(pass) => pass.ended,
        Event::Span(span) => span.ended,
        Event::Stage { at, .. } | Event::PeakMemory { at, .. } | Event::End { at } => *at,
        Event::Plan(_) => 0,
    }
}
