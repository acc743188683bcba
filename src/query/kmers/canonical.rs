//! Counts each k-mer together with its reverse complement.
//!
//! The two lie far apart in the tree, so this sorts the k-mers of the text instead, at two bits a
//! base. Each thread scans the whole text, which is cheap beside sorting, and keeps the k-mers of its
//! own part of the alphabetical order. The parts then need no merge.

use std::collections::BTreeMap;
use std::ops::Range;

use bytemuck::Pod;

use super::KmerOptions;
use crate::index::{Index, in_slices};
use crate::query::budget::Budget;
use crate::query::error::{QueryError, Result, at_least_one, needs_nucleotides};
use crate::spill::{ExternalSorter, SortedItems};
use crate::units::Position;

const BASES_PER_WORD: usize = 32;
const LONGEST_KMER: u64 = 512;
const SCAN_BYTES: usize = if cfg!(test) { 50 } else { 32 << 10 };
/// Beyond so many threads, the scan that each makes takes as long as its sorting.
const MOST_THREADS: usize = 16;
/// With less, a thread's sorter would need more passes than another thread saves.
const LEAST_THREAD_BYTES: usize = if cfg!(test) { 500 } else { 2 << 20 };
/// A thread's stack and its pages of text.
const THREAD_OVERHEAD: usize = if cfg!(test) { 0 } else { 384 << 10 };

/// Calls `$function::<WORDS>` with enough words for k-mers of `$k` bases.
macro_rules! with_words {
    ($k:expr, $function:ident $arguments:tt) => {
        match $k {
            ..=32 => $function::<1> $arguments,
            ..=64 => $function::<2> $arguments,
            ..=128 => $function::<4> $arguments,
            ..=LONGEST_KMER => $function::<16> $arguments,
            _ => Err(QueryError::TooLong { what: "a canonical k-mer", limit: LONGEST_KMER }),
        }
    };
}

/// Each *canonical* k-mer with its count, in alphabetical order: of a k-mer and its reverse
/// complement, the smaller stands for both.
///
/// The index must be nucleotide, and k at most 512. Only A, C, G and T count, in either case.
pub fn canonical_kmers(
    index: &Index,
    budget: &Budget,
    options: &KmerOptions,
    mut emit: impl FnMut(&[u8], u64) -> Result,
) -> Result {
    with_words!(options.k, list(index, budget, options, &mut emit))
}

/// For each count from `min_count` on that some of the [`canonical_kmers`] have, how many have it.
pub fn canonical_kmer_histogram(
    index: &Index,
    budget: &Budget,
    options: &KmerOptions,
) -> Result<BTreeMap<u64, u64>> {
    with_words!(options.k, histogram(index, budget, options))
}

fn list<const WORDS: usize>(
    index: &Index,
    budget: &Budget,
    options: &KmerOptions,
    emit: &mut dyn FnMut(&[u8], u64) -> Result,
) -> Result {
    let mut letters = vec![0; options.k as usize];
    for part in sorted_parts::<WORDS, _>(index, budget, options, Ok)? {
        for_each_count(part, options.min_count, |kmer, count| {
            for (at, letter) in letters.iter_mut().enumerate() {
                *letter = b"ACGT"[(kmer[at / BASES_PER_WORD] >> shift_of(at) & 3) as usize];
            }
            emit(&letters, count)
        })?;
    }
    Ok(())
}

fn histogram<const WORDS: usize>(
    index: &Index,
    budget: &Budget,
    options: &KmerOptions,
) -> Result<BTreeMap<u64, u64>> {
    let parts = sorted_parts::<WORDS, _>(index, budget, options, |part| {
        let mut own = BTreeMap::<u64, u64>::new();
        for_each_count(part, options.min_count, |_, count| {
            *own.entry(count).or_default() += 1;
            Ok(())
        })?;
        Ok(own)
    })?;
    let mut histogram = BTreeMap::new();
    for (count, kmers) in parts.into_iter().flatten() {
        *histogram.entry(count).or_default() += kmers;
    }
    Ok(histogram)
}

fn for_each_count<T: Pod + Ord>(
    mut sorted: SortedItems<T>,
    min_count: u64,
    mut visit: impl FnMut(T, u64) -> Result,
) -> Result {
    let (mut current, mut count) = (sorted.next().transpose()?, 0);
    while let Some(kmer) = current {
        (current, count) = (sorted.next().transpose()?, count + 1);
        if current != Some(kmer) {
            if count >= min_count {
                visit(kmer, count)?;
            }
            count = 0;
        }
    }
    Ok(())
}

