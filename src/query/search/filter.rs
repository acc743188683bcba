//! Narrows down where a pattern can match with errors.
//!
//! Split the pattern into *subpatterns*, and allow subpattern i up to e(i) errors. If the sum of
//! all e(i) + 1 exceeds the errors of a match, then by the pigeonhole principle some subpattern
//! keeps within its bound. So only the places where a subpattern occurs are *candidates* for a
//! match.
//!
//! With one mismatch, `GATTACAT` splits into `GATT` and `ACAT`, and one of them must be exact. The
//! text `CCGACTACATGATTGGGG` has `ACAT` at 6 and `GATT` at 10, so a match can start only at 2
//! or at 10. Verifying finds `GACTACAT` at 2, and rejects `GATTGGGG`.
//!
//! Three errors allow four exact subpatterns, two with one error each, or one with three. Many
//! exact ones are quick to find but, when short, occur all over the text. Fewer with errors need
//! backtracking in the tree, and leave fewer candidates. [`cheapest`] tries the splits in this
//! order, for as long as the next promises to cost less than it could save.
//!
//! A letter that matches several is a branch of that backtracking which costs no error.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::letters::Matching;
use super::options::Tolerance;
use crate::index::{Index, Letter, Seeker};
use crate::query::error::Result;
use crate::spill::{ScratchFolder, SpillVec};
use crate::units::{Position, Rank, Symbol};

/// Costs are counted in candidates checked. This is that of a search in the tree.
const SEARCH_COST: u64 = 2;
/// A scan of the text checks about this many starts for the cost of one candidate.
pub(super) const STARTS_PER_CANDIDATE: u64 = 16;
/// Added to the cost of a scan, so that a few candidates win even in a tiny text.
const LEAST_SCAN_COST: u64 = 64;
/// One more error in each subpattern is taken to multiply the effort of finding them by this, as
/// each letter of DNA has four variants.
const EFFORT_PER_ERROR: u64 = 4;
/// Backtracking stops where so few leaves are left that checking them is cheaper.
pub(super) const FEW_LEAVES: u64 = if cfg!(test) { 1 } else { 16 };
/// It also stops at a node with more children than bytes allow, which bounds its stack.
const MOST_BRANCHES: usize = 256;
/// Any part of a subpattern serves as well as the whole, and more than this is no rarer.
const LONGEST_INEXACT_SUBPATTERN: usize = 64;

/// Leaves at which the pattern from `offset` on may match.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct CandidateRange {
    pub(super) first: Rank,
    pub(super) end: Rank,
    pub(super) offset: u64,
}

/// The candidates of the best split, or `None` if a scan of the whole text is cheaper.
///
/// It keeps two lists, each with `bytes` of memory.
pub(super) fn cheapest<L: Letter>(
    index: &Index,
    pattern: &[L],
    tolerance: Tolerance,
    matching: Matching,
    scratch: &ScratchFolder,
    bytes: usize,
) -> Result<Option<SpillVec<CandidateRange>>> {
    let exact_count = tolerance.errors() as usize + 1;
    let (mut best, mut best_cost) =
        (None, index.leaf_count() / STARTS_PER_CANDIDATE + LEAST_SCAN_COST);
    let is_literal = matching.literal_prefix(pattern) == pattern.len();
    let (mut subpatterns, mut effort) =
        (exact_count, if is_literal { u64::MAX } else { best_cost });
    loop {
        let mut search = SubpatternSearch::new(
            index,
            tolerance,
            matching,
            SpillVec::new(scratch, bytes),
            effort,
        );
        if !search.find_all(pattern, subpatterns)? {
            return Ok(best);
        }
        let next_effort = EFFORT_PER_ERROR * search.effort.max(SEARCH_COST * pattern.len() as u64);
        if search.candidates < best_cost {
            (best, best_cost) = (Some(search.ranges), search.candidates);
        }
        // A further split may spend at most half of what it could save.
        effort = best_cost / 2;
        if subpatterns == 1 || next_effort > effort {
            return Ok(best);
        }
        // The fewest subpatterns that need no more errors each than one subpattern less would.
        subpatterns = exact_count.div_ceil(exact_count.div_ceil(subpatterns - 1));
    }
}

/// Finds the candidates of one split.
struct SubpatternSearch<'a> {
    index: &'a Index,
    tolerance: Tolerance,
    matching: Matching,
    ranges: SpillVec<CandidateRange>,
    candidates: u64,
    effort: u64,
    most_effort: u64,
}

/// A string that the start of a subpattern can turn into.
struct Variant<L> {
    path: Vec<L>,
    /// How many letters of the subpattern it stands for.
    used: usize,
    errors_left: usize,
}

impl<'a> SubpatternSearch<'a> {
    fn new(
        index: &'a Index,
        tolerance: Tolerance,
        matching: Matching,
        ranges: SpillVec<CandidateRange>,
        most_effort: u64,
    ) -> Self {
        Self { index, tolerance, matching, ranges, candidates: 0, effort: 0, most_effort }
    }

