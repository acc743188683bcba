//! Sorting anchors to the depth bound, and naming them: tied anchors get the first one's rank.

use std::sync::Arc;

use super::Ranker;
use super::annotate::AnchorTable;
use crate::bucket::{BucketWriters, Buckets, Dispatch};
use crate::forest::{Forest, SINK_SEGMENTS, TieShares};
use crate::io::{Appender, DiskFile, IoResult, OrderedWriter, Turn};
use crate::partition::LeafSet;
use crate::prepare::{Parked, VirtualTree};
use crate::text::{Anchors, MAX_WORDS, Text};
use crate::trace::{Activity, FileRole};
use crate::units::Branch;

pub(super) struct Names {
    /// The anchors that may break a tie, in text order, with their names.
    pub(super) kept: Anchors,
    /// For each anchor in sorted order, its branch from the one before, undefined if they tie.
    pub(super) depths: Arc<DiskFile>,
    pub(super) count: u64,
    /// For each number of words, the anchors that share at least so many with another.
    pub(super) tied: [u64; MAX_WORDS + 1],
}

/// What naming a tree's anchors needs to know of the other trees.
struct Setting {
    parked: Parked,
    first_rank: u64,
    /// The name of the anchor before the tree.
    last_name: u64,
    /// The branches before and after the tree.
    borders: [Branch; 2],
}

impl Ranker<'_> {
    /// Takes the text's anchors.
    pub(super) fn name(&self, text: &mut Text) -> IoResult<Names> {
        let (context, leaves) = (self.context, LeafSet::Anchors);
        let count = leaves.count(text);
        let budget = self.budget_beside(8 * count);
        let plan = self.plan((text, leaves), (TieShares::ALL, 0), budget);
        let last_group = |branches: &[Branch]| {
            (1..branches.len()).rfind(|&slot| branches[slot] != Branch::UNDEFINED)
        };
        let trees =
            self.sort(&Forest { context, text, leaves, depths: None, plan: &plan }, last_group)?;

        let (mut settings, mut buckets) = (Vec::<Setting>::new(), Buckets::default());
        let (mut first_rank, mut last_name) = (0, 0);
        for (border, tree) in trees {
            settings.last_mut().into_iter().for_each(|before| before.borders[1] = border);
            let borders = [border, Branch::default()];
            settings.push(Setting { parked: tree.output.parked, first_rank, last_name, borders });
            buckets.0.push(tree.output.extents);
            let last_group = tree.output.summary.or((border != Branch::UNDEFINED).then_some(0));
            last_name = last_group.map_or(last_name, |slot| first_rank + slot as u64);
            first_rank += tree.leaves;
        }

        let all = text.anchors.take().expect("anchors are chosen before they are named");
        let table = AnchorTable::new(&all, self.stripe_bytes(all.column.len()));
        let depths = OrderedWriter::new(Appender::new(
            context,
            context.temporary(FileRole::Sample)?,
            SINK_SEGMENTS,
        ));
        let writers = BucketWriters::new(context, table.0.stripes(), 8 * plan.record_words);
        let results = buckets.read(context, Dispatch::RoundRobin, plan.read_ahead, |reader| {
            let mut tree = VirtualTree::new(&context.arena, plan.tree.capacity, 0);
            let mut writer = writers.open();
            let mut tied = [0; MAX_WORDS + 1];
            while let Some(index) = reader.open()? {
                let _naming = context.monitor.doing(Activity::Rank);
                let setting = &settings[index];
                tree.unpark(setting.parked, reader)?;
                let (labels, branches, _) = tree.arrays();
                branches[0] = setting.borders[0];
                name_tree(text, (labels, branches), setting, &mut tied, |number, name| {
                    table.note((&mut writer.buffers, &mut writer.spill), number, name)
                })?;
                depths.add(Turn::whole(index), &context.monitor, |out| {
                    out.append(bytemuck::cast_slice(branches))
                })?;
            }
            Ok((writer.finish()?, tied))
        })?;
        drop(writers);
        let depths = depths.into_inner().finish()?;
        let at_least = |words| results.iter().flat_map(|(_, tied)| &tied[words..]).sum::<u64>();
        let tied = std::array::from_fn(at_least);
        let notes = Buckets::merged(results.into_iter().map(|(notes, _)| notes));
        let kept = table.annotate(
            (context, text),
            notes,
            (context.temporary(FileRole::Sample)?, false),
        )?;
        Ok(Names { kept, depths, count, tied })
    }
}

/// Calls `keep` with the number and name of each anchor that may break a tie, and counts in `tied`
/// how many whole words of codes each anchor shares with a neighbour.
fn name_tree(
    text: &Text,
    (labels, branches): (&[u64], &[Branch]),
    setting: &Setting,
    tied: &mut [u64; MAX_WORDS + 1],
    mut keep: impl FnMut(u64, u64) -> IoResult<()>,
) -> IoResult<()> {
    // The anchors of suffixes that tie share their context, but for a last symbol that ends a run.
    let (enough, mut name) = (text.bound.context_len() as u64 - 1, setting.last_name);
    for (slot, (&label, &before)) in labels.iter().zip(branches).enumerate() {
        if before != Branch::UNDEFINED {
            name = setting.first_rank + slot as u64;
        }
        let after = branches.get(slot + 1).unwrap_or(&setting.borders[1]);
        let shared = before.depth().max(after.depth());
        let words = (shared.min(1 << 16) + 1) * u64::from(text.bits()) / 64;
        tied[(words as usize).min(MAX_WORDS)] += 1;
        if shared >= enough || LeafSet::is_pinned(label) {
            keep(LeafSet::Anchors.number(label), name)?;
        }
    }
    Ok(())
}
