//! The structures of an index on disk, which `docs/format.md` specifies.
//!
//! A suffix tree with explicit nodes would be several times larger than its arrays, and a walk down
//! it would seek at every node. An index stores only the leaves, in suffix order, each with the
//! branch that parts it from its left neighbour. They lie in pages under a few levels of
//! directories, as in a string B-tree:
//!
//! ```text
//! manifest --> top (directories) --> leaves-K (sheaves: a directory and its leaf pages)
//!          --> records (directories and blocks)
//!              text, barriers (pages at fixed places; see `crate::text`)
//! ```
//!
//! This module defines those structures and decodes them from bytes, which it never trusts. It
//! opens no file: [`mod@write`] encodes them for a build, and [`crate::index`] reads them.

mod bits;
mod coding;
mod directory;
mod extent;
mod leaf_page;
mod manifest;
mod names;
mod records;
mod table;
mod token_symbols;
pub(crate) mod write;

pub(crate) use bits::SLACK;
pub(crate) use coding::TreeCoding;
pub(crate) use directory::{
    DirectoryEntry, MAX_DIRECTORY_BYTES, SHEAF_LEVEL, TreeRoot, decode_entries,
};
pub(crate) use extent::CheckedExtent;
pub(crate) use leaf_page::{LeafArrays, LeafPage, LeafPageDecoder, MAX_LEAF_PAGE_BYTES};
pub use manifest::FORMAT_VERSION;
#[cfg(test)]
pub(crate) use manifest::with_manifest_header;
pub(crate) use manifest::{
    ByteFacts, MAGIC, MAX_MANIFEST_BYTES, Manifest, ManifestHeader, Symbols, TOKENS_VERSION,
    TokenFacts,
};
pub(crate) use names::{
    BARRIERS_FILE, MANIFEST_FILE, RECORDS_FILE, TEXT_FILE, TOKENIZER_FILE, TOP_FILE,
    VOCABULARY_FILE, WORK_FOLDER, is_index_file, leaves_file,
};
pub(crate) use records::{MAX_RECORD_NODE_BYTES, RecordNode, RecordRun, RecordsRoot};
pub(crate) use table::MAX_ROWS;
