//! One page of packed text: codes, then a trailer that points at the page's barriers.
//!
//! A page repeats the start of the next one, so whatever begins in a page and is no longer than
//! the overlap can be read from that page alone.
//!
//! ```text
//! | codes of its own `stride` positions | codes of the next `overlap` | trailer |
//! ```

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use crate::units::Symbol;

/// Twice the longest key, so that whole vectors can be loaded for the page's last suffix. The index
/// format fixes it.
const OVERLAP_BYTES: usize = 128;
const TRAILER_BYTES: usize = size_of::<Trailer>();
/// The page's own checksum ends the trailer.
const CHECKSUM_BYTES: usize = size_of::<u32>();

/// A run of one uncoded symbol, clipped to a page and its overlap. Its codes are all zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, packed)]
pub(crate) struct Barrier {
    start: u16,
    end: u16,
    symbol: u16,
}

impl Barrier {
    pub(crate) fn new(offsets: Range<usize>, symbol: Symbol) -> Self {
        Self {
            start: offsets.start as u16,
            end: offsets.end as u16,
            symbol: symbol.ordinal() as u16,
        }
    }

    pub(crate) fn start(self) -> usize {
        self.start.into()
    }

    pub(crate) fn end(self) -> usize {
        self.end.into()
    }

    pub(crate) fn symbol(self) -> Symbol {
        Symbol::from_low_byte_bits(self.symbol.into())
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
    /// The usual size, and the largest: one block of a disk.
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

    /// Packs `codes`, at most a stride and an overlap, into `page`. [`Page::seal`] must follow.
    #[inline(always)]
    pub(crate) fn pack(&self, codes: impl IntoIterator<Item = u64>, page: &mut [u8]) {
        page.fill(0);
        let (mut at, mut pending, mut pending_bits) = (0, 0u64, 0);
        for code in codes {
            pending_bits += self.bits;
            pending |= code << (64 - pending_bits);
            *page[at..].first_chunk_mut().expect("the trailer follows the codes") =
                pending.to_be_bytes();
            at += pending_bits as usize / 8;
            pending <<= pending_bits & !7;
            pending_bits %= 8;
        }
    }
}

/// The bytes of one page.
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
        let (trailer_at, checksum_at) = (page.len() - TRAILER_BYTES, page.len() - CHECKSUM_BYTES);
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

    /// The CRC starts from the page's number, so that an intact page in the wrong place fails too.
    fn checksum(self, number: u64) -> u32 {
        let mut hasher = crc32fast::Hasher::new_with_initial(number as u32);
        hasher.update(&self.0[..self.0.len() - CHECKSUM_BYTES]);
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
        let bytes: &[u8; 9] = self.0[bit / 8..bit / 8 + 9].first_chunk().expect("they are nine");
        let [high @ .., low] = *bytes;
        u64::from_be_bytes(high) << (bit % 8) | (u64::from(low) << (bit % 8)) >> 8
    }

