//! Gathers queries into batches, and divides a batch among threads.
//!
//! The queries may be one chromosome or a million reads. Either way a batch of them is laid end to
//! end, and a task is a range of that, so the threads get equal shares. What they find is sorted.

use std::ops::Range;

use bytemuck::Pod;

use super::sequence::{LetterMap, QuerySource, QueryStrand};
use crate::index::{Index, Letter};
use crate::input::{Notice, RecordSink};
use crate::query::budget::Budget;
use crate::query::error::{QueryError, Result};
use crate::query::strand::Strand;
use crate::query::workers::{SharedSorter, SorterBuffer};
use crate::spill::{SortedItems, Tape};

/// A margin for a thread's stack, its buffer of the query, and the pages of leaves that it lists.
pub(in crate::query) const WORKER_BYTES: usize = 512 << 10;
/// Short queries are matched together until they have this many bytes.
const BATCH_BYTES: usize = 4 << 20;
/// Repeats make some ranges of a query far slower than others, so each core gets many.
const TASKS_PER_CORE: u64 = 16;
/// A task fills a buffer of this many letters anyway.
const LEAST_TASK_SYMBOLS: u64 = if cfg!(test) { 100 } else { 16 << 10 };

pub(in crate::query) struct QueryBatch {
    /// The queries, end to end.
    tape: Tape,
    /// The letters on it.
    len: u64,
    queries: Vec<BatchQuery>,
    names: Vec<u8>,
}

/// Where a query lies in the names and on the tape.
struct BatchQuery {
    name: Range<usize>,
    symbols: Range<u64>,
}

/// Numbers the strands of a batch in the order of the output. `slot` is the query's place.
pub(in crate::query) fn section_of(slot: usize, strand: Strand) -> u64 {
    2 * slot as u64 + strand as u64
}

impl QueryBatch {
    /// The name and the length of each.
    pub(in crate::query) fn queries(&self) -> impl Iterator<Item = (&[u8], u64)> {
        let length = |query: &BatchQuery| query.symbols.end - query.symbols.start;
        self.queries.iter().map(move |query| (&self.names[query.name.clone()], length(query)))
    }

    pub(in crate::query) fn strand<'a, L: Letter>(
        &'a self,
        slot: usize,
        strand: Strand,
        letters: &'a LetterMap,
    ) -> QueryStrand<'a, L> {
        let symbols = self.queries[slot].symbols.clone();
        QueryStrand::new(QuerySource::Tape(&self.tape), symbols, strand, letters)
    }

    /// Calls `find` on all cores, with one of the `indexes`, a query's slot and some of its offsets,
    /// until it has had all.
    pub(in crate::query) fn search<T: Pod + Ord + Send>(
        &self,
        budget: &Budget,
        indexes: &[Index],
        find: impl Fn(&Index, usize, Range<u64>, &mut SorterBuffer<T>) -> Result + Sync,
    ) -> Result<SortedItems<T>> {
        let (sorter, total) = (SharedSorter::new(&budget.scratch, budget.batch_bytes()), self.len);
        let workers = budget.workers(WORKER_BYTES);
        let size = (total / workers.cores as u64 / TASKS_PER_CORE).max(LEAST_TASK_SYMBOLS);
        let count = total.div_ceil(size) as usize;
        workers.run(0..indexes.len() * count, |task| {
            let (index, task) = (&indexes[task / count], task % count);
            let (start, end) = (task as u64 * size, (task as u64 + 1) * size);
            let mut buffer = sorter.buffer();
            let first = self.queries.partition_point(|query| query.symbols.end <= start);
            let later = (first..).zip(self.queries[first..].iter().map(|query| &query.symbols));
            for (slot, symbols) in later.take_while(|(_, symbols)| symbols.start < end) {
                let offsets =
                    start.saturating_sub(symbols.start)..end.min(symbols.end) - symbols.start;
                find(index, slot, offsets, &mut buffer)?;
            }
            buffer.flush()
        })?;
        sorter.sorted()
    }
}

pub(in crate::query) enum BatchEvent<'a> {
    Batch(&'a QueryBatch),
    Warning(Notice),
}

/// Takes queries as they are read, and has them answered batch by batch.
pub(in crate::query) struct BatchReader<'a, F> {
    /// The queries must have its kind of letters.
    index: &'a Index,
    batch: QueryBatch,
    full_bytes: u64,
    is_in_record: bool,
    answer: F,
}

impl<'a, F: FnMut(BatchEvent) -> Result> BatchReader<'a, F> {
    pub(in crate::query) fn new(index: &'a Index, budget: &Budget, answer: F) -> Self {
        let tape = Tape::new(&budget.scratch, budget.batch_bytes() / 2);
        // A batch ends at half of the tape's memory, so that the last query seldom makes it spill.
        let full_bytes = BATCH_BYTES.min(budget.batch_bytes() / 4) as u64;
        Self {
            index,
            batch: QueryBatch { tape, len: 0, queries: Vec::new(), names: Vec::new() },
            full_bytes,
            is_in_record: false,
            answer,
        }
    }

    fn append<L: Letter>(&mut self, letters: &[L]) -> Result {
        self.index.holds::<L>()?;
        self.batch.len += letters.len() as u64;
        Ok(self.batch.tape.append(bytemuck::cast_slice(letters))?)
    }

    /// Answers the queries that have been gathered, but not one that an error has cut off.
    pub(in crate::query) fn flush(&mut self) -> Result {
        if std::mem::take(&mut self.is_in_record) {
            self.batch.queries.pop();
        }
        (self.answer)(BatchEvent::Batch(&self.batch))?;
        self.batch.tape.clear();
        self.batch.len = 0;
        self.batch.queries.clear();
        self.batch.names.clear();
        Ok(())
    }
}

impl<F: FnMut(BatchEvent) -> Result> RecordSink for BatchReader<'_, F> {
    type Error = QueryError;

    fn begin(&mut self, name: &[u8]) -> Result {
        let QueryBatch { len, queries, names, .. } = &mut self.batch;
        let name_start = names.len();
        self.is_in_record = true;
        names.extend(name);
        queries.push(BatchQuery { name: name_start..names.len(), symbols: *len..*len });
        Ok(())
    }

    fn symbols(&mut self, symbols: &[u8]) -> Result {
        self.append(symbols)
    }

    fn tokens(&mut self, tokens: &[u32]) -> Result {
        self.append(tokens)
    }

    fn end(&mut self) -> Result {
        let QueryBatch { tape, len, queries, names } = &mut self.batch;
        self.is_in_record = false;
        queries.last_mut().expect("a record ends after it begins").symbols.end = *len;
        let bytes = tape.len() + (names.len() + size_of_val(&**queries)) as u64;
        if bytes >= self.full_bytes { self.flush() } else { Ok(()) }
    }

    fn notice(&mut self, notice: Notice) {
        if notice.is_warning() {
            // The reader cannot stop for a notice, and a warning that is lost harms no result.
            let _ = (self.answer)(BatchEvent::Warning(notice));
        }
    }
}
