//! The branches between sorted entries: the longest common prefix of each two neighbours.
//!
//! The leading zeros of their XOR, divided by the bits of a code, count the codes that they share.
//! The right one's next code gives the branch's symbol. With two bits to a code:
//!
//! ```text
//! left    G A C T   10 00 01 11
//! right   G A T A   10 00 11 00
//! XOR               00 00 10 11     4 leading zeros: 2 codes are shared, and the symbol is T
//! ```

use super::words::WORD_BITS;
use crate::text::Coding;
use crate::units::Branch;

/// The most bits of codes in an entry. AVX2 cannot count leading zeros, but a float holds this many
/// bits exactly, and its exponent then tells the highest that is set.
pub(super) const MOST_CODE_BITS: u32 = 52;
/// The top bits of an entry, which the sort of words needs to be zero.
pub(super) const HEADROOM: u32 = 64 - WORD_BITS;

/// The fractional bits of a [`reciprocal`]: enough to divide the bits of any key exactly.
pub(super) const RECIPROCAL_BITS: u32 = 16;

/// With fewer pairs, setting up a vector kernel costs more than it saves. Both are tuned.
#[cfg(target_arch = "x86_64")]
const LEAST_AVX512_PAIRS: usize = 4;
#[cfg(target_arch = "x86_64")]
const LEAST_AVX2_PAIRS: usize = 8;

/// One over `bits` in fixed point, rounded up, so that a multiplication can stand for a division.
#[inline(always)]
pub(super) fn reciprocal(bits: u32) -> usize {
    (1usize << RECIPROCAL_BITS).div_ceil(bits as usize)
}

/// Finds the branches between entries that were loaded with codes from the same depth.
#[derive(Clone, Copy)]
pub(super) struct LcpKernel<'a> {
    pub(super) coding: &'a Coding,
    /// The bits of a code.
    pub(super) bits: u32,
    /// The [`reciprocal`] of `bits`.
    pub(super) reciprocal: usize,
    /// The depth of the first code.
    pub(super) depth: u64,
    /// The bits of an entry that hold codes.
    pub(super) code_mask: u64,
}

