//! In what order are a tree's leaves, and where do they branch?
//!
//! This is the paper's SubTreePrepare. A [`VirtualTree`] holds its arrays: `leaves` is L,
//! `branches` is B and `records` is R. An active area (A) is a run of leaves with undefined
//! branches between them. While an area is sorted, each leaf carries the number of its record,
//! which is P. The index I is the tree's requests, filed by the window of text that they fall in.

mod active;
mod area;
mod bins;
mod branch_edge;
mod depths;
mod layout;
mod park;
mod parting;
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
pub(crate) use layout::{KeySlice, LayoutShape, RecordLayout};
pub(crate) use park::Parked;
pub use tree::Method;
pub(crate) use tree::{TreeArrays, Unsorted, VirtualTree};
pub(crate) use words::sort as sort_words;
