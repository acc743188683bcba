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

use std::hint::select_unpredictable;

use super::fingerprint::{EvaluationPoint, LeafFingerprint};
use crate::format::write::NodeCounter;
use crate::format::{LeafArrays, MAX_ROWS, SYMBOLS};
use crate::units::{Branch, Symbol};

const LEVELS: usize = MAX_ROWS.ilog2() as usize + 1;

/// Range minima over the branches of one page, as a sparse table: no query takes a branch that the
/// processor could mispredict.
///
/// A key is a depth above a reversed index, so the least is the rightmost of the shallowest.
struct PageMinima([[i64; MAX_ROWS]; LEVELS]);

impl PageMinima {
    #[inline(always)]
    fn fill(&mut self, branches: &[Branch]) {
        for (index, (key, branch)) in self.0[0].iter_mut().zip(branches).enumerate() {
            *key = (branch.depth() << 8 | (MAX_ROWS - 1 - index) as u64) as i64;
        }
        for level in 1..=branches.len().ilog2() as usize {
            let (below, above) = self.0.split_at_mut(level);
            let halves = below[level - 1].iter().zip(&below[level - 1][1 << (level - 1)..]);
            for (key, (&left, &right)) in above[0].iter_mut().zip(halves) {
                *key = left.min(right);
            }
        }
    }

    /// The index of the branch across those from `first` to `last`.
    #[inline(always)]
    fn least(&self, first: usize, last: usize) -> usize {
        let level = ((last + 1 - first) | 1).ilog2() as usize;
        let keys = &self.0[level.min(LEVELS - 1)];
        let key = keys[first % MAX_ROWS].min(keys[(last + 1 - (1 << level)) % MAX_ROWS]);
        MAX_ROWS - 1 - key as usize % MAX_ROWS
    }
}

/// The suffixes that start with one symbol, as derived from a slice of the leaves.
#[derive(Clone, Copy)]
struct DerivedLeaves {
    /// The position of the first, and the least branch in this slice up to it. Its own branch
    /// depends on earlier slices too, so it stays out of the fingerprint until they are known.
    first: Option<(u64, Branch)>,
    rest: LeafFingerprint,
    /// The least branch since the symbol last came before a leaf, up to index `next` of the page.
    since: Branch,
    next: usize,
}

/// What one thread learns from consecutive leaves.
pub(super) struct SliceDigest {
    point: EvaluationPoint,
    /// The leaves as stored, except those that are a terminator alone.
    stored: LeafFingerprint,
    terminators: u64,
    derived: Vec<DerivedLeaves>,
    /// The ordinals of the symbols that the text has.
    symbols: Vec<u16>,
    minima: Box<PageMinima>,
    pub(super) nodes: NodeCounter,
    pub(super) deepest: u64,
}

impl SliceDigest {
    /// For a text with these `bytes`, and a tree whose first `terminators` leaves are checked in
    /// another way.
    pub(super) fn new(point: EvaluationPoint, bytes: &[u8], terminators: u64) -> Self {
        let rest = LeafFingerprint::default();
        let none = DerivedLeaves { first: None, rest, since: Branch::UNDEFINED, next: 0 };
        let symbols = bytes.iter().map(|&byte| Symbol::from_byte(byte)).chain([Symbol::TERMINATOR]);
        Self {
            point,
            stored: LeafFingerprint::default(),
            terminators,
            derived: vec![none; SYMBOLS],
            symbols: symbols.map(Symbol::ordinal).collect(),
            minima: Box::new(PageMinima([[0; _]; _])),
            nodes: NodeCounter::default(),
            deepest: 0,
        }
    }

    /// Takes the next page of leaves, and the symbols `before` them.
    #[inline(always)]
    pub(super) fn push(&mut self, leaves: &LeafArrays, before: &[Symbol]) {
        let (point, len) = (self.point, leaves.len);
        let (positions, branches) = (&leaves.positions[..len], &leaves.branches[..len]);
        self.deepest = branches.iter().map(|branch| branch.depth()).fold(self.deepest, u64::max);
        self.nodes.add(branches);
        self.minima.fill(branches);

        let (mut stored, skipped) = (self.stored, self.terminators.saturating_sub(leaves.start));
        for (index, ((&position, &branch), before)) in
            positions.iter().zip(branches).zip(before).enumerate()
        {
            if index as u64 >= skipped {
                point.push(&mut stored, position, branch);
            }
            let derived = &mut self.derived[usize::from(before.ordinal())];
            // Only a symbol that the text should not have is left over from an earlier page.
            let in_page = leaves.branches[self.minima.least(derived.next.min(index), index)];
            let is_least = in_page.depth() <= derived.since.depth();
            let least = select_unpredictable(is_least, in_page, derived.since);
            (derived.since, derived.next) = (Branch::UNDEFINED, index + 1);
            match derived.first {
                None => derived.first = Some((position.saturating_sub(1), least)),
                Some(_) => {
                    point.push(&mut derived.rest, position.saturating_sub(1), least.deeper_by(1))
                }
            }
        }
        self.stored = stored;

        for &symbol in &self.symbols {
            let derived = &mut self.derived[usize::from(symbol)];
            if derived.next < len {
                derived.since =
                    derived.since.then(leaves.branches[self.minima.least(derived.next, len - 1)]);
            }
            derived.next = 0;
        }
    }
}

/// The derived suffixes that start with `byte`, from all slices in order.
pub(super) fn derived(point: EvaluationPoint, slices: &[SliceDigest], byte: u8) -> LeafFingerprint {
    let symbol = usize::from(Symbol::from_byte(byte).ordinal());
    let (mut fingerprint, mut since_last) = (LeafFingerprint::default(), Branch::UNDEFINED);
    for slice in slices {
        let DerivedLeaves { first, rest, since, .. } = slice.derived[symbol];
        if let Some((position, least)) = first {
            let branch = match fingerprint.leaves {
                0 => Branch::new(0, Symbol::from_byte(byte)),
                _ => since_last.then(least).deeper_by(1),
            };
            point.push(&mut fingerprint, position, branch);
            point.append(&mut fingerprint, rest);
            since_last = Branch::UNDEFINED;
        }
        since_last = since_last.then(since);
    }
    fingerprint
}

/// The stored leaves of all slices, in order.
pub(super) fn stored(point: EvaluationPoint, slices: &[SliceDigest]) -> LeafFingerprint {
    let mut fingerprint = LeafFingerprint::default();
    slices.iter().for_each(|slice| point.append(&mut fingerprint, slice.stored));
    fingerprint
}
