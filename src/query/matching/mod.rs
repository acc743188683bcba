//! Exact matches between the index and a query that may be larger than the memory.
//!
//! `sampling` finds all maximal matches, with `tandem` for periodic strings, and `super_maximal`
//! those that lie in no other, with `longest`. All read the query through `sequence`, and can start
//! at any offset of it. So `batch` can divide queries among threads in equal shares.

mod batch;
mod longest;
mod sampling;
mod sequence;
mod super_maximal;
mod tandem;

pub(super) use batch::{BatchEvent, BatchReader, QueryBatch, WORKER_BYTES, section_of};
pub(super) use longest::copies;
pub(super) use sampling::KmerSampling;
pub(super) use sequence::{LetterMap, QuerySource, QueryStrand, RawMatch};
pub(super) use super_maximal::{SuperMaximalFinder, SuperMaximalMatch};
