//! Files of patterns for queries.

use std::collections::VecDeque;
use std::fmt;
use std::mem;
use std::path::Path;

use super::archive::{Archive, Entry};
use super::budget::InputBudget;
use super::error::{InputError, quoted};
use super::foreign::ForeignFormat;
use super::ids::megatron;
use super::lines::{LineParser, TextLines};
use super::notice::{Notice, Oddity};
use super::options::{Format, InputOptions};
use super::parser::Parser;
use super::reader::{self, ByteSource, Content, InputFile, Origin, Unpacked};
use super::records::{CurrentFile, KindRule, RecordEmitter, RecordSink, SinkResult};
use super::sequence::{skip_blanks, starts_comment};
use crate::resources::Size;
use crate::spill::ScratchFolder;

/// One pattern of a [`PatternFile`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pattern {
    /// Its name in a file of sequences, or that of its row in JSON or a table.
    pub name: Option<Vec<u8>>,
    /// The pattern, in the case that the file has. Only a named one can be empty, as one is
    /// that a file gives as `tokens`.
    pub symbols: Vec<u8>,
    /// The pattern as token ids, which an index of tokens needs. `symbols` then only show it.
    pub tokens: Option<Vec<u32>>,
}

/// Streams the patterns of a file that holds sequences, such as FASTA, or rows, such as JSON
/// Lines, or else has one pattern in each line. An archive stands for its files.
///
/// The file may be compressed or in UTF-16, and its lines may end in LF, CRLF or CR. Empty lines
/// are skipped. The iterator ends after its first error.
///
/// ```
/// use era::input::PatternFile;
/// use era::resources::Size;
///
/// let file = tempfile::NamedTempFile::new()?;
/// std::fs::write(&file, ">probe one\r\nGATT\r\nACA\r\n")?;
/// let patterns = PatternFile::open(file.path(), Size::mib(8))?.collect::<Result<Vec<_>, _>>()?;
/// assert_eq!(patterns[0].name.as_deref(), Some(&b"probe"[..]));
/// assert_eq!(patterns[0].symbols, b"GATTACA");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct PatternFile {
    options: InputOptions,
    scratch: ScratchFolder,
    sequences: bool,
    current: Option<(Content, PatternParser)>,
    archive: Option<(Content, Archive)>,
    out: RecordEmitter<PatternQueue>,
    error: Option<InputError>,
}

enum PatternParser {
    Records(Parser),
    Lines(TextLines<PatternLines>),
}

impl PatternFile {
    /// Opens `path`, or standard input for `-`, to be read in `memory` (at least 5 MiB are
    /// used where needed). A pattern may be a quarter of `memory` long, and always 1 MiB.
    pub fn open(path: &Path, memory: Size) -> Result<Self, InputError> {
        Self::open_as(path, memory, &InputOptions::default())
    }

    /// Like [`Self::open`], with the format and the field of `options`. With [`Format::Raw`] the
    /// whole file is one pattern.
    pub fn open_as(path: &Path, memory: Size, options: &InputOptions) -> Result<Self, InputError> {
        Self::open_with_scratch(path, memory, options, &ScratchFolder::default())
    }

    pub(crate) fn open_with_scratch(
        path: &Path,
        memory: Size,
        options: &InputOptions,
        scratch: &ScratchFolder,
    ) -> Result<Self, InputError> {
        let reads_pairs = matches!(options.format, Format::Auto | Format::Megatron);
        let data = megatron::data_beside(path).filter(|_| reads_pairs);
        let path = data.as_deref().unwrap_or(path);
        let is_file = !reader::is_stdin(path) && path.is_file();
        let (shown, origin) =
            (reader::shown(path), if is_file { Origin::Named } else { Origin::Pipe });
        let (file, budget) =
            (InputFile::new(shown, shown, origin), InputBudget::for_patterns(memory.0));
        Ok(Self::new(reader::open(path)?, &file, budget, options, scratch.clone()))
    }

    pub(super) fn new(
        source: ByteSource,
        file: &InputFile,
        budget: InputBudget,
        options: &InputOptions,
        scratch: ScratchFolder,
    ) -> Self {
        let queue = PatternQueue { longest: budget.pattern(), ..PatternQueue::default() };
        let mut this = Self {
            // The index decides whether patterns are folded.
            options: InputOptions { keep_case: true, ..options.clone() },
            scratch,
            sequences: false,
            current: None,
            archive: None,
            out: RecordEmitter::new(queue, budget.names()),
            error: None,
        };
        this.out.kind_rule = KindRule::Both;
        this.error = this.start_file(source, file, budget).err();
        this
    }

