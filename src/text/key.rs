//! What is read of a suffix to sort it: words of codes, its first barrier, and its tail.
//!
//! A barrier has no code, so the words hold a stand-in: the next higher code followed by zeros,
//! or all ones if there is none. That sorts the suffix rightly against every suffix with other
//! words, and [`Meta`] settles the rest.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::{Coding, DepthBound, RankWords, Tail};
use crate::units::{Branch, POSITION_BITS, Symbol};

/// The most words of codes before the depth bound.
pub(crate) const MAX_WORDS: usize = 8;

/// Which symbols of each suffix a round reads: the paper's `start` and `range`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct KeyRange {
    pub(crate) start: usize,
    pub(crate) range: usize,
    pub(crate) words: usize,
    /// The bits of the last word that lie within the range.
    pub(crate) last_mask: u64,
    /// Whether the round reaches the depth bound and reads tails too.
    pub(crate) is_final: bool,
}

impl KeyRange {
    pub(crate) fn new(start: usize, range: usize, bits: u32, is_final: bool) -> Self {
        let key_bits = range * bits as usize;
        let words = key_bits.div_ceil(64);
        Self { start, range, words, last_mask: u64::MAX << (64 * words - key_bits), is_final }
    }

    pub(crate) fn end(self) -> usize {
        self.start + self.range
    }

    /// Words that a leaf takes in R: its codes, its [`Meta`], and its tail.
    pub(crate) fn stride(self) -> usize {
        self.words + if self.is_final { 3 } else { 1 }
    }
}

/// A leaf's label, usually its position, under a tag for the first barrier within reach.
///
/// Among suffixes with equal words, tags sort like the suffixes: barriers that fall short of the
/// stand-in by rising distance, no barrier, then barriers that exceed it by falling distance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Meta(pub(crate) u64);

impl Meta {
    const DISTANCES: u64 = (1 << 9) - 1;
    const NO_BARRIER_TAG: u64 = 1 << 18;
    const HIGH_TAG: u64 = 2 << 18;
    pub(crate) const NO_BARRIER: Self = Self::from_tag(Self::NO_BARRIER_TAG);

    #[inline(always)]
    pub(crate) fn barrier(distance: usize, symbol: Symbol, high: bool) -> Self {
        let (class, flip) = if high { (Self::HIGH_TAG, Self::DISTANCES) } else { (0, 0) };
        Self::from_tag(class | (distance as u64 ^ flip) << Symbol::BITS | symbol.ordinal() as u64)
    }

    pub(crate) const fn from_tag(tag: u64) -> Self {
        Self(tag << POSITION_BITS)
    }

    pub(crate) fn tag(self) -> u64 {
        self.0 >> POSITION_BITS
    }

    pub(crate) fn label(self) -> u64 {
        self.0 & ((1 << POSITION_BITS) - 1)
    }

    pub(crate) fn labelled(self, label: u64) -> Self {
        Self(self.0 | label)
    }

    pub(crate) fn is_barrier_free(self) -> bool {
        self.tag() == Self::NO_BARRIER_TAG
    }

    /// Symbols before the barrier; more than any depth bound if there is none.
    #[inline(always)]
    pub(crate) fn distance(self) -> u64 {
        let flip = if self.tag() >= Self::NO_BARRIER_TAG { Self::DISTANCES } else { 0 };
        (self.tag() >> Symbol::BITS ^ flip) & Self::DISTANCES
    }

    pub(crate) fn symbol(self) -> Symbol {
        Symbol::from_low_bits(self.tag())
    }

    #[inline(always)]
    pub(crate) fn is_terminated(self) -> bool {
        self.tag() & !(Self::DISTANCES << Symbol::BITS) == 0
    }

    /// The part that takes part in the order: terminators alone sort by their labels.
    #[inline(always)]
    pub(crate) fn for_order(self) -> Self {
        if self.is_terminated() { self } else { Self::from_tag(self.tag()) }
    }

    /// Corrects a branch that was found between stand-ins, if the tags differ. `symbol_at` gives
    /// the right leaf's coded symbol at a depth.
    #[inline(always)]
    pub(crate) fn cap(
        left: Self,
        right: Self,
        branch: Branch,
        symbol_at: impl FnOnce(u64) -> Symbol,
    ) -> Branch {
        let depth = left.distance().min(right.distance());
        match depth {
            _ if depth > branch.depth() => branch,
            _ if depth == right.distance() => Branch::new(depth, right.symbol()),
            _ => Branch::new(depth, symbol_at(depth)),
        }
    }
}

/// How two neighbours with equal words and tags part.
pub(crate) enum Tie {
    At(Branch),
    /// As the least of the anchors' branches at these ranks, this much deeper.
    Anchors {
        ranks: Range<u64>,
        offset: u64,
    },
    /// Their anchors are not ranked yet.
    Unbroken,
}

