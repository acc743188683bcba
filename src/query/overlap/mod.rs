//! What other texts share with the index: their super-maximal matches, with counts.
//!
//! Threads find the matches of each strand. These are then sorted by their place in the query, and
//! one that lies inside another is dropped, which leaves those of both strands together. Only if a
//! least count must be reached by both strands at once are they searched together. The members of a
//! collection are taken as the strands are.

#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::ops::Range;
use std::path::PathBuf;

use bytemuck::{Pod, Zeroable};

use super::budget::Budget;
use super::error::{QueryError, Result, at_least_one, needs_nucleotides};
use super::matching::{
    BatchEvent, BatchReader, LetterMap, QueryBatch, QueryStrand, SuperMaximalFinder,
    SuperMaximalMatch, copies,
};
use super::measure::{Measure, is_continuation};
use super::strand::Strand;
use super::text::{Place, Places, positions_from};
use super::workers::SorterBuffer;
use crate::index::{Index, Letter};
use crate::input::{InputError, InputOptions, Inputs, Notice, Tokenizer};
use crate::units::Position;

/// More than the matches in any period that is recognized.
const REMEMBERED_COUNTS: usize = 1024;

/// Which stretches of a query count.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OverlapOptions {
    /// Their least length.
    pub min_length: u64,
    /// How often one must occur.
    pub min_count: u64,
    /// Occurrences of the reverse complement count too. The index must be nucleotide.
    pub both_strands: bool,
    /// Stretches are whole characters, and the least length counts those. The index must be UTF-8.
    pub chars: bool,
    /// For an index of tokens, what makes tokens of the queries that are text. See
    /// [`Budget::tokenizer`].
    pub tokenizer: Option<Tokenizer>,
}

impl OverlapOptions {
    /// Stretches of `min_length` or more that occur at all.
    pub fn new(min_length: u64) -> Self {
        Self { min_length, min_count: 1, both_strands: false, chars: false, tokenizer: None }
    }
}

/// A stretch of a query that occurs often enough, and lies in no longer one that does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Overlap {
    /// Its offsets in the query, in characters if the options count those.
    pub range: Range<u64>,
    pub(crate) symbols: Range<u64>,
    /// How often it occurs.
    pub count: u64,
    /// One of its copies.
    pub copy: Place,
    /// Whether that is a copy of the stretch or of its reverse complement.
    pub strand: Strand,
}

/// What [`overlaps`] tells.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum OverlapEvent<'a> {
    /// The stretches that follow, if any, are of this record of the queries.
    #[non_exhaustive]
    Query {
        /// The name that it would have in an index.
        name: &'a [u8],
        /// Its length, in characters if the options count those.
        length: u64,
    },
    /// A stretch. Both their starts and their ends ascend.
    Overlap(Overlap),
    /// Something odd in a file of queries.
    Warning(Notice),
}

/// The [`Overlap`]s of each record of the files `queries`, which are read as a build reads them.
///
/// Letters are folded as the index was. A record may be larger than the memory.
pub fn overlaps(
    index: &Index,
    budget: &Budget,
    queries: &[PathBuf],
    reading: &InputOptions,
    options: &OverlapOptions,
    emit: impl FnMut(OverlapEvent) -> Result,
) -> Result {
    overlaps_of_inputs(index, budget, Inputs::resolve(queries, None)?, reading, options, emit)
}

