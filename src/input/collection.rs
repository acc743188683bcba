//! Reads files one after another into one sink.
//!
//! What holds for the collection as a whole is kept here: its counts, the limit on its length,
//! whether all of it is sequences or UTF-8, and the warnings, which are summed up at the end.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::archive::{ArchiveKind, Entry};
use super::budget::InputBudget;
use super::error::InputError;
use super::helpers::Helpers;
use super::notice::{Notice, Oddity, Readings};
use super::options::{Format, InputOptions};
use super::parser::Parser;
use super::pieces::{PIECE_COPIES, Pieces};
use super::reader::{ByteSource, Content, InputFile, Origin, Unpacked};
use super::records::{
    CurrentFile, KindRule, RecordEmitter, RecordSink, SinkResult, SymbolKind, Treatment,
};
use crate::spill::ScratchFolder;

/// Bits of the longest text that can be built: the name of an anchor must fit in a sort key.
pub(super) const TEXT_BITS: u32 = 39;

/// What all the inputs held. Files without symbols have no say in the flags.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct InputSummary {
    pub(crate) files: u64,
    pub(crate) records: u64,
    pub(crate) symbols: u64,
    /// Every symbol came from a format of sequences.
    pub(crate) sequences: bool,
    /// Every symbol was folded to upper case, so patterns must be too.
    pub(crate) case_folded: bool,
    /// No symbol came from a format of sequences, and each record is valid UTF-8.
    pub(crate) utf8: bool,
    /// The symbols are tokens. No other flag is then set.
    pub(crate) tokens: bool,
}

/// One reading of all files.
pub(super) struct CollectionReader<'a, S> {
    out: RecordEmitter<S>,
    options: &'a InputOptions,
    budget: InputBudget,
    helpers: Option<Helpers>,
    pub(super) scratch: ScratchFolder,
    several_files: bool,
    /// While an archive is read, its content.
    archive: Option<Content>,
    readings: Readings,
    files: u64,
    stored_bytes: u64,
    /// The first file with symbols that holds sequences, and the first that does not.
    sequence_file: Option<PathBuf>,
    other_file: Option<PathBuf>,
    any_fields: bool,
    any_separator: bool,
}

impl<'a, S: RecordSink> CollectionReader<'a, S> {
    pub(super) fn new(
        sink: S,
        options: &'a InputOptions,
        budget: InputBudget,
        helpers: Option<Helpers>,
        several_files: bool,
    ) -> Self {
        Self {
            out: RecordEmitter::new(sink, budget.names()),
            options,
            budget,
            helpers,
            scratch: ScratchFolder::default(),
            several_files,
            archive: None,
            readings: Readings::default(),
            files: 0,
            stored_bytes: 0,
            sequence_file: None,
            other_file: None,
            any_fields: false,
            any_separator: false,
        }
    }

    /// Sets which kinds of symbols the sink takes. One that takes both makes tokens of the text.
    pub(super) fn taking(mut self, rule: KindRule) -> Self {
        self.out.kind_rule = rule;
        self
    }

    fn is_tokenized(&self) -> bool {
        self.out.kind_rule == KindRule::Both
    }

    pub(super) fn read_file(&mut self, source: ByteSource, file: &InputFile) -> SinkResult<S> {
        let unpacked = Unpacked::with(self.options, source, self.budget, self.helpers.as_ref());
        self.read_unpacked(unpacked, file)
    }

