//! The queries that survey the whole tree: `repeats`, `common`, `kmers` and `dups`.

use era::query::{self, CommonOptions, DuplicateOptions, KmerOptions, Measure};
use era::query::{Repeat, RepeatOptions, RepeatedPair};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::failure::Failure;
use crate::index::{Index, Query};
use crate::job::Job;
use crate::keywords::Keywords;
use crate::search::{offsets, positions};
use crate::symbols::Spelling;
use crate::value::row;

/// For the questions that take only A, C, G and T.
fn warn_of_rna(query: &Query, acgt_only: bool) {
    if acgt_only && query.index.is_rna() {
        query
            .output
            .warn("all that has a U is left out; write U as T and build again to include it");
    }
}

/// Gives pairs; with `top`, repeats and their first copies; with `strings`, repeats spelled out.
#[pyfunction]
pub fn repeats(index: &Index, keywords: &Bound<PyDict>) -> PyResult<Job> {
    let (options, top, spelling) = Keywords::read(keywords, |given| {
        let (top, strings) = (given.optional::<u64>("top")?, given.flag("strings")?);
        let mut options = RepeatOptions::new(match top {
            Some(_) => given.optional("min_length")?.unwrap_or(1),
            None => given.required("min_length")?,
        });
        (options.acgt_only, options.chars) = (given.flag("acgt_only")?, given.flag("chars")?);
        options.both_strands = given.flag("both_strands")?;
        if options.both_strands && (top.is_some() || strings) {
            return Err(Failure::value("both_strands goes with neither top nor strings").into());
        }
        Ok((options, top, Spelling::read_if(strings, "strings", given)?))
    })?;
    index.spawn(move |mut query| {
        warn_of_rna(&query, options.acgt_only);
        let speller = spelling.map(|spelling| query.speller(spelling)).transpose()?;
        let measure = Measure::new(query.index, &mut query.budget, options.chars)?;
        let (index, budget, output) = (query.index, &query.budget, query.output);
        let push_repeat = |Repeat { length, count, first, .. }| {
            let string = positions(&first, length);
            let length = measure.length(string.clone())?;
            output.push(match &speller {
                Some(speller) => row![length, count, speller.spell(index, string)?],
                None => row![length, count, &first.record, measure.offset(&first)?],
            })
        };
        let push_pair = |RepeatedPair { first, second, length, strand, .. }| {
            let (copy, later) = (offsets(&measure, &first, length)?, measure.offset(&second)?);
            let length = copy.end - copy.start;
            output.push(row![&first.record, copy.start, &second.record, later, length, strand])
        };
        Ok(match top {
            Some(top) => query::longest_repeats(index, budget, top, &options, push_repeat),
            None if speller.is_some() => {
                query::maximal_repeats(index, budget, &options, push_repeat)
            }
            None => query::repeated_pairs(index, budget, &options, push_pair),
        }?)
    })
}

#[pyfunction]
pub fn common(index: &Index, keywords: &Bound<PyDict>) -> PyResult<Job> {
    let (options, spelling) = Keywords::read(keywords, |given| {
        let mut options = CommonOptions::default();
        options.min_records = given.optional("min_records")?;
        options.min_length = given.optional("min_length")?;
        (options.acgt_only, options.chars) = (given.flag("acgt_only")?, given.flag("chars")?);
        Ok((options, Spelling::read(given)?))
    })?;
    index.spawn(move |mut query| {
        warn_of_rna(&query, options.acgt_only);
        let (speller, index) = (query.speller(spelling)?, query.index);
        let measure = Measure::new(index, &mut query.budget, options.chars)?;
        Ok(query::common_substrings(index, &query.budget, &options, |string| {
            let length = measure.length(string.positions.clone())?;
            query.output.push(row![length, string.records, speller.spell(index, string.positions)?])
        })?)
    })
}

/// The options, and whether the k-mers are canonical.
fn kmer_options(given: &Keywords) -> PyResult<(KmerOptions, bool)> {
    let mut options = KmerOptions::new(given.required("k")?);
    (options.min_count, options.chars) = (given.required("min_count")?, given.flag("chars")?);
    Ok((options, given.flag("canonical")?))
}

#[pyfunction]
pub fn kmers(index: &Index, keywords: &Bound<PyDict>) -> PyResult<Job> {
    let ((options, canonical), spelling) =
        Keywords::read(keywords, |given| Ok((kmer_options(given)?, Spelling::read(given)?)))?;
    index.spawn(move |mut query| {
        warn_of_rna(&query, true);
        let speller = query.speller(spelling)?;
        let (index, budget, output) = (query.index, &query.budget, query.output);
        Ok(match canonical {
            true => query::canonical_kmers(index, budget, &options, |kmer, count| {
                output.push(row![speller.text(kmer.to_vec()), count])
            }),
            false => query::kmers(index, budget, &options, |kmer| {
                output.push(row![speller.spell(index, kmer.positions)?, kmer.count])
            }),
        }?)
    })
}

#[pyfunction]
pub fn kmer_histogram(index: &Index, keywords: &Bound<PyDict>) -> PyResult<Job> {
    let (options, canonical) = Keywords::read(keywords, kmer_options)?;
    index.spawn(move |query| {
        warn_of_rna(&query, true);
        let histogram =
            if canonical { query::canonical_kmer_histogram } else { query::kmer_histogram };
        let mut rows = histogram(query.index, &query.budget, &options)?.into_iter();
        rows.try_for_each(|(count, kmers)| query.answer(row![count, kmers]))
    })
}

#[pyfunction]
pub fn dups(index: &Index, keywords: &Bound<PyDict>) -> PyResult<Job> {
    let options = Keywords::read(keywords, |given| {
        let mut options = DuplicateOptions::new(given.required("min_length")?);
        options.keep_first = given.flag("keep_first")?;
        options.both_strands = given.flag("both_strands")?;
        (options.acgt_only, options.chars) = (given.flag("acgt_only")?, given.flag("chars")?);
        Ok(options)
    })?;
    index.spawn(move |mut query| {
        warn_of_rna(&query, options.acgt_only);
        let measure = Measure::new(query.index, &mut query.budget, options.chars)?;
        Ok(query::duplicates(query.index, &query.budget, &options, |duplicate| {
            let range = offsets(&measure, &duplicate.place, duplicate.length)?;
            query.output.push(row![&duplicate.place.record, range.start, range.end])
        })?)
    })
}
