//! Bits of words, without branches.

/// A bit for each flag, which is 0 or 1. There are at most 64, in whole eights.
#[inline(always)]
pub(crate) fn bits_of_flags(flags: &[u8]) -> u64 {
    let gather =
        |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    flags.as_chunks().0.iter().rev().fold(0, |bits, eight| bits << 8 | gather(eight))
}

/// The places of the bits that are set, from the lowest.
#[inline(always)]
pub(crate) fn set_bits(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        bit
    })
}

/// `left < right`, by one long subtraction, which has no branch to mispredict.
#[inline(always)]
pub(crate) fn is_less<const N: usize>(left: &[u64; N], right: &[u64; N]) -> bool {
    #[cfg(target_arch = "x86_64")]
    {
        let subtract = |borrow, (&a, &b)| std::arch::x86_64::_subborrow_u64(borrow, a, b, &mut 0);
        left.iter().zip(right).rfold(0, subtract) == 1
    }
    #[cfg(not(target_arch = "x86_64"))]
    (left < right)
}
