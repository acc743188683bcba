//! Distributes the suffixes of a chunk of text to the trees of a wave.
//!
//! Every wave looks at every suffix, so most must be dismissed or sent in a few instructions. A page
//! goes through three stages, each slower than the one before and left with fewer suffixes:
//!
//! 1. [`Candidates`] keeps those whose leading 32 bits lie within the wave's.
//! 2. The [`FastPath`] finds their trees in batches, mostly by the *lead*: a key's first word.
//! 3. The slow path takes what is left one by one. The [`Classifier`] compares those whose leads
//!    equal a splitter's.
//!
//! If the leaves are seeds, the first stage also drops all other suffixes, and each message ends in
//! its seed's phrase.
//!
//! Say that the first stage sees one symbol, a lead has two, and a key three. The splitters `CC`,
//! `GCG` and `GG` bound trees 0 and 1, and the page is `CAGCTGACN`, where N is a barrier:
//!
//! ```text
//! offset   suffix   stage   result
//! 1 4 6 8           1       no candidates: they do not start with C or G
//! 0        CA..     2       below CC, so in another wave
//! 2        GCT..    2       the lead of GCG, but a greater key: tree 1
//! 3        CT..     2       tree 0
//! 5        GA..     2       tree 0
//! 7        CN..     3       the page has no code for N, so the lead is read again: tree 0
//! ```

use super::candidates::Candidates;
use super::classifier::{Classifier, PageLeaf};
use super::fast_path::{FastPath, append_phrase};
use crate::bucket::BucketWriter;
use crate::cpu::{BATCH, with_vectors};
use crate::io::IoResult;
use crate::partition::{LeafSet, Splitters};
use crate::prepare::{KeySlice, LayoutShape, MessageLayout};
use crate::text::{Anchor, KeyRange, Meta, PageSuffix, PageView, SeedMarks, Tail, Text, TextChunk};
use crate::units::Position;

/// Pages that go straight to the slow path after the fast path has failed on one, as what made it
/// fail tends to go on. Tuned.
const SLOW_PAGES: usize = 7;
/// Anchors are passed this many at a time on the way to a page. Such steps stay in the order of
/// memory, unlike a binary search of all that are left.
const ANCHOR_STEP: usize = 32;
/// Few anchors lie between one candidate and the next, so this many are tested without a jump.
const NEAR_ANCHORS: usize = 4;

/// One thread's state in a wave's first pass.
pub(super) struct Distributor<'a> {
    text: &'a Text,
    splitters: &'a Splitters,
    layout: MessageLayout,
    pub(super) writer: BucketWriter<'a>,
    /// Taken out while the offsets that it lists are in use.
    candidates: Option<Candidates>,
    seeds: Option<SeedMarks<'a>>,
    classifier: Classifier<'a>,
    /// How many more pages skip the fast path.
    slow_pages: usize,
    /// Whether most suffixes belong to other waves.
    is_small_wave: bool,
}

impl<'a> Distributor<'a> {
    pub(super) fn new(
        text: &'a Text,
        splitters: &'a Splitters,
        wave_leaves: u64,
        layout: MessageLayout,
        writer: BucketWriter<'a>,
    ) -> Self {
        let (least, greatest) = splitters.leading_bounds();
        let candidates = Some(Candidates::new(text, least, greatest));
        let is_small_wave = wave_leaves < text.geometry.len / 2;
        Self {
            text,
            splitters,
            layout,
            writer,
            candidates,
            seeds: layout
                .key_range
                .has_phrases
                .then(|| SeedMarks::new(text.triggers(), &text.coding, text.geometry)),
            classifier: Classifier::new(text, splitters),
            slow_pages: 0,
            is_small_wave,
        }
    }

