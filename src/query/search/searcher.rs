//! Finds the hits of one pattern.
//!
//! With errors, the filter's candidates come in the order of the tree, and several subpatterns may
//! point to one start. So they are sorted by position and merged into ranges of starts, and the
//! text is read once, forwards, to verify them.

use std::collections::BinaryHeap;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::align::Aligner;
use super::batch::letters;
use super::filter::{self, CandidateRange};
use super::folded::{FoldedSearcher, Found};
use super::folding::Folding;
use super::letters::Matching;
use super::options::SearchOptions;
use crate::index::{Index, Letter};
use crate::input::Pattern;
use crate::query::budget::Budget;
use crate::query::error::{QueryError, Result, needs_nucleotides};
use crate::query::measure::has_wide_characters;
use crate::query::strand::{in_case_of, partner};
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

/// A searcher for the kind of letters that an index has.
pub(super) enum Searcher<'a> {
    Bytes(PatternSearcher<'a, u8>),
    Tokens(PatternSearcher<'a, u32>),
}

impl<'a> Searcher<'a> {
    pub(super) fn new(
        index: &'a Index,
        options: &'a SearchOptions,
        budget: &'a Budget,
        workers: Workers,
    ) -> Result<Self> {
        match index.holds_tokens() {
            true if options.ignore_case => Err(QueryError::Unsupported(
                "tokens have no case; search for each spelling, or build an index of bytes",
            )),
            true => PatternSearcher::new(index, options, budget, workers).map(Self::Tokens),
            false => PatternSearcher::new(index, options, budget, workers).map(Self::Bytes),
        }
    }

    /// A copy for one thread, which searches one of the index's members.
    pub(super) fn in_member(&self, member: &'a Index) -> Self {
        match self {
            Self::Bytes(searcher) => Self::Bytes(searcher.in_member(member)),
            Self::Tokens(searcher) => Self::Tokens(searcher.in_member(member)),
        }
    }

    pub(super) fn count(&mut self, pattern: &Pattern) -> Result<u64> {
        match self {
            Self::Bytes(searcher) => searcher.count(letters(pattern)),
            Self::Tokens(searcher) => searcher.count(letters(pattern)),
        }
    }

    /// Tells all hits that count, and maybe some beyond the limit, in any order.
    pub(super) fn list(&mut self, pattern: &Pattern, emit: impl FnMut(RawHit) -> Result) -> Result {
        match self {
            Self::Bytes(searcher) => searcher.list(letters(pattern), emit),
            Self::Tokens(searcher) => searcher.list(letters(pattern), emit),
        }
    }
}

/// One thread's buffers for searching, which it reuses from pattern to pattern.
#[derive(Clone)]
pub(super) struct PatternSearcher<'a, L> {
    index: &'a Index,
    options: &'a SearchOptions,
    scratch: &'a ScratchFolder,
    memory: usize,
    is_rna: bool,
    matching: Matching,
    folding: Folding,
    is_ascii: bool,
    folded: FoldedSearcher<'a>,
    /// The pattern, folded, and its reverse complement if that is asked for.
    strands: Vec<Vec<L>>,
    /// The same, as the aligner takes them.
    encoded: Vec<Vec<L>>,
    text: Vec<L>,
    aligner: Aligner,
    /// How many more hits of the pattern count.
    wanted: u64,
}

impl<'a, L: Letter> PatternSearcher<'a, L> {
    fn new(
        index: &'a Index,
        options: &'a SearchOptions,
        budget: &'a Budget,
        workers: Workers,
    ) -> Result<Self> {
        needs_nucleotides(index, options.both_strands, "searching both strands")?;
        needs_nucleotides(index, options.iupac, "reading IUPAC letters")?;
        if options.chars && !index.is_utf8() {
            return Err(QueryError::NotUtf8);
        }
        let ignores_case = options.ignore_case && !index.is_case_folded();
        let folding =
            Folding { is_utf8: index.is_utf8(), ignores_case, counts_characters: options.chars };
        Ok(Self {
            index,
            options,
            scratch: &budget.scratch,
            memory: LEAST_BYTES + workers.spare_bytes,
            is_rna: index.is_rna(),
            strands: vec![Vec::new(); 1 + usize::from(options.both_strands)],
            matching: if options.iupac {
                Matching::iupac(index, ignores_case)
            } else {
                Matching::Literal
            },
            folding,
            is_ascii: !has_wide_characters(index),
            folded: FoldedSearcher::new(index, folding, options.tolerance),
            encoded: Vec::new(),
            text: Vec::new(),
            aligner: Aligner::default(),
            wanted: 0,
        })
    }

    fn in_member(&self, index: &'a Index) -> Self {
        let folded = FoldedSearcher::new(index, self.folding, self.options.tolerance);
        Self { index, folded, ..self.clone() }
    }

