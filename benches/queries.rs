//! A warm batch of 32-mers on an index, beside binary search on a suffix array in memory.
//!
//! ```text
//! cargo bench --bench queries -- [INDEX [PATTERNS [THREADS]]]
//! ```
//!
//! Our side is the whole process of `era count -f`: opening the index, parsing the patterns and
//! writing the rows. The other side is only the searches, with the text, the array and the patterns
//! already in memory. Without an index it makes one of 20 million random letters.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;
use std::{fs, thread};

use era::index::Index;
use era::resources::default_threads;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const PATTERN_LENGTH: usize = 32;
const ROUNDS: usize = 5;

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

    /// Pieces of the text that hold only capital letters and are no gap of N.
    fn sample(&self, count: usize) -> Vec<Vec<u8>> {
        let mut random = fastrand::Rng::with_seed(1);
        let starts = std::iter::repeat_with(|| random.usize(..self.text.len() - PATTERN_LENGTH));
        let pieces = starts.take(100 * count).map(|start| &self.text[start..][..PATTERN_LENGTH]);
        let is_plain = |piece: &&[u8]| {
            piece.iter().all(u8::is_ascii_uppercase) && piece.iter().any(|&letter| letter != b'N')
        };
        pieces.filter(is_plain).take(count).map(<[u8]>::to_vec).collect()
    }
}

fn random_index(folder: &Path) -> Result<PathBuf> {
    let (input, output) = (folder.join("random.fa"), folder.join("random.era"));
    let mut random = fastrand::Rng::with_seed(2);
    let letters = (0..20_000_000).map(|_| b"ACGT"[random.usize(..4)]);
    fs::write(&input, Vec::from_iter(b">random\n".iter().copied().chain(letters)))?;
    era::build::build(&[input], &output, &era::build::Options::default(), |_| {})?;
    Ok(output)
}

/// The seconds that `era count` takes, and its counts.
fn era_count(index: &Path, patterns: &Path, threads: usize) -> Result<(f64, Vec<u64>)> {
    let rows = patterns.with_extension("counts");
    let mut command = Command::new(env!("CARGO_BIN_EXE_era"));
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

fn median(mut seconds: Vec<f64>) -> f64 {
    seconds.sort_by(f64::total_cmp);
    seconds[seconds.len() / 2]
}

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let mut arguments = std::env::args().skip(1).filter(|argument| argument != "--bench");
    let index =
        arguments.next().map_or_else(|| random_index(folder.path()), |path| Ok(path.into()))?;
    let count = arguments.next().map_or(Ok(1_000_000), |count| count.parse())?;
    let threads = arguments.next().map_or(Ok(default_threads()), |count| count.parse())?.max(1);

    let array = SuffixArray::load(&Index::open(&index)?)?;
    let (patterns, file) = (array.sample(count), folder.path().join("patterns.txt"));
    if patterns.is_empty() {
        return Err("the benchmark needs an index of DNA or protein".into());
    }
    fs::write(&file, patterns.join(&b'\n'))?;
    era_count(&index, &file, threads)?;

    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        let started = Instant::now();
        let expected = array.count_all(&patterns, threads);
        theirs.push(started.elapsed().as_secs_f64());
        let (seconds, counts) = era_count(&index, &file, threads)?;
        assert!(counts == expected, "the counts differ");
        ours.push(seconds);
    }
    let (ours, theirs) = (median(ours), median(theirs));
    println!("{} {PATTERN_LENGTH}-mers on {threads} threads, median of {ROUNDS}", patterns.len());
    println!("era count -f   {ours:.3} s\nbinary search  {theirs:.3} s");
    println!("ratio          {:.2}", ours / theirs);
    Ok(())
}
