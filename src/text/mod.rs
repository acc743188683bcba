//! The packed text, and the fixed-size keys by which its suffixes are sorted.
//!
//! Every pass reads the text, so it must be small, and no comparison may run on for the length of a
//! repeat. Three ideas see to that:
//!
//! - Common letters get *codes* of a few bits, in byte order ([`alphabet`]). Terminators and rare
//!   letters get none. They are *barriers*, and are listed beside the codes as runs ([`page`]).
//!   Tokens all get codes, in the order of their ids ([`vocabulary`]).
//! - Suffixes are compared by their codes only to a *depth bound*. Those that tie there are ordered
//!   by the ranks of *anchors*, a sample of positions that is sorted beforehand ([`anchor`]).
//! - A suffix's [`Key`] holds its codes, its first barrier and what its next anchor tells. Keys are
//!   distinct, and sort as their suffixes do ([`key`]).
//!
//! A *word* is 64 bits of codes with the first code highest, so that words compare as strings do.
//! The first word of a key is its *lead*. It alone finds the virtual tree of most suffixes.
//!
//! A text may have [`Triggers`], which select the suffixes that are sorted: the *seeds*.
//!
//! [`pack_text`] writes a text, and [`Text`] describes it on disk. A pass brings it into memory as
//! [`TextChunk`]s, whose pages are read through [`PageView`]s. `docs/format.md` describes the
//! files.

mod alphabet;
mod anchor;
mod chunk;
mod geometry;
mod key;
mod pack;
mod packer;
mod page;
mod phrase;
mod prefixes;
mod seed_marks;
mod stored;
mod triggers;
mod vocabulary;

pub(crate) use alphabet::{Alphabet, ByteCounts, Coding};
pub(crate) use anchor::{Anchor, AnchorWriter, Anchors, DepthBound, Gap, RankWords, Tail};
pub(crate) use chunk::{PageSuffix, PageView, TextChunk};
pub(crate) use geometry::Geometry;
pub(crate) use key::{Key, KeyRange, MAX_WORDS, Meta, Tie, code_in};
pub(crate) use pack::pack_text;
pub(crate) use packer::BytePacker;
pub(crate) use page::{Barrier, Page, PageLayout};
pub(crate) use phrase::{Follower, Phrase, SeedKind};
pub(crate) use prefixes::{PREFIX_GROUP, leading_bits, mark_between};
pub(crate) use seed_marks::SeedMarks;
pub(crate) use stored::Text;
pub(crate) use triggers::{SeedShape, Triggers};
pub(crate) use vocabulary::Vocabulary;
