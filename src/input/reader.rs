//! Opens one file: decompresses it, tells what it is, and hands it out chunk by chunk.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::archive::{Archive, ArchiveKind};
use super::bgzf::BgzfReader;
use super::budget::{BUFFER, InputBudget};
use super::buffered::Buffered;
use super::decompress::{Compression, Decompressor, MEMBER_HEADER};
use super::detect::{self, HEAD};
use super::encoding::{Transcoder, UTF8_MARK, WideEncoding};
use super::error::{InputError, StreamFault};
use super::foreign::ForeignFormat;
use super::helpers::Helpers;
use super::ids::{self, megatron, npy};
use super::notice::Oddity;
use super::options::{Format, InputOptions};
use super::parquet::is_parquet;
use super::records::CurrentFile;
use super::two_bit::is_two_bit;
use crate::resources::Size;
use crate::spill::ScratchFolder;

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

/// A file to be read.
#[derive(Clone)]
pub(crate) struct InputFile {
    pub(crate) path: PathBuf,
    /// What stands for `path` in the names of records.
    pub(crate) name: PathBuf,
    pub(super) origin: Origin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    /// A regular file that the user has named.
    Named,
    Pipe,
    InFolder,
    /// In a folder, and all files of all inputs are named as token ids.
    AmongIds,
    InArchive,
}

impl InputFile {
    pub(super) fn new(path: &Path, name: &Path, origin: Origin) -> Self {
        Self { path: path.to_owned(), name: name.to_owned(), origin }
    }

    pub(super) fn is_named(&self) -> bool {
        matches!(self.origin, Origin::Named | Origin::Pipe)
    }

    fn is_file(&self) -> bool {
        matches!(self.origin, Origin::Named | Origin::InFolder | Origin::AmongIds)
    }

    /// Whether it is read as ids if it looks so. An array in a folder of documents is one of them.
    pub(super) fn may_hold_ids(&self, options: &InputOptions) -> bool {
        let is_in_npz = || self.path.ancestors().any(|it| it.extension() == Some("npz".as_ref()));
        match (options.format, self.origin) {
            (Format::Auto, Origin::InFolder) => options.tokenizer.is_some(),
            (Format::Auto, Origin::InArchive) => options.tokenizer.is_some() || is_in_npz(),
            (format, _) => matches!(format, Format::Auto | Format::Megatron),
        }
    }
}

/// A file's content, decompressed, and what its head tells about it.
pub(super) struct Content {
    stream: Buffered,
    pub(super) path: PathBuf,
    pub(super) budget: InputBudget,
    pub(super) scratch: ScratchFolder,
    /// `path` is a regular file.
    pub(super) is_file: bool,
    pub(super) is_in_archive: bool,
    stored_bytes: Arc<AtomicU64>,
    /// The size of a file that is read out of order, and how much of it counts as read.
    seekable: Option<(u64, u64)>,
    compression: Option<Compression>,
    encoding: Option<WideEncoding>,
    /// Never [`Format::Auto`].
    pub(super) format: Format,
    pub(super) doubt: Option<Oddity>,
    /// What it is, if it cannot be read and its bytes were not asked for.
    pub(super) foreign: Option<ForeignFormat>,
    pub(super) archive: Option<ArchiveKind>,
}

impl Content {
    pub(super) fn new(
        unpacked: Unpacked,
        file: &InputFile,
        options: &InputOptions,
        budget: InputBudget,
        scratch: &ScratchFolder,
    ) -> Self {
        let (Unpacked { source, compression, stored_bytes }, path) = (unpacked, &*file.path);
        let mut stream = Buffered::new(source);
        let head = stream.peek(HEAD);
        let head = &head[..head.len().min(HEAD)];
        let encoding = WideEncoding::of(head).filter(|_| !is_two_bit(head));
        let ids =
            (options.format == Format::Auto).then(|| ids::recognise(path, head, file.is_file()));
        let (ids, is_read_as_ids) = (ids.flatten(), file.may_hold_ids(options));
        let has_header = head.starts_with(npy::MARK) || head.starts_with(megatron::MARK);
        let foreign = match options.format {
            Format::Raw | Format::Megatron => None,
            Format::Auto if ids == Some(Format::Megatron) => None,
            Format::U16 | Format::U32 if has_header => Some(ForeignFormat::MISNAMED_IDS),
            Format::U16 | Format::U32 if !is_parquet(head) => {
                ForeignFormat::of_bare_ids(path, head)
            }
            Format::Auto | Format::Parquet => ForeignFormat::of(path, head),
            _ if is_parquet(head) => Some(ForeignFormat::MISNAMED_PARQUET),
            _ => ForeignFormat::of(path, head),
        };
        let archive = ArchiveKind::of(head, detect::extension(path).as_deref())
            .filter(|_| options.format != Format::Raw && foreign.is_none());
        let (format, doubt) = match (options.format, encoding) {
            _ if foreign.is_some() => (Format::Raw, Some(Oddity::ForeignFormat)),
            _ if archive.is_some() => (Format::Raw, Some(Oddity::NestedArchive)),
            (Format::Auto, _) if let Some(format) = ids => match is_read_as_ids {
                true => (format, None),
                false => (Format::Raw, Some(Oddity::IdsAsBytes)),
            },
            (Format::Auto, _) if is_two_bit(head) => (Format::TwoBit, None),
            (Format::Auto, _) if is_parquet(head) => (Format::Parquet, None),
            (Format::Auto, None) => detect::choose(path, head, options),
            (Format::Auto, Some(wide)) => detect::choose(path, &wide.preview(head), options),
            (Format::Lines, _) if encoding.is_some() || head.starts_with(UTF8_MARK) => {
                (Format::Lines, Some(Oddity::ByteOrderMark))
            }
            (Format::Csv | Format::Tsv, _) if options.field.is_none() => {
                (Format::Raw, Some(Oddity::TableWithoutField))
            }
            (format, _) => (format, None),
        };
        Self {
            stream,
            path: path.to_owned(),
            budget,
            scratch: scratch.clone(),
            is_file: file.is_file(),
            is_in_archive: file.origin == Origin::InArchive,
            stored_bytes,
            seekable: None,
            compression,
            encoding,
            format,
            doubt,
            foreign,
            archive: archive.filter(|_| file.is_named()),
        }
    }

