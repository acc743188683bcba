//! What happened during a build, and when?
//!
//! The engine hands events to a recorder, which streams them to a file that
//! [`profile`](crate::profile) reads back. `docs/tracing.md` specifies the file.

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
