//! The memory plan: how `--memory` is divided among the process, the text, the trees and scratch.

use std::iter::successors;

use super::{Error, Options};
use crate::bucket::PagePool;
use crate::forest::TreeBudget;
use crate::io::ContextSize;
use crate::resources::Size;

const MIB: u64 = 1 << 20;
const PROGRAM: u64 = crate::resources::PROGRAM.0;
/// Each worker's stack, counters and encoder.
const THREAD: u64 = 3 * MIB / 8;
/// Less than this leaves a thread's trees and boxes too small to be worth running.
const LEAST_THREAD_ARENA: u64 = 3 * MIB;
/// A thread gains nothing from more: its trees would fall out of the cache.
const AMPLE_THREAD_ARENA: u64 = 72 * MIB;
/// A thread's buffers take nine segments, and its tree should get as much.
const LEAST_THREAD_SEGMENTS: u64 = 18;
/// Segments of the spool, its terminators and the records.
pub(super) const READING_SEGMENTS: usize = 8;

/// The size of a segment for `memory` bytes of arena on each thread.
fn segment_bytes(memory: u64) -> usize {
    1 << (memory / 26).clamp(64 << 10, MIB).ilog2()
}

/// The least arena for each of `threads` threads, on a text of `len` positions with `bits` bits
/// each. A pass has a box for each window, so less memory makes more boxes and smaller pieces.
fn least_thread_arena((len, bits): (u64, u32), threads: u64) -> u64 {
    let shards = threads.div_ceil(PagePool::WORKERS_PER_SHARD as u64);
    LEAST_THREAD_ARENA.max(224 * (len * u64::from(bits) / threads * shards).isqrt())
}

/// What the lists of pieces take beside `arena`, which is the square of the text over the memory.
/// The factor is measured with the least arena, on texts in which every anchor ties.
fn list_bytes(text @ (len, bits): (u64, u32), threads: u64, arena: u64) -> u64 {
    let crowding = (threads * least_thread_arena(text, threads)) as f64 / arena as f64;
    ((len * u64::from(bits + 2) / 2000) as f64 * crowding * crowding) as u64
}

/// A size of segment that suits `options` whatever the text.
#[cfg(any(test, feature = "mpi"))]
pub(crate) fn safe_segment_bytes(options: &Options) -> usize {
    let arena = options.memory.0 - options.memory.0 / 8 - PROGRAM;
    options
        .internals
        .segment_bytes
        .unwrap_or(segment_bytes((arena / options.threads as u64).max(LEAST_THREAD_ARENA)))
}

/// The rig that spools the input, and the memory that is left for the parsers.
pub(super) fn for_reading(options: &Options) -> (ContextSize, u64) {
    let segment_bytes = if options.memory < Size::mib(64) { 256 << 10 } else { 1 << 20 };
    let segment_bytes = options.internals.segment_bytes.unwrap_or(segment_bytes);
    let (threads, arena_bytes) = (options.threads.min(3), READING_SEGMENTS * segment_bytes);
    let taken = PROGRAM + threads as u64 * THREAD + arena_bytes as u64;
    (ContextSize { threads, arena_bytes, segment_bytes }, options.memory.0 - taken)
}

/// The division of a budget for a text of known size.
#[derive(Clone, Copy, Debug)]
pub(super) struct MemoryPlan {
    pub(super) context: ContextSize,
    /// All that is not in the arena.
    pub(super) overhead: u64,
}

/// What stays in memory while trees are built, in bytes; 0 where it stays on disk.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Residents {
    pub(super) text: u64,
    pub(super) depths: u64,
    /// Room for trees that would else be parked.
    pub(super) scratch: u64,
    /// The rest, for the threads.
    pub(super) working: u64,
}

impl MemoryPlan {
    /// For a text of `len` positions with `bits` bits each, in `blocks` blocks.
    pub(super) fn new(options: &Options, text: (u64, u32, usize)) -> Result<Self, Error> {
        let within = |memory| Self::within(memory, options, text);
        within(options.memory.0).ok_or_else(|| {
            let larger = successors(Some(options.memory.0), |&memory| {
                Some((memory + memory / 16).next_multiple_of(MIB))
            });
            let needed = larger.into_iter().find(|&memory| within(memory).is_some());
            Error::TooLittleMemory { given: options.memory, needed: Size(needed.unwrap_or(0)) }
        })
    }