    fn start_file(
        &mut self,
        source: ByteSource,
        file: &InputFile,
        budget: InputBudget,
    ) -> Result<(), InputError> {
        let Self { options, out, .. } = self;
        let unpacked = Unpacked::with(options, source, budget, None);
        let mut content = Content::new(unpacked, file, options, budget, &self.scratch);
        let (path, format) = (file.path.clone(), content.format);
        if let Some(ForeignFormat { name, cure }) = content.foreign {
            let problem = format!("this is {name}, which is not read; {cure}");
            return Err(InputError::Damaged { path, offset: 0, problem });
        }
        if let Some(kind) = content.archive {
            let archive = content.take_archive(kind)?;
            self.archive = Some((content, archive));
            return Ok(());
        }
        let is_whole = options.format == Format::Raw;
        if !is_whole && format != Format::Parquet && !format.holds_ids() {
            content = content.into_text();
        }
        out.sink.named = format.holds_sequences() || format.has_fields() || format.holds_ids();
        let has_rows = format == Format::Parquet;
        let name = path.file_name().unwrap_or_default().as_encoded_bytes().to_vec();
        out.file = CurrentFile { path, name, line: 1, has_rows, ..CurrentFile::default() };
        match content.doubt {
            Some(Oddity::UnlikeSequences) => out.warn_of_file(Oddity::HeadersAsPatterns),
            Some(doubt @ Oddity::WordsAsFasta) => out.warn_of_file(doubt),
            Some(Oddity::OtherJson) => out.warn_of_file(Oddity::JsonAsPatterns),
            Some(Oddity::TableWithoutField) => out.warn_of_file(Oddity::TableAsPatterns),
            Some(Oddity::NestedArchive) => {
                return Err(content.malformed("this is an archive within one; unpack it".into()));
            }
            _ => {}
        }
        if options.field_flags().next().is_some() && !format.has_fields() {
            out.warn_of_file(Oddity::IdleField);
        }
        let parser = match out.sink.named || is_whole {
            true => PatternParser::Records(Parser::new(&mut content, options)?),
            false => PatternParser::Lines(TextLines::new(PatternLines::default())),
        };
        if options.separator.is_some()
            && !matches!(&parser, PatternParser::Records(it) if it.takes_separator())
        {
            out.warn_of_file(Oddity::IdleSeparator);
        }
        self.current = Some((content, parser));
        Ok(())
    }

    /// Says whether the patterns are for an index of FASTA or FASTQ, which cannot hold blanks or
    /// digits. If so, a file of lines loses those and its comment lines, as FASTA does.
    #[must_use]
    pub fn for_sequences(mut self, sequences: bool) -> Self {
        self.sequences = sequences;
        self
    }

    /// What was odd in the part that has been read, such as a title that was skipped.
    pub fn warnings(&self) -> impl Iterator<Item = Notice> {
        self.out.oddities.warnings()
    }

    /// Goes on to the next entry of the archive.
    fn next_entry(&mut self) -> Result<(), InputError> {
        let Some((content, archive)) = &mut self.archive else { return Ok(()) };
        match archive.next_entry().map_err(|error| content.explain_binary(error))? {
            Some(Entry::File(name, bytes)) => {
                let file = InputFile::new(&content.path.join(&name), &name, Origin::InArchive);
                let budget = content.inner_budget();
                return self.start_file(Box::new(bytes), &file, budget);
            }
            Some(Entry::Skipped(name, why)) => {
                self.out.oddities.add(why, || content.path.join(name).display().to_string());
            }
            None => self.archive = None,
        }
        Ok(())
    }

    fn parse_chunk(&mut self) -> Result<(), InputError> {
        let more = match &mut self.current {
            None => return self.next_entry(),
            Some((content, PatternParser::Records(parser))) => {
                parser.advance(content, &mut self.out)
            }
            Some((content, PatternParser::Lines(lines))) => {
                lines.parser.sequences = self.sequences;
                let chunk = content.next_chunk(&self.out.file)?;
                lines.feed(chunk, &mut self.out).map(|()| !chunk.is_empty())
            }
        };
        let fed = more.map(|more| drop(self.current.take_if(|_| !more)));
        fed.map_err(|stop| match stop {
            PatternError::Input(error) => error,
            PatternError::TooLong => InputError::Malformed {
                path: self.out.file.path.clone(),
                line: self.out.file.line,
                problem: format!(
                    "the pattern is longer than the limit of {} symbols; split it or raise --memory",
                    match self.out.sink.current.tokens {
                        Some(_) => self.out.sink.longest / size_of::<u32>(),
                        None => self.out.sink.longest,
                    }
                ),
            },
        })
    }
}

