//! Sorting the sample's leaves into parked trees: each member of the crew sorts a span of them.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Ranker;
use crate::forest::{Allowance, Forest, Grown, Plan, Sink, TieShares};
use crate::io::{Chunks, IoResult, Log, Piece};
use crate::partition::{Leaves, Span};
use crate::prepare::Parked;
use crate::text::Text;
use crate::units::Branch;

/// All trees in order, each with the branch before it.
pub(super) type Sorted<T> = Vec<(Branch, Grown<Kept<T>>)>;

#[derive(Serialize, Deserialize)]
pub(super) struct Kept<T> {
    pub(super) parked: Parked,
    #[serde(skip)]
    pub(super) pieces: Vec<Piece>,
    piece_count: usize,
    pub(super) summary: T,
}

/// A sink that parks each sorted tree, with what its function says of the branches.
struct Parker<F>(F);

impl<T: Send, F: Fn(&[Branch]) -> T + Sync> Sink for Parker<F> {
    type Worker = ();
    type Output = Kept<T>;

    fn worker(&self) {}

    fn take(&self, (): &mut (), log: &mut Log, tree: (&[u64], &[Branch])) -> IoResult<Kept<T>> {
        let (parked, pieces) = Parked::write(tree, log)?;
        Ok(Kept { parked, piece_count: pieces.len(), pieces, summary: self.0(tree.1) })
    }
}

impl Ranker<'_> {
    /// As [`Plan::new`], with trees that every member has room for.
    pub(super) fn plan(
        &self,
        what: (&Text, Leaves),
        ties: (TieShares, u64),
        allowance: Allowance,
    ) -> Plan {
        let mut plan = Plan::new(self.rig, what, ties, allowance, self.knobs);
        plan.tree.capacity = self.crew.least(plan.tree.capacity as u64) as usize;
        plan
    }

    pub(super) fn sort<T: Send + Serialize + DeserializeOwned>(
        &self,
        forest: &Forest,
        summarize: impl Fn(&[Branch]) -> T + Sync,
    ) -> IoResult<Sorted<T>> {
        let (crew, mut span) = (self.crew, Span::all(forest.leaves.count(forest.text)));
        let is_shared = crew.members() > 1 && span.leaves > 4 * forest.plan.tree.capacity as u64;
        if is_shared {
            let cut = || forest.partitioner().by_work(&span, &vec![1.0; crew.members()]);
            let spans = (crew.member() == 0).then(cut).transpose()?;
            span = crew.value(0, spans.as_ref())[crew.member()];
        }
        let mut trees = Vec::new();
        forest.grow(&span, &Parker(summarize), &mut |_, wave| {
            trees.extend(wave);
            Ok(())
        })?;
        if is_shared {
            trees = self.exchange(trees)?;
        }
        let ends: Vec<_> = trees.iter().map(|tree| tree.ends).collect();
        Ok(forest.borders(&ends)?.into_iter().zip(trees).collect())
    }

    /// Parks leaves that are sorted already.
    pub(super) fn cut_into_trees(
        &self,
        (leaves, branches): (&[u64], &[Branch]),
        plan: &Plan,
    ) -> IoResult<Sorted<()>> {
        let (mut log, mut trees) = (Log::new(self.rig, Log::SEGMENTS), Vec::new());
        let each = (plan.tree.expected() as usize).clamp(1, plan.tree.capacity);
        for (leaves, branches) in leaves.chunks(each).zip(branches.chunks(each)) {
            let output = Parker(|_: &[Branch]| ()).take(&mut (), &mut log, (leaves, branches))?;
            trees.push((branches[0], Grown::of(leaves, output)));
        }
        log.finish()?;
        Ok(trees)
    }

    /// Gives every member the trees of all.
    fn exchange<T: Serialize + DeserializeOwned>(
        &self,
        mut own: Vec<Grown<Kept<T>>>,
    ) -> IoResult<Vec<Grown<Kept<T>>>> {
        let (rig, crew) = (self.rig, self.crew);
        let (mut log, mut all) = (Log::new(rig, Log::SEGMENTS), Vec::new());
        for from in 0..crew.members() {
            let (mut trees, mut pieces) = (crew.value(from, Some(&own)), Vec::new());
            let produce = |send: &mut Chunks| {
                rig.read_pieces(
                    own.iter().flat_map(|tree| tree.output.pieces.clone()).collect(),
                    send,
                )
            };
            crew.stream((rig, from), produce, &mut |piece| {
                pieces.extend((from != crew.member()).then(|| log.append(piece)).transpose()?);
                Ok(())
            })?;
            let mut pieces = pieces.into_iter();
            for Grown { output, .. } in &mut trees {
                output.pieces = pieces.by_ref().take(output.piece_count).collect();
            }
            all.append(if from == crew.member() { &mut own } else { &mut trees });
        }
        log.finish()?;
        Ok(all)
    }
}
