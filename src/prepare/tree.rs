//! A virtual tree's arrays, and one round of SubTreePrepare on them.

use std::ops::Range;
use std::sync::Arc;

use super::active::Ties;
use super::area::{Records, Sorter};
use super::bins::{Bins, CHUNK_WORDS};
use super::{DepthQuestion, RecordLayout, Rules, branch_edge};
use crate::cpu::{BATCH, bits_of_flags, touch_pages, with_vectors};
use crate::io::{Arena, IoResult, Slab};
use crate::text::{KeyRange, Meta};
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

/// What a round leaves to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Unsorted {
    pub(crate) active: usize,
    /// If not, every active leaf has met a barrier, and lacks only its tail.
    pub(crate) needs_symbols: bool,
}

/// Takes a batch of questions, with all of B.
type Ask<'a> = dyn FnMut(&[DepthQuestion], &mut [Branch]) -> IoResult<()> + 'a;

/// The paper's arrays L and B of a sorted tree.
#[derive(Clone, Copy)]
pub(crate) struct TreeArrays<'a> {
    pub(crate) leaves: &'a [u64],
    /// Each leaf's branch from the one before. The first has no meaning.
    pub(crate) branches: &'a [Branch],
}

/// A worker's memory for one virtual tree at a time.
pub(crate) struct VirtualTree {
    pub(super) leaves: Slab<u64>,
    pub(super) branches: Slab<Branch>,
    pub(super) records: Slab<u64>,
    pub(super) len: usize,
    pub(super) ties: Ties,
    /// Set while the leaves are in R alone, as the first round brings them.
    pub(super) bins: Option<Bins>,
    sorter: Sorter,
    /// The nodes that [`Method::BranchEdge`] has grown in all trees so far.
    pub(crate) explicit_nodes: u64,
}

impl VirtualTree {
    pub(crate) const MOST_LEAVES: usize = 1 << 22;
    /// Bytes for each leaf beside R.
    pub(crate) const LEAF_BYTES: usize = 16;
    /// Words of R for each bin beside those: room for a chunk that is not full.
    pub(crate) const BIN_WORDS: usize = CHUNK_WORDS;

