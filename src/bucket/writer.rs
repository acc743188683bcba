//! The usual way to write buckets: buffers and a spill writer for each worker, within one budget.

use bytemuck::Pod;

use super::buffers::BucketBuffers;
use super::lists::Buckets;
use super::page_pool::PagePool;
use crate::io::{Context, IoResult, SpillWriter};

/// Writing behind takes one part in this many of the memory, so that a slow moment of the device
/// does not stop the workers.
const WRITE_BEHIND_SHARE: usize = 4;
/// With the least, that makes 16 writes in flight for each worker: half the default queue.
const MOST_EXTRA_SEGMENTS: usize = 13;

/// How many buckets a phase fills, and the bytes that each thread has for buffering them.
#[derive(Clone, Copy, Default)]
pub(crate) struct BucketSpace {
    pub(crate) buckets: usize,
    pub(crate) memory: usize,
}

/// The memory behind all workers' writers in one phase.
pub(crate) struct BucketWriters<'a> {
    context: &'a Context,
    page_pool: PagePool<'a>,
    spill_segments: usize,
}

impl<'a> BucketWriters<'a> {
    /// Each worker takes `memory` bytes beside the least for a [`SpillWriter`].
    pub(crate) fn new(context: &'a Context, buckets: usize, memory: usize) -> Self {
        let extra = (memory / WRITE_BEHIND_SHARE / context.scratch.segment_bytes())
            .min(MOST_EXTRA_SEGMENTS);
        let page_pool =
            PagePool::new(context, buckets, memory - extra * context.scratch.segment_bytes());
        Self { context, page_pool, spill_segments: SpillWriter::SEGMENTS + extra }
    }

    /// The calling worker's writer.
    pub(crate) fn open(&self) -> BucketWriter<'_> {
        BucketWriter {
            buffers: BucketBuffers::new(&self.page_pool),
            spill: SpillWriter::new(self.context, self.spill_segments),
        }
    }
}

/// A worker's buffers, with the writer that they spill through.
pub(crate) struct BucketWriter<'a> {
    pub(crate) buffers: BucketBuffers<'a>,
    pub(crate) spill: SpillWriter<'a>,
}

impl BucketWriter<'_> {
    #[inline(always)]
    pub(crate) fn send<T: Pod>(&mut self, to: usize, message: T) -> IoResult<()> {
        self.buffers.send(&mut self.spill, to, message)
    }

    /// Sends each of `messages` to its bucket.
    #[inline(always)]
    pub(crate) fn send_all<T: Pod>(
        &mut self,
        messages: impl Iterator<Item = (usize, T)>,
    ) -> IoResult<()> {
        self.buffers.send_all(&mut self.spill, messages)
    }

    pub(crate) fn finish(mut self) -> IoResult<Buckets> {
        let sent = self.buffers.finish(&mut self.spill)?;
        self.spill.finish()?;
        Ok(sent)
    }
}
