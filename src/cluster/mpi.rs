//! The network of an MPI job. No other file knows the `mpi` crate.
//!
//! Two threads of a rank use the network at once, but MPI is asked only for serialized calls. So
//! every operation is started without blocking, under a lock, and then polled with the lock
//! released.

use std::path::{Path, PathBuf};

use mpi::environment::Universe;
use mpi::request::{Request, Scope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as _, Destination, Root, Source};

use super::broadcast::Broadcaster;
use super::job;
use super::network::{Envelope, Network, NetworkClocks, poll, poll_eagerly, timed};
use crate::build::{Error, Options, Stats, Update};
use crate::input::Notice;
use crate::resources::{LEAST_MEMORY, Size, peak_memory};
use crate::sync::Lock;

/// A margin for the buffers that MPI allocates only once messages flow.
const BUFFERS: Size = Size::mib(3);
/// A message's length is a 32-bit number.
const MOST_BROADCAST_BYTES: usize = 1 << 30;

/// This process as a rank of an MPI job.
///
/// Dropping it after a failed [`Self::build`] aborts the whole job, so report the error first.
pub struct Mpi {
    world: World,
    /// The memory that MPI itself takes.
    footprint: Size,
    failed: bool,
    _universe: Universe,
}

impl Mpi {
    /// Starts MPI, which a process can do only once.
    pub fn start() -> Result<Self, Error> {
        let resident = || peak_memory().map_or(0, |size| size.0);
        let before = resident();
        let started = mpi::initialize_with_threading(mpi::Threading::Serialized);
        let (universe, threading) =
            started.ok_or(Error::Mpi("this process has started it before"))?;
        if threading < mpi::Threading::Serialized {
            return Err(Error::Mpi("its library was built without support for threads"));
        }
        let (rank, ranks) = (universe.world().rank() as usize, universe.world().size() as usize);
        let world = World { rank, ranks, calls: Lock::default(), clocks: NetworkClocks::default() };
        let footprint = Size(resident() - before + BUFFERS.0);
        Ok(Self { world, footprint, failed: false, _universe: universe })
    }

    /// This process's number in the job, from 0.
    pub fn rank(&self) -> usize {
        self.world.rank
    }

    /// As [`crate::build::build`], with all ranks, which must all call it.
    ///
    /// Only rank 0 looks at `inputs` and `output`. Each rank has its own `options`.
    pub fn build(
        &mut self,
        inputs: &[PathBuf],
        output: &Path,
        options: &Options,
        mut report: impl FnMut(Update),
    ) -> Result<Stats, Error> {
        self.failed = true;
        options.check()?;
        let (mut options, least) = (options.clone(), Size(LEAST_MEMORY.0 + self.footprint.0));
        if options.memory < least && self.rank() == 0 {
            report(Update::Notice(Notice::warning(format!(
                "with what MPI takes, a rank needs {least}, which is above --memory {}",
                options.memory
            ))));
        }
        options.memory = Size(options.memory.max(least).0 - self.footprint.0);
        let stats = job::run(&self.world, inputs, output, &options, report)?;
        self.failed = false;
        Ok(stats)
    }
}

impl Drop for Mpi {
    /// Finalizing would wait for ranks that wait for this one.
    fn drop(&mut self) {
        if self.failed {
            SimpleCommunicator::world().abort(1);
        }
    }
}

struct World {
    rank: usize,
    ranks: usize,
    /// Held for each call into MPI, none of which blocks.
    calls: Lock<()>,
    clocks: NetworkClocks,
}

impl World {
    fn serialized<T>(&self, call: impl FnOnce(&SimpleCommunicator) -> T) -> T {
        let _guard = self.calls.lock();
        call(&SimpleCommunicator::world())
    }

    /// A function that tests `request`, and returns `Some` once it is complete.
    fn completion<'a, S: Scope<'a>>(
        &self,
        request: Request<'a, [u8], S>,
    ) -> impl FnMut() -> Option<()> {
        let mut pending = Some(request);
        move || {
            pending = self.serialized(|_| pending.take()?.test().err());
            pending.is_none().then_some(())
        }
    }

    fn wait<'a, S: Scope<'a>>(&self, request: Request<'a, [u8], S>) {
        poll(self.completion(request));
    }
}

impl Broadcaster for World {
    fn process(&self) -> usize {
        self.rank
    }

    fn processes(&self) -> usize {
        self.ranks
    }

    fn broadcast(&self, from: usize, bytes: &mut [u8]) {
        // Every exchange starts with one word, whose time is spent waiting for its sender.
        let clock = if bytes.len() == size_of::<u64>() {
            &self.clocks.waiting
        } else {
            &self.clocks.transfer
        };
        for chunk in bytes.chunks_mut(MOST_BROADCAST_BYTES) {
            mpi::request::scope(|scope| {
                let request = self.serialized(|world| {
                    world.process_at_rank(from as i32).immediate_broadcast_into(scope, chunk)
                });
                timed(clock, || poll_eagerly(self.completion(request)));
            });
        }
    }
}

impl Network for World {
    fn send(&self, to: usize, bytes: &[u8]) {
        mpi::request::scope(|scope| {
            self.wait(
                self.serialized(|world| {
                    world.process_at_rank(to as i32).immediate_send(scope, bytes)
                }),
            );
        });
    }

    fn probe(&self, from: Option<usize>) -> Option<Envelope> {
        self.serialized(|world| {
            let probe = || match from {
                Some(from) => world.process_at_rank(from as i32).immediate_probe(),
                None => world.any_process().immediate_probe(),
            };
            // Open MPI looks for a match before it polls the network, so only a second probe finds
            // a message that has just arrived.
            let status = probe().or_else(probe)?;
            let len = status.count(<u8 as mpi::datatype::Equivalence>::equivalent_datatype());
            Some(Envelope { from: status.source_rank() as usize, len: len as usize })
        })
    }

    fn receive(&self, from: usize, bytes: &mut [u8]) {
        mpi::request::scope(|scope| {
            self.wait(self.serialized(|world| {
                world.process_at_rank(from as i32).immediate_receive_into(scope, bytes)
            }));
        });
    }

    fn clocks(&self) -> &NetworkClocks {
        &self.clocks
    }
}