    pub(crate) fn new(arena: &Arc<Arena>, capacity: usize, record_words: usize) -> Self {
        Self {
            records: arena.slab(record_words),
            leaves: arena.slab(capacity),
            branches: arena.slab(capacity),
            len: 0,
            ties: Ties::default(),
            bins: None,
            sorter: Sorter::default(),
            explicit_nodes: 0,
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

    /// Starts a tree whose leaves [`Self::add_leaves`] will bring. They share some words, and the
    /// rising splitters of the next one divide them about evenly.
    pub(crate) fn clear(&mut self, shared_words: usize, splitters: &[u64], first: KeyRange) {
        let splitters =
            if shared_words < first.words { (shared_words, splitters) } else { (0, &[][..]) };
        (self.len, self.bins) = (0, Some(Bins::new(splitters, first.stride())));
    }

    /// Takes a piece of the first round's R, whose heads are labels.
    pub(crate) fn add_leaves(&mut self, extent: &[u8], layout: RecordLayout) {
        let bins = self.bins.as_mut().expect("the tree was cleared");
        let (next, extent_words) =
            (bins.chunks.extent() * layout.key_range.stride(), extent.len() / 4);
        touch_pages(
            self.records.get(next..).map_or(&[], |rest| &rest[..extent_words.min(rest.len())]),
        );
        self.len += layout.read(extent, &mut self.records, Some(bins));
    }

    /// Takes a piece of a later round's R, whose heads number the active leaves.
    pub(crate) fn refill(&mut self, extent: &[u8], layout: RecordLayout) {
        layout.read(extent, &mut self.records, None);
    }

    /// The leaves that the last round left active, in the order of their records.
    #[inline(always)]
    pub(crate) fn active_leaves(&self) -> impl Iterator<Item = Position> {
        let leaves = self.leaves();
        self.ties.active().map(|slot| Position(leaves[slot]))
    }

    /// Sorts the active leaves by R and defines the branches that it can tell.
    ///
    /// Branches that depend on how deep two anchors part are left pending, and go to `ask` in
    /// batches, together with all of B.
    pub(crate) fn prepare(
        &mut self,
        key_range: KeyRange,
        rules: Rules,
        method: Method,
        ask: &mut Ask,
    ) -> IoResult<Unsorted> {
        let bins = self.bins.take();
        let count = bins
            .as_ref()
            .map_or_else(|| self.label_records(key_range), |bins| bins.chunks.extent());
        self.sorter.needs_symbols = false;
        let mut round = Round {
            records: Records::new(&self.records[..count * key_range.stride()], key_range, rules),
            leaves: &mut self.leaves[..self.len],
            branches: &mut self.branches[..self.len],
            sorter: &mut self.sorter,
            explicit_nodes: (method == Method::BranchEdge).then_some(&mut self.explicit_nodes),
            questions: Vec::new(),
            ask,
        };
        match &bins {
            Some(bins) => round.sort_bins(bins)?,
            None => self.ties.areas().try_for_each(|area| round.sort_area(area))?,
        }
        (round.ask)(&round.questions, round.branches)?;
        match (key_range.is_final, bins) {
            (true, _) => self.ties.clear(),
            (_, Some(_)) => self.ties.find(&self.branches[..self.len]),
            (_, None) => self.ties.narrow(&self.branches[..self.len]),
        }
        Ok(Unsorted { active: self.ties.count_active(), needs_symbols: self.sorter.needs_symbols })
    }

    /// Readies an unparked tree for [`Self::refill`].
    pub(crate) fn find_active(&mut self) {
        self.ties.find(&self.branches[..self.len]);
    }

    /// Moves the active leaves into their records, and leaves the records' numbers in L.
    fn label_records(&mut self, key_range: KeyRange) -> usize {
        let (active, leaves) = (self.ties.count_active(), &mut *self.leaves);
        let records = self.records.chunks_exact_mut(key_range.stride()).zip(0..);
        with_vectors(
            #[inline(always)]
            || {
                for (slot, (record, number)) in self.ties.active().zip(records) {
                    record[key_range.words] |= std::mem::replace(&mut leaves[slot], number);
                }
            },
        );
        active
    }
}

struct Round<'a> {
    records: Records<'a>,
    leaves: &'a mut [u64],
    branches: &'a mut [Branch],
    sorter: &'a mut Sorter,
    /// Set for [`Method::BranchEdge`].
    explicit_nodes: Option<&'a mut u64>,
    questions: Vec<DepthQuestion>,
    ask: &'a mut Ask<'a>,
}

impl Round<'_> {
    /// Questions that are asked together.
    const QUESTIONS: usize = 512;

    fn sort_bins(&mut self, bins: &Bins) -> IoResult<()> {
        let (mut end, mut left) = (0, None);
        for bin in bins.contents().iter().filter(|bin| !bin.chunks.is_empty()) {
            let start = end;
            end += bin.chunks.iter().map(|chunk| chunk.len()).sum::<usize>();
            let shared = self.records.codes_in(bin.shared_bits);
            let arrays = (&mut self.leaves[start..end], &mut self.branches[start..end]);
            match &mut self.explicit_nodes {
                None => self.records.sort_chunks(&bin.chunks, arrays, shared, self.sorter),
                Some(nodes) => {
                    let numbers = bin.chunks.iter().cloned().flatten();
                    arrays.0.iter_mut().zip(numbers).for_each(|(leaf, n)| *leaf = n.into());
                    **nodes += branch_edge::sort(&self.records, arrays, self.sorter);
                }
            }
            left = Some(self.settle_area(start..end, left)?);
        }
        Ok(())
    }

    /// Sorts the numbers of records in `area`, and turns them into leaves.
    fn sort_area(&mut self, area: Range<usize>) -> IoResult<()> {
        let arrays = (&mut self.leaves[area.clone()], &mut self.branches[area.clone()]);
        match &mut self.explicit_nodes {
            None => self.records.sort(arrays, 0, self.sorter),
            Some(nodes) => **nodes += branch_edge::sort(&self.records, arrays, self.sorter),
        }
        self.settle_area(area, None).map(drop)
    }

