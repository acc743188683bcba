//! Writes an input file again in its format and compression, with its records edited.
//!
//! The parsers that read it for the build read it again, so the records are the same, and they tell
//! where each one stands. `sink` writes the text formats, with `rows` for those whose other members
//! must keep their bytes. `ids` and `dataset` write binary token ids, and Parquet has a writer beside
//! its reader.

mod archive;
mod dataset;
mod ids;
mod output;
mod rows;
mod sink;

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;

use output::Output;
use sink::RewritingSink;

use super::budget::InputBudget;
use super::detect::{by_extension, extension};
use super::error::InputError;
use super::ids::megatron;
use super::notice::Oddity;
use super::options::{Format, InputOptions};
use super::parquet::ParquetRewriter;
use super::parser::Parser;
use super::reader::{self, ByteSource, Content, InputFile, Unpacked};
use super::records::{CurrentFile, KindRule, RecordEmitter};
use crate::spill::{ScratchFolder, SpillError, SpillVec, Tape};

/// The compressor takes one part in so many of the memory.
const COMPRESSOR_PARTS: u64 = 4;
/// Beyond this, a record, its bytes in the file and its ranges are each on disk.
const MOST_HELD_BYTES: u64 = 64 << 20;
/// Those three are small beside the reader, which gets the rest.
const HELD_PARTS: u64 = 32;
/// A record is copied in steps of this size.
const COPY_BYTES: usize = if cfg!(test) { 16 } else { 32 << 10 };

/// The starts of PNG, JPEG, GIF, RIFF and ELF files, which lie among the documents of many folders.
const MEDIA_MARKS: [&[u8]; 5] = [b"\x89PNG", b"\xFF\xD8\xFF", b"GIF8", b"RIFF", b"\x7FELF"];

#[derive(Debug)]
pub(crate) enum RewriteError {
    Input(InputError),
    Output(io::Error),
    /// The editor has given up, and knows why.
    Stopped,
    /// Why this file cannot get an annotation.
    NoAnnotation(PathBuf, String),
    /// JSON or a table is read as raw, so cuts would break its syntax.
    NoField(PathBuf),
    /// A cut would make one row of an array shorter than the others.
    FixedRows(PathBuf),
}

impl From<InputError> for RewriteError {
    fn from(error: InputError) -> Self {
        Self::Input(error)
    }
}

impl From<SpillError> for RewriteError {
    fn from(error: SpillError) -> Self {
        Self::Input(error.into())
    }
}

impl From<io::Error> for RewriteError {
    fn from(error: io::Error) -> Self {
        Self::Output(error)
    }
}

pub(crate) type Rewritten<T = ()> = Result<T, RewriteError>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RecordKind {
    /// A string of JSON or of a table.
    Field,
    /// A line, a whole file, or a record in a file of ids.
    Bytes,
    /// A sequence, in the case that the file has.
    Sequence,
    /// A file in a format that is not parsed, which a cut would destroy.
    Binary,
}

pub(crate) struct RecordEdit {
    pub(crate) text: Tape,
    /// The text is token ids, as they are in memory, and the ranges count those.
    pub(crate) holds_ids: bool,
    /// In ascending order: what to cut, or with an annotation, what to list in it.
    pub(crate) ranges: SpillVec<[u64; 2]>,
}

impl RecordEdit {
    fn new(scratch: &ScratchFolder, bytes: usize) -> Self {
        Self {
            text: Tape::new(scratch, bytes),
            holds_ids: false,
            ranges: SpillVec::new(scratch, bytes),
        }
    }

    pub(super) fn clear(&mut self) {
        self.text.clear();
        self.ranges.truncate(0);
        self.holds_ids = false;
    }

    pub(super) fn append_ids(&mut self, ids: &[u32]) -> Rewritten {
        self.holds_ids = true;
        Ok(self.text.append(bytemuck::cast_slice(ids))?)
    }

    fn symbol_bytes(&self) -> u64 {
        if self.holds_ids { size_of::<u32>() as u64 } else { 1 }
    }

    /// The number of its symbols.
    pub(crate) fn len(&self) -> u64 {
        self.text.len() / self.symbol_bytes()
    }

    /// Calls `visit` with the ids that no range has, a few at a time.
    fn kept_ids(&mut self, mut visit: impl FnMut(&[u32]) -> Rewritten) -> Rewritten {
        let mut ids = Vec::<u32>::new();
        self.kept_parts(|text, part| {
            part.clone().step_by(COPY_BYTES).try_for_each(|start| {
                ids.resize(
                    (part.end - start).min(COPY_BYTES as u64) as usize / size_of::<u32>(),
                    0,
                );
                text.read(start, bytemuck::cast_slice_mut(&mut ids))?;
                visit(&ids)
            })
        })
    }

