//! A fixed number of equal buffers. Waiting for one is all the backpressure there is.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::arena::ArenaEnd;
use super::{Arena, Buffer};
use crate::monitor::Monitor;
use crate::sync::Lock;
use crate::trace::Activity;

pub(crate) struct BufferPool {
    free_list: Arc<FreeList>,
    slot_bytes: usize,
}

/// The part of a pool that the I/O thread and lent buffers hold on to.
pub(super) struct FreeList {
    buffers: Lock<Vec<Buffer>>,
    available: Semaphore,
}

impl BufferPool {
    pub(crate) fn new(arena: &Arc<Arena>, slots: usize, slot_bytes: usize) -> Self {
        Self::at(arena, ArenaEnd::Low, slots, slot_bytes)
    }

    pub(super) fn at(arena: &Arc<Arena>, end: ArenaEnd, slots: usize, slot_bytes: usize) -> Self {
        // The outermost go out first, so a pool that is larger than needed leaves pages untouched.
        let mut buffers: Vec<_> = (0..slots).map(|_| arena.take_at(end, slot_bytes)).collect();
        buffers.reverse();
        let free_list = FreeList { buffers: Lock::new(buffers), available: Semaphore::new(slots) };
        Self { free_list: Arc::new(free_list), slot_bytes }
    }

    pub(crate) fn slot_bytes(&self) -> usize {
        self.slot_bytes
    }

    pub(super) fn free_list(&self) -> Arc<FreeList> {
        Arc::clone(&self.free_list)
    }

    pub(crate) fn try_take(&self) -> Option<Buffer> {
        self.free_list.available.try_acquire().ok()?.forget();
        Some(self.free_list.lend())
    }

    /// Waits, if it must, for a write to give its buffer back.
    pub(crate) fn take(&self, monitor: &Monitor) -> Buffer {
        self.try_take().unwrap_or_else(|| {
            let _waiting = monitor.doing(Activity::WaitForWrite);
            futures::executor::block_on(self.free_list.take())
        })
    }
}

impl Drop for BufferPool {
    /// The next phase needs the memory now, not when the I/O thread lets go of the list.
    fn drop(&mut self) {
        self.free_list.buffers.lock().clear();
    }
}

impl FreeList {
    pub(super) async fn take(self: &Arc<Self>) -> Buffer {
        self.available.acquire().await.expect("the semaphore is never closed").forget();
        self.lend()
    }

    fn lend(self: &Arc<Self>) -> Buffer {
        let free_list = Arc::clone(self);
        let buffer = self.buffers.lock().pop().expect("there is a buffer for every permit");
        buffer.lend(move |buffer| {
            free_list.buffers.lock().push(buffer);
            free_list.available.add_permits(1);
        })
    }
}
