//! The trace: a file of what happened during a build, and when.
//!
//! Totals cannot show whether the disk and the workers overlapped, so a traced build records every
//! transfer, pass and span of work as an [`Event`]. A long build has more of them than fit in
//! memory, and may be killed. So the [`Recorder`] streams them to a file in checksummed frames, and
//! the [`Reader`] takes a file that ends anywhere.
//!
//! [`profile`](crate::profile) interprets a trace, and `docs/tracing.md` specifies the file.

mod codes;
mod event;
mod frame;
mod reader;
mod record;
mod recorder;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use codes::Coded;
pub use event::Stage;
pub(crate) use event::*;
pub(crate) use reader::Reader;
pub use reader::TraceError;
pub(crate) use recorder::Recorder;
