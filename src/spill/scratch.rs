//! Unnamed temporary files of fixed-size items.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Once};

use bytemuck::Pod;

use crate::file_system::{in_memory_warning, is_in_memory};

/// A temporary file could not be made, written or read back.
#[derive(Debug, thiserror::Error)]
#[error(
    "cannot keep temporary data in {}: {source}; give --scratch a writable folder with free \
     space, or raise --memory",
    folder.display()
)]
pub struct SpillError {
    pub(crate) folder: PathBuf,
    pub(crate) source: io::Error,
}

impl SpillError {
    /// Gives at once the error that a query would meet at its first spill into `folder`.
    pub fn check_folder(folder: &Path) -> Result<(), Self> {
        tempfile::tempfile_in(folder)
            .map(drop)
            .map_err(|source| Self { folder: folder.to_owned(), source })
    }
}

/// The folder for temporary files. The default is the system's.
#[derive(Clone, Debug)]
pub(crate) struct ScratchFolder(Arc<Path>);

impl Default for ScratchFolder {
    fn default() -> Self {
        Self::new(std::env::temp_dir())
    }
}

impl ScratchFolder {
    pub(crate) fn new(folder: impl AsRef<Path>) -> Self {
        Self(folder.as_ref().into())
    }

    /// A file that comes into being when it is first written.
    pub(crate) fn file(&self) -> ScratchFile {
        ScratchFile { scratch: self.clone(), file: None }
    }

    pub(crate) fn create(&self) -> Result<File, SpillError> {
        static WARNED: Once = Once::new();
        if is_in_memory(&self.0) {
            WARNED.call_once(
                || tracing::warn!(target: "era::user", "{}", in_memory_warning(&self.0)),
            );
        }
        tempfile::tempfile_in(&self.0).map_err(|source| self.error(source))
    }

    pub(crate) fn error(&self, source: io::Error) -> SpillError {
        SpillError { folder: self.0.to_path_buf(), source }
    }
}

/// An array on disk, addressed by item.
pub(crate) struct ScratchFile {
    pub(super) scratch: ScratchFolder,
    file: Option<File>,
}

impl ScratchFile {
    pub(crate) fn write<T: Pod>(&mut self, first: u64, items: &[T]) -> Result<(), SpillError> {
        let error = |source| self.scratch.error(source);
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(self.scratch.create()?),
        };
        file.write_all_at(bytemuck::cast_slice(items), first * size_of::<T>() as u64).map_err(error)
    }

    pub(crate) fn read<T: Pod>(&self, first: u64, items: &mut [T]) -> Result<(), SpillError> {
        let file = self.file.as_ref().expect("only what was written is read");
        file.read_exact_at(bytemuck::cast_slice_mut(items), first * size_of::<T>() as u64)
            .map_err(|source| self.scratch.error(source))
    }
}
