//! Messages between two ranks: the transport that a job needs, and its protocol.
//!
//! Ranking uses only the broadcasts of a [`Broadcaster`]. Building trees takes messages between
//! the leader and each follower, in JSON but for the bytes of sheaves:
//!
//! ```text
//! follower                          leader
//! Idle                         ->
//!                              <-   Some(part)
//! Sheaf, then its bytes        ->   writes them to the part's file    (for each sheaf of a wave)
//! Wave                         ->   adds it to the part's journal     (and so on for each wave)
//! Idle                         ->
//!                              <-   None
//! ```
//!
//! A follower that sees the output folder writes the file and the journal itself, and says only when
//! a part is `Built`.
//!
//! MPI is one [`Network`]. Tests have another, whose ranks are threads.

use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::broadcast::Broadcaster;
use crate::build::journal::{JournalEntry, PendingPart};
use crate::monitor::Counter;

/// The rank that has the input and the index.
pub(super) const LEADER: usize = 0;

/// A wait spins for this long, since a sleep would take longer: Linux's timer slack is 50 µs.
const SPIN: Duration = Duration::from_micros(40);
/// A margin for ranks that come to a broadcast at slightly different times.
#[cfg(feature = "mpi")]
const EAGER_AWAKE: Duration = Duration::from_millis(4);
/// The most by which a sleeping rank delays a message.
const LONGEST_SLEEP: Duration = Duration::from_millis(1);

/// Messages between two ranks keep their order. A rank that fails ends all others.
pub(super) trait Network: Broadcaster {
    /// Returns once `bytes` may be reused.
    fn send(&self, to: usize, bytes: &[u8]);

    /// Looks for a message that has arrived, `from` one rank or from any, without receiving it.
    fn probe(&self, from: Option<usize>) -> Option<Envelope>;

    /// Receives the next message `from` that rank into `bytes`, which must have its length.
    fn receive(&self, from: usize, bytes: &mut [u8]);

    fn clocks(&self) -> &NetworkClocks;
}

/// The sender and the length of a message.
#[derive(Clone, Copy)]
pub(super) struct Envelope {
    pub(super) from: usize,
    pub(super) len: usize,
}

/// Nanoseconds that a rank has spent on the network.
#[derive(Default)]
pub(super) struct NetworkClocks {
    pub(super) transfer: Counter,
    pub(super) waiting: Counter,
}

/// From a follower to the leader.
#[derive(Serialize, Deserialize)]
pub(super) enum FollowerMessage {
    /// It has no part, and the answer is an [`Assignment`].
    Idle,
    /// The next message is a sheaf for this offset of its part's file.
    Sheaf { offset: u64, len: usize },
    /// All sheaves of this wave have been sent.
    Wave(JournalEntry),
    /// It has written a part itself.
    Built { leaves: u64, trees: u64, waves: u64 },
}

/// The leader's answer to an idle follower: `None` when no part is left.
pub(super) type Assignment = Option<PendingPart>;

impl dyn Network + '_ {
    pub(super) fn send_json(&self, to: usize, message: &impl Serialize) {
        self.send(to, &serde_json::to_vec(message).expect("a message is plain data"));
    }

    /// Receives the message that [`Network::probe`] has found.
    pub(super) fn receive_json<T: DeserializeOwned>(&self, Envelope { from, len }: Envelope) -> T {
        let mut json = vec![0; len];
        self.receive(from, &mut json);
        serde_json::from_slice(&json).expect("all ranks run the same release")
    }
}

/// Calls `ready` until it has a result. MPI's own waits would take a whole core from the engine.
pub(super) fn poll<T>(ready: impl FnMut() -> Option<T>) -> T {
    poll_with_backoff(SPIN, ready)
}

/// As [`poll`], for a rank whose workers are idle meanwhile, so that it can stay awake for longer.
#[cfg(feature = "mpi")]
pub(super) fn poll_eagerly<T>(ready: impl FnMut() -> Option<T>) -> T {
    poll_with_backoff(EAGER_AWAKE, ready)
}

/// Spins, then yields until it has waited for `awake`, and then sleeps for ever longer.
fn poll_with_backoff<T>(awake: Duration, mut ready: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        match (ready(), began.elapsed()) {
            (Some(result), _) => return result,
            (_, waited) if waited < SPIN => std::hint::spin_loop(),
            (_, waited) if waited < awake => std::thread::yield_now(),
            (_, waited) => std::thread::sleep((waited / 2).min(LONGEST_SLEEP)),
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
