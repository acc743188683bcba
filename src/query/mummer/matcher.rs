//! Matches queries in batches on all cores, and reports the matches in order.
//!
//! The queries may be one chromosome or a million reads. Either way a batch of them is laid end to
//! end, and a task is a range of that, so the threads get equal shares. Their matches are then
//! sorted.
//!
//! Sampling tells only whether a match is unique in the index. Such a string occurs again in the
//! query just when another match covers its place in the index. So for matches that must be unique
//! in both, the sort is by place in the index, longest first, and one pass drops those that are
//! covered.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::options::{Match, MatchEvent, MatchOptions, Strands, Uniqueness};
use super::sampling::KmerSampling;
use super::sequence::{LetterMap, QueryStrand, RawMatch};
use crate::index::Index;
use crate::input::{Notice, RecordSink};
use crate::query::budget::Budget;
use crate::query::error::{QueryError, Result, at_least_one};
use crate::query::strand::Strand;
use crate::query::text::Places;
use crate::query::workers::SharedSorter;
use crate::spill::Tape;
use crate::units::Position;

/// A margin for a thread's stack, its buffer of the query, and the pages of leaves that it lists.
const WORKER_BYTES: usize = 512 << 10;
/// Short queries are matched together until they have this many bytes.
const BATCH_BYTES: usize = 4 << 20;
/// Repeats make some ranges of a query far slower than others, so each core gets many.
const TASKS_PER_CORE: u64 = 16;
/// A task fills a buffer of this many letters anyway.
const LEAST_TASK_SYMBOLS: u64 = if cfg!(test) { 100 } else { 16 << 10 };

/// Gathers a batch of queries as they are read, and matches it on all cores.
pub(super) struct Matcher<'a, F> {
    index: &'a Index,
    budget: &'a Budget,
    options: &'a MatchOptions,
    sampling: KmerSampling,
    letters: LetterMap,
    /// The queries of the batch, end to end.
    tape: Tape,
    queries: Vec<BatchQuery>,
    names: Vec<u8>,
    emit: F,
}

/// Where a query lies in the names and on the tape of its batch.
struct BatchQuery {
    name: Range<usize>,
    symbols: Range<u64>,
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

/// Numbers the strands of a batch in the order of the output. `slot` is the query's place.
fn section_of(slot: u64, strand: Strand) -> u64 {
    2 * slot + strand as u64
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

impl<F: FnMut(MatchEvent) -> Result> RecordSink for Matcher<'_, F> {
    type Error = QueryError;

    fn begin(&mut self, name: &[u8]) -> Result {
        let (name_start, start) = (self.names.len(), self.tape.len());
        self.names.extend(name);
        self.queries.push(BatchQuery { name: name_start..self.names.len(), symbols: start..start });
        Ok(())
    }

    fn symbols(&mut self, symbols: &[u8]) -> Result {
        Ok(self.tape.append(symbols)?)
    }

    fn end(&mut self) -> Result {
        self.queries.last_mut().expect("a record ends after it begins").symbols.end =
            self.tape.len();
        let bytes = self.tape.len() + (self.names.len() + size_of_val(&*self.queries)) as u64;
        // A batch ends at half of the tape's memory, so that the last query seldom makes it spill.
        let is_full = bytes >= BATCH_BYTES.min(self.budget.batch_bytes() / 4) as u64;
        if is_full { self.match_batch() } else { Ok(()) }
    }

    fn notice(&mut self, notice: Notice) {
        if notice.is_warning() {
            // The reader cannot stop for a notice, and a warning that is lost harms no result.
            let _ = (self.emit)(MatchEvent::Warning(notice));
        }
    }
}

impl<'a, F: FnMut(MatchEvent) -> Result> Matcher<'a, F> {
    pub(super) fn new(
        index: &'a Index,
        budget: &'a Budget,
        options: &'a MatchOptions,
        emit: F,
    ) -> Result<Self> {
        let sampling =
            KmerSampling::new(index, at_least_one(options.min_length, "the length of a match")?);
        Ok(Self {
            index,
            budget,
            options,
            sampling,
            letters: LetterMap::new(index, options.acgt_only)?,
            tape: Tape::new(&budget.scratch, budget.batch_bytes() / 2),
            queries: Vec::new(),
            names: Vec::new(),
            emit,
        })
    }

