//! A directory of the tree as the reader holds it.
//!
//! On disk it is a row of entries. Beside those, it keeps the rank at which each starts, to descend
//! by rank, and a Patricia trie of their first leaves, to descend by a pattern.
//!
//! The trie is the Cartesian tree of the branches between neighbouring first leaves. If those are
//! `a$`, `ana$`, `anana$` and `na$`, the branches have the depths 1, 3 and 0. The root is the third
//! branch, its left child the first, and the right child of that the second.

use super::error::Result;
use super::files::{FileId, Files};
use super::pin_cell::{PinCell, pin_cells};
use crate::format::{
    DirectoryEntry, LeafPage, MAX_DIRECTORY_BYTES, MAX_ROWS, SHEAF_LEVEL, decode_entries,
};
use crate::units::Branch;

/// A branching between the first leaves of two neighbouring entries, as a node of a binary trie.
#[derive(Clone, Copy, Default)]
pub(super) struct PatriciaNode {
    pub(super) branch: Branch,
    /// The nodes to the left and right, or 0 where only one entry is left.
    pub(super) next: [u8; 2],
}

/// A decoded directory, with ranks and offsets made absolute.
pub(super) struct Directory {
    pub(super) level: u8,
    pub(super) entries: Vec<DirectoryEntry>,
    /// The rank at which each entry starts, and then the rank after the last.
    pub(super) starts: Vec<u64>,
    /// Node `i` lies between entries `i - 1` and `i`. Node 0 has the trie's root on its right.
    pub(super) trie: Vec<PatriciaNode>,
    /// A cell for each child in one of these, if the children may be pinned.
    pub(super) pinned_directories: Vec<PinCell<Directory>>,
    pub(super) pinned_pages: Vec<PinCell<LeafPage>>,
}

impl Directory {
    const ENTRY_BYTES: usize = size_of::<DirectoryEntry>()
        + size_of::<u64>()
        + size_of::<PatriciaNode>()
        + size_of::<PinCell<Self>>();
    /// The spare entries cover the end of `starts` and what is charged for keeping a page.
    const SPARE_ENTRIES: usize = 4;
    pub(super) const MAX_HEAP_BYTES: usize = (MAX_ROWS + Self::SPARE_ENTRIES) * Self::ENTRY_BYTES;

    /// Reads the directory of `level` that `parent` points at, whose first leaf has rank `start`.
    pub(super) fn read(
        files: &Files,
        level: u8,
        parent: &DirectoryEntry,
        start: u64,
        symbol_bits: u32,
    ) -> Result<Self> {
        let file = if level == SHEAF_LEVEL { FileId::Leaves(parent.part) } else { FileId::Top };
        let bytes = files.read_extent(file, parent.extent, MAX_DIRECTORY_BYTES)?;
        let entries = decode_entries(&bytes, level, parent, symbol_bits)
            .ok_or_else(|| files.malformed(file, parent.extent.offset))?;
        let mut starts = Vec::with_capacity(entries.len() + 1);
        starts.push(start);
        for (slot, entry) in entries.iter().enumerate() {
            starts.push(starts[slot] + entry.leaves);
        }
        Ok(Self {
            level,
            trie: patricia_trie(&entries),
            entries,
            starts,
            pinned_directories: Vec::new(),
            pinned_pages: Vec::new(),
        })
    }

    /// Lets its children be pinned, if they are of `lowest_level` or above.
    pub(super) fn with_pin_cells(mut self, lowest_level: u8) -> Self {
        match self.level {
            level if level <= lowest_level => {}
            SHEAF_LEVEL => self.pinned_pages = pin_cells(self.entries.len()),
            _ => self.pinned_directories = pin_cells(self.entries.len()),
        }
        self
    }

    /// The entry that holds `rank`, or the nearest.
    #[inline]
    pub(super) fn slot_of(&self, rank: u64) -> usize {
        self.starts[1..self.entries.len()].partition_point(|&start| start <= rank)
    }

    pub(super) fn end(&self) -> u64 {
        self.starts[self.entries.len()]
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.starts.len() * Self::ENTRY_BYTES
    }
}

/// The Cartesian tree of the branches between the entries' first leaves.
fn patricia_trie(entries: &[DirectoryEntry]) -> Vec<PatriciaNode> {
    let mut trie = vec![PatriciaNode::default(); entries.len()];
    let mut right_spine = vec![0];
    for index in 1..entries.len() {
        let branch = entries[index - 1].inside.then(entries[index].before);
        let mut left = 0;
        let deeper = |top: &mut usize| trie[*top].branch.depth() > branch.depth();
        while let Some(top) = right_spine.pop_if(deeper) {
            left = top;
        }
        trie[index] = PatriciaNode { branch, next: [left as u8, 0] };
        trie[right_spine[right_spine.len() - 1]].next[1] = index as u8;
        right_spine.push(index);
    }
    trie
}
