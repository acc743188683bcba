//! The stage that sorts the seeds, and the choice between deriving and sorting every suffix.
//!
//! The sorted seeds are a checkpoint, from which all that follows can be done again. A build that
//! has begun either way goes on that way, unless its flags forbid it.

use std::sync::Arc;

use super::Stage;
use super::builder::{Builder, TreeSetup};
use super::checkpoint::{self, FileDigest, SeedsCheckpoint};
use super::folder::{Folder, remove};
use super::journal::Journal;
use super::progress::StageWork;
use super::ranking::remove_ranking;
use crate::derive::{
    Choice, DerivePlan, Forecast, PieceCoding, SeedGroup, SeedSink, SortedSeeds, choose_triggers,
};
use crate::forest::{Forest, ForestPlan};
use crate::io::{Appender, DiskFile, IoError, IoResult};
use crate::partition::{LeafSet, Span};
use crate::text::SeedShape;
use crate::trace::FileRole;

const CHECKPOINT_FILE: &str = "seeded";
const SEEDS_FILE: &str = "seeds";
const TABLE_FILE: &str = "seed-groups";
const SAMPLE_FILE: &str = "seed-sample";
const SEED_FILES: [&str; 3] = [SEEDS_FILE, TABLE_FILE, SAMPLE_FILE];

/// Where space is limited, the seeds are expected to take this many times their forecast.
const STRICT_SEEDS_MARGIN: f64 = 1.5;

/// A shorter text is sorted in less time than choosing its triggers takes.
const LEAST_DERIVED_LEAVES: u64 = 1 << 20;

/// Sorted seeds, with their checkpoint.
pub(super) struct SavedSeeds {
    pub(super) checkpoint: SeedsCheckpoint,
    pub(super) file: Arc<DiskFile>,
    pub(super) table: Arc<DiskFile>,
    pub(super) sample: Arc<DiskFile>,
    /// Whether an earlier run has sorted them.
    pub(super) is_resumed: bool,
}

/// How the seeds are to be sorted.
pub(super) struct SeedsSetup {
    forecast: Forecast,
    pub(super) forest: ForestPlan,
    deriving: DerivePlan,
}

/// Frees the space of seeds that will not be used.
pub(super) fn remove_seeds(folder: &Folder) -> IoResult<()> {
    remove(&folder.work().join(CHECKPOINT_FILE))?;
    remove_seed_files(folder)
}

/// What an earlier run's seeds take on disk.
pub(super) fn seed_files_bytes(folder: &Folder) -> u64 {
    let sizes = SEED_FILES.iter().filter_map(|name| folder.work().join(name).metadata().ok());
    sizes.map(|metadata| metadata.len()).sum()
}

/// Like [`remove_seeds`], but the checkpoint stays, to name the journal of what was derived.
pub(super) fn remove_seed_files(folder: &Folder) -> IoResult<()> {
    SEED_FILES.iter().try_for_each(|name| remove(&folder.work().join(name)))
}

