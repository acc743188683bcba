//! `count` and `locate`.

use std::ops::Range;

use era::Position;
use era::input::{InputError, Pattern};
use era::query::{self, Hit, Measure, Place, SearchOptions, Tolerance};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::failure::Failure;
use crate::index::Index;
use crate::job::Job;
use crate::keywords::Keywords;
use crate::symbols::{Spelling, Symbols};
use crate::value::row;

/// The positions of so many `symbols` at `place`.
pub fn positions(place: &Place, symbols: u64) -> Range<Position> {
    place.position()..Position(place.position().0 + symbols)
}

/// The same as offsets in their record, counted as `measure` does.
pub fn offsets(measure: &Measure, place: &Place, symbols: u64) -> query::Result<Range<u64>> {
    let start = measure.offset(place)?;
    Ok(start..start + measure.length(positions(place, symbols))?)
}

fn search_options(given: &Keywords) -> PyResult<SearchOptions> {
    let mut options = SearchOptions::default();
    options.tolerance = match (given.optional("mismatches")?, given.optional("edits")?) {
        (None | Some(0), None | Some(0)) => Tolerance::Exact,
        (Some(mismatches), None | Some(0)) => Tolerance::Mismatches(mismatches),
        (None | Some(0), Some(edits)) => Tolerance::Edits(edits),
        _ => return Err(Failure::value("give mismatches or edits, not both").into()),
    };
    (options.both_strands, options.iupac) = (given.flag("both_strands")?, given.flag("iupac")?);
    (options.ignore_case, options.chars) = (given.flag("ignore_case")?, given.flag("chars")?);
    Ok(options)
}

/// Gives the count of each pattern, or with `records` that and the number of records.
#[pyfunction]
pub fn count(
    py: Python,
    index: &Index,
    patterns: Vec<Symbols>,
    keywords: &Bound<PyDict>,
) -> PyResult<Job> {
    let (options, records) =
        Keywords::read(keywords, |given| Ok((search_options(given)?, given.flag("records")?)))?;
    let is_exact = options.tolerance == Tolerance::Exact && !options.iupac && !options.ignore_case;
    let is_one_short = matches!(&patterns[..], [pattern] if pattern.is_short());
    index.start(py, is_one_short && is_exact && !records, move |mut query| {
        let patterns = query.patterns(patterns, &options)?;
        let (index, budget, output) = (query.index, &query.budget, query.output);
        Ok(match records {
            false => query::count(index, budget, patterns, &options, |_, count| output.push(count)),
            true => query::count_records(index, budget, patterns, &options, |_, count, records| {
                output.push(row![count, records])
            }),
        }?)
    })
}

/// Gives each hit after the number of its pattern.
#[pyfunction]
pub fn locate(index: &Index, patterns: Vec<Symbols>, keywords: &Bound<PyDict>) -> PyResult<Job> {
    let (options, context, spelling) = Keywords::read(keywords, |given| {
        let (mut options, context) = (search_options(given)?, given.optional::<u64>("context")?);
        options.limit = given.optional("limit")?;
        Ok((options, context, Spelling::read_if(context.is_some(), "context", given)?))
    })?;
    index.spawn(move |mut query| {
        let patterns = query.patterns(patterns, &options)?;
        let speller = spelling.map(|spelling| query.speller(spelling)).transpose()?;
        let (index, output) = (query.index, query.output);
        let measure = Measure::new(index, &mut query.budget, options.chars)?;
        let patterns = patterns.zip(0..).map(|(pattern, number)| named(pattern, number));
        Ok(query::locate(index, &query.budget, patterns, &options, |pattern, hit| {
            let Hit { place, length, distance, strand, .. } = hit;
            let Range { start, end } = offsets(&measure, &place, length)?;
            let (Some(most), Some(speller)) = (context, &speller) else {
                return output.push(row![
                    number_of(pattern),
                    &place.record,
                    start,
                    end,
                    distance,
                    strand
                ]);
            };
            let [before, after] =
                measure.context(&place, length, most)?.map(|it| speller.spell(index, it));
            let number = number_of(pattern);
            output.push(row![number, &place.record, start, end, distance, strand, before?, after?])
        })?)
    })
}

/// A hit tells only its pattern, so the name of that holds its `number`. An empty one gets no name,
/// with which it would pass for a trimmed read.
fn named(pattern: Result<Pattern, InputError>, number: u64) -> Result<Pattern, InputError> {
    let mut pattern = pattern?;
    let length = pattern.tokens.as_ref().map_or(pattern.symbols.len(), Vec::len);
    pattern.name = (length > 0).then(|| number.to_ne_bytes().into());
    Ok(pattern)
}

fn number_of(pattern: &Pattern) -> Option<u64> {
    pattern.name.as_ref()?.first_chunk().copied().map(u64::from_ne_bytes)
}
