//! One strand of a query, and its comparison with the indexed text.
//!
//! A query may be larger than the memory, so it is read through a buffer and compared a chunk at a
//! time. Filling the buffer reverses, complements and masks the letters, so that the matching
//! algorithms know nothing of strands.

use std::ops::Range;

use crate::index::{Index, Letter};
use crate::query::error::{QueryError, Result};
use crate::query::strand::{Strand, complement, in_case_of, is_acgt, partner};
use crate::query::text::common_prefix;
use crate::spill::Tape;
use crate::units::Position;

/// The most letters that are looked at together.
pub(super) const CHUNK: u64 = if cfg!(test) { 12 } else { 1024 };
/// Matching moves forwards, so a buffer of many chunks is seldom refilled.
const BUFFER: u64 = 16 * CHUNK;
/// A refill keeps this many earlier letters, because matches are also extended to the left.
const LOOK_BEHIND: u64 = BUFFER / 4;

/// A match between a strand and the text, before its record is looked up.
#[derive(Clone, Copy)]
pub(in crate::query) struct RawMatch {
    pub(in crate::query) reference: Position,
    pub(in crate::query) query_offset: u64,
    pub(in crate::query) length: u64,
}

/// What each byte of a query stands for on either strand. Tokens stand for themselves.
pub(in crate::query) struct LetterMap([[u8; 256]; 2]);

impl LetterMap {
    /// As in MUMmer, the complement of a letter that has none is N.
    pub(in crate::query) fn of_mummer(index: &Index, acgt_only: bool) -> Result<Self> {
        Self::new(index, acgt_only, |letter| complement(letter).unwrap_or(in_case_of(letter, b'N')))
    }

    /// The complement of a complement is the letter itself.
    pub(in crate::query) fn symmetric(index: &Index, acgt_only: bool) -> Result<Self> {
        let is_rna = index.is_rna();
        Self::new(index, acgt_only, |letter| partner(letter, is_rna))
    }

    /// Letters are folded as those of patterns are.
    pub(in crate::query) fn of_patterns(index: &Index) -> Self {
        let (mut forward, is_rna) = (std::array::from_fn(|letter| letter as u8), index.is_rna());
        index.fold_case(&mut forward);
        let mut reverse = forward.map(|letter| partner(letter, is_rna));
        index.fold_case(&mut reverse);
        Self([forward, reverse])
    }

    /// With `acgt_only`, other letters become a byte that the index lacks.
    fn new(index: &Index, acgt_only: bool, opposite: impl Fn(u8) -> u8) -> Result<Self> {
        let absent = || (0..=255).find(|&byte| index.byte_count(byte) == 0);
        let refusal = QueryError::NotNucleotide("matching only A, C, G and T");
        let mask = acgt_only.then(|| absent().ok_or(refusal)).transpose()?;
        let masked = |letter: u8| mask.filter(|_| !is_acgt(letter)).unwrap_or(letter);
        let forward = std::array::from_fn(|letter| masked(letter as u8));
        let reverse = |letter: usize| masked(opposite(letter as u8));
        let reverse = |letter| mask.filter(|_| !is_acgt(letter as u8)).unwrap_or(reverse(letter));
        Ok(Self([forward, std::array::from_fn(reverse)]))
    }
}

#[derive(Clone, Copy)]
pub(in crate::query) enum QuerySource<'a> {
    Tape(&'a Tape),
    /// A record of the index itself.
    Text(&'a Index),
}

impl QuerySource<'_> {
    fn read<L: Letter>(self, start: u64, letters: &mut [L]) -> Result {
        match self {
            Self::Tape(tape) => {
                Ok(tape.read(start * size_of::<L>() as u64, bytemuck::cast_slice_mut(letters))?)
            }
            Self::Text(index) => Ok(index.read_letters(Position(start), letters).map(drop)?),
        }
    }
}

pub(in crate::query) struct QueryStrand<'a, L = u8> {
    source: QuerySource<'a>,
    in_source: Range<u64>,
    strand: Strand,
    letters: &'a [u8; 256],
    buffer: Vec<L>,
    buffer_start: u64,
}

