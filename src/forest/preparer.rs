//! One thread's share of a round of a wave.
//!
//! A preparer has memory for one tree. It loads a tree from its bucket, runs SubTreePrepare for as
//! long as R can be filled without a pass, and then gives the tree to the sink or parks it.

use super::refill::{NextRound, RefillPass};
use super::{Forest, SINK_SEGMENTS, SortedTree, TreeSink};
use crate::bucket::{BucketBuffers, BucketReader, Buckets, PagePool};
use crate::io::{Extent, IoResult, SpillWriter};
use crate::partition::Partition;
use crate::prepare::{DepthAnswers, MessageLayout, Parked, Rules, VirtualTree};
use crate::text::KeyRange;
use crate::trace::Activity;

/// A tree that is not done.
pub(super) struct RunningTree<'a> {
    /// Its place in the wave.
    pub(super) number: usize,
    pub(super) input: NextInput<'a>,
}

/// What a running tree's bucket holds when it is next opened.
#[derive(Clone, Copy)]
pub(super) enum NextInput<'a> {
    /// Its leaves, each with its first R.
    Leaves(&'a Partition),
    /// L and B, then R for its active leaves.
    Symbols { parked: Parked, round: NextRound },
    /// L and B, then the answers to so many `questions` about its pending branches.
    Depths { parked: Parked, questions: usize },
}

/// How a preparer leaves a tree.
pub(super) enum PreparedTree<T> {
    Sorted(SortedTree<T>),
    /// It waits for `input`, and `arrays` are its L and B in scratch.
    Parked {
        input: NextInput<'static>,
        arrays: Vec<Extent>,
    },
}

/// What one preparer did in a round.
pub(super) struct PreparerOutput<T> {
    /// Each with its client number.
    pub(super) trees: Vec<(usize, PreparedTree<T>)>,
    pub(super) requests: Buckets,
    pub(super) questions: Buckets,
}

/// The pages in which all preparers buffer what they ask of the next passes.
pub(super) struct RequestPools<'a> {
    /// For symbols, with a bucket for each window of the text.
    pub(super) requests: PagePool<'a>,
    /// For depths between anchors, with a bucket for each stripe of their table.
    pub(super) questions: PagePool<'a>,
}

pub(super) struct Preparer<'a, S: TreeSink> {
    forest: &'a Forest<'a>,
    /// The next pass over the text, if there may be one.
    refill: Option<&'a RefillPass<'a>>,
    sink: &'a S,
    worker: S::Worker,
    tree: VirtualTree,
    spill: SpillWriter<'a>,
    requests: BucketBuffers<'a>,
    questions: BucketBuffers<'a>,
}

impl Forest<'_> {
    /// The layout of the first round of `partition`.
    pub(super) fn first_layout(&self, partition: &Partition) -> MessageLayout {
        if partition.span.is_tails_only() {
            self.plan.first.tails_only(self.text)
        } else {
            self.plan.first
        }
    }
}

impl<'a, S: TreeSink> Preparer<'a, S> {
    pub(super) fn new(
        forest: &'a Forest<'a>,
        refill: Option<&'a RefillPass<'a>>,
        pools: &'a RequestPools<'a>,
        record_words: usize,
        sink: &'a S,
    ) -> Self {
        let Forest { context, plan, .. } = *forest;
        let mut tree = VirtualTree::new(&context.arena, plan.tree.capacity, record_words);
        if plan.first.key_range.has_phrases {
            tree.carry_phrases(&context.arena);
        }
        Self {
            forest,
            refill,
            sink,
            tree,
            worker: sink.worker(),
            spill: SpillWriter::new(context, SpillWriter::SEGMENTS + SINK_SEGMENTS),
            requests: BucketBuffers::new(&pools.requests),
            questions: BucketBuffers::new(&pools.questions),
        }
    }

    /// Prepares each of the `running` trees whose bucket `reader` brings to this thread.
    pub(super) fn run(
        mut self,
        running: &[RunningTree],
        reader: &mut BucketReader,
    ) -> IoResult<PreparerOutput<S::Output>> {
        let mut trees = Vec::new();
        while let Some(client) = reader.open()? {
            let _preparing = self.forest.context.monitor.doing(Activity::Prepare);
            trees.push((client, self.advance(client, running[client].input, reader)?));
        }
        let requests = self.requests.finish(&mut self.spill)?;
        let questions = self.questions.finish(&mut self.spill)?;
        self.forest.context.monitor.counters.explicit_nodes.add(self.tree.explicit_nodes);
        self.spill.finish()?;
        self.sink.flush()?;
        Ok(PreparerOutput { trees, requests, questions })
    }

