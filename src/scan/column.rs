//! A file as the scheduler sees it: a sequence of blocks.
//!
//! A block is a range of text positions, and the unit that a pass reads or skips. What belongs to it
//! may lie in several files, such as its codes, its barriers and its anchors. Each is a *column*.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use crate::io::{Context, DiskFile, Extent, IoResult};

/// One of the files that a pass reads side by side, block for block.
#[derive(Clone)]
pub(crate) struct Column {
    pub(crate) file: Arc<DiskFile>,
    len: u64,
    starts: BlockStarts,
    /// Extra bytes that are read after the last block of each run.
    lookahead: u64,
    resident: Option<Bytes>,
}

#[derive(Clone)]
enum BlockStarts {
    Every(u64),
    /// One offset more than there are blocks.
    Listed(Arc<[u64]>),
}

impl Column {
    /// All blocks but the last have `block_bytes`.
    pub(crate) fn even(file: Arc<DiskFile>, len: u64, block_bytes: u64) -> Self {
        Self { file, len, starts: BlockStarts::Every(block_bytes), lookahead: 0, resident: None }
    }

    /// Block `i` is `starts[i]..starts[i + 1]`.
    pub(crate) fn listed(file: Arc<DiskFile>, starts: Arc<[u64]>) -> Self {
        let len = starts.last().copied().unwrap_or(0);
        Self { file, len, starts: BlockStarts::Listed(starts), lookahead: 0, resident: None }
    }

    pub(crate) fn looking_ahead(self, lookahead: u64) -> Self {
        Self { lookahead, ..self }
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// Where each of the first `blocks` blocks starts, and where the last ends.
    pub(crate) fn starts(&self, blocks: usize) -> Vec<u64> {
        (0..=blocks).map(|block| self.start(block)).collect()
    }

    pub(crate) fn start(&self, block: usize) -> u64 {
        match &self.starts {
            BlockStarts::Every(bytes) => (block as u64 * bytes).min(self.len),
            BlockStarts::Listed(starts) => starts[block],
        }
    }

    /// The block that holds the byte at `offset`.
    pub(crate) fn block_at(&self, offset: u64) -> usize {
        match &self.starts {
            BlockStarts::Every(bytes) => (offset / bytes) as usize,
            BlockStarts::Listed(starts) => starts.partition_point(|&start| start <= offset) - 1,
        }
    }

    fn byte_range(&self, blocks: Range<usize>) -> Range<u64> {
        self.start(blocks.start)..(self.start(blocks.end) + self.lookahead).min(self.len)
    }

    pub(super) fn extent(&self, blocks: Range<usize>) -> Extent {
        let Range { start, end } = self.byte_range(blocks);
        match &self.resident {
            Some(bytes) => Extent::of_bytes(bytes.slice(start as usize..end as usize)),
            None => Extent::of_file(&self.file, start, (end - start) as usize),
        }
    }

    /// What reading `blocks` takes from the disk.
    pub(super) fn disk_bytes(&self, blocks: Range<usize>) -> u64 {
        if self.is_resident() { 0 } else { self.start(blocks.end) - self.start(blocks.start) }
    }

    /// Reads the whole file into memory, from where later passes take it.
    pub(crate) fn load(&mut self, context: &Context) -> IoResult<Bytes> {
        let bytes =
            self.resident.take().map_or_else(|| context.load(&self.file, self.len as usize), Ok)?;
        Ok(self.resident.insert(bytes).clone())
    }

    pub(crate) fn unload(&mut self) {
        self.resident = None;
    }

    fn is_resident(&self) -> bool {
        self.resident.is_some()
    }
}
