//! Bulk loading of a B-tree from entries that arrive in order.
//!
//! Each level keeps one unfinished directory. When an entry finds that full, the directory is
//! written, and an entry for it goes to the level above. With a fanout of 2, the entries a, b, c
//! give the directories (a b) and (c), and then the root over those two, which ends the file.

use std::io::{self, Write};

use crate::format::extent::CheckedExtent;

/// An entry of a directory.
pub(super) trait LevelEntry: Sized {
    /// What all directories of one tree share.
    type Coding: Copy;

    /// The bytes of a directory of `entries`.
    fn encode(entries: &[Self], coding: Self::Coding) -> Vec<u8>;
    /// The entry for a directory of `entries` that lies at `extent`.
    fn of_directory(entries: &[Self], extent: CheckedExtent) -> Self;
}

/// Holds one unfinished directory for each level.
pub(super) struct LevelWriter<W, E: LevelEntry> {
    coding: E::Coding,
    out: W,
    written: u64,
    fanout: usize,
    levels: Vec<Vec<E>>,
}

impl<W: Write, E: LevelEntry> LevelWriter<W, E> {
    pub(super) fn new(out: W, fanout: usize, coding: E::Coding) -> Self {
        Self { coding, out, written: 0, fanout, levels: Vec::new() }
    }

    pub(super) fn append(&mut self, content: &[u8]) -> io::Result<CheckedExtent> {
        self.out.write_all(content)?;
        let extent = CheckedExtent::of(content, self.written);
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
        Ok(E::of_directory(&entries, self.append(&E::encode(&entries, self.coding))?))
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
