//! Writes files again without what is repeated in them, or without what an index has.
//!
//! ```
//! use era::dedup::{Options, dedup};
//!
//! let folder = tempfile::tempdir()?;
//! let (input, output) = (folder.path().join("notes.jsonl"), folder.path().join("clean"));
//! std::fs::write(&input, "{\"text\": \"to be or not\"}\n{\"text\": \"not to be or\", \"id\": 2}\n")?;
//! let summary = dedup(&[input], &output, &Options::new(8), |_| {})?;
//!
//! let written = std::fs::read_to_string(output.join("notes.jsonl"))?;
//! assert_eq!(written.lines().last(), Some("{\"text\": \"not \", \"id\": 2}"));
//! assert_eq!(summary.symbols_cut, 8);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// The inputs are read twice. After the checks of `outputs`, `ranges` indexes them and saves what to
// cut. Then each is written again as `editor` says. `workspace` keeps what is done, and moves whole
// files to their places.
mod editor;
mod error;
mod outputs;
mod ranges;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod token_tests;
mod workspace;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use editor::RangeEditor;
pub use error::Error;
use error::{Result, writing};
use serde::{Deserialize, Serialize};
use workspace::{Progress, Workspace};

use crate::build::{self, Update};
use crate::input::{InputFile, Inputs, Notice, RewriteError, Rewriter, TokenLocator, Tokenizer};
use crate::query::Budget;
use crate::resources::{LEAST_MEMORY, PROGRAM, Size, anonymous_memory};
use crate::spill::ScratchFolder;

/// What to remove, and how. Start from [`Options::new`] and set fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// What is covered by the later copies of strings of this length is cut. It counts tokens if the
    /// inputs are ids, or are read with a tokenizer.
    pub min_length: u64,
    /// An index. What it shares with a record, in stretches of the least length, is cut instead.
    pub against: Option<PathBuf>,
    /// Nothing is cut, and a member or column of this name gets the ranges.
    pub annotate: Option<String>,
    /// A record is left out if more than this share of it, from 0 to 1, would be cut.
    pub drop_over: Option<f64>,
    /// The length, the share and an annotation count characters. The text must be UTF-8. With a
    /// tokenizer the length still counts tokens.
    pub chars: bool,
    /// How the inputs are read and indexed. Its `force` lets outputs be replaced, and its memory,
    /// threads, scratch and `cancel` hold for all the work.
    pub build: build::Options,
}

impl Options {
    /// Cuts the later copies of all strings of `min_length`.
    pub fn new(min_length: u64) -> Self {
        let build = build::Options::default();
        Self { min_length, against: None, annotate: None, drop_over: None, chars: false, build }
    }

    fn check(&self) -> Result {
        let invalid = |flag, allowed| Err(build::Error::InvalidOption { flag, allowed }.into());
        let is_name = |name: &String| !name.is_empty() && !name.contains(char::is_control);
        if self.min_length == 0 {
            invalid("-l", "at least 1")
        } else if self.drop_over.is_some_and(|share| !(0.0..=1.0).contains(&share)) {
            invalid("--drop-over", "a share from 0 to 1")
        } else if !self.annotate.as_ref().is_none_or(is_name) {
            invalid("--annotate", "a name without control characters")
        } else {
            Ok(self.build.check()?)
        }
    }
}

/// What was read, and what became of it. With an annotation, *cut* means listed. The symbols of a
/// text are its bytes, even if it was read with a tokenizer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The records of all inputs.
    pub records: u64,
    /// Their symbols.
    pub symbols: u64,
    /// The records that were kept and lost something.
    pub records_cut: u64,
    /// What those lost.
    pub symbols_cut: u64,
    /// The records that were left out.
    pub records_dropped: u64,
    /// All of their symbols.
    pub symbols_dropped: u64,
}

