//! How a query divides its memory.
//!
//! A query's parts take fixed fractions of the *working memory*, which is what the program and the
//! index's cache leave. Lists, stacks and sorters spill to disk beyond their fractions.
//!
//! | searches and matches, which work in batches | share |
//! |---|---|
//! | the input's decompressor and its longest pattern | 1/2 |
//! | the patterns or sequences of a batch | 1/8 |
//! | their results | 1/8 |
//! | the threads | 1/4 |
//!
//! The queries that pass over all leaves state their own fractions of what their threads leave,
//! which add up to at most 1.

use std::path::Path;

use super::error::Result;
use super::workers::Workers;
use crate::index::{Error, Index};
use crate::input::{InputOptions, PatternFile, Tokenizer};
use crate::resources::{LEAST_MEMORY, Size, default_memory, default_threads};
use crate::spill::ScratchFolder;

/// The program, its output buffer, two cursors over leaves, and what the allocator wastes.
const RESERVED: Size = crate::resources::PROGRAM;
/// Enough for the directories and the pages that a few threads are in.
const SMALL_CACHE: Size = Size::mib(8);
/// Half of what the least budget has for work: its threads, and batches that are worth the name.
const LEAST_WORK: Size = Size::mib(3);
/// The most threads that only serve to keep reads in flight.
const MOST_READERS: usize = 64;
/// The least budget has room for this many threads of any query.
const LEAST_WORKERS: usize = 2;

/// The memory, threads and temporary folder that one query at a time may use.
///
/// After 7M for the program, a third of the memory is the cache of an index that
/// [`Budget::open`] opens, and the query works in the rest. What does not fit goes to files
/// without a name in the temporary folder.
#[derive(Clone, Debug)]
pub struct Budget {
    memory: Size,
    cache: Size,
    /// The working memory: bytes for the query's own buffers, sorters and stacks.
    pub(super) work: usize,
    pub(super) threads: usize,
    pub(super) scratch: ScratchFolder,
}

impl Default for Budget {
    /// Half of the free memory, all cores and the system's temporary folder.
    fn default() -> Self {
        Self::new(default_memory())
    }
}

impl Budget {
    /// Keeps the process's resident set below `memory`, or below 16M if that is more.
    pub fn new(memory: Size) -> Self {
        let free = memory.max(LEAST_MEMORY).0 - RESERVED.0;
        Self {
            memory: memory.max(LEAST_MEMORY),
            cache: Size(free / 3),
            work: usize::try_from(free - free / 3).unwrap_or(usize::MAX),
            threads: default_threads(),
            scratch: ScratchFolder::default(),
        }
    }

    /// Keeps `threads` cores busy, as far as the memory allows.
    #[must_use]
    pub fn with_threads(self, threads: usize) -> Self {
        Self { threads: threads.max(1), ..self }
    }

    /// Puts temporary files in `folder`.
    #[must_use]
    pub fn with_scratch(self, folder: impl AsRef<Path>) -> Self {
        Self { scratch: ScratchFolder::new(folder), ..self }
    }

    /// Opens an index with this budget's share for its cache.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Index> {
        Ok(Index::open_within(path, self.cache, self.memory)?)
    }

    /// Like [`Self::open`], and takes out of the working memory what the index holds beyond its cache:
    /// a vocabulary of very many tokens, or the roots of very many members.
    pub fn admit(&mut self, path: impl AsRef<Path>) -> Result<Index> {
        let index = self.open(path)?;
        self.take(index.fixed_bytes().saturating_sub(self.cache.0))?;
        Ok(index)
    }

    /// What turns text into the tokens of `index` and back: the tokenizer that it keeps, or else
    /// [`Tokenizer::numbers`]. It takes its memory out of this budget.
    pub fn tokenizer(&mut self, index: &Index) -> Result<Tokenizer> {
        index.holds::<u32>()?;
        let Some((path, json)) = index.tokenizer_file()? else { return Ok(Tokenizer::numbers()) };
        // While it loads, the cache is as good as empty.
        let free = self.work as u64 + self.cache.0.saturating_sub(index.fixed_bytes());
        let tokenizer = Tokenizer::from_json(&json, &path, free.saturating_sub(json.len() as u64))?;
        self.take(tokenizer.resident_bytes())?;
        Ok(tokenizer)
    }

    fn take(&mut self, bytes: u64) -> Result {
        let missing = (bytes + LEAST_WORK.0).saturating_sub(self.work as u64);
        if bytes > 0 && missing > 0 {
            // Two thirds of any more memory are for work.
            let needed = self.memory.0 + missing * 3 / 2 + 1;
            return Err(Error::TooLittleMemory(Size::mib(needed.div_ceil(1 << 20))).into());
        }
        self.work -= bytes as usize;
        Ok(())
    }

    /// Opens a file of patterns for `index`, with this budget's share for reading input.
    pub fn open_patterns(&self, path: impl AsRef<Path>, index: &Index) -> Result<PatternFile> {
        self.open_patterns_as(path, index, &InputOptions::default())
    }

    /// Like [`Self::open_patterns`], with the format and the field of `options`.
    pub fn open_patterns_as(
        &self,
        path: impl AsRef<Path>,
        index: &Index,
        options: &InputOptions,
    ) -> Result<PatternFile> {
        let (memory, scratch) = (Size(self.input_bytes()), &self.scratch);
        let file = PatternFile::open_with_scratch(path.as_ref(), memory, options, scratch)?;
        Ok(file.for_sequences(index.is_case_folded() || index.is_nucleotide()))
    }

    /// For a query that reads the text only in its order, and so needs little cache.
    pub(crate) fn with_small_cache(self) -> Self {
        let cache = self.cache.min(SMALL_CACHE);
        Self { cache, work: self.work.saturating_add((self.cache.0 - cache.0) as usize), ..self }
    }

    /// The same with so many bytes of working memory.
    pub(super) fn with_work(&self, work: usize) -> Self {
        Self { work, ..self.clone() }
    }

    /// A batch gives half of its memory to the input's decompressor and longest pattern.
    pub(super) fn input_bytes(&self) -> u64 {
        self.work as u64 / 2
    }

    /// An eighth holds the questions of a batch, and another their answers.
    pub(super) fn batch_bytes(&self) -> usize {
        self.work / 8
    }

    /// The last quarter is for the threads, of which each needs `bytes`.
    pub(super) fn workers(&self, bytes: usize) -> Workers {
        let most = (self.work / 4 / bytes).clamp(LEAST_WORKERS, self.threads.max(MOST_READERS));
        let spare_bytes = (self.work / 4 / most).saturating_sub(bytes);
        Workers { cores: self.threads.min(most), most, spare_bytes }
    }
}
