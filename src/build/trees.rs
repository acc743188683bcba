//! Building a part's virtual trees, with a checkpoint after each wave.
//!
//! [`Builder::build_part`] does not know where its sheaves and journal entries go. An [`OpenPart`]
//! writes them to the part's files, and a rank without the output sends them to the rank that has
//! it.

use std::sync::Arc;

use bytes::Bytes;

use super::Stage;
use super::builder::{Builder, TreeSetup};
use super::folder::Folder;
use super::journal::{Journal, JournalEntry, Part, PendingPart, ResumePoint};
use super::progress::StageWork;
use super::session::Session;
use super::sheaves::{LeavesSink, SheafSink};
use crate::io::{DiskFile, IoResult};
use crate::monitor::Counter;
use crate::sync::Lock;

/// What a process did with its parts.
#[derive(Default)]
pub(crate) struct WorkDone {
    pub(crate) leaves: u64,
    /// The time that building them took, without partitioning.
    pub(crate) nanoseconds: u64,
    /// Those of sheaves that went to another process.
    #[cfg(any(test, feature = "mpi"))]
    pub(crate) bytes_sent: u64,
}

/// A part's files, while waves are added to them.
pub(crate) struct OpenPart<'a> {
    session: &'a Session<'a>,
    journal: Journal,
    file: Arc<DiskFile>,
    resume: Lock<ResumePoint>,
}

impl<'a> OpenPart<'a> {
    pub(crate) fn new(
        session: &'a Session<'a>,
        folder: &Folder,
        PendingPart { part, resume }: &PendingPart,
    ) -> IoResult<Self> {
        let journal = Journal::of(folder, part);
        let file = journal.open_leaves(&session.disk, resume)?;
        Ok(Self { session, journal, file, resume: Lock::new(*resume) })
    }

    /// Adds a wave to the journal. All its sheaves must have been passed to [`Self::put`].
    pub(crate) fn commit(&self, wave: &JournalEntry) -> IoResult<()> {
        self.session.monitor.counters.waves.add(1);
        self.checkpoint(wave)
    }

    /// Like [`Self::commit`], for trees that need not end a wave.
    pub(super) fn checkpoint(&self, wave: &JournalEntry) -> IoResult<()> {
        let (session, counters) = (self.session, &self.session.monitor.counters);
        counters.virtual_trees.add(wave.trees.len() as u64);
        if wave.done_until == self.journal.part.span.high {
            self.file.truncate(wave.file_len)?;
        }
        session.checkpoint(|| {
            self.flush()?;
            self.journal.append(&session.disk, &mut self.resume.lock(), wave)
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
    /// Begins [`Stage::Trees`], and returns those of `parts` that are not done.
    pub(crate) fn begin_trees(
        &self,
        folder: &Folder,
        parts: &[Part],
    ) -> IoResult<Vec<PendingPart>> {
        let (pending, monitor) = (self.pending_parts(folder, parts)?, &self.context().monitor);
        let total = parts.iter().map(|part| part.span.leaves).sum();
        let work =
            StageWork { resumed: monitor.counters.leaves_resumed.get(), ..StageWork::of(total) };
        self.session.stages.enter(monitor, Stage::Trees, work);
        Ok(pending)
    }

    /// Checks what earlier runs have built of `parts`, and returns those that are not done.
    pub(super) fn pending_parts(
        &self,
        folder: &Folder,
        parts: &[Part],
    ) -> IoResult<Vec<PendingPart>> {
        let context = self.context();
        let resumed = &context.monitor.counters.leaves_resumed;
        let mut pending = Vec::new();
        for &part in parts {
            let journal = Journal::of(folder, &part);
            let resume = journal.verified(context)?;
            // Even a finished or empty part needs its file, at the right length.
            journal.open_leaves(&context.disk, &resume)?;
            resumed.add(resume.leaves);
            if !resume.rest(&part).is_empty() {
                pending.push(PendingPart { part, resume });
            }
        }
        Ok(pending)
    }

    /// Builds what earlier runs have left of `parts`.
    pub(crate) fn build_parts(
        &self,
        trees: &TreeSetup,
        folder: &Folder,
        parts: &[Part],
    ) -> IoResult<()> {
        self.warn_of_idle_flags(&trees.plan);
        for pending in self.begin_trees(folder, parts)? {
            self.build_part_in(trees, folder, &pending, &mut WorkDone::default())?;
        }
        Ok(())
    }

    /// Builds the rest of one part into its files in `folder`, and adds to `done`.
    pub(crate) fn build_part_in(
        &self,
        trees: &TreeSetup,
        folder: &Folder,
        pending: &PendingPart,
        done: &mut WorkDone,
    ) -> IoResult<()> {
        let open = OpenPart::new(self.session, folder, pending)?;
        self.build_part(trees, pending, &open, &|wave| open.commit(&wave), done)
    }

    /// Where the trees of `part` go, from `resume` on.
    pub(super) fn sheaf_sink<'s>(
        &'s self,
        part: &Part,
        resume: &ResumePoint,
        leaves_sink: &'s dyn LeavesSink,
    ) -> SheafSink<'s> {
        let sink = SheafSink {
            context: self.context(),
            coding: &self.packed.coding,
            part: part.number,
            leaves_sink,
            file_len: Counter::default(),
            leaves_done: &self.session.stages.done,
        };
        sink.file_len.add(resume.file_len);
        sink
    }

    /// Builds the rest of one part, and adds to `done`. Each wave's sheaves go to `leaves_sink`,
    /// and then its journal entry to `on_wave`.
    pub(crate) fn build_part(
        &self,
        trees: &TreeSetup,
        PendingPart { part, resume }: &PendingPart,
        leaves_sink: &dyn LeavesSink,
        on_wave: &(dyn Fn(JournalEntry) -> IoResult<()> + Sync),
        done: &mut WorkDone,
    ) -> IoResult<()> {
        let context = self.context();
        let sink = self.sheaf_sink(part, resume, leaves_sink);
        let clock =
            || context.monitor.now() - context.monitor.counters.partitioning_nanoseconds.get();
        let began = clock();
        context.install(|| {
            self.forest(trees).sort(&resume.rest(part), &sink, &mut |&done_until, trees| {
                let (plan, file_len) = (part.plan, sink.file_len.get());
                done.leaves += trees.iter().map(|tree| tree.leaves).sum::<u64>();
                on_wave(JournalEntry {
                    plan,
                    part: part.number,
                    done_until,
                    file_len,
                    trees,
                    last_piece: None,
                })
            })
        })?;
        done.nanoseconds += clock() - began;
        Ok(())
    }
}
