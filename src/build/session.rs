//! One run of the engine, from starting the I/O thread to collecting the stats.
//!
//! A build, a step of a job array and a rank of an MPI job are each one [`Session`]. Its stages run
//! on a thread of their own, so that the caller's thread is free to report progress and notices,
//! and the caller's callback need not be `Send`.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::folder::Folder;
use super::progress::{StageTracker, StageWork};
use super::{Error, Latency, Options, Stage, Stats, Update, idle_flags, setup};
use crate::input::Notice;
use crate::io::{Backend, Devices, Disk, IoResult, at};
use crate::monitor::{Counter, Monitor};
use crate::resources::{default_threads, peak_memory};
use crate::sync::Lock;
use crate::trace::{Event, Recorder, Setup};

/// Often enough for a progress bar to move smoothly.
const REPORT_INTERVAL: Duration = Duration::from_millis(100);

/// What all stages of a run share.
pub(crate) struct Session<'a> {
    pub(crate) options: &'a Options,
    /// The output, unless it is on another machine.
    folder: Option<&'a Folder>,
    pub(crate) disk: Arc<Disk>,
    pub(crate) monitor: Arc<Monitor>,
    pub(crate) stages: &'a StageTracker,
    /// The figures that no counter holds.
    pub(crate) stats: &'a Lock<Stats>,
    notices: mpsc::Sender<Notice>,
    /// When finished work is next made durable.
    sync_due: Lock<Instant>,
    syncs: Counter,
}

impl Session<'_> {
    /// Runs `work` on a thread of its own, inside the caller's `tracing` span. If it fails before
    /// its first checkpoint, nothing stays in `folder`. The `inputs` only label the trace.
    pub(crate) fn run(
        inputs: &[PathBuf],
        folder: Option<&Folder>,
        options: &Options,
        report: impl FnMut(Update),
        work: impl FnOnce(&Session) -> Result<(), Error> + Send,
    ) -> Result<Stats, Error> {
        let outcome = Self::start_and_run(inputs, folder, options, report, work);
        outcome.inspect_err(|_| folder.into_iter().for_each(Folder::abandon))
    }

    fn start_and_run(
        inputs: &[PathBuf],
        folder: Option<&Folder>,
        options: &Options,
        mut report: impl FnMut(Update),
        work: impl FnOnce(&Session) -> Result<(), Error> + Send,
    ) -> Result<Stats, Error> {
        let disk_options = setup::disk_options(options, folder, &mut report)?;
        let io_backend = if disk_options.backend == Backend::Uring { "uring" } else { "pread" };
        let devices = &disk_options.devices.all;
        let direct = disk_options.direct && devices.iter().all(|device| device.takes_direct_io());
        let stats = Lock::new(Stats { io_backend, direct, ..Stats::default() });
        let trace_setup = trace_setup(inputs, options, &disk_options.devices, &stats.lock());
        let monitor = start_monitor(options, &trace_setup)?;
        let disk = setup::start_disk(disk_options, &monitor)?;
        let stages = StageTracker::new();
        let (notices, incoming) = mpsc::channel();
        let session = Session {
            options,
            folder,
            disk: Arc::new(disk),
            monitor: Arc::clone(&monitor),
            stages: &stages,
            stats: &stats,
            notices,
            sync_due: Lock::new(Instant::now() + options.internals.sync_interval),
            syncs: Counter::default(),
        };
        match session.supervise(&incoming, &mut report, work) {
            // Cancelling breaks off a pipe, and Ctrl-C ends the program that writes to it.
            Err(Error::Input(_)) if options.cancel.is_set() => Err(Error::Cancelled),
            outcome => outcome,
        }?;
        if let Some(warning) =
            idle_flags::at_end(&options.tuning, monitor.counters.largest_transfer.get())
        {
            report(Update::Notice(Notice::warning(warning)));
        }
        let stats = final_stats(stats.into_inner(), &monitor, &stages);
        if let Some(path) = &options.trace {
            finish_trace(monitor, path, &stats, &mut report);
        }
        Ok(stats)
    }

    /// Moves the session to the thread of `work`, and reports until that thread drops it, which
    /// closes the channel of `notices`.
    fn supervise(
        self,
        notices: &mpsc::Receiver<Notice>,
        report: &mut impl FnMut(Update),
        work: impl FnOnce(&Session) -> Result<(), Error> + Send,
    ) -> Result<(), Error> {
        let (stages, monitor) = (self.stages, Arc::clone(&self.monitor));
        let callers_span = tracing::Span::current();
        let run_stages = move || {
            self.folder
                .filter(|folder| !folder.is_borrowed())
                .map_or(Ok(()), |folder| folder.sync_claim(&self.disk))?;
            work(&self)
        };
        let outcome = std::thread::scope(|scope| {
            let thread = scope.spawn(|| callers_span.in_scope(|| stages.run(run_stages)));
            loop {
                match notices.recv_timeout(REPORT_INTERVAL) {
                    Ok(notice) => report(Update::Notice(notice)),
                    Err(RecvTimeoutError::Timeout) => {
                        report(Update::Progress(stages.progress(&monitor)))
                    }
                    Err(RecvTimeoutError::Disconnected) => break thread.join(),
                }
            }
        });
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Begins a stage that has no measure of its progress.
    pub(crate) fn enter(&self, stage: Stage) {
        self.stages.enter(&self.monitor, stage, StageWork::UNKNOWN);
    }

    pub(crate) fn notice(&self, notice: Notice) {
        // The caller listens for as long as the session lasts.
        let _ = self.notices.send(notice);
    }

    pub(super) fn warn(&self, warnings: impl IntoIterator<Item = String>) {
        warnings.into_iter().for_each(|warning| self.notice(Notice::warning(warning)));
    }

    pub(super) fn has_synced(&self) -> bool {
        self.syncs.get() > 0
    }

    /// Makes all finished work survive a power loss.
    pub(crate) fn sync(&self) -> IoResult<()> {
        self.syncs.add(1);
        let mut folders =
            self.folder.into_iter().flat_map(|folder| [folder.staging(), folder.work()]);
        folders.try_for_each(|folder| Folder::sync_files(&folder, &self.disk))
    }

    /// Runs `save`, and syncs if that is due. A checkpoint survives a crash of the process at once,
    /// and a power loss after the next sync.
    pub(crate) fn checkpoint(&self, save: impl FnOnce() -> IoResult<()>) -> IoResult<()> {
        let began = self.monitor.now();
        save()?;
        self.sync_when_due()?;
        self.monitor.counters.checkpoint_nanoseconds.add(self.monitor.now() - began);
        Ok(())
    }

    /// A sync can take long, as the device also flushes the scratch in its cache.
    fn sync_when_due(&self) -> IoResult<()> {
        /// A sync is followed by this many times as much work, so syncs take 2.5% of the time.
        const WORK_PER_SYNC: u32 = 40;
        /// However slow syncs are, a power loss costs at most this many of the least intervals.
        const MOST_INTERVALS: u32 = 10;
        let (mut due, began) = (self.sync_due.lock(), Instant::now());
        if began >= *due {
            self.sync()?;
            let interval = self.options.internals.sync_interval;
            let pause =
                (WORK_PER_SYNC * began.elapsed()).clamp(interval, MOST_INTERVALS * interval);
            *due = Instant::now() + pause;
        }
        Ok(())
    }
}

