//! Building a part's virtual trees, with a checkpoint after each wave.

use std::sync::Arc;

use bytes::Bytes;

use super::Stage;
use super::builder::{Builder, Trees};
use super::folder::Folder;
use super::journal::{Journal, Part, Reached, WaveRecord};
use super::session::Session;
use super::sheaves::{LeavesSink, SheafSink};
use crate::io::{DiskFile, IoResult};
use crate::monitor::Counter;
use crate::sync::Lock;

/// What a process did with its parts.
#[derive(Default)]
pub(crate) struct Built {
    pub(crate) leaves: u64,
    /// Without partitioning.
    pub(crate) nanoseconds: u64,
}

/// A part's files, while waves are added to them.
pub(crate) struct OpenPart<'a> {
    session: &'a Session<'a>,
    journal: Journal,
    file: Arc<DiskFile>,
    reached: Lock<Reached>,
}

impl<'a> OpenPart<'a> {
    pub(crate) fn new(
        session: &'a Session<'a>,
        folder: &Folder,
        (part, reached): &(Part, Reached),
    ) -> IoResult<Self> {
        let journal = Journal::of(folder, part);
        let file = journal.leaves(&session.disk, reached)?;
        Ok(Self { session, journal, file, reached: Lock::new(*reached) })
    }

    /// Records a wave whose sheaves have all been put.
    pub(crate) fn record(&self, wave: &WaveRecord) -> IoResult<()> {
        let (session, counters) = (self.session, &self.session.monitor.counters);
        counters.waves.add(1);
        counters.virtual_trees.add(wave.trees.len() as u64);
        if wave.reached == self.journal.part.span.high {
            self.file.cut(wave.file_len)?;
        }
        session.checkpoint(|| {
            self.flush()?;
            self.journal.append(&session.disk, &mut self.reached.lock(), wave)
        })
    }
}

impl LeavesSink for OpenPart<'_> {
    fn put(&self, offset: u64, bytes: Bytes) -> IoResult<()> {
        self.session.disk.write(&self.file, offset, bytes)
    }

    fn flush(&self) -> IoResult<()> {
        self.file.settle()
    }
}

impl Builder<'_> {
    /// Finds how far earlier runs have come with `parts`, and returns those that are not done.
    pub(crate) fn unfinished(
        &self,
        folder: &Folder,
        parts: &[Part],
    ) -> IoResult<Vec<(Part, Reached)>> {
        let (context, mut unfinished) = (self.context(), Vec::new());
        let resumed = &context.monitor.counters.leaves_resumed;
        for part in parts {
            let journal = Journal::of(folder, part);
            let reached = journal.verified(context)?;
            journal.leaves(&context.disk, &reached)?;
            resumed.add(reached.leaves);
            unfinished.extend((!reached.rest(part).is_empty()).then_some((*part, reached)));
        }
        let leaves = parts.iter().map(|part| part.span.leaves).sum();
        self.session.stages.enter(&context.monitor, Stage::Trees, (leaves, resumed.get()));
        Ok(unfinished)
    }

    /// Builds what earlier runs have left of `parts`.
    pub(crate) fn build_parts(
        &self,
        trees: &Trees,
        folder: &Folder,
        parts: &[Part],
    ) -> IoResult<()> {
        self.unfinished(folder, parts)?.iter().try_for_each(|job| {
            let open = OpenPart::new(self.session, folder, job)?;
            self.build_part((trees, job), &open, &|wave| open.record(&wave), &mut Built::default())
        })
    }

    /// Builds the rest of one part, and adds to `built`.
    pub(crate) fn build_part(
        &self,
        (trees, (part, reached)): (&Trees, &(Part, Reached)),
        leaves_sink: &dyn LeavesSink,
        on_wave: &(dyn Fn(WaveRecord) -> IoResult<()> + Sync),
        built: &mut Built,
    ) -> IoResult<()> {
        let (context, file_len) = (self.context(), Counter::default());
        file_len.add(reached.file_len);
        let (coding, leaves_done) = (&self.packed.coding, &self.session.stages.done);
        let sink =
            SheafSink { context, coding, part: part.number, leaves_sink, file_len, leaves_done };
        let clock =
            || context.monitor.now() - context.monitor.counters.partitioning_nanoseconds.get();
        let began = clock();
        context.install(|| {
            self.forest(trees).sort(&reached.rest(part), &sink, &mut |&reached, trees| {
                let (plan, file_len) = (part.plan, sink.file_len.get());
                built.leaves += trees.iter().map(|tree| tree.leaves).sum::<u64>();
                on_wave(WaveRecord { plan, part: part.number, reached, file_len, trees })
            })
        })?;
        built.nanoseconds += clock() - began;
        Ok(())
    }
}
