//! Filling R for parked trees: their requests are filed by window, and one pass serves them all.

use super::Forest;
use crate::cpu::{BATCH, with_vectors};
use crate::io::{IoResult, Log, Mailboxes, Post};
use crate::prepare::{Reading, VirtualTree, Wire};
use crate::scan::{Demand, Interest, Outbox, PassLabel, Request, Scan, Track, Windows};
use crate::text::{Stretch, Text};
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
    let order = |request: Request| {
        orders[request.client()].as_ref().expect("a tree that asks has placed an order")
    };
    with_vectors(
        #[inline(always)]
        || {
            let mut positions = [start; BATCH];
            for batch in requests.chunks(BATCH) {
                for (position, request) in positions.iter_mut().zip(batch) {
                    *position = Position(start.0 + request.offset() as u64);
                }
                let nexts = if let [stretch] = stretches {
                    let positions = &positions[..batch.len()];
                    stretch.prefetch(positions, &order(batch[0]).wire.reach);
                    let tails = batch.iter().any(|&request| order(request).wire.reach.deep);
                    tails.then(|| stretch.anchors_after(positions))
                } else {
                    None
                };
                for (index, (&request, &position)) in batch.iter().zip(&positions).enumerate() {
                    let Order { wire, .. } = order(request);
                    let passed = |stretch: &Stretch| stretch.positions().start <= position;
                    let stretch = &stretches[stretches[1..].partition_point(passed)];
                    let next = match &nexts {
                        Some(nexts) => stretch.anchors().get(nexts[index]).copied(),
                        None => wire.reach.deep.then(|| stretch.anchor_after(position)).flatten(),
                    };
                    let reading = Reading::at((text, stretch), (position, next), &wire.reach);
                    let (head, shape) =
                        (request.slot() as u64, (wire.reach.words, wire.reach.deep));
                    outbox.post.room(
                        &mut outbox.log,
                        request.client(),
                        #[inline(always)]
                        |room| wire.write(room, (head, &reading), shape),
                    )?;
                }
            }
            Ok(())
        },
    )
}
