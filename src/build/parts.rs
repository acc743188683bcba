//! Into which parts is a build divided? An ordinary one has one, and a cluster's has a plan.

use serde::{Deserialize, Serialize};

use super::builder::{Builder, Trees};
use super::checkpoint;
use super::folder::Folder;
use super::journal::Part;
use crate::io::IoResult;
use crate::partition::Span;

const PLAN_FILE: &str = "plan";

#[derive(Serialize, Deserialize)]
struct Planned {
    build: u64,
    parts: Vec<Part>,
}

impl Builder<'_> {
    /// The one part of a build that is not divided.
    pub(super) fn whole(&self) -> Vec<Part> {
        vec![Part { plan: self.packed.build, number: 0, span: Span::all(self.text.geometry.len) }]
    }

    pub(crate) fn saved_plan(&self, folder: &Folder) -> IoResult<Option<Vec<Part>>> {
        let planned = checkpoint::load::<Planned>(&folder.work().join(PLAN_FILE))?;
        Ok(planned
            .filter(|planned| planned.build == self.packed.build)
            .map(|planned| planned.parts))
    }

    /// Divides the work as the `shares` are, in place of any earlier plan and its parts.
    pub(crate) fn plan(
        &self,
        trees: &Trees,
        folder: &Folder,
        shares: &[f64],
    ) -> IoResult<Vec<Part>> {
        let (context, all, plan) =
            (self.context(), Span::all(self.text.geometry.len), fastrand::u64(..));
        let spans = context.install(|| self.forest(trees).partitioner().by_work(&all, shares))?;
        let parts = (0..).zip(spans).map(|(number, span)| Part { plan, number, span }).collect();
        let planned = Planned { build: self.packed.build, parts };
        folder.forget_parts(0)?;
        checkpoint::save(&context.disk, &folder.work().join(PLAN_FILE), &planned)?;
        Ok(planned.parts)
    }
}
