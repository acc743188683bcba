//! How deep do two ranked anchors part? The least of the branches between their ranks.
//!
//! If the branches fit in memory, a question is answered at once. If not, it is filed by stripe,
//! its tree is parked, and one pass answers the questions of all trees.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use bytes::Bytes;

use super::range_minimum::RangeMinimum;
use crate::bucket::{BucketBuffers, BucketSpace, Buckets};
use crate::cpu::prefetch;
use crate::io::{Context, DiskFile, IoResult, SpillWriter};
use crate::scan::{PassLabel, Request, Table};
use crate::trace::Purpose;
use crate::units::Branch;

/// The pending branch at `slot` is the least at `ranks`, deeper by its offset.
pub(crate) struct DepthQuestion {
    pub(crate) slot: usize,
    pub(crate) ranks: Range<u64>,
}

impl Branch {
    const PENDING: u64 = 1 << 63;

    /// Stands in B until [`Depths`] has answered.
    pub(crate) const fn pending(offset: u64) -> Self {
        Self(Self::PENDING | offset)
    }

    #[inline(always)]
    pub(crate) fn pending_offset(self) -> Option<u64> {
        (Self::PENDING..u64::MAX).contains(&self.0).then_some(self.0 ^ Self::PENDING)
    }
}

/// A question, or its part in one stripe. The left part also covers the whole stripes after it.
/// The request's slot is twice the question's, plus one for a right part.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct Part {
    request: Request,
    /// Entries of this stripe.
    len: u32,
    whole_stripes: u32,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct Answer {
    part: u32,
    least: Branch,
}

pub(crate) struct Depths {
    table: Table<Branch>,
    level: u8,
    held: Held,
}

enum Held {
    All(RangeMinimum),
    /// The least branch of each stripe.
    Stripes(RangeMinimum),
}

impl Depths {
    /// Bytes of scratch for a question and its answer.
    pub(crate) const SCRATCH_BYTES: usize = size_of::<Part>() + size_of::<Answer>();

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
            let held = Held::All(RangeMinimum::new(context, table.load(context)?));
            return Ok(Self { table, level, held });
        }
        let found = table.scan(context, PassLabel::new(Purpose::Depths, level)).run(|queue| {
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
        let mut minima = context.arena.take(table.stripes() * size_of::<Branch>());
        for (stripe, least) in found.into_iter().flatten() {
            bytemuck::cast_slice_mut(&mut minima)[stripe] = least;
        }
        Ok(Self { table, level, held: Held::Stripes(RangeMinimum::new(context, minima.freeze())) })
    }

    /// The boxes that [`Self::ask`] posts to: none if it answers at once.
    pub(crate) fn buckets(&self) -> usize {
        match self.held {
            Held::All(_) => 0,
            Held::Stripes(_) => self.table.stripes(),
        }
    }

    /// Answers the questions in `branches`, or posts them. Returns how many it posted.
    pub(crate) fn ask(
        &self,
        client: usize,
        questions: &[DepthQuestion],
        branches: &mut [Branch],
        buffers: &mut BucketBuffers,
        spill: &mut SpillWriter,
    ) -> IoResult<usize> {
        if let Held::All(minima) = &self.held {
            for (index, DepthQuestion { slot, ranks }) in questions.iter().enumerate() {
                let ahead = questions.get(index + 8).map_or(0, |next| next.ranks.start);
                prefetch(minima.base(), ahead as usize);
                settle(
                    &mut branches[*slot],
                    minima.least(ranks.start as usize..ranks.end as usize),
                );
            }
            return Ok(0);
        }
        for DepthQuestion { slot, ranks } in questions {
            let (first, offset) = self.table.locate(ranks.start);
            let (last, last_offset) = self.table.locate(ranks.end - 1);
            let len = (ranks.end.min(self.table.start(first + 1)) - ranks.start) as u32;
            let whole_stripes = (last - first).saturating_sub(1) as u32;
            let request = Request::new(client, 2 * slot, offset);
            buffers.send(spill, first, Part { request, len, whole_stripes })?;
            if last > first {
                let (request, len) =
                    (Request::new(client, 2 * slot + 1, 0), last_offset as u32 + 1);
                buffers.send(spill, last, Part { request, len, whole_stripes: 0 })?;
            }
        }
        Ok(questions.len())
    }

    /// One pass that answers all posted `questions`, of which there are `count`, by client.
    pub(crate) fn answer(
        &self,
        context: &Context,
        questions: Buckets,
        count: u64,
        BucketSpace { buckets: clients, memory }: BucketSpace,
    ) -> IoResult<Buckets> {
        let Held::Stripes(stripes) = &self.held else { return Ok(Buckets::default()) };
        let label = PassLabel::new(Purpose::Depths, self.level);
        let label = PassLabel { trees: clients, active_leaves: count, ..label };
        self.table.serve(
            context,
            label,
            questions,
            BucketSpace { buckets: clients, memory },
            |stripe, bytes: Bytes, reader, writer| {
                let minima = RangeMinimum::new(context, bytes);
                reader.read(|extent| {
                    let parts: &[Part] = bytemuck::cast_slice(extent);
                    writer.send_all(parts.iter().enumerate().map(|(index, part)| {
                        let Part { request, len, whole_stripes } = *part;
                        let ahead =
                            parts.get(index + 8).map_or(0, |next| { next.request }.offset());
                        prefetch(minima.base(), ahead);
                        let mut least =
                            minima.least(request.offset()..request.offset() + len as usize);
                        if whole_stripes > 0 {
                            least = least.then(
                                stripes.least(stripe + 1..stripe + 1 + whole_stripes as usize),
                            );
                        }
                        (request.client(), Answer { part: request.slot() as u32, least })
                    }))
                })
            },
        )
    }
}

#[inline(always)]
fn settle(branch: &mut Branch, least: Branch) {
    if let Some(offset) = branch.pending_offset() {
        *branch = least.deeper_by(offset);
    }
}

/// Gathers one client's answers, which come in parts and in any order.
pub(crate) struct DepthAnswers<'a> {
    branches: &'a mut [Branch],
    parts: &'a mut [Branch],
}

impl<'a> DepthAnswers<'a> {
    /// `spare` has two words for each branch.
    pub(crate) fn new(branches: &'a mut [Branch], spare: &'a mut [u64]) -> Self {
        let parts = bytemuck::cast_slice_mut(&mut spare[..2 * branches.len()]);
        parts.fill(Branch::UNDEFINED);
        Self { branches, parts }
    }

    pub(crate) fn add(&mut self, extent: &[u8]) {
        for &Answer { part, least } in bytemuck::cast_slice(extent) {
            self.parts[part as usize] = least;
        }
    }

    /// Defines the branches that were asked about.
    pub(crate) fn finish(self) {
        for (branch, &[left, right]) in self.branches.iter_mut().zip(self.parts.as_chunks().0) {
            if left != Branch::UNDEFINED || right != Branch::UNDEFINED {
                settle(branch, left.then(right));
            }
        }
    }
}
