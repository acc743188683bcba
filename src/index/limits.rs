//! The resources that [`crate::verify`] and [`crate::export`] are given.

use std::path::PathBuf;

use crate::cancel::Cancel;
use crate::resources::{Size, default_memory, default_threads};

/// What a pass over a whole index may use.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// A bound on the peak resident set of a process that does nothing else; at least 16M.
    pub memory: Size,
    /// The most threads to work on.
    pub threads: usize,
    /// The folder for temporary files. They are needed only if the packed text does not fit in
    /// memory, and then take about half a byte per symbol.
    pub scratch: PathBuf,
    /// Stops the pass from another thread.
    pub cancel: Cancel,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            memory: default_memory(),
            threads: default_threads(),
            scratch: std::env::temp_dir(),
            cancel: Cancel::default(),
        }
    }
}
