//! The blocking calls from inside a tokio runtime.

use std::path::PathBuf;

use era::build::{Error, Options, Stage, Update, build};
use era::query::{self, Budget, SearchOptions};
use era::resources::Size;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;

const PLANTED: &str = "GATTACAGATTACACATTAGACATTAG";

/// One tree at a time, so that the build outlasts several reports.
fn slow_options() -> Options {
    let mut options = Options::default();
    (options.memory, options.tuning.sharing) = (Size::mib(32), false);
    options.tuning.r_buffer = Some(Size(64 << 10));
    options
}

async fn cancel_resume_and_query(input: PathBuf, output: PathBuf) {
    let (options, (updates, mut received)) = (slow_options(), mpsc::unbounded_channel());
    let (cancel, paths) = (options.cancel.clone(), (input.clone(), output.clone()));
    let building = spawn_blocking(move || {
        build(&[paths.0], &paths.1, &options, |update| drop(updates.send(update)))
    });
    let mut fraction = 0.0;
    while let Some(update) = received.recv().await {
        if let Update::Progress(progress) = update {
            assert!(progress.fraction >= std::mem::replace(&mut fraction, progress.fraction));
            if progress.stage == Stage::Trees && progress.fraction > 0.25 {
                cancel.cancel();
            }
        }
    }
    assert!(matches!(building.await.unwrap(), Err(Error::Cancelled)));

    // Straight on the runtime's thread, which a nested runtime would not survive.
    let stats = build(&[input], &output, &Options::default(), |_| {}).unwrap();
    assert!(stats.leaves_resumed > 0);
    let (budget, mut offsets) = (Budget::new(Size::mib(32)), Vec::new());
    let index = budget.open(&output).unwrap();
    query::locate(&index, &budget, [Ok(PLANTED.into())], &SearchOptions::default(), |_, hit| {
        offsets.push(hit.place.offset);
        Ok(())
    })
    .unwrap();
    assert_eq!(offsets, [1_234_567]);
}

#[test]
fn a_build_reports_is_cancelled_resumes_and_answers_inside_a_runtime() {
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    let mut text: Vec<u8> = (0..2_000_000).map(|_| b"ACGT"[rng.usize(..4)]).collect();
    text[1_234_567..][..PLANTED.len()].copy_from_slice(PLANTED.as_bytes());
    let (input, output) = (folder.path().join("text"), folder.path().join("index"));
    std::fs::write(&input, text).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    runtime.block_on(cancel_resume_and_query(input, output));
}