fn start_monitor(options: &Options, setup: &Setup) -> IoResult<Arc<Monitor>> {
    let recorder = options
        .trace
        .as_ref()
        .map(|path| Recorder::create(path, setup).map_err(at("create", path)));
    Ok(Arc::new(Monitor::new(recorder.transpose()?, options.cancel.clone())))
}

/// A trace that cannot be written is worth only a warning, since the index is complete.
fn finish_trace(
    monitor: Arc<Monitor>,
    path: &Path,
    stats: &Stats,
    report: &mut impl FnMut(Update),
) {
    monitor.record(&Event::PeakMemory { bytes: stats.peak_memory, at: monitor.now() });
    monitor.record(&Event::End { at: monitor.now() });
    let recorder = Arc::into_inner(monitor).and_then(Monitor::into_recorder);
    if let Some(Err(error)) = recorder.map(Recorder::finish) {
        let warning = format!("the trace {} is cut short: {error}", path.display());
        report(Update::Notice(Notice::warning(warning)));
    }
}

fn trace_setup(inputs: &[PathBuf], options: &Options, devices: &Devices, stats: &Stats) -> Setup {
    Setup {
        inputs: inputs.iter().map(|path| path.display().to_string()).collect(),
        memory: options.memory.0,
        cores: default_threads(),
        threads: options.threads,
        io_backend: stats.io_backend.to_owned(),
        direct: stats.direct,
        queue_depth: options.tuning.queue_depth,
        block_size: options.tuning.block_size.0,
        skip_gap: options.tuning.skip_gap.0,
        switches: options.tuning.switches(),
        devices: devices.all.iter().map(|device| device.folder.display().to_string()).collect(),
    }
}

/// Adds the counters and the times to the figures that are `known`.
fn final_stats(known: Stats, monitor: &Monitor, stages: &StageTracker) -> Stats {
    let (counters, latencies) = (&monitor.counters, monitor.latencies());
    Stats {
        seconds: monitor.now() as f64 / 1e9,
        stage_seconds: stages.seconds(monitor),
        checkpoint_seconds: counters.checkpoint_nanoseconds.get() as f64 / 1e9,
        peak_memory: peak_memory().map_or(0, |size| size.0),
        memory_overdrawn: counters.memory_overdrawn.get(),
        virtual_trees: counters.virtual_trees.get(),
        trees_split_again: counters.trees_split_again.get(),
        explicit_nodes: counters.explicit_nodes.get(),
        waves: counters.waves.get(),
        passes: counters.passes.get(),
        anchors: counters.anchors.get(),
        anchors_ranked: counters.anchors_ranked.get(),
        reduced_texts: counters.reduced_texts.get(),
        seeds: counters.seeds.get(),
        orphans: counters.orphans.get(),
        pieces: counters.pieces.get(),
        text_bytes_read: counters.text_bytes_read.get(),
        text_bytes_unshared: counters.text_bytes_unshared.get(),
        text_bytes_skipped: counters.text_bytes_skipped.get(),
        scratch_bytes_written: counters.scratch_bytes_written.get(),
        scratch_bytes_read: counters.scratch_bytes_read.get(),
        scratch_bytes_peak: counters.scratch_bytes_peak.get(),
        bytes_read: counters.bytes_read.get(),
        bytes_written: counters.bytes_written.get(),
        reads: counters.reads.get(),
        writes: counters.writes.get(),
        leaves_resumed: counters.leaves_resumed.get(),
        queueing_microseconds: Latency::of(&latencies.queueing),
        device_microseconds: Latency::of(&latencies.device),
        consumer_microseconds: Latency::of(&latencies.consumer),
        ..known
    }
}
