//! Finds unique matches where a k-mer occurs too often to try each place.
//!
//! A match that is unique in the index is the longest one at its offset of the query, and lies
//! inside no other. So this looks up the longest match at one offset, and then skips to the first
//! offset whose longest match ends later.
//!
//! For the query `GATTACA` and the records `GATTC` and `TTACA`, the longest match at offset 0 is
//! `GATT`. A match that ends later must take in the `A` after it. `ATTA` does not occur and `TTA`
//! does, so the next offset is 2, with the match `TTACA`. After a long match, that offset is found
//! by galloping back from its end; after a short one, each offset is tried.
//!
//! In a tandem repeat that is longer than any in the index, the longest match moves on by one
//! period at a time, and finding each would take quadratic time. Once a match comes a second time,
//! those of the later periods are copied from the last period instead.

use std::collections::VecDeque;
use std::ops::Range;

use super::sequence::{CHUNK, QueryStrand, RawMatch};
use crate::index::{Index, Seeker};
use crate::query::error::Result;
use crate::units::{Position, Symbol};

/// After a match shorter than this, trying the next offset is cheaper than searching for it.
const SHORT_MATCH: u64 = if cfg!(test) { 4 } else { 24 };
/// The most matches in one period of a tandem repeat that are recognized as a cycle.
const LONGEST_CYCLE: usize = 64;

/// The longest prefix of some part of the query that occurs in the text.
#[derive(Clone, Copy)]
struct LongestPrefix {
    /// A leaf that starts with it.
    rank: u64,
    length: u64,
}

/// The longest match at some offset.
#[derive(Clone, Copy)]
struct ExaminedMatch {
    found: RawMatch,
    /// Whether it is unique and maximal, and so is reported.
    is_wanted: bool,
}

pub(super) struct LongestMatches<'a> {
    index: &'a Index,
    min_length: u64,
    /// Later offsets are another task's.
    last_offset: u64,
    frontier: u64,
    /// The latest matches that were long enough, with no unexamined offset among or after them.
    recent: VecDeque<ExaminedMatch>,
}

impl<'a> LongestMatches<'a> {
    pub(super) fn new(index: &'a Index, min_length: u64, last_offset: u64) -> Self {
        Self { index, min_length, last_offset, frontier: 0, recent: VecDeque::new() }
    }

    /// The next offset to examine. Earlier ones are reported, or were never asked for.
    pub(super) fn frontier(&self) -> u64 {
        self.frontier
    }

    /// Tells the unique maximal matches that start at `offsets`, and maybe some after them.
    pub(super) fn search(
        &mut self,
        query: &mut QueryStrand,
        offsets: Range<u64>,
        emit: &mut impl FnMut(RawMatch) -> Result,
    ) -> Result {
        if self.frontier < offsets.start {
            self.frontier = offsets.start;
            self.recent.clear();
        }
        while self.frontier < offsets.end {
            let offset = self.frontier;
            let LongestPrefix { rank, length } = self.longest(query, offset..query.len())?;
            if length >= self.min_length {
                let examined = self.examine(query, rank, offset, length)?;
                if examined.is_wanted {
                    emit(examined.found)?;
                }
                if self.replay_cycle(query, examined, emit)? {
                    continue;
                }
            }
            self.frontier = self.next_offset(query, offset..offset + length)?;
        }
        Ok(())
    }

    fn longest(&self, query: &mut QueryStrand, offsets: Range<u64>) -> Result<LongestPrefix> {
        let (length, ranks) = self.index.find_longest_prefix(query.chunk(offsets.clone())?)?;
        let (mut low, mut high) = (ranks.start.0, ranks.end.0);
        let mut best = LongestPrefix { rank: low, length: length as u64 };
        // The tree is searched for one chunk only. A longer match is found by a binary search of
        // the leaves that have the chunk. `shared` is what the query shares with its two bounds.
        let (mut shared, mut seeker) = ([CHUNK; 2], Seeker::new(self.index));
        while best.length >= CHUNK && low < high && offsets.start + best.length < offsets.end {
            let (middle, known) = (low.midpoint(high), shared[0].min(shared[1]));
            let (position, rest) = (seeker.position(middle)?, offsets.start + known..offsets.end);
            let length =
                known + query.common_prefix(self.index, Position(position + known), rest)?;
            if length > best.length {
                best = LongestPrefix { rank: middle, length };
            }
            let ours = query.chunk(offsets.start + length..offsets.end)?.first();
            let theirs = self.index.symbol_at(Position(position + length))?;
            if ours.is_some_and(|&ours| theirs < Symbol::from_byte(ours)) {
                (low, shared[0]) = (middle + 1, length);
            } else {
                (high, shared[1]) = (middle, length);
            }
        }
        Ok(best)
    }

    /// The match with the leaf at `rank` is unique if neither neighbouring leaf shares all of it.
    fn examine(
        &self,
        query: &mut QueryStrand,
        rank: u64,
        offset: u64,
        length: u64,
    ) -> Result<ExaminedMatch> {
        let mut seeker = Seeker::new(self.index);
        let reference = Position(seeker.position(rank)?);
        let is_last = rank + 1 == self.index.leaf_count();
        let is_wanted = seeker.branch(rank)?.depth() < length
            && (is_last || seeker.branch(rank + 1)?.depth() < length)
            && query.common_suffix(self.index, reference, offset.saturating_sub(1)..offset)? == 0;
        Ok(ExaminedMatch { found: RawMatch { reference, query_offset: offset, length }, is_wanted })
    }

    /// The next offset that may have a match which ends after `matched`, the longest at its start.
    fn next_offset(&self, query: &mut QueryStrand, matched: Range<u64>) -> Result<u64> {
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
            if probe + self.longest(query, probe..matched.end + 1)?.length > matched.end {
                (high, stride) = (probe, stride * 2);
            } else {
                low = probe;
            }
        }
        Ok(high)
    }

    /// If `examined` is a recent match over again, reports the matches of the periods that follow
    /// without a search. Tells whether that moved the frontier.
    fn replay_cycle(
        &mut self,
        query: &mut QueryStrand,
        examined: ExaminedMatch,
        emit: &mut impl FnMut(RawMatch) -> Result,
    ) -> Result<bool> {
        let RawMatch { reference, query_offset: offset, length } = examined.found;
        let earlier = self
            .recent
            .iter()
            .rposition(|it| it.found.reference == reference && it.found.length == length);
        self.recent.push_back(examined);
        let Some(earlier) = earlier else {
            self.recent.drain(..self.recent.len().saturating_sub(LONGEST_CYCLE));
            return Ok(false);
        };
        let period = offset - self.recent[earlier].found.query_offset;
        self.recent.drain(..=earlier);
        let end = query.len().min(self.last_offset + length + 1);
        let periods =
            query.periodic_length(offset..end, period)?.saturating_sub(length + 1) / period;
        if periods == 0 {
            return Ok(false);
        }
        for shift in (1..=periods).map(|count| count * period) {
            for &ExaminedMatch { found, .. } in self.recent.iter().filter(|it| it.is_wanted) {
                emit(RawMatch { query_offset: found.query_offset + shift, ..found })?;
            }
        }
        self.frontier = offset + periods * period + 1;
        self.recent.clear();
        Ok(true)
    }
}
