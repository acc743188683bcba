//! Dividing the suffix order into parts, which different processes can build.
//!
//! An ordinary build has one part. A cluster's *plan* has several, and is saved as a checkpoint,
//! because the splitters between its parts come from a sample and every process must use the same.

use serde::{Deserialize, Serialize};

use super::builder::{Builder, TreeSetup};
use super::checkpoint;
use super::folder::{Folder, remove};
use super::journal::Part;
use super::seeds::remove_seeds;
use crate::io::IoResult;
use crate::partition::Span;

pub(crate) const PLAN_FILE: &str = "plan";
const REQUEST_FILE: &str = "parts";

/// Asks the first workers of a job array to make the plan.
#[derive(Serialize, Deserialize)]
struct PlanRequest {
    build: u64,
    parts: usize,
}

#[derive(Serialize, Deserialize)]
struct PlanCheckpoint {
    /// The build that it belongs to.
    build: u64,
    parts: Vec<Part>,
}

impl Builder<'_> {
    /// The one part of a build that is not divided.
    pub(super) fn single_part(&self) -> Vec<Part> {
        vec![Part { plan: self.packed.build, number: 0, span: Span::all(self.text.geometry.len) }]
    }

    /// The parts of this build's plan, unless it has none or that is damaged.
    pub(crate) fn saved_plan(&self, folder: &Folder) -> IoResult<Option<Vec<Part>>> {
        let checkpoint = checkpoint::load::<PlanCheckpoint>(&folder.work().join(PLAN_FILE))?;
        Ok(checkpoint
            .filter(|checkpoint| checkpoint.build == self.packed.build)
            .map(|checkpoint| checkpoint.parts))
    }

    /// Leaves it to the workers to plan so many `parts`. Removes any earlier plan, and sorted seeds.
    pub(crate) fn request_plan(&self, folder: &Folder, parts: usize) -> IoResult<()> {
        remove(&folder.work().join(PLAN_FILE))?;
        folder.remove_parts(0)?;
        remove_seeds(folder)?;
        let request = PlanRequest { build: self.packed.build, parts };
        checkpoint::save(&self.context().disk, &folder.work().join(REQUEST_FILE), &request)
    }

    /// The number of parts that was left to the workers, if any.
    pub(crate) fn requested_parts(&self, folder: &Folder) -> IoResult<Option<usize>> {
        let request = checkpoint::load::<PlanRequest>(&folder.work().join(REQUEST_FILE))?;
        Ok(request
            .filter(|request| request.build == self.packed.build)
            .map(|request| request.parts))
    }

    /// Plans a part for each of `shares`, with work in proportion. Removes any earlier plan's
    /// parts.
    pub(crate) fn plan(
        &self,
        trees: &TreeSetup,
        folder: &Folder,
        shares: &[f64],
    ) -> IoResult<Vec<Part>> {
        let (context, all) = (self.context(), Span::all(self.text.geometry.len));
        let plan = fastrand::u64(..);
        let spans = context.install(|| self.forest(trees).partitioner().by_work(&all, shares))?;
        let parts = (0..).zip(spans).map(|(number, span)| Part { plan, number, span }).collect();
        let checkpoint = PlanCheckpoint { build: self.packed.build, parts };
        folder.remove_parts(0)?;
        checkpoint::save(&context.disk, &folder.work().join(PLAN_FILE), &checkpoint)?;
        Ok(checkpoint.parts)
    }
}
