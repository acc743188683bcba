//! What every phase of a build works with: threads, memory, the disk and the monitor.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Arena, Disk, DiskFile, IoError, IoResult, Scratch, at};
use crate::monitor::Monitor;
use crate::trace::FileRole;

pub(crate) struct Context {
    pub(crate) scratch: Scratch,
    pub(crate) disk: Arc<Disk>,
    pub(crate) arena: Arc<Arena>,
    pub(crate) monitor: Arc<Monitor>,
    pool: rayon::ThreadPool,
    scratch_folder: PathBuf,
}

/// The sizes that a context is set up with.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ContextSize {
    pub(crate) threads: usize,
    pub(crate) arena_bytes: usize,
    /// The unit in which scratch and files are buffered and written: a multiple of 4096.
    pub(crate) segment_bytes: usize,
}

impl Drop for Context {
    fn drop(&mut self) {
        self.monitor.counters.memory_overdrawn.add(self.arena.overdrawn());
    }
}

impl Context {
    pub(crate) fn start(
        disk: &Arc<Disk>,
        size: ContextSize,
        scratch_folder: &Path,
    ) -> IoResult<Self> {
        let failed = |action| at(action, scratch_folder);
        let scratch_file = disk.temporary(scratch_folder, FileRole::Scratch)?;
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(size.threads)
            .thread_name(|index| format!("era-worker-{index}"))
            .build()
            .map_err(|error| failed("start threads for")(std::io::Error::other(error)))?;
        Ok(Self {
            scratch: Scratch::new(scratch_file, size.segment_bytes),
            disk: Arc::clone(disk),
            arena: Arena::new(size.arena_bytes).map_err(failed("reserve memory for"))?,
            monitor: Arc::clone(&disk.monitor),
            pool,
            scratch_folder: scratch_folder.to_owned(),
        })
    }

    pub(crate) fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }

    /// The calling worker's number.
    pub(crate) fn worker(&self) -> usize {
        self.pool.current_thread_index().unwrap_or(0)
    }

    pub(crate) fn temporary(&self, role: FileRole) -> IoResult<Arc<DiskFile>> {
        self.disk.temporary(&self.scratch_folder, role)
    }

    /// Reads a whole file into the arena.
    pub(crate) fn load(&self, file: &Arc<DiskFile>, len: usize) -> IoResult<bytes::Bytes> {
        self.disk.load(file, len, self.arena.take(len.next_multiple_of(file.align())))
    }

    /// Runs `work` on a thread of the pool, where parallel iterators use the pool too.
    pub(crate) fn install<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        let span = tracing::Span::current();
        self.pool.install(|| span.in_scope(work))
    }

    /// Runs `work` once on every thread, with the thread's number. One failure stops them all.
    pub(crate) fn on_all_threads<R: Send>(
        &self,
        work: impl Fn(usize) -> IoResult<R> + Sync,
    ) -> IoResult<Vec<R>> {
        let span = tracing::Span::current();
        let mut results = self
            .pool
            .broadcast(|thread| self.monitor.or_fail(|| span.in_scope(|| work(thread.index()))));
        // The cause comes before the workers that it stopped.
        results.sort_by_key(|result| matches!(result, Err(IoError::Stopped)));
        results.into_iter().collect()
    }
}
