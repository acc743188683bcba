//! What can go wrong in reading an index.

use std::io;
use std::path::{Path, PathBuf};

use crate::resources::Size;

/// Why an index could not be opened or read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is nothing at the path.
    #[error("there is no index at {}; make one with `era build`", .0.display())]
    Missing(PathBuf),
    /// The path holds something else.
    #[error("{} is not an era index; give the folder that `era build -o` made", .0.display())]
    Foreign(PathBuf),
    /// The build is still running or was interrupted.
    #[error(
        "{} is an unfinished build; unless it is still running, run the same build command again \
         to resume it, or after `era plan` run `era work` and `era finish`",
        .0.display()
    )]
    Unfinished(PathBuf),
    /// A later release wrote the index.
    #[error(
        "{} has the newer format version {found}, and this era reads version {supported}; upgrade \
         era or build the index again",
        path.display()
    )]
    #[non_exhaustive]
    Newer {
        /// The index.
        path: PathBuf,
        /// The version that it has.
        found: u32,
        /// The version that this release reads.
        supported: u32,
    },
    /// A file is shorter than it was written.
    #[error(
        "{} is truncated: it has {found} of {expected} bytes; copy or build the index again",
        path.display()
    )]
    #[non_exhaustive]
    Truncated {
        /// The file.
        path: PathBuf,
        /// The length that it should have.
        expected: u64,
        /// The length that it has.
        found: u64,
    },
    /// A file is missing, fails a checksum or contradicts the rest.
    #[error("{} is damaged: {problem}; copy or build the index again", path.display())]
    #[non_exhaustive]
    Damaged {
        /// The file, or the index if no single file is to blame.
        path: PathBuf,
        /// What is wrong, and where.
        problem: String,
    },
    /// The system refused a read.
    #[error("cannot read {}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file.
        path: PathBuf,
        /// The system's reason.
        source: io::Error,
    },
    /// The caller asked for something beyond the index.
    #[error("there is no {what} {found}: the index has {count}, counted from 0")]
    #[non_exhaustive]
    OutOfRange {
        /// "position", "rank" or "record".
        what: &'static str,
        /// The number asked for.
        found: u64,
        /// How many there are.
        count: u64,
    },
    /// A temporary file failed.
    #[error(
        "cannot use scratch space in {}: {source}; choose another folder with --scratch",
        folder.display()
    )]
    #[non_exhaustive]
    Scratch {
        /// Where the file was.
        folder: PathBuf,
        /// The system's reason.
        source: io::Error,
    },
    /// The text is too long to be gone through in the memory given.
    #[error("this index is too large for the memory given; --memory {0} will do")]
    TooLittleMemory(Size),
    /// The pattern to count or locate has no symbols.
    #[error("the pattern is empty and would match everywhere; give at least one symbol")]
    EmptyPattern,
}

impl Error {
    pub(crate) fn damaged(path: &Path, problem: impl Into<String>) -> Self {
        Self::Damaged { path: path.to_owned(), problem: problem.into() }
    }

    pub(super) fn io(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::Io { path: path.to_owned(), source }
    }
}

/// The result of reading an index.
pub type Result<T, E = Error> = std::result::Result<T, E>;
