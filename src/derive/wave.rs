//! Divides the suffix order into final trees, and derives a wave of them.
//!
//! A piece's final tree is known only once the piece is made, so each wave derives everything again
//! and keeps its share. There is one wave unless the buckets' buffers or scratch would not hold it.
//!
//! The splitters come from the sample that was drawn with the seeds. Each sampled leaf is weighed by
//! the memory that it will take in its final tree, which is several times as much for one that
//! starts a piece. How many do is counted on a few seed trees.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Derivation;
use super::deriver::Deriver;
use super::forecast::{LeafWeight, PieceTally};
use super::key::PieceSplitter;
use super::seed_tree::SeedTree;
use super::store::SampledLeaf;
use crate::bucket::{BucketReader, BucketWriters, Buckets, Dispatch, read_extents};
use crate::io::{Extent, IoResult, Slab};
use crate::monitor::Counter;
use crate::trace::{Activity, Pass, Purpose};
use crate::units::Branch;

/// One seed tree in this many is derived beforehand, to count its pieces.
const TREES_PER_TALLIED: usize = 32;
/// Enough to show a text's share of pieces within a few percent.
const TALLIED_TREES: std::ops::RangeInclusive<usize> = 2..=16;

/// Neighbouring final trees that are derived together.
pub(crate) struct Wave {
    /// Around and between them.
    splitters: Vec<PieceSplitter>,
    /// Estimates of its leaves and of the scratch that they take.
    pub(crate) leaves: u64,
    pub(crate) bytes: u64,
}

/// The bucket of a final tree.
pub(crate) struct DerivedTree {
    pub(super) extents: Vec<Extent>,
    /// What joining it takes.
    pub(super) memory: u64,
    /// The splitter after it.
    pub(crate) end: PieceSplitter,
}

/// The first sampled leaves after some splitter, in order.
struct WaveSample {
    /// Here a leaf's group is the first of its seed tree.
    leaves: Slab<SampledLeaf>,
    len: usize,
    /// Whether later leaves were left out.
    is_partial: bool,
    /// Of all leaves after the splitter.
    total: LeafWeight,
}

fn place(leaf: &SampledLeaf) -> PieceSplitter {
    PieceSplitter { key: leaf.key, group: leaf.group }
}

