//! The stage that ranks the anchors, or takes their ranks from the checkpoint of an earlier run.
//!
//! The algorithm is in [`crate::anchors`]. This file gives it memory and files, and saves its
//! result.

use std::sync::Arc;

use super::Stage;
use super::builder::{Builder, RankedAnchors};
use super::checkpoint::{self, FileDigest, RankCheckpoint};
use super::folder::{Folder, remove};
use crate::anchors::Ranker;
use crate::communicator::Communicator;
use crate::io::{DiskFile, IoError, IoResult};
use crate::text::DepthBound;
use crate::trace::FileRole;

const RANKED_FILE: &str = "ranked";
const ANCHORS_FILE: &str = "anchors";
const DEPTHS_FILE: &str = "depths";

/// Frees the space of a ranking that is needed no more.
pub(super) fn remove_ranking(folder: &Folder) -> IoResult<()> {
    [RANKED_FILE, ANCHORS_FILE, DEPTHS_FILE]
        .iter()
        .try_for_each(|name| remove(&folder.work().join(name)))
}

impl Builder<'_> {
    /// Begins [`Stage::Rank`]. Returns the ranking of an earlier run, unless it is missing or
    /// damaged.
    pub(crate) fn saved_ranking(&self, folder: &Folder) -> IoResult<Option<RankedAnchors>> {
        let (context, work) = (self.context(), folder.work());
        self.session.enter(Stage::Rank);
        let checkpoint = checkpoint::load::<RankCheckpoint>(&work.join(RANKED_FILE))?;
        let Some(checkpoint) =
            checkpoint.filter(|checkpoint| checkpoint.build == self.packed.build)
        else {
            return Ok(None);
        };
        let open =
            |digest: FileDigest, name| digest.open(context, &work.join(name), FileRole::Sample);
        let anchors = open(checkpoint.anchors, ANCHORS_FILE);
        match anchors.and_then(|anchors| Ok((anchors, open(checkpoint.depths, DEPTHS_FILE)?))) {
            Err(IoError::Damaged { .. }) => Ok(None),
            Err(error) => Err(error),
            Ok((anchors, depths)) => Ok(Some(RankedAnchors { checkpoint, anchors, depths })),
        }
    }

    /// Ranks the anchors with all processes of `communicator`, and saves them in `folder` if there
    /// is one.
    pub(crate) fn rank_anchors(
        &mut self,
        folder: Option<&Folder>,
        communicator: &dyn Communicator,
    ) -> IoResult<RankedAnchors> {
        let (resources, options) = (&self.resources, self.session.options);
        let context = &resources.context;
        let division = resources.memory.for_ranking(options, self.text.resident_bytes());
        context.set_threads(division.threads);
        if division.text > 0 {
            self.text.load(context)?;
        }
        context.scratch.keep_resident(&context.arena, division.scratch as usize);
        let ranker = Ranker {
            context,
            communicator,
            budget: division.budget(resources.scratch.bytes, resources.scratch.strict),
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
        let (anchors, depths) = (create(ANCHORS_FILE)?, create(DEPTHS_FILE)?);
        let files = [Arc::clone(&anchors), Arc::clone(&depths)];
        let ranking = context.install(|| ranker.rank(&mut self.text, files))?;
        let checkpoint = RankCheckpoint {
            build: self.packed.build,
            anchors: FileDigest::of(&anchors)?,
            anchor_starts: ranking.anchors.column.starts(self.text.geometry.blocks()),
            depths: FileDigest::of(&depths)?,
            ties: ranking.ties,
        };
        if let Some(folder) = folder {
            let path = folder.work().join(RANKED_FILE);
            self.session.checkpoint(|| checkpoint::save(&context.disk, &path, &checkpoint))?;
        }
        Ok(RankedAnchors { checkpoint, anchors, depths })
    }
}
