//! The writers of the tree and of the records. Each takes memory that does not grow with the text.
//!
//! [`SheafEncoder`] turns the sorted leaves of a virtual tree into sheaves, on any thread and in
//! any order. When all are written, [`TopWriter`] puts directories over them. [`RecordsWriter`]
//! runs while the input is read.

mod leaf_page;
mod levels;
mod node_count;
mod records;
mod shape;
mod sheaf;
mod top;

pub(crate) use node_count::{NodeCount, NodeCounter};
pub(crate) use records::RecordsWriter;
pub(crate) use sheaf::{Sheaf, SheafEncoder};
pub(crate) use top::TopWriter;
