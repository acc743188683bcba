//! Walks a folder in sorted order, in bounded memory.

use std::collections::BinaryHeap;
use std::ffi::{OsStr, OsString};
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::error::InputError;

/// A folder deep inside large ones may use this much, even when they have taken all.
const LEAST_LISTING: usize = 4 << 10;

/// Something in a folder, other than a folder.
pub(super) enum Entry {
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
        // The slot in a vector that grows by doubling, and the allocator's rounding.
        let cost = |name: &OsStr| 2 * size_of::<OsString>() + name.len() + 24;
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
pub(super) struct Walk {
    open: Vec<Listing>,
    memory: usize,
    /// The device and inode of the folder to leave out.
    excluded: Option<(u64, u64)>,
}

impl Walk {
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

    pub(super) fn next_entry(&mut self) -> Result<Option<Entry>, InputError> {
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
                Some(file) => Entry::File(path, file),
                None => Entry::Skipped(path),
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
        let listing = Listing::read(folder, after, free / 4 * 3).map_err(InputError::io(folder))?;
        self.open.push(listing);
        Ok(())
    }
}
