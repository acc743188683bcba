//! Which tree of a wave does a suffix belong to?

use std::cmp::Ordering;
use std::hint::select_unpredictable;
use std::ops::Range;

use super::{Partition, SearchTree};
use crate::cpu::{BATCH, is_less};
use crate::text::{Key, MAX_WORDS, Meta, Tail, Text, code_in};

const CELL_BITS: u32 = 14;

/// Where a suffix falls among a wave's cuts: how many of them are not after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SplitterInterval(usize);

/// For each family of cuts, how many of them the last suffix with their codes had passed.
pub(crate) struct Guesses(Vec<u16>);

/// The cuts around and between a wave's trees, arranged for search by a suffix's first word.
pub(crate) struct Splitters {
    cuts: Vec<Key>,
    /// For each cut, the least tail with which a suffix that has its codes and no barrier passes it.
    tails: Vec<u128>,
    /// Each cut's first word, and then the greatest word.
    leads: Vec<u64>,
    search_tree: SearchTree,
    /// For equal ranges of first words, the tree that each lies within, or [`Self::UNSURE`].
    tree_of_cell: Box<[u16; 1 << CELL_BITS]>,
    shift: u32,
    /// Whether the cells tell the trees of nearly all suffixes, as they do unless the text is skewed.
    cells_suffice: bool,
    tied: Vec<bool>,
    families: Vec<Family>,
    /// The words of each family, and then the greatest words.
    family_words: Vec<[u64; MAX_WORDS]>,
    family_of_cut: Vec<u16>,
}

impl Splitters {
    /// Stands for the tree of a suffix that needs a closer look.
    pub(crate) const UNSURE: u16 = u16::MAX;
    /// Stands for the tree of a suffix that belongs to another wave.
    pub(crate) const OUTSIDE: u16 = u16::MAX - 1;
    /// Plus the number of a cut, stands for the tree of a suffix with that cut's first word.
    pub(crate) const TIED: u16 = 1 << 15;

    /// A run with a longer period has few suffixes at any one cut.
    pub(crate) const LONGEST_PERIOD: usize = 32;

