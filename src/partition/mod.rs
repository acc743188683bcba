//! Which prefixes make up each virtual tree?
//!
//! Vertical partitioning estimates how frequent prefixes are from a sample of the leaves, taken in
//! one pass. Frequent prefixes are extended until they are rare enough, and neighbouring ones are
//! grouped, so a virtual tree is a [`Span`] of the suffix order. A prefix that stays frequent to
//! the depth bound goes on with its tail, in which no two suffixes agree: partitioning ends on
//! any text.

mod leaves;
mod partitioner;
mod prefixes;
mod sampler;
mod search;
mod splitters;

use serde::{Deserialize, Serialize};

pub(crate) use leaves::LeafSet;
pub(crate) use partitioner::{Partitioner, TreeSize};
pub(crate) use sampler::Sampler;
pub(crate) use search::SearchTree;
pub(crate) use splitters::{Guesses, SplitterInterval, Splitters};

use crate::text::Key;

/// The suffixes from the cut `low` up to the cut `high`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Span {
    pub(crate) low: Key,
    pub(crate) high: Key,
    /// An estimate of their number.
    pub(crate) leaves: u64,
}

/// A virtual tree before it is built.
pub(crate) struct Partition {
    pub(crate) span: Span,
    /// Words of the sample that divide its leaves about evenly: the first after the shared ones.
    pub(crate) splitters: Box<[u64]>,
}

impl Span {
    /// Whether all its suffixes tie to the depth bound: its prefix is as long as a key.
    pub(crate) fn is_tied(&self) -> bool {
        self.low.words == self.high.words && self.low.meta.tag() == self.high.meta.tag()
    }

    /// The words of codes that all its suffixes have in common.
    pub(crate) fn shared_words(&self) -> usize {
        self.low.words.iter().zip(&self.high.words).take_while(|(low, high)| low == high).count()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.low == self.high
    }

    pub(crate) fn all(leaves: u64) -> Self {
        Self { low: Key::FIRST, high: Key::LAST, leaves }
    }
}
