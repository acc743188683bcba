//! Brings names and ranks, which are found in suffix order, back to their anchors in text order.
//!
//! This is a permutation of more values than memory holds. Each value is sent to the bucket of the
//! stripe of the anchors' file that has its anchor. One pass then reads each stripe with its
//! bucket, and writes out the anchors that got a value.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use crate::bucket::{BucketSpace, BucketWriter, Buckets};
use crate::communicator::Communicator;
use crate::io::{Context, DiskFile, IoResult, OrderedWriter, Turn};
use crate::scan::{PassInfo, Table};
use crate::text::{Anchor, AnchorWriter, Anchors, Text};
use crate::trace::Purpose;

/// The value for the anchor at `offset` of a stripe.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct Annotation {
    offset: u32,
    value: u64,
}

/// A file of anchors, to be looked up by their numbers.
pub(super) struct AnchorTable(pub(super) Table<Anchor>);

impl AnchorTable {
    /// Scratch for each value that is sent.
    pub(super) const ANNOTATION_BYTES: u64 = size_of::<Annotation>() as u64;

    pub(super) fn new(anchors: &Anchors, stripe_bytes: usize) -> Self {
        Self(Table::new(Arc::clone(&anchors.column.file), anchors.count(), stripe_bytes))
    }

    /// Sends `value` to anchor `number`. `writer` has a bucket for each of the table's stripes.
    #[inline(always)]
    pub(super) fn send(&self, writer: &mut BucketWriter, number: u64, value: u64) -> IoResult<()> {
        let (stripe, offset) = self.0.locate(number);
        writer.send(stripe, Annotation { offset: offset as u32, value })
    }

    /// The annotations of all `owners`, given this one's `own`. Their tables have the same stripes.
    pub(super) fn merge(
        &self,
        context: &Context,
        owners: &dyn Communicator,
        own: Buckets,
    ) -> IoResult<Buckets> {
        owners.merge_buckets(context, own, self.0.stripes(), size_of::<Annotation>())
    }

    /// Writes the anchors that have `annotations` to `file`, with their values, and drops the
    /// others. `ranked` tells whether the values are ranks or names.
    pub(super) fn annotate(
        self,
        context: &Context,
        text: &Text,
        annotations: Buckets,
        file: Arc<DiskFile>,
        ranked: bool,
    ) -> IoResult<Anchors> {
        const NO_VALUE: u64 = u64::MAX;
        let writer = OrderedWriter::new(AnchorWriter::new(context, file, text.geometry));
        let scan = self.0.scan(context, PassInfo::new(Purpose::Anchors, text.level));
        scan.serve(annotations, BucketSpace::default(), |window, reader, _| {
            let stripe = Anchor::slice(&window.runs[0].columns[0]);
            let mut slab = context.arena.slab::<u64>(2 * stripe.len());
            let (buffer, mut len) = (&mut *slab, 0);
            // The values are gathered in the upper half. The anchors, of two words each, then fill
            // the buffer from its start, and never overwrite a value that is still to be read.
            buffer[stripe.len()..].fill(NO_VALUE);
            reader.each(|extent| {
                for &Annotation { offset, value } in bytemuck::cast_slice(extent) {
                    buffer[stripe.len() + offset as usize] = value;
                }
            })?;
            for (index, &(mut anchor)) in stripe.iter().enumerate() {
                anchor.value = buffer[stripe.len() + index];
                bytemuck::cast_slice_mut(buffer)[len] = anchor;
                len += usize::from(anchor.value != NO_VALUE);
            }
            let anchors = bytemuck::cast_slice(&buffer[..2 * len]);
            writer
                .add(Turn::whole(window.number), &context.monitor, |writer| writer.claim(anchors))?
                .fill()
        })?;
        writer.into_inner().finish(ranked)
    }
}
