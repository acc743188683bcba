//! A vector that pages to disk: a stack as deep as the text is long, or a table by record.

use bytemuck::Pod;

use super::capacity::reserve_within;
use super::scratch::{ScratchFile, ScratchFolder, SpillError};

/// The unit of swapping: a page of the system's cache.
const PAGE_BYTES: usize = 4096;

/// A vector with a bounded part in memory.
///
/// Page `p` lives in frame `p` modulo the number of frames. So any range that fits the budget
/// is resident at once, and a stack or a scan moves each page at most once per visit.
pub(crate) struct SpillVec<T> {
    /// The frames, end to end.
    resident: Vec<T>,
    frames: Vec<Frame>,
    page_shift: u32,
    /// The number of items in all frames, which is a power of two, less one.
    slot_mask: u64,
    len: u64,
    file: ScratchFile,
    pages_on_disk: u64,
}

#[derive(Clone, Copy)]
struct Frame {
    page: u64,
    dirty: bool,
}

impl<T: Pod> SpillVec<T> {
    /// An empty vector that holds at most `budget` bytes of items in memory.
    pub(crate) fn new(scratch: &ScratchFolder, budget: usize) -> Self {
        let slot_bits = (budget / size_of::<T>()).max(2).ilog2();
        Self {
            resident: Vec::new(),
            frames: Vec::new(),
            page_shift: (PAGE_BYTES / size_of::<T>()).max(1).ilog2().min(slot_bits - 1),
            slot_mask: (1 << slot_bits) - 1,
            len: 0,
            file: scratch.file(),
            pages_on_disk: 0,
        }
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// Drops the items from `len` on.
    pub(crate) fn truncate(&mut self, len: u64) {
        self.len = self.len.min(len);
    }

    #[inline]
    pub(crate) fn push(&mut self, item: T) -> Result<(), SpillError> {
        if self.len == self.resident.len() as u64 && self.len <= self.slot_mask {
            self.add_frame();
        }
        self.len += 1;
        *self.get_mut(self.len - 1)? = item;
        Ok(())
    }

    #[inline]
    pub(crate) fn pop(&mut self) -> Result<Option<T>, SpillError> {
        let last = self.last()?;
        self.len = self.len.saturating_sub(1);
        Ok(last)
    }

    #[inline]
    pub(crate) fn last(&mut self) -> Result<Option<T>, SpillError> {
        self.len.checked_sub(1).map(|last| self.get(last)).transpose()
    }

    #[inline]
    pub(crate) fn get(&mut self, index: u64) -> Result<T, SpillError> {
        let slot = self.slot_of(index)?;
        Ok(self.resident[slot])
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, index: u64) -> Result<&mut T, SpillError> {
        let slot = self.slot_of(index)?;
        self.frames[slot >> self.page_shift].dirty = true;
        Ok(&mut self.resident[slot])
    }

    #[inline]
    fn slot_of(&mut self, index: u64) -> Result<usize, SpillError> {
        assert!(index < self.len, "index {index} in a vector of {}", self.len);
        let (slot, page) = ((index & self.slot_mask) as usize, index >> self.page_shift);
        if self.frames[slot >> self.page_shift].page != page {
            self.swap_in(slot >> self.page_shift, page)?;
        }
        Ok(slot)
    }

    #[cold]
    fn add_frame(&mut self) {
        let page_len = 1 << self.page_shift;
        reserve_within(&mut self.resident, page_len, self.slot_mask as usize + 1);
        self.resident.resize(self.resident.len() + page_len, T::zeroed());
        self.frames.push(Frame { page: self.frames.len() as u64, dirty: false });
    }

    #[cold]
    fn swap_in(&mut self, frame: usize, page: u64) -> Result<(), SpillError> {
        let shift = self.page_shift;
        let items = &mut self.resident[frame << shift..(frame + 1) << shift];
        let old = self.frames[frame];
        if old.dirty && old.page << shift < self.len {
            self.file.write(old.page << shift, items)?;
            self.pages_on_disk = self.pages_on_disk.max(old.page + 1);
        }
        if page < self.pages_on_disk {
            self.file.read(page << shift, items)?;
        }
        self.frames[frame] = Frame { page, dirty: false };
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_behaves_like_a_vec_within_its_budget() {
        let mut random = fastrand::Rng::with_seed(2);
        for budget in [48, 200, 20_000, 1 << 20] {
            let (mut ours, mut model) =
                (SpillVec::new(&ScratchFolder::default(), budget), Vec::new());
            for step in 0..20_000u64 {
                let (item, index) = ([step; 3], random.usize(..model.len().max(1)));
                match random.u32(..5000) {
                    0 => {
                        ours.truncate(index as u64);
                        model.truncate(index);
                    }
                    1..1000 => assert_eq!(ours.pop().unwrap(), model.pop()),
                    1000..1500 if !model.is_empty() => {
                        assert_eq!(ours.get(index as u64).unwrap(), model[index]);
                    }
                    1500..2000 if !model.is_empty() => {
                        *ours.get_mut(index as u64).unwrap() = item;
                        model[index] = item;
                    }
                    _ => {
                        ours.push(item).unwrap();
                        model.push(item);
                    }
                }
            }
            assert!(ours.resident.capacity() * 24 <= budget);
            assert_eq!(ours.len(), model.len() as u64);
            assert!(model.iter().rev().all(|&item| ours.pop().unwrap() == Some(item)));
        }
    }
}