/// Writes each of `inputs` (files, folders, or `-`) again under `folder`, with its name, format and
/// compression. Sequences are written as FASTA.
///
/// An output gets its name only when it is whole. If an earlier call with the same arguments was
/// interrupted, this one goes on from there. `report` is called on the calling thread.
pub fn dedup(
    inputs: &[PathBuf],
    folder: &Path,
    options: &Options,
    mut report: impl FnMut(Update),
) -> std::result::Result<Summary, Error> {
    options.check()?;
    outputs::check_folder(inputs, options.against.as_deref(), folder, &mut report)?;
    let workspace = Workspace::claim(folder)?;
    let outcome = Job::new(inputs, &workspace, options).and_then(|job| job.run(&mut report));
    match outcome {
        Ok(summary) => workspace.remove().map(|()| summary),
        Err(error) => {
            workspace.abandon();
            Err(if options.build.cancel.is_set() { Error::Cancelled } else { error })
        }
    }
}

struct Job<'a> {
    /// With pipes replaced by their copies.
    paths: Vec<PathBuf>,
    inputs: Inputs,
    workspace: &'a Workspace,
    options: &'a Options,
    scratch: ScratchFolder,
    memory_before: Size,
}

fn identity_of(parts: impl Serialize) -> u64 {
    let mut hasher = DefaultHasher::new();
    serde_json::to_string(&parts).expect("they are numbers and strings").hash(&mut hasher);
    hasher.finish()
}

impl<'a> Job<'a> {
    fn new(inputs: &[PathBuf], workspace: &'a Workspace, options: &'a Options) -> Result<Self> {
        // This names a missing input before a pipe is waited for.
        let given = Inputs::resolve(inputs, Some(workspace.folder()))?;
        let paths = workspace.copy_pipes(inputs, &options.build.cancel)?;
        let inputs = match paths == inputs {
            true => given,
            false => Inputs::resolve(&paths, Some(workspace.folder()))?.named_like(&given),
        };
        let scratch =
            ScratchFolder::new(options.build.scratch.as_deref().unwrap_or(workspace.path()));
        Ok(Self { paths, inputs, workspace, options, scratch, memory_before: anonymous_memory() })
    }

    /// The budget, less what the allocator has kept of earlier steps. Other threads of the process
    /// may have grown too, so at least half is left.
    fn memory_left(&self) -> Size {
        let (kept, memory) =
            (anonymous_memory().0.saturating_sub(self.memory_before.0), self.options.build.memory);
        Size(memory.0 - kept.min(memory.0 / 2)).max(LEAST_MEMORY)
    }

    fn run(&self, report: &mut impl FnMut(Update)) -> Result<Summary> {
        let Options { min_length, against, annotate, drop_over, chars, build } = self.options;
        let text = identity_of((self.inputs.fingerprint(&build.input), &build.input));
        let other =
            against.as_ref().map(|index| Inputs::resolve(std::slice::from_ref(index), None));
        let other = other.transpose()?.map(|index| index.fingerprint(&build.input));
        let ranges = identity_of((text, min_length, chars, other));
        let job = identity_of((ranges, annotate, drop_over));
        let mut progress = self.workspace.resume(job, build.force)?;
        let memory = || self.memory_left().0 - PROGRAM.0;
        let rewriter =
            |memory| Rewriter::new(&build.input, annotate.as_deref(), self.scratch.clone(), memory);
        if outputs::count_missing(self, &rewriter(memory()), progress.files)?
            > progress.files_left_out
        {
            progress.start_over();
        }
        if outputs::check(self, &rewriter(memory()), progress.files)? == progress.files {
            return Ok(progress.summary);
        }
        let saved = ranges::find(self, text, ranges, report)?;
        self.check_unchanged()?;
        report(Update::Notice(Notice::info("writing the files")));
        let (memory, mut editor) =
            (memory(), RangeEditor::open(&saved, self.options, progress.summary)?);
        editor.locator = self.tokenizer(memory)?.map(|tokenizer| {
            let free = memory.saturating_sub(tokenizer.resident_bytes());
            TokenLocator::new(tokenizer, free)
        });
        let mut rewriter = rewriter(
            memory.saturating_sub(editor.locator.as_ref().map_or(0, TokenLocator::memory)),
        );
        rewriter.is_tokenized = editor.locator.is_some();
        let written = self.write_files(&mut rewriter, &mut editor, &mut progress);
        written.or_else(|error| self.check_unchanged().and(Err(error)))?;
        if rewriter.has_written_fasta {
            let notice = "sequences are written as FASTA, without any qualities or annotations";
            report(Update::Notice(Notice::info(notice)));
        }
        if let Some(path) = rewriter.first_binary {
            let notice = format!(
                "{} and any other files that cuts would break are copied whole",
                path.display()
            );
            report(Update::Notice(Notice::warning(notice)));
        }
        Ok(progress.summary)
    }

