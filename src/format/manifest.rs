//! The file that makes a folder an index: a fixed header, and then JSON.
//!
//! It holds the parameters of the other files, their lengths, and the roots of the tree and of the
//! records. Every version of the format has the same header, so that a reader can tell a damaged
//! manifest from a newer one.

use serde::{Deserialize, Serialize};

use super::coding::TreeCoding;
use super::directory::{MAX_LEVEL, SHEAF_LEVEL, TreeRoot};
use super::records::RecordsRoot;
use crate::text::{Alphabet, Barrier, PageLayout};
use crate::units::{Branch, POSITION_BITS};

/// The version of the format that this release writes and reads.
pub const FORMAT_VERSION: u32 = 1;

pub(crate) const MAGIC: &[u8; 8] = b"ERAINDEX";
/// The bound that `docs/format.md` sets, so that a reader need not read more of a foreign file.
pub(crate) const MAX_MANIFEST_BYTES: u64 = 2 << 20;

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
    /// The root included. Earlier releases did not record it, and a build may fail to count it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) internal_nodes: Option<u64>,
}

impl Manifest {
    /// The content of the file.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        with_manifest_header(
            FORMAT_VERSION,
            &serde_json::to_vec(self).expect("a manifest is plain data"),
        )
    }

    /// Whether its values are in range and agree with each other.
    pub(crate) fn is_consistent(&self) -> bool {
        let (records, tree) = (self.records.run, self.tree.entry);
        let add = |sum: u64, &count: &u64| sum.checked_add(count);
        self.symbol_counts.len() == 256
            && self.symbol_counts.iter().try_fold(records.records, add) == Some(tree.leaves)
            && records.positions == tree.leaves
            && records.records > 0
            && self.internal_nodes.is_none_or(|nodes| (1..=tree.leaves).contains(&nodes))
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

    pub(crate) fn layout(&self) -> PageLayout {
        PageLayout::new(self.alphabet.bits(), self.text_page_bytes)
    }
}

/// The file of a manifest with this `body`.
pub(crate) fn with_manifest_header(version: u32, body: &[u8]) -> Vec<u8> {
    let checked = [&version.to_le_bytes(), &(body.len() as u32).to_le_bytes(), body].concat();
    [&MAGIC[..], &crc32fast::hash(&checked).to_le_bytes(), &checked].concat()
}

/// What the header of a manifest says.
pub(crate) struct ManifestHeader {
    /// Whether the file has the checksum that the header gives.
    pub(crate) is_intact: bool,
    pub(crate) version: u32,
    pub(crate) body_bytes: u32,
}

impl ManifestHeader {
    /// The magic, then the checksum of all that follows it, the version and the length of the body.
    pub(crate) const BYTES: usize = 20;

    /// The header of the whole file `bytes`, and the body. `None` if it is too short for a header.
    pub(crate) fn split(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (header, body) = bytes.split_first_chunk::<{ Self::BYTES }>()?;
        let (fields, _) = header[MAGIC.len()..].as_chunks::<4>();
        let [checksum, version, body_bytes] = [0, 1, 2].map(|at| u32::from_le_bytes(fields[at]));
        let is_intact = checksum == crc32fast::hash(&bytes[MAGIC.len() + size_of_val(&checksum)..]);
        Some((Self { is_intact, version, body_bytes }, body))
    }
}
