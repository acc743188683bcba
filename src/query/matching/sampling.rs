//! Finds maximal matches from k-mers at evenly spaced offsets of the query.
//!
//! MUMmer follows suffix links from each offset of the query to the next. The index stores none,
//! and a search from the root at every offset would be slow. But if k-mers are sampled with a step
//! of l - k + 1, each match of length l holds a whole one. So only those are looked up, and each
//! occurrence is extended to both sides. A match is reported from the first sample that it holds,
//! which also lets any part of a query be matched without the rest.
//!
//! With l = 6 and k = 4 the step is 3. For the query `TTGATTACAGT` and the text `CGATTACAGC`:
//!
//! | offset | k-mer | in the text | extends left by | result |
//! |---|---|---|---|---|
//! | 0 | `TTGA` | nowhere | | |
//! | 3 | `ATTA` | at 2 | 1 | the match `GATTACAG` |
//! | 6 | `ACAG` | at 5 | a whole step | none: the sample before it has the match |
//!
//! Any other copy of a match holds the same k-mer. So a match is unique in the text unless another
//! occurrence of the k-mer extends as far on both sides. Where a k-mer has too many occurrences to
//! try, unique matches come from a [`SuperMaximalFinder`], and those of a periodic k-mer from its runs.

use std::ops::Range;

use super::sequence::{CHUNK, QueryStrand, RawMatch};
use super::super_maximal::{SuperMaximalFinder, SuperMaximalMatch};
use super::tandem::{Run, RunCache, period_of};
use crate::index::Index;
use crate::query::error::Result;
use crate::spill::ScratchFolder;
use crate::units::{Position, Rank};

/// Longer k-mers would hardly be rarer. A k-mer must also fit in one chunk.
const LONGEST_KMER: u64 = if CHUNK < 32 { CHUNK } else { 32 };
/// A search in the tree costs about as much as extending a k-mer at this many places.
const PLACES_PER_SEARCH: u64 = if cfg!(test) { 1 } else { 16 };
/// Bounds the extensions that are held, and compared each with each, for one k-mer.
const MOST_PLACES: u64 = 1024;
/// What a letter is taken to tell, in DNA, in tokens, and in other texts such as proteins.
const NUCLEOTIDE_BITS: u32 = 2;
const TOKEN_BITS: u32 = 7;
const OTHER_BITS: u32 = 4;
/// A k-mer has this many bits more than a position has, so at most one in four occurs by chance.
const SPARE_BITS: u32 = 2;
/// Long matches can afford k-mers of a third of their length, which are rarer in repeats, and still
/// leave two thirds for the step.
const LENGTH_PER_KMER: u64 = 3;
/// A k-mer with fewer places is not worth the list of its runs.
const LEAST_TANDEM_PLACES: u64 = if cfg!(test) { 3 } else { 256 };

/// The length of the shortest strings of which few occur by chance.
pub(super) fn rare_length(index: &Index) -> u64 {
    let bits_per_letter = match index {
        _ if index.is_nucleotide() => NUCLEOTIDE_BITS,
        _ if index.holds_tokens() => TOKEN_BITS,
        _ => OTHER_BITS,
    };
    let position_bits = index.leaf_count().ilog2() + 1;
    (position_bits + SPARE_BITS).div_ceil(bits_per_letter).into()
}

pub(in crate::query) struct KmerSampling {
    runs: RunCache,
    min_length: u64,
    k: u64,
    step: u64,
}

/// An occurrence of a k-mer, and how far the query agrees with the text around it.
#[derive(Clone, Copy)]
struct Extension {
    position: Position,
    /// At most a step. If it is that, the match holds an earlier sample.
    left: u64,
    /// From the start of the k-mer.
    right: u64,
}

/// A periodic stretch of the query.
#[derive(Default)]
struct QueryRun {
    period: u64,
    end: u64,
}

impl KmerSampling {
    /// The k-mers are as short as they can be while few occur by chance.
    pub(in crate::query) fn new(index: &Index, min_length: u64, scratch: &ScratchFolder) -> Self {
        let k =
            rare_length(index).max(min_length / LENGTH_PER_KMER).min(LONGEST_KMER).min(min_length);
        Self { runs: RunCache::new(scratch), min_length, k, step: min_length - k + 1 }
    }

    /// Tells the matches whose first sample is at one of `offsets`.
    pub(in crate::query) fn run(
        &self,
        index: &Index,
        mut query: QueryStrand,
        offsets: Range<u64>,
        only_unique: bool,
        emit: &mut impl FnMut(RawMatch) -> Result,
    ) -> Result {
        if query.len() < self.min_length {
            return Ok(());
        }
        let end = offsets.end.min(query.len() - self.k + 1);
        let last_sample = end.saturating_sub(1) / self.step * self.step;
        let mut longest = SuperMaximalFinder::new(index, self.min_length, last_sample);
        let mut tandem = QueryRun::default();
        for sample in (offsets.start.next_multiple_of(self.step)..end).step_by(self.step as usize) {
            if sample < longest.frontier() {
                continue;
            }
            let ranks = index.find(query.chunk(sample..sample + self.k)?)?;
            let places = ranks.end.0 - ranks.start.0;
            if !only_unique
                && places >= LEAST_TANDEM_PLACES
                && self.enters(&mut query, sample, &mut tandem)?
            {
                self.tandem_matches(index, &mut query, sample, &tandem, ranks, emit)?;
            } else if !only_unique {
                self.all_matches(index, &mut query, sample, ranks, emit)?;
            } else if places > (PLACES_PER_SEARCH * self.step).min(MOST_PLACES) {
                let starts = (sample + 1).saturating_sub(self.step)..sample + 1;
                longest.search(&mut query, starts, &mut |found| {
                    let SuperMaximalMatch { offset: query_offset, length, copy: reference, .. } =
                        found;
                    if found.count == 1 {
                        emit(RawMatch { reference, query_offset, length })
                    } else {
                        Ok(())
                    }
                })?;
            } else if places > 0 {
                let unique = self.unique_matches(index, &mut query, sample, ranks)?;
                let mut new = unique.into_iter().filter(|m| m.query_offset >= longest.frontier());
                new.try_for_each(&mut *emit)?;
            }
        }
        Ok(())
    }

