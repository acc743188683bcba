//! The short way to deal suffixes: for those that are far from barriers and from cuts.

use crate::cpu::{BATCH, with_best_features};
use crate::io::IoResult;
use crate::partition::Splitters;
use crate::prepare::Wire;
use crate::scan::Outbox;
use crate::text::{Anchor, Barrier, PageView, Stretch, Tail, Text};

#[derive(Clone, Copy)]
pub(super) struct PlainDealer<'a> {
    pub(super) text: &'a Text,
    pub(super) splitters: &'a Splitters,
    pub(super) wire: Wire,
}

/// Some suffixes of a page.
struct Hand {
    len: usize,
    offsets: [u16; BATCH],
    leads: [u64; BATCH],
    trees: [u16; BATCH],
}

impl PlainDealer<'_> {
    /// Deals what it can of the suffixes at the rising `offsets`, and returns the others.
    pub(super) fn deal<'o>(
        &self,
        page: (&Stretch, PageView),
        offsets: &'o mut [u16],
        outbox: &mut Outbox,
    ) -> IoResult<&'o mut [u16]> {
        match (self.wire.reach.words, self.wire.reach.deep) {
            (1, false) => self.deal_up_to::<1, false>(page, offsets, outbox),
            (2, false) => self.deal_up_to::<2, false>(page, offsets, outbox),
            (..=4, false) => self.deal_up_to::<4, false>(page, offsets, outbox),
            (_, false) => self.deal_up_to::<8, false>(page, offsets, outbox),
            (..=4, true) => self.deal_up_to::<4, true>(page, offsets, outbox),
            (_, true) => self.deal_up_to::<8, true>(page, offsets, outbox),
        }
    }

    /// For messages of at most `WORDS` words.
    #[inline(never)]
    fn deal_up_to<'o, const WORDS: usize, const DEEP: bool>(
        &self,
        (stretch, view): (&Stretch, PageView),
        offsets: &'o mut [u16],
        outbox: &mut Outbox,
    ) -> IoResult<&'o mut [u16]> {
        with_best_features(
            #[inline(always)]
            move || {
                let Self { text, splitters, wire } = *self;
                let (page, bits, start) = (view.page, view.bits as usize, view.start.0);
                let (mask, bound) = (text.key_masks[0], text.bound);
                let depth = wire.reach.range.max(64usize.div_ceil(bits));
                let mut anchors = if DEEP { stretch.anchors_from(view.start) } else { &[] };
                let (mut left, mut barriers) = (0, view.barriers);
                let mut hand =
                    Hand { len: 0, offsets: [0; _], leads: [0; _], trees: [0; _] };
                let mut tails = [Tail::default(); BATCH];
                for first in (0..offsets.len()).step_by(BATCH) {
                    hand.len = BATCH.min(offsets.len() - first);
                    let dealt = hand.offsets.iter_mut().zip(&mut hand.leads);
                    for ((own, lead), &offset) in dealt.zip(&offsets[first..first + hand.len]) {
                        (*own, *lead) = (offset, page.word_at(usize::from(offset) * bits) & mask);
                    }
                    splitters.likely_trees((&hand.leads, hand.len), &mut hand.trees);
                    hand.doubt_near(&mut barriers, depth);
                    left += hand.discard_unsure(&mut offsets[left..]);
                    if DEEP {
                        let nexts = anchors_after(&mut anchors, (&view, &hand));
                        for ((tail, next), &offset) in
                            tails[..hand.len].iter_mut().zip(nexts).zip(&hand.offsets)
                        {
                            *tail = Tail::new(view.position(offset.into()), next, bound);
                        }
                    }
                    let (hand, tails) = (&hand, &tails);
                    outbox.post.scatter(
                        (&mut outbox.log, hand.len),
                        #[inline(always)]
                        move |at| (hand.trees[at].into(), wire.plain_len(DEEP.then(|| tails[at]))),
                        #[inline(always)]
                        move |at, room| {
                            let offset = usize::from(hand.offsets[at]);
                            let words = match WORDS {
                                1 => [hand.leads[at]; WORDS],
                                _ => page.words(offset * bits),
                            };
                            let tail = DEEP.then(|| tails[at]);
                            wire.write_plain(room, start + offset as u64, words, tail);
                        },
                    )?;
                }
                Ok(&mut offsets[..left])
            },
        )
    }
}

impl Hand {
    /// Makes the trees of those suffixes unsure that have a barrier within `depth` symbols.
    #[inline(always)]
    fn doubt_near(&mut self, barriers: &mut &[Barrier], depth: usize) {
        let (first, last) = (usize::from(self.offsets[0]), usize::from(self.offsets[self.len - 1]));
        *barriers = &barriers[barriers.iter().take_while(|run| run.end() <= first).count()..];
        for run in barriers.iter().take_while(|run| run.start() < last + depth) {
            let near = (run.start() + 1).saturating_sub(depth) as u16..run.end() as u16;
            for (tree, offset) in self.trees.iter_mut().zip(&self.offsets) {
                *tree = if near.contains(offset) { Splitters::UNSURE } else { *tree };
            }
        }
    }

    /// Moves the offsets of the suffixes whose trees are unsure to `out`, and counts them.
    #[inline(always)]
    fn discard_unsure(&mut self, out: &mut [u16]) -> usize {
        let flags = self.trees.map(|tree| u8::from(tree == Splitters::UNSURE));
        let mut unsure = crate::cpu::bits_of_flags(&flags) & u64::MAX >> (BATCH - self.len);
        let count = unsure.count_ones() as usize;
        // From the last on, so that the one that fills a gap is sure.
        for out in out[..count].iter_mut().rev() {
            let (gap, last) = (unsure.ilog2() as usize, (self.len - 1) % BATCH);
            (*out, unsure, self.len) = (self.offsets[gap], unsure ^ 1 << gap, last);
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
    (view, hand): (&PageView, &Hand),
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
