//! The flags of the commands that run the engine, and watching it run.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use clap::ValueEnum;
use era::build::{self, Cancel, DirectIo, IoBackend, Method, Options, Stats, Tuning, Update};
use era::input::{Format, InputOptions};
use era::resources::Size;
use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};

use crate::failure::Failure;
use crate::flags::{MemoryFlag, ThreadsFlag};
use crate::progress::Display;

static SIGNALLED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
/// How long a cancelled build may take to wind down. It resumes after a sudden end just as well.
const GRACE: Duration = Duration::from_millis(1500);

#[derive(clap::Args)]
pub struct InputFlags {
    /// auto, raw, lines, fasta, fastq or jsonl
    #[arg(long, default_value_t)]
    format: Format,
    /// The JSON Lines member that holds a record [default: text]
    #[arg(long, value_name = "NAME")]
    field: Option<String>,
    /// Do not fold FASTA and FASTQ letters to upper case
    #[arg(long)]
    keep_case: bool,
}

impl InputFlags {
    pub fn options(&self) -> InputOptions {
        let mut options = InputOptions::default();
        (options.format, options.field, options.keep_case) =
            (self.format, self.field.clone(), self.keep_case);
        options
    }
}

/// The flags of every command that runs the engine.
#[derive(clap::Args)]
pub struct EngineFlags {
    #[command(flatten)]
    memory: MemoryFlag,
    #[command(flatten)]
    threads: ThreadsFlag,
    /// Print only warnings and errors
    #[arg(short, long)]
    quiet: bool,
    /// Where scratch files go [default: inside INDEX]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
    /// Bound on scratch files; less costs more passes [default: about 7 bytes per symbol]
    #[arg(long, value_name = "SIZE")]
    scratch_limit: Option<Size>,
    /// The system interface for reads and writes
    #[arg(long, value_enum, default_value_t = Io::Auto)]
    io: Io,
    /// Bypass the page cache with O_DIRECT
    #[arg(long, value_enum, default_value_t = Direct::Auto)]
    direct: Direct,
    /// Write the build's figures to FILE as JSON
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    /// Record every read, write and task in FILE, for `era report`
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    #[command(flatten)]
    tuning: TuningFlags,
}

#[derive(Clone, Copy, ValueEnum)]
enum Io {
    Auto,
    Uring,
    Pread,
}

#[derive(Clone, Copy, ValueEnum)]
enum Direct {
    Auto,
    On,
    Off,
}

#[derive(Clone, Copy, ValueEnum)]
enum MethodName {
    Prepare,
    BranchEdge,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Tuning")]
struct TuningFlags {
    /// The most that one read or write moves
    #[arg(long, value_name = "SIZE", default_value_t = Tuning::default().block_size)]
    block_size: Size,
    /// Reads and writes in flight
    #[arg(long, value_name = "N", default_value_t = Tuning::default().queue_depth)]
    queue_depth: usize,
    /// Seek only over at least this much unwanted text
    #[arg(long, value_name = "SIZE", default_value_t = Tuning::default().skip_gap)]
    skip_gap: Size,
    /// Virtual trees that share each pass [default: as memory and scratch allow]
    #[arg(long, value_name = "N")]
    concurrent_trees: Option<usize>,
    /// The size of R for each tree in memory [default: from the memory plan]
    #[arg(long, value_name = "SIZE")]
    r_buffer: Option<Size>,
    /// Read N symbols in every round [default: the elastic range]
    #[arg(long, value_name = "N")]
    range: Option<usize>,
    /// Let each tree scan the text alone
    #[arg(long)]
    no_sharing: bool,
    /// Read the whole text in every pass
    #[arg(long)]
    no_seek: bool,
    /// Make each prefix a virtual tree of its own
    #[arg(long)]
    no_grouping: bool,
    /// Run only as many trees at once as fit in memory
    #[arg(long)]
    no_parking: bool,
    /// Sort areas (the paper's ERA-str+mem) or grow edges (its ERA-str)
    #[arg(long, value_enum, default_value_t = MethodName::Prepare)]
    method: MethodName,
}

impl TuningFlags {
    fn apply(&self, tuning: &mut Tuning) {
        (tuning.block_size, tuning.queue_depth) = (self.block_size, self.queue_depth);
        (tuning.skip_gap, tuning.concurrent_trees) = (self.skip_gap, self.concurrent_trees);
        (tuning.r_buffer, tuning.range) = (self.r_buffer, self.range);
        (tuning.sharing, tuning.seek) = (!self.no_sharing, !self.no_seek);
        (tuning.grouping, tuning.parking) = (!self.no_grouping, !self.no_parking);
        tuning.method = match self.method {
            MethodName::Prepare => Method::Prepare,
            MethodName::BranchEdge => Method::BranchEdge,
        };
    }
}

/// `None` if there was nothing to do.
type Outcome = Result<Option<Stats>, build::Error>;

impl EngineFlags {
    /// For a rank other than 0, which only warns.
    #[cfg(feature = "mpi")]
    pub fn hush(&mut self) {
        (self.quiet, self.stats) = (true, None);
    }

    pub fn options(&self) -> Result<Options, Failure> {
        let mut options = Options::default();
        (options.memory, options.threads) = (self.memory.get(), self.threads.get());
        (options.scratch, options.scratch_limit) = (self.scratch.clone(), self.scratch_limit);
        (options.trace, options.cancel) = (self.trace.clone(), cancel_on_signals()?);
        options.io = match self.io {
            Io::Auto => IoBackend::Auto,
            Io::Uring => IoBackend::Uring,
            Io::Pread => IoBackend::Pread,
        };
        options.direct = match self.direct {
            Direct::Auto => DirectIo::Auto,
            Direct::On => DirectIo::On,
            Direct::Off => DirectIo::Off,
        };
        self.tuning.apply(&mut options.tuning);
        Ok(options)
    }

    /// Shows the progress of `work`, then its summary, and writes its stats.
    pub fn watch(
        &self,
        work: impl FnOnce(&mut dyn FnMut(Update)) -> Outcome,
    ) -> Result<(), Failure> {
        let mut display = Display::new(self.quiet);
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
            display.show(Update::Notice("the index is finished already".to_owned()));
            return Ok(());
        };
        display.summarize(&stats);
        self.stats.as_deref().map_or(Ok(()), |path| write_stats(path, &stats))
    }
}

fn write_stats(path: &Path, stats: &Stats) -> Result<(), Failure> {
    let json = serde_json::to_string_pretty(stats)?;
    File::create(path).and_then(|mut file| writeln!(file, "{json}")).map_err(|error| {
        let message =
            format!("the work is done, but {} cannot be written: {error}", path.display());
        io::Error::other(message).into()
    })
}

/// Ctrl-C and SIGTERM stop the build at once and cleanly. A file-size limit becomes an error.
pub fn cancel_on_signals() -> Result<Cancel, Failure> {
    let flag = Arc::clone(&SIGNALLED);
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, Arc::clone(&flag))?;
    }
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    Ok(flag.into())
}
