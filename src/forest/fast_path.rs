//! The short way to deal suffixes: in batches, for all but those near a rare letter or in a
//! periodic run that holds a cut.

use crate::bucket::BucketWriter;
use crate::cpu::{BATCH, bits_of_flags, set_bits, with_vectors};
use crate::io::IoResult;
use crate::partition::Splitters;
use crate::prepare::{KeySlice, RecordLayout};
use crate::text::{Anchor, Barrier, MAX_WORDS, Meta, PageView, Tail, Text};
use crate::units::Symbol;

#[derive(Clone, Copy)]
pub(super) struct FastPath<'a> {
    pub(super) text: &'a Text,
    pub(super) splitters: &'a Splitters,
    pub(super) layout: RecordLayout,
}

/// Some suffixes of a page.
struct SuffixBatch {
    len: usize,
    offsets: [u16; BATCH],
    leads: [u64; BATCH],
    trees: [u16; BATCH],
}

/// Those of a hand that have the first word of a cut.
struct Ties {
    words: [[u64; MAX_WORDS]; BATCH],
    trees: [u16; BATCH],
}

impl Default for Ties {
    fn default() -> Self {
        Self { words: [[0; _]; _], trees: [0; _] }
    }
}

impl FastPath<'_> {
    /// Deals what it can of the suffixes at the rising `offsets`, and returns the others. The `page`
    /// comes with the anchors after its start.
    pub(super) fn distribute<'o>(
        &self,
        page: (PageView, &[Anchor]),
        offsets: &'o mut [u16],
        writer: &mut BucketWriter,
    ) -> IoResult<&'o mut [u16]> {
        match (self.layout.key_range.words, self.layout.key_range.is_final) {
            (..=1, false) => self.distribute_up_to::<1, false>(page, offsets, writer),
            (2, false) => self.distribute_up_to::<2, false>(page, offsets, writer),
            (..=4, false) => self.distribute_up_to::<4, false>(page, offsets, writer),
            (_, false) => self.distribute_up_to::<8, false>(page, offsets, writer),
            (..=4, true) => self.distribute_up_to::<4, true>(page, offsets, writer),
            (..=6, true) => self.distribute_up_to::<6, true>(page, offsets, writer),
            (_, true) => self.distribute_up_to::<8, true>(page, offsets, writer),
        }
    }

    /// For messages of at most `WORDS` words.
    #[inline(never)]
    fn distribute_up_to<'o, const WORDS: usize, const FINAL: bool>(
        &self,
        (view, mut anchors): (PageView, &[Anchor]),
        offsets: &'o mut [u16],
        writer: &mut BucketWriter,
    ) -> IoResult<&'o mut [u16]> {
        with_vectors(
            #[inline(always)]
            move || {
                let Self { text, splitters, layout } = *self;
                let (page, bits, start) = (view.page, view.bits as usize, view.start.0);
                let (mask, bound) = (text.key_masks[0], text.bound);
                let (mut left, mut barriers, mut tie_anchors) = (0, view.barriers, anchors);
                let mut hand =
                    SuffixBatch { len: 0, offsets: [0; _], leads: [0; _], trees: [0; _] };
                let (mut tails, mut ties) = ([Tail::default(); BATCH], None);
                for first in (0..offsets.len()).step_by(BATCH) {
                    hand.len = BATCH.min(offsets.len() - first);
                    let own = &offsets[first..first + hand.len];
                    match own.first_chunk() {
                        Some(whole) => hand.offsets = *whole,
                        None => hand.offsets[..hand.len].copy_from_slice(own),
                    }
                    page.leads(own, view.bits, mask, &mut hand.leads);
                    splitters.likely_trees(&hand.leads, hand.len, &mut hand.trees);
                    if hand.find(is_tied) != 0 {
                        let ties = ties.get_or_insert_with(Ties::default);
                        self.break_ties(&view, (hand.find(is_tied), ties), &mut hand);
                        if hand.find(is_tied) != 0 {
                            self.distribute_by_tails((&view, &mut tie_anchors), &mut hand, writer)?;
                        }
                    }
                    if !barriers.is_empty() {
                        self.distribute_near((&view, &mut barriers), &mut hand, writer)?;
                    }
                    left += hand.discard_unsure(&mut offsets[left..]);
                    if FINAL {
                        let nexts = anchors_after(&mut anchors, (&view, &hand));
                        for ((tail, next), &offset) in
                            tails[..hand.len].iter_mut().zip(nexts).zip(&hand.offsets)
                        {
                            *tail = Tail::new(view.position(offset.into()), next, bound);
                        }
                    }
                    let (hand, tails) = (&hand, &tails);
                    writer.buffers.scatter(
                        &mut writer.spill,
                        hand.len,
                        #[inline(always)]
                        move |at| {
                            (hand.trees[at].into(), layout.untagged_len(FINAL.then(|| tails[at])))
                        },
                        #[inline(always)]
                        move |at, room| {
                            let offset = usize::from(hand.offsets[at]);
                            let words = match WORDS {
                                1 => [hand.leads[at]; WORDS],
                                _ => page.words(offset * bits),
                            };
                            let tail = FINAL.then(|| tails[at]);
                            layout.write_untagged(room, start + offset as u64, words, tail);
                        },
                    )?;
                }
                Ok(&mut offsets[..left])
            },
        )
    }

    /// Takes the suffixes out of `hand` that meet one of `barriers`. It deals those that end at a
    /// terminator after their first word, and leaves the others unsure.
    #[inline(never)]
    fn distribute_near(
        &self,
        (view, barriers): (&PageView, &mut &[Barrier]),
        hand: &mut SuffixBatch,
        writer: &mut BucketWriter,
    ) -> IoResult<()> {
        with_vectors(
            #[inline(always)]
            || {
                let (layout, bits) = (self.layout, view.bits as usize);
                let lead_codes = 64usize.div_ceil(bits);
                let depth = layout.key_range.range.max(lead_codes);
                let [first, last] = [0, hand.len - 1].map(|at| usize::from(hand.offsets[at]));
                *barriers =
                    &barriers[barriers.iter().take_while(|run| run.end() <= first).count()..];
                let mut passed = 0;
                for run in barriers.iter().take_while(|run| run.start() < last + depth) {
                    let from = |depth| (run.start() + 1).saturating_sub(depth).max(passed);
                    for at in set_bits(hand.within(from(depth)..run.end())) {
                        let (offset, tree) = (usize::from(hand.offsets[at]), hand.trees[at]);
                        let ends = run.symbol() == Symbol::TERMINATOR && offset < from(lead_codes);
                        hand.trees[at] = match ends && tree != Splitters::UNSURE {
                            true => Splitters::OUTSIDE,
                            false => Splitters::UNSURE,
                        };
                        if ends && tree < Splitters::OUTSIDE {
                            let slice = KeySlice::terminated(view, offset, run.start() - offset);
                            let (label, shape) = (view.position(offset).0, layout.shape());
                            writer.buffers.room(
                                &mut writer.spill,
                                tree.into(),
                                #[inline(always)]
                                |room| layout.write(room, label, &slice, shape),
                            )?;
                        }
                    }
                    passed = run.end();
                }
                Ok(())
            },
        )
    }

    /// Looks at all words of the suffixes that have a bit in `tied`.
    #[inline(never)]
    fn break_ties(&self, view: &PageView, (tied, ties): (u64, &mut Ties), hand: &mut SuffixBatch) {
        with_vectors(
            #[inline(always)]
            || {
                // Also as deep as `distribute_near` looks, which must not meet a suffix that is dealt by its tail.
                let depth = self.text.full_range.range.max(64usize.div_ceil(view.bits as usize));
                let masks = self.text.key_masks;
                for (index, at) in set_bits(tied).enumerate() {
                    let read: [u64; MAX_WORDS] =
                        view.page.words(usize::from(hand.offsets[at]) * view.bits as usize);
                    ties.words[index] = std::array::from_fn(|i| read[i] & masks[i]);
                    ties.trees[index] = hand.trees[at];
                }
                self.splitters
                    .break_ties(&ties.words, &mut ties.trees[..tied.count_ones() as usize]);
                for (&tree, at) in ties.trees.iter().zip(set_bits(tied)) {
                    let offset = usize::from(hand.offsets[at]);
                    let is_clear =
                        view.barrier_from(offset).is_none_or(|run| run.start() >= offset + depth);
                    hand.trees[at] = if is_clear { tree } else { Splitters::UNSURE };
                }
            },
        );
    }

    /// Finds the trees of the suffixes that have all the codes of a cut. Trees of nothing but such
    /// suffixes take only tails, and get them here.
    #[inline(never)]
    fn distribute_by_tails(
        &self,
        (view, anchors): (&PageView, &mut &[Anchor]),
        hand: &mut SuffixBatch,
        writer: &mut BucketWriter,
    ) -> IoResult<()> {
        with_vectors(
            #[inline(always)]
            || {
                let Self { text, splitters, layout } = *self;
                let (mut sent, mut count) = ([(0, 0, Tail::default()); BATCH], 0);
                let nexts = anchors_after(anchors, (view, hand));
                let dealt = hand.trees[..hand.len].iter_mut().zip(&hand.offsets).zip(nexts);
                for ((tree, &offset), next) in dealt.filter(|((tree, _), _)| is_tied(**tree)) {
                    let position = view.position(offset.into());
                    let tail = text.tail(Meta::NO_BARRIER, position, position.0, next);
                    *tree = splitters.tree_by_tail(*tree, tail);
                    if *tree < Splitters::OUTSIDE && splitters.is_tied((*tree).into()) {
                        (sent[count % BATCH], count) = ((*tree, position.0, tail), count + 1);
                        *tree = Splitters::OUTSIDE;
                    }
                }
                let (layout, sent) = (layout.tails_only(text), &sent);
                writer.buffers.scatter(
                    &mut writer.spill,
                    count,
                    #[inline(always)]
                    move |at| (sent[at].0.into(), layout.untagged_len(Some(sent[at].2))),
                    #[inline(always)]
                    move |at, room| layout.write_untagged(room, sent[at].1, [], Some(sent[at].2)),
                )
            },
        )
    }
}

