//! A wave's first pass: finds each tree's leaves in the text, and sends them with their first R.
//!
//! This is the distribution step of a distribution sort, with a bucket for each tree. The pass reads
//! the whole text, and each thread gives the windows that it takes to a [`Distributor`] of its own.

use super::Forest;
use super::distributor::Distributor;
use crate::bucket::{BucketWriters, Buckets};
use crate::io::IoResult;
use crate::partition::{LeafSet, Partition, Splitters};
use crate::scan::{PassInfo, ScanScheduler, Windows};
use crate::trace::{Activity, Purpose};

/// The leaves of a wave, by tree.
pub(super) struct DistributedLeaves {
    pub(super) buckets: Buckets,
    /// How many leaves each bucket holds.
    pub(super) counts: Vec<u64>,
}

impl Forest<'_> {
    pub(super) fn distribute(&self, trees: &[Partition]) -> IoResult<DistributedLeaves> {
        let Self { context, text, plan, .. } = *self;
        let splitters = Splitters::new(trees, text);
        let columns = text.columns(plan.first.key_range.is_final || splitters.need_tails());
        let windows = Windows::new(&columns, text.geometry.blocks(), plan.scan_window);
        let label = PassInfo {
            trees: trees.len(),
            active_leaves: trees.iter().map(|tree| tree.span.leaves).sum(),
            range: plan.first.key_range.range as u32,
            ..PassInfo::new(Purpose::Distribute, text.level)
        };
        let scan =
            ScanScheduler { context, columns: &columns, windows: &windows, demand: None, label };
        let writers = BucketWriters::new(context, trees.len(), plan.leaf_bucket_bytes(trees.len()));
        let by_thread = scan.run_further_ahead(plan.extra_ahead(), |queue| {
            let mut distributor = Distributor::new(
                text,
                &splitters,
                label.active_leaves,
                plan.distributed_layout(),
                writers.open(),
            );
            while let Some(window) = queue.next()? {
                let _serving = context.monitor.doing(Activity::Serve);
                for chunk in text.chunks(window)? {
                    match self.leaves {
                        LeafSet::Suffixes | LeafSet::Seeds => {
                            distributor.distribute_suffixes(&chunk)?
                        }
                        LeafSet::Anchors => distributor.distribute_anchors(&chunk)?,
                    }
                }
            }
            let writer = &mut distributor.writer;
            let counts = writer.buffers.close(&mut writer.spill)?.to_vec();
            Ok(DistributedLeaves { buckets: distributor.writer.finish()?, counts })
        })?;
        let total = |tree: usize| by_thread.iter().map(|leaves| leaves.counts[tree]).sum::<u64>();
        let counts = (0..trees.len()).map(total).collect();
        let buckets = Buckets::merged(by_thread.into_iter().map(|leaves| leaves.buckets));
        Ok(DistributedLeaves { buckets, counts })
    }
}
