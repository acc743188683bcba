//! Which strings may be an answer: all, those of whole characters, or those of A, C, G and T.
//!
//! A query sees the tree of only those strings if it shortens what each two neighbouring leaves
//! share to its longest admissible prefix.

use super::breaks::Breaks;
use super::error::Result;
use super::strand::is_acgt;
use super::text::symbol_before;
use crate::index::{Index, Leaf, Seeker};
use crate::units::{Position, Symbol};

pub(super) enum Admissible<'a> {
    All,
    WholeCharacters,
    Acgt(Breaks<'a>),
}

fn is_inside_character(symbol: Symbol) -> bool {
    matches!(symbol.byte(), Some(0x80..0xc0))
}

impl Admissible<'_> {
    /// For a query that is not confined to A, C, G and T.
    pub(super) fn of_text(index: &Index) -> Self {
        let has_wide = index.is_utf8() && (0x80..0xc0).any(|byte| index.byte_count(byte) > 0);
        if has_wide { Self::WholeCharacters } else { Self::All }
    }

    /// Whether a string may start at `position`.
    pub(super) fn may_start(&self, index: &Index, position: Position) -> Result<bool> {
        Ok(match self {
            Self::All => true,
            Self::WholeCharacters => !is_inside_character(index.symbol_at(position)?),
            Self::Acgt(_) => index.symbol_at(position)?.byte().is_some_and(is_acgt),
        })
    }

    /// The admissible part of the `shared` symbols of `leaf` and the next, if a string may start
    /// there.
    pub(super) fn shorten(
        &self,
        index: &Index,
        seeker: &mut Seeker,
        leaf: Leaf,
        mut shared: u64,
    ) -> Result<u64> {
        match self {
            Self::Acgt(breaks) => return breaks.distance_to_break(leaf.position, shared),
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
            Self::All | Self::WholeCharacters => {}
        }
        Ok(shared)
    }

    /// The letter or character by which the string at `position` can grow to the left.
    pub(super) fn letter_before(&self, index: &Index, position: Position) -> Result<Option<char>> {
        let Some(last) = symbol_before(index, position)?.byte() else { return Ok(None) };
        match self {
            Self::Acgt(_) if !is_acgt(last) => Ok(None),
            Self::WholeCharacters if !last.is_ascii() => {
                let mut bytes = [0; size_of::<char>()];
                let mut start = position.0 - 1;
                while start > position.0.saturating_sub(bytes.len() as u64)
                    && is_inside_character(index.symbol_at(Position(start))?)
                {
                    start -= 1;
                }
                let bytes = &mut bytes[..(position.0 - start) as usize];
                index.read_text(Position(start), bytes)?;
                Ok(String::from_utf8_lossy(bytes).chars().next())
            }
            _ => Ok(Some(last.into())),
        }
    }
}
