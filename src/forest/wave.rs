//! A wave's rounds: preparers take every running tree as far as its R goes, then a pass brings more.

use super::refill::{Order, Refill};
use super::{Forest, Grown, SINK_SEGMENTS, Sink};
use crate::io::{Depot, Inbox, IoResult, Log, Mailboxes, Piece, Post, Share};
use crate::partition::Seed;
use crate::prepare::{DepthAnswers, Depths, Parked, Rules, VirtualTree, Wire};
use crate::text::Reach;
use crate::trace::Activity;

pub(super) enum Outcome<T> {
    Grown(Grown<T>),
    Empty,
    /// It has this many leaves, which is more than the sample promised and memory holds.
    TooLarge(u64),
}

/// What is in a running tree's box.
#[derive(Clone, Copy)]
enum Waiting<'a> {
    /// Its leaves, each with its first R.
    Leaves(&'a Seed),
    /// L and B, then R for its active leaves.
    Symbols(Parked, Order),
    /// L and B, then the answers for this many pending branches.
    Depths(Parked, usize),
}

enum Step<T> {
    Grown(Grown<T>),
    Parked(Waiting<'static>, Vec<Piece>),
}

/// A tree that is not done, and its number in the wave.
type Running<'a> = (usize, Waiting<'a>);

/// What one preparer did in a round: its trees by client number, and their requests.
struct Round<T> {
    steps: Vec<(usize, Step<T>)>,
    requests: Mailboxes,
    questions: Mailboxes,
}

/// Each thread's memory in a round. What R and the requests leave goes to reading ahead.
struct Needs {
    record_words: usize,
    /// Whether trees may ask for another pass over the text.
    refill: bool,
    read_ahead: usize,
}

