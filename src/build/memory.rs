//! The memory plan: how `--memory` is divided among the process, the text, the trees and scratch.
//!
//! The budget bounds the whole resident set, so the plan has two steps. [`MemoryPlan::new`] takes
//! off all that lives on the heap and the stacks, and chooses the number of threads. What remains
//! is the arena. Then each stage gets an [`ArenaDivision`]: the text if it fits, the anchors'
//! depths if they fit, the threads' working memory, and scratch in whatever is left.
//!
//! For 250 million bases on two threads, 32 MiB are divided like this:
//!
//! | use | MiB |
//! |---|---|
//! | the program | 7 |
//! | tables, for 3,814 blocks | 0.45 |
//! | two threads, outside the arena | 0.75 |
//! | lists of scratch extents | 2 |
//! | the arena, with segments of 256 KiB | 21.8 |
//!
//! The packed text takes 60 MiB, so it stays on disk.
//!
//! The lists of extents are what limits a small budget. A pass has a bucket for each window of the
//! text. Less memory makes windows smaller, so there are more buckets, and each is written in
//! smaller extents. The lists thus grow with the square of the text over the memory.

use std::iter::successors;

use super::{Error, Options};
use crate::bucket::PagePool;
use crate::forest::TreeBudget;
use crate::io::ContextSize;
use crate::resources::Size;
use crate::text::Geometry;

const MIB: u64 = 1 << 20;

// Outside the arena.

/// Code, libraries and the stacks of the threads that are no workers.
const PROGRAM: u64 = crate::resources::PROGRAM.0;
/// Each worker's stack, counters and encoder.
const THREAD_OVERHEAD: u64 = 3 * MIB / 8;
/// A margin for the tables whose size does not depend on the text.
const FIXED_TABLES: u64 = MIB / 4;
/// A margin of seven words for the tables with an entry for each block of the text, such as where
/// its barriers and its anchors start.
const TABLE_BYTES_PER_BLOCK: u64 = 56;
/// Even a short text's extent lists grow with the buffers that are spilled, so they get one byte in
/// this many of the budget, as a margin.
const BUDGET_PER_LIST_BYTE: u64 = 16;
/// That margin stops growing at a budget of 1 GiB, whose buffers spill in large extents.
const MOST_LIST_MARGIN: u64 = 64 * MIB;
/// With the least arena, the extent lists take a byte for this many bits of text. It is measured,
/// on texts in which every anchor ties.
const BITS_PER_LIST_BYTE: u64 = 2000;
/// What that measurement counts for each position beside its code.
const LIST_BITS_BESIDE_CODE: u32 = 2;

// The size of the arena.

/// With less, a thread's trees and buckets are too small to be worth running.
const LEAST_THREAD_ARENA: u64 = 3 * MIB;
/// A long text needs this many bytes of arena for each thread, times the square root of the text's
/// bits. It is measured: it keeps the extent lists to a small share of the budget.
const ARENA_PER_ROOT_OF_BITS: u64 = 224;
/// A thread gains nothing from more: its trees would fall out of the cache.
const AMPLE_THREAD_ARENA: u64 = 72 * MIB;
/// A margin above what a position takes when the text, its anchors and every tree are in memory.
/// A short text has no use for more.
const AMPLE_BYTES_PER_POSITION: u64 = 32;
/// The search for the largest arena shrinks it by one part in this many, and so loses at most 0.4%.
const ARENA_SEARCH_STEP: u64 = 256;
/// The search for a budget that will do raises it by one part in this many, so that the advice is
/// about 6% too high at most, before it is rounded to a MiB.
const BUDGET_SEARCH_STEP: u64 = 16;

// Segments, the unit in which files are buffered and written.

/// A thread's buffers take nine segments, and its tree should get as much.
const LEAST_THREAD_SEGMENTS: u64 = 18;
/// A thread's arena holds at least this many segments, so that about a third of it can go to the
/// text and still leave [`LEAST_THREAD_SEGMENTS`].
const SEGMENTS_PER_THREAD_ARENA: u64 = 26;
/// The largest power of two of which [`LEAST_THREAD_ARENA`] holds that many.
const LEAST_SEGMENT: u64 = 64 << 10;
/// The default `--block-size`: a larger segment would be written in several transfers anyway.
const MOST_SEGMENT: u64 = MIB;

// The division of the arena.

