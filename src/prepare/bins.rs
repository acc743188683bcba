//! Splits the first round's R by its leading codes into *bins* that fit in the second-level cache.
//!
//! In the first round the whole tree is one active area, and its R is far larger than the cache.
//! So records are distributed as they arrive, as in a sample sort. A bin is then sorted like an
//! area of its own, and its records are fetched from memory only once.
//!
//! The sizes of the bins are not known beforehand. R is therefore handed out in *frames* of equal
//! size, and a bin takes the next free frame when its last one is full. With frames of two records
//! and the splitter `CT`:
//!
//! ```text
//! arriving   GA  AC  TT  GG  CA  AA
//! R          GA TT | AC CA | GG .. | AA ..
//! bin          1       0       1       0
//! ```

use std::ops::Range;

use crate::cpu::BATCH;
use crate::partition::SearchTree;

/// A frame is at most a 4 KiB page of memory.
pub(super) const FRAME_WORDS: usize = 512;
/// The most bins of a tree. A bin's number must fit in a byte, and each bin may leave a frame of R
/// almost empty.
pub(crate) const MOST_BINS: usize = 128;

/// The cells of a [`RadixTable`]: 4 KiB, which stay in the first-level cache.
const CELLS: usize = 1 << 12;

/// The bins of one tree.
pub(super) struct Bins {
    /// The leading words that all records share. The next word decides a record's bin, and is
    /// called its key in this file.
    pub(super) shared_words: usize,
    /// The greatest key of each bin but the last.
    upper_bounds: Vec<u64>,
    pub(super) classifier: BinClassifier,
    pub(super) frames: Frames,
}

/// Tells the bin of a key.
pub(super) enum BinClassifier {
    Radix(RadixTable),
    /// A search among the splitters, for keys that are too skewed for a table.
    Search(SearchTree),
}

/// Divides the keys from `least` on into *cells* of 2^`shift`, and lists the bin of each cell.
pub(super) struct RadixTable {
    least: u64,
    shift: u32,
    bins: Box<[u8; CELLS]>,
}

/// Which frames of R each bin has taken.
pub(super) struct Frames {
    /// Records in a frame: a power of two.
    len: u32,
    /// For each bin, the number of its next record: a multiple of `len` if it needs a new frame.
    /// Any byte is an index, so that no bounds are checked.
    next: [u32; 256],
    /// The bin of each frame.
    bins: Vec<u8>,
}

/// A bin that has all its records.
pub(super) struct Bin {
    /// The numbers of its records.
    pub(super) frames: Vec<Range<u32>>,
    /// Leading bits that all its records are sure to share.
    pub(super) shared_bits: usize,
}

impl RadixTable {
    /// A table for bins with about these `upper_bounds`, which it moves to the ends of cells.
    /// `None` if three of them fall in one cell, or all are equal: the bins would be too uneven.
    fn fit(upper_bounds: &mut [u64]) -> Option<Self> {
        let (least, most) =
            (upper_bounds.first().map_or(0, |&key| key), upper_bounds.last().map_or(0, |&key| key));
        let shift = (64 - (most - least).leading_zeros()).saturating_sub(CELLS.ilog2());
        let cell = |key: u64| ((key - least) >> shift).max(1);
        let is_skewed = upper_bounds.windows(3).any(|three| cell(three[0]) == cell(three[2]));
        if is_skewed || most == least && !upper_bounds.is_empty() {
            return None;
        }
        let mut bins = Box::new([0; CELLS]);
        for (bin, last) in (1..).zip(upper_bounds) {
            bins[cell(*last) as usize..].fill(bin);
            *last = least + (cell(*last) << shift) - 1;
        }
        Some(Self { least, shift, bins })
    }
}

impl BinClassifier {
    /// The bins of the first `count` of `keys`.
    #[inline(always)]
    pub(super) fn search(&self, keys: &[u64; BATCH], count: usize, found: &mut [u16; BATCH]) {
        match *self {
            Self::Search(ref tree) => tree.search(keys, count, found),
            Self::Radix(RadixTable { least, shift, ref bins }) => {
                let bins = &**bins;
                for (bin, key) in found[..count].iter_mut().zip(keys) {
                    let cell = (key.saturating_sub(least) >> shift).min(CELLS as u64 - 1);
                    *bin = bins[cell as usize].into();
                }
            }
        }
    }
}

impl Frames {
    /// Takes the next free record of each of `bins`, and writes its number to `numbers`.
    /// `on_placed` is called with each number at once, so that it can prefetch the record.
    #[inline(always)]
    pub(super) fn place_all(
        &mut self,
        bins: &[u16],
        numbers: &mut [u32],
        on_placed: impl Fn(usize),
    ) {
        let in_frame = self.len - 1;
        for (&bin, out) in bins.iter().zip(numbers) {
            let mut number = self.next[usize::from(bin as u8)];
            if number & in_frame == 0 {
                number = self.add(bin as u8);
            }
            (self.next[usize::from(bin as u8)], *out) = (number + 1, number);
            on_placed(number as usize);
        }
    }

    /// Gives `bin` a new frame, and returns the number of its first record.
    #[cold]
    fn add(&mut self, bin: u8) -> u32 {
        self.bins.push(bin);
        self.capacity() as u32 - self.len
    }

    /// The records that all frames taken so far can hold.
    pub(super) fn capacity(&self) -> usize {
        self.bins.len() * self.len as usize
    }
}

impl Bins {
    /// For records of `stride` words. `splitters` are rising keys, fewer than [`MOST_BINS`].
    pub(super) fn new(shared_words: usize, splitters: &[u64], stride: usize) -> Self {
        let mut upper_bounds = splitters.to_vec();
        let classifier = RadixTable::fit(&mut upper_bounds).map_or_else(
            || BinClassifier::Search(SearchTree::new(splitters)),
            BinClassifier::Radix,
        );
        let frames =
            Frames { len: 1 << (FRAME_WORDS / stride).ilog2(), next: [0; _], bins: Vec::new() };
        Self { shared_words, upper_bounds, classifier, frames }
    }

    /// The bins in order.
    pub(super) fn contents(&self) -> Vec<Bin> {
        // A bin's keys share the leading bits in which its least and greatest possible keys agree.
        let mut first = 0;
        let bin = |&last: &u64| {
            let differing = std::mem::replace(&mut first, last.wrapping_add(1)) ^ last;
            Bin {
                frames: Vec::new(),
                shared_bits: 64 * self.shared_words + differing.leading_zeros() as usize,
            }
        };
        let mut contents: Vec<_> = self.upper_bounds.iter().chain([&u64::MAX]).map(bin).collect();
        let Frames { len, next, bins } = &self.frames;
        for (start, &bin) in (0..).step_by(*len as usize).zip(bins) {
            contents[usize::from(bin)].frames.push(start..next[usize::from(bin)].min(start + len));
        }
        contents
    }
}
