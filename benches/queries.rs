//! A warm batch of 32-mers on an index, beside binary search on a suffix array in memory.
//!
//! Our side is the whole process of `era count -f`: opening the index, parsing the patterns and
//! writing the rows. The other side is only the searches, with the text, the array and the patterns
//! already in memory.

mod common;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;
use std::{fs, thread};

use clap::Parser;
use common::process::{Build, ERA};
use common::{Result, Setup, median, table};
use era::index::Index;

/// The only row is named `queries`.
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    setup: Setup,
    /// An index of DNA or protein [default: one of chrx.fa]
    #[arg(long)]
    index: Option<PathBuf>,
    /// Patterns in the batch
    #[arg(long, default_value_t = 1_000_000)]
    patterns: usize,
    /// Threads of each side
    #[arg(long, default_value_t = 2)]
    threads: usize,
}

const PATTERN_LENGTH: usize = 32;

/// The text with 0 for each terminator, and its suffix array.
struct SuffixArray {
    text: Vec<u8>,
    suffixes: Vec<u32>,
}

impl SuffixArray {
    fn load(index: &Index) -> Result<Self> {
        let (mut text, mut suffixes) = (vec![0; index.leaf_count() as usize], Vec::new());
        for record in index.records() {
            let record = record?;
            let symbols = &mut text[record.start().0 as usize..record.end().0 as usize];
            index.read_text(record.start(), symbols)?;
        }
        for leaf in index.leaves(index.ranks()) {
            suffixes.push(leaf?.position.0.try_into()?);
        }
        Ok(Self { text, suffixes })
    }

    /// One binary search for the first hit, and a galloping one for the last.
    fn count(&self, pattern: &[u8]) -> u64 {
        let head = |&start: &u32| {
            &self.text[start as usize..self.text.len().min(start as usize + pattern.len())]
        };
        let rest = &self.suffixes[self.suffixes.partition_point(|start| head(start) < pattern)..];
        let mut bound = 1;
        while rest.get(bound).is_some_and(|start| head(start) == pattern) {
            bound *= 2;
        }
        rest[..bound.min(rest.len())].partition_point(|start| head(start) == pattern) as u64
    }

    fn count_all(&self, patterns: &[Vec<u8>], threads: usize) -> Vec<u64> {
        let (mut counts, share) = (vec![0; patterns.len()], patterns.len().div_ceil(threads));
        thread::scope(|scope| {
            for (counts, patterns) in counts.chunks_mut(share).zip(patterns.chunks(share)) {
                let pairs = counts.iter_mut().zip(patterns);
                scope.spawn(|| pairs.for_each(|(count, pattern)| *count = self.count(pattern)));
            }
        });
        counts
    }

    /// Substrings of the text that hold only capital letters and are no gap of N.
    fn sample(&self, count: usize) -> Vec<Vec<u8>> {
        let mut random = fastrand::Rng::with_seed(1);
        let starts = std::iter::repeat_with(|| random.usize(..self.text.len() - PATTERN_LENGTH));
        let substrings =
            starts.take(100 * count).map(|start| &self.text[start..][..PATTERN_LENGTH]);
        let is_sequence = |substring: &&[u8]| {
            substring.iter().all(u8::is_ascii_uppercase)
                && substring.iter().any(|&letter| letter != b'N')
        };
        substrings.filter(is_sequence).take(count).map(<[u8]>::to_vec).collect()
    }
}

/// The seconds that `era count` takes, and its counts.
fn era_count(index: &Path, patterns: &Path, threads: usize) -> Result<(f64, Vec<u64>)> {
    let rows = patterns.with_extension("counts");
    let mut command = Command::new(ERA);
    command.arg("count").arg(index).arg("-f").arg(patterns);
    command.args(["--threads", &threads.to_string()]).stdout(fs::File::create(&rows)?);
    let started = Instant::now();
    if !command.status()?.success() {
        return Err("era count failed".into());
    }
    let (seconds, rows) = (started.elapsed().as_secs_f64(), fs::read_to_string(rows)?);
    let counts = rows.lines().map(|row| row[PATTERN_LENGTH + 1..].parse());
    Ok((seconds, counts.collect::<std::result::Result<_, _>>()?))
}

fn main() -> Result<()> {
    let Args { setup, index, patterns, threads } = Args::parse();
    if !setup.wants("queries") {
        return Ok(());
    }
    let (workspace, threads) = (setup.workspace()?, threads.max(1));
    let built = workspace.path().join("index");
    if index.is_none() {
        Build::run(&setup.real("chrx.fa")?, &built, "")?;
    }
    let index = index.unwrap_or(built);

    let array = SuffixArray::load(&Index::open(&index)?)?;
    let (patterns, file) = (array.sample(patterns), workspace.path().join("patterns.txt"));
    if patterns.is_empty() {
        return Err("the benchmark needs an index of DNA or protein".into());
    }
    fs::write(&file, patterns.join(&b'\n'))?;
    era_count(&index, &file, threads)?;

    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..setup.runs {
        let started = Instant::now();
        let expected = array.count_all(&patterns, threads);
        theirs.push(started.elapsed().as_secs_f64());
        let (seconds, counts) = era_count(&index, &file, threads)?;
        assert!(counts == expected, "the counts differ");
        ours.push(seconds);
    }
    let (ours, theirs) = (median(ours), median(theirs));
    table(&["patterns", "`era count -f`", "binary search", "ratio"]);
    println!("| {} | {ours:.2} s | {theirs:.2} s | {:.2} |", patterns.len(), ours / theirs);
    Ok(())
}
