//! Dealing the suffixes of a stretch of text to the trees of a wave.

use super::candidates::Candidates;
use super::classifier::{Classifier, Leaf};
use super::fast_path::FastPath;
use crate::bucket::BucketWriter;
use crate::cpu::{BATCH, with_vectors};
use crate::io::IoResult;
use crate::partition::{LeafSet, Splitters};
use crate::prepare::{KeySlice, LayoutShape, RecordLayout};
use crate::text::{Anchor, KeyRange, Meta, PageSuffix, PageView, Tail, Text, TextChunk};
use crate::units::Position;

const TANGLED_PAGES: usize = 7;

pub(super) struct Distributor<'a> {
    text: &'a Text,
    splitters: &'a Splitters,
    layout: RecordLayout,
    pub(super) writer: BucketWriter<'a>,
    candidates: Option<Candidates>,
    classifier: Classifier<'a>,
    /// Pages for which the short way is not tried, because it has just failed.
    tangled_pages: usize,
    /// Whether most suffixes belong to other waves.
    is_one_of_many: bool,
}

impl<'a> Distributor<'a> {
    pub(super) fn new(
        text: &'a Text,
        (splitters, wave_leaves): (&'a Splitters, u64),
        layout: RecordLayout,
        writer: BucketWriter<'a>,
    ) -> Self {
        let candidates = Some(Candidates::new(text, splitters.leading_bounds()));
        let is_one_of_many = wave_leaves < text.geometry.len / 2;
        Self {
            text,
            splitters,
            layout,
            writer,
            candidates,
            classifier: Classifier::new(text, splitters),
            tangled_pages: 0,
            is_one_of_many,
        }
    }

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
                        Leaf {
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
                        let place = self.splitters.interval_by_lead(lead, found);
                        let place = place.unwrap_or_else(|| {
                            self.classifier.place_by_key(&view, leaf(index), found)
                        });
                        match self.splitters.tree(place) {
                            Some(tree) if self.splitters.is_tied(tree) => {
                                self.send_tail(tree, &view, leaf(index))?
                            }
                            Some(tree) => send(
                                (&mut self.writer, tree),
                                (self.text, &view),
                                leaf(index),
                                (&self.layout, shape),
                            )?,
                            None => {}
                        }
                    }
                    first = batch.end;
                }
                Ok(())
            },
        )
    }

    pub(super) fn distribute_suffixes(&mut self, chunk: &TextChunk) -> IoResult<()> {
        let mut candidates = self.candidates.take().expect("they are put back");
        let mut anchors = chunk.anchors();
        for view in chunk.pages() {
            let is_passed = |anchor: &Anchor| anchor.position() <= view.start;
            // Long steps first: they stay in the order of memory, unlike a search of all that are left.
            while anchors.get(32).is_some_and(is_passed) {
                anchors = &anchors[32..];
            }
            anchors = &anchors[anchors[..anchors.len().min(32)].partition_point(is_passed)..];
            let offsets = with_vectors(
                #[inline(always)]
                || candidates.find(self.text, &view),
            );
            self.classifier.turn_page();
            let (count, is_tangled) = (offsets.len(), self.tangled_pages > 0);
            // A page that is mostly candidates lies in a run, which is skipped faster.
            let offsets = if is_tangled || count > view.len * 3 / 4 && self.is_one_of_many {
                offsets
            } else {
                let Self { text, splitters, layout, .. } = *self;
                FastPath { text, splitters, layout }.distribute(
                    (view, anchors),
                    offsets,
                    &mut self.writer,
                )?
            };
            self.tangled_pages = match is_tangled {
                true => self.tangled_pages - 1,
                false if offsets.len() > count * 7 / 8 => TANGLED_PAGES,
                false => 0,
            };
            match view.barriers.is_empty() {
                true => self.distribute_page::<false>(chunk, (view, anchors), offsets),
                false => self.distribute_page::<true>(chunk, (view, anchors), offsets),
            }?;
        }
        self.candidates = Some(candidates);
        Ok(())
    }

    #[inline(never)]
    fn distribute_page<const BARRIERS: bool>(
        &mut self,
        chunk: &TextChunk,
        (view, mut anchors): (PageView, &[Anchor]),
        offsets: &[u16],
    ) -> IoResult<()> {
        with_vectors(
            #[inline(always)]
            move || {
                let (text, splitters, layout) = (self.text, self.splitters, self.layout);
                let shape = layout.shape();
                let mut barriers = view.barriers;
                let (mut offsets, mut leads, mut found) = (offsets, [0; BATCH], [0; BATCH]);
                let mut nearest = [None; BATCH];
                while !offsets.is_empty() {
                    let batch;
                    (batch, offsets) = offsets.split_at(offsets.len().min(BATCH));
                    for (index, &offset) in batch.iter().enumerate() {
                        if BARRIERS {
                            nearest[index] =
                                advance(&mut barriers, |run| run.end() <= offset.into());
                        }
                        leads[index] = text.lead(
                            &view,
                            PageSuffix {
                                offset: offset.into(),
                                barrier: nearest[index].filter(|_| BARRIERS),
                            },
                        );
                    }
                    splitters.search(&leads, batch.len(), &mut found);
                    let mut outside = None;
                    for (index, &offset) in batch.iter().enumerate() {
                        let (offset, position) =
                            (usize::from(offset), view.position(offset.into()));
                        let barrier = nearest[index].filter(|_| BARRIERS);
                        let by_lead = splitters.interval_by_lead(leads[index], found[index]);
                        let mut leaf = Leaf { offset, label: position.0, barrier, next: None };
                        if shape.is_final || by_lead.is_none() {
                            leaf.next = anchor_after(&mut anchors, position);
                        }
                        let place = by_lead.unwrap_or_else(|| {
                            self.classifier.place_tied(chunk, &view, leaf, found[index])
                        });
                        let Some(tree) = splitters.tree(place) else {
                            outside = Some((index, by_lead.is_some()));
                            continue;
                        };
                        let tied = by_lead.is_none() && splitters.is_tied(tree);
                        match tied {
                            true => self.send_tail(tree, &view, leaf),
                            false => send(
                                (&mut self.writer, tree),
                                (text, &view),
                                leaf,
                                (&layout, shape),
                            ),
                        }?;
                    }
                    if let Some((index, by_lead)) = outside {
                        offsets = self.classifier.skip_outside(
                            (batch[index].into(), nearest[index]),
                            by_lead,
                            offsets,
                        );
                    }
                }
                Ok(())
            },
        )
    }

    #[inline(always)]
    fn send_tail(&mut self, tree: usize, view: &PageView, leaf: Leaf) -> IoResult<()> {
        // No word is read, so the range serves only to find the barrier.
        let mut layout = self.layout;
        layout.key_range = self.text.full_range;
        send(
            (&mut self.writer, tree),
            (self.text, view),
            leaf,
            (&layout, LayoutShape { words: 0, is_final: true }),
        )
    }
}

