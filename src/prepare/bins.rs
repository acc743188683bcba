//! The first round's R, split by first word into bins that each fit in the second-level cache.
//!
//! Records are placed as they arrive, in chunks that each belong to one bin. A bin is then sorted
//! like an area of its own, and its records are fetched from memory only once.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::cpu::BATCH;

/// A chunk is at most a page of memory.
const CHUNK_WORDS: usize = 512;
pub(crate) const MOST_BINS: usize = 64;
/// Room in R for the chunks that are not full.
pub(super) const SLACK_WORDS: usize = MOST_BINS * CHUNK_WORDS;

pub(super) struct Bins {
    /// The least first word of each bin; unused bins at the end have the greatest word.
    floors: [u64; 2 * MOST_BINS],
    /// A power of two.
    count: usize,
    /// Records in a chunk: a power of two.
    chunk: u32,
    /// For each bin, the number of its next record: a multiple of the chunk if it needs a new one.
    next: [u32; MOST_BINS],
    /// The bin of each chunk.
    owners: Vec<u8>,
}

impl Bins {
    /// For records of `stride` words. `splitters` ascend, and are fewer than the most bins.
    pub(super) fn new(splitters: &[u64], stride: usize) -> Self {
        let (count, mut floors) = ((splitters.len() + 1).next_power_of_two(), [u64::MAX; _]);
        floors[1..=splitters.len()].copy_from_slice(splitters);
        let chunk = 1 << (CHUNK_WORDS / stride).ilog2();
        Self { floors, count, chunk, next: [0; _], owners: Vec::new() }
    }

    /// Finds numbers for the first `count` records, whose first words are `leads`.
    #[inline(always)]
    pub(super) fn place(&mut self, leads: &[u64; BATCH], count: usize, numbers: &mut [u32; BATCH]) {
        let (mut bins, mut step) = ([0u8; BATCH], self.count / 2);
        // All searches take each step together, so that none waits for its own last step.
        while step > 0 {
            for (bin, &lead) in bins.iter_mut().zip(leads) {
                let further = *bin + step as u8;
                let floor = self.floors[usize::from(further) % (2 * MOST_BINS)];
                *bin = select_unpredictable(floor <= lead, further, *bin);
            }
            step /= 2;
        }
        for (number, &bin) in numbers[..count].iter_mut().zip(&bins) {
            let next = &mut self.next[usize::from(bin) % MOST_BINS];
            *number = *next;
            if *number & (self.chunk - 1) == 0 {
                *number = self.owners.len() as u32 * self.chunk;
                self.owners.push(bin);
            }
            *next = *number + 1;
        }
    }

    /// One more than the highest number.
    pub(super) fn extent(&self) -> usize {
        self.owners.len() * self.chunk as usize
    }

    /// For each bin in order, the rising ranges of its records' numbers.
    pub(super) fn contents(&self) -> Vec<Vec<Range<u32>>> {
        let mut contents = vec![Vec::new(); self.count];
        for (start, &bin) in (0..).step_by(self.chunk as usize).zip(&self.owners) {
            let end = (start + self.chunk).min(self.next[usize::from(bin)]);
            contents[usize::from(bin)].push(start..end);
        }
        contents
    }
}
