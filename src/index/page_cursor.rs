//! Goes through a long range of leaves a page at a time, without the cache.
//!
//! Many neighbouring pages are read at once. Sheaves lie in their file in the order in which threads
//! finished them, which defeats the system's read-ahead, so the next ones are announced to it.

use std::ops::Range;
use std::sync::Arc;

use super::directory::Directory;
use super::error::Result;
use super::files::FileId;
use super::store::Store;
use crate::format::{DirectoryEntry, LeafArrays, SLACK};
use crate::units::Branch;

/// The most that a cursor reads at once, and so about all the memory that it takes.
const READ_BYTES: u64 = 256 << 10;
/// Sheaves are announced this many leaves ahead: a few MiB, which keep a device's queue filled.
const LEAVES_AHEAD: u64 = 1 << 20;
/// A sheaf's start is guessed from the mean size of a leaf, and one part in this many more.
const SHEAF_MARGIN_PARTS: u64 = 4;

/// What a cursor does with each page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Decoding {
    /// Leaves out the branches.
    Positions,
    Leaves,
    /// Also checks that the page is what its directory entry says of it.
    CheckedLeaves,
}

pub(crate) struct PageCursor<'a> {
    index: &'a Store,
    ranks: Range<u64>,
    decoding: Decoding,
    sheaf: Option<Arc<Directory>>,
    /// The slot in `sheaf` of the next page.
    slot: usize,
    /// The pages of `sheaf` that `buffer` holds, followed by slack.
    buffered: Range<usize>,
    buffer: Vec<u8>,
    /// The rank up to which sheaves have been announced.
    announced: u64,
    pub(super) leaves: Box<LeafArrays>,
}

impl<'a> PageCursor<'a> {
    pub(crate) fn new(index: &'a Store, ranks: Range<u64>, decoding: Decoding) -> Self {
        let (announced, buffer, leaves) = (ranks.start, Vec::new(), Box::default());
        Self {
            index,
            ranks,
            decoding,
            sheaf: None,
            slot: 0,
            buffered: 0..0,
            buffer,
            announced,
            leaves,
        }
    }

    /// The leaves of the next page, as far as they are in the range.
    pub(crate) fn next(&mut self) -> Result<Option<&LeafArrays>> {
        let Range { start, end } = self.ranks;
        if start >= end {
            return Ok(None);
        }
        let sheaf = match self.sheaf.take().filter(|sheaf| start < sheaf.end()) {
            Some(sheaf) => sheaf,
            None => {
                let sheaf = self.index.sheaf_at(self.index.checked_rank(start)?)?;
                (self.slot, self.buffered) = (sheaf.slot_of(start), 0..0);
                self.announce_after(sheaf.end())?;
                sheaf
            }
        };
        self.decode(&sheaf)?;
        (self.sheaf, self.slot) = (Some(sheaf), self.slot + 1);

        let leaves = &mut *self.leaves;
        let wanted =
            (start - leaves.start) as usize..(end - leaves.start).min(leaves.len as u64) as usize;
        if wanted.start > 0 {
            leaves.positions.copy_within(wanted.clone(), 0);
            leaves.branches.copy_within(wanted.clone(), 0);
        }
        (leaves.start, leaves.len) = (start, wanted.len());
        self.ranks.start += wanted.len() as u64;
        Ok(Some(leaves))
    }

    fn announce_after(&mut self, rank: u64) -> Result<()> {
        let index = self.index;
        self.announced = self.announced.max(rank);
        while self.announced < (rank + LEAVES_AHEAD).min(self.ranks.end).min(index.leaf_count()) {
            let (DirectoryEntry { part, extent, leaves, .. }, start) =
                index.sheaf_entry(self.announced)?;
            let bytes = leaves.saturating_mul(index.bytes_on_disk()) / index.leaf_count();
            let from = extent.offset.saturating_sub(bytes + bytes / SHEAF_MARGIN_PARTS);
            index.files.announce(FileId::Leaves(part), from..extent.end());
            self.announced = start + leaves;
        }
        Ok(())
    }

    fn decode(&mut self, sheaf: &Directory) -> Result<()> {
        let (index, slot) = (self.index, self.slot);
        if !self.buffered.contains(&slot) {
            self.fill(&sheaf.entries[slot..=sheaf.slot_of(self.ranks.end - 1)])?;
        }
        let entry = &sheaf.entries[slot];
        let (file, extent) = (FileId::Leaves(entry.part), entry.extent);
        let at = (extent.offset - sheaf.entries[self.buffered.start].extent.offset) as usize;
        let bytes = &self.buffer[at..at + extent.bytes as usize + SLACK];
        index.files.check(file, extent, &bytes[..extent.bytes as usize])?;

        let (leaves, decoding) = (&mut *self.leaves, self.decoding);
        (leaves.start, leaves.len) = (sheaf.starts[slot], entry.leaves as usize);
        let last_position = crate::cpu::with_wide_vectors(
            #[inline(always)]
            || {
                let before = (decoding != Decoding::Positions).then_some(entry.before);
                index.pages.unpack(bytes, before, leaves)?;
                let agrees = decoding != Decoding::CheckedLeaves
                    || (entry.first, entry.inside)
                        == (leaves.positions[0], least(&leaves.branches[1..leaves.len]));
                agrees.then(|| leaves.positions[..leaves.len].iter().copied().fold(0, u64::max))
            },
        );
        match last_position {
            None => Err(index.files.malformed(file, extent.offset)),
            Some(position) if position >= index.leaf_count() => Err(index.inconsistent()),
            Some(_) => Ok(()),
        }
    }

    /// Reads the leading `pages`, which start with the next.
    fn fill(&mut self, pages: &[DirectoryEntry]) -> Result<()> {
        let start = pages[0].extent.offset;
        let count = pages.partition_point(|page| page.extent.end() - start <= READ_BYTES);
        let len = (pages[count - 1].extent.end() - start) as usize;
        self.buffer.reserve_exact((len + SLACK).saturating_sub(self.buffer.len()));
        self.buffer.resize(self.buffer.len().max(len + SLACK), 0);
        self.buffered = self.slot..self.slot + count;
        self.index.files.read(FileId::Leaves(pages[0].part), start, &mut self.buffer[..len])
    }
}

/// The branch across all of `branches`, in two loops that are faster than one with [`Branch::then`].
#[inline(always)]
fn least(branches: &[Branch]) -> Branch {
    let depth = branches.iter().map(|branch| branch.depth()).fold(u64::MAX, u64::min);
    branches.iter().copied().rfind(|branch| branch.depth() == depth).unwrap_or(Branch::UNDEFINED)
}
