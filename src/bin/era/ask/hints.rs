//! Warnings for questions that are unlikely to mean what they say, with the likely cure.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use era::Position;
use era::index::Index;
use era::input::{Pattern, Tokenizer};
use era::query::{self, Place, SearchOptions, Tolerance};

use crate::failure::tell;
use crate::spelling::Spelling;

const AMBIGUITY_CODES: &[u8] = b"RYSWKMBDHVN";
const REGEX_SIGNS: &[u8] = b"[](){}|*+?^$.\\/";
/// So much of a pattern is quoted.
const SHOWN_BYTES: usize = 60;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Mistake {
    FileName,
    Expression,
    Blanks,
    AmbiguityCodes,
    OtherLetters,
    ErrorsInBytes,
    NotUtf8,
    OtherCase,
    Ids,
    UnknownToTokenizer,
}

impl Mistake {
    fn explanation(self) -> &'static str {
        match self {
            Self::FileName => "is the name of a file; put -f before it to search for its patterns",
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
            Self::Ids => "is tokenized as text, and does not occur; --ids takes it as token ids",
            Self::UnknownToTokenizer => {
                "has characters that the tokenizer drops or replaces, so it also matches other text; \
                 an index of the bytes tells them apart"
            }
            Self::OtherCase => "has bases in a case that this index lacks; -i matches both",
            Self::ErrorsInBytes => {
                "is compared byte by byte, so one wrong character may be several errors; --chars \
                 counts characters"
            }
        }
    }
}

/// Warns once of each kind of mistake.
pub struct PatternHints<'a> {
    index: &'a Index,
    /// What patterns go through, unless they are bytes or ids.
    tokenizer: Option<Tokenizer>,
    iupac: bool,
    /// Errors are counted in bytes.
    has_byte_errors: bool,
    is_ascii: bool,
    ignores_case: bool,
    /// The bases that cannot match as they are written.
    only_in_other_case: Vec<u8>,
    told: HashSet<Mistake>,
    folded: Vec<u8>,
}

impl<'a> PatternHints<'a> {
    pub fn new(index: &'a Index, spelling: &Spelling, options: SearchOptions) -> Self {
        let has_errors =
            matches!(options.tolerance, Tolerance::Mismatches(1..) | Tolerance::Edits(1..));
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
            tokenizer: spelling.tokenizer.clone().filter(|_| spelling.is_text),
            iupac: options.iupac,
            has_byte_errors: has_errors && !options.chars,
            is_ascii: (0x80..=0xFF).all(|byte| index.byte_count(byte) == 0),
            ignores_case: options.ignore_case,
            only_in_other_case: Vec::from_iter((*b"ACGTacgt").into_iter().filter(is_in_other_case)),
            told: HashSet::new(),
            folded: Vec::new(),
        }
    }

    /// Looks at a `pattern`, which came from the command line if it `is_argument`.
    pub fn check(&mut self, pattern: &Pattern, is_argument: bool) {
        let mistake = match &pattern.tokens {
            Some(tokens) => self.mistake_in_tokens(&pattern.symbols, tokens, is_argument),
            None => self.mistake_in(&pattern.symbols, is_argument),
        };
        if let Some(mistake) = mistake
            && self.told.insert(mistake)
        {
            let shown = pattern.name.as_ref().unwrap_or(&pattern.symbols);
            let shown = String::from_utf8_lossy(&shown[..shown.len().min(SHOWN_BYTES)]);
            tell(format_args!("warning: the pattern {shown:?} {}", mistake.explanation()));
        }
    }

    fn mistake_in_tokens(&self, text: &[u8], tokens: &[u32], is_argument: bool) -> Option<Mistake> {
        let is_absent = || self.index.count_tokens(tokens).is_ok_and(|count| count == 0);
        let are_ids = text.iter().all(|&byte| byte == b' ' || byte.is_ascii_digit());
        if is_argument && Path::new(OsStr::from_bytes(text)).is_file() && is_absent() {
            return Some(Mistake::FileName);
        }
        let tokenizer = self.tokenizer.as_ref()?;
        if are_ids && !self.told.contains(&Mistake::Ids) && is_absent() {
            return Some(Mistake::Ids);
        }
        let mut decoded = Vec::new();
        tokenizer.decode(tokens, false, &mut decoded);
        (decoded != text && essence(&decoded) != essence(text))
            .then_some(Mistake::UnknownToTokenizer)
    }

    fn mistake_in(&mut self, pattern: &[u8], is_argument: bool) -> Option<Mistake> {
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
        } else if !is_argument && (!index.is_nucleotide() || pattern.iter().fold(true, are_bases)) {
            return None;
        }
        pattern.clone_into(&mut self.folded);
        self.index.fold_case(&mut self.folded);
        if self.ignores_case && self.index.is_nucleotide() {
            self.folded.make_ascii_uppercase();
        }
        // The search itself reports an index that cannot be read.
        let is_absent = || self.index.count(&self.folded).is_ok_and(|count| count == 0);
        if is_argument && Path::new(OsStr::from_bytes(pattern)).is_file() && is_absent() {
            return Some(Mistake::FileName);
        } else if !self.index.is_nucleotide() {
            return None;
        }
        let is_code = |letter: &u8| AMBIGUITY_CODES.contains(&letter.to_ascii_uppercase());
        let is_lacking = |letter: &&u8| self.index.byte_count(**letter) == 0 && !is_code(letter);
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

/// Warns once of a result that is mostly N.
pub struct GapHint<'a> {
    index: &'a Index,
    /// How many N the index has; 0 if no warning is due.
    unknown_bases: u64,
}

impl<'a> GapHint<'a> {
    /// A result is judged by so many evenly spaced symbols.
    const SAMPLES: u64 = 16;
    /// A shorter one is judged only if it has N in its middle.
    const LONG_RESULT: u64 = 1000;

    pub fn new(index: &'a Index, acgt_only: bool) -> Self {
        let is_due = index.is_nucleotide() && !acgt_only;
        let unknown_bases =
            if is_due { index.byte_count(b'N') + index.byte_count(b'n') } else { 0 };
        Self { index, unknown_bases }
    }

    pub fn check_place(&mut self, place: &Place, length: u64) -> query::Result {
        self.check(Position(place.record.start().0 + place.offset), length)
    }

    pub fn check(&mut self, start: Position, length: u64) -> query::Result {
        if 2 * self.unknown_bases <= length {
            return Ok(());
        }
        let (samples, mut unknown, mut letter) = (Self::SAMPLES.min(length), 0, [0]);
        // A list of pairs can be very long, so most results get only this look.
        self.index.read_text(Position(start.0 + length / 2), &mut letter)?;
        if !letter.eq_ignore_ascii_case(b"N") && length < Self::LONG_RESULT {
            return Ok(());
        }
        for sample in 0..samples {
            self.index.read_text(Position(start.0 + sample * length / samples), &mut letter)?;
            unknown += u64::from(letter.eq_ignore_ascii_case(b"N"));
        }
        if 2 * unknown > samples {
            tell(
                "warning: a result is mostly N, as in an assembly's gaps; --acgt-only leaves N out",
            );
            self.unknown_bases = 0;
        }
        Ok(())
    }
}
