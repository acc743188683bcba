//! From bytes to the codes and barriers of a page.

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

    /// Bit `i` of `terminators` is set where `bytes[i]` only holds the place of one.
    pub(crate) fn fill(
        &self,
        bytes: &[u8],
        terminators: &[u8],
        page: &mut [u8],
        barriers: &mut Vec<Barrier>,
    ) {
        page.fill(0);
        let (first, mut done) = (barriers.len(), 0);
        while done < bytes.len() {
            #[cfg(target_arch = "x86_64")]
            if crate::cpu::has_avx512() {
                let (rest, out) =
                    ((&bytes[done..], &terminators[done / 8..]), &mut page[done / 8 * self.bits..]);
                // SAFETY: the processor has AVX-512.
                done += unsafe { self.fill_while_coded(rest, out) };
            }
            let some = &bytes[done..bytes.len().min(done + 64)];
            self.fill_some((some, &terminators[done / 8..]), (page, done), (barriers, first));
            done += some.len();
        }
    }

    /// Packs 64 bytes at a time, up to those with a barrier, and returns how many it has packed.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512bw,avx512vbmi,bmi2")]
    fn fill_while_coded(&self, (bytes, terminators): (&[u8], &[u8]), page: &mut [u8]) -> usize {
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
            // A byte without a code gets that of some other byte.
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

    /// Packs `bytes` at `offset` of the page, whose barriers start at `first`.
    #[inline(always)]
    fn fill_some(
        &self,
        (bytes, terminators): (&[u8], &[u8]),
        (page, offset): (&mut [u8], usize),
        (barriers, first): (&mut Vec<Barrier>, usize),
    ) {
        let (groups, rest) = bytes.as_chunks::<8>();
        let mut put = |group: usize, packed: u64| self.put(page, offset + 8 * group, packed);
        for (group, (eight, &ends)) in groups.iter().zip(terminators).enumerate() {
            let codes = eight.map(|byte| self.codes[usize::from(byte)]);
            if codes.iter().fold(0, |all, code| all | code) < Self::UNCODED && ends == 0 {
                put(group, codes.iter().fold(0, |packed, &code| packed << self.bits | code as u64));
            } else {
                put(
                    group,
                    self.with_barriers((eight, ends), offset + 8 * group, (barriers, first)),
                );
            }
        }
        if !rest.is_empty() {
            let group = groups.len();
            put(
                group,
                self.with_barriers(
                    (rest, terminators[group]),
                    offset + 8 * group,
                    (barriers, first),
                ),
            );
        }
    }

    /// Packs up to eight bytes at `offset`, and adds to the page's barriers, which start at `first`.
    fn with_barriers(
        &self,
        (bytes, terminators): (&[u8], u8),
        offset: usize,
        (barriers, first): (&mut Vec<Barrier>, usize),
    ) -> u64 {
        let mut packed = 0;
        for (index, &byte) in bytes.iter().enumerate() {
            let (at, code) = (offset + index, self.codes[usize::from(byte)]);
            if terminators >> index & 1 == 1 {
                barriers.push(Barrier::new(at..at + 1, Symbol::TERMINATOR));
            } else if code != Self::UNCODED {
                packed |= u64::from(code) << (self.bits * (7 - index));
            } else {
                let symbol = Symbol::from_byte(byte);
                match barriers[first..].last_mut() {
                    Some(run) if run.end() == at && run.symbol() == symbol => {
                        *run = Barrier::new(run.start()..at + 1, symbol);
                    }
                    _ => barriers.push(Barrier::new(at..at + 1, symbol)),
                }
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
            packer.fill_some((&bytes, &ends), (&mut expected.0, 0), (&mut expected.1, 0));
            assert_eq!(found, expected, "{letters} letters");
        }
    }
}
