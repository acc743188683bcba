//! How do bytes get to and from disk?
//!
//! One thread owns the device and runs every transfer as a future ([`Disk`]). Workers never wait
//! for a single operation: they take what a [`Feed`] has read ahead, and hand full buffers to be
//! written behind them. All buffers come from one [`Arena`], the size of the memory plan.

mod append;
mod arena;
mod blocking;
mod crew;
mod device;
mod disk;
mod error;
mod feed;
mod file;
mod mail;
mod page;
mod pool;
mod post;
mod rig;
mod scratch;
#[cfg(test)]
pub(crate) mod testing;
mod uring;

pub(crate) use append::{Appender, InTurn};
pub(crate) use arena::{Arena, Buffer, Slab};
pub(crate) use blocking::{Kernel, Storage};
pub(crate) use crew::{Alone, Chunks, Crew};
pub(crate) use device::Backend;
pub(crate) use disk::{Disk, DiskOptions};
pub(crate) use error::{IoError, IoResult, at};
pub(crate) use feed::{Batch, Feed};
pub(crate) use file::DiskFile;
pub(crate) use mail::{Inbox, Mailboxes, Share};
pub(crate) use page::Message;
pub(crate) use pool::Pool;
pub(crate) use post::{Depot, Post};
pub(crate) use rig::{Rig, RigSize};
pub(crate) use scratch::{Log, Piece, Scratch};
