//! What the ranks of a job need of the network, and what they say over it.

use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::build::journal::{Part, Reached, WaveRecord};
use crate::communicator::Communicator;
use crate::monitor::Counter;

/// The rank that has the input and the index.
pub(super) const LEADER: usize = 0;

/// Messages between two ranks keep their order. A rank that fails ends all others.
pub(super) trait Network: Communicator {
    /// Returns once `bytes` are let go.
    fn send(&self, to: usize, bytes: &[u8]);

    /// The sender and the length of a message that has arrived, `from` one rank or from any.
    fn peek(&self, from: Option<usize>) -> Option<(usize, usize)>;

    /// `bytes` is as long as the next message `from` that rank.
    fn receive(&self, from: usize, bytes: &mut [u8]);

    fn clocks(&self) -> &Clocks;
}

/// Nanoseconds that a rank has spent on the network.
#[derive(Default)]
pub(super) struct Clocks {
    pub(super) transfer: Counter,
    pub(super) waiting: Counter,
}

/// From a follower to the leader.
#[derive(Serialize, Deserialize)]
pub(super) enum Report {
    /// It has no part, and the answer is an [`Assignment`].
    Idle,
    /// The next message is a sheaf for this offset of its part's file.
    Sheaf {
        offset: u64,
        len: usize,
    },
    Wave(WaveRecord),
}

/// `None` when no part is left.
pub(super) type Assignment = Option<(Part, Reached)>;

impl dyn Network + '_ {
    pub(super) fn tell(&self, to: usize, message: &impl Serialize) {
        self.send(to, &serde_json::to_vec(message).expect("a message is plain data"));
    }

    /// Takes the message that [`Network::peek`] has found.
    pub(super) fn hear<T: DeserializeOwned>(&self, (from, len): (usize, usize)) -> T {
        let mut json = vec![0; len];
        self.receive(from, &mut json);
        serde_json::from_slice(&json).expect("all ranks run the same release")
    }
}

/// Calls `ready` until it has a result. MPI's own waits would take a whole core from the engine.
pub(super) fn poll<T>(ready: impl FnMut() -> Option<T>) -> T {
    poll_after(SPIN, ready)
}

/// As [`poll`], for a rank whose engine stands still meanwhile: it stays awake for longer.
#[cfg(feature = "mpi")]
pub(super) fn poll_eagerly<T>(ready: impl FnMut() -> Option<T>) -> T {
    poll_after(100 * SPIN, ready)
}

const SPIN: Duration = Duration::from_micros(40);

fn poll_after<T>(awake: Duration, mut ready: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        match (ready(), began.elapsed()) {
            (Some(result), _) => return result,
            (_, waited) if waited < SPIN => std::hint::spin_loop(),
            (_, waited) if waited < awake => std::thread::yield_now(),
            (_, waited) => std::thread::sleep((waited / 2).min(25 * SPIN)),
        }
    }
}

/// Adds the time that `work` takes to `clock`.
pub(super) fn timed<T>(clock: &Counter, work: impl FnOnce() -> T) -> T {
    let began = Instant::now();
    let result = work();
    clock.add(began.elapsed().as_nanos() as u64);
    result
}
