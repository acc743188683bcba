//! Derives the leaves and branches a second time, from themselves and the symbols before them.
//!
//! The suffixes that start with a symbol c are, in order, c followed by each leaf that has c
//! before it. Two neighbours among them part one symbol deeper than the least branch between those
//! two leaves. Only the true tree of the text equals what is derived from it in this way: by
//! induction on the length of a suffix for its place, and on the depth for a branch.
//!
//! For `banana`, with branches written as depth and symbol:
//!
//! ```text
//! leaf            6     5     3     1     0     4     2
//! branch          0 $   0 a   1 n   3 n   0 b   0 n   2 n
//! symbol before   a     n     n     b     $     a     a
//! ```
//!
//! An `a` comes before the leaves 6, 4 and 2, so the suffixes that start with `a` are 5, 3 and 1.
//! The least branch from 6 to 4 is `0 n`, and from 4 to 2 it is `2 n`. So 3 must have `1 n`, and 1
//! must have `3 n`, as they do.

use super::fingerprint::{EvaluationPoint, LeafFingerprint};
use crate::format::SYMBOLS;
use crate::index::Leaf;
use crate::units::{Branch, Symbol};

/// [`BranchStack`] is pruned when it has this many entries. Pruning leaves at most one for each
/// symbol, so it is paid for by three times as many pushes.
const MAX_STACK: usize = 4 * SYMBOLS;

/// A branch with no later one as shallow.
#[derive(Clone, Copy)]
struct SuffixMinimum {
    /// The number of its leaf in the slice, from 1.
    leaf: u64,
    branch: Branch,
}

/// The least branch since each symbol last came before a leaf.
///
/// The branches stream by and are not kept, and every range asked for ends at the newest. So a
/// monotone stack of bounded size serves where a range minimum structure would need them all.
struct BranchStack {
    stack: Vec<SuffixMinimum>,
    /// For each symbol, the number of the last leaf that it came before, or 0.
    last: [u64; SYMBOLS],
    leaves: u64,
}

impl BranchStack {
    #[inline(always)]
    fn push(&mut self, branch: Branch) {
        while self.stack.pop_if(|top| top.branch.depth() >= branch.depth()).is_some() {}
        if self.stack.len() == MAX_STACK {
            self.prune();
        }
        self.leaves += 1;
        self.stack.push(SuffixMinimum { leaf: self.leaves, branch });
    }

    /// Keeps only the entries that are the answer for some symbol.
    #[cold]
    fn prune(&mut self) {
        let mut needed = [false; MAX_STACK + 1];
        (0..SYMBOLS).for_each(|symbol| needed[self.entry(symbol)] = true);
        let mut needed = needed.into_iter();
        self.stack.retain(|_| needed.next() == Some(true));
    }

    #[inline(always)]
    fn entry(&self, symbol: usize) -> usize {
        self.stack.partition_point(|entry| entry.leaf <= self.last[symbol])
    }

    #[inline(always)]
    fn since(&self, symbol: usize) -> Branch {
        self.stack.get(self.entry(symbol)).map_or(Branch::UNDEFINED, |entry| entry.branch)
    }
}

/// The suffixes that start with one symbol, as derived from a slice of the leaves.
#[derive(Clone, Copy, Default)]
struct DerivedLeaves {
    /// The position of the first, and the least branch in this slice up to it. Its own branch
    /// depends on earlier slices too, so it stays out of the fingerprint until they are known.
    first: Option<(u64, Branch)>,
    rest: LeafFingerprint,
}

/// What one thread learns from consecutive leaves.
pub(super) struct SliceDigest {
    point: EvaluationPoint,
    /// The leaves as stored, except those that are a terminator alone.
    stored: LeafFingerprint,
    terminators: u64,
    derived: Vec<DerivedLeaves>,
    branches: BranchStack,
    pub(super) deepest: u64,
}

impl SliceDigest {
    /// For a tree whose first `terminators` leaves are checked in another way.
    pub(super) fn new(point: EvaluationPoint, terminators: u64) -> Self {
        let branches = BranchStack { stack: Vec::new(), last: [0; _], leaves: 0 };
        let derived = vec![DerivedLeaves::default(); SYMBOLS];
        Self {
            point,
            stored: LeafFingerprint::default(),
            terminators,
            derived,
            branches,
            deepest: 0,
        }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, leaf: Leaf, before: Symbol) {
        let branch = Branch::new(leaf.lcp, leaf.symbol);
        if leaf.rank.0 >= self.terminators {
            self.point.push(&mut self.stored, leaf.position.0, branch);
        }
        self.deepest = self.deepest.max(leaf.lcp);
        self.branches.push(branch);
        if before == Symbol::TERMINATOR {
            return;
        }
        let (symbol, position) = (usize::from(before.ordinal()), leaf.position.0.saturating_sub(1));
        let (least, derived) = (self.branches.since(symbol), &mut self.derived[symbol]);
        self.branches.last[symbol] = self.branches.leaves;
        match derived.first {
            None => derived.first = Some((position, least)),
            Some(_) => self.point.push(&mut derived.rest, position, least.deeper_by(1)),
        }
    }
}

/// The derived suffixes that start with `byte`, from all slices in order.
pub(super) fn derived(point: EvaluationPoint, slices: &[SliceDigest], byte: u8) -> LeafFingerprint {
    let symbol = usize::from(Symbol::from_byte(byte).ordinal());
    let (mut fingerprint, mut since_last) = (LeafFingerprint::default(), Branch::UNDEFINED);
    for slice in slices {
        let DerivedLeaves { first, rest } = slice.derived[symbol];
        if let Some((position, least)) = first {
            let branch = match fingerprint.leaves {
                0 => Branch::new(0, Symbol::from_byte(byte)),
                _ => since_last.then(least).deeper_by(1),
            };
            point.push(&mut fingerprint, position, branch);
            point.append(&mut fingerprint, rest);
            since_last = Branch::UNDEFINED;
        }
        since_last = since_last.then(slice.branches.since(symbol));
    }
    fingerprint
}

/// The stored leaves of all slices, in order.
pub(super) fn stored(point: EvaluationPoint, slices: &[SliceDigest]) -> LeafFingerprint {
    let mut fingerprint = LeafFingerprint::default();
    slices.iter().for_each(|slice| point.append(&mut fingerprint, slice.stored));
    fingerprint
}
