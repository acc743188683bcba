//! The work that writes: `build`, `build_from` and `dedup`.
//!
//! Their jobs give rows that start with their kind: `progress`, `notice`, `wanted`, and at the end
//! `done`, with the figures as JSON.

use std::io;
use std::path::PathBuf;

use era::build::{Options, Progress, Stage, Update};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::build_options::{build_options, input_options, record_options};
use crate::failure::{Result, with_keywords};
use crate::feed::Feed;
use crate::job::{Job, Output};
use crate::keywords::Keywords;
use crate::memory;
use crate::value::row;

#[pyfunction]
pub fn build(inputs: Vec<PathBuf>, folder: PathBuf, keywords: &Bound<PyDict>) -> PyResult<Job> {
    let mut options =
        Keywords::read(keywords, |given| build_options(given, input_options(given)?))?;
    Job::spawn(move |output| {
        begin(&mut options, output);
        let stats = era::build::build(&inputs, &folder, &options, |update| report(output, update))?;
        finish(output, serde_json::to_string(&stats))
    })
}

#[pyfunction]
pub fn build_from(folder: PathBuf, keywords: &Bound<PyDict>) -> PyResult<(Job, Feed)> {
    let mut options =
        Keywords::read(keywords, |given| build_options(given, record_options(given)?))?;
    let (feed, batches) = Feed::new();
    let job = Job::spawn(move |output| {
        begin(&mut options, output);
        let fragments = batches.into_fragments(output.clone());
        let stats = era::build::build_from(fragments, &folder, &options, |it| report(output, it))?;
        finish(output, serde_json::to_string(&stats))
    })?;
    Ok((job, feed))
}

#[pyfunction]
pub fn dedup(inputs: Vec<PathBuf>, folder: PathBuf, keywords: &Bound<PyDict>) -> PyResult<Job> {
    let mut options = Keywords::read(keywords, |given| {
        let mut options = era::dedup::Options::new(given.required("min_length")?);
        options.build = build_options(given, input_options(given)?)?;
        (options.against, options.annotate) =
            (given.optional("against")?, given.optional("annotate")?);
        (options.drop_over, options.chars) = (given.optional("drop_over")?, given.flag("chars")?);
        Ok(options)
    })?;
    Job::spawn(move |output| {
        begin(&mut options.build, output);
        if options.against.is_some() && steers_a_build(&options.build) {
            output.warn("--against builds no index, so the keywords for that have no effect");
        }
        let summary = era::dedup::dedup(&inputs, &folder, &options, |it| report(output, it))?;
        finish(output, serde_json::to_string(&summary))
    })
}

fn begin(options: &mut Options, output: &Output) {
    options.cancel = output.cancel();
    if let Some(words) = memory::too_little(options.memory) {
        output.warn(words);
    }
}

fn steers_a_build(options: &Options) -> bool {
    options.tuning != Default::default()
        || (options.io, options.direct) != Default::default()
        || options.trace.is_some()
        || options.scratch_limit.is_some()
        || !options.more_scratch.is_empty()
}

fn report(output: &Output, update: Update) {
    match update {
        Update::Notice(notice) if notice.is_warning() => output.warn_of(&notice),
        Update::Notice(notice) => {
            output.push_now(row!["notice", with_keywords(&notice.to_string())])
        }
        Update::Progress(Progress { stage, fraction, remaining, .. }) => {
            let seconds = remaining.map(|time| time.as_secs_f64());
            output.push_now(row!["progress", describe(stage), fraction, seconds]);
        }
        _ => {}
    }
}

fn describe(stage: Stage) -> &'static str {
    match stage {
        Stage::Read => "reading the input",
        Stage::Pack => "packing the text",
        Stage::Rank => "ranking anchors",
        Stage::Seeds => "sorting seeds",
        Stage::Derive => "deriving pieces",
        Stage::Trees => "building trees",
        _ => "finishing",
    }
}

fn finish(output: &Output, figures: serde_json::Result<String>) -> Result {
    output.push_now(row!["done", figures.map_err(io::Error::from)?]);
    Ok(())
}
