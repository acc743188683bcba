//! Loads the tree's directories and leaf pages.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use super::Index;
use super::directory::{Directory, Entry, MAX_DIRECTORY_BYTES, SHEAF_LEVEL};
use super::error::Result;
use super::files::{FileId, Files};
use super::leaf_page::{LeafPage, MAX_PAGE_BYTES};

/// The root directory and, if memory allows, its children. Every search passes through them, so
/// threads would queue for them in the cache.
pub(super) struct Crown {
    pub(super) root: Directory,
    children: Vec<OnceLock<Arc<Directory>>>,
}

impl Crown {
    /// Takes what it may come to hold out of `memory`.
    pub(super) fn new(root: Directory, memory: &mut u64) -> Self {
        let needed = (root.entries.len() * Directory::MAX_HEAP_BYTES) as u64;
        let mut children = Vec::new();
        if needed <= *memory / 4 {
            children.resize_with(root.entries.len(), OnceLock::new);
            *memory -= needed;
        }
        Self { root, children }
    }
}

pub(super) fn read_directory(
    files: &Files,
    level: u8,
    entry: &Entry,
    start: u64,
) -> Result<Directory> {
    let file = if level == SHEAF_LEVEL { FileId::Leaves(entry.part) } else { FileId::Top };
    let bytes = files.read_extent(file, entry.extent, MAX_DIRECTORY_BYTES)?;
    Directory::decode(&bytes, level, entry, start)
        .ok_or_else(|| files.malformed(file, entry.extent.offset))
}

impl Index {
    /// The directory under `slot` of `parent`, which is above the sheaves.
    #[inline]
    pub(super) fn directory(
        &self,
        parent: &Directory,
        slot: usize,
    ) -> Result<Cow<'_, Arc<Directory>>> {
        let (level, start) = (parent.level - 1, parent.starts[slot]);
        let load = || read_directory(&self.files, level, &parent.entries[slot], start);
        match self.crown.children.get(slot).filter(|_| parent.level == self.crown.root.level) {
            None => self.cache.get_or_load(level, start, load).map(Cow::Owned),
            Some(child) => Ok(Cow::Borrowed(match child.get() {
                Some(directory) => directory,
                None => load().map(|directory| child.get_or_init(|| Arc::new(directory)))?,
            })),
        }
    }

    /// The directory of the sheaf that holds `rank`.
    pub(super) fn sheaf_at(&self, rank: u64) -> Result<Cow<'_, Arc<Directory>>> {
        let mut directory = self.directory(&self.crown.root, self.crown.root.slot_of(rank))?;
        while directory.level > SHEAF_LEVEL {
            directory = self.directory(&directory, directory.slot_of(rank))?;
        }
        Ok(directory)
    }

    #[inline]
    pub(super) fn page(&self, sheaf: &Directory, slot: usize) -> Result<Arc<LeafPage>> {
        self.cache.get_or_load(0, sheaf.starts[slot], || {
            let Entry { part, extent, .. } = sheaf.entries[slot];
            let bytes = self.files.read_extent(FileId::Leaves(part), extent, MAX_PAGE_BYTES)?;
            self.decode_page(sheaf, slot, &bytes)
        })
    }

    /// `bytes` is verified and ends in slack.
    pub(super) fn decode_page(
        &self,
        sheaf: &Directory,
        slot: usize,
        bytes: &[u8],
    ) -> Result<LeafPage> {
        let (entry, start) = (&sheaf.entries[slot], sheaf.starts[slot]);
        crate::cpu::with_best_features(
            #[inline(always)]
            || self.pages.decode(bytes, start, entry.leaves as usize, entry.before),
        )
        .ok_or_else(|| self.files.malformed(FileId::Leaves(entry.part), entry.extent.offset))
    }

    /// The position of `leaf` in `page`.
    #[inline(always)]
    pub(super) fn position_in(&self, page: &LeafPage, leaf: usize) -> Result<u64> {
        let position = page.position(leaf);
        if position < self.leaf_count() { Ok(position) } else { Err(self.inconsistent()) }
    }
}
