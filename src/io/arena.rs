//! The build's memory: one mapping, carved into aligned buffers.
//!
//! Phases come and go, but they share these pages. The resident set therefore cannot creep past
//! the plan, and pages are faulted in once, as huge pages where the system allows.

use std::any::Any;
use std::collections::BTreeMap;
use std::io;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use bytemuck::Pod;
use bytes::Bytes;
use memmap2::{Advice, MmapOptions, MmapRaw, UncheckedAdvice};

use crate::monitor::Counter;
use crate::sync::Lock;

const GRAIN: usize = 4096;
const HUGE_PAGE: usize = 2 << 20;

pub(crate) struct Arena {
    mapping: MmapRaw,
    /// The length of each free range, by its start.
    free: Lock<BTreeMap<usize, usize>>,
    overdrawn: Counter,
}

/// Where in the arena buffers are taken. Two kinds that keep to their ends meet the same pages in
/// every phase, however much of the other there is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ArenaEnd {
    Low,
    High,
}

impl Arena {
    pub(crate) fn new(bytes: usize) -> io::Result<Arc<Self>> {
        let bytes = bytes.max(1).next_multiple_of(GRAIN);
        let mapping = MmapOptions::new().len(bytes + HUGE_PAGE).no_reserve_swap().map_anon()?;
        let (start, mapping) = (mapping.as_ptr().align_offset(HUGE_PAGE), MmapRaw::from(mapping));
        // Huge pages only make it faster, and its transfers too: they reach the device whole.
        let _ = mapping.advise_range(Advice::HugePage, start, bytes / HUGE_PAGE * HUGE_PAGE);
        let _ = mapping.advise_range(Advice::NoHugePage, start + bytes, HUGE_PAGE - start);
        // A child, such as one that MPI starts, must not share pages that the device is writing to.
        let _ = mapping.advise(Advice::DontFork);
        let free = Lock::new(BTreeMap::from([(start, bytes)]));
        Ok(Arc::new(Self { mapping, free, overdrawn: Counter::default() }))
    }

    /// A buffer with arbitrary contents, from the lowest range that holds it.
    ///
    /// If the plan has misjudged, a finished index is worth more than the budget: the buffer is
    /// then mapped apart, and counted in [`Self::overdrawn`].
    pub(crate) fn take(self: &Arc<Self>, len: usize) -> Buffer {
        self.take_at(ArenaEnd::Low, len)
    }

    pub(super) fn take_at(self: &Arc<Self>, end: ArenaEnd, len: usize) -> Buffer {
        let bytes = len.max(1).next_multiple_of(GRAIN);
        let mut free = self.free.lock();
        let mut fitting = free.iter().filter(|&(_, &room)| room >= bytes);
        let found = if end == ArenaEnd::Low { fitting.next() } else { fitting.next_back() };
        let Some((&low, &room)) = found else {
            tracing::warn!(bytes, "the memory plan is overdrawn");
            self.overdrawn.add(bytes as u64);
            return Self::new(bytes).expect("the system is out of memory").take(len);
        };
        let (start, rest) =
            if end == ArenaEnd::Low { (low, low + bytes) } else { (low + room - bytes, low) };
        free.remove(&low);
        if room > bytes {
            free.insert(rest, room - bytes);
        }
        let address = NonNull::new(self.mapping.as_mut_ptr().wrapping_add(start));
        let owner = Arc::new(Allocation { arena: Arc::clone(self), start, bytes });
        Buffer { owner, start: address.expect("a mapping is not at address 0"), len }
    }

    /// Gives `len` bytes back to the system, so that the heap may grow by as much. They stay away
    /// for as long as the result is kept.
    pub(crate) fn vacate(self: &Arc<Self>, len: usize) -> Vacancy {
        let buffer = self.take_at(ArenaEnd::High, len);
        let start = buffer.start.as_ptr().addr().wrapping_sub(self.mapping.as_ptr().addr());
        // Only whole pages, which may be larger than the grain.
        let Range { start, end } =
            whole_pages(start..start.saturating_add(len), rustix::param::page_size());
        if start < end && end <= self.mapping.len() {
            let len = end - start;
            // Or the kernel would fill the hole again, to make a huge page of it.
            let _ = self.mapping.advise_range(Advice::NoHugePage, start, len);
            // SAFETY: only `buffer` reaches these pages, and it is never read.
            let _ = unsafe {
                self.mapping.unchecked_advise_range(UncheckedAdvice::DontNeed, start, len)
            };
        }
        Vacancy { _buffer: buffer }
    }

    pub(crate) fn slab<T: Pod>(self: &Arc<Self>, len: usize) -> Slab<T> {
        Slab { buffer: self.take(len * size_of::<T>()), items: PhantomData }
    }

    /// Bytes that were taken beyond the arena's size.
    pub(crate) fn overdrawn(&self) -> u64 {
        self.overdrawn.get()
    }
}

fn whole_pages(bytes: Range<usize>, page: usize) -> Range<usize> {
    bytes.start.checked_next_multiple_of(page).unwrap_or(usize::MAX)..bytes.end / page * page
}

/// A range of the arena that takes no memory.
pub(crate) struct Vacancy {
    _buffer: Buffer,
}

struct Allocation {
    arena: Arc<Arena>,
    start: usize,
    bytes: usize,
}

