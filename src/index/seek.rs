//! Range minimum and nearest smaller value queries on the branches, which is all that walking the
//! tree needs.
//!
//! A range may span billions of leaves. But each directory entry holds the least branch under it,
//! so a query skips whole entries, and descends only at the ends of its range or to its answer.
//!
//! In `banana` the branches of the ranks 0 to 6 have the depths 0, 0, 1, 3, 0, 0, 2. Around rank 2,
//! `ana$`, the nearest depths below 1 are at the ranks 1 and 4. So the node `a` has the ranks 1..4.

use std::ops::Range;
use std::sync::Arc;

use super::directory::Directory;
use super::error::Result;
use super::reader::Index;
use crate::format::{LeafPage, SHEAF_LEVEL};
use crate::units::{Branch, Symbol};

/// Answers those queries. Branch `r` lies before the leaf of rank `r`; branch 0 has depth 0.
///
/// It keeps the last page that it saw, and answers from that page alone where it can.
#[derive(Clone, Debug)]
pub(crate) struct Seeker<'a> {
    index: &'a Index,
    page: Option<Arc<LeafPage>>,
}

/// Branches shallower than `depth` whose symbol is `symbol` or greater.
#[derive(Clone, Copy)]
struct BranchFilter {
    depth: u64,
    symbol: Symbol,
}

impl BranchFilter {
    #[inline(always)]
    fn accepts(self, branch: Branch) -> bool {
        branch.depth() < self.depth && branch.symbol() >= self.symbol
    }
}

/// The leaves of `page` that are in `ranks`.
fn clip(page: &LeafPage, ranks: &Range<u64>) -> Range<usize> {
    let leaf = |rank: u64| (rank.clamp(page.start, page.end()) - page.start) as usize;
    leaf(ranks.start)..leaf(ranks.end)
}

fn first_in(page: &LeafPage, ranks: &Range<u64>, wanted: BranchFilter) -> Option<u64> {
    let leaf = clip(page, ranks).find(|&leaf| wanted.accepts(page.branch(leaf)))?;
    Some(page.start + leaf as u64)
}

fn last_in(page: &LeafPage, end: u64, depth: u64) -> Option<u64> {
    let leaf = clip(page, &(0..end)).rfind(|&leaf| page.branch(leaf).depth() < depth)?;
    Some(page.start + leaf as u64)
}

fn least_in(page: &LeafPage, ranks: &Range<u64>) -> u64 {
    clip(page, ranks).map(|leaf| page.branch(leaf).depth()).min().unwrap_or(u64::MAX)
}

impl<'a> Seeker<'a> {
    pub(crate) fn new(index: &'a Index) -> Self {
        Self { index, page: None }
    }

    pub(super) fn at(index: &'a Index, page: Option<Arc<LeafPage>>) -> Self {
        Self { index, page }
    }

    fn held(&self, rank: u64) -> Option<&LeafPage> {
        self.page.as_deref().filter(|page| (page.start..page.end()).contains(&rank))
    }

    fn hold(&mut self, sheaf: &Directory, slot: usize) -> Result<&LeafPage> {
        let held = self.page.take().filter(|page| page.start == sheaf.starts[slot]);
        let store = self.index.store()?;
        Ok(self.page.insert(held.map_or_else(|| store.page(sheaf, slot), Ok)?))
    }

    /// The page that holds `rank`, and the leaf there.
    fn leaf(&mut self, rank: u64) -> Result<(&LeafPage, usize)> {
        if self.held(rank).is_none() {
            let sheaf = self.index.store()?.sheaf_at(self.index.checked_rank(rank)?)?;
            self.hold(&sheaf, sheaf.slot_of(rank))?;
        }
        let page = self.held(rank).ok_or_else(|| self.index.inconsistent())?;
        Ok((page, (rank - page.start) as usize))
    }

    pub(crate) fn position(&mut self, rank: u64) -> Result<u64> {
        let index = self.index.store()?;
        self.leaf(rank).and_then(|(page, leaf)| index.position_in(page, leaf))
    }

    pub(crate) fn branch(&mut self, rank: u64) -> Result<Branch> {
        self.leaf(rank).map(|(page, leaf)| page.branch(leaf))
    }

    /// The ranks around `ranks` whose leaves share `depth` symbols with them.
    pub(crate) fn widen(&mut self, ranks: Range<u64>, depth: u64) -> Result<Range<u64>> {
        let mut right = self.clone();
        Ok(self.previous_below(ranks.start, depth)?..right.next_below(ranks.end, depth)?)
    }

    /// The first branch from `from` on that is shallower than `depth`, or the number of leaves.
    pub(crate) fn next_below(&mut self, from: u64, depth: u64) -> Result<u64> {
        let end = self.index.leaf_count();
        Ok(self
            .first(from..end, BranchFilter { depth, symbol: Symbol::TERMINATOR })?
            .unwrap_or(end))
    }

