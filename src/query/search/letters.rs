//! Which letters of the text a letter of the pattern matches.

use std::ops::Range;

use crate::index::{Index, Letter};

/// So many letters single out a place in most genomes, so a search need not be certain of more.
const SELECTIVE_LETTERS: usize = if cfg!(test) { 4 } else { 16 };

/// Each letter as a set of bases: a bit for each of A, C, G and T, and four more for small letters.
type BaseSets = [u8; 256];

const fn base_sets(letters: &[(u8, u8)]) -> BaseSets {
    let (mut sets, mut at) = ([0; 256], 0);
    while at < letters.len() {
        let (letter, set) = letters[at];
        sets[letter as usize] = set;
        sets[letter.to_ascii_lowercase() as usize] = set << 4;
        at += 1;
    }
    sets
}

const A: u8 = 1;
const C: u8 = 2;
const G: u8 = 4;
const T: u8 = 8;
#[rustfmt::skip]
const CODES: [(u8, u8); 16] = [
    (b'A', A), (b'C', C), (b'G', G), (b'T', T), (b'U', T),
    (b'R', A | G), (b'Y', C | T), (b'S', C | G), (b'W', A | T), (b'K', G | T), (b'M', A | C),
    (b'B', C | G | T), (b'D', A | G | T), (b'H', A | C | T), (b'V', A | C | G),
    (b'N', A | C | G | T),
];
const IN_PATTERN: BaseSets = base_sets(&CODES);
/// In the text, only the five plain bases stand for anything.
const IN_TEXT: BaseSets = base_sets(CODES.split_at(5).0);

/// How letters are compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Matching {
    /// Each matches itself.
    Literal,
    /// A letter of the pattern matches the bases that IUPAC gives it, in its own case unless
    /// it `ignores_case`.
    Iupac { text_has_t: bool, text_has_u: bool, ignores_case: bool },
}

impl Matching {
    pub(super) fn iupac(index: &Index, ignores_case: bool) -> Self {
        let has = |letters: [u8; 2]| letters.iter().any(|&letter| index.byte_count(letter) > 0);
        Self::Iupac { text_has_t: has(*b"Tt"), text_has_u: has(*b"Uu"), ignores_case }
    }

    pub(super) fn matches<L: Letter>(self, in_pattern: L, in_text: L) -> bool {
        match self {
            Self::Literal => in_pattern == in_text,
            Self::Iupac { .. } => {
                self.bases(in_pattern.into() as u8, &IN_PATTERN)
                    & self.bases(in_text.into() as u8, &IN_TEXT)
                    != 0
            }
        }
    }

    /// How many of the first letters of `pattern` match themselves and nothing else.
    pub(super) fn literal_prefix<L: Letter>(self, pattern: &[L]) -> usize {
        let Self::Iupac { text_has_t, text_has_u, ignores_case } = self else {
            return pattern.len();
        };
        let is_literal = |letter: &&u8| match letter.to_ascii_uppercase() {
            _ if ignores_case => false,
            b'A' | b'C' | b'G' => true,
            b'T' => !text_has_u,
            b'U' => !text_has_t,
            _ => false,
        };
        L::bytes(pattern).iter().take_while(is_literal).count()
    }

    /// The part of `pattern` to look up in the tree. It starts where the fewest branches lie
    /// ahead, and has no N at either end.
    pub(super) fn selective_part<L: Letter>(self, pattern: &[L]) -> Range<usize> {
        if self.literal_prefix(pattern) == pattern.len() {
            return 0..pattern.len();
        }
        let pattern = L::bytes(pattern);
        let bases = |letter: &u8| IN_PATTERN[usize::from(*letter)].count_ones();
        let choices = |window: &[u8]| window.iter().map(bases).sum::<u32>();
        let windows = pattern.windows(SELECTIVE_LETTERS).map(choices).zip(0..);
        let start = windows.min().map_or(0, |(_, start)| start);
        let is_any = |letter: &&u8| letter.eq_ignore_ascii_case(&b'N');
        let start = start + pattern[start..].iter().take_while(is_any).count();
        start..pattern.len() - pattern[start..].iter().rev().take_while(is_any).count()
    }

    /// Puts the letters of a pattern into the form that the aligner compares.
    pub(super) fn encode_pattern(self, letters: &mut [u8]) {
        self.encode(letters, &IN_PATTERN);
    }

    /// Likewise for the text.
    pub(super) fn encode_text(self, letters: &mut [u8]) {
        self.encode(letters, &IN_TEXT);
    }

    fn encode(self, letters: &mut [u8], sets: &BaseSets) {
        if self != Self::Literal {
            letters.iter_mut().for_each(|letter| *letter = self.bases(*letter, sets));
        }
    }

    fn bases(self, letter: u8, sets: &BaseSets) -> u8 {
        let ignores_case = matches!(self, Self::Iupac { ignores_case: true, .. });
        sets[usize::from(if ignores_case { letter.to_ascii_uppercase() } else { letter })]
    }
}
