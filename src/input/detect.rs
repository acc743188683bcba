//! Tells a file's format from its name or its first bytes.
//!
//! A known extension decides. Without one, the hard case is FASTA, since e-mail and Markdown start
//! lines with `>` too. So each line under the first header is judged to look like a sequence or
//! like prose, and the bytes of the two kinds are weighed against each other.
//!
//! The thresholds are rules of thumb. `tests/detection.rs` has the files that they must tell apart.

use std::path::Path;

use super::encoding::{CTRL_Z, UTF8_MARK};
use super::error::InputError;
use super::flat_file;
use super::held::HeldBytes;
use super::json::Json;
use super::lines::TextLines;
use super::notice::{Notice, Oddity};
use super::options::{Format, InputOptions};
use super::records::{RecordEmitter, RecordSink};
use super::sequence::{is_symbol, skip_blanks, starts_comment};
use super::table::Header;
use crate::spill::ScratchFolder;

/// The bytes that the choice rests on.
pub(super) const HEAD: usize = 64 << 10;
/// The first header is looked for below at most this many other lines.
const MOST_TITLE_LINES: usize = 10;
/// No word of ordinary prose is this long.
const LONG_WORD: usize = 25;
/// Sequences that are written in blocks have this many letters in each, or more, as in GenBank.
const LONG_BLOCK: usize = 10;
/// Shorter blocks, such as codons, pass if a line has this many of one length.
const LEAST_EQUAL_BLOCKS: usize = 3;
/// A line is DNA or RNA if this much of its letters is A, C, G, T, U or N.
const LEAST_BASES_PERCENT: usize = 90;
/// A line is prose if it has fewer symbols than this for each stray byte. The bound is stricter
/// for a line that is not DNA or RNA, whose letters say nothing.
const SYMBOLS_PER_STRAY: usize = 3;
const PROTEIN_SYMBOLS_PER_STRAY: usize = 20;
/// Under a title, sequences must outweigh prose this many times: the file may be a manual.
const TITLED_MAJORITY: usize = 5;
/// Under a quotation, a word this short may be a reply even if all its letters are bases.
const SHORT_REPLY: usize = 3;

/// The format of the file at `path`, whose text starts with `head`, and any doubt about it.
pub(super) fn choose(path: &Path, head: &[u8], options: &InputOptions) -> (Format, Option<Oddity>) {
    let head = head.strip_prefix(UTF8_MARK).unwrap_or(head);
    let extension = extension(path);
    let format = match (by_extension(path), extension.as_deref()) {
        (Some(Format::Jsonl), _) if starts_objects(head) => Format::Json,
        (Some(format), _) => format,
        (None, Some("csv")) if options.field.is_some() => Format::Csv,
        (None, Some("tsv" | "tab")) if options.field.is_some() => Format::Tsv,
        (None, _) => by_content(head, extension.as_deref() == Some("json"), options),
    };
    let doubt = match (format, lines(head).next()) {
        (Format::Raw, Some(_)) if matches!(extension.as_deref(), Some("csv" | "tsv" | "tab")) => {
            Some(Oddity::TableWithoutField)
        }
        (Format::Raw, Some(_)) if extension.as_deref() == Some("json") || starts_objects(head) => {
            Some(Oddity::OtherJson)
        }
        (Format::Raw, Some([b'>' | b'@', ..])) => Some(Oddity::UnlikeSequences),
        (Format::Raw, Some([b'{', b'"', .., b'}'])) => Some(Oddity::OtherJson),
        (Format::Fasta, _) if FastaEvidence::of(head).is_prose() => Some(Oddity::ProseAsFasta),
        (Format::Fasta, _) if by_extension(path).is_none() && !FastaEvidence::of(head).is_clear => {
            Some(Oddity::WordsAsFasta)
        }
        _ => None,
    };
    (format, doubt)
}

/// In small letters, and beneath those of compressions.
pub(super) fn extension(path: &Path) -> Option<String> {
    let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
    let is_compression = |suffix: &&str| {
        matches!(*suffix, "gz" | "gzip" | "bgz" | "bgzf" | "zst" | "zstd" | "xz" | "bz2" | "bzip2")
    };
    name.split_once('.')?.1.rsplit('.').find(|suffix| !is_compression(suffix)).map(str::to_owned)
}

