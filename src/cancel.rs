//! The flag by which a caller stops a build. Workers test it between steps, and a reader of a pipe
//! while it waits.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A switch that stops a build or a query within a moment. Its clones share it.
#[derive(Clone, Debug, Default)]
pub struct Cancel {
    flag: Arc<AtomicBool>,
    parent: Option<Arc<Cancel>>,
}

impl Cancel {
    /// Makes the build return [`Error::Cancelled`](crate::build::Error::Cancelled). Its finished
    /// work stays on disk.
    pub fn cancel(&self) {
        self.flag.store(true, Relaxed);
    }

    pub(crate) fn is_set(&self) -> bool {
        self.flag.load(Relaxed) || self.parent.as_deref().is_some_and(Self::is_set)
    }

    /// A switch that is set whenever this one is, and can also be set alone.
    pub(crate) fn child(&self) -> Self {
        Self { flag: Arc::default(), parent: Some(Arc::new(self.clone())) }
    }
}

/// Uses a flag that something else sets, such as a signal handler.
impl From<Arc<AtomicBool>> for Cancel {
    fn from(flag: Arc<AtomicBool>) -> Self {
        Self { flag, parent: None }
    }
}
