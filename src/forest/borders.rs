//! The branches between neighbouring virtual trees, from which the top trie is built.
//!
//! Trees are sorted apart, so none knows where its first leaf parts from the last leaf of the tree
//! before. One sparse pass reads the keys of those pairs. Two keys that tie to the depth bound part
//! where their anchors do, which is looked up as it is for the leaves within a tree.

use super::Forest;
use crate::bucket::{BucketWriters, Buckets, Dispatch};
use crate::io::{IoResult, Slab};
use crate::prepare::{DepthAnswers, DepthQuestion};
use crate::scan::{BlockSet, Demand, PassInfo, ScanScheduler, Windows};
use crate::sync::Lock;
use crate::text::{Key, Tie};
use crate::trace::Purpose;
use crate::units::{Branch, Symbol};

/// A pair takes two keys, so a pass with a pair for four keys of a sample takes half of its memory.
const SAMPLE_KEYS_PER_PAIR: usize = 4;
/// A margin, since the lists that go with the pairs are on the heap and not in the arena.
const MOST_PAIRS: usize = 1 << 14;

impl Forest<'_> {
    /// For each tree, given the labels of its first and last leaf, the branch before it.
    pub(crate) fn borders(&self, ends: &[[u64; 2]]) -> IoResult<Vec<Branch>> {
        let mut borders = Vec::with_capacity(ends.len());
        borders.extend(ends.first().map(|_| Branch::new(0, Symbol::TERMINATOR)));
        // Without the very first and last, the labels pair each tree's end with the next one's start.
        let neighbours = ends.as_flattened().get(1..2 * ends.len().max(1) - 1).unwrap_or(&[]);
        let pairs = (self.plan.sample_keys / SAMPLE_KEYS_PER_PAIR).clamp(1, MOST_PAIRS);
        for labels in neighbours.chunks(2 * pairs) {
            borders.extend(self.branches_of_pairs(labels)?);
        }
        Ok(borders)
    }

    /// The branch between each two of `labels`.
    fn branches_of_pairs(&self, labels: &[u64]) -> IoResult<Vec<Branch>> {
        let (text, mut questions) = (self.text, Vec::new());
        let keys = self.keys(labels)?;
        let branches = keys.chunks(2).enumerate().map(|(slot, pair)| {
            match pair[0].tie(&pair[1], &text.coding, text.bits(), text.bound, text.ranks()) {
                Tie::At(branch) => branch,
                Tie::Unbroken => Branch::UNDEFINED,
                Tie::Anchors { ranks, offset } => {
                    questions.push(DepthQuestion { slot, ranks });
                    Branch::pending(offset)
                }
            }
        });
        let mut branches: Vec<_> = branches.collect();
        drop(keys);
        self.define_pending(&questions, &mut branches)?;
        Ok(branches)
    }

    /// One pass that reads the key of each leaf, and seeks over the rest of the text.
    fn keys(&self, labels: &[u64]) -> IoResult<Slab<Key>> {
        let Self { context, text, leaves, plan, .. } = *self;
        let mut wanted: Vec<_> =
            labels.iter().map(|&label| leaves.number(label)).zip(0..).collect();
        wanted.sort_unstable();
        let (blocks, columns) = (text.geometry.blocks(), text.columns(true));
        let (demand, mut wanted_blocks) = (Demand::none(blocks), BlockSet::new(blocks));
        wanted.iter().for_each(|&(number, _)| wanted_blocks.want(leaves.block(text, number)));
        demand.merge(&mut wanted_blocks);
        let windows = Windows::new(&columns, blocks, plan.scan_window);
        let label = PassInfo::new(Purpose::Borders, text.level);
        let keys = Lock::new(context.arena.slab::<Key>(labels.len()));
        ScanScheduler {
            context,
            columns: &columns,
            windows: &windows,
            demand: Some(&demand),
            label,
        }
        .run(|queue| {
            while let Some(window) = queue.next()? {
                for chunk in text.chunks(window)? {
                    let numbers = leaves.within(&chunk);
                    let first_from = |number| {
                        wanted.partition_point(|&(other, _): &(u64, usize)| other < number)
                    };
                    for &(number, slot) in
                        &wanted[first_from(numbers.start)..first_from(numbers.end)]
                    {
                        keys.lock()[slot] = leaves.key(text, &chunk, number);
                    }
                }
            }
            Ok(())
        })?;
        Ok(keys.into_inner())
    }

    /// Defines the pending `branches` by the answers to `questions`, as the only client of a pass.
    fn define_pending(&self, questions: &[DepthQuestion], branches: &mut [Branch]) -> IoResult<()> {
        let Some(depths) = self.depths.filter(|_| !questions.is_empty()) else { return Ok(()) };
        let writers =
            BucketWriters::new(self.context, depths.buckets(), self.plan.request_bucket_bytes);
        let mut writer = writers.open();
        let asked = depths.ask(0, questions, branches, &mut writer.buffers, &mut writer.spill)?;
        let questions = writer.finish()?;
        drop(writers);
        let incoming: Buckets =
            depths.answer(self.context, questions, asked as u64, self.plan.answer_space(1))?;
        let mut spare = self.context.arena.slab(2 * branches.len());
        let answers = Lock::new(DepthAnswers::new(branches, &mut spare));
        incoming.read(self.context, Dispatch::FirstFree, 0, |reader| {
            reader.open()?;
            reader.each(|extent| answers.lock().add(extent))
        })?;
        answers.into_inner().finish();
        Ok(())
    }
}
