//! Checksummed records of finished work.
//!
//! A record is one line: its CRC-32 in hexadecimal, then JSON. It holds the checksums of the files
//! that it describes, so neither has to reach the disk before the other.

use std::fs;
use std::io;
use std::path::Path;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::bucket::checksums;
use crate::forest::TieShares;
use crate::format::{RecordsRoot, TreeCoding};
use crate::input::{Fingerprint, InputOptions, InputSummary};
use crate::io::{Context, Disk, DiskFile, IoError, IoResult, at};
use crate::text::{Alphabet, DepthBound, Geometry};
use crate::trace::FileRole;

/// Changes whenever a release could not continue an earlier one's unfinished build.
pub(crate) const WORK_VERSION: u32 = 1;

/// What the input held: two inputs with the same contents give the same index.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Contents {
    pub(crate) summary: InputSummary,
    pub(crate) symbol_counts: Vec<u64>,
    pub(crate) symbols_checksum: u32,
    pub(crate) records_file: Sealed,
    pub(crate) records: RecordsRoot,
}

/// The text is packed and the records are written.
#[derive(Serialize, Deserialize)]
pub(crate) struct Packed {
    pub(crate) version: u32,
    /// Random, so that later records show which build they belong to.
    pub(crate) build: u64,
    pub(crate) options: InputOptions,
    pub(crate) fingerprint: Option<Fingerprint>,
    pub(crate) contents: Contents,
    pub(crate) alphabet: Alphabet,
    pub(crate) geometry: Geometry,
    pub(crate) bound: DepthBound,
    pub(crate) coding: TreeCoding,
    pub(crate) text: Sealed,
    pub(crate) barriers: Sealed,
    pub(crate) barrier_starts: Vec<u64>,
}

/// The anchors are ranked.
#[derive(Serialize, Deserialize)]
pub(crate) struct Ranked {
    pub(crate) build: u64,
    pub(crate) anchors: Sealed,
    pub(crate) anchor_starts: Vec<u64>,
    pub(crate) depths: Sealed,
    pub(crate) ties: TieShares,
}

/// The length and checksum of a finished file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Sealed {
    pub(crate) len: u64,
    checksum: u32,
}

impl Sealed {
    /// Of a file that an appender has finished.
    pub(crate) fn of(file: &DiskFile) -> IoResult<Self> {
        Ok(Self { len: file.len()?, checksum: file.checksum() })
    }

    /// Opens the file, unless it is missing or has changed.
    pub(crate) fn open(
        self,
        context: &Context,
        path: &Path,
        role: FileRole,
    ) -> IoResult<Arc<DiskFile>> {
        if !fs::metadata(path).is_ok_and(|facts| facts.len() == self.len) {
            return Err(IoError::Damaged { path: path.to_owned() });
        }
        let file = context.disk.open(path, role)?;
        let whole = 0..self.len;
        if checksums(context, &file, &[whole])? == [self.checksum] {
            Ok(file)
        } else {
            Err(file.damaged())
        }
    }
}

pub(crate) fn to_line(record: &impl Serialize) -> Vec<u8> {
    let mut line = vec![b' '; 9];
    serde_json::to_writer(&mut line, record).expect("a record is plain data");
    let checksum = format!("{:08x}", crc32fast::hash(&line[9..]));
    line[..8].copy_from_slice(checksum.as_bytes());
    line.push(b'\n');
    line
}

/// `None` unless the line is whole.
pub(crate) fn from_line<T: DeserializeOwned>(line: &[u8]) -> Option<T> {
    let (checksum, json) = line.strip_suffix(b"\n")?.split_at_checked(9)?;
    let expected = format!("{:08x} ", crc32fast::hash(json));
    (checksum == expected.as_bytes()).then(|| serde_json::from_slice(json).ok())?
}

pub(crate) fn save(disk: &Disk, path: &Path, record: &impl Serialize) -> IoResult<()> {
    disk.write_note(path, 0, &to_line(record))
}

/// The record at `path`, unless it is missing or damaged.
pub(crate) fn load<T: DeserializeOwned>(path: &Path) -> IoResult<Option<T>> {
    match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        read => Ok(from_line(&read.map_err(at("read", path))?)),
    }
}
