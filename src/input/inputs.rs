//! All the inputs of one command: which files they are, and their records in order.

use std::collections::{HashSet, VecDeque};
use std::fs::{self, File, Metadata};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::ahead::FilesAhead;
use super::budget::InputBudget;
use super::collection::{CollectionReader, InputSummary};
use super::error::InputError;
use super::folder::{FolderEntry, FolderWalk};
use super::foreign::is_side_file;
use super::fragments::{Fragment, FragmentStream};
use super::helpers::Helpers;
use super::ids::{is_named_as_ids, megatron};
use super::notice::Oddity;
use super::options::{Format, InputOptions};
use super::reader::{self, InputFile, Origin, Unpacked, is_stdin, shown};
use super::records::{KindRule, RecordSink, SinkResult};
use super::stream::CancellableFile;
use super::tokenizer::{Tokenizer, TokenizingPlan, TokenizingSink, release_heap};
use crate::cancel::Cancel;
use crate::spill::ScratchFolder;

/// For sorting folders in [`Inputs::resolve`], which runs before anything else takes memory.
const SURVEY_LISTING: usize = 2 << 20;
/// For sorting folders while other work holds the memory.
const SMALL_LISTING: usize = 512 << 10;
/// A helper thread is started only for each so many bytes, of which its stack and heap take few.
const MEMORY_PER_HELPER: u64 = if cfg!(test) { 1 << 20 } else { 12 << 20 };

/// Changes when a file is added, removed, renamed or written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fingerprint(u64);

/// One input as the user gave it.
#[derive(Debug)]
struct InputRoot {
    path: PathBuf,
    /// What stands for `path` in the names of records.
    name: PathBuf,
    is_folder: bool,
    /// The `.bin` of a Megatron `.idx`.
    data: Option<DataFile>,
}

#[derive(Debug)]
struct DataFile {
    path: PathBuf,
    /// It is among the inputs itself.
    is_given: bool,
}

impl InputRoot {
    fn name_of(&self, file: &Path) -> PathBuf {
        self.name.join(file.strip_prefix(&self.path).unwrap_or(file))
    }
}

/// The files to read. Folders are walked again for reading, as their lists may not fit in memory.
#[derive(Debug)]
pub(crate) struct Inputs {
    roots: Vec<InputRoot>,
    exclude: Option<PathBuf>,
    survey: FileSurvey,
    cancel: Cancel,
    threads: usize,
    scratch: ScratchFolder,
    tokenizer: Option<Tokenizer>,
    kind_rule: KindRule,
    /// Read in place of any files.
    fragments: Option<FragmentStream>,
}

/// What is known of the files before they are read.
#[derive(Debug, Default)]
struct FileSurvey {
    files: u64,
    bytes: u64,
    identity: DefaultHasher,
    has_stream: bool,
    /// Some file is not named as token ids.
    has_others: bool,
    /// Megatron indexes whose data is among the files too.
    paired_indexes: u64,
    /// The latest time at which one has changed, and which.
    last_change: Option<([i64; 2], PathBuf)>,
}

impl FileSurvey {
    fn add_file(&mut self, path: &Path, name: &Path, file: &Metadata) -> Result<(), InputError> {
        File::open(path).map_err(InputError::io(path))?;
        self.files += 1;
        self.bytes += file.len();
        self.has_others = self.has_others || !is_named_as_ids(path);
        self.add_identity(path, name, file);
        Ok(())
    }

    fn add_identity(&mut self, path: &Path, name: &Path, file: &Metadata) {
        let times = [file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()];
        (name, file.ino(), file.len(), times).hash(&mut self.identity);
        let changed = [file.ctime(), file.ctime_nsec()];
        if self.last_change.as_ref().is_none_or(|(latest, _)| changed > *latest) {
            self.last_change = Some((changed, path.to_owned()));
        }
    }

