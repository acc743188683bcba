//! The open index or collection, and what the manifests alone can answer.
//!
//! The files beside this one add the methods that read pages.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::cache::Cache;
use super::collection::Collection;
use super::error::{Error, Result};
use super::files::ReadCounts;
use super::letter::Letter;
use super::manifest::read_manifest;
use super::store::Store;
use crate::cancel::Cancel;
use crate::format::{ByteFacts, TOKENIZER_FILE};
use crate::resources::{Size, default_memory};
use crate::text::Vocabulary;
use crate::units::Position;

/// An open index. It can be shared by any number of threads.
///
/// It may be a *collection*: a folder of indexes, which answers as one index of all their records
/// would. It has no single tree, so whatever needs ranks or nodes gives [`Error::Collection`].
///
/// In an index of tokens, whatever takes or gives bytes gives [`Error::HoldsTokens`].
pub struct Index {
    pub(super) content: Content,
    /// Where it starts in the collection that it is a member of, or else 0.
    pub(super) origin: u64,
    pub(super) cancel: Option<Cancel>,
}

pub(super) enum Content {
    Tree(Arc<Store>),
    Collection(Box<Collection>),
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
        Self::open_within(path, memory, Size(u64::MAX))
    }

    /// Like [`Self::open_with`], for a process that must stay within `memory`. A collection whose
    /// vocabularies do not fit gives [`Error::TooLittleMemory`] instead of loading them.
    pub fn open_within(path: impl AsRef<Path>, cache: Size, memory: Size) -> Result<Self> {
        let folder = path.as_ref();
        let content = match read_manifest(folder) {
            Err(Error::Foreign(_)) => {
                Content::Collection(Box::new(Collection::open(folder, cache.0, memory)?))
            }
            read => {
                let (manifest, bytes) = read?;
                let store = Store::open(folder, manifest, bytes, None, cache.0, Cache::new)?;
                Content::Tree(Arc::new(store))
            }
        };
        Ok(Self { content, origin: 0, cancel: None })
    }

    /// The same index, with the same cache and files, which gives [`Error::Cancelled`] once `cancel`
    /// is set. That stops a query within a moment, also one that has no result to tell yet.
    #[must_use]
    pub fn until(&self, cancel: &Cancel) -> Self {
        let content = match &self.content {
            Content::Tree(store) => Content::Tree(Arc::clone(store)),
            Content::Collection(collection) => {
                Content::Collection(Box::new(collection.until(cancel)))
            }
        };
        Self { content, origin: self.origin, cancel: Some(cancel.clone()) }
    }

    #[inline]
    pub(crate) fn check_cancel(&self) -> Result<()> {
        if self.cancel.as_ref().is_some_and(Cancel::is_set) {
            Err(Error::Cancelled)
        } else {
            Ok(())
        }
    }

    /// The folder, as it was given.
    pub fn path(&self) -> &Path {
        match &self.content {
            Content::Tree(store) => store.files.folder(),
            Content::Collection(collection) => &collection.folder,
        }
    }

    /// The folders of a collection's members, in order. Any other index has none.
    pub fn member_paths(&self) -> impl ExactSizeIterator<Item = &Path> {
        self.collection().map_or(&[][..], |collection| &collection.members).iter().map(Self::path)
    }

    /// For each folder in a collection that is no member, why not. Most are unfinished builds.
    pub fn skipped(&self) -> &[Error] {
        self.collection().map_or(&[], |collection| &collection.skipped)
    }

    pub(super) fn collection(&self) -> Option<&Collection> {
        if let Content::Collection(collection) = &self.content { Some(collection) } else { None }
    }

    /// The members of a collection, or else this index alone. Their positions count from 0.
    pub(crate) fn members(&self) -> &[Self] {
        self.collection().map_or(std::slice::from_ref(self), |collection| &collection.members)
    }

    /// Where a member's `position` lies in its collection.
    #[inline]
    pub(crate) fn in_collection(&self, position: Position) -> Position {
        Position(self.origin + position.0)
    }

    /// Its tree, unless it is a collection. Every step of a query starts here, and so can be cancelled.
    #[inline]
    pub(crate) fn store(&self) -> Result<&Store> {
        self.check_cancel()?;
        self.store_even_if_cancelled()
    }

    #[inline]
    fn store_even_if_cancelled(&self) -> Result<&Store> {
        match &self.content {
            Content::Tree(store) => Ok(store),
            Content::Collection(collection) => Err(Error::Collection(collection.folder.clone())),
        }
    }

    /// The tree that has `position`, and the position there.
    #[inline]
    pub(super) fn store_at(&self, position: Position) -> Result<(&Store, u64)> {
        let Some(collection) = self.collection() else { return Ok((self.store()?, position.0)) };
        let member = &collection.members[collection.member_at(position)?];
        Ok((member.store()?, position.0 - member.origin))
    }

    fn stores(&self) -> impl Iterator<Item = &Store> {
        self.members().iter().flat_map(Self::store_even_if_cancelled)
    }

    /// It describes the symbols of all members.
    #[inline]
    fn first_store(&self) -> &Store {
        self.members()[0].store_even_if_cancelled().expect("a member is no collection")
    }

    #[inline]
    fn byte_facts(&self) -> Option<&ByteFacts> {
        self.first_store().manifest.symbols.bytes().map(|facts| &**facts)
    }

    /// Fails unless its symbols are of the kind `L`.
    #[inline]
    pub(crate) fn holds<L: Letter>(&self) -> Result<()> {
        match (self.holds_tokens(), L::IS_TOKEN) {
            (true, false) => Err(Error::HoldsTokens(self.path().to_owned())),
            (false, true) => Err(Error::HoldsBytes(self.path().to_owned())),
            _ => Ok(()),
        }
    }

    /// Whether its symbols are token ids instead of bytes.
    #[inline]
    pub fn holds_tokens(&self) -> bool {
        self.first_store().text.has_tokens()
    }

    /// The version of its format: 1 for bytes, and 2 for tokens.
    pub fn format_version(&self) -> u32 {
        self.first_store().manifest.version()
    }

    /// The path and the verified content of its `tokenizer.json`, if it keeps one.
    pub(crate) fn tokenizer_file(&self) -> Result<Option<(PathBuf, Vec<u8>)>> {
        let store = self.first_store();
        Ok(store.tokenizer_json()?.map(|json| (store.files.folder().join(TOKENIZER_FILE), json)))
    }

    /// Whether it keeps the tokenizer that it was built with.
    pub fn has_tokenizer(&self) -> bool {
        self.first_store()
            .manifest
            .symbols
            .tokens()
            .is_some_and(|tokens| tokens.tokenizer.is_some())
    }

    /// Symbols and terminators: the number of positions, and of leaves.
    #[inline]
    pub fn leaf_count(&self) -> u64 {
        match &self.content {
            Content::Tree(store) => store.leaf_count(),
            Content::Collection(collection) => collection.leaf_count,
        }
    }

    /// The number of records, and so of terminators.
    pub fn record_count(&self) -> u64 {
        match &self.content {
            Content::Tree(store) => store.record_count(),
            Content::Collection(collection) => collection.record_count(),
        }
    }

    /// Symbols in all records, without terminators.
    pub fn symbol_count(&self) -> u64 {
        self.leaf_count() - self.record_count()
    }

    /// How often `byte` occurs in the text. In one of tokens, none does.
    pub fn byte_count(&self, byte: u8) -> u64 {
        self.byte_facts().map_or(0, |facts| facts.symbol_counts[usize::from(byte)])
    }

    /// How many different bytes or tokens the text has.
    pub fn distinct_symbols(&self) -> u64 {
        match self.holds_tokens() {
            true => Vocabulary::union_len(self.stores().map(|store| store.text.vocabulary())),
            false => (0..=u8::MAX).filter(|&byte| self.byte_count(byte) > 0).count() as u64,
        }
    }

    /// The internal nodes, if the build has counted them.
    pub(crate) fn recorded_nodes(&self) -> Option<u64> {
        self.store_even_if_cancelled().ok()?.manifest.internal_nodes
    }

    /// The length of the longest string that occurs twice; in a collection, twice in one member.
    pub fn longest_repeat(&self) -> u64 {
        self.stores().map(|store| store.manifest.tree.longest_repeat).max().unwrap_or(0)
    }

    /// The length of all its files together.
    pub fn bytes_on_disk(&self) -> u64 {
        self.stores().map(Store::bytes_on_disk).sum()
    }

    /// The memory that it takes whatever its cache holds. It counts against the size of the cache.
    pub(crate) fn fixed_bytes(&self) -> u64 {
        self.stores().map(Store::fixed_bytes).sum()
    }

    /// Whether it came from sequence files and at least 90% of it is A, C, G, T, U or N.
    pub fn is_nucleotide(&self) -> bool {
        self.byte_facts().is_some_and(|facts| facts.nucleotide)
    }

    /// Whether it is nucleotide, with more U than T.
    pub fn is_rna(&self) -> bool {
        let total = |letters: [u8; 2]| letters.map(|c| self.byte_count(c)).iter().sum::<u64>();
        self.is_nucleotide() && total(*b"Uu") > total(*b"Tt")
    }

    /// Whether it came from another format and every record is valid UTF-8.
    pub fn is_utf8(&self) -> bool {
        self.byte_facts().is_some_and(|facts| facts.utf8)
    }

    /// Whether letters were folded to upper case when it was built.
    pub fn is_case_folded(&self) -> bool {
        self.byte_facts().is_some_and(|facts| facts.case_folded)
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
        let add = |all: ReadCounts, own: ReadCounts| ReadCounts {
            reads: all.reads + own.reads,
            bytes: all.bytes + own.bytes,
        };
        self.stores().map(|store| store.files.counts()).fold(ReadCounts { reads: 0, bytes: 0 }, add)
    }

    #[inline]
    pub(crate) fn checked_rank(&self, rank: u64) -> Result<u64> {
        self.store()?.checked_rank(rank)
    }

    /// For pages that pass their checksums and still cannot all be true.
    #[cold]
    pub(crate) fn inconsistent(&self) -> Error {
        Error::inconsistent(self.path())
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index").field("path", &self.path()).finish_non_exhaustive()
    }
}
