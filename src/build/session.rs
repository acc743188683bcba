//! One run of the engine: its disk, its monitor, and the thread that reports to the caller.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::folder::Folder;
use super::progress::StageTracker;
use super::{DirectIo, Error, IoBackend, Latency, Options, Stats, Update};
use crate::input::Notice;
use crate::io::{Backend, Disk, DiskOptions, IoResult, at};
use crate::monitor::Monitor;
use crate::resources::{default_threads, peak_memory};
use crate::sync::Lock;
use crate::trace::{Event, Recorder, Setup};

pub(crate) struct Session<'a> {
    pub(crate) options: &'a Options,
    /// The output, unless it is on another machine.
    folder: Option<&'a Folder>,
    pub(crate) scratch_folder: PathBuf,
    pub(crate) disk: Arc<Disk>,
    pub(crate) monitor: Arc<Monitor>,
    pub(crate) stages: &'a StageTracker,
    /// The figures that no counter holds.
    pub(crate) stats: &'a Lock<Stats>,
    notices: mpsc::Sender<Notice>,
    /// When finished work is next made durable.
    sync_due: Lock<Instant>,
}

impl Session<'_> {
    /// Runs `work` on a thread of its own. If it fails before its first checkpoint, nothing stays.
    pub(crate) fn run(
        (inputs, folder): (&[PathBuf], Option<&Folder>),
        options: &Options,
        report: impl FnMut(Update),
        work: impl FnOnce(&Session) -> Result<(), Error> + Send,
    ) -> Result<Stats, Error> {
        let outcome = Self::supervise((inputs, folder), options, report, work);
        outcome.inspect_err(|_| folder.into_iter().for_each(Folder::abandon))
    }

    fn supervise(
        (inputs, folder): (&[PathBuf], Option<&Folder>),
        options: &Options,
        mut report: impl FnMut(Update),
        work: impl FnOnce(&Session) -> Result<(), Error> + Send,
    ) -> Result<Stats, Error> {
        let work_folder = folder.map(Folder::work);
        let scratch =
            options.scratch.clone().or(work_folder.clone()).unwrap_or_else(std::env::temp_dir);
        let folders = [work_folder.as_ref().unwrap_or(&scratch), &scratch];
        let (disk_options, direct) = probe(options, folders, &mut report)?;
        let io_backend = match disk_options.backend {
            Backend::Uring => "uring",
            Backend::Pread => "pread",
        };
        let stats = Lock::new(Stats { io_backend, direct, ..Stats::default() });
        let recorder = options.trace.as_ref().map(|path| {
            Recorder::create(path, &setup(inputs, options, &stats.lock()))
                .map_err(at("create", path))
        });
        let monitor = Arc::new(Monitor::new(recorder.transpose()?, options.cancel.clone()));
        let disk = Disk::start(disk_options, Arc::clone(&monitor))
            .map_err(at("start I/O for", &scratch))?;
        let (stages, (notices, incoming)) = (StageTracker::new(), mpsc::channel());
        let (disk, watched) = (Arc::new(disk), Arc::clone(&monitor));
        let session = Session {
            options,
            folder,
            scratch_folder: scratch,
            disk,
            monitor: watched,
            stages: &stages,
            stats: &stats,
            notices,
            sync_due: Lock::new(Instant::now() + options.internals.sync_interval),
        };
        let outcome = std::thread::scope(|scope| {
            let worker = scope.spawn(move || {
                folder.map_or(Ok(()), |folder| folder.sync_claim(&session.disk))?;
                work(&session)
            });
            loop {
                match incoming.recv_timeout(Duration::from_millis(100)) {
                    Ok(notice) => report(Update::Notice(notice)),
                    Err(RecvTimeoutError::Timeout) => {
                        report(Update::Progress(stages.progress(&monitor)))
                    }
                    Err(RecvTimeoutError::Disconnected) => break worker.join(),
                }
            }
        });
        match outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic)) {
            // Cancelling breaks off a pipe, and Ctrl-C ends the program that feeds it.
            Err(Error::Input(_)) if options.cancel.is_set() => Err(Error::Cancelled),
            outcome => outcome,
        }?;
        let stats = conclude(stats.into_inner(), &monitor, &stages);
        if let Some(path) = &options.trace {
            monitor.record(&Event::PeakMemory { bytes: stats.peak_memory, at: monitor.now() });
            monitor.record(&Event::End { at: monitor.now() });
            let recorder = Arc::into_inner(monitor).and_then(Monitor::into_recorder);
            if let Some(Err(error)) = recorder.map(Recorder::finish) {
                report(Update::Notice(Notice::warning(format!(
                    "the trace {} is cut short: {error}",
                    path.display()
                ))));
            }
        }
        Ok(stats)
    }

    pub(crate) fn notice(&self, notice: Notice) {
        // The caller listens for as long as the session lasts.
        let _ = self.notices.send(notice);
    }

    /// Makes all finished work survive a power loss.
    pub(crate) fn sync(&self) -> IoResult<()> {
        let mut folders =
            self.folder.into_iter().flat_map(|folder| [folder.stage(), folder.work()]);
        folders.try_for_each(|folder| Folder::sync_files(&folder, &self.disk))
    }

    /// Runs `save`, whose record survives the process as it is, and syncs now and then.
    pub(crate) fn checkpoint(&self, save: impl FnOnce() -> IoResult<()>) -> IoResult<()> {
        let began = self.monitor.now();
        save()?;
        self.sync_when_due()?;
        self.monitor.counters.checkpoint_nanoseconds.add(self.monitor.now() - began);
        Ok(())
    }

    /// A sync can take long, as the device also flushes the scratch in its cache.
    fn sync_when_due(&self) -> IoResult<()> {
        /// A sync is followed by this many times as much work.
        const WORK_PER_SYNC: u32 = 40;
        let (mut due, began) = (self.sync_due.lock(), Instant::now());
        if began >= *due {
            self.sync()?;
            let interval = self.options.internals.sync_interval;
            *due =
                Instant::now() + (WORK_PER_SYNC * began.elapsed()).clamp(interval, 10 * interval);
        }
        Ok(())
    }
}

