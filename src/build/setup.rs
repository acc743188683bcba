//! Finding out what the system offers a build, and warning of what it lacks.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use super::folder::Folder;
use super::{DirectIo, Error, IoBackend, Options, Update, idle_flags};
use crate::file_system::{in_memory_warning, is_in_memory};
use crate::input::Notice;
use crate::io::{Backend, Devices, Disk, DiskOptions, at};
use crate::monitor::Monitor;

/// Probes io_uring and the devices. Fails if a folder cannot be written to.
pub(super) fn disk_options(
    options: &Options,
    folder: Option<&Folder>,
    report: &mut impl FnMut(Update),
) -> Result<DiskOptions, Error> {
    let mut warn = |warning: String| report(Update::Notice(Notice::warning(warning)));
    let backend = choose_backend(options.io, &mut warn)?;
    idle_flags::at_start(options, backend).into_iter().for_each(&mut warn);
    if let Some(folder) = folder.filter(|folder| !folder.is_locked()) {
        let root = folder.root().display();
        warn(format!(
            "{root} cannot be locked; take care that no two processes build the same there"
        ));
    }
    let work = folder.map(Folder::work);
    let own_work = folder.filter(|folder| !folder.is_borrowed()).map(Folder::work);
    let devices = Devices::probe(&scratch_folders(options, own_work, &mut warn), work.as_deref())?;
    let refusing = devices.all.iter().filter(|device| !device.takes_direct_io());
    for device in refusing.filter(|_| options.direct == DirectIo::On) {
        warn(format!("{} refuses O_DIRECT; using the page cache there", device.folder.display()));
    }
    for device in devices.scratch().iter().filter(|device| is_in_memory(&device.folder)) {
        warn(in_memory_warning(&device.folder));
    }
    let tuning = &options.tuning;
    Ok(DiskOptions {
        backend,
        devices: Arc::new(devices),
        direct: options.direct != DirectIo::Off,
        queue_depth: tuning.queue_depth,
        deepens_queue: tuning.deepens_queue(),
        block_bytes: tuning.block_size.0 as usize,
        skip_gap: tuning.seek.then_some(tuning.skip_gap.0),
        scratch_limit: options.scratch_limit.map(|limit| limit.0),
        storage: Arc::clone(&options.internals.storage),
    })
}

pub(super) fn start_disk(options: DiskOptions, monitor: &Arc<Monitor>) -> Result<Disk, Error> {
    let (backend, queue_depth, devices) =
        (options.backend, options.queue_depth, Arc::clone(&options.devices));
    Disk::start(options, Arc::clone(monitor)).map_err(|error| match error.kind() {
        // The probe's small ring has worked.
        io::ErrorKind::OutOfMemory if backend == Backend::Uring => {
            Error::RingTooLarge { queue_depth }
        }
        _ => at("start I/O for", &devices.all[0].folder)(error).into(),
    })
}

fn choose_backend(wanted: IoBackend, warn: &mut impl FnMut(String)) -> Result<Backend, Error> {
    if wanted == IoBackend::Pread {
        return Ok(Backend::Pread);
    }
    match Disk::probe_uring() {
        Ok(()) => Ok(Backend::Uring),
        Err(error) if wanted == IoBackend::Uring => Err(Error::NoUring(error)),
        Err(error) => {
            warn(format!("io_uring is not available ({error}); using pread"));
            Ok(Backend::Pread)
        }
    }
}

/// The folders that scratch is striped over. Only rank 0 has a `work` folder of its own.
fn scratch_folders(
    options: &Options,
    work: Option<PathBuf>,
    warn: &mut impl FnMut(String),
) -> Vec<PathBuf> {
    let mut folders = vec![options.scratch.clone().or(work).unwrap_or_else(std::env::temp_dir)];
    let real = |folder: &PathBuf| folder.canonicalize().unwrap_or_else(|_| folder.clone());
    for folder in &options.more_scratch {
        if folders.iter().any(|earlier| real(earlier) == real(folder)) {
            warn(format!("--scratch {} is given twice, and used once", folder.display()));
        } else {
            folders.push(folder.clone());
        }
    }
    folders
}
