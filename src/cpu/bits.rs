//! Bit masks and comparisons for batches, with no jumps that depend on the data.

/// A mask whose bit `i` is `flags[i]`. Flags are 0 or 1, and their number is 16, 32, 48 or 64.
#[inline(always)]
pub(crate) fn bits_of_flags(flags: &[u8]) -> u64 {
    let mut bits = 0;
    for (first, &sixteen) in (0..).step_by(16).zip(flags.as_chunks::<16>().0) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: SSE2 is part of the baseline.
        let own = unsafe {
            use std::arch::x86_64::*;
            _mm_movemask_epi8(_mm_sub_epi8(_mm_setzero_si128(), bytemuck::cast(sixteen))) as u64
        };
        #[cfg(target_arch = "aarch64")]
        // SAFETY: NEON is part of the baseline.
        let own = unsafe {
            use std::arch::aarch64::*;
            let places: [i8; 16] = std::array::from_fn(|lane| lane as i8 % 8);
            let placed = vshlq_u8(bytemuck::cast(sixteen), bytemuck::cast(places));
            u64::from(vaddv_u8(vget_low_u8(placed)))
                | u64::from(vaddv_u8(vget_high_u8(placed))) << 8
        };
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        let own = sixteen.iter().rfold(0, |bits, &flag| 2 * bits + u64::from(flag));
        bits |= own << first;
    }
    bits
}

/// The indexes of the bits that are set, from the lowest.
#[inline(always)]
pub(crate) fn set_bits(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        bit
    })
}

/// Sets the bits at `offsets` to `on`.
#[inline(always)]
pub(crate) fn mark_all(marks: &mut [u64], offsets: std::ops::Range<usize>, on: bool) {
    let words = marks.iter_mut().enumerate().take(offsets.end.div_ceil(64));
    for (word, marks) in words.skip(offsets.start / 64) {
        let below = |end: usize| match end.saturating_sub(64 * word) {
            bits @ 0..64 => (1 << bits) - 1,
            _ => u64::MAX,
        };
        let own = below(offsets.end) & !below(offsets.start);
        *marks = if on { *marks | own } else { *marks & !own };
    }
}

/// `left < right` in lexicographic order, without a jump to mispredict.
#[inline(always)]
pub(crate) fn is_less(left: &[u64; 8], right: &[u64; 8]) -> bool {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE2 is part of the baseline.
    unsafe {
        use std::arch::x86_64::*;
        let (a, b): ([__m128i; 4], [__m128i; 4]) = (bytemuck::cast(*left), bytemuck::cast(*right));
        let low = _mm_packs_epi32(_mm_cmpeq_epi32(a[0], b[0]), _mm_cmpeq_epi32(a[1], b[1]));
        let high = _mm_packs_epi32(_mm_cmpeq_epi32(a[2], b[2]), _mm_cmpeq_epi32(a[3], b[3]));
        let equal = _mm_movemask_epi8(_mm_packs_epi16(low, high)).trailing_ones() as usize / 2;
        // If all eight words are equal, this compares the first and gives false.
        left[equal % 8] < right[equal % 8]
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: NEON is part of the baseline.
    unsafe {
        use std::arch::aarch64::*;
        let (a, b): ([uint64x2_t; 4], [uint64x2_t; 4]) =
            (bytemuck::cast(*left), bytemuck::cast(*right));
        let pair = |at: usize| vmovn_u64(vceqq_u64(a[at], b[at]));
        let four = |at: usize| vmovn_u32(vcombine_u32(pair(at), pair(at + 1)));
        let bytes: u64 = bytemuck::cast(vmovn_u16(vcombine_u16(four(0), four(2))));
        let equal = bytes.trailing_ones() as usize / 8;
        left[equal % 8] < right[equal % 8]
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    (left < right)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_and_comparisons_are_those_of_plain_code() {
        let mut random = fastrand::Rng::with_seed(9);
        for _ in 0..500 {
            let bits = random.u64(..);
            let flags: [u8; 64] = std::array::from_fn(|at| (bits >> at & 1) as u8);
            assert_eq!((bits_of_flags(&flags), bits_of_flags(&flags[32..])), (bits, bits >> 32));
            let left = [(); 8].map(|()| random.u64(..));
            let right = left.map(|word| word ^ u64::from(random.u8(..6) == 0) << random.u8(..64));
            assert_eq!(is_less(&left, &right), left < right);
        }
    }
}
