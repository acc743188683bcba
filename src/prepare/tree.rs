//! A virtual tree's arrays, and one round of SubTreePrepare on them.

use std::ops::Range;
use std::sync::Arc;

use super::area::{Records, next_area};
use super::{DepthQuestion, Reading, Rules, Wire, branch_edge, radix};
use crate::cpu::with_best_features;
use crate::io::{Arena, IoResult, Slab};
use crate::text::{Meta, Reach, Stretch, Text};
use crate::units::{Branch, Position};

/// How a round turns R into branches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Sort each active area: the paper's SubTreePrepare, or ERA-str+mem.
    #[default]
    Prepare,
    /// Grow explicit nodes edge by edge: the paper's ERA-str. Slower, and here for comparison.
    BranchEdge,
}

/// A worker's memory for one virtual tree at a time.
pub(crate) struct VirtualTree {
    pub(super) leaves: Slab<u64>,
    pub(super) branches: Slab<Branch>,
    pub(super) records: Slab<u64>,
    pub(super) len: usize,
    /// Whether the leaves are still in R alone, as the first round brings them.
    unsorted: bool,
    counters: Vec<u32>,
    /// The nodes that [`Method::BranchEdge`] has grown in all trees so far.
    pub(crate) explicit_nodes: u64,
}

impl VirtualTree {
    pub(crate) const MOST_LEAVES: usize = 1 << 22;
    /// Bytes for each leaf beside R.
    pub(crate) const LEAF_BYTES: usize = 16;

    /// R needs two words for each leaf at least.
    pub(crate) fn new(arena: &Arc<Arena>, capacity: usize, record_words: usize) -> Self {
        Self {
            records: arena.slab(record_words),
            leaves: arena.slab(capacity),
            branches: arena.slab(capacity),
            len: 0,
            unsorted: false,
            explicit_nodes: 0,
            counters: vec![0; radix::COUNTERS],
        }
    }

    /// L: positions, or the labels of anchors.
    pub(crate) fn leaves(&self) -> &[u64] {
        &self.leaves[..self.len]
    }

    /// B: each leaf's branch from the one before. The first has no meaning.
    pub(crate) fn branches(&self) -> &[Branch] {
        &self.branches[..self.len]
    }

    /// L, B, and R as spare memory.
    pub(crate) fn arrays(&mut self) -> (&[u64], &mut [Branch], &mut [u64]) {
        (&self.leaves[..self.len], &mut self.branches[..self.len], &mut self.records)
    }

    /// Starts a tree whose leaves [`Self::add_leaves`] will bring.
    pub(crate) fn clear(&mut self) {
        (self.len, self.unsorted) = (0, true);
    }

    /// Takes a piece of the first round's R, whose heads are labels.
    pub(crate) fn add_leaves(&mut self, piece: &[u8], wire: Wire) {
        let mut len = self.len;
        wire.read(piece, &mut self.records, |label| {
            len += 1;
            (len - 1, label)
        });
        self.len = len;
    }

    /// Takes a piece of a later round's R, whose heads number the active leaves.
    pub(crate) fn refill(&mut self, piece: &[u8], wire: Wire) {
        wire.read(piece, &mut self.records, |number| (number as usize, 0));
    }

    /// Fills R from a text that is in memory.
    pub(crate) fn refill_from(&mut self, (text, whole): (&Text, &Stretch), reach: &Reach) {
        const AHEAD: usize = 12;
        let (stride, records, mut active) = (reach.stride(), &mut *self.records, 0);
        for area in areas(&self.branches[..self.len]) {
            for &leaf in &self.leaves[area] {
                records[active * stride] = leaf;
                active += 1;
            }
        }
        with_best_features(
            #[inline(always)]
            || {
                for number in 0..active {
                    let position = |number: usize| Position(records[number * stride]);
                    whole.prefetch(position((number + AHEAD).min(active - 1)), reach);
                    let reading = Reading::at(text, whole, position(number), reach);
                    reading.store(&mut records[number * stride..][..stride], reach);
                }
            },
        );
    }

    /// The active leaves in the order of their records.
    pub(crate) fn active_leaves(&self) -> impl Iterator<Item = Position> {
        areas(self.branches()).flat_map(|area| &self.leaves[area]).map(|&leaf| Position(leaf))
    }

