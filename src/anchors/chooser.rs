//! The rule that says which positions are anchors.
//!
//! Equal text must have equal anchors wherever it stands, so the rule looks only at a position's
//! *context*: the `window + 1` k-mers that start there. The position is an anchor if the leftmost
//! of them with the least hash is the first or the last. This is a synchronizing set, in the words
//! of Kempa and Kociumaka. With a window of 3:
//!
//! ```text
//! position   10  11  12  13  14  15  16  17  18  19
//! hash       5   8   6   9   2   7   4   3   8   6
//!
//! 10         5   8   6   9                             the first is least: an anchor
//! 11             8   6   9   2                         the last is least: an anchor
//! 12                 6   9   2   7
//! 13                     9   2   7   4
//! 14                         2   7   4   3             the first is least: an anchor
//! 15                             7   4   3   8
//! 16                                 4   3   8   6
//! ```
//!
//! Anchors are then at most a window apart. There are two exceptions:
//!
//! - In a run such as `ACACAC...` the least hash would recur, and make anchors all along it. So
//!   k-mers with a period of at most half their length take no part. The run has no anchors until
//!   the position whose context ends in the symbol that breaks it.
//! - Barriers have no codes to hash. A context that holds one is not chosen by its hashes, and a
//!   run of barriers has an anchor at its start and one just after its end.
//!
//! An anchor at the end of a run, or at a barrier, is *pinned*: it is kept even if it is unique,
//! because the tails of the suffixes before it are made from its [`Gap`].

use super::MOST_LETTER_BITS;
use crate::cpu::{bits_of_flags, with_wide_vectors};
use crate::text::{Anchor, DepthBound, Gap, PREFIX_GROUP, PageView, Text, leading_bits};
use crate::units::Symbol;

/// The hash of a periodic k-mer, which is never chosen.
const PERIODIC: u16 = u16::MAX;
/// A *tile* is this many positions of a page, whose hashes together fit in the first-level cache.
pub(super) const TILE: usize = 2048;
/// The k-mers that are hashed side by side: their hashes fill a vector of 512 bits.
const LANES: usize = 32;

/// One thread's buffers for choosing anchors, a tile at a time. Each has an item for every position
/// of the tile, and of a window after it.
pub(super) struct Chooser<'a> {
    text: &'a Text,
    kmers: Vec<[u32; LANES]>,
    hashes: Vec<u16>,
    /// The sliding minima of the hashes, and a second buffer to compute them in.
    minima: [Vec<u16>; 2],
    /// 1 for each anchor of the tile.
    chosen: Vec<u8>,
}

impl<'a> Chooser<'a> {
    pub(super) fn new(text: &'a Text) -> Self {
        let len = (TILE + text.bound.window + 1).next_multiple_of(LANES);
        let (hashes, kmers) = (vec![0; len], vec![[0; LANES]; len / LANES]);
        Self { text, kmers, minima: [hashes.clone(), hashes.clone()], hashes, chosen: vec![0; len] }
    }

    /// Writes the anchors of the tile at offset `first` to `out`, and returns how many there are.
    ///
    /// An anchor describes the gap before it, so it belongs to the tile of the position before it.
    /// A tile's anchors are thus at offsets from `first + 1` up to and including its end.
    pub(super) fn choose(&mut self, view: &PageView, first: usize, out: &mut [Anchor]) -> usize {
        let in_text = (self.text.geometry.len - 1 - view.start.0) as usize;
        let last = (first + TILE).min(view.len).min(in_text) - first;
        with_wide_vectors(
            #[inline(always)]
            || {
                self.hash(view, first, last + self.text.bound.window + 1);
                self.choose_by_hash(last + 1);
                self.choose_by_barriers(view, first, last);
                self.chosen[0] = 0;
                self.chosen[last + 1..].fill(0);
                let mut len = 0;
                for (group, flags) in self.chosen[..(last + 1).next_multiple_of(LANES)]
                    .as_chunks::<LANES>()
                    .0
                    .iter()
                    .enumerate()
                {
                    let mut mask = bits_of_flags(flags);
                    while mask != 0 {
                        let index = group * LANES + mask.trailing_zeros() as usize;
                        let gap = self.gap_before(view, first, index);
                        out[len] = Anchor::new(view.position(first + index), gap);
                        (len, mask) = (len + 1, mask & (mask - 1));
                    }
                }
                len
            },
        )
    }

