//! A context for the tests of the modules above.

use std::sync::Arc;

use tempfile::TempDir;

use super::{Appender, Backend, Context, ContextSize, Disk, DiskFile, DiskOptions, SystemStorage};
use crate::cancel::Cancel;
use crate::monitor::Monitor;
use crate::needs::needs;
use crate::trace::FileRole;

pub(crate) fn disk_options(backend: Backend) -> DiskOptions {
    DiskOptions {
        backend,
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
    let (folder, monitor) = (TempDir::new().unwrap(), Monitor::new(None, Cancel::default()));
    let disk = Arc::new(Disk::start(options, Arc::new(monitor)).unwrap());
    let size = ContextSize { threads: 2, arena_bytes: 8 << 20, segment_bytes: 16 << 10 };
    (Context::start(&disk, size, folder.path()).unwrap(), folder)
}

pub(crate) fn file_of(context: &Context, role: FileRole, bytes: &[u8]) -> Arc<DiskFile> {
    let mut out = Appender::new(context, context.temporary(role).unwrap(), 2);
    out.append(bytes).unwrap();
    out.finish().unwrap()
}
