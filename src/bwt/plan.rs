//! Divides the memory of a pass over the whole index.
//!
//! The text stays in memory if it fits beside enough threads. Otherwise each thread gets an equal
//! share, for one window of the text and one block of requests for each window. More threads mean
//! smaller windows, so more of them, and so smaller blocks: the plan takes the most threads whose
//! blocks are still worth a read.

use crate::index::{Error, Limits, Result, Store};
use crate::resources::{LEAST_MEMORY, Size};

/// The program itself, and [`SCAN_CACHE`].
const RESERVED_BYTES: u64 = crate::resources::PROGRAM.0;
/// Enough for the directories above a few cursors.
pub(crate) const SCAN_CACHE: Size = Size::mib(1);
/// A thread's stack, its cursor, and its tables or its output.
const THREAD_BYTES: u64 = 768 << 10;
/// Threads take at most one part in this many of the memory, and leave the rest to the text.
const THREAD_MEMORY_PARTS: u64 = 2;
/// To keep the text in memory and need no scratch, a pass makes do with one thread in this many.
const RESIDENT_THREAD_PARTS: u64 = 4;
/// A window has room for barriers of at least one part in this many of its pages' bytes, a margin
/// for windows with more of them than the average.
const BARRIER_PARTS: u64 = 8;
/// The search for a budget that will do ends after this many doublings of the least, at 2^63.
const BUDGET_DOUBLINGS: u32 = u64::BITS - LEAST_MEMORY.0.ilog2();
/// Scratch is read in blocks. Smaller ones than these are not worth another thread.
const GOOD_BLOCK_BYTES: u64 = 16 << 10;
/// One sector. Rather than use smaller blocks, even one thread asks for more memory.
const LEAST_BLOCK_BYTES: u64 = 512;
/// As much as a cursor reads at once.
const LARGEST_BLOCK_BYTES: u64 = 256 << 10;
/// Each round reads the text once, and needs scratch for its share of the leaves.
const ROUNDS: u64 = 8;
/// A short text takes fewer rounds: this many requests need only 64 MiB of scratch.
const LEAST_ROUND_LEAVES: u64 = 1 << 24;
/// A slot holds one request, and later its answer.
const SLOT_BYTES: u64 = size_of::<u32>() as u64;
/// An offset in a window leaves the top bit of a slot free.
pub(super) const MAX_WINDOW_POSITIONS: u64 = 1 << 31;

/// How one thread goes through a text that does not fit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WindowPlan {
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
pub(crate) struct BwtPlan {
    pub(crate) threads: usize,
    /// `None` if the whole text stays in memory.
    pub(crate) windows: Option<WindowPlan>,
}

/// The sizes that a plan depends on.
#[derive(Clone, Copy)]
struct TextSizes {
    leaves: u64,
    pages: u64,
    /// A page in memory: its bytes, and its entry in a list that may have doubled.
    page_bytes: u64,
    stride: u64,
    barrier_bytes: u64,
    /// What the vocabulary and the caller keep of the memory.
    kept_bytes: u64,
}

impl BwtPlan {
    /// The threads of a pass that reads only the leaves.
    pub(crate) fn threads_without_text(limits: &Limits) -> usize {
        let fitting =
            limits.memory.0.saturating_sub(RESERVED_BYTES) / THREAD_BYTES / THREAD_MEMORY_PARTS;
        limits.threads.min(fitting as usize).max(1)
    }

    /// What the program and the vocabulary leave of the memory.
    pub(crate) fn free_bytes(index: &Store, limits: &Limits) -> u64 {
        let vocabulary = index.text_coding().vocabulary().heap_bytes() as u64;
        limits.memory.0.saturating_sub(RESERVED_BYTES + vocabulary)
    }

    /// The caller keeps `set_aside` bytes of the memory.
    pub(crate) fn new(index: &Store, limits: &Limits, set_aside: u64) -> Result<Self> {
        let layout = index.text_coding().layout;
        let sizes = TextSizes {
            leaves: index.leaf_count(),
            pages: index.text_page_count(),
            page_bytes: (layout.page_bytes + 2 * size_of::<usize>()) as u64,
            stride: layout.stride as u64,
            barrier_bytes: index.barrier_bytes(),
            kept_bytes: index.text_coding().vocabulary().heap_bytes() as u64 + set_aside,
        };
        sizes.plan(limits.memory, limits.threads).ok_or_else(|| {
            let mut budgets =
                (0..BUDGET_DOUBLINGS).map(|doublings| Size(LEAST_MEMORY.0 << doublings));
            let enough = budgets.find(|&memory| sizes.plan(memory, 1).is_some());
            Error::TooLittleMemory(enough.unwrap_or(Size(u64::MAX)))
        })
    }
}

impl TextSizes {
    fn text_bytes(self) -> u64 {
        self.pages * self.page_bytes + self.barrier_bytes
    }

    fn plan(self, memory: Size, threads: usize) -> Option<BwtPlan> {
        let room = memory.0.checked_sub(RESERVED_BYTES + self.kept_bytes);
        let room = room
            .filter(|&room| memory >= LEAST_MEMORY && room >= THREAD_MEMORY_PARTS * THREAD_BYTES)?;
        let threads = (threads as u64).clamp(1, room / THREAD_BYTES / THREAD_MEMORY_PARTS);
        let resident_threads = room.saturating_sub(self.text_bytes()) / THREAD_BYTES;
        if resident_threads >= threads.div_ceil(RESIDENT_THREAD_PARTS) {
            return Some(BwtPlan {
                threads: threads.min(resident_threads) as usize,
                windows: None,
            });
        }
        (1..=threads).rev().find_map(|threads| {
            let windows = self.windows(room / threads - THREAD_BYTES, threads);
            let least = if threads > 1 { GOOD_BLOCK_BYTES } else { LEAST_BLOCK_BYTES };
            let fits = windows.block_slots as u64 * SLOT_BYTES >= least;
            fits.then_some(BwtPlan { threads: threads as usize, windows: Some(windows) })
        })
    }

    /// Half of `room` holds a window, three eighths a block for each window, and the rest the
    /// lists of blocks.
    fn windows(self, room: u64, threads: u64) -> WindowPlan {
        let (window_room, block_room, list_room) = (room / 2, room / 8 * 3, room / 8);
        let with_margin = self.page_bytes + self.page_bytes / BARRIER_PARTS;
        let average = self.text_bytes().div_ceil(self.pages).max(with_margin);
        let pages = (window_room / average).clamp(1, (MAX_WINDOW_POSITIONS - 1) / self.stride);
        let block_bytes = (block_room / self.pages.div_ceil(pages)).min(LARGEST_BLOCK_BYTES);
        let block_slots = block_bytes / SLOT_BYTES;
        // A list takes a slot for each block, and may have grown to twice that.
        let blocks = list_room / (2 * SLOT_BYTES);
        let wanted = self.leaves.div_ceil(ROUNDS).max(LEAST_ROUND_LEAVES).div_ceil(threads);
        WindowPlan {
            pages,
            barrier_bytes: window_room.saturating_sub(pages * self.page_bytes) as usize,
            block_slots: block_slots as usize,
            round_leaves: wanted.min(blocks.saturating_mul(block_slots)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sizes(leaves: u64, stride: u64, barrier_bytes: u64) -> TextSizes {
        TextSizes {
            kept_bytes: 0,
            leaves,
            pages: leaves.div_ceil(stride),
            page_bytes: 4112,
            stride,
            barrier_bytes,
        }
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
