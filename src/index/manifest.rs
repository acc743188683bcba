//! The file that makes a folder an index, and the names of the others.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::coding::TreeCoding;
use super::directory::SHEAF_LEVEL;
use super::error::{Error, Result};
use super::levels::MAX_LEVEL;
use super::record_file::RecordsRoot;
use super::sheaf::TreeRoot;
use crate::text::{Alphabet, Barrier, PageLayout};
use crate::units::{Branch, POSITION_BITS};

/// The version of the format that this release writes and reads.
pub const FORMAT_VERSION: u32 = 1;

pub(crate) const MANIFEST_FILE: &str = "manifest";
pub(crate) const TEXT_FILE: &str = "text";
pub(crate) const BARRIERS_FILE: &str = "barriers";
pub(crate) const RECORDS_FILE: &str = "records";
pub(crate) const TOP_FILE: &str = "top";
/// Holds the state of an unfinished build.
pub(crate) const WORK_FOLDER: &str = "work";

pub(crate) fn leaves_file(part: u64) -> String {
    format!("leaves-{part}")
}

/// Whether a file of this name belongs to an index, beside its manifest.
pub(crate) fn is_index_file(name: &std::ffi::OsStr) -> bool {
    let is_leaves =
        |name: &str| name.strip_prefix("leaves-").is_some_and(|part| part.parse::<u64>().is_ok());
    name.to_str().is_some_and(|name| {
        [TEXT_FILE, BARRIERS_FILE, RECORDS_FILE, TOP_FILE].contains(&name) || is_leaves(name)
    })
}

pub(crate) const MAGIC: &[u8; 8] = b"ERAINDEX";
/// The magic, then the checksum of all that follows it, the version and the length of the body.
const HEADER_BYTES: usize = 20;
const MAX_MANIFEST_BYTES: u64 = 2 << 20;

/// All that a reader must know before it reads a page.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Manifest {
    /// How often each of the 256 bytes occurs in the text.
    pub(crate) symbol_counts: Vec<u64>,
    pub(crate) alphabet: Alphabet,
    pub(crate) text_page_bytes: usize,
    pub(crate) nucleotide: bool,
    pub(crate) utf8: bool,
    pub(crate) case_folded: bool,
    /// The length of the file `barriers`.
    pub(crate) barriers_bytes: u64,
    /// The length of each `leaves` file, by part. A part of length 0 needs no file.
    pub(crate) leaves_bytes: Vec<u64>,
    pub(crate) coding: TreeCoding,
    pub(crate) records: RecordsRoot,
    pub(crate) tree: TreeRoot,
}

impl Manifest {
    /// The content of the file.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        seal(FORMAT_VERSION, &serde_json::to_vec(self).expect("a manifest is plain data"))
    }

    /// Reads the manifest of the index in `folder`. Returns its length too.
    pub(crate) fn read(folder: &Path) -> Result<(Self, u64)> {
        let path = folder.join(MANIFEST_FILE);
        let mut bytes = Vec::new();
        match fs::metadata(&path) {
            Ok(metadata) if metadata.is_file() => File::open(&path)
                .and_then(|file| file.take(MAX_MANIFEST_BYTES).read_to_end(&mut bytes))
                .map_err(Error::io(&path))?,
            Err(error) if !is_absent(&error) => return Err(Error::io(&path)(error)),
            _ => return Err(without_manifest(folder, "it is missing")),
        };
        let manifest: Self = serde_json::from_slice(unseal(folder, &bytes)?)
            .map_err(|error| Error::damaged(&path, error.to_string()))?;
        if !manifest.is_consistent() {
            return Err(Error::damaged(&path, "its values contradict each other"));
        }
        Ok((manifest, bytes.len() as u64))
    }

    fn is_consistent(&self) -> bool {
        let (records, tree) = (self.records.run, self.tree.entry);
        let add = |sum: u64, &count: &u64| sum.checked_add(count);
        self.symbol_counts.len() == 256
            && self.symbol_counts.iter().try_fold(records.records, add) == Some(tree.leaves)
            && records.positions == tree.leaves
            && records.records > 0
            && tree.is_plausible()
            && tree.before == Branch::default()
            && self.tree.longest_repeat < 1 << POSITION_BITS
            && (SHEAF_LEVEL + 1..=MAX_LEVEL).contains(&self.tree.level)
            && (1..=MAX_LEVEL).contains(&self.records.level)
            && Alphabet::from_letters(self.alphabet.letters().to_vec()).is_some()
            && PageLayout::PAGE_SIZES.contains(&self.text_page_bytes)
            && self.barriers_bytes.is_multiple_of(size_of::<Barrier>() as u64)
            && self.coding.is_valid()
    }

    pub(super) fn layout(&self) -> PageLayout {
        PageLayout::new(self.alphabet.bits(), self.text_page_bytes)
    }
}

pub(super) fn seal(version: u32, body: &[u8]) -> Vec<u8> {
    let checked = [&version.to_le_bytes(), &(body.len() as u32).to_le_bytes(), body].concat();
    [&MAGIC[..], &crc32fast::hash(&checked).to_le_bytes(), &checked].concat()
}

/// The body of a manifest. Every version has this header, so damage is never taken for novelty.
fn unseal<'a>(folder: &Path, bytes: &'a [u8]) -> Result<&'a [u8]> {
    let path = folder.join(MANIFEST_FILE);
    let is_ours = bytes.iter().zip(MAGIC).all(|(found, magic)| found == magic);
    if !is_ours || bytes.is_empty() && !has_our_files(folder) {
        return Err(without_manifest(folder, "it does not start as a manifest does"));
    }
    let found = bytes.len() as u64;
    let Some((header, body)) = bytes.split_first_chunk::<HEADER_BYTES>() else {
        return Err(Error::Truncated { path, expected: HEADER_BYTES as u64, found });
    };
    let (fields, _) = header.as_chunks::<4>();
    let [checksum, version, body_bytes] = [2, 3, 4].map(|at| u32::from_le_bytes(fields[at]));
    let expected = HEADER_BYTES as u64 + u64::from(body_bytes);
    if checksum != crc32fast::hash(&bytes[MAGIC.len() + 4..]) {
        // If the body is whole, it is the length that is wrong.
        let is_cut = found < expected && serde_json::from_slice::<Manifest>(body).is_err();
        return Err(match is_cut {
            true => Error::Truncated { path, expected, found },
            false => Error::damaged(&path, "it fails its checksum"),
        });
    }
    match version {
        FORMAT_VERSION if found == expected => Ok(body),
        ..=FORMAT_VERSION => Err(Error::damaged(&path, "its header is not valid")),
        found => Err(Error::Newer { path: folder.to_owned(), found, supported: FORMAT_VERSION }),
    }
}

pub(super) fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

fn has_our_files(folder: &Path) -> bool {
    [TEXT_FILE, BARRIERS_FILE, TOP_FILE].iter().all(|name| folder.join(name).is_file())
}

/// Tells from what else is there why `folder` has no manifest of ours.
fn without_manifest(folder: &Path, problem: &str) -> Error {
    let manifest = folder.join(MANIFEST_FILE);
    if !folder.exists() {
        Error::Missing(folder.to_owned())
    } else if folder.join(WORK_FOLDER).is_dir() && !manifest.exists() {
        Error::Unfinished(folder.to_owned())
    } else if has_our_files(folder) {
        Error::damaged(&manifest, problem)
    } else {
        Error::Foreign(folder.to_owned())
    }
}
