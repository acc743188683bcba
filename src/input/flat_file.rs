//! The flat files of GenBank, EMBL and UniProt.
//!
//! An entry is lines that start with a keyword: one that opens it, annotations, one after which
//! the sequence follows, and `//`. Only the name and the sequence are kept.

use super::fasta::sequence_line;
use super::lines::LineParser;
use super::notice::Oddity;
use super::options::Format;
use super::records::{RecordEmitter, RecordSink, SinkResult};
use super::sequence::skip_blanks;

/// So much of a line is looked at for its keyword and names. The formats allow 80 bytes.
const LINE_HEAD: usize = 1024;
/// Keywords are padded to at least this width in EMBL.
const EMBL_KEYWORD: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Keyword {
    /// `LOCUS` or `ID`.
    Open,
    Accession,
    Version,
    /// `ORIGIN` or `SQ`.
    Sequence,
    /// Says how a GenBank entry is joined from others. It may follow an empty `ORIGIN`.
    Contig,
    Close,
}

impl Keyword {
    fn of(line: &[u8], format: Format) -> Option<Self> {
        let word = line.split(u8::is_ascii_whitespace).next()?;
        let is_padded = || line.get(word.len()..EMBL_KEYWORD) == Some(b"   ");
        match (format, word) {
            (_, b"//") => Some(Self::Close),
            (Format::Genbank, b"LOCUS") => Some(Self::Open),
            (Format::Genbank, b"ACCESSION") => Some(Self::Accession),
            (Format::Genbank, b"VERSION") => Some(Self::Version),
            (Format::Genbank, b"ORIGIN") => Some(Self::Sequence),
            (Format::Genbank, b"CONTIG") => Some(Self::Contig),
            (Format::Embl, b"ID") if is_padded() => Some(Self::Open),
            (Format::Embl, b"AC") if is_padded() => Some(Self::Accession),
            (Format::Embl, b"SV") if is_padded() => Some(Self::Version),
            (Format::Embl, b"SQ") => Some(Self::Sequence),
            _ => None,
        }
    }
}

/// The format of a file whose line `first` opens an entry, and is followed by `lines`.
pub(super) fn recognise<'a>(
    first: &[u8],
    mut lines: impl Iterator<Item = &'a [u8]>,
) -> Option<Format> {
    let opened = |&format: &Format| Keyword::of(first, format) == Some(Keyword::Open);
    let format = [Format::Genbank, Format::Embl].into_iter().find(opened)?;
    // A table may have a first column of that name.
    let goes_on = |line| Keyword::of(line, format) == Some(Keyword::Sequence);
    (stated_length(first).is_some() || lines.any(goes_on)).then_some(format)
}

/// The words of a line after its keyword.
fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    let words = line.split(|byte| byte.is_ascii_whitespace() || *byte == b';');
    words.filter(|word| !word.is_empty()).skip(1)
}

/// The number before `bp` or `aa` in the line that opens an entry.
fn stated_length(line: &[u8]) -> Option<u64> {
    let is_unit = |word: &[u8]| matches!(word, b"bp" | b"aa" | b"BP." | b"AA.");
    let (number, _) = words(line).zip(words(line).skip(1)).find(|(_, unit)| is_unit(unit))?;
    str::from_utf8(number).ok()?.parse().ok()
}

/// What the annotations of an entry say.
#[derive(Default)]
struct Entry {
    locus: Vec<u8>,
    accession: Option<Vec<u8>>,
    /// The accession, a dot and a number.
    version: Option<Vec<u8>>,
    stated_length: Option<u64>,
}

impl Entry {
    fn open(line: &[u8]) -> Self {
        let mut words = words(line);
        let locus = words.next().unwrap_or_default();
        let version = match (words.next(), words.next()) {
            (Some(b"SV"), Some(number)) if number.iter().all(u8::is_ascii_digit) => {
                Some([locus, b".", number].concat())
            }
            _ => None,
        };
        Self { locus: locus.into(), accession: None, version, stated_length: stated_length(line) }
    }

    fn name(&self) -> &[u8] {
        self.version.as_ref().or(self.accession.as_ref()).unwrap_or(&self.locus)
    }
}

