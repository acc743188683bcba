//! The output folder: who owns it, where unfinished work lies, and how an index is published.
//!
//! A crash at any moment must leave the old index or the new one, never a mixture. An index counts
//! as whole if its manifest is there, so the manifest is the first file to leave and the last to
//! arrive.
//!
//! A build keeps everything under `work`, and stages the new index in `work/index`. To publish it:
//!
//! 1. any old index moves to `work/old`;
//! 2. the file `work/cleared` is made, to say that any index files in the root are new;
//! 3. the staged index moves to the root, and `work` is removed.
//!
//! If that is interrupted before the new manifest arrives, the next run moves both back. So a
//! staged index is published only by a run that has checked it against its own input.

use std::ffi::OsStr;
use std::fs::{self, File, TryLockError};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Error;
use crate::file_system::{self, Lock, is_unsupported, is_vacant, names, remove_when_vacated};
use crate::format::{MAGIC, MANIFEST_FILE, WORK_FOLDER, is_index_file};
use crate::io::{Disk, IoResult, at};

/// Marks `work` as ours, and is locked by whoever works in it.
const LOCK_FILE: &str = "era-build.lock";
const STAGING_FOLDER: &str = "index";
const OLD_FOLDER: &str = "old";
/// Exists once the old index is out of the way.
const CLEARED_FILE: &str = "cleared";
/// The first checkpoint.
pub(crate) const PACKED_FILE: &str = "packed";

type SyncFolder<'a> = &'a dyn Fn(&Path) -> IoResult<()>;

/// Whether other processes may work in a folder at the same time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FolderAccess {
    Shared,
    Exclusive,
}

/// An output folder that this process has locked.
pub(crate) struct Folder {
    root: PathBuf,
    created_root: bool,
    /// `None` on a file system without locks.
    lock: Option<Lock>,
    /// Whether another process has locked it, and this one only adds parts.
    is_borrowed: bool,
    /// Whether all in `work` has been removed. Files that were open may keep it there for a while.
    is_cleared: AtomicBool,
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.lock = None;
        if self.is_cleared.load(Relaxed) {
            remove_when_vacated(&self.work());
            if self.created_root {
                // It fails, as it should, if the folder holds an index.
                let _ = fs::remove_dir(&self.root);
            }
        }
    }
}

impl Folder {
    fn new(root: &Path, created_root: bool, lock: Option<Lock>) -> Self {
        Self {
            root: root.to_owned(),
            created_root,
            lock,
            is_borrowed: false,
            is_cleared: AtomicBool::new(false),
        }
    }

