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

use crate::forest::TieShares;
use crate::index::{RecordsRoot, TreeCoding};
use crate::input::{Fingerprint, InputOptions, InputSummary};
use crate::io::{Disk, DiskFile, IoError, IoResult, Rig, at};
use crate::text::{Alphabet, DepthBound, Geometry};
use crate::trace::FileRole;

/// Changes whenever a release could not continue an earlier one's unfinished build.
pub(super) const WORK_VERSION: u32 = 1;

/// What the input held: two inputs with the same contents give the same index.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Contents {
    pub(super) summary: InputSummary,
    pub(super) symbol_counts: Vec<u64>,
    pub(super) symbols_checksum: u32,
    pub(super) records_file: Sealed,
    pub(super) records: RecordsRoot,
}

/// The text is packed and the records are written.
#[derive(Serialize, Deserialize)]
pub(super) struct Packed {
    pub(super) version: u32,
    /// Random, so that later records show which build they belong to.
    pub(super) build: u64,
    pub(super) options: InputOptions,
    pub(super) fingerprint: Option<Fingerprint>,
    pub(super) contents: Contents,
    pub(super) alphabet: Alphabet,
    pub(super) geometry: Geometry,
    pub(super) bound: DepthBound,
    pub(super) coding: TreeCoding,
    pub(super) text: Sealed,
    pub(super) barriers: Sealed,
    pub(super) barrier_starts: Vec<u64>,
}

/// The anchors are ranked.
#[derive(Serialize, Deserialize)]
pub(super) struct Ranked {
    pub(super) build: u64,
    pub(super) anchors: Sealed,
    pub(super) anchor_starts: Vec<u64>,
    pub(super) depths: Sealed,
    pub(super) ties: TieShares,
}

/// The length and checksum of a finished file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Sealed {
    pub(super) len: u64,
    checksum: u32,
}

impl Sealed {
    /// Of a file that an appender has finished.
    pub(super) fn of(file: &DiskFile) -> IoResult<Self> {
        Ok(Self { len: file.len()?, checksum: file.checksum() })
    }

    /// Opens the file, unless it is missing or has changed.
    pub(super) fn open(self, rig: &Rig, path: &Path, role: FileRole) -> IoResult<Arc<DiskFile>> {
        if !fs::metadata(path).is_ok_and(|facts| facts.len() == self.len) {
            return Err(IoError::Damaged { path: path.to_owned() });
        }
        let file = rig.disk.open(path, role)?;
        let whole = 0..self.len;
        if rig.checksums(&file, &[whole])? == [self.checksum] {
            Ok(file)
        } else {
            Err(file.damaged())
        }
    }
}

pub(super) fn to_line(record: &impl Serialize) -> Vec<u8> {
    let mut line = vec![b' '; 9];
    serde_json::to_writer(&mut line, record).expect("a record is plain data");
    let checksum = format!("{:08x}", crc32fast::hash(&line[9..]));
    line[..8].copy_from_slice(checksum.as_bytes());
    line.push(b'\n');
    line
}

/// `None` unless the line is whole.
pub(super) fn from_line<T: DeserializeOwned>(line: &[u8]) -> Option<T> {
    let (checksum, json) = line.strip_suffix(b"\n")?.split_at_checked(9)?;
    let expected = format!("{:08x} ", crc32fast::hash(json));
    (checksum == expected.as_bytes()).then(|| serde_json::from_slice(json).ok())?
}

pub(super) fn save(disk: &Disk, path: &Path, record: &impl Serialize) -> IoResult<()> {
    disk.write_note(path, 0, &to_line(record))
}

/// The record at `path`, unless it is missing or damaged.
pub(super) fn load<T: DeserializeOwned>(path: &Path) -> IoResult<Option<T>> {
    match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        read => Ok(from_line(&read.map_err(at("read", path))?)),
    }
}
