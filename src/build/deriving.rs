//! The stages that derive the pieces of final trees and join them, with checkpoints as they go.
//!
//! The algorithm is in [`crate::derive`]. This file gives it memory and scratch, and the same files
//! and journal that sorted trees have.

use super::builder::Builder;
use super::checkpoint::SeedsCheckpoint;
use super::folder::Folder;
use super::journal::{Journal, JournalEntry, Part, PendingPart};
use super::memory::ArenaDivision;
use super::progress::{DONE_AFTER_SEEDS, DONE_AFTER_TREES, StageWork};
use super::seeds::{SavedSeeds, remove_seed_files};
use super::trees::OpenPart;
use super::{Error, Stage};
use crate::derive::{Derivation, DeriveBudget, DerivePlan, PieceSplitter};
use crate::io::{IoError, IoResult};
use crate::partition::Span;

/// The share of a wave's time that deriving takes. It is a rough measurement.
const DERIVING_SHARE: f64 = 0.45;
/// Joining has about this many checkpoints, at each of which the threads wait for each other.
const CHECKPOINTS: u64 = 5;
/// But each thread has at least this many final trees between two.
const LEAST_TREES_PER_THREAD: usize = 8;
/// The share of scratch that packets can fill. A segment ends with less than a page unused.
const USABLE_SHARE: f64 = 0.96;
/// The share of that which a wave is planned to fill, since one that overflows is derived again.
const PLANNED_SHARE: f64 = 0.97;

/// Where deriving starts.
pub(super) enum Deriving {
    FromSeeds(SavedSeeds),
    /// An earlier run has derived all of this part, and its seeds are gone.
    Done(Part),
}