#[inline(always)]
fn is_tied(tree: u16) -> bool {
    (Splitters::TIED..Splitters::OUTSIDE).contains(&tree)
}

impl SuffixBatch {
    /// A bit for each suffix whose tree is `wanted`.
    #[inline(always)]
    fn find(&self, wanted: impl Fn(u16) -> bool) -> u64 {
        let mut flags = [0; BATCH];
        flags.iter_mut().zip(self.trees).for_each(|(flag, tree)| *flag = u8::from(wanted(tree)));
        bits_of_flags(&flags) & u64::MAX >> (BATCH - self.len)
    }

    /// A bit for each suffix that starts at one of these `offsets`.
    #[inline(always)]
    fn within(&self, offsets: std::ops::Range<usize>) -> u64 {
        let (start, len, mut flags) = (offsets.start as u16, offsets.len() as u16, [0; BATCH]);
        for (flag, offset) in flags.iter_mut().zip(self.offsets) {
            *flag = u8::from(offset.wrapping_sub(start) < len);
        }
        bits_of_flags(&flags) & u64::MAX >> (BATCH - self.len)
    }

    /// Drops the suffixes without a tree. Moves the offsets of the unsure to `out`, and counts them.
    #[inline(always)]
    fn discard_unsure(&mut self, out: &mut [u16]) -> usize {
        let mut dropped = self.find(|tree| tree >= Splitters::OUTSIDE);
        let mut count = 0;
        for at in set_bits(dropped) {
            out[count] = self.offsets[at];
            count += usize::from(self.trees[at] == Splitters::UNSURE);
        }
        // From the last on, so that the one that fills a gap has a tree.
        while let Some(gap) = dropped.checked_ilog2().map(|gap| gap as usize) {
            let last = (self.len - 1) % BATCH;
            (dropped, self.len) = (dropped ^ 1 << gap, last);
            (self.offsets[gap], self.leads[gap], self.trees[gap]) =
                (self.offsets[last], self.leads[last], self.trees[last]);
        }
        count
    }
}

/// The next anchor of each suffix in `hand`. Those of `anchors` that no later hand needs are dropped.
#[inline(always)]
fn anchors_after<'a>(
    anchors: &mut &'a [Anchor],
    (view, hand): (&PageView, &SuffixBatch),
) -> impl Iterator<Item = Option<Anchor>> + use<'a> {
    let offsets = &hand.offsets[..hand.len];
    let last = view.position(offsets.iter().fold(0, |last, &offset| offset.max(last)).into());
    let (all, mut passed) = (*anchors, [0u16; BATCH]);
    let near = all.iter().take_while(|anchor| anchor.position() <= last);
    let count = near.fold(0, |count, anchor| {
        let at = (anchor.position().0 - view.start.0) as u16;
        passed.iter_mut().zip(&hand.offsets).for_each(|(n, &offset)| *n += u16::from(at <= offset));
        count + 1
    });
    *anchors = &all[count..];
    (0..BATCH).map(move |at| all.get(usize::from(passed[at])).copied())
}
