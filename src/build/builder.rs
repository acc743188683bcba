//! The [`Builder`]: a packed text, with the threads, memory and scratch space to work on it.
//!
//! The stages after packing are its methods, each in a file of its own. This file has the step
//! between ranking and building, which decides what stays in memory and whether trees are parked.

use std::sync::Arc;

use super::Error;
use super::checkpoint::{PackCheckpoint, RankCheckpoint};
use super::folder::Folder;
use super::memory::{ArenaDivision, MemoryPlan, TextSize};
use super::session::Session;
use super::space::{self, ScratchSpace};
use super::threads::FEW_THREADS;
use crate::forest::{Forest, ForestPlan, TieShares, Workload};
use crate::input::Notice;
use crate::io::{Context, DiskFile};
use crate::partition::LeafSet;
use crate::prepare::Depths;
use crate::scan::Column;
use crate::text::{Anchors, Coding, Geometry, Text};
use crate::trace::{Concurrency, Event, PlanSummary};

/// The share of the free scratch that a wave of seeds is planned to fill. Seeds may tie more often
/// than the anchors by which ties are forecast.
const SEED_WAVE_SHARE: f64 = 0.85;

/// The memory, scratch space and threads for a text of known size.
pub(crate) struct BuildResources {
    pub(super) memory: MemoryPlan,
    pub(super) scratch: ScratchSpace,
    pub(crate) context: Context,
}

pub(crate) struct Builder<'a> {
    pub(crate) session: &'a Session<'a>,
    pub(crate) text: Text,
    pub(crate) packed: PackCheckpoint,
    pub(super) resources: BuildResources,
}

/// The result of ranking.
pub(crate) struct RankedAnchors {
    pub(crate) checkpoint: RankCheckpoint,
    /// The anchors in text order, with their ranks.
    pub(crate) anchors: Arc<DiskFile>,
    /// The branch of each rank from the one before.
    pub(crate) depths: Arc<DiskFile>,
}

/// What building the text's own trees takes beside the text.
pub(crate) struct TreeSetup {
    depths: Depths,
    pub(crate) plan: ForestPlan,
    pub(super) division: ArenaDivision,
    ties: TieShares,
    /// What the depths take on disk: 0 if they are in memory.
    depth_bytes: u64,
    /// The scratch space that the ranking's files take.
    pub(super) ranking_bytes: u64,
}

impl BuildResources {
    /// Fails if the memory or the disk is too small. A rank without the output has no `folder`.
    pub(crate) fn set_up(
        session: &Session,
        folder: Option<&Folder>,
        geometry: Geometry,
    ) -> Result<Self, Error> {
        let options = session.options;
        let memory = MemoryPlan::new(options, TextSize::of(geometry))?;
        let scratch = space::estimate(session, folder, geometry)?;
        let threads = memory.context.threads;
        let (budget, wanted) = (options.memory, options.threads);
        if threads < wanted {
            session.notice(Notice::info(match threads < FEW_THREADS {
                true => format!("--memory {budget} is enough for {threads} of {wanted} threads on this input"),
                false => format!("{threads} of {wanted} threads run: on this input and --memory {budget}, more would be slower"),
            }));
        }
        session.stats.lock().threads = threads;
        let context = Context::start(&session.disk, memory.context)?;
        Ok(Self { memory, scratch, context })
    }

    pub(super) fn thread_bytes(&self) -> usize {
        self.memory.context.arena_bytes / self.context.threads()
    }
}

impl<'a> Builder<'a> {
    /// The `columns` are the text's pages and its barriers.
    pub(crate) fn new(
        session: &'a Session<'a>,
        mut packed: PackCheckpoint,
        columns: [Column; 2],
        resources: BuildResources,
    ) -> Self {
        let (mut stats, summary) = (session.stats.lock(), packed.contents.summary);
        (stats.symbols, stats.records) = (summary.symbols, summary.records);
        // The column of barriers has its own copy.
        packed.barrier_starts = Vec::new();
        let of_tokens = || Coding::of_tokens(packed.geometry.layout.bits);
        let coding = packed.alphabet.as_ref().map_or_else(of_tokens, Coding::of);
        let text = Text::new(packed.geometry, columns, coding, packed.bound, 0);
        Self { session, text, packed, resources }
    }

    /// Only such a text may be derived: the phrase of a seed would hold too few tokens.
    pub(super) fn has_bytes(&self) -> bool {
        self.packed.alphabet.is_some()
    }

    pub(crate) fn context(&self) -> &Context {
        &self.resources.context
    }

