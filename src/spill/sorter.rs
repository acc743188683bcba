//! An external merge sort with one buffer and at most two open files.
//!
//! Each full buffer is sorted and appended to a file as a run. All runs but the last have the same
//! length, so no list of them is kept. Passes merge neighbouring runs until few enough are left,
//! and the last merge runs as the caller iterates. With a buffer of three items and a fan-in of
//! two:
//!
//! ```text
//! pushed       5 2 7   1 9 4   3
//! runs         2 5 7 | 1 4 9 | 3
//! one pass     1 2 4 5 7 9   | 3
//! iterated     1 2 3 4 5 7 9
//! ```

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use bytemuck::Pod;

use super::capacity::reserve_within;
use super::scratch::{ScratchFile, ScratchFolder, SpillError};

/// A merge takes fewer runs at a time rather than read less than this from each.
const LEAST_READ_BYTES: usize = 16 << 10;
/// A pass merges at least two runs.
const LEAST_FAN_IN: usize = 2;
/// One item for each run of a merge, and one for its output.
const LEAST_CAPACITY: usize = LEAST_FAN_IN + 1;

/// Takes items in any order and gives them back in ascending order.
pub(crate) struct ExternalSorter<T> {
    buffer: Vec<T>,
    /// Items in a full buffer, and so in each run but the last.
    capacity: usize,
    runs: ScratchFile,
    spilled: u64,
}

impl<T: Pod + Ord> ExternalSorter<T> {
    /// A sorter that holds at most `budget` bytes of items, also while it is read.
    pub(crate) fn new(scratch: &ScratchFolder, budget: usize) -> Self {
        let capacity = (budget / size_of::<T>()).max(LEAST_CAPACITY);
        Self { buffer: Vec::new(), capacity, runs: scratch.file(), spilled: 0 }
    }

    #[inline]
    pub(crate) fn push(&mut self, item: T) -> Result<(), SpillError> {
        if self.buffer.len() == self.capacity {
            self.spill()?;
        }
        reserve_within(&mut self.buffer, 1, self.capacity);
        self.buffer.push(item);
        Ok(())
    }

    fn spill(&mut self) -> Result<(), SpillError> {
        self.buffer.sort_unstable();
        self.runs.write(self.spilled, &self.buffer)?;
        self.spilled += self.buffer.len() as u64;
        self.buffer.clear();
        Ok(())
    }

    /// All items, ascending. Equal items are kept.
    pub(crate) fn finish(mut self) -> Result<SortedItems<T>, SpillError> {
        if self.spilled == 0 {
            self.buffer.sort_unstable();
            return Ok(SortedItems(SortedSource::Memory(self.buffer.into_iter())));
        }
        self.spill()?;
        self.buffer.resize(self.capacity, T::zeroed());
        let fan_in = (self.capacity * size_of::<T>() / LEAST_READ_BYTES).max(LEAST_FAN_IN);
        let mut run_len = self.capacity as u64;
        while self.spilled.div_ceil(run_len) > fan_in as u64 {
            self.lengthen_runs(run_len, fan_in)?;
            run_len *= fan_in as u64;
        }
        let merge = RunMerge::new(&self.runs, 0..self.spilled, run_len, &mut self.buffer)?;
        Ok(SortedItems(SortedSource::Disk { merge, runs: self.runs, buffer: self.buffer }))
    }

    /// Merges each `fan_in` neighbouring runs into one.
    fn lengthen_runs(&mut self, run_len: u64, fan_in: usize) -> Result<(), SpillError> {
        let mut merged = self.runs.scratch.file();
        let (output, inputs) = self.buffer.split_at_mut(self.capacity / (fan_in + 1));
        let mut written = 0;
        while written < self.spilled {
            let end = self.spilled.min(written + run_len * fan_in as u64);
            let mut merge = RunMerge::new(&self.runs, written..end, run_len, inputs)?;
            while written < end {
                let count = (end - written).min(output.len() as u64);
                let block = &mut output[..count as usize];
                for slot in block.iter_mut() {
                    *slot = merge.pop(&self.runs, inputs)?.expect("the runs reach to the end");
                }
                merged.write(written, block)?;
                written += count;
            }
        }
        self.runs = merged;
        Ok(())
    }
}

