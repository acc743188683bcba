//! BuildSubTree for the text's own trees: from L and B straight into the index.
//!
//! A sorted tree is encoded as one or more *sheaves*, each a run of neighbouring leaves that fits
//! in a buffer. Threads finish their trees in any order, so a sheaf takes the next free offset of
//! the `leaves` file, and the journal and then the top trie say where it went.

use std::ops::Range;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::derive::StreamingSink;
use crate::forest::TreeSink;
use crate::format::TreeCoding;
use crate::format::write::{NodeCount, Sheaf, SheafEncoder};
use crate::io::{Buffer, BufferPool, Context, IoResult, SpillWriter};
use crate::monitor::Counter;
use crate::prepare::TreeArrays;
use crate::trace::Activity;

/// The largest count of nodes that a journal takes for one tree, in progressions of 16 bytes. A wave
/// holds those of all its trees in memory.
const MOST_NODE_COUNT_SIZE: usize = 1024;

/// A sheaf in its file.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredSheaf {
    #[serde(with = "as_words")]
    pub(crate) sheaf: Sheaf,
    pub(crate) checksum: u32,
    /// A tree's first sheaf has the nodes of the whole tree, unless those could not be counted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) nodes: Option<Box<NodeCount>>,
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

/// One thread's tree, while it is encoded.
pub(crate) struct OpenTree {
    encoder: SheafEncoder,
    /// That of the open sheaf.
    buffer: Option<Buffer>,
    stored: Vec<StoredSheaf>,
}

impl SheafSink<'_> {
    fn open_tree(&self) -> OpenTree {
        OpenTree { encoder: SheafEncoder::new(self.coding), buffer: None, stored: Vec::new() }
    }

    fn encode(
        &self,
        tree: &mut OpenTree,
        arrays: TreeArrays,
        take_buffer: impl Fn() -> Buffer,
    ) -> IoResult<()> {
        let (TreeArrays { leaves, branches, .. }, mut done) = (arrays, 0);
        loop {
            let buffer = tree.buffer.get_or_insert_with(&take_buffer);
            done += tree.encoder.add(&leaves[done..], &branches[done..], buffer);
            if done == leaves.len() {
                return Ok(());
            }
            self.end_sheaf(tree)?;
        }
    }

    fn end_sheaf(&self, tree: &mut OpenTree) -> IoResult<()> {
        let mut buffer = tree.buffer.take().expect("a sheaf is open");
        let mut sheaf = tree.encoder.finish(&mut buffer);
        (sheaf.part, sheaf.offset) = (self.part, self.file_len.add(sheaf.bytes) - sheaf.bytes);
        let bytes = buffer.split_to(sheaf.bytes as usize).freeze();
        tree.stored.push(StoredSheaf { sheaf, checksum: crc32fast::hash(&bytes), nodes: None });
        self.leaves_done.add(sheaf.leaves);
        self.leaves_sink.put(sheaf.offset, bytes)
    }
}

impl TreeSink for SheafSink<'_> {
    type Worker = OpenTree;
    type Output = Vec<StoredSheaf>;

    fn worker(&self) -> OpenTree {
        self.open_tree()
    }

    fn take(
        &self,
        tree: &mut OpenTree,
        spill: &mut SpillWriter,
        arrays: TreeArrays,
    ) -> IoResult<Vec<StoredSheaf>> {
        let _building = self.context.monitor.doing(Activity::Build);
        self.encode(tree, arrays, || spill.spare_buffer())?;
        self.end_tree(tree)
    }

    fn flush(&self) -> IoResult<()> {
        self.leaves_sink.flush()
    }
}

impl StreamingSink for SheafSink<'_> {
    type Worker = OpenTree;
    type Output = Vec<StoredSheaf>;

    fn worker(&self) -> OpenTree {
        self.open_tree()
    }

    fn add(&self, tree: &mut OpenTree, buffers: &BufferPool, arrays: TreeArrays) -> IoResult<()> {
        self.encode(tree, arrays, || buffers.take(&self.context.monitor))
    }

    fn end_tree(&self, tree: &mut OpenTree) -> IoResult<Vec<StoredSheaf>> {
        self.end_sheaf(tree)?;
        let nodes = tree.encoder.take_nodes();
        // The copy has no spare capacity.
        tree.stored[0].nodes =
            (nodes.size() <= MOST_NODE_COUNT_SIZE).then(|| Box::new(nodes.clone()));
        Ok(std::mem::take(&mut tree.stored))
    }

    fn flush(&self) -> IoResult<()> {
        self.leaves_sink.flush()
    }
}