impl Forest<'_> {
    pub(super) fn run_wave<S: Sink>(
        &self,
        trees: &[Seed],
        sink: &S,
    ) -> IoResult<Vec<Outcome<S::Output>>> {
        let _span = tracing::info_span!("wave", trees = trees.len()).entered();
        let (leaves, counts) = self.distribute(trees)?;
        let (mut outcomes, mut running, mut boxes) = (Vec::new(), Vec::new(), Mailboxes::default());
        for (tree, (pieces, count)) in leaves.0.into_iter().zip(counts).enumerate() {
            let too_large = count > self.plan.tree.capacity as u64;
            outcomes.push(if too_large { Outcome::TooLarge(count) } else { Outcome::Empty });
            if count > 0 && !too_large {
                running.push((tree, Waiting::Leaves(&trees[tree])));
                boxes.0.push(pieces);
            }
        }
        while !running.is_empty() {
            (running, boxes) = self.run_round((&running, boxes), sink, &mut outcomes)?;
        }
        Ok(outcomes)
    }

    /// The layout of the first round of `seed`.
    fn first_wire(&self, seed: &Seed) -> Wire {
        if seed.span.is_tied() { self.plan.first.tails_only(self.text) } else { self.plan.first }
    }

    fn needs(&self, running: &[Running]) -> Needs {
        let plan = self.plan;
        let (mut record_words, mut goes_on) = (0, false);
        for (_, waiting) in running {
            let (words, reach) = match *waiting {
                Waiting::Leaves(seed) => (
                    plan.first_words(self.first_wire(seed).reach),
                    Some(self.first_wire(seed).reach),
                ),
                Waiting::Symbols(_, order) => {
                    (order.active * order.wire.reach.stride(), Some(order.wire.reach))
                }
                Waiting::Depths(parked, _) => (2 * parked.leaves, None),
            };
            record_words = words.max(record_words);
            goes_on |= reach.is_some_and(|reach| !reach.deep);
        }
        if goes_on && !plan.refills {
            record_words = record_words.max(plan.record_words);
        }
        let refill = goes_on && plan.refills;
        let posts = refill || self.depths.is_some_and(|depths| depths.boxes() > 0);
        let unused = 8 * plan.record_words.saturating_sub(record_words)
            + if posts { 0 } else { plan.request_post };
        Needs { record_words, refill, read_ahead: plan.read_ahead + unused.min(plan.read_ahead) }
    }

    /// Prepares every running tree, serves those that wait, and returns them with their boxes.
    fn run_round<S: Sink>(
        &self,
        (running, boxes): (&[Running], Mailboxes),
        sink: &S,
        outcomes: &mut [Outcome<S::Output>],
    ) -> IoResult<(Vec<Running<'static>>, Mailboxes)> {
        let needs = self.needs(running);
        let refill = needs.refill.then(|| Refill::new(self.text, self.plan.lookup_window));
        let (windows, stripes) =
            (refill.as_ref().map_or(0, Refill::boxes), self.depths.map_or(0, Depths::boxes));
        let box_bytes = self.plan.request_post / (windows + stripes).max(1);
        let depots = [windows, stripes].map(|boxes| Depot::new(self.rig, boxes, boxes * box_bytes));
        let rounds = self.rig.open_boxes(boxes, (Share::Greedy, needs.read_ahead), |inbox| {
            Preparer::new(self, (refill.as_ref(), &depots), needs.record_words, sink)
                .run(running, inbox)
        })?;
        drop(depots);
        let (mut waiting, mut boxes) = (vec![None; running.len()], vec![Vec::new(); running.len()]);
        let (mut requests, mut questions) = (Vec::new(), Vec::new());
        for round in rounds {
            requests.push(round.requests);
            questions.push(round.questions);
            for (client, step) in round.steps {
                match step {
                    Step::Grown(tree) => outcomes[running[client].0] = Outcome::Grown(tree),
                    Step::Parked(what, pieces) => {
                        (waiting[client], boxes[client]) = (Some(what), pieces)
                    }
                }
            }
        }
        let (mut orders, mut asked) = (vec![None; running.len()], 0);
        for (client, what) in waiting.iter().enumerate() {
            match *what {
                Some(Waiting::Symbols(_, order)) => orders[client] = Some(order),
                Some(Waiting::Depths(_, count)) => asked += count as u64,
                _ => {}
            }
        }
        let mut mail = vec![Mailboxes(boxes)];
        if let Some(refill) = refill.filter(|_| orders.iter().any(Option::is_some)) {
            mail.push(refill.serve(self, Mailboxes::merged(requests), &orders)?);
        }
        if let Some(depths) = self.depths.filter(|_| asked > 0) {
            let boxes = (running.len(), self.plan.answer_post(running.len()));
            mail.push(depths.answer(self.rig, (Mailboxes::merged(questions), asked), boxes)?);
        }
        let next = running.iter().zip(waiting).zip(Mailboxes::merged(mail).0);
        let (running, boxes) =
            next.filter_map(|((old, what), pieces)| Some(((old.0, what?), pieces))).unzip();
        Ok((running, Mailboxes(boxes)))
    }
}

/// One thread's share of a round.
struct Preparer<'a, S: Sink> {
    forest: &'a Forest<'a>,
    refill: Option<&'a Refill<'a>>,
    sink: &'a S,
    worker: S::Worker,
    tree: VirtualTree,
    log: Log<'a>,
    requests: Post<'a>,
    questions: Post<'a>,
}

