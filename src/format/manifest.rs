//! The file that makes a folder an index: a fixed header, and then JSON.
//!
//! It holds the parameters of the other files, their lengths, and the roots of the tree and of the
//! records. Every version of the format has the same header, so that a reader can tell a damaged
//! manifest from a newer one.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::coding::TreeCoding;
use super::directory::{MAX_LEVEL, SHEAF_LEVEL, TreeRoot};
use super::extent::CheckedExtent;
use super::records::RecordsRoot;
use crate::text::{Alphabet, Barrier, PageLayout, Vocabulary};
use crate::units::{Branch, POSITION_BITS};

/// The version of the format in which indexes of bytes are written. Those of tokens have version 2.
pub const FORMAT_VERSION: u32 = 1;
pub(crate) const TOKENS_VERSION: u32 = 2;

pub(crate) const MAGIC: &[u8; 8] = b"ERAINDEX";
/// The bound that `docs/format.md` sets, so that a reader need not read more of a foreign file.
pub(crate) const MAX_MANIFEST_BYTES: u64 = 2 << 20;

/// All that a reader must know before it reads a page.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Manifest {
    #[serde(flatten)]
    pub(crate) symbols: Symbols,
    pub(crate) text_page_bytes: usize,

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

/// What the symbols of a text are.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged, expecting = "it describes neither bytes nor tokens")]
pub(crate) enum Symbols {
    Bytes(Arc<ByteFacts>),
    Tokens { tokens: TokenFacts },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ByteFacts {
    /// How often each of the 256 bytes occurs in the text.
    pub(crate) symbol_counts: Vec<u64>,
    pub(crate) alphabet: Alphabet,
    pub(crate) nucleotide: bool,
    pub(crate) utf8: bool,
    pub(crate) case_folded: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TokenFacts {
    pub(crate) distinct: u32,
    /// The two parts of the file `vocabulary`.
    pub(crate) bitmap: CheckedExtent,
    pub(crate) list: CheckedExtent,
    /// All of the file `tokenizer`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) tokenizer: Option<CheckedExtent>,
}

impl TokenFacts {
    pub(crate) fn of(vocabulary: &Vocabulary, tokenizer: Option<CheckedExtent>) -> Self {
        let [bitmap, list] = vocabulary.parts();
        let bitmap = CheckedExtent::of(bitmap, 0);
        let list = CheckedExtent::of(list, bitmap.end());
        Self { distinct: vocabulary.len(), bitmap, list, tokenizer }
    }
    /// Once it is loaded, each word of the bitmap has a count of half its size.
    pub(crate) fn vocabulary_memory(&self) -> u64 {
        self.vocabulary_bytes() + self.bitmap.end() / 2
    }

    pub(crate) fn vocabulary_bytes(&self) -> u64 {
        self.list.end()
    }

    pub(crate) fn tokenizer_bytes(&self) -> u64 {
        self.tokenizer.map_or(0, CheckedExtent::end)
    }
}

impl Symbols {
    /// The bits of a code in the text.
    pub(crate) fn bits(&self) -> u32 {
        match self {
            Self::Bytes(bytes) => bytes.alphabet.bits(),
            Self::Tokens { tokens } => Vocabulary::code_bits(tokens.distinct),
        }
    }

    pub(crate) fn bytes(&self) -> Option<&Arc<ByteFacts>> {
        if let Self::Bytes(bytes) = self { Some(bytes) } else { None }
    }

    pub(crate) fn tokens(&self) -> Option<&TokenFacts> {
        if let Self::Tokens { tokens } = self { Some(tokens) } else { None }
    }

    /// Whether a text of `symbols` symbols can have them.
    fn is_consistent(&self, symbols: u64) -> bool {
        match self {
            Self::Bytes(bytes) => {
                let add = |sum: u64, &count: &u64| sum.checked_add(count);
                bytes.symbol_counts.len() == 256
                    && bytes.symbol_counts.iter().try_fold(0, add) == Some(symbols)
                    && Alphabet::from_letters(bytes.alphabet.letters().to_vec()).is_some()
            }
            Self::Tokens { tokens: TokenFacts { distinct, bitmap, list, tokenizer } } => {
                *distinct <= Vocabulary::MOST_TOKENS
                    && u64::from(*distinct) <= symbols
                    && (bitmap.offset, list.offset) == (0, bitmap.end())
                    && bitmap.bytes.is_multiple_of(8)
                    && bitmap.bytes <= Vocabulary::SMALL_IDS / 8
                    && list.bytes.is_multiple_of(4)
                    && list.bytes / 4 <= *distinct
                    && tokenizer.is_none_or(|file| file.offset == 0)
            }
        }
    }
}

impl Manifest {
    pub(crate) fn version(&self) -> u32 {
        if self.symbols.tokens().is_some() { TOKENS_VERSION } else { FORMAT_VERSION }
    }
    /// The content of the file.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        with_manifest_header(
            self.version(),
            &serde_json::to_vec(self).expect("a manifest is plain data"),
        )
    }

    /// Whether its values are in range and agree with each other.
    pub(crate) fn is_consistent(&self) -> bool {
        let (records, tree) = (self.records.run, self.tree.entry);
        let symbols = tree.leaves.checked_sub(records.records);
        symbols.is_some_and(|symbols| self.symbols.is_consistent(symbols))
            && self.coding.token_bits == self.symbols.tokens().map(|_| self.symbols.bits())

&& records.positions == tree.leaves
            && records.records > 0
            && self.internal_nodes.is_none_or(|nodes| (1..=tree.leaves).contains(&nodes))
            && tree.is_plausible()
            && tree.before == Branch::default()
            // At depth 0 a branch is its ordinal, however many bits that has.
            && (tree.leaves == 1 || tree.inside.0 >> self.coding.symbol_bits() == 0)
            && self.tree.longest_repeat < 1 << POSITION_BITS
            && (SHEAF_LEVEL + 1..=MAX_LEVEL).contains(&self.tree.level)
            && (1..=MAX_LEVEL).contains(&self.records.level)
            && PageLayout::PAGE_SIZES.contains(&self.text_page_bytes)
            && self.barriers_bytes.is_multiple_of(size_of::<Barrier>() as u64)
            && self.coding.is_valid()
    }

    pub(crate) fn layout(&self) -> PageLayout {
        PageLayout::new(self.symbols.bits(), self.text_page_bytes)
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
