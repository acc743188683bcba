//! A pass that answers requests: they were filed by window, and answers are filed by client.

use bytemuck::{Pod, Zeroable};

use super::{ScanScheduler, Window};
use crate::bucket::{BucketReader, BucketSpace, BucketWriter, BucketWriters, Buckets};
use crate::io::{BufferPool, Extent, IoResult, SpillWriter};
use crate::sync::Lock;
use crate::trace::Activity;

/// Who asks, for which of its slots, and about which place in a window.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Request(u64);

impl Request {
    pub(crate) const CLIENTS: usize = 1 << 13;
    pub(crate) const SLOTS: usize = 1 << 24;
    pub(crate) const OFFSETS: usize = 1 << 27;

    #[inline(always)]
    pub(crate) fn new(client: usize, slot: usize, offset: usize) -> Self {
        debug_assert!(client < Self::CLIENTS && slot < Self::SLOTS && offset < Self::OFFSETS);
        Self(
            (client as u64 * Self::SLOTS as u64 + slot as u64) * Self::OFFSETS as u64
                + offset as u64,
        )
    }

    pub(crate) fn client(self) -> usize {
        (self.0 / Self::OFFSETS as u64 / Self::SLOTS as u64) as usize
    }

    pub(crate) fn slot(self) -> usize {
        (self.0 / Self::OFFSETS as u64) as usize % Self::SLOTS
    }

    pub(crate) fn offset(self) -> usize {
        self.0 as usize % Self::OFFSETS
    }
}

impl ScanScheduler<'_> {
    /// Segments of memory that serving takes on each thread, beside windows and boxes.
    pub(crate) const SERVING_SEGMENTS: usize = SpillWriter::SEGMENTS + 2 + Self::WINDOWS_PER_THREAD;

    /// Calls `answer` with each window and its open box of requests. Each thread has `memory`
    /// bytes for the boxes of all `clients`.
    pub(crate) fn serve(
        self,
        mut requests: Buckets,
        clients: BucketSpace,
        answer: impl Fn(Window, &mut BucketReader, &mut BucketWriter) -> IoResult<()> + Sync,
    ) -> IoResult<Buckets> {
        // A window's first requests are read with it, and the rest while those are answered.
        let first = |extents: &mut Vec<Extent>| {
            let mut room = Some(self.context.scratch.segment_bytes());
            let fits = |extent: &&Extent| {
                room = room.and_then(|room| room.checked_sub(extent.footprint()));
                room.is_some()
            };
            extents.drain(..extents.iter().take_while(fits).count()).collect()
        };
        let first = Buckets(requests.0.iter_mut().map(first).collect());
        let (context, requests) = (self.context, Lock::new(requests));
        let writers = BucketWriters::new(context, clients.buckets, clients.memory);
        let answers = self.run_enclosing((first, 0), |queue| {
            let pool = BufferPool::new(&context.arena, 2, context.scratch.segment_bytes());
            let mut writer = writers.open();
            while let Some(mut window) = queue.next()? {
                let _serving = context.monitor.doing(Activity::Serve);
                let extents = std::mem::take(&mut requests.lock().0[window.number]);
                let mut reader = BucketReader::start(context, &pool, [(0, extents)].into_iter());
                reader.open_with(std::mem::take(&mut window.enclosed));
                answer(window, &mut reader, &mut writer)?;
            }
            writer.finish()
        });
        answers.map(Buckets::merged)
    }
}
