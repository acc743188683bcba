//! The index as it is: `info`, `records`, `extract` and `verify`.

use era::RecordId;
use era::index::Record;
use era::query::Measure;
use era::tree::Tree;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::Buffer;
use crate::failure::{Failure, Result};
use crate::index::{Index, Query};
use crate::job::Job;
use crate::keywords::Keywords;
use crate::symbols::{Spelling, Symbols};
use crate::value::{Value, row};

/// So many symbols are extracted in about a millisecond.
pub const QUICK_SYMBOLS: u64 = 1 << 18;

/// Gives each fact after its name.
#[pyfunction]
pub fn info(index: &Index) -> PyResult<Job> {
    index.spawn(|query| {
        let (index, members) = (query.index, query.index.member_paths().len() as u64);
        let count_nodes = || Tree::new(index).count_internal_nodes(query.pass_limits().threads);
        let kind = match (index.holds_tokens(), index.is_nucleotide(), index.is_utf8()) {
            (true, ..) => "tokens",
            (_, true, _) => "nucleotide",
            (.., true) => "utf8",
            _ => "other",
        };
        let facts = [
            row!["format_version", index.format_version()],
            row!["symbols", index.symbol_count()],
            row!["records", index.record_count()],
            row!["leaves", index.leaf_count()],
            row!["internal_nodes", (members == 0).then(count_nodes).transpose()?],
            row!["longest_repeat", (members == 0).then(|| index.longest_repeat())],
            row!["index_bytes", index.bytes_on_disk()],
            row!["distinct_symbols", index.distinct_symbols()],
            row!["kind", kind],
            row!["case", if index.is_case_folded() { "folded" } else { "kept" }],
            row!["tokenizer", if index.has_tokenizer() { "kept" } else { "none" }],
            row!["members", members],
        ];
        facts.into_iter().try_for_each(|fact| query.answer(fact))
    })
}

#[pyfunction]
pub fn records(index: &Index, chars: bool) -> PyResult<Job> {
    index.spawn(move |mut query| {
        let measure = Measure::new(query.index, &mut query.budget, chars)?;
        query.index.records().try_for_each(|record| {
            let record = record?;
            query.answer(row![&record, measure.length(record.start()..record.end())?])
        })
    })
}

/// Gives a part of the record that has the keyword `name` or `number`. With both, the number is a guess.
#[pyfunction]
pub fn extract(py: Python, index: &Index, keywords: &Bound<PyDict>) -> PyResult<Job> {
    let (name, number, start, end, chars, spelling) = Keywords::read(keywords, |given| {
        let (name, number) = (given.optional("name")?, given.optional("number")?);
        let (start, end) = (given.required::<u64>("start")?, given.optional::<u64>("end")?);
        Ok((name, number, start, end, given.flag("chars")?, Spelling::read(given)?))
    })?;
    if end.is_some_and(|end| end < start) {
        return Err(Failure::value("start is greater than end").into());
    }
    let is_quick = number.is_some() && !chars && end.is_some_and(|end| end - start < QUICK_SYMBOLS);
    index.start(py, is_quick, move |mut query| {
        let record = match (name, number) {
            (Some(Symbols::Text(name)), guess) => record_named(&query, &name, guess)?,
            (_, Some(number)) => query.index.record(RecordId(number))?,
            _ => return Err(Failure::value("give a record's name or number")),
        };
        let speller = query.speller(spelling)?;
        let measure = Measure::new(query.index, &mut query.budget, chars)?;
        let position = |offset: u64| {
            let within = (offset <= record.len()).then(|| measure.advance(record.start(), offset));
            let beyond = || Failure::value(format!("{offset} is beyond the end of the record"));
            within.transpose()?.flatten().ok_or_else(beyond)
        };
        let positions = position(start)?..end.map_or(Ok(record.end()), position)?;
        match speller.spell_from(query.index, positions, start == 0)? {
            Value::Ids(ids) => query.answer(Buffer::new(ids)),
            text => query.answer(text),
        }
    })
}

fn record_named(query: &Query, name: &[u8], guess: Option<u64>) -> Result<Record> {
    // A name from another index's result has the number that it has there.
    if let Some(number) = guess.filter(|&number| number < query.index.record_count())
        && let record = query.index.record(RecordId(number))?
        && record.name() == name
    {
        return Ok(record);
    }
    let (mut named, shown) = (query.index.records_named(name), String::from_utf8_lossy(name));
    let missing = || Failure::value(format!("no record is named {shown:?}"));
    let first = named.next().ok_or_else(missing)??;
    if let Some(second) = named.next().transpose()? {
        let (first, second) = (first.id(), second.id());
        query.output.warn(&format!(
            "records {first} and {second} are both named {shown:?}; this is the first, and its \
             number gives any other"
        ));
    }
    Ok(first)
}

#[pyfunction]
pub fn verify(index: &Index) -> PyResult<Job> {
    index.spawn(|query| {
        let (index, path) = (query.index, query.index.path());
        let report = era::verify::verify(path, &query.pass_limits())?;
        if (report.leaves, report.bytes) != (index.leaf_count(), index.bytes_on_disk()) {
            return Err(Failure::replaced(path));
        }
        query.answer(row![report.leaves, report.bytes, report.error_bound])
    })
}
