//! `era build` beside libsais and the other builders, on real inputs.

mod common;

use std::fs;
use std::path::Path;
use std::process::Command;

use clap::Parser;
use common::oracle::{Arrays, Comparison, Text};
use common::process::{Build, Cost, is_installed, measure};
use common::{Result, Setup, median, mib, table};
use era::profile::{Bound, Profile};

/// Inputs, each with a budget.
const ROWS: [(&str, &str); 8] = [
    ("chrx.fa", "4G"),
    ("chrx.fa", "32M"),
    ("english.txt", "32M"),
    ("protein.fa", "32M"),
    ("fungi.fa", "64M"),
    ("kernel.txt", "256M"),
    ("bacteria.fa", "16M"),
    ("ecoli-dh1.fa", "16M"),
];

/// Rows are named like `libsais chrx.fa 32M`; the other sections are `others`, `threads` and `memory`.
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    setup: Setup,
    /// The genome that the other builders get: one record of DNA
    #[arg(long, default_value = "chrx.fa")]
    genome: String,
}

fn main() -> Result<()> {
    let Args { setup, genome } = Args::parse();
    let workspace = setup.workspace()?;
    let index = workspace.path().join("index");
    against_libsais(&setup, &index)?;
    if setup.wants("threads") {
        threads(&setup, &index)?;
    }
    if setup.wants("memory") {
        memory(&setup, &index)?;
    }
    if setup.wants("others") {
        others(&setup, &setup.real(&genome)?, workspace.path())?;
    }
    Ok(())
}

/// Below 4G the page cache must not serve as hidden memory.
fn flags(memory: &str) -> String {
    format!("--memory {memory} --direct {}", if memory == "4G" { "auto" } else { "on" })
}

fn against_libsais(setup: &Setup, index: &Path) -> Result<()> {
    let rows =
        ROWS.iter().filter(|(name, memory)| setup.wants(&format!("libsais {name} {memory}")));
    for (row, (name, memory)) in rows.enumerate() {
        if row == 0 {
            table(&[
                "input",
                "`--memory`",
                "era",
                "libsais",
                "ratio",
                "peak",
                "traffic",
                "scratch",
                "index",
            ]);
        }
        let comparison = Comparison::run(&setup.real(name)?, index, &flags(memory), setup.runs)?;
        let Comparison { build, libsais_seconds, ratio, peak_bytes } = comparison;
        let sizes =
            [build.cost.disk_bytes, build.stat("scratch_bytes_peak"), build.stat("index_bytes")];
        let [traffic, scratch, size] = sizes.map(|bytes| build.per_symbol(bytes));
        let (seconds, peak) = (build.cost.seconds, mib(peak_bytes));
        println!(
            "| {name} | {memory} | {seconds:.2} s | {libsais_seconds:.2} s | {ratio:.2} | {peak} \
             | {traffic:.0} | {scratch:.1} | {size:.2} |"
        );
    }
    Ok(())
}

/// The serial share is the time in which a traced build leaves one of two cores without a task, over
/// the time of one thread.
fn threads(setup: &Setup, index: &Path) -> Result<()> {
    let (input, trace) = (setup.real("chrx.fa")?, index.with_extension("trace"));
    let seconds = |flags: &str| -> Result<f64> {
        Ok(Build::run(&input, index, &format!("--memory 4G {flags}"))?.cost.seconds)
    };
    let (mut gains, mut serial_shares) = (Vec::new(), Vec::new());
    for _ in 0..setup.runs {
        let (one, two) = (seconds("--threads 1")?, seconds("--threads 2")?);
        let traced = seconds(&format!("--trace {}", trace.display()))?;
        let profile = Profile::open(&trace)?;
        let serial = traced * (profile.share(Bound::Serial) + profile.share(Bound::Untraced));
        gains.push(one / two);
        serial_shares.push(100.0 * serial / one);
    }
    table(&["input", "two threads over one", "serial share"]);
    println!("| chrx.fa at 4G | {:.2} | {:.1}% |", median(gains), median(serial_shares));
    Ok(())
}

/// Each budget's median time over that of 32M. Every round takes all budgets, as the machine's speed drifts.
fn memory(setup: &Setup, index: &Path) -> Result<()> {
    const BUDGETS: [&str; 9] = ["16M", "32M", "64M", "128M", "256M", "512M", "1G", "2G", "4G"];
    const AT_32M: usize = 1;
    table(&[&["input"][..], &BUDGETS].concat());
    for name in ["chrx.fa", "english.txt"] {
        let input = setup.real(name)?;
        let mut rounds = vec![[0.0; BUDGETS.len()]; setup.runs];
        for round in &mut rounds {
            for (seconds, memory) in round.iter_mut().zip(BUDGETS) {
                *seconds = Build::run(&input, index, &flags(memory))?.cost.seconds;
            }
        }
        let time = |at: usize| median(rounds.iter().map(|round| round[at]));
        let ratios = (0..BUDGETS.len()).map(|at| format!("{:.1}", time(at) / time(AT_32M)));
        println!("| {name} | {} |", Vec::from_iter(ratios).join(" | "));
    }
    Ok(())
}

