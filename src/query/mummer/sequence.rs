//! One strand of a query, and its comparison with the indexed text.
//!
//! A query may be larger than the memory, so it is read through a buffer and compared a chunk at a
//! time. Filling the buffer reverses, complements and masks the letters, so that the matching
//! algorithms know nothing of strands.

use std::ops::Range;

use crate::index::Index;
use crate::query::error::{QueryError, Result};
use crate::query::strand::{Strand, complement, in_case_of, is_acgt};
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
pub(super) struct RawMatch {
    pub(super) reference: Position,
    pub(super) query_offset: u64,
    pub(super) length: u64,
}

/// What each letter of a query stands for on either strand.
pub(super) struct LetterMap([[u8; 256]; 2]);

impl LetterMap {
    /// With `acgt_only`, other letters become a byte that the index lacks.
    pub(super) fn new(index: &Index, acgt_only: bool) -> Result<Self> {
        let absent = || (0..=255).find(|&byte| index.byte_count(byte) == 0);
        let refusal = QueryError::NotNucleotide("matching only A, C, G and T");
        let mask = acgt_only.then(|| absent().ok_or(refusal)).transpose()?;
        let masked = |letter: u8| mask.filter(|_| !is_acgt(letter)).unwrap_or(letter);
        let opposite = |letter: u8| complement(letter).unwrap_or(in_case_of(letter, b'N'));
        let forward = std::array::from_fn(|letter| masked(letter as u8));
        Ok(Self([forward, std::array::from_fn(|letter| masked(opposite(letter as u8)))]))
    }
}

pub(super) struct QueryStrand<'a> {
    tape: &'a Tape,
    on_tape: Range<u64>,
    strand: Strand,
    letters: &'a [u8; 256],
    buffer: Vec<u8>,
    buffer_start: u64,
}

impl<'a> QueryStrand<'a> {
    pub(super) fn new(
        tape: &'a Tape,
        on_tape: Range<u64>,
        strand: Strand,
        letters: &'a LetterMap,
    ) -> Self {
        let letters = &letters.0[strand as usize];
        Self { tape, on_tape, strand, letters, buffer: Vec::new(), buffer_start: 0 }
    }

    pub(super) fn len(&self) -> u64 {
        self.on_tape.end - self.on_tape.start
    }

    /// The letters at `offsets`, or the first [`CHUNK`] of them.
    #[inline]
    pub(super) fn chunk(&mut self, offsets: Range<u64>) -> Result<&[u8]> {
        let (start, end) = (offsets.start, offsets.end.min(offsets.start + CHUNK));
        if start < self.buffer_start || end > self.buffer_start + self.buffer.len() as u64 {
            self.refill(start.saturating_sub(LOOK_BEHIND))?;
        }
        Ok(&self.buffer[(start - self.buffer_start) as usize..(end - self.buffer_start) as usize])
    }

    fn refill(&mut self, start: u64) -> Result {
        let end = self.len().min(start + BUFFER);
        self.buffer_start = start;
        self.buffer.resize((end - start) as usize, 0);
        if self.strand == Strand::Forward {
            self.tape.read(self.on_tape.start + start, &mut self.buffer)?;
        } else {
            self.tape.read(self.on_tape.end - end, &mut self.buffer)?;
            self.buffer.reverse();
        }
        self.buffer.iter_mut().for_each(|letter| *letter = self.letters[usize::from(*letter)]);
        Ok(())
    }

    /// How many of the first letters at `offsets` the text has from `start` on.
    pub(super) fn common_prefix(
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
    pub(super) fn common_suffix(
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

    /// How many of the first letters at `offsets` equal those `period` before them.
    pub(super) fn periodic_length(&mut self, offsets: Range<u64>, period: u64) -> Result<u64> {
        let mut start = offsets.start;
        loop {
            let earlier = self.chunk(start - period..offsets.end - period)?.to_vec();
            let more = common_prefix(&earlier, self.chunk(start..offsets.end)?) as u64;
            start += more;
            if more < CHUNK {
                return Ok(start - offsets.start);
            }
        }
    }
}
