//! Warnings for questions that are unlikely to mean what they say, with the likely cure.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use era::Position;
use era::index::Index;
use era::input::Pattern;
use era::query::{self, MistakeFinder, Place, SearchOptions};

use crate::failure::tell;
use crate::spelling::Spelling;

const FILE_NAME: &str = "is the name of a file; put -f before it to search for its patterns";
const IDS: &str = "is tokenized as text, and does not occur; --ids takes it as token ids";
/// So much of a pattern is quoted.
const SHOWN_BYTES: usize = 60;

/// Warns once of each kind of mistake: the library's, and those of a command line.
pub struct PatternHints<'a> {
    index: &'a Index,
    finder: MistakeFinder<'a>,
    /// Patterns go through a tokenizer.
    are_tokenized: bool,
    told: Vec<&'static str>,
}

impl<'a> PatternHints<'a> {
    pub fn new(index: &'a Index, spelling: &Spelling, options: SearchOptions) -> Self {
        let tokenizer = spelling.tokenizer.clone().filter(|_| spelling.is_text);
        let are_tokenized = tokenizer.is_some();
        let finder = MistakeFinder::new(index, tokenizer, &options);
        Self { index, finder, are_tokenized, told: Vec::new() }
    }

    /// Looks at a `pattern`, which came from the command line if it `is_argument`.
    pub fn check(&mut self, pattern: &Pattern, is_argument: bool) {
        let mistake = self.mistake_of_use(pattern, is_argument);
        if let Some(explanation) = mistake.or_else(|| self.finder.check(pattern))
            && !self.told.contains(&explanation)
        {
            self.told.push(explanation);
            let shown = pattern.name.as_ref().unwrap_or(&pattern.symbols);
            let shown = String::from_utf8_lossy(&shown[..shown.len().min(SHOWN_BYTES)]);
            tell(format_args!("warning: the pattern {shown:?} {explanation}"));
        }
    }

    fn mistake_of_use(&self, pattern: &Pattern, is_argument: bool) -> Option<&'static str> {
        let text = &pattern.symbols;
        let are_ids = || text.iter().all(|&byte| byte == b' ' || byte.is_ascii_digit());
        if is_argument && Path::new(OsStr::from_bytes(text)).is_file() && self.lacks(pattern) {
            return Some(FILE_NAME);
        }
        let is_due = self.are_tokenized && !self.told.contains(&IDS);
        (is_due && are_ids() && self.lacks(pattern)).then_some(IDS)
    }

    fn lacks(&self, pattern: &Pattern) -> bool {
        let count = match &pattern.tokens {
            Some(tokens) => self.index.count_tokens(tokens),
            None => {
                let mut folded = pattern.symbols.clone();
                self.index.fold_case(&mut folded);
                self.index.count(&folded)
            }
        };
        // The search itself reports an index that cannot be read.
        count.is_ok_and(|count| count == 0)
    }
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
