//! The first round's R, split by its leading codes into bins that each fit in the second-level cache.
//!
//! Records are placed as they arrive, in chunks that each belong to one bin. A bin is then sorted
//! like an area of its own, and its records are fetched from memory only once.

use std::ops::Range;

use crate::cpu::BATCH;
use crate::partition::SearchTree;

/// A chunk is at most a page of memory.
pub(super) const CHUNK_WORDS: usize = 512;
pub(crate) const MOST_BINS: usize = 128;

const CELLS: usize = 1 << 12;

pub(super) struct Bins {
    /// The words that all records share. The next is a record's key.
    pub(super) shared_words: usize,
    /// The greatest key of each bin but the last.
    lasts: Vec<u64>,
    pub(super) finder: Finder,
    pub(super) chunks: Chunks,
}

/// Tells the bin of a key.
pub(super) enum Finder {
    Cells(Cells),
    /// For keys that are too skewed for cells.
    Search(SearchTree),
}

/// Equal ranges of keys, each in one bin.
pub(super) struct Cells {
    least: u64,
    shift: u32,
    bins: Box<[u8; CELLS]>,
}

pub(super) struct Chunks {
    /// Records in a chunk: a power of two.
    len: u32,
    /// For each bin, the number of its next record: a multiple of `len` if it needs a new chunk.
    next: [u32; 256],
    /// The bin of each chunk.
    owners: Vec<u8>,
}

pub(super) struct Bin {
    /// The numbers of its records.
    pub(super) chunks: Vec<Range<u32>>,
    /// Leading bits that all its records are sure to share.
    pub(super) shared_bits: usize,
}

impl Cells {
    /// Moves `lasts` to the ends of cells, unless too many of them would meet there.
    fn fitted(lasts: &mut [u64]) -> Option<Self> {
        let (least, most) =
            (lasts.first().map_or(0, |&key| key), lasts.last().map_or(0, |&key| key));
        let shift = (64 - (most - least).leading_zeros()).saturating_sub(CELLS.ilog2());
        let cell = |key: u64| ((key - least) >> shift).max(1);
        let is_skewed = lasts.windows(3).any(|three| cell(three[0]) == cell(three[2]));
        if is_skewed || most == least && !lasts.is_empty() {
            return None;
        }
        let mut bins = Box::new([0; CELLS]);
        for (bin, last) in (1..).zip(lasts) {
            bins[cell(*last) as usize..].fill(bin);
            *last = least + (cell(*last) << shift) - 1;
        }
        Some(Self { least, shift, bins })
    }
}

impl Finder {
    /// The bins of the first `count` of `keys`.
    #[inline(always)]
    pub(super) fn search(&self, keys: &[u64; BATCH], count: usize, found: &mut [u16; BATCH]) {
        match *self {
            Self::Search(ref tree) => tree.search(keys, count, found),
            Self::Cells(Cells { least, shift, ref bins }) => {
                let bins = &**bins;
                for (bin, key) in found[..count].iter_mut().zip(keys) {
                    let cell = (key.saturating_sub(least) >> shift).min(CELLS as u64 - 1);
                    *bin = bins[cell as usize].into();
                }
            }
        }
    }
}

impl Chunks {
    /// Gives a record in each of `bins` its number, which `ready` hears of at once.
    #[inline(always)]
    pub(super) fn place_all(&mut self, bins: &[u16], numbers: &mut [u32], ready: impl Fn(usize)) {
        let in_chunk = self.len - 1;
        for (&bin, out) in bins.iter().zip(numbers) {
            let mut number = self.next[usize::from(bin as u8)];
            if number & in_chunk == 0 {
                number = self.add(bin as u8);
            }
            (self.next[usize::from(bin as u8)], *out) = (number + 1, number);
            ready(number as usize);
        }
    }

    #[cold]
    fn add(&mut self, bin: u8) -> u32 {
        self.owners.push(bin);
        self.extent() as u32 - self.len
    }

    /// One more than the highest number.
    pub(super) fn extent(&self) -> usize {
        self.owners.len() * self.len as usize
    }
}

impl Bins {
    /// For records of `stride` words. `splitters` are rising keys, fewer than the most bins.
    pub(super) fn new((shared_words, splitters): (usize, &[u64]), stride: usize) -> Self {
        let mut lasts = splitters.to_vec();
        let finder = Cells::fitted(&mut lasts)
            .map_or_else(|| Finder::Search(SearchTree::new(splitters)), Finder::Cells);
        let chunks =
            Chunks { len: 1 << (CHUNK_WORDS / stride).ilog2(), next: [0; _], owners: Vec::new() };
        Self { shared_words, lasts, finder, chunks }
    }

    /// The bins in order.
    pub(super) fn contents(&self) -> Vec<Bin> {
        let mut first = 0;
        let bin = |&last: &u64| {
            let differing = std::mem::replace(&mut first, last.wrapping_add(1)) ^ last;
            Bin {
                chunks: Vec::new(),
                shared_bits: 64 * self.shared_words + differing.leading_zeros() as usize,
            }
        };
        let mut contents: Vec<_> = self.lasts.iter().chain([&u64::MAX]).map(bin).collect();
        let Chunks { len, next, owners } = &self.chunks;
        for (start, &bin) in (0..).step_by(*len as usize).zip(owners) {
            contents[usize::from(bin)].chunks.push(start..next[usize::from(bin)].min(start + len));
        }
        contents
    }
}
