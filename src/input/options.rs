//! What the user says about the input.

use std::fmt;
use std::path::PathBuf;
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
    /// An array of objects, and one string of each is a record.
    Json,
    /// A table under a header, and one column's cells are the records. Without a field it is raw.
    Csv,
    /// Like [`Self::Csv`]. The header tells the delimiter of both.
    Tsv,
    /// One column's strings are the records.
    Parquet,
    /// Token ids of 16 bits, little-endian. The file is one record, or is cut at each separator.
    U16,
    /// Like [`Self::U16`], with 32 bits.
    U32,
    /// A NumPy array of token ids. With two dimensions, each row is a record.
    Npy,
    /// Megatron's `.bin` of token ids with its `.idx`. Each document is a record.
    Megatron,
}

impl Format {
    pub(super) const ALL: [Self; 17] = [
        Self::Auto,
        Self::Raw,
        Self::Lines,
        Self::Fasta,
        Self::Fastq,
        Self::Jsonl,
        Self::Genbank,
        Self::Embl,
        Self::TwoBit,
        Self::Json,
        Self::Csv,
        Self::Tsv,
        Self::Parquet,
        Self::U16,
        Self::U32,
        Self::Npy,
        Self::Megatron,
    ];

    /// Whether a record is one field of a row.
    pub(super) fn has_fields(self) -> bool {
        matches!(self, Self::Jsonl | Self::Json | Self::Csv | Self::Tsv | Self::Parquet)
    }

    pub(super) fn holds_sequences(self) -> bool {
        matches!(self, Self::Fasta | Self::Fastq | Self::Genbank | Self::Embl | Self::TwoBit)
    }

    /// Whether the file is one run of binary token ids.
    pub(super) fn holds_ids(self) -> bool {
        matches!(self, Self::U16 | Self::U32 | Self::Npy | Self::Megatron)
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
            Self::Json => "json",
            Self::Csv => "csv",
            Self::Tsv => "tsv",
            Self::Parquet => "parquet",
            Self::U16 => "u16",
            Self::U32 => "u32",
            Self::Npy => "npy",
            Self::Megatron => "megatron",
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
#[error("{:?} is not a format; choose one of {}", .0, Format::ALL.map(Format::flag_value).join(", "))]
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
    /// The member or column that holds a record, `text` if none is given. `a.b` is a member of a
    /// member, unless a key has that name.
    pub field: Option<String>,
    /// Leaves the letters of sequences as they are instead of folding them to upper case.
    pub keep_case: bool,
    /// The member or column that names a record, in place of its number.
    pub name_field: Option<String>,
    /// Makes an empty record of a bad line or row, with a warning, instead of an error.
    pub skip_bad: bool,
    /// The id that ends a record in bare ids or an array of one dimension. It is dropped.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub separator: Option<u32>,
    /// A Hugging Face `tokenizer.json`, which makes tokens of all text.
    #[serde(skip_serializing_if = "Option::is_none", with = "any_path")]
    pub tokenizer: Option<PathBuf>,
    /// See [`Self::of_mummer`].
    pub(crate) as_mummer: bool,
    /// The sink is told where each record stands, and gets it only once its row has ended.
    pub(crate) tells_layout: bool,
    /// The name of a member or column that is to be added, so that no row may have it.
    pub(crate) reserved_key: Option<String>,
}

/// Serde takes only paths that are UTF-8.
mod any_path {
    use std::ffi::OsString;
    use std::path::PathBuf;

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    #[derive(Serialize, Deserialize)]
    #[serde(untagged)]
    enum AnyPath {
        Text(String),
        Bytes(OsString),
    }

    pub(super) fn serialize<S: Serializer>(
        path: &Option<PathBuf>,
        to: S,
    ) -> Result<S::Ok, S::Error> {
        let text = path.clone().map(|path| path.into_os_string().into_string());
        text.map(|text| text.map_or_else(AnyPath::Bytes, AnyPath::Text)).serialize(to)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(
        from: D,
    ) -> Result<Option<PathBuf>, D::Error> {
        Ok(Option::deserialize(from)?.map(|path| match path {
            AnyPath::Text(text) => text.into(),
            AnyPath::Bytes(bytes) => bytes.into(),
        }))
    }
}

impl InputOptions {
    /// FASTA as MUMmer reads it: digits are symbols, and a blank after `>` makes the name empty.
    pub fn of_mummer() -> Self {
        Self { format: Format::Fasta, as_mummer: true, ..Self::default() }
    }

    /// Every file is read, as it is stored.
    pub(crate) fn of_all_bytes() -> Self {
        Self { format: Format::Raw, ..Self::default() }
    }

    /// The flags that are set and apply only to formats with fields.
    pub(super) fn field_flags(&self) -> impl Iterator<Item = &'static str> {
        let flags = [
            self.field.is_some().then_some("--field"),
            self.name_field.is_some().then_some("--name-field"),
            self.skip_bad.then_some("--skip-bad"),
        ];
        flags.into_iter().flatten()
    }

    pub(super) fn field_or_default(&self) -> &str {
        self.field.as_deref().unwrap_or("text")
    }
}
