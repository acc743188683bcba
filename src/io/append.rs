//! Files that are written from start to end, by one worker or by several in turn.

use std::io;
use std::sync::{Arc, Condvar, MutexGuard, PoisonError};
use std::time::Duration;

use super::{Buffer, BufferPool, Context, DiskFile, IoError, IoResult};
use crate::monitor::Monitor;
use crate::sync::Lock;

pub(crate) struct Appender<'a> {
    context: &'a Context,
    file: Arc<DiskFile>,
    pool: BufferPool,
    open: Option<Buffer>,
    len: u64,
    checksum: crc32fast::Hasher,
}

impl<'a> Appender<'a> {
    /// Takes `segments` segments of memory, two at least.
    pub(crate) fn new(context: &'a Context, file: Arc<DiskFile>, segments: usize) -> Self {
        let pool = BufferPool::new(&context.arena, segments, context.scratch.segment_bytes());
        Self { context, file, pool, open: None, len: 0, checksum: crc32fast::Hasher::new() }
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    fn used(&self) -> usize {
        (self.len % self.pool.slot_bytes() as u64) as usize
    }

    pub(crate) fn append(&mut self, bytes: &[u8]) -> IoResult<()> {
        self.append_watched(bytes, |_| {})
    }

    /// Shows every full buffer to `watch`, which may keep it for a while.
    pub(crate) fn append_watched(
        &mut self,
        mut bytes: &[u8],
        mut watch: impl FnMut(&bytes::Bytes),
    ) -> IoResult<()> {
        while !bytes.is_empty() {
            let used = self.used();
            let buffer = self.open.get_or_insert_with(|| self.pool.take(&self.context.monitor));
            let (now, later) = bytes.split_at(bytes.len().min(buffer.len() - used));
            buffer[used..used + now.len()].copy_from_slice(now);
            (self.len, bytes) = (self.len + now.len() as u64, later);
            if let Some(full) = self.open.take_if(|buffer| used + now.len() == buffer.len()) {
                let full = full.freeze();
                self.checksum.update(&full);
                self.context.disk.write(&self.file, self.len - full.len() as u64, full.clone())?;
                watch(&full);
            }
        }
        Ok(())
    }

    /// What has been appended since the last full buffer.
    pub(crate) fn unwritten(&self) -> &[u8] {
        self.open.as_ref().map_or(&[], |buffer| &buffer[..self.used()])
    }

    /// Returns the file once it can be read back. It is not yet durable.
    pub(crate) fn finish(mut self) -> IoResult<Arc<DiskFile>> {
        let used = self.used();
        if let Some(mut buffer) = self.open.take() {
            self.checksum.update(&buffer[..used]);
            let last = buffer.split_to(used.next_multiple_of(self.file.align()));
            self.context.disk.write(&self.file, self.len - used as u64, last.freeze())?;
        }
        self.file.truncate(self.len)?;
        self.file.note_checksum(self.checksum.finalize());
        Ok(self.file)
    }
}

impl io::Write for Appender<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.append(bytes).map(|()| bytes.len()).map_err(IoError::wrapped)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// How soon a waiting worker notices that the build has stopped.
const STOP_CHECK_INTERVAL: Duration = Duration::from_millis(20);

/// A worker's place in the order of an [`OrderedWriter`].
#[derive(Clone, Copy)]
pub(crate) struct Turn {
    pub(crate) number: usize,
    /// Whether the worker adds nothing more under this number, so that the next may go.
    pub(crate) is_last: bool,
}

impl Turn {
    /// A turn in which everything is added at once.
    pub(crate) fn whole(number: usize) -> Self {
        Self { number, is_last: true }
    }
}

/// Output that workers prepare side by side and add to `T` in the order of their turns.
pub(crate) struct OrderedWriter<T> {
    /// Whose turn it is, and the output.
    state: Lock<(usize, T)>,
    advanced: Condvar,
}

impl<T> OrderedWriter<T> {
    pub(crate) fn new(output: T) -> Self {
        Self { state: Lock::new((0, output)), advanced: Condvar::new() }
    }

    fn wait(&self, turn: usize, monitor: &Monitor) -> IoResult<MutexGuard<'_, (usize, T)>> {
        let mut state = self.state.lock();
        while state.0 != turn {
            // A worker that has failed never takes its turn.
            if monitor.should_stop() {
                return Err(IoError::Stopped);
            }
            let woken = self.advanced.wait_timeout(state, STOP_CHECK_INTERVAL);
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
        Ok(state)
    }

    /// Waits until all earlier turns have ended, and runs `add`.
    pub(crate) fn add(
        &self,
        turn: Turn,
        monitor: &Monitor,
        add: impl FnOnce(&mut T) -> IoResult<()>,
    ) -> IoResult<()> {
        let mut state = self.wait(turn.number, monitor)?;
        add(&mut state.1)?;
        if turn.is_last {
            state.0 += 1;
            self.advanced.notify_all();
        }
        Ok(())
    }

    pub(crate) fn into_inner(self) -> T {
        self.state.into_inner().1
    }
}