/// A resident text should leave each thread this much. Down to here, smaller trees cost less than
/// the passes that the text saves.
const GOOD_THREAD_ARENA: u64 = 2 * LEAST_THREAD_ARENA;
/// However few the threads, they keep one part in this many of the arena from a resident text.
const LEAST_WORKING_DIVISOR: u64 = 4;
/// However many they are, the text may take one part in this many, if they keep their segments.
const LEAST_TEXT_DIVISOR: u64 = 3;
/// While anchors are ranked, the text may take only half: its reduced texts need room too.
const RANKING_TEXT_DIVISOR: u64 = 2;
/// Resident depths save each wave a pass, so they may always take a sixth of the arena.
const LEAST_DEPTHS_DIVISOR: u64 = 6;
/// Without the text they save only that pass, which is not worth more than a third.
const MOST_DEPTHS_DIVISOR: u64 = 3;
/// Where scratch must stay in memory, as with `--no-parking`, it and the threads share evenly.
const FORCED_SCRATCH_DIVISOR: u64 = 2;

/// Segments of the arena while the input is read: for the symbols, the terminators and the records.
pub(super) const READING_SEGMENTS: usize = 8;

/// What the plan needs to know of a packed text.
#[derive(Clone, Copy, Debug)]
pub(super) struct TextSize {
    /// Positions, terminators included.
    len: u64,
    /// The bits of a code.
    bits: u32,
    blocks: usize,
}

impl TextSize {
    pub(super) fn of(geometry: Geometry) -> Self {
        Self { len: geometry.len, bits: geometry.layout.bits, blocks: geometry.blocks() }
    }

    fn table_bytes(self) -> u64 {
        FIXED_TABLES + TABLE_BYTES_PER_BLOCK * self.blocks as u64
    }

    /// The least arena for `threads` threads. Those of one shard of the page pool share their
    /// buckets, so each needs less than a lone thread.
    fn least_arena(self, threads: u64) -> u64 {
        let shards = threads.div_ceil(PagePool::WORKERS_PER_SHARD as u64);
        let bits = self.len * u64::from(self.bits) / threads * shards;
        threads * LEAST_THREAD_ARENA.max(ARENA_PER_ROOT_OF_BITS * bits.isqrt())
    }

    /// What the extent lists take beside an arena of `arena` bytes, where `least` would do.
    fn list_bytes(self, arena: u64, least: u64) -> u64 {
        let with_least_arena =
            self.len * u64::from(self.bits + LIST_BITS_BESIDE_CODE) / BITS_PER_LIST_BYTE;
        let ratio = least as f64 / arena as f64;
        (with_least_arena as f64 * ratio * ratio) as u64
    }

    /// The largest arena that fits in `memory` with its extent lists and all other overhead, unless
    /// that is too small for `threads` threads.
    fn largest_arena(self, memory: u64, threads: u64) -> Option<u64> {
        let free = memory.checked_sub(PROGRAM + self.table_bytes() + threads * THREAD_OVERHEAD)?;
        let least = self.least_arena(threads);
        successors(free.checked_sub(list_margin(memory)), |arena| {
            Some(arena - arena / ARENA_SEARCH_STEP)
        })
        .take_while(|&arena| arena >= least)
        .find(|&arena| arena + self.list_bytes(arena, least) <= free)
    }
}

/// What a budget of `memory` bytes leaves the extent lists at least.
fn list_margin(memory: u64) -> u64 {
    (memory / BUDGET_PER_LIST_BYTE).min(MOST_LIST_MARGIN)
}

/// The size of a segment, a power of two, where each thread has `thread_arena` bytes.
fn segment_bytes(thread_arena: u64) -> usize {
    1 << (thread_arena / SEGMENTS_PER_THREAD_ARENA).clamp(LEAST_SEGMENT, MOST_SEGMENT).ilog2()
}

/// A size of segment that suits `options` whatever the text, for ranks that must agree on one
/// before they know the text.
#[cfg(any(test, feature = "mpi"))]
pub(crate) fn safe_segment_bytes(options: &Options) -> usize {
    /// Twice the margin for extent lists, to cover the tables and the threads too.
    const BUDGET_PER_OVERHEAD_BYTE: u64 = BUDGET_PER_LIST_BYTE / 2;
    let arena = options.memory.0 - options.memory.0 / BUDGET_PER_OVERHEAD_BYTE - PROGRAM;
    let thread_arena = (arena / options.threads as u64).max(LEAST_THREAD_ARENA);
    options.internals.segment_bytes.unwrap_or(segment_bytes(thread_arena))
}

/// The division of the budget while the input is read, and the text's size is still unknown.
pub(super) struct ReadingPlan {
    pub(super) context: ContextSize,
    /// What is left for decompressors and parsers.
    pub(super) input_memory: u64,
}

impl ReadingPlan {
    /// One thread parses, which sets the pace. The others only count letters.
    const MOST_THREADS: usize = 3;
    /// From this budget on, segments of the full size take at most an eighth of it.
    const FULL_SEGMENTS_FROM: Size = Size::mib(64);
    /// Segments of this size take an eighth of the least budget.
    const SMALL_SEGMENT: u64 = 256 << 10;

