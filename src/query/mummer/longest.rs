//! Finds unique matches where seeds occur too often to try each place.
//!
//! A match that is unique in the index is the longest one at its offset, and lies inside no
//! other. So this goes from the longest match at one offset to the next that ends later.

use std::collections::VecDeque;
use std::ops::Range;

use super::sampling::RawMatch;
use super::sequence::{PIECE, Sequence};
use crate::index::{Index, Seeker};
use crate::query::Result;
use crate::units::{Position, Symbol};

/// After a match shorter than this, trying the next offset is cheaper than searching for it.
const SHORT_MATCH: u64 = if cfg!(test) { 4 } else { 24 };
/// The most matches in one period of a tandem repeat that are recognized as a cycle.
const LONGEST_CYCLE: usize = 64;

pub(super) struct LongestMatches<'a> {
    index: &'a Index,
    min_length: u64,
    /// Later offsets are another task's.
    last_offset: u64,
    settled: u64,
    /// The latest matches that were long enough, with no unexamined offset among or after them,
    /// and whether each was reported.
    recent: VecDeque<(RawMatch, bool)>,
}

impl<'a> LongestMatches<'a> {
    pub(super) fn new(index: &'a Index, min_length: u64, last_offset: u64) -> Self {
        Self { index, min_length, last_offset, settled: 0, recent: VecDeque::new() }
    }

    /// Nothing is left to report from the last offsets given up to this one.
    pub(super) fn settled(&self) -> u64 {
        self.settled
    }

    /// Tells the unique maximal matches that start at `offsets`, and maybe some after them.
    pub(super) fn settle(
        &mut self,
        query: &mut Sequence,
        offsets: Range<u64>,
        emit: &mut impl FnMut(RawMatch) -> Result,
    ) -> Result {
        if self.settled < offsets.start {
            self.settled = offsets.start;
            self.recent.clear();
        }
        while self.settled < offsets.end {
            let offset = self.settled;
            let (rank, length) = self.longest(query, offset..query.len())?;
            if length >= self.min_length {
                let (found, is_wanted) = self.examine(query, rank, offset, length)?;
                if is_wanted {
                    emit(found)?;
                }
                if self.replay_cycle(query, (found, is_wanted), emit)? {
                    continue;
                }
            }
            self.settled = self.next_offset(query, offset..offset + length)?;
        }
        Ok(())
    }

    /// The longest start of `offsets` that occurs: a leaf that has it, and its length.
    fn longest(&self, query: &mut Sequence, offsets: Range<u64>) -> Result<(u64, u64)> {
        let (length, ranks) = self.index.find_longest_prefix(query.piece(offsets.clone())?)?;
        let (mut low, mut high) = (ranks.start.0, ranks.end.0);
        let mut best = (low, length as u64);
        // What may not fit in memory is searched by halving. `shared` is with the two bounds.
        let (mut shared, mut seeker) = ([PIECE; 2], Seeker::new(self.index));
        while best.1 >= PIECE && low < high && offsets.start + best.1 < offsets.end {
            let (middle, known) = (low.midpoint(high), shared[0].min(shared[1]));
            let (position, rest) = (seeker.position(middle)?, offsets.start + known..offsets.end);
            let length = known + query.agree_after(self.index, Position(position + known), rest)?;
            if length > best.1 {
                best = (middle, length);
            }
            let ours = query.piece(offsets.start + length..offsets.end)?.first();
            let theirs = self.index.symbol_at(Position(position + length))?;
            if ours.is_some_and(|&ours| theirs < Symbol::from_byte(ours)) {
                (low, shared[0]) = (middle + 1, length);
            } else {
                (high, shared[1]) = (middle, length);
            }
        }
        Ok(best)
    }

    /// The match with the leaf at `rank`, and whether it is unique and maximal.
    fn examine(
        &self,
        query: &mut Sequence,
        rank: u64,
        offset: u64,
        length: u64,
    ) -> Result<(RawMatch, bool)> {
        let mut seeker = Seeker::new(self.index);
        let reference = Position(seeker.position(rank)?);
        let is_last = rank + 1 == self.index.leaf_count();
        let is_wanted = seeker.branch(rank)?.depth() < length
            && (is_last || seeker.branch(rank + 1)?.depth() < length)
            && query.agree_before(self.index, reference, offset.saturating_sub(1)..offset)? == 0;
        Ok((RawMatch { reference, query_offset: offset, length }, is_wanted))
    }

    /// No match that starts after the longest one at `matched` and before the result ends later.
    fn next_offset(&self, query: &mut Sequence, matched: Range<u64>) -> Result<u64> {
        if matched.end - matched.start < SHORT_MATCH {
            return Ok(matched.start + 1);
        } else if matched.end == query.len() {
            return Ok(matched.end);
        }
        // The string from `low` through the letter after the match does not occur. That from
        // `high` does, if it is a letter at all.
        let (mut low, mut high, mut stride) = (matched.start, matched.end + 1, SHORT_MATCH / 2);
        while low + 1 < high {
            let probe = high.saturating_sub(stride).max(low.midpoint(high));
            if probe + self.longest(query, probe..matched.end + 1)?.1 > matched.end {
                (high, stride) = (probe, stride * 2);
            } else {
                low = probe;
            }
        }
        Ok(high)
    }

    /// In a run or tandem repeat that is longer than any in the index, each period has the same
    /// long matches. Once one comes again, this tells those of the next periods without a search.
    fn replay_cycle(
        &mut self,
        query: &mut Sequence,
        (found, is_wanted): (RawMatch, bool),
        emit: &mut impl FnMut(RawMatch) -> Result,
    ) -> Result<bool> {
        let RawMatch { reference, query_offset: offset, length } = found;
        let twin =
            self.recent.iter().rposition(|(m, _)| (m.reference, m.length) == (reference, length));
        self.recent.push_back((found, is_wanted));
        let Some(twin) = twin else {
            self.recent.drain(..self.recent.len().saturating_sub(LONGEST_CYCLE));
            return Ok(false);
        };
        let period = offset - self.recent[twin].0.query_offset;
        self.recent.drain(..=twin);
        let end = query.len().min(self.last_offset + length + 1);
        let periods = query.repeat_after(offset..end, period)?.saturating_sub(length + 1) / period;
        if periods == 0 {
            return Ok(false);
        }
        for shift in (1..=periods).map(|count| count * period) {
            for &(found, _) in self.recent.iter().filter(|(_, is_wanted)| *is_wanted) {
                emit(RawMatch { query_offset: found.query_offset + shift, ..found })?;
            }
        }
        self.settled = offset + periods * period + 1;
        self.recent.clear();
        Ok(true)
    }
}
