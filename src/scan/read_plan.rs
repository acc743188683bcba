//! From the merged demand to the reads and skips of one pass.

use std::ops::Range;

use super::{Column, Demand, Windows};
use crate::io::ReadBatch;

/// A window before it is read.
pub(super) struct WindowRead {
    pub(super) number: usize,
    pub(super) runs: Vec<Range<usize>>,
    /// The blocks that were seeked over since the window before.
    pub(super) skipped: Vec<Range<usize>>,
}

/// What a pass reads. Its batches are made one by one, since a list of them would grow with the
/// text and not with the memory.
#[derive(Clone)]
pub(super) struct ReadPlan {
    pub(super) columns: Vec<Column>,
    pub(super) windows: Windows,
    /// The ranges of blocks to read.
    pub(super) spans: Vec<Range<usize>>,
    pub(super) demand: Option<Demand>,
    /// The trees that want each block, if there is no `demand`.
    pub(super) all_trees: u32,
}

impl ReadPlan {
    /// A batch for each window that has something to read.
    pub(super) fn batches(self) -> impl Iterator<Item = ReadBatch<WindowRead>> + Send {
        let mut reached = 0;
        (0..self.windows.count()).filter_map(move |number| {
            let runs = self.runs(self.windows.blocks(number));
            let gaps = runs.iter().map(|run| std::mem::replace(&mut reached, run.end)..run.start);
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
        self.spans.last().map_or(0, |span| span.end)..self.windows.block_count()
    }

    fn runs(&self, window: Range<usize>) -> Vec<Range<usize>> {
        self.spans[self.spans.partition_point(|span| span.end <= window.start)..]
            .iter()
            .take_while(|span| span.start < window.end)
            .map(|span| span.start.max(window.start)..span.end.min(window.end))
            .collect()
    }

    fn most_trees(&self, blocks: Range<usize>) -> u32 {
        let most = |demand: &Demand| blocks.map(|block| demand.trees(block)).max().unwrap_or(0);
        self.demand.as_ref().map_or(self.all_trees, most)
    }
}
