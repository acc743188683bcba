//! Integers of a fixed width, packed into bytes from the lowest bit up.
//!
//! The values 5, 1 and 6 at a width of 3 are the bits `110 001 101`, so the bytes `0x8d` and
//! `0x01`. Every access is one unaligned 8-byte load or store, which may reach past the packed
//! bytes. So buffers end in [`SLACK`] spare bytes.

/// The widest packed value: with any bit offset it fits one 8-byte load.
pub(super) const MAX_WIDTH: u32 = 56;
/// Bytes that packing may overwrite, and unpacking may read, after the packed bytes.
pub(crate) const SLACK: usize = 8;

/// Bits that hold every value up to `largest`.
#[inline(always)]
pub(super) fn width_of(largest: u64) -> u32 {
    u64::BITS - largest.leading_zeros()
}

#[inline(always)]
pub(super) fn mask(width: u32) -> u64 {
    (1 << width) - 1
}

#[inline(always)]
pub(super) fn packed_bytes(count: usize, width: u32) -> usize {
    (count * width as usize).div_ceil(8)
}

#[inline(always)]
pub(super) fn load(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(bytes[at..at + 8].try_into().expect("eight bytes"))
}

#[inline(always)]
pub(super) fn store(bytes: &mut [u8], at: usize, word: u64) {
    bytes[at..at + 8].copy_from_slice(&word.to_le_bytes());
}

/// Value `index` of those packed at the start of `bytes`.
#[inline(always)]
pub(super) fn unpack(bytes: &[u8], index: usize, width: u32) -> u64 {
    let bit = index * width as usize;
    load(bytes, bit / 8) >> (bit % 8) & mask(width)
}

/// Fills `out` with the values packed at the start of `bytes`.
#[inline(always)]
pub(super) fn unpack_all(bytes: &[u8], width: u32, out: &mut [u64]) {
    let mut done = 0;
    if width <= 8 {
        // Eight such values take `width` whole bytes, and one load.
        for group in out.as_chunks_mut::<8>().0 {
            let word = load(bytes, done / 8 * width as usize);
            *group = std::array::from_fn(|index| word >> (index as u32 * width) & mask(width));
            done += 8;
        }
    }
    #[cfg(target_arch = "x86_64")]
    if done == 0 && crate::cpu::has_avx512() {
        // SAFETY: the processor has AVX-512.
        done = unsafe { by_eights::unpack(bytes, width, out) };
    }
    out[done..].iter_mut().zip(done..).for_each(|(out, index)| *out = unpack(bytes, index, width));
}

/// Packs `values`, which must fit `width`, at the start of `out`. Returns the bytes used.
#[inline(always)]
pub(super) fn pack(values: &[u64], width: u32, out: &mut [u8]) -> usize {
    #[cfg(target_arch = "x86_64")]
    if crate::cpu::has_avx512() {
        // SAFETY: the processor has AVX-512.
        unsafe { by_eights::pack(values, width, out) };
        return packed_bytes(values.len(), width);
    }
    pack_portably(values, width, out)
}

#[inline(always)]
fn pack_portably(values: &[u64], width: u32, out: &mut [u8]) -> usize {
    // Each arm takes the most values that fit in `MAX_WIDTH` bits together.
    match width {
        0 => {}
        1..=7 => pack_groups::<8>(values, width, out),
        8..=14 => pack_groups::<4>(values, width, out),
        15..=28 => pack_groups::<2>(values, width, out),
        _ => pack_groups::<1>(values, width, out),
    }
    packed_bytes(values.len(), width)
}

/// Joins `N` values for each store.
#[inline(always)]
fn pack_groups<const N: usize>(values: &[u64], width: u32, out: &mut [u8]) {
    let join = |group: &[u64]| group.iter().rfold(0, |word, &value| word << width | value);
    let (groups, rest) = values.as_chunks::<N>();
    let (mut at, mut pending, mut pending_bits) = (0, 0, 0);
    for group in groups {
        pending |= join(group) << pending_bits;
        store(out, at, pending);
        pending_bits += N as u32 * width;
        at += pending_bits as usize / 8;
        pending >>= pending_bits & !7;
        pending_bits %= 8;
    }
    store(out, at, pending | join(rest) << pending_bits);
}

