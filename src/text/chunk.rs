//! The text in memory, and reading suffixes from it.
//!
//! A pass delivers runs of consecutive blocks. A [`TextChunk`] holds the pages of one such run with
//! their barriers and anchors, and a text that stays in memory is a single chunk. A [`PageView`]
//! joins one page to its barriers. Thanks to the page's overlap, that is enough to read the codes
//! of any suffix that starts in it, to the depth bound.

use std::ops::Range;

use bytes::Bytes;

use super::{Anchor, Barrier, Coding, Geometry, KeyRange, MAX_WORDS, Meta, Page};
use crate::cpu::{BATCH, bits_of_flags, set_bits, touch};
use crate::io::{Context, Slab};
use crate::units::{Position, Symbol};

/// Consecutive pages, with their barriers and anchors.
pub(crate) struct TextChunk {
    pub(super) geometry: Geometry,
    pub(super) first_page: u64,
    pub(super) pages: Bytes,
    /// For each page the index of its first entry in `barriers`, and then their number. The pages'
    /// trailers hold the same, but lie a page apart and so evict each other from the cache.
    pub(super) barrier_starts: Vec<u64>,
    pub(super) barriers: Bytes,
    pub(super) first_anchor: u64,
    /// Those within the chunk and at least the first one after it; empty if the pass left them out.
    pub(super) anchors: Bytes,
    pub(super) anchor_index: Option<AnchorIndex>,
}

/// Narrows the search for an anchor. Positions fall into cells of `1 << shift`, and `firsts` has
/// the index of the first anchor at or after the start of each cell.
pub(super) struct AnchorIndex {
    shift: u32,
    firsts: Slab<u64>,
}

impl TextChunk {
    pub(crate) fn page_numbers(&self) -> Range<u64> {
        self.first_page
            ..self.first_page + (self.pages.len() / self.geometry.layout.page_bytes) as u64
    }

    pub(crate) fn positions(&self) -> Range<Position> {
        let pages = self.page_numbers();
        self.geometry.page_start(pages.start)..self.geometry.page_start(pages.end)
    }

