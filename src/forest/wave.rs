//! A wave's rounds: preparers take every running tree as far as its R goes, then a pass brings more.

use super::refill::{Order, Refill};
use super::{Forest, SINK_SEGMENTS, SortedTree, TreeSink};
use crate::bucket::{BucketBuffers, BucketReader, Buckets, Dispatch, PagePool};
use crate::io::{Extent, IoResult, SpillWriter};
use crate::partition::Partition;
use crate::prepare::{DepthAnswers, Depths, Parked, RecordLayout, Rules, TreeArrays, VirtualTree};
use crate::text::KeyRange;
use crate::trace::Activity;

pub(super) enum Outcome<T> {
    SortedTree(SortedTree<T>),
    Empty,
    /// It has this many leaves, which is more than the sample promised and memory holds.
    TooLarge(u64),
}

/// What is in a running tree's box.
#[derive(Clone, Copy)]
enum Waiting<'a> {
    /// Its leaves, each with its first R.
    Leaves(&'a Partition),
    /// L and B, then R for its active leaves.
    Symbols(Parked, Order),
    /// L and B, then the answers for this many pending branches.
    Depths(Parked, usize),
}

enum Step<T> {
    SortedTree(SortedTree<T>),
    Parked(Waiting<'static>, Vec<Extent>),
}

/// A tree that is not done, and its number in the wave.
type Running<'a> = (usize, Waiting<'a>);

/// What one preparer did in a round: its trees by client number, and their requests.
struct Round<T> {
    steps: Vec<(usize, Step<T>)>,
    requests: Buckets,
    questions: Buckets,
}

/// Each thread's memory in a round. What R and the requests leave goes to reading ahead.
struct Needs {
    record_words: usize,
    /// Whether trees may ask for another pass over the text.
    refill: bool,
    read_ahead: usize,
}