    /// For a file that is read with a named one.
    fn add_companion(&mut self, path: &Path) -> Result<Metadata, InputError> {
        let file = fs::metadata(path).map_err(InputError::io(path))?;
        self.add_identity(path, Path::new(""), &file);
        Ok(file)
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
        let data_files = paths.iter().filter(|path| path.extension() == Some("bin".as_ref()));
        let identity = |file: Metadata| (file.dev(), file.ino());
        let data_files: HashSet<_> = data_files.flat_map(fs::metadata).map(identity).collect();
        let (mut roots, mut survey) = (Vec::new(), FileSurvey::default());
        for path in paths {
            let metadata = (!is_stdin(path)).then(|| fs::metadata(path)).transpose();
            let metadata = metadata.map_err(InputError::io(path))?;
            let is_folder = metadata.as_ref().is_some_and(Metadata::is_dir);
            let name = match shown(path).file_name() {
                _ if is_folder && paths.len() == 1 => PathBuf::new(),
                Some(last) if last_names.len() == paths.len() => last.into(),
                _ => shown(path).into(),
            };
            let mut root = InputRoot { path: path.clone(), name, is_folder, data: None };
            match metadata {
                Some(file) if file.is_file() => {
                    survey.add_file(path, &root.name, &file)?;
                    if let Some(index) = megatron::index_beside(path) {
                        survey.add_companion(&index)?;
                    } else if let Some(path) = megatron::data_beside(path) {
                        let data = survey.add_companion(&path)?;
                        let (bytes, is_given) = (data.len(), data_files.contains(&identity(data)));
                        survey.paired_indexes += u64::from(is_given);
                        survey.bytes += if is_given { 0 } else { bytes };
                        root.data = Some(DataFile { path, is_given });
                    }
                }
                _ if is_folder => {
                    let mut walk = FolderWalk::new(path, exclude, SURVEY_LISTING)?;
                    while let Some(entry) = walk.next_entry()? {
                        if let FolderEntry::File(path, file) = entry {
                            survey.add_file(&path, &root.name_of(&path), &file)?;
                            survey.paired_indexes +=
                                u64::from(megatron::data_beside(&path).is_some());
                        }
                    }
                }
                _ => survey.add_stream(),
            }
            roots.push(root);
        }
        Ok(Self {
            roots,
            exclude: exclude.map(Path::to_owned),
            survey,
            cancel: Cancel::default(),
            threads: 1,
            scratch: ScratchFolder::default(),
            tokenizer: None,
            kind_rule: KindRule::One,
            fragments: None,
        })
    }

    /// Records from memory, which count as a pipe.
    pub(crate) fn of_fragments(
        fragments: impl Iterator<Item = std::io::Result<Fragment>> + Send + 'static,
    ) -> Self {
        let mut inputs = Self::resolve(&[], None).expect("there is no file to fail");
        inputs.survey.add_stream();
        Self { fragments: Some(FragmentStream::new(Box::new(fragments))), ..inputs }
    }

    /// Makes the wait for a silent pipe fail once `cancel` is set.
    pub(crate) fn until(self, cancel: &Cancel) -> Self {
        Self { cancel: cancel.clone(), ..self }
    }

    /// Makes temporary files in `folder`.
    pub(crate) fn with_scratch(self, scratch: ScratchFolder) -> Self {
        Self { scratch, ..self }
    }

    /// Makes tokens of all text, unless the options name a tokenizer of their own. The memory that
    /// `tokenizer` keeps is the caller's.
    pub(crate) fn with_tokenizer(self, tokenizer: Tokenizer) -> Self {
        Self { tokenizer: Some(tokenizer), ..self }
    }

    /// For a sink that takes no tokens. They are then an error that names their file.
    pub(crate) fn without_tokens(self) -> Self {
        Self { kind_rule: KindRule::Bytes, ..self }
    }

    /// Whether the `options` or the files' names show that there is no text to tokenize.
    pub(crate) fn holds_only_ids(&self, options: &InputOptions) -> bool {
        let is_named_so = !self.survey.has_others && !self.survey.has_stream;
        options.format.holds_ids() || options.format == Format::Auto && is_named_so
    }

    /// The size of all files as stored, unless one is a pipe.
    pub(crate) fn total_bytes(&self) -> Option<u64> {
        (!self.survey.has_stream).then_some(self.survey.bytes)
    }

    /// The files' names, inodes, sizes and times in one number, unless one is a pipe. The tokenizer
    /// of the `options` is among them, as it is now.
    pub(crate) fn fingerprint(&self, options: &InputOptions) -> Option<Fingerprint> {
        let mut survey =
            FileSurvey { identity: self.survey.identity.clone(), ..FileSurvey::default() };
        if let Some(path) = &options.tokenizer {
            survey.add_companion(path).ok().filter(Metadata::is_file)?;
        }
        (!self.survey.has_stream).then(|| Fingerprint(survey.identity.finish()))
    }

