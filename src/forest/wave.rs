//! The rounds of a wave: preparers take every running tree as far as its R goes, and then one pass
//! fills R for all of them.
//!
//! A wave has many more trees than memory holds, so a tree lives in its bucket in scratch. In a
//! round, each thread runs a [`Preparer`], which opens one bucket after another. It loads the tree's
//! L, B and R from it and runs SubTreePrepare. A sorted tree goes to the sink. Any other is *parked*:
//! L and B are written to a new bucket, and a request is filed for each active leaf. The pass that
//! serves the requests appends the next R to that bucket, for whichever preparer opens it next.
//!
//! Take the trees of the prefixes C, G and T in `ACGACGTCGA$`, with room for six symbols in R. Each
//! leaf is shown with its R, and brackets mark the areas that stay active:
//!
//! ```text
//!               tree C               tree G               tree T
//! first pass    1:CG 4:CG 7:CG       2:GA 5:GT 8:GA       6:TC
//! round 1       [1 4 7], parked      [2 8] 5, parked      6, to the sink
//! refill pass   1:AC 4:TC 7:A$       2:CGT 8:$
//! round 2       7 1 4, to the sink   8 2 5, to the sink
//! ```
//!
//! The first range is the same for all trees, here two symbols. After that it is elastic:
//! tree G has fewer active leaves than tree C, so the same pass reads further for it.
//!
//! If the text is in memory, a preparer refills R itself and goes on, so that one round of
//! the wave holds all rounds of its tree. A tree whose leaves are in order may still lack branches
//! that come from the anchors' LCP table. If that is on disk, the tree is parked for a pass over it.

use super::preparer::{
    NextInput, PreparedTree, Preparer, PreparerOutput, RequestPools, RunningTree,
};
use super::refill::{NextRound, RefillPass};
use super::{Forest, SortedTree, TreeSink};
use crate::bucket::{Buckets, Dispatch, PagePool};
use crate::io::IoResult;
use crate::partition::Partition;
use crate::prepare::Depths;

/// What became of a tree of the wave.
pub(super) enum TreeOutcome<T> {
    Sorted(SortedTree<T>),
    Empty,
    /// It has this many leaves, which is more than the sample promised and memory holds.
    TooLarge(u64),
}

/// The trees that are not done, each with its bucket. A tree's place here is its *client* number in
/// requests and answers, for one round.
#[derive(Default)]
struct RunningTrees<'a> {
    trees: Vec<RunningTree<'a>>,
    buckets: Buckets,
}

/// Each thread's memory in a round.
struct RoundMemory {
    /// Words of R.
    record_words: usize,
    /// Whether trees may ask for another pass over the text.
    may_refill: bool,
    /// Bytes for reading ahead, which also gets what R and the requests do not need.
    read_ahead: usize,
}

/// What all preparers of a round leave to the passes after it.
struct ParkedTrees {
    /// By client: what it waits for, unless it is done.
    inputs: Vec<Option<NextInput<'static>>>,
    /// By client: L and B.
    arrays: Buckets,
    /// From each preparer: requests for symbols, by window of the text.
    requests: Vec<Buckets>,
    /// From each preparer: questions about depths, by stripe of their table.
    questions: Vec<Buckets>,
}

