//! Which blocks do all running trees need, and in what order?
//!
//! The scheduler knows blocks and bytes, not suffix trees. Its clients say which blocks they want
//! ([`Demand`]); a [`ScanScheduler`] reads each wanted block once, in file order, seeks over the rest, and
//! deals windows of blocks to the workers. On top of that, [`ScanScheduler::serve`] answers requests that
//! were filed by window, which is how parked trees get their R buffers.

mod column;
mod demand;
mod read_plan;
mod scheduler;
mod serve;
mod table;
#[cfg(test)]
mod tests;

pub(crate) use column::{Column, Windows};
pub(crate) use demand::{BlockSet, Demand};
pub(crate) use scheduler::{BlockRun, PassLabel, ScanScheduler, Window, WindowQueue};
pub(crate) use serve::Request;
pub(crate) use table::Table;
