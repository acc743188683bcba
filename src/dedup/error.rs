//! Why a deduplication stopped.

use std::io;
use std::path::{Path, PathBuf};

use crate::build;
use crate::input::InputError;
use crate::query::QueryError;

/// Why a deduplication stopped. The inputs are untouched, and each output that exists is whole.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An input could not be read or parsed.
    #[error(transparent)]
    Input(#[from] InputError),
    /// The index of the inputs could not be built, or an option is out of range.
    #[error(transparent)]
    Build(#[from] build::Error),
    /// The ranges could not be found.
    #[error(transparent)]
    Query(#[from] QueryError),
    /// An output is there already.
    #[error("{} exists; choose another folder, or replace it with --force", .0.display())]
    Exists(PathBuf),
    /// An output would replace an input.
    #[error("{} is among the inputs, which are never written over; choose another folder", .0.display())]
    IsInput(PathBuf),
    /// Two inputs would get the same output.
    #[error("two inputs would both be written to {}; rename one, or give it once", .0.display())]
    SameOutput(PathBuf),
    /// An input was written, added or removed after the work began.
    #[error("{} has changed since it was first read; run the command again once the inputs are at rest", .0.display())]
    Changed(PathBuf),
    /// A file cannot get the annotation.
    #[error("cannot annotate {}: {why}", .path.display())]
    #[non_exhaustive]
    NoAnnotation {
        /// The input.
        path: PathBuf,
        /// What is in the way.
        why: String,
    },
    /// A file of JSON or a table would be cut as raw bytes.
    #[error(
        "{} would be read as raw, and cuts would break its syntax; name its text with --field, or \
         cut its bytes with --format raw",
        .0.display()
    )]
    NoField(PathBuf),
    /// A cut would leave the rows of an array with different lengths.
    #[error(
        "{}: a part of a row would be cut, and all rows of an array have one length; leave such \
         rows out with --drop-over 0, or save the rows as lists in Parquet",
        .0.display()
    )]
    FixedRows(PathBuf),
    /// Another process is writing to the same folder.
    #[error("another process is deduplicating into {}; wait for it, or choose another folder", .0.display())]
    Busy(PathBuf),
    /// The system refused to write.
    #[error("cannot write {}: {source}; once the cause is mended, the same command resumes the work", .path.display())]
    #[non_exhaustive]
    Write {
        /// An output, or a file of the unfinished work.
        path: PathBuf,
        /// The system's answer.
        source: io::Error,
    },
    /// The build's [`Cancel`](build::Cancel) was set.
    #[error("the work was stopped; run the same command again to resume it")]
    Cancelled,
}

pub(super) type Result<T = ()> = std::result::Result<T, Error>;

pub(super) fn writing(path: &Path) -> impl Fn(io::Error) -> Error {
    move |source| Error::Write { path: path.to_owned(), source }
}
