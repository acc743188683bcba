//! A wave's first pass: find each tree's leaves in the text, and send them with their first R.

use super::Forest;
use super::dealer::Dealer;
use crate::io::{IoResult, Mailboxes};
use crate::partition::{Leaves, Seed, Splitters};
use crate::scan::{Outboxes, PassLabel, Scan, Windows};
use crate::trace::{Activity, Purpose};

impl Forest<'_> {
    /// Returns each tree's box of leaves, and how many there are.
    pub(super) fn distribute(&self, trees: &[Seed]) -> IoResult<(Mailboxes, Vec<u64>)> {
        let Self { rig, text, plan, .. } = *self;
        let splitters = Splitters::new(trees, text);
        let tracks = text.tracks(plan.first.reach.deep || splitters.need_tails());
        let windows = Windows::new(&tracks, text.geometry.blocks(), plan.scan_window);
        let label = PassLabel {
            trees: trees.len(),
            active_leaves: trees.iter().map(|tree| tree.span.leaves).sum(),
            range: plan.first.reach.range as u32,
            ..PassLabel::new(Purpose::Distribute, text.level)
        };
        let scan = Scan { rig, tracks: &tracks, windows: &windows, demand: None, label };
        let outboxes = Outboxes::new(rig, trees.len(), plan.leaf_post(trees.len()));
        let results = scan.run_further_ahead(plan.extra_ahead(), |feed| {
            let mut dealer =
                Dealer::new(text, (&splitters, label.active_leaves), plan.dealt(), outboxes.open());
            while let Some(window) = feed.next()? {
                let _serving = rig.monitor.doing(Activity::Serve);
                for stretch in text.stretches(window)? {
                    match self.leaves {
                        Leaves::Suffixes => dealer.deal_suffixes(&stretch)?,
                        Leaves::Anchors => dealer.deal_anchors(&stretch)?,
                    }
                }
            }
            let counts = dealer.outbox.post.close().to_vec();
            Ok((dealer.outbox.finish()?, counts))
        })?;
        let total = |tree: usize| results.iter().map(|(_, counts)| counts[tree]).sum::<u64>();
        let counts = (0..trees.len()).map(total).collect();
        Ok((Mailboxes::merged(results.into_iter().map(|(boxes, _)| boxes)), counts))
    }
}
