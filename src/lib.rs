//! Suffix trees of texts far larger than memory.

pub mod build;
pub mod cluster;
mod cpu;
pub mod export;
mod forest;
pub mod index;
pub mod input;
mod io;
#[cfg(feature = "kernels")]
#[doc(hidden)]
pub mod kernels;
mod monitor;
mod partition;
mod prepare;
pub mod profile;
pub mod query;
pub mod resources;
mod sample;
mod scan;
mod spill;
mod sync;
mod text;
pub mod trace;
pub mod tree;
mod units;
pub mod verify;

pub use units::{Position, Rank, RecordId, Symbol};