/// A line's first word after the keyword, unless it is what editors write for none.
fn identifier(line: &[u8]) -> Option<Vec<u8>> {
    words(line)
        .next()
        .filter(|word| !matches!(*word, b"." | b"unknown" | b"<unknown"))
        .map(Vec::from)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Section {
    BetweenEntries,
    Annotations,
    Sequence,
    AfterSequence,
}

/// How much of the current line is known.
#[derive(Clone, Copy, PartialEq, Eq)]
enum LineState {
    InHead,
    InSequence,
    Done,
}

pub(super) struct FlatFile {
    format: Format,
    section: Section,
    entry: Entry,
    head: Vec<u8>,
    line: LineState,
    /// The symbols before this entry.
    symbols_before: u64,
    has_entry: bool,
    has_other_text: bool,
}

impl FlatFile {
    pub(super) fn new(format: Format) -> Self {
        Self {
            format,
            section: Section::BetweenEntries,
            entry: Entry::default(),
            head: Vec::new(),
            line: LineState::InHead,
            symbols_before: 0,
            has_entry: false,
            has_other_text: false,
        }
    }

    fn take_head<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        let line = &self.head[..self.head.len().min(LINE_HEAD)];
        self.line = LineState::Done;
        match (self.section, Keyword::of(line, self.format)) {
            (Section::BetweenEntries, Some(Keyword::Open)) => {
                (self.entry, self.section) = (Entry::open(line), Section::Annotations);
                self.has_entry = true;
            }
            (_, Some(Keyword::Open)) => {
                return out.reject(
                    "an entry begins before the one above has ended with //; \
                     that one is truncated, so fetch it again or remove it",
                );
            }
            (Section::BetweenEntries, Some(Keyword::Sequence)) => {
                return out.reject(self.no_opening());
            }
            (Section::BetweenEntries, _) if !skip_blanks(line).is_empty() => {
                self.has_other_text = true;
                out.warn(Oddity::TextBetweenEntries);
            }
            (Section::Annotations, Some(Keyword::Accession)) if self.entry.accession.is_none() => {
                self.entry.accession = identifier(line);
            }
            (Section::Annotations, Some(Keyword::Version)) => self.entry.version = identifier(line),
            (Section::Annotations, Some(Keyword::Sequence)) => self.begin_record(out)?,
            (Section::Annotations, Some(Keyword::Close)) => {
                self.begin_record(out)?;
                self.end_record(out)?;
            }
            (Section::Sequence | Section::AfterSequence, Some(Keyword::Close)) => {
                self.end_record(out)?;
            }
            (Section::Sequence, Some(Keyword::Contig)) => self.section = Section::AfterSequence,
            (Section::Sequence, _) => {
                self.line = LineState::InSequence;
                sequence_line(&self.head, &mut 0, self.title(), out)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn begin_record<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        (self.section, self.symbols_before) = (Section::Sequence, out.symbols);
        out.begin_named(self.entry.name())
    }

    fn end_record<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        self.section = Section::BetweenEntries;
        out.end()?;
        match (out.symbols - self.symbols_before, self.entry.stated_length) {
            (0, _) => out.warn(Oddity::NoSequence),
            (length, Some(stated)) if length != stated => out.warn(Oddity::OtherLength),
            _ => {}
        }
        Ok(())
    }

    fn title(&self) -> &'static str {
        if self.format == Format::Genbank { "GenBank" } else { "EMBL" }
    }

    fn no_opening(&self) -> String {
        let keyword = if self.format == Format::Genbank { "LOCUS" } else { "ID" };
        format!(
            "an entry of {} must begin with a line that starts with {keyword}; add one, or name \
             the file's format with --format",
            self.title()
        )
    }
}

impl LineParser for FlatFile {
    fn fragment<S: RecordSink>(
        &mut self,
        bytes: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        match self.line {
            LineState::InHead => {
                self.head.extend_from_slice(bytes);
                if self.head.len() >= LINE_HEAD { self.take_head(out) } else { Ok(()) }
            }
            LineState::InSequence => sequence_line(bytes, &mut 0, self.title(), out),
            LineState::Done => Ok(()),
        }
    }

    fn end_line<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        if self.line == LineState::InHead {
            self.take_head(out)?;
        }
        self.head.clear();
        self.line = LineState::InHead;
        Ok(())
    }

    fn finish<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        if self.section != Section::BetweenEntries {
            return out.reject(
                "the file ends before its last entry has ended with //; it is truncated, so \
                 fetch it again",
            );
        }
        if self.has_other_text && !self.has_entry { out.reject(self.no_opening()) } else { Ok(()) }
    }
}
