//! The paper's array A: which leaves are still active, and where their areas begin and end.
//!
//! A follows from B, so one bit for each leaf is enough: whether it ties with the leaf before. The
//! same bits, shifted by one, tell whether it ties with the next. A leaf is active if either is
//! set, and is the first or last of its area if only one is.
//!
//! ```text
//! slot               0 1 2 3 4 5 6
//! ties with before   0 0 1 1 0 0 1
//! ties with next     0 1 1 0 0 1 0
//! or: active         0 1 1 1 0 1 1
//! xor: edges         0 1 0 1 0 1 1     the areas are 1..4 and 5..7
//! ```

use std::ops::Range;

use crate::cpu::with_wide_vectors;
use crate::units::Branch;

/// A bit for each leaf whose branch is undefined, so that it ties with the leaf before. A word of
/// zeros follows, so that every word of leaves has a next one.
#[derive(Default)]
pub(super) struct TieBits(Vec<u64>);

/// A bit for each of up to 64 branches that is undefined.
#[inline(always)]
pub(super) fn undefined_bits(branches: &[Branch]) -> u64 {
    let mut flags = [0u8; 64];
    flags
        .iter_mut()
        .zip(branches)
        .for_each(|(flag, &branch)| *flag = u8::from(branch == Branch::UNDEFINED));
    crate::cpu::bits_of_flags(&flags)
}

impl TieBits {
    /// Sets the bits from B. The first branch has no meaning, and never ties.
    pub(super) fn find(&mut self, branches: &[Branch]) {
        self.0.clear();
        self.0.resize(branches.len().div_ceil(64) + 1, 0);
        with_wide_vectors(
            #[inline(always)]
            || {
                let (whole, rest) = branches.as_chunks::<64>();
                for (word, branches) in self.0.iter_mut().zip(whole) {
                    *word = undefined_bits(branches);
                }
                self.0[whole.len()] = undefined_bits(rest);
            },
        );
        self.0[0] &= !1;
    }

    /// Drops the ties whose branches have been defined since they were found.
    pub(super) fn narrow(&mut self, branches: &[Branch]) {
        with_wide_vectors(
            #[inline(always)]
            || {
                let (whole, rest) = branches.as_chunks::<64>();
                for (word, branches) in self.0.iter_mut().zip(whole).filter(|(word, _)| **word != 0)
                {
                    *word &= undefined_bits(branches);
                }
                self.0[whole.len()] &= undefined_bits(rest);
            },
        );
    }

    pub(super) fn clear(&mut self) {
        self.0.clear();
    }

    /// For each 64 leaves, those that tie with the one before and those that tie with the next.
    fn words(&self) -> impl Iterator<Item = (u64, u64)> {
        self.0.windows(2).map(|pair| (pair[0], pair[0] >> 1 | pair[1] << 63))
    }

    pub(super) fn count_active(&self) -> usize {
        self.words().map(|(before, next)| (before | next).count_ones() as usize).sum()
    }

    /// The active leaves' slots, from left to right.
    #[inline(always)]
    pub(super) fn active(&self) -> impl Iterator<Item = usize> {
        SetBits::new(self.words().map(|(before, next)| before | next))
    }

    /// The slots of each active area, from left to right.
    #[inline(always)]
    pub(super) fn areas(&self) -> impl Iterator<Item = Range<usize>> {
        let mut edges = SetBits::new(self.words().map(|(before, next)| before ^ next));
        std::iter::from_fn(move || Some(edges.next()?..edges.next()? + 1))
    }
}

/// The indices of the set bits in a sequence of words.
struct SetBits<I> {
    words: I,
    /// The bits of the current word that are still to come.
    word: u64,
    /// The index of the first bit after the current word.
    end: usize,
}

impl<I> SetBits<I> {
    fn new(words: I) -> Self {
        Self { words, word: 0, end: 0 }
    }
}

impl<I: Iterator<Item = u64>> Iterator for SetBits<I> {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        while self.word == 0 {
            (self.word, self.end) = (self.words.next()?, self.end + 64);
        }
        let index = self.end - 64 + self.word.trailing_zeros() as usize;
        self.word &= self.word - 1;
        Some(index)
    }
}
