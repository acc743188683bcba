//! A wave's first pass: find each tree's leaves in the text, and send them with their first R.

use super::Forest;
use crate::cpu::with_best_features;
use crate::io::{IoResult, Mailboxes};
use crate::partition::{Leaves, Place, Span, Splitters};
use crate::prepare::{Reading, Wire};
use crate::scan::{Outbox, PassLabel, Scan, Windows};
use crate::text::{Anchor, Barrier, MAX_WORDS, PageView, Reach, Stretch, Tail, Text, mark_between};
use crate::trace::{Activity, Purpose};

impl Forest<'_> {
    /// Returns each tree's box of leaves, and how many there are.
    pub(super) fn distribute(&self, trees: &[Span]) -> IoResult<(Mailboxes, Vec<u64>)> {
        let Self { rig, text, plan, .. } = *self;
        let splitters = Splitters::new(trees);
        let tracks = text.tracks(plan.first.reach.deep || splitters.need_tails());
        let windows = Windows::new(&tracks, text.geometry.blocks(), plan.scan_window);
        let label = PassLabel {
            trees: trees.len(),
            active_leaves: trees.iter().map(|tree| tree.leaves).sum(),
            range: plan.first.reach.range as u32,
            ..PassLabel::new(Purpose::Distribute, text.level)
        };
        let scan = Scan { rig, tracks: &tracks, windows: &windows, demand: None, label };
        let results = scan.run(|feed| {
            let outbox = Outbox::new(rig, trees.len(), plan.leaf_post(trees.len()));
            let mut dealer = Dealer::new(text, &splitters, plan.first, (outbox, trees.len()));
            while let Some(window) = feed.next()? {
                let _serving = rig.monitor.doing(Activity::Serve);
                for stretch in text.stretches(window)? {
                    match self.leaves {
                        Leaves::Suffixes => dealer.deal_suffixes(&stretch)?,
                        Leaves::Anchors => dealer.deal_anchors(&stretch)?,
                    }
                }
            }
            Ok((dealer.outbox.finish()?, dealer.counts))
        })?;
        let total = |tree: usize| results.iter().map(|(_, counts)| counts[tree]).sum();
        let counts = (0..trees.len()).map(total).collect();
        Ok((Mailboxes::merged(results.into_iter().map(|(boxes, _)| boxes)), counts))
    }
}

/// A suffix in a page, with what is known of its surroundings.
#[derive(Clone, Copy)]
struct Candidate {
    offset: usize,
    label: u64,
    barrier: Option<Barrier>,
    /// Its next anchor, if the round is deep.
    next: Option<Anchor>,
}

/// The words of codes in a message and whether it has a tail, as constants where that pays.
type Shape = (usize, bool);

struct Dealer<'a> {
    text: &'a Text,
    splitters: &'a Splitters,
    wire: Wire,
    /// Reads the first word of a whole key.
    lead: Reach,
    outbox: Outbox<'a>,
    counts: Vec<u64>,
    /// A bit for each suffix of the page that may belong to the wave.
    marks: Vec<u64>,
    last_tied: Place,
}

