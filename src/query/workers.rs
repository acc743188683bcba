//! Runs tasks on all cores, and on more threads when the cores wait for the disk.
//!
//! Reads of an index block. One thread per core suits an index in the page cache, but leaves a
//! disk's queue nearly empty. Which case holds is not known beforehand, so threads are added for as
//! long as the process uses little processor time.

use std::sync::{Mutex, OnceLock, PoisonError, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use bytemuck::Pod;
use rustix::time::{ClockId, clock_gettime};

use super::error::Result;
use crate::spill::{ExternalSorter, ScratchFolder, SortedItems};

/// How often to ask whether the cores are busy.
const LOAD_INTERVAL: Duration = Duration::from_millis(10);
/// Results go to the shared sorter this many at a time, so that threads seldom meet at its lock.
const ITEMS_PER_LOCK: usize = 256;

/// How many threads a batch may have.
#[derive(Clone, Copy, Debug)]
pub(super) struct Workers {
    /// Threads to keep busy.
    pub(super) cores: usize,
    /// Threads in all, those that wait for a read included.
    pub(super) most: usize,
    /// The memory that each may use beyond what was asked for.
    pub(super) spare_bytes: usize,
}

impl Workers {
    /// Calls `work` on each of `tasks`, starting them in order, and stops at the first error.
    ///
    /// A thread has one read in flight at a time. So while the cores are more than half idle,
    /// which is what a cold index looks like, the number of threads doubles.
    pub(super) fn run<T: Send>(
        self,
        tasks: impl ExactSizeIterator<Item = T> + Send,
        work: impl Fn(T) -> Result + Sync,
    ) -> Result {
        let most = self.most.min(tasks.len());
        let (queue, failure) = (Mutex::new(tasks), OnceLock::new());
        let next = || queue.lock().ok()?.next().filter(|_| failure.get().is_none());
        let drain = || {
            if let Err(error) = std::iter::from_fn(&next).try_for_each(&work) {
                failure.get_or_init(|| error);
            }
        };
        if most < 2 || self.spawn_while_idle(most, &drain) == 0 {
            drain();
        }
        failure.into_inner().map_or(Ok(()), Err)
    }

    /// Runs `drain` on up to `most` threads until one returns. Tells how many could be started.
    fn spawn_while_idle(self, most: usize, drain: &(impl Fn() + Sync)) -> usize {
        thread::scope(|scope| {
            let (ended, endings) = mpsc::channel();
            let (mut started, mut wanted) = (0, self.cores.min(most));
            loop {
                while started < wanted {
                    let ended = ended.clone();
                    let thread = thread::Builder::new().spawn_scoped(scope, move || {
                        drain();
                        let _ = ended.send(());
                    });
                    if thread.is_err() {
                        return started;
                    }
                    started += 1;
                }
                let (wall, busy) = (Instant::now(), processor_time());
                if started == most || endings.recv_timeout(LOAD_INTERVAL).is_ok() {
                    return started;
                }
                if 2 * (processor_time() - busy) < wall.elapsed() * self.cores as u32 {
                    wanted = most.min(2 * started);
                }
            }
        })
    }
}

fn processor_time() -> Duration {
    clock_gettime(ClockId::ProcessCPUTime).try_into().unwrap_or_default()
}

/// Gathers what the threads find, and puts it in order.
pub(super) struct SharedSorter<T>(Mutex<ExternalSorter<T>>);

impl<T: Pod + Ord> SharedSorter<T> {
    pub(super) fn new(scratch: &ScratchFolder, bytes: usize) -> Self {
        Self(Mutex::new(ExternalSorter::new(scratch, bytes)))
    }

    pub(super) fn buffer(&self) -> SorterBuffer<'_, T> {
        SorterBuffer { shared: self, pending: Vec::new() }
    }

    pub(super) fn sorted(self) -> Result<SortedItems<T>> {
        Ok(self.0.into_inner().unwrap_or_else(PoisonError::into_inner).finish()?)
    }
}

/// One thread's way into [`SharedSorter`]. Flush it when the task is done.
pub(super) struct SorterBuffer<'a, T> {
    shared: &'a SharedSorter<T>,
    pending: Vec<T>,
}

impl<T: Pod + Ord> SorterBuffer<'_, T> {
    pub(super) fn push(&mut self, item: T) -> Result {
        self.pending.push(item);
        if self.pending.len() == ITEMS_PER_LOCK { self.flush() } else { Ok(()) }
    }

    pub(super) fn flush(&mut self) -> Result {
        let mut sorter = self.shared.0.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(self.pending.drain(..).try_for_each(|item| sorter.push(item))?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::query::QueryError;

    #[test]
    fn each_task_runs_once_and_an_error_comes_back() {
        let workers = Workers { cores: 3, most: 8, spare_bytes: 0 };
        let mut runs = vec![0; 1000];
        let count = |runs: &mut u32| {
            *runs += 1;
            Ok(())
        };
        workers.run(runs.iter_mut(), count).unwrap();
        assert_eq!(runs, [1; 1000]);
        let fail = |task| if task == 77 { Err(QueryError::Zero("it")) } else { Ok(()) };
        assert!(matches!(workers.run(0..1000, fail), Err(QueryError::Zero("it"))));
    }
}
