//! R on its way from a pass to a tree: one short message for each leaf.
//!
//! A message has a head (a label or number, and whether a tag follows), the words of codes, the
//! tag of a barrier if there is one, and in a deep round a tail. A tail is one byte: 0 for none,
//! the distance to a plain anchor, or 255 before the whole run word; then the rank, if ranked.

use std::hint::select_unpredictable;

use super::bins::Bins;
use crate::cpu::{BATCH, copy_words, prefetch, with_best_features};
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

    /// Unpacks the messages in `piece`, and returns their number. With `bins` their heads are
    /// labels, and without they are the numbers of their records.
    pub(super) fn read(
        self,
        piece: &[u8],
        records: &mut [u64],
        mut bins: Option<&mut Bins>,
    ) -> usize {
        let mut read_all = |bytes: (&[u8], usize)| {
            with_best_features(
                #[inline(always)]
                || match (self.reach.words, self.reach.deep) {
                    (1, false) => self.read_all(bytes, records, &mut bins, (1, false)),
                    shape => self.read_all(bytes, records, &mut bins, shape),
                },
            )
        };
        let (read, count) = read_all((piece, piece.len().saturating_sub(Post::MESSAGE_BYTES)));
        // The last messages are read from a copy with room behind them.
        let (mut padded, rest) = ([0; 2 * Post::MESSAGE_BYTES], &piece[read..]);
        padded[..rest.len()].copy_from_slice(rest);
        count + read_all((&padded, rest.len())).1
    }

    /// Reads the messages that start before `end`. Returns their bytes and their number.
    #[inline(always)]
    fn read_all(
        self,
        (bytes, end): (&[u8], usize),
        records: &mut [u64],
        bins: &mut Option<&mut Bins>,
        shape: (usize, bool),
    ) -> (usize, usize) {
        let message = |at: usize| -> &Message { bytes[at..].first_chunk().expect("room follows") };
        let (head_bytes, stride) = (self.head_bytes & 7, shape.0 + if shape.1 { 3 } else { 1 });
        let lead_mask = if shape.0 == 1 { self.reach.last_mask } else { u64::MAX };
        let (mut starts, mut leads, mut numbers) = ([0; BATCH], [0; BATCH], [0; BATCH]);
        let (mut at, mut total) = (0, 0);
        while at < end {
            let mut count = 0;
            while count < BATCH && at < end {
                prefetch(bytes, at + 2048);
                (starts[count], leads[count]) = (at, word(message(at), head_bytes) & lead_mask);
                (at, count) = (at + self.len(message(at), shape), count + 1);
            }
            match bins {
                Some(bins) => bins.place(&leads, count, &mut numbers),
                None => (0..count)
                    .for_each(|i| numbers[i] = (self.head(message(starts[i])) >> 1) as u32),
            }
            let label_mask = u64::from(bins.is_some()).wrapping_neg();
            for (&start, &number) in starts[..count].iter().zip(&numbers) {
                prefetch(records, (number as usize + 1) * stride + 15);
                let record = &mut records[number as usize * stride..][..stride];
                self.unpack(message(start), record, label_mask, shape);
            }
            total += count;
        }
        (at, total)
    }

    #[inline(always)]
    fn head(&self, message: &Message) -> u64 {
        word(message, 0) & ((1 << (8 * (self.head_bytes & 7))) - 1)
    }

    #[inline(always)]
    fn len(&self, message: &Message, (count, deep): (usize, bool)) -> usize {
        let mut len = (self.head_bytes & 7) + 8 * count.min(MAX_WORDS);
        // A branch, mostly not taken, lets the next message be read before this one has arrived.
        if message[0] & 1 == 1 {
            std::hint::cold_path();
            len += 3;
        }
        if deep {
            let short = u64::from(message[len]);
            len +=
                1 + 8 * (usize::from(short == LONG_RUN) + usize::from(self.ranked & (short != 0)));
        }
        len
    }

    #[inline(always)]
    fn unpack(
        &self,
        message: &Message,
        record: &mut [u64],
        label_mask: u64,
        (count, deep): (usize, bool),
    ) {
        let (head, head_bytes, count) =
            (self.head(message), self.head_bytes & 7, count.min(MAX_WORDS));
        let (label, (codes, ends)) = (head >> 1 & label_mask, record.split_at_mut(count));
        store_codes(codes, &message[head_bytes..], &self.reach);
        let (at, tagged) = (head_bytes + 8 * count, head & 1 == 1);
        ends[0] = select_unpredictable(tagged, Meta::from_tag(word(message, at)), Meta::CLEAR)
            .labelled(label)
            .0;
        if deep {
            let at = at + 3 * usize::from(tagged);
            let short = u64::from(message[at]);
            let long = short == LONG_RUN;
            ends[1] =
                select_unpredictable(long, word(message, at + 1), short << Tail::DISTANCE_SHIFT);
            ends[2] = match self.ranked {
                true => {
                    word(message, at + 1 + 8 * usize::from(long))
                        & u64::from(short != 0).wrapping_neg()
                }
                false => Tail::rank_word(label, Branch::UNDEFINED),
            };
        }
    }
}

#[inline(always)]
fn word(message: &Message, at: usize) -> u64 {
    u64::from_le_bytes(*message[at..].first_chunk().expect("a message has room behind it"))
}
