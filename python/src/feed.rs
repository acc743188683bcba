//! Brings the records of `build_from` from Python's thread to the build's.
//!
//! The build asks for each batch with a row `wanted`. So Python pulls its iterable on its own
//! thread, never runs far ahead, and takes nothing from it for a build that is refused.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::{io, iter, mem, vec};

use era::input::Fragment;
use pyo3::prelude::*;

use crate::job::{LONGEST_WAIT, Output};
use crate::symbols::Symbols;
use crate::value::row;

/// Takes the records of a build.
#[pyclass(frozen, module = "era_tree._native")]
pub struct Feed(Sender<Vec<Fragment>>);

pub struct Batches(Receiver<Vec<Fragment>>);

impl Feed {
    pub fn new() -> (Self, Batches) {
        let (sender, receiver) = channel();
        (Self(sender), Batches(receiver))
    }
}

#[pymethods]
impl Feed {
    /// `None` in a `batch` ends a record, and an empty batch ends all.
    fn send(&self, batch: Vec<Option<Symbols>>) {
        let fragments = batch.into_iter().map(|it| it.map_or(Fragment::End, Fragment::from));
        // If the build has failed, its job tells why.
        let _ = self.0.send(fragments.collect());
    }
}

impl Batches {
    pub fn into_fragments(self, output: Arc<Output>) -> impl Iterator<Item = io::Result<Fragment>> {
        let (mut batch, mut is_first) = (vec::IntoIter::default(), true);
        iter::from_fn(move || {
            if batch.len() == 0 {
                if mem::take(&mut is_first) {
                    output.push_now(row!["wanted"]);
                }
                batch = match self.receive(&output) {
                    Ok(next) => next.into_iter(),
                    Err(error) => return Some(Err(error)),
                };
                // Python fills the next while the build reads this one.
                if batch.len() > 0 {
                    output.push_now(row!["wanted"]);
                }
            }
            batch.next().map(Ok)
        })
    }

    fn receive(&self, output: &Output) -> io::Result<Vec<Fragment>> {
        loop {
            match self.0.recv_timeout(LONGEST_WAIT) {
                Err(RecvTimeoutError::Timeout) if !output.is_stopped() => {}
                received => return received.map_err(|_| io::Error::other("they broke off")),
            }
        }
    }
}