    /// The file that has changed last, or else the first input.
    pub(crate) fn last_changed(&self) -> &Path {
        self.survey.last_change.as_ref().map_or(&self.roots[0].path, |(_, path)| path)
    }

    /// For copies of the pipes among the `originals`, which lend them their names.
    pub(crate) fn named_like(mut self, originals: &Self) -> Self {
        for (root, original) in self.roots.iter_mut().zip(&originals.roots) {
            root.name.clone_from(&original.name);
        }
        self
    }

    /// Lets so many `threads` parse and decompress.
    pub(crate) fn with_threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Streams every record into `sink`, using at most `memory` bytes, of at least 6 MiB.
    pub(crate) fn read<S: RecordSink>(
        &self,
        options: &InputOptions,
        memory: u64,
        sink: &mut S,
    ) -> Result<InputSummary, S::Error> {
        let summary = match self.tokenizer(options, memory, sink)? {
            Some((tokenizer, free)) => {
                let summary = self.read_tokenized(options, tokenizer, free, sink);
                release_heap();
                summary?
            }
            None => self.read_files(options, memory, self.kind_rule, sink)?,
        };
        if summary.symbols == 0 {
            let inputs = match &self.roots[..] {
                [only] => shown(&only.path).display().to_string(),
                _ => "every input".to_owned(),
            };
            return Err(InputError::Empty { inputs }.into());
        }
        Ok(summary)
    }

    /// The tokenizer for the text, if there is one, and what it leaves of the `memory`.
    fn tokenizer<S: RecordSink>(
        &self,
        options: &InputOptions,
        memory: u64,
        sink: &mut S,
    ) -> Result<Option<(Tokenizer, u64)>, S::Error> {
        let Some(path) = &options.tokenizer else {
            return Ok(self.tokenizer.clone().map(|tokenizer| (tokenizer, memory)));
        };
        if self.kind_rule == KindRule::Bytes {
            let input = format!("the tokenizer {}", path.display());
            return Err(InputError::UnexpectedTokens { input }.into());
        }
        let (tokenizer, json) = Tokenizer::from_file(path, memory)?;
        sink.tokenizer(&json)?;
        let free = memory - tokenizer.resident_bytes();
        Ok(Some((tokenizer, free)))
    }

    fn read_tokenized<S: RecordSink>(
        &self,
        options: &InputOptions,
        tokenizer: Tokenizer,
        memory: u64,
        sink: &mut S,
    ) -> Result<InputSummary, S::Error> {
        let plan = TokenizingPlan::new(memory, self.threads);
        let mut sink = TokenizingSink::new(sink, tokenizer, plan);
        let summary = self.read_files(options, memory - plan.memory, KindRule::Both, &mut sink);
        // An error here is in an earlier record than that of the parser.
        let symbols = sink.finish()?;
        Ok(InputSummary { symbols, ..summary? })
    }

    fn read_files<S: RecordSink>(
        &self,
        options: &InputOptions,
        memory: u64,
        rule: KindRule,
        sink: &mut S,
    ) -> Result<InputSummary, S::Error> {
        if let Some(fragments) = &self.fragments {
            return fragments.read(options, rule, sink);
        }
        let mut budget = InputBudget::for_records(memory);
        budget.is_beside_tokenizer = rule == KindRule::Both;
        let helpers = Helpers::start(self.threads.min((memory / MEMORY_PER_HELPER) as usize));
        let several_files = match matches!(options.format, Format::Auto | Format::Megatron) {
            true => self.survey.files - self.survey.paired_indexes > 1,
            false => self.survey.files > 1,
        };
        let mut collection =
            CollectionReader::new(sink, options, budget, helpers.clone(), several_files)
                .taking(rule);
        collection.scratch = self.scratch.clone();
        let ahead = (options.format != Format::Raw).then(|| FilesAhead::new(helpers, budget));
        let mut queue = FileQueue { collection, ahead, opened: VecDeque::new() };
        self.walk(options, budget.listing(), |found| match found {
            Found::File(file, metadata) => queue.push(file, metadata),
            Found::Skipped(path, why) => {
                queue.collection.note_skipped(path, why);
                Ok(())
            }
            Found::Pipe(root) => {
                queue.read_until(0)?;
                let path = shown(&root.path);
                let source = CancellableFile::open(&root.path, &self.cancel)
                    .map_err(InputError::io(path))?;
                queue
                    .collection
                    .read_file(Box::new(source), &InputFile::new(path, &root.name, Origin::Pipe))
            }
        })?;
        queue.read_until(0)?;
        Ok(queue.collection.finish())
    }

