//! Turns the sorted suffixes of a reduced text into the ranks and depths of the anchors it names.
//!
//! The order is the anchors' own: a leaf is the number of a kept anchor, and its place is the
//! anchor's rank, once the terminator at the front is left out. But B counts names, and must count
//! symbols. If two neighbours share some names, they share the symbols that those anchors span, and
//! then as many as the next two names do, which are the first that differ.
//!
//! # Example
//!
//! ```text
//! anchor     0   1   2   3
//! position   10  12  40  42
//! name       2   5   2   4   $
//!
//! L          4   2   0   3   1
//! B              0   1   0   0     in names
//! rank           0   1   2   3
//! ```
//!
//! Anchor 0 shares one name with anchor 2 before it. That name spans 12 - 10 symbols, and names 5
//! and 4 follow. If naming found that those share 5 symbols, the depth of rank 1 is 2 + 5.
//!
//! # Passes
//!
//! Neither the anchors nor the depths of the names need fit in memory, so the trees are taken a
//! wave at a time, through three steps:
//!
//! 1. [`RankConverter::look_up`] fetches three anchors for each leaf, for the span and the names.
//! 2. [`RankConverter::ask_depths`] asks a depth question about each pair of names.
//! 3. [`RankConverter::finish`] writes the depths, and sends each rank to its anchor.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::annotate::AnchorTable;
use super::name::Names;
use super::sort::{BorderedTree, SortedForest};
use super::{Ranker, ReducedOrder};
use crate::bucket::{BucketReader, BucketWriter, BucketWriters, Buckets, Dispatch};
use crate::forest::ForestPlan;
use crate::io::{Appender, Context, DiskFile, IoResult, OrderedWriter, Turn};
use crate::prepare::{DepthAnswers, DepthQuestion, Depths, Parked, TreeArrays, VirtualTree};
use crate::scan::{PassInfo, Request};
use crate::text::{Anchor, Anchors, RankWords, Text};
use crate::trace::{Activity, Purpose};
use crate::units::Branch;

/// Scratch for each leaf of a wave.
const SCRATCH_BYTES: u64 = 3 * LOOKUP_BYTES + PARKED_LEAF_BYTES + QUESTION_BYTES;
const LOOKUP_BYTES: u64 = (size_of::<Request>() + size_of::<AnchorAnswer>()) as u64;
/// An estimate for L and B, which are parked once more while their questions are answered.
const PARKED_LEAF_BYTES: u64 = 12;
/// A depth question that falls in one stripe.
const QUESTION_BYTES: u64 = 16;

/// A request's slot is this many times its leaf's, plus one of the three roles below.
const SLOTS_PER_LEAF: usize = 4;
/// The leaf's own anchor.
const OWN: usize = 0;
/// The anchor after the names that the two neighbours share, in the suffix of the left one.
const AFTER_LEFT: usize = 1;
/// The same in the leaf's own suffix.
const AFTER_OWN: usize = 2;

/// What a request for an anchor brings back.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct AnchorAnswer {
    /// The name, above the request's slot.
    slot_and_name: u64,
    position: u64,
}

/// A parked tree of the reduced text, with what it needs to know of the trees before it.
#[derive(Clone, Copy)]
struct TreeToRank {
    parked: Parked,
    /// How many leaves the trees before it have.
    first_rank: u64,
    /// The branch between `leaf_before` and its first leaf.
    border: Branch,
    /// The last leaf of the tree before.
    leaf_before: u64,
}

impl TreeToRank {
    fn load(&self, tree: &mut VirtualTree, reader: &mut BucketReader) -> IoResult<()> {
        tree.unpark(self.parked, reader)?;
        tree.arrays().1[0] = self.border;
        Ok(())
    }

    /// The first slot that holds an anchor. The first leaf of all is the terminator.
    fn first_anchor(&self) -> usize {
        self.slot_after(1)
    }

    /// The first slot that holds an anchor with another anchor before it.
    fn first_branch(&self) -> usize {
        self.slot_after(2)
    }

    /// The first slot that is not among the first `leaves` leaves of all trees.
    fn slot_after(&self, leaves: u64) -> usize {
        (leaves.saturating_sub(self.first_rank) as usize).min(self.parked.leaves)
    }
}

/// What the steps of all waves share. A tree's index in its wave is its number as a client of
/// passes.
struct RankConverter<'a> {
    context: &'a Context,
    plan: &'a ForestPlan,
    level: u8,
    kept: &'a AnchorTable,
    ranks: RankWords,
    /// For each name, its branch from the one before.
    name_depths: Depths,
    /// The output: for each rank, its branch from the one before.
    depths: OrderedWriter<Appender<'a>>,
}