    /// The `N` words from `bit` on, at most eight. The compiler vectorizes the loop.
    #[inline(always)]
    pub(crate) fn words<const N: usize>(self, bit: usize) -> [u64; N] {
        let bytes = &self.0[bit / 8..bit / 8 + 8 * N + 1];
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

    /// Fills `words` with the bits from `bit` on, of which the last keeps those in `last_mask`.
    #[inline(always)]
    pub(crate) fn fill(self, bit: usize, words: &mut [u64], last_mask: u64) {
        let Some((last, whole)) = words.split_last_mut() else { return };
        *last = self.word_at(bit + 64 * whole.len()) & last_mask;
        let (pairs, odd) = whole.as_chunks_mut();
        for (index, pair) in pairs.iter_mut().enumerate() {
            *pair = self.words::<2>(bit + 128 * index);
        }
        if let [word] = odd {
            *word = self.word_at(bit + 128 * pairs.len());
        }
    }

    /// The lead of the suffix at each of the ascending `offsets`, masked by `mask`. Barriers are
    /// not padded.
    #[inline(always)]
    pub(crate) fn leads(self, offsets: &[u16], bits: u32, mask: u64, leads: &mut [u64]) {
        #[cfg(target_arch = "x86_64")]
        if crate::cpu::has_avx512() {
            // SAFETY: the processor has AVX-512.
            return unsafe { self.leads_by_eights(offsets, bits, mask, leads) };
        }
        self.leads_one_by_one(offsets, bits, mask, leads);
    }

    #[inline(always)]
    fn leads_one_by_one(self, offsets: &[u16], bits: u32, mask: u64, leads: &mut [u64]) {
        for (lead, &offset) in leads.iter_mut().zip(offsets) {
            *lead = self.word_at(usize::from(offset) * bits as usize) & mask;
        }
    }

    /// Loads 128 bytes and shuffles eight leads out of them. A lead may span nine bytes, so
    /// suffixes that start 120 bytes apart or more are read one by one.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512bw,avx512vbmi,avx512vbmi2,bmi2,movbe")]
    fn leads_by_eights(self, offsets: &[u16], bits: u32, mask: u64, leads: &mut [u64]) {
        use std::arch::x86_64::*;

        use bytemuck::cast;

        let all = |word: u64| _mm512_set1_epi64(word as i64);
        let (groups, rest) = offsets.as_chunks::<8>();
        let (outs, _) = leads[..offsets.len()].as_chunks_mut::<8>();
        // A shuffle that copies the lowest byte of each lane to all its bytes.
        let broadcast: __m512i = cast([[0, 0x0808_0808_0808_0808u64]; 4]);
        for (group, out) in groups.iter().zip(outs) {
            let byte_of = |offset: u16| usize::from(offset) * bits as usize / 8;
            let (first, last) = (byte_of(group[0]), byte_of(group[7]));
            let Some(&near) = self.0[first..].first_chunk::<128>().filter(|_| last - first < 120)
            else {
                self.leads_one_by_one(group, bits, mask, out);
                continue;
            };
            let near: [__m512i; 2] = cast(near);
            let first_bits =
                _mm512_mul_epu32(_mm512_cvtepu16_epi64(cast(*group)), all(bits.into()));
            let starts = _mm512_sub_epi64(_mm512_srli_epi64::<3>(first_bits), all(first as u64));
            let starts = _mm512_shuffle_epi8(starts, broadcast);
            let word = |order: u64| {
                _mm512_permutex2var_epi8(near[0], _mm512_add_epi8(starts, all(order)), near[1])
            };
            let (high, low) = (word(0x0001_0203_0405_0607), word(0x0808_0808_0808_0808));
            let words = _mm512_shldv_epi64(high, low, _mm512_and_si512(first_bits, all(7)));
            *out = cast(_mm512_and_si512(words, all(mask)));
        }
        self.leads_one_by_one(rest, bits, mask, &mut leads[8 * groups.len()..]);
    }

    /// The code at `offset` in a text of `bits` bits per code.
    #[inline(always)]
    pub(crate) fn code_at(self, offset: usize, bits: u32) -> u64 {
        self.word_at(offset * bits as usize) >> (64 - bits)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_chosen_leads_agree_with_their_portable_twin() {
        let mut random = fastrand::Rng::with_seed(7);
        let bytes: Vec<u8> = (0..PageLayout::PAGE_BYTES).map(|_| random.u8(..)).collect();
        for bits in (1..40).cycle().take(600) {
            let (stride, sparseness) =
                (PageLayout::new(bits, bytes.len()).stride, random.u8(1..60));
            let offsets: Vec<_> =
                (0..stride as u16).filter(|_| random.u8(..sparseness) == 0).collect();
            let (mut found, mask) = (vec![0; offsets.len()], random.u64(..));
            let mut expected = found.clone();
            Page(&bytes).leads(&offsets, bits, mask, &mut found);
            Page(&bytes).leads_one_by_one(&offsets, bits, mask, &mut expected);
            assert_eq!(found, expected);
        }
    }
}
