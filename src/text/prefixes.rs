//! The leading 32 bits of every suffix of a page, 8 or 16 suffixes at a time.
//!
//! Two passes look at every position: the choice of anchors hashes these bits, and a wave tests
//! them against its range to skip the suffixes of other waves. Eight codes fill whole bytes, so one
//! fixed shuffle and shift moves the bits of any group of eight suffixes into the lanes of a
//! vector. Barriers read as zeros here, and callers correct for them.

use super::Page;

/// Suffixes are handled in groups of this many, which start on a byte.
pub(crate) const PREFIX_GROUP: usize = 8;

/// Fills `out` with the leading bits of the suffixes from `first`, a multiple of the group.
pub(crate) fn leading_bits(page: Page, bits: u32, first: usize, out: &mut [[u32; PREFIX_GROUP]]) {
    #[cfg(target_arch = "x86_64")]
    if bits <= 8 && crate::cpu::has_avx2() {
        // SAFETY: the processor has AVX2.
        return unsafe { avx2::leading_bits(page, bits, first, out) };
    }
    portable::leading_bits(page, bits, first, out);
}

/// Sets bit `i` of `marks` if the leading bits of suffix `i` lie within `low..=high`.
pub(crate) fn mark_between(page: Page, bits: u32, low: u32, high: u32, marks: &mut [u8]) {
    #[cfg(target_arch = "x86_64")]
    if bits <= 28 && crate::cpu::has_avx512() {
        // SAFETY: the processor has AVX-512.
        return unsafe { avx512::mark_between(page, bits, low, high, marks) };
    } else if bits <= 8 && crate::cpu::has_avx2() {
        // SAFETY: the processor has AVX2.
        return unsafe { avx2::mark_between(page, bits, low, high, marks) };
    }
    portable::mark_between(page, bits, low, high, marks);
}

mod portable {
    use super::{PREFIX_GROUP, Page};

    #[inline(always)]
    fn group(page: Page, bits: u32, first: usize) -> [u32; PREFIX_GROUP] {
        std::array::from_fn(|lane| (page.word_at((first + lane) * bits as usize) >> 32) as u32)
    }

    pub(super) fn leading_bits(page: Page, bits: u32, first: usize, out: &mut [[u32; 8]]) {
        for (index, out) in out.iter_mut().enumerate() {
            *out = group(page, bits, first + index * PREFIX_GROUP);
        }
    }

