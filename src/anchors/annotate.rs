//! Bringing values that were found in suffix order back to their anchors in text order.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use crate::bucket::{BucketBuffers, BucketSpace, Buckets};
use crate::io::{Context, DiskFile, IoResult, OrderedWriter, SpillWriter, Turn};
use crate::scan::{PassLabel, Table};
use crate::text::{Anchor, AnchorWriter, Anchors, Text};
use crate::trace::Purpose;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct Note {
    offset: u32,
    value: u64,
}

/// A file of anchors, to be looked up by their numbers.
pub(super) struct AnchorTable(pub(super) Table<Anchor>);

impl AnchorTable {
    /// Scratch for each note.
    pub(super) const NOTE_BYTES: u64 = size_of::<Note>() as u64;

    pub(super) fn new(anchors: &Anchors, stripe_bytes: usize) -> Self {
        Self(Table::new(Arc::clone(&anchors.column.file), anchors.count(), stripe_bytes))
    }

    /// Posts `value` to anchor `number`, in one of the boxes of the table's stripes.
    #[inline(always)]
    pub(super) fn note(
        &self,
        (buffers, spill): (&mut BucketBuffers, &mut SpillWriter),
        number: u64,
        value: u64,
    ) -> IoResult<()> {
        let (stripe, offset) = self.0.locate(number);
        buffers.send(spill, stripe, Note { offset: offset as u32, value })
    }

    /// Writes the anchors that have `notes` to `file`, with their values.
    pub(super) fn annotate(
        self,
        (context, text): (&Context, &Text),
        notes: Buckets,
        (file, ranked): (Arc<DiskFile>, bool),
    ) -> IoResult<Anchors> {
        const UNNOTED: u64 = u64::MAX;
        let writer = OrderedWriter::new(AnchorWriter::new(context, file, text.geometry));
        let scan = self.0.scan(context, PassLabel::new(Purpose::Anchors, text.level));
        scan.serve(notes, BucketSpace::default(), |window, reader, _| {
            let stripe = Anchor::slice(&window.runs[0].columns[0]);
            let mut values = context.arena.slab::<u64>(2 * stripe.len());
            let (noted, mut len) = (&mut *values, 0);
            // Values go in the upper half, so the anchors that overwrite them come too late to harm.
            noted[stripe.len()..].fill(UNNOTED);
            reader.each(|extent| {
                for &Note { offset, value } in bytemuck::cast_slice(extent) {
                    noted[stripe.len() + offset as usize] = value;
                }
            })?;
            for (index, &(mut anchor)) in stripe.iter().enumerate() {
                anchor.value = noted[stripe.len() + index];
                bytemuck::cast_slice_mut(noted)[len] = anchor;
                len += usize::from(anchor.value != UNNOTED);
            }
            let anchors = bytemuck::cast_slice(&noted[..2 * len]);
            writer
                .add(Turn::whole(window.number), &context.monitor, |writer| writer.append(anchors))
        })?;
        writer.into_inner().finish(ranked)
    }
}
