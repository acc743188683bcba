//! The flags of the commands that run the engine.

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use era::build::{DirectIo, IoBackend, Method, Options, Tuning, Update};
use era::input::{Format, InputOptions};
use era::resources::Size;

use crate::failure::Failure;
use crate::flags::{MemoryFlag, ThreadsFlag, file_or_output};
use crate::overwrite::ProtectedFiles;
use crate::watch::{BuildOutcome, cancel_on_signals, watch};

#[derive(clap::Args)]
pub struct InputFlags {
    /// auto, raw, lines, fasta, fastq, genbank, embl, 2bit, jsonl, json, csv, tsv or parquet; for
    /// token ids u16, u32, npy or megatron
    #[arg(long, default_value_t)]
    format: Format,
    /// The member or column that holds a record; A.B is a member of a member [default: text]
    #[arg(long, value_name = "NAME")]
    field: Option<String>,
    /// The member or column that names a record [default: its number]
    #[arg(long, value_name = "NAME")]
    name_field: Option<String>,
    /// Make an empty record of a bad line or row, with a warning
    #[arg(long)]
    skip_bad: bool,
    /// Do not fold the letters of sequences to upper case
    #[arg(long)]
    keep_case: bool,
    /// Make tokens of the text with this Hugging Face tokenizer.json
    #[arg(long, value_name = "FILE")]
    tokenizer: Option<PathBuf>,
    /// The token id that ends a record in u16, u32 or an array of one dimension
    #[arg(long, value_name = "ID")]
    separator: Option<u32>,
}

impl InputFlags {
    pub fn options(&self) -> InputOptions {
        let mut options = InputOptions::default();
        (options.format, options.field, options.keep_case) =
            (self.format, self.field.clone(), self.keep_case);
        (options.name_field, options.skip_bad) = (self.name_field.clone(), self.skip_bad);
        (options.tokenizer, options.separator) = (self.tokenizer.clone(), self.separator);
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
    pub quiet: bool,
    /// Where scratch files go; give it once for each device [default: inside the output]
    #[arg(long, value_name = "DIR")]
    scratch: Vec<PathBuf>,
    /// Bound on scratch files; less costs more passes [default: under 12 bytes per symbol and record, or 20 per token]
    #[arg(long, value_name = "SIZE")]
    scratch_limit: Option<Size>,
    /// The system interface for reads and writes
    #[arg(long, value_enum, default_value_t = Io::Auto)]
    io: Io,
    /// Bypass the page cache with O_DIRECT
    #[arg(long, value_enum, default_value_t = Direct::Auto)]
    direct: Direct,
    /// Write the figures of the work to FILE as JSON; - is standard output
    #[arg(long, value_name = "FILE", value_parser = file_or_output())]
    pub stats: Option<PathBuf>,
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
    /// Reads and writes in flight on each device [default: 4 for each thread, and at least 32]
    #[arg(long, value_name = "N")]
    queue_depth: Option<usize>,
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
    /// Sort every suffix, instead of deriving most from a sorted sixth
    #[arg(long)]
    no_derive: bool,
    /// Sort areas (the paper's ERA-str+mem) or grow edges (its ERA-str)
    #[arg(long, value_enum, default_value_t = MethodName::Prepare)]
    method: MethodName,
}

impl TuningFlags {
    fn apply(&self, tuning: &mut Tuning) {
        tuning.block_size = self.block_size;
        tuning.queue_depth = self.queue_depth.unwrap_or(tuning.queue_depth);
        tuning.fixed_queue_depth = self.queue_depth.is_some();
        (tuning.skip_gap, tuning.concurrent_trees) = (self.skip_gap, self.concurrent_trees);
        (tuning.r_buffer, tuning.range) = (self.r_buffer, self.range);
        (tuning.sharing, tuning.seek) = (!self.no_sharing, !self.no_seek);
        (tuning.grouping, tuning.parking) = (!self.no_grouping, !self.no_parking);
        tuning.derive = !self.no_derive;
        tuning.method = match self.method {
            MethodName::Prepare => Method::Prepare,
            MethodName::BranchEdge => Method::BranchEdge,
        };
    }
}

impl EngineFlags {
    /// For a rank other than 0, which only warns.
    #[cfg(feature = "mpi")]
    pub fn hush(&mut self) {
        (self.quiet, self.stats) = (true, None);
    }

    /// Runs `work` with the progress, summary and stats that these flags ask for.
    pub fn watch(
        &self,
        work: impl FnOnce(&mut dyn FnMut(Update)) -> BuildOutcome,
    ) -> Result<(), Failure> {
        watch(self.quiet, self.stats.as_deref(), work)
    }

    /// For a command that reads `inputs` and writes `index`.
    pub fn options(&self, inputs: &[PathBuf], index: &Path) -> Result<Options, Failure> {
        let trace = self.trace.as_deref();
        if let Some(trace) = trace {
            ProtectedFiles { inputs, index, trace: None }.check("--trace", trace, true)?;
        }
        if let Some(stats) = &self.stats {
            ProtectedFiles { inputs, index, trace }.check("--stats", stats, stats.exists())?;
        }
        let mut options = Options::default();
        (options.memory, options.threads) = (self.memory.get(), self.threads.get());
        (options.scratch, options.scratch_limit) =
            (self.scratch.first().cloned(), self.scratch_limit);
        options.more_scratch = self.scratch.iter().skip(1).cloned().collect();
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
}
