//! An I/O thread: one ring, or a few `pread` threads, and the jobs that run on it as futures.

use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::thread::JoinHandle;

use futures::channel::mpsc;
use futures::future::LocalBoxFuture;
use futures::{FutureExt, StreamExt};
use tokio::sync::Semaphore;

use super::blocking::PreadThreads;
use super::driver::{Calls, Driver};
use super::{Backend, DiskOptions, uring};
use crate::monitor::Monitor;

type Job = Box<dyn FnOnce(Rc<Driver>) -> LocalBoxFuture<'static, ()> + Send>;

/// Gives jobs to an I/O thread.
#[derive(Clone)]
pub(super) struct Jobs(mpsc::UnboundedSender<Job>);

impl Jobs {
    pub(super) fn spawn(&self, job: impl AsyncFnOnce(Rc<Driver>) + Send + 'static) {
        let job: Job = Box::new(move |driver| job(driver).boxed_local());
        self.0.unbounded_send(job).expect("an I/O thread outlives all who give it jobs");
    }
}

/// Dropping it waits for every transfer in flight.
pub(super) struct IoThread {
    pub(super) jobs: Jobs,
    thread: Option<JoinHandle<()>>,
}

impl IoThread {
    pub(super) fn start(
        number: usize,
        options: DiskOptions,
        monitor: Arc<Monitor>,
    ) -> io::Result<Self> {
        let (jobs, incoming) = mpsc::unbounded();
        let (started, outcome) = std::sync::mpsc::channel();
        let thread =
            std::thread::Builder::new().name(format!("era-io-{number}")).spawn(move || {
                let ready = || drop(started.send(Ok(())));
                if let Err(error) = serve(number, options, monitor, incoming, ready) {
                    drop(started.send(Err(error)));
                }
            })?;
        outcome.recv().map_err(io::Error::other)??;
        Ok(Self { jobs: Jobs(jobs), thread: Some(thread) })
    }
}

impl Drop for IoThread {
    fn drop(&mut self) {
        self.jobs.0.close_channel();
        self.thread.take().map(JoinHandle::join);
    }
}

/// Runs jobs until the handle is gone and the last of them has ended.
fn serve(
    number: usize,
    options: DiskOptions,
    monitor: Arc<Monitor>,
    incoming: mpsc::UnboundedReceiver<Job>,
    ready: impl FnOnce(),
) -> io::Result<()> {
    crate::cpu::ask_for_prompt_wakeups();
    let (backend, storage) = (options.backend, Arc::clone(&options.storage));
    let slots = options.queue_depth * options.devices.all.len();
    let run_jobs = async |calls, slots| {
        let slots = Semaphore::new(slots);
        let driver = Rc::new(Driver { calls, number, slots, options, monitor });
        ready();
        incoming.for_each_concurrent(None, |job| job(Rc::clone(&driver))).await;
    };
    match backend {
        Backend::Uring => {
            let runtime = uring::Runtime::new(slots)?;
            let slots = runtime.slots;
            runtime.run(run_jobs(Calls::Uring(uring::Ring::default()), slots));
        }
        Backend::Pread => {
            let calls = Calls::Pread(PreadThreads::new(slots, storage)?);
            futures::executor::block_on(run_jobs(calls, slots));
        }
        #[cfg(test)]
        Backend::BusyRing => futures::executor::block_on(run_jobs(Calls::BusyRing, slots)),
    }
    Ok(())
}
