//! Finds a pattern as a string B-tree does.
//!
//! At each level a *blind* descent, by branch symbols alone, picks a leaf that shares as much
//! with the pattern as any there. One look at the text then tells where the pattern belongs.

use std::hint::select_unpredictable;
use std::ops::Range;
use std::sync::Arc;

use super::Index;
use super::directory::{Directory, SHEAF_LEVEL};
use super::error::Result;
use super::leaf_page::LeafPage;
use super::seek::Seeker;
use super::text::TextReader;
use crate::units::{Branch, Position, Rank, Symbol};

/// Bytes of a piece of the text that are compared at a time.
const PIECE_BYTES: usize = 1024;

/// A string to search for. It has no terminator.
trait Pattern {
    fn len(&self) -> u64;
    /// The symbol at `depth`, which is less than the length.
    fn symbol(&self, depth: u64) -> Result<Symbol>;
    /// How much of it the suffix at `position` has, which is at least `known`, and the suffix's
    /// symbol that differs, if one does.
    fn compare(&self, index: &Index, position: u64, known: u64) -> Result<(u64, Option<Symbol>)>;

    /// Whether a blind descent goes to the right of `branch`.
    #[inline(always)]
    fn passes(&self, branch: Branch) -> Result<bool> {
        let symbol = self.symbol(branch.depth().min(self.len() - 1))?;
        Ok((branch.depth() < self.len()) & (branch.symbol() <= symbol))
    }
}

impl Pattern for &[u8] {
    #[inline(always)]
    fn len(&self) -> u64 {
        <[u8]>::len(self) as u64
    }

    #[inline(always)]
    fn symbol(&self, depth: u64) -> Result<Symbol> {
        Ok(Symbol::from_byte(self[depth as usize]))
    }

    fn compare(&self, index: &Index, position: u64, known: u64) -> Result<(u64, Option<Symbol>)> {
        let rest = &self[known as usize..];
        let (same, other) = TextReader::new(index, position + known, rest.len()).compare(rest)?;
        Ok((known + same as u64, other))
    }
}

/// A piece of one record, which may be too long to hold in memory.
struct Substring<'a> {
    index: &'a Index,
    start: u64,
    len: u64,
}

impl Pattern for Substring<'_> {
    fn len(&self) -> u64 {
        self.len
    }

    fn symbol(&self, depth: u64) -> Result<Symbol> {
        self.index.symbol_at(Position(self.start + depth))
    }

    fn compare(&self, index: &Index, position: u64, known: u64) -> Result<(u64, Option<Symbol>)> {
        let mut ours = TextReader::new(index, self.start + known, 1);
        let mut theirs = TextReader::new(index, position + known, 1);
        let (mut done, mut buffer) = (known, [0; PIECE_BYTES]);
        while done < self.len {
            let piece = &mut buffer[..(self.len - done).min(PIECE_BYTES as u64) as usize];
            if ours.read(piece)? < piece.len() {
                return Err(index.inconsistent());
            }
            let (same, other) = theirs.compare(piece)?;
            done += same as u64;
            if other.is_some() {
                return Ok((done, other));
            }
        }
        Ok((done, None))
    }
}

/// The leaf that has shared the most with the pattern so far.
#[derive(Default)]
struct Best {
    rank: u64,
    shared: u64,
    page: Option<Arc<LeafPage>>,
}

impl Index {
    /// The ranks of the leaves that start with `pattern`; empty if it does not occur.
    ///
    /// The pattern is taken byte for byte: see [`Index::fold_case`].
    ///
    /// ```no_run
    /// # let index = era::index::Index::open("genome.era")?;
    /// for leaf in index.leaves(index.find(b"GATTACA")?) {
    ///     println!("{}", leaf?.position);
    /// }
    /// # Ok::<(), era::index::Error>(())
    /// ```
    pub fn find(&self, pattern: &[u8]) -> Result<Range<Rank>> {
        let best = self.best_leaf(&pattern)?;
        if best.shared < pattern.len() as u64 {
            return Ok(Rank(0)..Rank(0));
        }
        self.around(best)
    }

