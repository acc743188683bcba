//! Building a part's virtual trees, with a checkpoint after each wave.

use super::journal::{Journal, Part, WaveRecord};
use super::sheaves::SheafSink;
use super::workshop::{Trees, Workshop};
use super::{Error, Stage};
use crate::index::leaves_file;
use crate::monitor::Counter;
use crate::partition::Span;
use crate::trace::FileRole;

impl Workshop<'_> {
    /// The one part of a build that is not divided.
    pub(super) fn whole(&self) -> Part {
        Part { plan: self.packed.build, number: 0, span: Span::all(self.text.geometry.len) }
    }

    /// Builds what an earlier run has left of `part`.
    pub(super) fn grow_part(&self, trees: &Trees, part: &Part) -> Result<(), Error> {
        let (session, rig) = (self.session, &self.rig);
        let (counters, stage) = (&rig.monitor.counters, session.folder.stage());
        let file = rig.disk.edit(&stage.join(leaves_file(part.number)), FileRole::Index)?;
        let journal = Journal::of(&session.folder.work(), part);
        let mut reached = journal.verified(rig, &file)?;
        file.cut(reached.file_len)?;
        counters.leaves_resumed.add(reached.leaves);
        session.gauge.enter(&rig.monitor, Stage::Trees, (part.span.leaves, reached.leaves));

        let file_len = Counter::default();
        file_len.add(reached.file_len);
        let (coding, leaves_done) = (&self.packed.coding, &session.gauge.done);
        let sink = SheafSink { rig, coding, part: part.number, file, file_len, leaves_done };
        let leaves = part.span.leaves.saturating_sub(reached.leaves).max(1);
        let rest = Span { low: reached.cut, leaves, ..part.span };
        if rest.low != rest.high {
            rig.install(|| {
                self.forest(trees).grow(&rest, &sink, &mut |&cut, trees| {
                    counters.waves.add(1);
                    counters.virtual_trees.add(trees.len() as u64);
                    let (plan, file_len) = (part.plan, sink.file_len.get());
                    if cut == rest.high {
                        sink.file.cut(file_len)?;
                    }
                    let record =
                        WaveRecord { plan, part: part.number, reached: cut, file_len, trees };
                    journal.append(&rig.disk, &mut reached, &record)?;
                    session.sync_when_due()
                })
            })?;
        }
        Ok(())
    }
}
