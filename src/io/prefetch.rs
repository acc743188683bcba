//! Reading ahead: the I/O thread fills a pool's buffers in order, as fast as they come back.

use std::future::ready;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;

use bytes::Bytes;
use futures::channel::oneshot;
use futures::future::{Either, join_all};
use futures::{StreamExt, stream};
use tracing::Instrument;

use super::driver::Driver;
use super::scratch::Location;
use super::thread::Jobs;
use super::{Buffer, BufferPool, Disk, Extent, IoError, IoResult};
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
    disk: &'a Disk,
}

impl<'a, T: Send + 'static> Prefetcher<'a, T> {
    /// The I/O thread draws the next of `batches` only when it has a buffer for it.
    pub(crate) fn start(
        disk: &'a Disk,
        pool: &'a BufferPool,
        batches: impl Iterator<Item = ReadBatch<T>> + Send + 'static,
    ) -> Self {
        Self::start_on(disk, Vec::new(), pool, batches)
    }

    /// Like [`Self::start`], for batches that feed all workers. The I/O threads read them in turn,
    /// and they still arrive in order.
    pub(crate) fn start_shared(
        disk: &'a Disk,
        pool: &'a BufferPool,
        batches: impl Iterator<Item = ReadBatch<T>> + Send + 'static,
    ) -> Self {
        let readers = if disk.io_threads() > 1 { disk.all_jobs() } else { Vec::new() };
        Self::start_on(disk, readers, pool, batches)
    }

    /// Without `readers`, the thread that draws the batches also reads them.
    fn start_on(
        disk: &'a Disk,
        readers: Vec<Jobs>,
        pool: &'a BufferPool,
        batches: impl Iterator<Item = ReadBatch<T>> + Send + 'static,
    ) -> Self {
        let (sender, completed) = mpsc::channel();
        let abandoned = Arc::new(AtomicBool::new(false));
        let (free_list, stop, span) =
            (pool.free_list(), Arc::clone(&abandoned), tracing::Span::current());
        disk.spawn(async move |driver| {
            let mut readers = readers.iter().cycle();
            let paired = stream::unfold(batches, async |mut batches| {
                let buffer = free_list.take().await;
                let batch = (!stop.load(Relaxed)).then(|| batches.next())??;
                Some(((batch, buffer), batches))
            });
            paired
                .map(|(batch, buffer)| match readers.next() {
                    Some(reader) => Either::Left(load_on(reader, batch, buffer)),
                    None => Either::Right(load(&driver, batch, buffer)),
                })
                .buffered(usize::MAX)
                .for_each(|batch| {
                    // The receiver drains all that is sent.
                    let _ = sender.send(batch);
                    ready(())
                })
                .instrument(span)
                .await;
        });
        Self { completed: Lock::new(completed), abandoned, disk }
    }

    /// The next batch's tag and the bytes of its extents. Dropping those frees the buffer.
    pub(crate) fn next(&self) -> IoResult<Option<(T, Vec<Bytes>)>> {
        let monitor = &self.disk.monitor;
        if monitor.should_stop() {
            return Err(IoError::Stopped);
        }
        let waiting = monitor.doing(Activity::WaitForRead);
        let Ok(batch) = self.completed.lock().recv() else { return Ok(None) };
        drop(waiting);
        let (batch, consumed) = (batch?, monitor.now());
        let transfers = batch.transfers.iter();
        monitor.transfers(
            self.disk.own_thread(),
            transfers.map(|&transfer| Transfer { consumed, ..transfer }),
        );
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

async fn load_on<T: Send + 'static>(
    reader: &Jobs,
    batch: ReadBatch<T>,
    buffer: Buffer,
) -> IoResult<CompletedBatch<T>> {
    let (reply, loaded) = oneshot::channel();
    reader.spawn(async move |driver| drop(reply.send(load(&driver, batch, buffer).await)));
    loaded.await.expect("an I/O thread answers every job")
}

async fn load<T>(
    driver: &Driver,
    batch: ReadBatch<T>,
    mut buffer: Buffer,
) -> IoResult<CompletedBatch<T>> {
    let reads = batch.extents.iter().map(|(extent, trees)| match extent.place() {
        Location::Memory(bytes) => Either::Left(ready(Ok((bytes, Vec::new())))),
        Location::File(file, offset) => {
            let target = buffer.split_to(extent.footprint());
            let lead = (offset % file.align() as u64) as usize;
            Either::Right(async move {
                let read = driver.read(file, offset - lead as u64, target, lead + extent.len());
                let (target, mut transfers) = read.await?;
                transfers.iter_mut().for_each(|transfer| transfer.trees = *trees);
                Ok((target.freeze().slice(lead..lead + extent.len()), transfers))
            })
        }
    });
    let (contents, transfers): (Vec<_>, Vec<Vec<_>>) =
        join_all(reads).await.into_iter().collect::<IoResult<_>>()?;
    Ok(CompletedBatch { tag: batch.tag, contents, transfers: transfers.concat(), _slot: buffer })
}
