//! The choice of the letters that get codes.
//!
//! A few rare letters should not widen every code, and a long run of one letter costs only one
//! barrier. So letters are ranked by their number of runs, not of occurrences, and codes get the
//! least width that leaves few runs uncoded. A genome with gaps of `N` and some IUPAC letters thus
//! keeps two bits for `ACGT`.

use serde::{Deserialize, Serialize};

use crate::units::Symbol;

/// A text may have one run of uncoded letters in this many symbols. Their barriers, of 48 bits
/// each, then add less than a tenth of a bit to a symbol.
const SYMBOLS_PER_RARE_RUN: u64 = 512;

/// How often each byte occurs, and in at most how many runs.
#[derive(Clone)]
pub(crate) struct ByteCounts {
    pub(crate) counts: [u64; 256],
    runs: [u64; 256],
}

impl Default for ByteCounts {
    fn default() -> Self {
        Self { counts: [0; 256], runs: [0; 256] }
    }
}

impl ByteCounts {
    /// Counts `bytes`. Each counts as a new run too, unless it lies in a group of eight equal bytes
    /// that repeats the group before.
    pub(crate) fn add(&mut self, bytes: &[u8]) {
        for slice in bytes.chunks(u32::MAX as usize) {
            // Neighbouring bytes have separate counters, so that no increment waits for the last.
            let (mut lanes, mut before) = ([[0u32; 256]; 8], None);
            let (words, rest) = slice.as_chunks::<8>();
            for word in words {
                if before.replace(*word) == Some(*word) && *word == [word[0]; 8] {
                    self.counts[usize::from(word[0])] += 8;
                } else {
                    lanes
                        .iter_mut()
                        .zip(word)
                        .for_each(|(lane, &byte)| lane[usize::from(byte)] += 1);
                }
            }
            rest.iter().for_each(|&byte| lanes[0][usize::from(byte)] += 1);
            for byte in 0..256 {
                let sum: u64 = lanes.iter().map(|lane| u64::from(lane[byte])).sum();
                self.counts[byte] += sum;
                self.runs[byte] += sum;
            }
        }
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        for byte in 0..256 {
            self.counts[byte] += other.counts[byte];
            self.runs[byte] += other.runs[byte];
        }
    }
}

/// The letters that have codes. A letter's code is its index, so codes sort like bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Alphabet {
    letters: Vec<u8>,
}

impl Alphabet {
    /// The narrowest alphabet that leaves few runs of letters uncoded.
    pub(crate) fn fitting(byte_counts: &ByteCounts) -> Self {
        Self::with_rare_runs(
            byte_counts,
            byte_counts.counts.iter().sum::<u64>() / SYMBOLS_PER_RARE_RUN,
        )
    }

    /// The narrowest alphabet that leaves at most `allowed` runs of letters uncoded.
    pub(crate) fn with_rare_runs(byte_counts: &ByteCounts, allowed: u64) -> Self {
        let runs = |letter: &u8| byte_counts.runs[usize::from(*letter)];
        let mut letters: Vec<u8> =
            (0..=255).filter(|&letter| byte_counts.counts[usize::from(letter)] > 0).collect();
        letters.sort_by_key(|letter| std::cmp::Reverse(runs(letter)));
        let fits = |bits: &u32| letters.iter().skip(1 << bits).map(runs).sum::<u64>() <= allowed;
        letters.truncate(1 << (1..8).find(fits).unwrap_or(8));
        letters.sort_unstable();
        if letters.is_empty() {
            letters.push(0);
        }
        Self { letters }
    }

    /// `None` unless there is a letter and the letters ascend.
    pub(crate) fn from_letters(letters: Vec<u8>) -> Option<Self> {
        (!letters.is_empty() && letters.is_sorted_by(|a, b| a < b)).then_some(Self { letters })
    }

    pub(crate) fn letters(&self) -> &[u8] {
        &self.letters
    }

    /// Bits per code, from 1 to 8.
    pub(crate) fn bits(&self) -> u32 {
        self.letters.len().next_power_of_two().ilog2().max(1)
    }

    pub(crate) fn code(&self, byte: u8) -> Option<u8> {
        self.letters.binary_search(&byte).ok().map(|code| code as u8)
    }

