//! A follower, any rank but 0, asks the leader for parts and builds them.
//!
//! If it sees the output folder, it writes them there. Otherwise its preparers queue their sheaves for a thread that sends them to the leader, so that
//! they need not wait for the leader. The queue is bounded by their buffers, which it holds until
//! then.

use std::sync::mpsc::{self, Receiver, Sender};

use bytes::Bytes;

use super::network::{Assignment, FollowerMessage, LEADER, Network, poll, timed};
use crate::build::Stage;
use crate::build::builder::{Builder, TreeSetup};
use crate::build::folder::Folder;
use crate::build::journal::{Journal, JournalEntry};
use crate::build::sheaves::LeavesSink;
use crate::build::trees::WorkDone;
use crate::io::{IoError, IoResult};
use crate::monitor::Counter;

enum Outgoing {
    Sheaf {
        offset: u64,
        bytes: Bytes,
    },
    Wave(JournalEntry),
    /// Its channel is closed when all before it has been sent.
    Flush(Sender<()>),
}

/// The queue of the sending thread.
struct SendQueue {
    sender: Sender<Outgoing>,
    bytes: Counter,
}

impl SendQueue {
    fn push(&self, item: Outgoing) -> IoResult<()> {
        self.sender.send(item).map_err(|_| IoError::Stopped)
    }
}

impl LeavesSink for SendQueue {
    fn put(&self, offset: u64, bytes: Bytes) -> IoResult<()> {
        self.bytes.add(bytes.len() as u64);
        self.push(Outgoing::Sheaf { offset, bytes })
    }

    fn flush(&self) -> IoResult<()> {
        let (marker, closed) = mpsc::channel();
        self.push(Outgoing::Flush(marker))?;
        closed.iter().for_each(drop);
        Ok(())
    }
}

/// Builds parts until the leader has none left.
pub(super) fn build_parts(
    network: &dyn Network,
    builder: &Builder,
    trees: &TreeSetup,
    folder: Option<&Folder>,
) -> IoResult<WorkDone> {
    builder.session.enter(Stage::Trees);
    match folder {
        Some(folder) => write_parts(network, builder, trees, folder),
        None => send_parts(network, builder, trees),
    }
}

fn write_parts(
    network: &dyn Network,
    builder: &Builder,
    trees: &TreeSetup,
    folder: &Folder,
) -> IoResult<WorkDone> {
    let (mut done, mut built, counters) =
        (WorkDone::default(), Vec::new(), &builder.session.monitor.counters);
    let totals =
        |done: &WorkDone| [done.leaves, counters.virtual_trees.get(), counters.waves.get()];
    while let Some(pending) = request_part(network) {
        let before = totals(&done);
        builder.build_part_in(trees, folder, &pending, &mut done)?;
        let [leaves, trees, waves] = std::array::from_fn(|at| totals(&done)[at] - before[at]);
        network.send_json(LEADER, &FollowerMessage::Built { leaves, trees, waves });
        built.push(pending.part);
    }
    // The leader's sync would not reach this machine's cache. Scratch that is gone need not be flushed.
    builder.context().scratch.discard()?;
    built.iter().try_for_each(|part| Journal::of(folder, part).sync(&builder.session.disk))?;
    Ok(done)
}

fn send_parts(network: &dyn Network, builder: &Builder, trees: &TreeSetup) -> IoResult<WorkDone> {
    std::thread::scope(|scope| {
        let (sender, receiver) = mpsc::channel();
        scope.spawn(|| send_all(network, receiver));
        let queue = SendQueue { sender, bytes: Counter::default() };
        let on_wave = |wave| queue.push(Outgoing::Wave(wave));
        let mut done = WorkDone::default();
        while let Some(pending) = request_part(network) {
            builder.build_part(trees, &pending, &queue, &on_wave, &mut done)?;
            // The next request must not overtake this part's last wave.
            queue.flush()?;
        }
        Ok(WorkDone { bytes_sent: queue.bytes.get(), ..done })
    })
}

fn request_part(network: &dyn Network) -> Assignment {
    timed(&network.clocks().waiting, || {
        network.send_json(LEADER, &FollowerMessage::Idle);
        network.receive_json(poll(|| network.probe(Some(LEADER))))
    })
}

fn send_all(network: &dyn Network, queue: Receiver<Outgoing>) {
    crate::cpu::ask_for_prompt_wakeups();
    for item in queue {
        timed(&network.clocks().transfer, || match item {
            Outgoing::Sheaf { offset, bytes } => {
                network.send_json(LEADER, &FollowerMessage::Sheaf { offset, len: bytes.len() });
                network.send(LEADER, &bytes);
            }
            Outgoing::Wave(wave) => network.send_json(LEADER, &FollowerMessage::Wave(wave)),
            Outgoing::Flush(marker) => drop(marker),
        });
    }
}
