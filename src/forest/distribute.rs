//! A wave's first pass: find each tree's leaves in the text, and send them with their first R.

use super::Forest;
use super::distributor::Distributor;
use crate::bucket::{BucketWriters, Buckets};
use crate::io::IoResult;
use crate::partition::{LeafSet, Partition, Splitters};
use crate::scan::{PassLabel, ScanScheduler, Windows};
use crate::trace::{Activity, Purpose};

impl Forest<'_> {
    /// Returns each tree's box of leaves, and how many there are.
    pub(super) fn distribute(&self, trees: &[Partition]) -> IoResult<(Buckets, Vec<u64>)> {
        let Self { context, text, plan, .. } = *self;
        let splitters = Splitters::new(trees, text);
        let columns = text.columns(plan.first.key_range.is_final || splitters.need_tails());
        let windows = Windows::new(&columns, text.geometry.blocks(), plan.scan_window);
        let label = PassLabel {
            trees: trees.len(),
            active_leaves: trees.iter().map(|tree| tree.span.leaves).sum(),
            range: plan.first.key_range.range as u32,
            ..PassLabel::new(Purpose::Distribute, text.level)
        };
        let scan =
            ScanScheduler { context, columns: &columns, windows: &windows, demand: None, label };
        let writers = BucketWriters::new(context, trees.len(), plan.leaf_bucket_bytes(trees.len()));
        let results = scan.run_further_ahead(plan.extra_ahead(), |queue| {
            let mut distributor = Distributor::new(
                text,
                (&splitters, label.active_leaves),
                plan.dealt(),
                writers.open(),
            );
            while let Some(window) = queue.next()? {
                let _serving = context.monitor.doing(Activity::Serve);
                for chunk in text.chunks(window)? {
                    match self.leaves {
                        LeafSet::Suffixes => distributor.distribute_suffixes(&chunk)?,
                        LeafSet::Anchors => distributor.distribute_anchors(&chunk)?,
                    }
                }
            }
            let counts = distributor.writer.buffers.close().to_vec();
            Ok((distributor.writer.finish()?, counts))
        })?;
        let total = |tree: usize| results.iter().map(|(_, counts)| counts[tree]).sum::<u64>();
        let counts = (0..trees.len()).map(total).collect();
        Ok((Buckets::merged(results.into_iter().map(|(buckets, _)| buckets)), counts))
    }
}
