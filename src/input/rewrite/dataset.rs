//! Writes the `.idx` of a Megatron dataset again, for the ids that are kept.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use super::{RecordEdit, Rewritten, copy};
use crate::input::ids::megatron::{MegatronIndex, Sequence};
use crate::spill::{ScratchFolder, Tape};

/// The columns wait on tapes, since the counts come before them.
pub(super) struct IndexRewriter {
    old: MegatronIndex,
    lengths: Tape,
    offsets: Tape,
    starts: Tape,
    modes: Tape,
    sequences: u64,
    documents: u64,
    offset: u64,
}

impl IndexRewriter {
    /// Holds so many `bytes` in memory.
    pub(super) fn open(path: &Path, scratch: &ScratchFolder, bytes: usize) -> Rewritten<Self> {
        let [lengths, offsets, mut starts, modes] = [(); 4].map(|()| Tape::new(scratch, bytes / 4));
        starts.append(&0u64.to_le_bytes())?;
        let old = MegatronIndex::open(path)?;
        Ok(Self { old, lengths, offsets, starts, modes, sequences: 0, documents: 0, offset: 0 })
    }

    /// Takes the next document, which is left out without a `record`. A sequence that is cut whole
    /// goes too.
    pub(super) fn document(&mut self, mut record: Option<&mut RecordEdit>) -> Rewritten {
        let (mut start, mut next_range) = (0, 0);
        for _ in 0..self.old.next_document()?.unwrap_or(0) {
            let Sequence { length, mode } = self.old.next_sequence()?;
            let Some(record) = &mut record else { continue };
            let (end, mut kept) = (start + u64::from(length), length);
            while next_range < record.ranges.len() {
                let [from, to] = record.ranges.get(next_range)?;
                kept -= to.min(end).saturating_sub(from.max(start)) as u32;
                if to > end {
                    break;
                }
                next_range += 1;
            }
            start = end;
            if kept > 0 || length == 0 {
                self.lengths.append(&kept.to_le_bytes())?;
                self.offsets.append(&self.offset.to_le_bytes())?;
                self.modes.append(mode.as_slice())?;
                self.offset += u64::from(kept) * self.old.id_type.bytes as u64;
                self.sequences += 1;
            }
        }
        if record.is_some() {
            self.starts.append(&self.sequences.to_le_bytes())?;
            self.documents += 1;
        }
        Ok(())
    }

    pub(super) fn finish(self, file: &File) -> Rewritten {
        let mut out = BufWriter::new(file);
        out.write_all(&self.old.header(self.sequences, self.documents + 1))?;
        for column in [&self.lengths, &self.offsets, &self.starts, &self.modes] {
            copy(column, 0..column.len(), &mut out)?;
        }
        Ok(out.flush()?)
    }
}
