//! Suffix trees of texts far larger than memory.

mod cpu;
pub mod export;
pub mod index;
pub mod input;
pub mod profile;
pub mod query;
pub mod resources;
mod spill;
mod text;
pub mod trace;
pub mod tree;
mod units;
pub mod verify;

pub use units::{Position, Rank, RecordId, Symbol};