    /// Given the branches inside a node of `depth`, the first of its own with `symbol` or above.
    pub(crate) fn first_child_from(
        &mut self,
        branches: Range<u64>,
        depth: u64,
        symbol: Symbol,
    ) -> Result<Option<u64>> {
        self.first(branches, BranchFilter { depth: depth + 1, symbol })
    }

    fn first(&mut self, mut ranks: Range<u64>, wanted: BranchFilter) -> Result<Option<u64>> {
        if let Some(page) = self.held(ranks.start) {
            if let Some(rank) = first_in(page, &ranks, wanted) {
                return Ok(Some(rank));
            }
            ranks.start = page.end();
        }
        if ranks.is_empty() {
            return Ok(None);
        }
        self.first_under(&self.index.store()?.root, &ranks, wanted)
    }

    fn first_under(
        &mut self,
        directory: &Directory,
        ranks: &Range<u64>,
        wanted: BranchFilter,
    ) -> Result<Option<u64>> {
        for slot in directory.slot_of(ranks.start)..directory.entries.len() {
            let (entry, start) = (&directory.entries[slot], directory.starts[slot]);
            if start >= ranks.end {
                break;
            } else if start >= ranks.start && wanted.accepts(entry.before) {
                return Ok(Some(start));
            }
            // Symbols ascend within a node, so `inside` has the greatest of its depth. That
            // tells nothing of an entry that reaches into the next node.
            let is_whole = start >= ranks.start && start + entry.leaves <= ranks.end;
            if entry.inside.depth() >= wanted.depth || is_whole && !wanted.accepts(entry.inside) {
                continue;
            }
            let found = match directory.level {
                SHEAF_LEVEL => first_in(self.hold(directory, slot)?, ranks, wanted),
                _ => self.first_under(
                    &*self.index.store()?.directory(directory, slot)?,
                    ranks,
                    wanted,
                )?,
            };
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// The last branch up to `from` that is shallower than `depth`, or 0.
    pub(crate) fn previous_below(&mut self, from: u64, depth: u64) -> Result<u64> {
        let mut end = from + 1;
        if let Some(page) = self.held(from) {
            if let Some(rank) = last_in(page, end, depth) {
                return Ok(rank);
            }
            end = page.start;
        }
        if end == 0 || depth == 0 {
            return Ok(0);
        }
        Ok(self.last_under(&self.index.store()?.root, end, depth)?.unwrap_or(0))
    }

    fn last_under(&mut self, directory: &Directory, end: u64, depth: u64) -> Result<Option<u64>> {
        for slot in (0..=directory.slot_of(end - 1)).rev() {
            let (entry, start) = (&directory.entries[slot], directory.starts[slot]);
            if entry.inside.depth() < depth && start + 1 < end {
                let found = match directory.level {
                    SHEAF_LEVEL => last_in(self.hold(directory, slot)?, end, depth),
                    _ => self.last_under(
                        &*self.index.store()?.directory(directory, slot)?,
                        end,
                        depth,
                    )?,
                };
                if found.is_some() {
                    return Ok(found);
                }
            }
            if entry.before.depth() < depth {
                return Ok(Some(start));
            }
        }
        Ok(None)
    }

    /// How many symbols the two or more leaves of `ranks` share.
    pub(crate) fn shared_depth(&mut self, ranks: Range<u64>) -> Result<u64> {
        let branches = ranks.start + 1..self.index.checked_rank(ranks.end - 1)? + 1;
        match self.held(branches.start).filter(|page| branches.end <= page.end()) {
            Some(page) => Ok(least_in(page, &branches)),
            None => self.least_under(&self.index.store()?.root, &branches, u64::MAX),
        }
    }

    /// Lowers `least` by the branches of `ranks` that lie under `directory`.
    fn least_under(
        &mut self,
        directory: &Directory,
        ranks: &Range<u64>,
        mut least: u64,
    ) -> Result<u64> {
        let (first, last) = (directory.slot_of(ranks.start), directory.slot_of(ranks.end - 1));
        let is_whole = |slot: usize| {
            directory.starts[slot] + 1 >= ranks.start && directory.starts[slot + 1] <= ranks.end
        };
        for slot in first..=last {
            let entry = &directory.entries[slot];
            if directory.starts[slot] >= ranks.start {
                least = least.min(entry.before.depth());
            }
            if is_whole(slot) {
                least = least.min(entry.inside.depth());
            }
        }
        for slot in std::iter::once(first).chain((last > first).then_some(last)) {
            if !is_whole(slot) && directory.entries[slot].inside.depth() < least {
                least = match directory.level {
                    SHEAF_LEVEL => least.min(least_in(self.hold(directory, slot)?, ranks)),
                    _ => self.least_under(
                        &*self.index.store()?.directory(directory, slot)?,
                        ranks,
                        least,
                    )?,
                };
            }
        }
        Ok(least)
    }
}
