//! Checkpoints: what a later run needs in order to resume, in a form that shows any damage.
//!
//! A checkpoint is one line: a CRC-32 in eight hexadecimal digits, a space, and the JSON that it
//! covers. The JSON holds the length and checksum of each file that it describes. So the checkpoint
//! and its files may reach the disk in any order: if a power loss tears either, the check fails and
//! the work is redone.
//!
//! The names of the fields are the keys of the JSON, and belong to [`WORK_VERSION`].

use std::fs;
use std::io;
use std::path::Path;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::bucket::checksums;
use crate::derive::SeedFacts;
use crate::forest::TieShares;
use crate::format::{CheckedExtent, RecordsRoot, TokenFacts, TreeCoding};
use crate::input::{Fingerprint, InputOptions, InputSummary};
use crate::io::{Context, Disk, DiskFile, IoError, IoResult, at};
use crate::text::{Alphabet, DepthBound, Geometry, SeedShape};
use crate::trace::FileRole;

/// Changes whenever a release could not continue an earlier one's unfinished build.
pub(crate) const WORK_VERSION: u32 = 2;

/// Eight hexadecimal digits and a space.
const CHECKSUM_BYTES: usize = 9;

/// What the input held: two inputs with the same contents give the same index.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct InputContents {
    pub(crate) summary: InputSummary,
    /// For each byte. Empty for tokens.
    pub(crate) symbol_counts: Vec<u64>,
    #[serde(default)]
    pub(crate) tokens: Option<TokenFacts>,
    pub(crate) symbols_checksum: u32,
    pub(crate) records_file: FileDigest,
    pub(crate) records: RecordsRoot,
}

/// The text is packed and the records are written.
#[derive(Serialize, Deserialize)]
pub(crate) struct PackCheckpoint {
    pub(crate) version: u32,
    /// Random, so that later checkpoints show which build they belong to.
    pub(crate) build: u64,
    pub(crate) options: InputOptions,
    /// Lets a later run recognize the input files without reading them. Pipes have none.
    pub(crate) fingerprint: Option<Fingerprint>,
    pub(crate) contents: InputContents,
    /// `None` for tokens.
    pub(crate) alphabet: Option<Alphabet>,
    pub(crate) geometry: Geometry,
    pub(crate) bound: DepthBound,
    pub(crate) coding: TreeCoding,
    pub(crate) text: FileDigest,
    pub(crate) barriers: FileDigest,
    /// Where each block of the text starts in the file of barriers.
    pub(crate) barrier_starts: Vec<u64>,
}

/// The anchors are ranked.
#[derive(Serialize, Deserialize)]
pub(crate) struct RankCheckpoint {
    /// The [`PackCheckpoint::build`] that it belongs to.
    pub(crate) build: u64,
    pub(crate) anchors: FileDigest,
    /// Where each block of the text starts in the file of anchors.
    pub(crate) anchor_starts: Vec<u64>,
    pub(crate) depths: FileDigest,
    pub(crate) ties: TieShares,
}

/// The seeds are sorted. The ranking is needed no more.
#[derive(Serialize, Deserialize)]
pub(crate) struct SeedsCheckpoint {
    /// The [`PackCheckpoint::build`] that it belongs to.
    pub(crate) build: u64,
    /// Random, so that a journal shows which seeds its trees were derived from.
    pub(crate) plan: u64,
    pub(crate) shape: SeedShape,
    pub(crate) facts: SeedFacts,
    /// The table of groups, which has the checksums of the seeds themselves.
    pub(crate) table: FileDigest,
    pub(crate) sample: FileDigest,
}

/// The length and checksum of a finished file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FileDigest {
    pub(crate) len: u64,
    checksum: u32,
}

impl FileDigest {
    /// The digest of a file that an appender has finished.
    pub(crate) fn of(file: &DiskFile) -> IoResult<Self> {
        Ok(Self { len: file.len()?, checksum: file.checksum() })
    }

    /// The digest of a file that consists of `extents`.
    pub(crate) fn of_extents(extents: &[CheckedExtent]) -> Self {
        let mut whole = crc32fast::Hasher::new();
        for extent in extents {
            let len = extent.bytes.into();
            whole.combine(&crc32fast::Hasher::new_with_initial_len(extent.checksum, len));
        }
        Self { len: extents.last().map_or(0, |last| last.end()), checksum: whole.finalize() }
    }

    /// Opens the file, unless it is missing or has changed.
    pub(crate) fn open(
        self,
        context: &Context,
        path: &Path,
        role: FileRole,
    ) -> IoResult<Arc<DiskFile>> {
        if !fs::metadata(path).is_ok_and(|metadata| metadata.len() == self.len) {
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

pub(crate) fn to_line(checkpoint: &impl Serialize) -> Vec<u8> {
    let mut line = vec![b' '; CHECKSUM_BYTES];
    serde_json::to_writer(&mut line, checkpoint).expect("a checkpoint is plain data");
    sealed(line)
}

/// Like [`to_line`], for bytes that are serialized already.
pub(crate) fn checked_line(bytes: &[u8]) -> Vec<u8> {
    sealed([&[b' '; CHECKSUM_BYTES], bytes].concat())
}

/// Fills in the checksum, for which `line` starts with room, and ends it.
fn sealed(mut line: Vec<u8>) -> Vec<u8> {
    let checksum = format!("{:08x} ", crc32fast::hash(&line[CHECKSUM_BYTES..]));
    line[..CHECKSUM_BYTES].copy_from_slice(checksum.as_bytes());
    line.push(b'\n');
    line
}

/// `None` unless the line is whole.
pub(crate) fn from_line<T: DeserializeOwned>(line: &[u8]) -> Option<T> {
    serde_json::from_slice(checked_bytes(line)?).ok()
}

/// Undoes [`checked_line`].
pub(crate) fn checked_bytes(line: &[u8]) -> Option<&[u8]> {
    let (checksum, bytes) = line.strip_suffix(b"\n")?.split_at_checked(CHECKSUM_BYTES)?;
    (checksum == format!("{:08x} ", crc32fast::hash(bytes)).as_bytes()).then_some(bytes)
}

pub(crate) fn save(disk: &Disk, path: &Path, checkpoint: &impl Serialize) -> IoResult<()> {
    disk.write_note(path, 0, &to_line(checkpoint))
}

/// The checkpoint at `path`, unless it is missing or damaged.
pub(crate) fn load<T: DeserializeOwned>(path: &Path) -> IoResult<Option<T>> {
    match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        read => Ok(from_line(&read.map_err(at("read", path))?)),
    }
}
