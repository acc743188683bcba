//! Which tree of a wave does a suffix belong to?

use std::hint::select_unpredictable;
use std::ops::Range;

use super::Seed;
use crate::text::{Key, Tail, Text};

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
    families: Vec<Family>,
    family_of_cut: Vec<u16>,
}

impl Splitters {
    /// `trees` are neighbours, in order.
    pub(crate) fn new(trees: &[Seed], text: &Text) -> Self {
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
        let families = families(&cuts, text);
        let numbered = (0..)
            .zip(&families)
            .flat_map(|(number, family)| family.cuts.clone().map(move |_| number));
        let family_of_cut = numbered.collect();
        Self {
            cuts,
            leads,
            cells,
            shift,
            search_width,
            tree_of_cell,
            tied,
            families,
            family_of_cut,
        }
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
        (self.leads[usize::from(found)] != lead || usize::from(found) == self.cuts.len())
            .then_some(Place(found.into()))
    }

    /// The least period of the first word that was `found`, if it is short.
    #[inline(always)]
    pub(crate) fn period(&self, found: u16) -> Option<usize> {
        self.families[usize::from(self.family_of_cut[usize::from(found)])].period
    }

    /// The place of a `key` whose first word was `found` to tie. `add_tail` completes the key.
    #[inline(always)]
    pub(crate) fn place_by_key(
        &self,
        mut key: Key,
        found: u16,
        add_tail: impl FnOnce(&mut Key),
    ) -> Place {
        let families = &self.families[usize::from(self.family_of_cut[usize::from(found)])..];
        let families = &families[..families[0].same_lead];
        let words = |family: &Family| &self.cuts[family.cuts.start].words;
        let family =
            &families[families[..families.len() - 1].partition_point(|f| *words(f) < key.words)];
        if *words(family) != key.words {
            return Place(if *words(family) < key.words {
                family.cuts.end
            } else {
                family.cuts.start
            });
        }
        add_tail(&mut key);
        let ends =
            |key: &Key| (u128::from(key.meta.0) << 64 | u128::from(key.tail.run), key.tail.rank);
        let (high, low) = ends(&key);
        let passed =
            |cut: &Key| (ends(cut).0 < high) | (ends(cut).0 == high) & (ends(cut).1 <= low);
        Place(family.cuts.start + self.cuts[family.cuts.clone()].partition_point(passed))
    }

    /// The tree at `place`, unless that is outside the wave.
    #[inline(always)]
    pub(crate) fn tree(&self, place: Place) -> Option<usize> {
        Some(place.0.wrapping_sub(1)).filter(|&tree| tree < self.cuts.len() - 1)
    }
}

/// Cuts with the same codes, which differ only in their barriers and tails.
struct Family {
    cuts: Range<usize>,
    /// The families from this one on that have the same first word.
    same_lead: usize,
    period: Option<usize>,
}

fn families(cuts: &[Key], text: &Text) -> Vec<Family> {
    let (mut families, mut end, bits) = (Vec::new(), 0, text.bits() as usize);
    for same_lead in cuts.chunk_by(|a, b| a.words[0] == b.words[0]) {
        let lead = same_lead[0].words[0];
        let repeats = |period: &usize| {
            2 * period * bits > 64 || (lead ^ lead << (period * bits)) >> (period * bits) == 0
        };
        let period = (1..=text.bound.longest_period()).find(repeats);
        let members = || same_lead.chunk_by(|a, b| a.words == b.words);
        for (family, same_lead) in members().zip((1..=members().count()).rev()) {
            end += family.len();
            families.push(Family { cuts: end - family.len()..end, same_lead, period });
        }
    }
    families
}
