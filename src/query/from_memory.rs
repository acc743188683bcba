//! The questions about other texts, for texts that are in the caller's memory.

use std::io;

use super::budget::Budget;
use super::error::Result;
use super::mummer::{MatchEvent, MatchOptions, matches_of_inputs};
use super::overlap::{OverlapEvent, OverlapOptions, overlaps_of_inputs};
use crate::index::Index;
use crate::input::{Fragment, InputOptions, Inputs};

/// Like [`overlaps`](super::overlaps), for the records that `queries` stream.
pub fn overlaps_from(
    index: &Index,
    budget: &Budget,
    queries: impl Iterator<Item = io::Result<Fragment>> + Send + 'static,
    options: &OverlapOptions,
    emit: impl FnMut(OverlapEvent) -> Result,
) -> Result {
    let (inputs, reading) = (Inputs::of_fragments(queries), InputOptions::default());
    overlaps_of_inputs(index, budget, inputs, &reading, options, emit)
}

/// Like [`maximal_matches`](super::maximal_matches), for the sequences that `queries` stream.
pub fn maximal_matches_from(
    index: &Index,
    budget: &Budget,
    queries: impl Iterator<Item = io::Result<Fragment>> + Send + 'static,
    options: &MatchOptions,
    emit: impl FnMut(MatchEvent) -> Result,
) -> Result {
    matches_of_inputs(index, budget, || Ok(Inputs::of_fragments(queries)), options, emit)
}
