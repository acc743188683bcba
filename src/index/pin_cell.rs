//! The place in its parent where a pinned page is kept. `pins` decides which pages are pinned.

use std::sync::{Arc, OnceLock};

/// Empty until the page is first read, and then never changed, so reading it takes no lock.
pub(super) type PinCell<T> = OnceLock<Arc<T>>;

pub(super) fn pin_cells<T>(count: usize) -> Vec<PinCell<T>> {
    (0..count).map(|_| PinCell::new()).collect()
}
