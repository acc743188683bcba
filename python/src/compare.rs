//! What other texts share with the index: `overlap` and `matches`.

use std::io;
use std::path::PathBuf;

use era::input::{Fragment, InputOptions};
use era::query::{self, MatchEvent, MatchOptions, Measure, OverlapEvent, OverlapOptions};
use era::query::{Strand, Strands, Uniqueness};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::build_options::input_options;
use crate::failure::Failure;
use crate::index::Index;
use crate::job::Job;
use crate::keywords::Keywords;
use crate::symbols::Symbols;
use crate::value::{Value, row};

fn fragments(texts: Vec<Symbols>) -> impl Iterator<Item = io::Result<Fragment>> + Send {
    texts.into_iter().flat_map(|text| [Ok(text.into()), Ok(Fragment::End)])
}

/// Gives the name of each of the `texts`, or of each record of any `files`, and then its overlaps.
#[pyfunction]
pub fn overlaps(
    index: &Index,
    texts: Vec<Symbols>,
    files: Vec<PathBuf>,
    keywords: &Bound<PyDict>,
) -> PyResult<Job> {
    let (mut options, reading) = Keywords::read(keywords, |given| {
        let mut options = OverlapOptions::new(given.required("min_length")?);
        (options.min_count, options.chars) = (given.required("min_count")?, given.flag("chars")?);
        options.both_strands = given.flag("both_strands")?;
        Ok((
            options,
            if files.is_empty() { InputOptions::default() } else { input_options(given)? },
        ))
    })?;
    index.spawn(move |mut query| {
        let (index, output) = (query.index, query.output);
        let lacks_tokenizer = index.holds_tokens() && !index.has_tokenizer();
        options.tokenizer = match reading.tokenizer {
            Some(_) if lacks_tokenizer => None,
            Some(_) => {
                return Err(Failure::value("tokenizer is for an index of tokens that keeps none"));
            }
            None if index.holds_tokens() && !files.is_empty() => Some(query.tokenizer()?),
            None => query.tokenizer_for(&texts)?,
        };
        if reading.keep_case && index.is_case_folded() {
            output.warn("--keep-case has no effect: queries are folded as the index was");
        }
        let measure = Measure::new(index, &mut query.budget, options.chars)?;
        let is_empty = files.is_empty() && texts.iter().all(Symbols::is_empty);
        let emit = |event: OverlapEvent| match event {
            OverlapEvent::Query { name, .. } => output.push(Value::Text(name.to_vec())),
            OverlapEvent::Overlap(it) => {
                let (range, start) = (it.range, measure.offset(&it.copy)?);
                output.push(row![
                    range.start,
                    range.end,
                    it.count,
                    &it.copy.record,
                    start,
                    it.strand
                ])
            }
            // Empty texts in memory are no sign of a wrong file.
            OverlapEvent::Warning(notice) if !is_empty => {
                output.warn_of(&notice);
                Ok(())
            }
            _ => Ok(()),
        };
        Ok(match files.is_empty() {
            true => query::overlaps_from(index, &query.budget, fragments(texts), &options, emit),
            false => query::overlaps(index, &query.budget, &files, &reading, &options, emit),
        }?)
    })
}

/// Gives the maximal matches of the `texts`, or of the records of any `files`.
#[pyfunction]
pub fn matches(
    index: &Index,
    texts: Vec<Symbols>,
    files: Vec<PathBuf>,
    keywords: &Bound<PyDict>,
) -> PyResult<Job> {
    use {Strands::*, Uniqueness as Unique};
    let options = Keywords::read(keywords, |given| {
        let mut options = MatchOptions::default();
        options.min_length = given.required("min_length")?;
        let kinds =
            [("reference", Unique::Reference), ("both", Unique::Both), ("none", Unique::None)];
        let strands = [("forward", Forward), ("reverse", Reverse), ("both", Both)];
        options.uniqueness = given.choice("unique", &kinds)?;
        options.strands = given.choice("strands", &strands)?;
        options.acgt_only = given.flag("acgt_only")?;
        Ok(options)
    })?;
    index.spawn(move |query| {
        let (index, budget, output) = (query.index, &query.budget, query.output);
        let mut current = (Vec::new(), Strand::Forward);
        let emit = |event: MatchEvent| {
            match event {
                MatchEvent::Query { name, strand, .. } => current = (name.to_vec(), strand),
                MatchEvent::Match(it) => {
                    let (place, name) = (it.reference, Value::Text(current.0.clone()));
                    let (start, strand) = (it.query_offset, current.1);
                    output.push(row![
                        &place.record,
                        place.offset,
                        name,
                        start,
                        it.length,
                        strand
                    ])?;
                }
                MatchEvent::Warning(notice) => output.warn_of(&notice),
                _ => {}
            }
            Ok(())
        };
        Ok(match files.is_empty() {
            true => query::maximal_matches_from(index, budget, fragments(texts), &options, emit),
            false => query::maximal_matches(index, budget, &files, &options, emit),
        }?)
    })
}
