//! The directories of the tree: one entry for each of up to 256 leaf pages or lower directories.
//!
//! As in a string B-tree, an entry holds enough to pass over its child without reading it: how many
//! leaves it has, the position of the first, the branch before that one, and the least branch
//! inside. Take the suffixes of `banana` in two pages:
//!
//! ```text
//! leaves                    first   before   inside
//! $, a$, ana$, anana$       6       (0, $)   (0, a)
//! banana$, na$, nana$       0       (0, b)   (0, n)
//! ```
//!
//! Their parent's entry has the first entry's `first` and `before`. Its `inside` is the rightmost
//! of the shallowest among (0, a), (0, b) and (0, n), which is (0, n).

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::extent::CheckedExtent;
use super::leaf_page::MAX_LEAF_PAGE_BYTES;
use super::table::{MAX_ROWS, read_table, table_bound};
use crate::units::{Branch, POSITION_BITS};

/// No tree of directories is higher, even with two entries in each.
pub(super) const MAX_LEVEL: u8 = 48;
/// The level of a sheaf's directory. Leaf pages are level 0; higher levels lie in the file `top`.
pub(crate) const SHEAF_LEVEL: u8 = 1;
pub(super) const ENTRY_COLUMNS: usize = 8;
pub(crate) const MAX_DIRECTORY_BYTES: usize = table_bound(MAX_ROWS, ENTRY_COLUMNS);

/// A run of leaves as its parent knows it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub(crate) struct DirectoryEntry {
    /// Which `leaves` file holds the child, if one does.
    pub(crate) part: u64,
    pub(crate) extent: CheckedExtent,
    pub(crate) leaves: u64,
    /// The position of the first leaf.
    pub(crate) first: u64,
    /// The branch before the first leaf.
    pub(crate) before: Branch,
    /// The branch between the first leaf and the last; undefined if they are one.
    pub(crate) inside: Branch,
}

impl DirectoryEntry {
    /// The row of a directory's entry number `index`. The first row leaves out `before`: the
    /// parent has it, and it is not known yet when a sheaf is written.
    pub(super) fn row(&self, index: usize, symbol_bits: u32) -> [u64; ENTRY_COLUMNS] {
        let CheckedExtent { offset, bytes, checksum } = self.extent;
        let before = if index == 0 { 0 } else { self.before.packed(symbol_bits) };
        let inside =
            if self.inside == Branch::UNDEFINED { 0 } else { self.inside.packed(symbol_bits) + 1 };
        [self.part, offset, bytes.into(), checksum.into(), self.leaves, self.first, before, inside]
    }

    fn from_row(row: [u64; ENTRY_COLUMNS], symbol_bits: u32) -> Option<Self> {
        let [part, offset, bytes, checksum, leaves, first, before, inside] = row;
        let extent = CheckedExtent::from_columns([offset, bytes, checksum])?;
        let branch = |packed: u64| {
            (packed >> symbol_bits >> POSITION_BITS == 0)
                .then(|| Branch::unpacked(packed, symbol_bits))
        };
        let (before, inside) =
            (branch(before)?, inside.checked_sub(1).map_or(Some(Branch::UNDEFINED), branch)?);
        Some(Self { part, extent, leaves, first, before, inside }).filter(Self::is_plausible)
    }

    pub(super) fn is_plausible(&self) -> bool {
        let fits = |branch: Branch| branch.depth() >> POSITION_BITS == 0;
        (1..=1 << POSITION_BITS).contains(&self.leaves)
            && self.first < 1 << POSITION_BITS
            && fits(self.before)
            && if self.leaves == 1 { self.inside == Branch::UNDEFINED } else { fits(self.inside) }
    }

    /// The entry for a directory of `entries` that lies at `extent`.
    pub(super) fn covering(entries: &[Self], extent: CheckedExtent) -> Self {
        entries[1..].iter().fold(Self { part: 0, extent, ..entries[0] }, |all, next| Self {
            leaves: all.leaves + next.leaves,
            inside: all.inside.then(next.before).then(next.inside),
            ..all
        })
    }
}

/// Where the tree starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TreeRoot {
    pub(crate) entry: DirectoryEntry,
    pub(crate) level: u8,
    pub(crate) longest_repeat: u64,
}

/// The entries of the directory of `level` that `parent` points at, with offsets made absolute.
/// `bytes` ends in slack. `None` unless they agree with `parent`.
pub(crate) fn decode_entries(
    bytes: &[u8],
    level: u8,
    parent: &DirectoryEntry,
    symbol_bits: u32,
) -> Option<Vec<DirectoryEntry>> {
    let (rows, []) = read_table(bytes)? else { return None };
    let mut entries = Vec::with_capacity(rows.len());
    for row in rows {
        entries.push(DirectoryEntry::from_row(row, symbol_bits)?);
    }
    entries[0].before = parent.before;
    if level == SHEAF_LEVEL {
        place_pages(&mut entries, parent)?;
    }
    let summary = DirectoryEntry::covering(&entries, parent.extent);
    (summary == DirectoryEntry { part: 0, ..*parent }).then_some(entries)
}

/// A sheaf's pages lie end to end before its directory, at offsets from the sheaf's start.
fn place_pages(pages: &mut [DirectoryEntry], sheaf: &DirectoryEntry) -> Option<()> {
    let sheaf_start = sheaf.extent.offset.checked_sub(pages.last()?.extent.end())?;
    let mut expected = 0;
    for page in pages {
        if page.extent.offset != expected || page.extent.bytes as usize > MAX_LEAF_PAGE_BYTES {
            return None;
        }
        expected = page.extent.end();
        page.extent.offset += sheaf_start;
        page.part = sheaf.part;
    }
    Some(())
}
