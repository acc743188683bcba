//! What a kill and the checkpoints cost, and very many records in little memory.

mod common;

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use clap::Parser;
use common::data::{DNA, fasta, random};
use common::process::{Build, ERA, measure};
use common::{Result, Setup, median, mib, table};

const FLAGS: &str = "--memory 32M --direct on --threads 2 --quiet";
const READS: usize = 10_000_000;
const READ_LENGTH: usize = 50;

/// Rows are named like `resume chrx.fa`; the other section is `reads`.
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    setup: Setup,
}

fn main() -> Result<()> {
    let Args { setup } = Args::parse();
    let workspace = setup.workspace()?;
    let (index, names) = (workspace.path().join("index"), ["chrx.fa", "english.txt", "protein.fa"]);
    let names = names.iter().filter(|name| setup.wants(&format!("resume {name}")));
    for (row, name) in names.enumerate() {
        if row == 0 {
            table(&["input", "whole build", "checkpoints", "rerun", "leaves resumed"]);
        }
        let input = setup.real(name)?;
        let runs = (0..setup.runs).map(|_| resume(&input, &index)).collect::<Result<Vec<_>>>()?;
        verify(&index)?;
        let middle = |figure: fn(&Resumed) -> f64| median(runs.iter().map(figure));
        let (whole, checkpoints) =
            (middle(|it| it.whole_seconds), middle(|it| it.checkpoint_percent));
        let (rerun, resumed) = (middle(|it| it.rerun_percent), middle(|it| it.leaves_percent));
        println!("| {name} | {whole:.1} s | {checkpoints:.1}% | {rerun:.0}% | {resumed:.0}% |");
    }
    if setup.wants("reads") {
        reads(workspace.path(), &index)?;
    }
    Ok(())
}

/// A build that was killed and run again, against one that was not.
struct Resumed {
    whole_seconds: f64,
    checkpoint_percent: f64,
    rerun_percent: f64,
    /// The leaves that the rerun found done.
    leaves_percent: f64,
}

/// Kills a build after three quarters of a whole build's time.
fn resume(input: &Path, index: &Path) -> Result<Resumed> {
    let whole = Build::run(input, index, FLAGS)?;
    let seconds = whole.cost.seconds;
    std::fs::remove_dir_all(index)?;
    rustix::fs::sync();
    let mut command = Command::new(ERA);
    command.arg("build").arg(input).arg("-o").arg(index).args(FLAGS.split(' '));
    let mut doomed = command.spawn()?;
    std::thread::sleep(Duration::from_secs_f64(0.75 * seconds));
    doomed.kill()?;
    if doomed.wait()?.success() {
        eprintln!("a build ended before it was killed; trying again");
        return resume(input, index);
    }
    let rerun = Build::resume(Command::new(ERA), input, index, FLAGS)?;
    let leaves = rerun.stat("symbols") + rerun.stat("records");
    Ok(Resumed {
        whole_seconds: seconds,
        checkpoint_percent: 100.0 * whole.stat("checkpoint_seconds") / seconds,
        rerun_percent: 100.0 * rerun.cost.seconds / seconds,
        leaves_percent: 100.0 * rerun.stat("leaves_resumed") / leaves,
    })
}

/// Reads that cover a random genome five times.
fn reads(folder: &Path, index: &Path) -> Result<()> {
    let (genome, mut rng) = (random(DNA, READS * READ_LENGTH / 5, 1), fastrand::Rng::with_seed(2));
    let read = |_| &genome[rng.usize(..genome.len() - READ_LENGTH)..][..READ_LENGTH];
    let build =
        Build::run(&fasta(folder, (0..READS).map(read))?, index, "--memory 64M --direct on")?;
    verify(index)?;
    table(&["records", "symbols", "time", "peak"]);
    let (records, symbols) = (build.stat("records"), build.stat("symbols"));
    let (seconds, peak) = (build.cost.seconds, mib(build.cost.peak_bytes));
    println!("| {records} | {symbols} | {seconds:.1} s | {peak} |");
    Ok(())
}

fn verify(index: &Path) -> Result<()> {
    measure(Command::new(ERA).arg("verify").arg(index)).map(drop)
}
