//! Pages that stay for good, where their readers find them without a lock or a hash.
//!
//! Every search passes through the root's children, so threads would queue for them in the cache.
//! And if memory can hold the whole index, nothing needs the cache at all.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::cache::OVERHEAD_BYTES;
use super::directory::Directory;
use super::text_pages::TextPages;

/// Decoded pages are seldom larger than this many times their length on disk.
const GROWTH: u64 = 2;

/// The place of a page that may come to be pinned.
pub(super) type Slot<T> = OnceLock<Arc<T>>;

pub(super) fn slots<T>(count: usize) -> Vec<Slot<T>> {
    (0..count).map(|_| Slot::new()).collect()
}

pub(super) struct Pins {
    /// The lowest level of the tree that is pinned.
    pub(super) lowest_level: u8,
    /// A slot for each page of the text, or none.
    pub(super) text: Vec<Slot<TextPages>>,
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
        let crown = (root.entries.len() * Directory::MAX_HEAP_BYTES) as u64;
        let whole = index_bytes.saturating_mul(GROWTH);
        let (lowest_level, text_pages, room) = if whole <= *memory / 4 * 3 {
            (0, text_pages as usize, whole)
        } else {
            (root.level - 1, 0, crown.min(*memory / 4))
        };
        *memory =
            (*memory - room).saturating_sub((text_pages * size_of::<Slot<TextPages>>()) as u64);
        Self { lowest_level, text: slots(text_pages), room: room.into() }
    }

    /// Whether a page of `bytes` may be pinned. If so, it is counted.
    pub(super) fn admits(&self, bytes: usize) -> bool {
        let take = |room: u64| room.checked_sub((bytes + OVERHEAD_BYTES) as u64);
        self.room.fetch_update(Relaxed, Relaxed, take).is_ok()
    }
}
