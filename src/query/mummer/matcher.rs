//! Matches a batch of queries, and reports the matches in order.
//!
//! Sampling tells only whether a match is unique in the index. Such a string occurs again in the
//! query just when another match covers its place in the index. So for matches that must be unique
//! in both, the sort is by place in the index, longest first, and one pass drops those that are
//! covered.

use bytemuck::{Pod, Zeroable};

use super::options::{Match, MatchEvent, MatchOptions, Strands, Uniqueness};
use crate::index::Index;
use crate::query::budget::Budget;
use crate::query::error::{Result, at_least_one, needs_one_tree_of_bytes};
use crate::query::matching::{KmerSampling, LetterMap, QueryBatch, RawMatch, section_of};
use crate::query::strand::Strand;
use crate::query::text::Places;
use crate::spill::SortedItems;
use crate::units::Position;

pub(super) struct Matcher<'a> {
    index: &'a Index,
    budget: &'a Budget,
    uniqueness: Uniqueness,
    strands: &'static [Strand],
    sampling: KmerSampling,
    letters: LetterMap,
}

/// A match of some query of a batch. They sort in the order in which they are reported.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
struct BatchMatch {
    /// The query and the strand, from [`section_of`].
    section: u64,
    /// The query offset, or 0 to sort by the reference.
    key: u64,
    reference: u64,
    inverted_length: u64,
    query_offset: u64,
}

impl BatchMatch {
    fn new(section: u64, found: RawMatch, uniqueness: Uniqueness) -> Self {
        let RawMatch { reference, query_offset, length } = found;
        let key = if uniqueness == Uniqueness::Both { 0 } else { query_offset };
        Self { section, key, reference: reference.0, inverted_length: !length, query_offset }
    }

    fn reference_end(&self) -> u64 {
        self.reference + !self.inverted_length
    }
}

impl<'a> Matcher<'a> {
    pub(super) fn new(
        index: &'a Index,
        budget: &'a Budget,
        options: &MatchOptions,
    ) -> Result<Self> {
        needs_one_tree_of_bytes(index)?;
        let min_length = at_least_one(options.min_length, "the length of a match")?;
        Ok(Self {
            index,
            budget,
            uniqueness: options.uniqueness,
            strands: match options.strands {
                Strands::Forward => &[Strand::Forward],
                Strands::Reverse => &[Strand::Reverse],
                Strands::Both => &Strand::BOTH,
            },
            sampling: KmerSampling::new(index, min_length, &budget.scratch),
            letters: LetterMap::of_mummer(index, options.acgt_only)?,
        })
    }

    fn find(&self, batch: &QueryBatch) -> Result<SortedItems<BatchMatch>> {
        let only_unique = self.uniqueness != Uniqueness::None;
        batch.search(self.budget, self.index.members(), |_, slot, offsets, matches| {
            self.strands.iter().try_for_each(|&strand| {
                let (query, section) =
                    (batch.strand(slot, strand, &self.letters), section_of(slot, strand));
                let mut keep =
                    |found| matches.push(BatchMatch::new(section, found, self.uniqueness));
                self.sampling.run(self.index, query, offsets.clone(), only_unique, &mut keep)
            })
        })
    }

    pub(super) fn report(
        &self,
        batch: &QueryBatch,
        emit: &mut impl FnMut(MatchEvent) -> Result,
    ) -> Result {
        let (mut sorted, mut places) = (self.find(batch)?, Places::new(self.index));
        let mut next = sorted.next().transpose()?;
        for (slot, (name, length)) in batch.queries().enumerate() {
            for &strand in self.strands {
                emit(MatchEvent::Query { name, length, strand })?;
                let (section, mut covered_end) = (section_of(slot, strand), 0);
                while let Some(found) = next.filter(|next| next.section == section) {
                    next = sorted.next().transpose()?;
                    // Of two matches with the same place, the first is covered by the second too.
                    let has_equal = next.is_some_and(|next| {
                        BatchMatch { query_offset: found.query_offset, ..next } == found
                    });
                    let is_covered = has_equal || found.reference_end() <= covered_end;
                    covered_end = covered_end.max(found.reference_end());
                    if !(is_covered && self.uniqueness == Uniqueness::Both) {
                        let reference = places.of(Position(found.reference))?;
                        let (query_offset, length) = (found.query_offset, !found.inverted_length);
                        emit(MatchEvent::Match(Match { reference, query_offset, length }))?;
                    }
                }
            }
        }
        Ok(())
    }
}
