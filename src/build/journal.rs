//! A part's journal: one record for each wave whose trees are in its `leaves` file.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::checkpoint::{from_line, to_line};
use super::sheaves::Stored;
use crate::forest::Grown;
use crate::io::{Disk, DiskFile, IoResult, Rig, at};
use crate::partition::Span;
use crate::text::Key;

/// A span of the suffix order whose trees share a `leaves` file and a journal.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Part {
    /// The build or plan that it belongs to.
    pub(super) plan: u64,
    pub(super) number: u64,
    pub(super) span: Span,
}

#[derive(Serialize, Deserialize)]
pub(super) struct WaveRecord {
    pub(super) plan: u64,
    pub(super) part: u64,
    /// The cut up to which the part is done.
    pub(super) reached: Key,
    /// The length of the `leaves` file.
    pub(super) file_len: u64,
    pub(super) trees: Vec<Grown<Vec<Stored>>>,
}

/// How far a part has come.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reached {
    pub(super) cut: Key,
    pub(super) leaves: u64,
    pub(super) file_len: u64,
    journal_len: u64,
}

pub(super) struct Journal {
    path: PathBuf,
    part: Part,
}

impl Journal {
    pub(super) fn of(work: &Path, part: &Part) -> Self {
        Self { path: work.join(format!("journal-{}", part.number)), part: *part }
    }

    /// Hands over the records in order, until one is torn or foreign, or `take` declines it.
    pub(super) fn replay(
        &self,
        mut take: impl FnMut(&WaveRecord) -> IoResult<bool>,
    ) -> IoResult<Reached> {
        let mut reached =
            Reached { cut: self.part.span.low, leaves: 0, file_len: 0, journal_len: 0 };
        let mut lines = match File::open(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(reached),
            file => BufReader::new(file.map_err(at("read", &self.path))?),
        };
        let mut line = Vec::new();
        loop {
            line.clear();
            lines.read_until(b'\n', &mut line).map_err(at("read", &self.path))?;
            let ours = |record: &WaveRecord| {
                (record.plan, record.part) == (self.part.plan, self.part.number)
            };
            match from_line(&line).filter(ours) {
                Some(record) if take(&record)? => reached.advance(&record, line.len()),
                _ => return Ok(reached),
            }
        }
    }

    /// As far as the journal goes and `file` still holds what it says.
    pub(super) fn verified(&self, rig: &Rig, file: &Arc<DiskFile>) -> IoResult<Reached> {
        let len = file.len()?;
        self.replay(|record| {
            let sheaves = || record.trees.iter().flat_map(|tree| &tree.output);
            let extents: Vec<_> = sheaves().map(Stored::extent).collect();
            let expected = sheaves().map(|stored| stored.checksum);
            Ok(record.file_len <= len && expected.eq(rig.checksums(file, &extents)?))
        })
    }

    /// Adds `record` after what has been `reached`, in place of anything torn.
    pub(super) fn append(
        &self,
        disk: &Disk,
        reached: &mut Reached,
        record: &WaveRecord,
    ) -> IoResult<()> {
        let line = to_line(record);
        disk.write_note(&self.path, reached.journal_len, &line)?;
        reached.advance(record, line.len());
        Ok(())
    }
}

impl Reached {
    fn advance(&mut self, record: &WaveRecord, line_len: usize) {
        (self.cut, self.file_len) = (record.reached, record.file_len);
        self.leaves += record.trees.iter().map(|tree| tree.leaves).sum::<u64>();
        self.journal_len += line_len as u64;
    }
}