    fn strands(&self) -> &'static [Strand] {
        match self.options.strands {
            Strands::Forward => &[Strand::Forward],
            Strands::Reverse => &[Strand::Reverse],
            Strands::Both => &Strand::BOTH,
        }
    }

    /// Matches the queries that have been gathered, and starts a new batch.
    pub(super) fn match_batch(&mut self) -> Result {
        let sorter = self.find()?;
        self.report(sorter)?;
        self.tape.clear();
        self.queries.clear();
        self.names.clear();
        Ok(())
    }

    /// A task is a range of the tape: the matches that start at those offsets, on each strand.
    fn find(&self) -> Result<SharedSorter<BatchMatch>> {
        let Self { index, sampling, letters, tape, queries, .. } = self;
        let (strands, uniqueness) = (self.strands(), self.options.uniqueness);
        let sorter = SharedSorter::new(&self.budget.scratch, self.budget.batch_bytes());
        let workers = self.budget.workers(WORKER_BYTES);
        let size = (tape.len() / workers.cores as u64 / TASKS_PER_CORE).max(LEAST_TASK_SYMBOLS);
        workers.run(0..tape.len().div_ceil(size) as usize, |task| {
            let (start, end) = (task as u64 * size, (task as u64 + 1) * size);
            let mut buffer = sorter.buffer();
            let first = queries.partition_point(|query| query.symbols.end <= start);
            let in_task = (first as u64..).zip(&queries[first..]);
            for (slot, BatchQuery { symbols, .. }) in
                in_task.take_while(|(_, q)| q.symbols.start < end)
            {
                let offsets =
                    start.saturating_sub(symbols.start)..end.min(symbols.end) - symbols.start;
                for &strand in strands {
                    let query = QueryStrand::new(tape, symbols.clone(), strand, letters);
                    let section = section_of(slot, strand);
                    let mut keep = |found| buffer.push(BatchMatch::new(section, found, uniqueness));
                    let only_unique = uniqueness != Uniqueness::None;
                    sampling.run(index, query, offsets.clone(), only_unique, &mut keep)?;
                }
            }
            buffer.flush()
        })?;
        Ok(sorter)
    }

    fn report(&mut self, sorter: SharedSorter<BatchMatch>) -> Result {
        let (mut sorted, mut places) = (sorter.sorted()?, Places::new(self.index));
        let mut next = sorted.next().transpose()?;
        for (slot, BatchQuery { name, symbols }) in (0..).zip(&self.queries) {
            for &strand in self.strands() {
                let (name, length) = (&self.names[name.clone()], symbols.end - symbols.start);
                (self.emit)(MatchEvent::Query { name, length, strand })?;
                let (section, mut covered_end) = (section_of(slot, strand), 0);
                while let Some(found) = next.filter(|next| next.section == section) {
                    next = sorted.next().transpose()?;
                    // Of two matches with the same place, the first is covered by the second too.
                    let has_equal = next.is_some_and(|next| {
                        BatchMatch { query_offset: found.query_offset, ..next } == found
                    });
                    let is_covered = has_equal || found.reference_end() <= covered_end;
                    covered_end = covered_end.max(found.reference_end());
                    if !(is_covered && self.options.uniqueness == Uniqueness::Both) {
                        let reference = places.of(Position(found.reference))?;
                        let (query_offset, length) = (found.query_offset, !found.inverted_length);
                        (self.emit)(MatchEvent::Match(Match { reference, query_offset, length }))?;
                    }
                }
            }
        }
        Ok(())
    }
}
