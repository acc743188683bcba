//! R on its way from a pass to a tree: one short message for each leaf.
//!
//! A message has a head (a label or number, and whether a tag follows), the words of codes, the
//! tag of a barrier if there is one, and in a deep round a tail. A tail is one byte: 0 for none,
//! the distance to a plain anchor, or 255 before the whole run word; then the rank, if ranked.

use super::bins::Bins;
use crate::bucket::{BucketBuffers, Message};
use crate::cpu::{BATCH, copy_words, prefetch, touch_pages, with_vectors};
use crate::text::{Anchor, KeyRange, MAX_WORDS, Meta, Page, PageView, Tail, Text, TextChunk};
use crate::units::{Position, Symbol};

const LONG_RUN: u64 = 255;

/// What one round reads of one suffix.
#[derive(Default)]
pub(crate) struct KeySlice {
    pub(crate) words: [u64; MAX_WORDS],
    /// Without a label.
    pub(crate) meta: Meta,
    pub(crate) tail: Tail,
}

impl KeySlice {
    /// `next` is the first anchor after `position`, if the round is deep.
    #[inline(always)]
    pub(crate) fn at(
        text: &Text,
        chunk: &TextChunk,
        position: Position,
        next: Option<Anchor>,
        key_range: &KeyRange,
    ) -> Self {
        let (view, offset) = chunk.locate(position);
        let (place, mut slice) = (view.suffix(offset), Self::default());
        slice.meta = view.read(place, key_range, key_range.words, &text.coding, &mut slice.words);
        if key_range.is_final && !slice.meta.is_terminated() {
            slice.tail = Tail::new(position, next, text.bound);
        }
        slice
    }

    /// The first round of the suffix at `offset`, which has `len` symbols before its terminator.
    #[inline(always)]
    pub(crate) fn terminated(view: &PageView, offset: usize, len: usize) -> Self {
        let mut words: [u64; MAX_WORDS] = view.page.words(offset * view.bits as usize);
        for (first_bit, word) in (0..).step_by(64).zip(&mut words) {
            *word &= !u64::MAX.unbounded_shr((len as u32 * view.bits).saturating_sub(first_bit));
        }
        Self { words, meta: Meta::barrier(len, Symbol::TERMINATOR, false), tail: Tail::default() }
    }

    #[inline(always)]
    pub(super) fn store(&self, record: &mut [u64], key_range: &KeyRange) {
        let (codes, ends) = record.split_at_mut(key_range.words);
        store_codes(codes, bytemuck::cast_slice(&self.words), key_range);
        ends[0] = self.meta.0;
        if let [_, run, rank] = ends {
            (*run, *rank) = (self.tail.run, self.tail.rank);
        }
    }
}

/// Copies words that may go on beyond the range, and cuts them to it.
#[inline(always)]
fn store_codes(codes: &mut [u64], source: &[u8], key_range: &KeyRange) {
    if let Some(last) = codes.len().checked_sub(1) {
        let word = u64::from_ne_bytes(*source[8 * last..].first_chunk().expect("a whole word"));
        copy_words(bytemuck::cast_slice_mut(&mut codes[..last]), source);
        codes[last] = word & key_range.last_mask;
    }
}

/// The two things about a [`RecordLayout`] that decide the code to run. They are passed beside it,
/// so that a caller can make them constants.
#[derive(Clone, Copy)]
pub(crate) struct LayoutShape {
    /// Words of codes.
    pub(crate) words: usize,
    /// Whether a tail follows them.
    pub(crate) is_final: bool,
}

/// The layout of one tree's messages in one round.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RecordLayout {
    pub(crate) key_range: KeyRange,
    head_bytes: usize,
    ranked: bool,
}

impl RecordLayout {
    /// Heads are less than `heads`.
    pub(crate) fn new(key_range: KeyRange, heads: u64, ranked: bool) -> Self {
        Self { key_range, head_bytes: (2 * heads).max(1).ilog2() as usize / 8 + 1, ranked }
    }

