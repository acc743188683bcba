//! Goes through the leaves of a range of ranks in order.
//!
//! A short range, as after a search, goes through the cache. A long one would only flush the cache,
//! so it is read into the cursor's own buffer, many neighbouring pages at a time.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::directory::Directory;
use super::error::Result;
use super::files::FileId;
use super::reader::Index;
use crate::format::{DirectoryEntry, LeafPage, SLACK};
use crate::units::{Branch, Position, Rank, Symbol};

/// The most that a cursor reads at once, and so about all the memory that it takes.
const READ_BYTES: u64 = 256 << 10;
/// A range within this many pages goes through the cache.
const CACHED_PAGES: usize = 3;

/// A leaf, and how it parts from the leaf on its left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Leaf {
    /// Its index in the suffix array.
    pub rank: Rank,
    /// Where its suffix starts: its entry in the suffix array.
    pub position: Position,
    /// How many symbols it shares with the leaf on its left: its entry in the LCP array.
    /// That leaf may be outside the range asked for. It is 0 at rank 0.
    pub lcp: u64,
    /// Its symbol after those.
    pub symbol: Symbol,
}

/// Leaves from left to right. It ends after an error.
///
/// A long range is read in large blocks that leave the cache alone.
pub struct Leaves<'a> {
    index: &'a Index,
    ranks: Range<u64>,
    page: Option<Arc<LeafPage>>,
    sheaf: Option<Arc<Directory>>,
    /// The pages of `sheaf` that `buffer` holds, followed by slack.
    buffered: Range<usize>,
    buffer: Vec<u8>,
    checks_entries: bool,
}

impl Index {
    /// The leaves of `ranks`, from left to right.
    pub fn leaves(&self, ranks: Range<Rank>) -> Leaves<'_> {
        let ranks = ranks.start.0..ranks.end.0;
        let (buffered, buffer) = (0..0, Vec::new());
        Leaves {
            index: self,
            ranks,
            page: None,
            sheaf: None,
            buffered,
            buffer,
            checks_entries: false,
        }
    }

    /// The ranks of all leaves.
    pub fn ranks(&self) -> Range<Rank> {
        Rank(0)..Rank(self.leaf_count())
    }
}

impl Leaves<'_> {
    /// Also checks that each page is what its directory entry says of it.
    pub(crate) fn checking_entries(self) -> Self {
        Self { checks_entries: true, ..self }
    }

    /// Drops the leaves that are still to come.
    pub(super) fn stop(&mut self) {
        self.ranks.end = 0;
    }

    /// The page that holds `rank`, which is after every rank asked for before.
    fn page_at(&mut self, rank: u64) -> Result<Arc<LeafPage>> {
        let index = self.index;
        let sheaf = match self.sheaf.take().filter(|sheaf| rank < sheaf.end()) {
            Some(sheaf) => sheaf,
            None => {
                self.buffered = 0..0;
                index.sheaf_at(index.checked_rank(rank)?)?
            }
        };
        let slot = sheaf.slot_of(rank);
        let (entry, page) = (&sheaf.entries[slot], self.load(&sheaf, slot)?);
        let inside = (1..page.len).map(|leaf| page.branch(leaf));
        if self.checks_entries
            && (entry.first, entry.inside)
                != (page.position(0), inside.fold(Branch::UNDEFINED, Branch::then))
        {
            return Err(index.files.malformed(FileId::Leaves(entry.part), entry.extent.offset));
        }
        self.sheaf = Some(sheaf);
        Ok(page)
    }

    fn load(&mut self, sheaf: &Directory, slot: usize) -> Result<Arc<LeafPage>> {
        if !self.buffered.contains(&slot) {
            let last = sheaf.slot_of(self.ranks.end - 1);
            if last - slot < CACHED_PAGES && self.buffer.is_empty() {
                return self.index.page(sheaf, slot);
            }
            self.fill(&sheaf.entries[slot..=last], slot)?;
        }
        let DirectoryEntry { part, extent, .. } = sheaf.entries[slot];
        let at = (extent.offset - sheaf.entries[self.buffered.start].extent.offset) as usize;
        let bytes = &self.buffer[at..at + extent.bytes as usize + SLACK];
        self.index.files.check(FileId::Leaves(part), extent, &bytes[..extent.bytes as usize])?;
        self.index.decode_page(sheaf, slot, bytes).map(Arc::new)
    }

    /// Reads the leading `pages`, of which the first is at `slot`.
    fn fill(&mut self, pages: &[DirectoryEntry], slot: usize) -> Result<()> {
        let start = pages[0].extent.offset;
        let count = pages.partition_point(|page| page.extent.end() - start <= READ_BYTES);
        let len = (pages[count - 1].extent.end() - start) as usize;
        self.buffer.reserve_exact((len + SLACK).saturating_sub(self.buffer.len()));
        self.buffer.resize(len + SLACK, 0);
        self.buffered = slot..slot + count;
        self.index.files.read(FileId::Leaves(pages[0].part), start, &mut self.buffer[..len])
    }

    #[inline(always)]
    fn leaf(&mut self, rank: u64) -> Result<Leaf> {
        let page = match &self.page {
            Some(page) if rank < page.end() => page,
            _ => self.page_at(rank).map(|page| &*self.page.insert(page))?,
        };
        let leaf = (rank - page.start) as usize;
        let (position, branch) = (Position(self.index.position_in(page, leaf)?), page.branch(leaf));
        Ok(Leaf { rank: Rank(rank), position, lcp: branch.depth(), symbol: branch.symbol() })
    }
}

impl Iterator for Leaves<'_> {
    type Item = Result<Leaf>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let rank = self.ranks.next()?;
        Some(self.leaf(rank).inspect_err(|_| self.stop()))
    }
}

impl fmt::Debug for Leaves<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Leaves").field("ranks", &self.ranks).finish_non_exhaustive()
    }
}
