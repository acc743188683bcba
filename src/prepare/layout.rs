//! The message layout: how R travels from a pass to its tree, as one short message for each leaf.
//!
//! Messages go through scratch, so they leave out what most leaves do not need. In R every record
//! has the same length, so that it can be found by its number. A message has these fields:
//!
//! | field | bytes | what it holds |
//! |---|---|---|
//! | head | as few as all heads fit in | twice the leaf's label in a first round, or twice its record's number in a later one; plus one if there is a tag |
//! | codes | 8 for each word | the symbols of the round's range |
//! | tag | 3, or none | the first barrier, if there is one before the range ends |
//! | distance | 1, in a final round | 0 if the leaf has no tail, the distance to its anchor if the tail says no more than that, or else 255 |
//! | run | 8, after 255 | the tail's whole first word: its distance, and how a run of the text ends |
//! | rank | 8, after any distance but 0 | the tail's `rank` word, if anchors are ranked |
//! | phrase | 1 to 16, in the first round of seeds | the seed's [`Phrase`] |
//!
//! # Example
//!
//! A tree's first round is also final, reads one word, and has labels below 1,000. The suffix at
//! 300 meets no barrier, and its anchor is 5 symbols on. Its message of 19 bytes becomes a record
//! of four words:
//!
//! ```text
//! message   58 02 | codes | 05 | rank                      0x258 is twice 300
//! record    codes | no barrier, label 300 | run | rank
//! ```
//!
//! Writers and readers move whole words, whatever the length of a field. So a [`Message`] is a
//! buffer of fixed size, longer than any message, and what lies beyond the message means nothing.

use super::bins::Bins;
use crate::bucket::{BucketBuffers, Message};
use crate::cpu::{BATCH, copy_words, prefetch, touch_pages, with_vectors};
use crate::text::{
    Anchor, KeyRange, MAX_WORDS, Meta, Page, PageView, Phrase, Tail, Text, TextChunk,
};
use crate::units::{Position, Symbol};

const TAG_BYTES: usize = 3;
/// The distance that says that a tail's whole `run` word follows.
const DISTANCE_ESCAPE: u64 = 255;
/// A distance, a run and a rank.
const MOST_TAIL_BYTES: usize = 1 + size_of::<Tail>();
/// How far ahead of the reader messages are prefetched: about a batch of them.
const PREFETCH_BYTES: usize = 2048;
/// How far beyond a bin's newest record R is prefetched, for its next one: half a cache line.
pub(super) const PREFETCH_WORDS: usize = 4;

/// What one round reads of one suffix.
#[derive(Default)]
pub(crate) struct KeySlice {
    pub(crate) words: [u64; MAX_WORDS],
    /// The tag of its first barrier, without a label.
    pub(crate) meta: Meta,
    pub(crate) tail: Tail,
}

impl KeySlice {
    /// Reads `key_range` of the suffix at `position`. Only a final round needs `next`, the first
    /// anchor after it.
    #[inline(always)]
    pub(crate) fn at(
        text: &Text,
        chunk: &TextChunk,
        position: Position,
        next: Option<Anchor>,
        key_range: &KeyRange,
    ) -> Self {
        let (view, offset) = chunk.locate(position);
        let (suffix, mut slice) = (view.suffix(offset), Self::default());
        slice.meta = view.read(suffix, key_range, key_range.words, &text.coding, &mut slice.words);
        if key_range.is_final && !slice.meta.is_terminated() {
            slice.tail = Tail::new(position, next, text.bound);
        }
        slice
    }

    /// What a first round reads of the suffix at `offset`, which has `len` symbols and no other
    /// barrier before its terminator.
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
        let (codes, trailer) = record.split_at_mut(key_range.words);
        store_codes(codes, bytemuck::cast_slice(&self.words), key_range);
        trailer[0] = self.meta.0;
        if key_range.is_final {
            (trailer[1], trailer[2]) = (self.tail.run, self.tail.rank);
        }
    }
}

/// Fills `codes` from `source`, and clears the bits of the last word that lie beyond the range.
#[inline(always)]
fn store_codes(codes: &mut [u64], source: &[u8], key_range: &KeyRange) {
    if let Some(last) = codes.len().checked_sub(1) {
        let word = u64::from_ne_bytes(*source[8 * last..].first_chunk().expect("a whole word"));
        copy_words(bytemuck::cast_slice_mut(&mut codes[..last]), source);
        codes[last] = word & key_range.last_mask;
    }
}