    /// The length of the longest prefix of `pattern` that occurs, and the ranks of the leaves
    /// that start with that prefix.
    pub fn find_longest_prefix(&self, pattern: &[u8]) -> Result<(usize, Range<Rank>)> {
        let best = self.best_leaf(&pattern)?;
        Ok((best.shared as usize, self.around(best)?))
    }

    /// The ranks of the leaves that start with the `len` symbols at `start`.
    pub(crate) fn find_substring(&self, start: u64, len: u64) -> Result<Range<Rank>> {
        let best = if len <= PIECE_BYTES as u64 {
            let mut buffer = [0; PIECE_BYTES];
            let given = self.read_text(Position(start), &mut buffer[..len as usize])?;
            self.best_leaf(&&buffer[..given])?
        } else {
            self.best_leaf(&Substring { index: self, start, len })?
        };
        if best.shared == len { self.around(best) } else { Err(self.inconsistent()) }
    }

    fn around(&self, Best { rank, shared, page }: Best) -> Result<Range<Rank>> {
        let ranks = Seeker::at(self, page).widen(rank..rank + 1, shared)?;
        Ok(Rank(ranks.start)..Rank(ranks.end))
    }

    fn best_leaf(&self, pattern: &impl Pattern) -> Result<Best> {
        let mut best = Best::default();
        if pattern.len() > 0 {
            self.descend(&self.root, pattern, 0, &mut best)?;
        }
        Ok(best)
    }

    /// The first leaf under `directory` sorts before `pattern` and shares `known` symbols with it.
    fn descend(
        &self,
        directory: &Directory,
        pattern: &impl Pattern,
        mut known: u64,
        best: &mut Best,
    ) -> Result<()> {
        let forks = &directory.forks;
        let (mut slot, mut fork) = (0, usize::from(forks[0].next[1]));
        while fork != 0 {
            let right = pattern.passes(forks[fork].branch)?;
            slot = select_unpredictable(right, fork, slot);
            fork = forks[fork].next[usize::from(right)].into();
        }
        let (shared, other) = pattern.compare(self, directory.entries[slot].first, known)?;
        if shared > best.shared {
            (best.rank, best.shared) = (directory.starts[slot], shared);
        }
        let Some(other) = other else { return Ok(()) };

        // The pattern goes after, or before, all that share one more symbol with that leaf.
        let parts = |fork: &usize| forks[*fork].branch.depth() <= shared;
        if other < pattern.symbol(shared)? {
            slot = (slot + 1..forks.len()).find(parts).unwrap_or(forks.len()) - 1;
            known = shared;
        } else {
            let fork = (1..=slot).rfind(parts).ok_or_else(|| self.inconsistent())?;
            (slot, known) = (fork - 1, forks[fork].branch.depth());
        }
        match directory.level {
            SHEAF_LEVEL => self.search_page(self.page(directory, slot)?, pattern, known, best),
            _ => self.descend(self.directory(directory, slot)?.as_ref(), pattern, known, best),
        }
    }

    fn search_page(
        &self,
        page: Arc<LeafPage>,
        pattern: &impl Pattern,
        known: u64,
        best: &mut Best,
    ) -> Result<()> {
        let leaf = crate::cpu::with_vectors(
            #[inline(always)]
            || blind_scan(&page, pattern),
        )?;
        let (shared, _) = pattern.compare(self, self.position_in(&page, leaf)?, known)?;
        if shared > best.shared {
            *best = Best { rank: page.start + leaf as u64, shared, page: Some(page) };
        }
        Ok(())
    }
}

/// The blind descent in one pass from left to right. A branch is on the path to the candidate
/// if none between them is shallower.
#[inline(always)]
fn blind_scan(page: &LeafPage, pattern: &impl Pattern) -> Result<usize> {
    page.prefetch();
    let (mut candidate, mut limit) = (0, u64::MAX);
    for leaf in 1..page.len {
        let branch = page.branch(leaf);
        if branch.depth() <= limit {
            let passes = pattern.passes(branch)?;
            candidate = select_unpredictable(passes, leaf, candidate);
            limit = select_unpredictable(passes, u64::MAX, branch.depth());
        }
    }
    Ok(candidate)
}
