//! One build and one check of a synthetic human genome. It needs about 50 GB of disk.

mod common;

use std::fs::File;
use std::process::Command;

use clap::Parser;
use common::data::tool;
use common::process::{Build, ERA, measure};
use common::{Result, Setup, mib, table};

/// The only row is named `human`.
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    setup: Setup,
    /// Symbols of the genome
    #[arg(long, default_value_t = 3_100_000_000)]
    symbols: u64,
}

fn main() -> Result<()> {
    let Args { setup, symbols } = Args::parse();
    if !setup.wants("human") {
        return Ok(());
    }
    let workspace = setup.workspace()?;
    let (input, index) = (workspace.path().join("human.fa"), workspace.path().join("index"));
    let mut generator = tool("synthetic_genome.py");
    generator.args(["--symbols", &symbols.to_string()]).stdout(File::create(&input)?);
    if !generator.status()?.success() {
        return Err("the genome could not be generated".into());
    }
    let build = Build::run(&input, &index, "--memory 1G --direct on")?;
    let verify = measure(Command::new(ERA).arg("verify").arg(&index).args(["--memory", "1G"]))?;

    table(&[
        "symbols", "build", "peak", "scratch", "index", "traffic", "passes", "`verify`", "its peak",
    ]);
    let gigabytes = |bytes: f64| format!("{:.1} GB", bytes / 1e9);
    let cells = [
        format!("{:.1} billion", symbols as f64 / 1e9),
        format!("{:.0} s", build.cost.seconds),
        mib(build.cost.peak_bytes),
        gigabytes(build.stat("scratch_bytes_peak")),
        gigabytes(build.stat("index_bytes")),
        gigabytes(build.cost.disk_bytes),
        build.stat("passes").to_string(),
        format!("{:.0} s", verify.seconds),
        mib(verify.peak_bytes),
    ];
    println!("| {} |", cells.join(" | "));
    Ok(())
}
