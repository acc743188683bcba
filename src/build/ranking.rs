//! Getting the ranked anchors: from the text, or from the checkpoint of an earlier run.

use std::sync::Arc;

use super::Stage;
use super::builder::{Builder, RankedAnchors};
use super::checkpoint::{self, Ranked, Sealed};
use super::folder::Folder;
use crate::anchors::Ranker;
use crate::communicator::Communicator;
use crate::io::{DiskFile, IoError, IoResult};
use crate::text::DepthBound;
use crate::trace::FileRole;

const RANKED_FILE: &str = "ranked";
const ANCHORS_FILE: &str = "anchors";
const DEPTHS_FILE: &str = "depths";

impl Builder<'_> {
    /// The ranking of an earlier run, unless it is missing or damaged.
    pub(crate) fn saved_ranking(&self, folder: &Folder) -> IoResult<Option<RankedAnchors>> {
        let (context, work) = (self.context(), folder.work());
        self.session.stages.enter(&context.monitor, Stage::Rank, (0, 0));
        let record = checkpoint::load::<Ranked>(&work.join(RANKED_FILE))?;
        let Some(record) = record.filter(|record| record.build == self.packed.build) else {
            return Ok(None);
        };
        let open = |sealed: Sealed, name| sealed.open(context, &work.join(name), FileRole::Sample);
        let anchors = open(record.anchors, ANCHORS_FILE);
        match anchors.and_then(|anchors| Ok([anchors, open(record.depths, DEPTHS_FILE)?])) {
            Err(IoError::Damaged { .. }) => Ok(None),
            files => Ok(Some(RankedAnchors { record, files: files? })),
        }
    }

    /// Ranks the anchors with all of `communicator`, and saves them in `folder` if there is one.
    pub(crate) fn rank(
        &mut self,
        folder: Option<&Folder>,
        communicator: &dyn Communicator,
    ) -> IoResult<RankedAnchors> {
        let (resources, options) = (&self.resources, self.session.options);
        let (context, residents) =
            (&resources.context, resources.memory.for_ranking(options, self.text.resident_bytes()));
        if residents.text > 0 {
            self.text.load(context)?;
        }
        context.scratch.keep_resident(&context.arena, residents.scratch as usize);
        let ranker = Ranker {
            context,
            communicator,
            budget: residents.budget(resources.scratch.bytes, resources.scratch.strict),
            overrides: options.internals.overrides,
            reduced_key_bits: options
                .internals
                .key_bits
                .unwrap_or(DepthBound::usual_key_bits(u32::MAX)),
        };
        let create = |name| -> IoResult<Arc<DiskFile>> {
            match folder {
                Some(folder) => context.disk.create(&folder.work().join(name), FileRole::Sample),
                None => context.temporary(FileRole::Sample),
            }
        };
        let files = [create(ANCHORS_FILE)?, create(DEPTHS_FILE)?];
        let ranking = context.install(|| ranker.rank(&mut self.text, files.clone()))?;
        let record = Ranked {
            build: self.packed.build,
            anchors: Sealed::of(&files[0])?,
            anchor_starts: ranking.anchors.column.starts(self.text.geometry.blocks()),
            depths: Sealed::of(&files[1])?,
            ties: ranking.ties,
        };
        if let Some(folder) = folder {
            let path = folder.work().join(RANKED_FILE);
            self.session.checkpoint(|| checkpoint::save(&context.disk, &path, &record))?;
        }
        Ok(RankedAnchors { record, files })
    }
}