    fn begin(&mut self, pattern: &[L]) {
        self.wanted = self.options.limit.unwrap_or(u64::MAX);
        pattern.clone_into(&mut self.strands[0]);
        self.index.fold_case(L::bytes_mut(&mut self.strands[0]));
        if let [forward, reverse] = &mut self.strands[..] {
            reverse.clear();
            reverse.extend(forward.iter().rev());
            for letter in L::bytes_mut(reverse) {
                *letter = match *letter {
                    b'U' | b'u' | b'T' | b't' => in_case_of(*letter, b'A'),
                    other => partner(other, self.is_rna),
                };
            }
        }
    }

    /// Whether the hits of the pattern are not simply the leaves below one place in the tree.
    fn needs_alignment(&self) -> bool {
        let branches = |strand: &Vec<L>| self.matching.literal_prefix(strand) < strand.len();
        self.options.tolerance.errors() > 0 || self.strands.iter().any(branches)
    }

    /// Whether letters cannot be compared byte by byte.
    fn needs_folding(&self) -> bool {
        let Folding { ignores_case, counts_characters, .. } = self.folding;
        let pattern = L::bytes(&self.strands[0]);
        let is_bytewise = || match self.options.tolerance.errors() {
            0 => str::from_utf8(pattern).is_ok(),
            _ => self.is_ascii && pattern.is_ascii(),
        };
        ignores_case && !self.options.iupac || counts_characters && !is_bytewise()
    }

    fn search_folded(&mut self, mut emit: impl FnMut(u32, Found) -> Result) -> Result {
        (0..).zip(&self.strands).try_for_each(|(strand, pattern)| {
            self.folded.search(L::bytes(pattern), self.scratch, self.memory / 2, &mut |found| {
                emit(strand, found)
            })
        })
    }

    fn count(&mut self, pattern: &[L]) -> Result<u64> {
        if pattern.is_empty() {
            return Ok(0);
        }
        self.begin(pattern);
        let mut count = 0;
        if self.needs_folding() {
            self.search_folded(|_, found| {
                count += match found {
                    Found::Leaves(ranks, _) => ranks.end.0 - ranks.start.0,
                    Found::Hit { .. } => 1,
                };
                Ok(())
            })?;
            return Ok(count.min(self.wanted));
        } else if self.needs_alignment() {
            self.approximate(&mut |_| {
                count += 1;
                Ok(())
            })?;
            return Ok(count);
        }
        for strand in &self.strands {
            let ranks = self.index.find_letters(strand)?;
            count += ranks.end.0 - ranks.start.0;
        }
        Ok(count.min(self.wanted))
    }

    fn list(&mut self, pattern: &[L], mut emit: impl FnMut(RawHit) -> Result) -> Result {
        let index = self.index;
        let mut emit = |hit: RawHit| emit(RawHit { start: index.in_collection(hit.start), ..hit });
        if pattern.is_empty() {
            return Ok(());
        }
        self.begin(pattern);
        let needs_folding = self.needs_folding();
        if !needs_folding && self.needs_alignment() {
            return self.approximate(&mut emit);
        }
        // Under a small limit, a heap keeps the first hits, and the rest need not be sorted.
        let can_select = self.wanted < (self.memory / 2 / size_of::<RawHit>()) as u64;
        let (mut first, wanted) = (BinaryHeap::new(), self.wanted);
        let mut keep = |hit: RawHit| {
            if !can_select {
                emit(hit)?;
            } else if (first.len() as u64) < wanted {
                first.push(hit);
            } else if let Some(mut last) = first.peek_mut().filter(|last| hit < **last) {
                *last = hit;
            }
            Ok(())
        };
        let mut keep_all = |strand, found| match found {
            Found::Hit { start, length, distance } => {
                keep(RawHit { start, strand, distance, length })
            }
            Found::Leaves(ranks, length) => index.any_leaves(ranks).try_for_each(|leaf| {
                keep(RawHit { start: leaf?.position, strand, distance: 0, length })
            }),
        };
        if needs_folding {
            self.search_folded(keep_all)?;
        } else {
            for (strand, pattern) in (0..).zip(&self.strands) {
                keep_all(
                    strand,
                    Found::Leaves(index.find_letters(pattern)?, pattern.len() as u64),
                )?;
            }
        }
        first.into_iter().try_for_each(emit)
    }

    /// Checks the text at the candidates, in text order, or all of it if the filter is of no use.
    fn approximate(&mut self, emit: &mut impl FnMut(RawHit) -> Result) -> Result {
        let (tolerance, end) = (self.options.tolerance, self.index.leaf_count());
        self.encoded.clone_from(&self.strands);
        self.encoded
            .iter_mut()
            .for_each(|strand| self.matching.encode_pattern(L::bytes_mut(strand)));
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
                for leaf in self.index.any_leaves(first..end) {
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
            self.text.resize(count - 1 + longest, L::default());
            let given = self.index.read_letters(Position(starts.start), &mut self.text)?;
            self.matching.encode_text(L::bytes_mut(&mut self.text[..given]));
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
