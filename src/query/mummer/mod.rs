//! Maximal exact matches between the index and other sequences, as MUMmer finds them.
//!
//! `matcher` divides the queries among threads and puts their matches in order. Each thread finds
//! its matches by `sampling` k-mers of the query, and falls back on `longest` where a k-mer is too
//! frequent. Both read the query through `sequence`.

mod longest;
mod matcher;
mod options;
mod sampling;
mod sequence;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use self::matcher::Matcher;
pub use self::options::{Match, MatchEvent, MatchOptions, Strands, Uniqueness};
use super::budget::Budget;
use super::error::Result;
use crate::index::Index;
use crate::input::{Format, InputOptions, Inputs};

/// Matches each record of the FASTA files `queries` with the index.
///
/// The files may be compressed, and a record may be larger than the memory.
pub fn maximal_matches(
    index: &Index,
    budget: &Budget,
    queries: &[PathBuf],
    options: &MatchOptions,
    emit: impl FnMut(MatchEvent) -> Result,
) -> Result {
    let mut matcher = Matcher::new(index, budget, options, emit)?;
    let keep_case = !index.is_case_folded();
    let reading = InputOptions { format: Format::Fasta, keep_case, ..InputOptions::default() };
    Inputs::resolve(queries, None)?.read(&reading, budget.input_bytes(), &mut matcher)?;
    matcher.match_batch()
}
