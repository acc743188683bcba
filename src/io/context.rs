//! What every phase of a build works with: threads, memory, the disk and the monitor.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::{Arena, Disk, DiskFile, IoError, IoResult, Scratch, at};
use crate::monitor::Monitor;
use crate::trace::FileRole;

pub(crate) struct Context {
    pub(crate) scratch: Scratch,
    pub(crate) disk: Arc<Disk>,
    pub(crate) arena: Arc<Arena>,
    pub(crate) monitor: Arc<Monitor>,
    pool: rayon::ThreadPool,
    /// How many of its threads are workers.
    threads: AtomicUsize,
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
    pub(crate) fn start(disk: &Arc<Disk>, size: ContextSize) -> IoResult<Self> {
        let failed = |action| at(action, &disk.options().devices.all[0].folder);
        let scratch_file = disk.temporary(FileRole::Scratch)?;
        disk.make_ready_for(size.threads);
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
            threads: AtomicUsize::new(size.threads),
        })
    }

    pub(crate) fn threads(&self) -> usize {
        self.threads.load(Relaxed)
    }

    /// From the next phase on, only so many `threads` work, and take memory.
    pub(crate) fn set_threads(&self, threads: usize) {
        self.threads.store(threads.min(self.pool.current_num_threads()), Relaxed);
    }

    /// The calling worker's number.
    pub(crate) fn worker(&self) -> usize {
        self.pool.current_thread_index().unwrap_or(0)
    }

    pub(crate) fn temporary(&self, role: FileRole) -> IoResult<Arc<DiskFile>> {
        self.disk.temporary(role)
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
        let run = |worker| self.monitor.or_fail(|| span.in_scope(|| work(worker)));
        let results = self
            .pool
            .broadcast(|thread| (thread.index() < self.threads()).then(|| run(thread.index())));
        let mut results: Vec<_> = results.into_iter().flatten().collect();
        // The cause comes before the workers that it stopped.
        results.sort_by_key(|result| matches!(result, Err(IoError::Stopped)));
        results.into_iter().collect()
    }
}
