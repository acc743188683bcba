//! For the slow path of distribution: finds the trees of suffixes whose leads equal a splitter's,
//! and of whole periodic runs at once.
//!
//! Such a suffix is compared with the splitters by its whole key. In a long periodic run that would
//! be true of every suffix, in every wave that has a splitter with the same lead. But the suffixes of
//! one *phase*, which start a whole number of periods apart, rise or fall steadily to the end of the
//! run. Those in the same interval between splitters are thus consecutive, and a binary search
//! finds the last of them.
//!
//! Say that a page starts with `AC` 500 times and then has a `G`. The run ends on a greater symbol
//! than its period asks for, so the suffixes at 0, 2, 4 and so on rise. Let the wave start at the
//! key of the suffix at 600:
//!
//! ```text
//! offset       what is done
//! 0            its key is compared: before the wave. A search over 0, 2 .. 998 finds that
//!              598 is the last in this interval, in about 10 comparisons.
//! 2 .. 598     known to be before the wave, with no comparison
//! 600          its key is compared: tree 0
//! 602 ..       compared too, until `LEAST_SEARCHED` more have been in that tree; then another search
//! ```

use crate::partition::{Guesses, SplitterInterval, Splitters};
use crate::text::{Anchor, Barrier, PageSuffix, PageView, Text, TextChunk};

/// A periodic run is worth a binary search if it has this many suffixes of one phase. Tuned.
const LEAST_SEARCHED: usize = 24;

/// A suffix in a page, with what is known of its surroundings.
#[derive(Clone, Copy)]
pub(super) struct PageLeaf {
    pub(super) offset: usize,
    pub(super) label: u64,
    /// The first run of barriers in the page that ends after `offset`.
    pub(super) barrier: Option<Barrier>,
    /// Its next anchor, if its tail may be needed.
    pub(super) next: Option<Anchor>,
}

/// The interval that the suffixes of one phase lie in, up to the one at offset `last`.
#[derive(Clone, Copy)]
struct KnownInterval {
    interval: SplitterInterval,
    last: usize,
}

/// The periodic run that is being classified.
#[derive(Default)]
struct KnownRun {
    /// The offset at which it ends: 0 if the page has had none.
    end: usize,
    period: usize,
    /// By phase, which is a suffix's offset modulo the period.
    phases: [Option<KnownInterval>; Splitters::LONGEST_PERIOD],
    /// For each phase, how often in a row its interval has stayed the same.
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
    pub(super) fn start_page(&mut self) {
        self.run.end = 0;
    }

    /// The interval of `leaf` by its whole key. `found` is what the search for its lead gave.
    #[inline(always)]
    pub(super) fn classify_by_key(
        &mut self,
        view: &PageView,
        leaf: PageLeaf,
        found: u16,
    ) -> SplitterInterval {
        let text = self.text;
        let (words, meta) =
            text.codes(view, PageSuffix { offset: leaf.offset, barrier: leaf.barrier }, leaf.label);
        let tag_and_tail =
            || (meta, text.tail(meta, view.position(leaf.offset), leaf.label, leaf.next));
        self.splitters.interval_by_key(words, found, tag_and_tail, &mut self.guesses)
    }

