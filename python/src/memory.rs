//! How much of the keyword `memory` the library may plan with.
//!
//! The `era` program tunes the allocator and unmaps the code that it is done with. A guest in
//! another process does neither, and keeps margins instead.

use era::resources::{LEAST_MEMORY, Size};

/// The module's code becomes resident up to 11M, of which the library's plans allow for 7M. The
/// rest is for the queue of results or the batches of records.
const CODE_MARGIN: Size = Size::mib(5);

/// The library gets `planned` parts of what the code leaves, and the others are `wasted`.
pub struct Share {
    planned: u64,
    wasted: u64,
}

/// A build maps its large buffers itself, and so wastes little.
pub const BUILD: Share = Share { planned: 63, wasted: 1 };
/// Pages that one thread loads and another evicts leave holes in the threads' heaps, so that a
/// cache can take twice its size.
pub const QUERIES: Share = Share { planned: 2, wasted: 1 };

impl Share {
    pub fn of(&self, memory: Size) -> Size {
        let part = memory.0.saturating_sub(CODE_MARGIN.0) / (self.planned + self.wasted);
        Size(part * self.planned).max(LEAST_MEMORY)
    }

    /// The `memory` of which the library gets what it has `needed`.
    pub fn memory_for(&self, needed: Size) -> Size {
        let all = needed.0.div_ceil(self.planned).saturating_mul(self.planned + self.wasted);
        Size(all.saturating_add(CODE_MARGIN.0))
    }
}

/// The warning for a `memory` whose share had to be raised to `planned`.
pub fn too_little(planned: Size) -> Option<&'static str> {
    let words = "--memory is too small for the margins that Python needs, so up to 32M may be \
                 used; give \"32M\", or use the era command";
    (planned == LEAST_MEMORY).then_some(words)
}

/// Gives freed memory back to the system. Glibc would keep it in the heaps of threads that have ended.
pub fn release() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and locks each heap that it trims.
    unsafe {
        libc::malloc_trim(0);
    }
}