/// What `finish` makes of each thread's sorted k-mers, in their order.
fn sorted_parts<const WORDS: usize, T: Send>(
    index: &Index,
    budget: &Budget,
    &KmerOptions { k, chars, .. }: &KmerOptions,
    finish: impl Fn(SortedItems<[u64; WORDS]>) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    at_least_one(k, "the length of a k-mer")?;
    index.store()?;
    needs_nucleotides(index, true, "counting canonical k-mers")?;
    if chars {
        return Err(QueryError::NotUtf8);
    }
    let threads = budget.threads.min(budget.work / LEAST_THREAD_BYTES).clamp(1, MOST_THREADS);
    // The smaller of two random strings lies below x with a chance of 1 - (1 - x)².
    let border = |part: u64| {
        let share = 1.0 - (1.0 - part as f64 / threads as f64).sqrt();
        (share * 2f64.powi(64)) as u128
    };
    in_slices(0..threads as u64, threads, |parts: Range<u64>| {
        let own = border(parts.start)..border(parts.end);
        let bytes = (budget.work / threads).saturating_sub(THREAD_OVERHEAD);
        let mut sorter = ExternalSorter::new(&budget.scratch, bytes);
        scan::<WORDS>(index, k as usize, |kmer| {
            if own.contains(&kmer[0].into()) { Ok(sorter.push(kmer)?) } else { Ok(()) }
        })?;
        finish(sorter.finish()?)
    })
}

/// A k-mer's first base is in the highest bits of its first word.
fn shift_of(base: usize) -> usize {
    2 * (BASES_PER_WORD - 1 - base % BASES_PER_WORD)
}

/// Calls `visit` with the canonical k-mer at each position that has one.
fn scan<const WORDS: usize>(
    index: &Index,
    k: usize,
    mut visit: impl FnMut([u64; WORDS]) -> Result,
) -> Result {
    let code_of = |letter: u8| b"ACGT".iter().position(|&base| base == letter.to_ascii_uppercase());
    let codes: [Option<u8>; 256] = std::array::from_fn(|byte| Some(code_of(byte as u8)? as u8));
    let (last_word, last_shift) = (((k - 1) / BASES_PER_WORD).min(WORDS - 1), shift_of(k - 1));
    let (mut forward, mut reverse, mut bases) = ([0u64; WORDS], [0u64; WORDS], 0);
    let (mut chunk, mut position) = (vec![0; SCAN_BYTES], 0);
    while position < index.leaf_count() {
        let given = index.read_text(Position(position), &mut chunk)?;
        for &letter in &chunk[..given] {
            let Some(code) = codes[usize::from(letter)].map(u64::from) else {
                bases = 0;
                continue;
            };
            for word in 0..WORDS {
                forward[word] =
                    forward[word] << 2 | forward.get(word + 1).map_or(0, |next| next >> 62);
            }
            forward[last_word] |= code << last_shift;
            for word in (0..=last_word).rev() {
                let incoming = word.checked_sub(1).map_or(3 - code, |before| reverse[before]);
                reverse[word] = reverse[word] >> 2 | incoming << 62;
            }
            reverse[last_word] &= u64::MAX << last_shift;
            bases += 1;
            if bases >= k {
                visit(forward.min(reverse))?;
            }
        }
        position += given as u64;
        if given < chunk.len() {
            (position, bases) = (position + 1, 0);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::query::testing::{QueryCase, reverse_complement};

    #[test]
    fn counts_and_histogram_are_those_of_brute_force() {
        for (seed, k) in (0..).zip([1, 2, 5, 6, 31, 32, 33, 64, 65, 128, 129, 512].repeat(4)) {
            let mut random = fastrand::Rng::with_seed(seed);
            let genome: Vec<u8> = (0..700).map(|_| b"ACGT"[random.usize(..4)]).collect();
            let gapped = [&genome[..600], b"N", &genome[5..90].to_ascii_lowercase()].concat();
            let records = vec![gapped, Vec::new(), reverse_complement(&genome), vec![b'T'; 70]];
            let case = QueryCase::new(records, seed, |builder| builder.nucleotide = true);
            let options = KmerOptions { min_count: random.u64(..3), ..KmerOptions::new(k as u64) };
            let mut expected = BTreeMap::<Vec<u8>, u64>::new();
            let windows = case.records.iter().flat_map(|record| record.windows(k));
            for kmer in windows.filter(|kmer| !kmer.contains(&b'N')).map(<[u8]>::to_ascii_uppercase)
            {
                *expected.entry(reverse_complement(&kmer).min(kmer)).or_default() += 1;
            }
            expected.retain(|_, count| *count >= options.min_count);
            let (mut histogram, mut found) = (BTreeMap::new(), Vec::new());
            expected.values().for_each(|&count| *histogram.entry(count).or_default() += 1);
            canonical_kmers(&case.index, &case.budget, &options, |kmer, count| {
                found.push((kmer.to_vec(), count));
                Ok(())
            })
            .unwrap();
            assert_eq!(found, Vec::from_iter(expected), "{k}");
            assert_eq!(
                canonical_kmer_histogram(&case.index, &case.budget, &options).unwrap(),
                histogram
            );
        }
    }
}
