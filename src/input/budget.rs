//! How the input layer divides its memory.
//!
//! Each use but one gets a share with a cap. The decompressor gets the rest, because the file
//! decides how large its window is.

use crate::resources::Size;

/// The size of each of a file's read buffers: stored, decompressed and transcoded.
pub(super) const BUFFER: usize = 128 << 10;
/// The read buffers, the symbols that wait for the sink, and copies of a name.
const FIXED: u64 = 1 << 20;
/// Enough for any bzip2 file in the decoder's slower mode.
const LEAST_DECOMPRESSOR: u64 = 5 << 19;
/// Names and listings get these fractions of the memory. They are small because both degrade
/// gently: a repeated name may go without its warning, and a folder is listed more than once.
const NAMES_DIVISOR: u64 = 8;
const LISTING_DIVISOR: u64 = 12;
const MOST_NAMES: u64 = 32 << 20;
const MOST_LISTING: u64 = 32 << 20;
/// The limits on a pattern's length that `PatternFile::open` documents.
const PATTERN_DIVISOR: u64 = 4;
const LEAST_PATTERN_LIMIT: u64 = 1 << 20;
/// Small, because all the patterns that one chunk holds are queued at once.
const PATTERN_CHUNK: usize = 4 << 10;

/// A file is parsed in pieces of this size, which stay in the second-level cache.
const PIECE_BYTES: usize = 256 << 10;
/// They may take this fraction of the memory. It is not set aside: only a decompressor
/// that fills its whole share beside full lists of names would leave less.
const PIECES_DIVISOR: u64 = 16;
/// The directory and the masks of a 2bit file may take this fraction, on the same terms.
const HELD_DIVISOR: u64 = 4;

/// Bytes for each use.
#[derive(Clone, Copy, Debug)]
pub(super) struct InputBudget {
    memory: u64,
    for_patterns: bool,
    /// Names are checked and folders are listed within this memory.
    for_collection: bool,
    decompressors: u64,
    /// A tokenizer takes up to half of any memory that is added.
    pub(super) is_beside_tokenizer: bool,
    /// The most that a parser is fed at once.
    pub(super) chunk: usize,
    pub(super) piece: usize,
}

impl InputBudget {
    pub(super) fn for_records(memory: u64) -> Self {
        Self {
            memory,
            for_patterns: false,
            for_collection: true,
            decompressors: 1,
            is_beside_tokenizer: false,
            chunk: BUFFER,
            piece: PIECE_BYTES,
        }
    }

    pub(super) fn for_patterns(memory: u64) -> Self {
        Self {
            for_patterns: true,
            for_collection: false,
            chunk: PATTERN_CHUNK,
            ..Self::for_records(memory)
        }
    }

    pub(super) fn for_rewriting(memory: u64) -> Self {
        Self { for_collection: false, ..Self::for_records(memory) }
    }

    /// For a file in an archive, whose own decompressor is at work too.
    pub(super) fn within_compressed(self) -> Self {
        Self { decompressors: 2, ..self }
    }

    /// For finding repeated names.
    pub(super) fn names(self) -> usize {
        if self.for_collection { (self.memory / NAMES_DIVISOR).min(MOST_NAMES) as usize } else { 0 }
    }

    /// For the pieces of a file that are parsed side by side.
    pub(super) fn pieces(self) -> usize {
        (self.memory / PIECES_DIVISOR) as usize
    }

    /// For what a parser must hold before it can go on.
    pub(super) fn held(self) -> usize {
        (self.memory / HELD_DIVISOR) as usize
    }

    /// For sorting the entries of folders.
    pub(super) fn listing(self) -> usize {
        if self.for_collection {
            (self.memory / LISTING_DIVISOR).min(MOST_LISTING) as usize
        } else {
            0
        }
    }

    /// The longest pattern.
    pub(super) fn pattern(self) -> usize {
        if self.for_patterns {
            (self.memory / PATTERN_DIVISOR).max(LEAST_PATTERN_LIMIT) as usize
        } else {
            0
        }
    }

    pub(super) fn decompressor(self) -> u64 {
        let others = FIXED + (self.names() + self.listing() + self.pattern()) as u64;
        (self.memory.saturating_sub(others) / self.decompressors).max(LEAST_DECOMPRESSOR)
    }

    /// How much more memory, in whole mebibytes, gives the decompressor `needed` bytes.
    pub(super) fn shortfall(self, needed: u64) -> Size {
        let mut larger = self;
        while larger.decompressor() < needed {
            larger.memory += (needed - larger.decompressor()).next_multiple_of(1 << 20);
        }
        Size((larger.memory - self.memory) << u32::from(self.is_beside_tokenizer))
    }
}
