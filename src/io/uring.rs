//! The io_uring back end. No other file knows tokio-uring.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, FromRawFd, RawFd};
use std::rc::Rc;

use bytes::Bytes;
use rustix::fs::MemfdFlags;
use tokio_uring::buf::{BoundedBuf, IoBuf, IoBufMut};

use super::Buffer;

/// The most entries that Linux gives a ring.
const MOST_ENTRIES: usize = 32_768;

/// Fails unless a ring can write and read. Linux 5.1 to 5.5 has rings, but not these operations.
pub(super) fn probe() -> io::Result<()> {
    probe_on(rustix::fs::memfd_create("era-probe", MemfdFlags::CLOEXEC)?.into())
}

fn probe_on(file: File) -> io::Result<()> {
    Runtime::new(1)?.run(async {
        let file = tokio_uring::fs::File::from_std(file);
        // No bytes, which even a limit on the size of files allows.
        let written = file.write_at(Vec::new(), 0).submit().await.0;
        written.and(file.read_at(vec![0], 0).await.0).map(drop)
    })
}

pub(super) struct Runtime {
    runtime: ManuallyDrop<tokio_uring::Runtime>,
    /// The requests that may be in flight: as many as there is room for completions.
    pub(super) slots: usize,
}

impl Runtime {
    pub(super) fn new(queue_depth: usize) -> io::Result<Self> {
        // Where only `io_uring_enter` is denied, a ring can be made but never completes anything.
        tokio_uring::uring_builder().build(2)?.submit()?;
        let entries = queue_depth.next_power_of_two().clamp(8, MOST_ENTRIES);
        let runtime = tokio_uring::Runtime::new(tokio_uring::builder().entries(entries as u32))?;
        Ok(Self { runtime: ManuallyDrop::new(runtime), slots: 2 * entries })
    }

    /// `work` must await every operation that it starts.
    pub(super) fn run<T>(self, work: impl Future<Output = T>) -> T {
        let result = self.runtime.block_on(work);
        // After a panic the runtime leaks instead: dropping it would free buffers that the kernel
        // may still write to.
        drop(ManuallyDrop::into_inner(self.runtime));
        result
    }
}

/// The ring's handles, which cannot leave its thread. Each stands for the number of a descriptor,
/// whichever file has it, and never closes it. Duplicates would cost a descriptor for each ring, and
/// keep the space of deleted files.
#[derive(Default)]
pub(super) struct Ring {
    handles: RefCell<HashMap<RawFd, Rc<ManuallyDrop<tokio_uring::fs::File>>>>,
}

impl Ring {
    /// The handle is good for as long as `file` is borrowed.
    fn handle(&self, file: &File) -> Rc<ManuallyDrop<tokio_uring::fs::File>> {
        let number = file.as_raw_fd();
        // SAFETY: the handle is never dropped, and is used only while a file that owns the
        // descriptor is borrowed.
        let borrow = || unsafe { tokio_uring::fs::File::from_raw_fd(number) };
        let mut handles = self.handles.borrow_mut();
        Rc::clone(handles.entry(number).or_insert_with(|| Rc::new(ManuallyDrop::new(borrow()))))
    }

    /// Reads into `buffer[from..]`.
    pub(super) async fn read(
        &self,
        file: &File,
        buffer: Buffer,
        from: usize,
        offset: u64,
    ) -> (io::Result<usize>, Buffer) {
        let (result, target) =
            self.handle(file).read_at(Stable(buffer).slice(from..), offset).await;
        (result, target.into_inner().0)
    }

    pub(super) async fn write(&self, file: &File, bytes: Bytes, offset: u64) -> io::Result<usize> {
        self.handle(file).write_at(Stable(bytes), offset).submit().await.0
    }
}

/// Bytes that stay where they are when their handle moves.
struct Stable<T>(T);

trait Unmoving: AsRef<[u8]> + Unpin + 'static {}
impl Unmoving for Buffer {}
impl Unmoving for Bytes {}

// SAFETY: both kinds of handle point to initialized memory that they keep alive and in place.
unsafe impl<T: Unmoving> IoBuf for Stable<T> {
    fn stable_ptr(&self) -> *const u8 {
        self.0.as_ref().as_ptr()
    }

    fn bytes_init(&self) -> usize {
        self.0.as_ref().len()
    }

    fn bytes_total(&self) -> usize {
        self.0.as_ref().len()
    }
}

// SAFETY: as above, and a `Buffer` has sole access to its bytes.
unsafe impl IoBufMut for Stable<Buffer> {
    fn stable_mut_ptr(&mut self) -> *mut u8 {
        self.0.as_mut_ptr()
    }

    unsafe fn set_init(&mut self, _: usize) {}
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::needs::needs;

    #[test]
    fn a_ring_that_cannot_read_fails_the_probe() {
        if needs("io_uring", probe().is_ok()) {
            let unreadable = File::options().write(true).open("/dev/null").unwrap();
            assert_eq!(probe_on(unreadable).unwrap_err().raw_os_error(), Some(libc::EBADF));
        }
    }
}
