//! R on its way from a pass to a tree: one short message for each leaf.
//!
//! A message has a head (a label or number, and whether a tag follows), the words of codes, the
//! tag of a barrier if there is one, and in a deep round a tail. A tail is one byte: 0 for none,
//! the distance to a plain anchor, or 255 before the whole run word; then the rank, if ranked.

use crate::cpu::{copy_words, prefetch, with_best_features};
use crate::io::Post;
use crate::text::{MAX_WORDS, Meta, Reach, Stretch, Tail, Text};
use crate::units::{Branch, Position};

const LONG_RUN: u64 = 255;

type Message = [u8; Post::MESSAGE_BYTES];

/// What one round reads of one suffix.
#[derive(Default)]
pub(crate) struct Reading {
    pub(crate) words: [u64; MAX_WORDS],
    /// Without a label.
    pub(crate) meta: Meta,
    pub(crate) tail: Tail,
}

impl Reading {
    #[inline(always)]
    pub(crate) fn at(text: &Text, stretch: &Stretch, position: Position, reach: &Reach) -> Self {
        let (view, offset) = stretch.locate(position);
        let (place, mut reading) = ((offset, view.barrier_from(offset)), Self::default());
        reading.meta = view.read(place, (reach, reach.words), &text.coding, &mut reading.words);
        if reach.deep && !reading.meta.is_terminated() {
            reading.tail = Tail::new(position, stretch.anchor_after(position), text.bound);
        }
        reading
    }

    #[inline(always)]
    pub(super) fn store(&self, record: &mut [u64], reach: &Reach) {
        let (codes, ends) = record.split_at_mut(reach.words);
        store_codes(codes, bytemuck::cast_slice(&self.words), reach);
        ends[0] = self.meta.0;
        if let [_, run, rank] = ends {
            (*run, *rank) = (self.tail.run, self.tail.rank);
        }
    }
}

/// Copies words that may go on beyond the range, and cuts them to it.
#[inline(always)]
fn store_codes(codes: &mut [u64], source: &[u8], reach: &Reach) {
    copy_words(bytemuck::cast_slice_mut(codes), source);
    if let Some(last) = codes.last_mut() {
        *last &= reach.last_mask;
    }
}

/// The layout of one tree's messages in one round.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Wire {
    pub(crate) reach: Reach,
    head_bytes: usize,
    ranked: bool,
}

impl Wire {
    /// Heads are less than `heads`.
    pub(crate) fn new(reach: Reach, heads: u64, ranked: bool) -> Self {
        Self { reach, head_bytes: (2 * heads).max(1).ilog2() as usize / 8 + 1, ranked }
    }

    /// The length of a message without a tag, whose tail is there `tails` of the time.
    pub(crate) fn usual_bytes(&self, tails: f64) -> f64 {
        let tail = if self.reach.deep { 1.0 + 8.0 * tails * f64::from(self.ranked) } else { 0.0 };
        (self.head_bytes + 8 * self.reach.words) as f64 + tail
    }

    pub(crate) fn most_bytes(&self) -> usize {
        self.head_bytes + 8 * self.reach.words + 3 + if self.reach.deep { 17 } else { 0 }
    }

    /// Returns the message's length. `count` and `deep` repeat the reach, so that a caller can
    /// make them constants.
    #[inline(always)]
    pub(crate) fn write(
        &self,
        room: &mut Message,
        (head, reading): (u64, &Reading),
        (count, deep): (usize, bool),
    ) -> usize {
        let (tagged, head_bytes) = (!reading.meta.is_clear(), self.head_bytes & 7);
        room[..8].copy_from_slice(&(head << 1 | u64::from(tagged)).to_le_bytes());
        // Whole words are stored, and the next field overwrites what was too much.
        let (codes, words) =
            (&mut room[head_bytes..], bytemuck::cast_slice::<_, u8>(&reading.words));
        match count {
            0..=1 => codes[..8].copy_from_slice(&words[..8]),
            2 => codes[..16].copy_from_slice(&words[..16]),
            3..=4 => codes[..32].copy_from_slice(&words[..32]),
            _ => codes[..64].copy_from_slice(words),
        }
        let mut at = head_bytes + 8 * count.min(MAX_WORDS);
        let mut put = |word: u64, bytes: usize| {
            room[at..at + 8].copy_from_slice(&word.to_le_bytes());
            at += bytes;
        };
        put(reading.meta.tag(), 3 * usize::from(tagged));
        if deep {
            let Tail { run, rank } = reading.tail;
            let short = run.rotate_right(Tail::DISTANCE_SHIFT).min(LONG_RUN);
            put(short, 1);
            put(run, 8 * usize::from(short == LONG_RUN));
            put(rank, 8 * usize::from(self.ranked & (short != 0)));
        }
        at
    }

    /// Unpacks the messages in `piece`. `place` turns a head and a first word into a record's number
    /// and label.
    #[inline(always)]
    pub(super) fn read(
        self,
        piece: &[u8],
        records: &mut [u64],
        mut place: impl FnMut(u64, u64) -> (usize, u64),
    ) {
        with_best_features(
            #[inline(always)]
            || match (self.reach.words, self.reach.deep) {
                (1, false) => self.read_all(piece, records, &mut place, (1, false)),
                shape => self.read_all(piece, records, &mut place, shape),
            },
        );
    }

    #[inline(always)]
    fn read_all(
        &self,
        mut piece: &[u8],
        records: &mut [u64],
        place: &mut impl FnMut(u64, u64) -> (usize, u64),
        shape: (usize, bool),
    ) {
        while let Some(message) = piece.first_chunk() {
            prefetch(piece, 1024);
            piece = &piece[self.read_one(message, records, place, shape)..];
        }
        while !piece.is_empty() {
            let mut padded = [0; Post::MESSAGE_BYTES];
            padded[..piece.len()].copy_from_slice(piece);
            piece = &piece[self.read_one(&padded, records, place, shape)..];
        }
    }

    #[inline(always)]
    fn read_one(
        &self,
        message: &Message,
        records: &mut [u64],
        place: &mut impl FnMut(u64, u64) -> (usize, u64),
        (count, deep): (usize, bool),
    ) -> usize {
        let word = |at: usize| u64::from_le_bytes(*message[at..].first_chunk().expect("in room"));
        let head_bytes = self.head_bytes & 7;
        let head = word(0) & ((1 << (8 * head_bytes)) - 1);
        let (number, label) = place(head >> 1, word(head_bytes));
        let stride = count + if deep { 3 } else { 1 };
        prefetch(records, (number + 1) * stride + 8);
        let (codes, ends) = records[number * stride..][..stride].split_at_mut(count);
        store_codes(codes, &message[head_bytes..], &self.reach);
        let mut at = head_bytes + 8 * count;
        let mut meta = Meta::CLEAR;
        if head & 1 == 1 {
            (meta, at) = (Meta::from_tag(word(at)), at + 3);
        }
        ends[0] = meta.labelled(label).0;
        if deep {
            let short = u64::from(message[at]);
            ends[1] = if short == LONG_RUN { word(at + 1) } else { short << Tail::DISTANCE_SHIFT };
            at += 1 + 8 * usize::from(short == LONG_RUN);
            if self.ranked {
                ends[2] = word(at) & u64::from(short != 0).wrapping_neg();
                at += 8 * usize::from(short != 0);
            } else {
                ends[2] = Tail::rank_word(label, Branch::UNDEFINED);
            }
        }
        at
    }
}