    #[inline(always)]
    pub(super) fn raw_page(&self, number: u64) -> Page<'_> {
        let page_bytes = self.geometry.layout.page_bytes;
        Page(&self.pages[(number - self.first_page) as usize * page_bytes..][..page_bytes])
    }

    #[inline(always)]
    pub(crate) fn page(&self, number: u64) -> PageView<'_> {
        let index = (number - self.first_page) as usize;
        let (page, own) =
            (self.raw_page(number), self.barrier_starts[index]..self.barrier_starts[index + 1]);
        let barriers: &[Barrier] = bytemuck::cast_slice(&self.barriers);
        let start = self.geometry.page_start(number);
        PageView {
            page,
            barriers: &barriers[own.start as usize..own.end as usize],
            bits: self.geometry.layout.bits,
            start,
            len: (self.geometry.page_start(number + 1).0 - start.0) as usize,
        }
    }

    pub(crate) fn pages(&self) -> impl Iterator<Item = PageView<'_>> {
        self.page_numbers().map(|number| self.page(number))
    }

    /// The page of `position`, and its offset there.
    #[inline(always)]
    pub(crate) fn locate(&self, position: Position) -> (PageView<'_>, usize) {
        let view = self.page(self.geometry.page_of(position));
        (view, (position.0 - view.start.0) as usize)
    }

    /// All pages as one, to be read at the bits that [`Self::find_barrier_free`] gives.
    #[inline(always)]
    pub(crate) fn codes(&self) -> Page<'_> {
        Page(&self.pages)
    }

    /// For the suffix at each of `positions`, the bit of [`Self::codes`] at which `key_range`
    /// starts, or `None` if the suffix meets a barrier before the range ends.
    ///
    /// It also loads those codes into the cache, in a loop short enough for the misses to overlap.
    #[inline(always)]
    pub(crate) fn find_barrier_free(
        &self,
        positions: &[Position],
        key_range: &KeyRange,
        first_bits: &mut [Option<usize>; BATCH],
    ) {
        let (geometry, pages, starts) = (self.geometry, &*self.pages, &*self.barrier_starts);
        let (layout, first_page) = (geometry.layout, self.first_page);
        let mut has_barriers = [0; BATCH];
        for ((first_bit, flag), &position) in
            first_bits.iter_mut().zip(&mut has_barriers).zip(positions)
        {
            let page = geometry.page_of(position);
            let offset = (position.0 - page * layout.stride as u64) as usize + key_range.start;
            let index = (page - first_page) as usize;
            let bit = 8 * index * layout.page_bytes + offset * layout.bits as usize;
            (*first_bit, *flag) = (Some(bit), u8::from(starts[index + 1] != starts[index]));
        }
        for &bit in
            first_bits[..positions.len()].iter().flatten().take_while(|_| key_range.words > 0)
        {
            touch(pages, bit / 8);
            touch(pages, bit / 8 + 8 * key_range.words);
        }
        for at in set_bits(bits_of_flags(&has_barriers)) {
            let (view, offset) = self.locate(positions[at]);
            let end = offset + key_range.end();
            let is_near = view.barrier_from(offset).is_some_and(|run| run.start() < end);
            first_bits[at] = first_bits[at].filter(|_| !is_near);
        }
    }

    #[inline(always)]
    pub(crate) fn anchors(&self) -> &[Anchor] {
        Anchor::slice(&self.anchors)
    }

    /// The number, among all anchors of the text, of the first of [`Self::anchors`].
    pub(crate) fn first_anchor(&self) -> u64 {
        self.first_anchor
    }

    /// Speeds up [`Self::anchor_after`], for an eighth of the anchors' memory.
    pub(crate) fn index_anchors(&mut self, context: &Context) {
        /// On average, at least. A cell takes half the memory of an anchor.
        const ANCHORS_PER_CELL: u64 = 4;
        let (anchors, Range { start, end }) = (self.anchors(), self.positions());
        let least_cell = ANCHORS_PER_CELL * (end.0 - start.0) / (anchors.len() as u64 + 1);
        let shift = (least_cell + 1).ilog2() + 1;
        let mut firsts = context.arena.slab(((end.0 - start.0) >> shift) as usize + 2);
        let mut passed = 0;
        for (cell, first) in (0u64..).zip(firsts.iter_mut()) {
            let cell_start = Position(start.0 + (cell << shift));
            passed += anchors[passed..].iter().take_while(|a| a.position() < cell_start).count();
            *first = passed as u64;
        }
        self.anchor_index = Some(AnchorIndex { shift, firsts });
    }

    /// Where in [`Self::anchors`] to look for the first one after `position`.
    #[inline(always)]
    fn anchor_candidates(&self, position: Position) -> Range<usize> {
        let Some(index) = &self.anchor_index else { return 0..self.anchors().len() };
        let offset = position.0 - self.first_page * self.geometry.layout.stride as u64;
        let cell = (offset >> index.shift) as usize;
        index.firsts[cell] as usize..index.firsts[cell + 1] as usize
    }

    /// Like [`Self::anchor_after`] for a batch, but gives indexes into [`Self::anchors`]. The
    /// binary searches run in lockstep and without jumps, so that their cache misses overlap.
    #[inline(always)]
    pub(crate) fn anchors_after(&self, positions: &[Position]) -> [usize; BATCH] {
        let (anchors, mut firsts, mut widest) = (self.anchors(), [0; BATCH], 0);
        let Some(last) = anchors.len().checked_sub(1) else { return firsts };
        for (first, &position) in firsts.iter_mut().zip(positions) {
            let near = self.anchor_candidates(position);
            (*first, widest) = (near.start, widest | (near.end - near.start));
        }
        for step in (0..usize::BITS - widest.leading_zeros()).rev().map(|power| 1 << power) {
            for (first, &position) in firsts.iter_mut().zip(positions) {
                let probe = (*first + step - 1).min(last);
                let is_passed = anchors[probe].position() <= position;
                *first = std::hint::select_unpredictable(is_passed, probe + 1, *first);
            }
        }
        firsts
    }

    /// The first stored anchor strictly after `position`.
    #[inline(always)]
    pub(crate) fn anchor_after(&self, position: Position) -> Option<Anchor> {
        let (anchors, near) = (self.anchors(), self.anchor_candidates(position));
        let passed = anchors[near.clone()].partition_point(|anchor| anchor.position() <= position);
        anchors.get(near.start + passed).copied()
    }
}

