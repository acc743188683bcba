//! Keys: values of a fixed size that sort as their suffixes do.
//!
//! A [`Key`] has three parts, which are compared in turn: words of codes to the depth bound, a
//! *tag* for the first barrier (in [`Meta`]), and a [`Tail`].
//!
//! A barrier has no code, so from there on the words hold *padding*: the next higher code followed
//! by zeros, or all ones if there is no higher code. That orders the suffix rightly against all
//! that have other words. Among those with equal words it belongs first in the one case (a *low*
//! barrier) and last in the other (a *high* one), which the tag says.
//!
//! With codes for `ACGT` and a depth bound of 4, these suffixes and their keys sort alike. `$` is a
//! terminator, `N` sorts between `G` and `T`, and `Y` after `T`.
//!
//! ```text
//! suffix   words  tag: class, distance, symbol
//! C$       CAAA   low, 1, $
//! CA$      CAAA   low, 2, $
//! CAAA...  CAAA   no barrier
//! CGTT...  CGTT   no barrier
//! CN...    CTAA   low, 1, N
//! CTAA...  CTAA   no barrier
//! CTTT...  CTTT   no barrier
//! CTY...   CTTT   high, 2, Y
//! CY...    CTTT   high, 1, Y
//! ```
//!
//! Suffixes with equal words and tags are ordered by position if they end at a terminator, and else
//! by their tails.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::{Coding, DepthBound, Phrase, RankWords, Tail};
use crate::units::{Branch, Symbol};

/// The most words of codes before the depth bound: one cache line, or one AVX-512 register.
pub(crate) const MAX_WORDS: usize = 8;

/// Which symbols of each suffix a round reads: the paper's `start` and `range`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct KeyRange {
    pub(crate) start: usize,
    pub(crate) range: usize,
    /// The words that `range` codes take.
    pub(crate) words: usize,
    /// The bits of the last word that lie within the range.
    pub(crate) last_mask: u64,
    /// Whether the round reaches the depth bound and reads tails too.
    pub(crate) is_final: bool,
    /// Whether the leaves are seeds, whose phrases move with them while they are sorted.
    pub(crate) has_phrases: bool,
}

impl KeyRange {
    pub(crate) fn new(start: usize, range: usize, bits: u32, is_final: bool) -> Self {
        let key_bits = range * bits as usize;
        let words = key_bits.div_ceil(64);
        let last_mask = u64::MAX << (64 * words - key_bits);
        Self { start, range, words, last_mask, is_final, has_phrases: false }
    }

    pub(crate) fn with_phrases(self, has_phrases: bool) -> Self {
        Self { has_phrases, ..self }
    }

    pub(crate) fn end(self) -> usize {
        self.start + self.range
    }

    /// Words that a leaf takes in R: its codes, its trailer, and any phrase.
    #[inline(always)]
    pub(crate) fn stride(self) -> usize {
        self.words + self.trailer_words() + self.phrase_words()
    }

    /// One word of [`Meta`], and two of tail in the final round.
    #[inline(always)]
    pub(crate) fn trailer_words(self) -> usize {
        if self.is_final { 3 } else { 1 }
    }

    #[inline(always)]
    pub(crate) fn phrase_words(self) -> usize {
        if self.has_phrases { Phrase::WORDS } else { 0 }
    }
}

/// The tag of a suffix's first barrier in the high bits, and its leaf's label in the low ones. The
/// label is usually the position; see [`LeafSet`](crate::partition::LeafSet).
///
/// A tag has, from the highest bit down, a class (low barrier, none, or high barrier), the distance
/// to the barrier, and its symbol. The distance of a high barrier is inverted, so that the farther
/// sorts first. Only a barrier before the end of the [`KeyRange`] counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Meta(pub(crate) u64);

impl Meta {
    const LABEL_BITS: u32 = 44;
    /// With these, a tag fills the 20 bits that a label leaves.
    const DISTANCE_BITS: u32 = 9;
    const DISTANCE_MASK: u64 = (1 << Self::DISTANCE_BITS) - 1;
    const CLASS_SHIFT: u32 = Self::DISTANCE_BITS + Symbol::BYTE_BITS;
    const NO_BARRIER_TAG: u64 = 1 << Self::CLASS_SHIFT;
    const HIGH_TAG: u64 = 2 << Self::CLASS_SHIFT;
    pub(crate) const NO_BARRIER: Self = Self::from_tag(Self::NO_BARRIER_TAG);

