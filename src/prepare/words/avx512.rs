//! Quicksort, eight words to an instruction.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::pivot;
use crate::cpu::wide::{LANES, load_or, store_some};

/// For each set of lanes, the order that puts them first.
static TO_FRONT: [[u8; LANES]; 256] = {
    let (mut orders, mut set) = ([[0; _]; 256], 0);
    while set < 256 {
        let (mut lane, mut low, mut high) = (0, 0, LANES);
        while lane < LANES as u8 {
            if set >> lane & 1 == 1 {
                (orders[set][low], low) = (lane, low + 1);
            } else {
                (orders[set][high - 1], high) = (lane, high - 1);
            }
            lane += 1;
        }
        set += 1;
    }
    orders
};

/// Sorts `words`. The result is in `other` if `into_other`, and else in `words`; the second buffer
/// is clobbered. `levels` bounds the recursion.
#[target_feature(enable = "avx512f,bmi2,popcnt")]
pub(super) fn sort(words: &mut [u64], other: &mut [u64], into_other: bool, levels: u32) {
    let other = &mut other[..words.len()];
    match words.len() {
        ..=8 => in_registers::<1>(words, other, into_other),
        9..=16 => in_registers::<2>(words, other, into_other),
        17..=32 => in_registers::<4>(words, other, into_other),
        33..=64 => in_registers::<8>(words, other, into_other),
        65..=128 => in_registers::<16>(words, other, into_other),
        _ if levels == 0 => {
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
#[target_feature(enable = "avx512f,bmi2,popcnt")]
fn partition(words: &[u64], out: &mut [u64], pivot: u64) -> usize {
    assert!(words.len() == out.len() && words.len() >= LANES);
    let ((vectors, rest), pivot) = (words.as_chunks::<LANES>(), _mm512_set1_epi64(pivot as i64));
    let partitioned = |vector: __m512i, first: u8| {
        let order = _mm_cvtsi64_si128(cast(TO_FRONT[usize::from(first)]));
        _mm512_permutexvar_epi64(_mm512_cvtepu8_epi64(order), vector)
    };
    // The words that fill no whole vector go first. Their padding is not less than the pivot, and
    // is not stored.
    let partial = load_or(rest, u64::MAX);
    let less = _mm512_cmplt_epu64_mask(partial, pivot);
    let mut low = less.count_ones() as usize;
    let mut high = out.len() - (rest.len() - low);
    store_some(&mut out[..low], partitioned(partial, less));
    store_some(&mut out[high..], _mm512_maskz_compress_epi64(!less, partial));
    let out = out.as_mut_ptr();
    // Each vector, with its lesser words first, is stored at both ends of the gap in `out`. The
    // lanes that belong at the other end are overwritten later.
    for &vector in vectors {
        let less = _mm512_cmplt_epu64_mask(cast(vector), pivot);
        let partitioned = partitioned(cast(vector), less);
        // SAFETY: `low..high` lies in `out`, and is as long as the vectors that are left, this
        // one included. So both stores are in bounds, and they coincide or do not overlap.
        unsafe {
            _mm512_storeu_si512(out.add(low).cast(), partitioned);
            _mm512_storeu_si512(out.add(high - LANES).cast(), partitioned);
        }
        low += less.count_ones() as usize;
        high = high - LANES + less.count_ones() as usize;
    }
    low
}

/// Runs `$body` for each of `$count` registers, unrolled, so that none need lie in memory.
macro_rules! each_register {
    ($count:expr, |$index:ident| $body:expr) => {
        each_register!($count, $index, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    ($count:expr, $index:ident, $body:expr, $($number:literal)*) => {{$(
        if $number < $count {
            let $index = std::convert::identity::<usize>($number);
            $body;
        }
    )*}};
}

/// A step of a bitonic network: orders each word with the one whose number differs in the bits of
/// `MASK`. Numbers rise through the registers first, so that few steps cross lanes.
macro_rules! exchange {
    ($r:ident, $count:expr, $mask:literal) => {{
        let (registers, lanes) = ($mask % $count, $mask / $count);
        let order =
            _mm512_xor_si512(cast([0u64, 1, 2, 3, 4, 5, 6, 7]), _mm512_set1_epi64(lanes as i64));
        let upper = match lanes {
            1 => 0b1010_1010,
            2 | 3 => 0b1100_1100,
            _ => 0b1111_0000,
        };
        each_register!($count, |index| {
            let other = index ^ registers;
            if index <= other {
                [$r[other], $r[index]] = ordered([$r[index], $r[other]], lanes == 0, order, upper);
            }
        })
    }};
}

/// A compare-exchange of two registers, which returns the new `b` and then the new `a`. If
/// `straight`, equal lanes are compared and `a` gets the lesser words. If not, the lanes of `b` are
/// taken in `order`, and `a` gets the greater words in its `upper` lanes.
#[inline]
#[target_feature(enable = "avx512f")]
fn ordered([a, b]: [__m512i; 2], straight: bool, order: __m512i, upper: u8) -> [__m512i; 2] {
    if straight {
        return [_mm512_max_epi64(a, b), _mm512_min_epi64(a, b)];
    }
    let b = _mm512_permutexvar_epi64(order, b);
    let (less, more) = (_mm512_min_epi64(a, b), _mm512_max_epi64(a, b));
    let other = _mm512_permutexvar_epi64(order, _mm512_mask_blend_epi64(upper, more, less));
    [other, _mm512_mask_blend_epi64(upper, less, more)]
}

/// A bitonic network for the words that `N` registers hold. They must fill at least half of those,
/// unless `N` is 1.
#[inline(never)]
#[target_feature(enable = "avx512f,bmi2")]
fn in_registers<const N: usize>(words: &mut [u64], other: &mut [u64], into_other: bool) {
    let len = words.len();
    assert!(len >= N / 2 * LANES && other.len() == len);
    let mut r = [_mm512_setzero_si512(); N];
    let start = |index: usize| (index * LANES).min(len);
    each_register!(N, |index| r[index] = load_or(&words[start(index)..], i64::MAX as u64));
    macro_rules! merge {
        ($size:literal: $($mask:literal),*) => {
            if $size <= N * LANES {
                $(exchange!(r, N, $mask);)*
            }
        };
    }
    merge!(2: 1);
    merge!(4: 3, 1);
    merge!(8: 7, 2, 1);
    merge!(16: 15, 4, 2, 1);
    merge!(32: 31, 8, 4, 2, 1);
    merge!(64: 63, 16, 8, 4, 2, 1);
    merge!(128: 127, 32, 16, 8, 4, 2, 1);
    // Perfect shuffles transpose the registers.
    let orders: [__m512i; 2] = cast([[0u64, 8, 1, 9, 2, 10, 3, 11], [4, 12, 5, 13, 6, 14, 7, 15]]);
    for _ in 0..N.ilog2() {
        let old = r;
        each_register!(N, |index| {
            let (a, b) = (old[index / 2], old[index / 2 + N / 2]);
            r[index] = _mm512_permutex2var_epi64(a, orders[index % 2], b)
        })
    }
    let out = if into_other { other } else { words };
    each_register!(N, |index| store_some(&mut out[start(index)..], r[index]));
}
