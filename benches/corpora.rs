//! `dedup` beside a build and beside Dolma's deduplicator, and the throughput of `overlap`.

mod common;

use std::fs;
use std::path::Path;
use std::process::Command;

use clap::Parser;
use common::documents::{ENTRY_BYTES, FILE_START, text_of, write_documents};
use common::process::{Build, Cost, ERA, is_installed, measure};
use common::{Result, Setup, median, mib, table};

/// The rows are named `dedup english.txt`, `dedup kernel.txt` and `overlap`.
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    setup: Setup,
}

/// Runs `script` in `folder`, with the program as `$1`.
fn shell(folder: &Path, script: &str) -> Result<Cost> {
    let script = format!("cd \"$2\"; {script}");
    measure(Command::new("sh").args(["-ec", &script, "sh", ERA]).arg(folder))
}

fn dedup(
    setup: &Setup,
    name: &str,
    border: &str,
    least: usize,
    flags: &str,
    length: u64,
) -> Result<()> {
    let workspace = setup.workspace()?;
    let (folder, corpus) = (workspace.path(), workspace.path().join("documents/corpus.jsonl"));
    fs::create_dir(folder.join("documents"))?;
    write_documents(&corpus, &text_of(setup, name)?, border, least)?;
    let ours =
        format!("\"$1\" dedup documents -o clean -l {length} {flags} --force -q --stats summary");
    let theirs = "rm -rf attributes filter; dolma dedupe --documents \"$PWD/documents/*\" --processes 2 \
        --dedupe.name cuts --dedupe.paragraphs.attribute_name cuts --dedupe.skip_empty \
        --dedupe.paragraphs.by_ngram.ngram_length 13 --bloom_filter.file filter \
        --no-bloom_filter.read_only --bloom_filter.desired_false_positive_rate 0.0001 \
        --bloom_filter.estimated_doc_count $(wc -w < documents/corpus.jsonl) > log 2>&1; \
        test -s attributes/cuts/corpus.jsonl";
    let (mut costs, mut ratios) = (Vec::new(), Vec::new());
    for _ in 0..setup.runs {
        let build = Build::run(&corpus, &folder.join("index"), flags)?.cost;
        fs::remove_dir_all(folder.join("index"))?;
        let cost = shell(folder, &ours)?;
        ratios.push(cost.seconds / build.seconds);
        costs.push(cost);
    }
    let summary: era::dedup::Summary = serde_json::from_slice(&fs::read(folder.join("summary"))?)?;
    let shown = |cost: Cost| format!("{:.1} s | {}", cost.seconds, mib(cost.peak_bytes));
    let rival = is_installed("dolma").then(|| shell(folder, theirs)).transpose()?;
    println!(
        "| {name}, `-l {length} {flags}` | {} | {:.0}% | {} | {:.2} | {} |",
        summary.records,
        100.0 * summary.symbols_cut as f64 / summary.symbols as f64,
        shown(Cost::median(&costs)),
        median(ratios),
        rival.map_or(" | ".to_owned(), shown),
    );
    Ok(())
}

fn overlap(setup: &Setup) -> Result<()> {
    let (workspace, english) = (setup.workspace()?, text_of(setup, "english.txt")?);
    let (folder, half) = (workspace.path(), english.floor_char_boundary(english.len() / 2));
    let mut code = text_of(setup, "kernel.txt")?;
    code.truncate(code.floor_char_boundary(half));
    let (short_run, long_run) = ("A".repeat(5_000_000), "A".repeat(20_000_000));
    let rows = [
        ("english.txt", &*english, "its own documents", &*english),
        ("english.txt", &english, "source code", &code),
        ("its first half", &english[..half], "its second half", &english[half..]),
        ("20 million A", &long_run, "5 million A", &short_run),
        ("5 million A", &short_run, "20 million A", &long_run),
    ];
    table(&["index", "queries", "rows", "time", "MB a second"]);
    for (index_name, indexed, query_name, query) in rows {
        fs::write(folder.join("text"), indexed)?;
        Build::run(&folder.join("text"), &folder.join("index"), "")?;
        write_documents(&folder.join("queries.jsonl"), query, "\n\n", ENTRY_BYTES)?;
        let run = |_| {
            shell(folder, "\"$1\" overlap index queries.jsonl -l 50 --threads 2 | wc -l > rows")
        };
        // The first run warms the index.
        let costs = (0..=setup.runs).map(run).collect::<Result<Vec<_>>>()?;
        let (seconds, rows) =
            (Cost::median(&costs[1..]).seconds, fs::read_to_string(folder.join("rows"))?);
        let rate = query.len() as f64 / 1e6 / seconds;
        println!("| {index_name} | {query_name} | {} | {seconds:.1} s | {rate:.0} |", rows.trim());
    }
    Ok(())
}

fn main() -> Result<()> {
    let Args { setup } = Args::parse();
    if setup.wants("dedup english.txt") || setup.wants("dedup kernel.txt") {
        table(&[
            "corpus",
            "documents",
            "cut",
            "time",
            "peak",
            "over a build's",
            "Dolma's time",
            "peak",
        ]);
    }
    if setup.wants("dedup english.txt") {
        dedup(&setup, "english.txt", "\n\n", ENTRY_BYTES, "--memory 32M", 50)?;
    }
    if setup.wants("dedup kernel.txt") {
        dedup(&setup, "kernel.txt", FILE_START, 1, "--memory 256M", 100)?;
    }
    if setup.wants("overlap") { overlap(&setup) } else { Ok(()) }
}