    /// Drops the first `offsets`, as far as they are known to lie outside the wave.
    ///
    /// The suffix at `offset`, before them, has been found to lie outside: `by_lead` alone, or by its
    /// key. `barrier` is its next run of barriers.
    #[inline(never)]
    pub(super) fn skip_outside<'o>(
        &self,
        offset: usize,
        barrier: Option<Barrier>,
        by_lead: bool,
        offsets: &'o [u16],
    ) -> &'o [u16] {
        let last = match barrier {
            // All suffixes in a run of barriers have the same lead.
            Some(run) if run.start() <= offset && by_lead => run.end() - 1,
            // A periodic run is skipped as far as all of its phases lie outside.
            _ if offset < self.run.end => {
                let outside = |known: &KnownInterval| self.splitters.tree(known.interval).is_none();
                let last = |phase: &Option<_>| phase.filter(outside).map_or(0, |known| known.last);
                self.run.phases[..self.run.period].iter().map(last).min().unwrap_or(0)
            }
            _ => return offsets,
        };
        &offsets[offsets.partition_point(|&at| usize::from(at) <= last)..]
    }

    /// The interval of a suffix whose lead equals a splitter's. Offsets must rise within a page.
    #[inline(always)]
    pub(super) fn classify_tied(
        &mut self,
        chunk: &TextChunk,
        view: &PageView,
        leaf: PageLeaf,
        found: u16,
    ) -> SplitterInterval {
        if leaf.offset >= self.run.end {
            self.find_run(view, leaf, found);
        }
        if leaf.offset >= self.run.end {
            return self.classify_by_key(view, leaf, found);
        }
        let phase = (leaf.offset as u32 % self.run.period as u32) as usize;
        let known = self.run.phases[phase];
        if let Some(known) = known.filter(|known| leaf.offset <= known.last) {
            return known.interval;
        }
        let interval = self.classify_by_key(view, leaf, found);
        let streak = &mut self.run.streaks[phase];
        *streak =
            if known.is_some_and(|known| known.interval == interval) { *streak + 1 } else { 0 };
        // Where many runs share the trees, each has only a few suffixes in one. So within the wave,
        // a search waits until the interval has stayed the same for long.
        let last = match *streak < LEAST_SEARCHED && self.splitters.tree(interval).is_some() {
            true => leaf.offset,
            false => self.last_in_interval(chunk, &{ *view }, leaf.offset, interval),
        };
        self.run.phases[phase] = Some(KnownInterval { interval, last });
        interval
    }

    /// The offset of the last suffix in the run that has the phase and the `interval` of the one at
    /// `offset`. The search tries the end of the run first, which settles a run without a splitter.
    #[inline(never)]
    fn last_in_interval(
        &mut self,
        chunk: &TextChunk,
        view: &PageView,
        offset: usize,
        interval: SplitterInterval,
    ) -> usize {
        let (text, splitters) = (self.text, self.splitters);
        let (end, period) = (self.run.end, self.run.period);
        let mut interval_after = |periods: usize| {
            let offset = offset + periods * period;
            let (position, barrier) = (view.position(offset), view.barrier_from(offset));
            let lead = text.lead(view, PageSuffix { offset, barrier });
            let found = splitters.search_one(lead);
            let leaf =
                PageLeaf { offset, label: position.0, barrier, next: chunk.anchor_after(position) };
            splitters
                .interval_by_lead(lead, found)
                .unwrap_or_else(|| self.classify_by_key(view, leaf, found))
        };
        let (mut last_same, mut first_other) = (0, (end - offset).div_ceil(period));
        let mut probe = first_other - 1;
        while last_same + 1 < first_other {
            *if interval_after(probe) == interval { &mut last_same } else { &mut first_other } =
                probe;
            probe = last_same.midpoint(first_other);
        }
        offset + last_same * period
    }

    /// Notes the long run that `leaf` starts in, if there is one: of barriers, or with the period of
    /// the splitter that was `found`.
    #[inline(always)]
    fn find_run(&mut self, view: &PageView, leaf: PageLeaf, found: u16) {
        let (period, end) = match (leaf.barrier, self.splitters.period(found)) {
            (Some(run), _) if run.start() <= leaf.offset => (1, run.end().min(view.len)),
            (barrier, Some(period)) => {
                let clear = barrier.map_or(view.len, |run| run.start().min(view.len));
                (period, view.period_ends(leaf.offset, period, clear))
            }
            _ => return,
        };
        if end >= leaf.offset + LEAST_SEARCHED * period {
            self.run = KnownRun { end, period, ..KnownRun::default() };
        }
    }
}
