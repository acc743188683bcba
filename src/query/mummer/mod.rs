//! Maximal exact matches between the index and other sequences, as MUMmer finds them.

mod longest;
mod sampling;
mod sequence;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::path::PathBuf;

use bytemuck::{Pod, Zeroable};

use self::sampling::{RawMatch, Sampling};
use self::sequence::{Letters, Sequence};
use super::error::at_least_one;
use super::text::{Place, Places};
use super::workers::Findings;
use super::{Budget, QueryError, Result, Strand};
use crate::index::Index;
use crate::input::{Format, InputOptions, Inputs, Notice, RecordSink};
use crate::spill::Tape;

const WORKER_BYTES: usize = 512 << 10;
/// Short queries are matched together until they have this many bytes.
const BATCH_BYTES: usize = 4 << 20;
const LEAST_TASK_SYMBOLS: u64 = if cfg!(test) { 100 } else { 16 << 10 };

/// Which maximal matches count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Uniqueness {
    /// All: MUMmer's `-maxmatch`.
    None,
    /// Those that occur once in the index: `-mumreference`.
    #[default]
    Reference,
    /// Those that also occur once in that strand of that query: `-mum`.
    Both,
}

/// Which strands of a query are matched.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strands {
    /// The query as it is.
    #[default]
    Forward,
    /// Its reverse complement. As in MUMmer, that of a letter which is no IUPAC code of DNA is N.
    Reverse,
    /// One after the other.
    Both,
}

/// Which matches to report. The default is MUMmer's.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MatchOptions {
    /// The least length.
    pub min_length: u64,
    /// Where a match must be unique.
    pub uniqueness: Uniqueness,
    /// Which strands of a query are matched.
    pub strands: Strands,
    /// Letters other than A, C, G and T match nothing, not even themselves.
    pub acgt_only: bool,
}

impl Default for MatchOptions {
    fn default() -> Self {
        let (uniqueness, strands) = Default::default();
        Self { min_length: 20, uniqueness, strands, acgt_only: false }
    }
}

/// A string in both the index and a query that cannot be extended at either end.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Match {
    /// Where it starts in the index.
    pub reference: Place,
    /// Where it starts in the query or in its reverse complement, from 0.
    pub query_offset: u64,
    /// Its length.
    pub length: u64,
}

/// What [`maximal_matches`] tells.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum MatchEvent<'a> {
    /// The matches that follow, if any, are of this strand of this query.
    #[non_exhaustive]
    Query {
        /// The first word of its header.
        name: &'a [u8],
        /// How many letters it has.
        length: u64,
        /// The strand.
        strand: Strand,
    },
    /// A match. They come in the order of the query, or of the index if they are unique in both.
    Match(Match),
    /// Something odd in a file of queries.
    Warning(Notice),
}

/// Matches each record of the FASTA files `queries` with the index.
///
/// The files may be compressed, and a record may be larger than the memory.
pub fn maximal_matches(
    index: &Index,
    budget: &Budget,
    queries: &[PathBuf],
    options: &MatchOptions,
    emit: impl FnMut(MatchEvent) -> Result,
) -> Result {
    let sampling = Sampling::new(index, at_least_one(options.min_length, "the length of a match")?);
    let mut matcher = Matcher {
        index,
        budget,
        options,
        sampling,
        letters: Letters::new(index, options.acgt_only)?,
        tape: Tape::new(&budget.scratch, budget.batch_bytes() / 2),
        queries: Vec::new(),
        names: Vec::new(),
        emit,
    };
    let keep_case = !index.is_case_folded();
    let reading = InputOptions { format: Format::Fasta, keep_case, ..InputOptions::default() };
    Inputs::resolve(queries, None)?.read(&reading, budget.input_bytes(), &mut matcher)?;
    matcher.match_batch()
}

/// Gathers a batch of queries as they are read, and matches it on all cores.
struct Matcher<'a, F> {
    index: &'a Index,
    budget: &'a Budget,
    options: &'a MatchOptions,
    sampling: Sampling,
    letters: Letters,
    /// The queries of the batch, end to end.
    tape: Tape,
    queries: Vec<Query>,
    names: Vec<u8>,
    emit: F,
}

struct Query {
    name: Range<usize>,
    symbols: Range<u64>,
}

/// A match that waits for its turn.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
struct Waiting {
    /// Twice the query's place in the batch, plus one for the reverse strand.
    section: u64,
    /// The query offset, or 0 to sort by the reference.
    key: u64,
    reference: u64,
    inverted_length: u64,
    query_offset: u64,
}

