//! Real inputs, fetched on demand, and generated ones.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Result, Setup};

impl Setup {
    pub fn real(&self, name: &str) -> Result<PathBuf> {
        let path = self.data.join(name);
        if !path.exists() && !tool("fetch_data.py").arg(&self.data).arg(name).status()?.success() {
            return Err(format!("{name} could not be fetched").into());
        }
        Ok(path)
    }
}

/// Runs a script of `tools`.
pub fn tool(script: &str) -> Command {
    let mut python = Command::new("python3");
    python.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tools").join(script));
    python
}

pub const DNA: &[u8] = b"ACGT";

pub fn random(letters: &[u8], len: usize, seed: u64) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..len).map(|_| letters[random.usize(..letters.len())]).collect()
}

pub fn fibonacci(len: usize) -> Vec<u8> {
    let (mut word, mut before) = (b"AC".to_vec(), 1);
    while word.len() < len {
        let shorter = std::mem::replace(&mut before, word.len());
        word.extend_from_within(..shorter);
    }
    word.truncate(len);
    word
}

/// Writes `folder/input.fa`.
pub fn fasta(
    folder: &Path,
    records: impl IntoIterator<Item = impl AsRef<[u8]>>,
) -> Result<PathBuf> {
    let path = folder.join("input.fa");
    let mut out = BufWriter::new(File::create(&path)?);
    for (number, record) in records.into_iter().enumerate() {
        writeln!(out, ">r{number}")?;
        out.write_all(record.as_ref())?;
        writeln!(out)?;
    }
    out.flush()?;
    Ok(path)
}
