//! Suffix trees of texts far larger than memory.
//!
//! | to | see |
//! |---|---|
//! | turn files into an index | [`build`], with the formats of [`input`]; [`cluster`] for several machines |
//! | open an index, find a pattern, read records and leaves | [`index`] |
//! | walk nodes and edges | [`tree`] |
//! | search in batches, and find repeats, k-mers and matches | [`query`] |
//! | write files again without what is repeated | [`dedup`] |
//! | check an index, or write its arrays | [`verify`], [`export`] |
//! | learn what bound a build | [`profile`] |
//!
//! ```
//! use era::build::{Options, build};
//! use era::index::Index;
//!
//! let folder = tempfile::tempdir()?;
//! let (input, output) = (folder.path().join("fruit.txt"), folder.path().join("fruit.era"));
//! std::fs::write(&input, "banana")?;
//! build(&[input], &output, &Options::default(), |_| {})?;
//!
//! assert_eq!(Index::open(&output)?.count(b"ana")?, 2);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`build::spawn`] gives a build as a future for any executor. All other calls block; from async
//! code, make them on a thread that may, as with tokio's `spawn_blocking`.
//!
//! # Features
//!
//! | feature | adds |
//! |---|---|
//! | `cli` (default) | the `era` program and the crates that only it needs; the library is the same without it |
//! | `mpi` | builds over the ranks of an MPI job; it needs an MPI library and libclang |

#[cfg(not(all(target_endian = "little", target_pointer_width = "64")))]
compile_error!("era needs a 64-bit little-endian processor");

mod anchors;
mod bucket;
pub mod build;
mod bwt;
mod cancel;
pub mod cluster;
mod communicator;
mod cpu;
pub mod dedup;
mod derive;
pub mod export;
mod file_system;
mod forest;
mod format;
pub mod index;
pub mod input;
mod io;
#[cfg(feature = "kernels")]
#[doc(hidden)]
pub mod kernels;
mod monitor;
#[cfg(test)]
#[path = "../tests/common/needs.rs"]
mod needs;
mod partition;
mod prepare;
pub mod profile;
pub mod query;
pub mod resources;
mod scan;
mod spill;
mod sync;
mod text;
mod trace;
pub mod tree;
mod units;
pub mod verify;

pub use units::{Position, Rank, RecordId, Symbol};
