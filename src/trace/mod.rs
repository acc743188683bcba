//! What happened during a build, and when?

mod event;

pub use event::Stage;
pub(crate) use event::*;
