//! What do users ask of the tree?
//!
//! Each question is a function that takes an [`Index`](crate::index::Index), a [`Budget`] and a
//! closure, and hands the closure its results one by one. An error from the closure stops it.
//!
//! | question | functions |
//! |---|---|
//! | How often, and where, does a pattern occur? | [`count`], [`locate`] |
//! | What is repeated? | [`repeated_pairs`], [`longest_repeats`], [`duplicates`] |
//! | What do many records share? | [`common_substrings`] |
//! | Which strings of one length are there? | [`kmers`], [`kmer_histogram`] |
//! | What does another genome share with this one? | [`maximal_matches`] |
//! | What does the tree look like? | [`subtree`] |
//!
//! A string in a result can be as long as a record, so it comes as a range of positions, which
//! [`spell`] reads piece by piece.
//!
//! ```no_run
//! use era::query::{self, Budget, SearchOptions, Tolerance};
//! use era::resources::Size;
//!
//! let budget = Budget::new(Size::mib(64));
//! let index = budget.open("genome.era")?;
//! let mut options = SearchOptions::default();
//! options.tolerance = Tolerance::Mismatches(1);
//! query::locate(&index, &budget, [Ok("GATTACAGATTACA".into())], &options, |_, hit| {
//!     println!("{} {}", hit.place.record.name().escape_ascii(), hit.place.offset);
//!     Ok(())
//! })?;
//! # Ok::<(), query::QueryError>(())
//! ```

mod breaks;
mod budget;
mod common;
mod duplicates;
mod error;
mod kmers;
mod mummer;
mod repeats;
mod search;
mod strand;
mod subtree;
mod sweep;
#[cfg(test)]
mod testing;
mod text;
mod workers;

pub use budget::Budget;
pub use common::{CommonOptions, CommonSubstring, common_substrings};
pub use duplicates::{Duplicate, DuplicateOptions, duplicates};
pub use error::QueryError;
pub use kmers::{Kmer, KmerOptions, kmer_histogram, kmers};
pub use mummer::{Match, MatchEvent, MatchOptions, Strands, Uniqueness, maximal_matches};
pub use repeats::{Repeat, RepeatOptions, RepeatedPair, longest_repeats, repeated_pairs};
pub use search::{Hit, SearchOptions, Tolerance, count, locate};
pub use strand::Strand;
pub use subtree::{SubtreeNode, SubtreeOptions, subtree};
pub use text::{Place, spell};

pub use crate::spill::SpillError;

/// The result of a query, and of the closure that takes its results.
pub type Result<T = ()> = std::result::Result<T, QueryError>;
