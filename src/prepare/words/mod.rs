//! Sorts 64-bit words, by a vector quicksort where the processor allows.
//!
//! The codes of a text are often skewed, which slows a radix sort and not a quicksort. This one
//! partitions from one buffer into another and back, a vector at a time and without a jump that
//! depends on the data. Short ranges are sorted in registers by a bitonic network. If bad pivots
//! use up the allowed levels of recursion, the standard library sorts the rest, as in an introsort.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;

/// Words have at most this many bits. AVX2 has a minimum of floats and none of 64-bit integers, and
/// such words keep their order as floats: none is negative, infinite or NaN.
pub(crate) const WORD_BITS: u32 = 62;

/// Levels of recursion that are allowed for each that perfect pivots would need: a wide margin.
#[cfg(target_arch = "x86_64")]
const LEVEL_MARGIN: u32 = 3;

/// The words have at most [`WORD_BITS`]. `spare` is as long as `words`, and is clobbered.
#[inline(always)]
pub(crate) fn sort(words: &mut [u64], spare: &mut [u64]) {
    if let [a, b, c] = words {
        let (low, high) = ((*a).min(*b), (*a).max(*b));
        (*a, *b, *c) = (low.min(*c), low.max(*c).min(high), high.max(*c));
        return;
    }
    #[cfg(target_arch = "x86_64")]
    if words.len() > 3 {
        let levels = LEVEL_MARGIN * words.len().ilog2();
        if crate::cpu::has_avx512() {
            // SAFETY: the processor has AVX-512.
            return unsafe { avx512::sort(words, spare, false, levels) };
        } else if crate::cpu::has_avx2() {
            // SAFETY: the processor has AVX2 and POPCNT.
            return unsafe { avx2::sort(words, spare, false, levels) };
        }
    }
    let _ = spare;
    words.sort_unstable();
}

/// The median of three medians of three.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn pivot(words: &[u64]) -> u64 {
    let median = |[a, b, c]: [u64; 3]| a.min(b).max(c).min(a.max(b));
    let sample = |index: usize| words[(words.len() - 1) / 8 * index];
    let three = |first: usize| median([sample(first), sample(first + 3), sample(first + 6)]);
    median([three(0), three(1), three(2)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(target_arch = "x86_64")]
    fn small_words_are_sorted_where_subnormal_floats_count_as_zero() {
        let flushing_thread = std::thread::spawn(|| {
            // SAFETY: only the floats of this thread change, and it ends after the sort.
            unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &0x9fc0u32) };
            let mut words: Vec<u64> = (0..200).rev().collect();
            if crate::cpu::has_avx2() {
                // SAFETY: the processor has AVX2 and POPCNT.
                unsafe { avx2::sort(&mut words, &mut [0; 200], false, 20) };
                assert!(words.into_iter().eq(0..200));
            }
        });
        flushing_thread.join().unwrap();
    }

    #[test]
    fn sorts_as_the_standard_library_does() {
        let mut random = fastrand::Rng::with_seed(2);
        for case in 0..1200 {
            let len = if case < 600 { case % 150 } else { random.usize(..=1 << (case % 14)) };
            let mask = random.u64(..) | if case % 2 == 0 { u64::MAX } else { 0 };
            let least_shift = 64 - WORD_BITS;
            let mut word = || {
                (random.u64(..) & mask) >> random.u32(least_shift..=least_shift + case as u32 % 62)
            };
            let mut words: Vec<u64> = (0..len).map(|_| word()).collect();
            let mut expected = words.clone();
            expected.sort_unstable();
            #[cfg(target_arch = "x86_64")]
            if crate::cpu::has_avx2() {
                let mut words = words.clone();
                // SAFETY: the processor has AVX2 and POPCNT.
                unsafe { avx2::sort(&mut words, &mut vec![0; len], false, case as u32 % 40) };
                assert!(words == expected, "case {case}");
            }
            sort(&mut words, &mut vec![0; len]);
            assert!(words == expected, "case {case}");
        }
    }
}
