//! Building one index on several machines.
//!
//! Once the anchors are ranked, virtual trees are independent. A *plan* divides the suffix order
//! into *parts*, each with a `leaves` file and a journal of its own, so that no two processes write
//! to one file. On a shared file system, [`plan`], [`work`] and [`finish`] are the steps of a job
//! array, whose parts have about equal work. With the feature `mpi`, `Mpi` does the same without a
//! shared disk.
//!
//! ```
//! use era::build::Options;
//! use era::cluster::{finish, plan, work};
//!
//! let folder = tempfile::tempdir()?;
//! let (input, index) = (folder.path().join("fruit.txt"), folder.path().join("fruit.era"));
//! std::fs::write(&input, "banana")?;
//!
//! let options = Options::default();
//! plan(&[input], &index, 2, &options, |_| {})?;
//! for part in [1, 0] {
//!     work(&index, part, &options, |_| {})?;
//! }
//! finish(&index, &options, |_| {})?;
//! assert_eq!(era::index::Index::open(&index)?.longest_repeat(), 3);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod array;
#[cfg(any(test, feature = "mpi"))]
mod broadcast;
#[cfg(any(test, feature = "mpi"))]
mod follower;
mod group;
#[cfg(any(test, feature = "mpi"))]
mod job;
#[cfg(any(test, feature = "mpi"))]
mod leader;
#[cfg(feature = "mpi")]
mod mpi;
#[cfg(any(test, feature = "mpi"))]
mod network;
mod shared_ranking;
#[cfg(test)]
mod tests;

#[cfg(feature = "mpi")]
pub use self::mpi::Mpi;
pub use array::{finish, plan, work};