/// Another builder: how to run it in a folder, and whether what it wrote there is right.
struct Peer {
    program: &'static str,
    command: fn(&Path, &Path) -> Result<Command>,
    check: fn(&Path, &Text, &Arrays) -> Result<&'static str>,
}

const PEERS: [Peer; 3] = [
    Peer { program: "sufr", command: sufr, check: check_sufr },
    Peer { program: "gt", command: suffixerator, check: check_suffixerator },
    Peer { program: "mummer", command: mummer, check: |_, _, _| Ok("writes no index") },
];

fn others(setup: &Setup, genome: &Path, workspace: &Path) -> Result<()> {
    let (text, folder) = (Text::read(genome)?, workspace.join("peer"));
    let expected = text.sort()?;
    table(&["builder", "time", "peak", "traffic", "index", "result"]);
    let row = |name: &str, costs: &[Cost], verdict: &str| -> Result<()> {
        let (cost, symbols) = (Cost::median(costs), text.symbols.len() as f64);
        let sizes = fs::read_dir(&folder)?.map(|entry| Ok(entry?.metadata()?.len()));
        let size = sizes.sum::<Result<u64>>()? as f64 / symbols;
        let (seconds, peak, traffic) =
            (cost.seconds, mib(cost.peak_bytes), cost.disk_bytes / symbols);
        println!("| {name} | {seconds:.1} s | {peak} | {traffic:.0} | {size:.1} | {verdict} |");
        Ok(fs::remove_dir_all(&folder)?)
    };
    let ours = (0..setup.runs).map(|_| Ok(Build::run(genome, &folder, &flags("32M"))?.cost));
    let ours = ours.collect::<Result<Vec<_>>>()?;
    text.check(&expected, &folder)?;
    row("era", &ours, "SA and LCP agree")?;
    for peer in PEERS {
        if !is_installed(peer.program) {
            eprintln!("{} is not installed, and is skipped", peer.program);
            continue;
        }
        fs::create_dir(&folder)?;
        let costs = (0..setup.runs).map(|_| measure(&(peer.command)(genome, &folder)?));
        let costs = costs.collect::<Result<Vec<_>>>()?;
        row(peer.program, &costs, (peer.check)(&folder, &text, &expected)?)?;
    }
    Ok(())
}

/// Without `--allow-ambiguity` it would leave out the suffixes that start with N.
fn sufr(genome: &Path, folder: &Path) -> Result<Command> {
    let mut command = Command::new("sufr");
    command.args(["--threads", "2", "create", "--dna", "--allow-ambiguity", "--output"]);
    command.arg(folder.join("index.sufr")).arg(genome).env("TMPDIR", folder);
    Ok(command)
}

/// Its file holds the suffix array as 32-bit words, after a header and the text.
fn check_sufr(folder: &Path, _: &Text, expected: &Arrays) -> Result<&'static str> {
    let (file, suffixes) =
        (fs::read(folder.join("index.sufr"))?, bytemuck::cast_slice(&expected.suffixes));
    let start = memchr::memmem::find(&file, &suffixes[..64]);
    let agrees = start.is_some_and(|start| file[start..].starts_with(suffixes));
    Ok(if agrees { "SA agrees" } else { "SA differs" })
}

/// The difference cover keeps it from stalling on long repeats. It refuses much less memory, and
/// refuses a second thread with `-lcp`.
fn suffixerator(genome: &Path, folder: &Path) -> Result<Command> {
    let mut command = Command::new("gt");
    command.args(["suffixerator", "-dna", "-suf", "-lcp", "-dc", "32", "-memlimit", "320MB"]);
    command.arg("-db").arg(genome).arg("-indexname").arg(folder.join("index"));
    Ok(command)
}

/// It sorts N and the end after all bases, so only suffixes that are told apart before either count.
fn check_suffixerator(folder: &Path, text: &Text, expected: &Arrays) -> Result<&'static str> {
    let mut bases_ahead = vec![0; text.symbols.len() + 1];
    for (position, symbol) in text.symbols.iter().enumerate().rev() {
        bases_ahead[position] =
            if b"ACGT".contains(symbol) { bases_ahead[position + 1] + 1 } else { 0 };
    }
    let mut is_comparable = vec![false; bases_ahead.len()];
    for (rank, &position) in expected.suffixes.iter().enumerate() {
        let shared = expected.lcp[rank].max(expected.lcp.get(rank + 1).copied().unwrap_or(0));
        is_comparable[position as usize] = shared < bases_ahead[position as usize];
    }
    let file = fs::read(folder.join("index.suf"))?;
    let theirs = file.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word) as usize);
    let ours = expected.suffixes.iter().map(|&position| position as usize);
    let agrees = theirs.filter(|&at| is_comparable[at]).eq(ours.filter(|&at| is_comparable[at]));
    Ok(if agrees { "SA agrees, but for its order of N" } else { "SA differs" })
}

/// It builds its tree in memory for each run, so it gets a query of one letter.
fn mummer(genome: &Path, folder: &Path) -> Result<Command> {
    let mut command = Command::new("mummer");
    command.arg("-mum").arg(genome).arg(common::data::fasta(folder, [b"A"])?);
    Ok(command)
}
