//! Devices and files: how a build's bytes get to and from disk.
//!
//! One thread owns the device and runs every transfer as a future ([`Disk`]), on io_uring or on a
//! few `pread` threads. Workers take what a [`Prefetcher`] has read ahead, and hand full buffers
//! to an [`Appender`] or a [`SpillWriter`] to be written behind them. They wait only when the
//! device falls behind: for the next read, or for a write to give its buffer back. All buffers
//! come from one [`Arena`], whose size the memory plan sets.

mod append;
mod arena;
mod blocking;
mod context;
mod device;
mod disk;
mod error;
mod file;
mod pool;
mod prefetch;
mod scratch;
#[cfg(test)]
pub(crate) mod testing;
mod uring;

pub(crate) use append::{Appender, OrderedWriter, Turn};
pub(crate) use arena::{Arena, Buffer, Slab};
pub(crate) use blocking::MOST_PREAD_THREADS;
pub(crate) use blocking::{Storage, SystemStorage};
pub(crate) use context::{Context, ContextSize};
pub(crate) use device::Backend;
pub(crate) use disk::{Disk, DiskOptions};
pub(crate) use error::{IoError, IoResult, at};
pub(crate) use file::DiskFile;
pub(crate) use pool::BufferPool;
pub(crate) use prefetch::{Prefetcher, ReadBatch};
pub(crate) use scratch::{Extent, Scratch, SpillWriter};
