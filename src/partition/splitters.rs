//! Which tree of a wave does a suffix belong to?

use super::Span;
use crate::text::{Key, Tail};

const CELL_BITS: u32 = 13;

/// Where a suffix falls among a wave's cuts: how many of them are not after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place(usize);

/// The cuts around and between a wave's trees, arranged for search by a suffix's first word.
pub(crate) struct Splitters {
    cuts: Vec<Key>,
    /// Each cut's first word.
    leads: Vec<u64>,
    /// For equal ranges of first words, the cuts before each.
    cells: Vec<u16>,
    shift: u32,
}

impl Splitters {
    /// `trees` are neighbours, in order.
    pub(crate) fn new(trees: &[Span]) -> Self {
        let cuts: Vec<_> = [trees[0].low].into_iter().chain(trees.iter().map(|t| t.high)).collect();
        let leads: Vec<_> = cuts.iter().map(|cut| cut.words[0]).collect();
        let width = leads[trees.len()] - leads[0];
        let shift = (64 - width.leading_zeros()).saturating_sub(CELL_BITS);
        let before = |cell| leads.partition_point(|lead| (lead - leads[0]) >> shift < cell) as u16;
        Self { cells: (0..=1 << CELL_BITS).map(before).collect(), cuts, leads, shift }
    }

    /// The least and the greatest leading 32 bits of the wave's suffixes.
    pub(crate) fn leading_bounds(&self) -> (u32, u32) {
        ((self.leads[0] >> 32) as u32, (self.leads[self.leads.len() - 1] >> 32) as u32)
    }

    /// Whether placing a suffix may take its tail.
    pub(crate) fn need_tails(&self) -> bool {
        self.cuts.iter().any(|cut| cut.tail != Tail::default())
    }

    /// The place of a suffix whose first word is `lead`, unless a cut has the same.
    #[inline(always)]
    pub(crate) fn place_by_lead(&self, lead: u64) -> Option<Place> {
        let cell = (lead.saturating_sub(self.leads[0]) >> self.shift).min((1 << CELL_BITS) - 1);
        let (first, end) = (self.cells[cell as usize].into(), self.cells[cell as usize + 1].into());
        if first == end {
            return Some(Place(first));
        }
        let passed = first + self.leads[first..end].partition_point(|&cut| cut < lead);
        (self.leads.get(passed) != Some(&lead)).then_some(Place(passed))
    }

    /// The place of any suffix. `guess` is tried first, since ties come in runs.
    #[inline(always)]
    pub(crate) fn place(&self, key: &Key, guess: Place) -> Place {
        let (before, after) = self.cuts.split_at(guess.0);
        if after.first().is_some_and(|cut| cut <= key) {
            Place(guess.0 + after.partition_point(|cut| cut <= key))
        } else if before.last().is_some_and(|cut| cut > key) {
            Place(before.partition_point(|cut| cut <= key))
        } else {
            guess
        }
    }

    /// The tree at `place`, unless that is outside the wave.
    #[inline(always)]
    pub(crate) fn tree(&self, place: Place) -> Option<usize> {
        Some(place.0.wrapping_sub(1)).filter(|&tree| tree < self.cuts.len() - 1)
    }
}

impl Place {
    pub(crate) const BEFORE_ALL: Self = Self(0);
}
