//! A directory: one entry for each of up to 256 pages or lower directories.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::bits::{MAX_ROWS, read_table, table, table_bound};
use super::leaf_page::{LeafPage, MAX_PAGE_BYTES};
use super::levels::{Extent, Summary};
use super::pins::{Slot, slots};
use crate::units::{Branch, POSITION_BITS, Symbol};

/// Leaf pages are level 0, their directories this, and all above lies in the file `top`.
pub(super) const SHEAF_LEVEL: u8 = 1;
pub(super) const COLUMNS: usize = 8;
pub(super) const MAX_DIRECTORY_BYTES: usize = table_bound(MAX_ROWS, COLUMNS);

/// A run of leaves as its parent knows it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub(super) struct Entry {
    /// Which `leaves` file holds the child, if one does.
    pub(super) part: u64,
    pub(super) extent: Extent,
    pub(super) leaves: u64,
    /// The position of the first leaf.
    pub(super) first: u64,
    /// The branch before the first leaf.
    pub(super) before: Branch,
    /// The branch between the first leaf and the last; undefined if they are one.
    pub(super) inside: Branch,
}

impl Entry {
    /// The row of a directory's entry number `index`. The first row leaves out `before`: the
    /// parent has it, and it is not known yet when a sheaf is written.
    pub(super) fn row(&self, index: usize) -> [u64; COLUMNS] {
        let Extent { offset, bytes, checksum } = self.extent;
        let before = if index == 0 { 0 } else { self.before.0 };
        let inside = self.inside.0.wrapping_add(1);
        [self.part, offset, bytes.into(), checksum.into(), self.leaves, self.first, before, inside]
    }

    fn from_row(row: [u64; COLUMNS]) -> Option<Self> {
        let [part, offset, bytes, checksum, leaves, first, before, inside] = row;
        let extent = Extent::from_columns([offset, bytes, checksum])?;
        let (before, inside) = (Branch(before), Branch(inside.wrapping_sub(1)));
        Some(Self { part, extent, leaves, first, before, inside }).filter(Self::is_plausible)
    }

    pub(super) fn is_plausible(&self) -> bool {
        let fits = |branch: Branch| branch.0 >> (POSITION_BITS + Symbol::BITS) == 0;
        (1..=1 << POSITION_BITS).contains(&self.leaves)
            && self.first < 1 << POSITION_BITS
            && fits(self.before)
            && if self.leaves == 1 { self.inside == Branch::UNDEFINED } else { fits(self.inside) }
    }
}

impl Summary for Entry {
    fn encode(entries: &[Self]) -> Vec<u8> {
        let rows: Vec<_> = entries.iter().enumerate().map(|(at, entry)| entry.row(at)).collect();
        table(&rows)
    }

    fn of_directory(entries: &[Self], extent: Extent) -> Self {
        entries[1..].iter().fold(Self { part: 0, extent, ..entries[0] }, |all, next| Self {
            leaves: all.leaves + next.leaves,
            inside: all.inside.then(next.before).then(next.inside),
            ..all
        })
    }
}

/// A branching between the first leaves of two neighbouring entries, as a node of a binary trie.
#[derive(Clone, Copy, Default)]
pub(super) struct Fork {
    pub(super) branch: Branch,
    /// The forks to the left and right, or 0 where only one entry is left.
    pub(super) next: [u8; 2],
}

/// A decoded directory, with ranks and offsets made absolute.
pub(super) struct Directory {
    pub(super) level: u8,
    pub(super) entries: Vec<Entry>,
    /// The rank at which each entry starts, and then the rank after the last.
    pub(super) starts: Vec<u64>,
    /// Fork `i` lies between entries `i - 1` and `i`. Fork 0 has the trie's root on its right.
    pub(super) forks: Vec<Fork>,
    /// A slot for each child in one of these, if the children may be pinned.
    pub(super) pinned_directories: Vec<Slot<Directory>>,
    pub(super) pinned_pages: Vec<Slot<LeafPage>>,
}

impl Directory {
    const ENTRY_BYTES: usize =
        size_of::<Entry>() + size_of::<u64>() + size_of::<Fork>() + size_of::<Slot<Self>>();
    pub(super) const MAX_HEAP_BYTES: usize = (MAX_ROWS + 4) * Self::ENTRY_BYTES;

    /// The directory that `parent` points at, whose first leaf has rank `start`. `bytes` ends in
    /// slack. `None` unless it agrees with `parent`.
    pub(super) fn decode(bytes: &[u8], level: u8, parent: &Entry, start: u64) -> Option<Self> {
        let (rows, []) = read_table(bytes)? else { return None };
        let mut entries = Vec::with_capacity(rows.len());
        let mut starts = Vec::with_capacity(rows.len() + 1);
        starts.push(start);
        for row in rows {
            let entry = Entry::from_row(row)?;
            starts.push(starts[entries.len()] + entry.leaves);
            entries.push(entry);
        }
        entries[0].before = parent.before;
        if level == SHEAF_LEVEL {
            place_pages(&mut entries, parent)?;
        }
        let agrees = Entry::of_directory(&entries, parent.extent) == Entry { part: 0, ..*parent };
        agrees.then(|| Self {
            level,
            forks: forks(&entries),
            entries,
            starts,
            pinned_directories: Vec::new(),
            pinned_pages: Vec::new(),
        })
    }

    /// Lets its children be pinned, if they are of `lowest_level` or above.
    pub(super) fn with_slots(mut self, lowest_level: u8) -> Self {
        match self.level {
            level if level <= lowest_level => {}
            SHEAF_LEVEL => self.pinned_pages = slots(self.entries.len()),
            _ => self.pinned_directories = slots(self.entries.len()),
        }
        self
    }

    /// The entry that holds `rank`, or the nearest.
    #[inline]
    pub(super) fn slot_of(&self, rank: u64) -> usize {
        self.starts[1..self.entries.len()].partition_point(|&start| start <= rank)
    }

    pub(super) fn end(&self) -> u64 {
        self.starts[self.entries.len()]
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.starts.len() * Self::ENTRY_BYTES
    }
}

/// A sheaf's pages lie end to end before its directory, at offsets from the sheaf's start.
fn place_pages(pages: &mut [Entry], sheaf: &Entry) -> Option<()> {
    let sheaf_start = sheaf.extent.offset.checked_sub(pages.last()?.extent.end())?;
    let mut expected = 0;
    for page in pages {
        if page.extent.offset != expected || page.extent.bytes as usize > MAX_PAGE_BYTES {
            return None;
        }
        expected = page.extent.end();
        page.extent.offset += sheaf_start;
        page.part = sheaf.part;
    }
    Some(())
}

/// The Cartesian tree of the branches between the entries' first leaves.
fn forks(entries: &[Entry]) -> Vec<Fork> {
    let mut forks = vec![Fork::default(); entries.len()];
    let mut right_spine = vec![0];
    for index in 1..entries.len() {
        let branch = entries[index - 1].inside.then(entries[index].before);
        let mut left = 0;
        let deeper = |top: &mut usize| forks[*top].branch.depth() > branch.depth();
        while let Some(top) = right_spine.pop_if(deeper) {
            left = top;
        }
        forks[index] = Fork { branch, next: [left as u8, 0] };
        forks[right_spine[right_spine.len() - 1]].next[1] = index as u8;
        right_spine.push(index);
    }
    forks
}
