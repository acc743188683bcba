//! Finds the next *break*: a terminator, or a letter other than A, C, G and T.
//!
//! Queries that take only those four letters must end each repeat or k-mer at its first break.
//! Reading the text up to it would be slow in a long repeat. So at most one block is read, and
//! beyond that a table gives the first break from the start of each block.

use std::ops::Range;

use super::budget::Budget;
use super::error::Result;
use super::strand::is_acgt;
use crate::index::Index;
use crate::spill::SpillVec;
use crate::sync::Lock;
use crate::units::Position;

/// The text answers for this many symbols, and a table with an entry per block for the rest.
const BLOCK: usize = if cfg!(test) { 4 } else { 512 };
/// A scan of the whole text reads this much at a time.
const SCAN_BYTES: usize = 64 * BLOCK;

/// Finds the next break in constant time.
pub(super) struct Breaks<'a> {
    index: &'a Index,
    /// The first break from the start of each block on. It is filled when first needed.
    table: Lock<SpillVec<u64>>,
}

impl<'a> Breaks<'a> {
    /// It takes half of the budget.
    pub(super) fn new(index: &'a Index, budget: &Budget) -> Self {
        Self { index, table: Lock::new(SpillVec::new(&budget.scratch, budget.work / 2)) }
    }

    /// How many symbols lie between `start` and the next break, or `most` if that is less.
    pub(super) fn distance_to_break(&self, start: Position, most: u64) -> Result<u64> {
        let mut buffer = [0; BLOCK];
        let given = self.index.read_text(start, &mut buffer[..most.min(BLOCK as u64) as usize])?;
        let near = buffer[..given].iter().take_while(|&&byte| is_acgt(byte)).count();
        if near < BLOCK || near as u64 == most {
            return Ok(near as u64);
        }
        let mut table = self.table.lock();
        if table.len() == 0 {
            for_each_break(self.index, 0..self.index.leaf_count(), |position| {
                while table.len() * BLOCK as u64 <= position {
                    table.push(position)?;
                }
                Ok(())
            })?;
        }
        Ok(most.min(table.get(start.0.div_ceil(BLOCK as u64))? - start.0))
    }
}

/// Reads the text at `positions`, and tells the position of each break.
pub(super) fn for_each_break(
    index: &Index,
    positions: Range<u64>,
    mut found: impl FnMut(u64) -> Result,
) -> Result {
    let (mut chunk, mut start) = (vec![0; SCAN_BYTES], positions.start);
    while start < positions.end {
        let buffer = &mut chunk[..(positions.end - start).min(SCAN_BYTES as u64) as usize];
        let given = index.read_text(Position(start), buffer)?;
        let mut others = (start..).zip(&buffer[..given]).filter(|(_, byte)| !is_acgt(**byte));
        others.try_for_each(|(position, _)| found(position))?;
        start += given as u64;
        if given < buffer.len() {
            found(start)?;
            start += 1;
        }
    }
    Ok(())
}
