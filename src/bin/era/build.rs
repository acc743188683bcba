//! The commands that build an index: `build`, and `plan`, `work` and `finish` for job arrays.

use std::path::PathBuf;

use era::build::Options;
use era::cluster;

use crate::engine::{EngineFlags, InputFlags};
use crate::failure::Failure;

/// What is built, and where.
#[derive(clap::Args)]
struct Target {
    /// Files, folders, or - for standard input; gzip, bgzf, zstd, xz and bzip2 are detected
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// The index, a folder. The same command again continues an interrupted build
    #[arg(short, long, value_name = "INDEX")]
    output: PathBuf,
    /// Replace a finished index, or an unfinished build of other input
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    input: InputFlags,
}

impl Target {
    fn options(&self, engine: &EngineFlags) -> Result<Options, Failure> {
        let mut options = engine.options(&self.inputs, &self.output)?;
        (options.input, options.force) = (self.input.options(), self.force);
        Ok(options)
    }
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era build genome.fa.gz -o genome.era --memory 1G")]
pub struct BuildArgs {
    #[command(flatten)]
    target: Target,
    /// Build with all ranks of an MPI job; only rank 0 needs INPUT and INDEX
    #[arg(long)]
    mpi: bool,
    #[command(flatten)]
    engine: EngineFlags,
}

pub fn run(args: BuildArgs) -> Result<(), Failure> {
    let (Target { inputs, output, .. }, options) =
        (&args.target, args.target.options(&args.engine)?);
    if args.mpi {
        return run_as_rank(args, &options);
    }
    args.engine.watch(|report| era::build::build(inputs, output, &options, report).map(Some))
}

#[cfg(feature = "mpi")]
fn run_as_rank(
    BuildArgs { target, mut engine, .. }: BuildArgs,
    options: &Options,
) -> Result<(), Failure> {
    let mut mpi = cluster::Mpi::start()?;
    if mpi.rank() > 0 {
        engine.hush();
    }
    let outcome =
        engine.watch(|report| mpi.build(&target.inputs, &target.output, options, report).map(Some));
    // The message must be out before dropping `mpi` ends the job.
    outcome.map_err(|failure| failure.tell_as(format_args!("rank {}", mpi.rank())))
}

#[cfg(not(feature = "mpi"))]
fn run_as_rank(_: BuildArgs, _: &Options) -> Result<(), Failure> {
    Err(Failure::Usage(
        "this era was built without MPI. Install an MPI library and libclang (on Debian: \
         libopenmpi-dev openmpi-bin libclang-dev), then era with `cargo install --features mpi`"
            .to_owned(),
    ))
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era plan genome.fa.gz -o genome.era --parts 16")]
pub struct PlanArgs {
    #[command(flatten)]
    target: Target,
    /// How many parts of equal work to make, up to 10000
    #[arg(long, value_name = "N")]
    parts: usize,
    #[command(flatten)]
    engine: EngineFlags,
}

pub fn plan(PlanArgs { target, parts, engine }: PlanArgs) -> Result<(), Failure> {
    let options = target.options(&engine)?;
    engine.watch(|report| {
        cluster::plan(&target.inputs, &target.output, parts, &options, report).map(Some)
    })
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era work genome.era --part $SLURM_ARRAY_TASK_ID --memory 8G")]
pub struct WorkArgs {
    /// The folder that `era plan` made
    index: PathBuf,
    /// The part, from 0. Parts may run in any order, at once, and again
    #[arg(long, value_name = "K")]
    part: usize,
    #[command(flatten)]
    engine: EngineFlags,
}

pub fn work(WorkArgs { index, part, engine }: WorkArgs) -> Result<(), Failure> {
    let options = engine.options(&[], &index)?;
    engine.watch(|report| cluster::work(&index, part, &options, report))
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era finish genome.era")]
pub struct FinishArgs {
    /// The folder that `era plan` made
    index: PathBuf,
    #[command(flatten)]
    engine: EngineFlags,
}

pub fn finish(FinishArgs { index, engine }: FinishArgs) -> Result<(), Failure> {
    let options = engine.options(&[], &index)?;
    engine.watch(|report| cluster::finish(&index, &options, report))
}
