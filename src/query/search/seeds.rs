//! Narrows down where a pattern can match with errors.
//!
//! Cut the pattern into pieces and allow each some errors. If those allowances, each plus one,
//! add up to more than the errors of a match, then some piece keeps within its allowance. Many
//! exact pieces are quick to find but, when short, occur all over the text. Fewer pieces with
//! errors need backtracking in the tree and leave fewer candidates.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::Tolerance;
use crate::index::{Index, Seeker};
use crate::query::Result;
use crate::spill::{ScratchFolder, SpillVec};
use crate::units::{Position, Rank, Symbol};

/// Costs are counted in candidates checked. This is that of a search in the tree.
const SEARCH_COST: u64 = 2;
/// A scan of the text checks about this many starts for the cost of one candidate.
const STARTS_PER_CANDIDATE: u64 = 16;
const LEAST_SCAN_COST: u64 = 64;
/// Backtracking stops where so few leaves are left that checking them is cheaper.
const FEW_LEAVES: u64 = if cfg!(test) { 1 } else { 16 };
/// Any part of a piece serves as well as the piece, and more than this is no rarer.
const LONGEST_INEXACT_PIECE: usize = 64;

/// Leaves at which the pattern from `offset` on may match.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Seed {
    pub(super) first: Rank,
    pub(super) end: Rank,
    pub(super) offset: u64,
}

/// The seeds with the fewest candidates that are worth looking for, or `None` if a scan of the
/// whole text is cheaper. It keeps two lists, each in the given scratch and bytes.
pub(super) fn cheapest(
    index: &Index,
    pattern: &[u8],
    tolerance: Tolerance,
    (scratch, bytes): (&ScratchFolder, usize),
) -> Result<Option<SpillVec<Seed>>> {
    let shares = tolerance.errors() as usize + 1;
    let (mut best, mut best_cost) =
        (None, index.leaf_count() / STARTS_PER_CANDIDATE + LEAST_SCAN_COST);
    let (mut pieces, mut effort) = (shares, u64::MAX);
    loop {
        let mut search = Search::new(index, tolerance, SpillVec::new(scratch, bytes), effort);
        if !search.cut(pattern, pieces)? {
            return Ok(best);
        }
        // An error more in each piece multiplies the effort of finding them.
        let next_effort = (4 * search.effort).max(4 * SEARCH_COST * pattern.len() as u64);
        if search.candidates < best_cost {
            (best, best_cost) = (Some(search.seeds), search.candidates);
        }
        effort = best_cost / 2;
        if pieces == 1 || next_effort > effort {
            return Ok(best);
        }
        pieces = shares.div_ceil(shares.div_ceil(pieces - 1));
    }
}

struct Search<'a> {
    index: &'a Index,
    tolerance: Tolerance,
    seeds: SpillVec<Seed>,
    candidates: u64,
    effort: u64,
    most_effort: u64,
}

/// A string that the start of a piece can turn into.
struct Variant {
    path: Vec<u8>,
    /// How many letters of the piece it stands for.
    used: usize,
    errors_left: usize,
}

impl<'a> Search<'a> {
    fn new(
        index: &'a Index,
        tolerance: Tolerance,
        seeds: SpillVec<Seed>,
        most_effort: u64,
    ) -> Self {
        Self { index, tolerance, seeds, candidates: 0, effort: 0, most_effort }
    }

    /// Finds the seeds of `pattern` in so many `pieces`, unless that takes too much effort.
    fn cut(&mut self, pattern: &[u8], pieces: usize) -> Result<bool> {
        let shares = self.tolerance.errors() as usize + 1;
        for number in 0..pieces {
            let part = |whole: usize| whole * number / pieces..whole * (number + 1) / pieces;
            let (mut letters, errors) = (part(pattern.len()), part(shares).len() - 1);
            if errors > 0 {
                letters.end = letters.end.min(letters.start + LONGEST_INEXACT_PIECE);
            }
            self.backtrack(&pattern[letters.clone()], letters.start as u64, errors)?;
        }
        Ok(self.effort <= self.most_effort)
    }

    fn backtrack(&mut self, piece: &[u8], offset: u64, errors: usize) -> Result {
        let has_gaps = self.tolerance.drift() > 0;
        let mut open = vec![Variant { path: Vec::new(), used: 0, errors_left: errors }];
        while let Some(Variant { mut path, mut used, errors_left }) = open.pop() {
            self.effort += SEARCH_COST;
            if self.effort > self.most_effort {
                break;
            } else if errors_left == 0 {
                path.extend(&piece[used..]);
                used = piece.len();
            }
            let Range { start: first, end } = self.index.find(&path)?;
            if first == end {
                continue;
            } else if used == piece.len() || end.0 - first.0 <= FEW_LEAVES {
                self.seeds.push(Seed { first, end, offset })?;
                self.candidates += end.0 - first.0;
                continue;
            }
            let mut extend = |letter: &[u8], used, errors_left| {
                open.push(Variant { path: [&path, letter].concat(), used, errors_left });
            };
            // The variant without an error is taken last, which keeps the stack short.
            extend(&[piece[used]], used + 1, errors_left);
            for letter in self.letters_after(first.0..end.0, path.len() as u64)? {
                if letter != piece[used] {
                    extend(&[letter], used + 1, errors_left - 1);
                }
                if letter != piece[used] && has_gaps && used > 0 {
                    extend(&[letter], used, errors_left - 1);
                }
            }
            if has_gaps {
                extend(&[], used + 1, errors_left - 1);
            }
        }
        Ok(())
    }

    /// The letters that follow the `depth` symbols which the leaves of `ranks` share.
    fn letters_after(&self, mut ranks: Range<u64>, depth: u64) -> Result<Vec<u8>> {
        let mut seeker = Seeker::new(self.index);
        let first = self.index.symbol_at(Position(seeker.position(ranks.start)? + depth))?;
        let mut letters = Vec::from_iter(first.byte());
        let least = Symbol::from_byte(0);
        while let Some(rank) = seeker.first_child_from(ranks.start + 1..ranks.end, depth, least)? {
            letters.extend(seeker.branch(rank)?.symbol().byte());
            ranks.start = rank;
        }
        Ok(letters)
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::hits_by_brute_force;
    use super::*;
    use crate::query::testing::cases;

    #[test]
    fn every_cut_leaves_a_candidate_near_every_hit() {
        for mut case in cases(120, 200) {
            let errors = case.random.u32(1..=3);
            let length = errors as usize + case.random.usize(1..10);
            let pattern = case.pattern(length);
            for tolerance in [Tolerance::Mismatches(errors), Tolerance::Edits(errors)] {
                let pieces = case.random.usize(1..=errors as usize + 1);
                let seeds = SpillVec::new(&ScratchFolder::default(), 1 << 20);
                let mut search = Search::new(&case.index, tolerance, seeds, u64::MAX);
                assert!(search.cut(&pattern, pieces).unwrap());
                let mut starts = std::collections::BTreeSet::new();
                while let Some(Seed { first, end, offset }) = search.seeds.pop().unwrap() {
                    let leaves = case.index.leaves(first..end);
                    starts
                        .extend(leaves.map(|leaf| leaf.unwrap().position.0 as i64 - offset as i64));
                }
                for (start, ..) in hits_by_brute_force(&case, &pattern, tolerance) {
                    let (start, drift) = (start as i64, tolerance.drift() as i64);
                    let near = starts.range(start - drift..=start + drift).count();
                    assert!(near > 0, "{case} {pattern:?} {tolerance:?} {pieces} {start}");
                }
            }
        }
    }
}