/// Finds out what the system allows, and whether all `folders` take O_DIRECT.
fn probe(
    options: &Options,
    folders: [&PathBuf; 2],
    report: &mut impl FnMut(Update),
) -> Result<(DiskOptions, bool), Error> {
    let backend = match (options.io, (options.io != IoBackend::Pread).then(Disk::probe_uring)) {
        (_, Some(Ok(()))) => Backend::Uring,
        (IoBackend::Uring, Some(Err(error))) => return Err(Error::NoUring(error)),
        (_, Some(Err(error))) => {
            report(Update::Notice(Notice::warning(format!(
                "io_uring is not available ({error}); using pread"
            ))));
            Backend::Pread
        }
        (_, None) => Backend::Pread,
    };
    let mut direct = options.direct != DirectIo::Off;
    for folder in folders {
        let takes_it = Disk::probe_direct(folder)?;
        if !takes_it && direct && options.direct == DirectIo::On {
            let folder = folder.display();
            report(Update::Notice(Notice::warning(format!(
                "{folder} refuses O_DIRECT; using the page cache there"
            ))));
        }
        direct &= takes_it;
    }
    let tuning = &options.tuning;
    let disk = DiskOptions {
        backend,
        direct: options.direct != DirectIo::Off,
        queue_depth: tuning.queue_depth,
        block_bytes: tuning.block_size.0 as usize,
        skip_gap: tuning.seek.then_some(tuning.skip_gap.0),
        scratch_limit: options.scratch_limit.map(|limit| limit.0),
        storage: Arc::clone(&options.internals.storage),
    };
    Ok((disk, direct))
}

fn setup(inputs: &[PathBuf], options: &Options, stats: &Stats) -> Setup {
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
    }
}

fn conclude(known: Stats, monitor: &Monitor, stages: &StageTracker) -> Stats {
    let (sums, latencies) = (&monitor.counters, monitor.latencies());
    Stats {
        seconds: monitor.now() as f64 / 1e9,
        stage_seconds: stages.seconds(monitor),
        checkpoint_seconds: sums.checkpoint_nanoseconds.get() as f64 / 1e9,
        peak_memory: peak_memory().map_or(0, |size| size.0),
        memory_overdrawn: sums.memory_overdrawn.get(),
        virtual_trees: sums.virtual_trees.get(),
        trees_split_again: sums.trees_split_again.get(),
        explicit_nodes: sums.explicit_nodes.get(),
        waves: sums.waves.get(),
        passes: sums.passes.get(),
        anchors: sums.anchors.get(),
        anchors_ranked: sums.anchors_ranked.get(),
        reduced_texts: sums.reduced_texts.get(),
        text_bytes_read: sums.text_bytes_read.get(),
        text_bytes_unshared: sums.text_bytes_unshared.get(),
        text_bytes_skipped: sums.text_bytes_skipped.get(),
        scratch_bytes_written: sums.scratch_bytes_written.get(),
        scratch_bytes_read: sums.scratch_bytes_read.get(),
        scratch_bytes_peak: sums.scratch_bytes_peak.get(),
        bytes_read: sums.bytes_read.get(),
        bytes_written: sums.bytes_written.get(),
        reads: sums.reads.get(),
        writes: sums.writes.get(),
        leaves_resumed: sums.leaves_resumed.get(),
        queueing_microseconds: Latency::of(&latencies.queueing),
        device_microseconds: Latency::of(&latencies.device),
        consumer_microseconds: Latency::of(&latencies.consumer),
        ..known
    }
}
