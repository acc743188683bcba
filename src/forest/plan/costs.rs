//! A model of what rounds cost, and of the scratch space that they take.
//!
//! Each word that the first round reads goes to scratch and back for every leaf. Each word that it
//! leaves out keeps more leaves active, and those cost a request, an answer and another sort. How
//! many stay active is known from the anchors, which are a sample of the suffixes.
//!
//! Costs are for each leaf, in bytes of disk traffic or their worth in time. Say that a text is on
//! disk and a label takes 4 bytes. Parking a leaf takes 7, and sorting it again is worth 60. A
//! request and its answer take 52 after one word and 44 after two. 30% of the leaves tie after one
//! word, and 10% after two:
//!
//! | words | first R, out and in | parking | active leaves | total |
//! |---|---|---|---|---|
//! | 1 | 2 × 12 | 2 × 7 | 0.3 × (60 + 2 × 52) | 87 |
//! | 2 | 2 × 20 | 2 × 7 | 0.1 × (60 + 2 × 44) | 69 |
//!
//! A third word would add 16 and could save at most 15, so the first round reads two.

use crate::prepare::{Depths, MessageLayout};
use crate::scan::Request;
use crate::text::{KeyRange, MAX_WORDS, Phrase, Text};

/// Bytes of L and B for a leaf of a parked tree, as they usually pack.
const PARKED_LEAF_BYTES: f64 = 7.0;
/// The same with a margin, for a limit on scratch that must hold.
const STRICT_PARKED_LEAF_BYTES: f64 = 12.0;
/// The time to request, serve and sort an active leaf once more. Tuned.
const ACTIVE_LEAF_COST: f64 = 60.0;
/// Stands for a tree's active leaves, to size the number that heads each answer: three bytes.
const USUAL_ACTIVE_LEAVES: u64 = 1 << 20;
/// A margin on expected ties, since one wave may have more than its share.
const TIE_MARGIN: f64 = 1.5;
/// A margin on a leaf's first record, for the tags and long tails that some have.
const RECORD_MARGIN_BYTES: f64 = 1.0;
/// A margin on an answer, beyond the R that it fills.
const ANSWER_MARGIN_BYTES: f64 = 12.0;
/// An estimate: one in so many leaves that tie to the depth bound needs a range minimum. The others
/// have anchors of consecutive ranks, and the hint beside a rank gives their branch.
const TIES_PER_QUESTION: f64 = 3.0;

/// The share of leaves that is expected to be still active after each number of words.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct TieShares(pub(crate) [f64; MAX_WORDS + 1]);

impl TieShares {
    pub(crate) const ALL: Self = Self([1.0; MAX_WORDS + 1]);

    /// From how many of `count` anchors are `tied`, which is known only from `known` words on.
    /// Before that, each word is taken to leave the same fraction of the ties.
    pub(crate) fn of_sample(tied: [u64; MAX_WORDS + 1], count: u64, known: usize) -> Self {
        let share = |words: usize| tied[words] as f64 / count.max(1) as f64;
        Self(std::array::from_fn(|words| match words < known {
            true => share(known).powf(words as f64 / known as f64),
            false => share(words),
        }))
    }

    /// The share of leaves that only their tails tell apart.
    pub(super) fn at_depth_bound(&self) -> f64 {
        self.0[MAX_WORDS]
    }
}

/// The model for one text.
pub(super) struct RoundCosts<'a> {
    pub(super) text: &'a Text,
    /// Every label is less than this.
    pub(super) labels: u64,
    pub(super) ties: TieShares,
    /// Whether trees are parked to wait for the depths of anchors.
    pub(super) depths_on_disk: bool,
    /// Whether the leaves are seeds.
    pub(super) has_phrases: bool,
}