impl LcpKernel<'_> {
    /// Writes the branch between each two neighbours of up to 65 `entries`. Returns a bit for each
    /// pair that ties, whose branch means nothing.
    #[inline(always)]
    pub(super) fn branches(self, entries: &[u64], branches: &mut [Branch]) -> u64 {
        #[cfg(target_arch = "x86_64")]
        if branches.len() >= LEAST_AVX512_PAIRS && crate::cpu::has_avx512() {
            // SAFETY: the processor has AVX-512.
            return unsafe { self.branches_avx512(entries, branches) };
        } else if branches.len() >= LEAST_AVX2_PAIRS && crate::cpu::has_avx2() {
            // SAFETY: the processor has AVX2.
            return unsafe { self.branches_avx2(entries, branches) };
        }
        self.branches_portable(entries, branches)
    }

    #[inline(always)]
    fn branches_portable(self, entries: &[u64], branches: &mut [Branch]) -> u64 {
        let mut ties = 0;
        for (pair, branch) in entries.windows(2).zip(branches).rev() {
            let differing = (pair[0] ^ pair[1]) & self.code_mask;
            let shared = ((differing << HEADROOM).leading_zeros() as usize * self.reciprocal)
                >> RECIPROCAL_BITS;
            let code =
                pair[1].wrapping_shl(HEADROOM + shared as u32 * self.bits) >> (64 - self.bits);
            *branch = Branch::new(self.depth + shared as u64, self.coding.symbol(code));
            ties = 2 * ties + u64::from(differing == 0);
        }
        ties
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512vbmi,bmi2")]
    fn branches_avx512(&self, entries: &[u64], branches: &mut [Branch]) -> u64 {
        use std::arch::x86_64::*;

        use crate::cpu::wide::{LANES, filled, load_or, store_some};
        use crate::units::Symbol;

        let splat = |word: u64| _mm512_set1_epi64(word as i64);
        let (bits, mut ties) = (u64::from(self.bits), 0);
        let coding = self.coding.for_vectors();
        let letters: [__m512i; 4] = bytemuck::cast(*coding.letters);
        let base = splat(self.depth << Symbol::BITS | coding.first_ordinal);
        let compare = |left: __m512i, right: __m512i| {
            let differing = _mm512_and_si512(_mm512_xor_si512(left, right), splat(self.code_mask));
            let equal_bits = _mm512_lzcnt_epi64(_mm512_slli_epi64::<HEADROOM>(differing));
            let shared = _mm512_mullo_epi32(equal_bits, splat(self.reciprocal as u64));
            let shared = _mm512_srli_epi64::<RECIPROCAL_BITS>(shared);
            let shared_bits = _mm512_mullo_epi32(shared, splat(bits));
            let below = _mm512_sub_epi64(splat(u64::from(WORD_BITS) - bits), shared_bits);
            let code = _mm512_and_si512(_mm512_srlv_epi64(right, below), splat((1 << bits) - 1));
            // A code's low seven bits choose within each half of the 256 letters, and the eighth
            // chooses the half.
            let half = |at: usize| _mm512_permutex2var_epi8(letters[at], code, letters[at + 1]);
            let letter = _mm512_mask_blend_epi8(_mm512_movepi8_mask(code), half(0), half(2));
            let above = _mm512_slli_epi64::<{ Symbol::BITS }>(shared);
            let above = _mm512_or_si512(above, _mm512_and_si512(letter, splat(255)));
            let above = _mm512_or_si512(above, _mm512_and_si512(code, splat(coding.ordinal_mask)));
            (_mm512_add_epi64(above, base), _mm512_testn_epi64_mask(differing, differing))
        };
        let (lefts, rights) = (entries[..branches.len()].as_chunks(), entries[1..].as_chunks());
        let (whole, rest) = bytemuck::cast_slice_mut::<_, u64>(branches).as_chunks_mut::<LANES>();
        if !rest.is_empty() {
            let (found, tied) = compare(load_or(lefts.1, 0), load_or(rights.1, 0));
            store_some(rest, found);
            ties = u64::from(tied & filled(rest.len()));
        }
        for ((out, &left), &right) in whole.iter_mut().zip(lefts.0).zip(rights.0).rev() {
            let [left, right]: [[u64; LANES]; 2] = [left, right];
            let (found, tied) = compare(bytemuck::cast(left), bytemuck::cast(right));
            (*out, ties) = (bytemuck::cast(found), ties << LANES | u64::from(tied));
        }
        ties
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn branches_avx2(&self, entries: &[u64], branches: &mut [Branch]) -> u64 {
        use std::arch::x86_64::*;

        use bytemuck::cast;

        let splat = |word: u64| _mm256_set1_epi64x(word as i64);
        let (len, bits, two_to_52) = (branches.len(), u64::from(self.bits), (1u64 << 52) as f64);
        assert!((4..=64).contains(&len) && entries.len() == len + 1);
        let (mask, reciprocal, depth) =
            (splat(self.code_mask), splat(self.reciprocal as u64), splat(self.depth));
        let (mut ties, mut codes) = (0, [0u64; 64]);
        for group in 0..len.div_ceil(4) {
            // The last group overlaps the one before, so that it is whole.
            let first = (4 * group).min(len - 4);
            let load = |at: usize| {
                cast::<[u64; 4], __m256i>(*entries[at..].first_chunk().expect("in bounds"))
            };
            let right = load(first + 1);
            let differing = _mm256_and_si256(_mm256_xor_si256(load(first), right), mask);
            // As the mantissa of 2^52, less 2^52, the bits become a float. Its exponent is 1023
            // more than the index of the highest one, and the first code starts at index 51.
            let low = _mm256_srli_epi64::<{ (WORD_BITS - MOST_CODE_BITS) as i32 }>(differing);
            let biased = cast(_mm256_or_si256(low, splat(two_to_52.to_bits())));
            let exponent =
                _mm256_srli_epi64::<52>(cast(_mm256_sub_pd(biased, _mm256_set1_pd(two_to_52))));
            let equal_bits = _mm256_sub_epi64(splat(1023 + 51), exponent);
            let shared = _mm256_srli_epi64::<{ RECIPROCAL_BITS as i32 }>(_mm256_mul_epu32(
                equal_bits, reciprocal,
            ));
            let below = _mm256_sub_epi64(
                splat(u64::from(WORD_BITS) - bits),
                _mm256_mul_epu32(shared, splat(bits)),
            );
            let code = _mm256_and_si256(_mm256_srlv_epi64(right, below), splat((1 << bits) - 1));
            let branch = _mm256_slli_epi64::<{ crate::units::Symbol::BITS as i32 }>(
                _mm256_add_epi64(shared, depth),
            );
            *codes[first..].first_chunk_mut::<4>().expect("in bounds") = cast(code);
            *branches[first..].first_chunk_mut::<4>().expect("in bounds") = cast(branch);
            let tied = _mm256_cmpeq_epi64(differing, _mm256_setzero_si256());
            ties |= (_mm256_movemask_pd(cast(tied)) as u64) << first;
        }
        for (branch, &code) in branches.iter_mut().zip(&codes) {
            branch.0 |= u64::from(self.coding.symbol(code).ordinal());
        }
        ties
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::Alphabet;

    #[test]
    fn the_chosen_kernel_agrees_with_its_portable_twin() {
        let mut random = fastrand::Rng::with_seed(4);
        for bits in (1..40).cycle().take(600) {
            let letters = || (0..=255).step_by(256 >> bits).collect();
            let coding = match bits {
                ..=8 => Coding::of(&Alphabet::from_letters(letters()).unwrap()),
                _ => Coding::without_letters(),
            };
            let code_bits = random.u32(1..=MOST_CODE_BITS / bits) * bits;
            let (reciprocal, depth) = (reciprocal(bits), random.u64(..300));
            let code_mask = !(u64::MAX >> code_bits) >> HEADROOM;
            let lcp = LcpKernel { coding: &coding, bits, reciprocal, depth, code_mask };
            let (len, mut entry) = (random.usize(1..=64), 0);
            let mut next = |_| {
                entry ^= random.u64(..) >> random.u32(HEADROOM..64);
                entry
            };
            let entries: Vec<u64> = (0..=len).map(&mut next).collect();
            let [mut found, mut expected] = [[Branch::default(); 64]; 2];
            let ties = lcp.branches_portable(&entries, &mut expected[..len]);
            assert_eq!(lcp.branches(&entries, &mut found[..len]), ties);
            let agrees = |found: [Branch; 64]| {
                (0..len).all(|at| ties >> at & 1 == 1 || found[at] == expected[at])
            };
            assert!(agrees(found));
            #[cfg(target_arch = "x86_64")]
            if len >= 4 && crate::cpu::has_avx2() {
                // SAFETY: the processor has AVX2.
                assert_eq!(unsafe { lcp.branches_avx2(&entries, &mut found[..len]) }, ties);
                assert!(agrees(found));
            }
        }
    }
}
