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
        "{} has the newer format version {found}, and this era reads up to version {supported}; upgrade \
         era or build the index again",
        path.display()
    )]
    #[non_exhaustive]
    Newer {
        /// The index.
        path: PathBuf,
        /// The version that it has.
        found: u32,
        /// The latest version that this release reads.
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
    /// Bytes were given to, or asked of, an index of tokens.
    #[error("{} is an index of tokens, and this needs one of bytes; give or ask for token ids", .0.display())]
    HoldsTokens(PathBuf),
    /// Token ids were given to, or asked of, an index of bytes.
    #[error("{} is an index of bytes, and has no token ids; give text", .0.display())]
    HoldsBytes(PathBuf),
    /// One tree was asked of a collection.
    #[error(
        "{} is a collection of indexes, and this needs one suffix tree of all the text; ask one of \
         its members, or build one index of all their input",
        .0.display()
    )]
    Collection(PathBuf),
    /// Two members of a collection cannot be searched as one text.
    #[error(
        "{} and {} cannot be members of one collection: {difference}; move one of them out of \
         the folder, or build it as the other was",
        first.display(),
        second.display()
    )]
    #[non_exhaustive]
    Disagreeing {
        /// The first member.
        first: PathBuf,
        /// The first that differs from it.
        second: PathBuf,
        /// How they differ.
        difference: String,
    },
    /// The switch of [`Index::until`](super::Index::until) or of [`Limits`](super::Limits) was set.
    #[error("the work was stopped")]
    Cancelled,
}

impl Error {
    pub(crate) fn damaged(path: &Path, problem: impl Into<String>) -> Self {
        Self::Damaged { path: path.to_owned(), problem: problem.into() }
    }

    pub(super) fn inconsistent(path: &Path) -> Self {
        Self::damaged(path, "its tree is not the suffix tree of its text")
    }

    /// `found`, which is a `what`, if it is less than `count`.
    #[inline]
    pub(super) fn below(what: &'static str, found: u64, count: u64) -> Result<u64> {
        if found < count { Ok(found) } else { Err(Self::OutOfRange { what, found, count }) }
    }

    pub(super) fn io(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::Io { path: path.to_owned(), source }
    }
}

/// The result of reading an index.
pub type Result<T, E = Error> = std::result::Result<T, E>;