impl Drop for Allocation {
    fn drop(&mut self) {
        let mut free = self.arena.free.lock();
        let end = self.start + self.bytes;
        let end = end + free.remove(&end).unwrap_or(0);
        let before = free.range(..self.start).next_back();
        let start = before.filter(|&(at, len)| at + len == self.start).map_or(self.start, |r| *r.0);
        free.insert(start, end - start);
    }
}

/// Sole access to a range of mapped bytes, which goes back to its owner when all parts of it are
/// dropped.
pub(crate) struct Buffer {
    owner: Arc<dyn Any + Send + Sync>,
    start: NonNull<u8>,
    len: usize,
}

// SAFETY: no other buffer reaches the range, so a buffer is as sendable as a `Box<[u8]>`.
unsafe impl Send for Buffer {}
// SAFETY: as above; a shared reference only reads.
unsafe impl Sync for Buffer {}

impl Buffer {
    /// Cuts off the first `len` bytes.
    pub(crate) fn split_to(&mut self, len: usize) -> Self {
        let front = Self { owner: Arc::clone(&self.owner), start: self.start, len };
        let rest = NonNull::from(&mut self[len..]);
        (self.start, self.len) = (rest.cast(), rest.len());
        front
    }

    /// Undoes [`Self::split_to`].
    pub(crate) fn join(mut self, next: Self) -> Self {
        let adjacent = self.start.as_ptr().wrapping_add(self.len) == next.start.as_ptr();
        assert!(adjacent && Arc::ptr_eq(&self.owner, &next.owner), "only neighbours join");
        self.len += next.len;
        self
    }

    /// Lends the buffer out: `give_back` gets it when all parts of the loan are dropped.
    pub(crate) fn lend(self, give_back: impl FnOnce(Self) + Send + Sync + 'static) -> Self {
        struct Loan<F: FnOnce(Buffer)>(Option<(Buffer, F)>);
        impl<F: FnOnce(Buffer)> Drop for Loan<F> {
            fn drop(&mut self) {
                if let Some((buffer, give_back)) = self.0.take() {
                    give_back(buffer);
                }
            }
        }
        Self { start: self.start, len: self.len, owner: Arc::new(Loan(Some((self, give_back)))) }
    }

    /// Shares the bytes among threads without a copy.
    pub(crate) fn freeze(self) -> Bytes {
        Bytes::from_owner(self)
    }
}

impl Deref for Buffer {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        // SAFETY: `owner` keeps the range mapped, anonymous pages are always initialized, and no
        // other buffer that can be reached overlaps it (a lender is locked away in its loan).
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl DerefMut for Buffer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `deref`, and `self` is borrowed exclusively.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

/// An array in the arena. It starts with arbitrary values.
pub(crate) struct Slab<T> {
    buffer: Buffer,
    items: PhantomData<T>,
}

impl Slab<u64> {
    /// The same words, for several threads to change.
    pub(crate) fn shared(&mut self) -> &[AtomicU64] {
        let words: &mut [u64] = self;
        // SAFETY: the types have one layout, a buffer starts on a page, and the exclusive borrow
        // keeps all other access away.
        unsafe { std::slice::from_raw_parts(words.as_mut_ptr().cast(), words.len()) }
    }
}

impl<T: Pod> Deref for Slab<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.buffer)
    }
}

impl<T: Pod> DerefMut for Slab<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn freed_neighbours_merge_in_any_order() {
        let arena = Arena::new(3 * GRAIN).unwrap();
        for order in [[0, 1, 2], [2, 1, 0], [0, 2, 1], [1, 0, 2]] {
            let mut buffers = [(); 3].map(|()| Some(arena.take(GRAIN)));
            order.into_iter().for_each(|index| buffers[index] = None);
            assert_eq!(arena.take(3 * GRAIN).len(), 3 * GRAIN);
        }
        assert_eq!(arena.overdrawn(), 0);
    }

    #[test]
    fn large_pages_that_a_neighbour_shares_are_not_given_back() {
        assert_eq!(whole_pages(GRAIN..50 * GRAIN, 16 * GRAIN), 16 * GRAIN..48 * GRAIN);
        assert!(whole_pages(GRAIN..20 * GRAIN, 16 * GRAIN).is_empty());
    }

    #[test]
    fn a_child_process_does_not_inherit_the_arena() {
        let buffer = Arena::new(GRAIN).unwrap().take(GRAIN);
        let maps = std::fs::read_to_string("/proc/self/smaps").unwrap();
        let holds_buffer = |line: &&str| {
            let bounds =
                line.split([' ', '-']).map_while(|hex| usize::from_str_radix(hex, 16).ok());
            matches!(bounds.collect::<Vec<_>>()[..], [start, end] if (start..end).contains(&buffer.as_ptr().addr()))
        };
        let mut own = maps.lines().skip_while(|line| !holds_buffer(line));
        let flags = own.find(|line| line.starts_with("VmFlags:")).unwrap();
        assert!(flags.split(' ').any(|flag| flag == "dc"), "{flags}");
    }

    #[test]
    fn a_range_is_not_reused_while_a_part_of_it_lives() {
        let arena = Arena::new(GRAIN).unwrap();
        let mut whole = arena.take(GRAIN);
        whole.fill(1);
        let part = whole.split_to(8).freeze();
        drop(whole);
        arena.take(GRAIN).fill(2);
        assert_eq!((&part[..], arena.overdrawn()), (&[1; 8][..], GRAIN as u64));
    }
}
