//! Divides a pass over all leaves among threads, and keeps the order of its results.
//!
//! A query that looks only at nodes of some least depth can cut the leaves wherever neighbours share
//! less. Threads take the *ranges* between such cuts one after another. Each range has a short queue
//! of results, and the caller's thread empties the queues in order.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::{io, thread};

use super::budget::Budget;
use super::error::{QueryError, Result};
use crate::index::{Index, Seeker};
use crate::sync::Lock;
use crate::units::Rank;

/// A range has this many leaves, and those up to the next cut. Finding a cut then takes no time to
/// speak of, and a genome has hundreds of ranges to share.
const RANGE_LEAVES: u64 = if cfg!(test) { 16 } else { 1 << 17 };
/// Results are queued in batches of this many bytes.
const BATCH_BYTES: usize = if cfg!(test) { 64 } else { 16 << 10 };
/// A range's queue holds so many, and then its thread waits.
const QUEUED_BATCHES: usize = 6;
/// Ranges that each thread may be ahead of the one that is emptied.
const RANGES_AHEAD: usize = 2;
/// A thread's stack, two cursors over leaves, and its queues.
const THREAD_BYTES: usize = (640 << 10) + RANGES_AHEAD * QUEUED_BATCHES * BATCH_BYTES;
/// The threads take at most one part in this many of the working memory.
const THREAD_PARTS: usize = 4;
/// The least budget has room for so many.
const LEAST_THREADS: usize = 2;

/// The threads of a pass over all leaves.
pub(super) struct RangePass<'a> {
    index: &'a Index,
    pub(super) threads: usize,
    /// What they leave of the query's budget.
    pub(super) rest: Budget,
}

/// Takes the results of one range.
pub(super) enum Results<'a, T> {
    Direct(&'a mut dyn FnMut(T) -> Result),
    Queued(Vec<T>, SyncSender<Result<Vec<T>>>),
}

impl<T> Results<'_, T> {
    #[inline]
    pub(super) fn push(&mut self, result: T) -> Result {
        match self {
            Self::Direct(emit) => emit(result),
            Self::Queued(batch, _) => {
                batch.push(result);
                if size_of_val(&batch[..]) >= BATCH_BYTES { self.flush() } else { Ok(()) }
            }
        }
    }

    fn flush(&mut self) -> Result {
        let Self::Queued(batch, queue) = self else { return Ok(()) };
        // A queue is closed only after an error, which is the one that the caller gets.
        let closed = |_| QueryError::Output(io::ErrorKind::BrokenPipe.into());
        if batch.is_empty() {
            Ok(())
        } else {
            queue.send(Ok(std::mem::take(batch))).map_err(closed)
        }
    }
}

/// The ranges that no thread has taken yet.
struct Cutter<'a> {
    seeker: Seeker<'a>,
    rest: Range<u64>,
    least_depth: u64,
}

impl Cutter<'_> {
    fn next(&mut self) -> Option<Result<Range<Rank>>> {
        let start = Some(self.rest.start).filter(|&start| start < self.rest.end)?;
        let cut = match start + RANGE_LEAVES {
            from if from < self.rest.end => self.seeker.next_below(from, self.least_depth),
            _ => Ok(self.rest.end),
        };
        self.rest.start = *cut.as_ref().unwrap_or(&self.rest.end);
        Some(cut.map(|end| Rank(start)..Rank(end)).map_err(QueryError::from))
    }
}

impl<'a> RangePass<'a> {
    pub(super) fn new(index: &'a Index, budget: &Budget) -> Self {
        let fitting = (budget.work / THREAD_PARTS / THREAD_BYTES).max(LEAST_THREADS);
        let ranges =
            usize::try_from(index.leaf_count().div_ceil(RANGE_LEAVES)).unwrap_or(usize::MAX);
        let threads = budget.threads.min(fitting).min(ranges);
        let taken = ((threads - 1) * THREAD_BYTES).min(budget.work / THREAD_PARTS);
        Self { index, threads, rest: budget.with_work(budget.work - taken) }
    }

    /// Each thread's even share of [`Self::rest`].
    pub(super) fn share(&self) -> Budget {
        self.rest.with_work(self.rest.work / self.threads)
    }

