//! Finds the branch between two leaves that were ordered by the ranks of their anchors.
//!
//! Such leaves are equal up to their anchors, so they branch where the anchors do. Ranking produces
//! a table with each anchor's branch from the rank before, an LCP array. The branch between any two
//! anchors is the least in the range between their ranks, and a *depth question* asks for it. Until
//! it is answered, the branch is *pending*: B holds only the distance to the anchors.
//!
//! If the table fits in memory, a question is answered at once. If not, the table is read in
//! *stripes*, and only the minimum of each stripe stays in memory. A question is then split into a
//! subquestion for each of the stripes at its two ends, its tree is parked, and one pass answers
//! the subquestions of all trees.
//!
//! # Example
//!
//! Two leaves have their anchors 10 symbols on, with ranks 1 and 7. Each entry is the branch from
//! the rank before, so the question is for the entries 2 to 7.
//!
//! ```text
//! rank     0  1  2 | 3  4  5 | 6  7  8
//! depth    -  7  3 | 9  4  8 | 5  6  2
//!                ^^^^^^^^^^^^^^^^^^
//! ```
//!
//! The left subquestion goes to the first stripe, for rank 2 and the whole stripe after it, whose
//! minimum of 4 is in memory. Its answer is 3. The right one goes to the last stripe, for ranks 6
//! and 7, and its answer is 5. The leaves branch at depth 10 + 3.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use bytes::Bytes;

use super::range_minimum::RangeMinimum;
use crate::bucket::{BucketBuffers, BucketSpace, Buckets};
use crate::cpu::prefetch;
use crate::io::{Context, DiskFile, IoResult, SpillWriter};
use crate::scan::{PassInfo, Request, Table};
use crate::trace::Purpose;
use crate::units::Branch;

/// How many questions ahead the table is prefetched, so that their cache misses overlap.
const PREFETCH_AHEAD: usize = 8;

/// Asks for the least branch at `ranks` of the table, to define the pending branch at `slot` of B.
pub(crate) struct DepthQuestion {
    pub(crate) slot: usize,
    pub(crate) ranks: Range<u64>,
}

impl Branch {
    const PENDING: u64 = 1 << 63;

    /// Stands in B until [`Depths`] has answered, for leaves whose anchors are `offset` symbols on.
    pub(crate) const fn pending(offset: u64) -> Self {
        Self(Self::PENDING).deeper_by(offset)
    }

    /// The offset, if the branch is pending. An undefined branch has the same top bit, and is not.
    #[inline(always)]
    pub(crate) fn pending_offset(self) -> Option<u64> {
        (Self::PENDING..u64::MAX).contains(&self.0).then_some(Self(self.0 ^ Self::PENDING).depth())
    }
}

/// What a question asks of one stripe. The request's slot is twice the question's, plus one for the
/// right subquestion. A question within one stripe has only a left one.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct Subquestion {
    request: Request,
    /// How many branches of this stripe it covers, from the request's offset on.
    len: u32,
    /// How many whole stripes it covers after this one. Zero in a right subquestion.
    whole_stripes: u32,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct Subanswer {
    /// The slot of the subquestion's request.
    slot: u32,
    least: Branch,
}

/// The table of a text's ranked anchors: for each rank, its branch from the one before.
pub(crate) struct Depths {
    table: Table<Branch>,
    /// The level of the text, for the labels of passes.
    level: u8,
    in_memory: InMemory,
}

enum InMemory {
    All(RangeMinimum),
    /// The least branch of each stripe.
    Stripes(RangeMinimum),
}

impl Depths {
    /// Bytes of scratch for a question and its answer.
    pub(crate) const SCRATCH_BYTES: usize = size_of::<Subquestion>() + size_of::<Subanswer>();

    /// Memory that `len` branches take if they are resident.
    pub(crate) fn resident_bytes(len: u64) -> u64 {
        RangeMinimum::footprint(len * size_of::<Branch>() as u64)
    }

    /// Without `stripe_bytes`, all `len` branches are read into memory.
    pub(crate) fn open(
        context: &Context,
        file: Arc<DiskFile>,
        len: u64,
        stripe_bytes: Option<usize>,
        level: u8,
    ) -> IoResult<Self> {
        let mut table = Table::new(file, len, stripe_bytes.unwrap_or(usize::MAX));
        if stripe_bytes.is_none() || len == 0 {
            let in_memory = InMemory::All(RangeMinimum::new(context, table.load(context)?));
            return Ok(Self { table, level, in_memory });
        }
        let found = table.scan(context, PassInfo::new(Purpose::Depths, level)).run(|queue| {
            let mut found = Vec::new();
            while let Some(window) = queue.next()? {
                let branches: &[Branch] = bytemuck::cast_slice(&window.runs[0].columns[0]);
                found.push((
                    window.number,
                    branches.iter().copied().fold(Branch::UNDEFINED, Branch::then),
                ));
            }
            Ok(found)
        })?;
        let mut stripe_minima = context.arena.take(table.stripes() * size_of::<Branch>());
        for (stripe, least) in found.into_iter().flatten() {
            bytemuck::cast_slice_mut(&mut stripe_minima)[stripe] = least;
        }
        Ok(Self {
            table,
            level,
            in_memory: InMemory::Stripes(RangeMinimum::new(context, stripe_minima.freeze())),
        })
    }