    /// Locks `root` for a new or resumed build. Refuses a folder that holds anything else, and
    /// without `force` a finished index.
    pub(crate) fn claim(root: &Path, force: bool) -> Result<Self, Error> {
        let created_root = match fs::create_dir(root) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => false,
            created => created.map(|()| true).map_err(at("create", root))?,
        };
        let work = root.join(WORK_FOLDER);
        let is_finished = || has_manifest(root) && !work.join(CLEARED_FILE).exists();
        let work_is_ours = work.join(LOCK_FILE).exists() || is_vacant(&work);
        let is_empty = names(root).is_ok_and(|names| names.iter().all(|name| name == WORK_FOLDER));
        let is_ours = has_manifest(root) || work.join(LOCK_FILE).exists() || is_empty;
        if !is_ours || work.exists() && !work_is_ours {
            return Err(Error::Foreign(root.to_owned()));
        }
        if is_finished() && !force {
            return Err(Error::Exists(root.to_owned()));
        }
        fs::create_dir_all(&work).map_err(at("create", &work))?;
        let folder = Self::new(root, created_root, lock(root, File::try_lock)?);
        folder.recover()?;
        // Another build may have finished since we looked, or the old index is back.
        if is_finished() && !force {
            folder.abandon();
            return Err(Error::Exists(root.to_owned()));
        }
        fs::create_dir_all(folder.staging()).map_err(at("create", &folder.staging()))?;
        Ok(folder)
    }

    /// Locks the unfinished build in `root`. `None` if it is finished.
    pub(crate) fn open(root: &Path, access: FolderAccess) -> Result<Option<Self>, Error> {
        let work = root.join(WORK_FOLDER);
        if !work.join(LOCK_FILE).exists() {
            return if has_manifest(root) { Ok(None) } else { Err(Error::NoPlan(root.to_owned())) };
        }
        let shared = access == FolderAccess::Shared;
        let lock = lock(root, if shared { File::try_lock_shared } else { File::try_lock })?;
        let folder = Self::new(root, false, lock);
        if !shared {
            folder.recover()?;
        }
        Ok((!has_manifest(root) || work.join(PACKED_FILE).exists()).then_some(folder))
    }

    /// The lock of one part, unless another worker holds it.
    pub(crate) fn try_lock_part(&self, number: u64) -> IoResult<Option<Lock>> {
        let path = self.work().join(format!("part-{number}.lock"));
        let file =
            File::options().append(true).create(true).open(&path).map_err(at("create", &path))?;
        match file.try_lock() {
            Err(TryLockError::Error(error)) if is_unsupported(&error) => Ok(Some(Lock(file))),
            Err(TryLockError::Error(error)) => Err(at("lock", &path)(error)),
            locked => Ok(locked.ok().map(|()| Lock(file))),
        }
    }

    /// Removes the journals and `leaves` files of the parts from number `first` on.
    pub(crate) fn remove_parts(&self, first: usize) -> IoResult<()> {
        for (folder, prefix) in [(self.work(), "journal-"), (self.staging(), "leaves-")] {
            for name in names(&folder).map_err(at("list", &folder))? {
                let number = name.to_str().and_then(|name| name.strip_prefix(prefix)?.parse().ok());
                if number >= Some(first) {
                    remove(&folder.join(name))?;
                }
            }
        }
        Ok(())
    }

    pub(crate) fn is_locked(&self) -> bool {
        self.lock.is_some() || self.is_borrowed
    }

    pub(crate) fn is_borrowed(&self) -> bool {
        self.is_borrowed
    }

    pub(crate) fn root(&self) -> &Path {
        &self.root
    }

    pub(crate) fn work(&self) -> PathBuf {
        self.root.join(WORK_FOLDER)
    }

    /// Where the new index's files are written.
    pub(crate) fn staging(&self) -> PathBuf {
        self.work().join(STAGING_FOLDER)
    }

    /// Removes all unfinished work but the files `kept`.
    pub(crate) fn start_over(&self, disk: &Disk, kept: &[&Path]) -> IoResult<()> {
        // The first checkpoint goes first: no other file is trusted without it.
        if self.work().join(PACKED_FILE).exists() {
            remove(&self.work().join(PACKED_FILE))?;
            disk.sync(&self.work())?;
        }
        self.empty_work(&[kept, &[&self.staging()]].concat())?;
        let staging = self.staging();
        names(&staging)
            .map_err(at("list", &staging))?
            .iter()
            .try_for_each(|name| remove(&staging.join(name)))
    }

    /// Makes the root, `work` and the lock file in it survive a power loss.
    pub(crate) fn sync_claim(&self, disk: &Disk) -> IoResult<()> {
        disk.sync(&self.work())?;
        disk.sync(&self.root)?;
        // The parent may be closed to reading, and then its owner has to make it durable.
        let _ = disk.sync(&self.root.join(".."));
        Ok(())
    }

    /// Makes the files in `folder`, and their names, survive a power loss.
    pub(crate) fn sync_files(folder: &Path, disk: &Disk) -> IoResult<()> {
        let paths =
            names(folder).map_err(at("list", folder))?.into_iter().map(|name| folder.join(name));
        let is_work =
            |path: &PathBuf| path.is_file() && path.extension().is_none_or(|end| end != "lock");
        paths.filter(is_work).try_for_each(|path| disk.sync(&path))?;
        disk.sync(folder)
    }

    fn empty_work(&self, kept: &[&Path]) -> IoResult<()> {
        let work = self.work();
        let names = names(&work).map_err(at("list", &work))?;
        let paths = names.iter().filter(|&name| name != LOCK_FILE).map(|name| work.join(name));
        paths.filter(|path| !kept.contains(&path.as_path())).try_for_each(|path| remove(&path))
    }

    /// Puts the staged index in the place of any old one, which a failure leaves whole.
    pub(crate) fn publish(&self, disk: &Disk) -> Result<(), Error> {
        Self::sync_files(&self.staging(), disk)?;
        if let Err(error) = self.swap(&|folder| disk.sync(folder)) {
            // If this fails too, the next build tries again.
            let _ = self.swap_back();
            return Err(error.into());
        }
        self.empty_work(&[&self.work().join(CLEARED_FILE)])?;
        Ok(self.remove_work()?)
    }

    fn swap(&self, sync: SyncFolder) -> IoResult<()> {
        let (old, cleared) = (self.work().join(OLD_FOLDER), self.work().join(CLEARED_FILE));
        if has_manifest(&self.root) {
            fs::create_dir_all(&old).map_err(at("create", &old))?;
            self.move_out(&old, sync)?;
        }
        File::create(&cleared).map_err(at("create", &cleared))?;
        sync(&self.work())?;
        self.move_in(&self.staging(), sync)
    }

    /// Undoes as much of [`Self::swap`] as was done.
    fn swap_back(&self) -> IoResult<()> {
        // Errors are ignored, since a failed sync may be why the swap is undone.
        let sync: SyncFolder = &|folder| {
            let _ = File::open(folder).and_then(|folder| folder.sync_all());
            Ok(())
        };
        let (old, cleared) = (self.work().join(OLD_FOLDER), self.work().join(CLEARED_FILE));
        if cleared.exists() {
            self.move_out(&self.staging(), sync)?;
            remove(&cleared)?;
            sync(&self.work())?;
        }
        if has_manifest(&old) {
            self.move_in(&old, sync)?;
        }
        remove(&old)
    }

    /// Completes or undoes the publishing that a crash has interrupted.
    fn recover(&self) -> IoResult<()> {
        if !has_manifest(&self.root) {
            self.swap_back()
        } else if self.work().join(CLEARED_FILE).exists() {
            self.empty_work(&[])
        } else {
            remove(&self.work().join(OLD_FOLDER))
        }
    }

    /// The manifest leaves first, so that it never stands beside only some of its files.
    fn move_out(&self, to: &Path, sync: SyncFolder) -> IoResult<()> {
        move_files(&self.root, to, |name| name == MANIFEST_FILE)?;
        sync(&self.root)?;
        move_files(&self.root, to, is_index_file)?;
        sync(&self.root)
    }

    /// The manifest comes last.
    fn move_in(&self, from: &Path, sync: SyncFolder) -> IoResult<()> {
        move_files(from, &self.root, is_index_file)?;
        sync(&self.root)?;
        move_files(from, &self.root, |name| name == MANIFEST_FILE)?;
        sync(&self.root)
    }

    fn remove_work(&self) -> IoResult<()> {
        self.empty_work(&[])?;
        remove(&self.work())?;
        self.is_cleared.store(true, Relaxed);
        Ok(())
    }

    /// After a failure: leaves nothing behind, unless there is work to resume.
    pub(crate) fn abandon(&self) {
        if !self.is_borrowed && !self.work().join(PACKED_FILE).exists() {
            // The failure that brought us here is the one to report.
            let _ = self.remove_work();
        }
    }
}