    /// `trees` are neighbours, in order.
    pub(crate) fn new(trees: &[Partition], text: &Text) -> Self {
        let cuts: Vec<_> = [trees[0].span.low]
            .into_iter()
            .chain(trees.iter().map(|tree| tree.span.high))
            .collect();
        let mut leads: Vec<_> = cuts.iter().map(|cut| cut.words[0]).collect();
        let width = leads[trees.len()] - leads[0];
        let shift = (64 - width.leading_zeros()).saturating_sub(CELL_BITS);
        let mut tree_of_cell = Box::new([Self::UNSURE; 1 << CELL_BITS]);
        let cell = |lead: u64| ((lead - leads[0]) >> shift) as usize;
        for (tree, ends) in (0..).zip(leads.windows(2)) {
            tree_of_cell.get_mut(cell(ends[0]) + 1..cell(ends[1])).unwrap_or_default().fill(tree);
        }
        leads.push(u64::MAX);
        let first_word = |tree: &Partition, word| {
            if tree.span.shared_words() > 0 { tree.span.low.words[0] } else { word }
        };
        let samples = || {
            trees.iter().flat_map(|tree| tree.splitters.iter().map(|&key| first_word(tree, key)))
        };
        let unsure = samples()
            .filter(|&lead| glance(&tree_of_cell, (leads[0], shift), lead) == Self::UNSURE);
        let cells_suffice = unsure.count() * 12 < samples().count();
        let tied = trees.iter().map(|tree| tree.span.is_tied()).collect();
        let families = families(&cuts, text);
        let numbered = (0..)
            .zip(&families)
            .flat_map(|(number, family)| family.cuts.clone().map(move |_| number));
        let family_of_cut = numbered.collect();
        let words = families.iter().map(|family| cuts[family.cuts.start].words);
        Self {
            family_words: words.chain([Key::LAST.words]).collect(),
            tails: cuts.iter().map(least_passing_tail).collect(),
            cuts,
            search_tree: SearchTree::new(&leads[..trees.len() + 1]),
            leads,
            shift,
            cells_suffice,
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

    /// The tree for each of `leads`, or one of the values that stand for it.
    #[inline(always)]
    pub(crate) fn likely_trees(
        &self,
        leads: &[u64; BATCH],
        count: usize,
        trees: &mut [u16; BATCH],
    ) {
        if self.cells_suffice {
            let (cells, scale) = (&*self.tree_of_cell, (self.leads[0], self.shift));
            let pairs = trees[..count].iter_mut().zip(leads);
            return pairs.for_each(|(tree, &lead)| *tree = glance(cells, scale, lead));
        }
        self.search(leads, count, trees);
        let mut next_leads = [0; BATCH];
        for (next, &found) in next_leads[..count].iter_mut().zip(&*trees) {
            *next = self.leads[usize::from(found)];
        }
        let cuts = self.cuts.len() as u16;
        for ((found, next), &lead) in trees.iter_mut().zip(next_leads).zip(leads) {
            let is_tied = (*found < cuts) & (next == lead);
            *found = select_unpredictable(is_tied, Self::TIED | *found, self.tree_before(*found));
        }
    }

    /// The tree that ends at cut number `cut`.
    #[inline(always)]
    fn tree_before(&self, cut: u16) -> u16 {
        let tree = cut.wrapping_sub(1);
        select_unpredictable(tree < self.cuts.len() as u16 - 1, tree, Self::OUTSIDE)
    }

    /// Replaces `trees` that are [`Self::TIED`] by what all the `words` of their suffixes tell. Those
    /// that are left so, now plus the number of a family, are for [`Self::tree_by_tail`].
    ///
    /// The searches take each step together and without a branch.
    #[inline(always)]
    pub(crate) fn break_ties(&self, words: &[[u64; MAX_WORDS]], trees: &mut [u16]) {
        let (mut open, mut searching) = ([(0u8, 0u16); BATCH], trees.len());
        for (index, (tree, open)) in trees.iter_mut().zip(&mut open).enumerate() {
            *tree = self.family_of_cut[usize::from(*tree - Self::TIED)];
            *open = (index as u8, self.families[usize::from(*tree)].same_lead as u16);
        }
        while searching > 0 {
            for at in 0..std::mem::take(&mut searching) {
                let (index, len) = open[at % BATCH];
                let (first, half) = (&mut trees[usize::from(index)], len / 2);
                let middle = &self.family_words[usize::from(*first + half)];
                let is_passed = is_less(middle, &words[usize::from(index)]);
                *first += u16::from(is_passed) * (half + 1);
                let left = (len - u16::from(is_passed)) / 2;
                open[searching % BATCH] = (index, left);
                searching += usize::from(left > 0);
            }
        }
        for (tree, words) in trees.iter_mut().zip(words) {
            let family = self.families.get(usize::from(*tree));
            let cut = family.map_or(self.cuts.len(), |family| family.cuts.start);
            // A periodic run is placed faster as a whole.
            let is_plain = family.is_some_and(|family| family.period.is_none());
            let tied = select_unpredictable(is_plain, Self::TIED | *tree, Self::UNSURE);
            let is_sure = is_less(words, &self.family_words[usize::from(*tree)]);
            *tree = select_unpredictable(is_sure, self.tree_before(cut as u16), tied);
        }
    }

    /// The tree of a suffix without a barrier that [`Self::break_ties`] has left `tied`.
    #[inline(always)]
    pub(crate) fn tree_by_tail(&self, tied: u16, tail: Tail) -> u16 {
        let cuts = self.families[usize::from(tied - Self::TIED)].cuts.clone();
        let passed = self.tails[cuts.clone()].partition_point(|&cut| cut <= tail.as_number());
        self.tree_before((cuts.start + passed) as u16)
    }

    /// Counts the cuts whose first words are less than each of the first `count` of `leads`.
    #[inline(always)]
    pub(crate) fn search(&self, leads: &[u64; BATCH], count: usize, found: &mut [u16; BATCH]) {
        self.search_tree.search(leads, count, found);
    }

    /// As [`Self::search`], for one word.
    pub(crate) fn search_one(&self, lead: u64) -> u16 {
        self.leads.partition_point(|&cut| cut < lead) as u16
    }

    /// The place of a suffix that [`Self::search`] has `found`, unless a cut has the same `lead`.
    #[inline(always)]
    pub(crate) fn interval_by_lead(&self, lead: u64, found: u16) -> Option<SplitterInterval> {
        (self.leads[usize::from(found)] != lead || usize::from(found) == self.cuts.len())
            .then_some(SplitterInterval(found.into()))
    }

    /// The period that a suffix with the first word that was `found` may well have, if it is short.
    #[inline(always)]
    pub(crate) fn period(&self, found: u16) -> Option<usize> {
        self.families[usize::from(self.family_of_cut[usize::from(found)])].period
    }

    /// The place of a suffix whose first word was `found` to tie, given all its `words`. If those
    /// tie too, it takes its `ends`, and tries the place in `guesses` that the last such one had.
    #[inline(always)]
    pub(crate) fn interval_by_key(
        &self,
        words: [u64; MAX_WORDS],
        found: u16,
        ends: impl FnOnce() -> (Meta, Tail),
        guesses: &mut Guesses,
    ) -> SplitterInterval {
        let first = usize::from(self.family_of_cut[usize::from(found)]);
        let others = &self.family_words[first..][..self.families[first].same_lead - 1];
        let family = first + others.partition_point(|cut| is_less(cut, &words));
        let Range { start, end } = self.families[family].cuts;
        let mut pairs = self.family_words[family].into_iter().zip(words);
        if let Some((cut, own)) = pairs.find(|(cut, own)| cut != own) {
            return SplitterInterval(if cut < own { end } else { start });
        }
        let (meta, tail) = ends();
        let passed = |cut: &Key| {
            let by_tail = (cut.tail.run < tail.run)
                | (cut.tail.run == tail.run) & (cut.tail.rank <= tail.rank);
            (cut.meta < meta) | (cut.meta == meta) & by_tail
        };
        let (cuts, guess) = (&self.cuts[start..end], &mut guesses.0[start]);
        let (before, after) = cuts.split_at(usize::from(*guess));
        if !(before.last().is_none_or(passed) & !after.first().is_some_and(passed)) {
            *guess = cuts.partition_point(passed) as u16;
        }
        SplitterInterval(start + usize::from(*guess))
    }

    pub(crate) fn guesses(&self) -> Guesses {
        Guesses(vec![0; self.cuts.len()])
    }

    /// The tree at `place`, unless that is outside the wave.
    #[inline(always)]
    pub(crate) fn tree(&self, place: SplitterInterval) -> Option<usize> {
        Some(place.0.wrapping_sub(1)).filter(|&tree| tree < self.cuts.len() - 1)
    }
}

/// No suffix has a tail of all ones.
fn least_passing_tail(cut: &Key) -> u128 {
    match cut.meta.cmp(&Meta::NO_BARRIER) {
        Ordering::Less => 0,
        Ordering::Equal => cut.tail.as_number(),
        Ordering::Greater => u128::MAX,
    }
}

#[inline(always)]
fn glance(cells: &[u16; 1 << CELL_BITS], (least, shift): (u64, u32), lead: u64) -> u16 {
    cells.get((lead.wrapping_sub(least) >> shift) as usize).map_or(Splitters::UNSURE, |&tree| tree)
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
        let processes = || same_lead.chunk_by(|a, b| a.words == b.words);
        let period = (1..=text.bound.longest_period())
            .find(repeats)
            .or_else(|| processes().find_map(|family| long_period(&family[0], text)));
        for (family, same_lead) in processes().zip((1..=processes().count()).rev()) {
            end += family.len();
            families.push(Family { cuts: end - family.len()..end, same_lead, period });
        }
    }
    families
}

/// The least period that the codes of `cut` have four times or more.
fn long_period(cut: &Key, text: &Text) -> Option<usize> {
    let mut padded = [0; MAX_WORDS + 1];
    padded[..MAX_WORDS].copy_from_slice(&cut.words);
    let (depth, code) = (text.bound.depth(), |index| code_in(&padded, index, text.bits()));
    let holds = |&period: &usize| (period..depth).all(|index| code(index) == code(index - period));
    (1..=(depth / 4).min(Splitters::LONGEST_PERIOD)).find(holds)
}
