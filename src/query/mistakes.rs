//! Patterns that are unlikely to mean what they say, and the likely cure.

use crate::index::Index;
use crate::input::{Pattern, Tokenizer};

use super::search::{SearchOptions, Tolerance};

const AMBIGUITY_CODES: &[u8] = b"RYSWKMBDHVN";
const REGEX_SIGNS: &[u8] = b"[](){}|*+?^$.\\/";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mistake {
    Expression,
    Blanks,
    AmbiguityCodes,
    OtherLetters,
    ErrorsInBytes,
    NotUtf8,
    OtherCase,
    UnknownToTokenizer,
}

impl Mistake {
    fn explanation(self) -> &'static str {
        match self {
            Self::Expression => {
                "is searched for letter by letter, not as a regular expression; for a choice of \
                 bases, such as Y for [CT], use IUPAC letters and --iupac"
            }
            Self::Blanks => "has blanks or digits, which no sequence has; remove them",
            Self::AmbiguityCodes => {
                "has IUPAC letters, which match only themselves; --iupac matches their bases"
            }
            Self::OtherLetters => {
                "has letters that this nucleotide index lacks; `era info` describes the index"
            }
            Self::NotUtf8 => {
                "is compared byte by byte and only ASCII has a case, as some record of this index \
                 is not valid UTF-8; build it without those records to compare characters"
            }
            Self::UnknownToTokenizer => {
                "has characters that the tokenizer drops or replaces, so it also matches other text; \
                 an index of the bytes tells them apart"
            }
            Self::OtherCase => {
                "has bases in a case that this index lacks; --ignore-case matches both"
            }
            Self::ErrorsInBytes => {
                "is compared byte by byte, so one wrong character may be several errors; --chars \
                 counts characters"
            }
        }
    }
}

/// Finds the patterns whose exact answer is unlikely to be the one that was meant, such as a primer
/// with IUPAC letters that are taken literally.
pub struct MistakeFinder<'a> {
    index: &'a Index,
    tokenizer: Option<Tokenizer>,
    iupac: bool,
    /// Errors are counted in bytes.
    has_byte_errors: bool,
    is_ascii: bool,
    ignores_case: bool,
    /// The bases that cannot match as they are written.
    only_in_other_case: Vec<u8>,
    told: Vec<Mistake>,
    folded: Vec<u8>,
}

impl<'a> MistakeFinder<'a> {
    /// For a search with `options`. Give the `tokenizer` if patterns of text have gone through one.
    pub fn new(index: &'a Index, tokenizer: Option<Tokenizer>, options: &SearchOptions) -> Self {
        let has_errors =
            matches!(options.tolerance, Tolerance::Mismatches(1..) | Tolerance::Edits(1..));
        let has_byte_errors = has_errors && !options.chars;
        let keeps_case = index.is_nucleotide() && !index.is_case_folded() && !options.ignore_case;
        let is_in_other_case = |&base: &u8| {
            let other = if base.is_ascii_uppercase() {
                base.to_ascii_lowercase()
            } else {
                base.to_ascii_uppercase()
            };
            keeps_case && index.byte_count(base) == 0 && index.byte_count(other) > 0
        };
        Self {
            index,
            tokenizer,
            iupac: options.iupac,
            has_byte_errors,
            is_ascii: (0x80..=0xFF).all(|byte| index.byte_count(byte) == 0),
            ignores_case: options.ignore_case,
            only_in_other_case: Vec::from_iter((*b"ACGTacgt").into_iter().filter(is_in_other_case)),
            told: Vec::new(),
            folded: Vec::new(),
        }
    }

    /// What is odd about `pattern` and what to do, in words that follow "the pattern". Each kind of
    /// mistake is told once.
    pub fn check(&mut self, pattern: &Pattern) -> Option<&'static str> {
        let mistake = match &pattern.tokens {
            Some(tokens) => self.mistake_in_tokens(&pattern.symbols, tokens),
            None => self.mistake_in(&pattern.symbols),
        };
        let mistake = mistake.filter(|mistake| !self.told.contains(mistake))?;
        self.told.push(mistake);
        Some(mistake.explanation())
    }

    fn mistake_in_tokens(&self, text: &[u8], tokens: &[u32]) -> Option<Mistake> {
        // A pattern that was given as ids has no text.
        let (tokenizer, mut decoded) =
            (self.tokenizer.as_ref().filter(|_| !text.is_empty())?, Vec::new());
        tokenizer.decode(tokens, false, &mut decoded);
        (decoded != text && essence(&decoded) != essence(text))
            .then_some(Mistake::UnknownToTokenizer)
    }

    fn mistake_in(&mut self, pattern: &[u8]) -> Option<Mistake> {
        // Without a branch, as this runs on one thread for every read of a batch.
        let are_bases =
            |all, &it: &u8| all & ((it == b'A') | (it == b'C') | (it == b'G') | (it == b'T'));
        let (index, is_wide) = (self.index, !pattern.is_ascii());
        let is_inexact = self.has_byte_errors || self.ignores_case;
        if self.has_byte_errors && index.is_utf8() && (is_wide || !self.is_ascii) {
            return Some(Mistake::ErrorsInBytes);
        } else if is_inexact && is_wide && !index.is_utf8() && str::from_utf8(pattern).is_ok() {
            return Some(Mistake::NotUtf8);
        } else if self.only_in_other_case.iter().any(|base| pattern.contains(base)) {
            return Some(Mistake::OtherCase);
        } else if !index.is_nucleotide() || pattern.iter().fold(true, are_bases) {
            return None;
        }
        pattern.clone_into(&mut self.folded);
        index.fold_case(&mut self.folded);
        if self.ignores_case {
            self.folded.make_ascii_uppercase();
        }
        let is_code = |letter: &u8| AMBIGUITY_CODES.contains(&letter.to_ascii_uppercase());
        let is_lacking = |letter: &&u8| index.byte_count(**letter) == 0 && !is_code(letter);
        let is_base = |letter: &u8| b"ACGTU".contains(letter);
        match self.folded.iter().filter(|letter| !is_base(letter)).find(is_lacking) {
            Some(sign) if REGEX_SIGNS.contains(sign) => Some(Mistake::Expression),
            Some(sign) if sign.is_ascii_whitespace() || sign.is_ascii_digit() => {
                Some(Mistake::Blanks)
            }
            Some(_) => Some(Mistake::OtherLetters),
            None => {
                let has_code = || self.folded.iter().any(|it| !is_base(it) && is_code(it));
                (!self.iupac && has_code()).then_some(Mistake::AmbiguityCodes)
            }
        }
    }
}

/// `text` less what a user expects a tokenizer to change: white space and case.
fn essence(text: &[u8]) -> String {
    String::from_utf8_lossy(text).to_lowercase().split_whitespace().collect()
}
