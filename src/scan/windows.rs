//! Gathering blocks into windows, the unit in which a pass reads and workers take the text.

use std::ops::Range;
use std::sync::Arc;

use super::column::Column;

/// Consecutive ranges of blocks, each of which a worker holds in memory at once.
#[derive(Clone)]
pub(crate) struct Windows {
    /// One more than there are windows.
    starts: Arc<[usize]>,
}

impl Windows {
    /// Windows of at most `bytes` over all columns, unless a single block is larger.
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