    pub(super) fn compression(&self) -> Option<Compression> {
        self.compression
    }

    pub(super) fn encoding(&self) -> Option<WideEncoding> {
        self.encoding
    }

    /// Whether it is taken byte for byte, and starts as no text in UTF-8 does.
    pub(super) fn looks_binary(&mut self) -> bool {
        matches!(self.format, Format::Raw | Format::Lines)
            && self.stream.peek(HEAD).iter().take(HEAD).any(|&byte| byte == 0)
    }

    /// The first bytes, and whether they are all.
    pub(super) fn head(&mut self) -> Result<(&[u8], bool), InputError> {
        let (place, budget) = (self.start(), self.budget);
        let head = self.stream.fill(HEAD).map_err(|error| explain(error, &place, budget))?;
        Ok((&head[..head.len().min(HEAD)], head.len() < HEAD))
    }

    fn start(&self) -> CurrentFile {
        CurrentFile { path: self.path.clone(), line: 1, ..CurrentFile::default() }
    }

    /// An error in the first line.
    pub(super) fn malformed(&self, problem: String) -> InputError {
        InputError::Malformed { path: self.path.clone(), line: 1, problem }
    }

    /// Whether `path` opens the same bytes.
    fn is_on_disk(&self) -> bool {
        self.is_file && self.compression.is_none()
    }

    /// Its size, if that is known before it is read.
    pub(super) fn size_on_disk(&self) -> Option<u64> {
        self.is_on_disk().then(|| self.path.metadata().ok()).flatten().map(|file| file.len())
    }

    /// The file itself, or else a temporary copy of the content.
    pub(super) fn take_seekable(&mut self) -> Result<File, InputError> {
        if self.is_on_disk() {
            let file = File::open(&self.path).map_err(InputError::io(&self.path))?;
            self.seekable = Some((file.metadata().map_err(InputError::io(&self.path))?.len(), 0));
            return Ok(file);
        }
        let mut copy = self.scratch.create()?;
        loop {
            match self.stream.next_chunk(BUFFER) {
                Ok([]) => return Ok(copy),
                Ok(chunk) => copy.write_all(chunk).map_err(|error| self.scratch.error(error))?,
                Err(error) => return Err(self.explain_binary(error)),
            }
        }
    }

    /// The file of [`Self::take_seekable`] has been read up to `offset`.
    pub(super) fn note_read_up_to(&mut self, offset: u64) {
        if let Some((size, read)) = &mut self.seekable {
            *read = offset.clamp(*read, *size);
        }
    }

    /// Takes the content as an archive of this `kind`.
    pub(super) fn take_archive(&mut self, kind: ArchiveKind) -> Result<Archive, InputError> {
        let archive = match kind {
            ArchiveKind::Tar => {
                Archive::tar(std::mem::replace(&mut self.stream, Buffered::new(io::empty())))
            }
            ArchiveKind::Zip => Archive::zip(self.take_seekable()?),
        };
        archive.map_err(|error| self.explain_binary(error))
    }

    /// The budget for the files of this archive.
    pub(super) fn inner_budget(&self) -> InputBudget {
        match self.compression {
            Some(Compression::Zstd | Compression::Xz) => self.budget.within_compressed(),
            _ => self.budget,
        }
    }

    /// What an `error` means in a file that has no lines.
    pub(super) fn explain_binary(&self, error: io::Error) -> InputError {
        match explain(error, &self.start(), self.budget) {
            InputError::Malformed { path, problem, .. } => {
                let offset = self.seekable.map_or(self.stored_bytes(), |(size, _)| size);
                InputError::Damaged { path, offset, problem }
            }
            other => other,
        }
    }

    /// Whether the format is one that is parsed as text, rather than taken byte for byte.
    pub(super) fn is_text(&self) -> bool {
        !matches!(self.format, Format::Raw | Format::Lines | Format::TwoBit | Format::Parquet)
            && !self.format.holds_ids()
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
        self.stored_bytes.load(Ordering::Relaxed).max(self.seekable.map_or(0, |(_, read)| read))
    }

    /// The next bytes, or none at the end. `place` is where the parser stands.
    pub(super) fn next_chunk(&mut self, place: &CurrentFile) -> Result<&[u8], InputError> {
        let budget = self.budget;
        let (offset, has_lines) = (self.stored_bytes(), !self.format.holds_ids());
        self.stream.next_chunk(budget.chunk).map_err(|error| match explain(error, place, budget) {
            InputError::Malformed { path, problem, .. } if !has_lines => {
                InputError::Damaged { path, offset, problem }
            }
            other => other,
        })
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