    /// Splits `pattern` into so many `subpatterns` and finds each. False if the effort ran out.
    fn find_all<L: Letter>(&mut self, pattern: &[L], subpatterns: usize) -> Result<bool> {
        let exact_count = self.tolerance.errors() as usize + 1;
        for number in 0..subpatterns {
            let part =
                |whole: usize| whole * number / subpatterns..whole * (number + 1) / subpatterns;
            let (share, errors) = (part(pattern.len()), part(exact_count).len() - 1);
            let selective = self.matching.selective_part(&pattern[share.clone()]);
            let mut letters = share.start + selective.start..share.start + selective.end;
            if errors > 0 {
                letters.end = letters.end.min(letters.start + LONGEST_INEXACT_SUBPATTERN);
            }
            self.backtrack(&pattern[letters.clone()], letters.start as u64, errors)?;
        }
        Ok(self.effort <= self.most_effort)
    }

    /// Finds in the tree all variants of `subpattern`, which starts at `offset` of the pattern.
    fn backtrack<L: Letter>(&mut self, subpattern: &[L], offset: u64, errors: usize) -> Result {
        let has_gaps = self.tolerance.drift() > 0;
        let mut open = vec![Variant { path: Vec::new(), used: 0, errors_left: errors }];
        while let Some(Variant { mut path, mut used, errors_left }) = open.pop() {
            self.effort += SEARCH_COST;
            if self.effort > self.most_effort {
                break;
            } else if errors_left == 0 {
                let literal = self.matching.literal_prefix(&subpattern[used..]);
                path.extend(&subpattern[used..][..literal]);
                used += literal;
            }
            let Range { start: first, end } = self.index.find_letters(&path)?;
            if first == end {
                continue;
            }
            let goes_on = used < subpattern.len() && end.0 - first.0 > FEW_LEAVES;
            let letters = goes_on.then(|| self.letters_after(first.0..end.0, path.len() as u64));
            let Some(mut letters) = letters.transpose()?.flatten() else {
                self.ranges.push(CandidateRange { first, end, offset })?;
                self.candidates += end.0 - first.0;
                continue;
            };
            let mut extend = |letter: &[L], used, errors_left| {
                open.push(Variant { path: [&path, letter].concat(), used, errors_left });
            };

            let matches = |letter: &mut L| self.matching.matches(subpattern[used], *letter);
            // The variants without an error are taken last, which keeps the stack short.
            for letter in letters.extract_if(.., matches) {
                extend(&[letter], used + 1, errors_left);
            }
            if errors_left == 0 {
                continue;
            }
            for letter in letters {
                extend(&[letter], used + 1, errors_left - 1);
                if has_gaps && used > 0 {
                    extend(&[letter], used, errors_left - 1);
                }
            }
            if has_gaps {
                extend(&[], used + 1, errors_left - 1);
            }
        }
        Ok(())
    }

    /// The letters that follow the `depth` symbols which the leaves of `ranks` share, unless they are
    /// too many to try.
    fn letters_after<L: Letter>(
        &self,
        mut ranks: Range<u64>,
        depth: u64,
    ) -> Result<Option<Vec<L>>> {
        let (mut seeker, text) = (Seeker::new(self.index), self.index.store()?.text_coding());
        let first = self.index.any_symbol_at(Position(seeker.position(ranks.start)? + depth))?;
        let mut letters = Vec::from_iter(L::of_symbol(first, text));
        let least = Symbol::from_low_bits(1);
        while let Some(rank) = seeker.first_child_from(ranks.start + 1..ranks.end, depth, least)? {
            letters.extend(L::of_symbol(seeker.branch(rank)?.symbol(), text));
            if letters.len() > MOST_BRANCHES {
                return Ok(None);
            }
            ranks.start = rank;
        }
        Ok(Some(letters))
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::hits_by_brute_force;
    use super::*;
    use crate::query::SearchOptions;
    use crate::query::testing::cases;

    #[test]
    fn every_split_leaves_a_candidate_near_every_hit() {
        for mut case in cases(120, 200) {
            let errors = case.random.u32(1..=3);
            let length = errors as usize + case.random.usize(1..10);
            let pattern = case.pattern(length);
            for tolerance in [Tolerance::Mismatches(errors), Tolerance::Edits(errors)] {
                let subpatterns = case.random.usize(1..=errors as usize + 1);
                let ranges = SpillVec::new(&ScratchFolder::default(), 1 << 20);
                let mut search = SubpatternSearch::new(
                    &case.index,
                    tolerance,
                    Matching::Literal,
                    ranges,
                    u64::MAX,
                );
                assert!(search.find_all(&pattern, subpatterns).unwrap());
                let mut starts = std::collections::BTreeSet::new();
                while let Some(CandidateRange { first, end, offset }) = search.ranges.pop().unwrap()
                {
                    let leaves = case.index.leaves(first..end);
                    starts
                        .extend(leaves.map(|leaf| leaf.unwrap().position.0 as i64 - offset as i64));
                }
                let options = SearchOptions { tolerance, ..SearchOptions::default() };
                for (start, ..) in hits_by_brute_force(&case, &pattern, &options) {
                    let (start, drift) = (start as i64, tolerance.drift() as i64);
                    let near = starts.range(start - drift..=start + drift).count();
                    assert!(near > 0, "{case} {pattern:?} {tolerance:?} {subpatterns} {start}");
                }
            }
        }
    }
}
