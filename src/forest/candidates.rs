//! Filters the suffixes of a page down to those that may belong to a wave.
//!
//! A wave's trees are neighbours, so its suffixes are one range of the suffix order. A vector kernel
//! tests the leading 32 bits of each suffix against that range, and sets a bit for those within. The
//! bits of suffixes near barriers are then corrected, and the set bits listed as offsets. The filter
//! may keep too many suffixes, but never too few.

use crate::cpu::mark_all;
use crate::text::{PageView, SeedMarks, SeedShape, Text, mark_between};

/// Offsets that listing may overwrite after the last: the 16-bit lanes of one AVX-512 vector.
const SLACK: usize = 32;

pub(super) struct Candidates {
    /// The least and the greatest leading 32 bits of the wave's suffixes.
    least: u32,
    greatest: u32,
    /// A bit for each suffix of the page.
    marks: Vec<u64>,
    offsets: Vec<u16>,
}

impl Candidates {
    pub(super) fn new(text: &Text, least: u32, greatest: u32) -> Self {
        // A page's seeds extend into its overlap.
        let stride = text.geometry.layout.stride + SeedShape::LONGEST_RUN;
        debug_assert_eq!(text.key_masks[0] >> 32, u64::from(u32::MAX), "a key has 32 bits or more");
        Self {
            least,
            greatest,
            marks: vec![0; stride.div_ceil(64)],
            offsets: vec![0; stride + SLACK],
        }
    }

    /// The rising offsets of the suffixes whose leading 32 bits lie within the wave's. With
    /// `seeds`, no other suffix is among them.
    #[inline(always)]
    pub(super) fn find(
        &mut self,
        text: &Text,
        view: &PageView,
        seeds: Option<&SeedMarks>,
    ) -> &mut [u16] {
        let marks = &mut self.marks[..view.len.div_ceil(64)];
        let bytes = &mut bytemuck::cast_slice_mut(marks)[..view.len.div_ceil(8)];
        mark_between(view.page, view.bits, self.least, self.greatest, bytes);
        let fits = |lead: u64| (self.least..=self.greatest).contains(&((lead >> 32) as u32));
        let (filter_codes, mut passed) = (32usize.div_ceil(view.bits as usize), 0);
        // The key of a suffix that meets a barrier has padding there, and not the codes in the page.
        for &run in view.barriers {
            let first = (run.start() + 1).saturating_sub(filter_codes).max(passed);
            let lead = view.lead_to(first, run, &text.coding);
            let lead_at = |offset| lead << ((offset - first) as u32 * view.bits);
            for offset in first..run.start().min(view.len) {
                let (word, bit) = (&mut marks[offset / 64], offset % 64);
                *word = *word & !(1 << bit) | u64::from(fits(lead_at(offset))) << bit;
            }
            mark_all(marks, run.start()..run.end().min(view.len), fits(lead_at(run.start())));
            passed = run.end();
        }
        if !view.len.is_multiple_of(64) {
            marks[view.len / 64] &= (1 << (view.len % 64)) - 1;
        }
        if let Some(seeds) = seeds {
            seeds.keep_seeds(marks);
        }
        let len = list(marks, &mut self.offsets);
        &mut self.offsets[..len]
    }
}

/// Writes the indexes of the set bits to `offsets`, which has slack, and counts them.
#[inline(always)]
fn list(marks: &[u64], offsets: &mut [u16]) -> usize {
    #[cfg(target_arch = "x86_64")]
    if crate::cpu::has_avx512() {
        // SAFETY: the processor has AVX-512.
        return unsafe { list_by_vectors(marks, offsets) };
    }
    list_in_bursts(marks, offsets)
}

/// The portable twin of `list_by_vectors`.
#[inline(always)]
fn list_in_bursts(marks: &[u64], offsets: &mut [u16]) -> usize {
    /// Offsets are listed this many at a time, whether there are so many or not, which spares a
    /// jump for each.
    const BURST: usize = 8;
    let mut len = 0;
    for (first, &(mut word)) in (0u16..).step_by(64).zip(marks) {
        let end = len + word.count_ones() as usize;
        while len < end {
            for offset in &mut offsets[len..len + BURST] {
                (*offset, word) =
                    (first + word.trailing_zeros() as u16, word & word.wrapping_sub(1));
            }
            len += BURST;
        }
        len = end;
    }
    len
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512bw,avx512vbmi2,popcnt")]
fn list_by_vectors(marks: &[u64], offsets: &mut [u16]) -> usize {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    let (mut indexes, mut len) = (cast(std::array::from_fn::<_, 32, _>(|lane| lane as u16)), 0);
    for &half in bytemuck::cast_slice::<_, u32>(marks) {
        let room = offsets[len..].first_chunk_mut::<SLACK>().expect("there is slack");
        *room = cast(_mm512_maskz_compress_epi16(half, indexes));
        len += half.count_ones() as usize;
        indexes = _mm512_add_epi16(indexes, _mm512_set1_epi16(32));
    }
    len
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kernel_and_portable_twin_list_every_set_bit() {
        let mut random = fastrand::Rng::with_seed(6);
        let mut word = |_| [0, u64::MAX, random.u64(..)][random.usize(..3)];
        let marks: Vec<u64> = (0..99).map(&mut word).collect();
        let is_set = |&at: &u16| marks[usize::from(at / 64)] >> (at % 64) & 1 == 1;
        for list in [list, list_in_bursts] {
            let mut offsets = [0; 99 * 64 + SLACK];
            let len = list(&marks, &mut offsets);
            assert!(offsets[..len].iter().copied().eq((0..99 * 64).filter(is_set)));
        }
    }
}
