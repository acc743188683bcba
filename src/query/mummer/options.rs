//! Which matches are asked for, and how they are told.

use crate::input::Notice;
use crate::query::strand::Strand;
use crate::query::text::Place;

/// Which maximal matches count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Uniqueness {
    /// All: MUMmer's `-maxmatch`.
    None,
    /// Those that occur once in the index: `-mumreference`.
    #[default]
    Reference,
    /// Those that also occur once in that strand of that query: `-mum`.
    Both,
}

/// Which strands of a query are matched.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strands {
    /// The query as it is.
    #[default]
    Forward,
    /// Its reverse complement. As in MUMmer, that of a letter which is no IUPAC code of DNA is N.
    Reverse,
    /// One after the other.
    Both,
}

/// Which matches to report. The default is MUMmer's.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MatchOptions {
    /// The least length.
    pub min_length: u64,
    /// Where a match must be unique.
    pub uniqueness: Uniqueness,
    /// Which strands of a query are matched.
    pub strands: Strands,
    /// Letters other than A, C, G and T match nothing, not even themselves.
    pub acgt_only: bool,
}

impl Default for MatchOptions {
    fn default() -> Self {
        let (uniqueness, strands) = Default::default();
        Self { min_length: 20, uniqueness, strands, acgt_only: false }
    }
}

/// A string in both the index and a query that cannot be extended at either end.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Match {
    /// Where it starts in the index.
    pub reference: Place,
    /// Where it starts in the query or in its reverse complement, from 0.
    pub query_offset: u64,
    /// Its length.
    pub length: u64,
}

/// What [`maximal_matches`](super::maximal_matches) tells.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum MatchEvent<'a> {
    /// The matches that follow, if any, are of this strand of this query.
    #[non_exhaustive]
    Query {
        /// The first word of its header.
        name: &'a [u8],
        /// How many letters it has.
        length: u64,
        /// The strand.
        strand: Strand,
    },
    /// A match. They come in the order of the query, or of the index if they are unique in both.
    Match(Match),
    /// Something odd in a file of queries.
    Warning(Notice),
}
