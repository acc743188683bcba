//! A context for the tests of the modules above.

use std::sync::Arc;

use tempfile::TempDir;

use super::{
    Appender, Backend, Context, ContextSize, Devices, Disk, DiskFile, DiskOptions, SystemStorage,
};
use crate::cancel::Cancel;
use crate::monitor::Monitor;
use crate::needs::needs;
use crate::trace::FileRole;

/// The devices are the system's temporary folder, until [`context`] replaces them.
pub(crate) fn disk_options(backend: Backend) -> DiskOptions {
    DiskOptions {
        backend,
        devices: Arc::new(Devices::probe(&[std::env::temp_dir()], None).unwrap()),
        deepens_queue: false,
        direct: true,
        queue_depth: 8,
        block_bytes: 16 << 10,
        skip_gap: Some(0),
        scratch_limit: None,
        storage: Arc::new(SystemStorage),
    }
}

/// The back ends that this system allows.
pub(crate) fn backends() -> Vec<Backend> {
    let uring = needs("io_uring", Disk::probe_uring().is_ok()).then_some(Backend::Uring);
    [Backend::Pread].into_iter().chain(uring).collect()
}

pub(crate) fn context(options: DiskOptions) -> (Context, TempDir) {
    let (context, mut folders) = start(options, 1, 2);
    (context, folders.remove(0))
}

/// A context with so many scratch `devices` and `threads`.
pub(crate) fn context_on(
    backend: Backend,
    devices: usize,
    threads: usize,
) -> (Context, Vec<TempDir>) {
    start(disk_options(backend), devices, threads)
}

fn start(options: DiskOptions, devices: usize, threads: usize) -> (Context, Vec<TempDir>) {
    let folders: Vec<_> = (0..devices).map(|_| TempDir::new().unwrap()).collect();
    let paths: Vec<_> = folders.iter().map(|folder| folder.path().to_owned()).collect();
    let options =
        DiskOptions { devices: Arc::new(Devices::probe(&paths, None).unwrap()), ..options };
    let disk = Disk::start(options, Arc::new(Monitor::new(None, Cancel::default()))).unwrap();
    let size = ContextSize { threads, arena_bytes: 8 << 20, segment_bytes: 16 << 10 };
    (Context::start(&Arc::new(disk), size).unwrap(), folders)
}

pub(crate) fn file_of(context: &Context, role: FileRole, bytes: &[u8]) -> Arc<DiskFile> {
    let mut out = Appender::new(context, context.temporary(role).unwrap(), 2);
    out.append(bytes).unwrap();
    out.finish().unwrap()
}
