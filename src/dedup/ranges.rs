//! Finds what to cut, and saves it: a record's number, a start and an end for each range, in order.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::Job;
use super::error::{Error, Result, writing};
use crate::build::{self, Cancel, Update};
use crate::index::Index;
use crate::input::{Inputs, Notice, Tokenizer};
use crate::query::{self, Budget, DuplicateOptions, OverlapEvent, OverlapOptions, QueryError};

pub(super) type SavedRange = [u64; 3];

/// Returns the file of the ranges, which an earlier run may have left. `text` and `ranges` stand for
/// all that the index and the ranges depend on.
pub(super) fn find(
    job: &Job,
    text: u64,
    ranges: u64,
    report: &mut impl FnMut(Update),
) -> Result<PathBuf> {
    let (saved, index) =
        (job.workspace.only("ranges", ranges)?, job.workspace.only("index", text)?);
    if saved.exists() {
        report(Update::Notice(Notice::info("an earlier run has found the ranges")));
        return Ok(saved);
    }
    let options = &job.options.build;
    if job.options.against.is_none() {
        build_index(job, &index, report)?;
    }
    report(Update::Notice(Notice::info("finding the ranges")));
    let budget = Budget::new(job.memory_left()).with_threads(options.threads);
    let budget = budget.with_scratch(options.scratch.as_deref().unwrap_or(job.workspace.path()));
    let partial = saved.with_extension("partial");
    let file = BufWriter::new(File::create(&partial).map_err(writing(&partial))?);
    let mut writer = RangeWriter { file, last: None, cancel: &options.cancel };
    let found = match &job.options.against {
        Some(other) => find_overlaps(job, other, &budget, &mut writer, report),
        None if job.options.chars => find_duplicates(job, &index, &budget, &mut writer),
        None => find_duplicates(job, &index, &budget.with_small_cache(), &mut writer),
    };
    found.and_then(|()| Ok(writer.finish()?)).map_err(|error| match error {
        QueryError::Output(error) => writing(&partial)(error),
        other => other.into(),
    })?;
    fs::rename(&partial, &saved).map_err(writing(&saved))?;
    // The outputs may need its space.
    job.workspace.remove_all("index")?;
    Ok(saved)
}

fn build_index(job: &Job, index: &Path, report: &mut impl FnMut(Update)) -> Result {
    let mut options = build::Options { force: false, ..job.options.build.clone() };
    options.internals.excluded_folder = Some(job.workspace.folder().to_owned());
    match build::build(&job.paths, index, &options, report) {
        Ok(_) | Err(build::Error::Exists(_)) => Ok(()),
        Err(build::Error::Input(error)) => Err(error.into()),
        Err(error) => Err(Error::Build(error)),
    }
}

fn find_duplicates(
    job: &Job,
    index: &Path,
    budget: &Budget,
    writer: &mut RangeWriter,
) -> query::Result {
    let mut options = DuplicateOptions::new(job.options.min_length);
    let (mut budget, is_tokenized) = (budget.clone(), job.options.build.input.tokenizer.is_some());
    (options.keep_first, options.chars) = (true, job.options.chars && !is_tokenized);
    query::duplicates(&budget.admit(index)?, &budget, &options, |duplicate| {
        let start = duplicate.place.offset;
        Ok(writer.push([duplicate.place.record.id().0, start, start + duplicate.length])?)
    })
}

fn find_overlaps(
    job: &Job,
    other: &Path,
    budget: &Budget,
    writer: &mut RangeWriter,
    report: &mut impl FnMut(Update),
) -> query::Result {
    let (mut budget, reading) = (budget.clone(), &job.options.build.input);
    let index = budget.admit(other)?;
    for why in index.skipped() {
        report(Update::Notice(Notice::warning(format_args!("left out of the collection: {why}"))));
    }
    let tokenizer = tokenizer_of(job, &index, &mut budget)?;
    let chars = job.options.chars && tokenizer.is_none() && reading.tokenizer.is_none();
    let options =
        OverlapOptions { chars, tokenizer, ..OverlapOptions::new(job.options.min_length) };
    let (inputs, mut records) = (Inputs::resolve(&job.paths, Some(job.workspace.folder()))?, 0);
    query::overlaps_of_inputs(&index, &budget, inputs, reading, &options, |event| {
        match event {
            OverlapEvent::Query { .. } => records += 1,
            OverlapEvent::Overlap(it) => {
                writer.push([records - 1, it.symbols.start, it.symbols.end])?
            }
            OverlapEvent::Warning(notice) => report(Update::Notice(notice)),
        }
        Ok(writer.check_cancel()?)
    })
}

/// The tokenizer that `index` keeps, if the inputs may need it.
pub(super) fn tokenizer_of(
    job: &Job,
    index: &Index,
    budget: &mut Budget,
) -> query::Result<Option<Tokenizer>> {
    let reading = &job.options.build.input;
    if index.has_tokenizer() && reading.tokenizer.is_some() {
        let refusal = "the index keeps its own tokenizer; leave --tokenizer out";
        return Err(QueryError::Unsupported(refusal));
    }
    let is_needed = index.has_tokenizer() && !job.inputs.holds_only_ids(reading);
    is_needed.then(|| budget.tokenizer(index)).transpose()
}

/// Merges ranges that overlap or touch.
struct RangeWriter<'a> {
    file: BufWriter<File>,
    last: Option<SavedRange>,
    cancel: &'a Cancel,
}

impl RangeWriter<'_> {
    fn check_cancel(&self) -> io::Result<()> {
        if self.cancel.is_set() { Err(io::Error::other("cancelled")) } else { Ok(()) }
    }

    fn push(&mut self, range: SavedRange) -> io::Result<()> {
        match &mut self.last {
            Some([record, _, end]) if *record == range[0] && *end >= range[1] => *end = range[2],
            _ => {
                self.write_last()?;
                self.last = Some(range);
            }
        }
        self.check_cancel()
    }

    fn write_last(&mut self) -> io::Result<()> {
        self.file.write_all(bytemuck::cast_slice(self.last.take().as_slice()))
    }

    fn finish(mut self) -> io::Result<()> {
        self.write_last()?;
        self.file.flush()?;
        crate::file_system::where_supported(self.file.get_ref().sync_all())
    }
}
