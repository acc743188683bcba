//! The handle through which a build opens files and gives work to the I/O threads.

use std::fs::{File, OpenOptions};
use std::io;
use std::path::Path;
use std::rc::Rc;
use std::sync::atomic::{AtomicU16, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::driver::{Driver, progress};
use super::stripes::Share;
use super::thread::{IoThread, Jobs};
use super::{Backend, Buffer, Devices, DiskFile, IoError, IoResult, Storage, at, uring};
use crate::file_system::where_supported;
use crate::monitor::{MOST_IO_THREADS, Monitor};
use crate::trace::{Activity, FileRole};

/// A whole file is loaded in steps of this many bytes, between which a cancel is seen.
const LOAD_STEP: usize = if cfg!(test) { 4096 } else { 64 << 20 };
/// I/O takes a tenth of the workers' processor time at most, so with this many to serve, an I/O
/// thread is less busy than each of them.
const WORKERS_PER_IO_THREAD: usize = if cfg!(test) { 2 } else { 8 };
/// Places in a device's queue for each worker: two reads ahead of it, and two writes behind.
const DEPTH_PER_WORKER: usize = 4;

#[derive(Clone)]
pub(crate) struct DiskOptions {
    pub(crate) backend: Backend,
    pub(crate) devices: Arc<Devices>,
    /// Use O_DIRECT on the devices that take it.
    pub(crate) direct: bool,
    /// Requests in flight on each device.
    pub(crate) queue_depth: usize,
    /// Whether many workers get a deeper queue than that.
    pub(crate) deepens_queue: bool,
    /// The most that one read or write moves.
    pub(crate) block_bytes: usize,
    /// A pass seeks over unwanted bytes only if there are at least this many; `None` never seeks.
    pub(crate) skip_gap: Option<u64>,
    pub(crate) scratch_limit: Option<u64>,
    pub(crate) storage: Arc<dyn Storage>,
}

/// Dropping it waits for every transfer in flight.
pub(crate) struct Disk {
    /// The first `running` are set.
    threads: [OnceLock<IoThread>; MOST_IO_THREADS],
    running: AtomicUsize,
    deepest_queue: AtomicUsize,
    options: DiskOptions,
    files_opened: AtomicU16,
    pub(super) monitor: Arc<Monitor>,
}

impl Disk {
    /// Whether this process can read and write through io_uring.
    pub(crate) fn probe_uring() -> io::Result<()> {
        // On its own thread, because a runtime cannot be made inside the caller's.
        let outcome = std::thread::Builder::new().spawn(uring::probe)?.join();
        outcome.unwrap_or_else(|_| Err(io::ErrorKind::Unsupported.into()))
    }

    /// The I/O threads that so many `workers` need.
    pub(crate) fn threads_for(workers: usize) -> usize {
        workers.div_ceil(WORKERS_PER_IO_THREAD).min(MOST_IO_THREADS)
    }

    /// The depth of queue that so many `workers` can fill.
    pub(crate) fn depth_for(workers: usize) -> usize {
        DEPTH_PER_WORKER * workers
    }

    /// Starts with one I/O thread.
    pub(crate) fn start(options: DiskOptions, monitor: Arc<Monitor>) -> io::Result<Self> {
        let first = IoThread::start(0, options.clone(), Arc::clone(&monitor))?;
        let disk = Self {
            threads: [const { OnceLock::new() }; MOST_IO_THREADS],
            running: AtomicUsize::new(1),
            deepest_queue: AtomicUsize::new(0),
            options,
            files_opened: AtomicU16::new(0),
            monitor,
        };
        disk.threads[0].get_or_init(|| first);
        disk.make_ready_for(1);
        Ok(disk)
    }

    /// Adds the I/O threads and the places in the queues that so many `workers` need.
    pub(super) fn make_ready_for(&self, workers: usize) {
        let DiskOptions { devices, queue_depth, deepens_queue, .. } = &self.options;
        for device in &devices.all {
            let wanted = if *deepens_queue { Self::depth_for(workers) } else { 0 };
            let depth = device.deepen_queue(device.usable_depth(wanted).max(*queue_depth));
            self.deepest_queue.fetch_max(depth, Ordering::Relaxed);
        }
        for number in self.io_threads()..Self::threads_for(workers) {
            // Where the system allows no more rings, those that run do all the work.
            let started = IoThread::start(number, self.options.clone(), Arc::clone(&self.monitor));
            let Ok(thread) = started else { break };
            self.threads[number].get_or_init(|| thread);
            self.running.store(number + 1, Ordering::Release);
        }
    }

    pub(crate) fn io_threads(&self) -> usize {
        self.running.load(Ordering::Acquire)
    }

    /// The depth of the deepest queue.
    pub(crate) fn queue_depth(&self) -> usize {
        self.deepest_queue.load(Ordering::Relaxed)
    }

    pub(crate) fn options(&self) -> &DiskOptions {
        &self.options
    }

    /// Creates the file, or empties it.
    pub(crate) fn create(&self, path: &Path, role: FileRole) -> IoResult<Arc<DiskFile>> {
        let file = self.edit(path, role)?;
        file.truncate(0)?;
        Ok(file)
    }

    /// Opens the file to go on writing it, or creates it.
    pub(crate) fn edit(&self, path: &Path, role: FileRole) -> IoResult<Arc<DiskFile>> {
        let file =
            OpenOptions::new().read(true).write(true).create(true).truncate(false).open(path);
        Ok(self.adopt_named(file.map_err(at("create", path))?, path, role))
    }

    pub(crate) fn open(&self, path: &Path, role: FileRole) -> IoResult<Arc<DiskFile>> {
        Ok(self.adopt_named(File::open(path).map_err(at("open", path))?, path, role))
    }

    /// A file without a name, which the system deletes however the process ends. It is striped over
    /// the scratch devices.
    pub(crate) fn temporary(&self, role: FileRole) -> IoResult<Arc<DiskFile>> {
        let shares =
            self.options.devices.scratch().iter().zip(0..=u8::MAX).map(|(place, device)| {
                let path = place.folder.clone();
                let file =
                    tempfile::tempfile_in(&path).map_err(at("create a scratch file in", &path))?;
                Ok(Share { file, path, device })
            });
        Ok(self.adopt(shares.collect::<IoResult<_>>()?, role))
    }

    fn adopt_named(&self, file: File, path: &Path, role: FileRole) -> Arc<DiskFile> {
        let device = self.options.devices.output as u8;
        self.adopt(vec![Share { file, path: path.to_owned(), device }], role)
    }

    fn adopt(&self, shares: Vec<Share>, role: FileRole) -> Arc<DiskFile> {
        let id = self.files_opened.fetch_add(1, Ordering::Relaxed);
        let direct_align = |share: &Share| {
            let device = &self.options.devices.all[usize::from(share.device)];
            self.options.direct.then(|| device.enable_direct(&share.file))?
        };
        let align = shares.iter().filter_map(direct_align).max().unwrap_or(1);
        Arc::new(DiskFile::new(shares, id, role, align, Arc::clone(&self.monitor)))
    }

    /// Starts a write and returns. A later write, or [`DiskFile::settle`], reports its failure.
    ///
    /// The offset, and the address and length of `bytes`, must be aligned for the file.
    pub(crate) fn write(&self, file: &Arc<DiskFile>, offset: u64, bytes: Bytes) -> IoResult<()> {
        file.begin_write(offset + bytes.len() as u64, self.options.scratch_limit)?;
        let file = Arc::clone(file);
        self.spawn(async move |driver| {
            driver.write(&file, offset, bytes).await;
            file.end_write();
        });
        Ok(())
    }

    /// Reads the first `len` bytes of `file` into `buffer`, whose length must be aligned.
    pub(super) fn load(
        &self,
        file: &Arc<DiskFile>,
        len: usize,
        mut buffer: Buffer,
    ) -> IoResult<Bytes> {
        let _waiting = self.monitor.doing(Activity::WaitForRead);
        let mut whole = buffer.split_to(0);
        for start in (0..len).step_by(LOAD_STEP) {
            if self.monitor.should_stop() {
                return Err(IoError::Stopped);
            }
            let (reply, outcome) = std::sync::mpsc::channel();
            let (source, part) = (Arc::clone(file), buffer.split_to(LOAD_STEP.min(buffer.len())));
            self.spawn(async move |driver| {
                drop(reply.send(driver.read(&source, start as u64, part, len - start).await))
            });
            let outcome = outcome.recv().expect("the I/O thread answers every job");
            let (part, transfers) = outcome?;
            self.monitor.transfers(self.own_thread(), transfers);
            whole = whole.join(part);
        }
        Ok(whole.freeze().slice(..len))
    }

    /// Writes a few bytes of bookkeeping at `offset`, without the I/O thread, and ends the file there.
    pub(crate) fn write_note(&self, path: &Path, offset: u64, bytes: &[u8]) -> IoResult<()> {
        let write = || {
            let file = OpenOptions::new().write(true).create(true).truncate(false).open(path)?;
            file.set_len(offset)?;
            let mut done = 0;
            while done < bytes.len() {
                let result =
                    self.options.storage.write_at(&file, &bytes[done..], offset + done as u64);
                done += progress(result, io::ErrorKind::WriteZero)?;
            }
            Ok(())
        };
        write().map_err(at("write", path))
    }

    /// Makes a settled file, or the names in a folder, survive a power loss.
    pub(crate) fn sync(&self, path: &Path) -> IoResult<()> {
        let _waiting = self.monitor.doing(Activity::WaitForWrite);
        File::open(path)
            .and_then(|file| where_supported(self.options.storage.sync(&file)))
            .map_err(at("write", path))
    }

    /// The number of the I/O thread that serves the calling worker.
    pub(super) fn own_thread(&self) -> usize {
        rayon::current_thread_index().unwrap_or(0) % self.io_threads()
    }

    /// Runs `job` on that thread.
    pub(super) fn spawn(&self, job: impl AsyncFnOnce(Rc<Driver>) + Send + 'static) {
        self.threads[self.own_thread()].get().expect("it runs").jobs.spawn(job);
    }

    /// Ways to give jobs to all I/O threads.
    pub(super) fn all_jobs(&self) -> Vec<Jobs> {
        self.threads.iter().map_while(OnceLock::get).map(|thread| thread.jobs.clone()).collect()
    }
}