impl Builder<'_> {
    /// Neither the text nor its anchors are needed to derive.
    pub(super) fn deriving_division(&self) -> ArenaDivision {
        self.resources.memory.for_deriving(self.session.options)
    }

    pub(super) fn deriving_budget(&self) -> DeriveBudget {
        let trees = self.deriving_division().budget(0, false);
        DeriveBudget { trees, heap: self.resources.memory.lists as usize }
    }

    /// The only part of an index that is derived from the seeds of `checkpoint`.
    fn derived_part(&self, checkpoint: &SeedsCheckpoint) -> Part {
        Part { plan: checkpoint.plan, number: 0, span: Span::all(self.text.geometry.len) }
    }

    /// What an earlier run has derived from sorted seeds, unless there is no going on from that,
    /// or no room to.
    pub(super) fn earlier_deriving(&self, folder: &Folder) -> IoResult<Option<Deriving>> {
        let Some(checkpoint) = self.seeds_checkpoint(folder)? else { return Ok(None) };
        let part = self.derived_part(&checkpoint);
        if let Some(seeds) = self.saved_seeds(folder, checkpoint)? {
            return Ok(self.room_for_pieces(&seeds).map(|_| Deriving::FromSeeds(seeds)));
        }
        let resume = Journal::of(folder, &part).verified(self.context())?;
        Ok(resume.rest(&part).is_empty().then_some(Deriving::Done(part)))
    }

    /// Derives what earlier runs have left of the index, and publishes it.
    pub(super) fn derive_index(self, folder: &Folder, deriving: Deriving) -> Result<(), Error> {
        let counters = &self.context().monitor.counters;
        let saved = match deriving {
            Deriving::FromSeeds(saved) => saved,
            Deriving::Done(part) => {
                counters.leaves_resumed.add(part.span.leaves);
                return self.finish(None, folder, &[part]);
            }
        };
        let parts = [self.derived_part(&saved.checkpoint)];
        counters.seeds.add(saved.checkpoint.facts.forecast.seeds);
        for pending in self.pending_parts(folder, &parts)? {
            self.derive_part(folder, &saved, &pending)?;
        }
        // Seeds that a power loss would take anyway are not worth flushing in the last sync.
        if !saved.is_resumed && !self.session.has_synced() {
            remove_seed_files(folder)?;
        }
        drop(saved);
        self.finish(None, folder, &parts)
    }

    /// The scratch that the packets of a wave may take, in memory or on disk, unless that is too
    /// little to be of use.
    fn room_for_pieces(&self, saved: &SavedSeeds) -> Option<u64> {
        let (context, checkpoint) = (self.context(), &saved.checkpoint);
        let files = checkpoint.facts.file_bytes + checkpoint.table.len + checkpoint.sample.len;
        let on_disk = self.resources.scratch.deriving_bytes.saturating_sub(files);
        let unfilled = (context.threads() * context.scratch.segment_bytes()) as u64;
        let all = (on_disk + self.deriving_division().scratch).saturating_sub(unfilled);
        let usable = (USABLE_SHARE * all as f64) as u64;
        let is_enough = usable >= checkpoint.facts.forecast.least_wave_bytes();
        self.session.options.internals.derive.scratch_bytes.or(is_enough.then_some(usable))
    }

    fn derive_part(
        &self,
        folder: &Folder,
        saved: &SavedSeeds,
        pending: &PendingPart,
    ) -> IoResult<()> {
        let (session, context, PendingPart { part, resume }) =
            (self.session, self.context(), pending);
        let (division, overrides) = (self.deriving_division(), session.options.internals.derive);
        context.set_threads(division.threads);
        context.scratch.keep_resident(&context.arena, division.scratch as usize);
        let (coding, seeds) = (self.piece_coding(saved.checkpoint.shape), self.open_seeds(saved)?);
        let (forecast, budget) = (seeds.facts.forecast, self.deriving_budget());
        let plan = DerivePlan::new(context, &coding, &forecast, Some(&seeds), budget, overrides);
        let _vacancy = (plan.vacated > 0).then(|| context.arena.vacate(plan.vacated));

        session.stages.enter(
            &context.monitor,
            Stage::Derive,
            StageWork { shares: Some([self.share_after(resume.leaves); 2]), ..StageWork::UNKNOWN },
        );
        let mut done_until = PieceSplitter::restored(resume.rest(part).low);
        let derivation = Derivation::new(context, &coding, &seeds, plan, done_until)?;
        let open = OpenPart::new(session, folder, pending)?;
        let sink = self.sheaf_sink(part, resume, &open);
        let (mut leaves, mut last_piece) = (resume.leaves, resume.last_piece);
        let room = match (self.room_for_pieces(saved), session.options.scratch_limit) {
            (Some(room), _) => room,
            (None, Some(limit)) => return Err(IoError::ScratchLimit { limit: limit.0 }),
            // If the disk is as full as it seems, it will say so.
            (None, None) => forecast.least_wave_bytes(),
        };
        let mut planned = (PLANNED_SHARE * room as f64) as u64;
        while done_until != PieceSplitter::LAST {
            let enter = |stage, total, shares| {
                session.stages.enter(
                    &context.monitor,
                    stage,
                    StageWork { shares: Some(shares), ..StageWork::of(total) },
                );
            };
            enter(Stage::Derive, 0, [self.share_after(leaves); 2]);
            let wave = derivation.next_wave(done_until, planned)?;
            let [before, after] =
                [leaves, leaves + wave.leaves].map(|leaves| self.share_after(leaves));
            let between = before + DERIVING_SHARE * (after - before);
            enter(Stage::Derive, forecast.seeds, [before, between]);
            let Some(trees) = derivation.derive(&wave, room, &session.stages.done)? else {
                planned = wave.bytes / 2;
                continue;
            };
            context.monitor.counters.waves.add(1);
            enter(Stage::Trees, wave.leaves, [between, after]);
            let checkpoints = (CHECKPOINTS * wave.leaves)
                .div_ceil(forecast.leaves + wave.leaves / CHECKPOINTS)
                as usize;
            let checkpoints =
                checkpoints.min(trees.len() / (LEAST_TREES_PER_THREAD * context.threads()));
            let batch_len =
                overrides.checkpoint_trees.unwrap_or(trees.len().div_ceil(checkpoints.max(1)));
            let mut rest = trees.into_iter();
            while rest.len() > 0 {
                let batch: Vec<_> = rest.by_ref().take(batch_len).collect();
                done_until = batch[batch.len() - 1].end;
                let trees = derivation.join(batch, &sink, &mut last_piece)?.into_iter().map(
                    |mut joined| {
                        joined.tree.output[0].sheaf.before = joined.border;
                        leaves += joined.tree.leaves;
                        joined.tree
                    },
                );
                open.checkpoint(&JournalEntry {
                    plan: part.plan,
                    part: part.number,
                    done_until: done_until.saved(),
                    trees: trees.collect(),
                    file_len: sink.file_len.get(),
                    last_piece,
                })?;
            }
        }
        Ok(())
    }

    /// The share of the build that is done when so many `leaves` are in the index.
    fn share_after(&self, leaves: u64) -> f64 {
        let share = (leaves as f64 / self.text.geometry.len as f64).min(1.0);
        DONE_AFTER_SEEDS + share * (DONE_AFTER_TREES - DONE_AFTER_SEEDS)
    }
}
