//! A part's journal: one record for each wave whose trees are in its `leaves` file.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::checkpoint::{from_line, to_line};
use super::folder::Folder;
use super::sheaves::Stored;
use crate::bucket::checksums;
use crate::forest::SortedTree;
use crate::format::leaves_file;
use crate::io::{Context, Disk, DiskFile, IoResult, at};
use crate::partition::Span;
use crate::text::Key;
use crate::trace::FileRole;

/// A span of the suffix order whose trees share a `leaves` file and a journal.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Part {
    /// The build or plan that it belongs to.
    pub(crate) plan: u64,
    pub(crate) number: u64,
    pub(crate) span: Span,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct WaveRecord {
    pub(crate) plan: u64,
    pub(crate) part: u64,
    /// The cut up to which the part is done.
    pub(crate) reached: Key,
    /// The length of the `leaves` file.
    pub(crate) file_len: u64,
    pub(crate) trees: Vec<SortedTree<Vec<Stored>>>,
}

/// How far a part has come.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Reached {
    pub(crate) cut: Key,
    pub(crate) leaves: u64,
    pub(crate) file_len: u64,
    journal_len: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lack {
    Missing,
    Damaged,
    /// It was built for another plan.
    Foreign,
}

pub(crate) struct Journal {
    path: PathBuf,
    leaves_path: PathBuf,
    pub(crate) part: Part,
}

impl Journal {
    pub(crate) fn of(folder: &Folder, part: &Part) -> Self {
        let path = folder.work().join(format!("journal-{}", part.number));
        Self { path, leaves_path: folder.stage().join(leaves_file(part.number)), part: *part }
    }

    /// Hands over the records in order, until one is torn or foreign, or `take` declines it.
    pub(crate) fn replay(
        &self,
        mut take: impl FnMut(&WaveRecord) -> IoResult<bool>,
    ) -> IoResult<Reached> {
        let mut reached = Reached::start(&self.part);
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

    /// As far as the journal goes and the part's `leaves` file still holds what it says.
    pub(crate) fn verified(&self, context: &Context) -> IoResult<Reached> {
        if !self.leaves_path.exists() {
            return Ok(Reached::start(&self.part));
        }
        let file = context.disk.open(&self.leaves_path, FileRole::Index)?;
        let len = file.len()?;
        self.replay(|record| {
            let sheaves = || record.trees.iter().flat_map(|tree| &tree.output);
            let byte_ranges: Vec<_> = sheaves().map(Stored::byte_range).collect();
            let expected = sheaves().map(|stored| stored.checksum);
            Ok(record.file_len <= len && expected.eq(checksums(context, &file, &byte_ranges)?))
        })
    }

    /// What keeps the part from being done, if anything does.
    pub(crate) fn lack(&self, context: &Context) -> IoResult<Option<Lack>> {
        let len = |path: &Path| path.metadata().map_or(0, |facts| facts.len());
        let (recorded, verified) = (self.replay(|_| Ok(true))?, self.verified(context)?);
        if verified.rest(&self.part).is_empty() && verified.file_len == len(&self.leaves_path) {
            return Ok(None);
        }
        let mut first = Vec::new();
        if let Ok(file) = File::open(&self.path) {
            BufReader::new(file).read_until(b'\n', &mut first).map_err(at("read", &self.path))?;
        }
        Ok(Some(match from_line::<WaveRecord>(&first) {
            Some(record) if record.plan != self.part.plan => Lack::Foreign,
            _ if recorded.rest(&self.part).is_empty() || recorded.journal_len < len(&self.path) => {
                Lack::Damaged
            }
            _ => Lack::Missing,
        }))
    }

    /// Opens the `leaves` file to go on after what has been `reached`.
    pub(crate) fn leaves(&self, disk: &Disk, reached: &Reached) -> IoResult<Arc<DiskFile>> {
        let file = disk.edit(&self.leaves_path, FileRole::Index)?;
        file.cut(reached.file_len)?;
        Ok(file)
    }

    /// Makes the part survive a power loss, and visible to other machines.
    pub(crate) fn sync(&self, disk: &Disk) -> IoResult<()> {
        let files = [&self.leaves_path, &self.path].into_iter().filter(|path| path.exists());
        files
            .flat_map(|file| [Some(&**file), file.parent()])
            .flatten()
            .try_for_each(|path| disk.sync(path))
    }

    /// Adds `record` after what has been `reached`, in place of anything torn.
    pub(crate) fn append(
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
    fn start(part: &Part) -> Self {
        Self { cut: part.span.low, leaves: 0, file_len: 0, journal_len: 0 }
    }

    /// What is left of `part`.
    pub(crate) fn rest(&self, part: &Part) -> Span {
        Span {
            low: self.cut,
            leaves: part.span.leaves.saturating_sub(self.leaves).max(1),
            ..part.span
        }
    }

    fn advance(&mut self, record: &WaveRecord, line_len: usize) {
        (self.cut, self.file_len) = (record.reached, record.file_len);
        self.leaves += record.trees.iter().map(|tree| tree.leaves).sum::<u64>();
        self.journal_len += line_len as u64;
    }
}
