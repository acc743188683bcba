//! Directory levels that are written bottom up as their entries stream in.

use std::io::{self, Write};

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

/// No tree of directories is higher, even with two entries in each.
pub(super) const MAX_LEVEL: u8 = 48;

/// A stretch of a file. Whoever points at it holds its checksum, so nothing stale or misplaced
/// can pass for it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub(super) struct Extent {
    pub(super) offset: u64,
    pub(super) bytes: u32,
    pub(super) checksum: u32,
}

impl Extent {
    pub(super) fn of(content: &[u8], offset: u64) -> Self {
        Self { offset, bytes: content.len() as u32, checksum: crc32fast::hash(content) }
    }

    pub(super) fn from_columns([offset, bytes, checksum]: [u64; 3]) -> Option<Self> {
        Some(Self { offset, bytes: bytes.try_into().ok()?, checksum: checksum.try_into().ok()? })
    }

    pub(super) fn end(self) -> u64 {
        self.offset.saturating_add(self.bytes.into())
    }
}

/// An entry of a directory.
pub(super) trait Summary: Sized {
    /// The bytes of a directory of `entries`.
    fn encode(entries: &[Self]) -> Vec<u8>;
    /// The entry for a directory of `entries` that lies at `extent`.
    fn of_directory(entries: &[Self], extent: Extent) -> Self;
}

/// Holds one unfinished directory for each level.
pub(super) struct LevelWriter<W, E> {
    out: W,
    written: u64,
    fanout: usize,
    levels: Vec<Vec<E>>,
}

impl<W: Write, E: Summary> LevelWriter<W, E> {
    pub(super) fn new(out: W, fanout: usize) -> Self {
        Self { out, written: 0, fanout, levels: Vec::new() }
    }

    pub(super) fn append(&mut self, content: &[u8]) -> io::Result<Extent> {
        self.out.write_all(content)?;
        let extent = Extent::of(content, self.written);
        self.written = extent.end();
        Ok(extent)
    }

    pub(super) fn push(&mut self, entry: E) -> io::Result<()> {
        self.push_at(0, entry)
    }

    fn push_at(&mut self, level: usize, entry: E) -> io::Result<()> {
        if level == self.levels.len() {
            self.levels.push(Vec::new());
        }
        if self.levels[level].len() == self.fanout {
            let parent = self.close(level)?;
            self.push_at(level + 1, parent)?;
        }
        self.levels[level].push(entry);
        Ok(())
    }

    fn close(&mut self, level: usize) -> io::Result<E> {
        let entries = std::mem::take(&mut self.levels[level]);
        Ok(E::of_directory(&entries, self.append(&E::encode(&entries))?))
    }

    /// The entry for the root, which ends the file, and how many levels were written.
    pub(super) fn finish(mut self) -> io::Result<(E, u8)> {
        let mut level = 0;
        while level < self.levels.len() {
            let parent = self.close(level)?;
            level += 1;
            if level == self.levels.len() {
                self.out.flush()?;
                return Ok((parent, level as u8));
            }
            self.push_at(level, parent)?;
        }
        Err(io::Error::new(io::ErrorKind::InvalidInput, "an index needs at least one record"))
    }
}
