//! A fixed number of equal buffers. Waiting for one is all the backpressure there is.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::arena::End;
use super::{Arena, Buffer};
use crate::monitor::Monitor;
use crate::sync::Lock;
use crate::trace::Activity;

pub(crate) struct Pool {
    shelf: Arc<Shelf>,
    slot_bytes: usize,
}

/// The part of a pool that the I/O thread and lent buffers hold on to.
pub(super) struct Shelf {
    buffers: Lock<Vec<Buffer>>,
    available: Semaphore,
}

impl Pool {
    pub(crate) fn new(arena: &Arc<Arena>, slots: usize, slot_bytes: usize) -> Self {
        Self::at(arena, End::Low, (slots, slot_bytes))
    }

    pub(super) fn at(arena: &Arc<Arena>, end: End, (slots, slot_bytes): (usize, usize)) -> Self {
        // The outermost go out first, so a pool that is larger than needed leaves pages untouched.
        let mut buffers: Vec<_> = (0..slots).map(|_| arena.take_at(end, slot_bytes)).collect();
        buffers.reverse();
        let shelf = Shelf { buffers: Lock::new(buffers), available: Semaphore::new(slots) };
        Self { shelf: Arc::new(shelf), slot_bytes }
    }

    pub(crate) fn slot_bytes(&self) -> usize {
        self.slot_bytes
    }

    pub(super) fn shelf(&self) -> Arc<Shelf> {
        Arc::clone(&self.shelf)
    }

    pub(crate) fn try_take(&self) -> Option<Buffer> {
        self.shelf.available.try_acquire().ok()?.forget();
        Some(self.shelf.lend())
    }

    /// Waits, if it must, for a write to give its buffer back.
    pub(crate) fn take(&self, monitor: &Monitor) -> Buffer {
        self.try_take().unwrap_or_else(|| {
            let _waiting = monitor.doing(Activity::WaitForWrite);
            futures::executor::block_on(self.shelf.take())
        })
    }
}

impl Drop for Pool {
    /// The next phase needs the memory now, not when the I/O thread lets go of the shelf.
    fn drop(&mut self) {
        self.shelf.buffers.lock().clear();
    }
}

impl Shelf {
    pub(super) async fn take(self: &Arc<Self>) -> Buffer {
        self.available.acquire().await.expect("the semaphore is never closed").forget();
        self.lend()
    }

    fn lend(self: &Arc<Self>) -> Buffer {
        let shelf = Arc::clone(self);
        let buffer = self.buffers.lock().pop().expect("there is a buffer for every permit");
        buffer.lend(move |buffer| {
            shelf.buffers.lock().push(buffer);
            shelf.available.add_permits(1);
        })
    }
}