impl Iterator for PatternFile {
    type Item = Result<Pattern, InputError>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.out.sink.ready.is_empty() && (self.current.is_some() || self.archive.is_some()) {
            if let Err(error) = self.parse_chunk() {
                (self.error, self.current, self.archive) = (Some(error), None, None);
            }
        }
        let Some(pattern) = self.out.sink.ready.pop_front() else {
            return self.error.take().map(Err);
        };
        let is_empty = pattern.symbols.is_empty() && pattern.tokens.is_none();
        if let Some(name) = pattern.name.as_ref().filter(|_| is_empty) {
            let place = || format!("{}, {}", self.out.file.path.display(), quoted(name));
            self.out.oddities.add(Oddity::EmptyPattern, place);
        }
        Some(Ok(pattern))
    }
}

impl fmt::Debug for PatternFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PatternFile").field("path", &self.out.file.path).finish_non_exhaustive()
    }
}

#[derive(Default)]
struct PatternLines {
    sequences: bool,
    in_pattern: bool,
    in_comment: bool,
    after_blank: bool,
    /// Whether a digit or an inner blank was dropped from this line.
    is_joined: bool,
}

impl LineParser for PatternLines {
    fn fragment<S: RecordSink>(
        &mut self,
        mut bytes: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        if !self.sequences {
            return self.extend(bytes, out);
        }
        loop {
            let unblanked = skip_blanks(bytes);
            self.after_blank |= self.in_pattern && unblanked.len() < bytes.len();
            let [first, rest @ ..] = unblanked else { return Ok(()) };
            self.in_comment |= !self.in_pattern && starts_comment(*first);
            let is_digit = first.is_ascii_digit();
            if !self.in_comment
                && (is_digit || self.after_blank)
                && !mem::replace(&mut self.is_joined, true)
            {
                out.warn(Oddity::JoinedPattern);
            }
            if !self.in_comment && !is_digit {
                self.extend(&[*first], out)?;
            }
            bytes = rest;
        }
    }

    fn end_line<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        (self.in_comment, self.after_blank, self.is_joined) = (false, false, false);
        if mem::take(&mut self.in_pattern) { out.end() } else { Ok(()) }
    }
}

impl PatternLines {
    fn extend<S: RecordSink>(
        &mut self,
        symbols: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        if !mem::replace(&mut self.in_pattern, true) {
            out.begin_numbered()?;
        }
        out.push(symbols)
    }
}

/// The patterns that are parsed but not yet asked for.
#[derive(Default)]
struct PatternQueue {
    named: bool,
    longest: usize,
    current: Pattern,
    ready: VecDeque<Pattern>,
}

enum PatternError {
    Input(InputError),
    TooLong,
}

impl From<InputError> for PatternError {
    fn from(error: InputError) -> Self {
        Self::Input(error)
    }
}

impl RecordSink for PatternQueue {
    type Error = PatternError;

    fn begin(&mut self, name: &[u8]) -> Result<(), PatternError> {
        self.current.name = self.named.then(|| name.to_vec());
        Ok(())
    }

    fn symbols(&mut self, symbols: &[u8]) -> Result<(), PatternError> {
        if self.current.symbols.len() + symbols.len() > self.longest {
            return Err(PatternError::TooLong);
        }
        self.current.symbols.extend_from_slice(symbols);
        Ok(())
    }

    fn tokens(&mut self, tokens: &[u32]) -> Result<(), PatternError> {
        let all = self.current.tokens.get_or_insert_default();
        if size_of_val(&all[..]) + size_of_val(tokens) > self.longest {
            return Err(PatternError::TooLong);
        }
        all.extend_from_slice(tokens);
        Ok(())
    }

    fn end(&mut self) -> Result<(), PatternError> {
        self.ready.push_back(mem::take(&mut self.current));
        Ok(())
    }

    fn notice(&mut self, _notice: Notice) {}
}
