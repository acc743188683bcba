//! Vertical partitioning: dividing the suffix order into virtual trees that fit in memory.
//!
//! The paper counts prefixes exactly, with one scan for each symbol that they grow by. Here one
//! pass samples the leaves ([`sampler`]), and prefixes grow on the sorted sample until each is rare
//! enough ([`prefixes`]). Only neighbouring prefixes are grouped, so a virtual tree is a [`Span`]
//! of the suffix order between two *splitters*, as in a sample sort. A prefix that stays frequent
//! to the depth bound is divided by tails, in which no two of its suffixes agree, so partitioning
//! ends on any text.
//!
//! [`Partitioner`] makes the spans. [`Splitters`] then finds the tree of each suffix, during the
//! first pass of a wave. See [`crate::text`] for keys, leads and tails.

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

/// The suffixes whose keys are at least the splitter `low`, and less than the splitter `high`.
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
    /// Its *bin splitters*: sampled words that divide its leaves evenly among the bins of its first
    /// round. Each is the word of a key that follows the span's [`Span::shared_words`].
    pub(crate) splitters: Box<[u64]>,
}

impl Span {
    /// Whether all its suffixes tie to the depth bound: its prefix is as long as a key.
    pub(crate) fn is_tails_only(&self) -> bool {
        self.low.words == self.high.words && self.low.meta.tag() == self.high.meta.tag()
    }

    /// How many leading words of codes all its suffixes have in common.
    pub(crate) fn shared_words(&self) -> usize {
        self.low.words.iter().zip(&self.high.words).take_while(|(low, high)| low == high).count()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.low == self.high
    }

    /// The whole suffix order.
    pub(crate) fn all(leaves: u64) -> Self {
        Self { low: Key::FIRST, high: Key::LAST, leaves }
    }
}
