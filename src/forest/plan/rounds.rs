//! How many symbols each round reads.
//!
//! The first round's range is the same for all trees, and is the cheapest by [`super::costs`]. Later
//! ones are the paper's elastic range: R keeps its size, so fewer active leaves each get more of it.
//! With 6,000 words of R, 1,000 active leaves have 6 words each. One of those holds the leaf's label
//! and tag, and the other five hold 160 symbols of two bits. 2,000 active leaves would read 64.

use super::{ForestPlan, ForestPlanner, scanned_bytes};
use crate::prepare::{MessageLayout, Unsorted};
use crate::text::{KeyRange, Text};

/// A text this short is read from the processor's cache, in whatever order.
const CACHED_TEXT_BYTES: u64 = 4 << 20;
/// With the text in memory, a round reads at most so many times what those before it have. There is
/// no pass to pay for, so symbols that are never compared are the larger cost. Tuned.
const RESIDENT_RANGE_GROWTH: usize = 3;

impl ForestPlanner<'_> {
    /// The layout of R in the first round.
    pub(super) fn first_round(&self) -> MessageLayout {
        let can_refill = self.overrides.window_bytes.is_some()
            || ForestPlan::can_refill(
                scanned_bytes(self.workload.text),
                self.thread_bytes,
                self.threads,
            );
        match (self.overrides.range, self.overrides.first_words) {
            _ if self.ranks_anchors() || !can_refill => self.costs.whole_keys(),
            (Some(range), _) => self.costs.layout_of_range(range),
            (_, Some(words)) => self.costs.layout_of_words(words),
            _ => self.costs.cheapest_first_round(),
        }
    }

    /// Whether the text is as good as cached, so that trees can read their `first` R themselves.
    pub(super) fn distributes_labels(&self, first: MessageLayout) -> bool {
        let text = self.workload.text;
        text.resident().is_some()
            && !first.key_range.is_final
            && !first.key_range.has_phrases
            && text.bytes(false) <= self.overrides.cached_text_bytes.unwrap_or(CACHED_TEXT_BYTES)
    }
}

impl ForestPlan {
    /// The layout of what a wave's first pass sends.
    pub(in crate::forest) fn distributed_layout(&self) -> MessageLayout {
        if self.distributes_labels { self.first.labels_only() } else { self.first }
    }

    /// The elastic range: as many symbols after `last` as R holds for the active leaves.
    pub(in crate::forest) fn next_range(
        &self,
        text: &Text,
        last: KeyRange,
        unsorted: Unsorted,
    ) -> KeyRange {
        let (start, bits) = (last.end(), text.bits());
        if !unsorted.needs_symbols {
            return KeyRange::new(start, 0, bits, true).with_phrases(last.has_phrases);
        }
        let leaf_words = self.record_words / unsorted.active;
        let fitting = (leaf_words - 1 - last.phrase_words()) * 64 / bits as usize;
        let to_bound = text.bound.depth() - start;
        let mut range = to_bound.min(fitting).min(self.fixed_range.unwrap_or(to_bound));
        if !self.refills && self.fixed_range.is_none() {
            range = range.min(RESIDENT_RANGE_GROWTH * start);
        }
        let with_tails = KeyRange::new(start, range, bits, true).with_phrases(last.has_phrases);
        let tails_fit = range == to_bound && with_tails.stride() <= leaf_words;
        // With the text in memory, tails get a round of their own: then only the leaves that do tie
        // to the bound look for their anchors.
        KeyRange { is_final: tails_fit && (self.refills || range == 0), ..with_tails }
    }
}
