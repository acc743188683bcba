//! A folder of indexes, opened as the index of all their records.
//!
//! The members lie end to end in the order of their names, which numbers the positions and the
//! records of the whole. They share one cache and one pool of open files. They also share one
//! description of their bytes, so that each takes a pattern as the whole would.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::cache::Cache;
use super::error::{Error, Result};
use super::file_pool::FilePool;
use super::manifest::read_manifest;
use super::reader::{Content, Index};
use super::store::Store;
use crate::cancel::Cancel;
use crate::format::{ByteFacts, Manifest, Symbols, TokenFacts};
use crate::resources::{LEAST_MEMORY, Size};
use crate::units::Position;

/// The members' pinned pages get one part in this many of the memory, and their cache the rest.
const PINNED_PARTS: u64 = 4;
/// However many the members, the cache holds the pages of a few searches.
const LEAST_CACHE_BYTES: u64 = 256 << 10;

/// The program, and the least cache and buffers that any command works with.
const BESIDE_VOCABULARIES: Size = Size::mib(10);
/// The most that a member takes beside its vocabulary: its roots and tables.
const LARGE_MEMBER_BYTES: u64 = 40 << 10;

pub(super) struct Collection {
    pub(super) folder: PathBuf,
    /// At least one.
    pub(super) members: Vec<Index>,
    /// The number of each member's first record, and then the number of all.
    pub(super) first_records: Vec<u64>,
    pub(super) leaf_count: u64,
    pub(super) skipped: Arc<[Error]>,
}

impl Collection {
    /// Has a cache of `memory`, in a process of at most `limit`. Fails with [`Error::Foreign`] if
    /// `folder` holds no index.
    pub(super) fn open(folder: &Path, memory: u64, limit: Size) -> Result<Self> {
        let (folders, pool) = (subfolders(folder)?, FilePool::for_collection());
        let (pinned_bytes, no_cache) = (memory / PINNED_PARTS, Cache::new(0));
        let share = pinned_bytes / folders.len().max(1) as u64;
        let (mut stores, mut skipped) = (Vec::<Box<Store>>::new(), Vec::new());
        let (mut all_bytes, mut needed) = (None::<ByteFacts>, BESIDE_VOCABULARIES.0);
        for (number, path) in folders.iter().enumerate() {
            let (manifest, bytes) = match read_manifest(path) {
                Err(error @ (Error::Unfinished(_) | Error::Foreign(_) | Error::Missing(_))) => {
                    skipped.push(error);
                    continue;
                }
                read => read?,
            };
            stores.first().map_or(Ok(()), |first| check_agreement(first, path, &manifest))?;
            needed += manifest.symbols.tokens().map_or(0, TokenFacts::vocabulary_memory);
            if needed > limit.max(LEAST_MEMORY).0 {
                // The others are only counted, to say how much will do.
                continue;
            }
            manifest.symbols.bytes().inspect(|own| add_bytes(&mut all_bytes, own));
            let (pool, cache) = (Some(pool.shared_with(number)), |_| no_cache.shared_from(0));
            let mut store = Store::open(path, manifest, bytes, pool, share, cache)?;
            // Its own counts are freed at once, since they are half of a small member.
            if let Some(first) = stores.first().filter(|_| all_bytes.is_some()) {
                store.manifest.symbols = first.manifest.symbols.clone();
            }
            stores.push(Box::new(store));
        }
        if needed > limit.max(LEAST_MEMORY).0 {
            let needed = needed + LEAST_MEMORY.0 + folders.len() as u64 * LARGE_MEMBER_BYTES;
            return Err(Error::TooLittleMemory(Size::mib(needed.div_ceil(1 << 20))));
        }
        if stores.is_empty() {
            let unfinished =
                skipped.into_iter().find(|error| matches!(error, Error::Unfinished(_)));
            return Err(unfinished.unwrap_or_else(|| Error::Foreign(folder.to_owned())));
        }

        let fixed_bytes: u64 = stores.iter().map(|store| store.fixed_bytes()).sum();
        let cache =
            Cache::new((memory - pinned_bytes).saturating_sub(fixed_bytes).max(LEAST_CACHE_BYTES));
        let all_bytes = all_bytes.map(|facts| Symbols::Bytes(Arc::new(facts)));
        let (mut members, mut first_records, mut origin) = (Vec::new(), vec![0], 0);
        for mut store in stores {
            all_bytes.iter().for_each(|all| store.manifest.symbols = all.clone());
            store.cache = cache.shared_from(origin);
            first_records.push(first_records[members.len()] + store.record_count());
            let end = origin + store.leaf_count();
            members.push(Index { content: Content::Tree(store.into()), origin, cancel: None });
            origin = end;
        }
        let skipped = skipped.into();
        Ok(Self { folder: folder.to_owned(), members, first_records, leaf_count: origin, skipped })
    }

