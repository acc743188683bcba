//! Which tree of a wave does a suffix belong to?

use std::hint::select_unpredictable;

use super::Seed;
use crate::text::{Key, Tail};

const CELL_BITS: u32 = 13;

/// Where a suffix falls among a wave's cuts: how many of them are not after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place(usize);

/// The cuts around and between a wave's trees, arranged for search by a suffix's first word.
pub(crate) struct Splitters {
    cuts: Vec<Key>,
    /// Each cut's first word, and then the greatest word as far as a search may look.
    leads: Vec<u64>,
    /// For equal ranges of first words, the cuts before each.
    cells: Vec<u16>,
    shift: u32,
    /// A power of two above the cuts in any cell.
    search_width: usize,
    /// For each cell, its tree if it lies within one.
    tree_of_cell: Box<[u16; 1 << CELL_BITS]>,
    tied: Vec<bool>,
}

impl Splitters {
    /// `trees` are neighbours, in order.
    pub(crate) fn new(trees: &[Seed]) -> Self {
        let cuts: Vec<_> = [trees[0].span.low]
            .into_iter()
            .chain(trees.iter().map(|tree| tree.span.high))
            .collect();
        let mut leads: Vec<_> = cuts.iter().map(|cut| cut.words[0]).collect();
        let width = leads[trees.len()] - leads[0];
        let shift = (64 - width.leading_zeros()).saturating_sub(CELL_BITS);
        let before = |cell| leads.partition_point(|lead| (lead - leads[0]) >> shift < cell) as u16;
        let cells: Vec<_> = (0..=1 << CELL_BITS).map(before).collect();
        let fullest =
            cells.windows(2).map(|pair| usize::from(pair[1] - pair[0])).max().unwrap_or(0);
        let search_width = (fullest + 1).next_power_of_two();
        leads.resize(cuts.len() + search_width, u64::MAX);
        let tree_of_cell = Box::new(std::array::from_fn(|cell| match cells[cell] {
            place if place == cells[cell + 1] && usize::from(place) < cuts.len() => {
                place.wrapping_sub(1)
            }
            _ => u16::MAX,
        }));
        let tied = trees.iter().map(|tree| tree.span.is_tied()).collect();
        Self { cuts, leads, cells, shift, search_width, tree_of_cell, tied }
    }

    /// The least and the greatest leading 32 bits of the wave's suffixes.
    pub(crate) fn leading_bounds(&self) -> (u32, u32) {
        ((self.leads[0] >> 32) as u32, (self.leads[self.cuts.len() - 1] >> 32) as u32)
    }

    /// Whether placing a suffix may take its tail.
    pub(crate) fn need_tails(&self) -> bool {
        self.cuts.iter().any(|cut| cut.tail != Tail::default())
    }

    /// Whether [`Span::is_tied`](super::Span::is_tied) holds for `tree`.
    #[inline(always)]
    pub(crate) fn is_tied(&self, tree: usize) -> bool {
        self.tied[tree]
    }

    /// Tells the tree of a first word by one look, for all but those near a cut.
    #[inline(always)]
    pub(crate) fn glance(&self) -> impl Fn(u64) -> Option<usize> {
        let (least, shift, trees) = (self.leads[0], self.shift, &*self.tree_of_cell);
        move |lead| {
            let tree = *trees.get((lead.wrapping_sub(least) >> shift) as usize)?;
            (tree != u16::MAX).then_some(tree.into())
        }
    }

    /// Counts the cuts whose first words are less than each of `leads`.
    #[inline(always)]
    pub(crate) fn search(&self, leads: &[u64], found: &mut [u16]) {
        let (least, shift, cuts) = (self.leads[0], self.shift, &self.leads[..]);
        let cells: &[u16; 1 << CELL_BITS] = self.cells.first_chunk().expect("there are that many");
        for (found, &lead) in found.iter_mut().zip(leads) {
            *found =
                cells[(lead.saturating_sub(least) >> shift).min((1 << CELL_BITS) - 1) as usize];
        }
        // All searches take each step together, so that none waits for its own last step.
        let mut step = (self.search_width / 2) as u16;
        while step > 0 {
            for (found, &lead) in found.iter_mut().zip(leads) {
                *found = select_unpredictable(
                    cuts[usize::from(*found + step - 1)] < lead,
                    *found + step,
                    *found,
                );
            }
            step /= 2;
        }
    }

    /// The place of a suffix that [`Self::search`] has `found`, unless a cut has the same `lead`.
    #[inline(always)]
    pub(crate) fn place_by_lead(&self, lead: u64, found: u16) -> Option<Place> {
        (self.leads[usize::from(found)] != lead).then_some(Place(found.into()))
    }

    /// Whether a `key` that has `place` without its tail may lie further on with it.
    #[inline(always)]
    pub(crate) fn tail_matters(&self, key: &Key, place: Place) -> bool {
        self.cuts.get(place.0).is_some_and(|cut| cut.meta == key.meta && cut.words == key.words)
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
