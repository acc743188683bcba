//! Output that workers prepare side by side, and that must keep an order.
//!
//! Only one worker at a time has its turn, so a turn should do little more than claim a place in
//! the file: see [`Appender::claim`](super::Appender::claim).

use std::sync::{Condvar, MutexGuard, PoisonError};
use std::time::Duration;

use super::{IoError, IoResult};
use crate::monitor::Monitor;
use crate::sync::Lock;

/// How soon a waiting worker notices that the build has stopped.
const STOP_CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// Turns that are this far apart share a condition variable. No more workers wait than that on most
/// machines, so the end of a turn wakes only the next.
const SIGNALS: usize = 256;

/// Waits on `signal` until `is_ready`. A worker that has failed never gives its signal, so this
/// fails once the build has stopped.
pub(crate) fn wait_until<'a, T>(
    signal: &Condvar,
    mut state: MutexGuard<'a, T>,
    monitor: &Monitor,
    is_ready: impl Fn(&T) -> bool,
) -> IoResult<MutexGuard<'a, T>> {
    while !is_ready(&state) {
        if monitor.should_stop() {
            return Err(IoError::Stopped);
        }
        let woken = signal.wait_timeout(state, STOP_CHECK_INTERVAL);
        state = woken.unwrap_or_else(PoisonError::into_inner).0;
    }
    Ok(state)
}

/// A worker's place in the order of an [`OrderedWriter`].
#[derive(Clone, Copy)]
pub(crate) struct Turn {
    pub(crate) number: usize,
    /// Whether the worker adds nothing more under this number, so that the next may go.
    pub(crate) is_last: bool,
}

impl Turn {
    /// A turn in which everything is added at once.
    pub(crate) fn whole(number: usize) -> Self {
        Self { number, is_last: true }
    }
}

/// Lets workers add to `T` in the order of their turns.
pub(crate) struct OrderedWriter<T> {
    /// Whose turn it is, and the output.
    state: Lock<(usize, T)>,
    signals: [Condvar; SIGNALS],
}

impl<T> OrderedWriter<T> {
    pub(crate) fn new(output: T) -> Self {
        Self { state: Lock::new((0, output)), signals: [const { Condvar::new() }; SIGNALS] }
    }

    /// Waits until all earlier turns have ended, and runs `add`.
    pub(crate) fn add<R>(
        &self,
        turn: Turn,
        monitor: &Monitor,
        add: impl FnOnce(&mut T) -> IoResult<R>,
    ) -> IoResult<R> {
        let signal = &self.signals[turn.number % SIGNALS];
        let mut state = wait_until(signal, self.state.lock(), monitor, |it| it.0 == turn.number)?;
        let added = add(&mut state.1)?;
        if turn.is_last {
            state.0 += 1;
            drop(state);
            self.signals[(turn.number + 1) % SIGNALS].notify_all();
        }
        Ok(added)
    }

    pub(crate) fn into_inner(self) -> T {
        self.state.into_inner().1
    }
}