impl Forest<'_> {
    pub(super) fn run_wave<S: TreeSink>(
        &self,
        trees: &[Partition],
        sink: &S,
    ) -> IoResult<Vec<Outcome<S::Output>>> {
        let _span = tracing::info_span!("wave", trees = trees.len()).entered();
        let (leaves, counts) = self.distribute(trees)?;
        let (mut outcomes, mut running, mut buckets) = (Vec::new(), Vec::new(), Buckets::default());
        for (tree, (extents, count)) in leaves.0.into_iter().zip(counts).enumerate() {
            let too_large = count > self.plan.tree.capacity as u64;
            outcomes.push(if too_large { Outcome::TooLarge(count) } else { Outcome::Empty });
            if count > 0 && !too_large {
                running.push((tree, Waiting::Leaves(&trees[tree])));
                buckets.0.push(extents);
            }
        }
        while !running.is_empty() {
            (running, buckets) = self.run_round((&running, buckets), sink, &mut outcomes)?;
        }
        Ok(outcomes)
    }

    /// The layout of the first round of `partition`.
    fn first_layout(&self, partition: &Partition) -> RecordLayout {
        if partition.span.is_tied() {
            self.plan.first.tails_only(self.text)
        } else {
            self.plan.first
        }
    }

    fn needs(&self, running: &[Running]) -> Needs {
        let plan = self.plan;
        let (mut record_words, mut goes_on) = (0, false);
        for (_, waiting) in running {
            let (words, key_range) = match *waiting {
                Waiting::Leaves(partition) => (
                    plan.first_words(self.first_layout(partition).key_range),
                    Some(self.first_layout(partition).key_range),
                ),
                Waiting::Symbols(_, order) => {
                    (order.active * order.layout.key_range.stride(), Some(order.layout.key_range))
                }
                Waiting::Depths(parked, _) => (2 * parked.leaves, None),
            };
            record_words = words.max(record_words);
            goes_on |= key_range.is_some_and(|key_range| !key_range.is_final);
        }
        if goes_on && !plan.refills {
            record_words = record_words.max(plan.record_words);
        }
        let refill = goes_on && plan.refills;
        let posts = refill || self.depths.is_some_and(|depths| depths.buckets() > 0);
        let unused = 8 * plan.record_words.saturating_sub(record_words)
            + if posts { 0 } else { plan.request_bucket_bytes };
        Needs { record_words, refill, read_ahead: plan.read_ahead + unused.min(plan.read_ahead) }
    }

    /// Prepares every running tree, serves those that wait, and returns them with their boxes.
    fn run_round<S: TreeSink>(
        &self,
        (running, buckets): (&[Running], Buckets),
        sink: &S,
        outcomes: &mut [Outcome<S::Output>],
    ) -> IoResult<(Vec<Running<'static>>, Buckets)> {
        let needs = self.needs(running);
        let refill = needs.refill.then(|| Refill::new(self.text, self.plan.lookup_window));
        let (windows, stripes) =
            (refill.as_ref().map_or(0, Refill::buckets), self.depths.map_or(0, Depths::buckets));
        let bucket_bytes = self.plan.request_bucket_bytes / (windows + stripes).max(1);
        let page_pools = [windows, stripes]
            .map(|buckets| PagePool::new(self.context, buckets, buckets * bucket_bytes));
        let rounds =
            buckets.read(self.context, Dispatch::FirstFree, needs.read_ahead, |reader| {
                Preparer::new(self, (refill.as_ref(), &page_pools), needs.record_words, sink)
                    .run(running, reader)
            })?;
        drop(page_pools);
        let (mut waiting, mut buckets) =
            (vec![None; running.len()], vec![Vec::new(); running.len()]);
        let (mut requests, mut questions) = (Vec::new(), Vec::new());
        for round in rounds {
            requests.push(round.requests);
            questions.push(round.questions);
            for (client, step) in round.steps {
                match step {
                    Step::SortedTree(tree) => {
                        outcomes[running[client].0] = Outcome::SortedTree(tree)
                    }
                    Step::Parked(what, extents) => {
                        (waiting[client], buckets[client]) = (Some(what), extents)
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
        let mut incoming = vec![Buckets(buckets)];
        if let Some(refill) = refill.filter(|_| orders.iter().any(Option::is_some)) {
            incoming.push(refill.serve(self, Buckets::merged(requests), &orders)?);
        }
        if let Some(depths) = self.depths.filter(|_| asked > 0) {
            let buckets = self.plan.answer_space(running.len());
            incoming.push(depths.answer(
                self.context,
                Buckets::merged(questions),
                asked,
                buckets,
            )?);
        }
        let next = running.iter().zip(waiting).zip(Buckets::merged(incoming).0);
        let (running, buckets) =
            next.filter_map(|((old, what), extents)| Some(((old.0, what?), extents))).unzip();
        Ok((running, Buckets(buckets)))
    }
}

/// One thread's share of a round.
struct Preparer<'a, S: TreeSink> {
    forest: &'a Forest<'a>,
    refill: Option<&'a Refill<'a>>,
    sink: &'a S,
    worker: S::Worker,
    tree: VirtualTree,
    spill: SpillWriter<'a>,
    requests: BucketBuffers<'a>,
    questions: BucketBuffers<'a>,
}

impl<'a, S: TreeSink> Preparer<'a, S> {
    fn new(
        forest: &'a Forest<'a>,
        (refill, [requests, questions]): (Option<&'a Refill<'a>>, &'a [PagePool<'a>; 2]),
        record_words: usize,
        sink: &'a S,
    ) -> Self {
        let Forest { context, plan, .. } = *forest;
        Self {
            forest,
            refill,
            sink,
            tree: VirtualTree::new(&context.arena, plan.tree.capacity, record_words),
            worker: sink.worker(),
            spill: SpillWriter::new(context, SpillWriter::SEGMENTS + SINK_SEGMENTS),
            requests: BucketBuffers::new(requests),
            questions: BucketBuffers::new(questions),
        }
    }

    fn run(mut self, running: &[Running], reader: &mut BucketReader) -> IoResult<Round<S::Output>> {
        let mut steps = Vec::new();
        while let Some(client) = reader.open()? {
            let _preparing = self.forest.context.monitor.doing(Activity::Prepare);
            steps.push((client, self.step(client, running[client].1, reader)?));
        }
        let requests = self.requests.finish(&mut self.spill)?;
        let questions = self.questions.finish(&mut self.spill)?;
        self.forest.context.monitor.counters.explicit_nodes.add(self.tree.explicit_nodes);
        self.spill.finish()?;
        self.sink.flush()?;
        Ok(Round { steps, requests, questions })
    }

    fn step(
        &mut self,
        client: usize,
        waiting: Waiting,
        reader: &mut BucketReader,
    ) -> IoResult<Step<S::Output>> {
        let tree = &mut self.tree;
        let key_range = match waiting {
            Waiting::Leaves(partition) => {
                let layout = self.forest.first_layout(partition);
                tree.clear(partition.span.shared_words(), &partition.splitters, layout.key_range);
                let Forest { text, plan, .. } = *self.forest;
                match text
                    .resident()
                    .filter(|_| plan.distributes_labels && !partition.span.is_tied())
                {
                    Some(whole) => {
                        reader.each(|extent| tree.add_labels(extent, layout, text, whole))
                    }
                    None => reader.each(|extent| tree.add_leaves(extent, layout)),
                }?;
                layout.key_range
            }
            Waiting::Symbols(parked, order) => {
                tree.unpark(parked, reader)?;
                tree.find_active();
                reader.each(|extent| tree.refill(extent, order.layout))?;
                order.layout.key_range
            }
            Waiting::Depths(parked, _) => {
                tree.unpark(parked, reader)?;
                let (_, branches, spare) = tree.arrays();
                let mut answers = DepthAnswers::new(branches, spare);
                reader.each(|extent| answers.add(extent))?;
                answers.finish();
                return self.hand_over();
            }
        };
        self.prepare(client, key_range)
    }

    /// Runs rounds until the tree is sorted or has to wait for a pass.
    fn prepare(&mut self, client: usize, mut key_range: KeyRange) -> IoResult<Step<S::Output>> {
        let Forest { text, plan, depths, .. } = *self.forest;
        loop {
            let (mut asked, writer) = (0, (&mut self.questions, &mut self.spill));
            let unsorted = self.tree.prepare(
                key_range,
                Rules::of(text),
                plan.method,
                &mut |batch, branches| {
                    let Some(depths) = depths else { return Ok(()) };
                    asked += depths.ask(client, batch, branches, writer.0, writer.1)?;
                    Ok(())
                },
            )?;
            if asked > 0 {
                return self.park(|parked| Waiting::Depths(parked, asked));
            }
            if unsorted.active == 0 {
                return self.hand_over();
            }
            key_range = plan.next_range(text, key_range, unsorted);
            let order = Order {
                layout: RecordLayout::new(key_range, unsorted.active as u64, true),
                active: unsorted.active,
            };
            match (self.refill, text.resident()) {
                (Some(refill), _) => {
                    refill.request((client, &self.tree), (&mut self.requests, &mut self.spill))?;
                    return self.park(|parked| Waiting::Symbols(parked, order));
                }
                (None, whole) => {
                    let whole = whole.expect("a text that is not refilled by passes is resident");
                    self.tree.refill_from(text, whole, &key_range);
                }
            }
        }
    }

    fn park(
        &mut self,
        waiting: impl FnOnce(Parked) -> Waiting<'static>,
    ) -> IoResult<Step<S::Output>> {
        let (parked, extents) = Parked::write(
            TreeArrays { leaves: self.tree.leaves(), branches: self.tree.branches() },
            &mut self.spill,
        )?;
        Ok(Step::Parked(waiting(parked), extents))
    }

    fn hand_over(&mut self) -> IoResult<Step<S::Output>> {
        let (leaves, branches) = (self.tree.leaves(), self.tree.branches());
        let output =
            self.sink.take(&mut self.worker, &mut self.spill, TreeArrays { leaves, branches })?;
        Ok(Step::SortedTree(SortedTree::of(leaves, output)))
    }
}