pub(super) fn by_extension(path: &Path) -> Option<Format> {
    match &*extension(path)? {
        "fa" | "fasta" | "fna" | "faa" | "ffn" | "frn" | "fas" | "fsa" | "mfa" => {
            Some(Format::Fasta)
        }
        "fq" | "fastq" => Some(Format::Fastq),
        "jsonl" | "ndjson" => Some(Format::Jsonl),
        "gbk" | "gbff" | "genbank" | "gpff" => Some(Format::Genbank),
        "embl" => Some(Format::Embl),
        "2bit" => Some(Format::TwoBit),
        "parquet" => Some(Format::Parquet),
        _ => None,
    }
}

fn by_content(head: &[u8], is_named_json: bool, options: &InputOptions) -> Format {
    let mut rest = lines(head);
    for _ in 0..=MOST_TITLE_LINES {
        if let Some(format) = rest.next().and_then(|line| flat_file::recognise(line, rest.clone()))
        {
            return format;
        }
    }
    let is_json = |head| options.field.is_some() || has_field(head, Format::Json, options);
    let reading = InputOptions { field: options.field.clone(), ..InputOptions::default() };
    let is_table =
        || Header::find(head, head.len() < HEAD, Format::Csv, &reading).is_ok_and(|it| it.is_clear);
    match lines(head).next() {
        Some([b'@', ..]) if is_fastq(head) => Format::Fastq,
        Some([b'@', ..]) => Format::Raw,
        Some([b'[', ..]) if starts_objects(head) && is_json(head) => Format::Json,
        // An object that is spread over lines, as jq prints it.
        Some(line @ [b'{', ..]) if line.trim_ascii_end() == b"{" => {
            let is_asked_for = is_named_json || options.field.is_some();
            if is_asked_for && has_field(head, Format::Json, options) {
                Format::Json
            } else {
                Format::Raw
            }
        }
        Some([b'{', ..]) if options.field.is_some() => Format::Jsonl,
        Some(line @ [b'{', ..]) if has_field(line, Format::Jsonl, options) => Format::Jsonl,
        _ if FastaEvidence::of(head).is_fasta() => Format::Fasta,
        _ if is_named_json && options.field.is_some() => Format::Json,
        _ if options.field.is_some() && is_table() => Format::Csv,
        _ => Format::Raw,
    }
}

/// The lines that are not blank, without their indentation.
fn lines(head: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    let lines = head.split(|&byte| matches!(byte, b'\n' | b'\r' | CTRL_Z));
    lines.map(skip_blanks).filter(|line| !line.is_empty())
}

/// What a line under a header looks like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum LineLook {
    Sequence,
    /// A short word in small letters: a peptide, or a reply to a quotation.
    Either,
    Prose,
}

impl LineLook {
    /// A few stray bytes do not count, so that a flawed sequence file is an error and not raw.
    fn of(line: &[u8]) -> Self {
        let count = |test: fn(&u8) -> bool| line.iter().filter(|byte| test(byte)).count();
        let letters = count(u8::is_ascii_alphabetic);
        let bases = count(|byte| b"ACGTUN".contains(&byte.to_ascii_uppercase()));
        let symbols = count(|&byte| is_symbol(byte));
        let strays = count(|&byte| !is_symbol(byte) && !b"0123456789 \t\xC2\xA0".contains(&byte));
        let words = line.split(|byte| !byte.is_ascii_graphic() || byte.is_ascii_digit());
        let mut lengths: Vec<usize> = words.map(<[u8]>::len).filter(|&length| length > 0).collect();
        lengths.pop();
        // Sequences are written in one word, in long blocks, or in many blocks of one size.
        let in_blocks = lengths.iter().sum::<usize>() >= LONG_BLOCK * lengths.len()
            || (lengths.len() >= LEAST_EQUAL_BLOCKS
                && lengths.iter().all(|&length| length == lengths[0]));
        let two_words = lengths.len() == 1 && !line[0].is_ascii_digit();
        let capitals = count(u8::is_ascii_uppercase);
        if SYMBOLS_PER_STRAY * strays > symbols {
            Self::Prose
        } else if letters == 0 {
            Self::Either
        } else if 100 * bases >= LEAST_BASES_PERCENT * letters {
            Self::Sequence
        } else if !in_blocks || PROTEIN_SYMBOLS_PER_STRAY * strays > symbols {
            Self::Prose
        } else if capitals == letters || letters >= LONG_WORD {
            Self::Sequence
        } else if two_words || (capitals == 1 && line[0].is_ascii_uppercase()) {
            Self::Prose
        } else {
            Self::Either
        }
    }
}

