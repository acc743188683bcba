//! A packed text with the rig to work on it: made from the input, or taken up from checkpoints.

use std::fs;
use std::sync::Arc;

use super::checkpoint::{self, Packed, Ranked, Sealed, WORK_VERSION};
use super::folder::{PACKED_FILE, remove};
use super::memory::MemoryPlan;
use super::read::{Spool, spool};
use super::session::Session;
use super::space::{self, ScratchSpace};
use super::{Error, Stage};
use crate::forest::{Forest, Plan};
use crate::index::{BARRIERS_FILE, RECORDS_FILE, TEXT_FILE, TreeCoding};
use crate::input::Inputs;
use crate::io::{DiskFile, IoError, IoResult, Rig, at};
use crate::partition::Leaves;
use crate::prepare::Depths;
use crate::sample::Ranker;
use crate::scan::{PassLabel, Track};
use crate::text::{Alphabet, Anchors, BytePacker, Coding, DepthBound, Geometry, Text, pack_text};
use crate::trace::{Event, FileRole, PlanSummary, Purpose};

const RANKED_FILE: &str = "ranked";
const ANCHORS_FILE: &str = "anchors";
const DEPTHS_FILE: &str = "depths";

/// How deep, in bits, the suffixes of a text with `bits` bits for a code are compared.
fn key_bits(bits: u32) -> usize {
    match bits {
        1..=3 => 256,
        4..=6 => 320,
        _ => 384,
    }
}

pub(super) struct Workshop<'a> {
    pub(super) session: &'a Session<'a>,
    pub(super) text: Text,
    pub(super) packed: Packed,
    memory: MemoryPlan,
    scratch: ScratchSpace,
    pub(super) rig: Rig,
}

/// What building the text's own trees takes beside the text.
pub(super) struct Trees {
    depths: Depths,
    plan: Plan,
}

