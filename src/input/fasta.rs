//! FASTA as people save it.
//!
//! Besides headers and sequences, such files have a title above the first header, comment lines,
//! and blanks and position numbers in their sequence lines. These are dropped. Any other byte in a
//! sequence is an error, so that a file of another kind is not indexed by mistake.

use std::mem;

use super::error::quoted_start;
use super::lines::LineParser;
use super::notice::Oddity;
use super::options::InputOptions;
use super::records::{RecordEmitter, RecordSink, SinkResult};
use super::sequence::{FirstWord, is_symbol, leading, skip_blanks, starts_comment};

/// More text than this above the first header means that the file is something else.
const MOST_TITLE_BYTES: usize = 64 << 10;
/// So many letters in a row above the first header are a sequence, which must not be skipped.
const LONGEST_TITLE_WORD: usize = 40;
/// More digits in a line than two positions have are data: quality values, or colours.
const MOST_POSITION_DIGITS: usize = 24;
const NO_HEADER: &str = "FASTA needs a header line that starts with > before its first \
    sequence; add one, or index it with --format raw or --format lines";

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum LineKind {
    /// Nothing but blanks so far.
    #[default]
    Unknown,
    Header,
    Sequence,
    Comment,
    Title,
}

#[derive(Default)]
pub(super) struct Fasta {
    /// Digits are symbols.
    as_mummer: bool,
    line: LineKind,
    name: FirstWord,
    in_record: bool,
    title_bytes: usize,
    title_word: usize,
    /// The digits that were dropped from this line.
    digits: usize,
}

impl LineParser for Fasta {
    #[inline(always)]
    fn fragment<S: RecordSink>(
        &mut self,
        mut bytes: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        if self.line == LineKind::Unknown {
            bytes = skip_blanks(bytes);
            self.line = match bytes {
                [] => return Ok(()),
                [b'>', rest @ ..] => {
                    bytes = rest;
                    self.name.clear();
                    LineKind::Header
                }
                [first, ..] if starts_comment(*first) => LineKind::Comment,
                _ if self.in_record => LineKind::Sequence,
                _ => LineKind::Title,
            };
        }
        match self.line {
            LineKind::Sequence if self.as_mummer => line_with_digits(bytes, out),
            LineKind::Sequence => sequence_line(bytes, &mut self.digits, "FASTA", out),
            LineKind::Header => self.name.extend(bytes, out),
            LineKind::Title => self.title(bytes, out),
            LineKind::Comment | LineKind::Unknown => Ok(()),
        }
    }

    #[inline(always)]
    fn end_line<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        match mem::take(&mut self.line) {
            LineKind::Header => {
                if mem::replace(&mut self.in_record, true) {
                    out.end()?;
                }
                self.name.begin(out)?;
            }
            LineKind::Title => {
                self.title_word = 0;
                out.warn(Oddity::Title);
            }
            LineKind::Sequence if mem::take(&mut self.digits) > MOST_POSITION_DIGITS => {
                out.warn(Oddity::ManyDigits)
            }
            LineKind::Sequence | LineKind::Comment | LineKind::Unknown => {}
        }
        Ok(())
    }

    #[inline(always)]
    fn clean_lines<'a, S: RecordSink>(
        &mut self,
        mut bytes: &'a [u8],
        out: &mut RecordEmitter<S>,
    ) -> Result<&'a [u8], S::Error> {
        while self.in_record
            && let (symbols, [b'\n', rest @ ..]) = bytes.split_at(leading(bytes, is_symbol))
        {
            out.push(symbols)?;
            out.file.line += 1;
            bytes = rest;
        }
        Ok(bytes)
    }

    fn finish<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        match (self.in_record, self.title_bytes) {
            (true, _) => out.end(),
            (false, 0) => Ok(()),
            (false, _) => out.reject(NO_HEADER),
        }
    }
}

impl Fasta {
    /// With `in_record`, for lines that follow a header.
    pub(super) fn new(options: &InputOptions, in_record: bool) -> Self {
        Self {
            as_mummer: options.as_mummer,
            name: FirstWord::new(options),
            in_record,
            ..Self::default()
        }
    }

    pub(super) fn is_in_record(&self) -> bool {
        self.in_record
    }

    #[cold]
    fn title<S: RecordSink>(&mut self, bytes: &[u8], out: &RecordEmitter<S>) -> SinkResult<S> {
        if self.title_bytes == 0 && bytes.starts_with(b"@") {
            return out.reject("this starts like FASTQ, not FASTA; index it with --format fastq");
        }
        for byte in bytes {
            self.title_bytes += 1;
            self.title_word = if byte.is_ascii_alphabetic() { self.title_word + 1 } else { 0 };
            if self.title_word > LONGEST_TITLE_WORD || self.title_bytes > MOST_TITLE_BYTES {
                return out.reject(NO_HEADER);
            }
        }
        Ok(())
    }
}

/// Takes the symbols of a sequence line, without its blanks and position numbers.
#[inline(always)]
pub(super) fn sequence_line<S: RecordSink>(
    mut bytes: &[u8],
    digits: &mut usize,
    format: &str,
    out: &mut RecordEmitter<S>,
) -> SinkResult<S> {
    loop {
        let (symbols, rest) = bytes.split_at(leading(bytes, is_symbol));
        out.push(symbols)?;
        if rest.is_empty() {
            return Ok(());
        }
        let number = leading(rest, |byte| byte.is_ascii_digit());
        (bytes, *digits) = (skip_blanks(&rest[number..]), *digits + number);
        if bytes.len() == rest.len() {
            return out.reject(stray(rest, format));
        }
    }
}

fn line_with_digits<S: RecordSink>(bytes: &[u8], out: &mut RecordEmitter<S>) -> SinkResult<S> {
    bytes.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).try_for_each(|part| {
        if part[0].is_ascii_digit() {
            out.push(part)
        } else {
            sequence_line(part, &mut 0, "FASTA", out)
        }
    })
}

#[cold]
fn stray(bytes: &[u8], format: &str) -> String {
    let cure = match bytes[0] {
        b'>' if format == "FASTA" => {
            "a header must start its line, so add a line break before it".into()
        }
        _ => format!("remove it, or index it with --format raw if this is not {format}"),
    };
    format!("{} cannot be part of a {format} sequence; {cure}", quoted_start(bytes))
}
