//! All the inputs of one command: which files they are, and their records in order.

use std::collections::HashSet;
use std::fs::{self, File, Metadata};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::budget::Budget;
use super::error::InputError;
use super::folder::{Entry, Walk};
use super::notice::{Notice, Oddity, Readings};
use super::options::{Format, InputOptions};
use super::reader::{self, Content, Parser, Source, is_stdin, shown};
use super::records::{CurrentFile, Fed, RecordSink, Records, Treatment};
use super::stream::Stream;
use crate::cancel::Cancel;

/// Bits of the longest text that can be built: the name of an anchor must fit in a sort key.
const TEXT_BITS: u32 = 39;
/// For sorting folders in [`Inputs::resolve`], which runs before anything else takes memory.
const SURVEY_LISTING: usize = 2 << 20;

/// What all the inputs held. Files without symbols have no say in the flags.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct InputSummary {
    pub(crate) files: u64,
    pub(crate) records: u64,
    pub(crate) symbols: u64,
    /// Every symbol came from FASTA or FASTQ.
    pub(crate) sequences: bool,
    /// Every symbol was folded to upper case, so patterns must be too.
    pub(crate) case_folded: bool,
    /// No symbol came from FASTA or FASTQ, and each record is valid UTF-8.
    pub(crate) utf8: bool,
}

/// Changes when a file is added, removed, renamed or written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fingerprint(u64);

/// One input as the user gave it.
#[derive(Debug)]
struct Root {
    path: PathBuf,
    /// What stands for `path` in the names of records.
    name: PathBuf,
    is_folder: bool,
}

impl Root {
    fn name_of(&self, file: &Path) -> PathBuf {
        self.name.join(file.strip_prefix(&self.path).unwrap_or(file))
    }
}

/// The files to read. Folders are walked again for reading, as their lists may not fit in memory.
#[derive(Debug)]
pub(crate) struct Inputs {
    roots: Vec<Root>,
    exclude: Option<PathBuf>,
    survey: Survey,
    cancel: Cancel,
}

/// What is known of the files before they are read.
#[derive(Debug, Default)]
struct Survey {
    files: u64,
    bytes: u64,
    identity: DefaultHasher,
    has_stream: bool,
}

impl Survey {
    fn add_file(&mut self, path: &Path, name: &Path, file: &Metadata) -> Result<(), InputError> {
        File::open(path).map_err(InputError::io(path))?;
        self.files += 1;
        self.bytes += file.len();
        let times = [file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()];
        (name, file.ino(), file.len(), times).hash(&mut self.identity);
        Ok(())
    }

    fn add_stream(&mut self) {
        self.files += 1;
        self.has_stream = true;
    }
}

impl Inputs {
    /// Finds the files and checks that they open. `-` is standard input, and the folder
    /// `exclude`, which need not exist yet, is left out of other folders.
    pub(crate) fn resolve(paths: &[PathBuf], exclude: Option<&Path>) -> Result<Self, InputError> {
        if paths.iter().filter(|path| is_stdin(path)).count() > 1 {
            return Err(InputError::StdinTwice);
        }
        let last_names: HashSet<_> = paths.iter().filter_map(|path| path.file_name()).collect();
        let (mut roots, mut survey) = (Vec::new(), Survey::default());
        for path in paths {
            let metadata = (!is_stdin(path)).then(|| fs::metadata(path)).transpose();
            let metadata = metadata.map_err(InputError::io(path))?;
            let is_folder = metadata.as_ref().is_some_and(Metadata::is_dir);
            let name = match shown(path).file_name() {
                _ if is_folder && paths.len() == 1 => PathBuf::new(),
                Some(last) if last_names.len() == paths.len() => last.into(),
                _ => shown(path).into(),
            };
            let root = Root { path: path.clone(), name, is_folder };
            match metadata {
                Some(file) if file.is_file() => survey.add_file(path, &root.name, &file)?,
                _ if is_folder => {
                    let mut walk = Walk::new(path, exclude, SURVEY_LISTING)?;
                    while let Some(entry) = walk.next_entry()? {
                        if let Entry::File(path, file) = entry {
                            survey.add_file(&path, &root.name_of(&path), &file)?;
                        }
                    }
                }
                _ => survey.add_stream(),
            }
            roots.push(root);
        }
        Ok(Self { roots, exclude: exclude.map(Path::to_owned), survey, cancel: Cancel::default() })
    }

    /// Makes the wait for a silent pipe fail once `cancel` is set.
    pub(crate) fn until(self, cancel: &Cancel) -> Self {
        Self { cancel: cancel.clone(), ..self }
    }

    /// The size of all files as stored, unless one is a pipe.
    pub(crate) fn total_bytes(&self) -> Option<u64> {
        (!self.survey.has_stream).then_some(self.survey.bytes)
    }

    /// The files' names, inodes, sizes and times in one number, unless one is a pipe.
    pub(crate) fn fingerprint(&self) -> Option<Fingerprint> {
        (!self.survey.has_stream).then(|| Fingerprint(self.survey.identity.finish()))
    }

