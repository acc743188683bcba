//! Files as rows of blocks, and blocks gathered into windows.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use crate::io::{Context, DiskFile, Extent, IoResult};

/// One of the files that a pass reads side by side, block for block.
#[derive(Clone)]
pub(crate) struct Column {
    pub(crate) file: Arc<DiskFile>,
    len: u64,
    starts: Starts,
    /// Bytes past its end that are read with a run of blocks.
    lookahead: u64,
    resident: Option<Bytes>,
}

#[derive(Clone)]
enum Starts {
    Every(u64),
    /// One offset more than there are blocks.
    Listed(Arc<[u64]>),
}

impl Column {
    pub(crate) fn even(file: Arc<DiskFile>, len: u64, block_bytes: u64) -> Self {
        Self { file, len, starts: Starts::Every(block_bytes), lookahead: 0, resident: None }
    }

    /// Block `i` is `starts[i]..starts[i + 1]`.
    pub(crate) fn listed(file: Arc<DiskFile>, starts: Arc<[u64]>) -> Self {
        let len = starts.last().copied().unwrap_or(0);
        Self { file, len, starts: Starts::Listed(starts), lookahead: 0, resident: None }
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
            Starts::Every(bytes) => (block as u64 * bytes).min(self.len),
            Starts::Listed(starts) => starts[block],
        }
    }

    /// The block that holds the byte at `offset`.
    pub(crate) fn block_at(&self, offset: u64) -> usize {
        match &self.starts {
            Starts::Every(bytes) => (offset / bytes) as usize,
            Starts::Listed(starts) => starts.partition_point(|&start| start <= offset) - 1,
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

    /// Reads the whole file into memory, from where later passes take it.
    pub(crate) fn load(&mut self, context: &Context) -> IoResult<Bytes> {
        let bytes =
            self.resident.take().map_or_else(|| context.load(&self.file, self.len as usize), Ok)?;
        Ok(self.resident.insert(bytes).clone())
    }

    pub(crate) fn unload(&mut self) {
        self.resident = None;
    }

    pub(crate) fn is_resident(&self) -> bool {
        self.resident.is_some()
    }
}

/// Consecutive ranges of blocks, each of which a worker holds in memory at once.
#[derive(Clone)]
pub(crate) struct Windows {
    /// One more than there are windows.
    starts: Arc<[usize]>,
}

impl Windows {
    /// Windows of at most `bytes` over all tracks, unless a single block is larger.
    pub(crate) fn new(columns: &[Column], blocks: usize, bytes: usize) -> Self {
        Self::within(columns, 0..blocks, bytes)
    }

    /// The same for a pass that leaves out all but `blocks`.
    pub(crate) fn within(columns: &[Column], blocks: Range<usize>, bytes: usize) -> Self {
        let offset = |block| columns.iter().map(|column| column.start(block)).sum::<u64>();
        let mut starts = vec![blocks.start];
        for block in blocks.clone().skip(1) {
            if offset(block + 1) - offset(starts[starts.len() - 1]) > bytes as u64 {
                starts.push(block);
            }
        }
        starts.extend((!blocks.is_empty()).then_some(blocks.end));
        Self { starts: starts.into() }
    }

    pub(crate) fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn blocks(&self, window: usize) -> Range<usize> {
        self.starts[window]..self.starts[window + 1]
    }

    pub(crate) fn block_count(&self) -> usize {
        self.starts[self.count()]
    }

    /// For each block, its window.
    pub(crate) fn of_blocks(&self) -> Vec<u32> {
        let numbered = |window| self.blocks(window).map(move |_| window as u32);
        (0..self.count()).flat_map(numbered).collect()
    }
}
