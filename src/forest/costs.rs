//! How many words should the first round read, and how much does a wave then park?

use super::Overrides;
use crate::prepare::{Depths, RecordLayout};
use crate::scan::Request;
use crate::text::{KeyRange, MAX_WORDS, Text};

/// The share of leaves that is expected to be still active after each number of words.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct TieShares(pub(crate) [f64; MAX_WORDS + 1]);

impl TieShares {
    pub(crate) const ALL: Self = Self([1.0; MAX_WORDS + 1]);

    /// From how many of `count` anchors are `tied`, which is known only from `known` words on.
    /// Before that, each word is taken to part the same share.
    pub(crate) fn of_sample(tied: [u64; MAX_WORDS + 1], count: u64, known: usize) -> Self {
        let share = |words: usize| tied[words] as f64 / count.max(1) as f64;
        Self(std::array::from_fn(|words| match words < known {
            true => share(known).powf(words as f64 / known as f64),
            false => share(words),
        }))
    }
}

/// What rounds cost for each leaf, in bytes of disk traffic or their worth in time.
pub(super) struct Costs<'a> {
    pub(super) text: &'a Text,
    pub(super) labels: u64,
    pub(super) ties: TieShares,
    /// Whether trees are parked to wait for the depths of anchors.
    pub(super) asks: bool,
}

impl Costs<'_> {
    /// L and B of a parked tree.
    const STATE: f64 = 7.0;
    /// The time to request, serve and sort an active leaf once more.
    const ACTIVE_LEAF: f64 = 60.0;

    fn layout(&self, range: usize) -> RecordLayout {
        let depth = self.text.bound.depth();
        let key_range = KeyRange::new(0, range.clamp(1, depth), self.text.bits(), range >= depth);
        RecordLayout::new(key_range, self.labels, self.text.is_ranked())
    }

    fn of_words(&self, words: usize) -> RecordLayout {
        self.layout(64 * words / self.text.bits() as usize)
    }

    /// The cheapest first round. If more are not `allowed`, it reads whole keys.
    pub(super) fn first_round(&self, allowed: bool, overrides: Overrides) -> RecordLayout {
        match (overrides.range, overrides.first_words) {
            _ if !allowed => self.layout(usize::MAX),
            (Some(range), _) => self.layout(range),
            (_, Some(words)) => self.of_words(words),
            _ => (1..=MAX_WORDS + 1)
                .map(|words| self.of_words(words))
                .min_by(|a, b| self.total(*a).total_cmp(&self.total(*b)))
                .expect("there are candidates"),
        }
    }

    fn active_after(&self, first: RecordLayout) -> f64 {
        if first.key_range.is_final { 0.0 } else { self.ties.0[first.key_range.words] }
    }

    /// Bytes of a request and of the rest of a key.
    fn refill_bytes(&self, first: RecordLayout) -> f64 {
        let rest = self.text.bound.depth() - first.key_range.range;
        let layout =
            RecordLayout::new(KeyRange::new(0, rest, self.text.bits(), true), 1 << 20, true);
        size_of::<Request>() as f64 + layout.usual_bytes(1.0)
    }

    fn total(&self, first: RecordLayout) -> f64 {
        let (leaves, active) =
            (2.0 * first.usual_bytes(self.ties.0[MAX_WORDS]), self.active_after(first));
        if first.key_range.is_final {
            leaves
        } else if self.text.resident().is_some() {
            leaves + active * (Self::ACTIVE_LEAF + self.refill_bytes(first))
        } else {
            leaves
                + 2.0 * Self::STATE
                + active * (Self::ACTIVE_LEAF + 2.0 * self.refill_bytes(first))
        }
    }

    /// The most that is parked at once for each leaf of a wave, if R has `r_share` bytes for it.
    ///
    /// What a phase reads is freed only as it ends, so it counts beside what the phase writes.
    pub(super) fn parked_bytes(&self, first: RecordLayout, r_share: f64, strict: bool) -> f64 {
        let share = |expected: f64| if strict { 1.0 } else { (1.5 * expected).min(1.0) };
        let (state, tied) = (if strict { 12.0 } else { Self::STATE }, self.ties.0[MAX_WORDS]);
        let leaves = if strict { first.most_bytes() as f64 } else { first.usual_bytes(tied) + 1.0 };
        let refills = !first.key_range.is_final && self.text.resident().is_none();
        let active = if refills { share(self.active_after(first)) } else { 0.0 };
        let requests = active * size_of::<Request>() as f64;
        let answers = (active * self.refill_bytes(first)).min(r_share + 12.0);
        let questions =
            if self.asks { share(tied / 3.0) * Depths::SCRATCH_BYTES as f64 } else { 0.0 };
        let states = if refills || self.asks { state } else { 0.0 };
        (leaves + states + requests + questions).max(2.0 * states + answers + questions)
    }
}
