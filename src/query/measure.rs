//! Counts lengths in bytes or in characters.
//!
//! The index knows only bytes, so characters are counted by reading the text. Once long stretches
//! have cost as much as a scan of all of it, that scan is made, and a table then has the count up to
//! each block.

use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::budget::Budget;
use super::error::{QueryError, Result};
use super::text::Place;
use crate::index::Index;
use crate::spill::SpillVec;
use crate::sync::Lock;
use crate::units::Position;

/// The text answers for this many bytes, and a table with an entry per block for the rest.
const BLOCK: usize = if cfg!(test) { 8 } else { 512 };
pub(super) const LONGEST_CHARACTER: u64 = 4;
/// The table takes one part in this many of the working memory, and spills beyond it.
const TABLE_PARTS: usize = 8;

pub(super) fn is_continuation(byte: u8) -> bool {
    matches!(byte, 0x80..0xc0)
}

/// Whether the index is UTF-8, and some character has several bytes.
pub(super) fn has_wide_characters(index: &Index) -> bool {
    index.is_utf8() && (0x80..0xc0).any(|byte| index.byte_count(byte) > 0)
}

/// Converts the offsets and lengths of results, which always count bytes, to characters.
///
/// ```
/// use era::Position;
/// use era::query::{Budget, Measure};
///
/// # let folder = tempfile::tempdir()?;
/// # let (input, path) = (folder.path().join("text"), folder.path().join("text.era"));
/// # std::fs::write(&input, "déjà vu")?;
/// # era::build::build(&[input], &path, &Default::default(), |_| {})?;
/// // An index of "déjà vu".
/// let mut budget = Budget::default();
/// let index = budget.open(&path)?;
/// let measure = Measure::new(&index, &mut budget, true)?;
/// assert_eq!(measure.length(Position(0)..Position(6))?, 4);
/// assert_eq!(measure.advance(Position(0), 4)?, Some(Position(6)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Measure<'a> {
    index: &'a Index,
    /// Characters are asked for, and differ from bytes.
    pub(super) is_wide: bool,
    /// The characters and terminators before each block.
    table: Lock<SpillVec<u64>>,
    scanned: AtomicU64,
}

impl<'a> Measure<'a> {
    /// Counts characters if `chars` is set, for which the index must be UTF-8, and else symbols.
    /// It takes its memory out of the `budget`.
    pub fn new(index: &'a Index, budget: &mut Budget, chars: bool) -> Result<Self> {
        if chars && !index.is_utf8() {
            return Err(QueryError::NotUtf8);
        }
        let is_wide = chars && has_wide_characters(index);
        let bytes = if is_wide { budget.work / TABLE_PARTS } else { 0 };
        budget.work -= bytes;
        let table = Lock::new(SpillVec::new(&budget.scratch, bytes));
        Ok(Self { index, is_wide, table, scanned: AtomicU64::new(0) })
    }

    /// How many characters start at `positions`.
    pub fn length(&self, positions: Range<Position>) -> Result<u64> {
        let (start, end) = (positions.start.0, positions.end.0);
        let bytes = end.saturating_sub(start);
        if !self.is_wide {
            return Ok(bytes);
        } else if bytes <= 2 * BLOCK as u64
            || self.scanned.fetch_add(bytes, Relaxed) < self.index.leaf_count()
        {
            return self.scan(start..end);
        }
        Ok(self.before(end)? - self.before(start)?)
    }

    /// How many characters of its record lie before `place`.
    pub fn offset(&self, place: &Place) -> Result<u64> {
        self.length(place.record.start()..place.position())
    }

    /// The position `length` characters after `start`, unless its record ends before.
    pub fn advance(&self, start: Position, length: u64) -> Result<Option<Position>> {
        if self.is_wide && length < BLOCK as u64 / LONGEST_CHARACTER {
            let bytes = &mut [0; BLOCK][..(length * LONGEST_CHARACTER + 1) as usize];
            let given = self.index.read_text(start, bytes)?;
            let starts = (0..given).filter(|&at| !is_continuation(bytes[at])).chain([given]);
            return Ok(starts.map(|at| Position(start.0 + at as u64)).nth(length as usize));
        }
        let (end, mut position, mut left) = (self.index.record_at(start)?.end(), start, length);
        while left > 0 {
            if left > end.0 - position.0 {
                return Ok(None);
            }
            let next = Position(position.0 + left);
            left -= self.length(position..next)?;
            position = if self.is_wide { self.whole_from(next)? } else { next };
        }
        Ok(Some(position))
    }

