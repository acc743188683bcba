//! Shares a long range among threads.

use std::ops::Range;
use std::thread;

/// Splits `range` into at most `threads` even slices, runs `work` on all at once, and returns the
/// results in order.
pub(crate) fn in_slices<T: Send, E: Send>(
    range: Range<u64>,
    threads: usize,
    work: impl Fn(Range<u64>) -> Result<T, E> + Sync,
) -> Result<Vec<T>, E> {
    let size = (range.end - range.start).div_ceil(threads.max(1) as u64).max(1);
    let starts = range.clone().step_by(size as usize);
    let mut slices = starts.map(|start| start..range.end.min(start + size));
    let (own, work) = (slices.next(), &work);
    thread::scope(|scope| {
        let spawn = |slice: Range<u64>| {
            let copy = slice.clone();
            thread::Builder::new().spawn_scoped(scope, move || work(copy)).map_err(|_| slice)
        };
        let others: Vec<_> = slices.map(spawn).collect();
        let finish = |other: Result<thread::ScopedJoinHandle<_>, _>| match other {
            Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            // The system would start no more threads.
            Err(slice) => work(slice),
        };
        own.map(work).into_iter().chain(others.into_iter().map(finish)).collect()
    })
}