    pub(super) fn new(options: &Options) -> Self {
        let is_small = options.memory < Self::FULL_SEGMENTS_FROM;
        let segment = if is_small { Self::SMALL_SEGMENT } else { MOST_SEGMENT };
        let segment_bytes = options.internals.segment_bytes.unwrap_or(segment as usize);
        let threads = options.threads.min(Self::MOST_THREADS);
        let arena_bytes = READING_SEGMENTS * segment_bytes;
        let taken = PROGRAM + threads as u64 * THREAD_OVERHEAD + arena_bytes as u64;
        Self {
            context: ContextSize { threads, arena_bytes, segment_bytes },
            input_memory: options.memory.0 - taken,
        }
    }
}

/// The division of a budget for a text of known size.
#[derive(Clone, Copy, Debug)]
pub(super) struct MemoryPlan {
    pub(super) context: ContextSize,
    /// The bytes that are set aside outside the arena.
    overhead: u64,
    /// Those of them that are for the extent lists.
    pub(super) lists: u64,
}

/// How one stage uses the arena, in bytes. What stays on disk has 0.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ArenaDivision {
    pub(super) text: u64,
    /// The branches between ranked anchors.
    pub(super) depths: u64,
    /// Parked trees and other scratch that need not go to disk.
    pub(super) scratch: u64,
    /// The threads' trees and buffers.
    pub(super) working: u64,
}

impl MemoryPlan {
    /// Plans for as many of the wanted threads as fit. If not even one does, the error names a
    /// budget that is enough.
    pub(super) fn new(options: &Options, text: TextSize) -> Result<Self, Error> {
        let within = |memory| Self::within(memory, options, text);
        within(options.memory.0).ok_or_else(|| {
            let mut budgets = successors(Some(options.memory.0), |&memory| {
                Some((memory + memory / BUDGET_SEARCH_STEP).next_multiple_of(MIB))
            });
            let needed = budgets.find(|&memory| within(memory).is_some());
            Error::TooLittleMemory { given: options.memory, needed: Size(needed.unwrap_or(0)) }
        })
    }

    fn within(memory: u64, options: &Options, text: TextSize) -> Option<Self> {
        let (threads, arena) = (1..=options.threads as u64)
            .map_while(|threads| Some((threads, text.largest_arena(memory, threads)?)))
            .last()?;
        let useful = threads * AMPLE_THREAD_ARENA + AMPLE_BYTES_PER_POSITION * text.len;
        let context = ContextSize {
            threads: threads as usize,
            arena_bytes: arena.min(useful) as usize,
            segment_bytes: options
                .internals
                .segment_bytes
                .unwrap_or(segment_bytes(arena / threads)),
        };
        let lists = text.list_bytes(arena, text.least_arena(threads)).max(list_margin(memory));
        Some(Self { context, overhead: memory - arena, lists })
    }

    /// Divides the arena for ranking the anchors of a text that would take `text` bytes of it.
    pub(super) fn for_ranking(&self, options: &Options, text: u64) -> ArenaDivision {
        let forced = options.internals.resident;
        let fits = text <= self.room_for_text().min(self.arena() / RANKING_TEXT_DIVISOR);
        let keep_text = forced.map_or(fits, |forced| forced.text);
        self.divide(text * u64::from(keep_text), 0, forced.map(|forced| forced.scratch))
    }

    /// Divides the arena for building the trees, where the text would take `text` bytes of it and
    /// its anchors' depths `depths`. The text stays in memory only with the depths.
    pub(super) fn for_trees(&self, options: &Options, text: u64, depths: u64) -> ArenaDivision {
        let (arena, room) = (self.arena(), self.room_for_text());
        let room_for_depths = room.clamp(arena / LEAST_DEPTHS_DIVISOR, arena / MOST_DEPTHS_DIVISOR);
        let forced = options.internals.resident;
        let keep_text = forced.map_or(text + depths <= room, |forced| forced.text);
        let keep_depths =
            forced.map_or(keep_text || depths <= room_for_depths, |forced| forced.depths);
        let keep_scratch =
            if options.tuning.parking { forced.map(|forced| forced.scratch) } else { Some(true) };
        self.divide(text * u64::from(keep_text), depths * u64::from(keep_depths), keep_scratch)
    }

    fn arena(&self) -> u64 {
        self.context.arena_bytes as u64
    }

    /// The most that a resident text may take of the arena.
    fn room_for_text(&self) -> u64 {
        let arena = self.arena();
        let good_working = (self.context.threads as u64 * GOOD_THREAD_ARENA)
            .clamp(arena / LEAST_WORKING_DIVISOR, arena - arena / LEAST_TEXT_DIVISOR);
        arena.saturating_sub(good_working.max(self.least_working()))
    }

    fn least_working(&self) -> u64 {
        (self.context.threads * self.context.segment_bytes) as u64 * LEAST_THREAD_SEGMENTS
    }

