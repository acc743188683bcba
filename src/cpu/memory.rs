//! Fetching and copying with the cache in mind.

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
