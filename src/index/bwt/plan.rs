//! How a pass over the whole index divides its memory.

use std::path::PathBuf;

use crate::index::Index;
use crate::index::error::{Error, Result};
use crate::index::files::FileId;
use crate::resources::{LEAST_MEMORY, Size, default_memory, default_threads};

/// The program itself, and [`SCAN_CACHE`].
const RESERVED_BYTES: u64 = crate::resources::PROGRAM.0;
/// Enough for the directories above a few cursors.
pub(crate) const SCAN_CACHE: Size = Size::mib(1);
/// A thread's stack, cursor and batch.
const THREAD_BYTES: u64 = 768 << 10;
/// Scratch is read in blocks. Smaller ones than these are not worth another thread.
const GOOD_BLOCK_BYTES: u64 = 16 << 10;
const LEAST_BLOCK_BYTES: u64 = 512;
const LARGEST_BLOCK_BYTES: u64 = 256 << 10;
/// Each round reads the text once, and needs scratch for its share of the leaves.
const ROUNDS: u64 = 8;
const LEAST_ROUND_LEAVES: u64 = 1 << 24;
pub(super) const SLOT_BYTES: u64 = size_of::<u32>() as u64;
/// An offset in a window leaves the top bit of a slot free.
pub(super) const MAX_WINDOW_POSITIONS: u64 = 1 << 31;

/// What a pass over a whole index may use.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// A bound on the peak resident set of a process that does nothing else; at least 16M.
    pub memory: Size,
    /// The most threads to work on.
    pub threads: usize,
    /// The folder for temporary files. They are needed only if the packed text does not fit in
    /// memory, and then take about half a byte per symbol.
    pub scratch: PathBuf,
}

impl Default for Limits {
    fn default() -> Self {
        Self { memory: default_memory(), threads: default_threads(), scratch: std::env::temp_dir() }
    }
}

/// How one thread goes through a text that does not fit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Windows {
    /// Text pages in a window.
    pub(crate) pages: u64,
    /// Room for a window's barriers.
    pub(crate) barrier_bytes: usize,
    /// Requests in a block of scratch.
    pub(crate) block_slots: usize,
    /// Leaves that one reading of the text serves.
    pub(crate) round_leaves: u64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    pub(crate) threads: usize,
    /// `None` if the whole text stays in memory.
    pub(crate) windows: Option<Windows>,
}

/// The sizes that a plan depends on.
#[derive(Clone, Copy)]
struct Sizes {
    leaves: u64,
    pages: u64,
    /// With what memory keeps beside a page.
    page_bytes: u64,
    stride: u64,
    barrier_bytes: u64,
}

impl Plan {
    pub(crate) fn new(index: &Index, limits: &Limits) -> Result<Self> {
        let layout = index.text.layout;
        let sizes = Sizes {
            leaves: index.leaf_count(),
            pages: layout.pages(index.leaf_count()),
            page_bytes: (layout.page_bytes + 2 * size_of::<usize>()) as u64,
            stride: layout.stride as u64,
            barrier_bytes: index.files.len(FileId::Barriers),
        };
        sizes.plan(limits.memory, limits.threads).ok_or_else(|| {
            let mut budgets = (0..40).map(|doublings| Size(LEAST_MEMORY.0 << doublings));
            let enough = budgets.find(|&memory| sizes.plan(memory, 1).is_some());
            Error::TooLittleMemory(enough.unwrap_or(Size(u64::MAX)))
        })
    }
}

impl Sizes {
    fn text_bytes(self) -> u64 {
        self.pages * self.page_bytes + self.barrier_bytes
    }

    fn plan(self, memory: Size, threads: usize) -> Option<Plan> {
        let room = (memory >= LEAST_MEMORY).then(|| memory.0 - RESERVED_BYTES)?;
        let threads = (threads as u64).clamp(1, room / THREAD_BYTES / 2);
        let resident_threads = room.saturating_sub(self.text_bytes()) / THREAD_BYTES;
        if resident_threads >= threads.div_ceil(4) {
            return Some(Plan { threads: threads.min(resident_threads) as usize, windows: None });
        }
        (1..=threads).rev().find_map(|threads| {
            let windows = self.windows(room / threads - THREAD_BYTES, threads);
            let least = if threads > 1 { GOOD_BLOCK_BYTES } else { LEAST_BLOCK_BYTES };
            let fits = windows.block_slots as u64 * SLOT_BYTES >= least;
            fits.then_some(Plan { threads: threads as usize, windows: Some(windows) })
        })
    }

    /// Half of `room` holds a window, three eighths a block for each window, and the rest the
    /// lists of blocks.
    fn windows(self, room: u64, threads: u64) -> Windows {
        let average = (self.text_bytes().div_ceil(self.pages)).max(self.page_bytes * 9 / 8);
        let pages = (room / 2 / average).clamp(1, (MAX_WINDOW_POSITIONS - 1) / self.stride);
        let block_bytes = (room / 8 * 3 / self.pages.div_ceil(pages)).min(LARGEST_BLOCK_BYTES);
        let block_slots = block_bytes / SLOT_BYTES;
        // A list takes a slot for each block, and may have grown to twice that.
        let blocks = room / 8 / (2 * SLOT_BYTES);
        let wanted = self.leaves.div_ceil(ROUNDS).max(LEAST_ROUND_LEAVES).div_ceil(threads);
        Windows {
            pages,
            barrier_bytes: (room / 2).saturating_sub(pages * self.page_bytes) as usize,
            block_slots: block_slots as usize,
            round_leaves: wanted.min(blocks.saturating_mul(block_slots)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sizes(leaves: u64, stride: u64, barrier_bytes: u64) -> Sizes {
        Sizes { leaves, pages: leaves.div_ceil(stride), page_bytes: 4112, stride, barrier_bytes }
    }

    #[test]
    fn plans_fit_their_budget_and_read_the_text_a_few_times() {
        let (dna, bytes) = (15_776, 3944);
        for (sizes, mebibytes) in [
            (sizes(1_200_000_000, bytes, 6), 16),
            (sizes(4_300_000_000, dna, 1 << 20), 1024),
            (sizes(1_000_000_000, dna, 60_000_000), 16),
            (sizes(100_000_000, dna, 600_000_000), 16),
            (sizes(1 << 44, dna, 6), 1 << 16),
        ] {
            for threads in [1, 2, 64] {
                let plan = sizes.plan(Size::mib(mebibytes), threads).unwrap();
                let (windows, threads) = (plan.windows.unwrap(), plan.threads as u64);
                let slots = windows.block_slots as u64;
                let per_thread = windows.pages * sizes.page_bytes
                    + windows.barrier_bytes as u64
                    + sizes.pages.div_ceil(windows.pages) * slots * SLOT_BYTES
                    + windows.round_leaves / slots * 2 * SLOT_BYTES;
                assert!(RESERVED_BYTES + threads * (per_thread + THREAD_BYTES) <= mebibytes << 20);
                assert!(windows.round_leaves * threads * ROUNDS >= sizes.leaves);
                assert!(windows.pages * sizes.stride < MAX_WINDOW_POSITIONS);
            }
        }
    }

    #[test]
    fn a_small_text_stays_in_memory_and_a_vast_one_is_refused() {
        assert!(sizes(5_000_000, 15_776, 6).plan(LEAST_MEMORY, 64).unwrap().windows.is_none());
        assert!(sizes(1 << 40, 3944, 6).plan(LEAST_MEMORY, 1).is_none());
    }
}
