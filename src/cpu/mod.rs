//! Which instructions does this processor have?

#[cfg(target_arch = "x86_64")]
pub(crate) mod wide;

/// Kernels take items this many at a time through one short loop after another. The processor then
/// overlaps their cache misses and dependent steps, which it cannot across one long loop body.
pub(crate) const BATCH: usize = 64;

/// Whether the processor has AVX2 and the bit instructions that came with it.
#[cfg(target_arch = "x86_64")]
#[inline]
pub(crate) fn has_avx2() -> bool {
    static FOUND: std::sync::LazyLock<bool> = std::sync::LazyLock::new(detect_avx2);
    *FOUND
}

#[cfg(target_arch = "x86_64")]
fn detect_avx2() -> bool {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("lzcnt")
        && is_x86_feature_detected!("popcnt")
        && is_x86_feature_detected!("movbe")
}

/// Whether it also has AVX-512 with the byte instructions. Processors without those slow down for it.
#[cfg(target_arch = "x86_64")]
#[inline]
pub(crate) fn has_avx512() -> bool {
    static FOUND: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
        has_avx2()
            && is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512cd")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("avx512vbmi")
            && is_x86_feature_detected!("avx512vbmi2")
            && is_x86_feature_detected!("avx512vpopcntdq")
    });
    *FOUND
}

/// Runs `kernel`, compiled for AVX2 if the processor has it and for the baseline if not.
///
/// Only code that is inlined gains: mark the closure and what it calls `#[inline(always)]`.
#[inline(always)]
pub(crate) fn with_best_features<T>(kernel: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt,movbe")]
        fn with_avx2<T>(kernel: impl FnOnce() -> T) -> T {
            kernel()
        }
        if has_avx2() {
            // SAFETY: the processor has every feature that `with_avx2` enables.
            return unsafe { with_avx2(kernel) };
        }
    }
    kernel()
}

/// As [`with_best_features`], and compiled for AVX-512 too: for loops that the compiler widens.
#[inline(always)]
pub(crate) fn with_widest_features<T>(kernel: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt,movbe")]
        #[target_feature(enable = "avx512cd,avx512dq,avx512vl,avx512vbmi,avx512vbmi2")]
        #[target_feature(enable = "avx512vpopcntdq")]
        fn with_avx512<T>(kernel: impl FnOnce() -> T) -> T {
            kernel()
        }
        if has_avx512() {
            // SAFETY: the processor has every feature that `with_avx512` enables.
            return unsafe { with_avx512(kernel) };
        }
    }
    with_best_features(kernel)
}

/// Asks for the cache line of `items[index]`. An index out of range is harmless.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T], index: usize) {
    prefetch_address(items.as_ptr().wrapping_add(index));
}

#[inline(always)]
pub(crate) fn prefetch_address<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint that never faults, and SSE is part of the baseline.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Loads the cache line of `items[index]`, if there is one. Unlike a prefetch, a load is not given
/// up when its page has to be looked up, as most scattered ones must.
#[inline(always)]
pub(crate) fn touch<T: Copy>(items: &[T], index: usize) {
    if let Some(item) = items.get(index) {
        // SAFETY: a reference is valid to read.
        unsafe { std::ptr::read_volatile(item) };
    }
}

/// Looks up all pages of `items` together, so that prefetches into them are not given up.
#[inline(always)]
pub(crate) fn touch_pages<T: Copy>(items: &[T]) {
    (0..items.len()).step_by(4096 / size_of::<T>()).for_each(|index| touch(items, index));
}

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

/// Copies up to 64 bytes in whole words by two moves that may overlap, for less than a call costs.
#[inline(always)]
pub(crate) fn copy_words(target: &mut [u8], source: &[u8]) {
    #[inline(always)]
    fn ends<const N: usize>(target: &mut [u8], source: &[u8]) {
        let last = target.len() - N;
        target[..N].copy_from_slice(&source[..N]);
        target[last..].copy_from_slice(&source[last..last + N]);
    }
    match target.len() {
        0..8 => {}
        8..16 => ends::<8>(target, source),
        16..=32 => ends::<16>(target, source),
        _ => ends::<32>(target, source),
    }
}

/// Copies to memory that the processor will not read soon, without fetching it first.
pub(crate) fn copy_past_the_cache(target: &mut [u8], source: &[u8]) {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::{__m128i, _mm_sfence, _mm_stream_si128};
        let (head, body, tail) = bytemuck::pod_align_to_mut::<u8, __m128i>(target);
        let (first, rest) = source.split_at(head.len());
        let (vectors, last) = rest.as_chunks::<16>();
        head.copy_from_slice(first);
        tail.copy_from_slice(last);
        // SAFETY: each target is an aligned, exclusive reference, and the fence puts the stores
        // before all that follows. SSE2 is part of the baseline.
        unsafe {
            for (target, &vector) in body.iter_mut().zip(vectors) {
                _mm_stream_si128(target, bytemuck::cast(vector));
            }
            _mm_sfence();
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    target.copy_from_slice(source);
}

/// Lets the calling thread run as soon as it wakes, although workers keep every core busy.
///
/// Since Linux 6.12 a thread that asks for a short time slice preempts those with longer ones. It
/// gets no more time by that, and needs no privilege. Older kernels ignore the request.
pub(crate) fn ask_for_prompt_wakeups() {
    /// The first version of the kernel's `struct sched_attr`.
    #[repr(C)]
    #[derive(Default)]
    struct Attributes {
        size: u32,
        policy: u32,
        flags: u64,
        nice: i32,
        priority: u32,
        slice_nanoseconds: u64,
        deadline_and_period: [u64; 2],
    }
    let (mut attributes, size) = (Attributes::default(), size_of::<Attributes>() as u32);
    // SAFETY: both calls touch only the `size` bytes of `attributes`, and any values are valid there.
    unsafe {
        let known = libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, size, 0) == 0;
        if known && attributes.policy == libc::SCHED_OTHER as u32 {
            attributes.slice_nanoseconds = 100_000;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0);
        }
    }
}
