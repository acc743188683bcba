//! Watching the engine run: its progress, the signals that stop it, and its figures.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use era::build::{self, Cancel, Stats, Update};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::failure::{Failure, tell};
use crate::progress::ProgressDisplay;

static SIGNALLED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
/// How long a cancelled build may take to wind down. It resumes after a sudden end just as well.
const GRACE: Duration = Duration::from_millis(1500);

/// `None` if there was nothing to do.
pub type BuildOutcome = Result<Option<Stats>, build::Error>;

/// Shows the progress of `work`, then its summary, and writes its stats.
pub fn watch(
    quiet: bool,
    stats_path: Option<&Path>,
    work: impl FnOnce(&mut dyn FnMut(Update)) -> BuildOutcome,
) -> Result<(), Failure> {
    let mut display = ProgressDisplay::new(quiet);
    let mut signalled_at = None;
    let outcome = work(&mut |update| {
        display.show(update);
        if SIGNALLED.load(Relaxed)
            && signalled_at.get_or_insert_with(Instant::now).elapsed() > GRACE
        {
            display.clear();
            Failure::from(build::Error::Cancelled).report();
            std::process::exit(1);
        }
    });
    display.clear();
    let stats = outcome.map_err(|error| match error {
        build::Error::InvalidOption { .. } | build::Error::NoSuchPart { .. } => {
            Failure::Usage(error.to_string())
        }
        error => error.into(),
    })?;
    let Some(stats) = stats else {
        (!quiet).then(|| tell("the index is finished already"));
        return Ok(());
    };
    display.summarize(&stats);
    stats_path.map_or(Ok(()), |path| write_stats(path, &stats))
}

pub fn write_stats(path: &Path, stats: &impl serde::Serialize) -> Result<(), Failure> {
    let json = serde_json::to_string_pretty(stats)?;
    File::create(path).and_then(|mut file| writeln!(file, "{json}")).map_err(|error| {
        let message =
            format!("the work is done, but {} cannot be written: {error}", path.display());
        io::Error::other(message).into()
    })
}

/// Ctrl-C and SIGTERM stop the build at once and cleanly.
pub fn cancel_on_signals() -> Result<Cancel, Failure> {
    let flag = Arc::clone(&SIGNALLED);
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, Arc::clone(&flag))?;
    }
    Ok(flag.into())
}

/// For work with steps that do not look for a signal: ends the process with `error` if it lingers.
pub fn exit_soon_after_signal(error: impl Into<Failure> + Send + 'static) -> io::Result<()> {
    const POLL_INTERVAL: Duration = Duration::from_millis(100);
    let watchdog = std::thread::Builder::new().spawn(|| {
        while !SIGNALLED.load(Relaxed) {
            std::thread::sleep(POLL_INTERVAL);
        }
        std::thread::sleep(GRACE);
        error.into().report();
        std::process::exit(1);
    });
    watchdog.map(drop)
}
