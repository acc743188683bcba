//! Reads one file: decompresses it, picks its parser, and feeds that chunk by chunk.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::bgzf::BgzfReader;
use super::budget::{BUFFER, InputBudget};
use super::buffered::Buffered;
use super::decompress::{Compression, Decompressor, MEMBER_HEADER};
use super::detect::{self, HEAD};
use super::encoding::{Transcoder, UTF8_MARK, WideEncoding};
use super::error::{InputError, StreamFault};
use super::fasta::Fasta;
use super::fastq::Fastq;
use super::flat_file::FlatFile;
use super::foreign::ForeignFormat;
use super::helpers::Helpers;
use super::jsonl::JsonLines;
use super::lines::{ExactLines, TextLines};
use super::notice::Oddity;
use super::options::{Format, InputOptions};
use super::records::{CurrentFile, RecordEmitter, RecordSink, SinkResult};
use super::two_bit::{TwoBit, is_two_bit};
use crate::resources::Size;

pub(super) type ByteSource = Box<dyn Read + Send>;

pub(super) fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// How messages and record names call `path`.
pub(super) fn shown(path: &Path) -> &Path {
    if is_stdin(path) { Path::new("stdin") } else { path }
}

pub(super) fn open(path: &Path) -> Result<ByteSource, InputError> {
    if is_stdin(path) {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(File::open(path).map_err(InputError::io(path))?))
}

/// Counts the bytes that are read from beneath the decoders.
struct CountingReader(ByteSource, Arc<AtomicU64>);

impl Read for CountingReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

/// A file's bytes, decompressed if they were compressed.
pub(super) struct Unpacked {
    pub(super) source: ByteSource,
    pub(super) compression: Option<Compression>,
    stored_bytes: Arc<AtomicU64>,
}

impl Unpacked {
    /// A decompressor may take `memory` bytes.
    pub(super) fn new(source: ByteSource, memory: u64, helpers: Option<&Helpers>) -> Self {
        let Self { source, stored_bytes, .. } = Self::as_stored(source);
        let mut stream = Buffered::new(source);
        let compression = Compression::of(stream.peek(MEMBER_HEADER));
        let source: ByteSource = match (compression, helpers) {
            (None, _) => Box::new(stream),
            (Some(Compression::Bgzf), Some(helpers)) => {
                Box::new(BgzfReader::new(stream, helpers, memory))
            }
            (Some(compression), _) => Box::new(Decompressor::new(stream, compression, memory)),
        };
        Self { source, compression, stored_bytes }
    }

    /// Like [`Self::new`], unless the `options` ask for the bytes as they are.
    pub(super) fn with(
        options: &InputOptions,
        source: ByteSource,
        budget: InputBudget,
        helpers: Option<&Helpers>,
    ) -> Self {
        match options.format {
            Format::Raw => Self::as_stored(source),
            _ => Self::new(source, budget.decompressor(), helpers),
        }
    }

    fn as_stored(source: ByteSource) -> Self {
        let stored_bytes = Arc::new(AtomicU64::new(0));
        let source = Box::new(CountingReader(source, Arc::clone(&stored_bytes)));
        Self { source, compression: None, stored_bytes }
    }
}

/// A file's content, decompressed, and what its head tells about it.
pub(super) struct Content {
    stream: Buffered,
    budget: InputBudget,
    stored_bytes: Arc<AtomicU64>,
    compression: Option<Compression>,
    encoding: Option<WideEncoding>,
    /// Never [`Format::Auto`].
    pub(super) format: Format,
    pub(super) doubt: Option<Oddity>,
    /// What it is, if it cannot be read and its bytes were not asked for.
    pub(super) foreign: Option<ForeignFormat>,
}

impl Content {
    pub(super) fn new(
        source: ByteSource,
        path: &Path,
        options: &InputOptions,
        budget: InputBudget,
    ) -> Self {
        Self::of(Unpacked::with(options, source, budget, None), path, options, budget)
    }

    pub(super) fn of(
        unpacked: Unpacked,
        path: &Path,
        options: &InputOptions,
        budget: InputBudget,
    ) -> Self {
        let Unpacked { source, compression, stored_bytes } = unpacked;
        let mut stream = Buffered::new(source);
        let head = stream.peek(HEAD);
        let head = &head[..head.len().min(HEAD)];
        let encoding = WideEncoding::of(head).filter(|_| !is_two_bit(head));
        let foreign = ForeignFormat::of(path, head).filter(|_| options.format != Format::Raw);
        let (format, doubt) = match (options.format, encoding) {
            _ if foreign.is_some() => (Format::Raw, Some(Oddity::ForeignFormat)),
            (Format::Auto, _) if is_two_bit(head) => (Format::TwoBit, None),
            (Format::Auto, None) => detect::choose(path, head, options),
            (Format::Auto, Some(wide)) => detect::choose(path, &wide.preview(head), options),
            (Format::Lines, _) if encoding.is_some() || head.starts_with(UTF8_MARK) => {
                (Format::Lines, Some(Oddity::ByteOrderMark))
            }
            (format, _) => (format, None),
        };
        Self { stream, budget, stored_bytes, compression, encoding, format, doubt, foreign }
    }

    /// Whether the format is one that is parsed as text, rather than taken byte for byte.
    pub(super) fn is_text(&self) -> bool {
        !matches!(self.format, Format::Raw | Format::Lines | Format::TwoBit)
    }

    /// Makes the chunks UTF-8 if they are in a wider encoding.
    pub(super) fn into_text(self) -> Self {
        let Some(encoding) = self.encoding else { return self };
        Self { stream: Buffered::new(Transcoder { input: self.stream, encoding }), ..self }
    }

