//! Filling R for parked trees: their requests are filed by window, and one pass serves them all.

use super::Forest;
use crate::cpu::{BATCH, set_bits, with_vectors};
use crate::io::{IoResult, Log, Mailboxes, Post};
use crate::prepare::{Reading, VirtualTree, Wire};
use crate::scan::{Demand, Interest, Outbox, PassLabel, Request, Scan, Track, Windows};
use crate::text::{Stretch, Tail, Text};
use crate::trace::Purpose;
use crate::units::Position;

/// What a tree waits for from the next pass over the text.
#[derive(Clone, Copy, Debug)]
pub(super) struct Order {
    pub(super) wire: Wire,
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
        let windows = Windows::new(&text.tracks(true), blocks, window_bytes);
        let start = |window: u32| text.geometry.block_start(windows.blocks(window as usize).start);
        let homes = windows.of_blocks().into_iter().map(|window| (window, start(window))).collect();
        Self { text, windows, homes, demand: Demand::none(blocks) }
    }

    pub(super) fn boxes(&self) -> usize {
        self.windows.count()
    }

    /// Files a request for each active leaf of `tree`, which is client number `client`.
    pub(super) fn request(
        &self,
        (client, tree): (usize, &VirtualTree),
        (post, log): (&mut Post, &mut Log),
    ) -> IoResult<()> {
        let geometry = self.text.geometry;
        let mut interest = Interest::new(geometry.blocks());
        let request = |(number, position): (usize, Position)| {
            let block = geometry.block_of(position);
            let (window, start) = self.homes[block];
            interest.want(block);
            (window as usize, Request::new(client, number, (position.0 - start.0) as usize))
        };
        with_vectors(
            #[inline(always)]
            || post.send_all(log, tree.active_leaves().enumerate().map(request)),
        )?;
        self.demand.merge(&mut interest);
        Ok(())
    }

    /// The pass. `orders` has an entry for each client; returns a box of R for each.
    pub(super) fn serve(
        self,
        forest: &Forest,
        requests: Mailboxes,
        orders: &[Option<Order>],
    ) -> IoResult<Mailboxes> {
        let (rig, text, placed) = (forest.rig, self.text, || orders.iter().flatten());
        let tails = placed().any(|order| order.wire.reach.deep);
        let active_leaves: u64 = placed().map(|order| order.active as u64).sum();
        let symbols: u64 =
            placed().map(|order| (order.active * order.wire.reach.range) as u64).sum();
        let label = PassLabel {
            trees: placed().count(),
            active_leaves,
            range: (symbols / active_leaves) as u32,
            ..PassLabel::new(Purpose::Refill, text.level)
        };
        let tracks: Vec<Track> = text.tracks(tails);
        let scan = Scan {
            rig,
            tracks: &tracks,
            windows: &self.windows,
            demand: Some(&self.demand),
            label,
        };
        let boxes = (orders.len(), forest.plan.answer_post(orders.len()));
        scan.serve(requests, boxes, |window, inbox, outbox| {
            let start = text.geometry.block_start(self.windows.blocks(window.number).start);
            let mut stretches = text.stretches(window)?;
            if let ([stretch], true) = (&mut stretches[..], tails) {
                stretch.index_anchors(rig);
            }
            inbox.read(|piece| {
                answer((text, &stretches), (start, bytemuck::cast_slice(piece)), orders, outbox)
            })
        })
    }
}

fn answer(
    (text, stretches): (&Text, &[Stretch]),
    (start, requests): (Position, &[Request]),
    orders: &[Option<Order>],
    outbox: &mut Outbox,
) -> IoResult<()> {
    with_vectors(
        #[inline(always)]
        || {
            let (mut positions, mut places) = ([start; BATCH], [None; BATCH]);
            let runs = requests.chunk_by(|a, b| a.client() == b.client());
            for batch in runs.flat_map(|run| run.chunks(BATCH)) {
                let client = batch[0].client();
                let wire = orders[client].expect("a tree that asks has placed an order").wire;
                let (reach, positions) = (wire.reach, &mut positions[..batch.len()]);
                for (position, request) in positions.iter_mut().zip(batch) {
                    *position = Position(start.0 + request.offset() as u64);
                }
                let Outbox { post, log } = outbox;
                let [stretch] = stretches else {
                    for (&request, &position) in batch.iter().zip(&*positions) {
                        answer_one((text, stretches), (request, position), wire, outbox)?;
                    }
                    continue;
                };
                stretch.find_clear(positions, &reach, &mut places);
                let nexts = stretch.anchors_after(if reach.deep { positions } else { &[] });
                let (pages, anchors) = (stretch.codes(), stretch.anchors());
                let mut others = 0;
                for (at, (request, &position)) in batch.iter().zip(&*positions).enumerate() {
                    let Some(bit) = places[at] else {
                        others |= 1 << at;
                        continue;
                    };
                    let next = || anchors.get(nexts[at]).copied();
                    let tail = reach.deep.then(|| Tail::new(position, next(), text.bound));
                    post.room(
                        log,
                        client,
                        #[inline(always)]
                        |room| wire.write_from(room, request.slot() as u64, (pages, bit), tail),
                    )?;
                }
                for at in set_bits(others) {
                    answer_one((text, stretches), (batch[at], positions[at]), wire, outbox)?;
                }
            }
            Ok(())
        },
    )
}

/// The long way, for a suffix near a barrier or in a window that was read in parts.
#[inline(never)]
fn answer_one(
    (text, stretches): (&Text, &[Stretch]),
    (request, position): (Request, Position),
    wire: Wire,
    outbox: &mut Outbox,
) -> IoResult<()> {
    with_vectors(
        #[inline(always)]
        || {
            let passed = |stretch: &Stretch| stretch.positions().start <= position;
            let stretch = &stretches[stretches[1..].partition_point(passed)];
            let next = wire.reach.deep.then(|| stretch.anchor_after(position)).flatten();
            let reading = Reading::at((text, stretch), (position, next), &wire.reach);
            let (head, shape) = (request.slot() as u64, (wire.reach.words, wire.reach.deep));
            outbox.post.room(
                &mut outbox.log,
                request.client(),
                #[inline(always)]
                |room| wire.write(room, (head, &reading), shape),
            )
        },
    )
}