    /// The lowest code whose letter sorts after `symbol`.
    pub(crate) fn code_above(&self, symbol: Symbol) -> Option<u8> {
        let above = |&letter: &u8| Symbol::from_byte(letter) > symbol;
        self.letters.iter().position(above).map(|code| code as u8)
    }
}

/// The lookup tables with which the sort turns codes into symbols, and barriers into codes.
///
/// The codes of a reduced text are names of anchors and stand for no letter, so all its branches
/// get the same symbol. The code of a token is its ordinal, and needs no table.
#[derive(Clone)]
pub(crate) struct Coding {
    /// Indexed by code, as is `letters`.
    symbols: [Symbol; 256],
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
    letters: [u8; 256],
    /// [`Alphabet::code_above`] for each symbol's ordinal.
    above: [Option<u8>; 1 << Symbol::BYTE_BITS],
    /// The bits of a code that are its ordinal: all for tokens, and else none.
    ordinal_mask: u64,
    symbol_bits: u32,
}

/// An ordinal is the sum of its code's letter, of `first_ordinal`, and of the code's masked bits.
#[cfg(target_arch = "x86_64")]
pub(crate) struct VectorCoding<'a> {
    pub(crate) letters: &'a [u8; 256],
    pub(crate) first_ordinal: u64,
    pub(crate) ordinal_mask: u64,
}

impl Coding {
    pub(crate) fn of(alphabet: &Alphabet) -> Self {
        let letter = |code| alphabet.letters.get(code).copied().map(Symbol::from_byte);
        Self {
            symbols: std::array::from_fn(|code| letter(code).unwrap_or_default()),
            letters: std::array::from_fn(|code| alphabet.letters.get(code).map_or(0, |&byte| byte)),
            above: std::array::from_fn(|at| {
                alphabet.code_above(Symbol::from_low_byte_bits(at as u64))
            }),
            ordinal_mask: 0,
            symbol_bits: Symbol::BYTE_BITS,
        }
    }

    /// The coding of tokens with codes of `bits` bits.
    pub(crate) fn of_tokens(bits: u32) -> Self {
        Self { ordinal_mask: (1 << bits) - 1, symbol_bits: bits, ..Self::without_letters() }
    }

    /// The coding of a reduced text.
    pub(crate) fn without_letters() -> Self {
        Self {
            symbols: [Symbol::default(); 256],
            letters: [0; 256],
            above: [Some(0); 1 << Symbol::BYTE_BITS],
            ordinal_mask: 0,
            symbol_bits: 0,
        }
    }

    /// Bits that hold the ordinal of any symbol.
    pub(crate) fn symbol_bits(&self) -> u32 {
        self.symbol_bits
    }

    #[inline(always)]
    pub(crate) fn symbol(&self, code: u64) -> Symbol {
        let of_letter = self.symbols[usize::from(code as u8)].ordinal();
        Symbol::from_low_bits(u64::from(of_letter) | code & self.ordinal_mask)
    }

    /// [`Self::symbol`] for vectors.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(crate) fn for_vectors(&self) -> VectorCoding<'_> {
        let first_ordinal = u64::from(self.symbols[0].ordinal()) - u64::from(self.letters[0]);
        VectorCoding { letters: &self.letters, first_ordinal, ordinal_mask: self.ordinal_mask }
    }

    /// The lowest code that sorts after the barrier `symbol`.
    #[inline(always)]
    pub(crate) fn code_above(&self, symbol: Symbol) -> Option<u8> {
        self.above[symbol.byte_ordinal()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn alphabet_of(text: &[u8]) -> Alphabet {
        let mut byte_counts = ByteCounts::default();
        byte_counts.add(text);
        Alphabet::fitting(&byte_counts)
    }

    #[test]
    fn gaps_and_a_few_iupac_letters_leave_dna_at_two_bits() {
        let text = [&b"ACGT".repeat(4000)[..], &[b'N'; 9000], b"RAY"].concat();
        assert_eq!(alphabet_of(&text).letters(), b"ACGT");
        assert_eq!(alphabet_of(&text).bits(), 2);
    }

    #[test]
    fn scattered_letters_get_codes() {
        assert_eq!(alphabet_of(&b"ACGTN".repeat(1000)).bits(), 3);
        assert_eq!(alphabet_of(&(0..=255).collect::<Vec<u8>>()).bits(), 8);
    }
}