impl Tie {
    #[inline(always)]
    pub(crate) fn between(
        meta: Meta,
        tails: impl FnOnce() -> [Tail; 2],
        bound: DepthBound,
        ranks: Option<RankWords>,
    ) -> Self {
        if meta.is_terminated() {
            return Self::At(Branch::new(meta.distance(), Symbol::TERMINATOR));
        }
        let [left, right] = tails();
        if left.run != right.run {
            // A run of barriers ends at its anchor, a periodic run at the end of its context.
            let beyond = if meta.is_barrier_free() { bound.context_len() as u64 - 1 } else { 0 };
            let shorter = left.distance().min(right.distance());
            let symbol = if right.distance() == shorter { right.found() } else { left.expected() };
            return Self::At(Branch::new(shorter + beyond, symbol));
        }
        let Some(words) = ranks else { return Self::Unbroken };
        let (ranks, offset) = (words.rank(left) + 1..words.rank(right) + 1, left.distance());
        match words.hint(right) {
            Some(hint) if ranks.start + 1 == ranks.end => Self::At(hint.deeper_by(offset)),
            _ => Self::Anchors { ranks, offset },
        }
    }
}

/// A finite stand-in for a suffix that sorts like it, or a cut between suffixes.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Pod,
    Zeroable,
    Serialize,
    Deserialize,
)]
#[serde(from = "[u64; MAX_WORDS + 3]", into = "[u64; MAX_WORDS + 3]")]
#[repr(C)]
pub(crate) struct Key {
    pub(crate) words: [u64; MAX_WORDS],
    pub(crate) meta: Meta,
    pub(crate) tail: Tail,
}

impl From<[u64; MAX_WORDS + 3]> for Key {
    fn from(words: [u64; MAX_WORDS + 3]) -> Self {
        bytemuck::cast(words)
    }
}

impl From<Key> for [u64; MAX_WORDS + 3] {
    fn from(key: Key) -> Self {
        bytemuck::cast(key)
    }
}

impl Key {
    /// No suffix sorts before this cut.
    pub(crate) const FIRST: Self =
        Self { words: [0; MAX_WORDS], meta: Meta(0), tail: Tail { run: 0, rank: 0 } };
    /// Every suffix sorts before this cut.
    pub(crate) const LAST: Self =
        Self { words: [u64::MAX; MAX_WORDS], meta: Meta(u64::MAX), tail: Tail { run: 0, rank: 0 } };

    /// How many codes agree with `other`'s, unless all do.
    pub(crate) fn shared_codes(&self, other: &Self, bits: u32) -> Option<usize> {
        let word = (0..MAX_WORDS).find(|&word| self.words[word] != other.words[word])?;
        let bit = 64 * word + (self.words[word] ^ other.words[word]).leading_zeros() as usize;
        Some(bit / bits as usize)
    }

    /// The cut before all suffixes that start with this one's first `len` codes.
    pub(crate) fn prefix(&self, len: usize, bits: u32) -> Self {
        let key_range = KeyRange::new(0, len, bits, false);
        let mut prefix = Self::FIRST;
        prefix.words[..key_range.words].copy_from_slice(&self.words[..key_range.words]);
        prefix.words[key_range.words - 1] &= key_range.last_mask;
        prefix
    }

    /// How this suffix parts from `right`, which sorts after it.
    pub(crate) fn tie(
        &self,
        right: &Self,
        coding: &Coding,
        bits: u32,
        bound: DepthBound,
        ranks: Option<RankWords>,
    ) -> Tie {
        let all: &[u64] = bytemuck::cast_slice(std::slice::from_ref(right));
        let symbol_at = |depth: u64| coding.symbol(code_in(all, depth as usize, bits));
        let shared = self.shared_codes(right, bits).map(|codes| codes as u64);
        let branch = shared.map(|depth| Branch::new(depth, symbol_at(depth)));
        if self.meta.tag() != right.meta.tag() {
            let branch = branch.unwrap_or(Branch::UNDEFINED);
            return Tie::At(Meta::cap(self.meta, right.meta, branch, symbol_at));
        }
        branch.map_or_else(
            || Tie::between(self.meta, || [self.tail, right.tail], bound, ranks),
            Tie::At,
        )
    }
}

/// The 64 bits from `bit` on. `words` must go on for a word after the one that holds `bit`.
#[inline(always)]
fn bits_in(words: &[u64], bit: usize) -> u64 {
    let pair = u128::from(words[bit / 64]) << 64 | u128::from(words[bit / 64 + 1]);
    (pair << (bit % 64) >> 64) as u64
}

#[inline(always)]
pub(crate) fn code_in(words: &[u64], index: usize, bits: u32) -> u64 {
    bits_in(words, index * bits as usize) >> (64 - bits)
}