    /// Streams every record into `sink`, using at most `memory` bytes, of at least 6 MiB.
    pub(crate) fn read<S: RecordSink>(
        &self,
        options: &InputOptions,
        memory: u64,
        sink: &mut S,
    ) -> Result<InputSummary, S::Error> {
        let budget = Budget::for_records(memory);
        let mut run = Run::new(sink, options, budget, self.survey.files > 1);
        for root in &self.roots {
            if !root.is_folder {
                let path = shown(&root.path);
                let source = Stream::open(&root.path, &self.cancel);
                run.read_file(Box::new(source.map_err(InputError::io(path))?), path, &root.name)?;
                continue;
            }
            let mut walk = Walk::new(&root.path, self.exclude.as_deref(), budget.listing())?;
            while let Some(entry) = walk.next_entry()? {
                match entry {
                    Entry::File(path, _) => {
                        run.read_file(reader::open(&path)?, &path, &root.name_of(&path))?;
                    }
                    Entry::Skipped(path) => {
                        run.out.oddities.add(Oddity::SkippedEntry, || path.display().to_string());
                    }
                }
            }
        }
        let summary = run.finish();
        if summary.symbols == 0 {
            let inputs = match &self.roots[..] {
                [only] => shown(&only.path).display().to_string(),
                _ => "every input".to_owned(),
            };
            return Err(InputError::Empty { inputs }.into());
        }
        Ok(summary)
    }
}

/// One reading of all files.
pub(super) struct Run<'a, S> {
    out: Records<S>,
    options: &'a InputOptions,
    budget: Budget,
    several_files: bool,
    readings: Readings,
    files: u64,
    stored_bytes: u64,
    /// The first file with symbols that is FASTA or FASTQ, and the first that is not.
    sequence_file: Option<PathBuf>,
    other_file: Option<PathBuf>,
    any_jsonl: bool,
}

impl<'a, S: RecordSink> Run<'a, S> {
    pub(super) fn new(
        sink: S,
        options: &'a InputOptions,
        budget: Budget,
        several_files: bool,
    ) -> Self {
        Self {
            out: Records::new(sink, budget.names()),
            options,
            budget,
            several_files,
            readings: Readings::default(),
            files: 0,
            stored_bytes: 0,
            sequence_file: None,
            other_file: None,
            any_jsonl: false,
        }
    }

    pub(super) fn read_file(&mut self, source: Source, path: &Path, name: &Path) -> Fed<S> {
        let mut content = Content::new(source, path, self.options, self.budget);
        if content.is_text() {
            content = content.into_text();
        }
        let (records_before, symbols_before) = (self.out.count, self.out.symbols);
        self.start_file(&content, path, name.as_os_str().as_encoded_bytes())?;
        let mut parser = Parser::new(&content, self.options);
        let mut more = true;
        while more {
            let chunk = content.next_chunk(&self.out.file)?;
            more = !chunk.is_empty();
            parser.feed(chunk, &mut self.out)?;
            if (self.out.symbols + self.out.count) >> TEXT_BITS > 0 {
                return self.out.reject(format!(
                    "symbols and records together reach the limit of 2^{TEXT_BITS}; \
                     divide the input among several indexes"
                ));
            }
            self.out.sink.progress(self.stored_bytes + content.stored_bytes())?;
        }
        self.files += 1;
        self.stored_bytes += content.stored_bytes();
        self.any_jsonl |= content.format == Format::Jsonl;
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

    fn start_file(&mut self, content: &Content, path: &Path, name: &[u8]) -> Fed<S> {
        let treatment = match content.format {
            Format::Fasta | Format::Fastq if self.options.keep_case => Treatment::None,
            Format::Fasta | Format::Fastq => Treatment::FoldCase,
            Format::Jsonl => Treatment::ExpectUtf8,
            Format::Auto | Format::Raw | Format::Lines => Treatment::CheckUtf8,
        };
        let name_prefix = if self.several_files { [name, b":"].concat() } else { Vec::new() };
        self.out.file = CurrentFile { path: path.to_owned(), line: 1, name_prefix, treatment };
        if let Some(notice) = self.readings.add(path.display(), content.description()) {
            self.out.sink.notice(notice);
        }
        if let Some(doubt) = content.doubt {
            self.out.warn_of_file(doubt);
        }
        match content.format {
            Format::Auto | Format::Raw => self.out.begin_named(name)?,
            // Line numbers differ within a file, so its name is all that can repeat.
            Format::Lines | Format::Jsonl => self.out.check_name(&[name, b":"].concat()),
            Format::Fasta | Format::Fastq => {}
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
        if let (Some(sequences), Some(other)) = (&self.sequence_file, &self.other_file) {
            notices.push(Notice::warning(format!(
                "{} holds sequences but {} does not, so the index counts as plain bytes: it has \
                 no strands, and patterns keep their case",
                sequences.display(),
                other.display()
            )));
        }
        if self.options.field.is_some() && !self.any_jsonl {
            notices.push(Notice::warning("--field has no effect: no input is JSON Lines"));
        }
        notices.into_iter().for_each(|notice| self.out.sink.notice(notice));
        let sequences = self.other_file.is_none();
        InputSummary {
            files: self.files,
            records: self.out.count,
            symbols: self.out.symbols,
            sequences,
            case_folded: sequences && !self.options.keep_case,
            utf8: self.sequence_file.is_none() && self.out.utf8,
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
            let budget = Budget::for_records(MEMORY);
            let mut run = Run::new(Collected::default(), &options, budget, false);
            run.out.symbols = (1 << TEXT_BITS) - 5;
            run.read_file(Box::new(text), path, path)
        };
        read(b"abc").unwrap();
        assert!(read(b"abcd").unwrap_err().to_string().contains("limit of 2^39"));
    }
}
