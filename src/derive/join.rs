//! Lays the sorted pieces of final trees end to end, and finds the branches between them.
//!
//! | neighbouring pieces | their branch |
//! |---|---|
//! | other keys | where the keys part |
//! | one key, other seed trees | the least of the first's tail, the trees between, and the second's head |
//! | one key and seed tree | what the second's first leaf holds: they are halves of one piece |
//!
//! The leaves go to the sink a few pages at a time, so a final tree's L and B are never in memory.

use std::hint::select_unpredictable;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::final_tree::{FinalTree, PiecePlace, SortedPieces};
use super::key::PieceKey;
use super::leaf::{BURST, PackedLeaf};
use super::packet::{Piece, TILE};
use super::seed_tree::across;
use super::wave::DerivedTree;
use super::{Derivation, DerivePlan};
use crate::bucket::{BucketReader, Buckets, Dispatch};
use crate::cpu::{prefetch, with_vectors};
use crate::forest::SortedTree;
use crate::io::{BufferPool, Extent, IoResult};
use crate::prepare::TreeArrays;
use crate::trace::Activity;
use crate::units::{Branch, Symbol};

/// The leaves that go to the sink at once: whole pages of an index, which fit in the first-level
/// cache.
const BATCH_LEAVES: usize = 1024;
/// How many pieces ahead they are prefetched, and half as far ahead their leaves. Tuned.
const PREFETCH_PIECES: usize = 16;
const CACHE_LINE: usize = 64;
/// Neighbouring final trees go to the sink as one *series*, since each tree of an index ends in a short
/// page and padding. With this many, that is under a thousandth of the index.
const MOST_SERIES_TREES: usize = 4;
/// But each thread gets this many series, so that little time is lost while the last ones end.
const SERIES_PER_THREAD: usize = 16;

/// Takes the leaves of each tree as they come.
pub(crate) trait StreamingSink: Sync {
    /// What one thread needs for its open tree.
    type Worker;
    /// What is kept of each tree.
    type Output: Send;

    fn worker(&self) -> Self::Worker;

    /// Adds `leaves` to the open tree: a multiple of 256, unless they are its last. It may keep one
    /// of `buffers`.
    fn add(
        &self,
        worker: &mut Self::Worker,
        buffers: &BufferPool,
        leaves: TreeArrays,
    ) -> IoResult<()>;

    fn end_tree(&self, worker: &mut Self::Worker) -> IoResult<Self::Output>;

    /// Waits until all buffers are free.
    fn flush(&self) -> IoResult<()>;
}

/// The first or the last piece of a final tree, as far as its neighbour needs to know it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct PieceEnd {
    key: PieceKey,
    distance: u64,
    /// Its head or its tail.
    code: u64,
    /// The group of seeds at which its seed tree starts or ends.
    group: usize,
}

/// A series of final trees that has gone to the sink.
pub(crate) struct JoinedTree<T> {
    /// The branch before its first leaf.
    pub(crate) border: Branch,
    pub(crate) tree: SortedTree<T>,
}

/// How the packets of a final tree are read.
enum TreeInput {
    Fitting { extents: usize },
    Oversized(Vec<Extent>),
}

impl TreeInput {
    fn of(tree: &DerivedTree, plan: &DerivePlan) -> Self {
        match FinalTree::holds(plan.final_tree_bytes, tree.memory) {
            true => Self::Fitting { extents: tree.extents.len() },
            false => Self::Oversized(tree.extents.clone()),
        }
    }
}

/// A series that does not know its neighbours yet.
struct LoneTree<T> {
    ends: [PieceEnd; 2],
    tree: SortedTree<T>,
}