    /// Calls `visit` with each regular file that [`Self::read`] reads, in that order.
    pub(crate) fn for_each_file<E: From<InputError>>(
        &self,
        options: &InputOptions,
        mut visit: impl FnMut(InputFile, &Metadata) -> Result<(), E>,
    ) -> Result<(), E> {
        self.walk(options, SMALL_LISTING, |found| match found {
            Found::File(file, metadata) => visit(file, metadata),
            Found::Skipped(..) | Found::Pipe(_) => Ok(()),
        })
    }

    fn walk<E: From<InputError>>(
        &self,
        options: &InputOptions,
        listing_bytes: usize,
        mut visit: impl FnMut(Found) -> Result<(), E>,
    ) -> Result<(), E> {
        for root in &self.roots {
            let file = (!is_stdin(&root.path)).then(|| fs::metadata(&root.path).ok()).flatten();
            if let Some(file) = file.filter(Metadata::is_file) {
                let named = InputFile::new(&root.path, &root.name, Origin::Named);
                match root.data.as_ref().filter(|_| named.may_hold_ids(options)) {
                    None => visit(Found::File(named, &file))?,
                    Some(DataFile { is_given: true, .. }) => {}
                    Some(DataFile { path, .. }) => {
                        let data =
                            InputFile::new(path, &root.name.with_extension("bin"), Origin::Named);
                        visit(Found::File(
                            data,
                            &fs::metadata(path).map_err(InputError::io(path))?,
                        ))?;
                    }
                }
            } else if root.is_folder {
                let origin =
                    if self.survey.has_others { Origin::InFolder } else { Origin::AmongIds };
                let mut walk = FolderWalk::new(&root.path, self.exclude.as_deref(), listing_bytes)?;
                while let Some(entry) = walk.next_entry()? {
                    visit(match &entry {
                        FolderEntry::File(path, _)
                            if options.format != Format::Raw && is_side_file(path) =>
                        {
                            Found::Skipped(path, Oddity::SideFile)
                        }
                        FolderEntry::File(path, file) => {
                            let found =
                                InputFile { path: path.clone(), name: root.name_of(path), origin };
                            if found.may_hold_ids(options) && megatron::data_beside(path).is_some()
                            {
                                continue;
                            }
                            Found::File(found, file)
                        }
                        FolderEntry::Skipped(path) => Found::Skipped(path, Oddity::SkippedEntry),
                    })?;
                }
            } else {
                visit(Found::Pipe(root))?;
            }
        }
        Ok(())
    }
}

enum Found<'a> {
    File(InputFile, &'a Metadata),
    Skipped(&'a Path, Oddity),
    Pipe(&'a InputRoot),
}

/// Regular files that are open, and wait for their turn to be parsed.
struct FileQueue<'a, S> {
    collection: CollectionReader<'a, S>,
    /// `None` if nothing is decompressed.
    ahead: Option<FilesAhead>,
    opened: VecDeque<(Unpacked, InputFile)>,
}

impl<S: RecordSink> FileQueue<'_, S> {
    fn push(&mut self, file: InputFile, metadata: &Metadata) -> SinkResult<S> {
        let Some(ahead) = &mut self.ahead else {
            return self.collection.read_file(reader::open(&file.path)?, &file);
        };
        let waiting = ahead.files - 1;
        self.opened.push_back((ahead.open(&file.path, metadata.len())?, file));
        self.read_until(waiting)
    }

    /// Parses files until no more than so many are `waiting`.
    fn read_until(&mut self, waiting: usize) -> SinkResult<S> {
        while self.opened.len() > waiting
            && let Some((unpacked, file)) = self.opened.pop_front()
        {
            self.collection.read_unpacked(unpacked, &file)?;
        }
        Ok(())
    }
}
