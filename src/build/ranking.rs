//! Getting the ranked anchors: from the text, or from the checkpoint of an earlier run.

use std::sync::Arc;

use super::Stage;
use super::checkpoint::{self, Ranked, Sealed};
use super::folder::Folder;
use super::workshop::{Ranking, Workshop};
use crate::anchors::Ranker;
use crate::io::{Crew, DiskFile, IoError, IoResult};
use crate::text::DepthBound;
use crate::trace::FileRole;

const RANKED_FILE: &str = "ranked";
const ANCHORS_FILE: &str = "anchors";
const DEPTHS_FILE: &str = "depths";

impl Workshop<'_> {
    /// The ranking of an earlier run, unless it is missing or damaged.
    pub(crate) fn saved_ranking(&self, folder: &Folder) -> IoResult<Option<Ranking>> {
        let (rig, work) = (self.rig(), folder.work());
        self.session.gauge.enter(&rig.monitor, Stage::Rank, (0, 0));
        let record = checkpoint::load::<Ranked>(&work.join(RANKED_FILE))?;
        let Some(record) = record.filter(|record| record.build == self.packed.build) else {
            return Ok(None);
        };
        let open = |sealed: Sealed, name| sealed.open(rig, &work.join(name), FileRole::Sample);
        let anchors = open(record.anchors, ANCHORS_FILE);
        match anchors.and_then(|anchors| Ok([anchors, open(record.depths, DEPTHS_FILE)?])) {
            Err(IoError::Damaged { .. }) => Ok(None),
            files => Ok(Some(Ranking { record, files: files? })),
        }
    }

    /// Ranks the anchors with all of `crew`, and saves them in `folder` if there is one.
    pub(crate) fn rank(&mut self, folder: Option<&Folder>, crew: &dyn Crew) -> IoResult<Ranking> {
        let (bench, options) = (&self.bench, self.session.options);
        let (rig, residents) =
            (&bench.rig, bench.memory.for_ranking(options, self.text.resident_bytes()));
        if residents.text > 0 {
            self.text.hold(rig)?;
        }
        rig.scratch.keep_resident(&rig.arena, residents.scratch as usize);
        let ranker = Ranker {
            rig,
            crew,
            allowance: residents.allowance(bench.scratch.bytes, bench.scratch.strict),
            knobs: options.internals.knobs,
            reduced_key_bits: options
                .internals
                .key_bits
                .unwrap_or(DepthBound::usual_key_bits(u32::MAX)),
        };
        let create = |name| -> IoResult<Arc<DiskFile>> {
            match folder {
                Some(folder) => rig.disk.create(&folder.work().join(name), FileRole::Sample),
                None => rig.temporary(FileRole::Sample),
            }
        };
        let files = [create(ANCHORS_FILE)?, create(DEPTHS_FILE)?];
        let ranking = rig.install(|| ranker.rank(&mut self.text, files.clone()))?;
        let record = Ranked {
            build: self.packed.build,
            anchors: Sealed::of(&files[0])?,
            anchor_starts: ranking.anchors.track.starts(self.text.geometry.blocks()),
            depths: Sealed::of(&files[1])?,
            ties: ranking.ties,
        };
        if let Some(folder) = folder {
            let path = folder.work().join(RANKED_FILE);
            self.session.checkpoint(|| checkpoint::save(&rig.disk, &path, &record))?;
        }
        Ok(Ranking { record, files })
    }
}