    /// Hashes the `count` k-mers from offset `first` on.
    #[inline(always)]
    fn hash(&mut self, view: &PageView, first: usize, count: usize) {
        const MIX: u64 = 0x9e37_79b9_7f4a_7c15;
        let (bits, bound) = (view.bits, self.text.bound);
        if bits > MOST_LETTER_BITS {
            // A k-mer of tokens or of names is four of them, and is periodic if its halves are equal.
            let [mut a, mut b, mut c] = [0, 1, 2].map(|index| view.code(first + index));
            for (offset, hash) in (first + 3..).zip(&mut self.hashes[..count]) {
                let d = view.code(offset);
                let mix = |sum: u64, code: u64| (sum.rotate_left(29) ^ code).wrapping_mul(MIX);
                let mixed = ([a, b, c, d].into_iter().fold(0, mix) >> 48) as u16;
                *hash = if (a, b) == (c, d) { PERIODIC } else { mixed.min(PERIODIC - 1) };
                (a, b, c) = (b, c, d);
            }
            return;
        }
        let groups = bytemuck::cast_slice_mut(&mut self.kmers);
        leading_bits(view.page, bits, first, &mut groups[..count.div_ceil(PREFIX_GROUP)]);
        let lanes = self.kmers[..count.div_ceil(LANES)].iter().zip(self.hashes.as_chunks_mut().0);
        for (kmers, hashes) in lanes {
            *hashes = hash_lanes(kmers, bits, bound);
        }
    }

    /// Chooses among the first `count` positions of the tile by their hashes alone.
    #[inline(always)]
    fn choose_by_hash(&mut self, count: usize) {
        let window = self.text.bound.window;
        let [minima, spare] = &mut self.minima;
        minima[..count + window].copy_from_slice(&self.hashes[..count + window]);
        // Each step doubles the k-mers that a minimum covers, until it has all of a context but
        // the last. That one is the leftmost least only if it is less than all those.
        let mut covered = 1;
        while covered < window {
            let step = covered.min(window - covered);
            let pairs = minima.iter().zip(&minima[step..count + window + 1 - covered]);
            spare.iter_mut().zip(pairs).for_each(|(least, (&a, &b))| *least = a.min(b));
            std::mem::swap(minima, spare);
            covered += step;
        }
        let ends = self.hashes.iter().zip(&self.hashes[window..]);
        for ((chosen, &least), (&first, &last)) in
            self.chosen[..count].iter_mut().zip(&*minima).zip(ends)
        {
            *chosen = u8::from((first == least) & (least != PERIODIC) | (last < least));
        }
    }

    /// Corrects the choice around barriers, whose codes mean nothing.
    #[inline(always)]
    fn choose_by_barriers(&mut self, view: &PageView, first: usize, last: usize) {
        let context_len = self.text.bound.context_len();
        let from = view.barriers.partition_point(|run| run.end() < first);
        let near = || {
            (from..view.barriers.len())
                .take_while(|&at| view.barriers[at].start() < first + last + context_len)
        };
        let clip = |offset: usize| offset.saturating_sub(first).min(last + 1);
        // No context that holds a barrier is chosen by its hashes.
        for run in near().map(|at| view.barriers[at]) {
            self.chosen[clip((run.start() + 1).saturating_sub(context_len))..clip(run.end())]
                .fill(0);
        }
        for at in near() {
            let run = view.barriers[at];
            // If this barrier breaks a periodic run, the context that ends in it is an anchor.
            let coded_from = at.checked_sub(1).map_or(0, |before| view.barriers[before].end());
            let context_start =
                (run.start() + 1).checked_sub(context_len).filter(|&start| start >= coded_from);
            if let Some(index) = context_start.map(clip).filter(|&index| index <= last) {
                self.chosen[index] |= u8::from(self.is_periodic(index));
            }
            if run.symbol() != Symbol::TERMINATOR {
                self.chosen[clip(run.start())] = 1;
                self.chosen[clip(run.end())] = 1;
            }
        }
    }

