//! The fast path of distribution: suffixes go to their trees in batches, with few jumps.
//!
//! It reads keys straight from the page's codes, as if there were no barriers, and corrects the few
//! suffixes for which that is wrong. Each step is one loop over a batch, and refines a 16-bit entry
//! for each suffix: the number of its tree, or one of these marks of [`Splitters`].
//!
//! | mark | meaning |
//! |---|---|
//! | `TIED` plus a number | It equals a splitter as far as it has been compared. |
//! | `OUTSIDE` | Nothing is left to do: it belongs to another wave, or has been sent already. |
//! | `UNSURE` | It is left to the slow path. |
//!
//! The slow path gets suffixes near a rare letter, those in a periodic run that holds a splitter,
//! and those whose leads are too close to a splitter's for the lookup table to tell.

use crate::bucket::{BucketWriter, Message};
use crate::cpu::{BATCH, bits_of_flags, set_bits, with_vectors};
use crate::io::IoResult;
use crate::partition::Splitters;
use crate::prepare::{KeySlice, MessageLayout};
use crate::text::{Anchor, Barrier, MAX_WORDS, Meta, PageView, Phrase, SeedMarks, Tail, Text};
use crate::units::Symbol;

#[derive(Clone, Copy)]
pub(super) struct FastPath<'a> {
    pub(super) text: &'a Text,
    pub(super) splitters: &'a Splitters,
    pub(super) layout: MessageLayout,
    /// The page's seeds, if they are the leaves.
    pub(super) seeds: Option<&'a SeedMarks<'a>>,
}

/// Up to [`BATCH`] suffixes of a page.
struct SuffixBatch {
    len: usize,
    offsets: [u16; BATCH],
    /// The first word of each key.
    leads: [u64; BATCH],
    /// The tree of each suffix, or a mark.
    trees: [u16; BATCH],
}

/// The suffixes of a batch whose leads equal a splitter's, moved together, with all their codes.
struct TiedSuffixes {
    words: [[u64; MAX_WORDS]; BATCH],
    trees: [u16; BATCH],
}

impl Default for TiedSuffixes {
    fn default() -> Self {
        Self { words: [[0; _]; _], trees: [0; _] }
    }
}

/// A leaf for a tree that takes only tails.
#[derive(Clone, Copy, Default)]
struct TailRecord {
    tree: u16,
    label: u64,
    tail: Tail,
    phrase: Phrase,
}