    pub(super) fn read_unpacked(&mut self, unpacked: Unpacked, file: &InputFile) -> SinkResult<S> {
        let InputFile { path, name, .. } = file;
        let mut content = Content::new(unpacked, file, self.options, self.budget, &self.scratch);
        if let Some(foreign) = content.foreign.filter(|_| file.is_named()) {
            return Err(InputError::foreign(path, foreign).into());
        }
        if let Some(kind) = content.archive {
            return self.read_archive(content, kind, file);
        }
        if content.is_text() {
            content = content.into_text();
        }
        let (records_before, symbols_before) = (self.out.count, self.out.symbols);
        self.start_file(&content, path, name.as_os_str().as_encoded_bytes())?;
        if self.is_tokenized() && content.looks_binary() {
            self.out.warn_of_file(Oddity::BinaryAsText);
        }
        let was_utf8 = self.out.utf8;
        self.parse(&mut content)?;
        if self.is_tokenized() && was_utf8 && !self.out.utf8 {
            self.out.warn_of_file(Oddity::ReplacedBytes);
        }
        self.files += 1;
        if self.archive.is_none() {
            self.stored_bytes += content.stored_bytes();
        }
        self.any_fields |= content.format.has_fields();
        if self.out.count == records_before && self.several_files {
            self.out.warn_of_file(Oddity::NoRecord);
        }
        if self.out.symbols > symbols_before {
            let sequences = content.format.holds_sequences();
            let first = if sequences { &mut self.sequence_file } else { &mut self.other_file };
            first.get_or_insert_with(|| path.to_owned());
        }
        Ok(())
    }

    fn read_archive(
        &mut self,
        mut content: Content,
        kind: ArchiveKind,
        file: &InputFile,
    ) -> SinkResult<S> {
        let mut archive = content.take_archive(kind)?;
        let (budget, several_files) = (self.budget, self.several_files);
        let folder = if several_files { &*file.name } else { Path::new("") };
        (self.budget, self.several_files) =
            (content.inner_budget(), several_files || !archive.has_one_file);
        loop {
            let entry = archive.next_entry().map_err(|error| content.explain_binary(error))?;
            content.note_read_up_to(archive.offset);
            match entry {
                Some(Entry::File(name, bytes)) => {
                    let (path, name) = (file.path.join(&name), folder.join(&name));
                    self.archive = Some(content);
                    self.read_file(
                        Box::new(bytes),
                        &InputFile { path, name, origin: Origin::InArchive },
                    )?;
                    content = self.archive.take().expect("archives are not read within archives");
                }
                Some(Entry::Skipped(name, why)) => self.note_skipped(&file.path.join(name), why),
                None => break,
            }
        }
        content.note_read_up_to(u64::MAX);
        (self.budget, self.several_files) = (budget, several_files);
        self.note_progress(content.stored_bytes())?;
        self.stored_bytes += content.stored_bytes();
        Ok(())
    }

    fn parse(&mut self, content: &mut Content) -> SinkResult<S> {
        let (mut parser, mut more) = (Parser::new(content, self.options)?, true);
        self.any_separator |= parser.takes_separator();
        let (piece, in_memory) =
            (self.budget.piece, self.budget.pieces() / PIECE_COPIES / self.budget.piece);
        // In the other formats, a line's start says nothing about the parser's state.
        let has_pieces =
            matches!(content.format, Format::Lines | Format::Fasta | Format::Fastq | Format::Jsonl);
        let is_worth_pieces = has_pieces && in_memory > 1 && content.fills_buffer(piece);
        if let Some(helpers) = self.helpers.as_ref().filter(|_| is_worth_pieces) {
            let mut pieces = Pieces::new(content, self.options, helpers, piece, in_memory);
            while more {
                more = pieces.feed(&mut parser, &mut self.out)?;
                self.note_progress(pieces.stored_bytes())?;
            }
        }
        while more {
            more = parser.advance(content, &mut self.out)?;
            self.note_progress(content.stored_bytes())?;
        }
        Ok(())
    }

    /// So many `stored_bytes` of the current file have been read.
    fn note_progress(&mut self, stored_bytes: u64) -> SinkResult<S> {
        if (self.out.symbols + self.out.count) >> TEXT_BITS > 0 {
            return self.out.reject(format!(
                "symbols and records together reach the limit of 2^{TEXT_BITS}; \
                 divide the input among several indexes"
            ));
        }
        let stored_bytes = self.archive.as_ref().map_or(stored_bytes, Content::stored_bytes);
        self.out.sink.progress(self.stored_bytes + stored_bytes)
    }

