//! Fetching and copying with the cache in mind.

/// The least size of a page of virtual memory.
const SMALL_PAGE_BYTES: usize = 4096;

/// Prefetches the cache line of `items[index]`. An index out of range is harmless.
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
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch is a hint that never faults.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

/// Asks for huge pages within `items`, which are not touched yet and will be read at random.
pub(crate) fn prefer_huge_pages<T>(items: &mut [T]) {
    const HUGE_PAGE_BYTES: usize = 2 << 20;
    let start = items.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE_BYTES);
    let len = size_of_val(items).saturating_sub(skipped) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES;
    if len > 0 {
        // SAFETY: the range lies within `items`, and the advice does not change what it holds.
        unsafe { libc::madvise(start.add(skipped).cast(), len, libc::MADV_HUGEPAGE) };
    }
}

/// Loads the cache line of `items[index]`, if there is one. A processor may drop a prefetch that
/// misses the TLB, as most scattered ones do, but it cannot drop a load.
#[inline(always)]
pub(crate) fn touch<T: Copy>(items: &[T], index: usize) {
    if let Some(item) = items.get(index) {
        // SAFETY: a reference is valid to read.
        unsafe { std::ptr::read_volatile(item) };
    }
}

/// Brings all pages of `items` into the TLB, so that later prefetches into them are not dropped.
#[inline(always)]
pub(crate) fn touch_pages<T: Copy>(items: &[T]) {
    (0..items.len())
        .step_by(SMALL_PAGE_BYTES / size_of::<T>())
        .for_each(|index| touch(items, index));
}

/// Copies up to 64 bytes, a multiple of 8, by two moves that may overlap. That costs less than a
/// call to `memcpy`.
#[inline(always)]
pub(crate) fn copy_words(target: &mut [u8], source: &[u8]) {
    #[inline(always)]
    fn copy_both_ends<const N: usize>(target: &mut [u8], source: &[u8]) {
        let last = target.len() - N;
        target[..N].copy_from_slice(&source[..N]);
        target[last..].copy_from_slice(&source[last..last + N]);
    }
    match target.len() {
        0..8 => {}
        8..16 => copy_both_ends::<8>(target, source),
        16..=32 => copy_both_ends::<16>(target, source),
        _ => copy_both_ends::<32>(target, source),
    }
}

/// Copies by non-temporal stores, which neither read `target` first nor keep it in the cache.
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
