//! Goes through the leaves of a range of ranks in order.
//!
//! A short range, as after a search, goes through the cache. A long one would only flush the cache,
//! so a [`PageCursor`] reads it.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::error::Result;
use super::page_cursor::{Decoding, PageCursor};
use super::reader::Index;
use super::store::Store;
use crate::format::LeafPage;
use crate::units::{Position, Rank, Symbol};

/// A range of no more leaves than so many full pages have goes through the cache.
const CACHED_PAGES: u64 = 2;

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
    source: Source<'a>,
    /// The rank after the last that the source has ready.
    ready: u64,
    is_refused: bool,
}

enum Source<'a> {
    Cache(Option<Arc<LeafPage>>),
    Pages(Box<PageCursor<'a>>),
}

impl Index {
    /// The leaves of `ranks`, from left to right.
    pub fn leaves(&self, ranks: Range<Rank>) -> Leaves<'_> {
        // A leaf has a symbol, which a caller would take for a byte.
        Leaves { is_refused: self.holds_tokens(), ..self.any_leaves(ranks) }
    }

    /// Like [`Self::leaves`], for tokens too.
    pub(crate) fn any_leaves(&self, ranks: Range<Rank>) -> Leaves<'_> {
        let ranks = ranks.start.0..ranks.end.0;
        let is_long = |store: &&Store| {
            ranks.end.saturating_sub(ranks.start)
                > CACHED_PAGES * store.manifest.coding.fanout as u64
        };
        let source = match self.store().ok().filter(is_long) {
            Some(store) => {
                Source::Pages(Box::new(PageCursor::new(store, ranks.clone(), Decoding::Leaves)))
            }
            None => Source::Cache(None),
        };
        Leaves { index: self, ranks, source, ready: 0, is_refused: false }
    }

    /// The ranks of all leaves.
    pub fn ranks(&self) -> Range<Rank> {
        Rank(0)..Rank(self.leaf_count())
    }
}

impl Leaves<'_> {
    /// Drops the leaves that are still to come.
    pub(super) fn stop(&mut self) {
        self.ranks.end = 0;
    }

    /// Gets the page that holds `rank`, which follows the last.
    #[inline(never)]
    fn turn_page(&mut self, rank: u64) -> Result<()> {
        if self.is_refused {
            self.index.holds::<u8>()?;
        }
        let store = self.index.store()?;
        self.ready = match &mut self.source {
            Source::Cache(page) => {
                let sheaf = store.sheaf_at(store.checked_rank(rank)?)?;
                page.insert(store.page(&sheaf, sheaf.slot_of(rank))?).end()
            }
            Source::Pages(cursor) => rank + cursor.next()?.map_or(0, |leaves| leaves.len as u64),
        };
        Ok(())
    }

    #[inline(always)]
    fn leaf(&mut self, rank: u64) -> Result<Leaf> {
        if rank >= self.ready {
            self.turn_page(rank)?;
        }
        let (position, branch) = match &self.source {
            Source::Pages(cursor) => {
                let leaf = (rank - cursor.leaves.start) as usize;
                (cursor.leaves.positions[leaf], cursor.leaves.branches[leaf])
            }
            Source::Cache(page) => {
                let page = page.as_ref().expect("a page is ready");
                let leaf = (rank - page.start) as usize;
                (self.index.store()?.position_in(page, leaf)?, page.branch(leaf))
            }
        };
        Ok(Leaf {
            rank: Rank(rank),
            position: Position(position),
            lcp: branch.depth(),
            symbol: branch.symbol(),
        })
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
