//! Buckets that have been written, as lists of extents.

use crate::io::Extent;

/// The extents of each bucket.
#[derive(Clone, Default)]
pub(crate) struct Buckets(pub(crate) Vec<Vec<Extent>>);

impl Buckets {
    /// Adds to a list, which grows by a quarter where a `Vec` would double: on a long text these
    /// lists are the largest thing outside the arena.
    pub(super) fn push(&mut self, bucket: usize, extent: Extent) {
        let list = &mut self.0[bucket];
        if list.len() == list.capacity() {
            list.reserve_exact(list.len() / 4 + 2);
        }
        list.push(extent);
    }

    /// Joins what several workers or phases have written to the same buckets, in that order.
    pub(crate) fn merged(all: impl IntoIterator<Item = Self>) -> Self {
        let mut all: Vec<_> = all.into_iter().map(|buckets| buckets.0.into_iter()).collect();
        let count = all.iter().map(ExactSizeIterator::len).max().unwrap_or(0);
        // One bucket at a time and with exact capacity, to save memory.
        let merge = |_| {
            let lists: Vec<_> = all.iter_mut().filter_map(Iterator::next).collect();
            let mut merged = Vec::with_capacity(lists.iter().map(Vec::len).sum());
            merged.extend(lists.into_iter().flatten());
            merged
        };
        Self((0..count).map(merge).collect())
    }

    /// Takes from each bucket as many of its first extents as a buffer of `bytes` holds.
    pub(crate) fn split_off_fronts(&mut self, bytes: usize) -> Self {
        let front = |extents: &mut Vec<Extent>| {
            let mut room = Some(bytes);
            let fits = |extent: &&Extent| {
                room = room.and_then(|room| room.checked_sub(extent.footprint()));
                room.is_some()
            };
            extents.drain(..extents.iter().take_while(fits).count()).collect()
        };
        Self(self.0.iter_mut().map(front).collect())
    }
}
