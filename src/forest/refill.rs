//! Filling R for parked trees: their requests are filed by window, and one pass serves them all.

use super::Forest;
use crate::bucket::{BucketBuffers, BucketWriter, Buckets};
use crate::cpu::{BATCH, set_bits, with_vectors};
use crate::io::{IoResult, SpillWriter};
use crate::prepare::{KeySlice, RecordLayout, VirtualTree};
use crate::scan::{BlockSet, Column, Demand, PassLabel, Request, ScanScheduler, Windows};
use crate::text::{Tail, Text, TextChunk};
use crate::trace::Purpose;
use crate::units::Position;

/// What a tree waits for from the next pass over the text.
#[derive(Clone, Copy, Debug)]
pub(super) struct Order {
    pub(super) layout: RecordLayout,
    pub(super) active: usize,
}

/// The next pass over the text, while trees file their requests for it.
pub(super) struct Refill<'a> {
    text: &'a Text,
    windows: Windows,
    /// For each block, its window and the window's first position.
    homes: Vec<(u32, Position)>,
    demand: Demand,
}

impl<'a> Refill<'a> {
    pub(super) fn new(text: &'a Text, window_bytes: usize) -> Self {
        let blocks = text.geometry.blocks();
        let windows = Windows::new(&text.columns(true), blocks, window_bytes);
        let start = |window: u32| text.geometry.block_start(windows.blocks(window as usize).start);
        let homes = windows.of_blocks().into_iter().map(|window| (window, start(window))).collect();
        Self { text, windows, homes, demand: Demand::none(blocks) }
    }

    pub(super) fn buckets(&self) -> usize {
        self.windows.count()
    }

    /// Files a request for each active leaf of `tree`, which is client number `client`.
    pub(super) fn request(
        &self,
        (client, tree): (usize, &VirtualTree),
        (buffers, spill): (&mut BucketBuffers, &mut SpillWriter),
    ) -> IoResult<()> {
        let geometry = self.text.geometry;
        let mut wanted_blocks = BlockSet::new(geometry.blocks());
        let request = |(number, position): (usize, Position)| {
            let block = geometry.block_of(position);
            let (window, start) = self.homes[block];
            wanted_blocks.want(block);
            (window as usize, Request::new(client, number, (position.0 - start.0) as usize))
        };
        with_vectors(
            #[inline(always)]
            || buffers.send_all(spill, tree.active_leaves().enumerate().map(request)),
        )?;
        self.demand.merge(&mut wanted_blocks);
        Ok(())
    }

    /// The pass. `orders` has an entry for each client; returns a box of R for each.
    pub(super) fn serve(
        self,
        forest: &Forest,
        requests: Buckets,
        orders: &[Option<Order>],
    ) -> IoResult<Buckets> {
        let (context, text, placed) = (forest.context, self.text, || orders.iter().flatten());
        let tails = placed().any(|order| order.layout.key_range.is_final);
        let active_leaves: u64 = placed().map(|order| order.active as u64).sum();
        let symbols: u64 =
            placed().map(|order| (order.active * order.layout.key_range.range) as u64).sum();
        let label = PassLabel {
            trees: placed().count(),
            active_leaves,
            range: (symbols / active_leaves) as u32,
            ..PassLabel::new(Purpose::Refill, text.level)
        };
        let columns: Vec<Column> = text.columns(tails);
        let scan = ScanScheduler {
            context,
            columns: &columns,
            windows: &self.windows,
            demand: Some(&self.demand),
            label,
        };
        let buckets = forest.plan.answer_space(orders.len());
        scan.serve(requests, buckets, |window, reader, writer| {
            let start = text.geometry.block_start(self.windows.blocks(window.number).start);
            let mut chunks = text.chunks(window)?;
            if let ([chunk], true) = (&mut chunks[..], tails) {
                chunk.index_anchors(context);
            }
            reader.read(|extent| {
                answer((text, &chunks), (start, bytemuck::cast_slice(extent)), orders, writer)
            })
        })
    }
}

fn answer(
    (text, chunks): (&Text, &[TextChunk]),
    (start, requests): (Position, &[Request]),
    orders: &[Option<Order>],
    writer: &mut BucketWriter,
) -> IoResult<()> {
    with_vectors(
        #[inline(always)]
        || {
            let (mut positions, mut places) = ([start; BATCH], [None; BATCH]);
            let runs = requests.chunk_by(|a, b| a.client() == b.client());
            for batch in runs.flat_map(|run| run.chunks(BATCH)) {
                let client = batch[0].client();
                let layout = orders[client].expect("a tree that asks has placed an order").layout;
                let (key_range, positions) = (layout.key_range, &mut positions[..batch.len()]);
                for (position, request) in positions.iter_mut().zip(batch) {
                    *position = Position(start.0 + request.offset() as u64);
                }
                let BucketWriter { buffers, spill } = writer;
                let [chunk] = chunks else {
                    for (&request, &position) in batch.iter().zip(&*positions) {
                        answer_one((text, chunks), (request, position), layout, writer)?;
                    }
                    continue;
                };
                chunk.find_barrier_free(positions, &key_range, &mut places);
                let nexts = chunk.anchors_after(if key_range.is_final { positions } else { &[] });
                let (pages, anchors) = (chunk.codes(), chunk.anchors());
                let mut others = 0;
                for (at, (request, &position)) in batch.iter().zip(&*positions).enumerate() {
                    let Some(bit) = places[at] else {
                        others |= 1 << at;
                        continue;
                    };
                    let next = || anchors.get(nexts[at]).copied();
                    let tail = key_range.is_final.then(|| Tail::new(position, next(), text.bound));
                    buffers.room(
                        spill,
                        client,
                        #[inline(always)]
                        |room| layout.write_from(room, request.slot() as u64, pages, bit, tail),
                    )?;
                }
                for at in set_bits(others) {
                    answer_one((text, chunks), (batch[at], positions[at]), layout, writer)?;
                }
            }
            Ok(())
        },
    )
}

/// The long way, for a suffix near a barrier or in a window that was read in parts.
#[inline(never)]
fn answer_one(
    (text, chunks): (&Text, &[TextChunk]),
    (request, position): (Request, Position),
    layout: RecordLayout,
    writer: &mut BucketWriter,
) -> IoResult<()> {
    with_vectors(
        #[inline(always)]
        || {
            let passed = |chunk: &TextChunk| chunk.positions().start <= position;
            let chunk = &chunks[chunks[1..].partition_point(passed)];
            let next = layout.key_range.is_final.then(|| chunk.anchor_after(position)).flatten();
            let slice = KeySlice::at(text, chunk, position, next, &layout.key_range);
            let (head, shape) = (request.slot() as u64, layout.shape());
            writer.buffers.room(
                &mut writer.spill,
                request.client(),
                #[inline(always)]
                |room| layout.write(room, head, &slice, shape),
            )
        },
    )
}
