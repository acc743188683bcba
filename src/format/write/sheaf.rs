//! Encodes sorted leaves as sheaves.
//!
//! Virtual trees are finished in any order, on any thread and any machine, so what they write
//! cannot depend on its place in the tree. A *sheaf* is up to 256 leaf pages, followed by their
//! directory and padding. It holds no rank, and its offsets count from its own start. The caller
//! appends it to a `leaves` file, and later gives its [`Sheaf`] to the
//! [`TopWriter`](super::TopWriter).

use std::mem::take;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::leaf_page::LeafPageEncoder;
use super::node_count::NodeCount;
use crate::format::coding::TreeCoding;
use crate::format::directory::{DirectoryEntry, ENTRY_COLUMNS};
use crate::format::extent::CheckedExtent;
use crate::format::leaf_page::MAX_LEAF_PAGE_BYTES;
use crate::format::table::{table_bound, table_room, write_table};
use crate::units::Branch;

/// The most that an entry adds to a sheaf's directory: 20 bits of offset, 12 of length, 32 of
/// checksum, 8 of count, a position and two branches.
const ROW_BYTES: usize = 29;

/// What the top needs to know of a sheaf: some leaf pages and their directory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub(crate) struct Sheaf {
    /// How many leaves it took.
    pub(crate) leaves: u64,
    /// Its length, padded with zeros to a multiple of [`TreeCoding::ALIGNMENT`].
    pub(crate) bytes: u64,
    /// For the caller to set: which `leaves` file holds it.
    pub(crate) part: u64,
    /// For the caller to set: where in that file it starts.
    pub(crate) offset: u64,
    /// The branch before its first leaf, which the caller may set later.
    pub(crate) before: Branch,
    pub(super) directory: CheckedExtent,
    pub(super) first: u64,
    pub(super) inside: Branch,
    pub(super) deepest: u64,
}

/// Turns runs of leaves into sheaves. It takes about 50 KiB.
pub(crate) struct SheafEncoder {
    fanout: usize,
    alignment: usize,
    symbol_bits: u32,
    pages: Box<LeafPageEncoder>,
    spare: Box<[u8; MAX_LEAF_PAGE_BYTES]>,
    entries: Vec<DirectoryEntry>,
    rows: Vec<[u64; ENTRY_COLUMNS]>,
    /// The bytes of the pages in the open sheaf.
    pages_end: usize,
    /// The greatest depth between its leaves.
    deepest: u64,
    /// Of all pages since [`Self::take_nodes`].
    nodes: Option<NodeCount>,
}

impl SheafEncoder {
    /// The shortest buffer that is sure to take a page and its directory.
    pub(crate) const LEAST_BUFFER: usize = 2 * TreeCoding::ALIGNMENT;

    pub(crate) fn new(coding: &TreeCoding) -> Self {
        Self {
            fanout: coding.fanout,
            alignment: coding.alignment,
            symbol_bits: coding.symbol_bits(),
            pages: Box::new(LeafPageEncoder::new(coding)),
            spare: Box::new([0; _]),
            entries: Vec::with_capacity(coding.fanout),
            rows: Vec::with_capacity(coding.fanout),
            pages_end: 0,
            deepest: 0,
            nodes: None,
        }
    }

    /// Encodes as many of the first `leaves` as fit in a sheaf and in `out`, at least one.
    #[cfg(any(test, feature = "kernels", fuzzing))]
    pub(crate) fn encode(&mut self, leaves: &[u64], branches: &[Branch], out: &mut [u8]) -> Sheaf {
        self.add(leaves, branches, out);
        self.finish(out)
    }

    /// Adds pages to the open sheaf in `out` while they fit, and returns how many of `leaves` they
    /// hold. An empty sheaf takes at least one. Only a sheaf's last page may be short.
    ///
    /// `branches[i]` lies before `leaves[i]`. That of a sheaf's first leaf only goes to
    /// [`Sheaf::before`]. A full sheaf of real text takes 300 to 500 KiB.
    pub(crate) fn add(&mut self, leaves: &[u64], branches: &[Branch], out: &mut [u8]) -> usize {
        assert!(!leaves.is_empty() && leaves.len() == branches.len());
        assert!(out.len() >= Self::LEAST_BUFFER);
        let room = out.len() - out.len() % self.alignment;
        crate::cpu::with_wide_vectors(
            #[inline(always)]
            || self.encode_pages(leaves, branches, &mut out[..room]),
        )
    }

