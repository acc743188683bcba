//! The choices that all pages of one tree share.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::bits::{MAX_WIDTH, width_of};
use super::table::MAX_ROWS;
use crate::units::{POSITION_BITS, Symbol};

/// The terminator and all bytes.
const SYMBOLS: usize = 257;

/// How a tree is laid out in pages.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TreeCoding {
    pub(super) position_bits: u32,
    /// The most leaves in a page, and the most entries in a directory.
    pub(crate) fanout: usize,
    /// A sheaf is padded with zeros to a multiple of this.
    pub(crate) alignment: usize,
    /// The ordinal that each code stands for. Common symbols come first, so most pages need few
    /// bits for a code.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    symbols: Vec<u16>,
    /// For a text of tokens, which has no `symbols`: the bits of their codes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) token_bits: Option<u32>,
}

impl TreeCoding {
    /// The largest fanout, and the one for real use.
    pub(crate) const FANOUT: usize = MAX_ROWS;
    /// Sheaves are written with direct I/O, which takes whole blocks.
    pub(crate) const ALIGNMENT: usize = 4096;

    /// For a text of `text_len` positions, terminators included, with these counts of each byte.
    pub(crate) fn new(text_len: u64, counts: &[u64; 256], fanout: usize) -> Self {
        let terminators = text_len - counts.iter().sum::<u64>();
        let count = |ordinal: u16| match Symbol::from_low_bits(ordinal.into()).byte() {
            Some(byte) => counts[usize::from(byte)],
            None => terminators,
        };
        let mut symbols: Vec<u16> = (0..SYMBOLS as u16).collect();
        symbols.sort_by_key(|&ordinal| Reverse(count(ordinal)));
        Self { symbols, token_bits: None, ..Self::of_tokens(text_len, 0, fanout) }
    }

    /// For a text of `text_len` positions, whose tokens have codes of `bits` bits.
    pub(crate) fn of_tokens(text_len: u64, bits: u32, fanout: usize) -> Self {
        assert!((2..=Self::FANOUT).contains(&fanout));
        let (position_bits, symbols) = (width_of(text_len.saturating_sub(1)), Vec::new());
        Self { position_bits, fanout, alignment: Self::ALIGNMENT, symbols, token_bits: Some(bits) }
    }

    /// The longest text of tokens with codes of `bits` bits. A branch then fits a directory's column.
    pub(crate) fn most_token_positions(bits: u32) -> u64 {
        1 << (MAX_WIDTH - 1 - bits)
    }

    /// The bits that a stored branch has below its depth.
    #[inline(always)]
    pub(crate) fn symbol_bits(&self) -> u32 {
        self.token_bits.unwrap_or(Symbol::BYTE_BITS)
    }

    pub(super) fn is_valid(&self) -> bool {
        let mut symbols = self.symbols.clone();
        symbols.sort_unstable();
        symbols.into_iter().eq(0..if self.token_bits.is_some() { 0 } else { SYMBOLS as u16 })
            && self.position_bits <= POSITION_BITS
            && (2..=Self::FANOUT).contains(&self.fanout)
            && Self::ALIGNMENT.is_multiple_of(self.alignment)
    }

    /// A copy, after which this one keeps only its numbers. A reader has the symbols in a table.
    pub(crate) fn take_symbols(&mut self) -> Self {
        Self { symbols: std::mem::take(&mut self.symbols), ..*self }
    }

    /// From ordinal to code.
    pub(super) fn codes(&self) -> SymbolTable {
        let mut codes = [0; _];
        for (code, &ordinal) in self.symbols.iter().enumerate() {
            codes[usize::from(ordinal)] = code as u16;
        }
        codes
    }

    /// From code to ordinal.
    pub(super) fn ordinals(&self) -> SymbolTable {
        std::array::from_fn(|code| self.symbols.get(code).copied().unwrap_or(0))
    }
}

/// Has an entry for every 9-bit value, so a look-up needs no check.
pub(super) type SymbolTable = [u16; 1 << Symbol::BYTE_BITS];
