//! Opens an index, finds patterns in it, and reads its records, text and leaves.
//!
//! An index is a folder with the text, the records and the suffix tree; `docs/format.md` specifies
//! it. It may be far larger than memory, so [`Index`] reads only the pages that a question needs,
//! checks each before use, and keeps them in a cache of bounded size. To walk the tree node by
//! node, see [`crate::tree`].
//!
//! ```
//! use era::index::Index;
//!
//! # let folder = tempfile::tempdir()?;
//! # let (input, path) = (folder.path().join("genome.fa"), folder.path().join("index.era"));
//! std::fs::write(&input, ">one\nGATTACA\n>two\nCATTAG\n")?;
//! era::build::build(&[input], &path, &Default::default(), |_| {})?;
//!
//! let index = Index::open(&path)?;
//! assert_eq!(index.count(b"atta")?, 2);
//! for hit in index.locate(b"atta")? {
//!     let hit = hit?;
//!     println!("{} {} {}", hit.record.name().escape_ascii(), hit.start, hit.end);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod audit;
mod cache;
mod collection;
mod cursor;
mod directory;
mod error;
mod file_pool;
mod files;
mod followers;
mod letter;
mod limits;
mod manifest;
mod occurrences;
mod page_cursor;
mod pin_cell;
mod pins;
mod reader;
mod records;
mod search;
mod seek;
mod slices;
mod store;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod text;
mod text_pages;
mod tree_pages;

pub use cursor::{Leaf, Leaves};
pub use error::{Error, Result};
pub use files::ReadCounts;
pub(crate) use letter::Letter;
pub use limits::Limits;
pub use occurrences::{Occurrence, Occurrences};
pub(crate) use page_cursor::{Decoding, PageCursor};
pub use reader::Index;
pub use records::{Record, Records};
pub(crate) use seek::Seeker;
pub(crate) use slices::in_slices;
pub(crate) use store::Store;
pub(crate) use text_pages::{PageOffset, TextCoding, TextPages};

pub use crate::format::FORMAT_VERSION;
