//! Finds *super-maximal* matches: stretches of a query that occur often enough, and lie in no
//! longer such stretch.
//!
//! They start and end in ascending order. So the next one must reach a known end: past the last
//! match, and the least length from the first offset that is still in question. A *probe* looks up
//! a short string that ends there. If it is absent, no match starts at or before it, which skips
//! most of the least length at once. If it occurs, it is extended to the left against the text,
//! and probes gallop on from there. Only a true start is searched to its full length.
//!
//! For the query `GATTACA`, the records `GATTC` and `TTACA` and a least length of 3, the first match
//! is `GATT`. The next must take in the `A` after it. The probe `TA` occurs and extends to `TTA`,
//! and `ATTA` does not occur. So the next start is 2, with the match `TTACA`.
//!
//! In a tandem repeat that is longer than any in the index, the match moves on by one period at a
//! time, and finding each would take quadratic time. Once a match comes a second time, those of the
//! later periods are copied from the last period instead.

use std::collections::VecDeque;
use std::ops::Range;

use super::longest::{LongestPrefix, copies};
use super::sampling::rare_length;
use super::sequence::QueryStrand;
use crate::index::{Index, Letter};
use crate::query::error::Result;
use crate::query::strand::Strand;
use crate::units::Position;

/// The most matches in one period of a tandem repeat that are recognized as a cycle.
const LONGEST_CYCLE: usize = 256;
/// A probe has this share of the least length. A shorter one skips further, but in prose it then
/// occurs too often.
const PROBE_PERCENT: u64 = 40;
/// A longer one would hardly be rarer.
const LONGEST_PROBE: u64 = 64;

#[derive(Clone, Copy)]
pub(in crate::query) struct SuperMaximalMatch {
    pub(in crate::query) offset: u64,
    pub(in crate::query) length: u64,
    pub(in crate::query) count: u64,
    /// Where one copy starts.
    pub(in crate::query) copy: Position,
    /// Whether that is one of the reverse complement.
    pub(in crate::query) strand: Strand,
}

pub(in crate::query) struct SuperMaximalFinder<'a, L = u8> {
    /// One tree, or a collection whose members count together.
    index: &'a Index,
    min_length: u64,
    min_count: u64,
    probe_length: u64,
    /// The query's other strand, if its occurrences count too.
    opposite: Option<QueryStrand<'a, L>>,
    /// Later offsets are another task's.
    last_offset: u64,
    frontier: u64,
    /// Where the longest match before the frontier ends.
    covered_end: u64,
    /// The latest matches, with no unexamined offset among or after them.
    recent: VecDeque<SuperMaximalMatch>,
}

impl<'a, L: Letter> SuperMaximalFinder<'a, L> {
    /// For matches that occur at least once.
    pub(in crate::query) fn new(index: &'a Index, min_length: u64, last_offset: u64) -> Self {
        let probe = rare_length(index).max(min_length.saturating_mul(PROBE_PERCENT) / 100);
        Self {
            index,
            min_length,
            min_count: 1,
            probe_length: probe.min(LONGEST_PROBE),
            opposite: None,
            last_offset,
            frontier: 0,
            covered_end: 0,
            recent: VecDeque::new(),
        }
    }

    /// For matches that occur `min_count` times, with those of an `opposite` strand.
    pub(in crate::query) fn counting(
        self,
        min_count: u64,
        opposite: Option<QueryStrand<'a, L>>,
    ) -> Self {
        Self { min_count, opposite, ..self }
    }

    /// The next offset to examine. Earlier ones are reported, or were never asked for.
    pub(super) fn frontier(&self) -> u64 {
        self.frontier
    }

    /// Tells the matches that start at `offsets`, and maybe some up to the last offset.
    pub(in crate::query) fn search(
        &mut self,
        query: &mut QueryStrand<L>,
        offsets: Range<u64>,
        emit: &mut impl FnMut(SuperMaximalMatch) -> Result,
    ) -> Result {
        if self.frontier < offsets.start {
            (self.frontier, self.covered_end) = (offsets.start, 0);
            self.recent.clear();
            let before = offsets.start - 1..offsets.start.saturating_add(self.min_length);
            if before.end <= query.len() && self.occurrences(query, before.clone())?.is_some() {
                self.covered_end = before.start + self.longest(query, before)?.length;
            }
        }
        while let Some(stretch) = self.next_start(query, offsets.end)? {
            let found = self.longest(query, stretch)?;
            emit(found)?;
            let shift = self.replay_cycle(query, found, emit)?;
            self.frontier = found.offset + shift + 1;
            self.covered_end = found.offset + shift + found.length;
        }
        Ok(())
    }

    fn is_plain(&self) -> bool {
        self.min_count <= 1 && self.opposite.is_none() && self.index.member_paths().len() == 0
    }

