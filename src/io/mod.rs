//! Devices and files: how a build's bytes get to and from disk.
//!
//! I/O threads run every transfer as a future ([`Disk`]), each on a ring or on a few `pread`
//! threads. Workers take what a [`Prefetcher`] has read ahead, and hand full buffers
//! to an [`Appender`] or a [`SpillWriter`] to be written behind them. They wait only when the
//! device falls behind: for the next read, or for a write to give its buffer back. All buffers
//! come from one [`Arena`], whose size the memory plan sets.

mod append;
mod arena;
mod blocking;
mod context;
mod device;
mod disk;
mod driver;
mod error;
mod file;
mod ordered;
mod pool;
mod prefetch;
mod scratch;
mod stripes;
#[cfg(test)]
pub(crate) mod testing;
mod thread;
mod uring;

pub(crate) use append::{Appender, Claim};
pub(crate) use arena::{Arena, Buffer, Slab};
pub(crate) use blocking::MOST_PREAD_THREADS;
pub(crate) use blocking::{Storage, SystemStorage};
pub(crate) use context::{Context, ContextSize};
pub(crate) use device::{Devices, file_system};
pub(crate) use disk::{Disk, DiskOptions};
pub(crate) use driver::Backend;
pub(crate) use error::{IoError, IoResult, at};
pub(crate) use file::DiskFile;
pub(crate) use ordered::{OrderedWriter, Turn, wait_until};
pub(crate) use pool::BufferPool;
pub(crate) use prefetch::{Prefetcher, ReadBatch};
pub(crate) use scratch::{Extent, Scratch, SpillWriter};