    fn within(
        memory: u64,
        options: &Options,
        (len, bits, blocks): (u64, u32, usize),
    ) -> Option<Self> {
        // Tables grow with the blocks, and even a short text's lists with the buffers that they empty.
        let room = memory.checked_sub(PROGRAM + MIB / 4 + 56 * blocks as u64)?;
        let least_lists = (memory / 16).min(64 * MIB);
        let largest_arena = |threads: u64| {
            let free = room.checked_sub(threads * THREAD)?;
            let least = threads * least_thread_arena((len, bits), threads);
            successors(free.checked_sub(least_lists), |arena| Some(arena - arena / 256))
                .take_while(|&arena| arena >= least)
                .find(|&arena| arena + list_bytes((len, bits), threads, arena) <= free)
        };
        let fed =
            (1..=options.threads as u64).map_while(|count| Some((count, largest_arena(count)?)));
        let (threads, arena) = fed.last()?;
        let segment = segment_bytes(arena / threads);
        let segment_bytes = options.internals.segment_bytes.unwrap_or(segment);
        // Even with every tree in memory, a short text has no use for more.
        let arena_bytes = arena.min(threads * AMPLE_THREAD_ARENA + 32 * len) as usize;
        let context = ContextSize { threads: threads as usize, arena_bytes, segment_bytes };
        Some(Self { context, overhead: memory - arena })
    }

    /// Divides the arena while the anchors of a text are ranked that would take `text` bytes.
    pub(super) fn for_ranking(&self, options: &Options, text: u64) -> Residents {
        let forced = options.internals.resident;
        let fits = text <= self.spare().min(self.context.arena_bytes as u64 / 2);
        let keep_text = forced.map_or(fits, |[text, ..]| text);
        self.beside(text * u64::from(keep_text), 0, forced.map(|[.., scratch]| scratch))
    }

    /// What a text may take. Smaller trees cost less than the passes that it saves, up to a point.
    fn spare(&self) -> u64 {
        let (arena, threads) = (self.context.arena_bytes as u64, self.context.threads as u64);
        let good = (threads * 2 * LEAST_THREAD_ARENA).clamp(arena / 4, arena - arena / 3);
        arena.saturating_sub(good.max(self.least_working()))
    }

    fn least_working(&self) -> u64 {
        (self.context.threads * self.context.segment_bytes) as u64 * LEAST_THREAD_SEGMENTS
    }

    /// Divides the arena while the trees are built, where the text and its anchors' depths would
    /// take these bytes.
    pub(super) fn for_trees(&self, options: &Options, (text, depths): (u64, u64)) -> Residents {
        let (arena, spare) = (self.context.arena_bytes as u64, self.spare());
        let forced = options.internals.resident;
        let keep_text = forced.map_or(text + depths <= spare, |[text, ..]| text);
        let keep_depths = forced
            .map_or(keep_text || depths <= spare.clamp(arena / 6, arena / 3), |[_, depths, _]| {
                depths
            });
        let scratch =
            (!options.tuning.parking).then_some(true).or(forced.map(|[.., scratch]| scratch));
        self.beside(text * u64::from(keep_text), depths * u64::from(keep_depths), scratch)
    }

    fn beside(&self, text: u64, depths: u64, scratch: Option<bool>) -> Residents {
        let rest = self.context.arena_bytes as u64 - text - depths;
        let ample = rest.min(self.context.threads as u64 * AMPLE_THREAD_ARENA);
        let working = if scratch == Some(true) {
            ample.min(self.least_working().max(rest / 2))
        } else {
            ample
        };
        let scratch = if scratch == Some(false) { 0 } else { rest - working };
        Residents { text, depths, scratch, working }
    }
}

impl Residents {
    pub(super) fn budget(&self, parked: u64, strict: bool) -> TreeBudget {
        TreeBudget { memory: self.working as usize, parked, strict }
    }

    pub(super) fn parts(&self, plan: &MemoryPlan) -> Vec<(String, u64)> {
        let parts = [
            ("program and tables", plan.overhead),
            ("resident text", self.text),
            ("anchor depths", self.depths),
            ("trees, R and I/O buffers", self.working),
            ("resident scratch", self.scratch),
        ];
        parts
            .into_iter()
            .filter(|part| part.1 > 0)
            .map(|(name, bytes)| (name.to_owned(), bytes))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_text_gets_fewer_threads_and_then_asks_for_what_will_do() {
        let threads_for = |memory, bases: u64| {
            let options = Options { memory, threads: 8, ..Options::default() };
            MemoryPlan::new(&options, (bases, 2, bases as usize >> 16))
                .map(|plan| plan.context.threads)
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
            let (text, least) = ((len, bits, len as usize >> 16), Size::mib(16));
            let options = Options { memory: least, threads: 1, ..Options::default() };
            let memory = match MemoryPlan::new(&options, text) {
                Err(Error::TooLittleMemory { needed, .. }) => needed,
                _ => least,
            };
            let plan = MemoryPlan::new(&Options { memory, ..options }, text).unwrap();
            let fixed = PROGRAM + THREAD + MIB / 4 + 56 * text.2 as u64;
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
            let Ok(plan) = MemoryPlan::new(&options, (4 * text, 2, text as usize >> 14)) else {
                continue;
            };
            for residents in
                [plan.for_ranking(&options, text), plan.for_trees(&options, (text, depths))]
            {
                let segments =
                    residents.working as usize / plan.context.threads / plan.context.segment_bytes;
                assert!(segments >= 17, "{residents:?} of {plan:?}");
            }
        }
    }
}
