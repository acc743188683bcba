//! Verifies a candidate: whether a pattern matches at the start of some text, and how well.
//!
//! The full table of edit distances has a cell for each two letters, though k edits reach only 2k +
//! 1 of its diagonals. A diagonal is the number of text letters used less that of pattern letters.
//! Landau and Vishkin's method keeps one number for each: how many letters of the pattern can be
//! used up there with the edits so far. Each further edit steps on from the same or a neighbouring
//! diagonal, and then slides along equal letters.
//!
//! For the pattern `GATTA` and the text `GATAC`, no edit gets through `GAT` on diagonal 0. One edit
//! deletes the second `T`, which leads to diagonal -1, and `A` slides to the end of the pattern. So
//! the distance is 1, and the match has 5 - 1 = 4 letters.

use super::letters::Matching;
use super::options::Tolerance;
use crate::index::Letter;
use crate::query::text::common_prefix;

/// The least distance at which a pattern matches, and the shortest match that has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Alignment {
    pub(super) distance: u32,
    pub(super) length: usize,
}

/// Checks candidates. It keeps its rows between calls.
#[derive(Clone, Default)]
pub(super) struct Aligner {
    previous: Vec<isize>,
    current: Vec<isize>,
}

/// Marks a diagonal that no alignment has reached. Adding one leaves it negative.
const UNREACHED: isize = -2;
/// Mismatches are counted without a branch over this many letters, which vectorizes.
const COMPARED_AT_ONCE: usize = 32;

impl Aligner {
    /// Matches `pattern` with a prefix of `text`, which ends no later than its record. Both are
    /// encoded for `matching`.
    pub(super) fn align<L: Letter>(
        &mut self,
        pattern: &[L],
        text: &[L],
        tolerance: Tolerance,
        matching: Matching,
    ) -> Option<Alignment> {
        let share_base = |ours: L, theirs: L| ours.into() & theirs.into() != 0;
        match (tolerance, matching) {
            (_, Matching::Literal) => self.align_equal(pattern, text, tolerance),
            (Tolerance::Edits(most), Matching::Iupac { .. }) => {
                self.with_edits(pattern, text, most, |ours, theirs| {
                    ours.iter().zip(theirs).take_while(|&(&a, &b)| share_base(a, b)).count()
                })
            }
            (_, Matching::Iupac { .. }) => {
                with_mismatches(pattern, text, tolerance.errors(), share_base)
            }
        }
    }

    /// Like [`Self::align`] for letters that match only themselves.
    pub(super) fn align_equal<T: Copy + Eq>(
        &mut self,
        pattern: &[T],
        text: &[T],
        tolerance: Tolerance,
    ) -> Option<Alignment> {
        match tolerance {
            Tolerance::Edits(most) => self.with_edits(pattern, text, most, common_prefix),
            _ => with_mismatches(pattern, text, tolerance.errors(), |a, b| a == b),
        }
    }

    fn with_edits<T>(
        &mut self,
        pattern: &[T],
        text: &[T],
        most: u32,
        matching_prefix: impl Fn(&[T], &[T]) -> usize,
    ) -> Option<Alignment> {
        let (rows, columns, middle) =
            (pattern.len() as isize, text.len() as isize, most as isize + 1);
        for reached in [&mut self.previous, &mut self.current] {
            reached.clear();
            reached.resize(2 * middle as usize + 1, UNREACHED);
        }
        self.previous[middle as usize] = -1;
        for distance in 0..=most {
            for diagonal in -(distance as isize)..=columns.min(distance as isize) {
                let slot = (middle + diagonal) as usize;
                let [inserted, replaced, deleted] =
                    [self.previous[slot - 1], self.previous[slot] + 1, self.previous[slot + 1] + 1];
                let row = inserted.max(replaced).max(deleted).min(rows).min(columns - diagonal);
                let equal =
                    matching_prefix(&pattern[row as usize..], &text[(row + diagonal) as usize..]);
                self.current[slot] = row + equal as isize;
                if self.current[slot] == rows {
                    return Some(Alignment { distance, length: (rows + diagonal) as usize });
                }
            }
            std::mem::swap(&mut self.previous, &mut self.current);
        }
        None
    }
}

fn with_mismatches<T: Copy>(
    pattern: &[T],
    text: &[T],
    most: u32,
    matches: impl Fn(T, T) -> bool,
) -> Option<Alignment> {
    let (text, mut distance) = (text.get(..pattern.len())?, 0);
    for (ours, theirs) in pattern.chunks(COMPARED_AT_ONCE).zip(text.chunks(COMPARED_AT_ONCE)) {
        distance += ours.iter().zip(theirs).map(|(&a, &b)| u32::from(!matches(a, b))).sum::<u32>();
        if distance > most {
            return None;
        }
    }
    Some(Alignment { distance, length: pattern.len() })
}
