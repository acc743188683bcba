//! Which anchors are sure to be unique? They break no tie, and need not be sorted.
//!
//! A first pass notes a hash of each anchor's first symbols in a Bloom filter, and in a second
//! filter those that it had seen before. An anchor that is missing from the second has no twin.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::communicator::Communicator;
use crate::cpu::{BATCH, with_vectors};
use crate::io::{Context, Slab};
use crate::text::{Anchor, Key, PageView, Text};

/// Any longer, and what the sieve hides of shorter ties would have to be guessed for DNA too.
const MOST_SYMBOLS: usize = 32;
const WORDS: usize = MOST_SYMBOLS / 8;
/// With fewer bits for each anchor too many pass, and more only cost cache misses.
const BITS_EACH: std::ops::RangeInclusive<u64> = 8..=24;

/// The cells of each member go to all. With more members, sorting all anchors is the smaller cost.
const MOST_MEMBERS: usize = 4;

pub(super) struct Cells(Slab<u64>);

/// The low half of a cell belongs to the first filter, the high half to the second.
pub(super) struct BloomFilter<'a> {
    cells: &'a [AtomicU64],
    masks: [u64; WORDS],
}

/// The symbols of an anchor that are hashed.
pub(super) fn depth(text: &Text) -> usize {
    (text.bound.context_len() - 1).min(MOST_SYMBOLS)
}

impl Cells {
    /// `None` if `memory` bytes are too few. Most anchors of a reduced text have twins.
    pub(super) fn new(
        (context, communicator): (&Context, &dyn Communicator),
        text: &Text,
        memory: usize,
    ) -> Option<Self> {
        if text.level > 0 || communicator.processes() > MOST_MEMBERS {
            return None;
        }
        let anchors = 2 * text.geometry.len / (text.bound.window as u64 + 1) + 1;
        let bits = (8 * communicator.least(memory as u64)).min(anchors * BITS_EACH.end());
        (bits >= anchors * BITS_EACH.start()).then(|| {
            let mut cells = context.arena.slab(bits.div_ceil(64) as usize);
            cells.fill(0);
            Self(cells)
        })
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&*self.0)
    }

    /// Adds what all other members have noted. Each in turn adds its own to the sum so far.
    pub(super) fn merge(&mut self, context: &Context, communicator: &dyn Communicator) {
        let (process, step) = (communicator.process(), context.scratch.segment_bytes() / 8);
        for from in (0..communicator.processes()).filter(|_| communicator.processes() > 1) {
            for cells in self.0.chunks_mut(step) {
                let mut sum = context.arena.slab::<u64>(cells.len());
                sum.copy_from_slice(cells);
                communicator.broadcast(from, bytemuck::cast_slice_mut(&mut sum));
                if process == from + 1 {
                    cells
                        .iter_mut()
                        .zip(&*sum)
                        .for_each(|(own, other)| *own |= other | (*own & other) << 32);
                } else if process < from {
                    cells.copy_from_slice(&sum);
                }
            }
        }
    }

    pub(super) fn bloom(&mut self, text: &Text) -> BloomFilter<'_> {
        let words = Key::LAST.prefix(depth(text), text.bits()).words;
        BloomFilter { cells: self.0.shared(), masks: std::array::from_fn(|index| words[index]) }
    }
}

impl BloomFilter<'_> {
    /// Each anchor's cell, its bits in the first filter, and what the cell holds.
    #[inline(always)]
    fn probe(&self, view: &PageView, anchors: &[Anchor]) -> [(usize, u64, u64); BATCH] {
        let mut probes = [(0, 0, 0); BATCH];
        for (probe, anchor) in probes.iter_mut().zip(anchors) {
            let bit = (anchor.position().0 - view.start.0) as usize * view.bits as usize;
            let words = view.page.words::<WORDS>(bit).into_iter().zip(self.masks);
            let hash = words.fold(0, |hash, (word, mask)| {
                let product =
                    u128::from(hash ^ word & mask ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
                product as u64 ^ (product >> 64) as u64
            });
            let cell = (u128::from(hash) * self.cells.len() as u128) >> 64;
            *probe = (
                cell as usize,
                1 << (hash % 32) | 1 << ((hash >> 5) % 32) | 1 << ((hash >> 10) % 32),
                0,
            );
        }
        for (cell, _, held) in &mut probes[..anchors.len()] {
            *held = self.cells[*cell].load(Relaxed);
        }
        probes
    }

    /// The first pass, for `anchors` that belong to `view`.
    pub(super) fn note(&self, view: &PageView, anchors: &[Anchor]) {
        with_vectors(
            #[inline(always)]
            || {
                for batch in anchors.chunks(BATCH) {
                    for &(cell, bits, held) in &self.probe(view, batch)[..batch.len()] {
                        let is_known = (bits | bits << 32) & !held == 0;
                        if !is_known && bits & !self.cells[cell].fetch_or(bits, Relaxed) == 0 {
                            self.cells[cell].fetch_or(bits << 32, Relaxed);
                        }
                    }
                }
            },
        );
    }

    /// The second pass: moves those of `anchors` to the front that may matter, and counts them.
    pub(super) fn sift(&self, view: &PageView, anchors: &mut [Anchor]) -> usize {
        with_vectors(
            #[inline(always)]
            || {
                let mut kept = 0;
                for first in (0..anchors.len()).step_by(BATCH) {
                    let batch = first..anchors.len().min(first + BATCH);
                    for (index, (_, bits, held)) in
                        batch.clone().zip(self.probe(view, &anchors[batch]))
                    {
                        anchors[kept] = anchors[index];
                        kept += usize::from((bits << 32 & !held == 0) | anchors[kept].is_pinned());
                    }
                }
                kept
            },
        )
    }
}
