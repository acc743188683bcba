//! How a command ends when it does not succeed.

use std::error::Error;
use std::io;
use std::process::ExitCode;

use era::index::Index;
use era::query::QueryError;

/// Why a command stopped. Any error converts to it with `?`.
pub enum Failure {
    /// The arguments make no sense: status 2.
    Usage(String),
    /// The work failed: status 1.
    Failed(Box<dyn Error + Send + Sync>),
    /// The user knows already.
    #[cfg(feature = "mpi")]
    Told(ExitCode),
}

impl<E: Error + Send + Sync + 'static> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Failed(Box::new(error))
    }
}

impl Failure {
    /// A question that makes no sense is a usage error.
    pub fn of_query(error: QueryError) -> Self {
        if error.is_usage() { Self::Usage(error.to_string()) } else { error.into() }
    }

    /// Tells the user, unless all that happened is that our reader went away.
    pub fn report(self) -> ExitCode {
        self.report_with("era")
    }

    /// Tells the user now, and says who failed.
    #[cfg(feature = "mpi")]
    pub fn tell_as(self, who: impl std::fmt::Display) -> Self {
        Self::Told(self.report_with(format_args!("era: {who}")))
    }

    fn report_with(self, prefix: impl std::fmt::Display) -> ExitCode {
        let (message, status) = match self {
            #[cfg(feature = "mpi")]
            Self::Told(status) => return status,
            Self::Failed(error) if is_closed_pipe(&*error) => return ExitCode::SUCCESS,
            Self::Failed(error) => (error.to_string(), 1),
            Self::Usage(message) => (message, 2),
        };
        tell(format_args!("{prefix}: {message}"));
        ExitCode::from(status)
    }
}

/// Writes a line to standard error, which may be closed.
pub fn tell(line: impl std::fmt::Display) {
    use io::Write;
    let _ = writeln!(io::stderr(), "{line}");
}

/// Warns of each folder that a collection has left out.
pub fn warn_of_skipped(index: &Index) {
    for why in index.skipped() {
        tell(format_args!("warning: left out of the collection: {why}"));
    }
}

fn is_closed_pipe(error: &(dyn Error + 'static)) -> bool {
    std::iter::successors(Some(error), |&error| error.source())
        .filter_map(|error| error.downcast_ref::<io::Error>())
        .any(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
