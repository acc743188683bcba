//! Queries on a genome beside the tools that people use for them, each as a whole process.
//!
//! Our side starts from a built index, and the last column adds the build. A tool that is not
//! installed is left out.

mod common;

use std::fs;
use std::path::Path;
use std::process::Command;

use clap::Parser;
use common::process::{Build, Cost, ERA, is_installed, measure};
use common::{Result, Setup, mib, table};
use era::Position;
use era::index::Index;

/// The rows are named `canonical` and `primers`.
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    setup: Setup,
    /// Degenerate primers to locate
    #[arg(long, default_value_t = 10_000)]
    primers: usize,
    /// seqkit gets only so many of them, and its time is scaled, as it scans the genome for each
    #[arg(long, default_value_t = 10)]
    seqkit_primers: usize,
}

const PRIMER_LENGTH: usize = 20;
const CODES_PER_PRIMER: usize = 3;

/// Strings of the genome in which some bases have become IUPAC codes that match them.
fn primers(index: &Index, count: usize) -> Result<Vec<String>> {
    let (mut random, mut primers) = (fastrand::Rng::with_seed(1), Vec::new());
    while primers.len() < count {
        let mut bases = [0; PRIMER_LENGTH];
        index.read_text(Position(random.u64(..index.leaf_count())), &mut bases)?;
        let Some(kinds) = bases
            .iter()
            .map(|base| b"ACGT".iter().position(|it| it == base))
            .collect::<Option<Vec<_>>>()
        else {
            continue;
        };
        for at in random.choose_multiple(0..PRIMER_LENGTH, CODES_PER_PRIMER) {
            bases[at] =
                [b"RWMDHVN", b"YSMBHVN", b"RSKBDVN", b"YWKBDHN"][kinds[at]][random.usize(..7)];
        }
        primers.push(format!(">{}\n{}\n", primers.len(), bases.escape_ascii()));
    }
    Ok(primers)
}

fn shell(folder: &Path, script: &str, genome: &Path) -> Result<Cost> {
    let mut command = Command::new("sh");
    command.args(["-ec", &format!("cd \"$3\"; {script}"), "sh", ERA]).arg(genome).arg(folder);
    measure(&command)
}

fn main() -> Result<()> {
    let Args { setup, primers: count, seqkit_primers } = Args::parse();
    if !setup.wants("canonical") && !setup.wants("primers") {
        return Ok(());
    }
    let (workspace, genome) = (setup.workspace()?, fs::canonicalize(setup.real("chrx.fa")?)?);
    let (folder, index) = (workspace.path(), workspace.path().join("index"));
    let build = Build::run(&genome, &index, "")?.cost.seconds;
    let primers = primers(&Index::open(&index)?, count)?;
    fs::write(folder.join("all.fa"), primers.concat())?;
    fs::write(folder.join("few.fa"), primers[..seqkit_primers].concat())?;

    let count_kmers = "\"$1\" kmers index -k 21 --canonical --histogram --threads 2";
    let jellyfish =
        "jellyfish count -C -m 21 -s 100M -t 2 -o counts \"$2\"; jellyfish histo -t 2 counts";
    let rows = [
        ("canonical 21-mers", count_kmers.to_owned(), jellyfish, 1.0),
        ("canonical 21-mers, 16M", format!("{count_kmers} --memory 16M"), jellyfish, 1.0),
        (
            "degenerate primers",
            "\"$1\" locate index -f all.fa --iupac --both-strands --threads 2".to_owned(),
            "seqkit locate -d -j 2 --bed -f few.fa \"$2\"",
            count as f64 / seqkit_primers as f64,
        ),
    ];
    table(&["job", "era", "peak", "rival", "its time", "peak", "ratio", "with the build"]);
    for (job, ours, theirs, scale) in rows {
        let rival = theirs.split(' ').next().unwrap_or_default();
        if !setup.wants(job) || !is_installed(rival) {
            continue;
        }
        let mut costs = [Vec::new(), Vec::new()];
        for _ in 0..setup.runs {
            for (costs, script) in costs.iter_mut().zip([&*ours, theirs]) {
                costs.push(shell(folder, &format!("{script} > rows"), &genome)?);
            }
        }
        let [ours, theirs] = costs.map(|costs| Cost::median(&costs));
        let (seconds, rival_seconds) = (ours.seconds, theirs.seconds * scale);
        println!(
            "| {job} | {seconds:.1} s | {} | {rival} | {rival_seconds:.1} s | {} | {:.3} | {:.3} |",
            mib(ours.peak_bytes),
            mib(theirs.peak_bytes),
            seconds / rival_seconds,
            (seconds + build) / rival_seconds,
        );
    }
    Ok(())
}
