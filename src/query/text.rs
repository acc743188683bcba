//! From positions to records and strings.

use std::io;
use std::ops::Range;

use super::error::Result;
use crate::index::{Index, Letter, Record};
use crate::units::{Position, Symbol};

/// Small, because [`spell`] clears its buffer in every call and most strings are short.
const SPELL_CHUNK: usize = 1024;

/// A position, told as a record and an offset in it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Place {
    /// The record.
    pub record: Record,
    /// How many of its symbols come before, from 0.
    pub offset: u64,
}

impl Place {
    /// The same place in the whole text.
    pub fn position(&self) -> Position {
        Position(self.record.start().0 + self.offset)
    }
}

/// Finds the records of positions, quickly when one is in the same record as the last.
pub(super) struct Places<'a> {
    index: &'a Index,
    last: Option<Record>,
}

impl<'a> Places<'a> {
    pub(super) fn new(index: &'a Index) -> Self {
        Self { index, last: None }
    }

    pub(super) fn record(&mut self, position: Position) -> Result<&Record> {
        let record = match self.last.take().filter(|record| record.contains(position)) {
            Some(record) => record,
            None => self.index.record_at(position)?,
        };
        Ok(self.last.insert(record))
    }

    pub(super) fn of(&mut self, position: Position) -> Result<Place> {
        let record = self.record(position)?.clone();
        Ok(Place { offset: position.0 - record.start().0, record })
    }
}

/// Hands `write` the symbols at `positions` in chunks, up to the end of their record.
pub fn spell(
    index: &Index,
    positions: Range<Position>,
    write: impl FnMut(&[u8]) -> io::Result<()>,
) -> Result {
    spell_letters(index, positions, write)
}

/// Like [`spell`], for an index of tokens.
pub fn spell_tokens(
    index: &Index,
    positions: Range<Position>,
    write: impl FnMut(&[u32]) -> io::Result<()>,
) -> Result {
    spell_letters(index, positions, write)
}

fn spell_letters<L: Letter>(
    index: &Index,
    positions: Range<Position>,
    mut write: impl FnMut(&[L]) -> io::Result<()>,
) -> Result {
    let mut buffer = [L::default(); SPELL_CHUNK];
    for start in (positions.start.0..positions.end.0).step_by(buffer.len()) {
        let wanted = (positions.end.0 - start).min(buffer.len() as u64) as usize;
        let given = index.read_letters(Position(start), &mut buffer[..wanted])?;
        write(&buffer[..given])?;
        if given < wanted {
            break;
        }
    }
    Ok(())
}

/// The `length` positions from `start` on.
pub(super) fn positions_from(start: Position, length: u64) -> Range<Position> {
    start..Position(start.0 + length)
}

/// The symbol before `position`: a terminator at the start of any record.
pub(super) fn symbol_before(index: &Index, position: Position) -> Result<Symbol> {
    match position.0.checked_sub(1) {
        Some(before) => Ok(index.any_symbol_at(Position(before))?),
        None => Ok(Symbol::TERMINATOR),
    }
}

pub(super) fn common_prefix<T: Eq>(a: &[T], b: &[T]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}
