//! A bounded number of open files, for indexes that have more than a process may open.

use std::fs::File;
use std::sync::Arc;

use quick_cache::sync::Cache;
use quick_cache::{OptionsBuilder, UnitWeighter};
use rustix::process::{Resource, getrlimit};

use super::error::Result;

/// An index from many workers has many `leaves` files. This many stay open beside the first, which
/// is far below the usual limit of 1024 descriptors.
const OPEN_PARTS: u64 = 32;
/// A collection keeps open one in this many of the files that the process may have.
const LIMIT_PARTS: u64 = 4;
/// Enough for a search in one member, and enough for the 200 members that a cache could serve.
const COLLECTION_FILES: std::ops::RangeInclusive<u64> = 8..=1024;

/// Closes the files that were not used lately. A file is known by its member and its number there.
pub(super) struct FilePool {
    files: Arc<Cache<[usize; 2], Arc<File>>>,
    member: usize,
}

impl FilePool {
    pub(super) fn for_parts() -> Self {
        Self::new(OPEN_PARTS)
    }

    pub(super) fn for_collection() -> Self {
        let share = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX) / LIMIT_PARTS;
        Self::new(share.clamp(*COLLECTION_FILES.start(), *COLLECTION_FILES.end()))
    }

    fn new(capacity: u64) -> Self {
        let options = OptionsBuilder::new()
            .shards(1)
            .weight_capacity(capacity)
            .estimated_items_capacity(capacity as usize)
            .build()
            .expect("both capacities are set");
        let (hasher, lifecycle) = Default::default();
        let files = Cache::with_options(options, UnitWeighter, hasher, lifecycle);
        Self { files: Arc::new(files), member: 0 }
    }

    /// The same pool, for another `member`.
    pub(super) fn shared_with(&self, member: usize) -> Self {
        Self { files: Arc::clone(&self.files), member }
    }

    pub(super) fn get(
        &self,
        number: usize,
        open: impl FnOnce() -> Result<File>,
    ) -> Result<Arc<File>> {
        if let Some(file) = self.files.get(&[self.member, number]) {
            return Ok(file);
        }
        let file = Arc::new(open()?);
        self.files.insert([self.member, number], Arc::clone(&file));
        Ok(file)
    }
}
