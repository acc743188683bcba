//! Verified, decoded pages of every kind, shared by all threads under one budget.

use std::sync::Arc;

use quick_cache::{OptionsBuilder, Weighter};

use super::directory::Directory;
use super::error::Result;
use super::text_pages::TextPages;
use crate::format::{LeafPage, RecordNode};

/// The allocator's headers, and the cache's own table and lists.
pub(super) const OVERHEAD_BYTES: usize = 192;
/// Only an estimate, from which the cache sizes its tables.
const TYPICAL_PAGE_BYTES: u64 = 2048;
/// A shard must hold many directories, the largest of the usual pages.
const LEAST_SHARD_BYTES: u64 = 512 << 10;
/// Each shard has a lock. With this margin, two threads seldom want the same.
const SHARDS_PER_THREAD: usize = 8;

/// Something that the cache can hold.
pub(super) trait Cacheable: Sized {
    const KIND: u64;
    fn wrap(page: Arc<Self>) -> Cached;
    fn unwrap(cached: Cached) -> Option<Arc<Self>>;
}

macro_rules! cacheable {
    ($($kind:literal: $page:ident),*) => {
        #[derive(Clone)]
        pub(super) enum Cached {
            $($page(Arc<$page>)),*
        }

        impl Weighter<u64, Cached> for ByBytes {
            fn weight(&self, _: &u64, cached: &Cached) -> u64 {
                let bytes = match cached {
                    $(Cached::$page(page) => size_of::<$page>() + page.heap_bytes()),*
                };
                (bytes + OVERHEAD_BYTES) as u64
            }
        }

        $(impl Cacheable for $page {
            const KIND: u64 = $kind;

            fn wrap(page: Arc<Self>) -> Cached {
                Cached::$page(page)
            }

            fn unwrap(cached: Cached) -> Option<Arc<Self>> {
                if let Cached::$page(page) = cached { Some(page) } else { None }
            }
        })*
    };
}

cacheable!(0: LeafPage, 1: Directory, 2: TextPages, 3: RecordNode);

#[derive(Clone)]
struct ByBytes;

/// Among its kind a page is known by its level and by the first rank, record or page it covers.
pub(super) struct Cache {
    pages: Arc<quick_cache::sync::Cache<u64, Cached, ByBytes>>,
    /// Added to those numbers, so that the members of a collection can share the pages.
    origin: u64,
}

impl Cache {
    pub(super) fn new(bytes: u64) -> Self {
        let wanted = SHARDS_PER_THREAD * crate::resources::default_threads();
        let shards = ((bytes / LEAST_SHARD_BYTES) as usize).clamp(1, wanted);
        let options = OptionsBuilder::new()
            .shards(1 << shards.ilog2())
            .weight_capacity(bytes)
            .estimated_items_capacity((bytes / TYPICAL_PAGE_BYTES + 1) as usize)
            .build()
            .expect("both capacities are set");
        let (hasher, lifecycle) = Default::default();
        let pages = quick_cache::sync::Cache::with_options(options, ByBytes, hasher, lifecycle);
        Self { pages: Arc::new(pages), origin: 0 }
    }

    /// The same cache, for the member of a collection that starts at position `origin`.
    pub(super) fn shared_from(&self, origin: u64) -> Self {
        Self { pages: Arc::clone(&self.pages), origin }
    }

    /// The kind in the top two bits, then six for the level, then `first`.
    fn key<T: Cacheable>(&self, level: u8, first: u64) -> u64 {
        T::KIND << 62 | u64::from(level) << 56 | (self.origin + first)
    }

    #[inline]
    pub(super) fn get<T: Cacheable>(&self, level: u8, first: u64) -> Option<Arc<T>> {
        self.pages.get(&self.key::<T>(level, first)).and_then(T::unwrap)
    }

    pub(super) fn insert<T: Cacheable>(&self, level: u8, first: u64, page: T) -> Arc<T> {
        let page = Arc::new(page);
        self.pages.insert(self.key::<T>(level, first), T::wrap(page.clone()));
        page
    }

    /// No lock is held during `load`; two threads that miss the same page both load it.
    #[inline]
    pub(super) fn get_or_load<T: Cacheable>(
        &self,
        level: u8,
        first: u64,
        load: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        self.get(level, first).map_or_else(|| Ok(self.insert(level, first, load()?)), Ok)
    }
}
