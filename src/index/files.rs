//! The open files of an index, and reads from them that are bounded, checked and counted.
//!
//! Lengths are checked once, on opening, so that a truncated copy is refused before any answer.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytemuck::Pod;

use super::error::{Error, Result};
use super::file_pool::FilePool;
use super::manifest::is_absent;
use crate::format::{
    self, CheckedExtent, MAX_RECORD_NODE_BYTES, Manifest, RecordNode, RecordRun, SLACK, TokenFacts,
};

/// Which file of the index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FileId {
    Text,
    Barriers,
    Records,
    Top,
    Vocabulary,
    Tokenizer,
    Leaves(u64),
}

impl FileId {
    fn name(self) -> String {
        match self {
            Self::Text => format::TEXT_FILE.to_owned(),
            Self::Barriers => format::BARRIERS_FILE.to_owned(),
            Self::Records => format::RECORDS_FILE.to_owned(),
            Self::Top => format::TOP_FILE.to_owned(),
            Self::Vocabulary => format::VOCABULARY_FILE.to_owned(),
            Self::Tokenizer => format::TOKENIZER_FILE.to_owned(),
            Self::Leaves(part) => format::leaves_file(part),
        }
    }

    /// The files that stay open come first.
    fn number(self) -> usize {
        match self {
            Self::Text => 0,
            Self::Barriers => 1,
            Self::Records => 2,
            Self::Top => 3,
            Self::Leaves(0) => 4,
            Self::Vocabulary => 5,
            Self::Tokenizer => 6,
            Self::Leaves(part) => (part as usize).saturating_add(6),
        }
    }
}

const ALWAYS_OPEN: [FileId; 5] =
    [FileId::Text, FileId::Barriers, FileId::Records, FileId::Top, FileId::Leaves(0)];

/// How much an index has read since it was opened, opening included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReadCounts {
    /// Requests to the system.
    pub reads: u64,
    /// Bytes requested.
    pub bytes: u64,
}

/// On a cache line of its own, so that counting does not slow the readers of its neighbours.
#[repr(align(64))]
struct ReadCounters {
    reads: AtomicU64,
    bytes: AtomicU64,
}

pub(super) struct Files {
    folder: PathBuf,
    /// The folder by a name that outlives a change of the working directory.
    absolute: PathBuf,
    /// By [`FileId::number`].
    lengths: Vec<u64>,
    /// Those of [`ALWAYS_OPEN`], with `None` for a file of length 0. A member of a collection has none.
    open: Vec<Option<File>>,
    /// For all other files.
    pool: FilePool,
    counters: ReadCounters,
}

impl Files {
    /// Checks that every file has the length that `manifest`, of `manifest_bytes`, gives it. With a
    /// `shared` pool, no file stays open by itself.
    pub(super) fn open(
        folder: &Path,
        manifest: &Manifest,
        manifest_bytes: u64,
        shared: Option<FilePool>,
    ) -> Result<Self> {
        let (text, tokens) =
            (manifest.layout().pages(manifest.tree.entry.leaves), manifest.symbols.tokens());
        let mut lengths = vec![
            text * manifest.text_page_bytes as u64,
            manifest.barriers_bytes,
            manifest.records.run.extent.end(),
            manifest.tree.entry.extent.end(),
            manifest.leaves_bytes.first().copied().unwrap_or(0),
            tokens.map_or(0, TokenFacts::vocabulary_bytes),
            tokens.map_or(0, TokenFacts::tokenizer_bytes),
        ];
        lengths.extend(manifest.leaves_bytes.iter().skip(1));
        let stays_open = if shared.is_some() { &[][..] } else { &ALWAYS_OPEN };
        let mut files = Self {
            folder: folder.to_owned(),
            absolute: std::path::absolute(folder).map_err(Error::io(folder))?,
            lengths,
            open: Vec::new(),
            pool: shared.unwrap_or_else(FilePool::for_parts),
            counters: ReadCounters { reads: 1.into(), bytes: manifest_bytes.into() },
        };
        let of_tokens =
            [FileId::Vocabulary, FileId::Tokenizer].into_iter().filter(|&id| files.len(id) > 0);
        let other_parts = (1..manifest.leaves_bytes.len() as u64).map(FileId::Leaves);
        let mut all = ALWAYS_OPEN.into_iter().chain(of_tokens).chain(other_parts);
        all.try_for_each(|id| files.check_length(id))?;
        for &id in stays_open {
            let file = (files.len(id) > 0).then(|| files.open_file(id)).transpose()?;
            files.open.push(file);
        }
        Ok(files)
    }

    fn check_length(&self, id: FileId) -> Result<()> {
        let (path, expected) = (self.path(id), self.len(id));
        match fs::metadata(&path).map(|metadata| (metadata.is_file(), metadata.len())) {
            Ok((true, found)) if found == expected => Ok(()),
            Ok((true, found)) if found < expected => {
                Err(Error::Truncated { path, expected, found })
            }
            Ok((true, found)) => {
                Err(self.damaged(id, format!("it has {found} bytes instead of {expected}")))
            }
            Err(error) if !is_absent(&error) => Err(Error::io(&path)(error)),
            Err(_) if expected == 0 => Ok(()),
            _ => Err(self.damaged(id, "it is missing")),
        }
    }