impl FastPath<'_> {
    /// Distributes what it can of the suffixes at the rising `offsets`, and returns the others.
    /// `anchors` are those after the start of the page.
    pub(super) fn distribute<'o>(
        &self,
        view: PageView,
        anchors: &[Anchor],
        offsets: &'o mut [u16],
        writer: &mut BucketWriter,
    ) -> IoResult<&'o mut [u16]> {
        match (self.layout.key_range.words, self.layout.key_range.is_final) {
            (..=1, false) => self.distribute_batches::<1, false>(view, anchors, offsets, writer),
            (2, false) => self.distribute_batches::<2, false>(view, anchors, offsets, writer),
            (..=4, false) => self.distribute_batches::<4, false>(view, anchors, offsets, writer),
            (_, false) => self.distribute_batches::<8, false>(view, anchors, offsets, writer),
            (..=4, true) => self.distribute_batches::<4, true>(view, anchors, offsets, writer),
            (..=6, true) => self.distribute_batches::<6, true>(view, anchors, offsets, writer),
            (_, true) => self.distribute_batches::<8, true>(view, anchors, offsets, writer),
        }
    }

    /// [`Self::distribute`] for records with at most `WORDS` words of codes, and a tail if `FINAL`.
    #[inline(never)]
    fn distribute_batches<'o, const WORDS: usize, const FINAL: bool>(
        &self,
        view: PageView,
        mut anchors: &[Anchor],
        offsets: &'o mut [u16],
        writer: &mut BucketWriter,
    ) -> IoResult<&'o mut [u16]> {
        with_vectors(
            #[inline(always)]
            move || {
                let Self { text, splitters, layout, seeds } = *self;
                let (page, bits, start) = (view.page, view.bits as usize, view.start.0);
                let (mask, bound) = (text.key_masks[0], text.bound);
                let (mut left, mut barriers, mut tie_anchors) = (0, view.barriers, anchors);
                let mut batch =
                    SuffixBatch { len: 0, offsets: [0; _], leads: [0; _], trees: [0; _] };
                let (mut tails, mut ties) = ([Tail::default(); BATCH], None);
                let mut phrases = seeds.map(|_| [Phrase::default(); BATCH]);
                for first in (0..offsets.len()).step_by(BATCH) {
                    batch.len = BATCH.min(offsets.len() - first);
                    let own = &offsets[first..first + batch.len];
                    match own.first_chunk() {
                        Some(whole) => batch.offsets = *whole,
                        None => batch.offsets[..batch.len].copy_from_slice(own),
                    }
                    page.leads(own, view.bits, mask, &mut batch.leads);
                    splitters.likely_trees(&batch.leads, batch.len, &mut batch.trees);
                    if batch.find(equals_splitter) != 0 {
                        let ties = ties.get_or_insert_with(TiedSuffixes::default);
                        self.break_ties(&view, batch.find(equals_splitter), ties, &mut batch);
                        if batch.find(equals_splitter) != 0 {
                            self.distribute_by_tails(&view, &mut tie_anchors, &mut batch, writer)?;
                        }
                    }
                    if !barriers.is_empty() {
                        self.distribute_near_barriers(&view, &mut barriers, &mut batch, writer)?;
                    }
                    left += batch.retain_classified(&mut offsets[left..]);
                    if FINAL {
                        let next_anchors = anchors_after(&mut anchors, &view, &batch);
                        for ((tail, next), &offset) in
                            tails[..batch.len].iter_mut().zip(next_anchors).zip(&batch.offsets)
                        {
                            *tail = Tail::new(view.position(offset.into()), next, bound);
                        }
                    }
                    if let Some((phrases, seeds)) = phrases.as_mut().zip(seeds) {
                        for (phrase, &offset) in phrases[..batch.len].iter_mut().zip(&batch.offsets)
                        {
                            *phrase = seeds.phrase(&view, offset.into());
                        }
                    }
                    let (batch, tails, phrases) = (&batch, &tails, phrases.as_ref());
                    writer.buffers.scatter(
                        &mut writer.spill,
                        batch.len,
                        #[inline(always)]
                        move |at| {
                            let len = layout.untagged_len(FINAL.then(|| tails[at]));
                            (batch.trees[at].into(), len + phrases.map_or(0, |all| all[at].len()))
                        },
                        #[inline(always)]
                        move |at, room| {
                            let offset = usize::from(batch.offsets[at]);
                            let words = match WORDS {
                                1 => [batch.leads[at]; WORDS],
                                _ => page.words(offset * bits),
                            };
                            let tail = FINAL.then(|| tails[at]);
                            layout.write_untagged(room, start + offset as u64, words, tail);
                            if let Some(phrases) = phrases {
                                phrases[at].write(&mut room[layout.untagged_len(tail)..]);
                            }
                        },
                    )?;
                }
                Ok(&mut offsets[..left])
            },
        )
    }

    /// Corrects the suffixes of `batch` that meet one of `barriers` within their lead or first range.
    ///
    /// One that ends at a terminator after its lead has the right tree already, and is sent here with
    /// its codes cut short. The others become unsure. Barriers before the batch are dropped.
    #[inline(never)]
    fn distribute_near_barriers(
        &self,
        view: &PageView,
        barriers: &mut &[Barrier],
        batch: &mut SuffixBatch,
        writer: &mut BucketWriter,
    ) -> IoResult<()> {
        with_vectors(
            #[inline(always)]
            || {
                let (layout, bits) = (self.layout, view.bits as usize);
                let lead_codes = 64usize.div_ceil(bits);
                let depth = layout.key_range.range.max(lead_codes);
                let [first, last] = [0, batch.len - 1].map(|at| usize::from(batch.offsets[at]));
                *barriers =
                    &barriers[barriers.iter().take_while(|run| run.end() <= first).count()..];
                let mut passed = 0;
                for run in barriers.iter().take_while(|run| run.start() < last + depth) {
                    // The first suffix that meets this run, and no earlier one, within `depth` symbols.
                    let first_within = |depth| (run.start() + 1).saturating_sub(depth).max(passed);
                    for at in set_bits(batch.within(first_within(depth)..run.end())) {
                        let (offset, tree) = (usize::from(batch.offsets[at]), batch.trees[at]);
                        let ends_after_lead =
                            run.symbol() == Symbol::TERMINATOR && offset < first_within(lead_codes);
                        batch.trees[at] = match ends_after_lead && tree != Splitters::UNSURE {
                            true => Splitters::OUTSIDE,
                            false => Splitters::UNSURE,
                        };
                        if ends_after_lead && tree < Splitters::OUTSIDE {
                            let slice = KeySlice::terminated(view, offset, run.start() - offset);
                            let (label, shape) = (view.position(offset).0, layout.shape());
                            writer.buffers.room(
                                &mut writer.spill,
                                tree.into(),
                                #[inline(always)]
                                |room| {
                                    let len = layout.write(room, label, &slice, shape);
                                    append_phrase(room, len, self.seeds, view, offset)
                                },
                            )?;
                        }
                    }
                    passed = run.end();
                }
                Ok(())
            },
        )
    }

    /// Classifies the suffixes whose leads equal a splitter's, by all their codes to the depth bound.
    ///
    /// `tied` has a bit for each such suffix of `batch`. They are gathered in `ties`, searched for
    /// together, and their entries in `batch` replaced. A suffix whose codes all equal a splitter's
    /// stays tied, for [`Self::distribute_by_tails`], or becomes unsure if those are periodic. One with
    /// a barrier among its codes becomes unsure too, because the page does not hold its true key.
    #[inline(never)]
    fn break_ties(
        &self,
        view: &PageView,
        tied: u64,
        ties: &mut TiedSuffixes,
        batch: &mut SuffixBatch,
    ) {
        with_vectors(
            #[inline(always)]
            || {
                // At least as far as `distribute_near_barriers` looks. Otherwise it could mark a suffix
                // unsure that has been sent by its tail, and the slow path would send it again.
                let depth = self.text.full_range.range.max(64usize.div_ceil(view.bits as usize));
                let masks = self.text.key_masks;
                for (index, at) in set_bits(tied).enumerate() {
                    let read: [u64; MAX_WORDS] =
                        view.page.words(usize::from(batch.offsets[at]) * view.bits as usize);
                    ties.words[index] = std::array::from_fn(|i| read[i] & masks[i]);
                    ties.trees[index] = batch.trees[at];
                }
                self.splitters
                    .break_ties(&ties.words, &mut ties.trees[..tied.count_ones() as usize]);
                for (&tree, at) in ties.trees.iter().zip(set_bits(tied)) {
                    let offset = usize::from(batch.offsets[at]);
                    let is_clear =
                        view.barrier_from(offset).is_none_or(|run| run.start() >= offset + depth);
                    batch.trees[at] = if is_clear { tree } else { Splitters::UNSURE };
                }
            },
        );
    }

    /// Classifies the suffixes whose codes all equal a splitter's, by their tails. A tree that holds
    /// nothing but such suffixes takes records without codes, and those are sent here.
    #[inline(never)]
    fn distribute_by_tails(
        &self,
        view: &PageView,
        anchors: &mut &[Anchor],
        batch: &mut SuffixBatch,
        writer: &mut BucketWriter,
    ) -> IoResult<()> {
        with_vectors(
            #[inline(always)]
            || {
                let Self { text, splitters, layout, seeds } = *self;
                let (mut sent, mut count) = ([TailRecord::default(); BATCH], 0);
                let next_anchors = anchors_after(anchors, view, batch);
                let suffixes =
                    batch.trees[..batch.len].iter_mut().zip(&batch.offsets).zip(next_anchors);
                for ((tree, &offset), next) in
                    suffixes.filter(|((tree, _), _)| equals_splitter(**tree))
                {
                    let position = view.position(offset.into());
                    let tail = text.tail(Meta::NO_BARRIER, position, position.0, next);
                    *tree = splitters.tree_by_tail(*tree, tail);
                    if *tree < Splitters::OUTSIDE && splitters.is_tails_only((*tree).into()) {
                        let phrase = seeds.map(|seeds| seeds.phrase(view, offset.into()));
                        let (label, phrase) = (position.0, phrase.unwrap_or_default());
                        sent[count % BATCH] = TailRecord { tree: *tree, label, tail, phrase };
                        count += 1;
                        *tree = Splitters::OUTSIDE;
                    }
                }
                let (layout, sent) = (layout.tails_only(text), &sent);
                writer.buffers.scatter(
                    &mut writer.spill,
                    count,
                    #[inline(always)]
                    move |at| {
                        let TailRecord { tree, tail, phrase, .. } = sent[at];
                        (
                            tree.into(),
                            layout.untagged_len(Some(tail)) + seeds.map_or(0, |_| phrase.len()),
                        )
                    },
                    #[inline(always)]
                    move |at, room| {
                        let TailRecord { label, tail, phrase, .. } = sent[at];
                        layout.write_untagged(room, label, [], Some(tail));
                        if seeds.is_some() {
                            phrase.write(&mut room[layout.untagged_len(Some(tail))..]);
                        }
                    },
                )
            },
        )
    }
}