    /// Calls `work` on ranges that cover all leaves, and that cut no node of `least_depth` or deeper.
    /// `emit` gets the results in the order of their ranges, on the caller's thread.
    ///
    /// Each thread has one of `states`, and sees its ranges in ascending order.
    pub(super) fn run<S: Send, T: Send>(
        &self,
        least_depth: u64,
        states: &mut [S],
        work: impl Fn(&mut S, Range<Rank>, &mut Results<T>) -> Result + Sync,
        mut emit: impl FnMut(T) -> Result,
    ) -> Result {
        if states.len() > 1
            && let Some(outcome) = self.on_threads(least_depth, states, &work, &mut emit)
        {
            return outcome;
        }
        work(&mut states[0], self.index.ranks(), &mut Results::Direct(&mut emit))
    }

    /// `None` if the system starts no thread.
    fn on_threads<S: Send, T: Send>(
        &self,
        least_depth: u64,
        states: &mut [S],
        work: &(impl Fn(&mut S, Range<Rank>, &mut Results<T>) -> Result + Sync),
        emit: &mut impl FnMut(T) -> Result,
    ) -> Option<Result> {
        let (seeker, rest) = (Seeker::new(self.index), 0..self.index.leaf_count());
        let cutter = Lock::new(Cutter { seeker, rest, least_depth });
        let (announce, queues) = sync_channel::<Receiver<_>>(RANGES_AHEAD * states.len());
        let has_ended = AtomicBool::new(false);
        let take_ranges = |state: &mut S, announce: SyncSender<_>| {
            while !has_ended.load(Relaxed) {
                let (sender, queue) = sync_channel(QUEUED_BATCHES);
                // Under the lock, so that the queues are announced in the order of their ranges.
                let next =
                    |cutter: &mut Cutter| cutter.next().filter(|_| announce.send(queue).is_ok());
                let Some(ranks) = next(&mut cutter.lock()) else { return };
                let mut results = Results::Queued(Vec::new(), sender.clone());
                let outcome = ranks.and_then(|ranks| work(state, ranks, &mut results));
                if let Err(error) = results.flush().and(outcome) {
                    return drop(sender.send(Err(error)));
                }
            }
        };
        thread::scope(|scope| {
            let spawn = |state| {
                let announce = announce.clone();
                thread::Builder::new()
                    .spawn_scoped(scope, move || take_ranges(state, announce))
                    .ok()
            };
            let started = states.iter_mut().map_while(spawn).count();
            drop(announce);
            let outcome = queues
                .into_iter()
                .flatten()
                .try_for_each(|batch| batch?.into_iter().try_for_each(&mut *emit));
            has_ended.store(true, Relaxed);
            (started > 0).then_some(outcome)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::query::testing::cases;

    #[test]
    fn ranges_come_in_order_end_at_cuts_and_stop_at_an_error() {
        let mut shared = 0;
        for mut case in cases(60, 2000) {
            let (index, depth) = (&case.index, case.random.u64(1..6));
            let pass = RangePass::new(index, &case.budget);
            let (mut next, stop) = (0, case.random.u64(..2 * index.leaf_count()));
            let list = |ranges: &mut usize, ranks: Range<Rank>, results: &mut Results<u64>| {
                *ranges += 1;
                assert!(index.leaves(ranks.clone()).next().unwrap()?.lcp < depth);
                (ranks.start.0..ranks.end.0).try_for_each(|rank| results.push(rank))
            };
            let check = |rank| {
                assert_eq!(rank, next);
                next += 1;
                if rank == stop { Err(QueryError::Zero("it")) } else { Ok(()) }
            };
            let mut ranges = vec![0; pass.threads];
            let outcome = pass.run(depth, &mut ranges, list, check);
            assert_eq!(matches!(outcome, Err(QueryError::Zero(_))), stop < index.leaf_count());
            assert_eq!(next, index.leaf_count().min(stop + 1));
            shared += usize::from(ranges.iter().filter(|&&taken| taken > 0).count() > 1);
        }
        assert!(shared > 0);
    }
}
