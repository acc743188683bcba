//! One shared pass: which blocks are worth reading, and their windows for the workers.

use std::ops::Range;

use bytes::Bytes;

use super::read_plan::{ReadPlan, WindowRead};
use super::{Column, Demand, Windows};
use crate::bucket::Buckets;
use crate::io::{BufferPool, Context, Extent, IoResult, Prefetcher, ReadBatch};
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
pub(crate) struct BlockRun {
    pub(crate) blocks: Range<usize>,
    /// The blocks' bytes in each track.
    pub(crate) columns: Vec<Bytes>,
}

pub(crate) struct Window {
    pub(crate) number: usize,
    pub(crate) runs: Vec<BlockRun>,
    /// What was read along with it.
    pub(super) enclosed: Vec<Bytes>,
}

/// A pass over `columns`, the first of which decides what is worth a seek.
#[derive(Clone, Copy)]
pub(crate) struct ScanScheduler<'a> {
    pub(crate) context: &'a Context,
    pub(crate) columns: &'a [Column],
    pub(crate) windows: &'a Windows,
    /// `None` reads everything, for all of the label's trees.
    pub(crate) demand: Option<&'a Demand>,
    pub(crate) label: PassLabel,
}

/// The windows of a running pass, in order.
pub(crate) struct WindowQueue<'a> {
    scan: ScanScheduler<'a>,
    queue: Prefetcher<'a, WindowRead>,
}

impl WindowQueue<'_> {
    pub(crate) fn next(&self) -> IoResult<Option<Window>> {
        let Some((window_read, mut parts)) = self.queue.next()? else { return Ok(None) };
        window_read.skipped.into_iter().for_each(|blocks| self.scan.trace_skip(blocks));
        let enclosed = parts.split_off(window_read.runs.len() * self.scan.columns.len());
        let parts = parts.chunks(self.scan.columns.len());
        let runs = window_read.runs.into_iter().zip(parts);
        let runs =
            runs.map(|(blocks, columns)| BlockRun { blocks, columns: columns.to_vec() }).collect();
        Ok(Some(Window { number: window_read.number, runs, enclosed }))
    }
}

impl ScanScheduler<'_> {
    /// Windows in memory per thread: one being served, and one being read.
    pub(crate) const WINDOWS_PER_THREAD: usize = 2;

    /// Runs `work` on every thread, which takes windows from the feed until there are none.
    pub(crate) fn run<R: Send>(
        self,
        work: impl Fn(&WindowQueue) -> IoResult<R> + Sync,
    ) -> IoResult<Vec<R>> {
        self.run_further_ahead(0, work)
    }

    /// As [`Self::run`], with windows in `extra` more bytes for each thread: for reads that queue behind writes.
    pub(crate) fn run_further_ahead<R: Send>(
        self,
        extra: usize,
        work: impl Fn(&WindowQueue) -> IoResult<R> + Sync,
    ) -> IoResult<Vec<R>> {
        self.run_enclosing((Buckets::default(), extra), work)
    }

    /// As [`Self::run`], and each window brings the pieces in its box of `enclosures`.
    pub(super) fn run_enclosing<R: Send>(
        self,
        (mut enclosures, extra): (Buckets, usize),
        work: impl Fn(&WindowQueue) -> IoResult<R> + Sync,
    ) -> IoResult<Vec<R>> {
        let PassLabel { purpose, level, trees, active_leaves, range } = self.label;
        let _span = tracing::info_span!("pass", ?purpose, level, trees, active_leaves).entered();
        let (context, started) = (self.context, self.context.monitor.now());
        let read_plan = self.read_plan();
        let (mut read, mut slot_bytes, mut count) = (0, 0_usize, 0);
        for ReadBatch { tag: window_read, extents } in read_plan.clone().batches() {
            let enclosed = enclosures.0.get(window_read.number).into_iter().flatten();
            let extents = extents.iter().map(|(extent, _)| extent).chain(enclosed);
            slot_bytes = slot_bytes.max(extents.map(Extent::footprint).sum());
            read += window_read.runs.into_iter().map(|run| self.lead_bytes(run)).sum::<u64>();
            count += 1;
        }
        let slots = (Self::WINDOWS_PER_THREAD + extra / slot_bytes.max(1)) * context.threads();
        let pool = BufferPool::new(&context.arena, slots.min(count + 1), slot_bytes);
        let last_skip = read_plan.last_skip();
        let batches = read_plan.batches().map(move |mut batch| {
            let enclosed = enclosures.0.get_mut(batch.tag.number).map(std::mem::take);
            batch.extents.extend(enclosed.into_iter().flatten().map(|extent| (extent, 0)));
            batch
        });
        let queue =
            WindowQueue { scan: self, queue: Prefetcher::start(&context.disk, &pool, batches) };
        let results = context.on_all_threads(|_| work(&queue))?;
        self.trace_skip(last_skip);

        let wanted = |block| u64::from(self.trees(block)) * self.lead_bytes(block..block + 1);
        let unshared = (0..self.windows.block_count()).map(wanted).sum();
        let skipped = self.lead_bytes(0..self.windows.block_count()) - read;
        if self.columns[0].file.role() == FileRole::Text {
            context.monitor.counters.text_bytes_unshared.add(unshared);
            context.monitor.counters.text_bytes_skipped.add(skipped);
        }
        let ended = context.monitor.now();
        tracing::info!(read, unshared, skipped, range, ms = (ended - started) / 1_000_000);
        context.monitor.pass(Pass {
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
        let lead = &self.columns[0];
        if lead.is_resident() { 0 } else { lead.start(blocks.end) - lead.start(blocks.start) }
    }

    /// The ranges of blocks to read: those that are wanted, and gaps too short for a seek.
    fn spans(&self) -> Vec<Range<usize>> {
        let blocks = 0..self.windows.block_count();
        let Some(gap) = self.context.disk.options().skip_gap else { return vec![blocks] };
        let mut spans: Vec<Range<usize>> = Vec::new();
        for block in blocks.filter(|&block| self.trees(block) > 0) {
            match spans.last_mut() {
                Some(span) if self.lead_bytes(span.end..block) < gap.max(1) => span.end = block + 1,
                _ => spans.push(block..block + 1),
            }
        }
        spans
    }

    fn read_plan(&self) -> ReadPlan {
        ReadPlan {
            columns: self.columns.to_vec(),
            windows: self.windows.clone(),
            spans: self.spans(),
            demand: self.demand.cloned(),
            all_trees: self.label.trees as u32,
        }
    }

    fn trace_skip(&self, blocks: Range<usize>) {
        let (lead, monitor) = (&self.columns[0], &self.context.monitor);
        let (offset, bytes) = (lead.start(blocks.start), self.lead_bytes(blocks));
        if bytes > 0 {
            let (role, file) = (lead.file.role(), lead.file.id());
            monitor.record(&Event::Skip(Skip { role, file, offset, bytes, at: monitor.now() }));
        }
    }
}