    /// How many buckets [`Self::ask`] writes to: one for each stripe, or none if it answers at
    /// once.
    pub(crate) fn buckets(&self) -> usize {
        match self.in_memory {
            InMemory::All(_) => 0,
            InMemory::Stripes(_) => self.table.stripes(),
        }
    }

    /// Defines the pending `branches` that `questions` are about, if the table is in memory. If
    /// not, it files the questions for [`Self::answer`] as those of tree `client`. Returns how many
    /// it filed.
    pub(crate) fn ask(
        &self,
        client: usize,
        questions: &[DepthQuestion],
        branches: &mut [Branch],
        buffers: &mut BucketBuffers,
        spill: &mut SpillWriter,
    ) -> IoResult<usize> {
        if let InMemory::All(all) = &self.in_memory {
            for (index, DepthQuestion { slot, ranks }) in questions.iter().enumerate() {
                let ahead =
                    questions.get(index + PREFETCH_AHEAD).map_or(0, |next| next.ranks.start);
                prefetch(all.base(), ahead as usize);
                resolve(&mut branches[*slot], all.least(ranks.start as usize..ranks.end as usize));
            }
            return Ok(0);
        }
        for DepthQuestion { slot, ranks } in questions {
            let (first, offset) = self.table.locate(ranks.start);
            let (last, last_offset) = self.table.locate(ranks.end - 1);
            let len = (ranks.end.min(self.table.start(first + 1)) - ranks.start) as u32;
            let whole_stripes = (last - first).saturating_sub(1) as u32;
            let request = Request::new(client, 2 * slot, offset);
            buffers.send(spill, first, Subquestion { request, len, whole_stripes })?;
            if last > first {
                let (request, len) =
                    (Request::new(client, 2 * slot + 1, 0), last_offset as u32 + 1);
                buffers.send(spill, last, Subquestion { request, len, whole_stripes: 0 })?;
            }
        }
        Ok(questions.len())
    }

    /// Answers all filed `questions`, of which there are `count`, in one pass over the table.
    /// Returns a bucket for each client, to be read by [`DepthAnswers`].
    pub(crate) fn answer(
        &self,
        context: &Context,
        questions: Buckets,
        count: u64,
        clients: BucketSpace,
    ) -> IoResult<Buckets> {
        let InMemory::Stripes(stripes) = &self.in_memory else { return Ok(Buckets::default()) };
        let label = PassInfo::new(Purpose::Depths, self.level);
        let label = PassInfo { trees: clients.buckets, active_leaves: count, ..label };
        self.table.serve(
            context,
            label,
            questions,
            clients,
            |stripe, bytes: Bytes, reader, writer| {
                let own = RangeMinimum::new(context, bytes);
                reader.read(|extent| {
                    let subquestions: &[Subquestion] = bytemuck::cast_slice(extent);
                    writer.send_all(subquestions.iter().enumerate().map(|(index, subquestion)| {
                        let Subquestion { request, len, whole_stripes } = *subquestion;
                        let ahead = subquestions
                            .get(index + PREFETCH_AHEAD)
                            .map_or(0, |next| { next.request }.offset());
                        prefetch(own.base(), ahead);
                        let mut least =
                            own.least(request.offset()..request.offset() + len as usize);
                        if whole_stripes > 0 {
                            least = least.then(
                                stripes.least(stripe + 1..stripe + 1 + whole_stripes as usize),
                            );
                        }
                        (request.client(), Subanswer { slot: request.slot() as u32, least })
                    }))
                })
            },
        )
    }
}

/// Defines a pending `branch`, given the branch between the two anchors.
#[inline(always)]
fn resolve(branch: &mut Branch, least: Branch) {
    if let Some(offset) = branch.pending_offset() {
        *branch = least.deeper_by(offset);
    }
}

/// Gathers the answers to one tree's subquestions, which come in any order.
pub(crate) struct DepthAnswers<'a> {
    branches: &'a mut [Branch],
    /// A left and a right one for each branch, undefined until they come.
    subanswers: &'a mut [Branch],
}

impl<'a> DepthAnswers<'a> {
    /// `spare` has two words for each branch.
    pub(crate) fn new(branches: &'a mut [Branch], spare: &'a mut [u64]) -> Self {
        let subanswers = bytemuck::cast_slice_mut(&mut spare[..2 * branches.len()]);
        subanswers.fill(Branch::UNDEFINED);
        Self { branches, subanswers }
    }

    pub(crate) fn add(&mut self, extent: &[u8]) {
        for &Subanswer { slot, least } in bytemuck::cast_slice(extent) {
            self.subanswers[slot as usize] = least;
        }
    }

    /// Defines the branches that were asked about.
    pub(crate) fn finish(self) {
        for (branch, &[left, right]) in self.branches.iter_mut().zip(self.subanswers.as_chunks().0)
        {
            if left != Branch::UNDEFINED || right != Branch::UNDEFINED {
                resolve(branch, left.then(right));
            }
        }
    }
}