    fn open_file(&self, id: FileId) -> Result<File> {
        let file = File::open(self.absolute.join(id.name())).map_err(Error::io(&self.path(id)))?;
        // Only advice. Readers that go through a file make large reads themselves.
        let _ = rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::Random);
        Ok(file)
    }

    #[inline]
    fn with_file<T>(&self, id: FileId, work: impl FnOnce(&File) -> T) -> Result<T> {
        Ok(match self.open.get(id.number()) {
            Some(Some(file)) => work(file),
            _ => work(&*self.pool.get(id.number(), || self.open_file(id))?),
        })
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.folder.capacity() + self.absolute.capacity() + size_of_val(&*self.lengths)
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    fn path(&self, id: FileId) -> PathBuf {
        self.folder.join(id.name())
    }

    pub(super) fn len(&self, id: FileId) -> u64 {
        self.lengths.get(id.number()).copied().unwrap_or(0)
    }

    pub(super) fn total_bytes(&self) -> u64 {
        self.lengths.iter().sum()
    }

    pub(super) fn counts(&self) -> ReadCounts {
        let ReadCounters { reads, bytes } = &self.counters;
        ReadCounts { reads: reads.load(Relaxed), bytes: bytes.load(Relaxed) }
    }

    pub(super) fn damaged(&self, id: FileId, problem: impl Into<String>) -> Error {
        Error::damaged(&self.path(id), problem)
    }

    /// For bytes that pass their checksum and still are not what they should be.
    pub(super) fn malformed(&self, id: FileId, offset: u64) -> Error {
        self.damaged(id, format!("the page at byte {offset} is malformed"))
    }

    pub(super) fn fails_checksum(&self, id: FileId, offset: u64) -> Error {
        self.damaged(id, format!("the page at byte {offset} fails its checksum"))
    }

    /// Tells the system that these `bytes` will be read soon.
    pub(super) fn announce(&self, id: FileId, bytes: std::ops::Range<u64>) {
        let len = std::num::NonZeroU64::new(bytes.end - bytes.start);
        let advise =
            |file: &File| rustix::fs::fadvise(file, bytes.start, len, rustix::fs::Advice::WillNeed);
        // The read will report what is wrong.
        let _ = self.with_file(id, advise);
    }

    pub(super) fn read(&self, id: FileId, offset: u64, out: &mut [u8]) -> Result<()> {
        if offset.saturating_add(out.len() as u64) > self.len(id) {
            return Err(self.damaged(id, format!("a page at byte {offset} lies beyond its end")));
        } else if out.is_empty() {
            return Ok(());
        }
        self.counters.reads.fetch_add(1, Relaxed);
        self.counters.bytes.fetch_add(out.len() as u64, Relaxed);
        let read = self.with_file(id, |file| file.read_exact_at(out, offset))?;

        read.map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => self.damaged(id, "it was cut short while in use"),
            _ => Error::io(&self.path(id))(error),
        })
    }

    /// The verified bytes of `extent`, followed by slack. With it they are at most `limit`.
    pub(super) fn read_extent(
        &self,
        id: FileId,
        extent: CheckedExtent,
        limit: usize,
    ) -> Result<Vec<u8>> {
        let len = extent.bytes as usize;
        if len + SLACK > limit {
            return Err(self.malformed(id, extent.offset));
        }
        let mut bytes = vec![0; len + SLACK];
        self.read(id, extent.offset, &mut bytes[..len])?;
        self.check(id, extent, &bytes[..len])?;
        Ok(bytes)
    }

    /// The verified items of `extent`, which lies within its file.
    pub(super) fn read_items<T: Pod>(&self, id: FileId, extent: CheckedExtent) -> Result<Vec<T>> {
        let mut items = vec![T::zeroed(); extent.bytes as usize / size_of::<T>()];
        self.read(id, extent.offset, bytemuck::cast_slice_mut(&mut items))?;
        self.check(id, extent, bytemuck::cast_slice(&items)).map(|()| items)
    }

    /// The node of `records` that `run` points at, which starts with record `id` at position
    /// `start`.
    pub(super) fn read_record_node(
        &self,
        level: u8,
        run: &RecordRun,
        id: u64,
        start: u64,
    ) -> Result<RecordNode> {
        let bytes = self.read_extent(FileId::Records, run.extent, MAX_RECORD_NODE_BYTES)?;
        RecordNode::decode(&bytes, level, run, id, start)
            .ok_or_else(|| self.malformed(FileId::Records, run.extent.offset))
    }

    pub(super) fn check(&self, id: FileId, extent: CheckedExtent, bytes: &[u8]) -> Result<()> {
        let intact = crc32fast::hash(bytes) == extent.checksum;
        if intact { Ok(()) } else { Err(self.fails_checksum(id, extent.offset)) }
    }
}
