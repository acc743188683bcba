//! The letters of DNA and their complements.

/// The strand of DNA that a match is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Strand {
    /// The pattern or query as it was given.
    Forward,
    /// Its reverse complement.
    Reverse,
}

impl Strand {
    /// Indexed by `strand as usize`.
    pub(super) const BOTH: [Self; 2] = [Self::Forward, Self::Reverse];
}

pub(super) fn is_acgt(byte: u8) -> bool {
    matches!(byte.to_ascii_uppercase(), b'A' | b'C' | b'G' | b'T')
}

/// The complement of an IUPAC letter of DNA, in the same case.
pub(super) fn complement(letter: u8) -> Option<u8> {
    let pairs = b"ATCGRYKMBVDHSSWWNN";
    let slot = pairs.iter().position(|&upper| upper == letter.to_ascii_uppercase())?;
    Some(in_case_of(letter, pairs[slot ^ 1]))
}

pub(super) fn in_case_of(model: u8, upper: u8) -> u8 {
    if model.is_ascii_lowercase() { upper.to_ascii_lowercase() } else { upper }
}

/// The letter that pairs with `letter` in DNA or RNA, or itself if none does. It is its own inverse.
pub(super) fn partner(letter: u8, is_rna: bool) -> u8 {
    match letter.to_ascii_uppercase() {
        b'A' if is_rna => in_case_of(letter, b'U'),
        b'U' if is_rna => in_case_of(letter, b'A'),
        b'T' if is_rna => letter,
        _ => complement(letter).unwrap_or(letter),
    }
}
