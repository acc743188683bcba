//! The file `records`: blocks of lengths and names, under directories that count them.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use super::bits::{MAX_ROWS, read_table, table, table_bound};
use super::levels::{Extent, LevelWriter, Summary};
use crate::units::POSITION_BITS;

const MAX_NAME_BYTES: usize = 1 << 17;
/// A block ends once its names are this long.
const BLOCK_NAME_BYTES: usize = 4096;
const BLOCK_COLUMNS: usize = 3;
const DIRECTORY_COLUMNS: usize = 5;
pub(super) const MAX_NODE_BYTES: usize =
    table_bound(MAX_ROWS, BLOCK_COLUMNS) + BLOCK_NAME_BYTES + MAX_NAME_BYTES;

/// A run of records as its parent knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct RecordRun {
    pub(super) extent: Extent,
    pub(super) records: u64,
    /// Symbols and terminators.
    pub(super) positions: u64,
}

impl Summary for RecordRun {
    fn encode(runs: &[Self]) -> Vec<u8> {
        let row = |&Self { extent, records, positions }| {
            [extent.offset, extent.bytes.into(), extent.checksum.into(), records, positions]
        };
        table::<DIRECTORY_COLUMNS>(&runs.iter().map(row).collect::<Vec<_>>())
    }

    fn of_directory(runs: &[Self], extent: Extent) -> Self {
        let records = runs.iter().map(|run| run.records).sum();
        Self { extent, records, positions: runs.iter().map(|run| run.positions).sum() }
    }
}

/// Where the records start. Blocks are level 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RecordsRoot {
    pub(super) run: RecordRun,
    pub(super) level: u8,
}

/// Writes the file `records`, in bounded memory.
pub(crate) struct RecordsWriter<W> {
    levels: LevelWriter<W, RecordRun>,
    fanout: usize,
    /// A record's length, and how many bytes of its name repeat the last name and how many follow.
    rows: Vec<[u64; BLOCK_COLUMNS]>,
    name_tails: Vec<u8>,
    name_bytes: usize,
    last_name: Vec<u8>,
}

impl<W: Write> RecordsWriter<W> {
    pub(crate) fn new(out: W) -> Self {
        Self::with_fanout(out, MAX_ROWS)
    }

    pub(super) fn with_fanout(out: W, fanout: usize) -> Self {
        Self {
            levels: LevelWriter::new(out, fanout),
            fanout,
            rows: Vec::new(),
            name_tails: Vec::new(),
            name_bytes: 0,
            last_name: Vec::new(),
        }
    }

    /// Adds the next record. `length` leaves out the terminator.
    pub(crate) fn push(&mut self, name: &[u8], length: u64) -> io::Result<()> {
        if name.len() > MAX_NAME_BYTES {
            let message = format!("a record's name is longer than {MAX_NAME_BYTES} bytes");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        let shared = name.iter().zip(&self.last_name).take_while(|(a, b)| a == b).count();
        self.rows.push([length, shared as u64, (name.len() - shared) as u64]);
        self.name_tails.extend_from_slice(&name[shared..]);
        self.name_bytes += name.len();
        name.clone_into(&mut self.last_name);
        if self.rows.len() == self.fanout || self.name_bytes >= BLOCK_NAME_BYTES {
            self.end_block()?;
        }
        Ok(())
    }

    fn end_block(&mut self) -> io::Result<()> {
        let mut block = table(&self.rows);
        block.append(&mut self.name_tails);
        let extent = self.levels.append(&block)?;
        let records = self.rows.len() as u64;
        let positions = self.rows.drain(..).map(|[length, ..]| length + 1).sum();
        self.name_bytes = 0;
        self.last_name.clear();
        self.levels.push(RecordRun { extent, records, positions })
    }

    /// Writes what is left and flushes. Making the file durable is up to the caller.
    pub(crate) fn finish(mut self) -> io::Result<RecordsRoot> {
        if !self.rows.is_empty() {
            self.end_block()?;
        }
        let (run, level) = self.levels.finish()?;
        Ok(RecordsRoot { run, level })
    }
}

/// A decoded block or directory. Its children are records or runs of them.
pub(super) struct RecordNode {
    pub(super) level: u8,
    /// The number of each child's first record, and then the one after the last.
    pub(super) ids: Vec<u64>,
    /// The position at which each child starts, and then the one after the last.
    pub(super) starts: Vec<u64>,
    /// Empty in a block.
    pub(super) extents: Vec<Extent>,
    names: Vec<u8>,
    name_starts: Vec<u32>,
}

impl RecordNode {
    /// The node that `run` points at, which starts with record `id` at position `start`.
    /// `bytes` ends in slack. `None` unless it agrees with `run`.
    pub(super) fn decode(
        bytes: &[u8],
        level: u8,
        run: &RecordRun,
        (id, start): (u64, u64),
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
            self.extents.push(Extent::from_columns([offset, bytes, checksum])?);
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

    pub(super) fn len(&self) -> usize {
        self.ids.len() - 1
    }

    pub(super) fn run(&self, slot: usize) -> RecordRun {
        RecordRun {
            extent: self.extents[slot],
            records: self.ids[slot + 1] - self.ids[slot],
            positions: self.starts[slot + 1] - self.starts[slot],
        }
    }

    pub(super) fn name(&self, slot: usize) -> &[u8] {
        &self.names[self.name_starts[slot] as usize..self.name_starts[slot + 1] as usize]
    }

    pub(super) fn heap_bytes(&self) -> usize {
        2 * size_of_val(&*self.ids)
            + size_of::<Extent>() * self.extents.capacity()
            + size_of::<u32>() * self.name_starts.capacity()
            + self.names.len()
    }
}
