//! The symbol before each leaf's suffix, in the order of the leaves: the Burrows-Wheeler transform.
//!
//! That is one random access to the text for each leaf. If the text does not fit in memory, it is
//! divided into *windows* that do, and the leaves are taken in *rounds*. A round distributes its
//! requests to one queue for each window, answers them window by window, and then reads its leaves
//! again. Each leaf takes the next answer from its window's queue, so nothing is sorted.
//!
//! For `banana$` in windows of four positions:
//!
//! ```text
//! leaves                 6 5 3 1 0 4 2
//! positions before them  5 4 2 0 6 3 1
//! queue of `bana`            2 0   3 1   answers: n b a a
//! queue of `na$`         5 4     6       answers: a n $
//! transform              a n n b $ a a
//! ```

mod plan;
mod requests;
mod transform;

#[cfg(test)]
pub(crate) use plan::WindowPlan;
pub(crate) use plan::{BwtPlan, SCAN_CACHE};
pub(crate) use transform::Bwt;
