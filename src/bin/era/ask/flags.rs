//! The arguments that all queries share.

use std::path::PathBuf;

use era::index::Index;
use era::query::{Budget, QueryError, SpillError};

use crate::failure::warn_of_skipped;
use crate::flags::{CharsFlag, MemoryFlag, ThreadsFlag};

#[derive(clap::Args)]
pub struct BudgetFlags {
    #[command(flatten)]
    pub memory: MemoryFlag,
    /// Where to keep what does not fit in memory [default: the system's temporary folder]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
}

impl BudgetFlags {
    pub fn scratch(&self) -> PathBuf {
        self.scratch.clone().unwrap_or_else(std::env::temp_dir)
    }

    pub fn get(&self) -> Result<Budget, QueryError> {
        self.scratch.as_deref().map_or(Ok(()), SpillError::check_folder)?;
        Ok(Budget::new(self.memory.get()).with_scratch(self.scratch()))
    }
}

#[derive(clap::Args)]
pub struct IndexArgs {
    /// The folder that `era build` made, or for a search a folder of such
    index: PathBuf,
    #[command(flatten)]
    budget: BudgetFlags,
}

impl IndexArgs {
    pub fn open(&self) -> Result<(Index, Budget), QueryError> {
        let mut budget = self.budget.get()?;
        let index = budget.admit(&self.index)?;
        warn_of_skipped(&index);
        Ok((index, budget))
    }
}

/// The arguments of a query that reads all leaves.
#[derive(clap::Args)]
pub struct SurveyArgs {
    #[command(flatten)]
    index: IndexArgs,
    #[command(flatten)]
    threads: ThreadsFlag,
    #[command(flatten)]
    pub unit: CharsFlag,
}

impl SurveyArgs {
    pub fn open(&self) -> Result<(Index, Budget), QueryError> {
        let (index, budget) = self.index.open()?;
        Ok((index, budget.with_threads(self.threads.get())))
    }
}
