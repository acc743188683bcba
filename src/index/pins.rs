//! Pinned pages: those that are never evicted, and lie where their readers find them without a lock
//! or a hash.
//!
//! Every search passes through the root's children, so threads would queue for them in the cache.
//! And if memory can hold the whole index, nothing needs the cache at all.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::cache::OVERHEAD_BYTES;
use super::directory::Directory;
use super::pin_cell::{PinCell, pin_cells};
use super::text_pages::TextPages;

/// Decoded pages are seldom larger than this many times their length on disk.
const DECODED_RATIO: u64 = 2;
/// If the whole index is pinned, one part in this many of the memory must be left for the cache,
/// which holds the records. If it is not, pins take at most one such part. It is a margin.
const MEMORY_PARTS: u64 = 4;

pub(super) struct Pins {
    /// The lowest level of the tree that is pinned.
    pub(super) lowest_level: u8,
    /// A cell for each page of the text, or none.
    pub(super) text: Vec<PinCell<TextPages>>,
    /// Bytes that may still be pinned. Pages that come later go to the cache.
    room: AtomicU64,
}

impl Pins {
    /// Takes its room out of `memory`.
    pub(super) fn new(
        root: &Directory,
        index_bytes: u64,
        text_pages: u64,
        memory: &mut u64,
    ) -> Self {
        let root_children = (root.entries.len() * Directory::MAX_HEAP_BYTES) as u64;
        let whole = index_bytes.saturating_mul(DECODED_RATIO);
        let (lowest_level, text_pages, room) =
            if whole <= *memory / MEMORY_PARTS * (MEMORY_PARTS - 1) {
                (0, text_pages as usize, whole)
            } else {
                (root.level - 1, 0, root_children.min(*memory / MEMORY_PARTS))
            };
        *memory =
            (*memory - room).saturating_sub((text_pages * size_of::<PinCell<TextPages>>()) as u64);
        Self { lowest_level, text: pin_cells(text_pages), room: room.into() }
    }

    /// Whether a page of `bytes` may be pinned. If so, it is counted.
    pub(super) fn admits(&self, bytes: usize) -> bool {
        let take = |room: u64| room.checked_sub((bytes + OVERHEAD_BYTES) as u64);
        self.room.fetch_update(Relaxed, Relaxed, take).is_ok()
    }
}
