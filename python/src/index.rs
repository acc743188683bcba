//! An open index with its budget, and one query's view of it.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use era::index::Limits;
use era::input::Tokenizer;
use era::query::{Budget, SpillError};
use era::resources::{LEAST_MEMORY, Size};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::failure::Result;
use crate::job::{Job, Output, lock};
use crate::keywords::Keywords;
use crate::memory::{self, QUERIES};
use crate::value::Value;

/// A [`Budget`] gives its cache at most one part in this many.
const CACHE_PARTS: u64 = 3;

/// An open index or collection.
#[pyclass(frozen, module = "era_tree._native")]
pub struct Index(
    // Each query holds a count of its own. So if a fork catches one at work, the child never frees
    // what may be half changed.
    Arc<OpenIndex>,
);

struct OpenIndex {
    index: era::index::Index,
    limits: Limits,
    loaded: Mutex<Loaded>,
}

/// The tokenizer is loaded when text is first asked for, and takes its memory out of the budget.
struct Loaded {
    budget: Budget,
    tokenizer: Option<Tokenizer>,
}

/// What one query works with.
pub struct Query<'a> {
    /// It fails once the job is stopped.
    pub index: &'a era::index::Index,
    pub budget: Budget,
    pub output: &'a Output,
    open: &'a OpenIndex,
}

impl Query<'_> {
    /// It renews the budget, so it comes before anything else takes from that.
    pub fn tokenizer(&mut self) -> Result<Tokenizer> {
        let loaded = &mut *lock(&self.open.loaded);
        let tokenizer = match &loaded.tokenizer {
            Some(known) => known.clone(),
            None => loaded.tokenizer.insert(loaded.budget.tokenizer(self.index)?).clone(),
        };
        self.budget = loaded.budget.clone();
        Ok(tokenizer)
    }

    /// For a pass over the whole index, which has the memory that the cache leaves.
    pub fn pass_limits(&self) -> Limits {
        let mut limits = self.open.limits.clone();
        limits.memory = Size(limits.memory.0 - limits.memory.0 / CACHE_PARTS).max(LEAST_MEMORY);
        limits.cancel = self.output.cancel();
        limits
    }

    /// Queues a result.
    pub fn answer(&self, value: impl Into<Value>) -> Result {
        Ok(self.output.push(value)?)
    }
}

impl OpenIndex {
    fn ask(
        &self,
        index: &era::index::Index,
        output: &Output,
        work: impl FnOnce(Query) -> Result,
    ) -> Result {
        let budget = lock(&self.loaded).budget.clone();
        work(Query { index, budget, output, open: self })
    }
}

impl Index {
    /// Starts a query that can be stopped.
    pub fn spawn(&self, work: impl FnOnce(Query) -> Result + Send + 'static) -> PyResult<Job> {
        let open = Arc::clone(&self.0);
        Job::spawn(move |output| open.ask(&open.index.until(&output.cancel()), output, work))
    }

    /// Answers a query of a few searches and few results.
    pub fn run_here(&self, py: Python, work: impl FnOnce(Query) -> Result + Send) -> Job {
        let open = Arc::clone(&self.0);
        Job::run_here(py, move |output| open.ask(&open.index, output, work))
    }

    pub fn start(
        &self,
        py: Python,
        is_quick: bool,
        work: impl FnOnce(Query) -> Result + Send + 'static,
    ) -> PyResult<Job> {
        if is_quick { Ok(self.run_here(py, work)) } else { self.spawn(work) }
    }
}

#[pymethods]
impl Index {
    #[getter]
    fn holds_tokens(&self) -> bool {
        self.0.index.holds_tokens()
    }

    /// Whether it holds bytes, or can make text of its tokens.
    #[getter]
    fn has_text(&self) -> bool {
        !self.0.index.holds_tokens() || self.0.index.has_tokenizer()
    }

    #[getter]
    fn record_count(&self) -> u64 {
        self.0.index.record_count()
    }

    #[getter]
    fn leaf_count(&self) -> u64 {
        self.0.index.leaf_count()
    }
}

/// Gives the `Index`, and warns of what a collection leaves out.
#[pyfunction]
pub fn open_index(py: Python, path: PathBuf, keywords: &Bound<PyDict>) -> PyResult<Job> {
    let (memory, threads, scratch) = Keywords::read(keywords, |given| {
        Ok((given.memory()?, given.threads()?, given.optional::<PathBuf>("scratch")?))
    })?;
    Ok(Job::run_here(py, |output| {
        scratch.as_deref().map_or(Ok(()), SpillError::check_folder)?;
        let mut limits = Limits::default();
        limits.memory = memory.map_or(limits.memory, |it| QUERIES.of(it));
        if let Some(words) = memory::too_little(limits.memory) {
            output.warn(words);
        }
        limits.threads = threads.unwrap_or(limits.threads);
        limits.scratch = scratch.unwrap_or(limits.scratch);
        let mut budget =
            Budget::new(limits.memory).with_threads(limits.threads).with_scratch(&limits.scratch);
        let index = budget.admit(path)?;
        for why in index.skipped() {
            output.warn(&format!("left out of the collection: {why}"));
        }
        let loaded = Mutex::new(Loaded { budget, tokenizer: None });
        Ok(output.push(Value::Index(Index(Arc::new(OpenIndex { index, limits, loaded }))))?)
    }))
}