/// The two properties of a [`MessageLayout`] that its loops depend on. They are passed beside it, so
/// that a caller can make them constants and get a loop compiled for them.
#[derive(Clone, Copy)]
pub(crate) struct LayoutShape {
    /// Words of codes.
    pub(crate) words: usize,
    /// Whether a tail follows them.
    pub(crate) is_final: bool,
}

/// The layout of one tree's messages in one round.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MessageLayout {
    pub(crate) key_range: KeyRange,
    /// Less than 8. Hot loops say so to the compiler with `& 7`, which spares them bounds checks.
    head_bytes: usize,
    /// Whether tails have ranks. If not, a leaf's label stands for its rank and is not sent twice.
    ranked: bool,
}

impl MessageLayout {
    /// A layout for messages whose labels, or numbers of records, are less than `heads`.
    pub(crate) fn new(key_range: KeyRange, heads: u64, ranked: bool) -> Self {
        Self { key_range, head_bytes: (2 * heads).max(1).ilog2() as usize / 8 + 1, ranked }
    }

    /// The layout for a tree whose leaves all tie to the depth bound, and need only their tails.
    pub(crate) fn tails_only(self, text: &Text) -> Self {
        let key_range = KeyRange::new(text.bound.depth(), 0, text.bits(), true);
        Self { key_range: key_range.with_phrases(self.key_range.has_phrases), ..self }
    }

    #[inline(always)]
    pub(crate) fn shape(&self) -> LayoutShape {
        LayoutShape { words: self.key_range.words, is_final: self.key_range.is_final }
    }

    /// The words of a record, for a caller that has made the `shape` a constant.
    #[inline(always)]
    fn stride(&self, LayoutShape { words, is_final }: LayoutShape) -> usize {
        KeyRange { words, is_final, ..self.key_range }.stride()
    }

    /// The layout with heads alone, for a first round whose trees read their R from a text in
    /// memory.
    pub(crate) fn labels_only(self) -> Self {
        Self { key_range: KeyRange::new(0, 0, 1, false), ..self }
    }

    /// Takes up to a batch of messages in the layout of [`Self::labels_only`] off the front of
    /// `extent`. Writes their labels to `positions`, and returns how many there are.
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

    /// The mean length of messages without tags, if the share `tails` of them has a tail.
    pub(crate) fn usual_bytes(&self, tails: f64) -> f64 {
        let tail =
            if self.key_range.is_final { 1.0 + 8.0 * tails * f64::from(self.ranked) } else { 0.0 };
        let phrase = if self.key_range.has_phrases { Phrase::USUAL_BYTES } else { 0.0 };
        (self.head_bytes + 8 * self.key_range.words) as f64 + tail + phrase
    }

    /// The length of the longest message.
    pub(crate) fn most_bytes(&self) -> usize {
        self.head_bytes
            + 8 * self.key_range.words
            + TAG_BYTES
            + if self.key_range.is_final { MOST_TAIL_BYTES } else { 0 }
            + 8 * self.key_range.phrase_words()
    }

    /// Writes a message up to its phrase, and returns its length. The shape decides which fields are written, and
    /// must be that of the layout that will read the message.
    #[inline(always)]
    pub(crate) fn write(
        &self,
        message: &mut Message,
        head: u64,
        slice: &KeySlice,
        LayoutShape { words: count, is_final }: LayoutShape,
    ) -> usize {
        let (tagged, head_bytes) = (!slice.meta.is_barrier_free(), self.head_bytes & 7);
        message[..8].copy_from_slice(&(head << 1 | u64::from(tagged)).to_le_bytes());
        // Whole words are stored, and the next field overwrites what was too much.
        let (codes, words) =
            (&mut message[head_bytes..], bytemuck::cast_slice::<_, u8>(&slice.words));
        match count {
            0..=1 => codes[..8].copy_from_slice(&words[..8]),
            2 => codes[..16].copy_from_slice(&words[..16]),
            3..=4 => codes[..32].copy_from_slice(&words[..32]),
            _ => codes[..64].copy_from_slice(words),
        }
        let mut at = head_bytes + 8 * count.min(MAX_WORDS);
        put(message, &mut at, slice.meta.tag(), TAG_BYTES * usize::from(tagged));
        if is_final { self.write_tail(message, at, slice.tail) } else { at }
    }

    /// The length of what [`Self::write_untagged`] writes.
    #[inline(always)]
    pub(crate) fn untagged_len(&self, tail: Option<Tail>) -> usize {
        let tail_len = |Tail { run, .. }| {
            let is_long = run.rotate_right(Tail::DISTANCE_SHIFT) >= DISTANCE_ESCAPE;
            1 + 8 * (usize::from(is_long) + usize::from(self.ranked & (run != 0)))
        };
        self.head_bytes + 8 * self.key_range.words + tail.map_or(0, tail_len)
    }