    /// The layout for a tree whose leaves all tie to the depth bound, and need only their tails.
    pub(crate) fn tails_only(self, text: &Text) -> Self {
        Self { key_range: KeyRange::new(text.bound.depth(), 0, text.bits(), true), ..self }
    }

    #[inline(always)]
    pub(crate) fn shape(&self) -> LayoutShape {
        LayoutShape { words: self.key_range.words, is_final: self.key_range.is_final }
    }

    /// The layout of a first round whose trees read their R themselves.
    pub(crate) fn labels_only(self) -> Self {
        Self { key_range: KeyRange::new(0, 0, 1, false), ..self }
    }

    /// Moves a batch of such labels from `extent` to `positions`, and counts them.
    #[inline(always)]
    pub(super) fn take_labels(
        &self,
        extent: &mut &[u8],
        positions: &mut [Position; BATCH],
    ) -> usize {
        let (width, mut padded) = (self.head_bytes & 7, [0; 8 * BATCH]);
        let count = BATCH.min(extent.len() / width);
        let bytes = extent.first_chunk().unwrap_or_else(|| {
            padded[..count * width].copy_from_slice(&extent[..count * width]);
            &padded
        });
        for (index, position) in positions.iter_mut().enumerate() {
            let word = *bytes[index * width..].first_chunk().expect("labels are under eight bytes");
            *position = Position((u64::from_le_bytes(word) & ((1 << (8 * width)) - 1)) >> 1);
        }
        *extent = &extent[count * width..];
        count
    }

    /// The length of a message without a tag, whose tail is there `tails` of the time.
    pub(crate) fn usual_bytes(&self, tails: f64) -> f64 {
        let tail =
            if self.key_range.is_final { 1.0 + 8.0 * tails * f64::from(self.ranked) } else { 0.0 };
        (self.head_bytes + 8 * self.key_range.words) as f64 + tail
    }

    pub(crate) fn most_bytes(&self) -> usize {
        self.head_bytes
            + 8 * self.key_range.words
            + 3
            + if self.key_range.is_final { 17 } else { 0 }
    }

    /// Returns the message's length. `count` and `is_final` repeat the reach, so that a caller can
    /// make them constants.
    #[inline(always)]
    pub(crate) fn write(
        &self,
        room: &mut Message,
        head: u64,
        slice: &KeySlice,
        LayoutShape { words: count, is_final }: LayoutShape,
    ) -> usize {
        let (tagged, head_bytes) = (!slice.meta.is_barrier_free(), self.head_bytes & 7);
        room[..8].copy_from_slice(&(head << 1 | u64::from(tagged)).to_le_bytes());
        // Whole words are stored, and the next field overwrites what was too much.
        let (codes, words) = (&mut room[head_bytes..], bytemuck::cast_slice::<_, u8>(&slice.words));
        match count {
            0..=1 => codes[..8].copy_from_slice(&words[..8]),
            2 => codes[..16].copy_from_slice(&words[..16]),
            3..=4 => codes[..32].copy_from_slice(&words[..32]),
            _ => codes[..64].copy_from_slice(words),
        }
        let mut at = head_bytes + 8 * count.min(MAX_WORDS);
        put(room, &mut at, slice.meta.tag(), 3 * usize::from(tagged));
        if is_final { self.write_tail(room, at, slice.tail) } else { at }
    }

    /// The length of what [`Self::write_untagged`] writes.
    #[inline(always)]
    pub(crate) fn untagged_len(&self, tail: Option<Tail>) -> usize {
        let tail_len = |Tail { run, .. }| {
            let is_long = run.rotate_right(Tail::DISTANCE_SHIFT) >= LONG_RUN;
            1 + 8 * (usize::from(is_long) + usize::from(self.ranked & (run != 0)))
        };
        self.head_bytes + 8 * self.key_range.words + tail.map_or(0, tail_len)
    }

