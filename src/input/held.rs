//! Bytes that a parser must keep until it knows what to do with them.

use std::fs::File;
use std::io::{Seek, Write};

use super::budget::BUFFER;
use super::buffered::Buffered;
use super::error::InputError;
use crate::spill::ScratchFolder;

/// Nearly every row of a corpus is shorter. A parser holds two or three of these.
const MOST_IN_MEMORY: usize = if cfg!(test) { 24 } else { 256 << 10 };

/// Any number of bytes: all but the last few are in a file.
pub(super) struct HeldBytes {
    folder: ScratchFolder,
    file: Option<File>,
    last: Vec<u8>,
}

impl HeldBytes {
    pub(super) fn new(folder: &ScratchFolder) -> Self {
        Self { folder: folder.clone(), file: None, last: Vec::new() }
    }

    pub(super) fn clear(&mut self) {
        self.file = None;
        self.last.clear();
    }

    /// Leaves none in their place.
    pub(super) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(&self.folder))
    }

    #[inline]
    pub(super) fn push(&mut self, bytes: &[u8]) -> Result<(), InputError> {
        if self.last.len() + bytes.len() > MOST_IN_MEMORY {
            self.spill()?;
        }
        self.last.extend_from_slice(bytes);
        Ok(())
    }

    #[cold]
    fn spill(&mut self) -> Result<(), InputError> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(self.folder.create()?),
        };
        file.write_all(&self.last).map_err(|error| self.folder.error(error))?;
        self.last.clear();
        Ok(())
    }

    /// Gives them to `take` in chunks of whole characters, none of them empty, and forgets them.
    pub(super) fn drain<E: From<InputError>>(
        &mut self,
        mut take: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.file.is_some() {
            self.spill()?;
        }
        if let Some(mut file) = self.file.take() {
            let failed = |error| InputError::from(self.folder.error(error));
            file.rewind().map_err(failed)?;
            let mut spilled = Buffered::new(file);
            while let chunk @ [_, ..] = spilled.next_chunk(BUFFER).map_err(failed)? {
                take(chunk)?;
            }
        } else if !self.last.is_empty() {
            take(&self.last)?;
        }
        self.last.clear();
        Ok(())
    }
}
