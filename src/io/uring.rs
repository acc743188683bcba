//! The io_uring back end. No other file knows tokio-uring.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;
use std::mem::ManuallyDrop;
use std::rc::Rc;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use tokio_uring::buf::{BoundedBuf, IoBuf, IoBufMut};

use super::{Buffer, DiskFile};

pub(super) struct Runtime(ManuallyDrop<tokio_uring::Runtime>);

impl Runtime {
    pub(super) fn new(queue_depth: usize) -> io::Result<Self> {
        // Where only `io_uring_enter` is denied, a ring can be made but never completes anything.
        tokio_uring::uring_builder().build(2)?.submit()?;
        let entries = queue_depth.next_power_of_two().max(8) as u32;
        let runtime = tokio_uring::Runtime::new(tokio_uring::builder().entries(entries))?;
        Ok(Self(ManuallyDrop::new(runtime)))
    }

    /// `work` must await every operation that it starts.
    pub(super) fn run(self, work: impl Future<Output = ()>) {
        self.0.block_on(work);
        // After a panic the runtime leaks instead: dropping it would free buffers that the kernel
        // may still write to.
        drop(ManuallyDrop::into_inner(self.0));
    }
}

type Handle = (Weak<DiskFile>, Rc<tokio_uring::fs::File>);

/// The ring's own handles of the files, which cannot leave its thread.
#[derive(Default)]
pub(super) struct Ring {
    handles: RefCell<HashMap<u16, Handle>>,
}

impl Ring {
    fn handle(&self, file: &Arc<DiskFile>) -> io::Result<Rc<tokio_uring::fs::File>> {
        let mut handles = self.handles.borrow_mut();
        // A deleted file keeps its space until its last handle is closed.
        handles.retain(|_, (file, _)| file.strong_count() > 0);
        if let Some((_, handle)) = handles.get(&file.id) {
            return Ok(Rc::clone(handle));
        }
        let handle = Rc::new(tokio_uring::fs::File::from_std(file.file.try_clone()?));
        handles.insert(file.id, (Arc::downgrade(file), Rc::clone(&handle)));
        Ok(handle)
    }

    /// Reads into `buffer[from..]`.
    pub(super) async fn read(
        &self,
        file: &Arc<DiskFile>,
        buffer: Buffer,
        from: usize,
        offset: u64,
    ) -> (io::Result<usize>, Buffer) {
        match self.handle(file) {
            Ok(handle) => {
                let (result, target) = handle.read_at(Stable(buffer).slice(from..), offset).await;
                (result, target.into_inner().0)
            }
            Err(error) => (Err(error), buffer),
        }
    }

    pub(super) async fn write(
        &self,
        file: &Arc<DiskFile>,
        bytes: Bytes,
        offset: u64,
    ) -> io::Result<usize> {
        self.handle(file)?.write_at(Stable(bytes), offset).submit().await.0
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
