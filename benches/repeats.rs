//! Long repeats beside random DNA, a text ten times as long in the same memory, and the longest
//! texts that the least budget takes.

mod common;

use std::path::{Path, PathBuf};

use clap::Parser;
use common::data::{DNA, fasta, fibonacci, random};
use common::oracle::Comparison;
use common::process::Build;
use common::{Result, Setup, median, mib, table};

const FLAGS: &str = "--memory 32M --direct on";

/// Rows are named like `shape one letter`; the other sections are `scale` and `least`.
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    setup: Setup,
    /// Symbols of each shape. Scaling goes from 0.8 to 8 times as many, and the least budget
    /// gets up to 2.5 times as many
    #[arg(long, default_value_t = 200_000_000)]
    symbols: usize,
}

type Shape = fn(&Path, usize) -> Result<PathBuf>;

fn periodic(unit: &[u8], len: usize) -> Vec<u8> {
    unit.iter().copied().cycle().take(len).collect()
}

fn mutated_copies(len: usize) -> impl Iterator<Item = Vec<u8>> {
    let (original, mut rng) = (random(DNA, len / 200, 4), fastrand::Rng::with_seed(5));
    (0..200).map(move |_| {
        let mut copy = original.clone();
        (0..copy.len() / 1000)
            .for_each(|_| copy[rng.usize(..original.len())] = DNA[rng.usize(..4)]);
        copy
    })
}

fn growing_runs(len: usize) -> Vec<u8> {
    (1..).flat_map(|run| std::iter::repeat_n(b'A', run).chain(*b"C")).take(len).collect()
}

const SHAPES: [(&str, Shape); 11] = [
    ("random DNA", |at, len| fasta(at, [random(DNA, len, 1)])),
    ("one letter", |at, len| fasta(at, [vec![b'A'; len]])),
    ("a 171-letter unit", |at, len| fasta(at, [periodic(&random(DNA, 171, 2), len)])),
    ("a Fibonacci word", |at, len| fasta(at, [fibonacci(len)])),
    ("two identical records", |at, len| fasta(at, [&random(DNA, len / 2, 3); 2])),
    ("identical reads of 100", |at, len| {
        fasta(at, std::iter::repeat_n(&random(DNA, 100, 4), len / 100))
    }),
    ("a 6-letter unit", |at, len| fasta(at, [periodic(b"TTAGGG", len)])),
    ("a 9-letter unit", |at, len| fasta(at, [periodic(b"TTAGGGCAT", len)])),
    ("a Thue-Morse word", |at, len| {
        fasta(at, [Vec::from_iter((0..len).map(|i| DNA[i.count_ones() as usize % 2]))])
    }),
    ("ever longer runs", |at, len| fasta(at, [growing_runs(len)])),
    ("200 mutated copies", |at, len| fasta(at, mutated_copies(len))),
];

fn main() -> Result<()> {
    let Args { setup, symbols } = Args::parse();
    let workspace = setup.workspace()?;
    let (folder, mut random_dna_seconds) = (workspace.path(), None);
    if SHAPES.iter().any(|(name, _)| setup.wants(&format!("shape {name}"))) {
        table(&[
            "shape",
            "era",
            "over random DNA",
            "libsais",
            "over libsais",
            "peak",
            "traffic",
            "passes",
        ]);
        for (name, shape) in SHAPES {
            if random_dna_seconds.is_some() && !setup.wants(&format!("shape {name}")) {
                continue;
            }
            let comparison = Comparison::run(
                &shape(folder, symbols)?,
                &folder.join("index"),
                FLAGS,
                setup.runs,
            )?;
            let Comparison { build, libsais_seconds, ratio, peak_bytes } = comparison;
            let (seconds, traffic) = (build.cost.seconds, build.per_symbol(build.cost.disk_bytes));
            let (slower, passes) =
                (seconds / *random_dna_seconds.get_or_insert(seconds), build.stat("passes"));
            println!(
                "| {name} | {seconds:.1} s | {slower:.1} | {libsais_seconds:.1} s | {ratio:.2} | {} \
                 | {traffic:.0} | {passes} |",
                mib(peak_bytes)
            );
        }
    }
    if setup.wants("scale") {
        scale(&setup, folder, symbols / 10 * 8)?;
    }
    if setup.wants("least") {
        least_budget(folder, symbols / 2 * 5)?;
    }
    Ok(())
}

/// Two identical records tie at every anchor, which makes the most lists for their length.
fn least_budget(folder: &Path, longest: usize) -> Result<()> {
    table(&["two identical records at 16M", "time", "peak"]);
    for len in [longest / 2, longest] {
        let input = fasta(folder, [&random(DNA, len / 2, 3); 2])?;
        let comparison =
            Comparison::run(&input, &folder.join("index"), "--memory 16M --direct on", 1)?;
        let (seconds, peak) = (comparison.build.cost.seconds, mib(comparison.peak_bytes));
        println!("| {} million | {seconds:.0} s | {peak} |", len / 1_000_000);
        if comparison.peak_bytes > f64::from(16 << 20) {
            return Err(format!("{len} bases took {peak} of a budget of 16M").into());
        }
    }
    Ok(())
}

/// The long text is checked against libsais too, which takes 13 bytes for each of its symbols.
fn scale(setup: &Setup, folder: &Path, short: usize) -> Result<()> {
    let (index, mut inputs) = (folder.join("index"), Vec::new());
    for len in [short, 10 * short] {
        inputs.push(folder.join(format!("{len}.fa")));
        std::fs::rename(fasta(folder, [random(DNA, len, 1)])?, &inputs[inputs.len() - 1])?;
    }
    let mut builds = [Vec::new(), Vec::new()];
    for run in 0..setup.runs {
        for (input, builds) in inputs.iter().zip(&mut builds) {
            builds.push(match run {
                0 => Comparison::run(input, &index, FLAGS, 1)?.build,
                _ => Build::run(input, &index, FLAGS)?,
            });
        }
    }
    let slower =
        median(builds[1].iter().zip(&builds[0]).map(|(a, b)| a.cost.seconds / b.cost.seconds));
    table(&["random DNA", "time", "traffic", "peak", "waves"]);
    let [short, long] = builds.map(Build::middle);
    for build in [&short, &long] {
        let (symbols, waves, cost) = (build.stat("symbols") / 1e6, build.stat("waves"), build.cost);
        let (seconds, gigabytes, peak) =
            (cost.seconds, cost.disk_bytes / 1e9, mib(cost.peak_bytes));
        println!("| {symbols} million | {seconds:.1} s | {gigabytes:.1} GB | {peak} | {waves} |");
    }
    println!("| ratio | {slower:.1} | {:.1} | | |", long.cost.disk_bytes / short.cost.disk_bytes);
    Ok(())
}