    /// Distributes the suffixes that start at anchors, with their whole keys. They are few, so all
    /// are searched for among the splitters, in batches that lie in one page.
    pub(super) fn distribute_anchors(&mut self, chunk: &TextChunk) -> IoResult<()> {
        let (anchors, shape) =
            (chunk.anchors(), LayoutShape { is_final: true, ..self.layout.shape() });
        with_vectors(
            #[inline(always)]
            || {
                let (numbers, mut leads, mut found) =
                    (LeafSet::Anchors.within(chunk), [0; BATCH], [0; BATCH]);
                let (own, mut view) = (
                    &anchors[..(numbers.end - numbers.start) as usize],
                    chunk.page(chunk.page_numbers().start),
                );
                let mut first = 0;
                while let Some(anchor) = own.get(first) {
                    if anchor.position() >= view.position(view.len) {
                        view = chunk.locate(anchor.position()).0;
                    }
                    let in_page = own[first..]
                        .iter()
                        .take(BATCH)
                        .take_while(|a| a.position() < view.position(view.len));
                    let leaf = |index: usize| {
                        let offset = (own[index].position().0 - view.start.0) as usize;
                        let label = LeafSet::anchor_label(numbers.start + index as u64, own[index]);
                        PageLeaf {
                            offset,
                            label,
                            barrier: view.barrier_from(offset),
                            next: anchors.get(index + 1).copied(),
                        }
                    };
                    let batch = first..first + in_page.count();
                    for (index, word) in batch.clone().zip(&mut leads) {
                        *word = self.text.lead(
                            &view,
                            PageSuffix { offset: leaf(index).offset, barrier: leaf(index).barrier },
                        );
                    }
                    self.splitters.search(&leads, batch.len(), &mut found);
                    for (index, (&lead, &found)) in batch.clone().zip(leads.iter().zip(&found)) {
                        let interval = self.splitters.interval_by_lead(lead, found);
                        let interval = interval.unwrap_or_else(|| {
                            self.classifier.classify_by_key(&view, leaf(index), found)
                        });
                        match self.splitters.tree(interval) {
                            Some(tree) if self.splitters.is_tails_only(tree) => {
                                self.send_tail(tree, &view, leaf(index))?
                            }
                            Some(tree) => {
                                self.send(tree, &view, leaf(index), &{ self.layout }, shape)?
                            }
                            None => {}
                        }
                    }
                    first = batch.end;
                }
                Ok(())
            },
        )
    }

    /// Distributes all suffixes of `chunk` that belong to the wave.
    pub(super) fn distribute_suffixes(&mut self, chunk: &TextChunk) -> IoResult<()> {
        let mut candidates = self.candidates.take().expect("they are put back");
        let mut anchors = chunk.anchors();
        for view in chunk.pages() {
            let is_passed = |anchor: &Anchor| anchor.position() <= view.start;

            while anchors.get(ANCHOR_STEP).is_some_and(is_passed) {
                anchors = &anchors[ANCHOR_STEP..];
            }
            anchors =
                &anchors[anchors[..anchors.len().min(ANCHOR_STEP)].partition_point(is_passed)..];
            let (view, offsets) = with_vectors(
                #[inline(always)]
                || {
                    let view = match &mut self.seeds {
                        Some(seeds) => seeds.find(view),
                        None => view,
                    };
                    (view, candidates.find(self.text, &view, self.seeds.as_ref()))
                },
            );
            self.classifier.start_page();
            let (count, is_slow) = (offsets.len(), self.slow_pages > 0);

            let offsets = if is_slow || is_mostly_candidates(&view, count) && self.is_small_wave {
                offsets
            } else {
                let Self { text, splitters, layout, .. } = *self;
                FastPath { text, splitters, layout, seeds: self.seeds.as_ref() }.distribute(
                    view,
                    anchors,
                    offsets,
                    &mut self.writer,
                )?
            };
            self.slow_pages = match is_slow {
                true => self.slow_pages - 1,
                false if fast_path_failed(offsets.len(), count) => SLOW_PAGES,
                false => 0,
            };
            match view.barriers.is_empty() {
                true => self.slow_path::<false>(chunk, view, anchors, offsets),
                false => self.slow_path::<true>(chunk, view, anchors, offsets),
            }?;
        }
        self.candidates = Some(candidates);
        Ok(())
    }

