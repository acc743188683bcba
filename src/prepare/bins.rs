//! The first round's R, split by first word into bins that each fit in the second-level cache.
//!
//! Records are placed as they arrive, in chunks that each belong to one bin. A bin is then sorted
//! like an area of its own, and its records are fetched from memory only once.

use std::ops::Range;

/// Records in a chunk.
const CHUNK: usize = 32;
pub(crate) const MOST_BINS: usize = 64;
/// Room in R for the chunks that are not full, in records.
pub(super) const SLACK_RECORDS: usize = MOST_BINS * CHUNK;

pub(super) struct Bins {
    /// The least first word of each bin; unused bins at the end repeat the greatest word.
    floors: [u64; MOST_BINS],
    /// A power of two.
    count: usize,
    /// For each bin, the number of its next record: a multiple of the chunk if it needs a new one.
    next: [u32; MOST_BINS],
    /// The bin of each chunk.
    owners: Vec<u8>,
}

impl Bins {
    /// `splitters` ascend, and are fewer than the most bins.
    pub(super) fn new(splitters: impl ExactSizeIterator<Item = u64>) -> Self {
        let (count, mut floors) =
            ((splitters.len() + 1).next_power_of_two(), [u64::MAX; MOST_BINS]);
        floors[1..].iter_mut().zip(splitters).for_each(|(floor, splitter)| *floor = splitter);
        Self { floors, count, next: [0; MOST_BINS], owners: Vec::new() }
    }

    /// The number for a record whose first word is `lead`.
    #[inline(always)]
    pub(super) fn place(&mut self, lead: u64) -> usize {
        let mut bin = 0;
        for step in [32, 16, 8, 4, 2, 1] {
            bin += step * usize::from(self.floors[bin + step] <= lead);
        }
        let bin = bin.min(self.count - 1);
        let mut number = self.next[bin] as usize;
        if number.is_multiple_of(CHUNK) {
            number = self.owners.len() * CHUNK;
            self.owners.push(bin as u8);
        }
        self.next[bin] = number as u32 + 1;
        number
    }

    /// One more than the highest number.
    pub(super) fn extent(&self) -> usize {
        self.owners.len() * CHUNK
    }

    /// For each bin in order, the rising ranges of its records' numbers.
    pub(super) fn contents(&self) -> Vec<Vec<Range<u32>>> {
        let mut contents = vec![Vec::new(); self.count];
        for (start, &bin) in (0..).step_by(CHUNK).zip(&self.owners) {
            let end = (start + CHUNK as u32).min(self.next[usize::from(bin)]);
            contents[usize::from(bin)].push(start..end);
        }
        contents
    }
}
