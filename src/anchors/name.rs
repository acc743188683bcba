//! Sorts the anchors to the depth bound, names them, and drops those that can break no tie.
//!
//! An anchor's *name* is the rank of the first anchor that it ties with, so names sort as the
//! anchors do to that depth. An anchor is needed only by suffixes that tie, and the next anchors of
//! those share their context, but perhaps for its last symbol. An anchor that shares less with both
//! its neighbours is dropped, unless it is pinned.
//!
//! # Example
//!
//! With a depth bound of 6 and a context of 4, an anchor must share 3 symbols to be kept:
//!
//! ```text
//! rank   anchor   symbols   shared with the one before   name
//! 0      1        CCGTAA                                 0      dropped
//! 1      4        GATCCA    0                            1
//! 2      0        GATTAC    3                            2
//! 3      2        GATTAC    all                          2
//! 4      3        TACCGA    0                            4      dropped
//! ```
//!
//! Anchors 0, 2 and 4 are kept, and their names in text order are the reduced text `2 2 1`.

use std::sync::Arc;

use super::Ranker;
use super::annotate::AnchorTable;
use super::sort::{BorderedTree, SortedForest};
use crate::bucket::{BucketWriters, Buckets, Dispatch};
use crate::communicator::Communicator;
use crate::forest::{Forest, ForestPlan, TieShares, Workload};
use crate::io::{Appender, DiskFile, IoResult, OrderedWriter, Turn};
use crate::partition::LeafSet;
use crate::prepare::{Parked, TreeArrays, VirtualTree};
use crate::text::{Anchors, MAX_WORDS, Text};
use crate::trace::{Activity, FileRole};
use crate::units::Branch;

/// An estimate of the scratch that a sorted anchor takes: its L and B, parked.
const SORTED_ANCHOR_BYTES: u64 = 8;
/// Stands for the depth of an undefined branch in arithmetic. It is beyond any depth bound.
const TIED_DEPTH: u64 = 1 << 16;

/// For each number of words of codes, a count of anchors.
type CountsByWords = [u64; MAX_WORDS + 1];

/// What naming yields.
pub(super) struct Names {
    /// The anchors that may break a tie, in text order, with their names.
    pub(super) kept: Anchors,
    /// For each anchor in sorted order, its branch from the one before, undefined if they tie.
    pub(super) depths: Arc<DiskFile>,
    /// How many anchors were sorted. Every name is less.
    pub(super) count: u64,
    /// For each number of words, the anchors that share at least so many with another.
    pub(super) tied: CountsByWords,
}

/// A parked tree of sorted anchors, with what naming it needs to know of the other trees.
struct TreeToName {
    parked: Parked,
    first_rank: u64,
    /// The name of the anchor before the tree, which its first anchors have too if they tie with
    /// it.
    name_before: u64,
    branch_before: Branch,
    branch_after: Branch,
}

