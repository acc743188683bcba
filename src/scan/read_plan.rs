//! From the merged demand of all trees to the reads and skip ranges of one pass.

use std::ops::Range;

use super::column::Column;
use super::demand::Demand;
use super::windows::Windows;
use crate::io::ReadBatch;

/// The blocks to read of one window.
pub(super) struct WindowRead {
    pub(super) number: usize,
    pub(super) runs: Vec<Range<usize>>,
    /// The skip ranges since the last read of the window before.
    pub(super) skipped: Vec<Range<usize>>,
}

/// What a pass reads. Its batches are made one by one, since a list of them would grow with the
/// text and not with the memory.
#[derive(Clone)]
pub(super) struct ReadPlan {
    columns: Vec<Column>,
    windows: Windows,
    /// The ranges of blocks to read, in file order. Between them lie the skip ranges.
    ranges: Vec<Range<usize>>,
    demand: Option<Demand>,
    /// The trees that want each block, if there is no `demand`.
    all_trees: u32,
}

impl ReadPlan {
    /// A plan that reads everything.
    pub(super) fn new(
        columns: &[Column],
        windows: &Windows,
        demand: Option<&Demand>,
        all_trees: u32,
    ) -> Self {
        let everything = 0..windows.block_count();
        Self {
            columns: columns.to_vec(),
            windows: windows.clone(),
            ranges: vec![everything],
            demand: demand.cloned(),
            all_trees,
        }
    }

    /// Leaves out the blocks that no tree wants, except in gaps of fewer than `least_gap` bytes
    /// of the first column, which are faster read than seeked over.
    pub(super) fn skip_unwanted(&mut self, least_gap: u64) {
        let gap_bytes = |blocks| self.columns[0].disk_bytes(blocks);
        let mut ranges: Vec<Range<usize>> = Vec::new();
        for block in (0..self.windows.block_count()).filter(|&block| self.trees(block) > 0) {
            match ranges.last_mut() {
                Some(last) if gap_bytes(last.end..block) < least_gap.max(1) => last.end = block + 1,
                _ => ranges.push(block..block + 1),
            }
        }
        self.ranges = ranges;
    }

    /// A batch for each window that has something to read.
    pub(super) fn batches(self) -> impl Iterator<Item = ReadBatch<WindowRead>> + Send {
        let mut read_to = 0;
        (0..self.windows.count()).filter_map(move |number| {
            let runs = self.runs(self.windows.blocks(number));
            let gaps = runs.iter().map(|run| std::mem::replace(&mut read_to, run.end)..run.start);
            let skipped = gaps.filter(|gap| !gap.is_empty()).collect();
            let extents = runs.iter().flat_map(|run| {
                let trees = self.most_trees(run.clone());
                self.columns.iter().map(move |column| (column.extent(run.clone()), trees))
            });
            let extents = extents.collect();
            (!runs.is_empty())
                .then_some(ReadBatch { extents, tag: WindowRead { number, runs, skipped } })
        })
    }

    /// The blocks after the last read.
    pub(super) fn last_skip(&self) -> Range<usize> {
        self.ranges.last().map_or(0, |range| range.end)..self.windows.block_count()
    }

    /// What the trees would read of the first column, each by itself.
    pub(super) fn unshared_bytes(&self) -> u64 {
        let bytes = |block| self.columns[0].disk_bytes(block..block + 1);
        let blocks = 0..self.windows.block_count();
        blocks.map(|block| u64::from(self.trees(block)) * bytes(block)).sum()
    }

    fn runs(&self, window: Range<usize>) -> Vec<Range<usize>> {
        self.ranges[self.ranges.partition_point(|range| range.end <= window.start)..]
            .iter()
            .take_while(|range| range.start < window.end)
            .map(|range| range.start.max(window.start)..range.end.min(window.end))
            .collect()
    }

    fn trees(&self, block: usize) -> u32 {
        self.demand.as_ref().map_or(self.all_trees, |demand| demand.trees(block))
    }

    fn most_trees(&self, blocks: Range<usize>) -> u32 {
        blocks.map(|block| self.trees(block)).max().unwrap_or(0)
    }
}
