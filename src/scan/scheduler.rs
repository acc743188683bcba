//! Running one shared pass: the I/O thread reads windows ahead, and worker threads take them.

use std::ops::Range;

use bytes::Bytes;

use super::column::Column;
use super::demand::Demand;
use super::read_plan::{ReadPlan, WindowRead};
use super::windows::Windows;
use crate::bucket::{BucketReader, BucketSpace, BucketWriter, BucketWriters, Buckets};
use crate::io::{BufferPool, Context, Extent, IoResult, Prefetcher, ReadBatch, SpillWriter};
use crate::sync::Lock;
use crate::trace::{Activity, Event, FileRole, Pass, Purpose, Skip};

/// What a pass is for, as the trace shows it.
#[derive(Clone, Copy)]
pub(crate) struct PassInfo {
    pub(crate) purpose: Purpose,
    /// 0 for the user's text, and one more for each reduced text.
    pub(crate) level: u8,
    /// The virtual trees that share the pass.
    pub(crate) trees: usize,
    pub(crate) active_leaves: u64,
    /// The symbols that are read of each leaf: the paper's elastic range.
    pub(crate) range: u32,
}

impl PassInfo {
    /// A pass that serves no tree in particular.
    pub(crate) fn new(purpose: Purpose, level: u8) -> Self {
        Self { purpose, level, trees: 1, active_leaves: 0, range: 0 }
    }
}

/// Consecutive blocks that were read.
pub(crate) struct BlockRun {
    pub(crate) blocks: Range<usize>,
    /// The blocks' bytes in each column.
    pub(crate) columns: Vec<Bytes>,
}

/// What was read of one of the [`Windows`]. Dropping it frees its buffer for the next read.
pub(crate) struct Window {
    pub(crate) number: usize,
    /// One, unless the pass seeked within the window.
    pub(crate) runs: Vec<BlockRun>,
    /// The first segment of the requests that point into it, read with its text.
    requests: Vec<Bytes>,
}

/// One sequential pass over `columns`, shared by all the trees in `demand`.
#[derive(Clone, Copy)]
pub(crate) struct ScanScheduler<'a> {
    pub(crate) context: &'a Context,
    /// The first decides which gaps are worth a seek, and is the one that the statistics count.
    pub(crate) columns: &'a [Column],
    pub(crate) windows: &'a Windows,
    /// `None` reads everything, for all of the label's trees.
    pub(crate) demand: Option<&'a Demand>,
    pub(crate) label: PassInfo,
}

/// The windows of a running pass, in file order, for whichever worker asks next.
pub(crate) struct WindowQueue<'a> {
    scheduler: ScanScheduler<'a>,
    prefetcher: Prefetcher<'a, WindowRead>,
}

impl WindowQueue<'_> {
    /// Waits if the next window is still being read. `None` at the end of the pass.
    pub(crate) fn next(&self) -> IoResult<Option<Window>> {
        let Some((read, mut extents)) = self.prefetcher.next()? else { return Ok(None) };
        read.skipped.into_iter().for_each(|blocks| self.scheduler.trace_skip(blocks));
        let columns = self.scheduler.columns.len();
        let requests = extents.split_off(read.runs.len() * columns);
        let runs = read.runs.into_iter().zip(extents.chunks(columns));
        let runs = runs.map(|(blocks, columns)| BlockRun { blocks, columns: columns.to_vec() });
        Ok(Some(Window { number: read.number, runs: runs.collect(), requests }))
    }
}

/// What a [`ReadPlan`] comes to.
#[derive(Default)]
struct PassSize {
    /// Those that have something to read.
    windows: usize,
    /// The buffer that the largest of them takes.
    buffer_bytes: usize,
    /// Of the first column.
    bytes_read: u64,
}

