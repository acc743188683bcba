//! Fills R for all parked trees of a wave in one pass over the text.
//!
//! The paper's index I lists a tree's active leaves by their place in the text, so that one
//! sequential scan can fill R. Here the I of all trees are merged, and never sorted. As a tree is
//! parked, each active leaf becomes a [`Request`] in the bucket of the window that it starts in. A
//! window is in memory while it is served, so the order within a bucket does not matter. The tree
//! also adds the blocks of those leaves to the pass's [`Demand`], and the [`ScanScheduler`] may skip
//! every block that no tree has named.
//!
//! With blocks of 100 positions and windows of four blocks:
//!
//! ```text
//! active leaves, by record       client 0: 730 20 150            client 1: 160 710
//!
//! requests as (client, slot, offset in the window)
//!   window 0, from position 0    (0, 1, 20) (0, 2, 150) (1, 0, 160)
//!   window 1, from position 400  (0, 0, 330) (1, 1, 310)
//!
//! block                          0 1 2 3 4 5 6 7
//! trees that want it             1 2 0 0 0 0 0 2
//! ```
//!
//! The pass reads blocks 0, 1 and 7 once each, and seeks over the rest if the gap is worth a seek.
//! A request's slot is here the number of its leaf's record in R, and not the leaf's slot in L.
//! Each answer is a slot and the next symbols of its leaf, and goes to the client's bucket. The
//! preparer that opens the bucket stores each answer in its slot, and so has the tree's R.

use super::Forest;
use crate::bucket::{BucketBuffers, BucketWriter, Buckets};
use crate::cpu::{BATCH, set_bits, with_vectors};
use crate::io::{IoResult, SpillWriter};
use crate::prepare::{KeySlice, MessageLayout, VirtualTree};
use crate::scan::{BlockSet, Column, Demand, PassInfo, Request, ScanScheduler, Windows};
use crate::text::{Tail, Text, TextChunk};
use crate::trace::Purpose;
use crate::units::Position;

/// The R that a parked tree needs for its next round.
#[derive(Clone, Copy, Debug)]
pub(super) struct NextRound {
    /// Which symbols to read, and how to encode the answers.
    pub(super) layout: MessageLayout,
    /// Its active leaves, each of which has made a request.
    pub(super) active: usize,
}

/// The next pass over the text, while trees file their requests for it.
pub(super) struct RefillPass<'a> {
    text: &'a Text,
    windows: Windows,
    /// For each block, the window that it lies in.
    block_windows: Vec<BlockWindow>,
    /// For each block, how many trees have an active leaf in it.
    demand: Demand,
}

#[derive(Clone, Copy)]
struct BlockWindow {
    number: u32,
    start: Position,
}

/// A window of the text in memory, while its requests are answered.
#[derive(Clone, Copy)]
struct ServedWindow<'a> {
    text: &'a Text,
    /// The position that the requests' offsets count from.
    start: Position,
    /// One for each run of blocks that was read.
    chunks: &'a [TextChunk],
}

impl<'a> RefillPass<'a> {
    pub(super) fn new(text: &'a Text, window_bytes: usize) -> Self {
        let blocks = text.geometry.blocks();
        let windows = Windows::new(&text.columns(true), blocks, window_bytes);
        let start = |window: u32| text.geometry.block_start(windows.blocks(window as usize).start);
        let window = |number| BlockWindow { number, start: start(number) };
        let block_windows = windows.of_blocks().into_iter().map(window).collect();
        Self { text, windows, block_windows, demand: Demand::none(blocks) }
    }

    /// How many buckets the requests are filed in.
    pub(super) fn buckets(&self) -> usize {
        self.windows.count()
    }

    /// Merges the I of `tree`, which is this `client`, into the pass: a request for each active leaf,
    /// and the blocks that must be read for them.
    pub(super) fn request(
        &self,
        client: usize,
        tree: &VirtualTree,
        buffers: &mut BucketBuffers,
        spill: &mut SpillWriter,
    ) -> IoResult<()> {
        let geometry = self.text.geometry;
        let mut wanted_blocks = BlockSet::new(geometry.blocks());
        let request = |(slot, position): (usize, Position)| {
            let block = geometry.block_of(position);
            let window = self.block_windows[block];
            wanted_blocks.want(block);
            let offset = (position.0 - window.start.0) as usize;
            (window.number as usize, Request::new(client, slot, offset))
        };
        with_vectors(
            #[inline(always)]
            || buffers.send_all(spill, tree.active_leaves().enumerate().map(request)),
        )?;
        self.demand.merge(&mut wanted_blocks);
        Ok(())
    }

