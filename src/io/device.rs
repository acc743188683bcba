//! The devices that a build writes to: what direct I/O asks there, and the queue of each.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, OFlags, StatxFlags};
use tokio::sync::Semaphore;

use super::{Arena, IoResult, Storage, SystemStorage, at};
use crate::sync::Lock;

/// The largest alignment that direct I/O may ask of us.
pub(super) const MAX_ALIGN: usize = 4096;

/// A folder, as a stand-in for the device that it lies on.
pub(crate) struct Device {
    pub(crate) folder: PathBuf,
    /// What O_DIRECT needs transfers to be aligned to, if it works here.
    direct_align: Option<usize>,
    /// The most requests that the kernel queues for the device, where it tells.
    capacity: Option<usize>,
    /// A permit for each place in its queue.
    pub(super) queue: Semaphore,
    depth: Lock<usize>,
}

/// All devices of a build. The first ones hold scratch.
pub(crate) struct Devices {
    pub(crate) all: Vec<Device>,
    pub(super) scratch: usize,
    /// The one that holds the index and the checkpoints.
    pub(super) output: usize,
}

impl Devices {
    /// A trace numbers devices with a byte, and one may go to the output.
    pub(crate) const MOST_SCRATCH: usize = u8::MAX as usize;

    /// Fails if one of the folders cannot be written to. The `output` counts as a device of its own
    /// unless it shares a file system with a `scratch` folder.
    pub(crate) fn probe(scratch: &[PathBuf], output: Option<&Path>) -> IoResult<Self> {
        let mut all =
            scratch.iter().map(|folder| Device::probe(folder)).collect::<IoResult<Vec<_>>>()?;
        let mut place = 0;
        if let Some(output) = output {
            let (device, own) = (Device::probe(output)?, file_system(output));
            place = scratch.iter().take_while(|folder| file_system(folder) != own).count();
            all.extend((place == scratch.len()).then_some(device));
        }
        Ok(Self { all, scratch: scratch.len(), output: place })
    }

    pub(crate) fn scratch(&self) -> &[Device] {
        &self.all[..self.scratch]
    }
}

impl Device {
    fn probe(folder: &Path) -> IoResult<Self> {
        let file = tempfile::tempfile_in(folder).map_err(at("create a scratch file in", folder))?;
        Ok(Self {
            folder: folder.to_owned(),
            direct_align: direct_alignment(&file, told_alignment(&file), &SystemStorage),
            capacity: file_system(folder).and_then(queue_capacity),
            queue: Semaphore::new(0),
            depth: Lock::new(0),
        })
    }

    pub(crate) fn takes_direct_io(&self) -> bool {
        self.direct_align.is_some()
    }

    /// Turns on O_DIRECT for a `file` of this device, and returns the alignment that it needs.
    pub(super) fn enable_direct(&self, file: &File) -> Option<usize> {
        self.direct_align.filter(|_| set_direct(file).is_ok())
    }

    /// As much of `depth` as the kernel would queue.
    pub(super) fn usable_depth(&self, depth: usize) -> usize {
        depth.min(self.capacity.unwrap_or(depth))
    }

    /// Makes the queue at least so deep, and returns how deep it is.
    pub(super) fn deepen_queue(&self, depth: usize) -> usize {
        let mut current = self.depth.lock();
        self.queue.add_permits(depth.saturating_sub(*current));
        *current = depth.max(*current);
        *current
    }
}

/// The number of the file system that holds `path`.
pub(crate) fn file_system(path: &Path) -> Option<u64> {
    path.metadata().map(|metadata| metadata.dev()).ok()
}

fn queue_capacity(file_system: u64) -> Option<usize> {
    let (major, minor) = (rustix::fs::major(file_system), rustix::fs::minor(file_system));
    // A partition has no queue of its own.
    ["queue", "../queue"].iter().find_map(|queue| {
        let path = format!("/sys/dev/block/{major}:{minor}/{queue}/nr_requests");
        fs::read_to_string(path).ok()?.trim().parse().ok().filter(|&requests| requests > 0)
    })
}

fn set_direct(file: &File) -> io::Result<()> {
    Ok(rustix::fs::fcntl_setfl(file, rustix::fs::fcntl_getfl(file)? | OFlags::DIRECT)?)
}

/// The alignment that statx reports: 0 where O_DIRECT is not supported.
fn told_alignment(file: &File) -> Option<usize> {
    let facts = rustix::fs::statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN).ok()?;
    (facts.stx_mask & StatxFlags::DIOALIGN.bits() != 0)
        .then(|| facts.stx_dio_offset_align.max(facts.stx_dio_mem_align) as usize)
}

/// The alignment for O_DIRECT on the empty `file`, or `None` if we cannot meet it.
///
/// Where the system has not `told` it, it may be a page of 64K, as on Lustre. So a block is written
/// and read whose offset, length and address are all odd multiples of the most that we can give.
fn direct_alignment(file: &File, told: Option<usize>, storage: &dyn Storage) -> Option<usize> {
    set_direct(file).ok()?;
    if let Some(align) = told {
        return (2..=MAX_ALIGN).contains(&align).then_some(align);
    }
    let mut blocks = Arena::new(2 * MAX_ALIGN).ok()?.take(2 * MAX_ALIGN);
    let (block, offset) = (&mut blocks[MAX_ALIGN..], MAX_ALIGN as u64);
    let moved =
        storage.write_at(file, block, offset).and_then(|_| storage.read_at(file, block, offset));
    // Other errors, such as a full disk, are reported by the first write that matters.
    let is_refused = moved.is_err_and(|error| {
        matches!(error.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported)
    });
    (!is_refused).then_some(MAX_ALIGN)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::needs::needs;

    /// A file system that takes only transfers of this alignment.
    struct Aligned(usize);

    impl Storage for Aligned {
        fn read_at(&self, file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
            self.write_at(file, buffer, offset)
        }

        fn write_at(&self, _: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
            match (bytes.as_ptr().addr() | bytes.len() | offset as usize) % self.0 {
                0 => Ok(bytes.len()),
                _ => Err(io::Error::from_raw_os_error(libc::EINVAL)),
            }
        }

        fn sync(&self, _: &File) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn an_alignment_that_the_system_does_not_tell_is_tried() {
        let file = tempfile::tempfile().unwrap();
        if needs("direct_io", set_direct(&file).is_ok()) {
            let found = [512, 4096, 8192, 65536]
                .map(|align| direct_alignment(&file, None, &Aligned(align)));
            assert_eq!(found, [Some(4096), Some(4096), None, None]);
            let told = [0, 512, 65536].map(|told| direct_alignment(&file, Some(told), &Aligned(1)));
            assert_eq!(told, [None, Some(512), None]);
        }
    }
}