/// A suffix that starts in a page.
#[derive(Clone, Copy)]
pub(crate) struct PageSuffix {
    pub(crate) offset: usize,
    /// The first run of barriers that ends after `offset`.
    pub(crate) barrier: Option<Barrier>,
}

/// A page with its barriers. Offsets count positions from the page's `start`.
#[derive(Clone, Copy)]
pub(crate) struct PageView<'a> {
    pub(crate) page: Page<'a>,
    pub(crate) barriers: &'a [Barrier],
    pub(crate) bits: u32,
    pub(crate) start: Position,
    /// The positions that belong to the page, without its overlap.
    pub(crate) len: usize,
}

impl PageView<'_> {
    #[inline(always)]
    pub(crate) fn position(&self, offset: usize) -> Position {
        Position(self.start.0 + offset as u64)
    }

    #[inline(always)]
    pub(crate) fn code(&self, offset: usize) -> u64 {
        self.page.code_at(offset, self.bits)
    }

    /// The first run of barriers that ends after `offset`.
    #[inline(always)]
    pub(crate) fn barrier_from(&self, offset: usize) -> Option<Barrier> {
        self.barriers.get(self.barriers.partition_point(|run| run.end() <= offset)).copied()
    }

    /// The suffix that starts at `offset`.
    #[inline(always)]
    pub(crate) fn suffix(&self, offset: usize) -> PageSuffix {
        PageSuffix { offset, barrier: self.barrier_from(offset) }
    }

    /// The lead of the suffix at `offset`, which meets the barrier `run` within that word.
    #[inline(always)]
    pub(crate) fn lead_to(&self, offset: usize, run: Barrier, coding: &Coding) -> u64 {
        let mut lead = [self.page.word_at(offset * self.bits as usize)];
        pad_after(&mut lead, run.start() - offset, coding.code_above(run.symbol()), self.bits);
        lead[0]
    }

    pub(crate) fn symbol(&self, offset: usize, coding: &Coding) -> Symbol {
        let barrier = self.barrier_from(offset).filter(|run| run.start() <= offset);
        barrier.map_or_else(|| coding.symbol(self.code(offset)), Barrier::symbol)
    }

    /// Where the codes from `offset` on stop having `period`, or `end` if they have not by then.
    pub(crate) fn period_ends(&self, offset: usize, period: usize, end: usize) -> usize {
        let bits = self.bits as usize;
        let mut bit = (offset + period) * bits;
        while bit < end * bits {
            let difference = self.page.word_at(bit) ^ self.page.word_at(bit - period * bits);
            if difference != 0 {
                return end.min((bit + difference.leading_zeros() as usize) / bits);
            }
            bit += 64;
        }
        end
    }

    /// How many equal letters there are from `offset` on, counting to `most`.
    #[inline(always)]
    pub(crate) fn run_len(&self, offset: usize, most: usize) -> usize {
        let barrier = self.barrier_from(offset).map_or(usize::MAX, |run| run.start().max(offset));
        self.period_ends(offset, 1, barrier.min(offset + most)) - offset
    }

    /// The least period of the codes at `offsets`, if it is at most half their number.
    pub(crate) fn period(&self, offsets: Range<usize>) -> Option<usize> {
        let holds =
            |&period: &usize| self.period_ends(offsets.start, period, offsets.end) == offsets.end;
        (1..=offsets.len() / 2).find(holds)
    }

    /// Reads `key_range` of `suffix` into the first `count` of `words`, padded after a barrier, and
    /// returns its tag. The bits beyond the range are not cleared.
    ///
    /// `count` is at most `key_range.words`. It is an argument so that a caller can make it a
    /// constant.
    #[inline(always)]
    pub(crate) fn read(
        &self,
        suffix: PageSuffix,
        key_range: &KeyRange,
        count: usize,
        coding: &Coding,
        words: &mut [u64; MAX_WORDS],
    ) -> Meta {
        let PageSuffix { offset, barrier } = suffix;
        let first_bit = (offset + key_range.start) * self.bits as usize;
        self.page.words_at(first_bit, count, words);
        let mut meta = Meta::NO_BARRIER;
        if let Some(run) = barrier.filter(|run| run.start() < offset + key_range.end()) {
            let (distance, above) =
                (run.start().saturating_sub(offset), coding.code_above(run.symbol()));
            meta = Meta::barrier(distance, run.symbol(), above.is_none());
            match distance.checked_sub(key_range.start) {
                Some(kept) => pad_after(&mut words[..count], kept, above, self.bits),
                None => words[..count].fill(0),
            }
        }
        meta
    }
}

