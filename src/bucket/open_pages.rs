//! The pages that one worker is filling, one for each bucket.
//!
//! This is the innermost loop of every distribution. Messages vary in length, so a writer gets room for
//! the longest, stores whole words there, and says afterwards how much of it counts.

use crate::cpu::{BATCH, prefetch, touch_pages};
use crate::io::Buffer;

/// The least room that a writer gets.
pub(super) const MESSAGE_BYTES: usize = 128;
/// How far beyond a message its page is fetched: two cache lines, which the next few will fill.
const PREFETCH_BYTES: usize = 128;

/// The same in a batch, where a message is written a while after it is placed: half a line.
const BATCH_PREFETCH_BYTES: usize = 32;

pub(crate) type Message = [u8; MESSAGE_BYTES];

/// One worker's open page for each bucket.
pub(super) struct OpenPages {
    cursors: Vec<Cursor>,
    pages: Vec<Option<Buffer>>,
}

/// All that a message touches of its bucket. Unless `spare` is negative, `next` points to
/// `spare + MESSAGE_BYTES` bytes at the end of the bucket's page.
#[derive(Clone, Copy)]
struct Cursor {
    next: *mut u8,
    spare: i32,
    messages: u32,
}

impl Cursor {
    const CLOSED: Self = Self { next: std::ptr::null_mut(), spare: -1, messages: 0 };

    #[inline(always)]
    fn advance(&mut self, len: usize) {
        // A false length spoils the messages, but cannot lead out of the page.
        let len = len as u8;
        self.next = self.next.wrapping_add(len.into());
        (self.spare, self.messages) = (self.spare - i32::from(len), self.messages + 1);
    }
}

pub(super) struct ClosedPage {
    pub(super) page: Buffer,
    pub(super) used: usize,
    pub(super) messages: u64,
}

impl OpenPages {
    pub(super) fn new(buckets: usize) -> Self {
        Self { cursors: vec![Cursor::CLOSED; buckets], pages: (0..buckets).map(|_| None).collect() }
    }

    pub(super) fn open(&mut self, to: usize, page: Buffer) {
        let spare = i32::try_from(page.len()).expect("a page is small") - MESSAGE_BYTES as i32;
        let page = self.pages[to].insert(page);
        self.cursors[to] = Cursor { next: page.as_mut_ptr(), spare, messages: 0 };
    }

    /// Readies the cache for the page that was just opened.
    pub(super) fn warm(page: &[u8]) {
        touch_pages(page);
        (0..=PREFETCH_BYTES).step_by(64).for_each(|at| prefetch(page, at));
    }

    pub(super) fn close(&mut self, to: usize) -> Option<ClosedPage> {
        let (cursor, page) =
            (std::mem::replace(&mut self.cursors[to], Cursor::CLOSED), self.pages[to].take()?);
        let used = cursor.next.addr() - page.as_ptr().addr();
        Some(ClosedPage { page, used, messages: cursor.messages.into() })
    }

    #[inline(always)]
    pub(super) fn is_full(&self, to: usize) -> bool {
        self.cursors[to].spare < 0
    }

    /// Lets `write` add a message to a page that is not full, and return its length.
    #[inline(always)]
    pub(super) fn add(&mut self, to: usize, write: impl FnOnce(&mut Message) -> usize) {
        let mut cursor = self.cursors[to];
        assert!(cursor.spare >= 0);
        crate::cpu::prefetch_address(cursor.next.wrapping_add(PREFETCH_BYTES));
        // SAFETY: see `Cursor`. The page is reached in no other way while it is open.
        cursor.advance(write(unsafe { &mut *cursor.next.cast() }));
        self.cursors[to] = cursor;
    }

    /// Like [`Self::add`], but `write` gets all that is left of the page.
    #[inline(always)]
    pub(super) fn add_long(&mut self, to: usize, write: impl FnOnce(&mut [u8]) -> usize) {
        let cursor = &mut self.cursors[to];
        let room = usize::try_from(cursor.spare).expect("the page is not full") + MESSAGE_BYTES;
        // SAFETY: as in `add`.
        let len = write(unsafe { std::slice::from_raw_parts_mut(cursor.next, room) }).min(room);
        cursor.next = cursor.next.wrapping_add(len);
        (cursor.spare, cursor.messages) = (cursor.spare - len as i32, cursor.messages + 1);
    }

    /// Prefetches the next `bytes` of a bucket's page.
    #[inline(always)]
    pub(super) fn prefetch(&self, to: usize, bytes: usize) {
        let next = self.cursors[to].next;
        (0..bytes).step_by(64).for_each(|at| crate::cpu::prefetch_address(next.wrapping_add(at)));
    }

    /// Adds the messages with these `numbers`, up to the first whose page is full, and returns the
    /// number of that one. `address` gives a message's bucket and length.
    ///
    /// All are placed before any is written. Else each would wait for the one before: a processor
    /// holds back a load that may depend on a store, until all earlier stores know their addresses.
    #[inline(always)]
    pub(super) fn add_all(
        &mut self,
        numbers: std::ops::Range<usize>,
        address: impl Fn(usize) -> (usize, usize),
        write: impl Fn(usize, &mut Message),
    ) -> usize {
        assert!(numbers.end <= BATCH);
        let (mut places, cursors) =
            ([std::mem::MaybeUninit::uninit(); BATCH], &mut self.cursors[..]);
        let mut end = numbers.start;
        while end < numbers.end {
            let (to, len) = address(end);
            let cursor = &mut cursors[to];
            if cursor.spare < 0 {
                break;
            }
            places[end].write(cursor.next);
            crate::cpu::prefetch_address(cursor.next.wrapping_add(len + BATCH_PREFETCH_BYTES));
            cursor.advance(len);
            end += 1;
        }
        for (number, place) in (numbers.start..).zip(&places[numbers.start..end]) {
            // SAFETY: the place was set above, to one with room as in `add`. Rooms overlap, but
            // only one is borrowed at a time.
            write(number, unsafe { &mut *place.assume_init().cast() });
        }
        end
    }
}