/// The bytes of a head that speak for and against FASTA.
#[derive(Default)]
struct FastaEvidence {
    /// Text or a script's `#!` comes before the first header.
    titled: bool,
    /// Some line is not just a word that prose might have.
    is_clear: bool,
    sequence: usize,
    prose: usize,
}

impl FastaEvidence {
    /// More lines than this change nothing, and a folder may hold a million files.
    const LINES: usize = 1000;

    fn of(head: &[u8]) -> Self {
        let mut evidence = Self { titled: head.starts_with(b"#!"), ..Self::default() };
        let mut lines = lines(head).filter(|line| !starts_comment(line[0])).peekable();
        for _ in 0..MOST_TITLE_LINES {
            evidence.titled |= lines.next_if(|line| line[0] != b'>').is_some();
        }
        let Some(first @ [b'>', ..]) = lines.next() else { return evidence };
        let is_quotation = |line: &[u8]| matches!(line, [b'>', b' ' | b'>', ..]);
        let trusted = !evidence.titled && !is_quotation(first);
        let mut previous = first;
        for line in lines.take(Self::LINES) {
            match (line[0], LineLook::of(line)) {
                (b'>', _) if is_quotation(previous) => evidence.prose += previous.len(),
                (b'>', _) => {}
                (_, LineLook::Sequence) => {
                    evidence.sequence += line.len();
                    evidence.is_clear |= !is_quotation(first) || line.len() > SHORT_REPLY;
                }
                (_, LineLook::Either) if trusted => evidence.sequence += line.len(),
                (_, LineLook::Either | LineLook::Prose) => evidence.prose += line.len(),
            }
            previous = line;
        }
        evidence
    }

    fn is_fasta(&self) -> bool {
        self.sequence > self.prose * if self.titled { TITLED_MAJORITY } else { 1 }
    }

    fn is_prose(&self) -> bool {
        self.prose > self.sequence
    }
}

fn is_fastq(head: &[u8]) -> bool {
    let mut lines = lines(head);
    let header = lines.next().unwrap_or_default();
    let mut sequence_bytes = 0;
    for line in lines {
        if let [b'+', name @ ..] = line {
            return sequence_bytes > 0 || header[1..].starts_with(name.trim_ascii());
        }
        match LineLook::of(line) {
            LineLook::Sequence => sequence_bytes += line.len(),
            LineLook::Either => {}
            LineLook::Prose => break,
        }
    }
    // No + line: a read that is longer than the head, or a broken file.
    sequence_bytes >= LONG_WORD
}

/// Whether `head` opens an array and an object in it.
fn starts_objects(head: &[u8]) -> bool {
    head.iter().filter(|byte| !byte.is_ascii_whitespace()).take(2).eq(b"[{")
}

/// Whether the first object in `head`, which may be cut off, has the field as a string.
fn has_field(head: &[u8], format: Format, options: &InputOptions) -> bool {
    let options = InputOptions { field: options.field.clone(), ..InputOptions::default() };
    let held = HeldBytes::new(&ScratchFolder::default());
    let mut json = TextLines::new(Json::new(format, &options, held));
    let is_sound = json.feed(head, &mut RecordEmitter::new(Discard, 0)).is_ok();
    (is_sound || format == Format::Json) && json.parser.starts_with_text()
}

struct Discard;

impl RecordSink for Discard {
    type Error = InputError;

    fn begin(&mut self, _name: &[u8]) -> Result<(), InputError> {
        Ok(())
    }

    fn symbols(&mut self, _symbols: &[u8]) -> Result<(), InputError> {
        Ok(())
    }

    fn end(&mut self) -> Result<(), InputError> {
        Ok(())
    }

    fn notice(&mut self, _notice: Notice) {}
}