    /// Calls `visit` with the bytes of each part of the text that no range has.
    fn kept_parts(&mut self, mut visit: impl FnMut(&Tape, Range<u64>) -> Rewritten) -> Rewritten {
        let mut start = 0;
        for number in 0..self.ranges.len() {
            let [cut, end] = self.ranges.get(number)?.map(|at| at * self.symbol_bytes());
            visit(&self.text, start..cut)?;
            start = end;
        }
        visit(&self.text, start..self.text.len())
    }

    pub(super) fn write_kept(&mut self, out: &mut impl Write) -> Rewritten {
        self.kept_parts(|text, part| copy(text, part, out))
    }

    /// As JSON.
    fn write_ranges(&mut self, out: &mut impl Write) -> Rewritten {
        out.write_all(b"[")?;
        for number in 0..self.ranges.len() {
            let [start, end] = self.ranges.get(number)?;
            write!(out, "{}[{start}, {end}]", if number > 0 { ", " } else { "" })?;
        }
        Ok(out.write_all(b"]")?)
    }
}

fn copy(tape: &Tape, range: Range<u64>, out: &mut impl Write) -> Rewritten {
    tape.for_each_chunk(range, COPY_BYTES, |chunk| Ok(out.write_all(chunk)?))
}

/// Decides on each record, in the order of the build.
pub(crate) trait Editor {
    /// Fills the ranges of `record`, which has none. Returns whether to keep it.
    fn edit(&mut self, record: &mut RecordEdit, kind: RecordKind) -> Rewritten<bool>;
}

pub(crate) struct Rewriter<'a> {
    options: InputOptions,
    /// The name of a member or column for the ranges, which are then not cut.
    annotation: Option<&'a str>,
    scratch: ScratchFolder,
    memory: u64,
    /// The first reading made tokens of the text, so rows of text and of ids could mix.
    pub(crate) is_tokenized: bool,
    /// Some sequences have been written as FASTA.
    pub(crate) has_written_fasta: bool,
    /// The first binary file that was copied whole.
    pub(crate) first_binary: Option<PathBuf>,
}

impl<'a> Rewriter<'a> {
    pub(crate) fn new(
        options: &InputOptions,
        annotation: Option<&'a str>,
        scratch: ScratchFolder,
        memory: u64,
    ) -> Self {
        let reserved_key = annotation.map(str::to_owned);
        let options =
            InputOptions { keep_case: true, tells_layout: true, reserved_key, ..options.clone() };
        Self {
            options,
            annotation,
            scratch,
            memory,
            is_tokenized: false,
            has_written_fasta: false,
            first_binary: None,
        }
    }

    /// The name of the output for a file of this `name`: the same, unless its extension promises
    /// another format of sequences than FASTA.
    pub(crate) fn output_name(&self, name: PathBuf) -> PathBuf {
        let is_other = |format: Format| format.holds_sequences() && format != Format::Fasta;
        let Some(suffix) = extension(&name) else { return name };
        let is_named_so = by_extension(&name).is_some_and(is_other) || suffix == "gb";
        let is_read_so = self.options.format == Format::Auto || is_other(self.options.format);
        let Some(last) = name.file_name().and_then(|last| last.to_str()) else { return name };
        match last.to_ascii_lowercase().rfind(&format!(".{suffix}")) {
            Some(dot) if is_named_so && is_read_so => name.with_file_name(format!(
                "{}.fa{}",
                &last[..dot],
                &last[dot + 1 + suffix.len()..]
            )),
            _ => name,
        }
    }

    /// The index that is written again with `file`, if that is the data of a Megatron dataset.
    pub(crate) fn index_of(&self, file: &InputFile) -> Option<PathBuf> {
        megatron::index_beside(&file.path).filter(|_| file.may_hold_ids(&self.options))
    }

    fn held_bytes(&self) -> usize {
        if cfg!(test) { 40 } else { (self.memory / HELD_PARTS).min(MOST_HELD_BYTES) as usize }
    }

    fn budget(&self) -> InputBudget {
        InputBudget::for_rewriting(
            self.memory - self.memory / COMPRESSOR_PARTS - 3 * self.held_bytes() as u64,
        )
    }

    fn open(&self, source: ByteSource, file: &InputFile, budget: InputBudget) -> Content {
        let unpacked = Unpacked::with(&self.options, source, budget, None);
        Content::new(unpacked, file, &self.options, budget, &self.scratch)
    }