impl Ranker<'_> {
    /// Writes the kept anchors with their ranks to `anchors_file`, and their branches in the order
    /// of ranks to `depths_file`.
    pub(super) fn convert(
        &self,
        text: &Text,
        names: Names,
        ReducedOrder { trees: SortedForest { trees, own, owners }, plan }: ReducedOrder,
        anchors_file: Arc<DiskFile>,
        depths_file: Arc<DiskFile>,
    ) -> IoResult<Anchors> {
        let (context, level, plan) = (self.context, text.level, &plan);
        let stripe_bytes = owners.least(plan.lookup_window)?;
        let kept = AnchorTable::new(&names.kept, stripe_bytes);
        let name_depths =
            Depths::open(context, names.depths, names.count, Some(stripe_bytes), level)?;
        let own_depths = owners.part_of(context, &depths_file)?;
        let depths = OrderedWriter::new(Appender::for_all_workers(context, own_depths));
        let ranks = RankWords::for_ranks(names.kept.count(), text.coding.symbol_bits());
        let converter =
            RankConverter { ranks, context, plan, level, kept: &kept, name_depths, depths };

        let output =
            names.kept.count() * (AnchorTable::ANNOTATION_BYTES + size_of::<Branch>() as u64);
        let wave_leaves = self.budget_beside(output).scratch / SCRATCH_BYTES;
        let wave_trees = ((wave_leaves / plan.tree.expected()) as usize).clamp(1, plan.wave_trees);
        let mut first_rank = trees[..own.start].iter().map(|before| before.tree.leaves).sum();
        let mut leaf_before = trees[..own.start].last().map_or(0, |before| before.tree.ends[1]);
        let mut trees = trees.into_iter().skip(own.start).take(own.len());
        let (mut annotations, mut done) = (Buckets::default(), 0);
        while trees.len() > 0 {
            let wave = trees.by_ref().take(wave_trees).map(|BorderedTree { border, tree }| {
                let client =
                    TreeToRank { parked: tree.output.parked, first_rank, border, leaf_before };
                (first_rank, leaf_before) = (first_rank + tree.leaves, tree.ends[1]);
                (client, tree.output.extents)
            });
            let (clients, buckets): (Vec<_>, _) = wave.unzip();
            let buckets = converter.look_up(&clients, Buckets(buckets))?;
            let (clients, buckets) = converter.ask_depths(&clients, buckets)?;
            annotations =
                Buckets::merged([annotations, converter.finish(&clients, buckets, done)?]);
            done += clients.len();
        }
        owners.join_parts(context, converter.depths.into_inner().finish()?, &depths_file)?;
        let annotations = kept.merge(context, owners, annotations)?;
        kept.annotate(context, text, annotations, anchors_file, true)
    }
}

