//! From the sorted suffixes of a reduced text to the ranks and depths of the anchors it names.
//!
//! If two neighbours share some names, they share the symbols that those anchors span, and then as
//! many as the two names that follow have in common. Both are looked up, a wave at a time.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::Ranker;
use super::annotate::AnchorTable;
use super::name::Names;
use super::sort::Sorted;
use crate::bucket::{BucketReader, BucketWriter, BucketWriters, Buckets, Dispatch};
use crate::forest::{ForestPlan, SINK_SEGMENTS};
use crate::io::{Appender, Context, DiskFile, IoResult, OrderedWriter, Turn};
use crate::prepare::{DepthAnswers, DepthQuestion, Depths, Parked, TreeArrays, VirtualTree};
use crate::scan::{PassLabel, Request};
use crate::text::{Anchor, Anchors, RankWords, Text};
use crate::trace::{Activity, Purpose};
use crate::units::Branch;

/// Scratch for each leaf of a wave: three lookups, the tree once more, and a question.
const SCRATCH_BYTES: u64 = 3 * (size_of::<Request>() + size_of::<Found>()) as u64 + 12 + 16;

/// The anchors that a leaf's branch depends on. A request's slot is four times the leaf's, plus this.
const OWN: usize = 0;
const AFTER_LEFT: usize = 1;
const AFTER_OWN: usize = 2;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Found {
    /// The name, above the request's slot.
    slot_and_name: u64,
    position: u64,
}

/// One tree of the reduced text.
#[derive(Clone, Copy)]
struct Client {
    parked: Parked,
    /// Its first leaf's rank, which is one more than its anchor's: the terminator comes first.
    first_rank: u64,
    border: Branch,
    leaf_before: u64,
}

impl Client {
    fn load(&self, tree: &mut VirtualTree, reader: &mut BucketReader) -> IoResult<()> {
        tree.unpark(self.parked, reader)?;
        tree.arrays().1[0] = self.border;
        Ok(())
    }

    /// The first slot whose leaf has rank `rank` or more.
    fn slot_of(&self, rank: u64) -> usize {
        (rank.saturating_sub(self.first_rank) as usize).min(self.parked.leaves)
    }
}

struct Converter<'a> {
    context: &'a Context,
    plan: &'a ForestPlan,
    level: u8,
    kept: &'a AnchorTable,
    ranks: RankWords,
    names: Depths,
    depths: OrderedWriter<Appender<'a>>,
}

impl Ranker<'_> {
    pub(super) fn convert(
        &self,
        (text, names): (&Text, Names),
        (trees, plan): (Sorted<()>, &ForestPlan),
        [anchors, depths]: [Arc<DiskFile>; 2],
    ) -> IoResult<Anchors> {
        let (context, level) = (self.context, text.level);
        let stripe_bytes = plan.lookup_window;
        let kept = AnchorTable::new(&names.kept, stripe_bytes);
        let names_depths =
            Depths::open(context, names.depths, names.count, Some(stripe_bytes), level)?;
        let depths = OrderedWriter::new(Appender::new(context, depths, SINK_SEGMENTS));
        let ranks = RankWords::for_ranks(names.kept.count());
        let converter =
            Converter { ranks, context, plan, level, kept: &kept, names: names_depths, depths };

        let output = names.kept.count() * (AnchorTable::NOTE_BYTES + size_of::<Branch>() as u64);
        let wave_leaves = self.budget_beside(output).parked / SCRATCH_BYTES;
        let wave_trees = ((wave_leaves / plan.tree.expected()) as usize).clamp(1, plan.wave_trees);
        let (mut trees, mut notes) = (trees.into_iter(), Buckets::default());
        let (mut first_rank, mut leaf_before, mut done) = (0, 0, 0);
        while trees.len() > 0 {
            let wave = trees.by_ref().take(wave_trees).map(|(border, tree)| {
                let client = Client { parked: tree.output.parked, first_rank, border, leaf_before };
                (first_rank, leaf_before) = (first_rank + tree.leaves, tree.ends[1]);
                (client, tree.output.extents)
            });
            let (clients, buckets): (Vec<_>, _) = wave.unzip();
            let buckets = converter.look_up(&clients, Buckets(buckets))?;
            let (clients, buckets) = converter.ask_names(&clients, buckets)?;
            notes = Buckets::merged([notes, converter.finish(&clients, buckets, done)?]);
            done += clients.len();
        }
        converter.depths.into_inner().finish()?;
        kept.annotate((context, text), notes, (anchors, true))
    }
}

