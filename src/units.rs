//! The small value types that every module shares.

use std::fmt;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

/// Bits that hold any position. The text, terminators included, is shorter than 2^44.
pub(crate) const POSITION_BITS: u32 = 44;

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
pub struct Symbol(u16);

impl Symbol {
    /// The end of a record. Terminators of different records never match each other.
    pub const TERMINATOR: Self = Self(0);
    /// Bits that hold an ordinal: there are 256 bytes and the terminator.
    pub(crate) const BITS: u32 = 9;

    /// The symbol for `byte`.
    pub const fn from_byte(byte: u8) -> Self {
        Self(byte as u16 + 1)
    }

    /// The byte, or `None` for a terminator.
    pub const fn byte(self) -> Option<u8> {
        match self.0 {
            0 => None,
            ordinal => Some((ordinal - 1) as u8),
        }
    }

    /// 0 for a terminator, else the byte plus one.
    pub(crate) const fn ordinal(self) -> u16 {
        self.0
    }

    /// Takes the low [`Self::BITS`] bits of `bits` as an ordinal.
    pub(crate) const fn from_low_bits(bits: u64) -> Self {
        Self((bits & ((1 << Self::BITS) - 1)) as u16)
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
            (_, Some(byte)) => write!(f, "({}, {})", byte.escape_ascii(), self.depth()),
            (_, None) => write!(f, "($, {})", self.depth()),
        }
    }
}
