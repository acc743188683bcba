//! The symbols of a leaf page's branches, where they are tokens.
//!
//! A token's code has some 16 bits, but neighbouring suffixes branch on the same few tokens again and
//! again. So a page spells each token once, as a *literal*, and later refers to it by its number:
//!
//! ```text
//! symbols    198  220  198  62  220
//! is new     1    1    0    1   0
//! literals   198  220       62
//! repeats              0        1
//! ```

use super::bits::{SLACK, load, pack, packed_bytes, unpack_all, width_of};
use super::table::MAX_ROWS;
use crate::units::Branch;

/// The slots of the encoder's hash table. A page fills at most a quarter, so probes are short.
const SLOTS: usize = 4 * MAX_ROWS;

/// The three arrays of a page with so many `branches` and `literals`.
#[derive(Clone, Copy)]
pub(super) struct TokenSymbols {
    pub(super) branches: usize,
    pub(super) literals: usize,
    pub(super) token_bits: u32,
}

impl TokenSymbols {
    fn repeat_width(self) -> u32 {
        width_of(self.literals.saturating_sub(1) as u64)
    }

    /// Where the literals and the repeats start, and where those end.
    fn offsets(self) -> [usize; 3] {
        let literals = packed_bytes(self.branches, 1);
        let repeats = literals + packed_bytes(self.literals, self.token_bits);
        let count = self.branches.saturating_sub(self.literals);
        [literals, repeats, repeats + packed_bytes(count, self.repeat_width())]
    }

    pub(super) fn bytes(self) -> usize {
        self.offsets()[2]
    }

    /// Writes the symbols of the branches `between` a page's leaves to the start of `out`.
    pub(super) fn encode(between: &[Branch], token_bits: u32, out: &mut [u8]) -> Self {
        // A slot has the number of a literal, plus 1.
        let mut slots = [0u8; SLOTS];
        let [mut is_new, mut literals, mut repeats] = [[0; MAX_ROWS]; 3];
        let mut count = 0;
        for (index, branch) in between.iter().enumerate() {
            let ordinal = branch.symbol().ordinal();
            // Fibonacci hashing.
            let mut slot = (ordinal.wrapping_mul(0x9e37_79b1) >> (32 - SLOTS.ilog2())) as usize;
            // An empty slot leads to the last literal, which no page fills but with this one.
            literals[MAX_ROWS - 1] = ordinal.into();
            while literals[usize::from(slots[slot].wrapping_sub(1))] != u64::from(ordinal) {
                slot = (slot + 1) % SLOTS;
            }
            let (found, new) = (slots[slot], slots[slot] == 0);
            slots[slot] = std::hint::select_unpredictable(new, count as u8 + 1, found);
            repeats[index - count] = found.wrapping_sub(1).into();
            (is_new[index], literals[count]) = (new.into(), ordinal.into());
            count += usize::from(new);
        }
        let symbols = Self { branches: between.len(), literals: count, token_bits };
        let mut at = pack(&is_new[..between.len()], 1, out);
        at += pack(&literals[..count], token_bits, &mut out[at..]);
        pack(&repeats[..between.len() - count], symbols.repeat_width(), &mut out[at..]);
        symbols
    }

    /// Fills `ordinals` from `bytes`, which go on for [`SLACK`] more. `None` if they disagree with
    /// the number of literals.
    #[inline(always)]
    pub(super) fn decode(self, bytes: &[u8], ordinals: &mut [u64; MAX_ROWS]) -> Option<()> {
        debug_assert!(bytes.len() >= self.bytes() + SLACK);
        let ([at_literals, at_repeats, _], mut seen) = (self.offsets(), 0);
        let [mut literals, mut repeats] = [[0; MAX_ROWS]; 2];
        let count = self.branches.checked_sub(self.literals)?;
        unpack_all(&bytes[at_literals..], self.token_bits, &mut literals[..self.literals]);
        unpack_all(&bytes[at_repeats..], self.repeat_width(), &mut repeats[..count]);
        for (word, ordinals) in ordinals[..self.branches].chunks_mut(64).enumerate() {
            let flags = load(bytes, 8 * word);
            for (bit, ordinal) in ordinals.iter_mut().enumerate() {
                let is_new = flags >> bit & 1 == 1;
                let repeat = repeats[(64 * word + bit - seen) % MAX_ROWS] as usize;
                let literal = std::hint::select_unpredictable(is_new, seen, repeat);
                *ordinal = literals[literal % MAX_ROWS];
                seen += usize::from(is_new);
            }
        }
        (seen == self.literals).then_some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Symbol;

    #[test]
    fn symbols_read_back_however_many_are_distinct() {
        for seed in 0..400 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (token_bits, len) = (random.u32(1..=Symbol::BITS), [255, random.usize(..255)]);
            let ordinals: Vec<u64> =
                (0..len[seed as usize % 2]).map(|_| random.u64(..1 << token_bits)).collect();
            let branch = |&ordinal: &u64| Branch::new(3, Symbol::from_low_bits(ordinal));
            let mut bytes = [0xa5; 2048];
            let symbols = TokenSymbols::encode(
                &Vec::from_iter(ordinals.iter().map(branch)),
                token_bits,
                &mut bytes,
            );
            let distinct: std::collections::HashSet<_> = ordinals.iter().collect();
            assert_eq!(symbols.literals, distinct.len());

            let mut read = [0; MAX_ROWS];
            symbols.decode(&bytes[..symbols.bytes() + SLACK], &mut read).unwrap();
            assert_eq!(read[..ordinals.len()], ordinals);
            let miscounted = TokenSymbols { literals: symbols.literals + 1, ..symbols };
            assert!(miscounted.decode(&bytes, &mut read).is_none());
        }
    }
}
