//! `build::spawn` on two executors.
//!
//! A build of a named pipe cannot end before something writes to it. That orders the events of
//! these tests without a clock.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use era::build::{Error, Options, Stage, Task, Update, spawn};
use era::index::Index;
use era::resources::Size;
use futures::executor::block_on;
use futures::{FutureExt, StreamExt};
use rustix::fs::{CWD, FileType, Mode};
use tempfile::TempDir;

/// A folder with the file `text` and the named pipe `pipe`.
struct Fixture {
    folder: TempDir,
    options: Options,
}

impl Fixture {
    fn new(text: &[u8]) -> Self {
        let mut fixture = Self { folder: TempDir::new().unwrap(), options: Options::default() };
        fixture.options.memory = Size::mib(32);
        fs::write(fixture.path("text"), text).unwrap();
        rustix::fs::mknodat(CWD, fixture.path("pipe"), FileType::Fifo, Mode::RWXU, 0).unwrap();
        fixture
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn spawn(&self, input: &str, output: &str) -> Task {
        spawn(&[self.path(input)], &self.path(output), &self.options)
    }

    /// A build of the pipe that has got as far as holding its output.
    async fn stalled(&self, output: &str) -> Task {
        let mut task = self.spawn("pipe", output);
        assert!(task.updates().next().await.is_some());
        assert!((&mut task).now_or_never().is_none());
        task
    }
}

fn one_thread_of_tokio() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().build().unwrap()
}

/// Makes a test of the async function `$test` for each executor.
macro_rules! on_each_executor {
    ($($test:ident),*) => {$(
        mod $test {
            #[test]
            fn on_futures() {
                super::block_on(super::$test());
            }

            #[test]
            fn on_tokio() {
                super::one_thread_of_tokio().block_on(super::$test());
            }
        }
    )*};
}

on_each_executor!(
    a_build_that_nobody_watches_ends_and_keeps_its_notices,
    errors_reach_the_awaiter,
    a_dropped_build_is_resumed_at_once,
    a_drop_spares_the_builds_that_share_its_switch,
    the_callers_switch_stops_every_build_and_frees_its_output
);

async fn a_build_that_nobody_watches_ends_and_keeps_its_notices() {
    let fixture = Fixture::new(b">twice\nGATTACAGATTACA\n>twice\nTTAC\n");
    let mut task = fixture.spawn("text", "index");
    assert_eq!((&mut task).await.unwrap().symbols, 18);
    assert_eq!(Index::open(fixture.path("index")).unwrap().count(b"ttac").unwrap(), 3);

    let updates: Vec<_> = task.updates().collect().await;
    let warns =
        |update: &Update| matches!(update, Update::Notice(it) if it.to_string().contains("twice"));
    assert!(updates.iter().any(warns), "{updates:?}");
    assert!(updates.iter().filter(|it| matches!(it, Update::Progress(_))).count() <= 1);
    assert!(task.updates().next().await.is_none());
}

async fn errors_reach_the_awaiter() {
    let mut fixture = Fixture::new(b"banana");
    let mut task = fixture.spawn("absent", "index");
    assert_eq!(task.updates().count().await, 0);
    assert!(matches!(task.await, Err(Error::Input(_))));

    let running = fixture.stalled("index").await;
    assert!(matches!(fixture.spawn("text", "index").await, Err(Error::Busy(_))));
    drop(running);
    fixture.spawn("text", "index").await.unwrap();
    assert!(matches!(fixture.spawn("text", "index").await, Err(Error::Exists(_))));

    fixture.options.threads = 0;
    assert!(matches!(fixture.spawn("text", "other").await, Err(Error::InvalidOption { .. })));
}

async fn a_dropped_build_is_resumed_at_once() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut fixture =
        Fixture::new(&Vec::from_iter((0..2_000_000).map(|_| b"ACGT"[rng.usize(..4)])));
    // Small trees, one at a time, so that the build has many waves.
    let tuning = &mut fixture.options.tuning;
    (tuning.sharing, tuning.r_buffer) = (false, Some(Size(64 << 10)));
    let (mut task, mut fraction) = (fixture.spawn("text", "index"), 0.0);
    loop {
        if let Update::Progress(progress) = task.updates().next().await.unwrap() {
            assert!(progress.fraction >= std::mem::replace(&mut fraction, progress.fraction));
            if progress.stage == Stage::Trees && fraction > 0.25 {
                break;
            }
        }
    }
    drop(task);

    // Some are dropped before they have begun, and some as they take over the output.
    (0..3).for_each(|_| drop(fixture.spawn("text", "index")));
    fixture.options.tuning = Default::default();
    let stats = fixture.spawn("text", "index").await.unwrap();
    assert!((1..stats.symbols).contains(&stats.leaves_resumed), "{stats:?}");
    era::verify::verify(fixture.path("index"), &Default::default()).unwrap();
}

async fn a_drop_spares_the_builds_that_share_its_switch() {
    let (mut fixture, flag) = (Fixture::new(b"banana"), Arc::new(AtomicBool::new(false)));
    fixture.options.cancel = Arc::clone(&flag).into();
    let spared = fixture.stalled("spared").await;
    drop(fixture.stalled("dropped").await);
    // This waits for the dropped build, which would never end if it had not been cancelled.
    fixture.spawn("text", "dropped").await.unwrap();
    assert!(!flag.load(Relaxed));
    fs::write(fixture.path("pipe"), "cherry pie").unwrap();
    assert_eq!(spared.await.unwrap().symbols, 10);
}

async fn the_callers_switch_stops_every_build_and_frees_its_output() {
    let fixture = Fixture::new(b"banana");
    let (first, second) = (fixture.stalled("first").await, fixture.stalled("second").await);
    fixture.options.cancel.cancel();
    for task in [first, second, fixture.spawn("pipe", "third")] {
        assert!(matches!(task.await, Err(Error::Cancelled)));
    }
    assert!(["first", "second", "third"].iter().all(|name| !fixture.path(name).exists()));
}

#[test]
fn other_tasks_of_the_same_thread_run_meanwhile() {
    let fixture = Fixture::new(b"");
    one_thread_of_tokio().block_on(async {
        // `tokio::spawn` takes only what is `Send` and `'static`.
        let mut task = fixture.spawn("pipe", "index");
        let building = tokio::spawn(async move {
            task.updates().count().await;
            task.await
        });
        for _ in 0..100 {
            tokio::task::yield_now().await;
            assert!(!building.is_finished());
        }
        fs::write(fixture.path("pipe"), "banana").unwrap();
        assert_eq!(building.await.unwrap().unwrap().symbols, 6);
    });
}

#[test]
fn aborting_a_task_of_tokio_cancels_its_build() {
    let fixture = Fixture::new(b"banana");
    one_thread_of_tokio().block_on(async {
        let building = tokio::spawn(fixture.stalled("index").await);
        building.abort();
        assert!(building.await.unwrap_err().is_cancelled());
        fixture.spawn("text", "index").await.unwrap();
    });
}
