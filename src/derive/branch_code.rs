//! Branches as small numbers, of which the least in a range is the branch across it.
//!
//! Across several leaves, the branch is the shallowest, and of those the last, which has the
//! greatest symbol. A *branch code* has the depth above the symbol, and numbers the text's symbols
//! downwards. With `$ACGT` as 5 to 1 in three bits, (C,2), (A,4) and (T,2) are 19, 36 and 17. No
//! branch has the code 0.

use crate::units::{Branch, Symbol};

/// An entry for every value that an index can have, so that a look-up needs no check.
const SYMBOLS: usize = 1 << Symbol::BYTE_BITS;

pub(crate) struct BranchCodes {
    symbol_bits: u32,
    /// By ordinal.
    numbers: [u16; SYMBOLS],
    /// By the low bits of a code, whatever part of its depth is among them.
    symbols: [Symbol; SYMBOLS],
}

impl BranchCodes {
    /// For a text with these `counts` of each byte.
    pub(crate) fn new(counts: &[u64]) -> Self {
        let bytes = (0..=u8::MAX).rev().filter(|&byte| counts[usize::from(byte)] > 0);
        let falling: Vec<_> = bytes.map(Symbol::from_byte).chain([Symbol::TERMINATOR]).collect();
        let symbol_bits = falling.len().ilog2() + 1;
        let (mut numbers, mut symbols) = ([0; SYMBOLS], [Symbol::default(); SYMBOLS]);
        for (number, symbol) in (1..).zip(falling) {
            numbers[symbol.byte_ordinal()] = number;
            let ending_so = symbols[usize::from(number)..].iter_mut().step_by(1 << symbol_bits);
            ending_so.for_each(|entry| *entry = symbol);
        }
        Self { symbol_bits, numbers, symbols }
    }

    #[inline(always)]
    pub(super) fn encode(&self, branch: Branch) -> u64 {
        let number = self.numbers[branch.symbol().byte_ordinal()];
        self.least_at(branch.depth()) | u64::from(number)
    }

    #[inline(always)]
    pub(super) fn decode(&self, code: u64) -> Branch {
        Branch::new(code >> self.symbol_bits, self.symbols[code as usize % SYMBOLS])
    }

    /// The codes of all shallower branches are less than this.
    #[inline(always)]
    pub(super) fn least_at(&self, depth: u64) -> u64 {
        depth << self.symbol_bits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_code_is_that_of_the_branch_across() {
        let mut counts = [0; 256];
        b"ACGT".iter().for_each(|&byte| counts[usize::from(byte)] = 1);
        let codes = BranchCodes::new(&counts);
        let branches = [(b'C', 2), (b'A', 4), (b'T', 2)]
            .map(|(byte, depth)| Branch::new(depth, Symbol::from_byte(byte)));
        assert_eq!(branches.map(|branch| codes.encode(branch)), [19, 36, 17]);
        assert_eq!(codes.decode(17), branches[0].then(branches[1]).then(branches[2]));
    }

    #[test]
    fn the_deepest_branches_of_all_bytes_read_back() {
        let codes = BranchCodes::new(&[1; 256]);
        for ordinal in 0..=256 {
            let branch = Branch::new((1 << 39) - 1, Symbol::from_low_byte_bits(ordinal));
            assert_eq!(codes.decode(codes.encode(branch)), branch);
        }
    }
}
