//! Finding the virtual tree of a suffix among the splitters of a wave.
//!
//! A wave of *n* trees has *n* + 1 splitters, and tree `i` lies between splitters `i` and `i + 1`.
//! Every suffix of the wave is classified, and a whole key is costly to read and to compare. So the
//! search goes in steps, each for the few suffixes that the one before leaves open:
//!
//! 1. The lead, by a table of its high bits or a [`SearchTree`] ([`Splitters::likely_trees`]).
//! 2. All words, if the lead equals a splitter's ([`Splitters::break_ties`]).
//! 3. The tail, if all words equal a splitter's ([`Splitters::tree_by_tail`]).
//!
//! Those steps serve the fast path, which takes batches of suffixes without barriers. The slow path
//! takes any suffix, by [`Splitters::interval_by_lead`] and then [`Splitters::interval_by_key`].

use std::cmp::Ordering;
use std::hint::select_unpredictable;
use std::iter::repeat_n;
use std::ops::Range;

use super::{Partition, SearchTree};
use crate::cpu::{BATCH, is_less};
use crate::text::{Key, MAX_WORDS, Meta, Tail, Text, code_in};

/// A [`LeadTable`] then takes 32 KiB, about a first-level cache.
const CELL_BITS: u32 = 14;
/// The table is used if it leaves fewer than one suffix in this many to the slow path. The figure
/// is tuned, not derived.
const SUFFIXES_PER_UNSURE: usize = 12;
/// The codes of a splitter count as periodic if they hold their period this many times.
const MIN_REPETITIONS: usize = 4;

/// Where a suffix falls among a wave's splitters: how many of them are at most its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SplitterInterval(usize);

/// For each [`CodeClass`], at the index of its first splitter: how many of its splitters were at
/// most the last key with its codes. Successive suffixes of a run mostly have the same answer.
pub(crate) struct Guesses(Vec<u16>);

/// The splitters around and between a wave's trees, arranged for search.
pub(crate) struct Splitters {
    keys: Vec<Key>,
    /// The [`least_passing_tail`] of each splitter.
    least_tails: Vec<u128>,
    /// Each splitter's lead, and then the greatest word as a sentinel.
    leads: Vec<u64>,
    search_tree: SearchTree,
    table: LeadTable,
    /// Whether `table` tells the trees of nearly all suffixes, as it does unless the text is
    /// skewed.
    table_suffices: bool,
    /// For each tree, whether all its suffixes tie to the depth bound.
    tied: Vec<bool>,
    classes: Vec<CodeClass>,
    /// The words of each class, and then the greatest words as a sentinel.
    class_words: Vec<[u64; MAX_WORDS]>,
    class_of_splitter: Vec<u16>,
}

impl Splitters {
    /// In place of a tree: the suffix is left to the slow path.
    pub(crate) const UNSURE: u16 = u16::MAX;
    /// In place of a tree: the suffix belongs to another wave.
    pub(crate) const OUTSIDE: u16 = u16::MAX - 1;
    /// In place of a tree, plus the number of a splitter or of a class: the suffix ties with that.
    pub(crate) const TIED: u16 = 1 << 15;

    /// The longest period of a run that is classified as a whole. With a longer one, few suffixes
    /// of the run tie with any one splitter.
    pub(crate) const LONGEST_PERIOD: usize = 32;

    /// `trees` must be consecutive in the suffix order.
    pub(crate) fn new(trees: &[Partition], text: &Text) -> Self {
        let highs = trees.iter().map(|tree| tree.span.high);
        let splitters: Vec<_> = [trees[0].span.low].into_iter().chain(highs).collect();
        let mut leads: Vec<_> = splitters.iter().map(|splitter| splitter.words[0]).collect();
        let (table, search_tree) = (LeadTable::new(&leads), SearchTree::new(&leads));
        leads.push(u64::MAX);
        let classes = code_classes(&splitters, text);
        let numbers =
            (0..).zip(&classes).flat_map(|(number, class)| repeat_n(number, class.splitters.len()));
        let words = classes.iter().map(|class| splitters[class.splitters.start].words);
        Self {
            class_of_splitter: numbers.collect(),
            class_words: words.chain([Key::LAST.words]).collect(),
            classes,
            least_tails: splitters.iter().map(least_passing_tail).collect(),
            keys: splitters,
            leads,
            search_tree,
            table_suffices: table.suffices_for(trees),
            table,
            tied: trees.iter().map(|tree| tree.span.is_tails_only()).collect(),
        }
    }