impl Forest<'_> {
    /// Sorts `trees` into `sink`, and returns an outcome for each.
    pub(super) fn run_wave<S: TreeSink>(
        &self,
        trees: &[Partition],
        sink: &S,
    ) -> IoResult<Vec<TreeOutcome<S::Output>>> {
        let _span = tracing::info_span!("wave", trees = trees.len()).entered();
        let leaves = self.distribute(trees)?;
        let (mut outcomes, mut running) = (Vec::new(), RunningTrees::default());
        for (number, (bucket, count)) in leaves.buckets.0.into_iter().zip(leaves.counts).enumerate()
        {
            let too_large = count > self.plan.tree.capacity as u64;
            // The outcome of a tree that runs is set when it is sorted.
            outcomes.push(if too_large {
                TreeOutcome::TooLarge(count)
            } else {
                TreeOutcome::Empty
            });
            if count > 0 && !too_large {
                running
                    .trees
                    .push(RunningTree { number, input: NextInput::Leaves(&trees[number]) });
                running.buckets.0.push(bucket);
            }
        }
        while !running.trees.is_empty() {
            running = self.run_round(running, sink, &mut outcomes)?;
        }
        Ok(outcomes)
    }

    /// Prepares every running tree, and returns those that were parked, with their next input.
    fn run_round<S: TreeSink>(
        &self,
        RunningTrees { trees, buckets }: RunningTrees,
        sink: &S,
        outcomes: &mut [TreeOutcome<S::Output>],
    ) -> IoResult<RunningTrees<'static>> {
        let memory = self.round_memory(&trees);
        let refill = memory.may_refill.then(|| RefillPass::new(self.text, self.plan.lookup_window));

        // Each bucket, and with it a tree's R, goes to the first preparer that is free.
        let pools = self.request_pools(refill.as_ref());
        let outputs =
            buckets.read(self.context, Dispatch::FirstFree, memory.read_ahead, |reader| {
                Preparer::new(self, refill.as_ref(), &pools, memory.record_words, sink)
                    .run(&trees, reader)
            })?;
        drop(pools);

        let parked = ParkedTrees::gather(outputs, &trees, outcomes);
        self.serve(parked, refill, &trees)
    }

    /// Runs the passes that the `parked` among `trees` wait for. Each bucket that comes back holds
    /// L and B, and then the answers.
    fn serve(
        &self,
        ParkedTrees { inputs, arrays, requests, questions }: ParkedTrees,
        refill: Option<RefillPass>,
        trees: &[RunningTree],
    ) -> IoResult<RunningTrees<'static>> {
        let (mut next_rounds, mut asked) = (vec![None::<NextRound>; inputs.len()], 0);
        for (client, input) in inputs.iter().enumerate() {
            match *input {
                Some(NextInput::Symbols { round, .. }) => next_rounds[client] = Some(round),
                Some(NextInput::Depths { questions, .. }) => asked += questions as u64,
                _ => {}
            }
        }
        let mut contents = vec![arrays];
        if let Some(refill) = refill.filter(|_| next_rounds.iter().any(Option::is_some)) {
            contents.push(refill.serve(self, Buckets::merged(requests), &next_rounds)?);
        }
        if let Some(depths) = self.depths.filter(|_| asked > 0) {
            let space = self.plan.answer_space(inputs.len());
            contents.push(depths.answer(self.context, Buckets::merged(questions), asked, space)?);
        }
        let mut running = RunningTrees::default();
        for ((tree, input), bucket) in trees.iter().zip(inputs).zip(Buckets::merged(contents).0) {
            if let Some(input) = input {
                running.trees.push(RunningTree { number: tree.number, input });
                running.buckets.0.push(bucket);
            }
        }
        Ok(running)
    }

    /// Sizes R for the largest input among `trees`.
    fn round_memory(&self, trees: &[RunningTree]) -> RoundMemory {
        let plan = self.plan;
        let (mut record_words, mut has_later_rounds) = (0, false);
        for tree in trees {
            let (words, is_final) = match tree.input {
                NextInput::Leaves(partition) => {
                    let key_range = self.first_layout(partition).key_range;
                    (plan.first_words(key_range), key_range.is_final)
                }
                NextInput::Symbols { round: NextRound { layout, active }, .. } => {
                    (active * layout.key_range.stride(), layout.key_range.is_final)
                }
                // No symbols are read. R only collects the answers, two words for each branch.
                NextInput::Depths { parked, .. } => (2 * parked.leaves, true),
            };
            record_words = words.max(record_words);
            has_later_rounds |= !is_final;
        }
        if has_later_rounds && !plan.refills {
            // The later rounds follow at once, in the same R.
            record_words = record_words.max(plan.record_words);
        }
        let may_refill = has_later_rounds && plan.refills;
        let may_ask = may_refill || self.depths.is_some_and(|depths| depths.buckets() > 0);
        let unused = 8 * plan.record_words.saturating_sub(record_words)
            + if may_ask { 0 } else { plan.request_bucket_bytes };
        let read_ahead = plan.read_ahead + unused.min(plan.read_ahead);
        RoundMemory { record_words, may_refill, read_ahead }
    }

    /// Shares the memory for requests evenly among the text's windows and the depths' stripes.
    fn request_pools(&self, refill: Option<&RefillPass>) -> RequestPools<'_> {
        let windows = refill.map_or(0, RefillPass::buckets);
        let stripes = self.depths.map_or(0, Depths::buckets);
        let bucket_bytes = self.plan.request_bucket_bytes / (windows + stripes).max(1);
        let pool = |buckets| PagePool::new(self.context, buckets, buckets * bucket_bytes);
        RequestPools { requests: pool(windows), questions: pool(stripes) }
    }
}

impl ParkedTrees {
    /// Joins the preparers' `outputs`. Those of `trees` that are sorted go to `outcomes`.
    fn gather<T>(
        outputs: Vec<PreparerOutput<T>>,
        trees: &[RunningTree],
        outcomes: &mut [TreeOutcome<T>],
    ) -> Self {
        let mut parked = Self {
            inputs: vec![None; trees.len()],
            arrays: Buckets(vec![Vec::new(); trees.len()]),
            requests: Vec::new(),
            questions: Vec::new(),
        };
        for output in outputs {
            parked.requests.push(output.requests);
            parked.questions.push(output.questions);
            for (client, prepared) in output.trees {
                match prepared {
                    PreparedTree::Sorted(tree) => {
                        outcomes[trees[client].number] = TreeOutcome::Sorted(tree);
                    }
                    PreparedTree::Parked { input, arrays } => {
                        parked.inputs[client] = Some(input);
                        parked.arrays.0[client] = arrays;
                    }
                }
            }
        }
        parked
    }
}
