//! `era completions` and `era man`.

use std::io::{self, Write};
use std::path::PathBuf;

use crate::failure::Failure;

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  era completions bash > ~/.local/share/bash-completion/completions/era"
)]
pub struct CompletionsArgs {
    /// The shell
    shell: clap_complete::Shell,
}

pub fn completions(args: CompletionsArgs, mut command: clap::Command) -> Result<(), Failure> {
    // The generator panics if its writer fails, as a closed pipe does.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "era", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era man -o ~/.local/share/man/man1")]
pub struct ManArgs {
    /// Write era.1 and a page for each command into this folder
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
}

pub fn man(args: ManArgs, command: clap::Command) -> Result<(), Failure> {
    let Some(folder) = args.output else {
        return Ok(clap_mangen::Man::new(command).render(&mut io::stdout().lock())?);
    };
    let written =
        std::fs::create_dir_all(&folder).and_then(|()| clap_mangen::generate_to(command, &folder));
    Ok(written.map_err(|error| {
        io::Error::other(format!("cannot write to {}: {error}", folder.display()))
    })?)
}