impl Derivation<'_> {
    /// Joins `trees` into `sink`, and returns the series that have leaves. `last` is the last piece
    /// before them, if there is any, and becomes theirs.
    pub(crate) fn join<S: StreamingSink>(
        &self,
        trees: Vec<DerivedTree>,
        sink: &S,
        last: &mut Option<PieceEnd>,
    ) -> IoResult<Vec<JoinedTree<S::Output>>> {
        let Self { context, plan, .. } = self;
        let series_len =
            (trees.len() / (SERIES_PER_THREAD * context.threads())).clamp(1, MOST_SERIES_TREES);
        let (mut inputs, mut buckets, mut trees) = (Vec::new(), Vec::new(), trees.into_iter());
        while trees.len() > 0 {
            let series: Vec<_> = trees.by_ref().take(series_len).collect();
            inputs.push(Vec::from_iter(series.iter().map(|tree| TreeInput::of(tree, plan))));
            buckets.push(Vec::from_iter(series.into_iter().map(|tree| tree.extents)).concat());
        }
        let by_thread =
            Buckets(buckets).read(context, Dispatch::FirstFree, plan.join_ahead, |reader| {
                let mut tree =
                    FinalTree::new(context, self.coding, plan.final_tree_bytes, plan.tree_seeds);
                let (mut joiner, mut joined) = (Joiner::new(self, sink), Vec::new());
                while let Some(number) = reader.open()? {
                    let _joining = context.monitor.doing(Activity::Join);
                    for input in &inputs[number] {
                        joiner.append_tree(&mut tree, reader, input)?;
                    }
                    joined.extend(joiner.end_tree()?.map(|tree| (number, tree)));
                }
                sink.flush()?;
                Ok(joined)
            })?;
        let mut joined: Vec<_> = by_thread.into_iter().flatten().collect();
        joined.sort_unstable_by_key(|(number, _)| *number);
        let bordered = joined.into_iter().map(|(_, LoneTree { ends: [first, end], tree })| {
            let border = last.replace(end).map(|before| self.border(before, first));
            JoinedTree { border: border.unwrap_or(Branch::new(0, Symbol::TERMINATOR)), tree }
        });
        Ok(bordered.collect())
    }

    /// The branch between the last piece of one final tree and the first of the next.
    fn border(&self, left: PieceEnd, right: PieceEnd) -> Branch {
        if left.key != right.key {
            return self.coding.branches.decode(left.key.branch_to(right.key, self.coding));
        }
        let between = across(&self.seeds.groups()[left.group..right.group]);
        let [tail, head] = [left, right].map(|end| self.coding.branches.decode(end.code));
        tail.then(between).then(head).deeper_by(right.distance)
    }
}

/// One thread's output.
struct Joiner<'a, S: StreamingSink> {
    derivation: &'a Derivation<'a>,
    sink: &'a S,
    worker: S::Worker,
    buffers: BufferPool,
    batch: Box<LeafBatch>,
    /// The open tree's first piece and its first leaf, once it has any.
    first: Option<(Piece, PackedLeaf)>,
    last: Piece,
    /// The leaves that the sink has got of it, and the last of them.
    leaves: u64,
    last_leaf: u64,
}

/// Leaves and their branch codes on their way to the sink.
struct LeafBatch {
    len: usize,
    leaves: [u64; BATCH_LEAVES + TILE + BURST],
    codes: [u64; BATCH_LEAVES + TILE + BURST],
}

impl<'a, S: StreamingSink> Joiner<'a, S> {
    fn new(derivation: &'a Derivation, sink: &'a S) -> Self {
        let Derivation { context, plan, .. } = derivation;
        Self {
            derivation,
            sink,
            worker: sink.worker(),
            buffers: BufferPool::new(
                &context.arena,
                plan.sink_segments,
                context.scratch.segment_bytes(),
            ),
            batch: Box::new(LeafBatch { len: 0, leaves: [0; _], codes: [0; _] }),
            first: None,
            last: Piece::default(),
            leaves: 0,
            last_leaf: 0,
        }
    }

    /// Appends the final tree whose extents come next in `reader`.
    fn append_tree(
        &mut self,
        tree: &mut FinalTree,
        reader: &mut BucketReader,
        input: &TreeInput,
    ) -> IoResult<()> {
        match input {
            TreeInput::Fitting { extents } => {
                tree.clear();
                reader.next_extents(*extents, |packets| tree.add(packets))?;
                self.append(&tree.sort())
            }
            TreeInput::Oversized(extents) => self.append_oversized(tree, reader, extents),
        }
    }

    /// Appends a bucket that does not fit in `tree`, a range at a time. Its `extents` come next in
    /// `reader`, and are read again for each later range.
    fn append_oversized(
        &mut self,
        tree: &mut FinalTree,
        reader: &mut BucketReader,
        extents: &[Extent],
    ) -> IoResult<()> {
        let context = self.derivation.context;
        context.monitor.counters.trees_split_again.add(1);
        let load =
            |reader: &mut BucketReader, range: &mut Range<PiecePlace>, tree: &mut FinalTree| {
                tree.clear();
                reader.next_extents(extents.len(), |packets| tree.add_within(packets, range))
            };
        let mut range = PiecePlace::FIRST..PiecePlace::LAST;
        load(reader, &mut range, tree)?;
        self.append(&tree.sort())?;
        while range.end != PiecePlace::LAST {
            range = range.end..PiecePlace::LAST;
            let mut again =
                BucketReader::start(context, &self.buffers, [(0, extents.to_vec())].into_iter());
            again.open()?;
            load(&mut again, &mut range, tree)?;
            drop(again);
            self.append(&tree.sort())?;
        }
        Ok(())
    }