    /// Turns the sorted entries of `area` into leaves. If the entry `left` comes before the area,
    /// the branch between them is defined too. Returns the area's last entry.
    #[inline(always)]
    fn settle_area(&mut self, area: Range<usize>, left: Option<u64>) -> IoResult<u64> {
        let (first, mut start) = (self.leaves[area.start], area.start);
        match left {
            Some(left) => self.branches[start] = self.records.branch_in_codes(left, first),
            None => (self.leaves[start], start) = (self.records.meta(first).label(), start + 1),
        }
        let mut left = left.unwrap_or(first);
        while start < area.end {
            let batch = start..area.end.min(start + BATCH);
            start = batch.end;
            left = if batch.len() == BATCH {
                self.settle_batch(batch.start, left)
            } else {
                self.settle(batch, left)
            };
            if self.questions.len() >= Self::QUESTIONS {
                (self.ask)(&self.questions, self.branches)?;
                self.questions.clear();
            }
        }
        Ok(left)
    }

    /// Turns the sorted entries in `slots` back into leaves, and returns the last entry.
    #[inline(always)]
    fn settle(&mut self, slots: Range<usize>, mut left: u64) -> u64 {
        let (records, mut left_meta) = (self.records, self.records.meta(left));
        for slot in slots {
            let entry = self.leaves[slot];
            let meta = records.meta(entry);
            if (meta.tag() != left_meta.tag()) | self.branches[slot].pending_offset().is_some() {
                self.settle_branch(slot, [left, entry]);
            }
            (self.leaves[slot], left, left_meta) = (meta.label(), entry, meta);
        }
        left
    }

    /// As [`Self::settle`], for a whole batch from `start` on.
    fn settle_batch(&mut self, start: usize, left: u64) -> u64 {
        with_vectors(
            #[inline(always)]
            || {
                let (records, slots) = (self.records, start..start + BATCH);
                let mut metas = [records.meta(left); BATCH + 1];
                for (meta, &entry) in metas[1..].iter_mut().zip(&self.leaves[slots.clone()]) {
                    *meta = records.meta(entry);
                }
                let other_tags = metas.iter().fold(0, |all, meta| all | meta.0 ^ metas[0].0);
                let is_settled = Meta(other_tags).tag() == 0 && !records.key_range.is_final;
                let (mut flags, branches) = ([0; BATCH], &self.branches[slots.clone()]);
                let branches = if is_settled { &[] } else { branches };
                for (index, (flag, branch)) in flags.iter_mut().zip(branches).enumerate() {
                    *flag = u8::from(
                        (metas[index].tag() != metas[index + 1].tag())
                            | branch.pending_offset().is_some(),
                    );
                }
                let mut unsettled = bits_of_flags(&flags);
                while unsettled != 0 {
                    let slot = start + unsettled.trailing_zeros() as usize;
                    let before = if slot == start { left } else { self.leaves[slot - 1] };
                    self.settle_branch(slot, [before, self.leaves[slot]]);
                    unsettled &= unsettled - 1;
                }
                let last = self.leaves[slots.end - 1];
                self.leaves[slots]
                    .iter_mut()
                    .zip(&metas[1..])
                    .for_each(|(leaf, meta)| *leaf = meta.label());
                last
            },
        )
    }

    /// Corrects the branch between two entries for barriers, or notes its question if it is pending.
    #[inline(never)]
    fn settle_branch(&mut self, slot: usize, [left, right]: [u64; 2]) {
        let (records, branch) = (&self.records, &mut self.branches[slot]);
        let metas = (records.meta(left), records.meta(right));
        if metas.0.tag() != metas.1.tag() {
            *branch = Meta::cap(metas.0, metas.1, *branch, |depth| records.symbol(right, depth));
        } else if branch.pending_offset().is_some() {
            let rank =
                |entry| records.rules.ranks.map_or(0, |words| words.rank(records.tail(entry)));
            self.questions.push(DepthQuestion { slot, ranks: rank(left) + 1..rank(right) + 1 });
        }
    }
}