    /// Like [`Self::write`], for a suffix without a barrier. `words` may be more than are sent.
    #[inline(always)]
    pub(crate) fn write_untagged<const WORDS: usize>(
        &self,
        message: &mut Message,
        head: u64,
        words: [u64; WORDS],
        tail: Option<Tail>,
    ) {
        message[..8].copy_from_slice(&(head << 1).to_le_bytes());
        message[self.head_bytes & 7..][..8 * WORDS].copy_from_slice(bytemuck::cast_slice(&words));
        if let Some(tail) = tail {
            self.write_tail(
                message,
                (self.head_bytes & 7) + 8 * self.key_range.words.min(WORDS),
                tail,
            );
        }
    }

    /// Like [`Self::write_untagged`], for the codes from `bit` of `page` on. Returns the length.
    #[inline(always)]
    pub(crate) fn write_from(
        &self,
        message: &mut Message,
        head: u64,
        page: Page,
        bit: usize,
        tail: Option<Tail>,
    ) -> usize {
        match self.key_range.words {
            ..=4 => self.write_untagged(message, head, page.words::<4>(bit), tail),
            _ => self.write_untagged(message, head, page.words::<8>(bit), tail),
        }
        self.untagged_len(tail)
    }

    /// Writes a tail at `at`, and returns where it ends.
    #[inline(always)]
    fn write_tail(&self, message: &mut Message, mut at: usize, Tail { run, rank }: Tail) -> usize {
        // The rotation leaves a small number only if the word holds nothing but a short distance.
        let distance = run.rotate_right(Tail::DISTANCE_SHIFT).min(DISTANCE_ESCAPE);
        put(message, &mut at, distance, 1);
        put(message, &mut at, run, 8 * usize::from(distance == DISTANCE_ESCAPE));
        put(message, &mut at, rank, 8 * usize::from(self.ranked & (distance != 0)));
        at
    }

