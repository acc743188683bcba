//! The file `records`: the name and length of every record.
//!
//! There may be more records than fit in memory, and they are looked up both by number and by
//! position. So they lie in blocks under a B-tree whose entries count both records and positions.
//! Names are front-coded: after `chr10`, the name `chr11` is stored as 4 shared bytes and `1`.

use serde::{Deserialize, Serialize};

use super::extent::CheckedExtent;
use super::table::{MAX_ROWS, read_table, table_bound};
use crate::units::POSITION_BITS;

/// The bound that `docs/format.md` sets, so that a node has a bounded size.
pub(super) const MAX_NAME_BYTES: usize = 1 << 17;
/// A block ends once its names are this long, so that a look-up reads about one page.
pub(super) const BLOCK_NAME_BYTES: usize = 4096;
pub(super) const BLOCK_COLUMNS: usize = 3;
pub(super) const DIRECTORY_COLUMNS: usize = 5;
pub(crate) const MAX_RECORD_NODE_BYTES: usize =
    table_bound(MAX_ROWS, BLOCK_COLUMNS) + BLOCK_NAME_BYTES + MAX_NAME_BYTES;

/// A run of records as its parent knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RecordRun {
    pub(crate) extent: CheckedExtent,
    pub(crate) records: u64,
    /// Symbols and terminators.
    pub(crate) positions: u64,
}

/// Where the records start. Blocks are level 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RecordsRoot {
    pub(crate) run: RecordRun,
    pub(crate) level: u8,
}

/// A decoded block or directory. Its children are records or runs of them.
pub(crate) struct RecordNode {
    pub(crate) level: u8,
    /// The number of each child's first record, and then the one after the last.
    pub(crate) ids: Vec<u64>,
    /// The position at which each child starts, and then the one after the last.
    pub(crate) starts: Vec<u64>,
    /// Empty in a block.
    pub(crate) extents: Vec<CheckedExtent>,
    names: Vec<u8>,
    name_starts: Vec<u32>,
}

impl RecordNode {
    /// The node that `run` points at, which starts with record `id` at position `start`.
    /// `bytes` ends in slack. `None` unless it agrees with `run`.
    pub(crate) fn decode(
        bytes: &[u8],
        level: u8,
        run: &RecordRun,
        id: u64,
        start: u64,
    ) -> Option<Self> {
        let (ids, starts, name_starts) = (vec![id], vec![start], vec![0]);
        let mut node = Self { level, ids, starts, extents: vec![], names: vec![], name_starts };
        if level == 0 { node.read_block(bytes) } else { node.read_directory(bytes) }?;
        node.ids.shrink_to_fit();
        node.starts.shrink_to_fit();
        node.names.shrink_to_fit();
        let ends = (node.ids[node.len()], node.starts[node.len()]);
        (ends == (id + run.records, start + run.positions)).then_some(node)
    }

    fn read_block(&mut self, bytes: &[u8]) -> Option<()> {
        let (rows, mut tails) = read_table::<BLOCK_COLUMNS>(bytes)?;
        let mut last_name = 0..0;
        for [length, shared, fresh] in rows {
            if shared > last_name.len() as u64 || self.names.len() >= BLOCK_NAME_BYTES {
                return None;
            }
            self.names.extend_from_within(last_name.start..last_name.start + shared as usize);
            self.names.extend_from_slice(tails.split_off(..fresh as usize)?);
            last_name = last_name.end..self.names.len();
            self.name_starts.push(self.names.len() as u32);
            self.add_child(1, length + 1)?;
        }
        tails.is_empty().then_some(())
    }

    fn read_directory(&mut self, bytes: &[u8]) -> Option<()> {
        let (rows, []) = read_table::<DIRECTORY_COLUMNS>(bytes)? else { return None };
        for [offset, bytes, checksum, records, positions] in rows {
            self.extents.push(CheckedExtent::from_columns([offset, bytes, checksum])?);
            self.add_child(records, positions)?;
        }
        Some(())
    }

    fn add_child(&mut self, records: u64, positions: u64) -> Option<()> {
        let last = self.len();
        self.ids.push(self.ids[last] + records);
        self.starts.push(self.starts[last] + positions);
        ((1..=positions).contains(&records) && positions <= 1 << POSITION_BITS).then_some(())
    }

    pub(crate) fn len(&self) -> usize {
        self.ids.len() - 1
    }

    pub(crate) fn run(&self, slot: usize) -> RecordRun {
        RecordRun {
            extent: self.extents[slot],
            records: self.ids[slot + 1] - self.ids[slot],
            positions: self.starts[slot + 1] - self.starts[slot],
        }
    }

    pub(crate) fn name(&self, slot: usize) -> &[u8] {
        &self.names[self.name_starts[slot] as usize..self.name_starts[slot + 1] as usize]
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        2 * size_of_val(&*self.ids)
            + size_of::<CheckedExtent>() * self.extents.capacity()
            + size_of::<u32>() * self.name_starts.capacity()
            + self.names.len()
    }
}
