//! Threads that parse and decompress beside the one that feeds the sink.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, sync_channel};

/// One thread feeds the sink at a few GB/s, which so many can keep up with on any format.
const MOST_THREADS: usize = 16;
/// Jobs for each thread that may wait or be done, so that none is idle.
const JOBS_PER_THREAD: usize = 2;

#[derive(Clone)]
pub(super) struct Helpers(Arc<rayon::ThreadPool>);

impl Helpers {
    /// `None` if one thread is to do everything.
    pub(super) fn start(threads: usize) -> Option<Self> {
        Self::start_all(threads.min(MOST_THREADS))
    }

    /// Likewise for work that is slow enough for any number of threads.
    pub(super) fn start_all(threads: usize) -> Option<Self> {
        let threads = Some(threads).filter(|&threads| threads > 1)?;
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads);
        let pool = pool.thread_name(|index| format!("era-input-{index}")).build().ok()?;
        Some(Self(Arc::new(pool)))
    }

    pub(super) fn threads(&self) -> usize {
        self.0.current_num_threads()
    }

    /// A queue for at most so many `jobs`.
    pub(super) fn queue<T>(&self, jobs: usize) -> JobQueue<T> {
        let most = jobs.clamp(1, JOBS_PER_THREAD * self.threads());
        JobQueue { helpers: self.clone(), results: VecDeque::new(), most }
    }
}

/// Jobs that run side by side, and whose results are taken in order.
pub(super) struct JobQueue<T> {
    helpers: Helpers,
    results: VecDeque<Receiver<T>>,
    most: usize,
}

impl<T: Send + 'static> JobQueue<T> {
    pub(super) fn has_room(&self) -> bool {
        self.results.len() < self.most
    }

    pub(super) fn push(&mut self, job: impl FnOnce() -> T + Send + 'static) {
        let (reply, result) = sync_channel(1);
        self.helpers.0.spawn_fifo(move || drop(reply.send(job())));
        self.results.push_back(result);
    }

    /// Waits for the oldest job.
    pub(super) fn pop(&mut self) -> Option<T> {
        Some(self.results.pop_front()?.recv().expect("the pool runs every job"))
    }
}