    pub(super) fn note_skipped(&mut self, path: &Path, why: Oddity) {
        self.out.oddities.add(why, || path.display().to_string());
    }

    fn start_file(&mut self, content: &Content, path: &Path, name: &[u8]) -> SinkResult<S> {
        let treatment = match content.format {
            format if format.holds_sequences() && self.options.keep_case => Treatment::None,
            format if format.holds_sequences() => Treatment::FoldCase,
            _ if self.is_tokenized() => Treatment::CheckUtf8,
            Format::Jsonl | Format::Json | Format::Parquet => Treatment::ExpectUtf8,
            _ => Treatment::CheckUtf8,
        };
        let name_prefix = if self.several_files { [name, b":"].concat() } else { Vec::new() };
        let has_rows = content.format == Format::Parquet;
        self.out.file = CurrentFile {
            path: path.to_owned(),
            name: name.to_vec(),
            line: 1,
            offset: 0,
            name_prefix,
            treatment,
            has_rows,
        };
        if let Some(notice) = self.readings.add(path.display(), content.description()) {
            self.out.sink.notice(notice);
        }
        if let Some(doubt) = content.doubt {
            self.out.warn_of_file(doubt);
        }
        match content.format {
            Format::Auto | Format::Raw => self.out.begin_named(name)?,
            format if format.holds_sequences() => {}
            // Numbers differ within a file, so its name is all that can repeat.
            _ => self.out.check_name(&[name, b":"].concat()),
        }
        Ok(())
    }

    /// Sends the closing notices.
    pub(super) fn finish(mut self) -> InputSummary {
        let mut notices: Vec<_> = self.readings.rest().collect();
        notices.extend(self.out.names.only_first().map(|count| {
            Notice::info(format!(
                "record names were checked for repeats only against the first {count} and their \
                 neighbours"
            ))
        }));
        notices.extend(self.out.oddities.warnings());
        let tokens = self.is_tokenized() || matches!(self.out.kind, Some((SymbolKind::Ids, _)));
        if let (Some(sequences), Some(other), false) =
            (&self.sequence_file, &self.other_file, tokens)
        {
            notices.push(Notice::warning(format!(
                "{} holds sequences but {} does not, so the index counts as plain bytes: it has \
                 no strands, and patterns keep their case",
                sequences.display(),
                other.display()
            )));
        }
        notices.extend(self.options.field_flags().filter(|_| !self.any_fields).map(|flag| {
            Notice::warning(format!("{flag} has no effect: no input is JSON or a table"))
        }));
        if self.options.separator.is_some() && !self.any_separator {
            notices.push(Notice::warning(
                "--separator has no effect: no input is u16, u32 or an array of one dimension",
            ));
        }
        if self.options.keep_case && tokens && self.sequence_file.is_none() {
            notices.push(Notice::warning("--keep-case has no effect: no input holds sequences"));
        }
        notices.into_iter().for_each(|notice| self.out.sink.notice(notice));
        let sequences = self.other_file.is_none() && !tokens;
        InputSummary {
            tokens,
            files: self.files,
            records: self.out.count,
            symbols: self.out.symbols,
            sequences,
            case_folded: sequences && !self.options.keep_case,
            utf8: self.sequence_file.is_none() && self.out.utf8 && !tokens,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::fuzzing::{Collected, MEMORY};

    #[test]
    fn the_text_ends_below_the_limit_of_positions() {
        let (options, path) = (InputOptions::default(), Path::new("x"));
        let read = |text: &'static [u8]| {
            let budget = InputBudget::for_records(MEMORY);
            let mut reader =
                CollectionReader::new(Collected::default(), &options, budget, None, false);
            reader.out.symbols = (1 << TEXT_BITS) - 5;
            reader.read_file(Box::new(text), &InputFile::new(path, path, Origin::Pipe))
        };
        read(b"abc").unwrap();
        assert!(read(b"abcd").unwrap_err().to_string().contains("limit of 2^39"));
    }
}