    /// Unpacks the messages in `extent` into `records`, and returns how many there are. In a first
    /// round their heads are labels, and `bins` places them. In a later one the heads say where.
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
                || {
                    // The usual first rounds each get a loop with a constant shape.
                    let shape = |words, is_final| LayoutShape { words, is_final };
                    match (&mut bins, self.key_range.words, self.key_range.is_final) {
                        (Some(bins), 1, false) => {
                            self.read_all(bytes, records, Some(bins), shape(1, false))
                        }
                        (Some(bins), 2, false) => {
                            self.read_all(bytes, records, Some(bins), shape(2, false))
                        }
                        (Some(bins), 3, false) => {
                            self.read_all(bytes, records, Some(bins), shape(3, false))
                        }
                        (Some(bins), 4, true) => {
                            self.read_all(bytes, records, Some(bins), shape(4, true))
                        }
                        (Some(bins), 5, true) => {
                            self.read_all(bytes, records, Some(bins), shape(5, true))
                        }
                        (Some(bins), 6, true) => {
                            self.read_all(bytes, records, Some(bins), shape(6, true))
                        }

                        (bins, ..) => {
                            self.read_all(bytes, records, bins.as_deref_mut(), self.shape())
                        }
                    }
                },
            )
        };
        let (read, count) = read_all(extent);
        // The last messages are read from a copy that is padded to a whole `Message` after each.
        let (mut padded, rest) = ([0; 2 * BucketBuffers::MESSAGE_BYTES], &extent[read..]);
        padded[..rest.len()].copy_from_slice(rest);
        count + read_all(&padded[..rest.len() + BucketBuffers::MESSAGE_BYTES - 1]).1
    }

    /// Unpacks messages for as long as a whole [`Message`] is left of `bytes`. Returns how many
    /// bytes and how many messages it has read.
    #[inline(always)]
    fn read_all(
        self,
        bytes: &[u8],
        records: &mut [u64],
        bins: Option<&mut Bins>,
        shape: LayoutShape,
    ) -> (usize, usize) {
        let shape = LayoutShape { words: shape.words.min(MAX_WORDS), ..shape };
        let (mut rest, mut messages) = (bytes, 0);
        let Some(Bins { shared_words, classifier, frames, .. }) = bins else {
            while let Some(message) = rest.first_chunk() {
                let number = self.head(message) as usize;
                (rest, messages) =
                    (&rest[self.unpack(message, records, number, 0, shape)..], messages + 1);
            }
            return (bytes.len() - rest.len(), messages);
        };
        let shared = if shape.words > 1 { *shared_words % MAX_WORDS } else { 0 };
        let key_mask = if shared + 1 == shape.words { self.key_range.last_mask } else { u64::MAX };
        let key = |message| word(message, (self.head_bytes & 7) + 8 * shared) & key_mask;
        let (mut batch, mut keys, mut key_bins) = ([&[0; _]; BATCH], [0; BATCH], [0; BATCH]);
        let (mut numbers, stride) = ([0; BATCH], self.stride(shape));
        while rest.len() >= BucketBuffers::MESSAGE_BYTES {
            let mut len = 0;
            while let Some(message) = rest.first_chunk().filter(|_| len < BATCH) {
                prefetch(rest, PREFETCH_BYTES);
                (batch[len], keys[len], len) = (message, key(message), len + 1);
                rest = &rest[self.len_of(message, shape)..];
            }
            classifier.search(&keys, len, &mut key_bins);
            frames.place_all(&key_bins[..len], &mut numbers, |number| {
                prefetch(records, (number + 1) * stride + PREFETCH_WORDS);
                if stride > PREFETCH_WORDS {
                    prefetch(records, number * stride);
                }
            });
            for (message, &number) in batch[..len].iter().zip(&numbers) {
                let end = self.unpack(message, records, number as usize, self.head(message), shape);
                if self.key_range.has_phrases {
                    let words = &mut records[(number as usize + 1) * stride - Phrase::WORDS..];
                    let phrase =
                        bytemuck::cast::<_, [u64; Phrase::WORDS]>(Phrase::read(&message[end..]));
                    words[..Phrase::WORDS].copy_from_slice(&phrase);
                }
            }
            messages += len;
        }
        (bytes.len() - rest.len(), messages)
    }

    /// The label or number in the head of `message`.
    #[inline(always)]
    fn head(&self, message: &Message) -> u64 {
        (word(message, 0) & ((1 << (8 * (self.head_bytes & 7))) - 1)) >> 1
    }

    /// Stores `message` as record `number`, up to its phrase, and returns where that starts.
    #[inline(always)]
    fn unpack(
        &self,
        message: &Message,
        records: &mut [u64],
        number: usize,
        label: u64,
        shape: LayoutShape,
    ) -> usize {
        let (head_bytes, stride) = (self.head_bytes & 7, self.stride(shape));
        let (codes, trailer) =
            records[number * stride..number * stride + stride].split_at_mut(shape.words);
        store_codes(codes, &message[head_bytes..], &self.key_range);
        let mut at = head_bytes + 8 * shape.words;
        trailer[0] = Meta::NO_BARRIER.labelled(label).0;
        // Tags are rare. With a jump that it predicts, the processor can start on the next message
        // before this one has come from memory.
        if message[0] & 1 == 1 {
            std::hint::cold_path();
            (trailer[0], at) =
                (Meta::from_tag(word(message, at)).labelled(label).0, at + TAG_BYTES);
        }
        if shape.is_final {
            (Tail { run: trailer[1], rank: trailer[2] }, at) = self.read_tail(message, at, label);
        }
        at
    }

    /// The length of a first round's message.
    #[inline(always)]
    fn len_of(&self, message: &Message, shape: LayoutShape) -> usize {
        let mut len = (self.head_bytes & 7) + 8 * shape.words;
        if message[0] & 1 == 1 {
            std::hint::cold_path();
            len += TAG_BYTES;
        }
        if shape.is_final {
            len = self.read_tail(message, len, 0).1;
        }
        if self.key_range.has_phrases { len + Phrase::stored_len(message[len]) } else { len }
    }

    /// The tail at `at`, and where it ends.
    #[inline(always)]
    fn read_tail(&self, message: &Message, at: usize, label: u64) -> (Tail, usize) {
        let (distance, mut end) = (u64::from(message[at]), at + 1);
        let mut run = distance << Tail::DISTANCE_SHIFT;
        if distance == DISTANCE_ESCAPE {
            (run, end) = (word(message, end), end + 8);
        }
        if !self.ranked {
            return (Tail { run, rank: label }, end);
        }
        let rank = word(message, end) & u64::from(distance != 0).wrapping_neg();
        (Tail { run, rank }, end + 8 * usize::from(distance != 0))
    }
}

/// Stores a whole word, and moves on by its first `bytes`.
#[inline(always)]
fn put(message: &mut Message, at: &mut usize, word: u64, bytes: usize) {
    message[*at..*at + 8].copy_from_slice(&word.to_le_bytes());
    *at += bytes;
}

#[inline(always)]
fn word(message: &Message, at: usize) -> u64 {
    u64::from_le_bytes(*message[at..].first_chunk().expect("a message is padded"))
}
