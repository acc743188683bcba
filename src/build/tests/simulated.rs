//! A disk that misbehaves repeatably, and knows what a power loss would leave of a folder.
//!
//! Bytes go to real files. A sync records a file's contents or a folder's entries as durable. After
//! a power loss each sector, length and name is either as recorded or as it was last seen, so the
//! two halves of a rename are lost or kept apart.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use rustix::io::Errno;

use super::Cancel;
use crate::io::{Storage, SystemStorage};
use crate::sync::Lock;

const SECTOR: usize = 512;

#[derive(Clone, Copy, Debug)]
pub(super) enum Fault {
    /// Every transfer is interrupted or short or both, and overtaken by others.
    Flaky,
    /// The operation of this number fails with EIO.
    Broken(u64),
    /// From this operation on, writes and syncs fail with ENOSPC.
    Full(u64),
    /// The user cancels at this operation.
    Cancel(u64),
    /// Nothing fails, but before each operation an [`DiskImage`] is taken.
    PowerLoss,
}

/// A file, or a folder and all in it.
#[derive(Clone)]
pub(super) enum DiskImage {
    File(Vec<u8>),
    Folder(Vec<(OsString, DiskImage)>),
}

impl DiskImage {
    /// Replaces what is at `path`.
    pub(super) fn restore(&self, path: &Path) {
        super::folder::remove(path).unwrap();
        match self {
            Self::File(bytes) => fs::write(path, bytes).unwrap(),
            Self::Folder(entries) => {
                fs::create_dir(path).unwrap();
                entries.iter().for_each(|(name, image)| image.restore(&path.join(name)));
            }
        }
    }
}

/// Open files keep their contents and their inode numbers when they are deleted.
type Entries = BTreeMap<OsString, Arc<File>>;

#[derive(Default)]
pub(super) struct DiskState {
    pub(super) operations: u64,
    pub(super) injected: u64,
    pub(super) images: Vec<DiskImage>,
    rng: Rng,
    /// What is durable, by inode.
    contents: HashMap<u64, Vec<u8>>,
    entries: HashMap<u64, Entries>,
    synced: Vec<File>,
}

pub(super) struct SimulatedDisk {
    root: PathBuf,
    fault: Fault,
    pub(super) cancel: Cancel,
    pub(super) state: Lock<DiskState>,
}

impl SimulatedDisk {
    /// All that is in `root` now counts as durable.
    pub(super) fn new(root: &Path, fault: Fault, seed: u64) -> Arc<Self> {
        let mut state = DiskState { rng: Rng::with_seed(seed), ..DiskState::default() };
        if let Ok(root) = File::open(root) {
            state.record_all(&root);
        }
        Arc::new(Self {
            root: root.to_owned(),
            fault,
            cancel: Cancel::default(),
            state: Lock::new(state),
        })
    }

    pub(super) fn take_image(&self) {
        let mut state = self.state.lock();
        let image = state.after_power_loss(&File::open(&self.root).unwrap());
        state.images.push(image);
    }

    /// How many of `len` bytes the operation may move. A sync has none.
    fn admit(&self, len: usize, writes: bool) -> io::Result<usize> {
        let mut state = self.state.lock();
        let number = state.operations;
        state.operations += 1;
        let outcome = match self.fault {
            Fault::Broken(at) if number == at => Err(Errno::IO),
            Fault::Full(from) if number >= from && writes => Err(Errno::NOSPC),
            Fault::Flaky if len > 0 && state.rng.u8(..3) == 0 => Err(Errno::INTR),
            Fault::Flaky if len > 1 => Ok(state.rng.usize(len / 2..=len)),
            _ => Ok(len),
        };
        state.injected += u64::from(outcome != Ok(len));
        match self.fault {
            Fault::PowerLoss => {
                drop(state);
                self.take_image();
            }
            Fault::Cancel(at) if number == at => self.cancel.cancel(),
            Fault::Flaky => {
                let delay = Duration::from_micros(state.rng.u64(..300));
                drop(state);
                std::thread::sleep(delay);
            }
            _ => {}
        }
        Ok(outcome?)
    }
}

impl Storage for SimulatedDisk {
    fn read_at(&self, file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let len = self.admit(buffer.len(), false)?;
        SystemStorage.read_at(file, &mut buffer[..len], offset)
    }

    fn write_at(&self, file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
        SystemStorage.write_at(file, &bytes[..self.admit(bytes.len(), true)?], offset)
    }

    fn sync(&self, file: &File) -> io::Result<()> {
        self.admit(0, true)?;
        if let Fault::PowerLoss = self.fault {
            self.state.lock().record(file);
        }
        Ok(())
    }
}

impl DiskState {
    fn record(&mut self, file: &File) {
        let metadata = file.metadata().unwrap();
        if metadata.is_dir() {
            self.entries.insert(metadata.ino(), list(file));
        } else {
            self.contents.insert(metadata.ino(), fs::read(path_of(file)).unwrap());
        }
        self.synced.push(file.try_clone().unwrap());
    }

    fn record_all(&mut self, file: &File) {
        self.record(file);
        list(file).values().for_each(|entry| self.record_all(entry));
    }

    fn after_power_loss(&mut self, file: &File) -> DiskImage {
        let metadata = file.metadata().unwrap();
        if !metadata.is_dir() {
            let durable = self.contents.get(&metadata.ino()).cloned().unwrap_or_default();
            return DiskImage::File(self.mix([durable, fs::read(path_of(file)).unwrap()]));
        }
        let versions = [self.entries.get(&metadata.ino()).cloned().unwrap_or_default(), list(file)];
        let names: BTreeSet<_> = versions.iter().flat_map(Entries::keys).collect();
        let survivor = |name: &OsString| {
            // The lock file is made first and removed last, and a journaling file system keeps that
            // order.
            let entry = match name == "era-build.lock" {
                true => versions.iter().find_map(|entries| entries.get(name)),
                false => versions[self.rng.usize(..2)].get(name),
            };
            Some((name.clone(), self.after_power_loss(entry?)))
        };
        DiskImage::Folder(names.into_iter().filter_map(survivor).collect())
    }

    fn mix(&mut self, mut versions: [Vec<u8>; 2]) -> Vec<u8> {
        let len = versions[self.rng.usize(..2)].len();
        versions.iter_mut().for_each(|bytes| bytes.resize(len, 0));
        let sectors = versions[0].chunks(SECTOR).zip(versions[1].chunks(SECTOR));
        sectors.flat_map(|(old, new)| if self.rng.bool() { old } else { new }).copied().collect()
    }
}

fn path_of(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

fn list(folder: &File) -> Entries {
    let entries = fs::read_dir(path_of(folder)).into_iter().flatten().flatten();
    let open =
        |entry: fs::DirEntry| Some((entry.file_name(), File::open(entry.path()).ok()?.into()));
    entries.filter_map(open).collect()
}
