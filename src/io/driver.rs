//! Whole transfers on either back end: cut into blocks, queued to a depth, retried and timed.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::join_all;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::blocking::PreadThreads;
use super::uring::Ring;
use super::{Buffer, DiskFile, DiskOptions, IoResult, at};
use crate::monitor::Monitor;
use crate::trace::{Direction, Transfer};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Backend {
    Uring,
    Pread,
    /// A ring that answers every request with EAGAIN.
    #[cfg(test)]
    BusyRing,
}

pub(super) enum Calls {
    Uring(Ring),
    Pread(PreadThreads),
    #[cfg(test)]
    BusyRing,
}

/// Lives on an I/O thread.
pub(super) struct Driver {
    pub(super) calls: Calls,
    /// The number of that thread.
    pub(super) number: usize,
    /// A permit for each request that it can have in flight.
    pub(super) slots: Semaphore,
    pub(super) options: DiskOptions,
    pub(super) monitor: Arc<Monitor>,
}

/// A block that has its place in the queue of a device.
struct Submitted<'a> {
    _permits: [Option<SemaphorePermit<'a>>; 2],
    share: usize,
    /// Within that share.
    offset: u64,
    /// All but its end.
    transfer: Transfer,
}

impl Driver {
    /// Fills `buffer` from `offset`. Past `needed` bytes the file may end.
    pub(super) async fn read(
        &self,
        file: &Arc<DiskFile>,
        offset: u64,
        mut buffer: Buffer,
        needed: usize,
    ) -> IoResult<(Buffer, Vec<Transfer>)> {
        let head = buffer.split_to(0);
        let blocks = file.blocks(offset, buffer.len(), self.options.block_bytes).map(|block| {
            let needed = needed.saturating_sub(block.start).min(block.len());
            self.read_block(file, offset + block.start as u64, buffer.split_to(block.len()), needed)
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
    ) -> IoResult<(Buffer, Transfer)> {
        let submitted = self.submit(Direction::Read, file, offset).await;
        let (number, share, mut done) = (submitted.share, &file.shares[submitted.share], 0);
        while done < needed {
            let from = submitted.offset + done as u64;
            let result;
            (result, block) = match &self.calls {
                Calls::Uring(ring) => ring.read(&share.file, block, done, from).await,
                Calls::Pread(threads) => threads.read(file, number, block, done, from).await,
                #[cfg(test)]
                Calls::BusyRing => (Err(io::ErrorKind::WouldBlock.into()), block),
            };
            let storage = &self.options.storage;
            let result =
                or_block(result, || storage.read_at(&share.file, &mut block[done..], from));
            done +=
                progress(result, io::ErrorKind::UnexpectedEof).map_err(at("read", &share.path))?;
        }
        Ok((block, self.complete(submitted, done)))
    }

    pub(super) async fn write(&self, file: &Arc<DiskFile>, offset: u64, bytes: Bytes) {
        let blocks = file
            .blocks(offset, bytes.len(), self.options.block_bytes)
            .map(|block| self.write_block(file, offset + block.start as u64, bytes.slice(block)));
        join_all(blocks).await;
    }

    /// The file keeps any failure.
    async fn write_block(&self, file: &Arc<DiskFile>, offset: u64, block: Bytes) {
        let submitted = self.submit(Direction::Write, file, offset).await;
        let (number, share, mut done) = (submitted.share, &file.shares[submitted.share], 0);
        while done < block.len() {
            let (rest, from) = (block.slice(done..), submitted.offset + done as u64);
            let result = match &self.calls {
                Calls::Uring(ring) => ring.write(&share.file, rest, from).await,
                Calls::Pread(threads) => threads.write(file, number, rest, from).await,
                #[cfg(test)]
                Calls::BusyRing => Err(io::ErrorKind::WouldBlock.into()),
            };
            let storage = &self.options.storage;
            let result = or_block(result, || storage.write_at(&share.file, &block[done..], from));
            match progress(result, io::ErrorKind::WriteZero) {
                Ok(moved) => done += moved,
                Err(error) => return file.fail(number, error),
            }
        }
        self.monitor.transfers(self.number, [self.complete(submitted, done)]);
    }

    /// Waits for a place in the queue of the device that holds `offset`.
    async fn submit(&self, direction: Direction, file: &DiskFile, offset: u64) -> Submitted<'_> {
        let (queued, (share, in_share)) = (self.monitor.now(), file.striping().locate(offset));
        let device = file.shares[share].device;
        let place = self.options.devices.all[usize::from(device)].queue.acquire().await;
        let slot = self.slots.acquire().await;
        let submitted = self.monitor.now();
        let transfer = Transfer {
            direction,
            role: file.role,
            file: file.id,
            device,
            offset,
            bytes: 0,
            queued,
            submitted,
            completed: submitted,
            consumed: submitted,
            trees: 0,
        };
        Submitted { _permits: [place.ok(), slot.ok()], share, offset: in_share, transfer }
    }

    fn complete(&self, submitted: Submitted, bytes: usize) -> Transfer {
        let completed = self.monitor.now();
        Transfer { bytes: bytes as u32, completed, consumed: completed, ..submitted.transfer }
    }
}

/// Repeats as a `blocking` call what the ring has answered with EAGAIN. Network file systems and
/// a block layer out of requests do that, and might do it again however often the ring is asked.
fn or_block(
    result: io::Result<usize>,
    blocking: impl FnOnce() -> io::Result<usize>,
) -> io::Result<usize> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => blocking(),
        other => other,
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
