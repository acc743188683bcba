//! Work on a thread of its own, and the short queue through which Python takes its results.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{mem, process};

use era::build::Cancel;
use era::input::Notice;
use era::query;
use pyo3::prelude::*;

use crate::failure::{Error, Failure, Result, catching, with_keywords};
use crate::memory;
use crate::value::{Converter, Value};

/// The work waits once its results take so much. As Python's objects they take a few times more.
const QUEUE_BYTES: usize = 128 << 10;
/// The longest that Python waits in one call, and so without seeing a signal or a slow job's results.
pub const LONGEST_WAIT: Duration = Duration::from_millis(50);
/// Shorter work has little to free, and going through the host's heaps might take longer than it did.
const LONG_WORK: Duration = Duration::from_millis(250);
/// The stack that the `era` program has for the same work. Only what is used becomes resident.
const STACK_BYTES: usize = 8 << 20;

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Default)]
struct Queue {
    values: Vec<Value>,
    bytes: usize,
    warnings: Vec<String>,
    /// Python should not wait for more.
    is_due: bool,
    has_ended: bool,
    failure: Option<Failure>,
}

/// Where the work puts its results.
pub struct Output {
    queue: Mutex<Queue>,
    changed: Condvar,
    capacity: usize,
    is_stopped: Arc<AtomicBool>,
}

impl Output {
    fn new(capacity: usize) -> Self {
        Self {
            queue: Mutex::default(),
            changed: Condvar::new(),
            capacity,
            is_stopped: Arc::default(),
        }
    }

    pub fn cancel(&self) -> Cancel {
        Arc::clone(&self.is_stopped).into()
    }

    pub fn is_stopped(&self) -> bool {
        self.is_stopped.load(Relaxed)
    }

    /// Waits while the queue is full. It fails once the job is stopped.
    pub fn push(&self, value: impl Into<Value>) -> query::Result {
        let (value, mut queue) = (value.into(), lock(&self.queue));
        while queue.bytes >= self.capacity && !self.is_stopped() {
            queue.is_due = true;
            self.changed.notify_all();
            queue = self.changed.wait(queue).unwrap_or_else(PoisonError::into_inner);
        }
        if self.is_stopped() {
            return Err(era::index::Error::Cancelled.into());
        }
        queue.bytes += value.bytes();
        queue.values.push(value);
        Ok(())
    }

    /// Queues `value` whatever the queue holds, and wakes Python for it.
    pub fn push_now(&self, value: Value) {
        let mut queue = lock(&self.queue);
        queue.values.push(value);
        queue.is_due = true;
        self.changed.notify_all();
    }

    pub fn warn(&self, text: &str) {
        lock(&self.queue).warnings.push(with_keywords(text));
    }

    pub fn warn_of(&self, notice: &Notice) {
        self.warn(notice.to_string().trim_start_matches("warning: "));
    }

    fn run(&self, work: impl FnOnce() -> Result) {
        let started = Instant::now();
        let failure = catching(work).err();
        if started.elapsed() > LONG_WORK {
            memory::release();
        }
        let mut queue = lock(&self.queue);
        (queue.failure, queue.has_ended) = (failure, true);
        self.changed.notify_all();
    }

    fn wait_until(&self, is_ready: impl Fn(&Queue) -> bool) -> MutexGuard<'_, Queue> {
        let queue = lock(&self.queue);
        let waited = self.changed.wait_timeout_while(queue, LONGEST_WAIT, |queue| !is_ready(queue));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    /// The values and the warnings so far. After the last comes any failure, and then `None`.
    fn take(&self) -> Result<Option<(Vec<Value>, Vec<String>)>> {
        let mut queue = self.wait_until(|queue| queue.is_due || queue.has_ended);
        if queue.has_ended && queue.values.is_empty() && queue.warnings.is_empty() {
            return queue.failure.take().map_or(Ok(None), Err);
        } else if mem::take(&mut queue.bytes) >= self.capacity {
            self.changed.notify_all();
        }
        queue.is_due = false;
        Ok(Some((mem::take(&mut queue.values), mem::take(&mut queue.warnings))))
    }

    fn stop(&self) {
        self.is_stopped.store(true, Relaxed);
        // Under the lock, so that the work cannot miss it between its look and its wait.
        let _queue = lock(&self.queue);
        self.changed.notify_all();
    }
}

/// Work that is running or done. Dropping it stops the work.
#[pyclass(frozen, module = "era_tree._native")]
pub struct Job {
    output: Arc<Output>,
    /// The process that has its thread; `None` if it needed none.
    process: Option<u32>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Job {
    pub fn spawn(work: impl FnOnce(&Arc<Output>) -> Result + Send + 'static) -> PyResult<Self> {
        let output = Arc::new(Output::new(QUEUE_BYTES));
        let own = Arc::clone(&output);
        let thread = thread::Builder::new().name("era-job".into()).stack_size(STACK_BYTES);
        let thread = thread.spawn(move || own.run(|| work(&own)))?;
        Ok(Self { output, process: Some(process::id()), thread: Mutex::new(Some(thread)) })
    }

    /// For work that takes less time than starting a thread would.
    pub fn run_here(py: Python, work: impl FnOnce(&Output) -> Result + Send) -> Self {
        let output = Arc::new(Output::new(usize::MAX));
        py.detach(|| output.run(|| work(&output)));
        Self { output, process: None, thread: Mutex::default() }
    }

    /// A forked child lacks the thread, which may have held the queue's lock.
    fn is_inherited(&self) -> bool {
        self.process.is_some_and(|own| own != process::id())
    }
}

#[pymethods]
impl Job {
    /// Waits a moment for results and warnings, of which there may be none yet. `None` at the end.
    #[allow(clippy::type_complexity)]
    fn take<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<Option<(Vec<Bound<'py, PyAny>>, Vec<String>)>> {
        if self.is_inherited() {
            return Err(Error::new_err("this query began before the fork; ask it again here"));
        }
        let take = || self.output.take();
        let taken = if self.process.is_some() { py.detach(take) } else { take() };
        let Some((values, warnings)) = taken? else { return Ok(None) };
        let mut converter = Converter::new(py);
        let objects = values.into_iter().map(|value| converter.convert(value));
        Ok(Some((objects.collect::<PyResult<_>>()?, warnings)))
    }

    /// Stops the work, waits a moment for it, and tells whether it has ended.
    fn stop(&self, py: Python) -> bool {
        if self.process.is_none() || self.is_inherited() {
            return true;
        }
        py.detach(|| {
            self.output.stop();
            let has_ended = self.output.wait_until(|queue| queue.has_ended).has_ended;
            if let Some(thread) = lock(&self.thread).take_if(|_| has_ended) {
                // It has caught its panics.
                let _ = thread.join();
            }
            has_ended
        })
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        if self.is_inherited() {
            mem::forget(mem::take(&mut self.thread));
        } else if self.process.is_some() {
            self.output.stop();
        }
    }
}
