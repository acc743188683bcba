//! Which records are in this file?
//!
//! Files, folders and pipes are decompressed, recognized and parsed as streams, so no record is
//! ever held whole. [`InputOptions`] steers that for a build, and [`PatternFile`] reads the
//! patterns of a query with the same parsers.

// A file's bytes pass through `decompress`, `encoding` and `lines` to one parser, and from there
// through `records` to the sink. `reader` joins these steps, and `inputs` runs it file by file.
mod budget;
mod buffered;
mod decompress;
mod detect;
mod encoding;
mod error;
mod fasta;
mod fastq;
mod folder;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod inputs;
mod jsonl;
mod lines;
mod names;
mod notice;
mod options;
mod patterns;
mod reader;
mod records;
mod sequence;
mod stream;
#[cfg(test)]
mod tests;

pub use error::InputError;
pub(crate) use inputs::{Fingerprint, InputSummary, Inputs};
pub use notice::Notice;
pub use options::{Format, InputOptions, ParseFormatError};
pub use patterns::{Pattern, PatternFile};
pub(crate) use records::RecordSink;
