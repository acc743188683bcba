//! Gets the tree's directories and leaf pages: from their pin, from the cache, or else from disk.

use std::borrow::Cow;
use std::sync::Arc;

use super::cache::Cacheable;
use super::directory::Directory;
use super::error::Result;
use super::files::FileId;
use super::pin_cell::PinCell;
use super::store::Store;
use crate::format::{DirectoryEntry, LeafPage, MAX_LEAF_PAGE_BYTES, SHEAF_LEVEL};

impl Store {
    /// The directory under `slot` of `parent`, which is above the sheaves.
    #[inline]
    pub(super) fn directory<'a>(
        &self,
        parent: &'a Directory,
        slot: usize,
    ) -> Result<Cow<'a, Arc<Directory>>> {
        let (level, start) = (parent.level - 1, parent.starts[slot]);
        let pin = parent.pinned_directories.get(slot);
        if let Some(found) = self.find_page(pin, level, start) {
            return Ok(found);
        }
        let directory = self.read_directory(level, &parent.entries[slot], start)?;
        Ok(match pin.filter(|_| self.pins.admits(directory.heap_bytes())) {
            Some(pin) => Cow::Borrowed(
                pin.get_or_init(|| Arc::new(directory.with_pin_cells(self.pins.lowest_level))),
            ),
            None => Cow::Owned(self.cache.insert(level, start, directory)),
        })
    }

    /// See [`Directory::read`].
    pub(super) fn read_directory(
        &self,
        level: u8,
        entry: &DirectoryEntry,
        start: u64,
    ) -> Result<Directory> {
        Directory::read(&self.files, level, entry, start, self.manifest.coding.symbol_bits())
    }

    /// Asks the system to read the child under `slot` of `parent`, unless that is in memory.
    pub(super) fn announce_child(&self, parent: &Directory, slot: usize) {
        let (level, start) = (parent.level - 1, parent.starts[slot]);
        let is_kept = match parent.level {
            SHEAF_LEVEL => self.find_page(parent.pinned_pages.get(slot), level, start).is_some(),
            _ => self.find_page(parent.pinned_directories.get(slot), level, start).is_some(),
        };
        if !is_kept {
            let DirectoryEntry { part, extent, .. } = parent.entries[slot];
            let file = if level > SHEAF_LEVEL { FileId::Top } else { FileId::Leaves(part) };
            self.files.announce(file, extent.offset..extent.end());
        }
    }

    /// A page that is in `pin` or in the cache.
    #[inline(always)]
    pub(super) fn find_page<'a, T: Cacheable>(
        &self,
        pin: Option<&'a PinCell<T>>,
        level: u8,
        first: u64,
    ) -> Option<Cow<'a, Arc<T>>> {
        let pinned = pin.and_then(PinCell::get).map(Cow::Borrowed);
        pinned.or_else(|| self.cache.get(level, first).map(Cow::Owned))
    }

    /// Keeps a page of level 0, which has `bytes` on the heap: in `pin` if there is room for it
    /// among the pins, or else in the cache.
    pub(super) fn keep_page<T: Cacheable>(
        &self,
        pin: Option<&PinCell<T>>,
        first: u64,
        bytes: usize,
        page: T,
    ) -> Arc<T> {
        match pin.filter(|pin| pin.get().is_some() || self.pins.admits(size_of::<T>() + bytes)) {
            Some(pin) => pin.get_or_init(|| Arc::new(page)).clone(),
            None => self.cache.insert(0, first, page),
        }
    }

    /// The directory of the sheaf that holds `rank`.
    pub(super) fn sheaf_at(&self, rank: u64) -> Result<Arc<Directory>> {
        self.sheaf_under(&self.root, rank)
    }

    /// The entry of the sheaf that holds `rank`, and the rank at which that starts.
    pub(super) fn sheaf_entry(&self, rank: u64) -> Result<(DirectoryEntry, u64)> {
        self.sheaf_entry_under(&self.root, rank)
    }

    fn sheaf_entry_under(&self, parent: &Directory, rank: u64) -> Result<(DirectoryEntry, u64)> {
        let slot = parent.slot_of(rank);
        if parent.level == SHEAF_LEVEL + 1 {
            return Ok((parent.entries[slot], parent.starts[slot]));
        }
        let child = self.directory(parent, slot)?;
        self.sheaf_entry_under(&child, rank)
    }

    fn sheaf_under(&self, parent: &Directory, rank: u64) -> Result<Arc<Directory>> {
        let child = self.directory(parent, parent.slot_of(rank))?;
        if child.level == SHEAF_LEVEL {
            Ok(child.into_owned())
        } else {
            self.sheaf_under(&child, rank)
        }
    }

    #[inline]
    pub(super) fn page(&self, sheaf: &Directory, slot: usize) -> Result<Arc<LeafPage>> {
        let (pin, start) = (sheaf.pinned_pages.get(slot), sheaf.starts[slot]);
        if let Some(found) = self.find_page(pin, 0, start) {
            return Ok(found.into_owned());
        }
        let DirectoryEntry { part, extent, .. } = sheaf.entries[slot];
        let bytes = self.files.read_extent(FileId::Leaves(part), extent, MAX_LEAF_PAGE_BYTES)?;
        let page = self.decode_page(sheaf, slot, &bytes)?;
        Ok(self.keep_page(pin, start, page.heap_bytes(), page))
    }

    /// `bytes` is verified and ends in slack.
    pub(super) fn decode_page(
        &self,
        sheaf: &Directory,
        slot: usize,
        bytes: &[u8],
    ) -> Result<LeafPage> {
        let (entry, start) = (&sheaf.entries[slot], sheaf.starts[slot]);
        crate::cpu::with_vectors(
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
