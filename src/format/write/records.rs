//! Writes the file `records`, in the form that [`crate::format::records`] describes.

use std::io::{self, Write};

use super::levels::{LevelEntry, LevelWriter};
use crate::format::extent::CheckedExtent;
use crate::format::records::{
    BLOCK_COLUMNS, BLOCK_NAME_BYTES, DIRECTORY_COLUMNS, MAX_NAME_BYTES, RecordRun, RecordsRoot,
};
use crate::format::table::{MAX_ROWS, table_bytes};

impl LevelEntry for RecordRun {
    type Coding = ();

    fn encode(runs: &[Self], (): ()) -> Vec<u8> {
        let row = |&Self { extent, records, positions }| {
            [extent.offset, extent.bytes.into(), extent.checksum.into(), records, positions]
        };
        table_bytes::<DIRECTORY_COLUMNS>(&runs.iter().map(row).collect::<Vec<_>>())
    }

    fn of_directory(runs: &[Self], extent: CheckedExtent) -> Self {
        let records = runs.iter().map(|run| run.records).sum();
        Self { extent, records, positions: runs.iter().map(|run| run.positions).sum() }
    }
}

/// Takes the records in order, and holds one block and one directory for each level.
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

    pub(crate) fn with_fanout(out: W, fanout: usize) -> Self {
        Self {
            levels: LevelWriter::new(out, fanout, ()),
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
        let mut block = table_bytes(&self.rows);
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
