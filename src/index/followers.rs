//! The symbols that follow a string, with their counts: the children of its node.
//!
//! The leaves under a string of length d are divided among its followers by the branches of depth d.
//! A directory entry tells whether there is such a branch under it, so a sweep reads only the pages
//! in which one child ends and the next begins. It never reads the text but for the first child,
//! whose symbol no branch has.
//!
//! In `banana`, the leaves under `a` are `a$`, `ana$` and `anana$`. The branch (n, 1) after the first
//! leaves one for the terminator and two for `n`.

use std::ops::Range;

use super::directory::Directory;
use super::error::Error;
use super::reader::Index;
use super::seek::Seeker;
use super::store::Store;
use crate::format::SHEAF_LEVEL;
use crate::units::{Branch, Rank, Symbol};

/// So many directories are held at once, and the pages under all of them are asked for together. That
/// fills a device's queue even where each has only one such page, and takes at most 400 KiB.
const DIRECTORIES_AHEAD: usize = 16;

impl Index {
    /// Calls `visit` with each byte or token that the leaves of `ranks` have after the `depth` symbols
    /// that they share, and with how many have it. They ascend, and `None` is the end of a record.
    pub(crate) fn for_each_follower<E: From<Error>>(
        &self,
        ranks: Range<Rank>,
        depth: u64,
        mut visit: impl FnMut(Option<u32>, u64) -> Result<(), E>,
    ) -> Result<(), E> {
        let (store, ranks) = (self.store()?, ranks.start.0..ranks.end.0);
        if ranks.is_empty() {
            return Ok(());
        }
        let mut sweep = Sweep {
            store,
            branches: ranks.start + 1..ranks.end,
            depth,
            symbol: store.symbol_at(Seeker::new(self).position(ranks.start)? + depth)?,
            start: ranks.start,
            visit: |symbol, count| visit(store.text.value(symbol), count),
        };
        if !sweep.branches.is_empty() {
            sweep.announce(&store.root);
            sweep.under(&store.root)?;
        }
        (sweep.visit)(sweep.symbol, ranks.end - sweep.start)
    }
}

struct Sweep<'a, F> {
    store: &'a Store,
    branches: Range<u64>,
    depth: u64,
    /// The symbol and the first rank of the child that the sweep is in.
    symbol: Symbol,
    start: u64,
    visit: F,
}

impl<E: From<Error>, F: FnMut(Symbol, u64) -> Result<(), E>> Sweep<'_, F> {
    fn slots(&self, directory: &Directory) -> Range<usize> {
        directory.slot_of(self.branches.start)..directory.slot_of(self.branches.end - 1) + 1
    }

    /// Whether a child may begin inside the entry at `slot`. All terminators count as one.
    fn must_read(&self, directory: &Directory, slot: usize) -> bool {
        let (inside, starts) = (directory.entries[slot].inside, &directory.starts[slot..]);
        let is_whole = starts[0] + 1 >= self.branches.start && starts[1] <= self.branches.end;
        inside.depth() <= self.depth && !(is_whole && inside.symbol() == Symbol::TERMINATOR)
    }

    fn announce(&self, directory: &Directory) {
        // A lone child is read at once anyway.
        let slots = Some(self.slots(directory)).filter(|slots| slots.len() > 1).unwrap_or(0..0);
        let wanted = slots.filter(|&slot| self.must_read(directory, slot));
        wanted.for_each(|slot| self.store.announce_child(directory, slot));
    }

    #[inline(always)]
    fn pass(&mut self, rank: u64, branch: Branch) -> Result<(), E> {
        if branch.depth() == self.depth
            && branch.symbol() != self.symbol
            && self.branches.contains(&rank)
        {
            (self.visit)(self.symbol, rank - self.start)?;
            (self.symbol, self.start) = (branch.symbol(), rank);
        }
        Ok(())
    }

    fn under(&mut self, directory: &Directory) -> Result<(), E> {
        let (store, slots) = (self.store, self.slots(directory));
        if directory.level == SHEAF_LEVEL {
            return slots.into_iter().try_for_each(|slot| self.in_page(directory, slot));
        }
        for first in slots.clone().step_by(DIRECTORIES_AHEAD) {
            let group = first..slots.end.min(first + DIRECTORIES_AHEAD);
            let read =
                |slot| self.must_read(directory, slot).then(|| store.directory(directory, slot));
            let children: Vec<_> =
                group.clone().map(|slot| read(slot).transpose()).collect::<Result<_, _>>()?;
            children.iter().flatten().for_each(|child| self.announce(child));
            for (slot, child) in group.zip(children) {
                self.pass(directory.starts[slot], directory.entries[slot].before)?;
                child.map_or(Ok(()), |child| self.under(&child))?;
            }
        }
        Ok(())
    }

    fn in_page(&mut self, sheaf: &Directory, slot: usize) -> Result<(), E> {
        self.pass(sheaf.starts[slot], sheaf.entries[slot].before)?;
        if !self.must_read(sheaf, slot) {
            return Ok(());
        }
        let page = self.store.page(sheaf, slot)?;
        page.prefetch();
        (1..page.len).try_for_each(|leaf| self.pass(page.start + leaf as u64, page.branch(leaf)))
    }
}
