//! The `era` command: arguments in, rows out.
//!
//! Each command is a variant below, with a struct of its arguments and a function that takes them.
//! The work itself is the library's: this program parses flags, shows progress and writes rows.

mod ask;
mod build;
mod dedup;
mod demo;
mod engine;
mod escape;
mod failure;
mod flags;
mod footprint;
mod info;
mod inspect;
mod logging;
mod manual;
mod output;
mod overwrite;
mod progress;
mod region;
mod report;
mod spelling;
mod temporary;
mod tune;
mod watch;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use failure::Failure;

/// Suffix trees of texts far larger than memory
#[derive(Parser)]
#[command(name = "era", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log passes and plans; twice for more. RUST_LOG chooses in detail
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    verbose: u8,
}

#[derive(Subcommand)]
enum Command {
    /// Build the suffix tree of files, in bounded memory
    Build(build::BuildArgs),
    /// Generate a genome, index it out of core, and query it
    Demo(demo::DemoArgs),
    /// Show an index's sizes and counts
    Info(info::InfoArgs),
    /// Check every byte of an index, and that its tree is the text's
    Verify(inspect::VerifyArgs),
    /// List the records: name, length
    Records(inspect::RecordsArgs),
    /// Print a record or a part of it
    Extract(inspect::ExtractArgs),
    /// Write the suffix array, the LCP array or the BWT to a file
    Export(inspect::ExportArgs),
    #[command(flatten)]
    Ask(ask::Question),
    /// Write files again without what is repeated in them
    Dedup(dedup::DedupArgs),
    /// Say what bound a traced build, and draw it
    Report(report::ReportArgs),
    /// Try settings on a sample of the input, and print the best flags
    Tune(tune::TuneArgs),
    /// Start a build in parts, for a job array on a shared file system
    Plan(build::PlanArgs),
    /// Build one part of a plan
    Work(build::WorkArgs),
    /// Check the parts of a plan, and join them into the index
    Finish(build::FinishArgs),
    /// Print completions for a shell
    Completions(manual::CompletionsArgs),
    /// Print the man page, or write one for each command
    Man(manual::ManArgs),
}

fn run(command: Command) -> Result<(), Failure> {
    // A limit on the size of files then gives an error, and does not end the process without a
    // word.
    signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Default::default())?;
    match command {
        Command::Build(args) => build::run(args),
        Command::Info(args) => info::run(args),
        Command::Verify(args) => inspect::verify(args),
        Command::Records(args) => inspect::records(args),
        Command::Extract(args) => inspect::extract(args),
        Command::Export(args) => inspect::export(args),
        Command::Ask(question) => ask::run(question),
        Command::Dedup(args) => dedup::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Tune(args) => tune::run(args),
        Command::Report(args) => report::run(args),
        Command::Plan(args) => build::plan(args),
        Command::Work(args) => build::work(args),
        Command::Finish(args) => build::finish(args),
        Command::Completions(args) => manual::completions(args, Cli::command()),
        Command::Man(args) => manual::man(args, Cli::command()),
    }
}

fn main() -> ExitCode {
    let cli = Cli::parse_from(ask::with_double_dashes(std::env::args_os()));
    logging::start(cli.verbose);
    run(cli.command).map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