    /// Ends the open sheaf in `out`, which has a page at least.
    pub(crate) fn finish(&mut self, out: &mut [u8]) -> Sheaf {
        let (pages_end, deepest) = (take(&mut self.pages_end), take(&mut self.deepest));

        let end = pages_end + write_table(&self.rows, &mut out[pages_end..]);
        let padded = end.next_multiple_of(self.alignment);
        out[end..padded].fill(0);

        let directory = CheckedExtent::of(&out[pages_end..end], pages_end as u64);
        let DirectoryEntry { leaves, first, before, inside, .. } =
            DirectoryEntry::covering(&self.entries, directory);
        self.entries.clear();
        self.rows.clear();
        let bytes = padded as u64;
        Sheaf { leaves, bytes, part: 0, offset: 0, before, directory, first, inside, deepest }
    }

    /// The nodes between all leaves that were added since the last call.
    pub(crate) fn take_nodes(&mut self) -> NodeCount {
        self.nodes.take().unwrap_or_default()
    }

    /// The stack walk alone. Returns the nodes that it opened.
    #[cfg(feature = "kernels")]
    pub(crate) fn count_nodes(&mut self, branches: &[Branch]) -> usize {
        crate::cpu::with_wide_vectors(
            #[inline(always)]
            || {
                let mut nodes = 0;
                for page in branches.chunks(self.fanout) {
                    let base = page[1..].iter().map(|branch| branch.depth()).min().unwrap_or(0);
                    nodes += self.pages.shape.build_sub_tree(&page[1..], base).nodes;
                }
                nodes
            },
        )
    }

    #[inline(always)]
    fn encode_pages(&mut self, leaves: &[u64], branches: &[Branch], out: &mut [u8]) -> usize {
        let (mut at, mut deepest, mut taken) = (self.pages_end, self.deepest, 0);
        let pages = leaves.chunks(self.fanout).zip(branches.chunks(self.fanout));
        for (leaves, branches) in pages.take(self.fanout - self.entries.len()) {
            // Near the end of `out` a page is encoded into `spare`, and copied if it fits. Stopping
            // at the worst case instead would leave much of a short buffer unused.
            let directory_bytes =
                table_bound(1, ENTRY_COLUMNS) + (self.entries.len() + 1) * ROW_BYTES;
            let room = out.len().saturating_sub(at + directory_bytes);
            let is_tight = room < MAX_LEAF_PAGE_BYTES;
            let target = if is_tight { &mut self.spare[..] } else { &mut out[at..] };
            let page = self.pages.encode(leaves, &branches[1..], target);
            let entry = DirectoryEntry {
                part: 0,
                extent: CheckedExtent::of(&target[..page.bytes], at as u64),
                leaves: leaves.len() as u64,
                first: leaves[0],
                before: branches[0],
                inside: page.least,
            };
            self.rows.push(entry.row(self.entries.len(), self.symbol_bits));
            // The bound on the directory is about twice its length, so the last pages measure it.
            if page.bytes > room && at + page.bytes + table_room(&self.rows) > out.len() {
                self.rows.pop();
                break;
            } else if is_tight {
                out[at..at + page.bytes].copy_from_slice(&self.spare[..page.bytes]);
            }
            deepest = deepest.max(page.deepest).max(if at > 0 { branches[0].depth() } else { 0 });
            self.entries.push(entry);
            if let Some(nodes) = &mut self.nodes {
                nodes.add_branch(branches[0]);
            }
            self.nodes.get_or_insert_default().add_page(
                &branches[1..],
                page.nodes,
                page.least.depth(),
            );
            (at, taken) = (at + page.bytes, taken + leaves.len());
        }
        (self.pages_end, self.deepest) = (at, deepest);
        taken
    }
}
