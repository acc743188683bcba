//! Why a question got no answer.

use std::io;

use crate::index::Index;
use crate::input::InputError;
use crate::spill::SpillError;

/// The result of a query, and of the closure that takes its results.
pub type Result<T = ()> = std::result::Result<T, QueryError>;

/// Why a query stopped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum QueryError {
    /// A pattern has no symbol.
    #[error("pattern {number} is empty and would match everywhere; remove it")]
    #[non_exhaustive]
    EmptyPattern {
        /// Its place among the patterns, from 1.
        number: u64,
    },
    /// A pattern is no longer than the number of errors allowed.
    #[error(
        "pattern {number} has {length} symbols, so with {errors} errors it would match \
         everywhere; allow fewer errors than symbols"
    )]
    #[non_exhaustive]
    TooManyErrors {
        /// Its place among the patterns, from 1.
        number: u64,
        /// Its length.
        length: usize,
        /// The mismatches or edits allowed.
        errors: u32,
    },
    /// The question is about DNA or RNA, and the index holds something else.
    #[error(
        "{0} needs a nucleotide index: one of sequences, such as FASTA, in which 90% of the letters \
         are A, C, G, T, U or N"
    )]
    NotNucleotide(&'static str),
    /// Characters are to be counted, and the index is not UTF-8.
    #[error(
        "counting characters needs a UTF-8 index: one built from text, not sequences, in which \
         every record is valid UTF-8"
    )]
    NotUtf8,
    /// A length is beyond what the query can do.
    #[error("{what} may have at most {limit} letters")]
    #[non_exhaustive]
    TooLong {
        /// What has the length.
        what: &'static str,
        /// The most that it may be.
        limit: u64,
    },
    /// The query does not take one of the options.
    #[error("{0}")]
    Unsupported(&'static str),
    /// A length or a number of records is 0.
    #[error("{0} must be at least 1")]
    Zero(&'static str),
    /// The index could not be read.
    #[error(transparent)]
    Index(#[from] crate::index::Error),
    /// A file of patterns or of sequences could not be read.
    #[error(transparent)]
    Input(#[from] InputError),
    /// What did not fit in memory could not be kept on disk.
    #[error(transparent)]
    Spill(#[from] SpillError),
    /// The closure that takes the results failed.
    #[error("cannot write the results: {0}")]
    Output(#[from] io::Error),
}

impl QueryError {
    /// Whether the question itself makes no sense, so that asking again cannot help.
    pub fn is_usage(&self) -> bool {
        !matches!(self, Self::Index(_) | Self::Input(_) | Self::Spill(_) | Self::Output(_))
    }
}

/// Fails unless `index` is one tree of bytes.
pub(super) fn needs_one_tree_of_bytes(index: &Index) -> Result {
    index.store()?;
    let refusal = "this question is about sequences of letters, and the index holds tokens; \
                   `era overlap` finds what other tokens share with it";
    if index.holds_tokens() { Err(QueryError::Unsupported(refusal)) } else { Ok(()) }
}

pub(super) fn at_least_one(number: u64, what: &'static str) -> Result<u64> {
    if number == 0 { Err(QueryError::Zero(what)) } else { Ok(number) }
}

/// Fails if `what` is asked of an index that is not nucleotide.
pub(super) fn needs_nucleotides(index: &Index, is_asked: bool, what: &'static str) -> Result {
    if is_asked && !index.is_nucleotide() { Err(QueryError::NotNucleotide(what)) } else { Ok(()) }
}
