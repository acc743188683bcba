//! `era dedup`.

use std::path::PathBuf;

use era::build::{self, Update};
use era::dedup::{Error, Options, Summary};

use crate::engine::{EngineFlags, InputFlags};
use crate::failure::{Failure, tell};
use crate::flags::CharsFlag;
use crate::footprint;
use crate::overwrite::resolved;
use crate::progress::ProgressDisplay;
use crate::watch::{exit_soon_after_signal, write_stats};

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  era dedup corpus/ -o clean/ -l 100\n  \
                        era dedup train.parquet -o clean/ -l 50 --against test.era --drop-over 0")]
pub struct DedupArgs {
    /// Files, folders, or - for standard input, in any format that build reads
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// Where each input is written again. The same command again continues interrupted work
    #[arg(short, long, value_name = "FOLDER")]
    output: PathBuf,
    /// Cut all but the first copy of each string of N symbols or tokens
    #[arg(short = 'l', long, value_name = "N")]
    min_length: u64,
    /// Cut instead what this index has, in stretches of N or more symbols
    #[arg(long, value_name = "INDEX")]
    against: Option<PathBuf>,
    /// Cut nothing, and add a member or column with the ranges
    #[arg(long, value_name = "NAME")]
    annotate: Option<String>,
    /// Leave out a record of which more than this share, from 0 to 1, would be cut
    #[arg(long, value_name = "SHARE")]
    drop_over: Option<f64>,
    #[command(flatten)]
    unit: CharsFlag,
    /// Replace outputs that exist
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    engine: EngineFlags,
}

pub fn run(args: DedupArgs) -> Result<(), Failure> {
    let mut options = Options::new(args.min_length);
    options.build = args.engine.options(&args.inputs, &args.output)?;
    let mut reports = args.engine.stats.iter().chain(&options.build.trace);
    if let Some(path) = reports.find(|path| resolved(path).starts_with(resolved(&args.output))) {
        let problem = format!("{} is among the outputs; choose another name", path.display());
        return Err(Failure::Usage(problem));
    }
    (options.build.input, options.build.force) = (args.input.options(), args.force);
    (options.against, options.annotate) = (args.against, args.annotate);
    (options.drop_over, options.chars) = (args.drop_over, args.unit.chars);
    if options.against.is_some() && steers_a_build(&options.build) {
        tell("warning: --against builds no index, so the flags for that have no effect");
    }
    exit_soon_after_signal(Error::Cancelled)?;
    let mut display = ProgressDisplay::new(args.engine.quiet);
    let outcome = era::dedup::dedup(&args.inputs, &args.output, &options, |update| {
        // A notice opens each step, and the one before has freed its memory.
        if let Update::Notice(_) = update {
            footprint::release();
            footprint::unmap_code();
        }
        display.show(update);
    });
    display.clear();
    let summary = outcome.map_err(|error| match error {
        Error::Build(build::Error::InvalidOption { .. })
        | Error::NoAnnotation { .. }
        | Error::FixedRows(_)
        | Error::NoField(_) => Failure::Usage(error.to_string()),
        Error::Query(error) => Failure::of_query(error),
        error => error.into(),
    })?;
    if !args.engine.quiet {
        tell(describe(summary, options.annotate.is_some()));
    }
    args.engine.stats.map_or(Ok(()), |path| write_stats(&path, &summary))
}

fn steers_a_build(options: &build::Options) -> bool {
    options.tuning != Default::default()
        || (options.io, options.direct) != Default::default()
        || options.trace.is_some()
        || options.scratch_limit.is_some()
        || !options.more_scratch.is_empty()
}

fn describe(summary: Summary, is_annotated: bool) -> String {
    let Summary {
        records,
        symbols,
        records_cut,
        symbols_cut,
        records_dropped,
        symbols_dropped,
        ..
    } = summary;
    let verb = if is_annotated { "marked" } else { "cut" };
    format!(
        "read {records} records of {symbols} symbols; {verb} {symbols_cut} symbols in {records_cut} \
         records; dropped {records_dropped} records of {symbols_dropped} symbols"
    )
}
