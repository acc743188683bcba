//! The open index: its files, its roots and its cache, and what the manifest alone can answer.
//!
//! The files beside this one add the methods that read pages.

use std::fmt;
use std::ops::Range;
use std::path::Path;

use super::cache::Cache;
use super::directory::Directory;
use super::error::{Error, Result};
use super::files::{FileId, Files, ReadCounts};
use super::manifest::read_manifest;
use super::pins::Pins;
use super::text_pages::{TextCoding, TextPages};
use crate::format::{LeafPageDecoder, Manifest, RecordNode};
use crate::resources::{Size, default_memory};

/// An open index. It can be shared by any number of threads.
pub struct Index {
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

impl Index {
    /// Opens the index in the folder `path`, with a cache that may grow to a quarter of the free
    /// memory. Opening reads a few kilobytes and checks the length of every file.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, Size(default_memory().0 / 2))
    }

    /// Opens the index with a cache of at most `memory`. Any size works; 2M serves well.
    ///
    /// Each [`Leaves`](super::Leaves) of a long range takes up to 300K beside it.
    pub fn open_with(path: impl AsRef<Path>, memory: Size) -> Result<Self> {
        let (manifest, manifest_bytes) = read_manifest(path.as_ref())?;
        let files = Files::open(path.as_ref(), &manifest, manifest_bytes)?;
        let (tree, records, mut memory) = (manifest.tree, manifest.records, memory.0);
        let root = Directory::read(&files, tree.level, &tree.entry, 0)?;
        let text_pages = manifest.layout().pages(tree.entry.leaves);
        let pins = Pins::new(&root, files.total_bytes(), text_pages, &mut memory);
        Ok(Self {
            record_root: files.read_record_node(records.level, &records.run, 0, 0)?,
            root: root.with_pin_cells(pins.lowest_level),
            pins,
            cache: Cache::new(memory),
            text: TextCoding::new(manifest.layout(), &manifest.alphabet),
            pages: LeafPageDecoder::new(&manifest.coding),
            files,
            manifest,
            manifest_bytes,
        })
    }

    /// The folder, as it was given.
    pub fn path(&self) -> &Path {
        self.files.folder()
    }

    /// Symbols and terminators: the number of positions, and of leaves.
    #[inline]
    pub fn leaf_count(&self) -> u64 {
        self.manifest.tree.entry.leaves
    }

    /// The number of records, and so of terminators.
    pub fn record_count(&self) -> u64 {
        self.manifest.records.run.records
    }

    /// Symbols in all records, without terminators.
    pub fn symbol_count(&self) -> u64 {
        self.leaf_count() - self.record_count()
    }

    /// How often `byte` occurs in the text.
    pub fn byte_count(&self, byte: u8) -> u64 {
        self.manifest.symbol_counts[usize::from(byte)]
    }

    /// The internal nodes, if the build has counted them.
    pub(crate) fn recorded_nodes(&self) -> Option<u64> {
        self.manifest.internal_nodes
    }

    /// The length of the longest string that occurs twice.
    pub fn longest_repeat(&self) -> u64 {
        self.manifest.tree.longest_repeat
    }

    /// The length of all its files together.
    pub fn bytes_on_disk(&self) -> u64 {
        self.files.total_bytes() + self.manifest_bytes
    }

    /// Whether it came from sequence files and at least 90% of it is A, C, G, T, U or N.
    pub fn is_nucleotide(&self) -> bool {
        self.manifest.nucleotide
    }

    /// Whether it is nucleotide, with more U than T.
    pub fn is_rna(&self) -> bool {
        let total = |letters: [u8; 2]| letters.map(|c| self.byte_count(c)).iter().sum::<u64>();
        self.is_nucleotide() && total(*b"Uu") > total(*b"Tt")
    }

    /// Whether it came from another format and every record is valid UTF-8.
    pub fn is_utf8(&self) -> bool {
        self.manifest.utf8
    }

    /// Whether letters were folded to upper case when it was built.
    pub fn is_case_folded(&self) -> bool {
        self.manifest.case_folded
    }

    /// Folds `pattern` as the text was folded. In a nucleotide index that has only one of T
    /// and U, the other becomes that one.
    pub fn fold_case(&self, pattern: &mut [u8]) {
        if self.is_case_folded() {
            pattern.make_ascii_uppercase();
        }
        let has = |letters: &[u8; 2]| letters.iter().any(|&letter| self.byte_count(letter) > 0);
        let (absent, present) = match self.is_nucleotide().then(|| (has(b"Tt"), has(b"Uu"))) {
            Some((true, false)) => (b"Uu", b"Tt"),
            Some((false, true)) => (b"Tt", b"Uu"),
            _ => return,
        };
        for letter in pattern {
            if let Some(case) = absent.iter().position(|absent| absent == letter) {
                *letter = present[case];
            }
        }
    }

    /// How much it has read so far.
    pub fn read_counts(&self) -> ReadCounts {
        self.files.counts()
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
        pages.read(&self.files, &self.text.layout, numbers, barrier_bytes)
    }

    #[inline]
    pub(super) fn checked_position(&self, position: u64) -> Result<u64> {
        self.below_leaf_count("position", position)
    }

    #[inline]
    pub(crate) fn checked_rank(&self, rank: u64) -> Result<u64> {
        self.below_leaf_count("rank", rank)
    }

    #[inline]
    fn below_leaf_count(&self, what: &'static str, found: u64) -> Result<u64> {
        let count = self.leaf_count();
        if found < count { Ok(found) } else { Err(Error::OutOfRange { what, found, count }) }
    }

    /// For pages that pass their checksums and still cannot all be true.
    #[cold]
    pub(crate) fn inconsistent(&self) -> Error {
        Error::damaged(self.path(), "its tree is not the suffix tree of its text")
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index").field("path", &self.path()).finish_non_exhaustive()
    }
}
