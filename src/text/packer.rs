//! Turning bytes into the codes and barriers of a page.
//!
//! Eight codes of `bits` bits fill exactly `bits` bytes, so bytes are packed in groups of eight.
//! Only a group with a barrier is taken byte by byte. With AVX-512, 64 bytes without one are packed
//! at once.

use super::{Alphabet, Barrier};
use crate::units::Symbol;

/// Packs bytes to an alphabet.
pub(crate) struct BytePacker {
    bits: usize,
    /// Each byte's code, or [`Self::UNCODED`].
    codes: [u16; 256],
    /// Each code's byte.
    #[cfg(target_arch = "x86_64")]
    letters: [u8; 256],
}

/// A page that is being filled.
struct PageOutput<'a> {
    codes: &'a mut [u8],
    barriers: &'a mut Vec<Barrier>,
    /// The entries of `barriers` before this one belong to earlier pages.
    first_barrier: usize,
}

impl PageOutput<'_> {
    /// Adds an uncoded letter, to the page's last run if it continues that.
    fn push_uncoded(&mut self, offset: usize, symbol: Symbol) {
        match self.barriers[self.first_barrier..].last_mut() {
            Some(run) if run.end() == offset && run.symbol() == symbol => {
                *run = Barrier::new(run.start()..offset + 1, symbol);
            }
            _ => self.barriers.push(Barrier::new(offset..offset + 1, symbol)),
        }
    }
}

impl BytePacker {
    const UNCODED: u16 = 1 << 8;

    pub(crate) fn new(alphabet: &Alphabet) -> Self {
        let code = |byte| alphabet.code(byte as u8).map_or(Self::UNCODED, u16::from);
        Self {
            bits: alphabet.bits() as usize,
            codes: std::array::from_fn(code),
            #[cfg(target_arch = "x86_64")]
            letters: std::array::from_fn(|code| {
                alphabet.letters().get(code).map_or(0, |&byte| byte)
            }),
        }
    }

    /// Packs `bytes` into `page`, and appends its runs of barriers to `barriers`. Where bit `i` of
    /// `terminators` is set, `bytes[i]` is ignored and stands for a terminator.
    pub(crate) fn fill(
        &self,
        bytes: &[u8],
        terminators: &[u8],
        page: &mut [u8],
        barriers: &mut Vec<Barrier>,
    ) {
        page.fill(0);
        let mut out = PageOutput { codes: page, first_barrier: barriers.len(), barriers };
        let mut done = 0;
        while done < bytes.len() {
            #[cfg(target_arch = "x86_64")]
            if crate::cpu::has_avx512() {
                let codes = &mut out.codes[done / 8 * self.bits..];
                // SAFETY: the processor has AVX-512.
                done += unsafe {
                    self.fill_while_coded(&bytes[done..], &terminators[done / 8..], codes)
                };
            }
            // No more than the vector at which the kernel has stopped.
            let next = &bytes[done..bytes.len().min(done + 64)];
            self.fill_portably(next, &terminators[done / 8..], done, &mut out);
            done += next.len();
        }
    }

    /// Packs 64 bytes at a time, up to those with a barrier, and returns how many it has packed.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512bw,avx512vbmi,bmi2")]
    fn fill_while_coded(&self, bytes: &[u8], terminators: &[u8], page: &mut [u8]) -> usize {
        use std::arch::x86_64::*;

        use bytemuck::cast;

        let look_up = |table: [u8; 256], keys: __m512i| {
            let table: [__m512i; 4] = cast(table);
            let half = |at: usize| _mm512_permutex2var_epi8(table[at], keys, table[at + 1]);
            _mm512_mask_blend_epi8(_mm512_movepi8_mask(keys), half(0), half(2))
        };
        let (code_bits, mut done) = (((1 << self.bits) - 1) * 0x0101_0101_0101_0101, 0);
        let codes = self.codes.map(|code| code as u8);
        for (&bytes, &ends) in bytes.as_chunks::<64>().0.iter().zip(terminators.as_chunks().0) {
            // An uncoded byte gets the code of another, so it does not survive the way back.
            let codes = look_up(codes, cast(bytes));
            let uncoded = _mm512_cmpneq_epi8_mask(look_up(self.letters, codes), cast(bytes));
            if uncoded | u64::from_le_bytes(ends) != 0 {
                break;
            }
            for eight in cast::<_, [[u8; 8]; 8]>(codes) {
                self.put(page, done, _pext_u64(u64::from_be_bytes(eight), code_bits));
                done += 8;
            }
        }
        done
    }