pub(crate) fn overlaps_of_inputs(
    index: &Index,
    budget: &Budget,
    inputs: Inputs,
    reading: &InputOptions,
    options: &OverlapOptions,
    mut emit: impl FnMut(OverlapEvent) -> Result,
) -> Result {
    let mut budget = budget.clone();
    let overlapper = Overlapper::new(index, &mut budget, options)?;
    let mut reader = BatchReader::new(index, &budget, |event: BatchEvent| match event {
        BatchEvent::Batch(batch) => overlapper.report(&budget, batch, &mut emit),
        BatchEvent::Warning(notice) => emit(OverlapEvent::Warning(notice)),
    });
    // An index of any bytes but sequences keeps its case, and so do its queries.
    let keep_case = reading.keep_case || !(index.is_case_folded() || index.holds_tokens());
    let reading = InputOptions { keep_case, ..reading.clone() };
    let inputs = match options.tokenizer.clone() {
        Some(tokenizer) => inputs.with_tokenizer(tokenizer).with_threads(budget.threads),
        None if index.holds_tokens() => inputs.with_threads(budget.threads),
        None => inputs.without_tokens(),
    };
    let inputs = inputs.with_scratch(budget.scratch.clone());
    let read = inputs.read(&reading, budget.input_bytes(), &mut reader);
    // What was read before an error is answered.
    if matches!(read, Ok(_) | Err(QueryError::Input(_))) {
        reader.flush()?;
    }
    match read {
        Err(QueryError::Input(empty @ InputError::Empty { .. })) => {
            emit(OverlapEvent::Warning(Notice::warning(empty)))
        }
        read => read.map(drop),
    }
}

/// A match of some query of a batch. They sort by their start, and then longest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
struct BatchOverlap {
    slot: u64,
    start: u64,
    inverted_end: u64,
    strand: u64,
    /// Where the member starts that it was found in.
    origin: Position,
    count: u64,
    copy: Position,
}

struct Overlapper<'a> {
    index: &'a Index,
    options: &'a OverlapOptions,
    letters: LetterMap,
    measure: Measure<'a>,
}

impl<'a> Overlapper<'a> {
    fn new(index: &'a Index, budget: &mut Budget, options: &'a OverlapOptions) -> Result<Self> {
        at_least_one(options.min_length, "the length of a match")?;
        at_least_one(options.min_count, "the count of a match")?;
        needs_nucleotides(index, options.both_strands, "searching both strands")?;
        let measure = Measure::new(index, budget, options.chars)?;
        Ok(Self { index, options, letters: LetterMap::of_patterns(index), measure })
    }

    /// `index` is a member, or the whole collection.
    fn find<L: Letter>(
        &self,
        index: &Index,
        batch: &QueryBatch,
        slot: usize,
        offsets: Range<u64>,
        found: &mut SorterBuffer<BatchOverlap>,
    ) -> Result {
        let OverlapOptions { min_length, min_count, both_strands, .. } = *self.options;
        let mut counts = HashMap::new();
        let is_joint = both_strands && min_count > 1;
        for &searched in &Strand::BOTH[..1 + usize::from(both_strands && !is_joint)] {
            let opposite = is_joint.then(|| batch.strand(slot, Strand::Reverse, &self.letters));
            let [mut query, mut again] =
                [(); 2].map(|()| batch.strand::<L>(slot, searched, &self.letters));
            let finder = SuperMaximalFinder::new(index, min_length, offsets.end.saturating_sub(1));
            let (mut finder, query_length) = (finder.counting(min_count, opposite), query.len());
            finder.search(&mut query, offsets.clone(), &mut |matched| {
                let SuperMaximalMatch { offset, length, count, copy, strand } =
                    self.whole(index, &mut again, matched, &mut counts)?;
                let start = match searched {
                    Strand::Forward => offset,
                    Strand::Reverse => query_length - offset - length,
                };
                let (slot, strand) = (slot as u64, strand.max(searched) as u64);
                found.push(BatchOverlap {
                    slot,
                    start,
                    inverted_end: !(start + length),
                    strand,
                    origin: index.in_collection(Position(0)),
                    count,
                    copy,
                })
            })?;
        }
        Ok(())
    }

