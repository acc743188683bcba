//! Building an index: the stages in order, within a memory budget, and resumable after a crash.
//!
//! [`build`] turns input files into an index. It blocks, and works on threads of its own.
//! [`spawn`] starts the same build as a [`Task`], which async code can await. [`build_from`] takes
//! its records from memory.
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
//!
//! A build reads the input, packs the text, ranks its anchors, builds the virtual trees wave by
//! wave, and joins them under the top trie. Where it is cheaper, it sorts only some suffixes, the
//! seeds, and derives the trees from those. It saves a checkpoint after packing, after ranking,
//! after sorting the seeds, and several times while it builds trees. Each [`Stage`] runs in a
//! `tracing` span called `stage`, a child of the caller's current span, and the `wave` and `pass`
//! spans lie inside. They go to the global subscriber.

// A `session` runs the stages in an output `folder`. `read` spools the input, and `packing` packs
// it, which gives a `builder`. `ranking` ranks its anchors. `trees` builds each of its `parts`, or
// else `seeds` and `deriving` do, and writes them as `sheaves`. `finish` adds the top trie.
// `checkpoint` and `journal` save what is done, and `memory`, `threads` and `space` divide the budgets.
pub(crate) mod builder;
pub(crate) mod checkpoint;
mod deriving;
mod error;
mod finish;
pub(crate) mod folder;
mod from_memory;
mod idle_flags;
pub(crate) mod journal;
pub(crate) mod memory;
mod options;
mod packing;
pub(crate) mod parts;
mod progress;
mod ranking;
mod read;
mod seeds;
pub(crate) mod session;
mod setup;
pub(crate) mod sheaves;
mod space;
mod stats;
mod task;
#[cfg(test)]
pub(crate) mod tests;
mod threads;
mod tokens;
pub(crate) mod trees;

use std::path::{Path, PathBuf};

pub use error::Error;
pub use from_memory::build_from;
pub use options::{DirectIo, IoBackend, Options, Tuning};
pub use progress::{Progress, Update};
pub use stats::{Latency, RankStats, StageSeconds, Stats};
pub use task::{Task, spawn};

pub use crate::cancel::Cancel;
pub use crate::prepare::Method;
pub use crate::trace::Stage;

use crate::communicator::SingleProcess;
use crate::input::{Inputs, Notice};
use crate::spill::ScratchFolder;
use builder::{Builder, TreeSetup};
use deriving::Deriving;
use folder::{Folder, PACKED_FILE};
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
    build_claimed(inputs, &resolved, &folder, options, report)
}

/// The `inputs` only label the trace.
fn build_claimed(
    inputs: &[PathBuf],
    resolved: &Inputs,
    folder: &Folder,
    options: &Options,
    mut report: impl FnMut(Update),
) -> Result<Stats, Error> {
    let mut has_derived = false;
    let outcome = Session::run(inputs, Some(folder), options, &mut report, |session| {
        let mut builder =
            Builder::from_inputs(session, folder, resolved, options.tuning.may_derive())?;
        // A cluster's parts are sorted each by itself, so a build that completes them does the same.
        let planned = builder.saved_plan(folder)?;
        let may_derive = planned.is_none() && options.tuning.may_derive() && builder.has_bytes();
        if may_derive && let Some(deriving) = builder.earlier_deriving(folder)? {
            has_derived = true;
            builder.record_plan(&builder.deriving_division());
            session.warn(idle_flags::with_sorted_seeds(&options.tuning));
            return builder.derive_index(folder, deriving);
        }
        let trees = rank(&mut builder, folder)?;
        if may_derive && let Some(setup) = builder.consider_seeds(folder, &trees)? {
            has_derived = true;
            builder.warn_of_idle_flags(&setup.forest);
            let seeds = builder.sort_seeds(folder, trees, setup)?;
            return builder.derive_index(folder, Deriving::FromSeeds(seeds));
        }
        let parts = planned.unwrap_or_else(|| builder.single_part());
        builder.build_parts(&trees, folder, &parts)?;
        builder.finish(Some(trees), folder, &parts)
    });
    match outcome {
        // The triggers were chosen on a sample, which has promised too few seeds.
        Err(Error::ScratchLimit(limit)) if has_derived => {
            let notice = format!("the seeds exceed --scratch-limit {limit}; sorting every suffix");
            report(Update::Notice(Notice::info(notice)));
            Session::run(inputs, Some(folder), options, report, |session| {
                sort_every_suffix(session, folder)
            })
        }
        outcome => outcome,
    }
}

/// Builds the index from the packed text in `folder`, without deriving.
fn sort_every_suffix(session: &Session, folder: &Folder) -> Result<(), Error> {
    let path = folder.work().join(PACKED_FILE);
    let packed = checkpoint::load(&path)?.ok_or(Error::Damaged(path))?;
    let mut builder = Builder::resume(session, folder, packed)?;
    let (trees, parts) = (rank(&mut builder, folder)?, builder.single_part());
    builder.build_parts(&trees, folder, &parts)?;
    builder.finish(Some(trees), folder, &parts)
}

/// Checks the options, finds the input files and locks the output: all that can fail before any
/// work is done.
pub(crate) fn claim(
    inputs: &[PathBuf],
    output: &Path,
    options: &Options,
) -> Result<(Inputs, Folder), Error> {
    options.check()?;
    let excluded = options.internals.excluded_folder.as_deref().unwrap_or(output);
    let resolved = Inputs::resolve(inputs, Some(excluded))?
        .until(&options.cancel)
        .with_threads(options.threads);
    let resolved =
        resolved.with_scratch(ScratchFolder::new(options.scratch.as_deref().unwrap_or(output)));
    Ok((resolved, Folder::claim(output, options.force)?))
}

/// Ranks the anchors unless an earlier run has, in place of any seeds that it has left.
pub(crate) fn rank(builder: &mut Builder, folder: &Folder) -> Result<TreeSetup, Error> {
    seeds::remove_seeds(folder)?;
    let ranking = match builder.saved_ranking(folder)? {
        Some(saved) => saved,
        None => builder.rank_anchors(Some(folder), &SingleProcess)?,
    };
    builder.set_up_trees(ranking, 0)
}
