//! The parser of each format, behind one interface.

use super::error::InputError;
use super::fasta::Fasta;
use super::fastq::Fastq;
use super::flat_file::FlatFile;
use super::held::HeldBytes;
use super::ids::IdStream;
use super::json::Json;
use super::lines::{ExactLines, TextLines};
use super::options::{Format, InputOptions};
use super::parquet::ParquetRows;
use super::reader::Content;
use super::records::{RecordEmitter, RecordSink, SinkResult};
use super::table::{Header, Table};
use super::two_bit::TwoBit;

pub(super) enum Parser {
    /// Lines are counted only to tell where a decompressor failed.
    Raw {
        count_lines: bool,
    },
    Lines(ExactLines),
    Fasta(TextLines<Fasta>),
    Fastq(TextLines<Fastq>),
    Json(Box<TextLines<Json>>),
    Table(Box<Table>),
    /// It reads the file by itself.
    Parquet(Box<ParquetRows>),
    FlatFile(Box<TextLines<FlatFile>>),
    TwoBit(Box<TwoBit>),
    Ids(Box<IdStream>),
}

impl Parser {
    pub(super) fn new(content: &mut Content, options: &InputOptions) -> Result<Self, InputError> {
        Ok(match content.format {
            Format::Auto | Format::Raw => {
                Self::Raw { count_lines: content.compression().is_some() }
            }
            Format::Lines => Self::Lines(ExactLines::default()),
            Format::Fasta => Self::Fasta(TextLines::new(Fasta::new(options, false))),
            Format::Fastq => Self::Fastq(TextLines::new(Fastq::new(options))),
            Format::Jsonl | Format::Json => {
                let json = Json::new(content.format, options, HeldBytes::new(&content.scratch));
                Self::Json(Box::new(TextLines::new(json)))
            }
            format @ (Format::Csv | Format::Tsv) => match content.head()? {
                ([], _) => Self::Lines(ExactLines::default()),
                (head, is_whole) => {
                    let header = Header::find(head, is_whole, format, options);
                    let header = header.map_err(|problem| content.malformed(problem))?;
                    Self::Table(Box::new(Table::new(header, options.skip_bad, &content.scratch)))
                }
            },
            Format::Parquet => {
                let file = content.take_seekable()?;
                let rows = ParquetRows::open(file, &content.path, options, content.budget)?;
                Self::Parquet(Box::new(rows))
            }
            Format::Genbank | Format::Embl => {
                Self::FlatFile(Box::new(TextLines::new(FlatFile::new(content.format))))
            }
            Format::TwoBit => {
                Self::TwoBit(Box::new(TwoBit::new(options.keep_case, content.budget.held())))
            }
            Format::U16 | Format::U32 | Format::Npy | Format::Megatron => {
                Self::Ids(Box::new(IdStream::new(content, options)?))
            }
        })
    }

    /// A parser as it stands at most line starts in the middle of a clean file: in a record of
    /// FASTA, and between two records of any other format.
    pub(super) fn as_guessed(
        content: &mut Content,
        options: &InputOptions,
    ) -> Result<Self, InputError> {
        match content.format {
            Format::Fasta => Ok(Self::Fasta(TextLines::new(Fasta::new(options, true)))),
            _ => Self::new(content, options),
        }
    }

    /// Whether it stands so.
    pub(super) fn is_as_guessed(&self) -> bool {
        match self {
            Self::Raw { .. } | Self::FlatFile(_) | Self::TwoBit(_) => false,
            Self::Table(_) | Self::Parquet(_) | Self::Ids(_) => false,
            Self::Lines(parser) => parser.is_at_line_start(),
            Self::Fasta(lines) => lines.is_at_line_start() && lines.parser.is_in_record(),
            Self::Fastq(lines) => lines.is_at_line_start() && lines.parser.is_between_records(),
            Self::Json(lines) => lines.is_at_line_start(),
        }
    }

    /// Whether it cuts its file at the separator of the options.
    pub(super) fn takes_separator(&self) -> bool {
        matches!(self, Self::Ids(stream) if stream.takes_separator())
    }

    /// Reads and parses the next chunk of `content`. Returns `false` after the last.
    pub(super) fn advance<S: RecordSink>(
        &mut self,
        content: &mut Content,
        out: &mut RecordEmitter<S>,
    ) -> Result<bool, S::Error> {
        if let Self::Parquet(rows) = self {
            let more = rows.feed(out)?;
            content.note_read_up_to(if more { rows.offset() } else { u64::MAX });
            return Ok(more);
        }
        let chunk = content.next_chunk(&out.file)?;
        self.feed(chunk, out).map(|()| !chunk.is_empty())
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
            Self::Json(parser) => parser.feed(chunk, out),
            Self::Table(parser) => parser.feed(chunk, out),
            Self::Parquet(_) => unreachable!("it takes no chunks"),
            Self::FlatFile(parser) => parser.feed(chunk, out),
            Self::TwoBit(parser) => parser.feed(chunk, out),
            Self::Ids(parser) => parser.feed(chunk, out),
        }
    }
}
