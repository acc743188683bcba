//! A trace in the Chrome trace format, event by event.

use std::collections::HashSet;
use std::io::{self, Write};
use std::ops::Range;
use std::{fmt, mem};

use serde_json::json;

use super::survey::latest_time;
use crate::trace::{ActivitySpan, Coded, Event, Pass, Setup, Skip, Stage, Transfer};

const STAGES_TRACK: u32 = 1;
const SKIPS_TRACK: u32 = 2;
const FIRST_WORKER_TRACK: u32 = 10;

pub(super) fn write(
    setup: &Setup,
    events: impl Iterator<Item = Event>,
    mut out: impl Write,
) -> io::Result<()> {
    let name = json!({ "name": format!("era build {}", setup.inputs.join(" ")) });
    writeln!(out, r#"{{"otherData":{},"traceEvents":["#, json!(setup))?;
    write!(out, r#"{{"ph":"M","pid":1,"name":"process_name","args":{name}}}"#)?;
    let mut writer =
        ChromeTraceWriter { out, stage: None, named_workers: HashSet::new(), next_id: 0 };
    writer.name_track(STAGES_TRACK, "stages")?;
    writer.name_track(SKIPS_TRACK, "skips")?;
    let mut latest = 0;
    for event in events {
        latest = latest.max(latest_time(&event));
        writer.convert(&event)?;
    }
    writer.change_stage(None, latest)?;
    writeln!(writer.out, "\n]}}")
}

/// Nanoseconds, shown in the format's microseconds without losing a digit.
#[derive(Clone, Copy)]
struct Micros(u64);

impl fmt::Display for Micros {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:03}", self.0 / 1000, self.0 % 1000)
    }
}

/// Formats by hand, since a tree of JSON values per event is many times slower. Only the plan
/// and the settings hold text that needs escaping.
struct ChromeTraceWriter<W> {
    out: W,
    stage: Option<(Stage, u64)>,
    named_workers: HashSet<u16>,
    next_id: u64,
}

impl<W: Write> ChromeTraceWriter<W> {
    fn convert(&mut self, event: &Event) -> io::Result<()> {
        match event {
            Event::Transfer(transfer) => self.transfer(transfer),
            Event::Skip(skip) => self.skip(skip),
            Event::Pass(pass) => self.pass(pass),
            Event::Span(span) => self.span(span),
            Event::Stage { stage, at } => self.change_stage(Some(*stage), *at),
            Event::PeakMemory { bytes, at } => {
                let rest = format_args!(r#""name":"peak memory","args":{{"bytes":{bytes}}}"#);
                self.emit('C', STAGES_TRACK, *at, rest)
            }
            Event::Plan(plan) => {
                let at = self.stage.map_or(0, |(_, started)| started);
                let rest = format_args!(r#""name":"plan","args":{}"#, json!(plan));
                self.emit('i', STAGES_TRACK, at, rest)
            }
            Event::End { at } => self.change_stage(None, *at),
        }
    }

    fn transfer(&mut self, transfer: &Transfer) -> io::Result<()> {
        let Transfer { file, offset, bytes, trees, submitted, completed, .. } = *transfer;
        let queueing = Micros(submitted - transfer.queued);
        let consumer = Micros(transfer.consumed - completed);
        self.overlapping(
            format_args!("{} {}", transfer.direction.name(), transfer.role.name()),
            submitted..completed,
            format_args!(
                "\"file\":{file},\"offset\":{offset},\"bytes\":{bytes},\"trees\":{trees},\
                 \"queueing_us\":{queueing},\"consumer_us\":{consumer}"
            ),
        )
    }

    fn pass(&mut self, pass: &Pass) -> io::Result<()> {
        let Pass { level, trees, active_leaves, range, .. } = pass;
        let Pass { bytes_read, bytes_unshared, bytes_skipped, .. } = pass;
        self.overlapping(
            format_args!("pass: {}", pass.purpose.name()),
            pass.started..pass.ended,
            format_args!(
                "\"level\":{level},\"trees\":{trees},\"active_leaves\":{active_leaves},\
                 \"range\":{range},\"bytes_read\":{bytes_read},\
                 \"bytes_unshared\":{bytes_unshared},\"bytes_skipped\":{bytes_skipped}"
            ),
        )
    }

    fn skip(&mut self, skip: &Skip) -> io::Result<()> {
        let (Skip { file, offset, bytes, .. }, role) = (skip, skip.role.name());
        let rest = format_args!(
            r#""name":"skip {role}","args":{{"file":{file},"offset":{offset},"bytes":{bytes}}}"#
        );
        self.emit('i', SKIPS_TRACK, skip.at, rest)
    }

    fn span(&mut self, span: &ActivitySpan) -> io::Result<()> {
        let track = FIRST_WORKER_TRACK + u32::from(span.worker);
        if self.named_workers.insert(span.worker) {
            self.name_track(track, &format!("worker {}", span.worker))?;
        }
        self.slice(track, span.activity.name(), span.started..span.ended)
    }

    fn change_stage(&mut self, next: Option<Stage>, at: u64) -> io::Result<()> {
        match mem::replace(&mut self.stage, next.map(|stage| (stage, at))) {
            Some((stage, started)) => self.slice(STAGES_TRACK, stage.name(), started..at),
            None => Ok(()),
        }
    }

    fn name_track(&mut self, track: u32, name: &str) -> io::Result<()> {
        self.emit('M', track, 0, format_args!(r#""name":"thread_name","args":{{"name":"{name}"}}"#))
    }

    fn slice(&mut self, track: u32, name: &str, during: Range<u64>) -> io::Result<()> {
        let length = Micros(during.end.saturating_sub(during.start));
        self.emit('X', track, during.start, format_args!(r#""name":"{name}","dur":{length}"#))
    }

    /// Slices on one track must nest, so what may overlap is a pair of asynchronous events.
    fn overlapping(
        &mut self,
        name: fmt::Arguments<'_>,
        during: Range<u64>,
        args: fmt::Arguments<'_>,
    ) -> io::Result<()> {
        self.next_id += 1;
        let id = self.next_id;
        let shared = format_args!(r#""cat":"io","id2":{{"local":"{id:#x}"}},"name":"{name}""#);
        self.emit('b', STAGES_TRACK, during.start, format_args!(r#"{shared},"args":{{{args}}}"#))?;
        self.emit('e', STAGES_TRACK, during.end, shared)
    }

    fn emit(
        &mut self,
        phase: char,
        track: u32,
        at: u64,
        rest: fmt::Arguments<'_>,
    ) -> io::Result<()> {
        write!(
            self.out,
            ",\n{{\"ph\":\"{phase}\",\"pid\":1,\"tid\":{track},\"ts\":{},{rest}}}",
            Micros(at)
        )
    }
}
