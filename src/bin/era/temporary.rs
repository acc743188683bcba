//! A temporary folder that is also removed from NFS and FUSE mounts.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io, thread};

/// Those file systems hide a deleted file until it is closed, and remove it a moment later. So the
/// folder is tried this often, with a pause between.
const TRIES: usize = 50;
const PAUSE: Duration = Duration::from_millis(20);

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
