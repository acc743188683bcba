//! A packed text with the rig to work on it.

use std::sync::Arc;

use super::Error;
use super::checkpoint::{Packed, Ranked};
use super::folder::Folder;
use super::memory::MemoryPlan;
use super::session::Session;
use super::space::{self, ScratchSpace};
use crate::forest::{Forest, Plan};
use crate::input::Notice;
use crate::io::{DiskFile, Rig};
use crate::partition::Leaves;
use crate::prepare::Depths;
use crate::scan::Track;
use crate::text::{Anchors, Coding, Geometry, Text};
use crate::trace::{Event, PlanSummary};

/// The memory, scratch space and threads for a text of known size.
pub(crate) struct Bench {
    pub(super) memory: MemoryPlan,
    pub(super) scratch: ScratchSpace,
    pub(crate) rig: Rig,
}

pub(crate) struct Workshop<'a> {
    pub(crate) session: &'a Session<'a>,
    pub(crate) text: Text,
    pub(crate) packed: Packed,
    pub(super) bench: Bench,
}

/// The ranked anchors, with their file and that of their depths.
pub(crate) struct Ranking {
    pub(crate) record: Ranked,
    pub(crate) files: [Arc<DiskFile>; 2],
}

/// What building the text's own trees takes beside the text.
pub(crate) struct Trees {
    depths: Depths,
    plan: Plan,
}

impl Bench {
    pub(crate) fn set_up(
        session: &Session,
        folder: Option<&Folder>,
        geometry: Geometry,
    ) -> Result<Self, Error> {
        let options = session.options;
        let memory =
            MemoryPlan::new(options, (geometry.len, geometry.layout.bits, geometry.blocks()))?;
        let scratch = space::estimate(session, folder, geometry)?;
        let threads = memory.rig.threads;
        if threads < options.threads {
            let (budget, wanted) = (options.memory, options.threads);
            session.notice(Notice::info(format_args!(
                "--memory {budget} feeds {threads} of {wanted} threads on this input"
            )));
        }
        session.stats.lock().threads = threads;
        let rig = Rig::start(&session.disk, memory.rig, &session.scratch_folder)?;
        Ok(Self { memory, scratch, rig })
    }

    pub(super) fn thread_bytes(&self) -> usize {
        self.memory.rig.arena_bytes / self.rig.threads()
    }
}

impl<'a> Workshop<'a> {
    pub(crate) fn new(
        session: &'a Session<'a>,
        mut packed: Packed,
        tracks: [Track; 2],
        bench: Bench,
    ) -> Self {
        let (mut stats, summary) = (session.stats.lock(), packed.contents.summary);
        (stats.symbols, stats.records) = (summary.symbols, summary.records);
        packed.barrier_starts = Vec::new();
        let text =
            Text::new(packed.geometry, tracks, (Coding::of(&packed.alphabet), packed.bound), 0);
        Self { session, text, packed, bench }
    }

    pub(crate) fn rig(&self) -> &Rig {
        &self.bench.rig
    }

    /// Plans the trees, and leaves `set_aside` bytes of the arena to the caller.
    pub(crate) fn ready_trees(
        &mut self,
        ranking: Ranking,
        set_aside: usize,
    ) -> Result<Trees, Error> {
        let Ranking { record: ranked, files: [anchors, depths] } = ranking;
        let (Bench { memory, scratch, rig }, options) = (&self.bench, self.session.options);
        let anchors =
            self.text.anchors.insert(Anchors::new(anchors, ranked.anchor_starts.into(), true));
        let count = anchors.count();
        let mut residents =
            memory.for_trees(options, (self.text.resident_bytes(), Depths::resident_bytes(count)));
        rig.scratch.keep_resident(&rig.arena, 0);
        if residents.text > 0 {
            self.text.make_resident(rig)?;
        } else {
            self.text.let_go();
        }
        residents.working -= set_aside as u64;
        let (knobs, thread_bytes) = (options.knobs(), residents.working as usize / rig.threads());
        let depth_bytes = if residents.depths > 0 { 0 } else { ranked.depths.len };
        let stripe_bytes =
            (depth_bytes > 0).then(|| Plan::lookup_window(depth_bytes, thread_bytes, knobs));
        let depths = rig.install(|| Depths::open(rig, (depths, count), stripe_bytes, 0))?;
        rig.scratch.keep_resident(&rig.arena, residents.scratch as usize);

        let on_disk = scratch.bytes.saturating_sub(ranked.anchors.len + ranked.depths.len);
        let plan_for = |parked, strict| {
            let allowance = residents.allowance(parked, strict);
            Plan::new(
                rig,
                (&self.text, Leaves::Suffixes),
                (ranked.ties, depth_bytes),
                allowance,
                knobs,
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
        rig.monitor.record(&Event::Plan(PlanSummary { symbols, text_resident, parts }));
        Ok(Trees { depths, plan })
    }

    pub(crate) fn forest<'w>(&'w self, trees: &'w Trees) -> Forest<'w> {
        let (depths, plan) = (Some(&trees.depths), &trees.plan);
        Forest { rig: self.rig(), text: &self.text, leaves: Leaves::Suffixes, depths, plan }
    }
}
