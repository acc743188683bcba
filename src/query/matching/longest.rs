//! The longest prefix of a part of the query that occurs in the text.
//!
//! The tree is searched for one chunk. A longer match is found by a binary search of the leaves that
//! have the chunk. The tree tells what a leaf shares with the best so far, so, as in the method of
//! Manber and Myers, no letter of the match is compared twice.

use std::cmp::Ordering;
use std::ops::Range;

use super::sequence::{CHUNK, QueryStrand};
use crate::index::{Index, Seeker};
use crate::query::error::Result;
use crate::units::{Position, Symbol};

pub(super) struct LongestPrefix<'a> {
    pub(super) length: u64,
    /// A leaf that starts with it.
    rank: u64,
    seeker: Seeker<'a>,
}

impl<'a> LongestPrefix<'a> {
    pub(super) fn of(
        index: &'a Index,
        query: &mut QueryStrand,
        offsets: Range<u64>,
    ) -> Result<Self> {
        let (length, rank, seeker) = index.best_leaf_for(query.chunk(offsets.clone())?)?;
        let mut best = Self { length, rank, seeker };
        if length == CHUNK {
            best.lengthen(index, query, offsets)?;
        }
        Ok(best)
    }

    fn lengthen(&mut self, index: &Index, query: &mut QueryStrand, offsets: Range<u64>) -> Result {
        let Range { start: mut low, end: mut high } = self.ranks()?;
        let mut middle = self.rank;
        loop {
            let shared = match middle == self.rank {
                true => self.length,
                false => {
                    self.seeker.shared_depth(middle.min(self.rank)..middle.max(self.rank) + 1)?
                }
            };
            let is_before_query = match shared.cmp(&self.length) {
                Ordering::Less => middle < self.rank,
                Ordering::Greater => middle > self.rank,
                Ordering::Equal => {
                    self.rank = middle;
                    let position = self.position()?.0;
                    let rest = offsets.start + self.length..offsets.end;
                    self.length +=
                        query.common_prefix(index, Position(position + self.length), rest)?;
                    let Some(&ours) =
                        query.chunk(offsets.start + self.length..offsets.end)?.first()
                    else {
                        return Ok(());
                    };
                    index.symbol_at(Position(position + self.length))? < Symbol::from_byte(ours)
                }
            };
            (low, high) = if is_before_query { (middle + 1, high) } else { (low, middle) };
            if low >= high {
                return Ok(());
            }
            middle = low.midpoint(high);
        }
    }

    /// Of one copy.
    pub(super) fn position(&mut self) -> Result<Position> {
        Ok(Position(self.seeker.position(self.rank)?))
    }

    fn ranks(&mut self) -> Result<Range<u64>> {
        Ok(self.seeker.widen(self.rank..self.rank + 1, self.length)?)
    }

    /// How often it occurs, and the copy of the first leaf, which depends on the string alone.
    pub(super) fn copies(&mut self) -> Result<(u64, Position)> {
        let ranks = self.ranks()?;
        Ok((ranks.end - ranks.start, Position(self.seeker.position(ranks.start)?)))
    }
}
