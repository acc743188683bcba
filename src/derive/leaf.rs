//! A leaf as seed files and packets hold it: its branch code above its position, in whole bytes.
//!
//! Neighbouring leaves share a length, the least that holds them all. Packing them to the bit would
//! save half a byte each, and take a tenth more time to derive and join.

use super::PieceCoding;
use crate::cpu::prefetch;

/// Runs of leaves are moved this many at a time, whether there are so many or not. That spares most
/// short runs a mispredicted jump.
pub(super) const BURST: usize = 4;
/// What reading or writing may touch from the start of a leaf on.
pub(super) const BURST_BYTES: usize = 8 * BURST;
/// How far ahead a long run is prefetched. Tuned.
const PREFETCH_BYTES: usize = 192;

#[derive(Clone, Copy)]
pub(super) struct PackedLeaf {
    pub(super) position: u64,
    pub(super) code: u64,
}

#[derive(Clone, Copy)]
pub(super) struct LeafFormat {
    pub(super) bytes: usize,
    position_bits: u32,
    position_mask: u64,
    code_mask: u64,
}

impl LeafFormat {
    #[inline(always)]
    pub(super) fn new(coding: &PieceCoding, bytes: usize) -> Self {
        let position_bits = coding.position_bits;
        let code_mask = (1 << ((8 * bytes as u32 - position_bits) % 64)) - 1;
        Self { bytes, position_bits, position_mask: (1 << position_bits) - 1, code_mask }
    }

    /// The shortest that holds codes as wide as `code`.
    #[inline(always)]
    pub(super) fn fitting(coding: &PieceCoding, code: u64) -> Self {
        Self::new(
            coding,
            (coding.position_bits + u64::BITS - code.leading_zeros()).div_ceil(8) as usize,
        )
    }

    #[inline(always)]
    pub(super) fn holds(self, code: u64) -> bool {
        code <= self.code_mask
    }

    /// Whether a leaf is longer than a word, as only in the deepest repeats of very long texts.
    #[inline(always)]
    fn is_wide(self) -> bool {
        self.bytes > 8
    }

    #[inline(always)]
    pub(super) fn write(self, leaf: PackedLeaf, out: &mut [u8]) {
        out[..8].copy_from_slice(&(leaf.position | leaf.code << self.position_bits).to_le_bytes());
        if self.is_wide() {
            std::hint::cold_path();
            out[8..16].copy_from_slice(&(leaf.code >> (64 - self.position_bits)).to_le_bytes());
        }
    }

    #[inline(always)]
    pub(super) fn read(self, bytes: &[u8]) -> PackedLeaf {
        let word =
            |at: usize| u64::from_le_bytes(bytes[at..at + 8].try_into().expect("eight bytes"));
        let mut leaf = self.of_word(word(0));
        if self.is_wide() {
            std::hint::cold_path();
            leaf.code |= word(8) << (64 - self.position_bits) & self.code_mask;
        }
        leaf
    }

    /// Writes the first `count` of `positions` and `codes`, which must go on for a burst.
    #[inline(always)]
    pub(super) fn write_all(
        self,
        positions: &[u64],
        codes: &[u64],
        count: usize,
        mut out: &mut [u8],
    ) {
        if self.is_wide() {
            std::hint::cold_path();
            for (index, (&position, &code)) in positions[..count].iter().zip(codes).enumerate() {
                self.write(PackedLeaf { position, code }, &mut out[index * self.bytes..]);
            }
            return;
        }
        let (bytes, bursts) = (self.bytes.min(8), count.div_ceil(BURST));
        let positions = &positions.as_chunks::<BURST>().0[..bursts];
        for (positions, codes) in positions.iter().zip(&codes.as_chunks::<BURST>().0[..bursts]) {
            let burst: &mut [u8; BURST_BYTES] = out.first_chunk_mut().expect("there is slack");
            for index in 0..BURST {
                let word = positions[index] | codes[index] << self.position_bits;
                burst[index * bytes..][..8].copy_from_slice(&word.to_le_bytes());
            }
            out = &mut out[BURST * bytes..];
        }
    }

    /// Reads `count` leaves and up to a burst more, and adds `deeper` to their codes.
    #[inline(always)]
    pub(super) fn read_all(
        self,
        mut packed: &[u8],
        count: usize,
        deeper: u64,
        positions: &mut [u64],
        codes: &mut [u64],
    ) {
        if self.is_wide() {
            std::hint::cold_path();
            for (index, (position, code)) in positions[..count].iter_mut().zip(codes).enumerate() {
                let leaf = self.read(&packed[index * self.bytes..]);
                (*position, *code) = (leaf.position, leaf.code + deeper);
            }
            return;
        }
        let (bytes, mut done) = (self.bytes.min(8), 0);
        loop {
            let burst: &[u8; BURST_BYTES] = packed.first_chunk().expect("there is slack");
            prefetch(packed, PREFETCH_BYTES);
            let word = |index: usize| {
                u64::from_le_bytes(
                    *burst[index * bytes..].first_chunk().expect("it is in the burst"),
                )
            };
            let leaves: [PackedLeaf; BURST] =
                std::array::from_fn(|index| self.of_word(word(index)));
            positions[done..done + BURST].copy_from_slice(&leaves.map(|leaf| leaf.position));
            codes[done..done + BURST].copy_from_slice(&leaves.map(|leaf| leaf.code + deeper));
            (packed, done) = (&packed[BURST * bytes..], done + BURST);
            if done >= count {
                return;
            }
        }
    }

    /// The leaf that starts with `word`, unless it is wide.
    #[inline(always)]
    fn of_word(self, word: u64) -> PackedLeaf {
        PackedLeaf {
            position: word & self.position_mask,
            code: word >> self.position_bits & self.code_mask,
        }
    }
}
