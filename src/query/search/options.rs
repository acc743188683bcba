//! What counts as a hit.

/// How far a match may be from its pattern.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tolerance {
    /// Not at all.
    #[default]
    Exact,
    /// Up to this many letters are replaced.
    Mismatches(u32),
    /// Up to this many letters are replaced, inserted or deleted. Each start is one hit, with its
    /// least distance and the shortest match that has it.
    Edits(u32),
}

impl Tolerance {
    pub(in crate::query) fn errors(self) -> u32 {
        match self {
            Self::Exact => 0,
            Self::Mismatches(errors) | Self::Edits(errors) => errors,
        }
    }

    /// How far a letter of the pattern can be from its place in an exact match.
    pub(super) fn drift(self) -> u64 {
        if let Self::Edits(errors) = self { errors.into() } else { 0 }
    }
}

/// What counts as a hit. The default is every exact match of the pattern as given.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SearchOptions {
    /// How far a match may be from its pattern.
    pub tolerance: Tolerance,
    /// Also searches for the reverse complement. A pattern that is its own hits on both strands.
    pub both_strands: bool,
    /// The letters R, Y, S, W, K, M, B, D, H, V and N of a pattern match their bases, and a letter
    /// of the text that is no base matches nothing. The index must be nucleotide.
    pub iupac: bool,
    /// Letters match in any case: by Unicode's simple case folding on a UTF-8 index, and else in
    /// ASCII. Errors are counted between the folded strings.
    pub ignore_case: bool,
    /// Errors count characters, and hits are whole characters. The index must be UTF-8.
    pub chars: bool,
    /// Only this many hits of each pattern count: the first in text order.
    pub limit: Option<u64>,
}