    /// Whether the context at `index` of the tile is periodic up to its last symbol.
    #[inline(always)]
    fn is_periodic(&self, index: usize) -> bool {
        self.hashes[index..index + self.text.bound.window].iter().all(|&hash| hash == PERIODIC)
    }

    /// What the anchor at `index` of the tile ends: a run of barriers, a periodic run, or other
    /// text.
    #[inline(always)]
    fn gap_before(&self, view: &PageView, first: usize, index: usize) -> Gap {
        let (offset, coding) = (first + index, &self.text.coding);
        if let Some(run) = view.barrier_from(offset - 1).filter(|run| run.start() <= offset) {
            let found = view.symbol(offset, coding);
            if run.end() == offset && run.symbol() != Symbol::TERMINATOR {
                return Gap::run(run.symbol(), found, found > run.symbol());
            }
            if view.barrier_from(offset).is_some_and(|run| run.start() <= offset) {
                return Gap::PINNED;
            }
        }
        let window = self.text.bound.window;
        let ends_periodic = self.hashes[index] & self.hashes[index + window - 1] == PERIODIC;
        if ends_periodic && self.is_periodic(index) {
            self.periodic_gap(view, offset)
        } else {
            Gap::ORDINARY
        }
    }

    /// How the periodic run ends that is broken by the last symbol of the context at `offset`.
    #[cold]
    fn periodic_gap(&self, view: &PageView, offset: usize) -> Gap {
        let (bound, coding) = (self.text.bound, &self.text.coding);
        let period =
            view.period(offset..offset + bound.kmer).expect("its hash says it is periodic");
        let end = offset + bound.context_len() - 1;
        let (expected, found) = (coding.symbol(view.code(end - period)), view.symbol(end, coding));
        let rises = match view.barrier_from(end).is_some_and(|run| run.start() <= end) {
            true => found > expected,
            false => view.code(end) > view.code(end - period),
        };
        Gap::run(expected, found, rises)
    }
}

/// Hashes k-mers that stand in the high bits of their words. A k-mer has a period if it equals
/// itself shifted by that, and then its hash is [`PERIODIC`].
#[inline(always)]
fn hash_lanes(kmers: &[u32; LANES], bits: u32, bound: DepthBound) -> [u16; LANES] {
    let (kmer_bits, longest) = (bound.kmer as u32 * bits, bound.longest_period() as u32);
    let mut least_mismatch = [u32::MAX; LANES];
    // Every shorter period has a multiple among these.
    for period in longest / 2 + 1..=longest {
        let (shift, compared) = (period * bits, !(u32::MAX >> (kmer_bits - period * bits)));
        for lane in 0..LANES {
            least_mismatch[lane] =
                least_mismatch[lane].min((kmers[lane] ^ kmers[lane] << shift) & compared);
        }
    }
    let mut hashes = [0; LANES];
    for lane in 0..LANES {
        let mixed = (kmers[lane] >> (32 - kmer_bits)).wrapping_mul(0x9e37_79b1);
        let hash = ((mixed ^ mixed >> 15).wrapping_mul(0x85eb_ca6b) >> 16).min(PERIODIC as u32 - 1);
        hashes[lane] = if least_mismatch[lane] == 0 { PERIODIC } else { hash as u16 };
    }
    hashes
}
