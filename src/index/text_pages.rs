//! Consecutive pages of the text in memory, verified, with their barriers.
//!
//! A page holds a code of a few bits for each position. Terminators and rare bytes have no code:
//! they are *barriers*, listed as runs in a second file. A symbol is that of the barrier that
//! covers its position, if there is one, and else that of its code. Among tokens the terminator has a
//! code, so the barriers need not be read.

use std::ops::Range;

use super::error::Result;
use super::files::{FileId, Files};
use crate::cpu::Divisor;
use crate::format::MAX_ROWS;
use crate::text::{Alphabet, Barrier, Page, PageLayout, Vocabulary};
use crate::units::Symbol;

const BARRIER_BYTES: usize = size_of::<Barrier>();

/// A position of the text, as a page and an offset in it.
#[derive(Clone, Copy, Default)]
pub(crate) struct PageOffset {
    pub(super) number: u64,
    /// From the page's first position. It may lie in the page's overlap with the next.
    pub(super) offset: usize,
}

/// How to turn pages into symbols.
pub(crate) struct TextCoding {
    pub(crate) layout: PageLayout,
    letters: [u8; 256],
    by_stride: Divisor,
    /// `None` for bytes.
    tokens: Option<Vocabulary>,
}

impl TextCoding {
    pub(super) fn new(layout: PageLayout, alphabet: &Alphabet) -> Self {
        let letter = |code| alphabet.letters().get(code).copied().unwrap_or(0);
        Self {
            layout,
            letters: std::array::from_fn(letter),
            by_stride: Divisor::new(layout.stride as u64),
            tokens: None,
        }
    }

    pub(super) fn of_tokens(layout: PageLayout, vocabulary: Vocabulary) -> Self {
        let by_stride = Divisor::new(layout.stride as u64);
        Self { layout, letters: [0; 256], by_stride, tokens: Some(vocabulary) }
    }

    #[inline(always)]
    pub(crate) fn has_tokens(&self) -> bool {
        self.tokens.is_some()
    }

    /// That of bytes is empty.
    #[inline(always)]
    pub(crate) fn vocabulary(&self) -> &Vocabulary {
        static EMPTY: Vocabulary = Vocabulary::EMPTY;
        self.tokens.as_ref().unwrap_or(&EMPTY)
    }

    /// The byte or the id that `symbol` stands for, or `None` for a terminator.
    #[inline(always)]
    pub(crate) fn value(&self, symbol: Symbol) -> Option<u32> {
        self.tokens.as_ref().map_or(symbol.byte().map(u32::from), |tokens| tokens.id(symbol))
    }

    /// The page that `position` belongs to, and its offset there.
    #[inline(always)]
    pub(crate) fn locate(&self, position: u64) -> PageOffset {
        let number = self.by_stride.quotient(position);
        PageOffset { number, offset: (position - number * self.layout.stride as u64) as usize }
    }
}

#[derive(Default)]
pub(crate) struct TextPages {
    /// The number of the first page.
    pub(super) first: u64,
    bytes: Vec<u8>,
    barriers: Vec<Barrier>,
    /// Where each page's barriers start, and then where the last page's end.
    barrier_starts: Vec<usize>,
    /// The entry in the barrier file that `barriers` starts with.
    first_barrier: u64,
}

impl TextPages {
    /// Reads `pages` in one read, and their barriers in another. Keeps only the leading pages
    /// whose barriers fit in `barrier_bytes`, but at least one. With `None` it reads no barriers.
    pub(super) fn read(
        &mut self,
        files: &Files,
        layout: &PageLayout,
        pages: Range<u64>,
        barrier_bytes: Option<usize>,
    ) -> Result<()> {
        let page_bytes = layout.page_bytes;
        self.first = pages.start;
        resize_exactly(&mut self.bytes, (pages.end - pages.start) as usize * page_bytes);
        files.read(FileId::Text, pages.start * page_bytes as u64, &mut self.bytes)?;

        self.first_barrier = Page(&self.bytes[..page_bytes]).barrier_entries().start;
        self.barrier_starts.clear();
        self.barrier_starts.push(0);
        let mut total = 0;
        for (number, page) in pages.zip(self.bytes.chunks(page_bytes).map(Page)) {
            let (offset, entries) = (number * page_bytes as u64, page.barrier_entries());
            let count = (entries.end - entries.start) as usize;
            if !page.is_intact(number) {
                return Err(files.fails_checksum(FileId::Text, offset));
            } else if barrier_bytes.is_none() {
                self.barrier_starts.push(0);
                continue;
            } else if entries.start.checked_sub(total as u64) != Some(self.first_barrier)
                || count > layout.stride + layout.overlap
            {
                return Err(files.malformed(FileId::Text, offset));
            } else if number > self.first && Some((total + count) * BARRIER_BYTES) > barrier_bytes {
                break;
            }
            total += count;
            self.barrier_starts.push(total);
        }
        resize_exactly(&mut self.barriers, total);
        barrier_bytes.map_or(Ok(()), |_| self.read_barriers(files, layout))
    }