    /// Loads what stays in memory and plans the trees. The caller keeps `set_aside` bytes of the
    /// arena.
    pub(crate) fn set_up_trees(
        &mut self,
        ranking: RankedAnchors,
        set_aside: usize,
    ) -> Result<TreeSetup, Error> {
        let RankedAnchors { checkpoint, anchors, depths } = ranking;
        let BuildResources { memory, context, .. } = &self.resources;
        let options = self.session.options;
        let anchors = Anchors::new(anchors, checkpoint.anchor_starts.into(), true);
        let count = self.text.anchors.insert(anchors).count();
        let mut division =
            memory.for_trees(options, self.text.resident_bytes(), Depths::resident_bytes(count));
        division.working -= set_aside as u64;
        context.set_threads(division.threads);
        let text_resident = division.text > 0;

        // Scratch gives up its share of the arena first, and takes its new share last.
        context.scratch.keep_resident(&context.arena, 0);
        if text_resident {
            self.text.make_resident(context)?;
        } else {
            self.text.unload();
        }
        let thread_bytes = division.working as usize / context.threads();
        let depth_bytes = if division.depths > 0 { 0 } else { checkpoint.depths.len };
        let stripe_bytes = (depth_bytes > 0)
            .then(|| ForestPlan::lookup_window(depth_bytes, thread_bytes, options.overrides()));
        let depths = context.install(|| Depths::open(context, depths, count, stripe_bytes, 0))?;
        context.scratch.keep_resident(&context.arena, division.scratch as usize);

        let ties = checkpoint.ties;
        let workload = Workload { text: &self.text, leaves: LeafSet::Suffixes, ties, depth_bytes };
        let ranking_bytes = checkpoint.anchors.len + checkpoint.depths.len;
        let plan = self.cheaper_plan(workload, &division, ranking_bytes);

        self.record_plan(&division);
        Ok(TreeSetup { depths, plan, division, ties, depth_bytes, ranking_bytes })
    }

    /// Tells the stats and the trace how the arena is divided.
    pub(super) fn record_plan(&self, division: &ArenaDivision) {
        let (symbols, text_resident) = (self.packed.contents.summary.symbols, division.text > 0);
        let mut stats = self.session.stats.lock();
        (stats.text_resident, stats.threads) = (text_resident, division.threads);
        let parts = division.breakdown(&self.resources.memory);
        let Context { disk, monitor, .. } = self.context();
        let concurrency = Some(Concurrency {
            workers: division.threads,
            io_threads: disk.io_threads(),
            queue_depth: disk.queue_depth(),
        });
        monitor.record(&Event::Plan(PlanSummary { symbols, text_resident, parts, concurrency }));
    }

    /// The plan that sorts the seeds in place of all suffixes. Their sink keeps `set_aside` bytes
    /// of the arena, and their file takes `file_bytes` of the scratch space.
    pub(super) fn plan_seeds(
        &self,
        trees: &TreeSetup,
        set_aside: usize,
        file_bytes: u64,
    ) -> ForestPlan {
        let TreeSetup { mut division, ties, depth_bytes, ranking_bytes, .. } = *trees;
        division.working -= set_aside as u64;
        let workload = Workload { text: &self.text, leaves: LeafSet::Seeds, ties, depth_bytes };
        self.cheaper_plan(workload, &division, ranking_bytes + file_bytes)
    }

    /// Chooses between large waves that are parked on disk, and smaller ones that stay in memory
    /// but take more passes. Other files take `taken_bytes` of the scratch space.
    fn cheaper_plan(
        &self,
        workload: Workload,
        division: &ArenaDivision,
        taken_bytes: u64,
    ) -> ForestPlan {
        let (options, scratch) = (self.session.options, self.resources.scratch);
        let plan_for = |scratch_bytes, strict| {
            let budget = division.budget(scratch_bytes, strict);
            ForestPlan::new(self.context(), workload, budget, options.overrides())
        };
        let disk_bytes = match workload.leaves {
            LeafSet::Seeds => {
                (SEED_WAVE_SHARE * scratch.deriving_bytes.saturating_sub(taken_bytes) as f64) as u64
            }
            _ => scratch.bytes.saturating_sub(taken_bytes),
        };
        let resident = plan_for(division.scratch, !options.tuning.parking);
        let parked = plan_for(disk_bytes + division.scratch, scratch.strict);
        let park = options.tuning.parking
            && parked.cost(&self.text, division.scratch) < resident.cost(&self.text, u64::MAX);
        let plan = if park { parked } else { resident };
        tracing::info!(?division, ties = ?workload.ties, park, ?plan);
        plan
    }

    pub(crate) fn forest<'w>(&'w self, trees: &'w TreeSetup) -> Forest<'w> {
        let (depths, plan) = (Some(&trees.depths), &trees.plan);
        Forest {
            context: self.context(),
            text: &self.text,
            leaves: LeafSet::Suffixes,
            depths,
            plan,
        }
    }
}
