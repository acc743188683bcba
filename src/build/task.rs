//! A build that async code can await.
//!
//! A build blocks and keeps its cores busy, so it runs on a thread of its own, and a [`Task`] only
//! watches it. The two share a lock that is held for a few instructions, and a waker. That needs
//! nothing from the executor.
//!
//! A dropped task cannot wait for its thread, which holds the output's lock until it has stopped.
//! So it leaves the thread in [`STOPPING`], and the next build of that output joins it first.

use std::collections::VecDeque;
use std::panic::{self, AssertUnwindSafe};
use std::path::{self, Path, PathBuf};
use std::pin::Pin;
use std::sync::{Arc, LazyLock};
use std::task::{self, Poll};
use std::thread::{self, JoinHandle};

use futures::task::AtomicWaker;
use futures::{Stream, stream};

use super::{Cancel, Error, Options, Stats, Update, build};
use crate::sync::Lock;

/// Starts [`build`] on a thread of its own, and returns at once. Any executor can await the result.
///
/// ```
/// use era::build::{Options, Update, spawn};
/// use futures::StreamExt;
///
/// let folder = tempfile::tempdir()?;
/// let (input, output) = (folder.path().join("fruit.txt"), folder.path().join("fruit.era"));
/// std::fs::write(&input, "banana")?;
///
/// let stats = futures::executor::block_on(async {
///     let mut task = spawn(&[input], &output, &Options::default());
///     while let Some(update) = task.updates().next().await {
///         if let Update::Progress(progress) = update {
///             eprintln!("{:.0}%", 100.0 * progress.fraction);
///         }
///     }
///     task.await
/// })?;
/// assert_eq!(stats.symbols, 6);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn spawn(inputs: &[PathBuf], output: &Path, options: &Options) -> Task {
    let options = Options { cancel: options.cancel.child(), ..options.clone() };
    let (inputs, folder) = (inputs.to_vec(), output.to_owned());
    Task::start(output, options.cancel.clone(), move |report| {
        build(&inputs, &folder, &options, report)
    })
}

/// A running build, and the future of what [`build`] returns. The build goes on whether or not
/// the task is polled. If it panics, so does awaiting the task.
///
/// # Cancelling
///
/// Dropping the task cancels the build without waiting for it, and does not set
/// [`Options::cancel`], which other builds may share. Finished work stays on disk. A later [`spawn`]
/// of this process with the same output path waits for the dropped build to stop, and resumes it.
///
/// Anything else may find the output [busy](Error::Busy) for a moment. To know when it is free, set
/// [`Options::cancel`] and await the task instead of dropping it.
#[derive(Debug)]
#[must_use = "dropping a task cancels its build"]
pub struct Task {
    reports: Arc<Reports>,
    cancel: Cancel,
    /// `None` if the system refused to start it.
    thread: Option<BuildThread>,
}

impl Task {
    /// What [`build`] would report. The stream ends when the build has, however it did.
    ///
    /// Notices wait until they are read, also after the task has been awaited by reference. Of
    /// unread progress only the latest is kept. Dropping the stream loses nothing.
    pub fn updates(&mut self) -> impl Stream<Item = Update> + Send + Unpin + '_ {
        stream::poll_fn(|context| {
            self.reports.waker.register(context.waker());
            let mut unread = self.reports.unread.lock();
            match unread.updates.pop_front() {
                None if !unread.has_ended => Poll::Pending,
                update => Poll::Ready(update),
            }
        })
    }

    /// Runs `work`, which writes `output` and stops once `cancel` is set.
    fn start(
        output: &Path,
        cancel: Cancel,
        work: impl FnOnce(&dyn Fn(Update)) -> Result<Stats, Error> + Send + 'static,
    ) -> Self {
        let absolute = path::absolute(output).unwrap_or_else(|_| output.to_owned());
        let earlier: Vec<_> = STOPPING.lock().extract_if(.., |it| it.output == absolute).collect();
        let (reports, span) = (Arc::<Reports>::default(), tracing::Span::current());
        let sender = Arc::clone(&reports);
        let started = thread::Builder::new().name("era-build".into()).spawn(move || {
            earlier.into_iter().for_each(|thread| drop(thread.handle.join()));
            let run = || span.in_scope(|| work(&|update| sender.push(update)));
            sender.end(panic::catch_unwind(AssertUnwindSafe(run)));
        });
        let refused = |source| {
            let error = Error::Io { action: "start a thread for", path: output.into(), source };
            reports.end(Ok(Err(error)));
        };
        let thread =
            started.map(|handle| BuildThread { output: absolute, handle }).map_err(refused).ok();
        Self { reports, cancel, thread }
    }
}

