//! Bytes that one thread appends and many then read.
//!
//! A read of a [`SpillVec`](super::SpillVec) may swap a page, so threads cannot share one. Here a
//! read changes nothing, and a range of any length takes at most one call to the system.

use std::io;
use std::ops::Range;

use super::capacity::reserve_within;
use super::scratch::{ScratchFile, ScratchFolder, SpillError};

/// A string whose end is in memory and whose start, if it is too long, is on disk.
pub(crate) struct Tape {
    file: ScratchFile,
    on_disk: u64,
    tail: Vec<u8>,
    capacity: usize,
}

impl Tape {
    /// An empty tape that holds at most `budget` bytes in memory.
    pub(crate) fn new(scratch: &ScratchFolder, budget: usize) -> Self {
        Self { file: scratch.file(), on_disk: 0, tail: Vec::new(), capacity: budget.max(1) }
    }

    pub(crate) fn len(&self) -> u64 {
        self.on_disk + self.tail.len() as u64
    }

    pub(crate) fn clear(&mut self) {
        self.on_disk = 0;
        self.tail.clear();
    }

    pub(crate) fn append(&mut self, mut bytes: &[u8]) -> Result<(), SpillError> {
        while !bytes.is_empty() {
            if self.tail.len() == self.capacity {
                self.file.write(self.on_disk, &self.tail)?;
                self.on_disk = self.len();
                self.tail.clear();
            }
            let (fitting, rest) = bytes.split_at(bytes.len().min(self.capacity - self.tail.len()));
            reserve_within(&mut self.tail, fitting.len(), self.capacity);
            self.tail.extend_from_slice(fitting);
            bytes = rest;
        }
        Ok(())
    }

    /// Fills `bytes` from offset `start` on.
    pub(crate) fn read(&self, start: u64, bytes: &mut [u8]) -> Result<(), SpillError> {
        let from_disk = self.on_disk.saturating_sub(start).min(bytes.len() as u64);
        let (head, rest) = bytes.split_at_mut(from_disk as usize);
        if !head.is_empty() {
            self.file.read(start, head)?;
        }
        rest.copy_from_slice(
            &self.tail[start.saturating_sub(self.on_disk) as usize..][..rest.len()],
        );
        Ok(())
    }

    /// Calls `visit` with the bytes at `offsets`; those on disk come `chunk_bytes` at a time.
    pub(crate) fn for_each_chunk<E: From<SpillError>>(
        &self,
        mut offsets: Range<u64>,
        chunk_bytes: usize,
        mut visit: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut chunk = Vec::new();
        while offsets.start < offsets.end.min(self.on_disk) {
            chunk.resize((offsets.end - offsets.start).min(chunk_bytes as u64) as usize, 0);
            self.read(offsets.start, &mut chunk)?;
            offsets.start += chunk.len() as u64;
            visit(&chunk)?;
        }
        let in_tail = |offset: u64| (offset - self.on_disk) as usize;
        if offsets.is_empty() {
            Ok(())
        } else {
            visit(&self.tail[in_tail(offsets.start)..in_tail(offsets.end)])
        }
    }
}

impl io::Write for Tape {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.append(bytes).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_range_reads_back_across_disk_and_memory() {
        let mut tape = Tape::new(&ScratchFolder::default(), 7);
        for text in [&b"a first and longer text, to be forgotten"[..], b"the second text here"] {
            tape.clear();
            text.chunks(9).for_each(|chunk| tape.append(chunk).unwrap());
            assert_eq!(tape.len(), text.len() as u64);
            for end in 0..=text.len() {
                for start in 0..=end {
                    let mut bytes = vec![0; end - start];
                    tape.read(start as u64, &mut bytes).unwrap();
                    assert_eq!(bytes, text[start..end]);
                }
            }
        }
    }
}