    /// Stores the eight codes from `offset` on.
    #[inline(always)]
    fn put(&self, page: &mut [u8], offset: usize, packed: u64) {
        let aligned = packed << (64 - 8 * self.bits);
        page[offset / 8 * self.bits..][..8].copy_from_slice(&aligned.to_be_bytes());
    }

    /// Packs `bytes` at `offset` of the page, a multiple of 8.
    #[inline(always)]
    fn fill_portably(&self, bytes: &[u8], terminators: &[u8], offset: usize, out: &mut PageOutput) {
        let (groups, rest) = bytes.as_chunks::<8>();
        for (group, (eight, &ends)) in groups.iter().zip(terminators).enumerate() {
            let at = offset + 8 * group;
            let codes = eight.map(|byte| self.codes[usize::from(byte)]);
            let packed =
                if codes.iter().fold(0, |all, code| all | code) < Self::UNCODED && ends == 0 {
                    codes.iter().fold(0, |packed, &code| packed << self.bits | code as u64)
                } else {
                    self.pack_with_barriers(eight, ends, at, out)
                };
            self.put(out.codes, at, packed);
        }
        if !rest.is_empty() {
            let at = offset + 8 * groups.len();
            let packed = self.pack_with_barriers(rest, terminators[groups.len()], at, out);
            self.put(out.codes, at, packed);
        }
    }

    /// Returns the codes of up to eight `bytes` at `offset`, and adds their barriers to `out`.
    fn pack_with_barriers(
        &self,
        bytes: &[u8],
        terminators: u8,
        offset: usize,
        out: &mut PageOutput,
    ) -> u64 {
        let mut packed = 0;
        for (index, &byte) in bytes.iter().enumerate() {
            let (at, code) = (offset + index, self.codes[usize::from(byte)]);
            if terminators >> index & 1 == 1 {
                out.barriers.push(Barrier::new(at..at + 1, Symbol::TERMINATOR));
            } else if code != Self::UNCODED {
                packed |= u64::from(code) << (self.bits * (7 - index));
            } else {
                out.push_uncoded(at, Symbol::from_byte(byte));
            }
        }
        packed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_is_the_same_as_by_the_portable_way_alone() {
        let mut random = fastrand::Rng::with_seed(7);
        for letters in (1..=256).step_by(3) {
            let coded: Vec<u8> = (0..=255).rev().take(letters).rev().collect();
            let packer = BytePacker::new(&Alphabet::from_letters(coded.clone()).unwrap());
            let byte =
                |_| if random.u8(..) > 0 { coded[random.usize(..letters)] } else { random.u8(..) };
            let bytes: Vec<u8> = (0..900 + letters).map(byte).collect();
            let ends: Vec<u8> = (0..150).map(|_| u8::from(random.u8(..40) == 0) << 3).collect();
            let [mut found, mut expected] = [(); 2].map(|()| ([0; 1200], Vec::new()));
            packer.fill(&bytes, &ends, &mut found.0, &mut found.1);
            let mut out =
                PageOutput { codes: &mut expected.0, barriers: &mut expected.1, first_barrier: 0 };
            packer.fill_portably(&bytes, &ends, 0, &mut out);
            assert_eq!(found, expected, "{letters} letters");
        }
    }
}
