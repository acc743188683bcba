//! Which blocks do all running trees need, and in what order?
//!
//! The scheduler knows blocks and bytes, not suffix trees. Its clients say which blocks they want
//! ([`Demand`]); a [`Scan`] reads each wanted block once, in file order, seeks over the rest, and
//! deals windows of blocks to the workers. On top of that, [`Scan::serve`] answers requests that
//! were filed by window, which is how parked trees get their R buffers.

mod demand;
mod route;
mod schedule;
mod serve;
mod table;
#[cfg(test)]
mod tests;
mod track;

pub(crate) use demand::{Demand, Interest};
pub(crate) use schedule::{PassLabel, Run, Scan, Window, WindowFeed};
pub(crate) use serve::{Outbox, Outboxes, Request};
pub(crate) use table::Table;
pub(crate) use track::{Track, Windows};