impl<'a> Dealer<'a> {
    fn new(
        text: &'a Text,
        splitters: &'a Splitters,
        wire: Wire,
        (outbox, trees): (Outbox<'a>, usize),
    ) -> Self {
        let full = text.full_reach();
        Self {
            text,
            splitters,
            wire,
            lead: if full.words > 1 { Reach { last_mask: u64::MAX, ..full } } else { full },
            outbox,
            counts: vec![0; trees],
            marks: vec![0; text.geometry.layout.stride.div_ceil(64)],
            last_tied: Place::BEFORE_ALL,
        }
    }

    fn deal_anchors(&mut self, stretch: &Stretch) -> IoResult<()> {
        let (anchors, shape) = (stretch.anchors(), (self.wire.reach.words, true));
        with_best_features(
            #[inline(always)]
            || {
                for (index, number) in Leaves::Anchors.within(stretch).enumerate() {
                    let (view, offset) = stretch.locate(anchors[index].position());
                    let label = Leaves::anchor_label(number, anchors[index]);
                    let (barrier, next) =
                        (view.barrier_from(offset), anchors.get(index + 1).copied());
                    let leaf = Candidate { offset, label, barrier, next };
                    let place = self.place_by_lead(&view, leaf);
                    let place = place.unwrap_or_else(|| self.place_by_key(&view, leaf));
                    if let Some(tree) = self.splitters.tree(place) {
                        self.send(tree, &view, leaf, shape)?;
                    }
                }
                Ok(())
            },
        )
    }

    fn deal_suffixes(&mut self, stretch: &Stretch) -> IoResult<()> {
        for view in stretch.pages() {
            self.mark(&view);
            match (self.wire.reach.words, self.wire.reach.deep, view.barriers.is_empty()) {
                (1, false, true) => self.deal_page::<1, false>(stretch, &view),
                (1, false, false) => self.deal_page::<1, true>(stretch, &view),
                (2, false, true) => self.deal_page::<2, false>(stretch, &view),
                (2, false, false) => self.deal_page::<2, true>(stretch, &view),
                (_, _, true) => self.deal_page::<0, false>(stretch, &view),
                (_, _, false) => self.deal_page::<0, true>(stretch, &view),
            }?;
        }
        Ok(())
    }

    /// Marks the suffixes whose leading codes fit the wave, or are cut short by a barrier.
    fn mark(&mut self, view: &PageView) {
        let (low, high) = self.splitters.leading_bounds();
        // The leading bits may go on beyond a shallow depth bound, where a key has zeros.
        let beyond = u32::MAX.checked_shr(self.lead.range as u32 * view.bits).unwrap_or(0);
        let bytes = &mut bytemuck::cast_slice_mut(&mut self.marks)[..view.len.div_ceil(8)];
        mark_between(view.page, view.bits, (low, high | beyond), bytes);
        let lead_codes = 32usize.div_ceil(view.bits as usize);
        for run in view.barriers {
            let cut_short = (run.start() + 1).saturating_sub(lead_codes)..run.end().min(view.len);
            for word in cut_short.start / 64..cut_short.end.div_ceil(64) {
                let below = |end: usize| match end.saturating_sub(64 * word) {
                    bits @ 0..64 => (1 << bits) - 1,
                    _ => u64::MAX,
                };
                self.marks[word] |= below(cut_short.end) & !below(cut_short.start);
            }
        }
        if !view.len.is_multiple_of(64) {
            self.marks[view.len / 64] &= (1 << (view.len % 64)) - 1;
        }
    }

    /// `WORDS` is that of a round without tails, or 0 for any round.
    #[inline(never)]
    fn deal_page<const WORDS: usize, const BARRIERS: bool>(
        &mut self,
        stretch: &Stretch,
        view: &PageView,
    ) -> IoResult<()> {
        with_best_features(
            #[inline(always)]
            || {
                let reach = self.wire.reach;
                let shape = if WORDS == 0 { (reach.words, reach.deep) } else { (WORDS, false) };
                let (mut barriers, mut anchors) = (view.barriers, stretch.anchors());
                if shape.1 {
                    anchors = &anchors[anchors.partition_point(|a| a.position() <= view.start)..];
                }
                for word in 0..view.len.div_ceil(64) {
                    let mut marks = self.marks[word];
                    while marks != 0 {
                        let offset = 64 * word + marks.trailing_zeros() as usize;
                        let position = view.position(offset);
                        marks &= marks - 1;
                        let mut leaf =
                            Candidate { offset, label: position.0, barrier: None, next: None };
                        if BARRIERS {
                            leaf.barrier = advance(&mut barriers, |run| run.end() <= offset);
                        }
                        if shape.1 {
                            // Anchors are about as dense as candidates: take two steps blindly.
                            for _ in 0..2 {
                                let passed =
                                    anchors.first().is_some_and(|a| a.position() <= position);
                                anchors = &anchors[usize::from(passed)..];
                            }
                            leaf.next = advance(&mut anchors, |a| a.position() <= position);
                        }
                        let by_lead = self.place_by_lead(view, leaf);
                        match by_lead.and_then(|place| self.splitters.tree(place)) {
                            Some(tree) => self.send(tree, view, leaf, shape)?,
                            None => {
                                self.deal_hard(stretch, view, leaf, by_lead)?;
                                marks &= self.marks[word];
                            }
                        }
                    }
                }
                Ok(())
            },
        )
    }

    /// Deals a suffix whose first word ties with a cut or puts it outside the wave.
    #[inline(never)]
    fn deal_hard(
        &mut self,
        stretch: &Stretch,
        view: &PageView,
        mut leaf: Candidate,
        by_lead: Option<Place>,
    ) -> IoResult<()> {
        let Reach { words, deep, .. } = self.wire.reach;
        if by_lead.is_none() && !deep {
            leaf.next = stretch.anchor_after(view.position(leaf.offset));
        }
        with_best_features(
            #[inline(always)]
            || {
                let place = by_lead.unwrap_or_else(|| self.place_by_key(view, leaf));
                let in_barriers = leaf.barrier.is_some_and(|run| run.start() <= leaf.offset);
                match self.splitters.tree(place) {
                    Some(tree) => return self.send(tree, view, leaf, (words, deep)),
                    None if by_lead.is_none() || in_barriers => {
                        self.unmark_run(stretch, view, leaf, place)
                    }
                    None => {}
                }
                Ok(())
            },
        )
    }

    #[inline(always)]
    fn place_by_lead(&self, view: &PageView, leaf: Candidate) -> Option<Place> {
        let mut words = [0; MAX_WORDS];
        view.read((leaf.offset, leaf.barrier), (&self.lead, 1), &self.text.coding, &mut words);
        self.splitters.place_by_lead(words[0])
    }

    #[inline(always)]
    fn place_by_key(&mut self, view: &PageView, leaf: Candidate) -> Place {
        let key = self.text.key((view, leaf.offset), leaf.label, leaf.next);
        self.last_tied = self.splitters.place(&key, self.last_tied);
        self.last_tied
    }

    /// Unmarks the later suffixes of a periodic run that lie outside the wave like `leaf`.
    ///
    /// Suffixes a period apart rise or fall steadily to the end of their run, so a binary search
    /// finds where they enter the wave. Without this, every wave would look at all of a long run.
    fn unmark_run(&mut self, stretch: &Stretch, view: &PageView, leaf: Candidate, outside: Place) {
        let (offset, kmer) = (leaf.offset, self.text.bound.kmer);
        let (period, end) = match leaf.barrier {
            Some(run) if run.start() <= offset => (1, run.end().min(view.len)),
            barrier => {
                let clear = barrier.map_or(view.len, |run| run.start().min(view.len));
                let period =
                    view.period(offset..offset + kmer).filter(|_| offset + 2 * kmer < clear);
                let Some(period) = period else { return };
                (period, view.period_ends(offset, period, clear))
            }
        };
        let is_outside = |steps: usize| {
            let position = view.position(offset + steps * period);
            let key = Leaves::Suffixes.key(self.text, stretch, position.0);
            self.splitters.place(&key, outside) == outside
        };
        let (mut last_outside, mut first_unknown) = (0, (end - offset).div_ceil(period));
        let mut probe = first_unknown - 1;
        while last_outside + 1 < first_unknown {
            *if is_outside(probe) { &mut last_outside } else { &mut first_unknown } = probe;
            probe = last_outside.midpoint(first_unknown);
        }
        let (mut at, last) = (offset, offset + last_outside * period);
        let comb = (0..64).step_by(period).fold(0u64, |comb, bit| comb | 1 << bit);
        while at <= last {
            let word = at / 64;
            let teeth = comb << (at % 64) & u64::MAX >> (63 - (last - 64 * word).min(63));
            self.marks[word] &= !teeth;
            at += teeth.count_ones() as usize * period;
        }
    }

    #[inline(always)]
    fn send(
        &mut self,
        tree: usize,
        view: &PageView,
        leaf: Candidate,
        shape: Shape,
    ) -> IoResult<()> {
        let (wire, text, mut reading) = (&self.wire, self.text, Reading::default());
        let reach = Reach { start: 0, ..wire.reach };
        let place = (leaf.offset, leaf.barrier);
        reading.meta = view.read(place, (&reach, shape.0), &text.coding, &mut reading.words);
        if shape.1 && !reading.meta.is_terminated() {
            reading.tail = Tail::new(view.position(leaf.offset), leaf.next, text.bound);
        }
        self.counts[tree] += 1;
        self.outbox.post.room(
            &mut self.outbox.log,
            tree,
            #[inline(always)]
            |room| wire.write(room, (leaf.label, &reading), shape),
        )
    }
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
