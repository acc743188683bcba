//! Reading files and lists of extents from start to end, with a bucket reader's read-ahead.

use std::ops::Range;
use std::sync::Arc;

use super::lists::Buckets;
use super::reader::{BucketReader, Dispatch};
use crate::io::{BufferPool, Context, DiskFile, Extent, IoResult};
use crate::sync::Lock;

/// Enough reads in flight for most of a device's rate, and few enough for the least budget.
const SEGMENTS_AHEAD: usize = 4;

/// The CRC-32 of each of the `byte_ranges` of `file`, whose offsets are aligned.
pub(crate) fn checksums(
    context: &Context,
    file: &Arc<DiskFile>,
    byte_ranges: &[Range<u64>],
) -> IoResult<Vec<u32>> {
    let segment = context.scratch.segment_bytes();
    let extents = |byte_range: &Range<u64>| Extent::segments_of(context, file, byte_range.clone());
    let checksums = Lock::new(vec![0; byte_ranges.len()]);
    let buckets = Buckets(byte_ranges.iter().map(extents).collect());
    buckets.read(context, Dispatch::FirstFree, SEGMENTS_AHEAD * segment, |reader| {
        while let Some(byte_range) = reader.open()? {
            let mut checksum = crc32fast::Hasher::new();
            reader.each(|extent| checksum.update(extent))?;
            checksums.lock()[byte_range] = checksum.finalize();
        }
        Ok(())
    })?;
    Ok(checksums.into_inner())
}

/// Hands `extents` to `take` in order, on the calling thread.
pub(crate) fn read_extents(
    context: &Context,
    extents: Vec<Extent>,
    take: impl FnMut(&[u8]) -> IoResult<()>,
) -> IoResult<()> {
    let pool = BufferPool::new(&context.arena, SEGMENTS_AHEAD, context.scratch.segment_bytes());
    let mut reader = BucketReader::start(context, &pool, [(0, extents)].into_iter());
    reader.open()?;
    reader.read(take)
}