    /// See [`Index::until`].
    pub(super) fn until(&self, cancel: &Cancel) -> Self {
        Self {
            folder: self.folder.clone(),
            members: self.members.iter().map(|member| member.until(cancel)).collect(),
            first_records: self.first_records.clone(),
            leaf_count: self.leaf_count,
            skipped: Arc::clone(&self.skipped),
        }
    }

    pub(super) fn record_count(&self) -> u64 {
        self.first_records[self.members.len()]
    }

    /// The number of the member that has `position`.
    pub(super) fn member_at(&self, position: Position) -> Result<usize> {
        Error::below("position", position.0, self.leaf_count)?;
        Ok(self.members.partition_point(|member| member.origin <= position.0) - 1)
    }
}

/// The folders in `folder` that are not hidden, by name. A link that leads nowhere is among them, as
/// it may be a member on a disk that is gone.
fn subfolders(folder: &Path) -> Result<Vec<PathBuf>> {
    if !folder.is_dir() {
        return Ok(Vec::new());
    }
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder).map_err(Error::io(folder))? {
        let entry = entry.map_err(Error::io(folder))?;
        let is_file = fs::metadata(entry.path()).is_ok_and(|metadata| !metadata.is_dir());
        if !is_file && !entry.file_name().as_bytes().starts_with(b".") {
            paths.push(entry.path());
        }
    }
    paths.sort_unstable();
    Ok(paths)
}

fn add_bytes(all: &mut Option<ByteFacts>, own: &ByteFacts) {
    let Some(all) = all else { return *all = Some(own.clone()) };
    all.utf8 &= own.utf8;
    all.symbol_counts.iter_mut().zip(&own.symbol_counts).for_each(|(all, own)| *all += own);
}

/// Fails unless the index at `path`, with this `manifest`, can be searched together with the `first`.
fn check_agreement(first: &Store, path: &Path, manifest: &Manifest) -> Result<()> {
    let symbols = [&first.manifest.symbols, &manifest.symbols];
    let kinds = symbols.map(|symbols| match symbols.bytes() {
        None => "holds tokens",
        Some(bytes) if bytes.nucleotide => "holds nucleotides",
        Some(_) => "holds text or proteins",
    });
    let cases =
        symbols.map(|symbols| match symbols.bytes().is_some_and(|bytes| bytes.case_folded) {
            true => "is folded to upper case",
            false => "keeps its case",
        });
    let tokenizers = symbols.map(|symbols| symbols.tokens().and_then(|tokens| tokens.tokenizer));
    let keeping =
        tokenizers.map(|file| if file.is_some() { "has a tokenizer" } else { "has no tokenizer" });
    let difference = match [kinds, cases, keeping].into_iter().find(|[a, b]| a != b) {
        Some([one, other]) => format!("the first {one}, and the second {other}"),
        None if tokenizers[0] != tokenizers[1] => "their tokenizers are different files".to_owned(),
        None => return Ok(()),
    };
    let (first, second) = (first.files.folder().to_owned(), path.to_owned());
    Err(Error::Disagreeing { first, second, difference })
}
