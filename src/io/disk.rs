//! The I/O thread, and the handle through which other threads give it work.

use std::fs::{File, OpenOptions};
use std::io;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::thread::JoinHandle;

use bytes::Bytes;
use futures::channel::mpsc;
use futures::future::LocalBoxFuture;
use futures::{FutureExt, StreamExt};
use tokio::sync::Semaphore;

use super::blocking::PreadThreads;
use super::device::{Device, Driver, progress};
use super::file::enable_direct;
use super::{Backend, Buffer, DiskFile, IoError, IoResult, Storage, at, uring};
use crate::monitor::Monitor;
use crate::trace::{Activity, FileRole};

/// A whole file is loaded in steps of this many bytes, between which a cancel is seen.
const LOAD_STEP: usize = if cfg!(test) { 4096 } else { 64 << 20 };

#[derive(Clone)]
pub(crate) struct DiskOptions {
    pub(crate) backend: Backend,
    /// Use O_DIRECT on the files that take it.
    pub(crate) direct: bool,
    pub(crate) queue_depth: usize,
    /// The most that one read or write moves.
    pub(crate) block_bytes: usize,
    /// A pass seeks over unwanted bytes only if there are at least this many; `None` never seeks.
    pub(crate) skip_gap: Option<u64>,
    pub(crate) scratch_limit: Option<u64>,
    pub(crate) storage: Arc<dyn Storage>,
}

type Job = Box<dyn FnOnce(Rc<Device>) -> LocalBoxFuture<'static, ()> + Send>;

/// Dropping it waits for every transfer in flight.
pub(crate) struct Disk {
    jobs: mpsc::UnboundedSender<Job>,
    thread: Option<JoinHandle<()>>,
    options: DiskOptions,
    files_opened: AtomicU16,
    pub(super) monitor: Arc<Monitor>,
}

impl Disk {
    /// Whether this process may use io_uring.
    pub(crate) fn probe_uring() -> io::Result<()> {
        // On its own thread, because a runtime cannot be made inside the caller's.
        let probe = || uring::Runtime::new(1).map(|runtime| runtime.run(async {}));
        let outcome = std::thread::Builder::new().spawn(probe)?.join();
        outcome.unwrap_or_else(|_| Err(io::ErrorKind::Unsupported.into()))
    }

    /// Whether the file system of `folder` takes O_DIRECT.
    pub(crate) fn probe_direct(folder: &Path) -> IoResult<bool> {
        let file = tempfile::tempfile_in(folder).map_err(at("create a scratch file in", folder))?;
        Ok(enable_direct(&file).is_some())
    }

    pub(crate) fn start(options: DiskOptions, monitor: Arc<Monitor>) -> io::Result<Self> {
        let (jobs, incoming) = mpsc::unbounded();
        let (started, outcome) = std::sync::mpsc::channel();
        let (for_thread, watcher) = (options.clone(), Arc::clone(&monitor));
        let thread = std::thread::Builder::new().name("era-io".into()).spawn(move || {
            let ready = || drop(started.send(Ok(())));
            if let Err(error) = serve(for_thread, watcher, incoming, ready) {
                drop(started.send(Err(error)));
            }
        })?;
        outcome.recv().map_err(io::Error::other)??;
        let files_opened = AtomicU16::new(0);
        Ok(Self { jobs, thread: Some(thread), options, files_opened, monitor })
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
        Ok(self.adopt(file.map_err(at("create", path))?, path, role))
    }

    pub(crate) fn open(&self, path: &Path, role: FileRole) -> IoResult<Arc<DiskFile>> {
        Ok(self.adopt(File::open(path).map_err(at("open", path))?, path, role))
    }

    /// A file without a name, which the system deletes however the process ends.
    pub(crate) fn temporary(&self, folder: &Path, role: FileRole) -> IoResult<Arc<DiskFile>> {
        let file = tempfile::tempfile_in(folder).map_err(at("create a scratch file in", folder))?;
        Ok(self.adopt(file, folder, role))
    }

    fn adopt(&self, file: File, path: &Path, role: FileRole) -> Arc<DiskFile> {
        let id = self.files_opened.fetch_add(1, Relaxed);
        Arc::new(DiskFile::new(
            file,
            path,
            id,
            role,
            self.options.direct,
            Arc::clone(&self.monitor),
        ))
    }

    /// Starts a write and returns. A later write, or [`DiskFile::settle`], reports its failure.
    ///
    /// The offset, and the address and length of `bytes`, must be aligned for the file.
    pub(crate) fn write(&self, file: &Arc<DiskFile>, offset: u64, bytes: Bytes) -> IoResult<()> {
        file.begin_write(offset + bytes.len() as u64, self.options.scratch_limit)?;
        let file = Arc::clone(file);
        self.spawn(async move |device| file.end_write(device.write(&file, offset, bytes).await));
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
            self.spawn(async move |device| {
                drop(reply.send(device.read(&source, start as u64, part, len - start).await))
            });
            let outcome = outcome.recv().expect("the I/O thread answers every job");
            let (part, transfers) = outcome.map_err(at("read", file.path()))?;
            self.monitor.transfers(transfers);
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
            .and_then(|file| self.options.storage.sync(&file))
            .map_err(at("write", path))
    }

    pub(super) fn spawn(&self, job: impl AsyncFnOnce(Rc<Device>) + Send + 'static) {
        let job: Job = Box::new(move |device| job(device).boxed_local());
        self.jobs.unbounded_send(job).expect("the I/O thread outlives its handle");
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        self.jobs.close_channel();
        self.thread.take().map(JoinHandle::join);
    }
}

/// Runs jobs until the handle is gone and the last of them has ended.
fn serve(
    options: DiskOptions,
    monitor: Arc<Monitor>,
    incoming: mpsc::UnboundedReceiver<Job>,
    ready: impl FnOnce(),
) -> io::Result<()> {
    crate::cpu::ask_for_prompt_wakeups();
    let run_jobs = async |driver| {
        let queue = Semaphore::new(options.queue_depth);
        let device = Rc::new(Device { driver, queue, block_bytes: options.block_bytes, monitor });
        ready();
        incoming.for_each_concurrent(None, |job| job(Rc::clone(&device))).await;
    };
    match options.backend {
        Backend::Uring => uring::Runtime::new(options.queue_depth)?
            .run(run_jobs(Driver::Uring(uring::Ring::default()))),
        Backend::Pread => {
            let threads = PreadThreads::new(options.queue_depth, Arc::clone(&options.storage))?;
            futures::executor::block_on(run_jobs(Driver::Pread(threads)));
        }
    }
    Ok(())
}