    /// Extends to the left the occurrence at `position` of the k-mer at offset `sample`.
    fn extend_left(
        &self,
        index: &Index,
        query: &mut QueryStrand,
        sample: u64,
        position: Position,
    ) -> Result<Extension> {
        let left =
            query.common_suffix(index, position, sample.saturating_sub(self.step)..sample)?;
        Ok(Extension { position, left, right: self.k })
    }

    fn all_matches(
        &self,
        index: &Index,
        query: &mut QueryStrand,
        sample: u64,
        ranks: Range<Rank>,
        emit: &mut impl FnMut(RawMatch) -> Result,
    ) -> Result {
        for leaf in index.leaves(ranks) {
            let mut extension = self.extend_left(index, query, sample, leaf?.position)?;
            if extension.left < self.step {
                extension.right =
                    query.common_prefix(index, extension.position, sample..query.len())?;
                self.as_match(extension, sample).map_or(Ok(()), &mut *emit)?;
            }
        }
        Ok(())
    }

    /// Whether the query goes on with the period of the k-mer at `sample`. It updates `run`.
    fn enters(&self, query: &mut QueryStrand, sample: u64, run: &mut QueryRun) -> Result<bool> {
        let (period, end) =
            (period_of(query.chunk(sample..sample + self.k)?) as u64, sample + self.k);
        if period == run.period && end <= run.end {
            return Ok(true);
        }
        let more = query.periodic_length(end..query.len(), period)?;
        if more >= period {
            *run = QueryRun { period, end: end + more };
        }
        Ok(more >= period)
    }

    /// Like [`Self::all_matches`], in time for the runs of the text and for the matches.
    fn tandem_matches(
        &self,
        index: &Index,
        query: &mut QueryStrand,
        sample: u64,
        &QueryRun { period, end }: &QueryRun,
        ranks: Range<Rank>,
        emit: &mut impl FnMut(RawMatch) -> Result,
    ) -> Result {
        let kmer = query.chunk(sample..sample + self.k)?.to_vec();
        let our_left = query.periodic_suffix(sample.saturating_sub(self.step)..sample, period)?;
        self.runs.for_each_run(index, &kmer, ranks, |run: Run| {
            for shift in (0..=run.right - self.k).step_by(period as usize) {
                let (position, left) = (Position(run.first + shift), run.left + shift);
                let mut extension = match left.min(our_left) {
                    left if left >= self.step => break,
                    _ if left == our_left => self.extend_left(index, query, sample, position)?,
                    left => Extension { position, left, right: 0 },
                };
                extension.right = (run.right - shift).min(end - sample);
                if extension.left < self.step {
                    if run.right - shift == end - sample {
                        let after = Position(run.first + run.right);
                        extension.right += query.common_prefix(index, after, end..query.len())?;
                    }
                    self.as_match(extension, sample).map_or(Ok(()), &mut *emit)?;
                }
            }
            Ok(())
        })
    }

    /// The matches whose first sample is `sample`, and which no other extension covers.
    fn unique_matches(
        &self,
        index: &Index,
        query: &mut QueryStrand,
        sample: u64,
        ranks: Range<Rank>,
    ) -> Result<Vec<RawMatch>> {
        let started =
            index.leaves(ranks).map(|leaf| self.extend_left(index, query, sample, leaf?.position));
        let mut extensions = started.collect::<Result<Vec<_>>>()?;
        // Those that hold an earlier sample come last. They are not reported, and are extended
        // only far enough to tell whether they cover one that is.
        extensions.sort_unstable_by_key(|extension| extension.left);
        let mut farthest = 0;
        for Extension { position, left, right } in &mut extensions {
            let end = if *left < self.step { query.len() } else { sample + farthest };
            *right = query.common_prefix(index, *position, sample..end)?;
            farthest = farthest.max(*right);
        }
        let is_unique = |ours: &&Extension| {
            let covers = |other: &&Extension| other.left >= ours.left && other.right >= ours.right;
            ours.left < self.step && extensions.iter().rev().filter(covers).nth(1).is_none()
        };
        Ok(extensions.iter().filter(is_unique).filter_map(|&e| self.as_match(e, sample)).collect())
    }

    fn as_match(&self, extension: Extension, sample: u64) -> Option<RawMatch> {
        let Extension { position, left, right } = extension;
        let (reference, length) = (Position(position.0 - left), left + right);
        (length >= self.min_length).then_some(RawMatch {
            reference,
            query_offset: sample - left,
            length,
        })
    }
}
