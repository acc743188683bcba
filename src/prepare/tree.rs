//! A virtual tree's arrays, and one round of SubTreePrepare on them.
//!
//! A round has three steps, because L holds P while it is sorted:
//!
//! 1. Each active leaf's label moves into its record, and its slot gets the record's number. In
//!    the first round the labels arrive in their records, and L is still empty.
//! 2. Each active area is sorted, or in the first round each bin.
//! 3. While the area's records are still in the cache, it is *finished*: the labels move back to
//!    L, branches next to barriers are corrected, and pending ones become depth questions.

use std::ops::Range;
use std::sync::Arc;

use super::active::TieBits;
use super::area::{Area, RoundRecords, SortState};
use super::bins::{Bins, FRAME_WORDS};
use super::{DepthQuestion, MessageLayout, Rules, branch_edge};
use crate::cpu::{BATCH, bits_of_flags, touch_pages, with_vectors};
use crate::io::{Arena, IoResult, Slab};
use crate::text::{KeyRange, Meta, Phrase};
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
    /// How many leaves still tie with a neighbour.
    pub(crate) active: usize,
    /// Whether more codes can tell any of them apart. If not, each has met a barrier, and lacks
    /// only its tail.
    pub(crate) needs_symbols: bool,
}

/// Is given a batch of depth questions and all of B, and answers them there or files them.
type AskDepths<'a> = dyn FnMut(&[DepthQuestion], &mut [Branch]) -> IoResult<()> + 'a;

/// The paper's arrays L and B of a sorted tree.
#[derive(Clone, Copy)]
pub(crate) struct TreeArrays<'a> {
    pub(crate) leaves: &'a [u64],
    /// Each leaf's branch from the one before. The first has no meaning.
    pub(crate) branches: &'a [Branch],
    /// Each leaf's phrase. Empty unless the leaves are seeds.
    pub(crate) phrases: &'a [Phrase],
}

impl<'a> TreeArrays<'a> {
    /// For leaves without phrases.
    pub(crate) fn new(leaves: &'a [u64], branches: &'a [Branch]) -> Self {
        Self { leaves, branches, phrases: &[] }
    }

    #[inline(always)]
    pub(crate) fn slots(self, slots: Range<usize>) -> Self {
        let phrases = self.phrases.get(slots.clone()).unwrap_or_default();
        Self { leaves: &self.leaves[slots.clone()], branches: &self.branches[slots], phrases }
    }
}

/// A worker's memory for one virtual tree at a time.
pub(crate) struct VirtualTree {
    pub(super) leaves: Slab<u64>,
    pub(super) branches: Slab<Branch>,
    pub(super) records: Slab<u64>,
    /// In the order of L, if the leaves are seeds.
    pub(super) phrases: Option<Slab<Phrase>>,
    /// The number of leaves.
    pub(super) len: usize,
    pub(super) ties: TieBits,
    /// Set while the leaves are in R alone, as the first round brings them.
    pub(super) bins: Option<Bins>,
    sort_state: SortState,
    /// The nodes that [`Method::BranchEdge`] has grown in all trees so far.
    pub(crate) explicit_nodes: u64,
}

impl VirtualTree {
    /// A request has 24 bits for its slot, and ranking anchors takes two of them to tell apart the
    /// requests of one leaf.
    pub(crate) const MOST_LEAVES: usize = 1 << 22;
    /// Bytes of L and B for each leaf.
    pub(crate) const LEAF_BYTES: usize = size_of::<u64>() + size_of::<Branch>();
    /// Words that R needs for each bin beyond its records, since its last frame is not full.
    pub(crate) const BIN_WORDS: usize = FRAME_WORDS;

    /// Memory for up to `capacity` leaves, and `record_words` words of R.
    pub(crate) fn new(arena: &Arc<Arena>, capacity: usize, record_words: usize) -> Self {
        Self {
            records: arena.slab(record_words),
            leaves: arena.slab(capacity),
            branches: arena.slab(capacity),
            phrases: None,
            len: 0,
            ties: TieBits::default(),
            bins: None,
            sort_state: SortState::default(),
            explicit_nodes: 0,
        }
    }

    /// Adds memory for the phrases of seeds.
    pub(crate) fn carry_phrases(&mut self, arena: &Arc<Arena>) {
        self.phrases = Some(arena.slab(self.leaves.len()));
    }

    pub(crate) fn sorted(&self) -> TreeArrays<'_> {
        let phrases = self.phrases.as_ref().map_or(&[][..], |phrases| &phrases[..self.len]);
        TreeArrays { leaves: self.leaves(), branches: self.branches(), phrases }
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