    pub(super) fn mark_between(page: Page, bits: u32, low: u32, high: u32, marks: &mut [u8]) {
        for (index, mark) in marks.iter_mut().enumerate() {
            let lanes = group(page, bits, index * PREFIX_GROUP).into_iter().rev();
            *mark =
                lanes.fold(0, |mark, x| mark << 1 | u8::from(x.wrapping_sub(low) <= high - low));
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{PREFIX_GROUP, Page};

    /// Moves each suffix's first four bytes, and its fifth, into a lane and shifts them in place.
    struct LaneShuffle {
        four: __m256i,
        fifth: __m256i,
        left: __m256i,
        right: __m256i,
    }

    impl LaneShuffle {
        fn new(bits: u32) -> Self {
            let lanes = |of: &dyn Fn(u32) -> u32| -> __m256i {
                cast(std::array::from_fn::<_, 8, _>(|lane| of(lane as u32 * bits)))
            };
            Self {
                four: lanes(&|bit| bit / 8 * 0x0101_0101 + 0x0001_0203),
                fifth: lanes(&|bit| 0x8080_8000 | (bit / 8 + 4)),
                left: lanes(&|bit| bit % 8),
                right: lanes(&|bit| 8 - bit % 8),
            }
        }

        #[inline]
        #[target_feature(enable = "avx2")]
        fn group(&self, bytes: &[u8]) -> __m256i {
            let bytes: [u8; 16] = *bytes.first_chunk().expect("the overlap and trailer follow");
            let both = _mm256_broadcastsi128_si256(cast(bytes));
            let high = _mm256_sllv_epi32(_mm256_shuffle_epi8(both, self.four), self.left);
            let low = _mm256_srlv_epi32(_mm256_shuffle_epi8(both, self.fifth), self.right);
            _mm256_or_si256(high, low)
        }
    }

    #[target_feature(enable = "avx2")]
    pub(super) fn leading_bits(page: Page, bits: u32, first: usize, out: &mut [[u32; 8]]) {
        let shuffle = LaneShuffle::new(bits);
        for (index, out) in (first / PREFIX_GROUP..).zip(out) {
            *out = cast(shuffle.group(&page.0[index * bits as usize..]));
        }
    }

    #[target_feature(enable = "avx2")]
    pub(super) fn mark_between(page: Page, bits: u32, low: u32, high: u32, marks: &mut [u8]) {
        let shuffle = LaneShuffle::new(bits);
        let (low, width) = (_mm256_set1_epi32(low as i32), _mm256_set1_epi32((high - low) as i32));
        let groups = page.0.windows(16).step_by(bits as usize);
        for (mark, bytes) in marks.iter_mut().zip(groups) {
            let above = _mm256_sub_epi32(shuffle.group(bytes), low);
            let within = _mm256_cmpeq_epi32(_mm256_min_epu32(above, width), above);
            *mark = _mm256_movemask_ps(_mm256_castsi256_ps(within)) as u8;
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod avx512 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::Page;

    /// Sixteen suffixes and their 32 bits must lie within 64 bytes, so `bits` is at most 28.
    #[target_feature(enable = "avx512f,avx512vbmi,avx512vbmi2")]
    pub(super) fn mark_between(page: Page, bits: u32, low: u32, high: u32, marks: &mut [u8]) {
        let lanes = |of: &dyn Fn(u32) -> u32| -> __m512i {
            cast(std::array::from_fn::<_, 16, _>(|lane| of(lane as u32 * bits)))
        };
        let (four, shifts) =
            (lanes(&|bit| bit / 8 * 0x0101_0101 + 0x0001_0203), lanes(&|bit| bit % 8));
        let next_four = _mm512_add_epi32(four, _mm512_set1_epi32(0x0404_0404));
        let (low, width) = (_mm512_set1_epi32(low as i32), _mm512_set1_epi32((high - low) as i32));
        let mark = |pair: usize| {
            let bytes = page.0[2 * pair * bits as usize..].first_chunk::<64>();
            let bytes = cast(*bytes.expect("the overlap follows"));
            let [upper, lower] =
                [four, next_four].map(|order| _mm512_permutexvar_epi8(order, bytes));
            let above = _mm512_sub_epi32(_mm512_shldv_epi32(upper, lower, shifts), low);
            _mm512_cmple_epu32_mask(above, width).to_le_bytes()
        };
        let (pairs, odd) = marks.as_chunks_mut::<2>();
        pairs.iter_mut().enumerate().for_each(|(pair, marks)| *marks = mark(pair));
        odd.iter_mut().for_each(|last| *last = mark(pairs.len())[0]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_chosen_kernels_agree_with_their_portable_twins() {
        let mut random = fastrand::Rng::with_seed(1);
        for bits in (1..=30).cycle().take(600) {
            let bytes: Vec<u8> = (0..1024).map(|_| random.u8(..)).collect();
            let (page, low) = (Page(&bytes), random.u32(..));
            let high = random.u32(low..);
            let (mut found, mut expected) = ([[0; 8]; 20], [[0; 8]; 20]);
            leading_bits(page, bits, 16, &mut found);
            portable::leading_bits(page, bits, 16, &mut expected);
            assert_eq!(found, expected, "{bits} bits");
            let (mut found, mut expected) = ([0; 25], [0; 25]);
            mark_between(page, bits, low, high, &mut found);
            portable::mark_between(page, bits, low, high, &mut expected);
            assert_eq!(found, expected, "{bits} bits");
            #[cfg(target_arch = "x86_64")]
            if bits <= 8 && crate::cpu::has_avx2() {
                // SAFETY: the processor has AVX2.
                unsafe { avx2::mark_between(page, bits, low, high, &mut found) };
                assert_eq!(found, expected, "{bits} bits");
            }
        }
    }
}