    /// Moves the frontier to the next match, and gives a part of that if it starts before `limit`.
    /// Inside the last match it goes on past the limit, or that would be compared again.
    fn next_start(&mut self, query: &mut QueryStrand<L>, limit: u64) -> Result<Option<Range<u64>>> {
        // The string from `occurring` to `end` occurs often enough.
        let (mut end, mut occurring, mut stride, mut is_bounded) = (0, 0, 0, false);
        loop {
            let needed = self.frontier.saturating_add(self.min_length).max(self.covered_end + 1);
            if needed > query.len() {
                self.frontier = query.len();
                return Ok(None);
            } else if self.frontier >= limit && needed > self.covered_end + 1 {
                return Ok(None);
            } else if needed != end {
                (end, occurring, stride, is_bounded) = (needed, needed, self.probe_length, false);
            }
            if occurring <= self.frontier {
                return Ok((self.frontier < limit).then_some(self.frontier..end));
            }
            let least = if is_bounded { self.frontier.midpoint(occurring) } else { self.frontier };
            let probe = occurring.saturating_sub(stride).max(least);
            match self.occurs_from(query, probe..end)? {
                Some(start) => {
                    // The first extension has probably reached the start.
                    stride =
                        if occurring == end && self.is_plain() { 1 } else { end.min(2 * stride) };
                    occurring = start;
                }
                None => (self.frontier, is_bounded) = (probe + 1, true),
            }
        }
    }

    /// If `stretch` occurs often enough, an earlier start from which that is known too.
    fn occurs_from(
        &mut self,
        query: &mut QueryStrand<L>,
        stretch: Range<u64>,
    ) -> Result<Option<u64>> {
        if !self.is_plain() {
            return Ok(self.occurrences(query, stretch)?.map(|found| found.offset));
        }
        let mut prefix = LongestPrefix::of(self.index, query, stretch.clone())?;
        if stretch.start + prefix.length < stretch.end {
            return Ok(None);
        }
        let before = self.frontier..stretch.start;
        Ok(Some(stretch.start - query.common_suffix(self.index, prefix.position()?, before)?))
    }

    /// `stretch` as a match, if it occurs often enough.
    fn occurrences(
        &mut self,
        query: &mut QueryStrand<L>,
        stretch: Range<u64>,
    ) -> Result<Option<SuperMaximalMatch>> {
        let (offset, length) = (stretch.start, stretch.end - stretch.start);
        let mirrored = query.len() - stretch.end..query.len() - offset;
        let mut found: Option<SuperMaximalMatch> = None;
        let mut add = |query: &mut QueryStrand<L>, stretch, strand| -> Result {
            if let Some((count, copy)) = copies(self.index, query, stretch)? {
                let first = SuperMaximalMatch { offset, length, count: 0, copy, strand };
                found.get_or_insert(first).count += count;
            }
            Ok(())
        };
        add(query, stretch, Strand::Forward)?;
        if let Some(opposite) = &mut self.opposite {
            add(opposite, mirrored, Strand::Reverse)?;
        }
        Ok(found.filter(|found| found.count >= self.min_count))
    }

    /// The longest match that starts with `known`, which occurs often enough.
    fn longest(
        &mut self,
        query: &mut QueryStrand<L>,
        known: Range<u64>,
    ) -> Result<SuperMaximalMatch> {
        let offset = known.start;
        if self.is_plain() {
            let mut prefix = LongestPrefix::of(self.index, query, offset..query.len())?;
            let ((count, copy), length) = (prefix.copies()?, prefix.length);
            return Ok(SuperMaximalMatch { offset, length, count, copy, strand: Strand::Forward });
        }
        let mut best = self.occurrences(query, known)?.ok_or_else(|| self.index.inconsistent())?;
        let (mut too_long, mut stride) = (query.len() - offset + 1, 1);
        while best.length + 1 < too_long {
            let length = (best.length + stride).min(best.length.midpoint(too_long));
            match self.occurrences(query, offset..offset + length)? {
                Some(longer) => (best, stride) = (longer, too_long.min(4 * stride)),
                None => too_long = length,
            }
        }
        Ok(best)
    }

    /// If `found` is a recent match over again, reports the matches of the periods that follow
    /// without a search. Returns by how many letters the last of them lies further on.
    fn replay_cycle(
        &mut self,
        query: &mut QueryStrand<L>,
        found: SuperMaximalMatch,
        emit: &mut impl FnMut(SuperMaximalMatch) -> Result,
    ) -> Result<u64> {
        let string = |it: &SuperMaximalMatch| (it.copy, it.length, it.strand);
        let earlier = self.recent.iter().rposition(|it| string(it) == string(&found));
        self.recent.push_back(found);
        let Some(earlier) = earlier else {
            self.recent.drain(..self.recent.len().saturating_sub(LONGEST_CYCLE));
            return Ok(0);
        };
        let period = found.offset - self.recent[earlier].offset;
        self.recent.drain(..=earlier);
        let end = query.len().min(self.last_offset + found.length + 1);
        let periodic = query.periodic_length(found.offset..end, period)?;
        let periods = periodic.saturating_sub(found.length + 1) / period;
        for shift in (1..=periods).map(|count| count * period) {
            for &repeated in &self.recent {
                emit(SuperMaximalMatch { offset: repeated.offset + shift, ..repeated })?;
            }
        }
        if periods > 0 {
            self.recent.clear();
        }
        Ok(periods * period)
    }
}