impl Waiting {
    fn reference_end(&self) -> u64 {
        self.reference + !self.inverted_length
    }
}

impl<F: FnMut(MatchEvent) -> Result> RecordSink for Matcher<'_, F> {
    type Error = QueryError;

    fn begin(&mut self, name: &[u8]) -> Result {
        let (name_start, start) = (self.names.len(), self.tape.len());
        self.names.extend(name);
        self.queries.push(Query { name: name_start..self.names.len(), symbols: start..start });
        Ok(())
    }

    fn symbols(&mut self, symbols: &[u8]) -> Result {
        Ok(self.tape.append(symbols)?)
    }

    fn end(&mut self) -> Result {
        self.queries.last_mut().expect("a record ends after it begins").symbols.end =
            self.tape.len();
        let bytes = self.tape.len() + (self.names.len() + size_of_val(&*self.queries)) as u64;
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

impl<F: FnMut(MatchEvent) -> Result> Matcher<'_, F> {
    fn strands(&self) -> &'static [Strand] {
        match self.options.strands {
            Strands::Forward => &[Strand::Forward],
            Strands::Reverse => &[Strand::Reverse],
            Strands::Both => &Strand::BOTH,
        }
    }

    fn match_batch(&mut self) -> Result {
        let findings = self.find()?;
        self.report(findings)?;
        self.tape.clear();
        self.queries.clear();
        self.names.clear();
        Ok(())
    }

    /// A task is a stretch of the tape: the matches that start at those offsets, on each strand.
    fn find(&self) -> Result<Findings<Waiting>> {
        let Self { index, sampling, letters, tape, queries, .. } = self;
        let (strands, uniqueness) = (self.strands(), self.options.uniqueness);
        let findings = Findings::new(&self.budget.scratch, self.budget.batch_bytes());
        let workers = self.budget.workers(WORKER_BYTES);
        let size = (tape.len() / workers.cores as u64 / 16).max(LEAST_TASK_SYMBOLS);
        workers.run(0..tape.len().div_ceil(size) as usize, |task| {
            let (start, end) = (task as u64 * size, (task as u64 + 1) * size);
            let mut collector = findings.collector();
            let first = queries.partition_point(|query| query.symbols.end <= start);
            let in_task = (first as u64..).zip(&queries[first..]);
            for (slot, Query { symbols, .. }) in in_task.take_while(|(_, q)| q.symbols.start < end)
            {
                let offsets =
                    start.saturating_sub(symbols.start)..end.min(symbols.end) - symbols.start;
                for &strand in strands {
                    let query = Sequence::new(tape, symbols.clone(), strand, letters);
                    let mut keep = |RawMatch { reference, query_offset, length }| {
                        let section = 2 * slot + strand as u64;
                        let key = if uniqueness == Uniqueness::Both { 0 } else { query_offset };
                        let (reference, inverted_length) = (reference.0, !length);
                        collector.push(Waiting {
                            section,
                            key,
                            reference,
                            inverted_length,
                            query_offset,
                        })
                    };
                    let only_unique = uniqueness != Uniqueness::None;
                    sampling.run(index, query, offsets.clone(), only_unique, &mut keep)?;
                }
            }
            collector.flush()
        })?;
        Ok(findings)
    }

    fn report(&mut self, findings: Findings<Waiting>) -> Result {
        let (mut sorted, mut places) = (findings.sorted()?, Places::new(self.index));
        let mut next = sorted.next().transpose()?;
        for (slot, Query { name, symbols }) in (0..).zip(&self.queries) {
            for &strand in self.strands() {
                let (name, length) = (&self.names[name.clone()], symbols.end - symbols.start);
                (self.emit)(MatchEvent::Query { name, length, strand })?;
                let mut covered_end = 0;
                while let Some(found) = next.filter(|next| next.section == 2 * slot + strand as u64)
                {
                    next = sorted.next().transpose()?;
                    // A string that is unique in the index occurs again in the query just when
                    // another match covers its place in the index.
                    let has_twin = next.is_some_and(|next| {
                        Waiting { query_offset: found.query_offset, ..next } == found
                    });
                    let is_covered = has_twin || found.reference_end() <= covered_end;
                    covered_end = covered_end.max(found.reference_end());
                    if !(is_covered && self.options.uniqueness == Uniqueness::Both) {
                        let reference = places.of(crate::Position(found.reference))?;
                        let (query_offset, length) = (found.query_offset, !found.inverted_length);
                        (self.emit)(MatchEvent::Match(Match { reference, query_offset, length }))?;
                    }
                }
            }
        }
        Ok(())
    }
}
