//! What network, FUSE and memory file systems do differently from a local disk.
//!
//! NFS and FUSE cannot delete a file that is open. They rename it to a hidden *placeholder*, which
//! goes some time after its last handle is closed, and until then its folder cannot be removed.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::time::Duration;

/// A placeholder goes within milliseconds, unless another process has the file open. A folder that
/// has one is tried again after each of these pauses, which add up to a second.
const PAUSES_IN_MILLISECONDS: [u64; 7] = [1, 4, 15, 60, 120, 300, 500];

/// `f_type` of tmpfs and of ramfs.
const IN_MEMORY: [u32; 2] = [0x0102_1994, 0x8584_58f6];

/// A locked file, which is unlocked when this is dropped. Closing would not do that while a child
/// that was forked meanwhile has the file open too.
pub(crate) struct Lock(pub(crate) File);

impl Drop for Lock {
    fn drop(&mut self) {
        // It fails on a file system without locks.
        let _ = self.0.unlock();
    }
}

fn is_placeholder(name: &OsStr) -> bool {
    [".nfs", ".fuse_hidden"]
        .iter()
        .any(|start| name.as_encoded_bytes().starts_with(start.as_bytes()))
}

/// The names in `folder`, without placeholders.
pub(crate) fn names(folder: &Path) -> io::Result<Vec<OsString>> {
    let names = fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name()));
    names.filter(|name| !name.as_ref().is_ok_and(|name: &OsString| is_placeholder(name))).collect()
}

/// Whether `folder` holds only placeholders, and folders of which the same is true.
pub(crate) fn is_vacant(folder: &Path) -> bool {
    names(folder).is_ok_and(|names| names.iter().all(|name| is_vacant(&folder.join(name))))
}

/// Removes a file or a folder, if it is there. Placeholders and their folders may stay.
pub(crate) fn remove(path: &Path) -> io::Result<()> {
    let removed = path.symlink_metadata().and_then(|metadata| match metadata.is_dir() {
        true => remove_folder(path),
        false => fs::remove_file(path),
    });
    match removed {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        _ if path.file_name().is_some_and(is_placeholder) => Ok(()),
        removed => removed,
    }
}

fn remove_folder(folder: &Path) -> io::Result<()> {
    // Listed first, since removing an open file adds a placeholder to the listing.
    let entries = fs::read_dir(folder)?.collect::<io::Result<Vec<_>>>()?;
    entries.iter().try_for_each(|entry| remove(&entry.path()))?;
    match fs::remove_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::DirectoryNotEmpty && is_vacant(folder) => {
            Ok(())
        }
        removed => removed,
    }
}

/// Removes what [`remove`] has left of `folder`, once the files in it are closed. Gives up if a new
/// file appears there.
pub(crate) fn remove_when_vacated(folder: &Path) {
    fn remove_empty(folder: &Path) -> bool {
        names(folder).into_iter().flatten().for_each(|name| _ = remove_empty(&folder.join(name)));
        fs::remove_dir(folder).is_ok()
    }
    for pause in PAUSES_IN_MILLISECONDS {
        if !is_vacant(folder) || remove_empty(folder) {
            return;
        }
        std::thread::sleep(Duration::from_millis(pause));
    }
}

/// Whether a file system has answered that it does not know a call.
pub(crate) fn is_unsupported(error: &io::Error) -> bool {
    let codes = [libc::ENOSYS, libc::EOPNOTSUPP, libc::EINVAL, libc::ENOLCK];
    error.raw_os_error().is_some_and(|code| codes.contains(&code))
}

/// The outcome of a sync, which some file systems do not have for folders.
pub(crate) fn where_supported(synced: io::Result<()>) -> io::Result<()> {
    synced.or_else(|error| if is_unsupported(&error) { Ok(()) } else { Err(error) })
}

/// Whether files in `folder` take memory.
pub(crate) fn is_in_memory(folder: &Path) -> bool {
    rustix::fs::statfs(folder).is_ok_and(|facts| IN_MEMORY.contains(&(facts.f_type as u32)))
}

/// What to tell a user whose scratch goes to such a `folder`.
pub(crate) fn in_memory_warning(folder: &Path) -> String {
    format!(
        "{} is in memory, so scratch there comes on top of --memory; give --scratch a folder on a disk",
        folder.display()
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_ends_although_its_file_is_still_open_elsewhere() {
        let path = tempfile::NamedTempFile::new().unwrap().into_temp_path();
        let [held, rival] = [(); 2].map(|()| File::open(&path).unwrap());
        held.try_lock().unwrap();
        let (_inherited, lock) = (held.try_clone().unwrap(), Lock(held));
        assert!(rival.try_lock().is_err());
        drop(lock);
        rival.try_lock().unwrap();
    }

    #[test]
    fn placeholders_do_not_count_as_contents() {
        let folder = tempfile::tempdir().unwrap();
        let inner = folder.path().join("old");
        fs::create_dir(&inner).unwrap();
        for name in [".nfs000000000a1b", ".fuse_hidden0000000200000001"] {
            fs::write(inner.join(name), "").unwrap();
        }
        assert!(is_vacant(folder.path()) && names(&inner).unwrap().is_empty());
        fs::write(inner.join("text"), "").unwrap();
        assert!(!is_vacant(folder.path()));
        remove_when_vacated(folder.path());
        assert!(inner.join("text").exists());
        remove(&inner).unwrap();
        assert!(!inner.exists());
    }
}
