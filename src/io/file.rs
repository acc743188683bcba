//! An open file, its alignment, and the writes that are still on their way to it.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, PoisonError};

use rustix::fs::{AtFlags, FallocateFlags, OFlags, StatxFlags};

use super::{IoError, IoResult, at};
use crate::monitor::Monitor;
use crate::sync::Lock;
use crate::trace::{Activity, FileRole};

/// The largest alignment that direct I/O may ask of us.
pub(super) const MAX_ALIGN: usize = 4096;

/// A file is allocated ahead by one part in this many, so that it grows in few steps.
const GROWTH_SHARE: u64 = 4;
/// At least a write's worth, and never so much that a nearly full disk is filled for nothing.
const GROWTH_BYTES: std::ops::RangeInclusive<u64> = 1 << 20..=256 << 20;
/// Under a scratch limit, so many files may be allocated ahead at once and still stay within it.
const GROWING_FILES: u64 = 8;

pub(crate) struct DiskFile {
    pub(super) file: File,
    pub(super) id: u16,
    pub(super) role: FileRole,
    path: PathBuf,
    /// What offsets, lengths and addresses of transfers are multiples of.
    align: usize,
    state: Lock<FileState>,
    settled: Condvar,
    monitor: Arc<Monitor>,
}

#[derive(Default)]
struct FileState {
    writes_pending: usize,
    failure: Option<io::Error>,
    /// The end of the furthest write.
    high_water: u64,
    allocated: u64,
    checksum: u32,
}

impl DiskFile {
    /// With `direct`, turns on O_DIRECT if the file system takes it: see [`Self::is_direct`].
    pub(super) fn new(
        file: File,
        path: &Path,
        id: u16,
        role: FileRole,
        direct: bool,
        monitor: Arc<Monitor>,
    ) -> Self {
        let align = direct.then(|| enable_direct(&file)).flatten().unwrap_or(1);
        let (state, settled) = (Lock::default(), Condvar::new());
        Self { file, id, role, path: path.to_owned(), align, state, settled, monitor }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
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
        Ok(self.file.metadata().map_err(at("examine", &self.path))?.len())
    }

    /// The CRC-32 of all that an [`Appender`](super::Appender) wrote to it.
    pub(crate) fn checksum(&self) -> u32 {
        self.state.lock().checksum
    }

    pub(super) fn note_checksum(&self, checksum: u32) {
        self.state.lock().checksum = checksum;
    }

    pub(crate) fn damaged(&self) -> IoError {
        IoError::Damaged { path: self.path.clone() }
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
            let (from, to) = (state.allocated, end + step);
            let _ = rustix::fs::fallocate(&self.file, FallocateFlags::empty(), from, to - from);
            state.allocated = to;
        }
        state.writes_pending += 1;
        Ok(())
    }

    pub(super) fn end_write(&self, result: io::Result<()>) {
        let mut state = self.state.lock();
        state.failure = state.failure.take().or(result.err());
        state.writes_pending -= 1;
        if state.writes_pending == 0 {
            self.settled.notify_all();
        }
    }

    fn check(&self, state: &FileState) -> IoResult<()> {
        let Some(failure) = &state.failure else { return Ok(()) };
        let copy = match failure.raw_os_error() {
            Some(code) => io::Error::from_raw_os_error(code),
            None => io::Error::new(failure.kind(), failure.to_string()),
        };
        Err(at("write", &self.path)(copy))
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
        self.file.set_len(len).map_err(at("write", &self.path))
    }
}

impl Drop for DiskFile {
    fn drop(&mut self) {
        self.monitor.counters.scratch_bytes_held.subtract(self.state.lock().high_water);
    }
}

/// Returns the alignment, or `None` where the file system refuses O_DIRECT.
pub(super) fn enable_direct(file: &File) -> Option<usize> {
    let told = rustix::fs::statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN)
        .ok()
        .filter(|facts| facts.stx_mask & StatxFlags::DIOALIGN.bits() != 0);
    let align = told.map_or(MAX_ALIGN, |facts| {
        facts.stx_dio_offset_align.max(facts.stx_dio_mem_align) as usize
    });
    if !(2..=MAX_ALIGN).contains(&align) {
        return None;
    }
    let flags = rustix::fs::fcntl_getfl(file).ok()?;
    rustix::fs::fcntl_setfl(file, flags | OFlags::DIRECT).ok().map(|()| align)
}
