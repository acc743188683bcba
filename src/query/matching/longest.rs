//! The longest prefix of a part of the query that occurs in the text.
//!
//! The tree is searched for one chunk. A longer match is found by a binary search of the leaves that
//! have the chunk. The tree tells what a leaf shares with the best so far, so, as in the method of
//! Manber and Myers, no letter of the match is compared twice.

use std::cmp::Ordering;
use std::ops::Range;

use super::sequence::{CHUNK, QueryStrand};
use crate::index::{Index, Letter, Seeker};
use crate::query::error::Result;
use crate::units::Position;

pub(super) struct LongestPrefix<'a> {
    pub(super) length: u64,
    /// A leaf that starts with it.
    rank: u64,
    seeker: Seeker<'a>,
}

impl<'a> LongestPrefix<'a> {
    pub(super) fn of<L: Letter>(
        index: &'a Index,
        query: &mut QueryStrand<L>,
        offsets: Range<u64>,
    ) -> Result<Self> {
        let (length, rank, seeker) = index.best_leaf_for(query.chunk(offsets.clone())?)?;
        let mut best = Self { length, rank, seeker };
        if length == CHUNK {
            best.lengthen(index, query, offsets)?;
        }
        Ok(best)
    }

    fn lengthen<L: Letter>(
        &mut self,
        index: &Index,
        query: &mut QueryStrand<L>,
        offsets: Range<u64>,
    ) -> Result {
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
                    index.any_symbol_at(Position(position + self.length))?
                        < ours.symbol(index.store()?.text_coding())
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

/// How often the letters at `offsets` occur in all members of `index`, and where the first has them.
pub(in crate::query) fn copies<L: Letter>(
    index: &Index,
    query: &mut QueryStrand<L>,
    offsets: Range<u64>,
) -> Result<Option<(u64, Position)>> {
    let (mut found, mut origin) = (None, 0);
    for member in index.members() {
        let mut prefix = LongestPrefix::of(member, query, offsets.clone())?;
        if prefix.length == offsets.end - offsets.start {
            let (count, copy) = prefix.copies()?;
            found.get_or_insert((0, Position(origin + copy.0))).0 += count;
        }
        origin += member.leaf_count();
    }
    Ok(found)
}