    /// The tag of a barrier after `distance` codes. It is `high` if it sorts after every code.
    #[inline(always)]
    pub(crate) fn barrier(distance: usize, symbol: Symbol, high: bool) -> Self {
        let (class, flip) = if high { (Self::HIGH_TAG, Self::DISTANCE_MASK) } else { (0, 0) };
        Self::from_tag(
            class | (distance as u64 ^ flip) << Symbol::BYTE_BITS | symbol.ordinal() as u64,
        )
    }

    pub(crate) const fn from_tag(tag: u64) -> Self {
        Self(tag << Self::LABEL_BITS)
    }

    pub(crate) fn tag(self) -> u64 {
        self.0 >> Self::LABEL_BITS
    }

    pub(crate) fn label(self) -> u64 {
        self.0 & ((1 << Self::LABEL_BITS) - 1)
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
        let flip = if self.tag() >= Self::NO_BARRIER_TAG { Self::DISTANCE_MASK } else { 0 };
        (self.tag() >> Symbol::BYTE_BITS ^ flip) & Self::DISTANCE_MASK
    }

    pub(crate) fn symbol(self) -> Symbol {
        Symbol::from_low_byte_bits(self.tag())
    }

    /// Whether the barrier is a terminator: low, and of ordinal 0.
    #[inline(always)]
    pub(crate) fn is_terminated(self) -> bool {
        self.tag() & !(Self::DISTANCE_MASK << Symbol::BYTE_BITS) == 0
    }

    /// Drops the label unless it decides the order, as it does only between terminators.
    #[inline(always)]
    pub(crate) fn for_order(self) -> Self {
        if self.is_terminated() { self } else { Self::from_tag(self.tag()) }
    }

    /// Corrects the `branch` that the words of two neighbours with different tags gave.
    ///
    /// Words may agree in their padding, but the suffixes part at the nearer barrier at the latest:
    /// `CN` and `CTAA` have equal words, and part at depth 1. `symbol_at` gives the right leaf's
    /// coded symbol at a depth.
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

/// The branch between two neighbouring leaves, as far as their keys tell it.
pub(crate) enum Tie {
    /// The keys tell all of it.
    At(Branch),
    /// It is the shallowest of the branches between the anchors of `ranks`, `offset` symbols
    /// deeper.
    Anchors { ranks: Range<u64>, offset: u64 },
    /// Their anchors are not ranked yet.
    Unbroken,
}

impl Tie {
    /// For leaves with equal words and the same tag, that of `meta`. `tails` has the left one
    /// first.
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
            let anchor_to_end =
                if meta.is_barrier_free() { bound.context_len() as u64 - 1 } else { 0 };
            let shorter = left.distance().min(right.distance());
            let symbol = if right.distance() == shorter { right.symbol() } else { left.symbol() };
            return Self::At(Branch::new(shorter + anchor_to_end, symbol));
        }
        let Some(layout) = ranks else { return Self::Unbroken };
        let (ranks, offset) = (layout.rank(left) + 1..layout.rank(right) + 1, left.distance());
        match layout.hint(right) {
            Some(hint) if ranks.start + 1 == ranks.end => Self::At(hint.deeper_by(offset)),
            _ => Self::Anchors { ranks, offset },
        }
    }
}

/// The key of a suffix, or a splitter: a value between keys, which need not belong to any suffix.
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
    /// No suffix sorts before this splitter.
    pub(crate) const FIRST: Self =
        Self { words: [0; MAX_WORDS], meta: Meta(0), tail: Tail { run: 0, rank: 0 } };
    /// Every suffix sorts before this splitter.
    pub(crate) const LAST: Self =
        Self { words: [u64::MAX; MAX_WORDS], meta: Meta(u64::MAX), tail: Tail { run: 0, rank: 0 } };

    /// The length of the common prefix of the two keys' codes, or `None` if all are equal.
    pub(crate) fn shared_codes(&self, other: &Self, bits: u32) -> Option<usize> {
        let word = (0..MAX_WORDS).find(|&word| self.words[word] != other.words[word])?;
        let bit = 64 * word + (self.words[word] ^ other.words[word]).leading_zeros() as usize;
        Some(bit / bits as usize)
    }

    /// The splitter before all suffixes that start with this one's first `len` codes.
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
        // The whole key, since `code_in` reads a word beyond the codes.
        let right_words: &[u64] = bytemuck::cast_slice(std::slice::from_ref(right));
        let symbol_at = |depth: u64| coding.symbol(code_in(right_words, depth as usize, bits));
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

/// Code number `index` of `words`, which must go on for a word after the one that it starts in.
#[inline(always)]
pub(crate) fn code_in(words: &[u64], index: usize, bits: u32) -> u64 {
    bits_in(words, index * bits as usize) >> (64 - bits)
}
