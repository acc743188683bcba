//! How are symbols stored?
//!
//! The common letters of a text get codes of a few bits, in byte order. Terminators and rare
//! letters are *barriers*: they are listed beside the codes, as runs. See `docs/format.md`.

mod alphabet;
mod page;

pub(crate) use alphabet::{Alphabet, Census};
pub(crate) use page::{Barrier, Page, PageLayout};
