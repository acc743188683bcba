//! Whole builds against brute force, with everything shrunk so that small inputs take every path.

mod bounds;
mod derived;
mod exact;
mod faults;
mod idle_flags;
mod simulated;
pub(crate) mod spans;
mod switches;
pub(crate) mod texts;
mod tokens;

use std::fs::{self, File};
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use tempfile::TempDir;

use super::options::Residency;
use super::*;
use crate::derive::DeriveOverrides;
use crate::index::Index;
use crate::index::testing::IndexSpec;
use crate::input::Format;
use crate::io::{Storage, SystemStorage};
use crate::resources::Size;
use crate::tree::Tree;
use crate::units::Branch;

/// The real disk, but syncs do nothing, which saves the tests their time.
struct UnsyncedDisk;

impl Storage for UnsyncedDisk {
    fn read_at(&self, file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        SystemStorage.read_at(file, buffer, offset)
    }

    fn write_at(&self, file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
        SystemStorage.write_at(file, bytes, offset)
    }

    fn sync(&self, _: &File) -> io::Result<()> {
        Ok(())
    }
}

/// Records on disk, and a place for their index.
pub(crate) struct Case {
    records: Vec<Vec<u8>>,
    /// The records in place of those, if they are tokens.
    tokens: Option<Vec<Vec<u32>>>,
    pub(crate) inputs: Vec<PathBuf>,
    pub(crate) output: PathBuf,
    pub(crate) options: Options,
    folder: TempDir,
}

impl Case {
    /// The options are a real build's, at the least memory.
    pub(crate) fn new(records: Vec<Vec<u8>>) -> Self {
        let folder = TempDir::new().unwrap();
        let mut options = Options { memory: Size::mib(16), threads: 2, ..Options::default() };
        options.internals.storage = Arc::new(UnsyncedDisk);
        let as_lines =
            records.len() > 8 && records.iter().flatten().all(|byte| (b' '..=b'~').contains(byte));
        options.input.format = if as_lines { Format::Lines } else { Format::Raw };
        let files = match as_lines {
            true => vec![records.iter().flat_map(|record| [&record[..], b"\n"].concat()).collect()],
            false => records.clone(),
        };
        let write = |(number, bytes): (usize, &Vec<u8>)| {
            let path = folder.path().join(format!("input-{number}"));
            fs::write(&path, bytes).unwrap();
            path
        };
        let inputs = files.iter().enumerate().map(write).collect();
        Self { records, tokens: None, inputs, output: folder.path().join("index"), options, folder }
    }

    /// Each record is a line of JSON, so that it may be empty.
    pub(crate) fn of_tokens(records: Vec<Vec<u32>>) -> Self {
        let lines = records.iter().map(|record| format!("{{\"text\": {record:?}}}\n"));
        let mut case = Self::new(vec![String::from_iter(lines).into_bytes()]);
        case.options.input.format = Format::Jsonl;
        Self { tokens: Some(records), ..case }
    }

    /// Shrinks pages, trees, windows and the depth bound, and keeps nothing in memory.
    pub(crate) fn tiny(mut self) -> Self {
        self.options.direct = DirectIo::Off;
        self.options.tuning.skip_gap = Size(0);
        let internals = &mut self.options.internals;
        (internals.page_bytes, internals.block_pages, internals.fanout) = (192, Some(1), 16);
        (internals.segment_bytes, internals.key_bits) = (Some(8192), Some(128));
        (internals.resident, internals.overrides.doubled_names) =
            (Some(Residency::all(false)), Some(4));
        (internals.overrides.capacity, internals.overrides.window_bytes) = (Some(200), Some(2048));
        self
    }

    /// Derives whatever it costs, with seed trees and final trees of a few dozen leaves.
    pub(crate) fn derived(mut self) -> Self {
        self.options.internals.derive = DeriveOverrides {
            forced: Some(true),
            reach: Some(12),
            trigger_odds: Some(5),
            group_seeds: Some(8),
            tree_seeds: Some(30),
            final_tree_target: Some(3000),
            sample_step: Some(3),
            ..DeriveOverrides::default()
        };
        self
    }

    fn try_build(&self) -> Result<Stats, Error> {
        build(&self.inputs, &self.output, &self.options, |_| {})
    }

    /// The warnings of an exact build.
    fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let note = |update| match update {
            Update::Notice(notice) if notice.is_warning() => warnings.push(notice.to_string()),
            _ => {}
        };
        build(&self.inputs, &self.output, &self.options, note).unwrap();
        self.assert_exact();
        warnings
    }

    /// Builds, and compares every leaf and branch with those of a naive sort.
    fn check(&self) -> Stats {
        let stats = self.try_build().unwrap();
        self.assert_exact();
        assert_eq!(stats.memory_overdrawn, 0);
        stats
    }

    pub(crate) fn assert_exact(&self) {
        let index = Index::open(&self.output).unwrap();
        let of_tokens = self.tokens.as_ref().map(|records| IndexSpec::of_tokens(records, 0));
        let expected = of_tokens.unwrap_or_else(|| IndexSpec::new(&self.records, 0));
        for (record, tokens) in index.records().zip(self.tokens.iter().flatten()) {
            let mut read = vec![0; tokens.len() + 1];
            let len = index.read_tokens(record.unwrap().start(), &mut read).unwrap();
            assert_eq!(read[..len], *tokens);
        }
        assert_eq!(index.leaf_count(), expected.leaves.len() as u64);
        if let Some(nodes) = index.recorded_nodes() {
            assert_eq!(nodes, Tree::new(&index).recount_internal_nodes(1).unwrap());
        }
        let expected = expected.leaves.iter().zip(&expected.branches);
        for (leaf, (&position, &branch)) in
            index.any_leaves(index.ranks()).map(Result::unwrap).zip(expected)
        {
            let found = (leaf.position.0, Branch::new(leaf.lcp, leaf.symbol));
            assert_eq!(found, (position, branch), "at rank {}", leaf.rank);
        }
    }
}
