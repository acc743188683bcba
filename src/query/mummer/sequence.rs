//! One strand of a query, read through a window and compared with the index.

use std::ops::Range;

use crate::index::Index;
use crate::query::strand::{complement, in_case_of, is_acgt};
use crate::query::text::common_prefix;
use crate::query::{QueryError, Result, Strand};
use crate::spill::Tape;
use crate::units::Position;

/// The most letters that are looked at together.
pub(super) const PIECE: u64 = if cfg!(test) { 12 } else { 1024 };
const WINDOW: u64 = 16 * PIECE;

/// What each letter of a query stands for on either strand.
pub(super) struct Letters([[u8; 256]; 2]);

impl Letters {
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

pub(super) struct Sequence<'a> {
    tape: &'a Tape,
    on_tape: Range<u64>,
    strand: Strand,
    letters: &'a [u8; 256],
    window: Vec<u8>,
    window_start: u64,
}

impl<'a> Sequence<'a> {
    pub(super) fn new(
        tape: &'a Tape,
        on_tape: Range<u64>,
        strand: Strand,
        letters: &'a Letters,
    ) -> Self {
        let letters = &letters.0[strand as usize];
        Self { tape, on_tape, strand, letters, window: Vec::new(), window_start: 0 }
    }

    pub(super) fn len(&self) -> u64 {
        self.on_tape.end - self.on_tape.start
    }

    /// The letters at `offsets`, or the first [`PIECE`] of them.
    #[inline]
    pub(super) fn piece(&mut self, offsets: Range<u64>) -> Result<&[u8]> {
        let (start, end) = (offsets.start, offsets.end.min(offsets.start + PIECE));
        if start < self.window_start || end > self.window_start + self.window.len() as u64 {
            self.move_window(start.saturating_sub(WINDOW / 4))?;
        }
        Ok(&self.window[(start - self.window_start) as usize..(end - self.window_start) as usize])
    }

    fn move_window(&mut self, start: u64) -> Result {
        let end = self.len().min(start + WINDOW);
        self.window_start = start;
        self.window.resize((end - start) as usize, 0);
        if self.strand == Strand::Forward {
            self.tape.read(self.on_tape.start + start, &mut self.window)?;
        } else {
            self.tape.read(self.on_tape.end - end, &mut self.window)?;
            self.window.reverse();
        }
        self.window.iter_mut().for_each(|letter| *letter = self.letters[usize::from(*letter)]);
        Ok(())
    }

    /// How many of the first letters at `offsets` the text has from `start` on.
    pub(super) fn agree_after(
        &mut self,
        index: &Index,
        start: Position,
        offsets: Range<u64>,
    ) -> Result<u64> {
        let mut same = 0;
        loop {
            let piece = self.piece(offsets.start + same..offsets.end)?;
            let more = index.common_prefix(Position(start.0 + same), piece)? as u64;
            same += more;
            if more < PIECE {
                return Ok(same);
            }
        }
    }

    /// How many of the last letters at `offsets` the text has before `end`.
    pub(super) fn agree_before(
        &mut self,
        index: &Index,
        end: Position,
        offsets: Range<u64>,
    ) -> Result<u64> {
        let mut same = 0;
        loop {
            let last = offsets.end - same;
            let piece = self.piece(last.saturating_sub(PIECE).max(offsets.start)..last)?;
            let more = index.common_suffix(Position(end.0 - same), piece)? as u64;
            same += more;
            if more < PIECE {
                return Ok(same);
            }
        }
    }

    /// How many of the first letters at `offsets` equal those `period` before them.
    pub(super) fn repeat_after(&mut self, offsets: Range<u64>, period: u64) -> Result<u64> {
        let mut start = offsets.start;
        loop {
            let earlier = self.piece(start - period..offsets.end - period)?.to_vec();
            let more = common_prefix(&earlier, self.piece(start..offsets.end)?) as u64;
            start += more;
            if more < PIECE {
                return Ok(start - offsets.start);
            }
        }
    }
}
