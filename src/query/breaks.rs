//! Finds the next *break*: a terminator, or a letter other than A, C, G and T.
//!
//! Queries that take only those four letters must end each repeat or k-mer at its first break.
//! Reading the text up to it would be slow in a long repeat. So at most one block is read, and
//! beyond that a table gives the first break from the start of each block.

use super::budget::Budget;
use super::error::Result;
use super::strand::is_acgt;
use crate::index::Index;
use crate::spill::SpillVec;
use crate::units::Position;

/// The text answers for this many symbols, and a table with an entry per block for the rest.
const BLOCK: usize = if cfg!(test) { 4 } else { 512 };
/// A scan of the whole text reads this much at a time.
const SCAN_BYTES: usize = 64 * BLOCK;

/// Finds the next break in constant time.
pub(super) struct Breaks<'a> {
    index: &'a Index,
    /// The first break from the start of each block on. It is filled when first needed.
    table: SpillVec<u64>,
}

impl<'a> Breaks<'a> {
    /// It takes half of the budget.
    pub(super) fn new(index: &'a Index, budget: &Budget) -> Self {
        Self { index, table: SpillVec::new(&budget.scratch, budget.work / 2) }
    }

    /// How many symbols lie between `start` and the next break, or `most` if that is less.
    pub(super) fn distance_to_break(&mut self, start: Position, most: u64) -> Result<u64> {
        let mut buffer = [0; BLOCK];
        let given = self.index.read_text(start, &mut buffer[..most.min(BLOCK as u64) as usize])?;
        let near = buffer[..given].iter().take_while(|&&byte| is_acgt(byte)).count();
        if near < BLOCK || near as u64 == most {
            return Ok(near as u64);
        }
        if self.table.len() == 0 {
            for_each_break(self.index, |position| {
                while self.table.len() * BLOCK as u64 <= position {
                    self.table.push(position)?;
                }
                Ok(())
            })?;
        }
        Ok(most.min(self.table.get(start.0.div_ceil(BLOCK as u64))? - start.0))
    }
}

/// Reads the whole text, and tells the position of each break.
pub(super) fn for_each_break(index: &Index, mut found: impl FnMut(u64) -> Result) -> Result {
    let (mut buffer, mut start) = (vec![0; SCAN_BYTES], 0);
    while start < index.leaf_count() {
        let given = index.read_text(Position(start), &mut buffer)?;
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
