//! Derives the leaves and branches a second time, from themselves and the symbols before them.
//!
//! The suffixes that start with a symbol c are, in order, c followed by each leaf that has c
//! before it. Two neighbours among them part one symbol deeper than the least branch between those
//! two leaves. Only the true tree of the text equals what is derived from it in this way: by
//! induction on the length of a suffix for its place, and on the depth for a branch.

use super::fingerprint::{Fingerprint, Key};
use crate::index::{Leaf, SYMBOLS};
use crate::units::{Branch, Symbol};

/// [`Minima`] is pruned when it has this many entries.
const MAX_MINIMA: usize = 4 * SYMBOLS;

/// The least branch since each symbol last came before a leaf.
struct Minima {
    /// Branches with none as shallow after them, each with its leaf's number from 1.
    stack: Vec<(u64, Branch)>,
    /// For each symbol, the number of the last leaf that it came before, or 0.
    last: [u64; SYMBOLS],
    leaves: u64,
}

impl Minima {
    #[inline(always)]
    fn push(&mut self, branch: Branch) {
        while self.stack.pop_if(|top| top.1.depth() >= branch.depth()).is_some() {}
        if self.stack.len() == MAX_MINIMA {
            self.prune();
        }
        self.leaves += 1;
        self.stack.push((self.leaves, branch));
    }

    /// Keeps only the entries that are the answer for some symbol.
    #[cold]
    fn prune(&mut self) {
        let mut needed = [false; MAX_MINIMA + 1];
        (0..SYMBOLS).for_each(|symbol| needed[self.entry(symbol)] = true);
        let mut needed = needed.into_iter();
        self.stack.retain(|_| needed.next() == Some(true));
    }

    #[inline(always)]
    fn entry(&self, symbol: usize) -> usize {
        self.stack.partition_point(|&(leaf, _)| leaf <= self.last[symbol])
    }

    #[inline(always)]
    fn since(&self, symbol: usize) -> Branch {
        self.stack.get(self.entry(symbol)).map_or(Branch::UNDEFINED, |&(_, branch)| branch)
    }
}

/// The suffixes that start with one symbol, as derived from a slice of the leaves.
#[derive(Clone, Copy, Default)]
struct Derived {
    /// The first one's branch depends on earlier slices: its position, and the least branch in
    /// this slice up to it.
    first: Option<(u64, Branch)>,
    rest: Fingerprint,
}

/// What one thread learns from consecutive leaves.
pub(super) struct Slice {
    key: Key,
    /// The leaves as stored, but for those that are a terminator alone.
    stored: Fingerprint,
    terminators: u64,
    derived: Vec<Derived>,
    minima: Minima,
    pub(super) deepest: u64,
}

impl Slice {
    /// For a tree whose first `terminators` leaves are checked in another way.
    pub(super) fn new(key: Key, terminators: u64) -> Self {
        let minima = Minima { stack: Vec::new(), last: [0; _], leaves: 0 };
        let derived = vec![Derived::default(); SYMBOLS];
        Self { key, stored: Fingerprint::default(), terminators, derived, minima, deepest: 0 }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, leaf: Leaf, before: Symbol) {
        let branch = Branch::new(leaf.lcp, leaf.symbol);
        if leaf.rank.0 >= self.terminators {
            self.key.push(&mut self.stored, leaf.position.0, branch);
        }
        self.deepest = self.deepest.max(leaf.lcp);
        self.minima.push(branch);
        if before == Symbol::TERMINATOR {
            return;
        }
        let (symbol, position) = (usize::from(before.ordinal()), leaf.position.0.saturating_sub(1));
        let (least, derived) = (self.minima.since(symbol), &mut self.derived[symbol]);
        self.minima.last[symbol] = self.minima.leaves;
        match derived.first {
            None => derived.first = Some((position, least)),
            Some(_) => self.key.push(&mut derived.rest, position, least.deeper_by(1)),
        }
    }
}

/// The derived suffixes that start with `byte`, from all slices in order.
pub(super) fn derived(key: Key, slices: &[Slice], byte: u8) -> Fingerprint {
    let symbol = usize::from(Symbol::from_byte(byte).ordinal());
    let (mut print, mut since_last) = (Fingerprint::default(), Branch::UNDEFINED);
    for slice in slices {
        let Derived { first, rest } = slice.derived[symbol];
        if let Some((position, least)) = first {
            let branch = match print.leaves {
                0 => Branch::new(0, Symbol::from_byte(byte)),
                _ => since_last.then(least).deeper_by(1),
            };
            key.push(&mut print, position, branch);
            key.append(&mut print, rest);
            since_last = Branch::UNDEFINED;
        }
        since_last = since_last.then(slice.minima.since(symbol));
    }
    print
}

/// The stored leaves of all slices, in order.
pub(super) fn stored(key: Key, slices: &[Slice]) -> Fingerprint {
    let mut print = Fingerprint::default();
    slices.iter().for_each(|slice| key.append(&mut print, slice.stored));
    print
}