    /// As [`Self::write`], for a suffix without a barrier. `words` may be more than are sent.
    #[inline(always)]
    pub(crate) fn write_untagged<const WORDS: usize>(
        &self,
        room: &mut Message,
        head: u64,
        words: [u64; WORDS],
        tail: Option<Tail>,
    ) {
        room[..8].copy_from_slice(&(head << 1).to_le_bytes());
        room[self.head_bytes & 7..][..8 * WORDS].copy_from_slice(bytemuck::cast_slice(&words));
        if let Some(tail) = tail {
            self.write_tail(
                room,
                (self.head_bytes & 7) + 8 * self.key_range.words.min(WORDS),
                tail,
            );
        }
    }

    /// As [`Self::write_untagged`], for the codes from `bit` of `page` on. Returns the length.
    #[inline(always)]
    pub(crate) fn write_from(
        &self,
        room: &mut Message,
        head: u64,
        page: Page,
        bit: usize,
        tail: Option<Tail>,
    ) -> usize {
        match self.key_range.words {
            ..=4 => self.write_untagged(room, head, page.words::<4>(bit), tail),
            _ => self.write_untagged(room, head, page.words::<8>(bit), tail),
        }
        self.untagged_len(tail)
    }

    #[inline(always)]
    fn write_tail(&self, room: &mut Message, mut at: usize, Tail { run, rank }: Tail) -> usize {
        let short = run.rotate_right(Tail::DISTANCE_SHIFT).min(LONG_RUN);
        put(room, &mut at, short, 1);
        put(room, &mut at, run, 8 * usize::from(short == LONG_RUN));
        put(room, &mut at, rank, 8 * usize::from(self.ranked & (short != 0)));
        at
    }

    /// Unpacks the messages in `extent`, and returns their number. With `bins` their heads are
    /// labels, and without they are the numbers of their records.
    pub(super) fn read(
        self,
        extent: &[u8],
        records: &mut [u64],
        mut bins: Option<&mut Bins>,
    ) -> usize {
        touch_pages(extent);
        let mut read_all = |bytes: &[u8]| {
            with_vectors(
                #[inline(always)]
                || match (&mut bins, self.key_range.words, self.key_range.is_final) {
                    (Some(bins), 1, false) => self.read_all(bytes, records, Some(bins), (1, false)),
                    (Some(bins), 2, false) => self.read_all(bytes, records, Some(bins), (2, false)),
                    (Some(bins), 3, false) => self.read_all(bytes, records, Some(bins), (3, false)),
                    (Some(bins), 4, true) => self.read_all(bytes, records, Some(bins), (4, true)),
                    (Some(bins), 5, true) => self.read_all(bytes, records, Some(bins), (5, true)),
                    (Some(bins), 6, true) => self.read_all(bytes, records, Some(bins), (6, true)),
                    (bins, words, is_final) => {
                        self.read_all(bytes, records, bins.as_deref_mut(), (words, is_final))
                    }
                },
            )
        };
        let (read, count) = read_all(extent);
        // The last messages are read from a copy with room behind them.
        let (mut padded, rest) = ([0; 2 * BucketBuffers::MESSAGE_BYTES], &extent[read..]);
        padded[..rest.len()].copy_from_slice(rest);
        count + read_all(&padded[..rest.len() + BucketBuffers::MESSAGE_BYTES - 1]).1
    }

