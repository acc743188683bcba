//! An open file, its alignment, and the writes that are still on their way to it.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Condvar, PoisonError};

use rustix::fs::FallocateFlags;

use super::stripes::{Share, Striping};
use super::{IoError, IoResult, at};
use crate::monitor::Monitor;
use crate::sync::Lock;
use crate::trace::{Activity, FileRole};

/// A file is allocated ahead by one part in this many, so that it grows in few steps.
const GROWTH_SHARE: u64 = 4;
/// At least a write's worth, and never so much that a nearly full disk is filled for nothing.
const GROWTH_BYTES: std::ops::RangeInclusive<u64> = 1 << 20..=256 << 20;
/// Under a scratch limit, so many files may be allocated ahead at once and still stay within it.
const GROWING_FILES: u64 = 8;

pub(crate) struct DiskFile {
    /// One, unless it is striped over several devices.
    pub(super) shares: Vec<Share>,
    pub(super) id: u16,
    pub(super) role: FileRole,
    /// What offsets, lengths and addresses of transfers are multiples of.
    align: usize,
    state: Lock<FileState>,
    settled: Condvar,
    monitor: Arc<Monitor>,
}

#[derive(Default)]
struct FileState {
    writes_pending: usize,
    /// The first write that failed, and its share.
    failure: Option<(usize, io::Error)>,
    /// The end of the furthest write.
    high_water: u64,
    allocated: u64,
    checksum: u32,
}

impl DiskFile {
    /// `align` is 1 unless a share uses O_DIRECT.
    pub(super) fn new(
        shares: Vec<Share>,
        id: u16,
        role: FileRole,
        align: usize,
        monitor: Arc<Monitor>,
    ) -> Self {
        Self { shares, id, role, align, state: Lock::default(), settled: Condvar::new(), monitor }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.shares[0].path
    }

    pub(super) fn striping(&self) -> Striping {
        Striping(self.shares.len() as u64)
    }

    /// Cuts `len` bytes at `offset` into aligned transfers of about `most` bytes or less.
    pub(super) fn blocks(
        &self,
        offset: u64,
        len: usize,
        most: usize,
    ) -> impl Iterator<Item = Range<usize>> + use<> {
        self.striping().cut(offset, len, most.next_multiple_of(self.align()))
    }

    pub(crate) fn id(&self) -> u16 {
        self.id
    }

    pub(crate) fn role(&self) -> FileRole {
        self.role
    }

    pub(crate) fn is_direct(&self) -> bool {
        self.align > 1
    }

    /// At least 8 even without O_DIRECT, so that words keep their alignment in memory.
    pub(crate) fn align(&self) -> usize {
        self.align.max(8)
    }

    pub(crate) fn len(&self) -> IoResult<u64> {
        let len =
            |share: &Share| Ok(share.file.metadata().map_err(at("examine", &share.path))?.len());
        self.shares.iter().map(len).sum()
    }

    /// The CRC-32 of all that an [`Appender`](super::Appender) wrote to it.
    pub(crate) fn checksum(&self) -> u32 {
        self.state.lock().checksum
    }

    pub(super) fn note_checksum(&self, checksum: u32) {
        self.state.lock().checksum = checksum;
    }

    pub(crate) fn damaged(&self) -> IoError {
        IoError::Damaged { path: self.path().to_owned() }
    }

    /// Notes a write that will end at `end`; fails if an earlier one has, or at the scratch limit.
    pub(super) fn begin_write(&self, end: u64, scratch_limit: Option<u64>) -> IoResult<()> {
        let mut state = self.state.lock();
        self.check(&state)?;
        let mut step = (end / GROWTH_SHARE).clamp(*GROWTH_BYTES.start(), *GROWTH_BYTES.end());
        if self.role.is_scratch() {
            let counters = &self.monitor.counters;
            let held = counters.scratch_bytes_held.add(end.saturating_sub(state.high_water));
            state.high_water = state.high_water.max(end);
            if let Some(limit) = scratch_limit {
                let room = limit.checked_sub(held).ok_or(IoError::ScratchLimit { limit })?;
                step = step.min(room / GROWING_FILES);
            }
            counters.scratch_bytes_peak.raise_to(held);
        }
        if self.is_direct() && end > state.allocated {
            // Direct writes that extend a file run one at a time. If there is no room to grow
            // ahead, the write itself will say so.
            for (number, share) in self.shares.iter().enumerate() {
                let [from, to] =
                    [state.allocated, end + step].map(|len| self.striping().share_len(number, len));
                let _ =
                    rustix::fs::fallocate(&share.file, FallocateFlags::empty(), from, to - from);
            }
            state.allocated = end + step;
        }
        state.writes_pending += 1;
        Ok(())
    }

    /// Notes that a write to `share` has failed.
    pub(super) fn fail(&self, share: usize, error: io::Error) {
        self.state.lock().failure.get_or_insert((share, error));
    }

    pub(super) fn end_write(&self) {
        let mut state = self.state.lock();
        state.writes_pending -= 1;
        if state.writes_pending == 0 {
            self.settled.notify_all();
        }
    }

    fn check(&self, state: &FileState) -> IoResult<()> {
        let Some((share, failure)) = &state.failure else { return Ok(()) };
        let copy = match failure.raw_os_error() {
            Some(code) => io::Error::from_raw_os_error(code),
            None => io::Error::new(failure.kind(), failure.to_string()),
        };
        Err(at("write", &self.shares[*share].path)(copy))
    }

    /// Waits until all that was written can be read back.
    pub(crate) fn settle(&self) -> IoResult<()> {
        let _waiting = self.monitor.doing(Activity::WaitForWrite);
        let state = self.settled.wait_while(self.state.lock(), |state| state.writes_pending > 0);
        self.check(&state.unwrap_or_else(PoisonError::into_inner))
    }

    /// Settles, and cuts off padding and what was allocated ahead.
    pub(crate) fn truncate(&self, len: u64) -> IoResult<()> {
        self.settle()?;
        let mut state = self.state.lock();
        self.monitor.counters.scratch_bytes_held.subtract(state.high_water.saturating_sub(len));
        (state.allocated, state.high_water) = (len, state.high_water.min(len));
        self.shares.iter().enumerate().try_for_each(|(number, Share { file, path, .. })| {
            file.set_len(self.striping().share_len(number, len)).map_err(at("write", path))
        })
    }
}

impl Drop for DiskFile {
    fn drop(&mut self) {
        self.monitor.counters.scratch_bytes_held.subtract(self.state.lock().high_water);
    }
}
