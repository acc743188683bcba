//! What can be wrong with an input.

use std::io;
use std::path::{Path, PathBuf};

use super::foreign::ForeignFormat;
use crate::resources::Size;
use crate::spill::SpillError;

/// Why an input cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum InputError {
    /// The system refused to open or read a file.
    #[error("cannot read {}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// A file breaks the rules of its format, encoding or compression, or passes a limit.
    #[error("{}, line {line}: {problem}", path.display())]
    #[non_exhaustive]
    Malformed {
        /// The file.
        path: PathBuf,
        /// The line of the decompressed file, from 1.
        line: u64,
        /// What is wrong there, and what to do.
        problem: String,
    },
    /// A binary file breaks the rules of its format, or passes a limit.
    #[error("{}, byte {offset}: {problem}", path.display())]
    #[non_exhaustive]
    Damaged {
        /// The file.
        path: PathBuf,
        /// How far the file had been read.
        offset: u64,
        /// What is wrong there, and what to do.
        problem: String,
    },
    /// A record that the caller streams cannot be taken.
    #[error("record {number}: {problem}")]
    #[non_exhaustive]
    Record {
        /// Its place in the stream, from 1.
        number: u64,
        /// What is wrong with it, and what to do.
        problem: &'static str,
    },
    /// A file is in a binary format that is not read.
    #[error(
        "{}: this is {format}, which is not read; {cure}, or index its bytes with --format raw",
        path.display()
    )]
    #[non_exhaustive]
    Unsupported {
        /// The file.
        path: PathBuf,
        /// The name of the format.
        format: &'static str,
        /// How to convert it.
        cure: &'static str,
    },
    /// An input holds tokens, and bytes are wanted.
    #[error("{input} gives token ids, and this needs text or sequences; use an index of tokens")]
    #[non_exhaustive]
    UnexpectedTokens {
        /// The input, in words.
        input: String,
    },
    /// A tokenizer's file is none, or does not fit in the memory budget.
    #[error("{}: {problem}", path.display())]
    #[non_exhaustive]
    Tokenizer {
        /// The file.
        path: PathBuf,
        /// What is wrong with it, and what to do.
        problem: String,
    },
    /// A text cannot be turned into tokens.
    #[error("cannot tokenize {text}: {problem}")]
    #[non_exhaustive]
    Untokenizable {
        /// The text or its record, in words.
        text: String,
        /// What is wrong with it, and what to do.
        problem: String,
    },
    /// A decompressor's window does not fit in the memory budget.
    #[error(
        "{}: its {compression} decompressor needs {needed}, which does not fit; \
         raise --memory by {more} or more, or decompress the file first",
        path.display()
    )]
    #[non_exhaustive]
    Memory {
        /// The file.
        path: PathBuf,
        /// The name of the compression.
        compression: &'static str,
        /// What the decompressor takes.
        needed: Size,
        /// How much larger a budget would do.
        more: Size,
    },
    /// A long row, or a piped file that must be read out of order, could not be put aside.
    #[error(transparent)]
    Spill(#[from] SpillError),
    /// There is nothing to index.
    #[error("{inputs} is empty: it holds no symbol")]
    #[non_exhaustive]
    Empty {
        /// The inputs, in words.
        inputs: String,
    },
    /// Standard input is among the inputs more than once.
    #[error("standard input can be read only once; give - once")]
    StdinTwice,
}

impl InputError {
    pub(super) fn foreign(path: &Path, ForeignFormat { name, cure }: ForeignFormat) -> Self {
        Self::Unsupported { path: path.to_owned(), format: name, cure }
    }

    pub(crate) fn io(path: &Path) -> impl Fn(io::Error) -> Self {
        move |source| Self::Io { path: path.to_owned(), source }
    }
}

/// A decoder's complaint. It travels inside an [`io::Error`] to where file and line are known.
#[derive(Debug, thiserror::Error)]
pub(super) enum StreamFault {
    #[error("{0}")]
    Damaged(String),
    #[error("{compression} needs {needed} bytes")]
    Memory { compression: &'static str, needed: u64 },
}

impl From<StreamFault> for io::Error {
    fn from(fault: StreamFault) -> Self {
        Self::other(fault)
    }
}

/// Users' bytes as they appear in a message: quoted, escaped and short.
pub(super) fn quoted(bytes: &[u8]) -> String {
    const SHOWN: usize = 60;
    let shown = &bytes[..bytes.len().min(SHOWN)];
    let ellipsis = if bytes.len() > SHOWN { "..." } else { "" };
    match str::from_utf8(shown) {
        Ok(text) => format!("{text:?}{ellipsis}"),
        Err(_) => format!("\"{}\"{ellipsis}", shown.escape_ascii()),
    }
}

/// The first character of `bytes`, which must not be empty, as [`quoted`] shows it.
pub(super) fn quoted_start(bytes: &[u8]) -> String {
    let first = bytes.utf8_chunks().next().and_then(|chunk| chunk.valid().chars().next());
    quoted(&bytes[..first.map_or(1, char::len_utf8)])
}
