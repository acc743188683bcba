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

// The way of a build: `session` sets it up in a `folder`; `read` spools the input; `workshop` packs
// it and ranks its anchors; `grow` builds the trees into `sheaves`; `finish` adds the top trie.
// `checkpoint` and `journal` record what is done, and `memory` divides the budget.
mod checkpoint;
mod error;
mod finish;
mod folder;
mod grow;
mod journal;
mod memory;
mod options;
mod progress;
mod read;
mod session;
mod sheaves;
mod space;
mod stats;
#[cfg(test)]
mod tests;
mod workshop;

use std::path::{Path, PathBuf};

pub use error::Error;
pub use options::{Cancel, DirectIo, IoBackend, Options, Tuning};
pub use progress::{Progress, Update};
pub use stats::{Latency, Stats};

pub use crate::prepare::Method;
pub use crate::trace::Stage;

use crate::input::Inputs;
use folder::Folder;
use session::Session;
use workshop::Workshop;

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
    options.check()?;
    let resolved = Inputs::resolve(inputs, Some(output))?.until(&options.cancel.0);
    let folder = Folder::claim(output, options.force)?;
    Session::run((inputs, &folder), options, report, |session| {
        let mut workshop = Workshop::from_inputs(session, &resolved)?;
        let trees = workshop.ready_trees()?;
        let all = workshop.whole();
        workshop.grow_part(&trees, &all)?;
        workshop.finish(&trees, &[all])?;
        drop((trees, workshop));
        folder.publish(&session.disk)
    })
}
