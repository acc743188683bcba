//! The pread back end: blocking calls on a few threads, for systems that forbid io_uring.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;
use futures::channel::oneshot;

use super::{Buffer, DiskFile};

/// For each I/O thread. Each call in flight takes a thread, and each thread some memory.
pub(crate) const MOST_PREAD_THREADS: usize = 8;

/// The calls that decide what is on the disk. Tests put a faulty disk here.
pub(crate) trait Storage: Send + Sync {
    fn read_at(&self, file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize>;
    fn write_at(&self, file: &File, bytes: &[u8], offset: u64) -> io::Result<usize>;
    /// Makes a file's contents, or a folder's entries, survive a power loss.
    fn sync(&self, file: &File) -> io::Result<()>;
}

/// The real disk.
pub(crate) struct SystemStorage;

impl Storage for SystemStorage {
    fn read_at(&self, file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        file.read_at(buffer, offset)
    }

    fn write_at(&self, file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
        file.write_at(bytes, offset)
    }

    fn sync(&self, file: &File) -> io::Result<()> {
        file.sync_all()
    }
}

pub(super) struct PreadThreads {
    pool: rayon::ThreadPool,
    storage: Arc<dyn Storage>,
}

impl PreadThreads {
    pub(super) fn new(queue_depth: usize, storage: Arc<dyn Storage>) -> io::Result<Self> {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(queue_depth.min(MOST_PREAD_THREADS))
            .thread_name(|index| format!("era-pread-{index}"))
            .build()
            .map_err(io::Error::other)?;
        Ok(Self { pool, storage })
    }

    async fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&dyn Storage) -> T + Send + 'static,
    ) -> T {
        let (reply, result) = oneshot::channel();
        let storage = Arc::clone(&self.storage);
        self.pool.spawn_fifo(move || drop(reply.send(call(&*storage))));
        result.await.expect("the pool runs every call")
    }

    /// Reads into `buffer[from..]`.
    pub(super) async fn read(
        &self,
        file: &Arc<DiskFile>,
        share: usize,
        mut buffer: Buffer,
        from: usize,
        offset: u64,
    ) -> (io::Result<usize>, Buffer) {
        let file = Arc::clone(file);
        self.call(move |disk| {
            (disk.read_at(&file.shares[share].file, &mut buffer[from..], offset), buffer)
        })
        .await
    }

    pub(super) async fn write(
        &self,
        file: &Arc<DiskFile>,
        share: usize,
        bytes: Bytes,
        offset: u64,
    ) -> io::Result<usize> {
        let file = Arc::clone(file);
        self.call(move |disk| disk.write_at(&file.shares[share].file, &bytes, offset)).await
    }
}
