//! Buckets and the scratch that they spill to, as one thing for each worker.

use bytemuck::Pod;

use super::{BucketBuffers, Buckets, PagePool};
use crate::io::{Context, IoResult, SpillWriter};

/// The memory behind all workers' outboxes in one phase.
pub(crate) struct BucketWriters<'a> {
    context: &'a Context,
    page_pool: PagePool<'a>,
    spill_segments: usize,
}

impl<'a> BucketWriters<'a> {
    /// Each worker takes `memory` bytes beside the least for a log.
    pub(crate) fn new(context: &'a Context, buckets: usize, memory: usize) -> Self {
        // A deep log rides out the device's slow moments.
        let extra = (memory / 4 / context.scratch.segment_bytes()).min(13);
        let page_pool =
            PagePool::new(context, buckets, memory - extra * context.scratch.segment_bytes());
        Self { context, page_pool, spill_segments: SpillWriter::SEGMENTS + extra }
    }

    /// The calling worker's outbox.
    pub(crate) fn open(&self) -> BucketWriter<'_> {
        BucketWriter {
            buffers: BucketBuffers::new(&self.page_pool),
            spill: SpillWriter::new(self.context, self.spill_segments),
        }
    }
}

/// A worker's boxes, with the log that they empty into.
pub(crate) struct BucketWriter<'a> {
    pub(crate) buffers: BucketBuffers<'a>,
    pub(crate) spill: SpillWriter<'a>,
}

impl BucketWriter<'_> {
    #[inline(always)]
    pub(crate) fn send<T: Pod>(&mut self, to: usize, message: T) -> IoResult<()> {
        self.buffers.send(&mut self.spill, to, message)
    }

    /// Sends each of `messages` to its box.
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