impl RankConverter<'_> {
    /// Runs `work` on each tree's bucket of `incoming`, in parallel. Returns its results in the
    /// order of the trees, and the `buckets` buckets that it has written to.
    fn each_tree<R: Send>(
        &self,
        incoming: Buckets,
        dispatch: Dispatch,
        buckets: usize,
        work: impl Fn(usize, &mut VirtualTree, &mut BucketReader, &mut BucketWriter) -> IoResult<R>
        + Sync,
    ) -> IoResult<(Vec<R>, Buckets)> {
        let (context, plan) = (self.context, self.plan);
        let capacity = plan.tree.capacity;
        // Of R's memory, a tree keeps two words for each leaf, and the buckets get the rest.
        let writers = BucketWriters::new(context, buckets, 8 * (plan.record_words - 2 * capacity));
        let results = incoming.read(context, dispatch, plan.read_ahead, |reader| {
            let mut tree = VirtualTree::new(&context.arena, capacity, 2 * capacity);
            let mut writer = writers.open();
            let mut results = Vec::new();
            while let Some(client) = reader.open()? {
                let _ranking = context.monitor.doing(Activity::Rank);
                results.push((client, work(client, &mut tree, reader, &mut writer)?));
            }
            Ok((results, writer.finish()?))
        })?;
        let (results, sent): (Vec<_>, Vec<_>) = results.into_iter().unzip();
        let mut results: Vec<_> = results.into_iter().flatten().collect();
        results.sort_unstable_by_key(|(client, _)| *client);
        Ok((results.into_iter().map(|(_, result)| result).collect(), Buckets::merged(sent)))
    }

    /// Adds to each tree's bucket the anchors that its branches depend on.
    fn look_up(&self, clients: &[TreeToRank], trees: Buckets) -> IoResult<Buckets> {
        let table = &self.kept.0;
        let (_, requests) = self.each_tree(
            trees.clone(),
            Dispatch::FirstFree,
            table.stripes(),
            |index, tree, reader, writer| {
                let client = &clients[index];
                client.load(tree, reader)?;
                let (leaves, branches, _) = tree.arrays();
                for slot in client.first_branch()..leaves.len() {
                    let mut request = |role: usize, number: u64| {
                        let (stripe, offset) = table.locate(number);
                        writer
                            .send(stripe, Request::new(index, SLOTS_PER_LEAF * slot + role, offset))
                    };
                    let left = slot.checked_sub(1).map_or(client.leaf_before, |left| leaves[left]);
                    let shared = branches[slot].depth();
                    request(AFTER_LEFT, left + shared)?;
                    request(AFTER_OWN, leaves[slot] + shared)?;
                    request(OWN, leaves[slot])?;
                }
                Ok(())
            },
        )?;
        let label =
            PassInfo { trees: clients.len(), ..PassInfo::new(Purpose::Anchors, self.level) };
        let buckets = self.plan.answer_space(clients.len());
        let found =
            table.serve(self.context, label, requests, buckets, |_, stripe, reader, writer| {
                let anchors = Anchor::slice(&stripe);
                reader.read(|extent| {
                    writer.send_all(bytemuck::cast_slice(extent).iter().map(|request: &Request| {
                        let anchor = anchors[request.offset()];
                        let slot_and_name =
                            anchor.value * Request::SLOTS as u64 + request.slot() as u64;
                        let position = anchor.position().0;
                        (request.client(), AnchorAnswer { slot_and_name, position })
                    }))
                })
            })?;
        Ok(Buckets::merged([trees, found]))
    }

    /// Makes each branch pending, with its span as the offset, and asks for the branch between its
    /// two names. Returns the trees as they are parked anew, and for each a bucket with its
    /// answers.
    fn ask_depths(
        &self,
        clients: &[TreeToRank],
        incoming: Buckets,
    ) -> IoResult<(Vec<TreeToRank>, Buckets)> {
        let (parked, questions) = self.each_tree(
            incoming,
            Dispatch::FirstFree,
            self.name_depths.buckets(),
            |index, tree, reader, writer| {
                let client = clients[index];
                client.load(tree, reader)?;
                let (leaves, branches, names) = tree.arrays();
                branches.fill(Branch::default());
                reader.each(|extent| add_anchors(bytemuck::cast_slice(extent), branches, names))?;
                for slot in client.first_branch()..leaves.len() {
                    branches[slot] = Branch::pending(branches[slot].0);
                    let question = [DepthQuestion {
                        slot,
                        ranks: names[2 * slot] + 1..names[2 * slot + 1] + 1,
                    }];
                    self.name_depths.ask(
                        index,
                        &question,
                        branches,
                        &mut writer.buffers,
                        &mut writer.spill,
                    )?;
                }
                let (parked, extents) =
                    Parked::write(TreeArrays::new(leaves, branches), &mut writer.spill)?;
                Ok((TreeToRank { parked, border: branches[0], ..client }, extents))
            },
        )?;
        let (clients, trees): (Vec<TreeToRank>, _) = parked.into_iter().unzip();
        let asked = clients.iter().map(|client| client.parked.leaves as u64).sum();
        let buckets = self.plan.answer_space(clients.len());
        let answers = self.name_depths.answer(self.context, questions, asked, buckets)?;
        Ok((clients, Buckets::merged([Buckets(trees), answers])))
    }

    /// Writes the trees' depths after those of `done` earlier trees. Returns the ranks, as
    /// annotations of the kept anchors.
    fn finish(&self, clients: &[TreeToRank], incoming: Buckets, done: usize) -> IoResult<Buckets> {
        let (_, annotations) = self.each_tree(
            incoming,
            Dispatch::RoundRobin,
            self.kept.0.stripes(),
            |index, tree, reader, writer| {
                let client = &clients[index];
                client.load(tree, reader)?;
                let (leaves, branches, spare) = tree.arrays();
                let mut answers = DepthAnswers::new(branches, spare);
                reader.each(|extent| answers.add(extent))?;
                answers.finish();
                let first = client.first_anchor();
                for slot in first..leaves.len() {
                    let value =
                        self.ranks.pack(client.first_rank + slot as u64 - 1, branches[slot]);
                    self.kept.send(writer, leaves[slot], value)?;
                }
                let (turn, depths) =
                    (Turn::whole(done + index), bytemuck::cast_slice(&branches[first..]));
                self.depths.add(turn, &self.context.monitor, |out| out.claim(depths))?.fill()
            },
        )?;
        Ok(annotations)
    }
}

/// Takes the anchors that were looked up for a tree, in any order. For each leaf, `spans` sums up
/// the distance from its own anchor to the one after the shared names, and `names` gets the left
/// neighbour's next name and then its own.
fn add_anchors(answers: &[AnchorAnswer], spans: &mut [Branch], names: &mut [u64]) {
    for &AnchorAnswer { slot_and_name, position } in answers {
        let name = slot_and_name / Request::SLOTS as u64;
        let slot = slot_and_name as usize % Request::SLOTS;
        let (leaf, role) = (slot / SLOTS_PER_LEAF, slot % SLOTS_PER_LEAF);
        let (span, names) = (&mut spans[leaf].0, &mut names[2 * leaf..]);
        match role {
            OWN => *span = span.wrapping_sub(position),
            AFTER_LEFT => names[0] = name,
            _ => (*span, names[1]) = (span.wrapping_add(position), name),
        }
    }
}
