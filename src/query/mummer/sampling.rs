//! Finds maximal matches from seeds at evenly spaced offsets of the query.
//!
//! With seeds of length s at every (l - s + 1)th offset, each match of length l holds a whole
//! seed. It is reported from the first that it holds. So most offsets need no search at all, and
//! any part of a query can be matched without the rest.

use std::ops::Range;

use super::longest::LongestMatches;
use super::sequence::{PIECE, Sequence};
use crate::index::Index;
use crate::query::Result;
use crate::units::{Position, Rank};

const LONGEST_SEED: u64 = if PIECE < 32 { PIECE } else { 32 };
/// A search in the tree costs about as much as extending a seed at this many places.
const PLACES_PER_SEARCH: u64 = if cfg!(test) { 1 } else { 16 };
const MOST_PLACES: u64 = 1024;

#[derive(Clone, Copy)]
pub(super) struct RawMatch {
    pub(super) reference: Position,
    pub(super) query_offset: u64,
    pub(super) length: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Sampling {
    min_length: u64,
    seed_length: u64,
    step: u64,
}

/// An occurrence of a seed, and how far the query agrees with the text around it.
#[derive(Clone, Copy)]
struct Extension {
    position: Position,
    /// At most a step. If it is that, the match holds an earlier seed.
    left: u64,
    /// With the seed.
    right: u64,
}

impl Sampling {
    /// Seeds are as short as they can be while few occur by chance.
    pub(super) fn new(index: &Index, min_length: u64) -> Self {
        let bits_per_letter = if index.is_nucleotide() { 2 } else { 4 };
        let rare = u64::from((index.leaf_count().ilog2() + 3).div_ceil(bits_per_letter));
        let seed_length = rare.max(min_length / 3).min(LONGEST_SEED).min(min_length);
        Self { min_length, seed_length, step: min_length - seed_length + 1 }
    }

    /// Tells the matches whose first seed is at one of `offsets`.
    pub(super) fn run(
        self,
        index: &Index,
        mut query: Sequence,
        offsets: Range<u64>,
        only_unique: bool,
        emit: &mut impl FnMut(RawMatch) -> Result,
    ) -> Result {
        if query.len() < self.min_length {
            return Ok(());
        }
        let end = offsets.end.min(query.len() - self.seed_length + 1);
        let last_seed = end.saturating_sub(1) / self.step * self.step;
        let mut longest = LongestMatches::new(index, self.min_length, last_seed);
        for seed in (offsets.start.next_multiple_of(self.step)..end).step_by(self.step as usize) {
            if seed < longest.settled() {
                continue;
            }
            let ranks = index.find(query.piece(seed..seed + self.seed_length)?)?;
            let places = ranks.end.0 - ranks.start.0;
            if !only_unique {
                self.all_at(index, &mut query, seed, ranks, emit)?;
            } else if places > (PLACES_PER_SEARCH * self.step).min(MOST_PLACES) {
                longest.settle(&mut query, (seed + 1).saturating_sub(self.step)..seed + 1, emit)?;
            } else if places > 0 {
                let unique = self.unique_at(index, &mut query, seed, ranks)?;
                let mut new = unique.into_iter().filter(|m| m.query_offset >= longest.settled());
                new.try_for_each(&mut *emit)?;
            }
        }
        Ok(())
    }

    /// Extends the seed to the left at `position`.
    fn start(
        self,
        index: &Index,
        query: &mut Sequence,
        seed: u64,
        position: Position,
    ) -> Result<Extension> {
        let left = query.agree_before(index, position, seed.saturating_sub(self.step)..seed)?;
        Ok(Extension { position, left, right: self.seed_length })
    }

    fn all_at(
        self,
        index: &Index,
        query: &mut Sequence,
        seed: u64,
        ranks: Range<Rank>,
        emit: &mut impl FnMut(RawMatch) -> Result,
    ) -> Result {
        for leaf in index.leaves(ranks) {
            let mut extension = self.start(index, query, seed, leaf?.position)?;
            if extension.left < self.step {
                extension.right =
                    query.agree_after(index, extension.position, seed..query.len())?;
                self.as_match(extension, seed).map_or(Ok(()), &mut *emit)?;
            }
        }
        Ok(())
    }

    /// Any other copy of a match holds the seed too, and reaches as far on both sides.
    fn unique_at(
        self,
        index: &Index,
        query: &mut Sequence,
        seed: u64,
        ranks: Range<Rank>,
    ) -> Result<Vec<RawMatch>> {
        let started =
            index.leaves(ranks).map(|leaf| self.start(index, query, seed, leaf?.position));
        let mut extensions = started.collect::<Result<Vec<_>>>()?;
        // Those that hold an earlier seed come last, and go only as far as the others make needed.
        extensions.sort_unstable_by_key(|extension| extension.left);
        let mut farthest = 0;
        for Extension { position, left, right } in &mut extensions {
            let end = if *left < self.step { query.len() } else { seed + farthest };
            *right = query.agree_after(index, *position, seed..end)?;
            farthest = farthest.max(*right);
        }
        let is_unique = |ours: &&Extension| {
            let covers = |other: &&Extension| other.left >= ours.left && other.right >= ours.right;
            ours.left < self.step && extensions.iter().rev().filter(covers).nth(1).is_none()
        };
        Ok(extensions.iter().filter(is_unique).filter_map(|&e| self.as_match(e, seed)).collect())
    }

    fn as_match(
        self,
        Extension { position, left, right }: Extension,
        seed: u64,
    ) -> Option<RawMatch> {
        let (reference, length) = (Position(position.0 - left), left + right);
        (length >= self.min_length).then_some(RawMatch {
            reference,
            query_offset: seed - left,
            length,
        })
    }
}
