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

use super::threads::{FEW_THREADS, MOST_THREADS, Shares};
use super::{Error, Options};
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
/// Each worker also keeps track of a page pool's buckets, in about 400 bytes for every 8 KiB of its
/// memory. For a few workers the margin of the lists covers that.
const BUDGET_PER_BOOKKEEPING_BYTE: u64 = 20;
/// That is for 2,048 buckets, the most that a wave has.
const MOST_BOOKKEEPING: u64 = 800 << 10;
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
/// That is true of two threads. More have smaller trees, and no use together for more than this for
/// each position on top. Pages that they never touch cost no time.
const AMPLE_WORKING_BYTES_PER_POSITION: u64 = 4;
/// But each gets enough for segments of 256 KiB, which the device moves at nearly its full rate.
const LEAST_AMPLE_THREAD_ARENA: u64 = SEGMENTS_PER_THREAD_ARENA * (256 << 10);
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
/// The threads that a resident text leaves that much. Any more must do with what is left, or rest.
const THREADS_BESIDE_TEXT: u64 = 2;
/// However few the threads, they keep one part in this many of the arena from a resident text.
const LEAST_WORKING_DIVISOR: u64 = 4;
/// However small the arena, the text may take one part in this many, if a thread keeps its segments.
const LEAST_TEXT_DIVISOR: u64 = 3;
/// While anchors are ranked, the text may take only half: its reduced texts need room too.
const RANKING_TEXT_DIVISOR: u64 = 2;
/// Resident depths save each wave a pass, so they may always take a sixth of the arena.
const LEAST_DEPTHS_DIVISOR: u64 = 6;
/// Without the text they save only that pass, which is not worth more than a third.
const MOST_DEPTHS_DIVISOR: u64 = 3;
/// Threads are chosen to leave scratch so many times that, since ties make records longer.
const RESIDENT_SCRATCH_MARGIN: u64 = 2;
/// Before the anchors are ranked, they are expected to add one part in this many to the text.
const TEXT_PER_ANCHOR_BYTE: u64 = 4;
/// Where trees stay in memory between their passes, scratch and the threads share evenly.
const RESIDENT_SCRATCH_DIVISOR: u64 = 2;
/// That pays if scratch then has a byte for this many positions. With less, they take so many waves
/// that it is cheaper to park them on disk.
const POSITIONS_PER_RESIDENT_BYTE: u64 = 2;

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

    fn packed_bytes(self) -> u64 {
        self.len * u64::from(self.bits) / 8
    }

    fn table_bytes(self) -> u64 {
        FIXED_TABLES + TABLE_BYTES_PER_BLOCK * self.blocks as u64
    }

    /// The least arena for `threads` threads. They share the pages of their buckets, so each
    /// needs less than a lone thread.
    fn least_arena(self, threads: u64) -> u64 {
        let bits = self.len * u64::from(self.bits) / threads;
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
        let bookkeeping = (memory / threads / BUDGET_PER_BOOKKEEPING_BYTE).min(MOST_BOOKKEEPING)
            * threads.saturating_sub(FEW_THREADS as u64);
        let free = memory
            .checked_sub(PROGRAM + self.table_bytes() + threads * THREAD_OVERHEAD + bookkeeping)?;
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
    /// One thread writes the spool, which sets the pace. The others only count letters. Those that
    /// help to parse belong to the input's memory.
    const MOST_THREADS: usize = 4;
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
    /// The text's positions.
    len: u64,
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
    /// Those that work.
    pub(super) threads: usize,
}

