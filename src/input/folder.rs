//! Walks a folder in sorted order, in bounded memory.
//!
//! Records must come in the same order on every file system, but a folder may have more names than
//! fit in memory. So one listing keeps only the smallest names that fit, in a heap, and once those
//! are used up the folder is listed again for the names after them.

use std::collections::BinaryHeap;
use std::ffi::{OsStr, OsString};
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::error::InputError;

/// The bytes that a listing may use even when those of the folders around it have taken all.
const LEAST_LISTING: usize = 4 << 10;
/// A margin for the allocator's header and rounding on each name.
const ALLOCATION_OVERHEAD: usize = 24;

/// Something in a folder, other than a folder.
pub(super) enum FolderEntry {
    File(PathBuf, Metadata),
    /// A link to a folder, which could loop; a broken link; or a special file, which could block.
    Skipped(PathBuf),
}

/// The next entries of one folder. One that does not fit is listed again for each batch.
struct Listing {
    folder: PathBuf,
    /// In descending order.
    names: Vec<OsString>,
    bytes: usize,
    /// The batch's last name, if more follow.
    continue_after: Option<OsString>,
}

impl Listing {
    fn read(folder: &Path, after: Option<&OsStr>, memory: usize) -> io::Result<Self> {
        // A vector that grows by doubling may have two slots for each name.
        let cost = |name: &OsStr| 2 * size_of::<OsString>() + name.len() + ALLOCATION_OVERHEAD;
        let (mut first, mut bytes) = (BinaryHeap::new(), 0);
        let mut least_left_out = None;
        for entry in fs::read_dir(folder)? {
            let name = entry?.file_name();
            if Some(&*name) <= after || least_left_out.as_ref().is_some_and(|least| name > *least) {
                continue;
            }
            bytes += cost(&name);
            first.push(name);
            while bytes > memory.max(LEAST_LISTING) {
                least_left_out = first.pop().inspect(|name| bytes -= cost(name));
            }
        }
        let continue_after = least_left_out.and(first.peek().cloned());
        let mut names = first.into_sorted_vec();
        names.reverse();
        Ok(Self { folder: folder.to_owned(), names, bytes, continue_after })
    }
}

/// All entries under a folder, depth first, each folder's by the bytes of their names.
pub(super) struct FolderWalk {
    open: Vec<Listing>,
    memory: usize,
    /// The device and inode of the folder to leave out.
    excluded: Option<(u64, u64)>,
}

impl FolderWalk {
    pub(super) fn new(
        root: &Path,
        exclude: Option<&Path>,
        memory: usize,
    ) -> Result<Self, InputError> {
        let excluded = exclude.and_then(|path| fs::metadata(path).ok());
        let excluded = excluded.map(|folder| (folder.dev(), folder.ino()));
        let mut walk = Self { open: Vec::new(), memory, excluded };
        walk.enter(root, &fs::metadata(root).map_err(InputError::io(root))?)?;
        Ok(walk)
    }

    pub(super) fn next_entry(&mut self) -> Result<Option<FolderEntry>, InputError> {
        while let Some(listing) = self.open.last_mut() {
            let Some(name) = listing.names.pop() else {
                if let Some(Listing { folder, continue_after: Some(last), .. }) = self.open.pop() {
                    self.list(&folder, Some(&last))?;
                }
                continue;
            };
            let path = listing.folder.join(name);
            let entry = fs::symlink_metadata(&path).map_err(InputError::io(&path))?;
            if entry.is_dir() {
                self.enter(&path, &entry)?;
                continue;
            }
            let target = if entry.is_symlink() { fs::metadata(&path).ok() } else { Some(entry) };
            return Ok(Some(match target.filter(Metadata::is_file) {
                Some(file) => FolderEntry::File(path, file),
                None => FolderEntry::Skipped(path),
            }));
        }
        Ok(None)
    }

    fn enter(&mut self, path: &Path, folder: &Metadata) -> Result<(), InputError> {
        if self.excluded == Some((folder.dev(), folder.ino())) {
            return Ok(());
        }
        self.list(path, None)
    }

    fn list(&mut self, folder: &Path, after: Option<&OsStr>) -> Result<(), InputError> {
        let free = self.memory.saturating_sub(self.open.iter().map(|open| open.bytes).sum());
        // A quarter is left for the folders inside this one.
        let listing = Listing::read(folder, after, free / 4 * 3).map_err(InputError::io(folder))?;
        self.open.push(listing);
        Ok(())
    }
}
