//! One page of packed text: codes, then a trailer that points at the page's barriers.
//!
//! A page repeats the start of the next one, so whatever begins in a page and is no longer than
//! the overlap can be read from that page alone.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use crate::units::Symbol;

const OVERLAP_BYTES: usize = 128;
const TRAILER_BYTES: usize = 24;

/// A run of one uncoded symbol, cut to a page and its overlap. Its codes are all zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, packed)]
pub(crate) struct Barrier {
    start: u16,
    end: u16,
    symbol: u16,
}

impl Barrier {
    pub(crate) fn new(offsets: Range<usize>, symbol: Symbol) -> Self {
        Self { start: offsets.start as u16, end: offsets.end as u16, symbol: symbol.ordinal() }
    }

    pub(crate) fn start(self) -> usize {
        self.start.into()
    }

    pub(crate) fn end(self) -> usize {
        self.end.into()
    }

    pub(crate) fn symbol(self) -> Symbol {
        Symbol::from_low_bits(self.symbol.into())
    }
}

/// Where positions lie in a file of pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PageLayout {
    /// Bits per code.
    pub(crate) bits: u32,
    pub(crate) page_bytes: usize,
    /// Positions that belong to a page: a multiple of 8.
    pub(crate) stride: usize,
    /// Positions of the following pages that a page repeats.
    pub(crate) overlap: usize,
}

impl PageLayout {
    pub(crate) const PAGE_BYTES: usize = 4096;
    /// The page sizes that hold some positions and keep offsets within 16 bits.
    pub(crate) const PAGE_SIZES: Range<usize> = 192..Self::PAGE_BYTES + 1;

    pub(crate) fn new(bits: u32, page_bytes: usize) -> Self {
        let own_bytes = page_bytes - TRAILER_BYTES - OVERLAP_BYTES;
        let (stride, overlap) = (own_bytes / bits as usize * 8, OVERLAP_BYTES * 8 / bits as usize);
        Self { bits, page_bytes, stride, overlap }
    }

    /// Pages of a text with `len` positions, terminators included.
    pub(crate) fn pages(&self, len: u64) -> u64 {
        len.div_ceil(self.stride as u64)
    }

    /// Packs `codes`, at most a stride and an overlap, into `page`, and leaves it unsealed.
    pub(crate) fn pack(&self, codes: impl IntoIterator<Item = u64>, page: &mut [u8]) {
        page.fill(0);
        for (index, code) in codes.into_iter().enumerate() {
            let bit = index * self.bits as usize;
            let word = page[bit / 8..].first_chunk_mut().expect("the trailer follows the codes");
            let placed = code << (64 - self.bits as usize - bit % 8);
            *word = (u64::from_be_bytes(*word) | placed).to_be_bytes();
        }
    }
}

/// A view of one page.
#[derive(Clone, Copy)]
pub(crate) struct Page<'a>(pub(crate) &'a [u8]);

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct Trailer {
    first_barrier: u64,
    barrier_count: u64,
    barrier_checksum: u32,
    checksum: u32,
}

impl Page<'_> {
    /// Fills in the trailer. `barriers` start at entry `first_barrier` of the barrier file.
    pub(crate) fn seal(page: &mut [u8], number: u64, first_barrier: u64, barriers: &[Barrier]) {
        let (trailer_at, checksum_at) = (page.len() - TRAILER_BYTES, page.len() - 4);
        page[trailer_at..].copy_from_slice(bytemuck::bytes_of(&Trailer {
            first_barrier,
            barrier_count: barriers.len() as u64,
            barrier_checksum: crc32fast::hash(bytemuck::cast_slice(barriers)),
            checksum: 0,
        }));
        let checksum = Page(page).checksum(number);
        page[checksum_at..].copy_from_slice(&checksum.to_le_bytes());
    }

    fn trailer(self) -> Trailer {
        bytemuck::pod_read_unaligned(&self.0[self.0.len() - TRAILER_BYTES..])
    }

    /// Starts from the page's number, so that a page in the wrong place fails too.
    fn checksum(self, number: u64) -> u32 {
        let mut hasher = crc32fast::Hasher::new_with_initial(number as u32);
        hasher.update(&self.0[..self.0.len() - 4]);
        hasher.finalize()
    }

    pub(crate) fn is_intact(self, number: u64) -> bool {
        self.checksum(number) == self.trailer().checksum
    }

    /// The page's entries in the barrier file.
    pub(crate) fn barrier_entries(self) -> Range<u64> {
        let trailer = self.trailer();
        trailer.first_barrier..trailer.first_barrier.saturating_add(trailer.barrier_count)
    }

    /// Whether `barriers` are the ones that the page was sealed with.
    pub(crate) fn owns(self, barriers: &[Barrier]) -> bool {
        crc32fast::hash(bytemuck::cast_slice(barriers)) == self.trailer().barrier_checksum
    }

    /// The 64 bits from `bit` on, the first of them highest.
    #[inline(always)]
    pub(crate) fn word_at(self, bit: usize) -> u64 {
        let bytes: &[u8; 9] = self.0[bit / 8..].first_chunk().expect("the trailer follows");
        let [high @ .., low] = *bytes;
        u64::from_be_bytes(high) << (bit % 8) | (u64::from(low) << (bit % 8)) >> 8
    }

    /// As [`Self::word_at`], for up to eight words. It becomes vector instructions.
    #[inline(always)]
    pub(crate) fn words<const N: usize>(self, bit: usize) -> [u64; N] {
        let bytes: &[u8; 65] = self.0[bit / 8..].first_chunk().expect("the overlap follows");
        let word =
            |at: usize| u64::from_be_bytes(*bytes[at..].first_chunk().expect("in the chunk"));
        let mut words = [0; N];
        for (index, out) in words.iter_mut().enumerate() {
            *out = word(8 * index) << (bit % 8) | word(8 * index + 1) >> (8 - bit % 8);
        }
        words
    }

    /// Fills at least the first `count` of `words` with the bits from `bit` on.
    #[inline(always)]
    pub(crate) fn words_at(self, bit: usize, count: usize, words: &mut [u64; 8]) {
        match count {
            0..=1 => words[0] = self.word_at(bit),
            2..=4 => words[..4].copy_from_slice(&self.words::<4>(bit)),
            _ => *words = self.words(bit),
        }
    }

    /// The code at `offset` in a text of `bits` bits per code.
    #[inline(always)]
    pub(crate) fn code_at(self, offset: usize, bits: u32) -> u64 {
        self.word_at(offset * bits as usize) >> (64 - bits)
    }
}