    /// The one that the text was read with, if its ranges count tokens.
    fn tokenizer(&self, memory: u64) -> Result<Option<Tokenizer>> {
        let Options { against, build, .. } = self.options;
        match (&build.input.tokenizer, against) {
            _ if self.inputs.holds_only_ids(&build.input) => Ok(None),
            (Some(path), _) => Ok(Some(Tokenizer::open(path, memory)?)),
            (None, Some(other)) => {
                let mut budget = Budget::new(Size(memory + PROGRAM.0)).with_small_cache();
                Ok(ranges::tokenizer_of(self, &budget.open(other)?, &mut budget)?)
            }
            (None, None) => Ok(None),
        }
    }

    fn write_files(
        &self,
        rewriter: &mut Rewriter,
        editor: &mut RangeEditor,
        progress: &mut Progress,
    ) -> Result {
        let (mut batch, mut seen) = (self.workspace.start_batch(), 0);
        let (force, done) = (self.options.build.force, progress.files);
        self.inputs.for_each_file(
            &self.options.build.input,
            |file: InputFile, input| -> Result {
                seen += 1;
                if seen <= done {
                    return Ok(());
                }
                let name = outputs::name_of(&file, rewriter);
                let output = self.workspace.folder().join(&name);
                let index = rewriter.index_of(&file).map(|_| outputs::index_name(&name));
                let index = index.map(|name| batch.create(&name, input.mode())).transpose()?;
                match rewriter.rewrite(
                    &file,
                    &batch.create(&name, input.mode())?,
                    index.as_ref(),
                    editor,
                ) {
                    Ok(true) => {}
                    Ok(false) => {
                        batch.leave_out(&name, force)?;
                        progress.files_left_out += 1;
                    }
                    Err(RewriteError::Stopped) => return Err(editor.why_stopped(&file.path)),
                    Err(error) => return Err(explain(error, &output)),
                }
                (progress.files, progress.summary) = (seen, editor.summary);
                if batch.is_due() {
                    batch.publish(progress, force, || self.check_unchanged())?;
                }
                Ok(())
            },
        )?;
        batch.publish(progress, force, || self.check_unchanged())
    }

    fn check_unchanged(&self) -> Result {
        let now = Inputs::resolve(&self.paths, Some(self.workspace.folder()))?;
        let reading = &self.options.build.input;
        match now.fingerprint(reading) == self.inputs.fingerprint(reading) {
            true => Ok(()),
            false => Err(Error::Changed(now.last_changed().to_owned())),
        }
    }
}

fn explain(error: RewriteError, output: &Path) -> Error {
    match error {
        RewriteError::Input(error) => error.into(),
        RewriteError::Output(error) => writing(output)(error),
        RewriteError::NoAnnotation(path, why) => Error::NoAnnotation { path, why },
        RewriteError::NoField(path) => Error::NoField(path),
        RewriteError::FixedRows(path) => Error::FixedRows(path),
        RewriteError::Stopped => Error::Cancelled,
    }
}
