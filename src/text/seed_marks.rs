//! Finds all seeds of a page at once, and their phrases.
//!
//! Table look-ups give a bit vector of triggers. Shifting it spreads each bit
//! to the positions that have it within reach, and those that stay clear are the orphans.
//!
//! A phrase goes backwards from its seed, but a page repeats only what follows it. So a page takes
//! its seeds from the longest context after its start, to as far into the next page. The first page
//! has those before too.

use super::{Coding, Follower, Geometry, PageView, Phrase, SeedKind, SeedShape, Triggers};
use crate::cpu::mark_all;

/// One thread's bit vectors for a page, with a bit for each offset.
pub(crate) struct SeedMarks<'a> {
    triggers: &'a Triggers,
    coding: &'a Coding,
    text_len: u64,
    at_trigger: Vec<u64>,
    at_barrier: Vec<u64>,
    /// All seeds, after one word whose last bit stands for a seed before the page.
    seeds: Vec<u64>,
    /// The offset from which the seeds belong to this page.
    first: usize,
}

impl<'a> SeedMarks<'a> {
    pub(crate) fn new(triggers: &'a Triggers, coding: &'a Coding, geometry: Geometry) -> Self {
        let beyond = triggers.shape.longest_context() + triggers.shape.reach;
        let words = (geometry.layout.stride + beyond).div_ceil(64) + 1;
        let mut seeds = vec![0; words + 1];
        seeds[0] = 1 << 63;
        let (at_trigger, at_barrier) = (vec![0; words], vec![0; words]);
        Self { triggers, coding, text_len: geometry.len, at_trigger, at_barrier, seeds, first: 0 }
    }

    /// Marks the seeds of `view`, and returns the view with the length that they extend to.
    #[inline(always)]
    pub(crate) fn find<'v>(&mut self, view: PageView<'v>) -> PageView<'v> {
        let SeedShape { kmer, reach, .. } = self.triggers.shape;
        let context = self.triggers.shape.longest_context();
        let len = (view.len + context).min((self.text_len - view.start.0) as usize);
        let words = (len + reach).div_ceil(64);
        self.first = if view.start.0 == 0 { 0 } else { context };
        self.triggers.mark(view.page, bytemuck::cast_slice_mut(&mut self.at_trigger[..words]));
        self.at_barrier.fill(0);
        for run in view.barriers.iter().take_while(|run| run.start() < 64 * words + kmer) {
            let overlapping = (run.start() + 1).saturating_sub(kmer)..run.end();
            mark_all(&mut self.at_trigger[..words], overlapping, false);
            mark_all(&mut self.at_barrier[..words], run.start()..run.end(), true);
        }
        let mut has_orphans = false;
        let pairs = self.at_trigger.windows(2).zip(self.at_barrier.windows(2));
        for (seeds, (triggers, barriers)) in self.seeds[1..=len.div_ceil(64)].iter_mut().zip(pairs)
        {
            let mut within_reach = any_within(triggers, reach - kmer + 1);
            if barriers != [0, 0] {
                within_reach |= any_within(barriers, reach);
            }
            *seeds = triggers[0] | barriers[0] | !within_reach;
            has_orphans |= within_reach != u64::MAX;
        }
        let view = PageView { len, ..view };
        if has_orphans {
            self.unmark_runs(&view);
        }
        view
    }

    /// Clears the orphans that are derived from the end of their run.
    fn unmark_runs(&mut self, view: &PageView) {
        let (reach, mut offset) = (self.triggers.shape.reach, 0);
        let seeds = &mut self.seeds[1..];
        while offset < view.len {
            let word = offset / 64;
            let orphans = seeds[word] & !self.at_trigger[word] & !self.at_barrier[word];
            offset += ((orphans >> (offset % 64)).trailing_zeros() as usize).min(64 - offset % 64);
            if offset / 64 > word || offset >= view.len {
                continue;
            }
            // A run that goes on beyond this has no derived suffix in the page.
            let end = offset + view.run_len(offset, view.len + SeedShape::LONGEST_RUN - offset);
            let derived_end = end.saturating_sub(reach).clamp(offset, view.len);
            let derived_start =
                end.saturating_sub(SeedShape::LONGEST_RUN).clamp(offset, derived_end);
            mark_all(seeds, derived_start..derived_end, false);
            offset = derived_end + 1;
        }
    }

    /// Clears the bits of `marks` at which the page has no seed of its own.
    #[inline(always)]
    pub(crate) fn keep_seeds(&self, marks: &mut [u64]) {
        marks.iter_mut().zip(&self.seeds[1..]).for_each(|(marks, seeds)| *marks &= seeds);
        marks[0] &= u64::MAX << self.first;
    }

    /// The phrase of the seed at `offset`.
    #[inline(always)]
    pub(crate) fn phrase(&self, view: &PageView, offset: usize) -> Phrase {
        let (shape, word, bit) = (self.triggers.shape, offset / 64, offset % 64);
        let around = u128::from(self.seeds[word + 1]) << 64 | u128::from(self.seeds[word]);
        let context = ((around >> bit) as u64).leading_zeros() as usize;
        let first_bit = (offset - context) * shape.bits as usize;
        let bytes = view.page.0[first_bit / 8..].first_chunk().expect("the overlap follows");
        let codes = u128::from_be_bytes(*bytes) << (first_bit % 8);
        let of_kind = |kind| Phrase::new(shape, kind, codes, context);
        if self.at_trigger[word] >> bit & 1 == 1 {
            return of_kind(SeedKind::Trigger);
        }
        if self.at_barrier[word] >> bit & 1 == 1 {
            return of_kind(SeedKind::Barrier(view.symbol(offset, self.coding)));
        }
        if view.run_len(offset, shape.reach + 1) != shape.reach {
            return of_kind(SeedKind::Orphan);
        }
        let [letter, symbol] =
            [offset, offset + shape.reach].map(|at| view.symbol(at, self.coding));
        of_kind(SeedKind::RunEnd(Follower { symbol, is_greater: symbol > letter }))
    }
}

/// For each bit of the first of two `words`, whether any of the `count` bits from there on is set.
#[inline(always)]
fn any_within(words: &[u64], count: usize) -> u64 {
    let (mut spread, mut covered) = (u128::from(words[1]) << 64 | u128::from(words[0]), 1);
    while covered < count {
        let step = covered.min(count - covered);
        (spread, covered) = (spread | spread >> (step % 64), covered + step);
    }
    spread as u64
}
