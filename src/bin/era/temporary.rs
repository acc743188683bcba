//! Temporary folders and indexes, which are also removed from NFS and FUSE mounts.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fs, io, thread};

use era::build::Cancel;
use era::index::Index;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::failure::Failure;

/// Those file systems hide a deleted file until it is closed, and remove it a moment later. So the
/// folder is tried this often, with a pause between.
const TRIES: usize = 50;
const PAUSE: Duration = Duration::from_millis(20);

/// A signal has stopped the build of a temporary index.
#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted;

/// Drop it after all files in it.
pub struct TemporaryFolder(PathBuf);

impl TemporaryFolder {
    pub fn new(prefix: &str, parent: &Path) -> io::Result<Self> {
        Ok(Self(tempfile::TempDir::with_prefix_in(prefix, parent)?.keep()))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Removes as much as the file system allows now. Tells whether files that are open hold it up.
    pub fn remove(&self) -> bool {
        let is_held =
            |kind| [io::ErrorKind::DirectoryNotEmpty, io::ErrorKind::ResourceBusy].contains(&kind);
        fs::remove_dir_all(&self.0).is_err_and(|error| is_held(error.kind()))
    }
}

impl Drop for TemporaryFolder {
    fn drop(&mut self) {
        (0..TRIES).take_while(|_| self.remove()).for_each(|_| thread::sleep(PAUSE));
    }
}

/// Has `build` index `what` in a folder under `scratch` that is gone when this returns: the index
/// lives on in its open files. Until then a signal cancels the build, so that the folder is removed
/// too. Drop the index first.
pub fn index(
    what: &str,
    scratch: &Path,
    build: impl FnOnce(&Path, Cancel) -> Result<Index, Failure>,
) -> Result<(TemporaryFolder, Index), Failure> {
    let [interrupted, removed] = [false; 2].map(|flag| Arc::new(AtomicBool::new(flag)));
    for signal in [SIGHUP, SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_default(signal, removed.clone())?;
        signal_hook::flag::register(signal, interrupted.clone())?;
    }
    let folder = TemporaryFolder::new("era-index-", scratch).map_err(|error| {
        let problem = format!("cannot index {what} in {}: {}", scratch.display(), error.kind());
        io::Error::other(format!("{problem}; give --scratch a writable folder"))
    })?;
    let index = build(folder.path(), interrupted.clone().into());
    folder.remove();
    removed.store(true, Ordering::SeqCst);
    if interrupted.load(Ordering::SeqCst) {
        return Err(Interrupted.into());
    }
    Ok((folder, index?))
}