/// A file with a random name in `work`, by which a process on another machine can tell that it sees
/// the same folder.
#[cfg(any(test, feature = "mpi"))]
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Invitation {
    /// An absolute path.
    root: std::ffi::OsString,
    name: String,
}

#[cfg(any(test, feature = "mpi"))]
impl Invitation {
    fn path(&self) -> PathBuf {
        Path::new(&self.root).join(WORK_FOLDER).join(&self.name)
    }

    pub(crate) fn withdraw(&self) -> IoResult<()> {
        remove(&self.path())
    }
}

#[cfg(any(test, feature = "mpi"))]
impl Folder {
    pub(crate) fn invite(&self) -> IoResult<Invitation> {
        let root = std::path::absolute(&self.root).map_err(at("examine", &self.root))?.into();
        let invitation =
            Invitation { root, name: format!("invitation-{:016x}", fastrand::u64(..)) };
        File::create(invitation.path()).map_err(at("create", &invitation.path()))?;
        Ok(invitation)
    }

    /// The folder of `invitation`, if this process can write there.
    pub(crate) fn borrow(invitation: &Invitation) -> Option<Self> {
        File::options().append(true).open(invitation.path()).ok()?;
        let mut folder = Self::new(Path::new(&invitation.root), false, None);
        folder.is_borrowed = true;
        Some(folder)
    }
}

/// `None` if the file system has no locks.
fn lock(
    root: &Path,
    try_lock: fn(&File) -> Result<(), TryLockError>,
) -> Result<Option<Lock>, Error> {
    let path = root.join(WORK_FOLDER).join(LOCK_FILE);
    let file = File::options().read(true).append(true).create(true).open(&path);
    let file = file.map_err(at("create", &path))?;
    let inode = |metadata: io::Result<fs::Metadata>| metadata.map(|metadata| metadata.ino()).ok();
    match try_lock(&file) {
        Err(TryLockError::Error(error)) if is_unsupported(&error) => Ok(None),
        Err(TryLockError::Error(error)) => Err(at("lock", &path)(error).into()),
        // Its last holder may have deleted it just now.
        Ok(()) if inode(path.metadata()).is_some_and(|own| inode(file.metadata()) == Some(own)) => {
            Ok(Some(Lock(file)))
        }
        _ => Err(Error::Busy(root.to_owned())),
    }
}

fn move_files(from: &Path, to: &Path, wanted: fn(&OsStr) -> bool) -> IoResult<()> {
    let names = names(from).map_err(at("list", from))?;
    names.iter().filter(|name| wanted(name)).try_for_each(|name| {
        fs::rename(from.join(name), to.join(name)).map_err(at("move", &from.join(name)))
    })
}

fn has_manifest(root: &Path) -> bool {
    let mut start = [0; MAGIC.len()];
    let read =
        File::open(root.join(MANIFEST_FILE)).and_then(|mut file| file.read_exact(&mut start));
    read.is_ok() && start == *MAGIC
}

/// Removes a file or folder of ours, if it is there.
pub(crate) fn remove(path: &Path) -> IoResult<()> {
    file_system::remove(path).map_err(at("remove", path))
}