    /// The least and the greatest leading 32 bits of the wave's suffixes.
    pub(crate) fn leading_bounds(&self) -> (u32, u32) {
        ((self.leads[0] >> 32) as u32, (self.leads[self.keys.len() - 1] >> 32) as u32)
    }

    /// Whether some splitter has a tail, so that the pass must read the anchors.
    pub(crate) fn need_tails(&self) -> bool {
        self.keys.iter().any(|splitter| splitter.tail != Tail::default())
    }

    /// Whether [`Span::is_tails_only`](super::Span::is_tails_only) holds for `tree`.
    #[inline(always)]
    pub(crate) fn is_tails_only(&self, tree: usize) -> bool {
        self.tied[tree]
    }

    /// The tree for each of the first `count` of `leads`, or [`Self::OUTSIDE`], [`Self::UNSURE`],
    /// or [`Self::TIED`] plus the first splitter with the same lead. It is only likely, because the
    /// caller must still rule out a barrier within the lead.
    #[inline(always)]
    pub(crate) fn likely_trees(
        &self,
        leads: &[u64; BATCH],
        count: usize,
        trees: &mut [u16; BATCH],
    ) {
        if self.table_suffices {
            let LeadTable { cells, least, shift } = &self.table;
            let (cells, least, shift) = (&**cells, *least, *shift);
            let pairs = trees[..count].iter_mut().zip(leads);
            return pairs.for_each(|(tree, &lead)| *tree = look_up(cells, least, shift, lead));
        }
        self.search(leads, count, trees);
        let mut next_leads = [0; BATCH];
        for (next, &found) in next_leads[..count].iter_mut().zip(&*trees) {
            *next = self.leads[usize::from(found)];
        }
        let splitters = self.keys.len() as u16;
        for ((found, next), &lead) in trees.iter_mut().zip(next_leads).zip(leads) {
            let is_tied = (*found < splitters) & (next == lead);
            *found = select_unpredictable(is_tied, Self::TIED | *found, self.tree_before(*found));
        }
    }

    /// The tree that ends at `splitter`, or [`Self::OUTSIDE`].
    #[inline(always)]
    fn tree_before(&self, splitter: u16) -> u16 {
        let tree = splitter.wrapping_sub(1);
        select_unpredictable(tree < self.keys.len() as u16 - 1, tree, Self::OUTSIDE)
    }

    /// Compares all `words` of suffixes whose leads tie with a splitter's.
    ///
    /// Each of `trees` comes as [`Self::TIED`] plus that splitter. A binary search among the
    /// classes with that lead finds the first whose words are not less than the suffix's. If they
    /// are greater, the suffix is in the tree that ends there. If they are equal, it is left as
    /// [`Self::TIED`] plus the class, for [`Self::tree_by_tail`], or as [`Self::UNSURE`] if the
    /// class is periodic.
    ///
    /// With words of two letters, these suffixes all come as `TIED + 1`:
    ///
    /// ```text
    /// splitter  words  tail  class      suffix  class found  result
    /// 0         AA AA        0          CG AA   1            tree 0
    /// 1         CG AT        1          CG CA   2            TIED + 2, and then tree 1, 2 or 3
    /// 2         CG CA  10    2          CG GG   3            tree 3
    /// 3         CG CA  50    2
    /// 4         TT GA        3
    /// ```
    ///
    /// The searches run in lockstep and without jumps, and each drops out when its range is empty.
    #[inline(always)]
    pub(crate) fn break_ties(&self, words: &[[u64; MAX_WORDS]], trees: &mut [u16]) {
        // An open search is the index of its suffix and the length of its range of classes. The
        // start of that range is kept in `trees`.
        let (mut open, mut searching) = ([(0u8, 0u16); BATCH], trees.len());
        for (index, (tree, open)) in trees.iter_mut().zip(&mut open).enumerate() {
            *tree = self.class_of_splitter[usize::from(*tree - Self::TIED)];
            *open = (index as u8, self.classes[usize::from(*tree)].same_lead as u16);
        }
        while searching > 0 {
            for at in 0..std::mem::take(&mut searching) {
                let (index, len) = open[at % BATCH];
                let (first, half) = (&mut trees[usize::from(index)], len / 2);
                let middle = &self.class_words[usize::from(*first + half)];
                let is_passed = is_less(middle, &words[usize::from(index)]);
                *first += u16::from(is_passed) * (half + 1);
                let remaining = (len - u16::from(is_passed)) / 2;
                open[searching % BATCH] = (index, remaining);
                searching += usize::from(remaining > 0);
            }
        }
        for (tree, words) in trees.iter_mut().zip(words) {
            let class = self.classes.get(usize::from(*tree));
            let splitter = class.map_or(self.keys.len(), |class| class.splitters.start);
            // The slow path classifies a periodic run as a whole, which is faster.
            let is_aperiodic = class.is_some_and(|class| class.period.is_none());
            let tied = select_unpredictable(is_aperiodic, Self::TIED | *tree, Self::UNSURE);
            let is_before_class = is_less(words, &self.class_words[usize::from(*tree)]);
            *tree = select_unpredictable(is_before_class, self.tree_before(splitter as u16), tied);
        }
    }

