//! Inverted repeats: strings whose reverse complement occurs too.
//!
//! The tree holds one strand. So each record's other strand is matched against it, as a query is.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::budget::Budget;
use super::error::Result;
use super::matching::{
    KmerSampling, LetterMap, QuerySource, QueryStrand, RawMatch, SuperMaximalFinder,
    SuperMaximalMatch, WORKER_BYTES,
};
use super::position_set::PositionWriter;
use super::strand::Strand;
use super::workers::{SharedSorter, Workers};
use crate::index::Index;
use crate::spill::SortedItems;
use crate::units::{Position, Rank};

/// Repeats make some parts of the text far slower than others, so each core gets many.
const SLICES_PER_CORE: u64 = 16;
const LEAST_SLICE: u64 = if cfg!(test) { 40 } else { 16 << 10 };
/// The earliest copy of a string is remembered if it has more copies than this.
const MANY_COPIES: u64 = if cfg!(test) { 2 } else { 64 };
/// For so many strings, which covers the period of most tandem repeats.
const REMEMBERED: usize = 4096;

/// Equal parts of the text, which threads take one after another.
struct Slices<'a> {
    index: &'a Index,
    letters: LetterMap,
    size: u64,
    next: AtomicU64,
}

impl<'a> Slices<'a> {
    fn new(index: &'a Index, cores: usize, acgt_only: bool) -> Result<Self> {
        let size = (index.leaf_count() / cores as u64 / SLICES_PER_CORE).max(LEAST_SLICE);
        Ok(Self { index, letters: LetterMap::symmetric(index, acgt_only)?, size, next: 0.into() })
    }

    /// Calls `visit` with the reverse strand of a record, some of its offsets, and its end.
    fn take_all(&self, mut visit: impl FnMut(QueryStrand, Range<u64>, u64) -> Result) -> Result {
        let total = self.index.leaf_count();
        while let Some(mut position) =
            Some(self.next.fetch_add(self.size, Relaxed)).filter(|&it| it < total)
        {
            let slice_end = total.min(position + self.size);
            while position < slice_end {
                let record = self.index.record_at(Position(position))?;
                let (start, end) = (record.start().0, record.end().0);
                let source = QuerySource::Text(self.index);
                let strand = QueryStrand::new(source, start..end, Strand::Reverse, &self.letters);
                visit(strand, position - start..slice_end.min(end) - start, end)?;
                position = end + 1;
            }
        }
        Ok(())
    }
}

/// The two starts and the length of each maximal pair, in text order. A string that is its own
/// reverse complement is a pair with itself.
pub(super) fn inverted_pairs(
    index: &Index,
    budget: &Budget,
    min_length: u64,
    acgt_only: bool,
) -> Result<SortedItems<[u64; 3]>> {
    let workers = budget.workers(WORKER_BYTES);
    let (slices, sampling) = (
        Slices::new(index, workers.cores, acgt_only)?,
        KmerSampling::new(index, min_length, &budget.scratch),
    );
    let sorter = SharedSorter::new(&budget.scratch, budget.work / 2);
    workers.run(0..workers.most, |_| {
        let mut pairs = sorter.buffer();
        slices.take_all(|strand, offsets, record_end| {
            sampling.run(index, strand, offsets, false, &mut |found| {
                let RawMatch { reference, query_offset, length } = found;
                // Each pair is found from both of its copies.
                let other = record_end - query_offset - length;
                if reference.0 <= other { pairs.push([reference.0, other, length]) } else { Ok(()) }
            })
        })?;
        pairs.flush()
    })?;
    sorter.sorted()
}

/// Inserts the start of each string of `length` whose reverse complement occurs elsewhere, or
/// with `keep_first`, earlier. Each of the `writers` gets a thread.
pub(super) fn inverted_starts(
    index: &Index,
    length: u64,
    keep_first: bool,
    writers: &mut [PositionWriter],
) -> Result {
    let workers = Workers { cores: writers.len(), most: writers.len(), spare_bytes: 0 };
    let slices = Slices::new(index, workers.cores, false)?;
    workers.run(writers.iter_mut(), |starts| {
        let mut earliest = EarliestCopies { index, length, known: HashMap::new() };
        slices.take_all(|mut strand, offsets, record_end| {
            let mut finder = SuperMaximalFinder::new(index, length, offsets.end.saturating_sub(1));
            let mut undecided = 0;
            finder.search(&mut strand, offsets, &mut |found| {
                let SuperMaximalMatch { offset: first, copy, .. } = found;
                let end = first + found.length - length + 1;
                for offset in std::mem::replace(&mut undecided, end).max(first)..end {
                    let (start, other) = (record_end - offset - length, copy.0 + offset - first);
                    // The other copies of a palindrome are copies on the same strand too.
                    if other < start
                        || other > start && (!keep_first || earliest.is_before(other, start)?)
                    {
                        starts.insert(start)?;
                    }
                }
                Ok(())
            })
        })
    })
}

struct EarliestCopies<'a> {
    index: &'a Index,
    length: u64,
    /// By the rank of a string's first leaf.
    known: HashMap<u64, u64>,
}

impl EarliestCopies<'_> {
    /// Whether the string at `start` has a copy before `position`.
    fn is_before(&mut self, start: u64, position: u64) -> Result<bool> {
        let ranks = self.index.find_substring(start, self.length)?;
        if let Some(&earliest) = self.known.get(&ranks.start.0) {
            return Ok(earliest < position);
        }
        let earliest_of = |ranks: Range<Rank>| -> Result<u64> {
            self.index
                .leaves(ranks)
                .try_fold(u64::MAX, |least, leaf| Ok(leaf?.position.0.min(least)))
        };
        // A few copies mostly settle it.
        let middle = ranks.end.min(Rank(ranks.start.0 + MANY_COPIES));
        let mut earliest = earliest_of(ranks.start..middle)?;
        if earliest >= position && middle < ranks.end {
            earliest = earliest.min(earliest_of(middle..ranks.end)?);
            if self.known.len() == REMEMBERED {
                self.known.clear();
            }
            self.known.insert(ranks.start.0, earliest);
        }
        Ok(earliest < position)
    }
}
