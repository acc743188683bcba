//! What the user is told about inputs that can be read.

use std::collections::BTreeMap;
use std::fmt;

/// A line for the user: how a file was read, a fallback, or a warning.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice {
    text: String,
    warning: bool,
}

impl Notice {
    pub(crate) fn info(text: impl ToString) -> Self {
        Self { text: text.to_string(), warning: false }
    }

    pub(crate) fn warning(text: impl ToString) -> Self {
        Self { text: text.to_string(), warning: true }
    }

    /// Whether something may not be what the user meant. Such a notice starts with `warning: `.
    pub fn is_warning(&self) -> bool {
        self.warning
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.warning { "warning: " } else { "" }, self.text)
    }
}

/// Something odd that does not stop the reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Oddity {
    RepeatedName,
    EmptyName,
    Title,
    ManyDigits,
    OtherJson,
    UnlikeSequences,
    ProseAsFasta,
    WordsAsFasta,
    HeadersAsPatterns,
    JoinedPattern,
    NoRecord,
    SkippedEntry,
    CarriageReturn,
    ByteOrderMark,
    LoneSurrogate,
    InvalidUtf8,
    TextBetweenEntries,
    NoSequence,
    OtherLength,
    ForeignFormat,
    SideFile,
    EmptyPattern,
    JsonAsPatterns,
    IdleField,
    NestedArchive,
    ArchivedLink,
    MacAttributes,
    TableWithoutField,
    TableAsPatterns,
    TableTitle,
    ShortRow,
    QuotingEnds,
    QuotesAsText,
    CodePage,
    NullText,
    NullList,
    NullName,
    BadRow,
    IdsAsBytes,
    IdleSeparator,
    ReplacedBytes,
    BinaryAsText,
}

impl Oddity {
    fn explanation(self) -> &'static str {
        match self {
            Self::RepeatedName => "a record name is repeated; all records are kept",
            Self::EmptyName => "a record has an empty name; it is kept",
            Self::Title => "text above the first header is skipped",
            Self::ManyDigits => {
                "the line has too many digits for positions, and they are dropped; \
                 --format lines keeps them"
            }
            Self::OtherJson => {
                "looks like JSON without a string named text in its first object, so it is read as raw; \
                 --field names the one to index"
            }
            Self::UnlikeSequences => {
                "starts with > or @ but does not look like sequences, so it is read as raw; \
                 --format fasta or fastq overrides that"
            }
            Self::ProseAsFasta => {
                "looks like prose but is read as FASTA for its extension; --format raw keeps it whole"
            }
            Self::WordsAsFasta => {
                "is read as FASTA for its first >, but has only short words below; if it is not \
                 FASTA, index it with --format raw or lines, or give its patterns as arguments"
            }
            Self::HeadersAsPatterns => {
                "starts with > or @ but does not look like sequences, so each line is a pattern; \
                 name the file .fa or .fq if it is FASTA or FASTQ"
            }
            Self::JoinedPattern => {
                "digits or inner blanks are dropped from the pattern; to name patterns, use FASTA"
            }
            Self::NoRecord => "the file holds no record",
            Self::SkippedEntry => "skipped: a link to a folder, a broken link or a special file",
            Self::CarriageReturn => {
                "the line holds a carriage return, which stays in its record as lines are taken \
                 byte for byte; convert the line ends to LF to drop it"
            }
            Self::ByteOrderMark => {
                "has a byte-order mark or is UTF-16, and lines are taken byte for byte; \
                 save it as plain UTF-8 to index its text"
            }
            Self::LoneSurrogate => "half of a surrogate pair is read as U+FFFD",
            Self::InvalidUtf8 => "the string is not valid UTF-8; its bytes are kept as they are",
            Self::TextBetweenEntries => "text outside an entry is skipped",
            Self::NoSequence => {
                "the entry has no sequence, so its record is empty; if it only refers to other \
                 entries, fetch it with its parts or as FASTA"
            }
            Self::OtherLength => {
                "the sequence is not as long as the entry's first line says; it is kept as it is"
            }
            Self::ForeignFormat => {
                "is in a binary format that is not read, so its bytes are indexed as they are; \
                 give it by name to learn how to convert it"
            }
            Self::EmptyPattern => "the pattern is empty, so it has no hit",
            Self::JsonAsPatterns => {
                "looks like JSON without a string named text, so each whole line is a \
                 pattern; --field names the string to search for"
            }
            Self::IdleField => {
                "--field, --name-field and --skip-bad have no effect, as this is not JSON or a table"
            }
            Self::NestedArchive => {
                "is an archive within a folder or archive, so its bytes are indexed as they are; \
                 give it by name to index its files"
            }
            Self::ArchivedLink => {
                "skipped: a link or a special file; unpack the archive to follow links"
            }
            Self::MacAttributes => "skipped: macOS keeps the attributes of files in it",
            Self::TableWithoutField => "is read as raw; --field names the column to index",
            Self::TableAsPatterns => {
                "each whole line is a pattern; --field names the column to search for"
            }
            Self::TableTitle => "this is taken as the header, and the rows above it are skipped",
            Self::ShortRow => "the row has fewer cells than the header; it is kept",
            Self::QuotingEnds => {
                "a quote has no partner, so quotes are text from here on; the cells above that \
                 stood in quotes have lost them"
            }
            Self::QuotesAsText => {
                "a cell starts with a quote that has no partner, so all quotes in this table are \
                 text; if cells stand in quotes, the file is damaged or truncated"
            }
            Self::CodePage => {
                "the cell is not UTF-8, and is read as Windows-1252; if that is wrong, save the \
                 table as UTF-8"
            }
            Self::NullText => "the string is null, so its record is empty",
            Self::NullList => "the field is null, so its record is empty",
            Self::NullName => "the name is null, so the record is named by its number",
            Self::BadRow => "became empty",
            Self::IdleSeparator => {
                "--separator has no effect, as this is not u16, u32 or an array of one dimension"
            }
            Self::IdsAsBytes => {
                "holds token ids but lies among other files, so its bytes are indexed as they are; \
                 give it by name to index its ids"
            }
            Self::ReplacedBytes => {
                "the text is not valid UTF-8; the tokenizer gets U+FFFD for its bad bytes"
            }
            Self::BinaryAsText => {
                "has NUL bytes, but is tokenized as text; if it holds token ids, give --format u16 or u32"
            }
            Self::SideFile => "skipped: it is another tool's index or checksum of a file",
        }
    }
}

