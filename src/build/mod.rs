//! What runs when, in how much memory, and where does it resume?
//!
//! [`build`] turns input files into an index. It blocks, and works on threads of its own, so async
//! code can call it through `spawn_blocking`.
//!
//! ```
//! use era::build::{Options, build};
//! use era::index::Index;
//! use era::resources::Size;
//!
//! let folder = tempfile::tempdir()?;
//! let (input, output) = (folder.path().join("fruit.txt"), folder.path().join("fruit.era"));
//! std::fs::write(&input, "banana")?;
//!
//! let mut options = Options::default();
//! options.memory = Size::mib(32);
//! let stats = build(&[input], &output, &options, |_update| {})?;
//!
//! assert_eq!(stats.symbols, 6);
//! assert_eq!(Index::open(&output)?.longest_repeat(), 3);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// The way of a build: `session` sets it up in a `folder`; `read` spools the input; `packing` makes a
// `builder` of it; `ranking` orders its anchors; `sort` builds the trees of its `parts` into
// `sheaves`; `finish` adds the top trie. `checkpoint` and `journal` record what is done.
pub(crate) mod builder;
pub(crate) mod checkpoint;
mod error;
mod finish;
pub(crate) mod folder;
pub(crate) mod journal;
pub(crate) mod memory;
mod options;
mod packing;
mod parts;
mod progress;
mod ranking;
mod read;
pub(crate) mod session;
pub(crate) mod sheaves;
mod space;
mod stats;
mod task;
#[cfg(test)]
pub(crate) mod tests;
pub(crate) mod trees;

use std::path::{Path, PathBuf};

pub use error::Error;
pub use options::{DirectIo, IoBackend, Options, Tuning};
pub use progress::{Progress, Update};
pub use stats::{Latency, RankStats, StageSeconds, Stats};
pub use task::{Task, spawn};

pub use crate::cancel::Cancel;
pub use crate::prepare::Method;
pub use crate::trace::Stage;

use crate::communicator::SingleProcess;
use crate::input::Inputs;
use builder::{Builder, Trees};
use folder::Folder;
use session::Session;

/// Builds the index of `inputs` (files, folders, or `-`) in the folder `output`.
///
/// If an earlier build of the same input to the same folder was interrupted, this one goes on from
/// its last checkpoint. `report` is called on the calling thread, about ten times a second.
pub fn build(
    inputs: &[PathBuf],
    output: &Path,
    options: &Options,
    report: impl FnMut(Update),
) -> Result<Stats, Error> {
    let (resolved, folder) = claim(inputs, output, options)?;
    Session::run((inputs, Some(&folder)), options, report, |session| {
        let (builder, trees) = pack_and_rank(session, &folder, &resolved)?;
        let parts = builder.saved_plan(&folder)?.unwrap_or_else(|| builder.whole());
        builder.build_parts(&trees, &folder, &parts)?;
        builder.finish(trees, &folder, &parts)
    })
}

/// All that can be refused before any work is done.
pub(crate) fn claim(
    inputs: &[PathBuf],
    output: &Path,
    options: &Options,
) -> Result<(Inputs, Folder), Error> {
    options.check()?;
    let resolved = Inputs::resolve(inputs, Some(output))?.until(&options.cancel);
    Ok((resolved, Folder::claim(output, options.force)?))
}

/// Packs the text and ranks its anchors, as far as no earlier run has.
pub(crate) fn pack_and_rank<'a>(
    session: &'a Session<'a>,
    folder: &Folder,
    inputs: &Inputs,
) -> Result<(Builder<'a>, Trees), Error> {
    let mut builder = Builder::from_inputs(session, folder, inputs)?;
    let ranking = match builder.saved_ranking(folder)? {
        Some(saved) => saved,
        None => builder.rank(Some(folder), &SingleProcess)?,
    };
    let trees = builder.ready_trees(ranking, 0)?;
    Ok((builder, trees))
}
