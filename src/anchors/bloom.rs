//! Finds anchors that are sure to be unique. They break no tie, and need not be sorted.
//!
//! In a genome that is most anchors, and two Bloom filters find them for a byte or so each. A first
//! pass inserts a hash of each anchor's first symbols into the first filter, or into the second if
//! the first has it already. The second filter thus holds all that occur twice, and a second pass
//! keeps only the anchors that it finds there. A false positive only keeps an anchor too many.
//!
//! Both filters are blocked: a hash chooses one *cell*, a word with 32 bits of each filter, and
//! three bits in it. An anchor costs one cache miss in each pass.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::communicator::Communicator;
use crate::cpu::{BATCH, with_vectors};
use crate::io::{Appender, Context, IoResult, Slab};
use crate::text::{Anchor, Key, PageView, Text};

/// The most symbols that are hashed: one word of DNA. Anchors that share fewer are dropped before
/// naming counts their ties, so the planner has to estimate the ties at any shorter number of
/// words.
const MOST_SYMBOLS: usize = 32;
/// The words that hold them, at up to 8 bits each. Of wider codes, fewer are hashed.
const WORDS: usize = MOST_SYMBOLS / 8;
/// With fewer bits for each anchor too many pass, and more only cost cache misses.
const BITS_PER_ANCHOR: std::ops::RangeInclusive<u64> = 8..=24;

/// Every process must read the cells of all. With more of them, sorting all anchors costs less.
const MOST_PROCESSES: usize = 4;

/// The memory of both filters.
pub(super) struct BloomCells(Slab<u64>);

/// Both filters, shared by the threads of a pass. The low half of a cell belongs to the first, the
/// high half to the second.
pub(super) struct BloomFilter<'a> {
    cells: &'a [AtomicU64],
    /// The bits of each word of codes that are hashed.
    masks: [u64; WORDS],
}

/// Where an anchor is in the filters.
#[derive(Clone, Copy, Default)]
struct Probe {
    cell: usize,
    /// Its bits in the first filter.
    bits: u64,
    /// What the cell held when it was probed.
    contents: u64,
}

/// How many symbols of an anchor are hashed: no more than naming asks it to share with another.
pub(super) fn depth(text: &Text) -> usize {
    (text.bound.context_len() - 1).min(MOST_SYMBOLS).min(64 * WORDS / text.bits() as usize)
}

impl BloomCells {
    /// Empty filters, or `None` if they would not fit in `memory` bytes or not pay. They do not for
    /// a reduced text, most of whose anchors are repeated.
    pub(super) fn new(
        context: &Context,
        communicator: &dyn Communicator,
        text: &Text,
        memory: usize,
    ) -> IoResult<Option<Self>> {
        if text.level > 0 || communicator.processes() > MOST_PROCESSES {
            return Ok(None);
        }
        // About 2 in `window + 1` positions are anchors.
        let anchors = 2 * text.geometry.len / (text.bound.window as u64 + 1) + 1;
        let bits = (8 * communicator.least(memory)? as u64).min(anchors * BITS_PER_ANCHOR.end());
        Ok((bits >= anchors * BITS_PER_ANCHOR.start()).then(|| {
            let mut cells = context.arena.slab(bits.div_ceil(64) as usize);
            cells.fill(0);
            Self(cells)
        }))
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&*self.0)
    }

    /// Gives every process the union of all filters. A bit that two first filters have is also set
    /// in the second.
    pub(super) fn merge(
        &mut self,
        context: &Context,
        communicator: &dyn Communicator,
    ) -> IoResult<()> {
        if communicator.processes() == 1 {
            return Ok(());
        }
        let mut own = Appender::for_all_workers(context, communicator.create_file(context)?);
        own.append(bytemuck::cast_slice(&self.0))?;
        self.0.fill(0);
        let mut next = 0;
        communicator.read_files(context, own.finish()?, |bytes| {
            let others: &[u64] = bytemuck::cast_slice(bytes);
            for (cell, other) in self.0[next..].iter_mut().zip(others) {
                *cell |= other | (*cell & other) << 32;
            }
            next = (next + others.len()) % self.0.len();
            Ok(())
        })
    }

    pub(super) fn filter(&mut self, text: &Text) -> BloomFilter<'_> {
        let words = Key::LAST.prefix(depth(text), text.bits()).words;
        BloomFilter { cells: self.0.shared(), masks: std::array::from_fn(|index| words[index]) }
    }
}

impl BloomFilter<'_> {
    /// Probes for up to a batch of anchors. The cells are loaded in a loop of their own, so that
    /// the cache misses overlap.
    #[inline(always)]
    fn probe(&self, view: &PageView, anchors: &[Anchor]) -> [Probe; BATCH] {
        let mut probes = [Probe::default(); BATCH];
        for (probe, anchor) in probes.iter_mut().zip(anchors) {
            let bit = (anchor.position().0 - view.start.0) as usize * view.bits as usize;
            let words = view.page.words::<WORDS>(bit).into_iter().zip(self.masks);
            // A folded multiplication, with digits of pi and of the golden ratio as its constants.
            let hash = words.fold(0, |hash, (word, mask)| {
                let product =
                    u128::from(hash ^ word & mask ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
                product as u64 ^ (product >> 64) as u64
            });
            let cell = (u128::from(hash) * self.cells.len() as u128) >> 64;
            let bits = 1 << (hash % 32) | 1 << ((hash >> 5) % 32) | 1 << ((hash >> 10) % 32);
            *probe = Probe { cell: cell as usize, bits, contents: 0 };
        }
        for probe in &mut probes[..anchors.len()] {
            probe.contents = self.cells[probe.cell].load(Relaxed);
        }
        probes
    }

    /// The first pass: inserts `anchors`, which lie in `view`.
    pub(super) fn insert(&self, view: &PageView, anchors: &[Anchor]) {
        with_vectors(
            #[inline(always)]
            || {
                for batch in anchors.chunks(BATCH) {
                    for &Probe { cell, bits, contents } in &self.probe(view, batch)[..batch.len()] {
                        let is_in_both = (bits | bits << 32) & !contents == 0;
                        if !is_in_both && bits & !self.cells[cell].fetch_or(bits, Relaxed) == 0 {
                            self.cells[cell].fetch_or(bits << 32, Relaxed);
                        }
                    }
                }
            },
        );
    }

    /// The second pass: moves the `anchors` that may be repeated or are pinned to the front, and
    /// returns how many they are.
    pub(super) fn retain_repeated(&self, view: &PageView, anchors: &mut [Anchor]) -> usize {
        with_vectors(
            #[inline(always)]
            || {
                let mut kept = 0;
                for first in (0..anchors.len()).step_by(BATCH) {
                    let batch = first..anchors.len().min(first + BATCH);
                    for (index, Probe { bits, contents, .. }) in
                        batch.clone().zip(self.probe(view, &anchors[batch]))
                    {
                        anchors[kept] = anchors[index];
                        kept +=
                            usize::from((bits << 32 & !contents == 0) | anchors[kept].is_pinned());
                    }
                }
                kept
            },
        )
    }
}
