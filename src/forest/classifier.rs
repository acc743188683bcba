//! Finding the tree of a suffix whose first word ties with a cut's, and of whole periodic runs at once.

use crate::partition::{Guesses, SplitterInterval, Splitters};
use crate::text::{Anchor, Barrier, PageSuffix, PageView, Text, TextChunk};

/// A periodic run is worth a binary search if it has this many suffixes of one phase.
const LONG_RUN: usize = 24;

/// A suffix in a page, with what is known of its surroundings.
#[derive(Clone, Copy)]
pub(super) struct Leaf {
    pub(super) offset: usize,
    pub(super) label: u64,
    pub(super) barrier: Option<Barrier>,
    /// Its next anchor, if the round is deep.
    pub(super) next: Option<Anchor>,
}

/// The places of the next suffixes in a periodic run, by their phase.
#[derive(Default)]
struct KnownRun {
    /// Up to where the page has been searched for runs.
    end: usize,
    period: usize,
    /// For each phase, a place and the last offset that has it.
    phases: [Option<(SplitterInterval, usize)>; Splitters::LONGEST_PERIOD],
    /// For each phase, how often in a row its place has stayed the same.
    streaks: [usize; Splitters::LONGEST_PERIOD],
}

pub(super) struct Classifier<'a> {
    text: &'a Text,
    splitters: &'a Splitters,
    run: KnownRun,
    guesses: Guesses,
}

impl<'a> Classifier<'a> {
    pub(super) fn new(text: &'a Text, splitters: &'a Splitters) -> Self {
        Self { text, splitters, run: KnownRun::default(), guesses: splitters.guesses() }
    }

    /// Forgets the run of the page before.
    pub(super) fn turn_page(&mut self) {
        self.run.end = 0;
    }

    /// Compares whole keys. `found` is what the search for the first word gave.
    #[inline(always)]
    pub(super) fn place_by_key(
        &mut self,
        view: &PageView,
        leaf: Leaf,
        found: u16,
    ) -> SplitterInterval {
        let text = self.text;
        let (words, meta) =
            text.codes(view, PageSuffix { offset: leaf.offset, barrier: leaf.barrier }, leaf.label);
        let ends = || (meta, text.tail(meta, view.position(leaf.offset), leaf.label, leaf.next));
        self.splitters.interval_by_key(words, found, ends, &mut self.guesses)
    }

    /// Drops the first `offsets` if they are known to lie outside the wave, as the one given does.
    #[inline(never)]
    pub(super) fn skip_outside<'o>(
        &self,
        (offset, barrier): (usize, Option<Barrier>),
        by_lead: bool,
        offsets: &'o [u16],
    ) -> &'o [u16] {
        let last = match barrier {
            // All suffixes in a run of barriers have the same first word.
            Some(run) if run.start() <= offset && by_lead => run.end() - 1,
            _ if offset < self.run.end => {
                let outside =
                    |&(place, _): &(SplitterInterval, usize)| self.splitters.tree(place).is_none();
                let last = |phase: &Option<_>| phase.filter(outside).map_or(0, |(_, last)| last);
                self.run.phases[..self.run.period].iter().map(last).min().unwrap_or(0)
            }
            _ => return offsets,
        };
        &offsets[offsets.partition_point(|&at| usize::from(at) <= last)..]
    }

    /// The place of a suffix whose first word ties with a cut's.
    #[inline(always)]
    pub(super) fn place_tied(
        &mut self,
        chunk: &TextChunk,
        view: &PageView,
        leaf: Leaf,
        found: u16,
    ) -> SplitterInterval {
        if leaf.offset >= self.run.end {
            self.find_run(view, leaf, found);
        }
        if leaf.offset >= self.run.end {
            return self.place_by_key(view, leaf, found);
        }
        let phase = (leaf.offset as u32 % self.run.period as u32) as usize;
        let known = self.run.phases[phase];
        if let Some((place, _)) = known.filter(|&(_, last)| leaf.offset <= last) {
            return place;
        }
        let place = self.place_by_key(view, leaf, found);
        let streak = &mut self.run.streaks[phase];
        *streak = if known.is_some_and(|(before, _)| before == place) { *streak + 1 } else { 0 };
        // Where many runs share the trees, each has only a few suffixes in one.
        let last = match *streak < LONG_RUN && self.splitters.tree(place).is_some() {
            true => leaf.offset,
            false => self.last_in_place(chunk, &{ *view }, (leaf.offset, place)),
        };
        self.run.phases[phase] = Some((place, last));
        place
    }

    /// Suffixes a period apart rise or fall steadily to the end of their run, so one binary search
    /// places all that have the same place. Without it, every wave would compare all of a long run.
    #[inline(never)]
    fn last_in_place(
        &mut self,
        chunk: &TextChunk,
        view: &PageView,
        (offset, place): (usize, SplitterInterval),
    ) -> usize {
        let (text, splitters) = (self.text, self.splitters);
        let (end, period) = (self.run.end, self.run.period);
        let mut place_after = |periods: usize| {
            let offset = offset + periods * period;
            let (position, barrier) = (view.position(offset), view.barrier_from(offset));
            let lead = text.lead(view, PageSuffix { offset, barrier });
            let found = splitters.search_one(lead);
            let leaf =
                Leaf { offset, label: position.0, barrier, next: chunk.anchor_after(position) };
            splitters
                .interval_by_lead(lead, found)
                .unwrap_or_else(|| self.place_by_key(view, leaf, found))
        };
        let (mut last_same, mut first_unknown) = (0, (end - offset).div_ceil(period));
        let mut probe = first_unknown - 1;
        while last_same + 1 < first_unknown {
            *if place_after(probe) == place { &mut last_same } else { &mut first_unknown } = probe;
            probe = last_same.midpoint(first_unknown);
        }
        offset + last_same * period
    }

    /// Notes the long run that `leaf` starts in, if there is one.
    #[inline(always)]
    fn find_run(&mut self, view: &PageView, leaf: Leaf, found: u16) {
        let (period, end) = match (leaf.barrier, self.splitters.period(found)) {
            (Some(run), _) if run.start() <= leaf.offset => (1, run.end().min(view.len)),
            (barrier, Some(period)) => {
                let clear = barrier.map_or(view.len, |run| run.start().min(view.len));
                (period, view.period_ends(leaf.offset, period, clear))
            }
            _ => return,
        };
        if end >= leaf.offset + LONG_RUN * period {
            self.run = KnownRun { end, period, ..KnownRun::default() };
        }
    }
}
