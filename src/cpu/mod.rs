//! What depends on the processor: vector instructions, bit masks, the cache, and thread wake-ups.
//!
//! One binary must run on any x86-64 or other machine, so vector code is chosen at run time. A
//! kernel is either plain code that [`with_vectors`] compiles a second time for AVX2, or is written
//! with intrinsics behind [`has_avx2`] or [`has_avx512`], beside a portable twin. On
//! AArch64, NEON is part of the baseline: plain code is vectorized for it, and only the bit masks and
//! the prefetch have instructions of their own.

mod bits;
mod divisor;
mod memory;
mod wakeups;
#[cfg(target_arch = "x86_64")]
pub(crate) mod wide;

pub(crate) use bits::{bits_of_flags, is_less, mark_all, set_bits};
pub(crate) use divisor::Divisor;
pub(crate) use memory::{
    copy_past_the_cache, copy_words, prefer_huge_pages, prefetch, prefetch_address, touch,
    touch_pages,
};
pub(crate) use wakeups::ask_for_prompt_wakeups;

/// Kernels take items this many at a time through one short loop after another. The processor then
/// overlaps their cache misses and dependent steps, which it cannot across one long loop body.
/// A batch has one item for each bit of a word, so that a mask can select among them.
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

/// Whether it also has AVX-512 with the byte permutes (VBMI). The older processors that have
/// AVX-512 without them lower their clock to run it, and are left to AVX2.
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
pub(crate) fn with_vectors<T>(kernel: impl FnOnce() -> T) -> T {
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

/// Like [`with_vectors`], but also compiled for AVX-512: for loops that the compiler vectorizes.
#[inline(always)]
pub(crate) fn with_wide_vectors<T>(kernel: impl FnOnce() -> T) -> T {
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
    with_vectors(kernel)
}
