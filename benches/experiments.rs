//! The experiments of the ERA paper, and ours, at a size that takes minutes.

mod common;

use std::path::{Path, PathBuf};

use clap::Parser;
use common::oracle::Text;
use common::process::Build;
use common::{Result, Setup, table};

/// Sections are named like `figure 7` or `ours: sharing`.
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    setup: Setup,
    /// Symbols taken from each input
    #[arg(long, default_value_t = 32_000_000)]
    symbols: usize,
}

#[derive(Clone, Copy)]
struct Trial {
    input: &'static str,
    /// How much of it to take, as a multiple of `--symbols`.
    share: f64,
    flags: &'static str,
    /// The paper sorts every suffix, and so do all trials but those of deriving.
    may_derive: bool,
}

/// Trials whose times are compared with that of the first.
struct Experiment {
    title: &'static str,
    trials: Vec<Trial>,
}

const DNA: Trial = Trial { input: "chrx.fa", share: 1.0, flags: "", may_derive: false };
const PROTEIN: Trial = Trial { input: "protein.fa", ..DNA };
const ENGLISH: Trial = Trial { input: "english.txt", ..DNA };

fn experiments() -> Vec<Experiment> {
    let of = |title, trials: &[Trial]| Experiment { title, trials: trials.to_vec() };
    let with_flags = |title, base: Trial, flags: &[&'static str]| Experiment {
        title,
        trials: flags.iter().map(|&flags| Trial { flags, ..base }).collect(),
    };
    let deriving = |base| {
        with_flags("ours: deriving", Trial { may_derive: true, ..base }, &["", "--no-derive"])
    };
    let sizes_of_r = ["--r-buffer 1M", "--r-buffer 256K", "--r-buffer 2M"];
    vec![
        with_flags("figure 7: ERA-str", DNA, &["", "--method branch-edge"]),
        with_flags("figure 8: the size of R", DNA, &sizes_of_r),
        with_flags("figure 8: the size of R", PROTEIN, &sizes_of_r),
        with_flags("figure 9a: grouping", DNA, &["", "--no-grouping"]),
        with_flags("figure 9a: grouping", PROTEIN, &["", "--no-grouping"]),
        with_flags("figure 9b: the elastic range", DNA, &["", "--range 16", "--range 32"]),
        of("figure 10: text size", &[1.0, 0.5, 2.0].map(|share| Trial { share, ..DNA })),
        of("figure 11: alphabets", &[DNA, PROTEIN, ENGLISH]),
        with_flags("figure 12: cores and seeks", DNA, &["", "--no-seek", "--threads 1"]),
        deriving(DNA),
        deriving(PROTEIN),
        deriving(ENGLISH),
        with_flags("ours: sharing and parking", DNA, &["", "--no-sharing", "--no-parking"]),
        with_flags("ours: parking", DNA, &["--memory 256M", "--memory 256M --no-parking"]),
        with_flags("ours: back ends", DNA, &["--io uring", "--io pread"]),
    ]
}

fn main() -> Result<()> {
    let Args { setup, symbols } = Args::parse();
    let workspace = setup.workspace()?;
    let index = workspace.path().join("index");
    for experiment in experiments().iter().filter(|it| setup.wants(it.title)) {
        let mut builds: Vec<_> = experiment.trials.iter().map(|_| Vec::new()).collect();
        for _ in 0..setup.runs {
            for (Trial { input, share, flags, may_derive }, builds) in
                experiment.trials.iter().zip(&mut builds)
            {
                let symbols = (symbols as f64 * share) as usize;
                let input = excerpt(&setup.real(input)?, symbols, workspace.path())?;
                let memory = if flags.contains("--memory") { "" } else { "--memory 16M" };
                let way = if *may_derive { "" } else { "--no-derive" };
                let flags = format!("--direct on {memory} {way} {flags}");
                builds.push(Build::run(&input, &index, &flags)?);
            }
        }
        print(experiment, &Vec::from_iter(builds.into_iter().map(Build::middle)));
    }
    Ok(())
}

/// The last three columns are bytes for each symbol.
fn print(experiment: &Experiment, builds: &[Build]) {
    let columns = ["flags", "time", "ratio", "trees", "passes", "text read", "skipped", "traffic"];
    table(&[&[experiment.title][..], &columns].concat());
    for (Trial { input, flags, .. }, build) in experiment.trials.iter().zip(builds) {
        let per_symbol = |name| build.per_symbol(build.stat(name));
        let cells = [
            format!("{input}, {:.0} M", build.stat("symbols") / 1e6),
            if flags.is_empty() { String::new() } else { format!("`{flags}`") },
            format!("{:.2} s", build.cost.seconds),
            format!("{:.1}", build.cost.seconds / builds[0].cost.seconds),
            build.stat("virtual_trees").to_string(),
            build.stat("passes").to_string(),
            format!("{:.1}", per_symbol("text_bytes_read")),
            format!("{:.2}", per_symbol("text_bytes_skipped")),
            format!("{:.0}", build.per_symbol(build.cost.disk_bytes)),
        ];
        println!("| {} |", cells.join(" | "));
    }
}

/// A file with the first `symbols` symbols of `input`.
fn excerpt(input: &Path, symbols: usize, workspace: &Path) -> Result<PathBuf> {
    let path =
        workspace.join(format!("{symbols}-{}", input.file_name().unwrap_or_default().display()));
    if !path.exists() {
        let mut text = Text::read(input)?.symbols;
        text.truncate(symbols);
        match path.extension().is_some_and(|extension| extension == "fa") {
            true => std::fs::rename(
                common::data::fasta(workspace, text.split(|&byte| byte == 0))?,
                &path,
            )?,
            false => std::fs::write(&path, text)?,
        }
    }
    Ok(path)
}
