//! Reading records from files, folders and pipes.
//!
//! An input may be compressed, in UTF-16, and in any of several formats, and one record may be
//! larger than the memory. So every step works on a stream: the parsers are state machines that
//! take a chunk of bytes at a time and pass symbols on at once, and what one of them must keep for a
//! while goes to a temporary file if it is long.
//!
//! [`InputOptions`] steers that for a build, and [`PatternFile`] reads the patterns of a query with
//! the same parsers.

// A file's bytes pass through `decompress`, `encoding` and `lines` to one parser, and from there
// through `records` to the sink. `reader` and `parser` join these steps, `collection` runs it file by file,
// and `inputs` finds the files. With `helpers`, `ahead` and `bgzf` decompress side by side, and
// `pieces` parses so. With a `tokenizer`, the records of text pass through its sink last.
mod ahead;
mod archive;
mod bgzf;
mod budget;
mod buffered;
mod collection;
mod decompress;
mod detect;
mod encoding;
mod error;
mod fasta;
mod fastq;
mod flat_file;
mod folder;
mod foreign;
mod fragments;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod held;
mod helpers;
mod ids;
mod inputs;
mod json;
mod layout;
mod lines;
mod names;
mod notice;
mod options;
mod parquet;
mod parser;
mod patterns;
mod pieces;
mod reader;
mod records;
mod rewrite;
mod sequence;
mod stream;
mod table;
#[cfg(test)]
pub(crate) mod tests;
mod tokenizer;
mod two_bit;
mod unwind;

pub(crate) use collection::InputSummary;
pub use error::InputError;
pub use fragments::Fragment;
pub(crate) use inputs::{Fingerprint, Inputs};
pub use notice::Notice;
pub use options::{Format, InputOptions, ParseFormatError};
pub use patterns::{Pattern, PatternFile};
pub(crate) use reader::InputFile;
pub(crate) use records::RecordSink;
pub(crate) use rewrite::{Editor, RecordEdit, RecordKind, RewriteError, Rewriter, Rewritten};
pub(crate) use stream::copy_pipe;
pub(crate) use tokenizer::TokenLocator;
pub use tokenizer::Tokenizer;
