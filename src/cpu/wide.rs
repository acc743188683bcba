//! Moving up to eight words between a slice and an AVX-512 register.

use std::arch::x86_64::*;

pub(crate) const LANES: usize = 8;

/// A mask of the lanes that `len` words fill.
#[inline(always)]
pub(crate) fn filled(len: usize) -> u8 {
    ((1u32 << len.min(LANES)) - 1) as u8
}

/// The first eight of `words`, with `fill` in the lanes beyond their end.
#[inline]
#[target_feature(enable = "avx512f")]
pub(crate) fn load_or(words: &[u64], fill: u64) -> __m512i {
    let fill = _mm512_set1_epi64(fill as i64);
    // SAFETY: lanes beyond the slice are masked out, and so never accessed.
    unsafe { _mm512_mask_loadu_epi64(fill, filled(words.len()), words.as_ptr().cast()) }
}

/// Stores as many of the first lanes as `words` has room for.
#[inline]
#[target_feature(enable = "avx512f")]
pub(crate) fn store_some(words: &mut [u64], vector: __m512i) {
    // SAFETY: lanes beyond the slice are masked out, and so never accessed.
    unsafe { _mm512_mask_storeu_epi64(words.as_mut_ptr().cast(), filled(words.len()), vector) }
}

/// Calls `take` for each eight of `words`, with the group's number, its vector, and the mask of its
/// filled lanes. The other lanes hold 0.
#[inline]
#[target_feature(enable = "avx512f")]
pub(crate) fn each_group(words: &[u64], mut take: impl FnMut(usize, __m512i, u8)) {
    let (whole, rest) = words.as_chunks::<LANES>();
    for (index, &group) in whole.iter().enumerate() {
        take(index, bytemuck::cast(group), u8::MAX);
    }
    if !rest.is_empty() {
        take(whole.len(), load_or(rest, 0), filled(rest.len()));
    }
}
