//! Which strings may be an answer: all, those of whole characters, or those of A, C, G and T.
//!
//! A query sees the tree of only those strings if it shortens what each two neighbouring leaves
//! share to its longest admissible prefix. If it also counts that prefix in characters, it sees the
//! tree of the text as a string of characters.

use std::ops::Range;

use super::breaks::Breaks;
use super::budget::Budget;
use super::error::{Result, needs_nucleotides};
use super::measure::{Measure, has_wide_characters, is_continuation};
use super::strand::is_acgt;
use super::sweep::Floor;
use super::text::{positions_from, symbol_before};
use crate::index::{Index, Leaf, Seeker};
use crate::units::{Position, Rank, Symbol};

pub(super) enum Admissible<'a> {
    All,
    /// Their lengths count bytes.
    WholeCharacters,
    /// Whole characters, and lengths count them.
    Characters(Measure<'a>),
    Acgt(Breaks<'a>),
}

fn is_inside_character(symbol: Symbol) -> bool {
    symbol.byte().is_some_and(is_continuation)
}

impl<'a> Admissible<'a> {
    /// Unless it is [`Self::All`], it takes up to half of the budget.
    pub(super) fn new(
        index: &'a Index,
        budget: &Budget,
        acgt_only: bool,
        chars: bool,
    ) -> Result<Self> {
        // Each query that asks this reads the leaves of one tree.
        index.store()?;
        needs_nucleotides(index, acgt_only, "matching only A, C, G and T")?;
        Ok(match Measure::new(index, &mut budget.clone(), chars)? {
            _ if acgt_only => Self::Acgt(Breaks::new(index, budget)),
            measure if measure.is_wide => Self::Characters(measure),
            _ => Self::All,
        })
    }

    pub(super) fn at_least_whole_characters(self, index: &Index) -> Self {
        match self {
            Self::All if has_wide_characters(index) => Self::WholeCharacters,
            other => other,
        }
    }

    /// The length of the admissible part of the `shared` symbols at `start`.
    #[inline(always)]
    pub(super) fn length(&self, start: Position, shared: u64) -> Result<u64> {
        match self {
            Self::All | Self::WholeCharacters => Ok(shared),
            Self::Acgt(breaks) => breaks.distance_to_break(start, shared),
            Self::Characters(measure) if measure.is_inside(start)? => Ok(0),
            // A character is whole if another starts after it.
            Self::Characters(measure) => {
                measure.length(positions_from(Position(start.0 + 1), shared))
            }
        }
    }

    /// The symbols of the string at `start` that has this [`Self::length`].
    #[inline]
    pub(super) fn symbols(&self, start: Position, length: u64) -> Result<u64> {
        let Self::Characters(measure) = self else { return Ok(length) };
        Ok(measure.advance(start, length)?.map_or(0, |end| end.0 - start.0))
    }

    /// The leaves of `ranks`, with the [`Self::length`] of each `lcp`, or 0 where that is below
    /// the `floor`.
    pub(super) fn leaves(
        &self,
        index: &Index,
        ranks: Range<Rank>,
        floor: &Floor,
    ) -> impl Iterator<Item = Result<Leaf>> {
        index.any_leaves(ranks).map(
            #[inline(always)]
            move |leaf| {
                let (mut leaf, floor) = (leaf?, floor.get());
                if leaf.lcp >= floor {
                    leaf.lcp = self.length(leaf.position, leaf.lcp)?;
                }
                leaf.lcp = if leaf.lcp < floor { 0 } else { leaf.lcp };
                Ok(leaf)
            },
        )
    }

    /// Whether a string may start at `position`.
    pub(super) fn may_start(&self, index: &Index, position: Position) -> Result<bool> {
        Ok(match self {
            Self::All => true,
            Self::WholeCharacters | Self::Characters(_) => {
                !is_inside_character(index.symbol_at(position)?)
            }
            Self::Acgt(_) => index.symbol_at(position)?.byte().is_some_and(is_acgt),
        })
    }

    /// Like [`Self::length`] for what `leaf` shares with the next, if a string may start there. Only
    /// this one shortens for [`Self::WholeCharacters`].
    pub(super) fn shorten(
        &self,
        index: &Index,
        seeker: &mut Seeker,
        leaf: Leaf,
        mut shared: u64,
    ) -> Result<u64> {
        match self {
            // The tree has the symbol at which they differ, which mostly spares reading the text.
            Self::WholeCharacters
                if shared > 0 && is_inside_character(seeker.branch(leaf.rank.0 + 1)?.symbol()) =>
            {
                while shared > 0
                    && is_inside_character(index.symbol_at(Position(leaf.position.0 + shared))?)
                {
                    shared -= 1;
                }
            }
            _ => {}
        }
        self.length(leaf.position, shared)
    }

    /// The symbol or character by which the string at `position` can grow to the left, as a number
    /// that is no greater than [`Symbol::ABSENT`].
    #[inline]
    pub(super) fn letter_before(&self, index: &Index, position: Position) -> Result<Option<u32>> {
        let before = symbol_before(index, position)?;
        let Some(last) = before.byte() else { return Ok(None) };
        match self {
            Self::All => Ok(Some(before.ordinal())),
            Self::Acgt(_) if !is_acgt(last) => Ok(None),
            Self::WholeCharacters | Self::Characters(_) if !last.is_ascii() => {
                let mut bytes = [0; size_of::<char>()];
                let mut start = position.0 - 1;
                while start > position.0.saturating_sub(bytes.len() as u64)
                    && is_inside_character(index.symbol_at(Position(start))?)
                {
                    start -= 1;
                }
                let bytes = &mut bytes[..(position.0 - start) as usize];
                index.read_text(Position(start), bytes)?;
                Ok(String::from_utf8_lossy(bytes).chars().next().map(u32::from))
            }
            _ => Ok(Some(last.into())),
        }
    }
}