    /// Starts a tree whose first round reads `first`, and whose leaves [`Self::add_leaves`] will
    /// bring. They all share `shared_words` words of codes. `splitters` are rising values of the
    /// next word that divide them into about equal bins.
    pub(crate) fn start(&mut self, shared_words: usize, splitters: &[u64], first: KeyRange) {
        let (shared_words, splitters) =
            if shared_words < first.words { (shared_words, splitters) } else { (0, &[][..]) };
        (self.len, self.bins) = (0, Some(Bins::new(shared_words, splitters, first.stride())));
    }

    /// Takes an extent of the first round's messages, whose heads are labels.
    pub(crate) fn add_leaves(&mut self, extent: &[u8], layout: MessageLayout) {
        let bins = self.bins.as_mut().expect("the tree was started");
        // The pages of R that these records will fill, if each is about twice as long as its
        // message.
        let (next, extent_words) = (
            bins.frames.capacity() * layout.key_range.stride(),
            2 * extent.len() / size_of::<u64>(),
        );
        touch_pages(
            self.records.get(next..).map_or(&[], |rest| &rest[..extent_words.min(rest.len())]),
        );
        self.len += layout.read(extent, &mut self.records, Some(bins));
    }

    /// Takes an extent of a later round's messages, whose heads number the active leaves.
    pub(crate) fn refill(&mut self, extent: &[u8], layout: MessageLayout) {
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
    /// Branches that depend on how many symbols two anchors share are left pending, and their
    /// questions go to `ask` in batches.
    pub(crate) fn prepare(
        &mut self,
        key_range: KeyRange,
        rules: Rules,
        method: Method,
        ask: &mut AskDepths,
    ) -> IoResult<Unsorted> {
        let bins = self.bins.take();
        let count = bins
            .as_ref()
            .map_or_else(|| self.label_records(key_range), |bins| bins.frames.capacity());
        self.sort_state.needs_symbols = false;
        let mut round = RoundSorter {
            records: RoundRecords::new(
                &self.records[..count * key_range.stride()],
                key_range,
                rules,
            ),
            leaves: &mut self.leaves[..self.len],
            branches: &mut self.branches[..self.len],
            phrases: self.phrases.as_deref_mut(),
            state: &mut self.sort_state,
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
        Ok(Unsorted {
            active: self.ties.count_active(),
            needs_symbols: self.sort_state.needs_symbols,
        })
    }

    /// Readies an unparked tree for [`Self::refill`].
    pub(crate) fn find_active(&mut self) {
        self.ties.find(&self.branches[..self.len]);
    }

    /// Moves the active leaves' labels and phrases into their records, and puts the records' numbers
    /// in L. Returns how many there are.
    fn label_records(&mut self, key_range: KeyRange) -> usize {
        let (active, leaves) = (self.ties.count_active(), &mut *self.leaves);
        let phrases = self.phrases.as_deref();
        let records = self.records.chunks_exact_mut(key_range.stride()).zip(0..);
        with_vectors(
            #[inline(always)]
            || {
                for (slot, (record, number)) in self.ties.active().zip(records) {
                    record[key_range.words] |= std::mem::replace(&mut leaves[slot], number);
                    if let Some((phrases, words)) =
                        phrases.zip(record.last_chunk_mut::<{ Phrase::WORDS }>())
                    {
                        *words = bytemuck::cast(phrases[slot]);
                    }
                }
            },
        );
        active
    }
}

/// Sorts and finishes the areas of one round.
struct RoundSorter<'a> {
    records: RoundRecords<'a>,
    leaves: &'a mut [u64],
    branches: &'a mut [Branch],
    phrases: Option<&'a mut [Phrase]>,
    state: &'a mut SortState,
    /// Set for [`Method::BranchEdge`].
    explicit_nodes: Option<&'a mut u64>,
    questions: Vec<DepthQuestion>,
    ask: &'a mut AskDepths<'a>,
}

impl RoundSorter<'_> {
    /// Questions are gathered until there are this many, so that their lookups can be prefetched.
    /// Tuned.
    const QUESTION_BATCH: usize = 512;

    /// The first round: sorts each bin into the next slots of L.
    fn sort_bins(&mut self, bins: &Bins) -> IoResult<()> {
        let (mut end, mut left) = (0, None);
        for bin in bins.contents().iter().filter(|bin| !bin.frames.is_empty()) {
            let start = end;
            end += bin.frames.iter().map(|frame| frame.len()).sum::<usize>();
            let shared = self.records.codes_in(bin.shared_bits);
            let area = Area::at(start..end, self.leaves, self.branches);
            match &mut self.explicit_nodes {
                None => self.records.sort_bin(&bin.frames, area, shared, self.state),
                Some(nodes) => {
                    let numbers = bin.frames.iter().cloned().flatten();
                    area.entries.iter_mut().zip(numbers).for_each(|(leaf, n)| *leaf = n.into());
                    **nodes += branch_edge::sort(&self.records, area, self.state);
                }
            }
            left = Some(self.finish_area(start..end, left)?);
        }
        Ok(())
    }

