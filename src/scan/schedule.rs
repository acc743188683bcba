//! One shared pass: which blocks are worth reading, and their windows for the workers.

use std::ops::Range;

use bytes::Bytes;

use super::route::{Leg, Route};
use super::{Demand, Track, Windows};
use crate::io::{Batch, Feed, IoResult, Mailboxes, Piece, Pool, Rig};
use crate::trace::{Event, FileRole, Pass, Purpose, Skip};

/// What a pass is for, as the trace shows it.
#[derive(Clone, Copy)]
pub(crate) struct PassLabel {
    pub(crate) purpose: Purpose,
    pub(crate) level: u8,
    pub(crate) trees: usize,
    pub(crate) active_leaves: u64,
    pub(crate) range: u32,
}

impl PassLabel {
    /// A pass that serves no tree in particular.
    pub(crate) fn new(purpose: Purpose, level: u8) -> Self {
        Self { purpose, level, trees: 1, active_leaves: 0, range: 0 }
    }
}

/// Consecutive blocks that were read.
pub(crate) struct Run {
    pub(crate) blocks: Range<usize>,
    /// The blocks' bytes in each track.
    pub(crate) tracks: Vec<Bytes>,
}

pub(crate) struct Window {
    pub(crate) number: usize,
    pub(crate) runs: Vec<Run>,
    /// What was read along with it.
    pub(super) enclosed: Vec<Bytes>,
}

/// A pass over `tracks`, the first of which decides what is worth a seek.
#[derive(Clone, Copy)]
pub(crate) struct Scan<'a> {
    pub(crate) rig: &'a Rig,
    pub(crate) tracks: &'a [Track],
    pub(crate) windows: &'a Windows,
    /// `None` reads everything, for all of the label's trees.
    pub(crate) demand: Option<&'a Demand>,
    pub(crate) label: PassLabel,
}

/// The windows of a running pass, in order.
pub(crate) struct WindowFeed<'a> {
    scan: Scan<'a>,
    feed: Feed<'a, Leg>,
}

impl WindowFeed<'_> {
    pub(crate) fn next(&self) -> IoResult<Option<Window>> {
        let Some((leg, mut parts)) = self.feed.next()? else { return Ok(None) };
        leg.skipped.into_iter().for_each(|blocks| self.scan.trace_skip(blocks));
        let enclosed = parts.split_off(leg.runs.len() * self.scan.tracks.len());
        let parts = parts.chunks(self.scan.tracks.len());
        let runs = leg.runs.into_iter().zip(parts);
        let runs = runs.map(|(blocks, tracks)| Run { blocks, tracks: tracks.to_vec() }).collect();
        Ok(Some(Window { number: leg.number, runs, enclosed }))
    }
}

