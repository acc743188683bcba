//! The sink of the text's own trees: BuildSubTree, straight into the index.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::forest::Sink;
use crate::index::{Sheaf, SheafEncoder, TreeCoding};
use crate::io::{DiskFile, IoResult, Log, Rig};
use crate::monitor::Counter;
use crate::trace::Activity;
use crate::units::Branch;

/// A sheaf in its file.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Stored {
    #[serde(with = "as_words")]
    pub(super) sheaf: Sheaf,
    pub(super) checksum: u32,
}

impl Stored {
    pub(super) fn extent(&self) -> Range<u64> {
        self.sheaf.offset..self.sheaf.offset + self.sheaf.bytes
    }
}

/// A wave has thousands of sheaves, and the names of their fields would be most of its record.
mod as_words {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::Sheaf;

    type Words = [u64; size_of::<Sheaf>() / 8];

    pub(super) fn serialize<S: Serializer>(sheaf: &Sheaf, out: S) -> Result<S::Ok, S::Error> {
        bytemuck::cast::<_, Words>(*sheaf).serialize(out)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Sheaf, D::Error> {
        Words::deserialize(from).map(bytemuck::cast)
    }
}

pub(super) struct SheafSink<'a> {
    pub(super) rig: &'a Rig,
    pub(super) coding: &'a TreeCoding,
    pub(super) part: u64,
    pub(super) file: Arc<DiskFile>,
    /// Each sheaf takes its place from here.
    pub(super) file_len: Counter,
    pub(super) leaves_done: &'a Counter,
}

impl Sink for SheafSink<'_> {
    type Worker = SheafEncoder;
    type Output = Vec<Stored>;

    fn worker(&self) -> Self::Worker {
        SheafEncoder::new(self.coding)
    }

    fn take(
        &self,
        encoder: &mut Self::Worker,
        log: &mut Log,
        (leaves, branches): (&[u64], &[Branch]),
    ) -> IoResult<Vec<Stored>> {
        let _building = self.rig.monitor.doing(Activity::Build);
        let (mut stored, mut done) = (Vec::new(), 0);
        while done < leaves.len() {
            let mut buffer = log.spare_buffer();
            let mut sheaf = encoder.encode(&leaves[done..], &branches[done..], &mut buffer);
            (sheaf.part, sheaf.offset) = (self.part, self.file_len.add(sheaf.bytes) - sheaf.bytes);
            let bytes = buffer.split_to(sheaf.bytes as usize).freeze();
            stored.push(Stored { sheaf, checksum: crc32fast::hash(&bytes) });
            self.rig.disk.write(&self.file, sheaf.offset, bytes)?;
            done += sheaf.leaves as usize;
        }
        self.leaves_done.add(leaves.len() as u64);
        Ok(stored)
    }

    fn flush(&self) -> IoResult<()> {
        self.file.settle()
    }
}