    fn read_barriers(&mut self, files: &Files, layout: &PageLayout) -> Result<()> {
        let start = self.first_barrier.saturating_mul(BARRIER_BYTES as u64);
        files.read(FileId::Barriers, start, bytemuck::cast_slice_mut(&mut self.barriers))?;
        for (index, number) in self.numbers().enumerate() {
            let (page, barriers) = self.page(layout, number);
            let offset = start + (self.barrier_starts[index] * BARRIER_BYTES) as u64;
            let is_valid = |run: &Barrier| {
                run.start() < run.end()
                    && run.end() <= layout.stride + layout.overlap
                    && run.symbol() <= Symbol::from_byte(u8::MAX)
            };
            if !page.owns(barriers) {
                return Err(files.fails_checksum(FileId::Barriers, offset));
            } else if !barriers.iter().all(is_valid)
                || !barriers.is_sorted_by(|left, right| left.end() <= right.start())
            {
                return Err(files.malformed(FileId::Barriers, offset));
            }
        }
        Ok(())
    }

    pub(crate) fn numbers(&self) -> Range<u64> {
        self.first..self.first + self.barrier_starts.len() as u64 - 1
    }

    /// The bytes of the barrier file that these pages own.
    pub(super) fn barrier_bytes(&self) -> Range<u64> {
        let start = self.first_barrier * BARRIER_BYTES as u64;
        start..start + size_of_val(&*self.barriers) as u64
    }

    #[inline(always)]
    fn page(&self, layout: &PageLayout, number: u64) -> (Page<'_>, &[Barrier]) {
        let index = (number - self.first) as usize;
        let barriers = self.barrier_starts[index]..self.barrier_starts[index + 1];
        let bytes = &self.bytes[index * layout.page_bytes..][..layout.page_bytes];
        (Page(bytes), &self.barriers[barriers])
    }

    /// A copy of one of the pages.
    pub(super) fn single(&self, layout: &PageLayout, number: u64) -> Self {
        let (page, barriers) = self.page(layout, number);
        let skipped = self.barrier_starts[(number - self.first) as usize];
        Self {
            first: number,
            bytes: page.0.to_vec(),
            barriers: barriers.to_vec(),
            barrier_starts: vec![0, barriers.len()],
            first_barrier: self.first_barrier + skipped as u64,
        }
    }

    /// Prefetches what [`Self::symbol`] will read. A page that is not among these is harmless.
    #[inline(always)]
    pub(crate) fn prefetch(&self, coding: &TextCoding, PageOffset { number, offset }: PageOffset) {
        let page =
            (number.wrapping_sub(self.first) as usize).wrapping_mul(coding.layout.page_bytes);
        crate::cpu::prefetch(
            &self.bytes,
            page.wrapping_add(offset * coding.layout.bits as usize / 8),
        );
    }

    /// The symbol at an offset in page `number`.
    #[inline(always)]
    pub(crate) fn symbol(
        &self,
        coding: &TextCoding,
        PageOffset { number, offset }: PageOffset,
    ) -> Symbol {
        let (page, barriers) = self.page(&coding.layout, number);
        let code = page.code_at(offset, coding.layout.bits);
        if coding.has_tokens() {
            return Symbol::from_low_bits(code);
        }
        match barriers.get(barriers.partition_point(|run| run.end() <= offset)) {
            Some(run) if run.start() <= offset => run.symbol(),
            _ => Symbol::from_byte(coding.letters[code as usize & 0xff]),
        }
    }

