//! The questions that users ask of a finished tree.
//!
//! The index and the answer may both be larger than the memory. So a query reads the index through
//! a cache, sorts on disk what it must, and streams its results.
//!
//! Each question is a function that takes an [`Index`](crate::index::Index), a [`Budget`] and a
//! closure, and hands the closure its results one by one. An error from the closure stops it.
//!
//! | question | functions |
//! |---|---|
//! | How often, and where, does a pattern occur? | [`count`], [`count_records`], [`locate`] |
//! | What follows it? | [`next`] |
//! | What is repeated? | [`repeated_pairs`], [`maximal_repeats`], [`longest_repeats`], [`duplicates`] |
//! | What do many records share? | [`common_substrings`] |
//! | Which strings of one length are there? | [`kmers`], [`kmer_histogram`], [`canonical_kmers`], [`canonical_kmer_histogram`] |
//! | What does another text share with this one? | [`overlaps`], [`overlaps_from`] |
//! | What does another genome share with this one? | [`maximal_matches`], [`maximal_matches_from`] |
//! | What does the tree look like? | [`subtree`] |
//!
//! A string in a result can be as long as a record, so it comes as a range of positions, which
//! [`spell`] reads chunk by chunk. Results count bytes even if the options count characters, and a
//! [`Measure`] converts them. A [`MistakeFinder`] tells which patterns deserve a warning.
//!
//! On an index of tokens, lengths count tokens, a pattern needs its
//! [`tokens`](crate::input::Pattern::tokens), and [`spell_tokens`] reads a string. A collection takes
//! the questions of the first two rows, and [`overlaps`].
//!
//! ```
//! use era::query::{self, Budget, SearchOptions, Tolerance};
//! use era::resources::Size;
//!
//! # let folder = tempfile::tempdir()?;
//! # let (input, path) = (folder.path().join("genome.fa"), folder.path().join("genome.era"));
//! # std::fs::write(&input, ">chr1\nCCGACTACATGATTGGGG\n")?;
//! # era::build::build(&[input], &path, &Default::default(), |_| {})?;
//! // An index of the one sequence CCGACTACATGATTGGGG.
//! let budget = Budget::new(Size::mib(64));
//! let index = budget.open(&path)?;
//! let mut options = SearchOptions::default();
//! options.tolerance = Tolerance::Mismatches(1);
//! let mut hits = Vec::new();
//! query::locate(&index, &budget, [Ok("GATTACAT".into())], &options, |_, hit| {
//!     hits.push((hit.place.offset, hit.distance));
//!     Ok(())
//! })?;
//! assert_eq!(hits, [(2, 1)]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod admissible;
mod breaks;
mod budget;
mod common;
mod duplicates;
mod error;
mod from_memory;
mod inverted;
mod kmers;
mod matching;
mod measure;
mod mistakes;
mod mummer;
mod overlap;
mod position_set;
mod ranges;
mod repeats;
mod search;
mod strand;
mod subtree;
mod sweep;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
mod text;
mod workers;

pub use budget::Budget;
pub use common::{CommonOptions, CommonSubstring, common_substrings};
pub use duplicates::{Duplicate, DuplicateOptions, duplicates};
pub use error::{QueryError, Result};
pub use from_memory::{maximal_matches_from, overlaps_from};
pub use kmers::{
    Kmer, KmerOptions, canonical_kmer_histogram, canonical_kmers, kmer_histogram, kmers,
};
pub use measure::Measure;
pub use mistakes::MistakeFinder;
pub use mummer::{Match, MatchEvent, MatchOptions, Strands, Uniqueness, maximal_matches};
pub(crate) use overlap::overlaps_of_inputs;
pub use overlap::{Overlap, OverlapEvent, OverlapOptions, overlaps};
pub use repeats::{
    Repeat, RepeatOptions, RepeatedPair, longest_repeats, maximal_repeats, repeated_pairs,
};
pub use search::{
    Follower, Hit, NextOptions, SearchOptions, Tolerance, count, count_records, locate, next,
};
pub use strand::Strand;
pub use subtree::{SubtreeNode, SubtreeOptions, subtree};
pub use text::{Place, spell, spell_tokens};

pub use crate::spill::SpillError;