impl MemoryPlan {
    /// Plans for the fastest number of threads, up to the wanted one. If not even one fits, the error names a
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
        let plans: Vec<_> = (1..=options.threads.min(MOST_THREADS))
            .map_while(|threads| Self::with_threads(threads, memory, options, text))
            .collect();
        let time = |plan: &Self| {
            let anchors = text.packed_bytes() / TEXT_PER_ANCHOR_BYTE;
            let division = plan.for_trees(options, text.packed_bytes() + anchors, 0);
            let shares = Shares {
                threads: division.threads,
                thread_bytes: division.working as usize / division.threads,
                segment_bytes: plan.context.segment_bytes,
                resident_scratch: if is_worth_keeping(
                    division.scratch / RESIDENT_SCRATCH_MARGIN,
                    text.len,
                ) {
                    division.scratch
                } else {
                    0
                },
                scanned_bytes: text.packed_bytes().saturating_sub(division.text),
            };
            shares.time(text.len, 1 + options.more_scratch.len())
        };
        let keeps_text = |plan: &Self| plan.for_trees(options, text.packed_bytes(), 0).text > 0;
        let (first, others) =
            plans.get(FEW_THREADS.min(plans.len()).checked_sub(1)?..)?.split_first()?;
        let others = others.iter().filter(|plan| keeps_text(plan) || !keeps_text(first));
        [first].into_iter().chain(others).min_by(|a, b| time(a).total_cmp(&time(b))).copied()
    }

    fn with_threads(
        threads: usize,
        memory: u64,
        options: &Options,
        text: TextSize,
    ) -> Option<Self> {
        let count = threads as u64;
        let arena = text.largest_arena(memory, count)?;
        let ample = ample_working(count, text.len);
        let mut share = arena.min(ample) / count;
        if threads > FEW_THREADS {
            // They must not fill with segments what a resident text or scratch could use.
            let beside_text = arena
                .checked_sub(text.packed_bytes())
                .filter(|&rest| rest >= arena / LEAST_WORKING_DIVISOR);
            share = share.min(working_share(beside_text.unwrap_or(arena), count, text.len) / count);
        }
        let context = ContextSize {
            threads,
            arena_bytes: arena.min(ample + AMPLE_BYTES_PER_POSITION * text.len) as usize,
            segment_bytes: options.internals.segment_bytes.unwrap_or(segment_bytes(share)),
        };
        let lists = text.list_bytes(arena, text.least_arena(count)).max(list_margin(memory));
        Some(Self { context, len: text.len, overhead: memory - arena, lists })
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

    /// Divides the arena for deriving and joining, which need neither the text nor its anchors.
    pub(super) fn for_deriving(&self, options: &Options) -> ArenaDivision {
        self.for_trees(options, 0, 0)
    }

    fn arena(&self) -> u64 {
        self.context.arena_bytes as u64
    }

    /// The most that a resident text may take of the arena.
    fn room_for_text(&self) -> u64 {
        let arena = self.arena();
        let threads = THREADS_BESIDE_TEXT.min(self.context.threads as u64);
        let good_working = (threads * GOOD_THREAD_ARENA)
            .clamp(arena / LEAST_WORKING_DIVISOR, arena - arena / LEAST_TEXT_DIVISOR);
        arena.saturating_sub(good_working.max(threads * self.least_thread_bytes()))
    }

    fn least_thread_bytes(&self) -> u64 {
        self.context.segment_bytes as u64 * LEAST_THREAD_SEGMENTS
    }

    /// Divides what `text` and `depths` bytes leave between scratch and as many threads as fit.
    /// `keep_scratch` forces scratch to get its share, or nothing.
    fn divide(&self, text: u64, depths: u64, keep_scratch: Option<bool>) -> ArenaDivision {
        let (rest, least) = (self.arena() - text - depths, self.least_thread_bytes());
        let threads = (self.context.threads as u64).min(rest / least).max(1);
        let working = match keep_scratch {
            Some(true) => (rest / RESIDENT_SCRATCH_DIVISOR).min(ample_working(threads, self.len)),
            _ => working_share(rest, threads, self.len),
        };
        let working = working.max(threads * least).min(rest);
        let scratch = if keep_scratch == Some(false) { 0 } else { rest - working };
        ArenaDivision { text, depths, scratch, working, threads: threads as usize }
    }
}

/// The most that so many `threads` have a use for, on a text of `len` positions.
fn ample_working(threads: u64, len: u64) -> u64 {
    let for_text = 2 * AMPLE_THREAD_ARENA + AMPLE_WORKING_BYTES_PER_POSITION * len;
    for_text.clamp(threads * LEAST_AMPLE_THREAD_ARENA, threads * AMPLE_THREAD_ARENA)
}

/// What so many `threads` take of the `rest` of the arena, which they share with scratch.
fn working_share(rest: u64, threads: u64, len: u64) -> u64 {
    let even = (rest / RESIDENT_SCRATCH_DIVISOR).max(threads * GOOD_THREAD_ARENA).min(rest);
    ample_working(threads, len).min(if is_worth_keeping(rest - even, len) { even } else { rest })
}

/// Whether trees of a text of `len` positions should stay in so much resident `scratch`.
fn is_worth_keeping(scratch: u64, len: u64) -> bool {
    scratch * POSITIONS_PER_RESIDENT_BYTE >= len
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
    fn threads_are_an_upper_limit_and_leave_scratch_its_room() {
        let division = |mebibytes, threads, len: u64, bits| {
            let options = Options { memory: Size::mib(mebibytes), threads, ..Options::default() };
            let text = text_size(len, bits);
            MemoryPlan::new(&options, text).unwrap().for_trees(&options, text.packed_bytes(), 0)
        };
        assert!(division(4096, 128, 70_000_000, 2).threads >= 64);
        assert!(division(1024, 64, 180_000_000, 5).threads >= 48);
        assert_eq!(division(65_536, 128, 3_100_000_000, 2).threads, 128);
        assert_eq!(division(4096, 65_535, 1000, 2).threads, FEW_THREADS);
        assert_eq!(division(256, 16, 70_000_000, 2).threads, 16);
        let crowded = division(256, 65_535, 70_000_000, 2);
        assert!(crowded.threads > 16 && is_worth_keeping(crowded.scratch, 70_000_000));
    }

    #[test]
    fn threads_do_not_push_a_text_out_of_memory() {
        let mut random = fastrand::Rng::with_seed(4);
        for _ in 0..500 {
            let memory = Size::mib(random.u64(64..4000));
            let (packed, anchors) = (random.u64(1..memory.0 / 2), random.u64(..memory.0 / 2));
            let stays = |threads, bytes| {
                let options = Options { memory, threads, ..Options::default() };
                let plan = MemoryPlan::new(&options, text_size(4 * packed, 2)).unwrap();
                plan.for_trees(&options, bytes, 0).text > 0
            };
            // What the threads take outside the arena is lost to the text, and that is little.
            let bytes = packed + anchors;
            assert!(
                stays(128, bytes) || !stays(2, bytes + bytes / 4),
                "{memory} {packed} {anchors}"
            );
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
        for _ in 0..5_000 {
            let (memory, threads) =
                (Size::mib(random.u64(16..400)), random.usize(1..90) >> random.u32(..4) | 1);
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
                    division.working as usize / division.threads / plan.context.segment_bytes;
                assert!(segments >= 17, "{division:?} of {plan:?}");
            }
        }
    }
}
