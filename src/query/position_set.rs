//! A set of positions that threads fill in any order, and that is then read in text order.
//!
//! It has a bit for each position of the text if the memory has room. Otherwise each thread sorts
//! its own positions, and the lists are merged.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::budget::Budget;
use super::error::Result;
use crate::cpu::{BATCH, prefetch};
use crate::index::in_slices;
use crate::spill::{ExternalSorter, SortedItems};
use crate::sync::Lock;

pub(super) enum PositionSet {
    Bits(Vec<AtomicU64>),
    Lists(Vec<SortedItems<u64>>),
}

/// One thread's way into the set. It has cache lines of its own.
#[repr(align(128))]
pub(super) enum PositionWriter<'a> {
    /// Bits are set a batch after their words are prefetched. An atomic write would otherwise wait
    /// for each miss of the cache.
    Bits(&'a [AtomicU64], Vec<u64>),
    List(ExternalSorter<u64>),
}

impl PositionWriter<'_> {
    #[inline]
    pub(super) fn insert(&mut self, position: u64) -> Result {
        match self {
            Self::Bits(words, pending) => {
                prefetch(words, (position / 64) as usize);
                pending.push(position);
                if pending.len() == BATCH {
                    set_bits(words, pending);
                }
                Ok(())
            }
            Self::List(sorter) => Ok(sorter.push(position)?),
        }
    }

    /// Returns its list, if it has one.
    fn finish(self) -> Result<Option<SortedItems<u64>>> {
        match self {
            Self::Bits(words, mut pending) => {
                set_bits(words, &mut pending);
                Ok(None)
            }
            Self::List(sorter) => Ok(Some(sorter.finish()?)),
        }
    }
}

fn set_bits(words: &[AtomicU64], positions: &mut Vec<u64>) {
    for position in positions.drain(..) {
        words[(position / 64) as usize].fetch_or(1 << (position % 64), Relaxed);
    }
}

impl PositionSet {
    /// The positions below `len` that `fill` gives to the writers of so many `threads`.
    pub(super) fn collect(
        len: u64,
        budget: &Budget,
        threads: usize,
        fill: impl FnOnce(&mut [PositionWriter]) -> Result,
    ) -> Result<Self> {
        let fits = len.div_ceil(64) <= (budget.work / size_of::<u64>()) as u64;
        let count = if fits { len.div_ceil(64) as usize } else { 0 };
        let mut words = Vec::with_capacity(count);
        crate::cpu::prefer_huge_pages(words.spare_capacity_mut());
        words.resize_with(count, AtomicU64::default);
        let writer = |_| match fits {
            true => PositionWriter::Bits(&words, Vec::with_capacity(BATCH)),
            false => {
                PositionWriter::List(ExternalSorter::new(&budget.scratch, budget.work / threads))
            }
        };
        let mut writers: Vec<_> = (0..threads).map(writer).collect();
        fill(&mut writers)?;
        let writers = Lock::new(writers);
        let finish = |_| {
            let writer = writers.lock().pop();
            writer.map_or(Ok(None), PositionWriter::finish)
        };
        let lists = in_slices(0..threads as u64, threads, finish)?;
        drop(writers);
        Ok(if fits {
            Self::Bits(words)
        } else {
            Self::Lists(lists.into_iter().flatten().collect())
        })
    }

    /// Calls `visit` with runs of consecutive positions, which need not be maximal.
    pub(super) fn ascending(self, mut visit: impl FnMut(Range<u64>) -> Result) -> Result {
        match self {
            Self::Bits(words) => (0..).step_by(64).zip(words).try_for_each(|(first, word)| {
                let mut word = word.into_inner();
                while word != 0 {
                    let start = word.trailing_zeros();
                    let end = start + (word >> start).trailing_ones();
                    visit(first + u64::from(start)..first + u64::from(end))?;
                    word &= u64::MAX.unbounded_shl(end);
                }
                Ok(())
            }),
            Self::Lists(mut lists) => {
                let mut heads = BinaryHeap::new();
                for (number, list) in lists.iter_mut().enumerate() {
                    heads.extend(
                        list.next().transpose()?.map(|position| Reverse((position, number))),
                    );
                }
                while let Some(mut head) = heads.peek_mut() {
                    let Reverse((position, number)) = *head;
                    visit(position..position + 1)?;
                    match lists[number].next().transpose()? {
                        Some(next) => *head = Reverse((next, number)),
                        None => drop(PeekMut::pop(head)),
                    }
                }
                Ok(())
            }
        }
    }
}
