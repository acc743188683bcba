//! Containers for readers of an index, whose working data may not fit in memory.
//!
//! Each takes a budget in bytes, allocates it only as needed, and touches the disk only beyond it.
//! All lie on a [`ScratchFile`], which has no name, so nothing is left behind however the process
//! ends.
//!
//! | container | access | used for |
//! |---|---|---|
//! | [`ExternalSorter`] | push in any order, then read in order | results in text order |
//! | [`SpillVec`] | any item, to read or write, by one thread | stacks and tables |
//! | [`Tape`] | append, then read ranges from many threads at once | long query sequences |
//!
//! These make plain blocking calls on the caller's thread. A build has scratch of its own in
//! [`crate::io`], because it needs the arena, direct I/O and the I/O thread, which a reader lacks.

mod capacity;
mod scratch;
mod sorter;
mod tape;
mod vector;

pub use scratch::SpillError;
pub(crate) use scratch::{ScratchFile, ScratchFolder};
pub(crate) use sorter::{ExternalSorter, SortedItems};
pub(crate) use tape::Tape;
pub(crate) use vector::SpillVec;