    /// Up to `most` characters before the `length` bytes at `place`, and after them. On a UTF-8
    /// index both shrink to whole characters even if bytes are counted.
    pub fn context(&self, place: &Place, length: u64, most: u64) -> Result<[Range<Position>; 2]> {
        let (record, start) = (&place.record, place.position());
        let (end, mut first, mut left) = (Position(start.0 + length), start, most);
        while left > 0 && first > record.start() {
            let earlier = Position(first.0 - left.min(first.0 - record.start().0));
            left -= self.length(earlier..first)?;
            first = earlier;
        }
        let last = self.advance(end, most)?.unwrap_or(record.end());
        Ok([self.whole(first..start)?, self.whole(end..last)?])
    }

    /// The whole characters within `positions`, on a UTF-8 index.
    pub(super) fn whole(&self, positions: Range<Position>) -> Result<Range<Position>> {
        let (start, mut end) =
            (self.whole_from(positions.start)?.min(positions.end), positions.end);
        while start < end && self.is_inside(end)? {
            end.0 -= 1;
        }
        Ok(start..end)
    }

    fn whole_from(&self, mut position: Position) -> Result<Position> {
        while self.is_inside(position)? {
            position.0 += 1;
        }
        Ok(position)
    }

    /// Whether `position` is past the first byte of a character.
    pub(super) fn is_inside(&self, position: Position) -> Result<bool> {
        Ok(self.index.is_utf8()
            && self.index.symbol_at(position)?.byte().is_some_and(is_continuation))
    }

    fn scan(&self, positions: Range<u64>) -> Result<u64> {
        let (mut buffer, mut position, mut inside) = ([0; BLOCK], positions.start, 0);
        while position < positions.end {
            let wanted = (positions.end - position).min(BLOCK as u64) as usize;
            let given = self.index.read_text(Position(position), &mut buffer[..wanted])?;
            inside += buffer[..given].iter().filter(|&&byte| is_continuation(byte)).count() as u64;
            position += wanted.min(given + 1) as u64;
        }
        Ok(positions.end.saturating_sub(positions.start) - inside)
    }

    fn before(&self, position: u64) -> Result<u64> {
        let (block, mut table) = (position / BLOCK as u64, self.table.lock());
        while table.len() <= block {
            let end = table.len() * BLOCK as u64;
            let earlier = table.last()?.unwrap_or(0);
            table.push(earlier + self.scan(end.saturating_sub(BLOCK as u64)..end)?)?;
        }
        let earlier = table.get(block)?;
        drop(table);
        Ok(earlier + self.scan(block * BLOCK as u64..position)?)
    }
}

impl fmt::Debug for Measure<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Measure").field("index", self.index).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::query::testing::QueryCase;
    use crate::query::text::Places;

    #[test]
    fn lengths_steps_and_contexts_are_those_of_the_decoded_text() {
        for seed in 0..20 {
            let case = QueryCase::utf8(seed);
            let measure = Measure::new(&case.index, &mut case.budget.clone(), true).unwrap();
            let (text, first) =
                (str::from_utf8(&case.records[1]).unwrap(), case.records[0].len() + 1);
            let offsets = text.char_indices().map(|(offset, _)| offset).chain([text.len()]);
            let starts: Vec<_> = offsets.map(|offset| Position((first + offset) as u64)).collect();
            for (number, &start) in starts.iter().enumerate() {
                let place = Places::new(&case.index).of(start).unwrap();
                assert_eq!(measure.offset(&place).unwrap(), number as u64);
                for length in 0..starts.len() {
                    let end = starts.get(number + length).copied();
                    assert_eq!(measure.advance(start, length as u64).unwrap(), end);
                    let before = starts[number.saturating_sub(length)]..start;
                    let after = start..end.unwrap_or(place.record.end());
                    assert_eq!(measure.context(&place, 0, length as u64).unwrap(), [before, after]);
                }
            }
        }
    }
}