impl ScanScheduler<'_> {
    /// Windows in memory per thread: one being served, and one being read.
    pub(crate) const WINDOWS_PER_THREAD: usize = 2;
    /// Segments of requests in memory per thread, likewise.
    const REQUEST_SEGMENTS: usize = 2;
    /// Segments that [`Self::serve`] takes on each thread beside windows and buckets. Each window
    /// has one, for its first requests.
    pub(crate) const SERVING_SEGMENTS: usize =
        SpillWriter::SEGMENTS + Self::REQUEST_SEGMENTS + Self::WINDOWS_PER_THREAD;

    /// Runs `work` on every thread, which takes windows from the queue until there are none.
    pub(crate) fn run<R: Send>(
        self,
        work: impl Fn(&WindowQueue) -> IoResult<R> + Sync,
    ) -> IoResult<Vec<R>> {
        self.run_further_ahead(0, work)
    }

    /// Like [`Self::run`], but reads `extra_bytes` further ahead for each thread. That is for
    /// passes that write much, whose reads wait behind the writes in the device's queue.
    pub(crate) fn run_further_ahead<R: Send>(
        self,
        extra_bytes: usize,
        work: impl Fn(&WindowQueue) -> IoResult<R> + Sync,
    ) -> IoResult<Vec<R>> {
        self.run_with_requests(Buckets::default(), extra_bytes, work)
    }

    /// A pass that answers `requests`, which are in one bucket for each window.
    ///
    /// `answer` gets each window with a reader of its requests, and writes each answer to the
    /// bucket of the client that asked. Those buckets are returned: for virtual trees, they are
    /// the R buffers that preparers take next.
    pub(crate) fn serve(
        self,
        mut requests: Buckets,
        clients: BucketSpace,
        answer: impl Fn(Window, &mut BucketReader, &mut BucketWriter) -> IoResult<()> + Sync,
    ) -> IoResult<Buckets> {
        let (context, segment_bytes) = (self.context, self.context.scratch.segment_bytes());
        // A window's first requests are read with it, and the rest while those are answered.
        let first = requests.split_off_fronts(segment_bytes);
        let rest = Lock::new(requests);
        let writers = BucketWriters::new(context, clients.buckets, clients.memory);
        let answers = self.run_with_requests(first, 0, |queue| {
            let pool = BufferPool::new(&context.arena, Self::REQUEST_SEGMENTS, segment_bytes);
            let mut writer = writers.open();
            while let Some(mut window) = queue.next()? {
                let _serving = context.monitor.doing(Activity::Serve);
                let extents = std::mem::take(&mut rest.lock().0[window.number]);
                let mut reader = BucketReader::start(context, &pool, [(0, extents)].into_iter());
                reader.open_with(std::mem::take(&mut window.requests));
                answer(window, &mut reader, &mut writer)?;
            }
            writer.finish()
        });
        answers.map(Buckets::merged)
    }

    /// Like [`Self::run_further_ahead`], but also reads each window's bucket of spilled
    /// `requests`, in the same batch as its text.
    fn run_with_requests<R: Send>(
        self,
        mut requests: Buckets,
        extra_bytes: usize,
        work: impl Fn(&WindowQueue) -> IoResult<R> + Sync,
    ) -> IoResult<Vec<R>> {
        let PassInfo { purpose, level, trees, active_leaves, .. } = self.label;
        let _span = tracing::info_span!("pass", ?purpose, level, trees, active_leaves).entered();
        let (context, started) = (self.context, self.context.monitor.now());

        let plan = self.plan_reads();
        let size = self.measure(&plan, &requests);
        let buffers_each = Self::WINDOWS_PER_THREAD + extra_bytes / size.buffer_bytes.max(1);
        let buffers = (buffers_each * context.threads()).min(size.windows + 1);
        let pool = BufferPool::new(&context.arena, buffers, size.buffer_bytes);
        let (last_skip, bytes_unshared) = (plan.last_skip(), plan.unshared_bytes());
        let batches = plan.batches().map(move |mut batch| {
            let own = requests.0.get_mut(batch.tag.number).map(std::mem::take);
            batch.extents.extend(own.into_iter().flatten().map(|extent| (extent, 0)));
            batch
        });

        let prefetcher = Prefetcher::start_shared(&context.disk, &pool, batches);
        let queue = WindowQueue { scheduler: self, prefetcher };
        let results = context.on_all_threads(|_| work(&queue))?;

        self.trace_skip(last_skip);
        self.record_pass(started, size.bytes_read, bytes_unshared);
        Ok(results)
    }

    /// Turns the merged demand into ranges to read and ranges to skip.
    fn plan_reads(&self) -> ReadPlan {
        let all_trees = self.label.trees as u32;
        let mut plan = ReadPlan::new(self.columns, self.windows, self.demand, all_trees);
        if let Some(least_gap) = self.context.disk.options().skip_gap {
            plan.skip_unwanted(least_gap);
        }
        plan
    }

    fn measure(&self, plan: &ReadPlan, requests: &Buckets) -> PassSize {
        let mut size = PassSize::default();
        for ReadBatch { tag: read, extents } in plan.clone().batches() {
            let requests = requests.0.get(read.number).into_iter().flatten();
            let extents = extents.iter().map(|(extent, _)| extent).chain(requests);
            size.buffer_bytes = size.buffer_bytes.max(extents.map(Extent::footprint).sum());
            size.bytes_read +=
                read.runs.into_iter().map(|run| self.columns[0].disk_bytes(run)).sum::<u64>();
            size.windows += 1;
        }
        size
    }

    fn record_pass(&self, started: u64, read: u64, unshared: u64) {
        let PassInfo { purpose, level, trees, active_leaves, range } = self.label;
        let (column, monitor) = (&self.columns[0], &self.context.monitor);
        let skipped = column.disk_bytes(0..self.windows.block_count()) - read;
        if column.file.role() == FileRole::Text {
            monitor.counters.text_bytes_unshared.add(unshared);
            monitor.counters.text_bytes_skipped.add(skipped);
        }
        let ended = monitor.now();
        tracing::info!(read, unshared, skipped, range, ms = (ended - started) / 1_000_000);
        monitor.pass(Pass {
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
    }

    fn trace_skip(&self, blocks: Range<usize>) {
        let (column, monitor) = (&self.columns[0], &self.context.monitor);
        let (offset, bytes) = (column.start(blocks.start), column.disk_bytes(blocks));
        if bytes > 0 {
            let (role, file) = (column.file.role(), column.file.id());
            monitor.record(&Event::Skip(Skip { role, file, offset, bytes, at: monitor.now() }));
        }
    }
}
