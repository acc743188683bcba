//! Quicksort, four words to an instruction.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::pivot;

const LANES: usize = 4;
const MOST_IN_REGISTERS: usize = 64;
/// Added to words while they are compared as floats. A host program may have told the processor to
/// take subnormal ones for zero.
const LEAST_NORMAL: i64 = f64::MIN_POSITIVE.to_bits() as i64;

/// An order of four words, as the indices of their 32-bit halves: AVX2 permutes only those by a
/// table.
type Shuffle = [u32; 2 * LANES];

const fn shuffle(lanes: [u32; LANES]) -> Shuffle {
    let [a, b, c, d] = lanes;
    [2 * a, 2 * a + 1, 2 * b, 2 * b + 1, 2 * c, 2 * c + 1, 2 * d, 2 * d + 1]
}

/// For each set of lanes, the shuffle that puts them first.
static TO_FRONT: [Shuffle; 16] = {
    let (mut shuffles, mut set) = ([[0; _]; 16], 0);
    while set < 16 {
        let (mut lanes, mut lane, mut low, mut high) = ([0; LANES], 0, 0, LANES);
        while lane < LANES as u32 {
            if set >> lane & 1 == 1 {
                (lanes[low], low) = (lane, low + 1);
            } else {
                (lanes[high - 1], high) = (lane, high - 1);
            }
            lane += 1;
        }
        (shuffles[set], set) = (shuffle(lanes), set + 1);
    }
    shuffles
};

/// Moves the lanes up by as many places as the index says.
static RAISE: [Shuffle; LANES] =
    [shuffle([0, 1, 2, 3]), shuffle([0, 0, 1, 2]), shuffle([0, 0, 0, 1]), shuffle([0; _])];

/// Sorts `words`. The result is in `other` if `into_other`, and else in `words`; the second buffer
/// is clobbered. `levels` bounds the recursion.
#[target_feature(enable = "avx2,popcnt")]
pub(super) fn sort(words: &mut [u64], other: &mut [u64], into_other: bool, levels: u32) {
    let other = &mut other[..words.len()];
    match words.len() {
        LANES..=8 => in_registers::<2>(words, other, into_other),
        9..=16 => in_registers::<4>(words, other, into_other),
        17..=32 => in_registers::<8>(words, other, into_other),
        33..=MOST_IN_REGISTERS => in_registers::<16>(words, other, into_other),
        len if len < LANES || levels == 0 => {
            words.sort_unstable();
            other.copy_from_slice(words);
        }
        _ => {
            let less = partition(words, other, pivot(words));
            sort(&mut other[..less], &mut words[..less], !into_other, levels - 1);
            sort(&mut other[less..], &mut words[less..], !into_other, levels - 1);
        }
    }
}

/// Fills `out` with the words less than `pivot` and then the others. Returns how many are less.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn partition(words: &[u64], out: &mut [u64], pivot: u64) -> usize {
    assert_eq!(words.len(), out.len());
    let (vectors, rest) = words.as_chunks::<LANES>();
    let (mut low, mut high) = (0, out.len());
    for &word in rest {
        (out[low], out[high - 1]) = (word, word);
        (low, high) = (low + usize::from(word < pivot), high - usize::from(word >= pivot));
    }
    let (pivot, out) = (_mm256_set1_epi64x(pivot as i64), out.as_mut_ptr());
    // Each vector, with its lesser words first, is stored at both ends of the gap in `out`. The
    // lanes that belong at the other end are overwritten later.
    for &vector in vectors {
        let less = _mm256_movemask_pd(cast(_mm256_cmpgt_epi64(pivot, cast(vector)))) as usize;
        let partitioned = _mm256_permutevar8x32_epi32(cast(vector), cast(TO_FRONT[less % 16]));
        // SAFETY: `low..high` lies in `out`, and is as long as the vectors that are left, this
        // one included. So both stores are in bounds, and they coincide or do not overlap.
        unsafe {
            _mm256_storeu_si256(out.add(low).cast(), partitioned);
            _mm256_storeu_si256(out.add(high - LANES).cast(), partitioned);
        }
        low += less.count_ones() as usize;
        high = high - LANES + less.count_ones() as usize;
    }
    low
}

