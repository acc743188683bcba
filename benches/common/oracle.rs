//! libsais, as the baseline and as the oracle.

use std::fs::{self, File};
use std::io::{BufReader, Read};
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use libsais::{SuffixArrayConstruction, ThreadCount};

use super::Result;
use super::process::{Build, ERA, measure};

/// An input as libsais takes it.
pub struct Text {
    pub symbols: Vec<u8>,
    /// Whether each record ends in a 0. A single record has none, and may hold any byte.
    generalized: bool,
}

pub struct Arrays {
    pub suffixes: Vec<i32>,
    pub lcp: Vec<i32>,
    pub seconds: f64,
}

impl Text {
    /// Reads a clean FASTA file, if it is named `.fa`, or raw bytes.
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = fs::read(path)?;
        if path.extension().is_none_or(|extension| extension != "fa") {
            return Ok(Self { symbols: bytes, generalized: false });
        }
        let (mut symbols, mut generalized) = (Vec::with_capacity(bytes.len()), false);
        for line in bytes.split(|&byte| byte == b'\n').skip(1) {
            if line.starts_with(b">") {
                symbols.push(0);
                generalized = true;
            } else {
                symbols.extend(line.iter().map(u8::to_ascii_uppercase));
            }
        }
        symbols.extend(generalized.then_some(0));
        Ok(Self { symbols, generalized })
    }

    /// SA and LCP on two threads, in 13 bytes for each symbol.
    pub fn sort(&self) -> Result<Arrays> {
        let (threads, started) = (ThreadCount::fixed(2), Instant::now());
        let mut sorter = SuffixArrayConstruction::for_text(&self.symbols)
            .in_owned_buffer32()
            .multi_threaded(threads);
        if self.generalized {
            sorter = sorter.generalized_suffix_array();
        }
        let permuted = sorter.run()?.plcp_construction().multi_threaded(threads).run()?;
        let arrays = permuted.lcp_construction().multi_threaded(threads).run()?;
        let seconds = started.elapsed().as_secs_f64();
        let (suffixes, lcp, ..) = arrays.into_parts();
        Ok(Arrays { suffixes, lcp, seconds })
    }

    /// Fails unless `era export` gives `expected`, entry for entry.
    pub fn check(&self, expected: &Arrays, index: &Path) -> Result<()> {
        let file = index.with_extension("array");
        for (name, expected) in [("sa", &expected.suffixes), ("lcp", &expected.lcp)] {
            let mut export = Command::new(ERA);
            export.arg("export").arg(index).args([name, "--width", "4", "-o"]).arg(&file);
            measure(export.args((!self.generalized).then_some("--no-terminators")))?;
            let agrees = holds(&file, bytemuck::cast_slice(expected))?;
            fs::remove_file(&file)?;
            if !agrees {
                return Err(format!("the {name} of {} is not libsais's", index.display()).into());
            }
        }
        Ok(())
    }
}

pub fn holds(path: &Path, expected: &[u8]) -> Result<bool> {
    if fs::metadata(path)?.len() != expected.len() as u64 {
        return Ok(false);
    }
    let (mut file, mut found) = (BufReader::new(File::open(path)?), vec![0; 1 << 20]);
    for chunk in expected.chunks(found.len()) {
        file.read_exact(&mut found[..chunk.len()])?;
        if found[..chunk.len()] != *chunk {
            return Ok(false);
        }
    }
    Ok(true)
}

/// `era build` and libsais in turn on one input.
pub struct Comparison {
    /// The build with the median time.
    pub build: Build,
    pub libsais_seconds: f64,
    /// The median of the pairs' ratios.
    pub ratio: f64,
    /// The highest of all builds.
    pub peak_bytes: f64,
}

impl Comparison {
    /// The first build is checked against libsais, and the last one stays in `index`.
    pub fn run(input: &Path, index: &Path, flags: &str, runs: usize) -> Result<Self> {
        let (text, mut builds, mut baselines) = (Text::read(input)?, Vec::new(), Vec::new());
        for run in 0..runs {
            builds.push(Build::run(input, index, flags)?);
            let arrays = text.sort()?;
            baselines.push(arrays.seconds);
            if run == 0 {
                text.check(&arrays, index)?;
            }
        }
        Ok(Self {
            ratio: super::median(
                builds.iter().zip(&baselines).map(|(ours, baseline)| ours.cost.seconds / baseline),
            ),
            peak_bytes: builds.iter().map(|build| build.cost.peak_bytes).fold(0.0, f64::max),
            libsais_seconds: super::median(baselines),
            build: Build::middle(builds),
        })
    }
}