impl<'a> Workshop<'a> {
    /// Packs the inputs, unless an earlier run has packed the same.
    pub(super) fn from_inputs(session: &'a Session<'a>, inputs: &Inputs) -> Result<Self, Error> {
        let (folder, options) = (session.folder, session.options);
        let mut earlier = checkpoint::load::<Packed>(&folder.work().join(PACKED_FILE))?;
        let refuse =
            |difference: Option<&'static str>, earlier: &mut Option<Packed>| match difference {
                Some(_) if options.force => {
                    *earlier = None;
                    Ok(())
                }
                Some(difference) => {
                    Err(Error::OtherBuild { path: folder.root().to_owned(), difference })
                }
                None => Ok(()),
            };
        let difference = earlier.as_ref().and_then(|packed| match packed {
            _ if packed.version != WORK_VERSION => Some("by another release"),
            _ => (packed.options != options.input).then_some("with other input options"),
        });
        refuse(difference, &mut earlier)?;
        let fingerprint = inputs.fingerprint();
        if let Some(packed) =
            earlier.take_if(|packed| fingerprint.is_some() && packed.fingerprint == fingerprint)
        {
            match Self::resume(session, packed) {
                Err(Error::Damaged(path)) => session
                    .notice(format_args!("warning: {} is damaged; starting over", path.display())),
                resumed => return resumed,
            }
        }
        let records = folder.work().join(RECORDS_FILE);
        let spool = spool(session, inputs, &records)?;
        let changed = earlier.as_ref().is_some_and(|packed| packed.contents != spool.contents);
        refuse(changed.then_some("of other input"), &mut earlier)?;
        match earlier.map(|packed| Self::resume(session, packed)) {
            None | Some(Err(Error::Damaged(_))) => {}
            Some(resumed) => return resumed,
        }
        folder.start_over(&session.disk, &records)?;
        fs::rename(&records, folder.stage().join(RECORDS_FILE)).map_err(at("move", &records))?;
        Self::pack(session, spool, inputs)
    }

    fn set_up(
        session: &Session,
        geometry: Geometry,
    ) -> Result<(MemoryPlan, ScratchSpace, Rig), Error> {
        let options = session.options;
        let memory =
            MemoryPlan::new(options, (geometry.len, geometry.layout.bits, geometry.blocks()))?;
        let staged = fs::read_dir(session.folder.stage()).into_iter().flatten().flatten();
        let written =
            staged.filter_map(|entry| entry.metadata().ok()).map(|facts| facts.len()).sum();
        let scratch = space::estimate(session, geometry, written)?;
        let threads = memory.rig.threads;
        if threads < options.threads {
            let (budget, wanted) = (options.memory, options.threads);
            session.notice(format_args!(
                "--memory {budget} feeds {threads} of {wanted} threads on this input"
            ));
        }
        session.stats.lock().threads = threads;
        Ok((memory, scratch, Rig::start(&session.disk, memory.rig, &session.scratch_folder())?))
    }

    fn pack(session: &'a Session<'a>, spool: Spool, inputs: &Inputs) -> Result<Self, Error> {
        let (options, stage, disk) = (session.options, session.folder.stage(), &session.disk);
        session.gauge.enter(&session.monitor, Stage::Pack, (0, 0));
        let internals = &options.internals;
        let alphabet = match internals.rare_runs {
            Some(allowed) => Alphabet::with_rare_runs(&spool.census, allowed),
            None => Alphabet::fitting(&spool.census),
        };
        let (bits, len) =
            (alphabet.bits(), spool.contents.summary.symbols + spool.contents.summary.records);
        let block_bytes = internals.block_pages.map(|pages| pages * internals.page_bytes);
        let geometry =
            Geometry::new(bits, len, internals.page_bytes, block_bytes.unwrap_or(usize::MAX));
        let (memory, scratch, rig) = Self::set_up(session, geometry)?;
        let files = [
            disk.create(&stage.join(TEXT_FILE), FileRole::Text)?,
            disk.create(&stage.join(BARRIERS_FILE), FileRole::Barriers)?,
        ];
        let window_bytes =
            Plan::scan_window(memory.rig.arena_bytes / rig.threads(), internals.knobs);
        let tracks = pack_spool((&rig, window_bytes), &spool, (&alphabet, geometry), files)?;
        let packed = Packed {
            version: WORK_VERSION,
            build: fastrand::u64(..),
            options: options.input.clone(),
            fingerprint: inputs.fingerprint(),
            bound: DepthBound::new(bits, internals.key_bits.unwrap_or(key_bits(bits))),
            coding: TreeCoding::new(len, &spool.census.counts, internals.fanout),
            text: Sealed::of(&tracks[0].file)?,
            barriers: Sealed::of(&tracks[1].file)?,
            barrier_starts: tracks[1].starts(geometry.blocks()),
            contents: spool.contents,
            alphabet,
            geometry,
        };
        checkpoint::save(disk, &session.folder.work().join(PACKED_FILE), &packed)?;
        session.sync_when_due()?;
        Ok(Self::new(session, packed, tracks, (memory, scratch, rig)))
    }

    /// Takes up a text that is packed already.
    pub(super) fn resume(session: &'a Session<'a>, mut packed: Packed) -> Result<Self, Error> {
        let (stage, geometry) = (session.folder.stage(), packed.geometry);
        let (memory, scratch, rig) = Self::set_up(session, geometry)?;
        packed.contents.records_file.open(&rig, &stage.join(RECORDS_FILE), FileRole::Index)?;
        let pages =
            geometry.track(packed.text.open(&rig, &stage.join(TEXT_FILE), FileRole::Text)?);
        let barriers =
            packed.barriers.open(&rig, &stage.join(BARRIERS_FILE), FileRole::Barriers)?;
        let barriers = Track::listed(barriers, std::mem::take(&mut packed.barrier_starts).into());
        Ok(Self::new(session, packed, [pages, barriers], (memory, scratch, rig)))
    }

    fn new(
        session: &'a Session<'a>,
        mut packed: Packed,
        tracks: [Track; 2],
        (memory, scratch, rig): (MemoryPlan, ScratchSpace, Rig),
    ) -> Self {
        let (mut stats, summary) = (session.stats.lock(), packed.contents.summary);
        (stats.symbols, stats.records) = (summary.symbols, summary.records);
        packed.barrier_starts = Vec::new();
        let text =
            Text::new(packed.geometry, tracks, (Coding::of(&packed.alphabet), packed.bound), 0);
        Self { session, text, packed, memory, scratch, rig }
    }

    /// The ranked anchors and their depths, from an earlier run if it came so far.
    fn ranking(&mut self) -> IoResult<(Ranked, [Arc<DiskFile>; 2])> {
        let (rig, work, options) = (&self.rig, self.session.folder.work(), self.session.options);
        let (record, anchors, depths) =
            (work.join(RANKED_FILE), work.join(ANCHORS_FILE), work.join(DEPTHS_FILE));
        self.session.gauge.enter(&rig.monitor, Stage::Rank, (0, 0));
        if let Some(ranked) =
            checkpoint::load::<Ranked>(&record)?.filter(|r| r.build == self.packed.build)
        {
            let anchors = ranked.anchors.open(rig, &anchors, FileRole::Sample);
            match anchors.and_then(|anchors| {
                Ok([anchors, ranked.depths.open(rig, &depths, FileRole::Sample)?])
            }) {
                Err(IoError::Damaged { .. }) => remove(&record)?,
                files => return Ok((ranked, files?)),
            }
        }
        let residents = self.memory.for_ranking(options);
        rig.scratch.keep_resident(&rig.arena, residents.scratch as usize);
        let ranker = Ranker {
            rig,
            allowance: residents.allowance(self.scratch.bytes, self.scratch.strict),
            knobs: options.internals.knobs,
            reduced_key_bits: options.internals.key_bits.unwrap_or(key_bits(u32::MAX)),
        };
        let files = [
            rig.disk.create(&anchors, FileRole::Sample)?,
            rig.disk.create(&depths, FileRole::Sample)?,
        ];
        let ranking = rig.install(|| ranker.rank(&mut self.text, files.clone()))?;
        let ranked = Ranked {
            build: self.packed.build,
            anchors: Sealed::of(&files[0])?,
            anchor_starts: ranking.anchors.track.starts(self.text.geometry.blocks()),
            depths: Sealed::of(&files[1])?,
            ties: ranking.ties,
        };
        checkpoint::save(&rig.disk, &record, &ranked)?;
        self.session.sync_when_due()?;
        Ok((ranked, files))
    }

    /// Ranks the anchors, and plans the trees.
    pub(super) fn ready_trees(&mut self) -> Result<Trees, Error> {
        let (ranked, [anchors, depths]) = self.ranking()?;
        let (rig, options) = (&self.rig, self.session.options);
        let anchors =
            self.text.anchors.insert(Anchors::new(anchors, ranked.anchor_starts.into(), true));
        let count = anchors.count();
        let residents = self.memory.for_trees(options, &self.text, count);
        rig.scratch.keep_resident(&rig.arena, 0);
        if residents.text > 0 {
            self.text.make_resident(rig)?;
        }
        let (knobs, thread_bytes) = (options.knobs(), residents.working as usize / rig.threads());
        let depth_bytes = if residents.depths > 0 { 0 } else { ranked.depths.len };
        let stripe_bytes =
            (depth_bytes > 0).then(|| Plan::lookup_window(depth_bytes, thread_bytes, knobs));
        let depths = rig.install(|| Depths::open(rig, (depths, count), stripe_bytes, 0))?;
        rig.scratch.keep_resident(&rig.arena, residents.scratch as usize);

        let on_disk = self.scratch.bytes.saturating_sub(ranked.anchors.len + ranked.depths.len);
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
        let parked = plan_for(on_disk + residents.scratch, self.scratch.strict);
        let park = options.tuning.parking
            && parked.cost(&self.text, residents.scratch) < resident.cost(&self.text, u64::MAX);
        let plan = if park { parked } else { resident };
        tracing::info!(?residents, ties = ?ranked.ties, park, ?plan);

        let text_resident = residents.text > 0;
        self.session.stats.lock().text_resident = text_resident;
        let (symbols, parts) =
            (self.packed.contents.summary.symbols, residents.parts(&self.memory));
        rig.monitor.record(&Event::Plan(PlanSummary { symbols, text_resident, parts }));
        Ok(Trees { depths, plan })
    }

    pub(super) fn forest<'w>(&'w self, trees: &'w Trees) -> Forest<'w> {
        let (depths, plan) = (Some(&trees.depths), &trees.plan);
        Forest { rig: &self.rig, text: &self.text, leaves: Leaves::Suffixes, depths, plan }
    }
}

fn pack_spool(
    (rig, window_bytes): (&Rig, usize),
    spool: &Spool,
    (alphabet, geometry): (&Alphabet, Geometry),
    files: [Arc<DiskFile>; 2],
) -> IoResult<[Track; 2]> {
    let (block, overlap) = (geometry.block_positions(), geometry.layout.overlap as u64);
    let sources = [
        Track::even(Arc::clone(&spool.symbols), geometry.len, block).looking_ahead(overlap),
        Track::even(Arc::clone(&spool.terminators), geometry.len.div_ceil(8), block / 8)
            .looking_ahead(overlap.div_ceil(8)),
    ];
    let (packer, label) = (BytePacker::new(alphabet), PassLabel::new(Purpose::Load, 0));
    pack_text(
        (rig, label),
        geometry,
        (&sources, window_bytes),
        files,
        |run, positions, page, barriers| {
            let terminators = &run.tracks[1][positions.start / 8..];
            packer.fill((&run.tracks[0][positions], terminators), page, barriers);
        },
    )
}