/// Keeps `kept` codes and pads the rest: with the code `above` and zeros, or else with ones.
#[inline(always)]
fn pad_after(words: &mut [u64], kept: usize, above: Option<u8>, bits: u32) {
    let (head, fill) =
        above.map_or((u64::MAX, u64::MAX), |code| (u64::from(code) << (64 - bits), 0));
    let (word, shift) = (kept * bits as usize / 64, kept * bits as usize % 64);
    let padding = (u128::from(head) << 64 | u128::from(fill)) >> shift;
    for (index, codes) in words.iter_mut().enumerate() {
        *codes = match index {
            _ if index < word => *codes,
            _ if index == word => *codes & !(u64::MAX >> shift) | (padding >> 64) as u64,
            _ if index == word + 1 => padding as u64,
            _ => fill,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::Gap;

    #[test]
    fn a_chunk_beyond_32_bits_reads_as_one_at_the_start() {
        let mut random = fastrand::Rng::with_seed(8);
        let pages = Bytes::from_iter((0..2 * 4096).map(|_| random.u8(..)));
        let geometry = Geometry::new(2, 1 << 39, 4096, 4096);
        let stride = geometry.layout.stride as u64;
        let read_from = |first_page: u64| {
            let at = |offset| Position(first_page * stride + offset);
            let anchors =
                [40, stride, 3 * stride].map(|offset| Anchor::new(at(offset), Gap::ORDINARY));
            let chunk = TextChunk {
                geometry,
                first_page,
                pages: pages.clone(),
                barrier_starts: vec![0; 3],
                barriers: Bytes::new(),
                first_anchor: 0,
                anchors: Bytes::from_owner(bytemuck::cast::<_, Aligned>(anchors)),
                anchor_index: None,
            };
            let (positions, mut first_bits) =
                ([0, 40, stride - 1, stride, 2 * stride - 1].map(at), [None; BATCH]);
            chunk.find_barrier_free(&positions, &KeyRange::new(0, 32, 2, false), &mut first_bits);
            assert_eq!(chunk.anchors_after(&positions)[..5], [0, 1, 1, 2, 2]);
            let read = |(&position, first_bit): (&Position, Option<usize>)| {
                let (view, offset) = chunk.locate(position);
                assert_eq!(
                    view.page.word_at(2 * offset),
                    chunk.codes().word_at(first_bit.unwrap())
                );
                (
                    offset,
                    view.code(offset),
                    chunk.anchor_after(position).unwrap().position().0 - position.0,
                )
            };
            positions.iter().zip(first_bits).map(read).collect::<Vec<_>>()
        };
        for far in [1 << 32, (1 << 39) - 4 * stride] {
            assert_eq!(read_from(far / stride), read_from(0));
        }
    }

    #[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
    #[repr(C)]
    struct Aligned([Anchor; 3]);

    impl AsRef<[u8]> for Aligned {
        fn as_ref(&self) -> &[u8] {
            bytemuck::bytes_of(self)
        }
    }
}
