//! Writes the file `top`: the directories above the sheaves, which join them into one tree.

use std::io::{self, Write};

use super::levels::{LevelEntry, LevelWriter};
use super::sheaf::Sheaf;
use crate::format::coding::TreeCoding;
use crate::format::directory::{DirectoryEntry, SHEAF_LEVEL, TreeRoot};
use crate::format::extent::CheckedExtent;
use crate::format::table::table_bytes;
use crate::units::Branch;

impl LevelEntry for DirectoryEntry {
    /// The bits of a branch's symbol.
    type Coding = u32;

    fn encode(entries: &[Self], symbol_bits: u32) -> Vec<u8> {
        let rows: Vec<_> =
            entries.iter().enumerate().map(|(at, entry)| entry.row(at, symbol_bits)).collect();
        table_bytes(&rows)
    }

    fn of_directory(entries: &[Self], extent: CheckedExtent) -> Self {
        Self::covering(entries, extent)
    }
}

/// Takes the sheaves in suffix order, and holds one directory for each level.
pub(crate) struct TopWriter<W> {
    levels: LevelWriter<W, DirectoryEntry>,
    /// The greatest depth so far, once there is a sheaf.
    deepest: Option<u64>,
}

impl<W: Write> TopWriter<W> {
    pub(crate) fn new(out: W, coding: &TreeCoding) -> Self {
        Self { levels: LevelWriter::new(out, coding.fanout, coding.symbol_bits()), deepest: None }
    }

    /// Adds the next sheaf in suffix order. The branch before the very first is ignored.
    pub(crate) fn push(&mut self, sheaf: Sheaf) -> io::Result<()> {
        let Sheaf { leaves, part, first, inside, .. } = sheaf;
        let before = if self.deepest.is_some() { sheaf.before } else { Branch::default() };
        assert_ne!(before, Branch::UNDEFINED, "the branch before a sheaf was never set");
        self.deepest = self.deepest.max(Some(sheaf.deepest.max(before.depth())));
        let extent =
            CheckedExtent { offset: sheaf.offset + sheaf.directory.offset, ..sheaf.directory };
        self.levels.push(DirectoryEntry { part, extent, leaves, first, before, inside })
    }

    /// Writes what is left and flushes. Making the file durable is up to the caller.
    pub(crate) fn finish(self) -> io::Result<TreeRoot> {
        let (entry, levels) = self.levels.finish()?;
        let longest_repeat = self.deepest.unwrap_or(0);
        Ok(TreeRoot { entry, level: SHEAF_LEVEL + levels, longest_repeat })
    }
}