impl RoundCosts<'_> {
    /// A first round that reads `range` symbols, and is final if those reach the depth bound.
    pub(super) fn layout_of_range(&self, range: usize) -> MessageLayout {
        let depth = self.text.bound.depth();
        let key_range = KeyRange::new(0, range.clamp(1, depth), self.text.bits(), range >= depth);
        MessageLayout::new(
            key_range.with_phrases(self.has_phrases),
            self.labels,
            self.text.is_ranked(),
        )
    }

    pub(super) fn layout_of_words(&self, words: usize) -> MessageLayout {
        self.layout_of_range(64 * words / self.text.bits() as usize)
    }

    /// A first round that is the only one.
    pub(super) fn whole_keys(&self) -> MessageLayout {
        self.layout_of_range(usize::MAX)
    }

    pub(super) fn cheapest_first_round(&self) -> MessageLayout {
        (1..=MAX_WORDS + 1)
            .map(|words| self.layout_of_words(words))
            .min_by(|a, b| self.total(*a).total_cmp(&self.total(*b)))
            .expect("there are candidates")
    }

    /// Whether the rounds after `first` take passes over the text.
    pub(super) fn refills_after(&self, first: MessageLayout) -> bool {
        !first.key_range.is_final && self.text.resident().is_none()
    }

    /// Whether trees may have to wait for a pass of either kind after `first`.
    pub(super) fn parks_after(&self, first: MessageLayout) -> bool {
        self.refills_after(first) || self.depths_on_disk
    }

    fn active_after(&self, first: MessageLayout) -> f64 {
        if first.key_range.is_final { 0.0 } else { self.ties.0[first.key_range.words] }
    }

    /// Bytes for each leaf of a parked tree, as they usually pack or with a `strict` margin.
    fn parked_leaf_bytes(&self, strict: bool) -> f64 {
        let (arrays, phrase) = match strict {
            true => (STRICT_PARKED_LEAF_BYTES, Phrase::MOST_BYTES as f64),
            false => (PARKED_LEAF_BYTES, Phrase::USUAL_BYTES),
        };
        arrays + if self.has_phrases { phrase } else { 0.0 }
    }

    /// Bytes of a request and of the rest of a key.
    fn refill_bytes(&self, first: MessageLayout) -> f64 {
        let rest = self.text.bound.depth() - first.key_range.range;
        let key_range = KeyRange::new(0, rest, self.text.bits(), true);
        let answer = MessageLayout::new(key_range, USUAL_ACTIVE_LEAVES, true);
        size_of::<Request>() as f64 + answer.usual_bytes(1.0)
    }

    /// The cost of all rounds. What goes through scratch counts twice, as it is written and read.
    pub(super) fn total(&self, first: MessageLayout) -> f64 {
        let records = 2.0 * first.usual_bytes(self.ties.at_depth_bound());
        let active = self.active_after(first);
        if first.key_range.is_final {
            records
        } else if self.text.resident().is_some() {
            records + active * (ACTIVE_LEAF_COST + self.refill_bytes(first))
        } else {
            records
                + 2.0 * self.parked_leaf_bytes(false)
                + active * (ACTIVE_LEAF_COST + 2.0 * self.refill_bytes(first))
        }
    }

    /// The most that is parked at once for each leaf of a wave, if R has `r_bytes` for it. A `strict`
    /// figure assumes that all leaves tie.
    ///
    /// What a phase reads is freed only as it ends, so it counts beside what the phase writes.
    pub(super) fn scratch_bytes(&self, first: MessageLayout, r_bytes: f64, strict: bool) -> f64 {
        let share = |expected: f64| if strict { 1.0 } else { (TIE_MARGIN * expected).min(1.0) };
        let tied = self.ties.at_depth_bound();
        let records = match strict {
            true => first.most_bytes() as f64,
            false => first.usual_bytes(tied) + RECORD_MARGIN_BYTES,
        };
        let arrays = if self.parks_after(first) { self.parked_leaf_bytes(strict) } else { 0.0 };
        let active = if self.refills_after(first) { share(self.active_after(first)) } else { 0.0 };
        let requests = active * size_of::<Request>() as f64;
        let answers = (active * self.refill_bytes(first)).min(r_bytes + ANSWER_MARGIN_BYTES);
        let asking = if self.depths_on_disk { share(tied / TIES_PER_QUESTION) } else { 0.0 };
        let questions = asking * Depths::SCRATCH_BYTES as f64;
        let first_round = records + arrays + requests + questions;
        let later_round = 2.0 * arrays + answers + questions;
        first_round.max(later_round)
    }
}