    /// Reads the messages that have room behind them. Returns their bytes and their number.
    #[inline(always)]
    fn read_all(
        self,
        bytes: &[u8],
        records: &mut [u64],
        bins: Option<&mut Bins>,
        (count, is_final): (usize, bool),
    ) -> (usize, usize) {
        let shape @ (count, _) = (count.min(MAX_WORDS), is_final);
        let (mut rest, mut messages) = (bytes, 0);
        let Some(Bins { shared_words, finder, chunks, .. }) = bins else {
            while let Some(message) = rest.first_chunk() {
                let number = self.head(message) as usize;
                (rest, messages) =
                    (&rest[self.unpack(message, (records, number), 0, shape)..], messages + 1);
            }
            return (bytes.len() - rest.len(), messages);
        };
        let shared = if count > 1 { *shared_words % MAX_WORDS } else { 0 };
        let key_mask = if shared + 1 == count { self.key_range.last_mask } else { u64::MAX };
        let key = |message| word(message, (self.head_bytes & 7) + 8 * shared) & key_mask;
        let (mut batch, mut keys, mut found) = ([&[0; _]; BATCH], [0; BATCH], [0; BATCH]);
        let (mut numbers, stride) = ([0; BATCH], count + if is_final { 3 } else { 1 });
        while rest.len() >= BucketBuffers::MESSAGE_BYTES {
            let mut len = 0;
            while let Some(message) = rest.first_chunk().filter(|_| len < BATCH) {
                prefetch(rest, 2048);
                (batch[len], keys[len], len) = (message, key(message), len + 1);
                rest = &rest[self.len_of(message, shape)..];
            }
            finder.search(&keys, len, &mut found);
            chunks.place_all(&found[..len], &mut numbers, |number| {
                prefetch(records, (number + 1) * stride + 4);
                if stride > 4 {
                    prefetch(records, number * stride);
                }
            });
            for (message, &number) in batch[..len].iter().zip(&numbers) {
                self.unpack(message, (records, number as usize), self.head(message), shape);
            }
            messages += len;
        }
        (bytes.len() - rest.len(), messages)
    }

    #[inline(always)]
    fn head(&self, message: &Message) -> u64 {
        (word(message, 0) & ((1 << (8 * (self.head_bytes & 7))) - 1)) >> 1
    }

    /// Stores `message` as record `number`, and returns its length.
    #[inline(always)]
    fn unpack(
        &self,
        message: &Message,
        (records, number): (&mut [u64], usize),
        label: u64,
        (count, is_final): (usize, bool),
    ) -> usize {
        let (head_bytes, stride) = (self.head_bytes & 7, count + if is_final { 3 } else { 1 });
        let (codes, ends) = records[number * stride..number * stride + stride].split_at_mut(count);
        store_codes(codes, &message[head_bytes..], &self.key_range);
        let mut at = head_bytes + 8 * count;
        ends[0] = Meta::NO_BARRIER.labelled(label).0;
        // A branch, mostly not taken, lets the next message be read before this one has arrived.
        if message[0] & 1 == 1 {
            std::hint::cold_path();
            (ends[0], at) = (Meta::from_tag(word(message, at)).labelled(label).0, at + 3);
        }
        if is_final {
            (Tail { run: ends[1], rank: ends[2] }, at) = self.read_tail(message, at, label);
        }
        at
    }

    #[inline(always)]
    fn len_of(&self, message: &Message, (count, is_final): (usize, bool)) -> usize {
        let mut len = (self.head_bytes & 7) + 8 * count;
        if message[0] & 1 == 1 {
            std::hint::cold_path();
            len += 3;
        }
        if is_final { self.read_tail(message, len, 0).1 } else { len }
    }

    /// The tail at `at`, and where it ends.
    #[inline(always)]
    fn read_tail(&self, message: &Message, at: usize, label: u64) -> (Tail, usize) {
        let (short, mut end) = (u64::from(message[at]), at + 1);
        let mut run = short << Tail::DISTANCE_SHIFT;
        if short == LONG_RUN {
            (run, end) = (word(message, end), end + 8);
        }
        if !self.ranked {
            return (Tail { run, rank: label }, end);
        }
        let rank = word(message, end) & u64::from(short != 0).wrapping_neg();
        (Tail { run, rank }, end + 8 * usize::from(short != 0))
    }
}

/// Stores a whole word, and moves on by its first `bytes`.
#[inline(always)]
fn put(room: &mut Message, at: &mut usize, word: u64, bytes: usize) {
    room[*at..*at + 8].copy_from_slice(&word.to_le_bytes());
    *at += bytes;
}

#[inline(always)]
fn word(message: &Message, at: usize) -> u64 {
    u64::from_le_bytes(*message[at..].first_chunk().expect("a message has room behind it"))
}
