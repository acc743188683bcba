//! Reading ahead: the I/O thread fills a pool's buffers in order, as fast as they come back.

use std::future::ready;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;

use bytes::Bytes;
use futures::future::{Either, join_all};
use futures::{StreamExt, stream};
use tracing::Instrument;

use super::device::Device;
use super::scratch::Location;
use super::{Buffer, BufferPool, Disk, Extent, IoError, IoResult, at};
use crate::monitor::Monitor;
use crate::sync::Lock;
use crate::trace::{Activity, Transfer};

/// Extents that are delivered together. Their footprints must fit in one buffer of the pool.
pub(crate) struct ReadBatch<T> {
    pub(crate) tag: T,
    /// Each with the number of virtual trees that want it.
    pub(crate) extents: Vec<(Extent, u32)>,
}

struct CompletedBatch<T> {
    tag: T,
    contents: Vec<Bytes>,
    transfers: Vec<Transfer>,
    /// Holds the buffer's place even when every extent was in memory.
    _slot: Buffer,
}

/// Batches in order, for any number of workers to take.
pub(crate) struct Prefetcher<'a, T> {
    completed: Lock<mpsc::Receiver<IoResult<CompletedBatch<T>>>>,
    abandoned: Arc<AtomicBool>,
    monitor: &'a Monitor,
}

impl<'a, T: Send + 'static> Prefetcher<'a, T> {
    /// The I/O thread draws the next of `batches` only when it has a buffer for it.
    pub(crate) fn start(
        disk: &'a Disk,
        pool: &'a BufferPool,
        batches: impl Iterator<Item = ReadBatch<T>> + Send + 'static,
    ) -> Self {
        let (sender, completed) = mpsc::channel();
        let abandoned = Arc::new(AtomicBool::new(false));
        let (free_list, stop, span) =
            (pool.free_list(), Arc::clone(&abandoned), tracing::Span::current());
        disk.spawn(async move |device| {
            let paired = stream::unfold(batches, async |mut batches| {
                let buffer = free_list.take().await;
                let batch = (!stop.load(Relaxed)).then(|| batches.next())??;
                Some(((batch, buffer), batches))
            });
            paired
                .map(|(batch, buffer)| load(&device, batch, buffer))
                .buffered(usize::MAX)
                .for_each(|batch| {
                    // The receiver drains all that is sent.
                    let _ = sender.send(batch);
                    ready(())
                })
                .instrument(span)
                .await;
        });
        Self { completed: Lock::new(completed), abandoned, monitor: &disk.monitor }
    }

    /// The next batch's tag and the bytes of its extents. Dropping those frees the buffer.
    pub(crate) fn next(&self) -> IoResult<Option<(T, Vec<Bytes>)>> {
        if self.monitor.should_stop() {
            return Err(IoError::Stopped);
        }
        let waiting = self.monitor.doing(Activity::WaitForRead);
        let Ok(batch) = self.completed.lock().recv() else { return Ok(None) };
        drop(waiting);
        let (batch, consumed) = (batch?, self.monitor.now());
        let transfers = batch.transfers.iter();
        self.monitor.transfers(transfers.map(|&transfer| Transfer { consumed, ..transfer }));
        Ok(Some((batch.tag, batch.contents)))
    }
}

impl<T> Drop for Prefetcher<'_, T> {
    /// Drains the reads in flight. The caller must have dropped what it was given.
    fn drop(&mut self) {
        self.abandoned.store(true, Relaxed);
        self.completed.lock().iter().for_each(drop);
    }
}

async fn load<T>(
    device: &Device,
    batch: ReadBatch<T>,
    mut buffer: Buffer,
) -> IoResult<CompletedBatch<T>> {
    let reads = batch.extents.iter().map(|(extent, trees)| match extent.place() {
        Location::Memory(bytes) => Either::Left(ready(Ok((bytes, Vec::new())))),
        Location::File(file, offset) => {
            let target = buffer.split_to(extent.footprint());
            let lead = (offset % file.align() as u64) as usize;
            Either::Right(async move {
                let read = device.read(file, offset - lead as u64, target, lead + extent.len());
                let (target, mut transfers) = read.await.map_err(at("read", file.path()))?;
                transfers.iter_mut().for_each(|transfer| transfer.trees = *trees);
                Ok((target.freeze().slice(lead..lead + extent.len()), transfers))
            })
        }
    });
    let (contents, transfers): (Vec<_>, Vec<Vec<_>>) =
        join_all(reads).await.into_iter().collect::<IoResult<_>>()?;
    Ok(CompletedBatch { tag: batch.tag, contents, transfers: transfers.concat(), _slot: buffer })
}