    /// Loads a tree from the open bucket of `reader`, and takes it as far as it goes.
    fn advance(
        &mut self,
        client: usize,
        input: NextInput,
        reader: &mut BucketReader,
    ) -> IoResult<PreparedTree<S::Output>> {
        match input {
            NextInput::Leaves(partition) => {
                let key_range = self.load_leaves(partition, reader)?;
                self.prepare(client, key_range)
            }
            NextInput::Symbols { parked, round } => {
                self.tree.unpark(parked, reader)?;
                self.tree.find_active();
                reader.each(|extent| self.tree.refill(extent, round.layout))?;
                self.prepare(client, round.layout.key_range)
            }
            NextInput::Depths { parked, .. } => {
                self.tree.unpark(parked, reader)?;
                let (_, branches, spare) = self.tree.arrays();
                let mut answers = DepthAnswers::new(branches, spare);
                reader.each(|extent| answers.add(extent))?;
                answers.finish();
                self.send_to_sink()
            }
        }
    }

    /// Starts the tree of `partition` with its first R, and returns the range that R then holds.
    fn load_leaves(
        &mut self,
        partition: &Partition,
        reader: &mut BucketReader,
    ) -> IoResult<KeyRange> {
        let Forest { text, plan, .. } = *self.forest;
        let (tree, layout) = (&mut self.tree, self.forest.first_layout(partition));
        tree.start(partition.span.shared_words(), &partition.splitters, layout.key_range);
        match text.resident().filter(|_| plan.distributes_labels && !partition.span.is_tails_only())
        {
            Some(whole) => reader.each(|extent| tree.add_labels(extent, layout, text, whole)),
            None => reader.each(|extent| tree.add_leaves(extent, layout)),
        }?;
        Ok(layout.key_range)
    }

    /// Runs SubTreePrepare, starting with the `key_range` in R, until the tree is sorted or has to
    /// wait for a pass.
    fn prepare(
        &mut self,
        client: usize,
        mut key_range: KeyRange,
    ) -> IoResult<PreparedTree<S::Output>> {
        let Forest { text, plan, depths, .. } = *self.forest;
        loop {
            let mut questions = 0;
            let unsorted = self.tree.prepare(
                key_range,
                Rules::of(text),
                plan.method,
                &mut |batch, branches| {
                    let Some(depths) = depths else { return Ok(()) };
                    questions += depths.ask(
                        client,
                        batch,
                        branches,
                        &mut self.questions,
                        &mut self.spill,
                    )?;
                    Ok(())
                },
            )?;
            // Only a final round asks for depths, so no leaf is active then.
            if questions > 0 {
                return self.park(|parked| NextInput::Depths { parked, questions });
            }
            if unsorted.active == 0 {
                return self.send_to_sink();
            }
            key_range = plan.next_range(text, key_range, unsorted);
            if let Some(refill) = self.refill {
                let layout = MessageLayout::new(key_range, unsorted.active as u64, true);
                let round = NextRound { layout, active: unsorted.active };
                refill.request(client, &self.tree, &mut self.requests, &mut self.spill)?;
                return self.park(|parked| NextInput::Symbols { parked, round });
            }
            let whole = text.resident().expect("a text that is not refilled by passes is resident");
            self.tree.refill_from(text, whole, &key_range);
        }
    }

    fn park(
        &mut self,
        input: impl FnOnce(Parked) -> NextInput<'static>,
    ) -> IoResult<PreparedTree<S::Output>> {
        let (parked, arrays) = Parked::write(self.tree.sorted(), &mut self.spill)?;
        Ok(PreparedTree::Parked { input: input(parked), arrays })
    }

    fn send_to_sink(&mut self) -> IoResult<PreparedTree<S::Output>> {
        let output = self.sink.take(&mut self.worker, &mut self.spill, self.tree.sorted())?;
        Ok(PreparedTree::Sorted(SortedTree::of(self.tree.leaves(), output)))
    }
}
