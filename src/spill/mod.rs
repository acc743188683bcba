//! How does a reader hold and sort more than fits in memory?
//!
//! Each container takes a budget in bytes, grows into it as needed, and touches the disk only
//! beyond it. Its files have no name, so nothing is left behind however the process ends.

mod scratch;
mod sorter;
mod tape;
mod vector;

pub(crate) use scratch::ScratchFolder;
pub use scratch::SpillError;
pub(crate) use sorter::{ExternalSorter, SortedItems};
pub(crate) use tape::Tape;
pub(crate) use vector::SpillVec;

/// Makes room for `more` items, doubling the capacity but never beyond `limit`.
fn grow_within<T>(items: &mut Vec<T>, more: usize, limit: usize) {
    let needed = items.len() + more;
    if needed > items.capacity() {
        items.reserve_exact((2 * items.len()).min(limit).max(needed) - items.len());
    }
}