impl Converter<'_> {
    /// Runs `work` on each client's box, and returns what it posted to `buckets` boxes.
    fn each_tree<R: Send>(
        &self,
        (incoming, share): (Buckets, Dispatch),
        buckets: usize,
        work: impl Fn(usize, &mut VirtualTree, &mut BucketReader, &mut BucketWriter) -> IoResult<R>
        + Sync,
    ) -> IoResult<(Vec<R>, Buckets)> {
        let (context, plan) = (self.context, self.plan);
        let capacity = plan.tree.capacity;
        let writers = BucketWriters::new(context, buckets, 8 * (plan.record_words - 2 * capacity));
        let results = incoming.read(context, share, plan.read_ahead, |reader| {
            let mut tree = VirtualTree::new(&context.arena, capacity, 2 * capacity);
            let mut writer = writers.open();
            let mut results = Vec::new();
            while let Some(client) = reader.open()? {
                let _ranking = context.monitor.doing(Activity::Rank);
                results.push((client, work(client, &mut tree, reader, &mut writer)?));
            }
            Ok((results, writer.finish()?))
        })?;
        let (results, posted): (Vec<_>, Vec<_>) = results.into_iter().unzip();
        let mut results: Vec<_> = results.into_iter().flatten().collect();
        results.sort_unstable_by_key(|(client, _)| *client);
        Ok((results.into_iter().map(|(_, result)| result).collect(), Buckets::merged(posted)))
    }

    /// Adds to each tree's box the anchors that its branches depend on.
    fn look_up(&self, clients: &[Client], trees: Buckets) -> IoResult<Buckets> {
        let table = &self.kept.0;
        let incoming = (trees.clone(), Dispatch::FirstFree);
        let (_, requests) =
            self.each_tree(incoming, table.stripes(), |index, tree, reader, writer| {
                let client = &clients[index];
                client.load(tree, reader)?;
                let (leaves, branches, _) = tree.arrays();
                for slot in client.slot_of(2)..leaves.len() {
                    let mut request = |part: usize, number: u64| {
                        let (stripe, offset) = table.locate(number);
                        writer.send(stripe, Request::new(index, 4 * slot + part, offset))
                    };
                    let left = slot.checked_sub(1).map_or(client.leaf_before, |left| leaves[left]);
                    let shared = branches[slot].depth();
                    request(AFTER_LEFT, left + shared)?;
                    request(AFTER_OWN, leaves[slot] + shared)?;
                    request(OWN, leaves[slot])?;
                }
                Ok(())
            })?;
        let label =
            PassLabel { trees: clients.len(), ..PassLabel::new(Purpose::Anchors, self.level) };
        let buckets = self.plan.answer_space(clients.len());
        let found =
            table.serve(self.context, label, requests, buckets, |_, stripe, reader, writer| {
                let anchors = Anchor::slice(&stripe);
                reader.read(|extent| {
                    writer.send_all(bytemuck::cast_slice(extent).iter().map(|request: &Request| {
                        let anchor = anchors[request.offset()];
                        let slot_and_name =
                            anchor.value * Request::SLOTS as u64 + request.slot() as u64;
                        (request.client(), Found { slot_and_name, position: anchor.position().0 })
                    }))
                })
            })?;
        Ok(Buckets::merged([trees, found]))
    }

    /// Parks the trees with pending branches, and adds the answers to their boxes.
    fn ask_names(&self, clients: &[Client], incoming: Buckets) -> IoResult<(Vec<Client>, Buckets)> {
        let incoming = (incoming, Dispatch::FirstFree);
        let (parked, questions) =
            self.each_tree(incoming, self.names.buckets(), |index, tree, reader, writer| {
                let client = clients[index];
                client.load(tree, reader)?;
                let (leaves, branches, names) = tree.arrays();
                // Each branch sums up its span here.
                branches.fill(Branch::default());
                reader.each(|extent| {
                    for &Found { slot_and_name, position } in bytemuck::cast_slice(extent) {
                        let (name, slot) = (
                            slot_and_name / Request::SLOTS as u64,
                            slot_and_name as usize % Request::SLOTS,
                        );
                        let (span, names) = (&mut branches[slot / 4].0, &mut names[slot / 4 * 2..]);
                        match slot % 4 {
                            OWN => *span = span.wrapping_sub(position),
                            AFTER_LEFT => names[0] = name,
                            _ => (*span, names[1]) = (span.wrapping_add(position), name),
                        }
                    }
                })?;
                for slot in client.slot_of(2)..leaves.len() {
                    branches[slot] = Branch::pending(branches[slot].0);
                    let question = [DepthQuestion {
                        slot,
                        ranks: names[2 * slot] + 1..names[2 * slot + 1] + 1,
                    }];
                    self.names.ask(
                        index,
                        &question,
                        branches,
                        &mut writer.buffers,
                        &mut writer.spill,
                    )?;
                }
                let (parked, extents) =
                    Parked::write(TreeArrays { leaves, branches }, &mut writer.spill)?;
                Ok((Client { parked, border: branches[0], ..client }, extents))
            })?;
        let (clients, trees): (Vec<Client>, _) = parked.into_iter().unzip();
        let asked = clients.iter().map(|client| client.parked.leaves as u64).sum();
        let buckets = self.plan.answer_space(clients.len());
        let answers = self.names.answer(self.context, questions, asked, buckets)?;
        Ok((clients, Buckets::merged([Buckets(trees), answers])))
    }

    /// Writes the trees' depths after those of `done` earlier trees, and returns notes of ranks.
    fn finish(&self, clients: &[Client], incoming: Buckets, done: usize) -> IoResult<Buckets> {
        let incoming = (incoming, Dispatch::RoundRobin);
        let (_, notes) =
            self.each_tree(incoming, self.kept.0.stripes(), |index, tree, reader, writer| {
                let client = &clients[index];
                client.load(tree, reader)?;
                let (leaves, branches, spare) = tree.arrays();
                let mut answers = DepthAnswers::new(branches, spare);
                reader.each(|extent| answers.add(extent))?;
                answers.finish();
                let first = client.slot_of(1);
                for slot in first..leaves.len() {
                    let value =
                        self.ranks.pack(client.first_rank + slot as u64 - 1, branches[slot]);
                    self.kept.note(
                        (&mut writer.buffers, &mut writer.spill),
                        leaves[slot],
                        value,
                    )?;
                }
                let append =
                    |out: &mut Appender| out.append(bytemuck::cast_slice(&branches[first..]));
                self.depths.add(Turn::whole(done + index), &self.context.monitor, append)
            })?;
        Ok(notes)
    }
}
