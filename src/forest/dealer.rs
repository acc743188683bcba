//! Dealing the suffixes of a stretch of text to the trees of a wave.

use super::candidates::Candidates;
use super::placer::{Leaf, Placer};
use super::plain::PlainDealer;
use crate::cpu::{BATCH, with_vectors};
use crate::io::IoResult;
use crate::partition::{Leaves, Splitters};
use crate::prepare::{Reading, Wire};
use crate::scan::Outbox;
use crate::text::{Anchor, Meta, PageView, Reach, Stretch, Tail, Text};
use crate::units::Position;

const TANGLED_PAGES: usize = 7;

/// The words of codes in a message and whether it has a tail, as constants where that pays.
type Shape = (usize, bool);

pub(super) struct Dealer<'a> {
    text: &'a Text,
    splitters: &'a Splitters,
    wire: Wire,
    pub(super) outbox: Outbox<'a>,
    candidates: Option<Candidates>,
    placer: Placer<'a>,
    /// Pages for which the short way is not tried, because it has just failed.
    tangled_pages: usize,
    /// Whether most suffixes belong to other waves.
    is_one_of_many: bool,
}

impl<'a> Dealer<'a> {
    pub(super) fn new(
        text: &'a Text,
        (splitters, wave_leaves): (&'a Splitters, u64),
        wire: Wire,
        outbox: Outbox<'a>,
    ) -> Self {
        let candidates = Some(Candidates::new(text, splitters.leading_bounds()));
        let is_one_of_many = wave_leaves < text.geometry.len / 2;
        Self {
            text,
            splitters,
            wire,
            outbox,
            candidates,
            placer: Placer::new(text, splitters),
            tangled_pages: 0,
            is_one_of_many,
        }
    }

    pub(super) fn deal_anchors(&mut self, stretch: &Stretch) -> IoResult<()> {
        let (anchors, shape) = (stretch.anchors(), (self.wire.reach.words, true));
        with_vectors(
            #[inline(always)]
            || {
                let (numbers, mut leads, mut found) =
                    (Leaves::Anchors.within(stretch), [0; BATCH], [0; BATCH]);
                let (own, mut view) = (
                    &anchors[..(numbers.end - numbers.start) as usize],
                    stretch.page(stretch.page_numbers().start),
                );
                let mut first = 0;
                while let Some(anchor) = own.get(first) {
                    if anchor.position() >= view.position(view.len) {
                        view = stretch.locate(anchor.position()).0;
                    }
                    let in_page = own[first..]
                        .iter()
                        .take(BATCH)
                        .take_while(|a| a.position() < view.position(view.len));
                    let leaf = |index: usize| {
                        let offset = (own[index].position().0 - view.start.0) as usize;
                        let label = Leaves::anchor_label(numbers.start + index as u64, own[index]);
                        Leaf {
                            offset,
                            label,
                            barrier: view.barrier_from(offset),
                            next: anchors.get(index + 1).copied(),
                        }
                    };
                    let batch = first..first + in_page.count();
                    for (index, word) in batch.clone().zip(&mut leads) {
                        *word = self.text.lead(&view, (leaf(index).offset, leaf(index).barrier));
                    }
                    self.splitters.search((&leads, batch.len()), &mut found);
                    for (index, (&lead, &found)) in batch.clone().zip(leads.iter().zip(&found)) {
                        let place = self.splitters.place_by_lead(lead, found);
                        let place = place
                            .unwrap_or_else(|| self.placer.place_by_key(&view, leaf(index), found));
                        match self.splitters.tree(place) {
                            Some(tree) if self.splitters.is_tied(tree) => {
                                self.send_tail(tree, &view, leaf(index))?
                            }
                            Some(tree) => send(
                                (&mut self.outbox, tree),
                                (self.text, &view),
                                leaf(index),
                                (&self.wire, shape),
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

    pub(super) fn deal_suffixes(&mut self, stretch: &Stretch) -> IoResult<()> {
        let mut candidates = self.candidates.take().expect("they are put back");
        let mut anchors = stretch.anchors();
        for view in stretch.pages() {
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
            self.placer.turn_page();
            let (count, is_tangled) = (offsets.len(), self.tangled_pages > 0);
            // A page that is mostly candidates lies in a run, which is skipped faster.
            let offsets = if is_tangled || count > view.len * 3 / 4 && self.is_one_of_many {
                offsets
            } else {
                let Self { text, splitters, wire, .. } = *self;
                PlainDealer { text, splitters, wire }.deal(
                    (view, anchors),
                    offsets,
                    &mut self.outbox,
                )?
            };
            self.tangled_pages = match is_tangled {
                true => self.tangled_pages - 1,
                false if offsets.len() > count * 7 / 8 => TANGLED_PAGES,
                false => 0,
            };
            match view.barriers.is_empty() {
                true => self.deal_page::<false>(stretch, (view, anchors), offsets),
                false => self.deal_page::<true>(stretch, (view, anchors), offsets),
            }?;
        }
        self.candidates = Some(candidates);
        Ok(())
    }

    #[inline(never)]
    fn deal_page<const BARRIERS: bool>(
        &mut self,
        stretch: &Stretch,
        (view, mut anchors): (PageView, &[Anchor]),
        offsets: &[u16],
    ) -> IoResult<()> {
        with_vectors(
            #[inline(always)]
            move || {
                let (text, splitters, wire) = (self.text, self.splitters, self.wire);
                let shape = (wire.reach.words, wire.reach.deep);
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
                        leads[index] =
                            text.lead(&view, (offset.into(), nearest[index].filter(|_| BARRIERS)));
                    }
                    splitters.search((&leads, batch.len()), &mut found);
                    let mut outside = None;
                    for (index, &offset) in batch.iter().enumerate() {
                        let (offset, position) =
                            (usize::from(offset), view.position(offset.into()));
                        let barrier = nearest[index].filter(|_| BARRIERS);
                        let by_lead = splitters.place_by_lead(leads[index], found[index]);
                        let mut leaf = Leaf { offset, label: position.0, barrier, next: None };
                        if shape.1 || by_lead.is_none() {
                            leaf.next = anchor_after(&mut anchors, position);
                        }
                        let place = by_lead.unwrap_or_else(|| {
                            self.placer.place_tied(stretch, &view, leaf, found[index])
                        });
                        let Some(tree) = splitters.tree(place) else {
                            outside = Some((index, by_lead.is_some()));
                            continue;
                        };
                        let tied = by_lead.is_none() && splitters.is_tied(tree);
                        match tied {
                            true => self.send_tail(tree, &view, leaf),
                            false => {
                                send((&mut self.outbox, tree), (text, &view), leaf, (&wire, shape))
                            }
                        }?;
                    }
                    if let Some((index, by_lead)) = outside {
                        offsets = self.placer.skip_outside(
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
        let mut wire = self.wire;
        wire.reach = self.text.full_reach;
        send((&mut self.outbox, tree), (self.text, view), leaf, (&wire, (0, true)))
    }
}

#[inline(always)]
fn send(
    (outbox, tree): (&mut Outbox, usize),
    (text, view): (&Text, &PageView),
    leaf: Leaf,
    (wire, shape): (&Wire, Shape),
) -> IoResult<()> {
    let (mut reading, reach) = (Reading::default(), Reach { start: 0, ..wire.reach });
    let place = (leaf.offset, leaf.barrier);
    reading.meta = match shape {
        (0, false) => Meta::CLEAR,
        _ => view.read(place, (&reach, shape.0), &text.coding, &mut reading.words),
    };
    if shape.1 && !reading.meta.is_terminated() {
        reading.tail = Tail::new(view.position(leaf.offset), leaf.next, text.bound);
    }
    outbox.post.room(
        &mut outbox.log,
        tree,
        #[inline(always)]
        |room| wire.write(room, (leaf.label, &reading), shape),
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