impl Derivation<'_> {
    /// The wave that starts at `low`, and is expected to take at most `scratch_bytes`.
    pub(crate) fn next_wave(&self, low: PieceSplitter, scratch_bytes: u64) -> IoResult<Wave> {
        let _partitioning = self.context.monitor.doing(Activity::Partition);
        let WaveSample { leaves, len, is_partial, total } = self.read_sample(low)?;
        let (plan, budget) = (&self.plan, scratch_bytes.max(1) as f64);
        let target = plan.final_tree_target;
        let waves =
            (total.memory / target / plan.wave_trees as f64).max(total.bytes / budget).ceil();
        let (mut splitters, mut wave, mut tree, mut sampled) =
            (vec![low], LeafWeight::default(), 0.0, 0);
        let mut pieces = leaves[..len].chunk_by(|a, b| place(a) == place(b)).peekable();
        while let Some(piece) = pieces.next() {
            let weight: LeafWeight = piece.iter().map(|leaf| self.weigh(leaf)).sum();
            (wave, tree, sampled) = (wave + weight, tree + weight.memory, sampled + piece.len());
            let Some(next) = pieces.peek() else {
                let after =
                    PieceSplitter { group: self.trees.end_of(piece[0].group), ..place(&piece[0]) };
                splitters.push(if is_partial { after } else { PieceSplitter::LAST });
                break;
            };
            let coming: LeafWeight = next.iter().map(|leaf| self.weigh(leaf)).sum();
            let is_full = waves > 1.0
                && (wave.memory >= total.memory / waves || (wave + coming).bytes > budget);
            if is_full || tree + coming.memory > target {
                // A key's pieces stay together where they can.
                let group = if next[0].key == piece[0].key { next[0].group } else { 0 };
                splitters.push(PieceSplitter { key: next[0].key, group });
                tree = 0.0;
            }
            if is_full {
                break;
            }
        }
        splitters.extend((len == 0).then_some(PieceSplitter::LAST));
        Ok(Wave {
            splitters,
            leaves: sampled as u64 * self.seeds.facts.step,
            bytes: wave.bytes as u64,
        })
    }

    fn weigh(&self, leaf: &SampledLeaf) -> LeafWeight {
        let facts = &self.seeds.facts;
        let piece_share =
            self.tally.piece_share(leaf.distance as usize).max(leaf.is_lone_orphan.into());
        facts.forecast.weigh(piece_share, leaf.key_bytes.into()).times(facts.step as f64)
    }

    /// Keeps as many of the sampled leaves from `low` on as fit in memory.
    fn read_sample(&self, low: PieceSplitter) -> IoResult<WaveSample> {
        let (context, groups, bytes) =
            (self.context, self.seeds.groups(), self.seeds.sample.len()?);
        let mut tree_starts = context.arena.slab::<u32>(groups.len());
        for own in (0..self.trees.count()).map(|tree| self.trees.groups(tree)) {
            groups[own.clone()]
                .iter()
                .for_each(|group| tree_starts[group.serial as usize] = own.start as u32);
        }
        let room = (bytes as usize / size_of::<SampledLeaf>() + 1).min(self.plan.sample_room);
        let (mut leaves, mut len) = (context.arena.slab::<SampledLeaf>(room), 0);
        let (mut greatest, mut total) = (PieceSplitter::LAST, LeafWeight::default());
        read_extents(
            context,
            Extent::segments_of(context, &self.seeds.sample, 0..bytes),
            |extent| {
                for stored in extent.chunks_exact(size_of::<SampledLeaf>()) {
                    let mut leaf: SampledLeaf = bytemuck::pod_read_unaligned(stored);
                    leaf.group = tree_starts[leaf.group as usize];
                    if place(&leaf) < low {
                        continue;
                    }
                    total = total + self.weigh(&leaf);
                    if len == room {
                        len -= room.div_ceil(4);
                        greatest = place(leaves.select_nth_unstable_by_key(len - 1, place).1);
                    }
                    leaves[len] = leaf;
                    len += usize::from(place(&leaf) <= greatest);
                }
                Ok(())
            },
        )?;
        context.install(|| {
            rayon::slice::ParallelSliceMut::par_sort_unstable_by_key(&mut leaves[..len], place)
        });
        Ok(WaveSample { leaves, len, is_partial: greatest != PieceSplitter::LAST, total })
    }

    /// One pass over the seeds, which fills the buckets of `wave` and adds to `seeds_done`. It gives
    /// up with `None` once they take more than `most_bytes`, unless the wave is a single tree.
    pub(crate) fn derive(
        &self,
        wave: &Wave,
        most_bytes: u64,
        seeds_done: &Counter,
    ) -> IoResult<Option<Vec<DerivedTree>>> {
        let Self { context, coding, plan, trees, .. } = self;
        let (count, groups) = (wave.splitters.len() - 1, self.seeds.groups());
        let _span =
            tracing::info_span!("pass", purpose = ?Purpose::Derive, trees = count).entered();
        let (started, sent, is_over) =
            (context.monitor.now(), Counter::default(), AtomicBool::new(false));
        let may_go_on = |bytes| {
            let is_beyond = sent.add(bytes) > most_bytes && count > 1;
            !(is_over.fetch_or(is_beyond, Relaxed) || is_beyond)
        };
        let ranges = (0..trees.count()).map(|tree| trees.groups(tree));
        let seeds = Buckets(self.seeds.extents(ranges, context.scratch.segment_bytes()));
        let writers = BucketWriters::new(context, count, plan.bucket_bytes(count));
        let by_thread = seeds.read(context, Dispatch::FirstFree, plan.derive_ahead, |reader| {
            let mut tree = SeedTree::new(context, plan.tree_seeds, plan.deep_from);
            let mut deriver = Deriver::new(coding, &wave.splitters, writers.open());
            while let Some(number) = reader.open()? {
                let _deriving = context.monitor.doing(Activity::Derive);
                let own = trees.groups(number);
                self.load(&mut tree, number, reader)?;
                if !deriver.derive(&mut tree, number, own.start as u32, may_go_on)? {
                    return Ok(None);
                }
                seeds_done.add(groups[own].iter().map(|group| u64::from(group.seeds)).sum());
            }
            let sender = deriver.sender;
            Ok(Some((sender.writer.finish()?, sender.memory, sender.pieces)))
        })?;
        drop(writers);
        self.record_pass(wave, started);
        let Some(by_thread) = by_thread.into_iter().collect::<Option<Vec<_>>>() else {
            context.scratch.settle()?;
            return Ok(None);
        };
        let (mut buckets, mut memory) = (Vec::new(), vec![0; count]);
        for (sent, taken, pieces) in by_thread {
            buckets.push(sent);
            memory.iter_mut().zip(taken).for_each(|(sum, taken)| *sum += taken);
            context.monitor.counters.pieces.add(pieces);
        }
        tracing::info!(
            expected = wave.bytes,
            sent = sent.get(),
            memory = memory.iter().sum::<u64>() / count as u64,
            most = memory.iter().max()
        );
        let derived = Buckets::merged(buckets).0.into_iter().zip(memory).zip(&wave.splitters[1..]);
        Ok(Some(
            derived.map(|((extents, memory), &end)| DerivedTree { extents, memory, end }).collect(),
        ))
    }

    /// Reads seed tree `number` from the open bucket of `reader`.
    fn load(&self, tree: &mut SeedTree, number: usize, reader: &mut BucketReader) -> IoResult<()> {
        let (groups, own) = (self.seeds.groups(), self.trees.groups(number));
        let after = groups.get(own.end).map_or(Branch::default(), |next| next.before);
        tree.load(reader, self.coding, &groups[own], after)
    }

    /// Derives a few evenly spaced seed trees, for a wave that has no place for any piece.
    pub(super) fn tally_some_trees(&self) -> IoResult<PieceTally> {
        let Self { context, coding, plan, trees, .. } = self;
        let count =
            (trees.count() / TREES_PER_TALLIED).clamp(*TALLIED_TREES.start(), *TALLIED_TREES.end());
        let number = |index: usize| (2 * index + 1) * trees.count() / (2 * count);
        let ranges = (0..count).map(|index| trees.groups(number(index)));
        let seeds = Buckets(self.seeds.extents(ranges, context.scratch.segment_bytes()));
        let writers = BucketWriters::new(context, 0, 0);
        let tallies = seeds.read(context, Dispatch::RoundRobin, plan.derive_ahead, |reader| {
            let mut tree = SeedTree::new(context, plan.tree_seeds, plan.deep_from);
            let mut deriver = Deriver::new(coding, &[PieceSplitter::LAST], writers.open());
            while let Some(index) = reader.open()? {
                let _deriving = context.monitor.doing(Activity::Derive);
                self.load(&mut tree, number(index), reader)?;
                deriver.derive(&mut tree, 0, 0, |_| true)?;
            }
            Ok(deriver.tally)
        })?;
        Ok(tallies.into_iter().fold(PieceTally::default(), PieceTally::merge))
    }

    fn record_pass(&self, wave: &Wave, started: u64) {
        let (monitor, bytes) = (&self.context.monitor, self.seeds.facts.file_bytes);
        let trees = wave.splitters.len() as u32 - 1;
        monitor.pass(Pass {
            purpose: Purpose::Derive,
            level: 0,
            started,
            ended: monitor.now(),
            trees,
            active_leaves: wave.leaves,
            range: 0,
            bytes_read: bytes,
            bytes_unshared: bytes * u64::from(trees),
            bytes_skipped: 0,
        });
    }
}
