//! A part's journal: a checkpoint for each wave whose trees are in the part's `leaves` file.
//!
//! Waves finish in suffix order, so the finished work is always a prefix of the part. Each entry is
//! a line that says where its wave ends and lists its sheaves with their checksums. To resume, a
//! run replays the entries while they and their sheaves are intact, truncates the `leaves` file
//! there, and builds the rest. If wave 3 of 5 has a damaged sheaf, waves 1 and 2 are kept and the
//! others redone.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::checkpoint::{from_line, to_line};
use super::folder::Folder;
use super::sheaves::StoredSheaf;
use crate::bucket::checksums;
use crate::derive::PieceEnd;
use crate::forest::SortedTree;
use crate::format::leaves_file;
use crate::io::{Context, Disk, DiskFile, IoResult, at};
use crate::partition::Span;
use crate::text::Key;
use crate::trace::FileRole;

/// A span of the suffix order whose trees share a `leaves` file and a journal.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Part {
    /// The random number of its plan, or of its build if that has no plan.
    pub(crate) plan: u64,
    pub(crate) number: u64,
    pub(crate) span: Span,
}

/// A finished wave.
#[derive(Serialize, Deserialize)]
pub(crate) struct JournalEntry {
    pub(crate) plan: u64,
    pub(crate) part: u64,
    /// The splitter up to which the part is done.
    #[serde(rename = "reached")]
    pub(crate) done_until: Key,
    /// The length of the `leaves` file.
    pub(crate) file_len: u64,
    pub(crate) trees: Vec<SortedTree<Vec<StoredSheaf>>>,
    /// If the trees were derived: the last piece so far.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) last_piece: Option<PieceEnd>,
}

/// How far a part is built, and where its two files go on.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct ResumePoint {
    done_until: Key,
    pub(crate) leaves: u64,
    pub(crate) file_len: u64,
    journal_len: u64,
    pub(crate) last_piece: Option<PieceEnd>,
}

/// A part that is not done.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct PendingPart {
    pub(crate) part: Part,
    pub(crate) resume: ResumePoint,
}

/// Why a part cannot go into the index.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PartDefect {
    /// No worker has completed it.
    Missing,
    /// Its journal or its `leaves` file fails a checksum.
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
        Self { path, leaves_path: folder.staging().join(leaves_file(part.number)), part: *part }
    }

    /// Calls `accept` on the entries in order, until one is torn, belongs to another plan or is
    /// refused. Returns the point after the last one that was accepted.
    pub(crate) fn replay(
        &self,
        mut accept: impl FnMut(&JournalEntry) -> IoResult<bool>,
    ) -> IoResult<ResumePoint> {
        let mut resume = ResumePoint::start(&self.part);
        let mut lines = match File::open(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(resume),
            file => BufReader::new(file.map_err(at("read", &self.path))?),
        };
        let mut line = Vec::new();
        loop {
            line.clear();
            lines.read_until(b'\n', &mut line).map_err(at("read", &self.path))?;
            let ours = |entry: &JournalEntry| {
                (entry.plan, entry.part) == (self.part.plan, self.part.number)
            };
            match from_line(&line).filter(ours) {
                Some(entry) if accept(&entry)? => resume.advance(&entry, line.len()),
                _ => return Ok(resume),
            }
        }
    }

    /// The point after the last wave whose sheaves still match their checksums.
    pub(crate) fn verified(&self, context: &Context) -> IoResult<ResumePoint> {
        if !self.leaves_path.exists() {
            return Ok(ResumePoint::start(&self.part));
        }
        let file = context.disk.open(&self.leaves_path, FileRole::Index)?;
        let len = file.len()?;
        self.replay(|entry| {
            let sheaves = || entry.trees.iter().flat_map(|tree| &tree.output);
            let byte_ranges: Vec<_> = sheaves().map(StoredSheaf::byte_range).collect();
            let expected = sheaves().map(|stored| stored.checksum);
            Ok(entry.file_len <= len && expected.eq(checksums(context, &file, &byte_ranges)?))
        })
    }

    /// What keeps the part from being done, if anything does.
    pub(crate) fn defect(&self, context: &Context) -> IoResult<Option<PartDefect>> {
        let len = |path: &Path| path.metadata().map_or(0, |metadata| metadata.len());
        let (recorded, verified) = (self.replay(|_| Ok(true))?, self.verified(context)?);
        if verified.rest(&self.part).is_empty() && verified.file_len == len(&self.leaves_path) {
            return Ok(None);
        }
        let mut first = Vec::new();
        if let Ok(file) = File::open(&self.path) {
            BufReader::new(file).read_until(b'\n', &mut first).map_err(at("read", &self.path))?;
        }
        Ok(Some(match from_line::<JournalEntry>(&first) {
            Some(entry) if entry.plan != self.part.plan => PartDefect::Foreign,
            _ if recorded.rest(&self.part).is_empty() || recorded.journal_len < len(&self.path) => {
                PartDefect::Damaged
            }
            _ => PartDefect::Missing,
        }))
    }

    /// Opens the `leaves` file, and truncates it to `resume`.
    pub(crate) fn open_leaves(&self, disk: &Disk, resume: &ResumePoint) -> IoResult<Arc<DiskFile>> {
        let file = disk.edit(&self.leaves_path, FileRole::Index)?;
        file.truncate(resume.file_len)?;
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

    /// Writes `entry` at `resume`, in place of anything torn, and advances `resume`.
    pub(crate) fn append(
        &self,
        disk: &Disk,
        resume: &mut ResumePoint,
        entry: &JournalEntry,
    ) -> IoResult<()> {
        let line = to_line(entry);
        disk.write_note(&self.path, resume.journal_len, &line)?;
        resume.advance(entry, line.len());
        Ok(())
    }
}

impl ResumePoint {
    fn start(part: &Part) -> Self {
        Self { done_until: part.span.low, leaves: 0, file_len: 0, journal_len: 0, last_piece: None }
    }

    /// What is left of `part`. Its count of leaves is an estimate, and stays positive.
    pub(crate) fn rest(&self, part: &Part) -> Span {
        Span {
            low: self.done_until,
            leaves: part.span.leaves.saturating_sub(self.leaves).max(1),
            ..part.span
        }
    }

    fn advance(&mut self, entry: &JournalEntry, line_len: usize) {
        (self.done_until, self.file_len) = (entry.done_until, entry.file_len);
        self.leaves += entry.trees.iter().map(|tree| tree.leaves).sum::<u64>();
        self.journal_len += line_len as u64;
        self.last_piece = entry.last_piece;
    }
}