impl Future for Task {
    type Output = Result<Stats, Error>;

    fn poll(self: Pin<&mut Self>, context: &mut task::Context<'_>) -> Poll<Self::Output> {
        self.reports.waker.register(context.waker());
        let mut unread = self.reports.unread.lock();
        if !unread.has_ended {
            return Poll::Pending;
        }
        let outcome = unread.outcome.take().expect("a task is not polled after its result");
        Poll::Ready(outcome.unwrap_or_else(|panic| panic::resume_unwind(panic)))
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.cancel.cancel();
        let mut stopping = STOPPING.lock();
        stopping.extend(self.thread.take());
        stopping.retain(|thread| !thread.handle.is_finished());
    }
}

/// The threads of dropped tasks, which may still hold their outputs.
static STOPPING: LazyLock<Lock<Vec<BuildThread>>> = LazyLock::new(Lock::default);

#[derive(Debug)]
struct BuildThread {
    /// Absolute, but with its links unresolved: looking them up could block the executor.
    output: PathBuf,
    handle: JoinHandle<()>,
}

/// The way from a build's thread to its task.
#[derive(Debug, Default)]
struct Reports {
    unread: Lock<Unread>,
    /// One serves the future and the stream, as polling either borrows the whole task.
    waker: AtomicWaker,
}

#[derive(Debug, Default)]
struct Unread {
    /// One progress at most, and notices, of which a build gives a bounded number for any input.
    updates: VecDeque<Update>,
    has_ended: bool,
    outcome: Option<thread::Result<Result<Stats, Error>>>,
}

impl Reports {
    fn push(&self, update: Update) {
        let is_progress = |update: &Update| matches!(update, Update::Progress(_));
        self.change(|unread| {
            if is_progress(&update) {
                unread.updates.retain(|earlier| !is_progress(earlier));
            }
            unread.updates.push_back(update);
        });
    }

    fn end(&self, outcome: thread::Result<Result<Stats, Error>>) {
        self.change(|unread| (unread.has_ended, unread.outcome) = (true, Some(outcome)));
    }

    /// Wakes the task outside the lock, as a waker may poll it on the spot.
    fn change(&self, change: impl FnOnce(&mut Unread)) {
        change(&mut self.unread.lock());
        self.waker.wake();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use futures::StreamExt;
    use futures::executor::block_on;

    use super::*;
    use crate::build::{Progress, Stage};
    use crate::input::Notice;

    #[test]
    fn unread_progress_is_replaced_and_unread_notices_are_kept() {
        let mut task = Task::start(Path::new("unread"), Cancel::default(), |report| {
            for step in 1..=3000 {
                if step % 1000 == 0 {
                    report(Update::Notice(Notice::info(step)));
                }
                let fraction = f64::from(step) / 3000.0;
                report(Update::Progress(Progress {
                    stage: Stage::Trees,
                    fraction,
                    remaining: None,
                }));
            }
            Ok(Stats::default())
        });
        block_on(&mut task).unwrap();
        let shown = task.updates().map(|update| match update {
            Update::Notice(notice) => notice.to_string(),
            Update::Progress(progress) => progress.fraction.to_string(),
        });
        assert_eq!(block_on(shown.collect::<Vec<_>>()), ["1000", "2000", "3000", "1"]);
    }

    #[test]
    fn a_panic_ends_the_stream_and_reaches_the_awaiter() {
        let mut task = Task::start(Path::new("panic"), Cancel::default(), |_| panic!("a bug"));
        assert_eq!(block_on(task.updates().count()), 0);
        let panic = panic::catch_unwind(AssertUnwindSafe(|| block_on(task))).unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&"a bug"));
    }

    #[test]
    fn a_drop_does_not_wait_but_the_next_builds_of_that_output_do() {
        let ((release, released), (ran, order)) = (mpsc::channel(), mpsc::channel());
        let start = |output: &str, name: &'static str, gate: Option<mpsc::Receiver<()>>| {
            let ran = ran.clone();
            Task::start(Path::new(output), Cancel::default(), move |_| {
                gate.into_iter().for_each(|gate| gate.recv().unwrap());
                ran.send(name).unwrap();
                Ok(Stats::default())
            })
        };
        drop(start("same", "first", Some(released)));
        drop(start("./same", "second", None));
        let third = start("same/", "third", None);
        block_on(start("other", "other", None)).unwrap();
        release.send(()).unwrap();
        block_on(third).unwrap();
        assert_eq!(Vec::from_iter(order.try_iter()), ["other", "first", "second", "third"]);
    }
}
