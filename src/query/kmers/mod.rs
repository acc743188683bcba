//! The strings of one length, and how often each occurs.
//!
//! The copies of a k-mer are neighbouring leaves that share at least k symbols. So one pass over
//! the leaves counts them all, in alphabetical order and with no table.

mod canonical;

use std::collections::BTreeMap;
use std::ops::Range;

pub use self::canonical::{canonical_kmer_histogram, canonical_kmers};
use super::admissible::Admissible;
use super::breaks::for_each_break;
use super::budget::Budget;
use super::error::{Result, at_least_one};
use super::ranges::{RangePass, Results};
use super::sweep::with_next_lcp;
use super::text::{Places, positions_from};
use crate::index::{Index, Record, in_slices};
use crate::units::{Position, Rank};

/// Which k-mers count.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KmerOptions {
    /// Their length.
    pub k: u64,
    /// How often one must occur.
    pub min_count: u64,
    /// Lengths count characters. The index must be UTF-8.
    pub chars: bool,
}

impl KmerOptions {
    /// All strings of length `k`.
    pub fn new(k: u64) -> Self {
        Self { k, min_count: 1, chars: false }
    }
}

/// A string of the length asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Kmer {
    /// One of its occurrences.
    pub positions: Range<Position>,
    /// How often it occurs. A k-mer and its reverse complement are counted apart.
    pub count: u64,
}

/// Each string of length `k` that occurs at least `min_count` times, in alphabetical order.
///
/// On a nucleotide index, those with letters other than A, C, G and T are left out.
pub fn kmers(
    index: &Index,
    budget: &Budget,
    options: &KmerOptions,
    emit: impl FnMut(Kmer) -> Result,
) -> Result {
    let pass = RangePass::new(index, budget);
    let finder = KmerFinder::new(index, &pass.rest, options)?;
    let list = |(): &mut (), ranks, results: &mut Results<Kmer>| {
        finder.each(ranks, |kmer| results.push(kmer))
    };
    pass.run(options.k, &mut vec![(); pass.threads], list, emit)
}

struct KmerFinder<'a> {
    index: &'a Index,
    options: KmerOptions,
    admissible: Admissible<'a>,
}

impl<'a> KmerFinder<'a> {
    fn new(index: &'a Index, budget: &Budget, options: &KmerOptions) -> Result<Self> {
        at_least_one(options.k, "the length of a k-mer")?;
        let admissible = Admissible::new(index, budget, index.is_nucleotide(), options.chars)?;
        Ok(Self { index, options: options.clone(), admissible })
    }

    /// `ranks` must hold all copies of its k-mers.
    fn each(&self, ranks: Range<Rank>, mut found: impl FnMut(Kmer) -> Result) -> Result {
        let KmerOptions { k, min_count, .. } = self.options;
        let (mut places, mut seen) = (Places::new(self.index), 0);
        with_next_lcp(self.index.any_leaves(ranks), |leaf, next_lcp| {
            seen += 1;
            let in_characters = matches!(self.admissible, Admissible::Characters(_));
            if next_lcp >= k
                && (!in_characters || self.admissible.length(leaf.position, next_lcp)? >= k)
            {
                return Ok(());
            }
            let (start, count) = (leaf.position, std::mem::take(&mut seen));
            let is_kmer = match &self.admissible {
                _ if count < min_count => false,
                Admissible::Acgt(breaks) => breaks.distance_to_break(start, k)? == k,
                Admissible::Characters(measure) => !measure.is_inside(start)?,
                _ => count > 1 || places.record(start)?.end().0 - start.0 >= k,
            };
            match if is_kmer { self.admissible.symbols(start, k)? } else { 0 } {
                0 => Ok(()),
                symbols => found(Kmer { positions: positions_from(start, symbols), count }),
            }
        })
    }
}

/// For each count from `min_count` on that some of the [`kmers`] have, how many have it.
///
/// The map is small: n symbols allow fewer than √(2n) different counts.
pub fn kmer_histogram(
    index: &Index,
    budget: &Budget,
    options: &KmerOptions,
) -> Result<BTreeMap<u64, u64>> {
    let KmerOptions { k, min_count, chars } = *options;
    let pass = RangePass::new(index, budget);
    let finder =
        KmerFinder::new(index, &pass.rest, &KmerOptions { k, min_count: min_count.max(2), chars })?;
    let mut by_thread = vec![BTreeMap::<u64, u64>::new(); pass.threads];
    let tally = |own: &mut BTreeMap<u64, u64>, ranks, _: &mut Results<()>| {
        finder.each(ranks, |kmer| {
            *own.entry(kmer.count).or_default() += 1;
            Ok(())
        })
    };
    pass.run(k, &mut by_thread, tally, Ok)?;
    let (mut histogram, mut repeated) = (BTreeMap::new(), 0);
    for (count, kmers) in by_thread.into_iter().flatten() {
        *histogram.entry(count).or_default() += kmers;
        repeated += count * kmers;
    }
    // Most k-mers occur once. Subtracting spares each of those a look at the text.
    if min_count <= 1 {
        let single =
            occurrences(index, &finder.admissible, k, pass.threads)?.saturating_sub(repeated);
        histogram.extend((single > 0).then_some((1, single)));
    }
    Ok(histogram)
}

/// At how many positions a k-mer starts.
fn occurrences(index: &Index, admissible: &Admissible, k: u64, threads: usize) -> Result<u64> {
    if !index.is_nucleotide() {
        let length = |record: Record| admissible.length(record.start(), record.len());
        return index.records().map(|record| Ok(length(record?)?.saturating_sub(k - 1))).sum();
    }
    // Each thread counts those that end in its slice.
    let counts = in_slices(0..index.leaf_count(), threads, |slice| {
        let (mut total, mut start) = (0, slice.start.saturating_sub(k - 1));
        let positions = start..slice.end;
        let mut count_up_to = |end: u64| {
            total += (end - start).saturating_sub(k - 1);
            start = end + 1;
            Ok(())
        };
        for_each_break(index, positions, &mut count_up_to)?;
        count_up_to(slice.end).map(|()| total)
    });
    Ok(counts?.into_iter().sum())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::query::strand::is_acgt;
    use crate::query::testing::{QueryCase, cases};

    #[test]
    fn counts_and_histogram_are_those_of_brute_force() {
        for mut case in cases(200, 1000).chain((0..100).map(QueryCase::utf8)) {
            let (k, min_count) =
                ([1, 2, 4, 5, 9, 40][case.random.usize(..6)], case.random.u64(..4));
            let mut expected = BTreeMap::<Vec<u8>, u64>::new();
            let chars = case.index.is_utf8() && case.random.bool();
            for (_, kmer) in case.strings(k as usize, chars) {
                if !case.index.is_nucleotide() || kmer.iter().copied().all(is_acgt) {
                    *expected.entry(kmer).or_default() += 1;
                }
            }
            expected.retain(|_, count| *count >= min_count);
            let mut histogram = BTreeMap::new();
            expected.values().for_each(|&count| *histogram.entry(count).or_default() += 1);

            let mut found = Vec::new();
            kmers(&case.index, &case.budget, &KmerOptions { k, min_count, chars }, |kmer| {
                found.push((case.spelled(kmer.positions), kmer.count));
                Ok(())
            })
            .unwrap();
            assert_eq!(found, Vec::from_iter(expected), "{case} {k}");
            let found =
                kmer_histogram(&case.index, &case.budget, &KmerOptions { k, min_count, chars })
                    .unwrap();
            assert_eq!(found, histogram, "{case} {k}");
        }
    }
}
