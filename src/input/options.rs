//! What the user says about the input.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// How a file is divided into records.
///
/// ```
/// use era::input::Format;
///
/// assert_eq!("fastq".parse(), Ok(Format::Fastq));
/// assert_eq!(Format::Jsonl.to_string(), "jsonl");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Format {
    /// Goes by the file's extension, then by its content, and else takes [`Self::Raw`].
    #[default]
    Auto,
    /// The file is one record, byte for byte. Asked for by name, it is not even decompressed.
    Raw,
    /// Each line is a record.
    Lines,
    /// Sequences under `>` headers.
    Fasta,
    /// Sequences under `@` headers, with qualities that are checked and dropped.
    Fastq,
    /// Each line is a JSON object, and one of its strings is a record.
    Jsonl,
    /// The entries of a GenBank or GenPept flat file.
    Genbank,
    /// The entries of an EMBL or UniProt flat file.
    Embl,
    /// UCSC's packed sequences.
    #[serde(rename = "2bit")]
    TwoBit,
}

impl Format {
    pub(super) const ALL: [Self; 9] = [
        Self::Auto,
        Self::Raw,
        Self::Lines,
        Self::Fasta,
        Self::Fastq,
        Self::Jsonl,
        Self::Genbank,
        Self::Embl,
        Self::TwoBit,
    ];

    pub(super) fn holds_sequences(self) -> bool {
        matches!(self, Self::Fasta | Self::Fastq | Self::Genbank | Self::Embl | Self::TwoBit)
    }

    fn flag_value(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Raw => "raw",
            Self::Lines => "lines",
            Self::Fasta => "fasta",
            Self::Fastq => "fastq",
            Self::Jsonl => "jsonl",
            Self::Genbank => "genbank",
            Self::Embl => "embl",
            Self::TwoBit => "2bit",
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.flag_value())
    }
}

/// Text that is not a [`Format`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0:?} is not a format; choose auto, raw, lines, fasta, fastq, jsonl, genbank, embl or 2bit"
)]
pub struct ParseFormatError(String);

impl FromStr for Format {
    type Err = ParseFormatError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let named = |format: &Self| format.flag_value().eq_ignore_ascii_case(text);
        Self::ALL.into_iter().find(named).ok_or_else(|| ParseFormatError(text.to_owned()))
    }
}

/// How input files are read. Every option changes the index that results.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct InputOptions {
    /// The format of every file; [`Format::Auto`] decides file by file.
    pub format: Format,
    /// The JSON Lines member that holds a record, `text` if none is given.
    pub field: Option<String>,
    /// Leaves the letters of sequences as they are instead of folding them to upper case.
    pub keep_case: bool,
}

impl InputOptions {
    pub(super) fn field_or_default(&self) -> &str {
        self.field.as_deref().unwrap_or("text")
    }
}
