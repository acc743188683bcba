//! Finds the hits of one pattern.
//!
//! With errors, the filter's candidates come in the order of the tree, and several subpatterns may
//! point to one start. So they are sorted by position and merged into ranges of starts, and the
//! text is read once, forwards, to verify them.

use std::collections::BinaryHeap;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::align::Aligner;
use super::filter::{self, CandidateRange};
use super::letters::Matching;
use super::options::SearchOptions;
use crate::index::Index;
use crate::query::budget::Budget;
use crate::query::error::{QueryError, Result};
use crate::query::strand::{complement, in_case_of};
use crate::query::workers::Workers;
use crate::spill::{ExternalSorter, ScratchFolder};
use crate::units::Position;

/// A thread's memory for candidates when it has none to spare.
const LEAST_BYTES: usize = if cfg!(test) { 64 } else { 128 << 10 };
/// The most starts that are checked with one read of the text.
const STARTS_PER_READ: u64 = if cfg!(test) { 50 } else { 16 << 10 };

/// A hit. They sort in text order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
pub(super) struct RawHit {
    pub(super) start: Position,
    /// 0 for the pattern, 1 for its reverse complement.
    pub(super) strand: u32,
    pub(super) distance: u32,
    pub(super) length: u64,
}

/// One thread's buffers for searching, which it reuses from pattern to pattern.
#[derive(Clone)]
pub(super) struct PatternSearcher<'a> {
    index: &'a Index,
    options: &'a SearchOptions,
    scratch: &'a ScratchFolder,
    memory: usize,
    is_rna: bool,
    matching: Matching,
    /// The pattern, folded, and its reverse complement if that is asked for.
    strands: Vec<Vec<u8>>,
    /// The same, as the aligner takes them.
    encoded: Vec<Vec<u8>>,
    text: Vec<u8>,
    aligner: Aligner,
    /// How many more hits of the pattern count.
    wanted: u64,
}

impl<'a> PatternSearcher<'a> {
    pub(super) fn new(
        index: &'a Index,
        options: &'a SearchOptions,
        budget: &'a Budget,
        workers: Workers,
    ) -> Result<Self> {
        if options.both_strands && !index.is_nucleotide() {
            return Err(QueryError::NotNucleotide("searching both strands"));
        }
        if options.iupac && !index.is_nucleotide() {
            return Err(QueryError::NotNucleotide("reading IUPAC letters"));
        }
        Ok(Self {
            index,
            options,
            scratch: &budget.scratch,
            memory: LEAST_BYTES + workers.spare_bytes,
            is_rna: index.is_rna(),
            strands: vec![Vec::new(); 1 + usize::from(options.both_strands)],
            matching: if options.iupac { Matching::iupac(index) } else { Matching::Literal },
            encoded: Vec::new(),
            text: Vec::new(),
            aligner: Aligner::default(),
            wanted: 0,
        })
    }

    fn begin(&mut self, pattern: &[u8]) {
        self.wanted = self.options.limit.unwrap_or(u64::MAX);
        pattern.clone_into(&mut self.strands[0]);
        self.index.fold_case(&mut self.strands[0]);
        if let [forward, reverse] = &mut self.strands[..] {
            reverse.clear();
            reverse.extend(forward.iter().rev().map(|&letter| match letter {
                b'A' | b'a' if self.is_rna => in_case_of(letter, b'U'),
                b'U' | b'u' => in_case_of(letter, b'A'),
                _ => complement(letter).unwrap_or(letter),
            }));
        }
    }

    /// Whether the hits of the pattern are not simply the leaves below one place in the tree.
    fn needs_alignment(&self) -> bool {
        let branches = |strand: &Vec<u8>| self.matching.literal_prefix(strand) < strand.len();
        self.options.tolerance.errors() > 0 || self.strands.iter().any(branches)
    }

    pub(super) fn count(&mut self, pattern: &[u8]) -> Result<u64> {
        if pattern.is_empty() {
            return Ok(0);
        }
        self.begin(pattern);
        let mut count = 0;
        if self.needs_alignment() {
            self.approximate(&mut |_| {
                count += 1;
                Ok(())
            })?;
            return Ok(count);
        }
        for strand in &self.strands {
            let ranks = self.index.find(strand)?;
            count += ranks.end.0 - ranks.start.0;
        }
        Ok(count.min(self.wanted))
    }

