//! What the benchmarks share: running programs, the libsais oracle, inputs and tables.

// Each benchmark uses its own part of this.
#![allow(dead_code)]

pub mod data;
pub mod documents;
pub mod oracle;
pub mod process;

use std::path::PathBuf;

use tempfile::TempDir;

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

#[derive(clap::Args)]
pub struct Setup {
    /// Where the real inputs are kept; missing ones are fetched
    #[arg(long, default_value = "data")]
    pub data: PathBuf,
    /// Runs of each program, in turn; the median counts
    #[arg(long, default_value_t = 3)]
    pub runs: usize,
    /// Run only the rows whose names contain one of these words
    pub only: Vec<String>,
    /// Passed by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

impl Setup {
    pub fn wants(&self, name: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|word| name.contains(word))
    }

    /// A folder for indexes and generated inputs, on the disk of the data.
    pub fn workspace(&self) -> Result<TempDir> {
        std::fs::create_dir_all(&self.data)?;
        Ok(TempDir::with_prefix_in("bench-", &self.data)?)
    }
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

/// Starts a Markdown table.
pub fn table(columns: &[&str]) {
    println!("\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

pub fn mib(bytes: f64) -> String {
    format!("{:.1}M", bytes / f64::from(1 << 20))
}