    pub(crate) fn count_active(&self) -> usize {
        let undefined = |branch: Branch| branch == Branch::UNDEFINED;
        let Some((_, inner)) = self.branches().split_first() else { return 0 };
        let starts =
            inner.windows(2).filter(|pair| !undefined(pair[0]) & undefined(pair[1])).count();
        let first = usize::from(inner.first().is_some_and(|&branch| undefined(branch)));
        first + starts + inner.iter().filter(|&&branch| undefined(branch)).count()
    }

    /// Sorts the `active` leaves by R and defines the branches that it can tell.
    ///
    /// Branches that depend on how deep two anchors part are left pending, and go to `ask` in
    /// batches, together with all of B.
    pub(crate) fn prepare(
        &mut self,
        (reach, active): (Reach, usize),
        (rules, method): (Rules, Method),
        mut ask: impl FnMut(&[DepthQuestion], &mut [Branch]) -> IoResult<()>,
    ) -> IoResult<()> {
        let (leaves, branches) = (&mut self.leaves[..self.len], &mut self.branches[..self.len]);
        let words = &mut self.records[..active * reach.stride()];
        let unsorted = std::mem::take(&mut self.unsorted);
        if unsorted {
            leaves.iter_mut().zip(0..).for_each(|(leaf, number)| *leaf = number);
        } else {
            let mut metas = words.chunks_exact_mut(reach.stride()).zip(0..);
            for area in areas(branches) {
                for (leaf, (record, number)) in leaves[area].iter_mut().zip(&mut metas) {
                    record[reach.words] |= std::mem::replace(leaf, number);
                }
            }
        }
        let records = Records::new(words, reach, rules);
        let mut questions = Vec::new();
        let mut next = if unsorted { Some(0..leaves.len()) } else { next_area(branches, 0) };
        while let Some(area) = next {
            let arrays = (&mut leaves[area.clone()], &mut branches[area.clone()]);
            match method {
                Method::Prepare => records.sort(arrays, 0, &mut self.counters),
                Method::BranchEdge => {
                    self.explicit_nodes += branch_edge::sort(&records, arrays, &mut self.counters)
                }
            }
            let mut left = area.start;
            let mut left_entry = leaves[left];
            leaves[left] = records.meta(left_entry).label();
            while left + 1 < area.end {
                let batch = left + 1..area.end.min(left + BATCH);
                left = batch.end - 1;
                left_entry =
                    settle(&records, (leaves, branches), (batch, left_entry), &mut questions);
                if questions.len() >= BATCH {
                    ask(&questions, branches)?;
                    questions.clear();
                }
            }
            next = next_area(branches, area.end);
        }
        ask(&questions, branches)
    }
}

const BATCH: usize = 512;

fn areas(branches: &[Branch]) -> impl Iterator<Item = Range<usize>> {
    std::iter::successors(next_area(branches, 0), |area| next_area(branches, area.end))
}

/// Turns the sorted entries in `batch` back into leaves, corrects their branches for barriers,
/// and collects the questions of those that are pending. Returns the last entry.
fn settle(
    records: &Records,
    (leaves, branches): (&mut [u64], &mut [Branch]),
    (batch, mut left): (Range<usize>, u64),
    questions: &mut Vec<DepthQuestion>,
) -> u64 {
    const AHEAD: usize = 24;
    with_best_features(
        #[inline(always)]
        || {
            let mut left_meta = records.meta(left);
            for slot in batch {
                records.prefetch(leaves[(slot + AHEAD).min(leaves.len() - 1)]);
                let (entry, branch) = (leaves[slot], branches[slot]);
                let meta = records.meta(entry);
                if meta.tag() != left_meta.tag() {
                    let symbol_at = |depth| records.symbol(entry, depth);
                    branches[slot] = Meta::cap((left_meta, meta), branch, symbol_at);
                } else if branch.pending_offset().is_some() {
                    let rank = |entry| records.tail(entry).anchor_rank();
                    questions.push(DepthQuestion { slot, ranks: rank(left) + 1..rank(entry) + 1 });
                }
                (leaves[slot], left, left_meta) = (meta.label(), entry, meta);
            }
            left
        },
    )
}