    fn append(&mut self, sorted: &SortedPieces) -> IoResult<()> {
        if let (None, Some(word)) = (self.first, sorted.order.first()) {
            let piece = sorted.pieces[(word & sorted.number_mask) as usize];
            self.first = Some((
                piece,
                piece.leaf_format(self.derivation.coding).read(&sorted.bytes[piece.first_byte()..]),
            ));
        }
        let mut done = 0;
        while done < sorted.order.len() {
            done = with_vectors(
                #[inline(always)]
                || self.batch.fill(self.derivation, sorted, done, &mut self.last),
            );
            if self.batch.len >= BATCH_LEAVES {
                self.pass_on(BATCH_LEAVES)?;
            }
        }
        Ok(())
    }

    /// Gives the first `count` leaves of the batch to the sink.
    fn pass_on(&mut self, count: usize) -> IoResult<()> {
        let (LeafBatch { len, leaves, codes }, branches) =
            (&mut *self.batch, &self.derivation.coding.branches);
        with_vectors(
            #[inline(always)]
            || codes[..count].iter_mut().for_each(|code| *code = branches.decode(*code).0),
        );
        let arrays = TreeArrays::new(&leaves[..count], bytemuck::cast_slice(&codes[..count]));
        self.sink.add(&mut self.worker, &self.buffers, arrays)?;
        (self.leaves, self.last_leaf) = (self.leaves + count as u64, leaves[count - 1]);
        leaves.copy_within(count..*len, 0);
        codes.copy_within(count..*len, 0);
        *len -= count;
        Ok(())
    }

    /// `None` if the tree has no leaves.
    fn end_tree(&mut self) -> IoResult<Option<LoneTree<S::Output>>> {
        let Some((first, first_leaf)) = self.first.take() else { return Ok(None) };
        if self.batch.len > 0 {
            self.pass_on(self.batch.len)?;
        }
        let (trees, last) = (&self.derivation.trees, self.last);
        let end = |piece: Piece, code, group| PieceEnd {
            key: piece.key,
            distance: piece.distance(),
            code,
            group,
        };
        let ends = [
            end(first, first_leaf.code, trees.groups(first.tree()).start),
            end(last, last.tail(), trees.groups(last.tree()).end),
        ];
        let (leaves, output) =
            (std::mem::take(&mut self.leaves), self.sink.end_tree(&mut self.worker)?);
        let tree = SortedTree { leaves, ends: [first_leaf.position, self.last_leaf], output };
        Ok(Some(LoneTree { ends, tree }))
    }
}

impl LeafBatch {
    /// Unpacks the pieces from number `next` of the order on, until it is full. Returns the number
    /// of the next. `last` is the piece before, and is kept up.
    #[inline(always)]
    fn fill(
        &mut self,
        Derivation { coding, trees, .. }: &Derivation,
        sorted: &SortedPieces,
        mut next: usize,
        last: &mut Piece,
    ) -> usize {
        let SortedPieces { bytes, pieces, order, number_mask, .. } = *sorted;
        let number = |at: usize| (order[at.min(order.len() - 1)] & number_mask) as usize;
        let (mut len, mut left) = (self.len, *last);
        while len < BATCH_LEAVES && next < order.len() {
            prefetch(pieces, number(next + PREFETCH_PIECES));
            let ahead = pieces[number(next + PREFETCH_PIECES / 2)].first_byte();
            prefetch(bytes, ahead);
            prefetch(bytes, ahead + CACHE_LINE);
            let piece = pieces[number(next)];
            let (leaves, codes) = (&mut self.leaves[len..], &mut self.codes[len..]);
            let (format, deeper) =
                (piece.leaf_format(coding), coding.branches.least_at(piece.distance()));
            let packed = &bytes[piece.first_byte()..];
            format.read_all(packed, piece.len(), deeper, leaves, codes);
            let to_tree = left.tail().min(trees.least_between(left.tree(), piece.tree()));
            let to_tree = select_unpredictable(left.tree() == piece.tree(), u64::MAX, to_tree);
            let by_seeds = to_tree.min(format.read(packed).code) + deeper;
            codes[0] = select_unpredictable(
                left.key == piece.key,
                by_seeds,
                left.key.branch_to(piece.key, coding),
            );
            (len, left, next) = (len + piece.len(), piece, next + 1);
        }
        (self.len, *last) = (len, left);
        next
    }
}