impl Builder<'_> {
    pub(super) fn piece_coding(&self, shape: SeedShape) -> PieceCoding<'_> {
        let forced = self.session.options.internals.derive.position_bits;
        let position_bits = forced.unwrap_or(self.text.geometry.len.ilog2() + 1);
        PieceCoding::new(
            shape,
            &self.text.coding,
            &self.packed.contents.symbol_counts,
            position_bits,
        )
    }

    /// Reads the table of `saved` into memory.
    pub(super) fn open_seeds(&self, saved: &SavedSeeds) -> IoResult<SortedSeeds> {
        Ok(SortedSeeds {
            facts: saved.checkpoint.facts,
            file: Arc::clone(&saved.file),
            table: self.context().load(&saved.table, saved.checkpoint.table.len as usize)?,
            sample: Arc::clone(&saved.sample),
        })
    }

    /// The checkpoint of an earlier run that has sorted the seeds.
    pub(super) fn seeds_checkpoint(&self, folder: &Folder) -> IoResult<Option<SeedsCheckpoint>> {
        let checkpoint = checkpoint::load::<SeedsCheckpoint>(&folder.work().join(CHECKPOINT_FILE))?;
        Ok(checkpoint.filter(|checkpoint| checkpoint.build == self.packed.build))
    }

    /// The seeds of that `checkpoint`, unless they are missing or damaged.
    pub(super) fn saved_seeds(
        &self,
        folder: &Folder,
        checkpoint: SeedsCheckpoint,
    ) -> IoResult<Option<SavedSeeds>> {
        let (context, work) = (self.context(), folder.work());
        if !work.join(SEEDS_FILE).exists() {
            return Ok(None);
        }
        let open =
            |digest: FileDigest, name| digest.open(context, &work.join(name), FileRole::Seeds);
        let table = open(checkpoint.table, TABLE_FILE);
        let (table, sample) =
            match table.and_then(|table| Ok((table, open(checkpoint.sample, SAMPLE_FILE)?))) {
                Err(IoError::Damaged { .. }) => return Ok(None),
                opened => opened?,
            };
        let file = context.disk.open(&work.join(SEEDS_FILE), FileRole::Seeds)?;
        let saved = SavedSeeds { checkpoint, file, table, sample, is_resumed: true };
        Ok(self.open_seeds(&saved)?.is_intact(context)?.then_some(saved))
    }

    /// Chooses triggers, and returns the plans for their seeds if deriving is the cheaper way.
    pub(super) fn consider_seeds(
        &mut self,
        folder: &Folder,
        trees: &TreeSetup,
    ) -> IoResult<Option<SeedsSetup>> {
        let (context, overrides) = (&self.resources.context, self.session.options.internals.derive);
        let sorted = Journal::of(folder, &self.single_part()[0]).replay(|_| Ok(true))?.leaves;
        let is_long = self.text.geometry.len >= LEAST_DERIVED_LEAVES;
        if sorted > 0 || !overrides.forced.unwrap_or(is_long) {
            return Ok(None);
        }
        let Choice { triggers, forecast } =
            choose_triggers(context, &self.text, trees.plan.scan_window, overrides)?;
        let shape = triggers.shape;
        self.text.set_triggers(triggers);
        let (context, scratch) = (self.context(), self.resources.scratch);
        let margin = if scratch.strict { STRICT_SEEDS_MARGIN } else { 1.0 };
        let file_bytes = (margin * forecast.seed_file_bytes()) as u64;
        let forest = self.plan_seeds(
            trees,
            SeedSink::SEGMENTS * context.scratch.segment_bytes(),
            file_bytes,
        );
        let budget = self.deriving_budget();
        let deriving =
            DerivePlan::new(context, &self.piece_coding(shape), &forecast, None, budget, overrides);
        let room =
            scratch.deriving_bytes.saturating_sub(file_bytes) + self.deriving_division().scratch;
        let derived = forest.sorting_cost(&self.text) + deriving.cost(&forecast, room);
        let direct = trees.plan.sorting_cost(&self.text);
        let fits = trees.ranking_bytes + file_bytes < scratch.deriving_bytes
            && room >= forecast.least_wave_bytes()
            && STRICT_SEEDS_MARGIN * forecast.seed_file_bytes() < scratch.beside_index as f64;
        tracing::info!(derived, direct, fits);
        let derives = overrides.forced.unwrap_or(fits && derived < direct);
        Ok(derives.then_some(SeedsSetup { forecast, forest, deriving }))
    }

    /// Sorts the seeds into `folder`, and removes the ranking.
    pub(super) fn sort_seeds(
        &mut self,
        folder: &Folder,
        trees: TreeSetup,
        setup: SeedsSetup,
    ) -> IoResult<SavedSeeds> {
        let (session, context, work) = (self.session, self.context(), folder.work());
        session.stages.enter(&context.monitor, Stage::Seeds, StageWork::of(setup.forecast.seeds));
        let create = |name| context.disk.create(&work.join(name), FileRole::Seeds);
        let (file, table, sample) =
            (create(SEEDS_FILE)?, create(TABLE_FILE)?, create(SAMPLE_FILE)?);
        let shape = self.text.triggers().shape;
        let (coding, files) = (self.piece_coding(shape), [&file, &sample].map(Arc::clone));
        let sink = SeedSink::new(context, &coding, &setup.deriving, files, &session.stages.done);
        let forest = Forest { leaves: LeafSet::Seeds, plan: &setup.forest, ..self.forest(&trees) };
        let (groups, seeds) = context.install(|| sort_into_groups(&forest, &sink))?;
        let facts = sink.finish(setup.forecast, seeds)?;
        let mut out = Appender::new(context, Arc::clone(&table), SeedSink::SEGMENTS);
        out.append(bytemuck::cast_slice(&groups))?;
        out.finish()?;
        let checkpoint = SeedsCheckpoint {
            build: self.packed.build,
            plan: fastrand::u64(..),
            shape,
            facts,
            table: FileDigest::of(&table)?,
            sample: FileDigest::of(&sample)?,
        };
        session.checkpoint(|| {
            checkpoint::save(&context.disk, &work.join(CHECKPOINT_FILE), &checkpoint)
        })?;
        drop(trees);
        self.text.release();
        remove_ranking(folder)?;
        Ok(SavedSeeds { checkpoint, file, table, sample, is_resumed: false })
    }
}

/// Sorts all seeds into `sink`. Returns their groups in order, and how many they are.
fn sort_into_groups(forest: &Forest, sink: &SeedSink) -> IoResult<(Vec<SeedGroup>, u64)> {
    let (mut groups, mut firsts, mut ends, mut seeds) = (Vec::new(), Vec::new(), Vec::new(), 0);
    forest.sort(&Span::all(forest.leaves.count(forest.text)), sink, &mut |_, wave| {
        groups.reserve_exact(wave.iter().map(|tree| tree.output.len()).sum());
        for tree in wave {
            firsts.push(groups.len());
            ends.push(tree.ends);
            groups.extend(tree.output);
            seeds += tree.leaves;
        }
        Ok(())
    })?;
    for (first, border) in firsts.into_iter().zip(forest.borders(&ends)?) {
        groups[first].before = border;
    }
    Ok((groups, seeds))
}
