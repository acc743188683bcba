//! Buckets.

mod buffers;
mod open_pages;
mod reader;
mod writer;

pub(crate) use buffers::{BucketBuffers, PagePool};
pub(crate) use open_pages::Message;
pub(crate) use reader::{BucketReader, Dispatch, checksums, read_extents};
pub(crate) use writer::{BucketWriter, BucketWriters};

use crate::io::Extent;

/// How many buckets a phase fills, and the bytes that each thread has for buffering them.
#[derive(Clone, Copy, Default)]
pub(crate) struct BucketSpace {
    pub(crate) buckets: usize,
    pub(crate) memory: usize,
}

/// What each box holds, in no particular order.
#[derive(Clone, Default)]
pub(crate) struct Buckets(pub(crate) Vec<Vec<Extent>>);

impl Buckets {
    /// Adds what other workers have posted to the same boxes.
    pub(crate) fn merged(all: impl IntoIterator<Item = Self>) -> Self {
        let mut all: Vec<_> = all.into_iter().map(|buckets| buckets.0.into_iter()).collect();
        let count = all.iter().map(ExactSizeIterator::len).max().unwrap_or(0);
        // Box by box and with no room to spare, as these lists are a long text's largest.
        let merge = |_| {
            let lists: Vec<_> = all.iter_mut().filter_map(Iterator::next).collect();
            let mut merged = Vec::with_capacity(lists.iter().map(Vec::len).sum());
            merged.extend(lists.into_iter().flatten());
            merged
        };
        Self((0..count).map(merge).collect())
    }
}
