//! Keeps the resident set within a small budget.
//!
//! `--memory` bounds the whole process. At 16M, the allocator's unused heaps and the pages of code
//! that have already run are a large share of that, so this module gives both back to the system.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use era::resources::Size;

/// From here on a budget has room for what separate heaps waste.
const ROOMY: Size = Size::mib(256);
/// Blocks from this size on get a mapping of their own. It is glibc's initial value.
#[cfg(target_env = "gnu")]
const TIGHT_MMAP_THRESHOLD: i32 = 128 << 10;
/// A roomy budget trades some waste for fewer system calls.
#[cfg(target_env = "gnu")]
const ROOMY_MMAP_THRESHOLD: i32 = 1 << 20;

static IS_TIGHT: AtomicBool = AtomicBool::new(false);

/// Makes all threads share one heap if `memory` is small. Call it before any thread starts.
///
/// Each thread has its own by default. A cached page that one thread loads and another evicts
/// then leaves a hole that only the first can fill, and the cache takes twice its size.
pub fn fit_allocator(memory: Size) {
    let is_tight = memory < ROOMY;
    IS_TIGHT.store(is_tight, Relaxed);
    unmap_code();
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and no other thread is allocating.
    unsafe {
        if is_tight {
            libc::mallopt(libc::M_ARENA_MAX, 1);
        }
        // Setting it keeps it from rising, so large blocks go back to the system when freed.
        libc::mallopt(
            libc::M_MMAP_THRESHOLD,
            if is_tight { TIGHT_MMAP_THRESHOLD } else { ROOMY_MMAP_THRESHOLD },
        );
    }
}

/// Unmaps the pages of code that earlier steps have run, if the budget is small.
///
/// The kernel maps sixteen pages for each that is touched, so parsing the arguments alone makes
/// megabytes resident. What is still needed comes back from the page cache.
pub fn unmap_code() {
    let maps = IS_TIGHT.load(Relaxed).then(|| std::fs::read_to_string("/proc/self/maps").ok());
    for line in maps.flatten().unwrap_or_default().lines().filter(|line| line.contains('/')) {
        let bounds = line.split_once(" r-xp ").and_then(|(range, _)| range.split_once('-'));
        let parsed =
            bounds.map(|bounds| <[_; 2]>::from(bounds).map(|hex| usize::from_str_radix(hex, 16)));
        if let Some([Ok(start), Ok(end)]) = parsed {
            // SAFETY: the range maps code from a file and was never written, so it reads the same
            // after.
            unsafe { libc::madvise(start as *mut libc::c_void, end - start, libc::MADV_DONTNEED) };
        }
    }
}

/// Gives back to the system what a finished build has freed.
pub fn release() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and locks each heap that it trims.
    unsafe {
        libc::malloc_trim(0);
    }
}
