//! One stored tree, open: its files, its roots and its cache.
//!
//! The files beside this one add the methods that read pages.

use std::ops::Range;
use std::path::Path;

use super::cache::Cache;
use super::directory::Directory;
use super::error::{Error, Result};
use super::file_pool::FilePool;
use super::files::{FileId, Files};
use super::pins::Pins;
use super::text_pages::{TextCoding, TextPages};
use crate::format::{LeafPageDecoder, Manifest, RecordNode, Symbols, TokenFacts};
use crate::text::Vocabulary;

/// The allocator's headers and rounding on the two dozen small vectors of a store.
const ALLOCATION_OVERHEAD: usize = 24 * 24;

/// The content of an [`Index`](super::Index) that is no collection.
pub(crate) struct Store {
    pub(super) manifest: Manifest,
    manifest_bytes: u64,
    pub(super) files: Files,
    pub(super) cache: Cache,
    pub(super) text: TextCoding,
    pub(super) pages: LeafPageDecoder,
    pub(super) pins: Pins,
    pub(super) root: Directory,
    pub(super) record_root: RecordNode,
}

impl Store {
    /// Opens the files of `manifest`, which has `manifest_bytes`, through a `shared` pool if there is
    /// one. `cache` gets what the vocabulary and the pinned pages leave of `memory`.
    pub(super) fn open(
        folder: &Path,
        mut manifest: Manifest,
        manifest_bytes: u64,
        shared: Option<FilePool>,
        memory: u64,
        cache: impl FnOnce(u64) -> Cache,
    ) -> Result<Self> {
        let files = Files::open(folder, &manifest, manifest_bytes, shared)?;
        let (tree, records, layout) = (manifest.tree, manifest.records, manifest.layout());
        let root =
            Directory::read(&files, tree.level, &tree.entry, 0, manifest.coding.symbol_bits())?;
        let text = match &manifest.symbols {
            Symbols::Bytes(bytes) => TextCoding::new(layout, &bytes.alphabet),
            Symbols::Tokens { tokens } => {
                TextCoding::of_tokens(layout, read_vocabulary(&files, tokens)?)
            }
        };
        let mut memory = memory.saturating_sub(text.vocabulary().heap_bytes() as u64);
        let pins =
            Pins::new(&root, files.total_bytes(), layout.pages(tree.entry.leaves), &mut memory);
        Ok(Self {
            record_root: files.read_record_node(records.level, &records.run, 0, 0)?,
            root: root.with_pin_cells(pins.lowest_level),
            pins,
            cache: cache(memory),
            text,
            pages: LeafPageDecoder::new(&manifest.coding.take_symbols()),
            files,
            manifest,
            manifest_bytes,
        })
    }

    /// The memory that it takes whatever its cache holds.
    pub(super) fn fixed_bytes(&self) -> u64 {
        let roots = self.root.heap_bytes() + self.record_root.heap_bytes();
        let tables = self.text.vocabulary().heap_bytes() + self.pages.heap_bytes();
        (size_of::<Self>() + ALLOCATION_OVERHEAD + self.files.heap_bytes() + roots + tables) as u64
    }

    #[inline]
    pub(crate) fn leaf_count(&self) -> u64 {
        self.manifest.tree.entry.leaves
    }

    pub(crate) fn record_count(&self) -> u64 {
        self.manifest.records.run.records
    }

    pub(super) fn bytes_on_disk(&self) -> u64 {
        self.files.total_bytes() + self.manifest_bytes
    }

    /// The verified file of its tokenizer, if it has one.
    pub(super) fn tokenizer_json(&self) -> Result<Option<Vec<u8>>> {
        let file = self.manifest.symbols.tokens().and_then(|tokens| tokens.tokenizer);
        file.map(|file| self.files.read_items(FileId::Tokenizer, file)).transpose()
    }

    #[inline]
    pub(crate) fn text_coding(&self) -> &TextCoding {
        &self.text
    }

    pub(crate) fn text_page_count(&self) -> u64 {
        self.text.layout.pages(self.leaf_count())
    }

    /// The length of the file `barriers`.
    pub(crate) fn barrier_bytes(&self) -> u64 {
        self.files.len(FileId::Barriers)
    }

    /// Reads the text pages `numbers` into `pages`, past the cache. See [`TextPages::read`].
    pub(crate) fn read_text_pages(
        &self,
        numbers: Range<u64>,
        barrier_bytes: usize,
        pages: &mut TextPages,
    ) -> Result<()> {
        pages.read(&self.files, &self.text.layout, numbers, Some(barrier_bytes))
    }

    #[inline]
    pub(super) fn checked_position(&self, position: u64) -> Result<u64> {
        Error::below("position", position, self.leaf_count())
    }

    #[inline]
    pub(crate) fn checked_rank(&self, rank: u64) -> Result<u64> {
        Error::below("rank", rank, self.leaf_count())
    }

    /// For pages that pass their checksums and still cannot all be true.
    #[cold]
    pub(crate) fn inconsistent(&self) -> Error {
        Error::inconsistent(self.files.folder())
    }
}

fn read_vocabulary(files: &Files, tokens: &TokenFacts) -> Result<Vocabulary> {
    let bitmap = files.read_items(FileId::Vocabulary, tokens.bitmap)?;
    Vocabulary::new(bitmap, files.read_items(FileId::Vocabulary, tokens.list)?)
        .filter(|vocabulary| vocabulary.len() == tokens.distinct)
        .ok_or_else(|| files.malformed(FileId::Vocabulary, 0))
}
