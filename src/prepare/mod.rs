//! The paper's SubTreePrepare: sorts the leaves of one virtual tree, and finds where they branch.
//!
//! The suffixes of a tree lie all over a text that need not fit in memory, so they cannot be
//! compared one pair at a time. They are sorted in *rounds*. A round is given the next few symbols
//! of every leaf that still ties with another, sorts the leaves by those, and defines the branches
//! between the neighbours that differ. A [`VirtualTree`] holds the paper's arrays:
//!
//! | | here | what it holds |
//! |---|---|---|
//! | L | `leaves` | each leaf's *label*, usually its position. An index into L is a *slot* |
//! | B | `branches` | each leaf's first symbol that differs from the leaf before, and its depth |
//! | A | `ties` | the *active areas*: runs of leaves with undefined branches between them |
//! | R | `records` | a *record* for each active leaf, with the symbols that this round compares |
//! | P | in `leaves` | while an area is sorted, the number of each leaf's record, in place of its label |
//!
//! The paper's I, the active leaves in text order, is the requests that `forest` files for a pass.
//!
//! # Example
//!
//! The paper's Example 2 sorts the suffixes of `TGGTGGTGGTGCGGTGATGGTGCZ` that start with `TG`,
//! four symbols to a round. Z stands for its terminator, which sorts last. The first round reads
//! depths 2 to 5 of all seven, and leaves two active areas, a and b:
//!
//! ```text
//! record   0      1      2      3      4      5      6
//! label    0      3      6      9      14     17     20
//! R        GTGG   GTGG   GTGC   CGGT   ATGG   GTGC   CZ
//!
//! P        4      3      6      2      5      0      1
//! L        14     9      20     6      17     0      3
//! B               (C,2)  (Z,3)  (G,2)  ?      (G,5)  ?
//! A                             a      a      b      b
//! ```
//!
//! The second reads depths 6 to 9 of the four active leaves, and sorts each area on its own:
//!
//! ```text
//! record                        0      1      2      3
//! R                             GGTG   Z      TGGT   TGCG
//!
//! P                             0      1      3      2
//! L        14     9      20     6      17     3      0
//! B               (C,2)  (Z,3)  (G,2)  (Z,6)  (G,5)  (G,8)
//! ```
//!
//! Unlike the paper's, P is renumbered in each round, R never moves, and B omits the left leaf's
//! symbol. A build reads from depth 0, and sorts terminators first. Its rounds stop at a *depth
//! bound*. The *final round* orders the leaves that still tie by their *tails*, which hold the
//! ranks of their next *anchors*: sampled suffixes that are sorted beforehand. [`crate::text`]
//! explains keys, barriers and tails.
//!
//! # Files
//!
//! | step | where |
//! |---|---|
//! | R arrives from a pass, or is read from a text in memory | [`layout`], [`resident`] |
//! | the first round's R is split to fit the cache | [`bins`] |
//! | a round sorts each active area | [`tree`], [`active`], [`area`], [`words`], [`lcp`] |
//! | leaves that anchors ordered get their branches | [`depths`], [`range_minimum`] |
//! | L and B wait in scratch for the next pass | [`park`] |
//! | the paper's slower method, for comparison | [`branch_edge`] |

mod active;
mod area;
mod bins;
mod branch_edge;
mod depths;
mod layout;
mod lcp;
mod park;
mod range_minimum;
mod resident;
#[cfg(test)]
mod tests;
mod tree;
mod words;

pub(crate) use area::Rules;
pub(crate) use bins::MOST_BINS;
pub(crate) use branch_edge::LEAF_BYTES as BRANCH_EDGE_LEAF_BYTES;
pub(crate) use depths::{DepthAnswers, DepthQuestion, Depths};
pub(crate) use layout::{KeySlice, LayoutShape, MessageLayout};
pub(crate) use park::Parked;
pub use tree::Method;
pub(crate) use tree::{TreeArrays, Unsorted, VirtualTree};
pub(crate) use words::{WORD_BITS, sort as sort_words};