/// Steps of a bitonic network, one for each mask: a compare-exchange of each register with the one
/// whose number differs in the bits of the mask.
macro_rules! exchange {
    ($registers:ident, $($mask:literal),*) => {$(
        for index in 0..$registers.len() {
            let other = index ^ $mask;
            if index < other && other < $registers.len() {
                let (a, b) = ($registers[index], $registers[other]);
                ($registers[index], $registers[other]) = (_mm256_min_pd(a, b), _mm256_max_pd(a, b));
            }
        }
    )*};
}

/// Orders each word with its mirror image, in the opposite register and the lane that `$flip`
/// gives. The lanes in `$upper` get the greater.
macro_rules! mirror {
    ($registers:ident, $flip:expr, $upper:literal) => {
        for index in 0..$registers.len() / 2 {
            let other = $registers.len() - 1 - index;
            let (a, b) = ($registers[index], $flip($registers[other]));
            let (less, more) = (_mm256_min_pd(a, b), _mm256_max_pd(a, b));
            $registers[index] = _mm256_blend_pd::<$upper>(less, more);
            $registers[other] = $flip(_mm256_blend_pd::<$upper>(more, less));
        }
    };
}

/// A bitonic network for more words than half of `N` registers hold. Words rise through the
/// registers first and the lanes second, so that few steps cross lanes.
#[inline(never)]
#[target_feature(enable = "avx2")]
fn in_registers<const N: usize>(words: &mut [u64], other: &mut [u64], into_other: bool) {
    let len = words.len();
    assert!(len >= N / 2 * LANES && other.len() == len);
    // Loads must stay in bounds, so the last registers overlap the ones before. Lanes that were
    // loaded twice are padded with the greatest word, which sorts to the end.
    let start = |index: usize| {
        if index < N / 2 { index * LANES } else { (index * LANES).min(len - LANES) }
    };
    let mut r = [_mm256_setzero_pd(); N];
    for (index, register) in r.iter_mut().enumerate() {
        let loaded: [u64; LANES] = *words[start(index)..].first_chunk().expect("in bounds");
        let overlap = _mm256_set1_epi64x((index * LANES - start(index)) as i64);
        let loaded_twice = _mm256_cmpgt_epi64(overlap, _mm256_setr_epi64x(0, 1, 2, 3));
        let padded = _mm256_or_si256(cast(loaded), _mm256_srli_epi64::<2>(loaded_twice));
        *register = cast(_mm256_add_epi64(padded, _mm256_set1_epi64x(LEAST_NORMAL)));
    }
    exchange!(r, 1, 3, 1);
    if N > 4 {
        exchange!(r, 7, 2, 1);
    }
    if N > 8 {
        exchange!(r, 15, 4, 2, 1);
    }
    mirror!(r, _mm256_permute_pd::<0b0101>, 0b1010);
    exchange!(r, 8, 4, 2, 1);
    mirror!(r, _mm256_permute4x64_pd::<0b00_01_10_11>, 0b1100);
    for register in &mut r {
        let (a, b) = (*register, _mm256_permute_pd::<0b0101>(*register));
        *register = _mm256_blend_pd::<0b1010>(_mm256_min_pd(a, b), _mm256_max_pd(a, b));
    }
    exchange!(r, 8, 4, 2, 1);

    // Transposes pairs of registers, and then their halves.
    let mut pairs = r;
    for index in 0..N / 2 {
        pairs[index] = _mm256_unpacklo_pd(r[2 * index], r[2 * index + 1]);
        pairs[index + N / 2] = _mm256_unpackhi_pd(r[2 * index], r[2 * index + 1]);
    }
    for index in 0..N / 2 {
        let (a, b) = (pairs[2 * index], pairs[2 * index + 1]);
        r[index] = _mm256_permute2f128_pd::<0x20>(a, b);
        r[index + N / 2] = _mm256_permute2f128_pd::<0x31>(a, b);
    }
    // From the last on, so that what overlaps is overwritten.
    let out = if into_other { other } else { words };
    for index in (0..N).rev() {
        let mut sorted = _mm256_sub_epi64(cast(r[index]), _mm256_set1_epi64x(LEAST_NORMAL));
        if index >= N / 2 {
            let raise = RAISE[(index * LANES - start(index)) % LANES];
            sorted = _mm256_permutevar8x32_epi32(sorted, cast(raise));
        }
        *out[start(index)..].first_chunk_mut::<LANES>().expect("in bounds") = cast(sorted);
    }
}
