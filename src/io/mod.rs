//! How do bytes get to and from disk?
//!
//! One thread owns the device and runs every transfer as a future ([`Disk`]). Workers never wait
//! for a single operation: they take what a [`Prefetcher`] has read ahead, and hand full buffers to be
//! written behind them. All buffers come from one [`Arena`], the size of the memory plan.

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
pub(crate) use blocking::{Storage, SystemStorage};
pub(crate) use context::{Context, ContextSize};
pub(crate) use device::Backend;
pub(crate) use disk::{Disk, DiskOptions};
pub(crate) use error::{IoError, IoResult, at};
pub(crate) use file::DiskFile;
pub(crate) use pool::BufferPool;
pub(crate) use prefetch::{Prefetcher, ReadBatch};
pub(crate) use scratch::{Extent, Scratch, SpillWriter};