impl Scan<'_> {
    /// Windows in memory per thread: one being served, and one being read.
    pub(crate) const WINDOWS_PER_THREAD: usize = 2;

    /// Runs `work` on every thread, which takes windows from the feed until there are none.
    pub(crate) fn run<R: Send>(
        self,
        work: impl Fn(&WindowFeed) -> IoResult<R> + Sync,
    ) -> IoResult<Vec<R>> {
        self.run_further_ahead(0, work)
    }

    /// As [`Self::run`], with windows in `extra` more bytes for each thread: for reads that queue behind writes.
    pub(crate) fn run_further_ahead<R: Send>(
        self,
        extra: usize,
        work: impl Fn(&WindowFeed) -> IoResult<R> + Sync,
    ) -> IoResult<Vec<R>> {
        self.run_enclosing((Mailboxes::default(), extra), work)
    }

    /// As [`Self::run`], and each window brings the pieces in its box of `enclosures`.
    pub(super) fn run_enclosing<R: Send>(
        self,
        (mut enclosures, extra): (Mailboxes, usize),
        work: impl Fn(&WindowFeed) -> IoResult<R> + Sync,
    ) -> IoResult<Vec<R>> {
        let PassLabel { purpose, level, trees, active_leaves, range } = self.label;
        let _span = tracing::info_span!("pass", ?purpose, level, trees, active_leaves).entered();
        let (rig, started) = (self.rig, self.rig.monitor.now());
        let route = self.route();
        let (mut read, mut slot_bytes, mut count) = (0, 0_usize, 0);
        for Batch { tag: leg, pieces } in route.clone().batches() {
            let enclosed = enclosures.0.get(leg.number).into_iter().flatten();
            let pieces = pieces.iter().map(|(piece, _)| piece).chain(enclosed);
            slot_bytes = slot_bytes.max(pieces.map(Piece::footprint).sum());
            read += leg.runs.into_iter().map(|run| self.lead_bytes(run)).sum::<u64>();
            count += 1;
        }
        let slots = (Self::WINDOWS_PER_THREAD + extra / slot_bytes.max(1)) * rig.threads();
        let pool = Pool::new(&rig.arena, slots.min(count + 1), slot_bytes);
        let last_skip = route.last_skip();
        let batches = route.batches().map(move |mut batch| {
            let enclosed = enclosures.0.get_mut(batch.tag.number).map(std::mem::take);
            batch.pieces.extend(enclosed.into_iter().flatten().map(|piece| (piece, 0)));
            batch
        });
        let feed = WindowFeed { scan: self, feed: Feed::start(&rig.disk, &pool, batches) };
        let results = rig.on_all_threads(|_| work(&feed))?;
        self.trace_skip(last_skip);

        let wanted = |block| u64::from(self.trees(block)) * self.lead_bytes(block..block + 1);
        let unshared = (0..self.windows.block_count()).map(wanted).sum();
        let skipped = self.lead_bytes(0..self.windows.block_count()) - read;
        if self.tracks[0].file.role() == FileRole::Text {
            rig.monitor.counters.text_bytes_unshared.add(unshared);
            rig.monitor.counters.text_bytes_skipped.add(skipped);
        }
        let ended = rig.monitor.now();
        tracing::info!(read, unshared, skipped, range, ms = (ended - started) / 1_000_000);
        rig.monitor.pass(Pass {
            purpose,
            level,
            started,
            ended,
            trees: trees as u32,
            active_leaves,
            range,
            bytes_read: read,
            bytes_unshared: unshared,
            bytes_skipped: skipped,
        });
        Ok(results)
    }

    fn trees(&self, block: usize) -> u32 {
        self.demand.map_or(self.label.trees as u32, |demand| demand.trees(block))
    }

    /// What `blocks` take on disk in the first track.
    fn lead_bytes(&self, blocks: Range<usize>) -> u64 {
        let lead = &self.tracks[0];
        if lead.is_resident() { 0 } else { lead.start(blocks.end) - lead.start(blocks.start) }
    }

    /// The ranges of blocks to read: those that are wanted, and gaps too short for a seek.
    fn spans(&self) -> Vec<Range<usize>> {
        let blocks = 0..self.windows.block_count();
        let Some(gap) = self.rig.disk.options().skip_gap else { return vec![blocks] };
        let mut spans: Vec<Range<usize>> = Vec::new();
        for block in blocks.filter(|&block| self.trees(block) > 0) {
            match spans.last_mut() {
                Some(span) if self.lead_bytes(span.end..block) < gap.max(1) => span.end = block + 1,
                _ => spans.push(block..block + 1),
            }
        }
        spans
    }

    fn route(&self) -> Route {
        Route {
            tracks: self.tracks.to_vec(),
            windows: self.windows.clone(),
            spans: self.spans(),
            demand: self.demand.cloned(),
            all_trees: self.label.trees as u32,
        }
    }

    fn trace_skip(&self, blocks: Range<usize>) {
        let (lead, monitor) = (&self.tracks[0], &self.rig.monitor);
        let (offset, bytes) = (lead.start(blocks.start), self.lead_bytes(blocks));
        if bytes > 0 {
            let (role, file) = (lead.file.role(), lead.file.id());
            monitor.record(&Event::Skip(Skip { role, file, offset, bytes, at: monitor.now() }));
        }
    }
}
