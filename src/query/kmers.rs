//! The strings of one length, and how often each occurs.
//!
//! The copies of a k-mer are neighbouring leaves that share at least k symbols. So one pass over
//! the leaves counts them all, in alphabetical order and with no table.

use std::collections::BTreeMap;
use std::ops::Range;

use super::breaks::{Breaks, for_each_break};
use super::budget::Budget;
use super::error::{Result, at_least_one};
use super::sweep::with_next_lcp;
use super::text::{Places, positions_from};
use crate::index::Index;
use crate::units::Position;

/// Which k-mers count.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KmerOptions {
    /// Their length.
    pub k: u64,
    /// How often one must occur.
    pub min_count: u64,
}

impl KmerOptions {
    /// All strings of length `k`.
    pub fn new(k: u64) -> Self {
        Self { k, min_count: 1 }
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
    mut emit: impl FnMut(Kmer) -> Result,
) -> Result {
    let KmerOptions { k, min_count } = *options;
    at_least_one(k, "the length of a k-mer")?;
    let mut breaks = index.is_nucleotide().then(|| Breaks::new(index, budget));
    let (mut places, mut seen) = (Places::new(index), 0);
    with_next_lcp(index.leaves(index.ranks()), |leaf, next_lcp| {
        seen += 1;
        if next_lcp >= k {
            return Ok(());
        }
        let (start, count) = (leaf.position, std::mem::take(&mut seen));
        let is_kmer = match &mut breaks {
            _ if count < min_count => false,
            Some(breaks) => breaks.distance_to_break(start, k)? == k,
            None => count > 1 || places.record(start)?.end().0 - start.0 >= k,
        };
        if is_kmer { emit(Kmer { positions: positions_from(start, k), count }) } else { Ok(()) }
    })
}

/// For each count from `min_count` on that some of the [`kmers`] have, how many have it.
///
/// The map is small: n symbols allow fewer than √(2n) different counts.
pub fn kmer_histogram(
    index: &Index,
    budget: &Budget,
    options: &KmerOptions,
) -> Result<BTreeMap<u64, u64>> {
    let KmerOptions { k, min_count } = *options;
    let (mut histogram, mut repeated) = (BTreeMap::new(), 0);
    kmers(index, budget, &KmerOptions { k, min_count: min_count.max(2) }, |kmer| {
        *histogram.entry(kmer.count).or_default() += 1;
        repeated += kmer.count;
        Ok(())
    })?;
    // Most k-mers occur once. Subtracting spares each of those a look at the text.
    if min_count <= 1 {
        let single = occurrences(index, k)?.saturating_sub(repeated);
        histogram.extend((single > 0).then_some((1, single)));
    }
    Ok(histogram)
}

/// At how many positions a k-mer starts.
fn occurrences(index: &Index, k: u64) -> Result<u64> {
    let (mut total, mut start) = (0, 0);
    let mut count_up_to = |end: u64| {
        total += (end - start).saturating_sub(k - 1);
        start = end + 1;
        Ok(())
    };
    if index.is_nucleotide() {
        for_each_break(index, count_up_to)?;
    } else {
        index.records().try_for_each(|record| count_up_to(record?.end().0))?;
    }
    Ok(total)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::query::strand::is_acgt;
    use crate::query::testing::cases;

    #[test]
    fn counts_and_histogram_are_those_of_brute_force() {
        for mut case in cases(200, 1000) {
            let (k, min_count) =
                ([1, 2, 4, 5, 9, 40][case.random.usize(..6)], case.random.u64(..4));
            let mut expected = BTreeMap::<Vec<u8>, u64>::new();
            for kmer in case.records.iter().flat_map(|record| record.windows(k as usize)) {
                if !case.index.is_nucleotide() || kmer.iter().copied().all(is_acgt) {
                    *expected.entry(kmer.to_vec()).or_default() += 1;
                }
            }
            expected.retain(|_, count| *count >= min_count);
            let mut histogram = BTreeMap::new();
            expected.values().for_each(|&count| *histogram.entry(count).or_default() += 1);

            let mut found = Vec::new();
            kmers(&case.index, &case.budget, &KmerOptions { k, min_count }, |kmer| {
                found.push((case.spelled(kmer.positions), kmer.count));
                Ok(())
            })
            .unwrap();
            assert_eq!(found, Vec::from_iter(expected), "{case} {k}");
            let found =
                kmer_histogram(&case.index, &case.budget, &KmerOptions { k, min_count }).unwrap();
            assert_eq!(found, histogram, "{case} {k}");
        }
    }
}
