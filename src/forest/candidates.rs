//! Which suffixes of a page may belong to a wave?

use std::ops::Range;

use crate::text::{PageView, Text, mark_between};

/// Offsets are listed this many at a time, whether there are so many or not.
const BURST: usize = 8;

pub(super) struct Candidates {
    /// The least and the greatest leading 32 bits of the wave's suffixes.
    bounds: (u32, u32),
    /// A bit for each suffix of the page.
    marks: Vec<u64>,
    offsets: Vec<u16>,
}

impl Candidates {
    pub(super) fn new(text: &Text, (low, high): (u32, u32)) -> Self {
        let stride = text.geometry.layout.stride;
        // The leading bits may go on beyond a shallow depth bound, where a key has zeros.
        let bounds = (low, high | !(text.key_masks[0] >> 32) as u32);
        Self { bounds, marks: vec![0; stride.div_ceil(64)], offsets: vec![0; stride + BURST] }
    }

    /// The rising offsets of the suffixes whose leading codes fit, or are cut short by a barrier.
    #[inline(always)]
    pub(super) fn find(&mut self, view: &PageView) -> &mut [u16] {
        let marks = &mut self.marks[..view.len.div_ceil(64)];
        let bytes = &mut bytemuck::cast_slice_mut(marks)[..view.len.div_ceil(8)];
        mark_between(view.page, view.bits, self.bounds, bytes);
        let lead_codes = 32usize.div_ceil(view.bits as usize);
        for run in view.barriers {
            mark_all(marks, (run.start() + 1).saturating_sub(lead_codes)..run.end().min(view.len));
        }
        if !view.len.is_multiple_of(64) {
            marks[view.len / 64] &= (1 << (view.len % 64)) - 1;
        }
        let mut len = 0;
        for (first, &(mut word)) in (0u16..).step_by(64).zip(&*marks) {
            let end = len + word.count_ones() as usize;
            while len < end {
                for offset in &mut self.offsets[len..len + BURST] {
                    (*offset, word) =
                        (first + word.trailing_zeros() as u16, word & word.wrapping_sub(1));
                }
                len += BURST;
            }
            len = end;
        }
        &mut self.offsets[..len]
    }
}

#[inline(always)]
fn mark_all(marks: &mut [u64], offsets: Range<usize>) {
    let words = marks.iter_mut().enumerate().take(offsets.end.div_ceil(64));
    for (word, marks) in words.skip(offsets.start / 64) {
        let below = |end: usize| match end.saturating_sub(64 * word) {
            bits @ 0..64 => (1 << bits) - 1,
            _ => u64::MAX,
        };
        *marks |= below(offsets.end) & !below(offsets.start);
    }
}
