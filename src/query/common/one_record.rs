//! The maximal strings when one record is enough. They are whole records, or whole runs of A, C, G
//! and T, so no node of the tree need stand for them.

use std::ops::Range;

use super::SharedString;
use crate::index::{Index, Record};
use crate::query::admissible::Admissible;
use crate::query::breaks::for_each_break;
use crate::query::budget::Budget;
use crate::query::error::Result;
use crate::query::strand::is_acgt;
use crate::query::text::symbol_before;
use crate::spill::ExternalSorter;
use crate::units::{Position, Symbol};

/// The records that are inside no other.
pub(super) fn whole_records(
    index: &Index,
    admissible: &Admissible,
    min_length: Option<u64>,
    mut report: impl FnMut(SharedString) -> Result,
) -> Result {
    let length_of = |record: &Record| admissible.length(record.start(), record.len());
    let longest = || -> Result<u64> {
        index.records().try_fold(1, |most, record| Ok(length_of(&record?)?.max(most)))
    };
    let min_length = min_length.map_or_else(longest, Ok)?;
    for record in index.records() {
        let record = record?;
        let length = length_of(&record)?;
        if length >= min_length
            && let Some(copies) = whole_copies(index, &record)?
        {
            report(SharedString { start: record.start(), length, records: copies })?;
        }
    }
    Ok(())
}

/// How many records equal `record`, if it is the first of them and occurs nowhere else.
fn whole_copies(index: &Index, record: &Record) -> Result<Option<u64>> {
    let mut copies = 0;
    for leaf in index.any_leaves(index.find_substring(record.start().0, record.len())?) {
        let position = leaf?.position;
        let is_earlier = copies == 0 && position != record.start();
        if is_earlier || index.record_at(position)?.len() != record.len() {
            return Ok(None);
        }
        copies += 1;
    }
    Ok(Some(copies))
}

/// The runs of A, C, G and T that are inside no other.
pub(super) fn whole_runs(
    index: &Index,
    budget: &Budget,
    min_length: Option<u64>,
    mut report: impl FnMut(SharedString) -> Result,
) -> Result {
    let mut least = min_length.unwrap_or(1);
    if min_length.is_none() {
        for_each_run(index, |run| {
            least = least.max(run.end - run.start);
            Ok(())
        })?;
    }
    for_each_run(index, |run| {
        let (start, length) = (Position(run.start), run.end - run.start);
        if length >= least
            && let Some(records) = records_with_run(index, budget, start, length)?
        {
            report(SharedString { start, length, records })?;
        }
        Ok(())
    })
}

fn for_each_run(index: &Index, mut visit: impl FnMut(Range<u64>) -> Result) -> Result {
    let mut start = 0;
    for_each_break(index, 0..index.leaf_count(), |end| {
        visit(std::mem::replace(&mut start, end + 1)..end)
    })
}

/// How many records have the run at `start`, if it is the first of its copies and all are whole runs.
fn records_with_run(
    index: &Index,
    budget: &Budget,
    start: Position,
    length: u64,
) -> Result<Option<u64>> {
    let mut records = ExternalSorter::new(&budget.scratch, budget.work / 2);
    let goes_on = |symbol: Symbol| symbol.byte().is_some_and(is_acgt);
    for leaf in index.any_leaves(index.find_substring(start.0, length)?) {
        let copy = leaf?.position;
        if copy < start
            || goes_on(symbol_before(index, copy)?)
            || goes_on(index.symbol_at(Position(copy.0 + length))?)
        {
            return Ok(None);
        }
        records.push(index.record_at(copy)?.id().0)?;
    }
    let (mut previous, mut count) = (None, 0);
    for record in records.finish()? {
        let record = Some(record?);
        count += u64::from(std::mem::replace(&mut previous, record) != record);
    }
    Ok(Some(count))
}
