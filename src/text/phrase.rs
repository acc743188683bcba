//! The *phrase* of a seed: the symbols back to the seed before it, and those that make it a seed.
//!
//! It is all that deriving needs of the text, so each seed carries its phrase through the sort.
//! Together the phrases hold the text about once, and each is stored at its true length.
//!
//! A phrase is one number. From the highest bit down, it has:
//!
//! | field | bits |
//! |---|---|
//! | a set bit, which shows where the next field starts | 1 |
//! | the *context*: the codes between the seed before and this one | any |
//! | the trigger, the orphan's codes within reach, or the barrier's symbol | by kind |
//! | the kind | 2 |
//! | the bytes of the whole number, less one | 4 |
//!
//! The context of a run's end may be too long for that, but is all one letter. So its phrase has
//! three codes of that letter, and below them the context's length and the [`Follower`].

use bytemuck::{Pod, Zeroable};

use super::SeedShape;
use crate::units::Symbol;

const LENGTH_BITS: u32 = 4;
const KIND_BITS: u32 = 2;
const TRIGGER: u8 = 0;
const ORPHAN: u8 = 1;
const BARRIER: u8 = 2;
const RUN_END: u8 = 3;
/// No phrase of a run's end is one byte long, so that byte stands for a repetition of the phrase
/// before. Sorted seeds that lie in repeats mostly have the same.
const REPETITION: Phrase = Phrase((RUN_END as u128) << LENGTH_BITS);
/// Holds the length of the context of a run's end.
const RUN_CONTEXT_BITS: u32 = 6;

/// For each length less one, the bits of so many bytes.
const LENGTH_MASKS: [u128; Phrase::MOST_BYTES] = {
    let (mut masks, mut index) = ([0; _], 0);
    while index < Phrase::MOST_BYTES {
        masks[index] = u128::MAX >> (120 - 8 * index);
        index += 1;
    }
    masks
};

/// Why a suffix is a seed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SeedKind {
    Trigger,
    Orphan,
    Barrier(Symbol),
    RunEnd(Follower),
}

/// The symbol after a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Follower {
    pub(crate) symbol: Symbol,
    /// Whether it is greater than the run's letter, so that longer runs sort first.
    pub(crate) is_greater: bool,
}

impl Follower {
    pub(crate) const BITS: u32 = Symbol::BYTE_BITS + 1;

    #[inline(always)]
    pub(crate) fn number(self) -> u64 {
        u64::from(self.is_greater) << Symbol::BYTE_BITS | u64::from(self.symbol.ordinal())
    }

    /// Undoes [`Self::number`].
    #[inline(always)]
    pub(crate) fn from_low_bits(bits: u64) -> Self {
        Self {
            symbol: Symbol::from_low_byte_bits(bits),
            is_greater: bits >> Symbol::BYTE_BITS & 1 == 1,
        }
    }
}

impl SeedKind {
    /// The codes at the start of such a seed that its phrase holds.
    #[inline(always)]
    pub(crate) fn own_codes(self, shape: SeedShape) -> usize {
        match self {
            Self::Trigger => shape.kmer,
            Self::Orphan => shape.reach,
            Self::Barrier(_) => 0,
            Self::RunEnd(_) => 1,
        }
    }

    /// The bit of a phrase at which its codes end.
    #[inline(always)]
    pub(crate) fn lowest_code_bit(self) -> u32 {
        let own_bits = match self {
            Self::Trigger | Self::Orphan => 0,
            Self::Barrier(_) => Symbol::BYTE_BITS,
            Self::RunEnd(_) => RUN_CONTEXT_BITS + Follower::BITS,
        };
        LENGTH_BITS + KIND_BITS + own_bits
    }

    /// The bit of a phrase from which on it has the two symbols before the leaf at `distance`.
    #[inline(always)]
    pub(crate) fn context_bit(self, shape: SeedShape, distance: usize) -> u32 {
        let passed = if let Self::RunEnd(_) = self { 0 } else { distance };
        self.lowest_code_bit() + (self.own_codes(shape) + passed) as u32 * shape.bits
    }
}

/// The default is no phrase of any seed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Phrase(pub(crate) u128);

