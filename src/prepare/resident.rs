//! Fills R straight from a text that is in memory, so that a round needs no pass and no messages.
//!
//! The leaves lie all over the text. They are taken a batch at a time, through one short loop
//! after another, so that their cache misses overlap. Most have no barrier in the round's range,
//! and their codes are copied as they are. The others go through [`KeySlice::at`].

use super::bins::Bins;
use super::layout::PREFETCH_WORDS;
use super::{KeySlice, MessageLayout, VirtualTree};
use crate::cpu::{BATCH, prefetch, with_vectors};
use crate::text::{KeyRange, MAX_WORDS, Meta, Tail, Text, TextChunk};
use crate::units::Position;

impl VirtualTree {
    /// Like [`Self::add_leaves`], for an extent in the layout of [`MessageLayout::labels_only`]. The
    /// codes that `layout` asks for are read from `resident`, which is all of `text`.
    pub(crate) fn add_labels(
        &mut self,
        extent: &[u8],
        layout: MessageLayout,
        text: &Text,
        resident: &TextChunk,
    ) {
        match layout.key_range.words {
            1 => self.add_labels_up_to::<1>(extent, layout, text, resident),
            2 => self.add_labels_up_to::<2>(extent, layout, text, resident),
            3 => self.add_labels_up_to::<3>(extent, layout, text, resident),
            _ => self.add_labels_up_to::<MAX_WORDS>(extent, layout, text, resident),
        }
    }

    /// Compiled for records of exactly `WORDS` words of codes. With [`MAX_WORDS`] it takes any
    /// number.
    #[inline(never)]
    fn add_labels_up_to<const WORDS: usize>(
        &mut self,
        extent: &[u8],
        layout: MessageLayout,
        text: &Text,
        resident: &TextChunk,
    ) {
        let Bins { shared_words, classifier, frames, .. } =
            self.bins.as_mut().expect("the tree was started");
        let (records, key_range, shared) =
            (&mut *self.records, layout.key_range, *shared_words % WORDS);
        self.len += with_vectors(
            #[inline(always)]
            move || {
                let count = if WORDS < MAX_WORDS { WORDS } else { key_range.words.clamp(1, WORDS) };
                let (mut positions, mut first_bits) = ([Position(0); BATCH], [None; BATCH]);
                let (mut codes, mut metas) = ([[0; WORDS]; BATCH], [Meta::NO_BARRIER; BATCH]);
                let (mut keys, mut key_bins, mut numbers) = ([0; BATCH], [0; BATCH], [0; BATCH]);
                let (mut rest, mut leaves, pages) = (extent, 0, resident.codes());
                while !rest.is_empty() {
                    let len = layout.take_labels(&mut rest, &mut positions);
                    resident.find_barrier_free(&positions[..len], &key_range, &mut first_bits);
                    for at in 0..len {
                        let (mut words, meta) = match first_bits[at] {
                            Some(bit) => (pages.words(bit), Meta::NO_BARRIER),
                            None => read_near_barrier(text, resident, positions[at], &key_range),
                        };
                        words[count - 1] &= key_range.last_mask;
                        (codes[at], metas[at]) = (words, meta.labelled(positions[at].0));
                        keys[at] = codes[at][shared];
                    }
                    classifier.search(&keys, len, &mut key_bins);
                    frames.place_all(&key_bins[..len], &mut numbers, |number| {
                        prefetch(records, (number + 1) * (count + 1) + PREFETCH_WORDS)
                    });
                    for at in 0..len {
                        let record =
                            &mut records[numbers[at] as usize * (count + 1)..][..count + 1];
                        record[..count].copy_from_slice(&codes[at][..count]);
                        record[count] = metas[at].0;
                    }
                    leaves += len;
                }
                leaves
            },
        );
    }

    /// Fills R for a later round, with a record for each active leaf from left to right.
    pub(crate) fn refill_from(&mut self, text: &Text, resident: &TextChunk, &key_range: &KeyRange) {
        let (leaves, mut active) = (&*self.leaves, self.ties.active());
        let mut records = self.records.chunks_exact_mut(key_range.stride());
        let (mut batch, mut first_bits) = ([Position(0); BATCH], [None; BATCH]);
        with_vectors(
            #[inline(always)]
            move || loop {
                // The batch holds slots first, and then the positions that L has there.
                let mut count = 0;
                while let Some(slot) = (count < BATCH).then(|| active.next()).flatten() {
                    (batch[count], count) = (Position(slot as u64), count + 1);
                }
                let batch = &mut batch[..count];
                batch.iter_mut().for_each(|slot| *slot = Position(leaves[slot.0 as usize]));
                resident.find_barrier_free(batch, &key_range, &mut first_bits);
                let next_anchors =
                    resident.anchors_after(if key_range.is_final { batch } else { &[] });
                let (pages, anchors) = (resident.codes(), resident.anchors());
                for (at, record) in (0..count).zip(&mut records) {
                    let next = || anchors.get(next_anchors[at]).copied();
                    let Some(bit) = first_bits[at] else {
                        KeySlice::at(text, resident, batch[at], next(), &key_range)
                            .store(record, &key_range);
                        continue;
                    };
                    let (codes, trailer) = record.split_at_mut(key_range.words);
                    pages.fill(bit, codes, key_range.last_mask);
                    trailer[0] = Meta::NO_BARRIER.0;
                    if key_range.is_final {
                        Tail { run: trailer[1], rank: trailer[2] } =
                            Tail::new(batch[at], next(), text.bound);
                    }
                }
                if count < BATCH {
                    break;
                }
            },
        );
    }
}

/// The codes and the tag of a suffix that may have a barrier in `key_range`.
#[inline(always)]
fn read_near_barrier<const WORDS: usize>(
    text: &Text,
    resident: &TextChunk,
    position: Position,
    key_range: &KeyRange,
) -> ([u64; WORDS], Meta) {
    let slice =
        KeySlice::at(text, resident, position, None, &KeyRange { is_final: false, ..*key_range });
    (std::array::from_fn(|index| slice.words[index]), slice.meta)
}
