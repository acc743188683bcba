//! How are symbols stored, and what is read of a suffix to sort it?
//!
//! The common letters of a text get codes of a few bits, in byte order. Terminators and rare
//! letters are *barriers*: they are listed beside the codes, as runs. *Anchors* are a sample of
//! positions whose ranks order the suffixes that tie to the depth bound. See `docs/format.md` for
//! the files and `docs/method.md` for why a [`Key`] sorts like its suffix.

mod alphabet;
mod anchor;
mod chunk;
mod key;
mod pack;
mod packer;
mod page;
mod prefixes;
mod stored;

pub(crate) use alphabet::{Alphabet, ByteCounts, Coding};
pub(crate) use anchor::{Anchor, AnchorWriter, Anchors, DepthBound, Gap, RankWords, Tail};
pub(crate) use chunk::{PageSuffix, PageView, TextChunk};
pub(crate) use key::{Key, KeyRange, MAX_WORDS, Meta, Tie, code_in};
pub(crate) use pack::{Geometry, pack_text};
pub(crate) use packer::BytePacker;
pub(crate) use page::{Barrier, Page, PageLayout};
pub(crate) use prefixes::{PREFIX_GROUP, leading_bits, mark_between};
pub(crate) use stored::Text;
