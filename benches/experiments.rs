//! The experiments of the ERA paper, and ours, at a size that takes minutes.

mod common;

use std::path::{Path, PathBuf};

use clap::Parser;
use common::oracle::Text;
use common::process::Build;
use common::{Result, Setup, table};

/// Sections are named like `figure 7` or `ours sharing`.
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    setup: Setup,
    /// Symbols taken from each input
    #[arg(long, default_value_t = 32_000_000)]
    symbols: usize,
}

/// An input, the share of `--symbols` to take from it, and flags.
type Trial = (&'static str, f64, &'static str);

const DNA: &str = "chrx.fa";
const PROTEIN: &str = "protein.fa";

const EXPERIMENTS: [(&str, &[Trial]); 10] = [
    (
        "figure 7: ERA-str against ERA-str+mem",
        &[
            (DNA, 0.5, "--method prepare"),
            (DNA, 0.5, "--method branch-edge"),
            (DNA, 1.0, "--method prepare"),
            (DNA, 1.0, "--method branch-edge"),
            (DNA, 1.0, "--method prepare --memory 64M"),
            (DNA, 1.0, "--method branch-edge --memory 64M"),
        ],
    ),
    (
        "figure 8: the size of R",
        &[
            (DNA, 1.0, "--r-buffer 256K"),
            (DNA, 1.0, "--r-buffer 1M"),
            (DNA, 1.0, "--r-buffer 2M"),
            (PROTEIN, 1.0, "--r-buffer 256K"),
            (PROTEIN, 1.0, "--r-buffer 1M"),
            (PROTEIN, 1.0, "--r-buffer 2M"),
        ],
    ),
    (
        "figure 9a: grouping",
        &[
            (DNA, 1.0, ""),
            (DNA, 1.0, "--no-grouping"),
            (PROTEIN, 1.0, ""),
            (PROTEIN, 1.0, "--no-grouping"),
        ],
    ),
    (
        "figure 9b: the elastic range",
        &[(DNA, 1.0, ""), (DNA, 1.0, "--range 16"), (DNA, 1.0, "--range 32")],
    ),
    (
        "figure 10: memory and text size",
        &[
            (DNA, 0.5, ""),
            (DNA, 1.0, ""),
            (DNA, 2.0, ""),
            (DNA, 2.0, "--memory 64M"),
            (DNA, 2.0, "--memory 1G"),
        ],
    ),
    ("figure 11: alphabets", &[(DNA, 1.0, ""), (PROTEIN, 1.0, ""), ("english.txt", 1.0, "")]),
    (
        "figure 12: cores and seeks",
        &[
            (DNA, 1.0, "--threads 1"),
            (DNA, 1.0, "--threads 1 --no-seek"),
            (DNA, 1.0, "--threads 2"),
            (DNA, 1.0, "--threads 2 --no-seek"),
        ],
    ),
    ("ours: sharing", &[(DNA, 1.0, ""), (DNA, 1.0, "--no-sharing")]),
    (
        "ours: parking",
        &[
            (DNA, 1.0, ""),
            (DNA, 1.0, "--no-parking"),
            (DNA, 1.0, "--memory 256M"),
            (DNA, 1.0, "--memory 256M --no-parking"),
        ],
    ),
    ("ours: back ends", &[(DNA, 1.0, "--io uring"), (DNA, 1.0, "--io pread")]),
];

fn main() -> Result<()> {
    let Args { setup, symbols } = Args::parse();
    let workspace = setup.workspace()?;
    let index = workspace.path().join("index");
    for (title, trials) in EXPERIMENTS.iter().filter(|(title, _)| setup.wants(title)) {
        let mut builds: Vec<_> = trials.iter().map(|_| Vec::new()).collect();
        for _ in 0..setup.runs {
            for (&(name, share, flags), builds) in trials.iter().zip(&mut builds) {
                let input = excerpt(
                    &setup.real(name)?,
                    (symbols as f64 * share) as usize,
                    workspace.path(),
                )?;
                let memory = if flags.contains("--memory") { "" } else { "--memory 16M" };
                builds.push(Build::run(&input, &index, &format!("--direct on {memory} {flags}"))?);
            }
        }
        table(&[title, "flags", "time", "trees", "passes", "text read", "skipped", "traffic"]);
        for ((name, _, flags), builds) in trials.iter().zip(builds) {
            let build = Build::middle(builds);
            let [symbols, trees, passes, read, skipped] =
                ["symbols", "virtual_trees", "passes", "text_bytes_read", "text_bytes_skipped"]
                    .map(|s| build.stat(s));
            let [read, skipped, traffic] =
                [read, skipped, build.cost.disk_bytes].map(|bytes| bytes / symbols);
            let flags = if flags.is_empty() { String::new() } else { format!("`{flags}`") };
            println!(
                "| {name}, {:.0} M | {flags} | {:.2} s | {trees} | {passes} | {read:.1} | {skipped:.2} | {traffic:.0} |",
                symbols / 1e6,
                build.cost.seconds
            );
        }
    }
    Ok(())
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