#[inline(always)]
fn send(
    (writer, tree): (&mut BucketWriter, usize),
    (text, view): (&Text, &PageView),
    leaf: Leaf,
    (layout, shape): (&RecordLayout, LayoutShape),
) -> IoResult<()> {
    let (mut slice, key_range) = (KeySlice::default(), KeyRange { start: 0, ..layout.key_range });
    let place = PageSuffix { offset: leaf.offset, barrier: leaf.barrier };
    slice.meta = match shape {
        LayoutShape { words: 0, is_final: false } => Meta::NO_BARRIER,
        _ => view.read(place, &key_range, shape.words, &text.coding, &mut slice.words),
    };
    if shape.is_final && !slice.meta.is_terminated() {
        slice.tail = Tail::new(view.position(leaf.offset), leaf.next, text.bound);
    }
    writer.buffers.room(
        &mut writer.spill,
        tree,
        #[inline(always)]
        |room| layout.write(room, leaf.label, &slice, shape),
    )
}

/// Drops the `anchors` up to `position`, and returns the next.
#[inline(always)]
fn anchor_after(anchors: &mut &[Anchor], position: Position) -> Option<Anchor> {
    // Anchors are about as dense as candidates: pass the first few without a branch.
    if let Some(near) = anchors.first_chunk::<4>() {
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
