//! Finds a pattern as a string B-tree does.
//!
//! Edge labels are not stored, and reading one from the text costs a seek. So at each level a
//! *blind* descent, by branch symbols alone, picks a leaf that shares as much with the pattern as
//! any there. One look at the text then tells where the pattern belongs.
//!
//! Search the leaves of `banana` for `nona`. At the root, its `n` leads to the node `na`. That node
//! branches at depth 2, where the pattern has `n`, which leads to `nana$`; the `o` was never looked
//! at. The text shows that this leaf shares one symbol with the pattern, so no leaf shares more.

use std::hint::select_unpredictable;
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

use super::directory::Directory;
use super::error::Result;
use super::letter::Letter;
use super::reader::Index;
use super::seek::Seeker;
use super::store::Store;
use super::text::TextReader;
use super::text_pages::TextCoding;
use crate::format::{LeafPage, SHEAF_LEVEL};
use crate::units::{Branch, Position, Rank, Symbol};

/// Letters of a [`Substring`] that are compared at a time, in a buffer on the stack.
const CHUNK: usize = 1024;

/// A string to search for. It has no terminator.
trait SearchKey {
    fn len(&self) -> u64;
    /// The symbol at `depth`, which is less than the length.
    fn symbol(&self, depth: u64) -> Result<Symbol>;
    /// The length of its common prefix with the suffix at `position`, and the suffix's symbol that
    /// differs, if one does. The first `known` symbols are taken to be equal.
    fn compare(&self, index: &Store, position: u64, known: u64) -> Result<(u64, Option<Symbol>)>;

    /// Whether a blind descent goes to the right of `branch`.
    #[inline(always)]
    fn passes(&self, branch: Branch) -> Result<bool> {
        let symbol = self.symbol(branch.depth().min(self.len() - 1))?;
        Ok((branch.depth() < self.len()) & (branch.symbol() <= symbol))
    }
}

/// A pattern in memory.
struct Letters<'a, L> {
    letters: &'a [L],
    text: &'a TextCoding,
}

impl<L: Letter> SearchKey for Letters<'_, L> {
    #[inline(always)]
    fn len(&self) -> u64 {
        self.letters.len() as u64
    }

    #[inline(always)]
    fn symbol(&self, depth: u64) -> Result<Symbol> {
        Ok(self.letters[depth as usize].symbol(self.text))
    }

    fn compare(&self, index: &Store, position: u64, known: u64) -> Result<(u64, Option<Symbol>)> {
        let rest = &self.letters[known as usize..];
        let (same, other) = TextReader::new(index, position + known, rest.len()).compare(rest)?;
        Ok((known + same as u64, other))
    }
}

/// A substring of one record, which may be too long to hold in memory.
struct Substring<'a, L> {
    index: &'a Store,
    letter: PhantomData<L>,
    start: u64,
    len: u64,
}

