//! BuildSubTree for the text's own trees: from L and B straight into the index.
//!
//! A sorted tree is encoded as one or more *sheaves*, each a run of neighbouring leaves that fits
//! in a buffer. Threads finish their trees in any order, so a sheaf takes the next free offset of
//! the `leaves` file, and the journal and then the top trie say where it went.

use std::ops::Range;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::forest::TreeSink;
use crate::format::TreeCoding;
use crate::format::write::{Sheaf, SheafEncoder};
use crate::io::{Context, IoResult, SpillWriter};
use crate::monitor::Counter;
use crate::prepare::TreeArrays;
use crate::trace::Activity;

/// A sheaf in its file.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct StoredSheaf {
    #[serde(with = "as_words")]
    pub(crate) sheaf: Sheaf,
    pub(crate) checksum: u32,
}

impl StoredSheaf {
    pub(crate) fn byte_range(&self) -> Range<u64> {
        self.sheaf.offset..self.sheaf.offset + self.sheaf.bytes
    }
}

/// A wave has thousands of sheaves, and the names of their fields would be most of its journal
/// entry.
mod as_words {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::Sheaf;

    type Words = [u64; size_of::<Sheaf>() / 8];

    pub(crate) fn serialize<S: Serializer>(sheaf: &Sheaf, out: S) -> Result<S::Ok, S::Error> {
        bytemuck::cast::<_, Words>(*sheaf).serialize(out)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Sheaf, D::Error> {
        Words::deserialize(from).map(bytemuck::cast)
    }
}

/// Where a part's sheaves go: its `leaves` file, here or on another machine.
pub(crate) trait LeavesSink: Sync {
    /// Starts to write `bytes` at `offset`.
    fn put(&self, offset: u64, bytes: Bytes) -> IoResult<()>;

    /// Waits until all bytes are written or sent, and their buffers are free.
    fn flush(&self) -> IoResult<()>;
}

/// Encodes sorted trees, and passes their sheaves to a [`LeavesSink`].
pub(crate) struct SheafSink<'a> {
    pub(crate) context: &'a Context,
    pub(crate) coding: &'a TreeCoding,
    pub(crate) part: u64,
    pub(crate) leaves_sink: &'a dyn LeavesSink,
    /// The length of the `leaves` file, and so the offset of the next sheaf.
    pub(crate) file_len: Counter,
    pub(crate) leaves_done: &'a Counter,
}

impl TreeSink for SheafSink<'_> {
    type Worker = SheafEncoder;
    type Output = Vec<StoredSheaf>;

    fn worker(&self) -> Self::Worker {
        SheafEncoder::new(self.coding)
    }

    fn take(
        &self,
        encoder: &mut Self::Worker,
        spill: &mut SpillWriter,
        TreeArrays { leaves, branches }: TreeArrays,
    ) -> IoResult<Vec<StoredSheaf>> {
        let _building = self.context.monitor.doing(Activity::Build);
        let (mut stored, mut done) = (Vec::new(), 0);
        while done < leaves.len() {
            let mut buffer = spill.spare_buffer();
            let mut sheaf = encoder.encode(&leaves[done..], &branches[done..], &mut buffer);
            (sheaf.part, sheaf.offset) = (self.part, self.file_len.add(sheaf.bytes) - sheaf.bytes);
            let bytes = buffer.split_to(sheaf.bytes as usize).freeze();
            stored.push(StoredSheaf { sheaf, checksum: crc32fast::hash(&bytes) });
            self.leaves_sink.put(sheaf.offset, bytes)?;
            done += sheaf.leaves as usize;
        }
        self.leaves_done.add(leaves.len() as u64);
        Ok(stored)
    }

    fn flush(&self) -> IoResult<()> {
        self.leaves_sink.flush()
    }
}