    /// Places a match of `query` and `index` in the collection, and shrinks it to whole characters, if
    /// those are counted. It may then occur more often.
    /// The `counts` of earlier ones spare a search for each period of a tandem repeat.
    fn whole<L: Letter>(
        &self,
        index: &Index,
        query: &mut QueryStrand<L>,
        matched: SuperMaximalMatch,
        counts: &mut HashMap<[u64; 2], u64>,
    ) -> Result<SuperMaximalMatch> {
        let matched = SuperMaximalMatch { copy: index.in_collection(matched.copy), ..matched };
        if !self.measure.is_wide {
            return Ok(matched);
        }
        let Range { start: copy, end } =
            self.measure.whole(positions_from(matched.copy, matched.length))?;
        let (offset, length) = (matched.offset + copy.0 - matched.copy.0, end.0 - copy.0);
        if length == matched.length {
            return Ok(matched);
        }
        if counts.len() == REMEMBERED_COUNTS {
            counts.clear();
        }
        let count = match counts.entry([copy.0, length]) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(new) => *new.insert(
                copies(index, query, offset..offset + length)?.map_or(0, |(count, _)| count),
            ),
        };
        Ok(SuperMaximalMatch { offset, length, count, copy, ..matched })
    }

    fn report(
        &self,
        budget: &Budget,
        batch: &QueryBatch,
        emit: &mut impl FnMut(OverlapEvent) -> Result,
    ) -> Result {
        let is_joint = self.options.min_count > 1;
        let indexes =
            if is_joint { std::slice::from_ref(self.index) } else { self.index.members() };
        let mut sorted =
            batch.search(budget, indexes, |index, slot, offsets, found| {
                match index.holds_tokens() {
                    true => self.find::<u32>(index, batch, slot, offsets, found),
                    false => self.find::<u8>(index, batch, slot, offsets, found),
                }
            })?;
        let (mut next, mut places) = (sorted.next().transpose()?, Places::new(self.index));
        for (slot, (name, length)) in batch.queries().enumerate() {
            let [mut whole, mut starts, mut ends] = [(); 3].map(|()| QueryOffsets {
                query: self
                    .options
                    .chars
                    .then(|| batch.strand(slot, Strand::Forward, &self.letters)),
                bytes: 0,
                characters: 0,
            });
            emit(OverlapEvent::Query { name, length: whole.of(length)? })?;
            let mut covered_end = 0;
            while let Some(found) = next.filter(|next| next.slot == slot as u64) {
                next = sorted.next().transpose()?;
                let symbols = found.start..!found.inverted_end;
                if symbols.end <= covered_end {
                    continue;
                }
                covered_end = symbols.end;
                let place = |it: &BatchOverlap| (it.slot, it.start, it.inverted_end);
                let (mut count, mut source) = (found.count, (found.strand, found.origin));
                while let Some(same) = next.filter(|it| place(it) == place(&found)) {
                    next = sorted.next().transpose()?;
                    // Two matches may have shrunk to the same characters.
                    if std::mem::replace(&mut source, (same.strand, same.origin)) != source {
                        count += same.count;
                    }
                }
                let range = starts.of(symbols.start)?..ends.of(symbols.end)?;
                if range.end - range.start >= self.options.min_length {
                    emit(OverlapEvent::Overlap(Overlap {
                        range,
                        symbols,
                        count,
                        copy: places.of(found.copy)?,
                        strand: Strand::BOTH[found.strand as usize],
                    }))?;
                }
            }
        }
        Ok(())
    }
}

/// Converts ascending offsets of a query to characters, if it has the `query`.
struct QueryOffsets<'a> {
    query: Option<QueryStrand<'a>>,
    bytes: u64,
    characters: u64,
}

impl QueryOffsets<'_> {
    fn of(&mut self, offset: u64) -> Result<u64> {
        let Some(query) = &mut self.query else { return Ok(offset) };
        while self.bytes < offset {
            let chunk = query.chunk(self.bytes..offset)?;
            self.characters += chunk.iter().filter(|&&byte| !is_continuation(byte)).count() as u64;
            self.bytes += chunk.len() as u64;
        }
        Ok(self.characters)
    }
}
