//! Which records are in this file?

mod options;

use std::fmt;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub use options::{Format, InputOptions, ParseFormatError};
use serde::{Deserialize, Serialize};

/// Why an input cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum InputError {
    /// The system refused to open or read a file.
    #[error("cannot read {}: {error}", path.display())]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// What the system said.
        error: io::Error,
    },
    /// There is nothing to index.
    #[error("{inputs} is empty: there is no symbol to index")]
    Empty {
        /// The inputs, in words.
        inputs: String,
    },
}

/// Something the user should hear about the input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice(String);

impl Notice {
    /// Whether the input may not be what the user meant.
    pub fn is_warning(&self) -> bool {
        self.0.starts_with("warning")
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Takes records as they stream by: `begin`, any number of `symbols`, `end`.
pub(crate) trait RecordSink {
    type Error: From<InputError>;

    fn begin(&mut self, name: &[u8]) -> Result<(), Self::Error>;
    fn symbols(&mut self, symbols: &[u8]) -> Result<(), Self::Error>;
    fn end(&mut self) -> Result<(), Self::Error>;
    fn notice(&mut self, notice: Notice);

    /// `bytes` of the files as stored have been read in all. An error stops the reading.
    fn progress(&mut self, _bytes: u64) -> Result<(), Self::Error> {
        Ok(())
    }
}

/// What all the inputs held.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct InputSummary {
    pub(crate) files: u64,
    pub(crate) records: u64,
    pub(crate) symbols: u64,
    /// Every record came from FASTA or FASTQ.
    pub(crate) sequences: bool,
    /// Every record was folded to upper case, so patterns must be too.
    pub(crate) case_folded: bool,
    /// No record came from FASTA or FASTQ, and each is valid UTF-8.
    pub(crate) utf8: bool,
}

/// Changes when a file is added, removed, renamed or written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fingerprint(u64);

/// The files to read, in order.
#[derive(Debug)]
pub(crate) struct Inputs(Vec<(PathBuf, fs::Metadata)>);

impl Inputs {
    pub(crate) fn resolve(paths: &[PathBuf], _exclude: Option<&Path>) -> Result<Self, InputError> {
        let stat = |path: &PathBuf| Ok((path.clone(), fs::metadata(path).map_err(failed(path))?));
        paths.iter().map(stat).collect::<Result<_, _>>().map(Self)
    }

    pub(crate) fn total_bytes(&self) -> Option<u64> {
        self.0.iter().map(|(_, file)| file.is_file().then_some(file.len())).sum()
    }

    pub(crate) fn fingerprint(&self) -> Option<Fingerprint> {
        let stamps: Vec<_> = self.0.iter().map(|(p, f)| (p, f.ctime(), f.ctime_nsec())).collect();
        let digest = crc32fast::hash(format!("{stamps:?}").as_bytes());
        Some(Fingerprint(self.total_bytes()? << 32 | u64::from(digest)))
    }

    pub(crate) fn read<S: RecordSink>(
        &self,
        options: &InputOptions,
        _memory: u64,
        sink: &mut S,
    ) -> Result<InputSummary, S::Error> {
        let mut summary = InputSummary { sequences: true, ..InputSummary::default() };
        for (path, _) in &self.0 {
            let mut file = BufReader::new(File::open(path).map_err(failed(path))?);
            let gzip = file.fill_buf().map_err(failed(path))?.starts_with(b"\x1f\x8b");
            let mut file = BufReader::new(match gzip && options.format != Format::Raw {
                true => Box::new(flate2::bufread::MultiGzDecoder::new(file)) as Box<dyn Read>,
                false => Box::new(file),
            });
            let fasta = (options.format == Format::Auto || options.format.holds_sequences())
                && file.fill_buf().map_err(failed(path))?.starts_with(b">");
            summary.files += 1;
            summary.sequences &= fasta;
            if !fasta {
                summary.records += 1;
                sink.begin(path.as_os_str().as_encoded_bytes())?;
            }
            let (mut line, mut open) = (Vec::new(), !fasta);
            while file.read_until(b'\n', &mut line).map_err(failed(path))? > 0 {
                if fasta && line[0] == b'>' {
                    if std::mem::replace(&mut open, true) {
                        sink.end()?;
                    }
                    summary.records += 1;
                    sink.begin(line[1..].split(u8::is_ascii_whitespace).next().unwrap_or(&[]))?;
                } else {
                    if fasta && !options.keep_case {
                        line.make_ascii_uppercase();
                    }
                    let symbols = if fasta { line.trim_ascii() } else { &line };
                    summary.symbols += symbols.len() as u64;
                    sink.symbols(symbols)?;
                }
                line.clear();
            }
            sink.end()?;
        }
        if summary.symbols == 0 {
            return Err(InputError::Empty { inputs: "the input".into() }.into());
        }
        Ok(InputSummary { case_folded: summary.sequences && !options.keep_case, ..summary })
    }
}

fn failed(path: &Path) -> impl Fn(io::Error) -> InputError {
    move |error| InputError::Io { path: path.to_owned(), error }
}

/// One pattern of a pattern file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pattern {
    /// The first word of its header, in a FASTA or FASTQ file.
    pub name: Option<Vec<u8>>,
    /// The pattern, in the case that the file has.
    pub symbols: Vec<u8>,
}

/// Streams the patterns of a file.
pub struct PatternFile {
    path: PathBuf,
    lines: io::Split<BufReader<File>>,
}

impl PatternFile {
    /// Opens `path`, to be read in `memory` bytes.
    pub fn open(path: &Path, _memory: u64) -> Result<Self, InputError> {
        let lines = BufReader::new(File::open(path).map_err(failed(path))?).split(b'\n');
        Ok(Self { path: path.to_owned(), lines })
    }
}

impl Iterator for PatternFile {
    type Item = Result<Pattern, InputError>;

    fn next(&mut self) -> Option<Self::Item> {
        let line = self.lines.next()?.map_err(failed(&self.path));
        Some(line.map(|symbols| Pattern { name: None, symbols }))
    }
}
