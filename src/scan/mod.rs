//! The scan scheduler: one sequential pass over the text for all running virtual trees.
//!
//! In the ERA paper each virtual tree scans the text by itself to fill its buffer R, and its index
//! I tells it which blocks to skip. With hundreds of trees, the same block would be read hundreds
//! of times. Here trees only say what they need, and one pass serves them all:
//!
//! 1. **Merge.** Each tree reduces its I to the blocks that it points into ([`BlockSet`]), and
//!    those sets are added up ([`Demand`]).
//! 2. **Skip.** Blocks that no tree wants become skip ranges, if they are long enough to pay for a
//!    seek. The rest is read once, in file order ([`read_plan`]).
//! 3. **Hand over.** The I/O thread reads ahead, and worker threads take the text a [`Window`] at
//!    a time ([`ScanScheduler::run`]). In a pass that fills R, a window comes with the
//!    [`Request`]s that point into it, and each answer goes to the bucket of the tree that asked
//!    ([`ScanScheduler::serve`]). That bucket is the tree's R, which a preparer then sorts.
//!
//! For example, with twelve blocks, four to a window, and a seek that pays from two blocks on:
//!
//! ```text
//! block     0 1 2 3   4 5 6 7   8 9 10 11
//! tree A    x . . .   . . . .   . x .  .
//! tree B    x . x .   . . . .   . x x  .
//! demand    2 0 1 0   0 0 0 0   0 2 1  0
//! read      r r r -   - - - -   - r r  -
//! ```
//!
//! Block 1 is read although nobody wants it, and blocks 3 to 8 are one seek. Workers get two
//! windows, the first with blocks 0 to 2 and the last with blocks 9 and 10.
//!
//! The scheduler knows blocks and bytes, not suffix trees, so it also serves look-ups in large
//! arrays on disk ([`Table`]).

mod column;
mod demand;
mod read_plan;
mod request;
mod scheduler;
mod table;
#[cfg(test)]
mod tests;
mod windows;

pub(crate) use column::Column;
pub(crate) use demand::{BlockSet, Demand};
pub(crate) use request::Request;
pub(crate) use scheduler::{BlockRun, PassInfo, ScanScheduler, Window, WindowQueue};
pub(crate) use table::Table;
pub(crate) use windows::Windows;
