//! Keeps glibc's allocator from holding memory that a small budget cannot spare.

use era::resources::Size;

/// From here on a budget has room for what separate heaps waste.
const ROOMY: Size = Size::mib(256);

/// Makes all threads share one heap if `memory` is small. Call it before any thread starts.
///
/// Each thread has its own by default. A cached page that one thread loads and another evicts
/// then leaves a hole that only the first can fill, and the cache takes twice its size.
pub fn share_within(memory: Size) {
    if memory < ROOMY {
        #[cfg(target_env = "gnu")]
        // SAFETY: it takes no pointer, and no other thread is allocating.
        unsafe {
            libc::mallopt(libc::M_ARENA_MAX, 1);
            // Setting it keeps it from rising, so large blocks go back to the system when freed.
            libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10);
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
