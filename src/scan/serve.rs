//! A pass that answers requests: they were filed by window, and answers are filed by client.

use bytemuck::{Pod, Zeroable};

use super::{Scan, Window};
use crate::io::{Depot, Inbox, IoResult, Log, Mailboxes, Piece, Pool, Post, Rig};
use crate::sync::Lock;
use crate::trace::Activity;

/// Who asks, for which of its slots, and about which place in a window.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Request(u64);

impl Request {
    pub(crate) const CLIENTS: usize = 1 << 13;
    pub(crate) const SLOTS: usize = 1 << 24;
    pub(crate) const OFFSETS: usize = 1 << 27;

    #[inline(always)]
    pub(crate) fn new(client: usize, slot: usize, offset: usize) -> Self {
        debug_assert!(client < Self::CLIENTS && slot < Self::SLOTS && offset < Self::OFFSETS);
        Self(
            (client as u64 * Self::SLOTS as u64 + slot as u64) * Self::OFFSETS as u64
                + offset as u64,
        )
    }

    pub(crate) fn client(self) -> usize {
        (self.0 / Self::OFFSETS as u64 / Self::SLOTS as u64) as usize
    }

    pub(crate) fn slot(self) -> usize {
        (self.0 / Self::OFFSETS as u64) as usize % Self::SLOTS
    }

    pub(crate) fn offset(self) -> usize {
        self.0 as usize % Self::OFFSETS
    }
}

/// The memory behind all workers' outboxes in one phase.
pub(crate) struct Outboxes<'a> {
    rig: &'a Rig,
    depot: Depot<'a>,
    log_segments: usize,
}

impl<'a> Outboxes<'a> {
    /// Each worker takes `memory` bytes beside the least for a log.
    pub(crate) fn new(rig: &'a Rig, boxes: usize, memory: usize) -> Self {
        // A deep log rides out the device's slow moments.
        let extra = (memory / 4 / rig.scratch.segment_bytes()).min(13);
        let depot = Depot::new(rig, boxes, memory - extra * rig.scratch.segment_bytes());
        Self { rig, depot, log_segments: Log::SEGMENTS + extra }
    }

    /// The calling worker's outbox.
    pub(crate) fn open(&self) -> Outbox<'_> {
        Outbox { post: Post::new(&self.depot), log: Log::new(self.rig, self.log_segments) }
    }
}

/// A worker's boxes, with the log that they empty into.
pub(crate) struct Outbox<'a> {
    pub(crate) post: Post<'a>,
    pub(crate) log: Log<'a>,
}

impl Outbox<'_> {
    #[inline(always)]
    pub(crate) fn send<T: Pod>(&mut self, to: usize, message: T) -> IoResult<()> {
        self.post.send(&mut self.log, to, message)
    }

    /// Sends each of `messages` to its box.
    #[inline(always)]
    pub(crate) fn send_all<T: Pod>(
        &mut self,
        messages: impl Iterator<Item = (usize, T)>,
    ) -> IoResult<()> {
        self.post.send_all(&mut self.log, messages)
    }

    pub(crate) fn finish(mut self) -> IoResult<Mailboxes> {
        let sent = self.post.finish(&mut self.log)?;
        self.log.finish()?;
        Ok(sent)
    }
}

impl Scan<'_> {
    /// Segments of memory that serving takes on each thread, beside windows and boxes.
    pub(crate) const SERVING_SEGMENTS: usize = Log::SEGMENTS + 2 + Self::WINDOWS_PER_THREAD;

    /// Calls `answer` with each window and its open box of requests. Each thread has `memory`
    /// bytes for the boxes of all `clients`.
    pub(crate) fn serve(
        self,
        mut requests: Mailboxes,
        (clients, memory): (usize, usize),
        answer: impl Fn(Window, &mut Inbox, &mut Outbox) -> IoResult<()> + Sync,
    ) -> IoResult<Mailboxes> {
        // A window's first requests are read with it, and the rest while those are answered.
        let first = |pieces: &mut Vec<Piece>| {
            let mut room = Some(self.rig.scratch.segment_bytes());
            let fits = |piece: &&Piece| {
                room = room.and_then(|room| room.checked_sub(piece.footprint()));
                room.is_some()
            };
            pieces.drain(..pieces.iter().take_while(fits).count()).collect()
        };
        let first = Mailboxes(requests.0.iter_mut().map(first).collect());
        let (rig, requests) = (self.rig, Lock::new(requests));
        let outboxes = Outboxes::new(rig, clients, memory);
        let answers = self.run_enclosing((first, 0), |feed| {
            let pool = Pool::new(&rig.arena, 2, rig.scratch.segment_bytes());
            let mut outbox = outboxes.open();
            while let Some(mut window) = feed.next()? {
                let _serving = rig.monitor.doing(Activity::Serve);
                let pieces = std::mem::take(&mut requests.lock().0[window.number]);
                let mut inbox = Inbox::start(rig, &pool, [(0, pieces)].into_iter());
                inbox.open_with(std::mem::take(&mut window.enclosed));
                answer(window, &mut inbox, &mut outbox)?;
            }
            outbox.finish()
        });
        answers.map(Mailboxes::merged)
    }
}
