//! The arguments that all queries share.

use std::path::PathBuf;

use era::index::Index;
use era::query::{Budget, QueryError};

use crate::flags::MemoryFlag;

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

    pub fn get(&self) -> Budget {
        let memory = self.memory.get();
        Budget::new(memory).with_scratch(self.scratch())
    }
}

#[derive(clap::Args)]
pub struct IndexArgs {
    /// The folder that `era build` made
    index: PathBuf,
    #[command(flatten)]
    budget: BudgetFlags,
}

impl IndexArgs {
    pub fn open(&self) -> Result<(Index, Budget), QueryError> {
        let budget = self.budget.get();
        Ok((budget.open(&self.index)?, budget))
    }
}