impl Phrase {
    pub(crate) const MOST_BYTES: usize = size_of::<Self>();
    /// The words that it takes in a record.
    pub(crate) const WORDS: usize = Self::MOST_BYTES / 8;
    /// An estimate of the mean length, for plans.
    pub(crate) const USUAL_BYTES: f64 = 7.0;

    /// `codes` start with the `context`, which the seed's own codes follow.
    #[inline(always)]
    pub(super) fn new(shape: SeedShape, kind: SeedKind, codes: u128, context: usize) -> Self {
        let (codes, count) = match kind {
            SeedKind::RunEnd(_) => {
                let letter = codes & !(u128::MAX >> shape.bits);
                (letter | letter >> shape.bits | letter >> (2 * shape.bits), 3)
            }
            _ => (codes, context + kind.own_codes(shape)),
        };
        let code_bits = count as u32 * shape.bits;
        let marked = (codes >> 1 | 1 << 127) >> (127 - code_bits);
        let (fields, kind_number) = match kind {
            SeedKind::Trigger => (marked, TRIGGER),
            SeedKind::Orphan => (marked, ORPHAN),
            SeedKind::Barrier(symbol) => {
                (marked << Symbol::BYTE_BITS | u128::from(symbol.ordinal()), BARRIER)
            }
            SeedKind::RunEnd(follower) => {
                let with_context = marked << RUN_CONTEXT_BITS | context as u128;
                (with_context << Follower::BITS | u128::from(follower.number()), RUN_END)
            }
        };
        let length = (code_bits + kind.lowest_code_bit()) / 8;
        let low = u128::from(kind_number << LENGTH_BITS) | u128::from(length);
        Self(fields << (LENGTH_BITS + KIND_BITS) | low)
    }

    #[inline(always)]
    pub(crate) fn kind(self) -> SeedKind {
        let fields = self.0 as u64 >> (LENGTH_BITS + KIND_BITS);
        match self.0 as u8 >> LENGTH_BITS & ((1 << KIND_BITS) - 1) {
            TRIGGER => SeedKind::Trigger,
            ORPHAN => SeedKind::Orphan,
            BARRIER => SeedKind::Barrier(Symbol::from_low_byte_bits(fields)),
            _ => SeedKind::RunEnd(Follower::from_low_bits(fields)),
        }
    }

    /// The symbols in its context.
    #[inline(always)]
    pub(crate) fn context_len(self, shape: SeedShape) -> u32 {
        match self.kind() {
            SeedKind::RunEnd(_) => {
                (self.0 as u32 >> (LENGTH_BITS + KIND_BITS + Follower::BITS))
                    % (1 << RUN_CONTEXT_BITS)
            }
            kind => shape.codes_in((self.0 | 1).ilog2() - kind.context_bit(shape, 0)),
        }
    }

    /// The length of the stored phrase that starts with the byte `first`.
    #[inline(always)]
    pub(crate) fn stored_len(first: u8) -> usize {
        usize::from(first) % Self::MOST_BYTES + 1
    }

    #[inline(always)]
    pub(crate) fn len(self) -> usize {
        Self::stored_len(self.0 as u8)
    }

    /// Stores it and returns its length. `out` must have room for the longest phrase.
    #[inline(always)]
    pub(crate) fn write(self, out: &mut [u8]) -> usize {
        out[..Self::MOST_BYTES].copy_from_slice(&self.0.to_le_bytes());
        self.len()
    }

    /// The phrase at the start of `bytes`, which must be as long as the longest.
    #[inline(always)]
    pub(crate) fn read(bytes: &[u8]) -> Self {
        let whole = u128::from_le_bytes(*bytes.first_chunk().expect("a phrase is padded"));
        Self(whole & LENGTH_MASKS[Self::stored_len(bytes[0]) - 1])
    }

    /// Like [`Self::write`], in a sequence where it follows `previous`.
    #[inline(always)]
    pub(crate) fn write_after(self, previous: Self, out: &mut [u8]) -> usize {
        std::hint::select_unpredictable(self == previous, REPETITION, self).write(out)
    }

    /// Undoes [`Self::write_after`]: replaces this phrase by the next, and returns the bytes read.
    #[inline(always)]
    pub(crate) fn read_next(&mut self, bytes: &[u8]) -> usize {
        let stored = Self::read(bytes);
        *self = std::hint::select_unpredictable(bytes[0] == REPETITION.0 as u8, *self, stored);
        stored.len()
    }
}