impl<'a, S: Sink> Preparer<'a, S> {
    fn new(
        forest: &'a Forest<'a>,
        (refill, [requests, questions]): (Option<&'a Refill<'a>>, &'a [Depot<'a>; 2]),
        record_words: usize,
        sink: &'a S,
    ) -> Self {
        let Forest { rig, plan, .. } = *forest;
        Self {
            forest,
            refill,
            sink,
            tree: VirtualTree::new(&rig.arena, plan.tree.capacity, record_words),
            worker: sink.worker(),
            log: Log::new(rig, Log::SEGMENTS + SINK_SEGMENTS),
            requests: Post::new(requests),
            questions: Post::new(questions),
        }
    }

    fn run(mut self, running: &[Running], inbox: &mut Inbox) -> IoResult<Round<S::Output>> {
        let mut steps = Vec::new();
        while let Some(client) = inbox.open()? {
            let _preparing = self.forest.rig.monitor.doing(Activity::Prepare);
            steps.push((client, self.step(client, running[client].1, inbox)?));
        }
        let requests = self.requests.finish(&mut self.log)?;
        let questions = self.questions.finish(&mut self.log)?;
        self.forest.rig.monitor.counters.explicit_nodes.add(self.tree.explicit_nodes);
        self.log.finish()?;
        self.sink.flush()?;
        Ok(Round { steps, requests, questions })
    }

    fn step(
        &mut self,
        client: usize,
        waiting: Waiting,
        inbox: &mut Inbox,
    ) -> IoResult<Step<S::Output>> {
        let tree = &mut self.tree;
        let reach = match waiting {
            Waiting::Leaves(seed) => {
                let wire = self.forest.first_wire(seed);
                tree.clear((seed.span.shared_words(), &seed.splitters), wire.reach);
                let Forest { text, plan, .. } = *self.forest;
                match text.resident().filter(|_| plan.deals_labels && !seed.span.is_tied()) {
                    Some(whole) => inbox.each(|piece| tree.add_labels(piece, wire, (text, whole))),
                    None => inbox.each(|piece| tree.add_leaves(piece, wire)),
                }?;
                wire.reach
            }
            Waiting::Symbols(parked, order) => {
                tree.unpark(parked, inbox)?;
                tree.find_active();
                inbox.each(|piece| tree.refill(piece, order.wire))?;
                order.wire.reach
            }
            Waiting::Depths(parked, _) => {
                tree.unpark(parked, inbox)?;
                let (_, branches, spare) = tree.arrays();
                let mut answers = DepthAnswers::new(branches, spare);
                inbox.each(|piece| answers.add(piece))?;
                answers.finish();
                return self.hand_over();
            }
        };
        self.prepare(client, reach)
    }

    /// Runs rounds until the tree is sorted or has to wait for a pass.
    fn prepare(&mut self, client: usize, mut reach: Reach) -> IoResult<Step<S::Output>> {
        let Forest { text, plan, depths, .. } = *self.forest;
        loop {
            let (mut asked, outbox) = (0, (&mut self.questions, &mut self.log));
            let unsorted = self.tree.prepare(
                reach,
                (Rules::of(text), plan.method),
                &mut |batch, branches| {
                    let Some(depths) = depths else { return Ok(()) };
                    asked += depths.ask((client, batch), branches, (outbox.0, outbox.1))?;
                    Ok(())
                },
            )?;
            if asked > 0 {
                return self.park(|parked| Waiting::Depths(parked, asked));
            }
            if unsorted.active == 0 {
                return self.hand_over();
            }
            reach = plan.next_reach(text, reach, unsorted);
            let order = Order {
                wire: Wire::new(reach, unsorted.active as u64, true),
                active: unsorted.active,
            };
            match (self.refill, text.resident()) {
                (Some(refill), _) => {
                    refill.request((client, &self.tree), (&mut self.requests, &mut self.log))?;
                    return self.park(|parked| Waiting::Symbols(parked, order));
                }
                (None, whole) => {
                    let whole = whole.expect("a text that is not refilled by passes is resident");
                    self.tree.refill_from((text, whole), &reach);
                }
            }
        }
    }

    fn park(
        &mut self,
        waiting: impl FnOnce(Parked) -> Waiting<'static>,
    ) -> IoResult<Step<S::Output>> {
        let (parked, pieces) =
            Parked::write((self.tree.leaves(), self.tree.branches()), &mut self.log)?;
        Ok(Step::Parked(waiting(parked), pieces))
    }

    fn hand_over(&mut self) -> IoResult<Step<S::Output>> {
        let (leaves, branches) = (self.tree.leaves(), self.tree.branches());
        let output = self.sink.take(&mut self.worker, &mut self.log, (leaves, branches))?;
        Ok(Step::Grown(Grown::of(leaves, output)))
    }
}
