//! Whole transfers on either back end: cut into blocks, queued to a depth, retried and timed.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::join_all;
use tokio::sync::Semaphore;

use super::blocking::PreadThreads;
use super::uring::Ring;
use super::{Buffer, DiskFile};
use crate::monitor::Monitor;
use crate::trace::{Direction, Transfer};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Backend {
    Uring,
    Pread,
}

pub(super) enum Driver {
    Uring(Ring),
    Pread(PreadThreads),
}

/// Lives on the I/O thread.
pub(super) struct Device {
    pub(super) driver: Driver,
    /// A permit for each place in the device's queue.
    pub(super) queue: Semaphore,
    pub(super) block_bytes: usize,
    pub(super) monitor: Arc<Monitor>,
}

impl Device {
    /// Fills `buffer` from `offset`. Past `needed` bytes the file may end.
    pub(super) async fn read(
        &self,
        file: &Arc<DiskFile>,
        offset: u64,
        mut buffer: Buffer,
        needed: usize,
    ) -> io::Result<(Buffer, Vec<Transfer>)> {
        let block_bytes = self.block_bytes.next_multiple_of(file.align());
        let starts = (0..buffer.len()).step_by(block_bytes);
        let head = buffer.split_to(0);
        let blocks = starts.map(|start| {
            let block = buffer.split_to(block_bytes.min(buffer.len()));
            let needed = needed.saturating_sub(start).min(block.len());
            self.read_block(file, offset + start as u64, block, needed)
        });
        let blocks = join_all(blocks).await;
        blocks.into_iter().try_fold((head, Vec::new()), |(whole, mut transfers), block| {
            let (block, transfer) = block?;
            transfers.push(transfer);
            Ok((whole.join(block), transfers))
        })
    }

    async fn read_block(
        &self,
        file: &Arc<DiskFile>,
        offset: u64,
        mut block: Buffer,
        needed: usize,
    ) -> io::Result<(Buffer, Transfer)> {
        let queued = self.monitor.now();
        let _place = self.queue.acquire().await;
        let submitted = self.monitor.now();
        let mut done = 0;
        while done < needed {
            let at = offset + done as u64;
            let result;
            (result, block) = match &self.driver {
                Driver::Uring(ring) => ring.read(file, block, done, at).await,
                Driver::Pread(threads) => threads.read(file, block, done, at).await,
            };
            done += progress(result, io::ErrorKind::UnexpectedEof)?;
        }
        Ok((block, self.completed(Direction::Read, file, offset, done, queued, submitted)))
    }

    pub(super) async fn write(
        &self,
        file: &Arc<DiskFile>,
        offset: u64,
        bytes: Bytes,
    ) -> io::Result<()> {
        let block_bytes = self.block_bytes.next_multiple_of(file.align());
        let blocks = (0..bytes.len()).step_by(block_bytes).map(|start| {
            let block = bytes.slice(start..bytes.len().min(start + block_bytes));
            self.write_block(file, offset + start as u64, block)
        });
        join_all(blocks).await.into_iter().collect()
    }

    async fn write_block(&self, file: &Arc<DiskFile>, offset: u64, block: Bytes) -> io::Result<()> {
        let queued = self.monitor.now();
        let _place = self.queue.acquire().await;
        let submitted = self.monitor.now();
        let mut done = 0;
        while done < block.len() {
            let (rest, at) = (block.slice(done..), offset + done as u64);
            let result = match &self.driver {
                Driver::Uring(ring) => ring.write(file, rest, at).await,
                Driver::Pread(threads) => threads.write(file, rest, at).await,
            };
            done += progress(result, io::ErrorKind::WriteZero)?;
        }
        let transfer = self.completed(Direction::Write, file, offset, done, queued, submitted);
        self.monitor.transfers([transfer]);
        Ok(())
    }

    fn completed(
        &self,
        direction: Direction,
        file: &DiskFile,
        offset: u64,
        bytes: usize,
        queued: u64,
        submitted: u64,
    ) -> Transfer {
        let completed = self.monitor.now();
        Transfer {
            direction,
            role: file.role,
            file: file.id,
            offset,
            bytes: bytes as u32,
            queued,
            submitted,
            completed,
            consumed: completed,
            trees: 0,
        }
    }
}

/// The bytes that one call moved: none if it was interrupted, and an error if it was stuck.
pub(super) fn progress(result: io::Result<usize>, stuck: io::ErrorKind) -> io::Result<usize> {
    match result {
        Ok(0) => Err(stuck.into()),
        Err(error) if error.kind() == io::ErrorKind::Interrupted => Ok(0),
        other => other,
    }
}