    /// Such as `fasta (gzip, UTF-16)`.
    pub(super) fn description(&self) -> String {
        let encoding = self.encoding.filter(|_| self.is_text()).map(WideEncoding::name);
        let layers: Vec<_> =
            self.compression.map(Compression::name).into_iter().chain(encoding).collect();
        match layers.is_empty() {
            true => self.format.to_string(),
            false => format!("{} ({})", self.format, layers.join(", ")),
        }
    }

    /// How much of the file, as it is stored, has been read.
    pub(super) fn stored_bytes(&self) -> u64 {
        self.stored_bytes.load(Ordering::Relaxed)
    }

    /// The next bytes, or none at the end. `place` is where the parser stands.
    pub(super) fn next_chunk(&mut self, place: &CurrentFile) -> Result<&[u8], InputError> {
        let budget = self.budget;
        self.stream.next_chunk(budget.chunk).map_err(|error| explain(error, place, budget))
    }

    /// Whether it has `len` bytes, or at least as many as can be looked ahead.
    pub(super) fn fills_buffer(&mut self, len: usize) -> bool {
        let len = len.min(BUFFER);
        self.stream.peek(len).len() >= len
    }

    /// Extends `bytes` to `len`, unless the content ends or fails before.
    pub(super) fn fill(&mut self, bytes: &mut Vec<u8>, len: usize) -> io::Result<()> {
        let mut filled = bytes.len();
        bytes.resize(len, 0);
        let outcome = loop {
            match (filled < len).then(|| self.stream.read(&mut bytes[filled..])) {
                None | Some(Ok(0)) => break Ok(()),
                Some(Ok(count)) => filled += count,
                Some(Err(error)) if error.kind() == io::ErrorKind::Interrupted => {}
                Some(Err(error)) => break Err(error),
            }
        };
        bytes.truncate(filled);
        outcome
    }

    /// What an `error` of [`Self::fill`] means, where the parser stands at `place`.
    pub(super) fn explain(&self, error: io::Error, place: &CurrentFile) -> InputError {
        explain(error, place, self.budget)
    }
}

fn explain(error: io::Error, place: &CurrentFile, budget: InputBudget) -> InputError {
    let (path, line) = (place.path.clone(), place.line);
    match error.downcast() {
        Ok(StreamFault::Damaged(problem)) => InputError::Malformed { path, line, problem },
        Ok(StreamFault::Memory { compression, needed }) => InputError::Memory {
            path,
            compression,
            needed: Size(needed),
            more: budget.shortfall(needed),
        },
        Err(source) => InputError::Io { path, source },
    }
}

pub(super) enum Parser {
    /// Lines are counted only to tell where a decompressor failed.
    Raw {
        count_lines: bool,
    },
    Lines(ExactLines),
    Fasta(TextLines<Fasta>),
    Fastq(TextLines<Fastq>),
    Jsonl(TextLines<JsonLines>),
    FlatFile(Box<TextLines<FlatFile>>),
    TwoBit(Box<TwoBit>),
}

impl Parser {
    pub(super) fn new(content: &Content, options: &InputOptions) -> Self {
        match content.format {
            Format::Auto | Format::Raw => Self::Raw { count_lines: content.compression.is_some() },
            Format::Lines => Self::Lines(ExactLines::default()),
            Format::Fasta => Self::Fasta(TextLines::new(Fasta::default())),
            Format::Fastq => Self::Fastq(TextLines::new(Fastq::default())),
            Format::Jsonl => {
                Self::Jsonl(TextLines::new(JsonLines::new(options.field_or_default())))
            }
            Format::Genbank | Format::Embl => {
                Self::FlatFile(Box::new(TextLines::new(FlatFile::new(content.format))))
            }
            Format::TwoBit => {
                Self::TwoBit(Box::new(TwoBit::new(options.keep_case, content.budget.held())))
            }
        }
    }

    /// A parser as it stands at most line starts in the middle of a clean file: in a record of
    /// FASTA, and between two records of any other format.
    pub(super) fn as_guessed(content: &Content, options: &InputOptions) -> Self {
        match content.format {
            Format::Fasta => Self::Fasta(TextLines::new(Fasta::in_record())),
            _ => Self::new(content, options),
        }
    }

    /// Whether it stands so.
    pub(super) fn is_as_guessed(&self) -> bool {
        match self {
            Self::Raw { .. } | Self::FlatFile(_) | Self::TwoBit(_) => false,
            Self::Lines(parser) => parser.is_at_line_start(),
            Self::Fasta(lines) => lines.is_at_line_start() && lines.parser.is_in_record(),
            Self::Fastq(lines) => lines.is_at_line_start() && lines.parser.is_between_records(),
            Self::Jsonl(lines) => lines.is_at_line_start(),
        }
    }

    /// Parses the next chunk; an empty one is the end. The caller begins a raw record.
    pub(super) fn feed<S: RecordSink>(
        &mut self,
        chunk: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        match self {
            Self::Raw { .. } if chunk.is_empty() => out.end(),
            Self::Raw { count_lines } => {
                if *count_lines {
                    out.file.line += memchr::memchr_iter(b'\n', chunk).count() as u64;
                }
                out.pass(chunk)
            }
            Self::Lines(parser) => parser.feed(chunk, out),
            Self::Fasta(parser) => parser.feed(chunk, out),
            Self::Fastq(parser) => parser.feed(chunk, out),
            Self::Jsonl(parser) => parser.feed(chunk, out),
            Self::FlatFile(parser) => parser.feed(chunk, out),
            Self::TwoBit(parser) => parser.feed(chunk, out),
        }
    }
}