    /// Fails if the head of `file` shows that it cannot be written as asked.
    pub(crate) fn check(&self, file: &InputFile) -> Rewritten {
        if self.annotation.is_none() && !file.is_named() {
            return Ok(());
        }
        let content = self.open(reader::open(&file.path)?, file, self.budget());
        if file.is_named()
            && matches!(content.doubt, Some(Oddity::OtherJson | Oddity::TableWithoutField))
        {
            return Err(RewriteError::NoField(file.path.clone()));
        }
        if content.archive.is_some() { Ok(()) } else { self.check_format(&content) }
    }

    fn check_format(&self, content: &Content) -> Rewritten {
        if self.annotation.is_none() || content.format.has_fields() {
            return Ok(());
        }
        let why = format!("it is read as {}, which has no members or columns", content.format);
        Err(RewriteError::NoAnnotation(content.path.clone(), why))
    }

    /// Returns `false` if the file is one record, and that is not kept. `to_index` is for the file
    /// of [`Self::index_of`].
    pub(crate) fn rewrite(
        &mut self,
        file: &InputFile,
        to: &File,
        to_index: Option<&File>,
        editor: &mut dyn Editor,
    ) -> Rewritten<bool> {
        let content = self.open(reader::open(&file.path)?, file, self.budget());
        self.rewrite_content(content, to, to_index, editor)
    }

    fn rewrite_content(
        &mut self,
        mut content: Content,
        to: &File,
        to_index: Option<&File>,
        editor: &mut dyn Editor,
    ) -> Rewritten<bool> {
        // An archive and a file in it may both be compressed.
        let is_shared = content.archive.is_some() || content.is_in_archive;
        let compressor_bytes = self.memory / COMPRESSOR_PARTS / if is_shared { 2 } else { 1 };
        let mut output = Output::new(to, content.compression(), compressor_bytes)?;
        let mut is_kept = true;
        if let Some(kind) = content.archive {
            self.rewrite_archive(content, kind, &mut output, editor)?;
        } else if content.format == Format::Parquet {
            let (file, record) =
                (content.take_seekable()?, RecordEdit::new(&self.scratch, self.held_bytes()));
            let rewriter = ParquetRewriter::open(file, &content, &self.options, self.held_bytes())?;
            rewriter.write(&mut output, record, editor)?;
        } else if content.format.holds_ids() {
            self.check_format(&content)?;
            is_kept = self.rewrite_ids(content, &mut output, to_index, editor)?;
        } else {
            self.check_format(&content)?;
            if content.format.has_fields() {
                output.encode_as(content.encoding());
            }
            is_kept = self.rewrite_text(content, &mut output, editor)?;
        }
        output.finish()?;
        Ok(is_kept)
    }

    fn rewrite_text(
        &mut self,
        mut content: Content,
        output: &mut Output,
        editor: &mut dyn Editor,
    ) -> Rewritten<bool> {
        if content.is_text() {
            content = content.into_text();
        }
        let is_guessed_raw = content.format == Format::Raw && self.options.format == Format::Auto;
        let head = content.head()?.0;
        let is_media = is_guessed_raw && MEDIA_MARKS.iter().any(|mark| head.starts_with(mark));
        let has_syntax = matches!(
            content.doubt,
            Some(
                Oddity::ForeignFormat
                    | Oddity::NestedArchive
                    | Oddity::IdsAsBytes
                    | Oddity::OtherJson
                    | Oddity::TableWithoutField
            )
        );
        let kind = match is_media || has_syntax {
            true => {
                self.first_binary.get_or_insert_with(|| content.path.clone());
                RecordKind::Binary
            }
            false if content.format.has_fields() => RecordKind::Field,
            false if content.format.holds_sequences() => RecordKind::Sequence,
            false => RecordKind::Bytes,
        };
        self.has_written_fasta |= content.format.holds_sequences();
        let mut parser = Parser::new(&mut content, &self.options)?;
        let sink = RewritingSink::new(self, &content, kind, output, editor);
        let mut out = RecordEmitter::new(sink, 0);
        out.kind_rule = if self.is_tokenized { KindRule::Both } else { KindRule::One };
        out.file = CurrentFile { path: content.path.clone(), line: 1, ..CurrentFile::default() };
        if content.format == Format::Raw {
            out.begin_numbered()?;
        }
        loop {
            let chunk = content.next_chunk(&out.file)?;
            out.sink.before_parsing(chunk)?;
            parser.feed(chunk, &mut out)?;
            if chunk.is_empty() {
                return out.sink.finish();
            }
        }
    }
}
