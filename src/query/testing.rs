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

    /// Assemblies with runs of N, and inverted repeats.
    pub(super) fn gapped(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let parts = ["A", "C", "GT", "ACGTTGCA", "N", "NNNNNNNNNN", "TGCAACGT", "ATATATA"];
        let mut record = |_| String::from_iter((0..12).map(|_| parts[random.usize(..8)])).into();
        Self::new((0..3).map(&mut record).collect(), seed, |builder| builder.nucleotide = true)
    }

    /// The position of `place`, by the lengths of the records.
    pub(super) fn at(&self, place: &Place) -> usize {
        let before = &self.records[..place.record.id().0 as usize];
        before.iter().map(|record| record.len() + 1).sum::<usize>() + place.offset as usize
    }

    pub(super) fn length_of(&self, string: &[u8], chars: bool) -> usize {
        if chars { str::from_utf8(string).unwrap().chars().count() } else { string.len() }
    }

    /// The positions of all letters and terminators.
    pub(super) fn starts(&self, chars: bool) -> Vec<usize> {
        let is_start = |&at: &usize| !(chars && matches!(self.text[at], Some(0x80..0xc0)));
        (0..self.text.len()).filter(is_start).collect()
    }

    /// Each string of `length` bytes or characters, with its position.
    pub(super) fn strings(&self, length: usize, chars: bool) -> Vec<(usize, Vec<u8>)> {
        let string = |starts: &[usize]| {
            Some((
                starts[0],
                self.text[starts[0]..starts[length]].iter().copied().collect::<Option<_>>()?,
            ))
        };
        self.starts(chars).windows(length + 1).filter_map(string).collect()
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

/// Other letters stay as they are.
pub(super) fn reverse_complement(string: &[u8]) -> Vec<u8> {
    let (from, to) = (b"ACGTRYKMBVDHacgtrykmbvdh", b"TGCAYRMKVBHDtgcayrmkvbhd");
    let flip = |letter: &u8| from.iter().position(|c| c == letter).map_or(*letter, |at| to[at]);
    string.iter().rev().map(flip).collect()
}