impl<L: Letter> SearchKey for Substring<'_, L> {
    fn len(&self) -> u64 {
        self.len
    }

    fn symbol(&self, depth: u64) -> Result<Symbol> {
        self.index.symbol_at(self.start + depth)
    }

    fn compare(&self, index: &Store, position: u64, known: u64) -> Result<(u64, Option<Symbol>)> {
        let mut ours = TextReader::new(index, self.start + known, 1);
        let mut theirs = TextReader::new(index, position + known, 1);
        let (mut done, mut buffer) = (known, [L::default(); CHUNK]);
        while done < self.len {
            let chunk = &mut buffer[..(self.len - done).min(CHUNK as u64) as usize];
            if ours.read(chunk)? < chunk.len() {
                return Err(index.inconsistent());
            }
            let (same, other) = theirs.compare(chunk)?;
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
struct BestMatch {
    rank: u64,
    shared: u64,
    page: Option<Arc<LeafPage>>,
}

impl Index {
    /// The ranks of the leaves that start with `pattern`; empty if it does not occur.
    ///
    /// The pattern is taken byte for byte. [`Index::count`] and [`Index::locate`] fold its case.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let (input, path) = (folder.path().join("banana.txt"), folder.path().join("index.era"));
    /// std::fs::write(&input, "banana")?;
    /// era::build::build(&[input], &path, &Default::default(), |_| {})?;
    ///
    /// let index = era::index::Index::open(&path)?;
    /// let leaves = index.leaves(index.find(b"ana")?).collect::<Result<Vec<_>, _>>()?;
    /// assert!(leaves.iter().map(|leaf| leaf.position.0).eq([3, 1]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn find(&self, pattern: &[u8]) -> Result<Range<Rank>> {
        self.find_letters(pattern)
    }

    /// Like [`Self::find`], for an index of tokens.
    pub fn find_tokens(&self, pattern: &[u32]) -> Result<Range<Rank>> {
        self.find_letters(pattern)
    }

    pub(crate) fn find_letters<L: Letter>(&self, pattern: &[L]) -> Result<Range<Rank>> {
        let best = self.best_leaf(pattern)?;
        if best.shared < pattern.len() as u64 {
            return Ok(Rank(0)..Rank(0));
        }
        self.ranks_around(best)
    }

    /// The length of the longest prefix of `pattern` that occurs, and the ranks of the leaves
    /// that start with that prefix.
    pub fn find_longest_prefix(&self, pattern: &[u8]) -> Result<(usize, Range<Rank>)> {
        let best = self.best_leaf(pattern)?;
        Ok((best.shared as usize, self.ranks_around(best)?))
    }

    /// Like [`Self::find_longest_prefix`], but gives only one rank, and a seeker that is near it.
    pub(crate) fn best_leaf_for<L: Letter>(&self, pattern: &[L]) -> Result<(u64, u64, Seeker<'_>)> {
        let BestMatch { rank, shared, page } = self.best_leaf(pattern)?;
        Ok((shared, rank, Seeker::at(self, page)))
    }

    /// The ranks of the leaves that start with the `len` symbols at `start`.
    pub(crate) fn find_substring(&self, start: u64, len: u64) -> Result<Range<Rank>> {
        let best = match self.holds_tokens() {
            true => self.best_leaf_for_substring::<u32>(start, len),
            false => self.best_leaf_for_substring::<u8>(start, len),
        }?;
        if best.shared == len { self.ranks_around(best) } else { Err(self.inconsistent()) }
    }

    fn best_leaf_for_substring<L: Letter>(&self, start: u64, len: u64) -> Result<BestMatch> {
        if len > CHUNK as u64 {
            let index = self.store()?;
            return index.best_leaf(&Substring::<L> { index, letter: PhantomData, start, len });
        }
        let mut buffer = [L::default(); CHUNK];
        let given = self.read_letters(Position(start), &mut buffer[..len as usize])?;
        self.best_leaf(&buffer[..given])
    }

    fn best_leaf<L: Letter>(&self, letters: &[L]) -> Result<BestMatch> {
        let store = self.store()?;
        self.holds::<L>()?;
        store.best_leaf(&Letters { letters, text: &store.text })
    }

    fn ranks_around(&self, BestMatch { rank, shared, page }: BestMatch) -> Result<Range<Rank>> {
        let ranks = Seeker::at(self, page).widen(rank..rank + 1, shared)?;
        Ok(Rank(ranks.start)..Rank(ranks.end))
    }
}

impl Store {
    fn best_leaf(&self, pattern: &impl SearchKey) -> Result<BestMatch> {
        let mut best = BestMatch::default();
        if pattern.len() > 0 {
            self.descend(&self.root, pattern, 0, &mut best)?;
        }
        Ok(best)
    }

    /// The first leaf under `directory` sorts before `pattern` and shares `known` symbols with it.
    fn descend(
        &self,
        directory: &Directory,
        pattern: &impl SearchKey,
        mut known: u64,
        best: &mut BestMatch,
    ) -> Result<()> {
        let trie = &directory.trie;
        let (mut slot, mut node) = (0, usize::from(trie[0].next[1]));
        while node != 0 {
            let right = pattern.passes(trie[node].branch)?;
            slot = select_unpredictable(right, node, slot);
            node = trie[node].next[usize::from(right)].into();
        }
        let (shared, other) = pattern.compare(self, directory.entries[slot].first, known)?;
        if shared > best.shared {
            (best.rank, best.shared) = (directory.starts[slot], shared);
        }
        let Some(other) = other else { return Ok(()) };

        // The pattern goes after, or before, all that share one more symbol with that leaf.
        let diverges = |node: &usize| trie[*node].branch.depth() <= shared;
        if other < pattern.symbol(shared)? {
            slot = (slot + 1..trie.len()).find(diverges).unwrap_or(trie.len()) - 1;
            known = shared;
        } else {
            let node = (1..=slot).rfind(diverges).ok_or_else(|| self.inconsistent())?;
            (slot, known) = (node - 1, trie[node].branch.depth());
        }
        match directory.level {
            SHEAF_LEVEL => self.search_page(self.page(directory, slot)?, pattern, known, best),
            _ => self.descend(self.directory(directory, slot)?.as_ref(), pattern, known, best),
        }
    }

    fn search_page(
        &self,
        page: Arc<LeafPage>,
        pattern: &impl SearchKey,
        known: u64,
        best: &mut BestMatch,
    ) -> Result<()> {
        let leaf = crate::cpu::with_vectors(
            #[inline(always)]
            || blind_scan(&page, pattern),
        )?;
        let (shared, _) = pattern.compare(self, self.position_in(&page, leaf)?, known)?;
        if shared > best.shared {
            *best = BestMatch { rank: page.start + leaf as u64, shared, page: Some(page) };
        }
        Ok(())
    }
}

/// The blind descent in one pass from left to right. A branch is on the path to the candidate
/// if none between them is shallower.
#[inline(always)]
fn blind_scan(page: &LeafPage, pattern: &impl SearchKey) -> Result<usize> {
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