/// Counts oddities, so that each kind makes one warning however often it occurs.
#[derive(Default)]
pub(super) struct Oddities(BTreeMap<Oddity, (String, u64)>);

impl Oddities {
    pub(super) fn add(&mut self, oddity: Oddity, place: impl FnOnce() -> String) {
        self.0.entry(oddity).or_insert_with(|| (place(), 0)).1 += 1;
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = Notice> {
        self.0.iter().map(|(oddity, (place, count))| {
            let more = if *count > 1 { format!(" (and {} more)", count - 1) } else { "".into() };
            let explanation = oddity.explanation();
            match oddity {
                Oddity::SideFile | Oddity::MacAttributes => {
                    Notice::info(format!("{place}{more}: {explanation}"))
                }
                Oddity::BadRow => {
                    let records = if *count == 1 { "record" } else { "records" };
                    Notice::warning(format!(
                        "{count} bad {records} {explanation}; the first: {place}"
                    ))
                }
                _ => Notice::warning(format!("{place}{more}: {explanation}")),
            }
        })
    }
}

/// Tells how the first few files are read, and sums up the rest.
#[derive(Default)]
pub(super) struct Readings {
    named: usize,
    others: BTreeMap<String, u64>,
}

impl Readings {
    const NAMED: usize = 8;

    pub(super) fn add(&mut self, file: impl fmt::Display, reading: String) -> Option<Notice> {
        if self.named == Self::NAMED {
            *self.others.entry(reading).or_default() += 1;
            return None;
        }
        self.named += 1;
        Some(Notice::info(format!("reading {file} as {reading}")))
    }

    pub(super) fn rest(&self) -> impl Iterator<Item = Notice> {
        self.others.iter().map(|(reading, &count)| {
            let files = if count == 1 { "file" } else { "files" };
            Notice::info(format!("read {count} more {files} as {reading}"))
        })
    }
}
