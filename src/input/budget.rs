//! How the input layer divides its memory.

use crate::resources::Size;

/// The size of each of a file's read buffers: stored, decompressed and transcoded.
pub(super) const BUFFER: usize = 128 << 10;
/// The three read buffers, the symbols that wait for the sink, and copies of a name.
const FIXED: u64 = 1 << 20;
/// Enough for any bzip2 file in the decoder's slower mode.
const LEAST_DECOMPRESSOR: u64 = 5 << 19;
const MOST_NAMES: u64 = 32 << 20;
const MOST_LISTING: u64 = 32 << 20;

/// Bytes for each use.
#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    memory: u64,
    for_patterns: bool,
    /// The most that a parser is fed at once.
    pub(super) chunk: usize,
}

impl Budget {
    pub(super) fn for_records(memory: u64) -> Self {
        Self { memory, for_patterns: false, chunk: BUFFER }
    }

    /// Chunks are small because all the patterns of one are queued.
    pub(super) fn for_patterns(memory: u64) -> Self {
        Self { memory, for_patterns: true, chunk: 4 << 10 }
    }

    /// For finding repeated names.
    pub(super) fn names(self) -> usize {
        if self.for_patterns { 0 } else { (self.memory / 8).min(MOST_NAMES) as usize }
    }

    /// For sorting the entries of folders.
    pub(super) fn listing(self) -> usize {
        if self.for_patterns { 0 } else { (self.memory / 12).min(MOST_LISTING) as usize }
    }

    /// The longest pattern.
    pub(super) fn pattern(self) -> usize {
        if self.for_patterns { (self.memory / 4).max(1 << 20) as usize } else { 0 }
    }

    pub(super) fn decompressor(self) -> u64 {
        let others = FIXED + (self.names() + self.listing() + self.pattern()) as u64;
        self.memory.saturating_sub(others).max(LEAST_DECOMPRESSOR)
    }

    /// How much more memory, in whole mebibytes, gives the decompressor `needed` bytes.
    pub(super) fn shortfall(self, needed: u64) -> Size {
        let mut larger = self;
        while larger.decompressor() < needed {
            larger.memory += (needed - larger.decompressor()).next_multiple_of(1 << 20);
        }
        Size(larger.memory - self.memory)
    }
}