    /// Divides what `text` and `depths` bytes leave between the threads and scratch. Unless
    /// `keep_scratch` decides, scratch gets what the threads have no use for.
    fn divide(&self, text: u64, depths: u64, keep_scratch: Option<bool>) -> ArenaDivision {
        let rest = self.arena() - text - depths;
        let mut working = rest.min(self.context.threads as u64 * AMPLE_THREAD_ARENA);
        if keep_scratch == Some(true) {
            working = working.min(self.least_working().max(rest / FORCED_SCRATCH_DIVISOR));
        }
        let scratch = if keep_scratch == Some(false) { 0 } else { rest - working };
        ArenaDivision { text, depths, scratch, working }
    }
}

impl ArenaDivision {
    /// The budget of trees that work in this division, and may take `scratch` bytes.
    pub(super) fn budget(&self, scratch: u64, strict: bool) -> TreeBudget {
        TreeBudget { memory: self.working as usize, scratch, strict }
    }

    /// Each use of memory with its bytes, for the trace.
    pub(super) fn breakdown(&self, plan: &MemoryPlan) -> Vec<(String, u64)> {
        let uses = [
            ("program and tables", plan.overhead),
            ("resident text", self.text),
            ("anchor depths", self.depths),
            ("trees, R and I/O buffers", self.working),
            ("resident scratch", self.scratch),
        ];
        uses.into_iter()
            .filter(|&(_, bytes)| bytes > 0)
            .map(|(name, bytes)| (name.to_owned(), bytes))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text_size(len: u64, bits: u32) -> TextSize {
        TextSize { len, bits, blocks: len as usize >> 16 }
    }

    #[test]
    fn the_modules_example_is_right() {
        let options = Options { memory: Size::mib(32), threads: 2, ..Options::default() };
        let plan = MemoryPlan::new(&options, text_size(250_000_000, 2)).unwrap();
        let ContextSize { threads, arena_bytes, segment_bytes } = plan.context;
        assert_eq!((threads, arena_bytes, segment_bytes), (2, 22_855_088, 256 << 10));
        assert_eq!(plan.for_trees(&options, 62_500_000, 0).text, 0);
    }

    #[test]
    fn a_long_text_gets_fewer_threads_and_then_asks_for_what_will_do() {
        let threads_for = |memory, bases: u64| {
            let options = Options { memory, threads: 8, ..Options::default() };
            MemoryPlan::new(&options, text_size(bases, 2)).map(|plan| plan.context.threads)
        };
        let least = Size::mib(16);
        assert_eq!(threads_for(least, 250_000_000).unwrap(), 2);
        assert_eq!(threads_for(least, 500_000_000).unwrap(), 1);
        assert_eq!(threads_for(Size::mib(128), 3_100_000_000).unwrap(), 8);
        for bases in [600_000_000, 3_100_000_000, 1 << 39] {
            let Err(Error::TooLittleMemory { needed, .. }) = threads_for(least, bases) else {
                panic!("the lists for {bases} bases would outgrow {least}");
            };
            assert_eq!(threads_for(needed, bases).unwrap(), 1);
        }
    }

    #[test]
    fn the_least_budget_leaves_room_for_the_lists_that_were_measured() {
        for (len, bits, measured) in [(580_000_000, 2, MIB), (1_215_000_000, 8, 3 * MIB)] {
            let (text, least) = (text_size(len, bits), Size::mib(16));
            let options = Options { memory: least, threads: 1, ..Options::default() };
            let memory = match MemoryPlan::new(&options, text) {
                Err(Error::TooLittleMemory { needed, .. }) => needed,
                _ => least,
            };
            let plan = MemoryPlan::new(&Options { memory, ..options }, text).unwrap();
            let fixed = PROGRAM + THREAD_OVERHEAD + text.table_bytes();
            assert!(plan.overhead >= fixed + measured, "{len} symbols in {memory}: {plan:?}");
        }
    }

    #[test]
    fn what_stays_in_memory_never_takes_the_room_of_the_trees() {
        let mut random = fastrand::Rng::with_seed(9);
        for _ in 0..100_000 {
            let (memory, threads) = (Size::mib(random.u64(16..400)), random.usize(1..9));
            let mut options = Options { memory, threads, ..Options::default() };
            options.tuning.parking = random.bool();
            let (text, depths) =
                (random.u64(1..memory.0), random.u64(..memory.0) >> random.u32(..9));
            let Ok(plan) = MemoryPlan::new(&options, text_size(4 * text, 2)) else {
                continue;
            };
            for division in
                [plan.for_ranking(&options, text), plan.for_trees(&options, text, depths)]
            {
                let segments =
                    division.working as usize / plan.context.threads / plan.context.segment_bytes;
                assert!(segments >= 17, "{division:?} of {plan:?}");
            }
        }
    }
}