/// Eight values fill as many bytes as each has bits.
#[cfg(target_arch = "x86_64")]
mod by_eights {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{MAX_WIDTH, mask, packed_bytes, store};
    use crate::cpu::wide::each_group;

    /// Unpacks values for as long as a whole vector of `bytes` is left. Returns how many.
    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
    pub(super) fn unpack(bytes: &[u8], width: u32, out: &mut [u64]) -> usize {
        let bit = |lane: usize| lane as u64 * u64::from(width);
        let sources: [u64; 8] = std::array::from_fn(|lane| {
            bit(lane) / 8 * 0x0101_0101_0101_0101 + 0x0706_0504_0302_0100
        });
        let shifts: [u64; 8] = std::array::from_fn(|lane| bit(lane) % 8);
        let mut done = 0;
        for group in out.as_chunks_mut::<8>().0 {
            let rest = bytes.get(done / 8 * width as usize..);
            let Some(&vector) = rest.and_then(<[u8]>::first_chunk::<64>) else { break };
            let words = _mm512_permutexvar_epi8(cast(sources), cast(vector));
            *group = cast(_mm512_and_si512(
                _mm512_srlv_epi64(words, cast(shifts)),
                cast([mask(width); 8]),
            ));
            done += 8;
        }
        done
    }

    /// For each width, and for even and odd lanes: which byte of them goes to each packed byte, and
    /// a bit for those that get one.
    static SOURCES: [[([u8; 64], u64); 2]; MAX_WIDTH as usize + 1] = {
        let (mut sources, mut bit) = ([[([0; 64], 0); 2]; _], 0);
        let mut width = 1;
        while width <= MAX_WIDTH as usize {
            let (lane, byte) = (bit / width, bit / 8);
            sources[width][lane % 2].0[byte] = (8 * lane + byte - lane * width / 8) as u8;
            sources[width][lane % 2].1 |= 1 << byte;
            (width, bit) = if bit + 1 == 8 * width { (width + 1, 0) } else { (width, bit + 1) };
        }
        sources
    };

    #[inline]
    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi,bmi2")]
    pub(super) fn pack(values: &[u64], width: u32, out: &mut [u8]) {
        let (step, total) = (width as usize, packed_bytes(values.len(), width));
        if width <= 8 {
            let bits = mask(width) * 0x0101_0101_0101_0101;
            return each_group(values, |index, group, _| {
                let bytes = _mm_cvtsi128_si64(_mm512_cvtepi64_epi8(group)) as u64;
                store(out, index * step, _pext_u64(bytes, bits));
            });
        }
        let shifts = cast([0, 1, 2, 3, 4, 5, 6, 7].map(|lane: usize| lane * step % 8));
        let [even, odd] = SOURCES[step];
        each_group(values, |index, group, _| {
            let placed = _mm512_sllv_epi64(group, shifts);
            let part = |(order, bytes)| _mm512_maskz_permutexvar_epi8(bytes, cast(order), placed);
            let packed = _mm512_or_si512(part(even), part(odd));
            match out[index * step..total].first_chunk_mut::<64>() {
                Some(room) => *room = cast(packed),
                None => store_bytes(&mut out[index * step..total], packed),
            }
        });
    }

    /// Fills `room`, which is shorter than `bytes`.
    #[inline]
    #[target_feature(enable = "avx512bw")]
    fn store_bytes(room: &mut [u8], bytes: __m512i) {
        let filled = mask(room.len().min(63) as u32);
        // SAFETY: bytes beyond the slice are masked out, and so never accessed.
        unsafe { _mm512_mask_storeu_epi8(room.as_mut_ptr().cast(), filled, bytes) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_width_and_count_survives_a_dirty_buffer() {
        let mut random = fastrand::Rng::with_seed(1);
        for width in 0..=MAX_WIDTH {
            for count in 0..20 {
                let values: Vec<u64> = (0..count).map(|_| random.u64(..) & mask(width)).collect();
                let mut out = vec![0xff; packed_bytes(count, width) + SLACK];
                let (mut twin, len) = (out.clone(), pack(&values, width, &mut out));
                assert_eq!(pack_portably(&values, width, &mut twin), len);
                assert_eq!(out[..len], twin[..len]);
                let mut found = vec![0; count];
                unpack_all(&out, width, &mut found);
                assert_eq!(found, values);
            }
        }
    }
}