impl Ranker<'_> {
    /// Names the anchors of `text`, and takes them out of it.
    pub(super) fn name(&self, text: &mut Text) -> IoResult<Names> {
        let (context, leaves) = (self.context, LeafSet::Anchors);
        let budget = self.budget_beside(SORTED_ANCHOR_BYTES * leaves.count(text));
        let plan =
            self.plan(Workload { text, leaves, ties: TieShares::ALL, depth_bytes: 0 }, budget);
        let forest = Forest { context, text, leaves, depths: None, plan: &plan };
        let SortedForest { trees, own, owners } = self.sort(&forest, last_new_name)?;
        let (trees, Buckets(mut buckets)) = link_trees(trees);
        let buckets = Buckets(buckets.drain(own.clone()).collect());
        let all = text.anchors.take().expect("anchors are chosen before they are named");
        self.name_trees(text, &all, &trees[own], buckets, &plan, owners)
    }

    /// Names `all` anchors, which are sorted into `trees` and those of the other `owners`. Each tree is
    /// parked in one of `buckets`.
    fn name_trees(
        &self,
        text: &Text,
        all: &Anchors,
        trees: &[TreeToName],
        buckets: Buckets,
        plan: &ForestPlan,
        owners: &dyn Communicator,
    ) -> IoResult<Names> {
        let context = self.context;
        let table = AnchorTable::new(all, owners.least(self.stripe_bytes(all.column.len()))?);
        let all_depths = context.temporary(FileRole::Sample)?;
        let file = owners.part_of(context, &all_depths)?;
        let depths = OrderedWriter::new(Appender::for_all_workers(context, file));
        // Naming needs no R, so the buckets get its memory.
        let writers = BucketWriters::new(context, table.0.stripes(), 8 * plan.record_words);
        let results = buckets.read(context, Dispatch::RoundRobin, plan.read_ahead, |reader| {
            let mut unparked = VirtualTree::new(&context.arena, plan.tree.capacity, 0);
            let mut writer = writers.open();
            let mut tied = CountsByWords::default();
            while let Some(index) = reader.open()? {
                let _naming = context.monitor.doing(Activity::Rank);
                let tree = &trees[index];
                unparked.unpark(tree.parked, reader)?;
                let (leaves, branches, _) = unparked.arrays();
                branches[0] = tree.branch_before;
                name_tree(
                    text,
                    tree,
                    TreeArrays::new(leaves, branches),
                    &mut tied,
                    |number, name| table.send(&mut writer, number, name),
                )?;
                let bytes = bytemuck::cast_slice(branches);
                depths.add(Turn::whole(index), &context.monitor, |out| out.claim(bytes))?.fill()?;
            }
            Ok((writer.finish()?, tied))
        })?;
        drop(writers);
        owners.join_parts(context, depths.into_inner().finish()?, &all_depths)?;
        let (names, tied): (Vec<_>, Vec<_>) = results.into_iter().unzip();
        let tied = owners.gather(&tied)?.concat();
        let tied = std::array::from_fn(|words| tied.iter().flat_map(|tied| &tied[words..]).sum());
        let names = table.merge(context, owners, Buckets::merged(names))?;
        let file = context.temporary(FileRole::Sample)?;
        let kept = table.annotate(context, text, names, file, false)?;
        Ok(Names { kept, depths: all_depths, count: all.count(), tied })
    }
}

/// The last slot of a tree, other than its first, whose anchor does not tie with the one before.
fn last_new_name(branches: &[Branch]) -> Option<usize> {
    (1..branches.len()).rfind(|&slot| branches[slot] != Branch::UNDEFINED)
}

/// Carries ranks and names from each tree to the next, so that trees can be named in parallel even
/// if a tie spans several. Their summaries are [`last_new_name`]. Also returns a bucket for each.
fn link_trees(sorted: Vec<BorderedTree<Option<usize>>>) -> (Vec<TreeToName>, Buckets) {
    let (mut trees, mut buckets) = (Vec::<TreeToName>::new(), Buckets::default());
    let (mut first_rank, mut name_before) = (0, 0);
    for BorderedTree { border, tree } in sorted {
        if let Some(before) = trees.last_mut() {
            before.branch_after = border;
        }
        trees.push(TreeToName {
            parked: tree.output.parked,
            first_rank,
            name_before,
            branch_before: border,
            branch_after: Branch::default(),
        });
        buckets.0.push(tree.output.extents);
        let last_new = tree.output.summary.or((border != Branch::UNDEFINED).then_some(0));
        name_before = last_new.map_or(name_before, |slot| first_rank + slot as u64);
        first_rank += tree.leaves;
    }
    (trees, buckets)
}

/// Calls `keep` with the number and name of each anchor that may break a tie, and counts in `tied`
/// how many whole words of codes each anchor shares with a neighbour.
fn name_tree(
    text: &Text,
    tree: &TreeToName,
    TreeArrays { leaves: labels, branches, .. }: TreeArrays,
    tied: &mut CountsByWords,
    mut keep: impl FnMut(u64, u64) -> IoResult<()>,
) -> IoResult<()> {
    // The last symbol of a context may be the one that ends a run, and differ.
    let (enough, mut name) = (text.bound.context_len() as u64 - 1, tree.name_before);
    for (slot, (&label, &before)) in labels.iter().zip(branches).enumerate() {
        if before != Branch::UNDEFINED {
            name = tree.first_rank + slot as u64;
        }
        let after = branches.get(slot + 1).unwrap_or(&tree.branch_after);
        let shared = before.depth().max(after.depth());
        let words = (shared.min(TIED_DEPTH) + 1) * u64::from(text.bits()) / 64;
        tied[(words as usize).min(MAX_WORDS)] += 1;
        if shared >= enough || LeafSet::is_pinned(label) {
            keep(LeafSet::Anchors.number(label), name)?;
        }
    }
    Ok(())
}
