//! Maximal exact matches between the index and other sequences, as MUMmer finds them.

mod matcher;
mod options;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use self::matcher::Matcher;
pub use self::options::{Match, MatchEvent, MatchOptions, Strands, Uniqueness};
use super::budget::Budget;
use super::error::Result;
use super::matching::{BatchEvent, BatchReader};
use crate::index::Index;
use crate::input::{InputOptions, Inputs};

/// Matches each record of the FASTA files `queries` with the index.
///
/// The files may be compressed, and a record may be larger than the memory. They are read as
/// [`InputOptions::of_mummer`] says.
pub fn maximal_matches(
    index: &Index,
    budget: &Budget,
    queries: &[PathBuf],
    options: &MatchOptions,
    emit: impl FnMut(MatchEvent) -> Result,
) -> Result {
    matches_of_inputs(index, budget, || Ok(Inputs::resolve(queries, None)?), options, emit)
}

/// The `inputs` are looked for only once the question is known to make sense.
pub(super) fn matches_of_inputs(
    index: &Index,
    budget: &Budget,
    inputs: impl FnOnce() -> Result<Inputs>,
    options: &MatchOptions,
    mut emit: impl FnMut(MatchEvent) -> Result,
) -> Result {
    let matcher = Matcher::new(index, budget, options)?;
    let mut reader = BatchReader::new(index, budget, |event: BatchEvent| match event {
        BatchEvent::Batch(batch) => matcher.report(batch, &mut emit),
        BatchEvent::Warning(notice) => emit(MatchEvent::Warning(notice)),
    });
    let reading = InputOptions { keep_case: !index.is_case_folded(), ..InputOptions::of_mummer() };
    inputs()?.read(&reading, budget.input_bytes(), &mut reader)?;
    reader.flush()
}
