//! What follows a context, and how often: an exact n-gram or ∞-gram model of the text.
//!
//! One search finds the context's leaves, and one sweep over them its followers. The members of a
//! collection each give theirs in the order of the symbols, and those are added up.

use std::collections::BinaryHeap;

use bytemuck::{Pod, Zeroable};

use super::batch::{self, PatternBatch, PatternKey};
use crate::index::{Index, Letter};
use crate::input::{InputError, Pattern};
use crate::query::budget::Budget;
use crate::query::error::{Result, at_least_one};
use crate::query::workers::SharedSorter;
use crate::spill::{ExternalSorter, ScratchFolder};

/// What a thread needs: its stack, and the directories that a sweep holds.
const THREAD_BYTES: usize = 512 << 10;

/// Which followers of a context are given. The default is all, of the whole context.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct NextOptions {
    /// Only this many, the most frequent.
    pub top: Option<u64>,
    /// Uses the longest suffix of the context that occurs, which may be empty.
    pub longest: bool,
}

/// A symbol that follows a context.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Follower {
    /// How many last symbols of the context were used.
    pub length: u64,
    /// The byte or the token's id, or `None` for the end of a record.
    pub symbol: Option<u32>,
    /// How often it follows.
    pub count: u64,
}

/// A follower of some context of a batch. They sort as they are reported.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
struct BatchFollower {
    slot: u64,
    inverted_count: u64,
    /// 0 for the end of a record, and else the symbol plus 1.
    symbol: u64,
    length: u64,
}

/// The followers of each context, by falling count and then by symbol, with the end of a record
/// first. A context that does not occur has none, and the empty one is followed by every symbol.
///
/// It takes `contexts` as [`count`](super::count) takes patterns.
///
/// ```
/// use era::query::{self, Budget, NextOptions};
///
/// # let folder = tempfile::tempdir()?;
/// # let (input, path) = (folder.path().join("banana.txt"), folder.path().join("index.era"));
/// # std::fs::write(&input, "banana")?;
/// # era::build::build(&[input], &path, &Default::default(), |_| {})?;
/// // An index of "banana".
/// let budget = Budget::default();
/// let (index, mut found) = (budget.open(&path)?, Vec::new());
/// query::next(&index, &budget, [Ok("a".into())], &NextOptions::default(), |_, follower| {
///     found.push((follower.symbol, follower.count));
///     Ok(())
/// })?;
/// assert_eq!(found, [(Some(b'n'.into()), 2), (None, 1)]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn next(
    index: &Index,
    budget: &Budget,
    contexts: impl IntoIterator<Item = std::result::Result<Pattern, InputError>>,
    options: &NextOptions,
    mut emit: impl FnMut(&Pattern, Follower) -> Result,
) -> Result {
    let top = at_least_one(options.top.unwrap_or(u64::MAX), "the number of symbols")?;
    let workers = budget.workers(THREAD_BYTES);
    let bytes = workers.spare_bytes + budget.batch_bytes() / workers.most;
    let finder =
        FollowerFinder { index, longest: options.longest, top, scratch: &budget.scratch, bytes };
    batch::for_each(contexts, index, budget, None, |batch: &PatternBatch| {
        let sorter = SharedSorter::new(&budget.scratch, budget.batch_bytes());
        workers.run(batch.whole_tasks(workers), |task| {
            let mut buffer = sorter.buffer();
            for &PatternKey { slot, .. } in task {
                let (context, keep) = (&batch.patterns[slot], |found| buffer.push(found));
                match index.holds_tokens() {
                    true => finder.find::<u32>(slot, batch::letters(context), keep),
                    false => finder.find::<u8>(slot, batch::letters(context), keep),
                }?;
            }
            buffer.flush()
        })?;
        let (mut current, mut reported, mut bytes) = (0, 0, 0);
        for found in sorter.sorted()? {
            let BatchFollower { slot, inverted_count, symbol, length } = found?;
            reported = if slot == current { reported + 1 } else { 1 };
            (current, bytes) = (slot, bytes + size_of::<BatchFollower>());
            if reported <= top {
                let symbol = symbol.checked_sub(1).map(|symbol| symbol as u32);
                emit(
                    &batch.patterns[slot as usize],
                    Follower { length, symbol, count: !inverted_count },
                )?;
            }
        }
        Ok(bytes)
    })
}

struct FollowerFinder<'a> {
    index: &'a Index,
    longest: bool,
    top: u64,
    scratch: &'a ScratchFolder,
    /// A thread's memory, half for adding up the members and half for the most frequent.
    bytes: usize,
}

impl FollowerFinder<'_> {
    /// Gives `keep` the most frequent followers of the `context` in `slot`, and maybe others.
    fn find<L: Letter>(
        &self,
        slot: usize,
        context: &[L],
        mut keep: impl FnMut(BatchFollower) -> Result,
    ) -> Result {
        let mut context = context.to_vec();
        self.index.fold_case(L::bytes_mut(&mut context));
        let mut length = if self.longest { 0 } else { context.len() };
        for member in self.index.members() {
            length = longest_suffix(member, &context, length)?;
        }

        // The least frequent of the best so far is on top.
        let can_select = self.top < (self.bytes / 4 / size_of::<BatchFollower>()) as u64;
        let mut best = BinaryHeap::new();
        self.add_up(&context[context.len() - length..], |symbol, count| {
            let (slot, length) = (slot as u64, length as u64);
            let found = BatchFollower { slot, inverted_count: !count, symbol, length };
            if !can_select {
                keep(found)?;
            } else if (best.len() as u64) < self.top {
                best.push(found);
            } else if let Some(mut last) = best.peek_mut().filter(|last| found < **last) {
                *last = found;
            }
            Ok(())
        })?;
        best.into_iter().try_for_each(keep)
    }

    /// Calls `visit` with each follower of `context`, numbered as in a [`BatchFollower`], and its
    /// count in all members.
    fn add_up<L: Letter>(
        &self,
        context: &[L],
        mut visit: impl FnMut(u64, u64) -> Result,
    ) -> Result {
        let sweep = |member: &Index, visit: &mut dyn FnMut(u64, u64) -> Result| {
            member.for_each_follower(
                member.find_letters(context)?,
                context.len() as u64,
                |symbol, count| visit(symbol.map_or(0, |symbol| u64::from(symbol) + 1), count),
            )
        };
        if let [only] = self.index.members() {
            return sweep(only, &mut visit);
        }
        let mut counts = ExternalSorter::new(self.scratch, self.bytes / 2);
        for member in self.index.members() {
            sweep(member, &mut |symbol, count| Ok(counts.push([symbol, count])?))?;
        }
        let mut open = None;
        for counted in counts.finish()? {
            let [symbol, count] = counted?;
            if let Some((ended, total)) = open.take_if(|(open, _)| *open != symbol) {
                visit(ended, total)?;
            }
            open.get_or_insert((symbol, 0)).1 += count;
        }
        open.map_or(Ok(()), |(symbol, total)| visit(symbol, total))
    }
}

/// The length of the longest suffix of `context` that `member` has, or `least` if that is more.
///
/// It is short in new text, so the search gallops from there.
fn longest_suffix<L: Letter>(member: &Index, context: &[L], mut least: usize) -> Result<usize> {
    let (mut too_long, mut stride) = (context.len() + 1, 1);
    while least + 1 < too_long {
        let length = (least + stride).min(least.midpoint(too_long));
        match member.best_leaf_for(&context[context.len() - length..])?.0 == length as u64 {
            true => (least, stride) = (length, too_long.min(2 * stride)),
            false => too_long = length,
        }
    }
    Ok(least)
}