    /// Runs the pass, and returns a bucket of R for each client. `rounds` has an entry for each,
    /// which is `None` if it has made no request.
    pub(super) fn serve(
        self,
        forest: &Forest,
        requests: Buckets,
        rounds: &[Option<NextRound>],
    ) -> IoResult<Buckets> {
        let (context, text) = (forest.context, self.text);
        let tails = rounds.iter().flatten().any(|round| round.layout.key_range.is_final);
        let label = self.label(rounds);
        let columns: Vec<Column> = text.columns(tails);
        let scan = ScanScheduler {
            context,
            columns: &columns,
            windows: &self.windows,
            demand: Some(&self.demand),
            label,
        };
        let answer_space = forest.plan.answer_space(rounds.len());
        scan.serve(requests, answer_space, |window, reader, writer| {
            let start = text.geometry.block_start(self.windows.blocks(window.number).start);
            let mut chunks = text.chunks(window)?;
            if let ([chunk], true) = (&mut chunks[..], tails) {
                chunk.index_anchors(context);
            }
            let window = ServedWindow { text, start, chunks: &chunks };
            reader.read(|extent| answer(window, bytemuck::cast_slice(extent), rounds, writer))
        })
    }

    /// Describes the pass for the trace. Its range is the mean over all active leaves.
    fn label(&self, rounds: &[Option<NextRound>]) -> PassInfo {
        let rounds = || rounds.iter().flatten();
        let active_leaves: u64 = rounds().map(|round| round.active as u64).sum();
        let symbols: u64 =
            rounds().map(|round| (round.active * round.layout.key_range.range) as u64).sum();
        PassInfo {
            trees: rounds().count(),
            active_leaves,
            range: (symbols / active_leaves) as u32,
            ..PassInfo::new(Purpose::Refill, self.text.level)
        }
    }
}

/// Answers `requests` in batches of one client. The fast path copies the codes straight from the
/// text, for suffixes that meet no barrier in their range.
fn answer(
    window: ServedWindow,
    requests: &[Request],
    rounds: &[Option<NextRound>],
    writer: &mut BucketWriter,
) -> IoResult<()> {
    let ServedWindow { text, start, chunks } = window;
    with_vectors(
        #[inline(always)]
        || {
            let (mut positions, mut first_bits) = ([start; BATCH], [None; BATCH]);
            let runs = requests.chunk_by(|a, b| a.client() == b.client());
            for batch in runs.flat_map(|run| run.chunks(BATCH)) {
                let client = batch[0].client();
                let layout = rounds[client].expect("a tree that asks has a next round").layout;
                let (key_range, positions) = (layout.key_range, &mut positions[..batch.len()]);
                for (position, request) in positions.iter_mut().zip(batch) {
                    *position = Position(start.0 + request.offset() as u64);
                }
                let BucketWriter { buffers, spill } = writer;
                let [chunk] = chunks else {
                    for (&request, &position) in batch.iter().zip(&*positions) {
                        answer_one(text, chunks, request, position, layout, writer)?;
                    }
                    continue;
                };
                chunk.find_barrier_free(positions, &key_range, &mut first_bits);
                let next_anchors =
                    chunk.anchors_after(if key_range.is_final { positions } else { &[] });
                let (pages, anchors) = (chunk.codes(), chunk.anchors());
                let mut near_barriers = 0;
                for (at, (request, &position)) in batch.iter().zip(&*positions).enumerate() {
                    let Some(bit) = first_bits[at] else {
                        near_barriers |= 1 << at;
                        continue;
                    };
                    let next = || anchors.get(next_anchors[at]).copied();
                    let tail = key_range.is_final.then(|| Tail::new(position, next(), text.bound));
                    buffers.room(
                        spill,
                        client,
                        #[inline(always)]
                        |room| layout.write_from(room, request.slot() as u64, pages, bit, tail),
                    )?;
                }
                for at in set_bits(near_barriers) {
                    answer_one(text, chunks, batch[at], positions[at], layout, writer)?;
                }
            }
            Ok(())
        },
    )
}

/// The slow path, for a suffix near a barrier or in a window of which some blocks were skipped.
#[inline(never)]
fn answer_one(
    text: &Text,
    chunks: &[TextChunk],
    request: Request,
    position: Position,
    layout: MessageLayout,
    writer: &mut BucketWriter,
) -> IoResult<()> {
    with_vectors(
        #[inline(always)]
        || {
            let has_begun = |chunk: &TextChunk| chunk.positions().start <= position;
            let chunk = &chunks[chunks[1..].partition_point(has_begun)];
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