    /// Distributes the suffixes at the rising `offsets`, whatever they meet. `anchors` are those after
    /// the start of the page, and `BARRIERS` says whether it has any.
    #[inline(never)]
    fn slow_path<const BARRIERS: bool>(
        &mut self,
        chunk: &TextChunk,
        view: PageView,
        mut anchors: &[Anchor],
        offsets: &[u16],
    ) -> IoResult<()> {
        with_vectors(
            #[inline(always)]
            move || {
                let (text, splitters, layout) = (self.text, self.splitters, self.layout);
                let shape = layout.shape();
                let mut barriers = view.barriers;
                let (mut offsets, mut leads, mut found) = (offsets, [0; BATCH], [0; BATCH]);
                let mut next_barriers = [None; BATCH];
                while !offsets.is_empty() {
                    let batch;
                    (batch, offsets) = offsets.split_at(offsets.len().min(BATCH));
                    for (index, &offset) in batch.iter().enumerate() {
                        if BARRIERS {
                            next_barriers[index] =
                                advance(&mut barriers, |run| run.end() <= offset.into());
                        }
                        leads[index] = text.lead(
                            &view,
                            PageSuffix {
                                offset: offset.into(),
                                barrier: next_barriers[index].filter(|_| BARRIERS),
                            },
                        );
                    }
                    splitters.search(&leads, batch.len(), &mut found);
                    // The batch's last suffix of another wave, and whether its lead alone told so.
                    let mut last_outside = None;
                    for (index, &offset) in batch.iter().enumerate() {
                        let (offset, position) =
                            (usize::from(offset), view.position(offset.into()));
                        let barrier = next_barriers[index].filter(|_| BARRIERS);
                        let by_lead = splitters.interval_by_lead(leads[index], found[index]);
                        let mut leaf = PageLeaf { offset, label: position.0, barrier, next: None };
                        if shape.is_final || by_lead.is_none() {
                            leaf.next = anchor_after(&mut anchors, position);
                        }
                        let interval = by_lead.unwrap_or_else(|| {
                            self.classifier.classify_tied(chunk, &view, leaf, found[index])
                        });
                        let Some(tree) = splitters.tree(interval) else {
                            last_outside = Some((index, by_lead.is_some()));
                            continue;
                        };
                        let tied = by_lead.is_none() && splitters.is_tails_only(tree);
                        match tied {
                            true => self.send_tail(tree, &view, leaf),
                            false => self.send(tree, &view, leaf, &layout, shape),
                        }?;
                    }
                    if let Some((index, by_lead)) = last_outside {
                        offsets = self.classifier.skip_outside(
                            batch[index].into(),
                            next_barriers[index],
                            by_lead,
                            offsets,
                        );
                    }
                }
                Ok(())
            },
        )
    }

    /// Sends `leaf` to a tree whose leaves all tie to the depth bound, and so need only their tails.
    #[inline(always)]
    fn send_tail(&mut self, tree: usize, view: &PageView, leaf: PageLeaf) -> IoResult<()> {
        // No word is read, so the range serves only to find the barrier.
        let mut layout = self.layout;
        layout.key_range = self.text.full_range;
        let shape = LayoutShape { words: 0, is_final: true };
        self.send(tree, view, leaf, &layout, shape)
    }

    /// Reads the first R of `leaf`, and writes it to the bucket of `tree`.
    #[inline(always)]
    fn send(
        &mut self,
        tree: usize,
        view: &PageView,
        leaf: PageLeaf,
        layout: &MessageLayout,
        shape: LayoutShape,
    ) -> IoResult<()> {
        let (mut slice, key_range) =
            (KeySlice::default(), KeyRange { start: 0, ..layout.key_range });
        let suffix = PageSuffix { offset: leaf.offset, barrier: leaf.barrier };
        slice.meta = match shape {
            LayoutShape { words: 0, is_final: false } => Meta::NO_BARRIER,
            _ => view.read(suffix, &key_range, shape.words, &self.text.coding, &mut slice.words),
        };
        if shape.is_final && !slice.meta.is_terminated() {
            slice.tail = Tail::new(view.position(leaf.offset), leaf.next, self.text.bound);
        }
        let seeds = self.seeds.as_ref();
        self.writer.buffers.room(
            &mut self.writer.spill,
            tree,
            #[inline(always)]
            |room| {
                let len = layout.write(room, leaf.label, &slice, shape);
                append_phrase(room, len, seeds, view, leaf.offset)
            },
        )
    }
}

/// Whether so many `candidates` are over three quarters of the page. In a small wave, that means a
/// periodic run, which the slow path skips faster. The share is tuned.
#[inline(always)]
fn is_mostly_candidates(view: &PageView, candidates: usize) -> bool {
    candidates > view.len * 3 / 4
}

/// Whether the fast path has `left` over seven eighths of the `candidates`. The share is tuned.
#[inline(always)]
fn fast_path_failed(left: usize, candidates: usize) -> bool {
    left > candidates * 7 / 8
}

/// Drops the `anchors` up to `position`, and returns the next.
#[inline(always)]
fn anchor_after(anchors: &mut &[Anchor], position: Position) -> Option<Anchor> {
    // The first few are passed without a jump.
    if let Some(near) = anchors.first_chunk::<NEAR_ANCHORS>() {
        *anchors = &anchors[near.iter().filter(|anchor| anchor.position() <= position).count()..];
    }
    advance(anchors, |anchor| anchor.position() <= position)
}

/// Drops the items at the front that have `passed`, and returns the next.
#[inline(always)]
fn advance<T: Copy>(items: &mut &[T], passed: impl Fn(&T) -> bool) -> Option<T> {
    while let [first, rest @ ..] = *items {
        if !passed(first) {
            return Some(*first);
        }
        *items = rest;
    }
    None
}