    /// The tree of a suffix without a barrier that [`Self::break_ties`] has left `tied`.
    #[inline(always)]
    pub(crate) fn tree_by_tail(&self, tied: u16, tail: Tail) -> u16 {
        let splitters = self.classes[usize::from(tied - Self::TIED)].splitters.clone();
        let passed = self.least_tails[splitters.clone()]
            .partition_point(|&splitter| splitter <= tail.as_number());
        self.tree_before((splitters.start + passed) as u16)
    }

    /// For each of the first `count` of `leads`, counts the splitters whose leads are less.
    #[inline(always)]
    pub(crate) fn search(&self, leads: &[u64; BATCH], count: usize, found: &mut [u16; BATCH]) {
        self.search_tree.search(leads, count, found);
    }

    /// Like [`Self::search`], for one lead.
    pub(crate) fn search_one(&self, lead: u64) -> u16 {
        self.leads.partition_point(|&splitter| splitter < lead) as u16
    }

    /// The interval of a suffix, or `None` if a splitter has the same `lead`. `found` is what
    /// [`Self::search`] gave for it.
    #[inline(always)]
    pub(crate) fn interval_by_lead(&self, lead: u64, found: u16) -> Option<SplitterInterval> {
        (self.leads[usize::from(found)] != lead || usize::from(found) == self.keys.len())
            .then_some(SplitterInterval(found.into()))
    }

    /// The period, if short, of the runs in which suffixes with the lead of splitter `found` may
    /// lie.
    #[inline(always)]
    pub(crate) fn period(&self, found: u16) -> Option<usize> {
        self.classes[usize::from(self.class_of_splitter[usize::from(found)])].period
    }

    /// The interval of a suffix that has the lead of splitter `found`, by its whole key.
    ///
    /// `meta_and_tail` is called only if `words` equal a splitter's. The answer in `guesses` is
    /// then tried before a binary search.
    #[inline(always)]
    pub(crate) fn interval_by_key(
        &self,
        words: [u64; MAX_WORDS],
        found: u16,
        meta_and_tail: impl FnOnce() -> (Meta, Tail),
        guesses: &mut Guesses,
    ) -> SplitterInterval {
        let first = usize::from(self.class_of_splitter[usize::from(found)]);
        let others = &self.class_words[first..][..self.classes[first].same_lead - 1];
        let class = first + others.partition_point(|splitter| is_less(splitter, &words));
        let Range { start, end } = self.classes[class].splitters;
        let mut pairs = self.class_words[class].into_iter().zip(words);
        if let Some((splitter, own)) = pairs.find(|(splitter, own)| splitter != own) {
            return SplitterInterval(if splitter < own { end } else { start });
        }
        let (meta, tail) = meta_and_tail();
        let passed = |splitter: &Key| {
            let by_tail = (splitter.tail.run < tail.run)
                | (splitter.tail.run == tail.run) & (splitter.tail.rank <= tail.rank);
            (splitter.meta < meta) | (splitter.meta == meta) & by_tail
        };
        let (splitters, guess) = (&self.keys[start..end], &mut guesses.0[start]);
        let (before, after) = splitters.split_at(usize::from(*guess));
        if !(before.last().is_none_or(passed) & !after.first().is_some_and(passed)) {
            *guess = splitters.partition_point(passed) as u16;
        }
        SplitterInterval(start + usize::from(*guess))
    }

    pub(crate) fn guesses(&self) -> Guesses {
        Guesses(vec![0; self.keys.len()])
    }

    /// The tree at `interval`, unless that is outside the wave.
    #[inline(always)]
    pub(crate) fn tree(&self, interval: SplitterInterval) -> Option<usize> {
        Some(interval.0.wrapping_sub(1)).filter(|&tree| tree < self.keys.len() - 1)
    }
}

