//! Does a pattern match at the start of this text, and how well?

use super::Tolerance;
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

impl Aligner {
    /// Matches `pattern` with a prefix of `text`, which ends no later than its record.
    pub(super) fn align(
        &mut self,
        pattern: &[u8],
        text: &[u8],
        tolerance: Tolerance,
    ) -> Option<Alignment> {
        match tolerance {
            Tolerance::Edits(most) => self.with_edits(pattern, text, most),
            _ => with_mismatches(pattern, text.get(..pattern.len())?, tolerance.errors()),
        }
    }

    /// Landau and Vishkin's method: for each distance in turn, how many letters of the pattern
    /// can be used up on each diagonal? A diagonal is text letters less pattern letters.
    fn with_edits(&mut self, pattern: &[u8], text: &[u8], most: u32) -> Option<Alignment> {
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
                    common_prefix(&pattern[row as usize..], &text[(row + diagonal) as usize..]);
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

fn with_mismatches(pattern: &[u8], text: &[u8], most: u32) -> Option<Alignment> {
    let mut distance = 0;
    for (ours, theirs) in pattern.chunks(32).zip(text.chunks(32)) {
        distance += ours.iter().zip(theirs).map(|(a, b)| u32::from(a != b)).sum::<u32>();
        if distance > most {
            return None;
        }
    }
    Some(Alignment { distance, length: pattern.len() })
}
