//! Why a build's I/O stopped.

use std::io;
use std::path::{Path, PathBuf};

pub(crate) type IoResult<T> = Result<T, IoError>;

#[derive(Debug)]
pub(crate) enum IoError {
    /// The system refused to `action` the file.
    System { action: &'static str, path: PathBuf, source: io::Error },
    /// What was read back is not what was written.
    Damaged { path: PathBuf },
    /// Scratch files would grow past the user's limit.
    ScratchLimit { limit: u64 },
    /// A process that ranks anchors with this one has ended.
    Deserted,
    /// The build was cancelled, or another worker has failed.
    Stopped,
}

/// For `map_err`: the error of doing `action` to `path`.
pub(crate) fn at(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> IoError {
    move |source| IoError::System { action, path: path.to_owned(), source }
}

impl IoError {
    /// Wraps the error so that it can pass through [`io::Write`]; [`Self::unwrapped`] undoes it.
    pub(crate) fn wrapped(self) -> io::Error {
        io::Error::other(Wrapped(self))
    }

    pub(crate) fn unwrapped(error: io::Error, path: &Path) -> Self {
        error.downcast::<Wrapped>().map_or_else(at("write", path), |wrapped| wrapped.0)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?}")]
struct Wrapped(IoError);