/// Ends a `message` of `len` bytes with the phrase at `offset`, if its leaf is one of `seeds`.
/// Returns the whole length.
#[inline(always)]
pub(super) fn append_phrase(
    message: &mut Message,
    len: usize,
    seeds: Option<&SeedMarks>,
    view: &PageView,
    offset: usize,
) -> usize {
    match seeds {
        Some(seeds) => len + seeds.phrase(view, offset).write(&mut message[len..]),
        None => len,
    }
}

#[inline(always)]
fn equals_splitter(tree: u16) -> bool {
    (Splitters::TIED..Splitters::OUTSIDE).contains(&tree)
}

impl SuffixBatch {
    /// A bit for each suffix whose entry in `trees` is `wanted`.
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

    /// Keeps the suffixes that have a tree, in any order. Writes the offsets of the unsure to `out`,
    /// and counts those.
    #[inline(always)]
    fn retain_classified(&mut self, out: &mut [u16]) -> usize {
        let mut dropped = self.find(|tree| tree >= Splitters::OUTSIDE);
        let mut count = 0;
        for at in set_bits(dropped) {
            out[count] = self.offsets[at];
            count += usize::from(self.trees[at] == Splitters::UNSURE);
        }
        // Gaps are filled from the back, so that the one that fills a gap has a tree.
        while let Some(gap) = dropped.checked_ilog2().map(|gap| gap as usize) {
            let last = (self.len - 1) % BATCH;
            (dropped, self.len) = (dropped ^ 1 << gap, last);
            (self.offsets[gap], self.leads[gap], self.trees[gap]) =
                (self.offsets[last], self.leads[last], self.trees[last]);
        }
        count
    }
}

/// The next anchor of each suffix in `batch`. Those of `anchors` that no later batch needs are dropped.
#[inline(always)]
fn anchors_after<'a>(
    anchors: &mut &'a [Anchor],
    view: &PageView,
    batch: &SuffixBatch,
) -> impl Iterator<Item = Option<Anchor>> + use<'a> {
    let offsets = &batch.offsets[..batch.len];
    let last = view.position(offsets.iter().fold(0, |last, &offset| offset.max(last)).into());
    // For each suffix, count the anchors at or before it: that is the index of the next.
    let (all, mut passed) = (*anchors, [0u16; BATCH]);
    let near = all.iter().take_while(|anchor| anchor.position() <= last);
    let count = near.fold(0, |count, anchor| {
        let at = (anchor.position().0 - view.start.0) as u16;
        passed
            .iter_mut()
            .zip(&batch.offsets)
            .for_each(|(n, &offset)| *n += u16::from(at <= offset));
        count + 1
    });
    *anchors = &all[count..];
    (0..BATCH).map(move |at| all.get(usize::from(passed[at])).copied())
}