    /// Tells all hits that count, and maybe some beyond the limit, in any order.
    pub(super) fn list(
        &mut self,
        pattern: &[u8],
        mut emit: impl FnMut(RawHit) -> Result,
    ) -> Result {
        if pattern.is_empty() {
            return Ok(());
        }
        self.begin(pattern);
        if self.needs_alignment() {
            return self.approximate(&mut emit);
        }
        // Under a small limit, a heap keeps the first hits, and the rest need not be sorted.
        let can_select = self.wanted < (self.memory / 2 / size_of::<RawHit>()) as u64;
        let (mut first, length) = (BinaryHeap::new(), pattern.len() as u64);
        for (strand, pattern) in (0..).zip(&self.strands) {
            for leaf in self.index.leaves(self.index.find(pattern)?) {
                let found = RawHit { start: leaf?.position, strand, distance: 0, length };
                if !can_select {
                    emit(found)?;
                } else if (first.len() as u64) < self.wanted {
                    first.push(found);
                } else if let Some(mut last) = first.peek_mut().filter(|last| found < **last) {
                    *last = found;
                }
            }
        }
        first.into_iter().try_for_each(emit)
    }

    /// Checks the text at the candidates, in text order, or all of it if the filter is of no use.
    fn approximate(&mut self, emit: &mut impl FnMut(RawHit) -> Result) -> Result {
        let (tolerance, end) = (self.options.tolerance, self.index.leaf_count());
        self.encoded.clone_from(&self.strands);
        self.encoded.iter_mut().for_each(|strand| self.matching.encode_pattern(strand));
        let mut candidates = ExternalSorter::new(self.scratch, self.memory / 2);
        for (strand, pattern) in (0..).zip(&self.strands) {
            // The filter keeps two lists in the other half of the memory.
            let ranges = filter::cheapest(
                self.index,
                pattern,
                tolerance,
                self.matching,
                self.scratch,
                self.memory / 4,
            )?;
            let Some(mut ranges) = ranges else {
                return self.check(0..end, [true; 2], emit);
            };
            while let Some(CandidateRange { first, end, offset }) = ranges.pop()? {
                for leaf in self.index.leaves(first..end) {
                    let earliest = leaf?.position.0.saturating_sub(offset + tolerance.drift());
                    candidates.push(earliest << 1 | strand)?;
                }
            }
        }
        let (mut starts, mut strands) = (0..0, [false; 2]);
        for candidate in candidates.finish()? {
            let candidate = candidate?;
            let earliest = candidate >> 1;
            if earliest > starts.end {
                self.check(starts, std::mem::take(&mut strands), emit)?;
                starts = earliest..earliest;
            }
            starts.end = end.min(earliest + 2 * tolerance.drift() + 1);
            strands[candidate as usize & 1] = true;
        }
        self.check(starts, strands, emit)
    }

    /// Aligns the chosen `strands` at each of `starts`.
    fn check(
        &mut self,
        mut starts: Range<u64>,
        strands: [bool; 2],
        emit: &mut impl FnMut(RawHit) -> Result,
    ) -> Result {
        let tolerance = self.options.tolerance;
        let longest = self.strands[0].len() + tolerance.drift() as usize;
        while !starts.is_empty() && self.wanted > 0 {
            let count = (starts.end - starts.start).min(STARTS_PER_READ) as usize;
            self.text.resize(count - 1 + longest, 0);
            let given = self.index.read_text(Position(starts.start), &mut self.text)?;
            self.matching.encode_text(&mut self.text[..given]);
            for offset in 0..count.min(given) {
                for (strand, pattern) in (0..).zip(&self.encoded) {
                    let text = &self.text[offset..given];
                    if strands[strand as usize]
                        && self.wanted > 0
                        && let Some(alignment) =
                            self.aligner.align(pattern, text, tolerance, self.matching)
                    {
                        let start = Position(starts.start + offset as u64);
                        let (distance, length) = (alignment.distance, alignment.length as u64);
                        emit(RawHit { start, strand, distance, length })?;
                        self.wanted -= 1;
                    }
                }
            }
            // A short read ended at a terminator, where nothing starts.
            starts.start += count.min(given + 1) as u64;
        }
        Ok(())
    }
}
