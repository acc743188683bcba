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
//!
//! Each symbol needs a little state. Where tokens are too many for the memory, each pass over the
//! leaves derives the suffixes of a range of them.

use std::hint::select_unpredictable;

use std::ops::Range;

use super::fingerprint::{EvaluationPoint, LeafFingerprint};
use crate::format::write::NodeCounter;
use crate::format::{LeafArrays, MAX_ROWS};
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

/// The least branch from any recent page to the last. It holds the pages whose least branch is
/// shallower than all that follow.
#[derive(Default)]
struct RecentPages {
    minima: Vec<(u32, Branch)>,
    count: u32,
}

impl RecentPages {
    fn push(&mut self, least: Branch) {
        while self.minima.pop_if(|(_, last)| last.depth() >= least.depth()).is_some() {}
        self.minima.push((self.count, least));
        self.count += 1;
    }

    #[inline(always)]
    fn least_from(&self, page: u32) -> Branch {
        let first = self.minima.partition_point(|&(own, _)| own < page);
        self.minima.get(first).map_or(Branch::UNDEFINED, |&(_, least)| least)
    }
}

/// The suffixes that start with one symbol, as derived from a slice of the leaves.
#[derive(Clone, Copy)]
struct DerivedLeaves {
    /// The position of the first, and the least branch in this slice up to it. Its own branch
    /// depends on earlier slices too, so it stays out of the fingerprint until they are known.
    first: Option<(u64, Branch)>,
    rest: LeafFingerprint,
    /// The least branch since the symbol last came before a leaf, up to index `next` of the recent
    /// page number `page`.
    since: Branch,
    page: u32,
    next: u16,
    is_in_page: bool,
}

/// The memory that a thread takes for each symbol: its state, and its share of the recent pages.
pub(super) const BYTES_PER_SYMBOL: u64 = size_of::<DerivedLeaves>() as u64 + 2;

/// All symbols catch up with the recent pages once there is one of those for so many of them. That
/// bounds the list of pages, and costs little for each.
const SYMBOLS_PER_RECENT_PAGE: usize = 16;

/// What one thread learns from consecutive leaves.
pub(super) struct SliceDigest {
    point: EvaluationPoint,
    /// The leaves as stored, except those that are a terminator alone.
    stored: LeafFingerprint,
    terminators: u64,
    /// For each symbol from `first_ordinal` on, and then one for all others.
    derived: Vec<DerivedLeaves>,
    first_ordinal: u32,
    recent: RecentPages,
    minima: Box<PageMinima>,
    pub(super) nodes: NodeCounter,
    pub(super) deepest: u64,
}

impl SliceDigest {
    /// For the suffixes that start with these `ordinals`, and a tree whose first `terminators` leaves
    /// are checked in another way.
    pub(super) fn new(point: EvaluationPoint, ordinals: Range<u32>, terminators: u64) -> Self {
        let (rest, since) = (LeafFingerprint::default(), Branch::UNDEFINED);
        let none = DerivedLeaves { first: None, rest, since, page: 0, next: 0, is_in_page: false };

        Self {
            point,
            stored: LeafFingerprint::default(),
            terminators,
            derived: vec![none; ordinals.len() + 1],
            first_ordinal: ordinals.start,
            recent: RecentPages::default(),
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

        let (first_ordinal, others) = (self.first_ordinal, self.derived.len() - 1);
        let slot =
            |symbol: &Symbol| (symbol.ordinal().wrapping_sub(first_ordinal) as usize).min(others);
        let (mut in_page, mut count) = ([0; MAX_ROWS], 0);
        for slot in before.iter().map(slot) {
            in_page[count % MAX_ROWS] = slot;
            count += usize::from(!std::mem::replace(&mut self.derived[slot].is_in_page, true));
        }
        for &slot in &in_page[..count] {
            let derived = &mut self.derived[slot];
            derived.since = derived.since.then(self.recent.least_from(derived.page));
        }

        let (mut stored, skipped) = (self.stored, self.terminators.saturating_sub(leaves.start));
        for (index, ((&position, &branch), before)) in
            positions.iter().zip(branches).zip(before).enumerate()
        {
            if index as u64 >= skipped {
                point.push(&mut stored, position, branch);
            }
            let derived = &mut self.derived[slot(before)];
            let in_page = leaves.branches[self.minima.least(derived.next.into(), index)];

            let is_least = in_page.depth() <= derived.since.depth();
            let least = select_unpredictable(is_least, in_page, derived.since);
            (derived.since, derived.next) = (Branch::UNDEFINED, index as u16 + 1);
            match derived.first {
                None => derived.first = Some((position.saturating_sub(1), least)),
                Some(_) => {
                    point.push(&mut derived.rest, position.saturating_sub(1), least.deeper_by(1))
                }
            }
        }
        self.stored = stored;

        self.recent.push(branches[self.minima.least(0, len - 1)]);
        for &slot in &in_page[..count] {
            let derived = &mut self.derived[slot];
            if usize::from(derived.next) < len {
                derived.since = branches[self.minima.least(derived.next.into(), len - 1)];
            }
            (derived.page, derived.next, derived.is_in_page) = (self.recent.count, 0, false);
        }
        if self.recent.count as usize > self.derived.len() / SYMBOLS_PER_RECENT_PAGE {
            self.catch_up();
        }
    }

    /// Brings all symbols to the end of the last page. It must follow the last [`Self::push`].
    pub(super) fn catch_up(&mut self) {
        let recent = std::mem::take(&mut self.recent);
        for derived in &mut self.derived {
            derived.since =
                derived.since.then(recent.least_from(std::mem::take(&mut derived.page)));
        }
    }
}

/// The derived suffixes that start with `symbol`, from all slices in order.
pub(super) fn derived(
    point: EvaluationPoint,
    slices: &[SliceDigest],
    symbol: Symbol,
) -> LeafFingerprint {
    let (mut fingerprint, mut since_last) = (LeafFingerprint::default(), Branch::UNDEFINED);
    for slice in slices {
        let DerivedLeaves { first, rest, since, .. } =
            slice.derived[(symbol.ordinal() - slice.first_ordinal) as usize];
        if let Some((position, least)) = first {
            let branch = match fingerprint.leaves {
                0 => Branch::new(0, symbol),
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
