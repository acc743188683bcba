//! Maximal repeats: strings that occur twice and cannot be extended at both places.

mod pairs;
mod strings;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use self::pairs::repeated_pairs;
pub use self::strings::{longest_repeats, maximal_repeats};
use super::admissible::Admissible;
use super::budget::Budget;
use super::error::{Result, at_least_one};
use super::strand::Strand;
use super::sweep::Floor;
use super::text::Place;
use crate::index::{Index, Leaf};
use crate::units::{Position, Rank};

/// Which repeats count.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RepeatOptions {
    /// The least length.
    pub min_length: u64,
    /// Letters other than A, C, G and T match nothing, not even themselves.
    pub acgt_only: bool,
    /// [`repeated_pairs`] also gives inverted repeats. The index must be nucleotide.
    pub both_strands: bool,
    /// Lengths count characters. The index must be UTF-8.
    pub chars: bool,
}

impl RepeatOptions {
    /// Repeats of any letters, `min_length` or longer.
    pub fn new(min_length: u64) -> Self {
        Self { min_length, acgt_only: false, both_strands: false, chars: false }
    }
}

/// Two copies of a string that differ in the symbols before them and in those after them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RepeatedPair {
    /// The earlier copy.
    pub first: Place,
    /// The later copy, which may overlap the earlier.
    pub second: Place,
    /// The string's length.
    pub length: u64,
    /// Whether the later copy is the earlier or its reverse complement. Then both may be one place.
    pub strand: Strand,
}

/// A string that has a [`RepeatedPair`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Repeat {
    /// Its length.
    pub length: u64,
    /// How often it occurs.
    pub count: u64,
    /// Its earliest copy.
    pub first: Place,
}

/// Stands for a symbol on the left that equals no other: a record's start, a letter that matches
/// nothing, or several different letters.
const LEFT_DIVERSE: u64 = u64::MAX;

/// The leaves as the options see them.
struct RepeatLeaves<'a> {
    index: &'a Index,
    admissible: Admissible<'a>,
}

impl<'a> RepeatLeaves<'a> {
    /// It may take half of the budget.
    fn new(index: &'a Index, budget: &Budget, options: &RepeatOptions) -> Result<Self> {
        at_least_one(options.min_length, "the length of a repeat")?;
        Ok(Self {
            index,
            admissible: Admissible::new(index, budget, options.acgt_only, options.chars)?,
        })
    }

    fn left_of(&self, position: Position) -> Result<u64> {
        Ok(self.admissible.letter_before(self.index, position)?.map_or(LEFT_DIVERSE, u64::from))
    }

    fn above(&self, ranks: Range<Rank>, floor: &Floor) -> impl Iterator<Item = Result<Leaf>> {
        self.admissible.leaves(self.index, ranks, floor)
    }
}