impl<'a, L: Letter> QueryStrand<'a, L> {
    pub(in crate::query) fn new(
        source: QuerySource<'a>,
        in_source: Range<u64>,
        strand: Strand,
        letters: &'a LetterMap,
    ) -> Self {
        let letters = &letters.0[strand as usize];
        Self { source, in_source, strand, letters, buffer: Vec::new(), buffer_start: 0 }
    }

    pub(in crate::query) fn len(&self) -> u64 {
        self.in_source.end - self.in_source.start
    }

    /// The letters at `offsets`, or the first [`CHUNK`] of them.
    #[inline]
    pub(in crate::query) fn chunk(&mut self, offsets: Range<u64>) -> Result<&[L]> {
        let (start, end) = (offsets.start, offsets.end.min(offsets.start + CHUNK));
        if start < self.buffer_start || end > self.buffer_start + self.buffer.len() as u64 {
            self.refill(start.saturating_sub(LOOK_BEHIND))?;
        }
        Ok(&self.buffer[(start - self.buffer_start) as usize..(end - self.buffer_start) as usize])
    }

    fn refill(&mut self, start: u64) -> Result {
        let end = self.len().min(start + BUFFER);
        self.buffer_start = start;
        self.buffer.resize((end - start) as usize, L::default());
        if self.strand == Strand::Forward {
            self.source.read(self.in_source.start + start, &mut self.buffer)?;
        } else {
            self.source.read(self.in_source.end - end, &mut self.buffer)?;
            self.buffer.reverse();
        }
        L::bytes_mut(&mut self.buffer)
            .iter_mut()
            .for_each(|letter| *letter = self.letters[usize::from(*letter)]);
        Ok(())
    }

    /// How many of the first letters at `offsets` the text has from `start` on.
    pub(in crate::query) fn common_prefix(
        &mut self,
        index: &Index,
        start: Position,
        offsets: Range<u64>,
    ) -> Result<u64> {
        let mut same = 0;
        loop {
            let chunk = self.chunk(offsets.start + same..offsets.end)?;
            let more = index.common_prefix(Position(start.0 + same), chunk)? as u64;
            same += more;
            if more < CHUNK {
                return Ok(same);
            }
        }
    }

    /// How many of the last letters at `offsets` the text has before `end`.
    pub(in crate::query) fn common_suffix(
        &mut self,
        index: &Index,
        end: Position,
        offsets: Range<u64>,
    ) -> Result<u64> {
        let mut same = 0;
        loop {
            let last = offsets.end - same;
            let chunk = self.chunk(last.saturating_sub(CHUNK).max(offsets.start)..last)?;
            let more = index.common_suffix(Position(end.0 - same), chunk)? as u64;
            same += more;
            if more < CHUNK {
                return Ok(same);
            }
        }
    }

    /// How many of the last letters at `offsets` equal those `period` after them.
    pub(super) fn periodic_suffix(&mut self, offsets: Range<u64>, period: u64) -> Result<u64> {
        let mut end = offsets.end;
        loop {
            let start = end.saturating_sub(CHUNK).max(offsets.start);
            let later = self.chunk(start + period..end + period)?.to_vec();
            let pairs = self.chunk(start..end)?.iter().zip(&later).rev();
            let more = pairs.take_while(|(a, b)| a == b).count() as u64;
            end -= more;
            if more < CHUNK {
                return Ok(offsets.end - end);
            }
        }
    }

    /// How many of the first letters at `offsets` equal those `period` before them.
    pub(in crate::query) fn periodic_length(
        &mut self,
        offsets: Range<u64>,
        period: u64,
    ) -> Result<u64> {
        let mut start = offsets.start;
        loop {
            if start >= offsets.end {
                return Ok(start - offsets.start);
            }
            let earlier = self.chunk(start - period..offsets.end - period)?.to_vec();
            let more = common_prefix(&earlier, self.chunk(start..offsets.end)?) as u64;
            start += more;
            if more < CHUNK {
                return Ok(start - offsets.start);
            }
        }
    }
}
