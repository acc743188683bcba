//! The `era` command: arguments in, rows out.
//!
//! Each command is a variant below, with an `Args` struct and a
//! `fn(Args) -> Result<(), Failure>` in a module of its own kind.

mod escape;
mod failure;
mod flags;
mod output;
mod report;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use failure::Failure;

/// Suffix trees of texts far larger than memory
#[derive(Parser)]
#[command(name = "era", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Say what bound a traced build, and draw it
    Report(report::Args),
}

fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Report(args) => report::run(args),
    }
}

fn main() -> ExitCode {
    run(Cli::parse().command).map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
