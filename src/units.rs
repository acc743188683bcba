//! The small value types that every module shares.

use std::fmt;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

/// Bits that hold any position. The text, terminators included, is shorter than 2^41.
pub(crate) const POSITION_BITS: u32 = 41;

macro_rules! index_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Pod, Zeroable, Serialize, Deserialize)]
        #[repr(transparent)]
        pub struct $name(pub u64);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

index_type! {
    /// A place in the whole text, counting symbols and terminators from 0.
    Position
}
index_type! {
    /// A leaf's place in the tree from left to right: its index in the suffix array.
    Rank
}
index_type! {
    /// A record's number in input order, from 0.
    RecordId
}

/// A byte of the text or the terminator of a record, which sorts before every byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
// In an index of tokens it holds a token's code, and never leaves the crate.
pub struct Symbol(u32);

impl Symbol {
    /// The end of a record. Terminators of different records never match each other.
    pub const TERMINATOR: Self = Self(0);
    /// Bits that hold any ordinal: what a position and one flag leave of a word, less a bit so that
    /// two depths can be added.
    pub(crate) const BITS: u32 = 64 - POSITION_BITS - 2;

    /// Bits that hold the ordinals of all 256 bytes and the terminator.
    pub(crate) const BYTE_BITS: u32 = 9;

    /// Stands for a token that the text lacks. It is in no branch.
    pub(crate) const ABSENT: Self = Self((1 << Self::BITS) - 1);

    /// The symbol for `byte`.
    pub const fn from_byte(byte: u8) -> Self {
        Self(byte as u32 + 1)
    }

    /// The byte, or `None` for a terminator.
    pub const fn byte(self) -> Option<u8> {
        match self.0 {
            0 => None,
            ordinal => Some((ordinal - 1) as u8),
        }
    }

    /// 0 for a terminator, else the byte plus one, or the token's code.
    pub(crate) const fn ordinal(self) -> u32 {
        self.0
    }

    /// The ordinal of a byte or a terminator, as an index into a table of 512.
    pub(crate) const fn byte_ordinal(self) -> usize {
        self.0 as usize % (1 << Self::BYTE_BITS)
    }

    /// Takes the low [`Self::BITS`] bits of `bits` as an ordinal.
    pub(crate) const fn from_low_bits(bits: u64) -> Self {
        Self((bits & ((1 << Self::BITS) - 1)) as u32)
    }

    /// Likewise for [`Self::BYTE_BITS`].
    pub(crate) const fn from_low_byte_bits(bits: u64) -> Self {
        Self((bits % (1 << Self::BYTE_BITS)) as u32)
    }
}

/// Where a leaf parts from the leaf on its left: an entry of the paper's array B.
///
/// It holds the length of their common prefix and the right leaf's symbol after it. The left
/// leaf's symbol is left out: a search that matches no later child of a node takes the first.
#[derive(Clone, Copy, Default, PartialEq, Eq, Pod, Zeroable, Serialize, Deserialize)]
#[repr(transparent)]
pub(crate) struct Branch(pub(crate) u64);

impl Branch {
    /// Deeper than any real branch, so it is neutral in [`Self::then`].
    pub(crate) const UNDEFINED: Self = Self(u64::MAX);

    pub(crate) const fn new(depth: u64, symbol: Symbol) -> Self {
        Self(depth << Symbol::BITS | symbol.0 as u64)
    }

    pub(crate) const fn depth(self) -> u64 {
        self.0 >> Symbol::BITS
    }

    pub(crate) const fn symbol(self) -> Symbol {
        Symbol::from_low_bits(self.0)
    }

    /// The depth above an ordinal of only `symbol_bits`, which must hold it. Branches are stored so.
    #[inline(always)]
    pub(crate) const fn packed(self, symbol_bits: u32) -> u64 {
        self.depth() << symbol_bits | self.symbol().0 as u64
    }

    /// Undoes [`Self::packed`].
    #[inline(always)]
    pub(crate) const fn unpacked(packed: u64, symbol_bits: u32) -> Self {
        Self::new(packed >> symbol_bits, Symbol::from_low_bits(packed & ((1 << symbol_bits) - 1)))
    }

    /// The branch between the same two suffixes with `symbols` equal symbols put before both.
    pub(crate) const fn deeper_by(self, symbols: u64) -> Self {
        Self(self.0 + (symbols << Symbol::BITS))
    }

    /// Given the branches between leaves a and b, and b and c, the branch between a and c: the
    /// shallower one, or `right` at equal depths, because it has c's symbol.
    pub(crate) const fn then(self, right: Self) -> Self {
        if right.depth() <= self.depth() { right } else { self }
    }
}

impl fmt::Debug for Branch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (*self == Self::UNDEFINED, self.symbol().byte()) {
            (true, _) => f.write_str("undefined"),
            _ if self.symbol().0 > 256 => write!(f, "(#{}, {})", self.symbol().0, self.depth()),
            (_, Some(byte)) => write!(f, "({}, {})", byte.escape_ascii(), self.depth()),
            (_, None) => write!(f, "($, {})", self.depth()),
        }
    }
}
