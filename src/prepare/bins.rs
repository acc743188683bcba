//! The first round's R, split by first word into bins that each fit in the second-level cache.
//!
//! Records are placed as they arrive, in chunks that each belong to one bin. A bin is then sorted
//! like an area of its own, and its records are fetched from memory only once.

use std::ops::Range;

/// A chunk is at most a page of memory.
pub(super) const CHUNK_WORDS: usize = 512;
pub(crate) const MOST_BINS: usize = 64;

const CELLS: usize = 1 << 12;

pub(super) struct Bins {
    /// First words from `least` on fall in equal cells, each of which belongs to one bin.
    least: u64,
    shift: u32,
    bin_of_cell: Box<[u8; CELLS]>,
    /// Records in a chunk: a power of two.
    chunk: u32,
    /// For each bin, the number of its next record: a multiple of the chunk if it needs a new one.
    next: [u32; 256],
    /// The bin of each chunk.
    owners: Vec<u8>,
}

impl Bins {
    /// For records of `stride` words. `splitters` ascend, and are fewer than the most bins.
    pub(super) fn new(splitters: &[u64], stride: usize) -> Self {
        let (least, most) =
            (splitters.first().map_or(0, |&s| s), splitters.last().map_or(0, |&s| s));
        let shift = (64 - (most - least).leading_zeros()).saturating_sub(CELLS.ilog2());
        let mut bin_of_cell = Box::new([0; CELLS]);
        for (bin, splitter) in (1..).zip(splitters) {
            bin_of_cell[(((splitter - least) >> shift) as usize).max(1)..].fill(bin);
        }
        let chunk = 1 << (CHUNK_WORDS / stride).ilog2();
        Self { least, shift, bin_of_cell, chunk, next: [0; _], owners: Vec::new() }
    }

    /// The number for a record whose first word is `lead`.
    #[inline(always)]
    pub(super) fn place(&mut self, lead: u64) -> usize {
        let cell = (lead.saturating_sub(self.least) >> self.shift).min(CELLS as u64 - 1);
        let bin = self.bin_of_cell[cell as usize];
        let mut number = self.next[usize::from(bin)];
        if number & (self.chunk - 1) == 0 {
            number = self.new_chunk(bin);
        }
        self.next[usize::from(bin)] = number + 1;
        number as usize
    }

    #[cold]
    fn new_chunk(&mut self, bin: u8) -> u32 {
        self.owners.push(bin);
        self.extent() as u32 - self.chunk
    }

    /// One more than the highest number.
    pub(super) fn extent(&self) -> usize {
        self.owners.len() * self.chunk as usize
    }

    /// The bins in order.
    pub(super) fn contents(&self) -> Vec<Bin> {
        let first_lead = |bin: usize| {
            let cell = self.bin_of_cell.partition_point(|&other| usize::from(other) < bin);
            let lead = self.least.checked_add((cell as u64) << self.shift);
            lead.filter(|_| cell < CELLS).map(|lead| if cell == 0 { 0 } else { lead })
        };
        let bin = |bin| {
            let (first, end) = (first_lead(bin).unwrap_or(0), first_lead(bin + 1).unwrap_or(0));
            Bin { chunks: Vec::new(), shared_bits: (first ^ end.wrapping_sub(1)).leading_zeros() }
        };
        let mut contents: Vec<_> = (0..MOST_BINS).map(bin).collect();
        for (start, &bin) in (0..).step_by(self.chunk as usize).zip(&self.owners) {
            let end = (start + self.chunk).min(self.next[usize::from(bin)]);
            contents[usize::from(bin)].chunks.push(start..end);
        }
        contents
    }
}

pub(super) struct Bin {
    /// The numbers of its records.
    pub(super) chunks: Vec<Range<u32>>,
    /// Leading bits that all its records are sure to share.
    pub(super) shared_bits: u32,
}
