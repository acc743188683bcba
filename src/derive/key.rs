//! The keys of pieces: numbers that sort as the pieces do.
//!
//! A key has its codes in the high 112 bits. A barrier has no code, so padding and a tag stand for
//! it, as in the keys of [`crate::text`]. The tag has 7 bits that order keys with equal codes, and
//! the barrier's symbol:
//!
//! | the key ends in | padding | the 7 bits |
//! |---|---|---|
//! | a barrier that some code is above | that code, and zeros | its distance |
//! | a trigger, or the reach of an orphan | zeros | 64 |
//! | a barrier above all codes | ones | 127 less its distance |
//!
//! The key of a suffix in a run has a reach of the run's letter, and the tag that the run's follower
//! would have as a barrier. Its distance is then the length of the run.

use std::hint::select_unpredictable;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::PieceCoding;
use crate::text::{Follower, Key, Phrase, SeedKind, SeedShape};
use crate::units::{Branch, Symbol};

const TAG_BITS: u32 = 16;
const NO_BARRIER: u32 = 64;
const HIGHEST_ORDER: u32 = 127;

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
#[repr(transparent)]
pub(crate) struct PieceKey(pub(super) u128);

impl PieceKey {
    /// Greater than the key of any piece.
    pub(super) const LAST: Self = Self(u128::MAX);

    /// The symbols before its barrier or follower: more than any run if it has none.
    #[inline(always)]
    fn barrier_distance(self) -> u32 {
        let order = u32::from(self.0 as u16) >> Symbol::BYTE_BITS;
        order.min(HIGHEST_ORDER - order)
    }

    /// The code of the branch between a suffix with this key and one with the greater key `right`.
    #[inline(always)]
    pub(super) fn branch_to(self, right: Self, coding: &PieceCoding) -> u64 {
        let (bits, to_barrier) = (coding.shape.bits, right.barrier_distance());
        let shared = coding.shape.codes_in((self.0 ^ right.0).leading_zeros());
        // Keys that agree to their reach go on with the letter of their run.
        let reach = coding.shape.reach as u32;
        let shared = select_unpredictable(shared < reach, shared, SeedShape::LONGEST_RUN as u32);
        let depth = shared.min(self.barrier_distance()).min(to_barrier);
        let differing = select_unpredictable(depth < reach, depth, 0);
        let code = (right.0.wrapping_shl(differing * bits) >> 64) as u64 >> (64 - bits);
        if depth == to_barrier {
            std::hint::cold_path();
            return coding
                .branches
                .encode(Branch::new(depth.into(), Symbol::from_low_byte_bits(right.0 as u64)));
        }
        coding.branches.least_at(depth.into()) | u64::from(coding.letter_codes[code as usize % 256])
    }
}

/// What the keys at one distance before one kind of seed have in common.
#[derive(Clone, Copy)]
pub(super) struct KeyShape {
    /// The bits that hold codes.
    mask: u128,
    /// The other bits.
    padding_and_tag: u128,
    /// How far up a phrase must be shifted to start with the key.
    shift: u32,
    /// In a run, the width of a code: its phrase has one in place of all.
    run_code_bits: Option<u32>,
    /// The bytes that hold codes.
    pub(super) bytes: usize,
}

impl KeyShape {
    #[inline(always)]
    pub(super) fn new(coding: &PieceCoding, kind: SeedKind, distance: usize) -> Self {
        let (SeedShape { bits, reach, .. }, is_run) =
            (coding.shape, matches!(kind, SeedKind::RunEnd(_)));
        let phrase_bits = kind.context_bit(coding.shape, distance);
        let code_bits =
            if is_run { reach as u32 * bits } else { phrase_bits - kind.lowest_code_bit() };
        let tag =
            |order: u32, symbol: Symbol| u128::from(order << Symbol::BYTE_BITS | symbol.ordinal());
        let padding_and_tag = match kind {
            SeedKind::Barrier(symbol) => match coding.letters.code_above(symbol) {
                Some(code) => {
                    u128::from(code) << (128 - bits - code_bits) | tag(distance as u32, symbol)
                }
                None => {
                    let ones = u128::MAX >> code_bits >> TAG_BITS << TAG_BITS;
                    ones | tag(HIGHEST_ORDER - distance as u32, symbol)
                }
            },
            SeedKind::RunEnd(Follower { symbol, is_greater }) => {
                let len = (reach + distance) as u32;
                tag(if is_greater { HIGHEST_ORDER - len } else { len }, symbol)
            }
            SeedKind::Trigger | SeedKind::Orphan => tag(NO_BARRIER, Symbol::default()),
        };
        Self {
            mask: !(u128::MAX >> code_bits),
            padding_and_tag,
            shift: 128 - phrase_bits,
            run_code_bits: is_run.then_some(bits),
            bytes: code_bits.div_ceil(8) as usize,
        }
    }

    /// The key whose codes are the highest bits of `codes`.
    #[inline(always)]
    pub(super) fn of_codes(&self, codes: u128) -> PieceKey {
        PieceKey(codes & self.mask | self.padding_and_tag)
    }

    #[inline(always)]
    pub(super) fn of_phrase(&self, phrase: Phrase) -> PieceKey {
        let codes = phrase.0.wrapping_shl(self.shift);
        let Some(bits) = self.run_code_bits else { return self.of_codes(codes) };
        std::hint::cold_path();
        let lowest_bit_of_each = self.mask / ((1 << bits) - 1);
        self.of_codes((codes >> (128 - bits)) * lowest_bit_of_each)
    }
}

/// A place in the suffix order between two pieces. A frequent key may have more leaves than memory
/// holds, so its pieces are told apart by where their seeds lie.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PieceSplitter {
    pub(super) key: PieceKey,
    /// A group of seeds that starts a seed tree. The key's pieces from there on lie after it.
    pub(super) group: u32,
}

impl PieceSplitter {
    pub(crate) const LAST: Self = Self { key: PieceKey::LAST, group: u32::MAX };

    /// The least key after this splitter, for the seed tree that starts with `group`.
    pub(super) fn least_key_after(self, group: u32) -> PieceKey {
        PieceKey(self.key.0.saturating_add((group < self.group).into()))
    }

    /// As a journal holds it. The first and the last place are [`Key::FIRST`] and [`Key::LAST`].
    pub(crate) fn saved(self) -> Key {
        let mut saved = Key::FIRST;
        saved.words[..3].copy_from_slice(&[
            (self.key.0 >> 64) as u64,
            self.key.0 as u64,
            self.group.into(),
        ]);
        if self == Self::LAST { Key::LAST } else { saved }
    }

    /// Undoes [`Self::saved`].
    pub(crate) fn restored(saved: Key) -> Self {
        let [high, low, group, ..] = saved.words;
        Self { key: PieceKey(u128::from(high) << 64 | u128::from(low)), group: group as u32 }
    }
}