    /// A later round: sorts and finishes the active area at `slots`.
    fn sort_area(&mut self, slots: Range<usize>) -> IoResult<()> {
        let area = Area::at(slots.clone(), self.leaves, self.branches);
        match &mut self.explicit_nodes {
            None => self.records.sort(area, 0, self.state),
            Some(nodes) => **nodes += branch_edge::sort(&self.records, area, self.state),
        }
        self.finish_area(slots, None).map(drop)
    }

    /// Turns the sorted entries of `area` back into labels, and returns the last entry. For a bin,
    /// `left` is the last entry of the bin before, and the branch between the two is defined too.
    #[inline(always)]
    fn finish_area(&mut self, area: Range<usize>, left: Option<u64>) -> IoResult<u64> {
        if let Some(phrases) = &mut self.phrases {
            for (phrase, &entry) in phrases[area.clone()].iter_mut().zip(&self.leaves[area.clone()])
            {
                *phrase = self.records.phrase(entry);
            }
        }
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
                self.finish_batch(batch.start, left)
            } else {
                self.finish_slots(batch, left)
            };
            if self.questions.len() >= Self::QUESTION_BATCH {
                (self.ask)(&self.questions, self.branches)?;
                self.questions.clear();
            }
        }
        Ok(left)
    }

    /// Finishes `slots` one by one. `left` is the entry before them. Returns their last entry.
    #[inline(always)]
    fn finish_slots(&mut self, slots: Range<usize>, mut left: u64) -> u64 {
        let (records, mut left_meta) = (self.records, self.records.meta(left));
        for slot in slots {
            let entry = self.leaves[slot];
            let meta = records.meta(entry);
            if (meta.tag() != left_meta.tag()) | self.branches[slot].pending_offset().is_some() {
                self.finish_branch(slot, left, entry);
            }
            (self.leaves[slot], left, left_meta) = (meta.label(), entry, meta);
        }
        left
    }

    /// Like [`Self::finish_slots`], for a whole batch from `start` on, in loops that vectorize.
    fn finish_batch(&mut self, start: usize, left: u64) -> u64 {
        with_vectors(
            #[inline(always)]
            || {
                let (records, slots) = (self.records, start..start + BATCH);
                let mut metas = [records.meta(left); BATCH + 1];
                for (meta, &entry) in metas[1..].iter_mut().zip(&self.leaves[slots.clone()]) {
                    *meta = records.meta(entry);
                }
                // Only a change of tags or a final round can leave a branch unfinished.
                let differing = metas.iter().fold(0, |all, meta| all | meta.0 ^ metas[0].0);
                let all_finished = Meta(differing).tag() == 0 && !records.key_range.is_final;
                let (mut flags, branches) = ([0; BATCH], &self.branches[slots.clone()]);
                let branches = if all_finished { &[] } else { branches };
                for (index, (flag, branch)) in flags.iter_mut().zip(branches).enumerate() {
                    *flag = u8::from(
                        (metas[index].tag() != metas[index + 1].tag())
                            | branch.pending_offset().is_some(),
                    );
                }
                let mut unfinished = bits_of_flags(&flags);
                while unfinished != 0 {
                    let slot = start + unfinished.trailing_zeros() as usize;
                    let before = if slot == start { left } else { self.leaves[slot - 1] };
                    self.finish_branch(slot, before, self.leaves[slot]);
                    unfinished &= unfinished - 1;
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

    /// Corrects the branch between two entries for barriers, or notes its question if it is
    /// pending.
    #[inline(never)]
    fn finish_branch(&mut self, slot: usize, left: u64, right: u64) {
        let (records, branch) = (&self.records, &mut self.branches[slot]);
        let (left_meta, right_meta) = (records.meta(left), records.meta(right));
        if left_meta.tag() != right_meta.tag() {
            *branch =
                Meta::cap(left_meta, right_meta, *branch, |depth| records.symbol(right, depth));
        } else if branch.pending_offset().is_some() {
            let rank =
                |entry| records.rules.ranks.map_or(0, |words| words.rank(records.tail(entry)));
            self.questions.push(DepthQuestion { slot, ranks: rank(left) + 1..rank(right) + 1 });
        }
    }
}
