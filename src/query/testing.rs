//! Small indexes with their texts, and budgets that make everything spill.

use std::fmt;
use std::ops::Range;

use super::{Budget, Place, spell};
use crate::index::testing::{IndexSpec, TestIndex, random_records};
use crate::units::Position;

pub(super) struct QueryCase {
    pub(super) records: Vec<Vec<u8>>,
    /// The records, each followed by `None`.
    pub(super) text: Vec<Option<u8>>,
    pub(super) index: TestIndex,
    pub(super) budget: Budget,
    pub(super) random: fastrand::Rng,
}

/// `count` cases of up to about `size` symbols. Half of them count as nucleotide.
pub(super) fn cases(count: u64, size: usize) -> impl Iterator<Item = QueryCase> {
    (0..count).map(move |seed| {
        QueryCase::new(random_records(seed, size), seed, |builder| {
            builder.nucleotide = seed % 2 == 0
        })
    })
}

impl QueryCase {
    pub(super) fn new(records: Vec<Vec<u8>>, seed: u64, adjust: impl Fn(&mut IndexSpec)) -> Self {
        let mut random = fastrand::Rng::with_seed(seed ^ 0x5eed);
        let mut builder = IndexSpec::new(&records, seed);
        adjust(&mut builder);
        let mut budget = Budget::default().with_threads(random.usize(1..4));
        budget.work = [16, 2000, 1 << 26][random.usize(..3)];
        let text = builder.text.iter().map(|symbol| symbol.byte()).collect();
        Self { records, text, index: builder.build(), budget, random }
    }

    /// Records of characters that share their first or their last bytes.
    pub(super) fn utf8(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let characters = ['a', 'é', 'è', 'ĩ', '€', '₩', '🌳', '🌲', '🍳'];
        let mut record = || String::from_iter((0..25).map(|_| characters[random.usize(..9)]));
        Self::new(vec![record().into(), record().into()], seed, |builder| builder.utf8 = true)
    }

    /// Assemblies with runs of N.
    pub(super) fn gapped(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let parts = ["A", "C", "GT", "ACGTTGCA", "N", "NNNNNNNNNN"];
        let mut record = |_| String::from_iter((0..12).map(|_| parts[random.usize(..6)])).into();
        Self::new((0..3).map(&mut record).collect(), seed, |builder| builder.nucleotide = true)
    }

    /// The position of `place`, by the lengths of the records.
    pub(super) fn at(&self, place: &Place) -> usize {
        let before = &self.records[..place.record.id().0 as usize];
        before.iter().map(|record| record.len() + 1).sum::<usize>() + place.offset as usize
    }

    pub(super) fn spelled(&self, positions: Range<Position>) -> Vec<u8> {
        let mut string = Vec::new();
        spell(&self.index, positions, |chunk| std::io::Write::write_all(&mut string, chunk))
            .unwrap();
        string
    }

    /// `length` letters: a substring of the text, which may span records, with a few changes.
    pub(super) fn pattern(&mut self, length: usize) -> Vec<u8> {
        let letters: Vec<u8> = self.text.iter().flatten().chain(b"A").copied().collect();
        let (mut at, mut pattern) = (self.random.usize(..letters.len()), Vec::new());
        while pattern.len() < length {
            let change = self.random.usize(..2 * length.min(40) + 4);
            if change < 2 {
                pattern.push(letters[self.random.usize(..letters.len())]);
            } else if change > 2 {
                pattern.push(letters[at % letters.len()]);
            }
            at += usize::from(change > 0);
        }
        pattern
    }
}

impl fmt::Display for QueryCase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.records.iter().try_for_each(|record| write!(f, "{}$", record.escape_ascii()))
    }
}
