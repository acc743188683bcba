//! Finds a pattern whose letters have several spellings, or whose errors count characters.
//!
//! An error touches one letter of the pattern, so of k + 1 subpatterns of whole letters one is
//! free of errors. Backtracking in the tree finds each in every spelling. Without errors that gives
//! the hits. With errors the text around each place is decoded and aligned.

use std::ops::Range;

use super::align::Aligner;
use super::filter::{FEW_LEAVES, STARTS_PER_CANDIDATE};
use super::folding::{Folding, Units};
use super::options::Tolerance;
use crate::index::Index;
use crate::query::error::Result;
use crate::query::measure::{LONGEST_CHARACTER, is_continuation};
use crate::spill::{ExternalSorter, ScratchFolder};
use crate::units::{Position, Rank};

/// The most starts that are checked with one read of the text.
const STARTS_PER_READ: u64 = if cfg!(test) { 20 } else { 4 << 10 };
/// More letters are no rarer, and each costs a search from the root.
const LONGEST_SUBPATTERN: usize = if cfg!(test) { 6 } else { 64 };

pub(super) enum Found {
    /// Each of these leaves is an exact hit of so many bytes.
    Leaves(Range<Rank>, u64),
    Hit {
        start: Position,
        length: u64,
        distance: u32,
    },
}

#[derive(Clone)]
pub(super) struct FoldedSearcher<'a> {
    index: &'a Index,
    folding: Folding,
    tolerance: Tolerance,
    pattern: Units,
    bytes: Vec<u8>,
    text: Units,
    aligner: Aligner,
}

impl<'a> FoldedSearcher<'a> {
    pub(super) fn new(index: &'a Index, folding: Folding, tolerance: Tolerance) -> Self {
        let (pattern, bytes, text, aligner) = Default::default();
        Self { index, folding, tolerance, pattern, bytes, text, aligner }
    }

    /// The most bytes that a unit has in the text.
    fn widest_unit(&self) -> u64 {
        if self.folding.is_utf8 { LONGEST_CHARACTER } else { 1 }
    }

    fn units_in(&self, letters: &[std::result::Result<char, u8>]) -> u64 {
        letters.iter().map(|&letter| self.folding.units_of(letter) as u64).sum()
    }

    /// Tells all hits in any order. It sorts candidates in `memory`.
    pub(super) fn search(
        &mut self,
        pattern: &[u8],
        scratch: &ScratchFolder,
        memory: usize,
        emit: &mut impl FnMut(Found) -> Result,
    ) -> Result {
        self.folding.decode(pattern, &mut self.pattern);
        let (index, letters) = (self.index, Vec::from_iter(self.folding.letters(pattern)));
        let subpatterns = self.tolerance.errors() as usize + 1;
        // Part of a character has no case, but may be part of one that folding gives.
        let has_part = self.folding.is_utf8 && letters.iter().any(|letter| letter.is_err());
        if letters.len() < subpatterns || has_part && !self.folding.counts_characters {
            return self.check(0..index.leaf_count(), emit);
        }
        let (mut candidates, mut count) = (ExternalSorter::new(scratch, memory), 0);
        let is_too_many =
            |count| subpatterns > 1 && count > index.leaf_count() / STARTS_PER_CANDIDATE;
        for number in 0..subpatterns {
            let part =
                letters.len() * number / subpatterns..letters.len() * (number + 1) / subpatterns;
            // The bytes that the text may have for the letters before the subpattern.
            let before = self.units_in(&letters[..part.start]);
            let (least, most) = (before, before * self.widest_unit());
            // Folding makes at most three bytes of two.
            let least = if self.folding.counts_characters { least } else { least * 2 / 3 };
            let drift = self.tolerance.drift() * self.widest_unit();
            let part = &letters[part.start..part.end.min(part.start + LONGEST_SUBPATTERN)];
            self.spell_out(part, |ranks, length, used| {
                if used == letters.len() && subpatterns == 1 && !has_part {
                    return emit(Found::Leaves(ranks, length));
                }
                count += ranks.end.0 - ranks.start.0;
                for leaf in index.leaves(ranks).take_while(|_| !is_too_many(count)) {
                    let position = leaf?.position.0;
                    let end = (position + 1).saturating_sub(least.saturating_sub(drift));
                    candidates.push([position.saturating_sub(most + drift), end])?;
                }
                Ok(())
            })?;
        }
        if is_too_many(count) {
            return self.check(0..index.leaf_count(), emit);
        }
        let mut starts = 0..0;
        for candidate in candidates.finish()? {
            let [start, end] = candidate?;
            if start > starts.end {
                self.check(std::mem::replace(&mut starts, start..start), emit)?;
            }
            starts.end = starts.end.max(end);
        }
        self.check(starts, emit)
    }

    /// Calls `visit` with leaves that start with a spelling of the first of the `letters`, the bytes
    /// of that, and how many letters it has. They are all letters, unless the leaves are few.
    fn spell_out(
        &self,
        letters: &[std::result::Result<char, u8>],
        mut visit: impl FnMut(Range<Rank>, u64, usize) -> Result,
    ) -> Result {
        let mut open = vec![(Vec::new(), 0)];
        while let Some((path, used)) = open.pop() {
            let ranks = self.index.find(&path)?;
            if ranks.is_empty() {
                continue;
            } else if used == letters.len() || used > 0 && ranks.end.0 - ranks.start.0 <= FEW_LEAVES
            {
                visit(ranks, path.len() as u64, used)?;
                continue;
            }
            self.folding.spellings(letters[used], |spelling| {
                if self.index.byte_count(spelling[0]) > 0 {
                    open.push(([&path, spelling].concat(), used + 1));
                }
            });
        }
        Ok(())
    }

    /// Aligns the pattern at each of `starts`.
    fn check(&mut self, mut starts: Range<u64>, emit: &mut impl FnMut(Found) -> Result) -> Result {
        let longest =
            (self.pattern.values.len() as u64 + self.tolerance.drift() + 1) * self.widest_unit();
        let is_inside = |position| -> Result<bool> {
            let symbol = self.index.symbol_at(Position(position))?;
            Ok(self.folding.is_utf8 && symbol.byte().is_some_and(is_continuation))
        };
        while !starts.is_empty() {
            let mut first = starts.start;
            while first > 0 && is_inside(first)? {
                first -= 1;
            }
            let end = starts.end.min(starts.start + STARTS_PER_READ);
            self.bytes.resize((end - first + longest) as usize, 0);
            let given = self.index.read_text(Position(first), &mut self.bytes)?;
            self.folding.decode(&self.bytes[..given], &mut self.text);
            let Units { values, offsets } = &self.text;
            for (unit, &offset) in offsets[..values.len()].iter().enumerate() {
                let start = first + u64::from(offset);
                if start >= end {
                    break;
                } else if start >= starts.start
                    && (unit == 0 || offsets[unit - 1] != offset)
                    && let Some(alignment) = self.aligner.align_equal(
                        &self.pattern.values,
                        &values[unit..],
                        self.tolerance,
                    )
                {
                    let length = (offsets[unit + alignment.length] - offset).into();
                    emit(Found::Hit {
                        start: Position(start),
                        length,
                        distance: alignment.distance,
                    })?;
                }
            }
            // A short read ended at a terminator, where nothing starts.
            starts.start = end.min(first + given as u64 + 1);
        }
        Ok(())
    }
}
