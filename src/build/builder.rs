//! A packed text with the rig to work on it.

use std::sync::Arc;

use super::Error;
use super::checkpoint::{Packed, Ranked};
use super::folder::Folder;
use super::memory::MemoryPlan;
use super::session::Session;
use super::space::{self, ScratchSpace};
use crate::forest::{Forest, ForestPlan, Workload};
use crate::input::Notice;
use crate::io::{Context, DiskFile};
use crate::partition::LeafSet;
use crate::prepare::Depths;
use crate::scan::Column;
use crate::text::{Anchors, Coding, Geometry, Text};
use crate::trace::{Event, PlanSummary};

/// The memory, scratch space and threads for a text of known size.
pub(crate) struct BuildResources {
    pub(super) memory: MemoryPlan,
    pub(super) scratch: ScratchSpace,
    pub(crate) context: Context,
}

pub(crate) struct Builder<'a> {
    pub(crate) session: &'a Session<'a>,
    pub(crate) text: Text,
    pub(crate) packed: Packed,
    pub(super) resources: BuildResources,
}

/// The ranked anchors, with their file and that of their depths.
pub(crate) struct RankedAnchors {
    pub(crate) record: Ranked,
    pub(crate) files: [Arc<DiskFile>; 2],
}

/// What building the text's own trees takes beside the text.
pub(crate) struct Trees {
    depths: Depths,
    plan: ForestPlan,
}

impl BuildResources {
    pub(crate) fn set_up(
        session: &Session,
        folder: Option<&Folder>,
        geometry: Geometry,
    ) -> Result<Self, Error> {
        let options = session.options;
        let memory =
            MemoryPlan::new(options, (geometry.len, geometry.layout.bits, geometry.blocks()))?;
        let scratch = space::estimate(session, folder, geometry)?;
        let threads = memory.context.threads;
        if threads < options.threads {
            let (budget, wanted) = (options.memory, options.threads);
            session.notice(Notice::info(format_args!(
                "--memory {budget} feeds {threads} of {wanted} threads on this input"
            )));
        }
        session.stats.lock().threads = threads;
        let context = Context::start(&session.disk, memory.context, &session.scratch_folder)?;
        Ok(Self { memory, scratch, context })
    }

    pub(super) fn thread_bytes(&self) -> usize {
        self.memory.context.arena_bytes / self.context.threads()
    }
}

impl<'a> Builder<'a> {
    pub(crate) fn new(
        session: &'a Session<'a>,
        mut packed: Packed,
        columns: [Column; 2],
        resources: BuildResources,
    ) -> Self {
        let (mut stats, summary) = (session.stats.lock(), packed.contents.summary);
        (stats.symbols, stats.records) = (summary.symbols, summary.records);
        packed.barrier_starts = Vec::new();
        let text =
            Text::new(packed.geometry, columns, Coding::of(&packed.alphabet), packed.bound, 0);
        Self { session, text, packed, resources }
    }

    pub(crate) fn context(&self) -> &Context {
        &self.resources.context
    }

    /// Plans the trees, and leaves `set_aside` bytes of the arena to the caller.
    pub(crate) fn ready_trees(
        &mut self,
        ranking: RankedAnchors,
        set_aside: usize,
    ) -> Result<Trees, Error> {
        let RankedAnchors { record: ranked, files: [anchors, depths] } = ranking;
        let (BuildResources { memory, scratch, context }, options) =
            (&self.resources, self.session.options);
        let anchors =
            self.text.anchors.insert(Anchors::new(anchors, ranked.anchor_starts.into(), true));
        let count = anchors.count();
        let mut residents =
            memory.for_trees(options, (self.text.resident_bytes(), Depths::resident_bytes(count)));
        context.scratch.keep_resident(&context.arena, 0);
        if residents.text > 0 {
            self.text.make_resident(context)?;
        } else {
            self.text.unload();
        }
        residents.working -= set_aside as u64;
        let (overrides, thread_bytes) =
            (options.overrides(), residents.working as usize / context.threads());
        let depth_bytes = if residents.depths > 0 { 0 } else { ranked.depths.len };
        let stripe_bytes = (depth_bytes > 0)
            .then(|| ForestPlan::lookup_window(depth_bytes, thread_bytes, overrides));
        let depths = context.install(|| Depths::open(context, depths, count, stripe_bytes, 0))?;
        context.scratch.keep_resident(&context.arena, residents.scratch as usize);

        let on_disk = scratch.bytes.saturating_sub(ranked.anchors.len + ranked.depths.len);
        let plan_for = |parked, strict| {
            let budget = residents.budget(parked, strict);
            ForestPlan::new(
                context,
                Workload {
                    text: &self.text,
                    leaves: LeafSet::Suffixes,
                    ties: ranked.ties,
                    depth_bytes,
                },
                budget,
                overrides,
            )
        };
        let resident = plan_for(residents.scratch, !options.tuning.parking);
        let parked = plan_for(on_disk + residents.scratch, scratch.strict);
        let park = options.tuning.parking
            && parked.cost(&self.text, residents.scratch) < resident.cost(&self.text, u64::MAX);
        let plan = if park { parked } else { resident };
        tracing::info!(?residents, ties = ?ranked.ties, park, ?plan);

        let text_resident = residents.text > 0;
        self.session.stats.lock().text_resident = text_resident;
        let (symbols, parts) = (self.packed.contents.summary.symbols, residents.parts(memory));
        context.monitor.record(&Event::Plan(PlanSummary { symbols, text_resident, parts }));
        Ok(Trees { depths, plan })
    }

    pub(crate) fn forest<'w>(&'w self, trees: &'w Trees) -> Forest<'w> {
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