/// The least tail with which a key that has `splitter`'s words and no barrier is at least
/// `splitter`. All ones stands for none, as no suffix has that tail.
fn least_passing_tail(splitter: &Key) -> u128 {
    match splitter.meta.cmp(&Meta::NO_BARRIER) {
        Ordering::Less => 0,
        Ordering::Equal => splitter.tail.as_number(),
        Ordering::Greater => u128::MAX,
    }
}

/// Divides the leads of a wave into equal ranges, the *cells*, and has the tree of each. A cell
/// with a splitter in it has [`Splitters::UNSURE`].
struct LeadTable {
    cells: Box<[u16; 1 << CELL_BITS]>,
    /// The lead at which the first cell starts.
    least: u64,
    /// A cell spans `1 << shift` leads.
    shift: u32,
}

impl LeadTable {
    /// `leads` are those of the splitters.
    fn new(leads: &[u64]) -> Self {
        let (least, greatest) = (leads[0], leads[leads.len() - 1]);
        let shift = (64 - (greatest - least).leading_zeros()).saturating_sub(CELL_BITS);
        let mut cells = Box::new([Splitters::UNSURE; 1 << CELL_BITS]);
        let cell = |lead: u64| ((lead - least) >> shift) as usize;
        for (tree, ends) in (0..).zip(leads.windows(2)) {
            cells.get_mut(cell(ends[0]) + 1..cell(ends[1])).unwrap_or_default().fill(tree);
        }
        Self { cells, least, shift }
    }

    /// Whether few suffixes of `trees` fall into unsure cells. Their bin splitters serve as a
    /// sample.
    fn suffices_for(&self, trees: &[Partition]) -> bool {
        let (mut samples, mut unsure) = (0, 0);
        for Partition { span, splitters } in trees {
            for &word in splitters {
                let lead = if span.shared_words() > 0 { span.low.words[0] } else { word };
                let tree = look_up(&self.cells, self.least, self.shift, lead);
                samples += 1;
                unsure += usize::from(tree == Splitters::UNSURE);
            }
        }
        unsure * SUFFIXES_PER_UNSURE < samples
    }
}

/// The entry for `lead` in the [`LeadTable`] with these fields, which a loop can keep in registers.
#[inline(always)]
fn look_up(cells: &[u16; 1 << CELL_BITS], least: u64, shift: u32, lead: u64) -> u16 {
    cells.get((lead.wrapping_sub(least) >> shift) as usize).map_or(Splitters::UNSURE, |&tree| tree)
}

/// Consecutive splitters with the same codes, which differ only in their tags and tails.
struct CodeClass {
    splitters: Range<usize>,
    /// How many classes, from this one on, have the same lead.
    same_lead: usize,
    /// A short period of the lead, or else a longer one of the codes of a class with that lead.
    period: Option<usize>,
}

fn code_classes(splitters: &[Key], text: &Text) -> Vec<CodeClass> {
    let (mut classes, mut end, bits) = (Vec::new(), 0, text.bits() as usize);
    for with_lead in splitters.chunk_by(|a, b| a.words[0] == b.words[0]) {
        let lead = with_lead[0].words[0];
        // A lead that is too short to hold a period twice cannot rule it out.
        let may_repeat = |period: &usize| {
            2 * period * bits > 64 || (lead ^ lead << (period * bits)) >> (period * bits) == 0
        };
        let by_codes = || with_lead.chunk_by(|a, b| a.words == b.words);
        let period = (1..=text.bound.longest_period())
            .find(may_repeat)
            .or_else(|| by_codes().find_map(|class| long_period(&class[0], text)));
        for (class, same_lead) in by_codes().zip((1..=by_codes().count()).rev()) {
            end += class.len();
            classes.push(CodeClass { splitters: end - class.len()..end, same_lead, period });
        }
    }
    classes
}

/// The least period that the codes of `splitter` hold [`MIN_REPETITIONS`] times or more.
fn long_period(splitter: &Key, text: &Text) -> Option<usize> {
    let mut padded = [0; MAX_WORDS + 1];
    padded[..MAX_WORDS].copy_from_slice(&splitter.words);
    let (depth, code) = (text.bound.depth(), |index| code_in(&padded, index, text.bits()));
    let holds = |&period: &usize| (period..depth).all(|index| code(index) == code(index - period));
    (1..=(depth / MIN_REPETITIONS).min(Splitters::LONGEST_PERIOD)).find(holds)
}