    /// The symbols at up to [`MAX_ROWS`] `places`, which should have been prefetched.
    ///
    /// A barrier has the code 0, so only those places take a look at the barriers.
    #[inline(always)]
    pub(crate) fn symbols(&self, coding: &TextCoding, places: &[PageOffset], out: &mut [Symbol]) {
        if coding.has_tokens() {
            return places.iter().zip(out).for_each(|(&at, out)| *out = self.symbol(coding, at));
        }
        let PageLayout { bits, page_bytes, .. } = coding.layout;
        let (mut zeros, mut count) = ([0u8; MAX_ROWS + 1], 0);
        for (index, (place, out)) in places.iter().zip(&mut *out).enumerate() {
            let (page, bit) = ((place.number - self.first) as usize, place.offset * bits as usize);
            let bytes = self.bytes[page * page_bytes + bit / 8..].first_chunk();
            let code =
                u16::from_be_bytes(*bytes.expect("a trailer follows")) << (bit % 8) >> (16 - bits);
            *out = Symbol::from_byte(coding.letters[usize::from(code as u8)]);
            zeros[count] = index as u8;
            count += usize::from(code == 0);
        }
        for index in zeros[..count].iter().map(|&index| usize::from(index)) {
            let page = (places[index].number - self.first) as usize;
            if self.barrier_starts[page] != self.barrier_starts[page + 1] {
                out[index] = self.symbol(coding, places[index]);
            }
        }
    }

    /// Whether all barriers of page `number` have the code 0.
    pub(super) fn has_zeros_at_barriers(&self, layout: &PageLayout, number: u64) -> bool {
        let ((page, barriers), bits) = (self.page(layout, number), layout.bits as usize);
        barriers.iter().all(|run| {
            let end = run.end() * bits;
            (run.start() * bits..end)
                .step_by(64)
                .all(|bit| page.word_at(bit) >> 64usize.saturating_sub(end - bit) == 0)
        })
    }

    /// See [`Letter::decode`](super::Letter::decode).
    #[inline]
    pub(super) fn decode_tokens(
        &self,
        coding: &TextCoding,
        PageOffset { number, offset }: PageOffset,
        out: &mut [u32],
    ) -> usize {
        let (page, vocabulary) = (self.page(&coding.layout, number).0, coding.vocabulary());
        let id = |at| vocabulary.id(Symbol::from_low_bits(page.code_at(at, coding.layout.bits)));
        crate::cpu::with_vectors(
            #[inline(always)]
            || {
                out.iter_mut()
                    .zip(offset..)
                    .map_while(|(out, at)| id(at).map(|id| *out = id))
                    .count()
            },
        )
    }

    /// See [`Letter::decode`](super::Letter::decode).
    #[inline]
    pub(super) fn decode_bytes(
        &self,
        coding: &TextCoding,
        PageOffset { number, offset }: PageOffset,
        out: &mut [u8],
    ) -> usize {
        let (page, barriers) = self.page(&coding.layout, number);
        let later = &barriers[barriers.partition_point(|run| run.end() <= offset)..];
        let (mut done, end) = (0, offset + out.len());
        for run in later.iter().take_while(|run| run.start() < end) {
            let start = run.start().saturating_sub(offset);
            decode_codes(coding, page, offset + done, &mut out[done..start]);
            let Some(byte) = run.symbol().byte() else { return start };
            done = run.end().min(end) - offset;
            out[start..done].fill(byte);
        }
        decode_codes(coding, page, offset + done, &mut out[done..]);
        out.len()
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&*self.barriers) + size_of_val(&*self.barrier_starts)
    }
}

#[inline(always)]
fn decode_codes(coding: &TextCoding, page: Page, offset: usize, out: &mut [u8]) {
    let bits = coding.layout.bits;
    let fill = |group: usize, out: &mut [u8]| {
        let mut word = page.word_at((offset + 8 * group) * bits as usize);
        for byte in out {
            *byte = coding.letters[(word >> (64 - bits)) as usize & 0xff];
            word <<= bits;
        }
    };
    let (groups, rest) = out.as_chunks_mut::<8>();
    groups.iter_mut().enumerate().for_each(|(group, out)| fill(group, out));
    fill(groups.len(), rest);
}

/// Resizes without the spare capacity of `Vec::resize`, which could break the budget.
fn resize_exactly<T: bytemuck::Pod>(items: &mut Vec<T>, len: usize) {
    if len > items.capacity() {
        *items = Vec::new();
        items.reserve_exact(len);
        crate::cpu::prefer_huge_pages(items.spare_capacity_mut());
    }
    items.resize(len, T::zeroed());
}