/// The items of an [`ExternalSorter`], ascending.
pub(crate) struct SortedItems<T>(SortedSource<T>);

enum SortedSource<T> {
    Memory(std::vec::IntoIter<T>),
    Disk { merge: RunMerge<T>, runs: ScratchFile, buffer: Vec<T> },
}

impl<T: Pod + Ord> Iterator for SortedItems<T> {
    type Item = Result<T, SpillError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        match &mut self.0 {
            SortedSource::Memory(items) => items.next().map(Ok),
            SortedSource::Disk { merge, runs, buffer } => merge.pop(runs, buffer).transpose(),
        }
    }
}

/// Neighbouring runs of a file, each read through its own window of a shared buffer.
struct RunMerge<T> {
    readers: Vec<RunReader>,
    heads: BinaryHeap<Reverse<(T, usize)>>,
}

impl<T: Pod + Ord> RunMerge<T> {
    fn new(
        file: &ScratchFile,
        items: Range<u64>,
        run_len: u64,
        buffer: &mut [T],
    ) -> Result<Self, SpillError> {
        let starts = items.clone().step_by(run_len as usize);
        let window = buffer.len() / starts.clone().count();
        let mut merge = Self { readers: Vec::new(), heads: BinaryHeap::new() };
        for (run, start) in starts.enumerate() {
            let mut reader = RunReader {
                unread: start..items.end.min(start + run_len),
                window: run * window..(run + 1) * window,
                buffered: 0..0,
            };
            merge.heads.extend(reader.next(file, buffer)?.map(|item| Reverse((item, run))));
            merge.readers.push(reader);
        }
        Ok(merge)
    }

    fn pop(&mut self, file: &ScratchFile, buffer: &mut [T]) -> Result<Option<T>, SpillError> {
        let Some(mut head) = self.heads.peek_mut() else { return Ok(None) };
        let Reverse((least, run)) = *head;
        match self.readers[run].next(file, buffer)? {
            Some(item) => *head = Reverse((item, run)),
            None => drop(PeekMut::pop(head)),
        }
        Ok(Some(least))
    }
}

struct RunReader {
    unread: Range<u64>,
    window: Range<usize>,
    buffered: Range<usize>,
}

impl RunReader {
    fn next<T: Pod>(
        &mut self,
        file: &ScratchFile,
        buffer: &mut [T],
    ) -> Result<Option<T>, SpillError> {
        if self.buffered.is_empty() && !self.unread.is_empty() {
            let count = (self.unread.end - self.unread.start).min(self.window.len() as u64);
            let block = self.window.start..self.window.start + count as usize;
            file.read(self.unread.start, &mut buffer[block.clone()])?;
            self.unread.start += count;
            self.buffered = block;
        }
        Ok(self.buffered.next().map(|slot| buffer[slot]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_budget_gives_the_sorted_items() {
        let mut random = fastrand::Rng::with_seed(1);
        let cases =
            [(0, 0), (3, 0), (4, 0), (500, 0), (999, 100), (999, 1 << 20), (99_999, 65_536)];
        for (count, budget) in cases {
            let mut items: Vec<_> =
                (0..count).map(|_| [random.u64(..99), random.u64(..9)]).collect();
            let mut sorter = ExternalSorter::new(&ScratchFolder::default(), budget);
            items.iter().for_each(|&item| sorter.push(item).unwrap());
            assert!(sorter.buffer.capacity() <= sorter.capacity);
            items.sort();
            assert_eq!(sorter.finish().unwrap().map(Result::unwrap).collect::<Vec<_>>(), items);
        }
    }

    #[test]
    fn a_missing_folder_is_named_once_it_is_needed() {
        let mut sorter = ExternalSorter::new(&ScratchFolder::new("/no/such/folder"), 80);
        (0..10u64).for_each(|item| sorter.push(item).unwrap());
        let message = sorter.push(10).unwrap_err().to_string();
        assert!(message.contains("/no/such/folder") && message.contains("--scratch"), "{message}");
    }
}
