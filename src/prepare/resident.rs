//! Filling R straight from a text that is in memory.

use super::bins::Bins;
use super::{KeySlice, RecordLayout, VirtualTree};
use crate::cpu::{BATCH, prefetch, with_vectors};
use crate::text::{KeyRange, Meta, Tail, Text, TextChunk};
use crate::units::Position;

impl VirtualTree {
    /// As [`Self::add_leaves`], for a piece in the layout of [`RecordLayout::labels_only`].
    pub(crate) fn add_labels(
        &mut self,
        extent: &[u8],
        layout: RecordLayout,
        text: &Text,
        whole: &TextChunk,
    ) {
        let text = (text, whole);
        match layout.key_range.words {
            1 => self.add_labels_up_to::<1>(extent, layout, text),
            2 => self.add_labels_up_to::<2>(extent, layout, text),
            3 => self.add_labels_up_to::<3>(extent, layout, text),
            _ => self.add_labels_up_to::<8>(extent, layout, text),
        }
    }

    /// For records with `WORDS` words of codes, or with fewer if that is the most.
    #[inline(never)]
    fn add_labels_up_to<const WORDS: usize>(
        &mut self,
        extent: &[u8],
        layout: RecordLayout,
        (text, whole): (&Text, &TextChunk),
    ) {
        let Bins { shared_words, finder, chunks, .. } =
            self.bins.as_mut().expect("the tree was cleared");
        let (records, key_range, shared) =
            (&mut *self.records, layout.key_range, *shared_words % WORDS);
        self.len += with_vectors(
            #[inline(always)]
            move || {
                let count = if WORDS < 8 { WORDS } else { key_range.words.clamp(1, WORDS) };
                let (mut positions, mut places) = ([Position(0); BATCH], [None; BATCH]);
                let (mut codes, mut metas) = ([[0; WORDS]; BATCH], [Meta::NO_BARRIER; BATCH]);
                let (mut keys, mut found, mut numbers) = ([0; BATCH], [0; BATCH], [0; BATCH]);
                let (mut rest, mut leaves, pages) = (extent, 0, whole.codes());
                while !rest.is_empty() {
                    let len = layout.take_labels(&mut rest, &mut positions);
                    whole.find_barrier_free(&positions[..len], &key_range, &mut places);
                    for at in 0..len {
                        let (mut words, meta) = match places[at] {
                            Some(bit) => (pages.words(bit), Meta::NO_BARRIER),
                            None => near_barriers((text, whole), positions[at], &key_range),
                        };
                        words[count - 1] &= key_range.last_mask;
                        (codes[at], metas[at]) = (words, meta.labelled(positions[at].0));
                        keys[at] = codes[at][shared];
                    }
                    finder.search(&keys, len, &mut found);
                    chunks.place_all(&found[..len], &mut numbers, |number| {
                        prefetch(records, (number + 1) * (count + 1) + 4)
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

    /// Fills R for a later round.
    pub(crate) fn refill_from(&mut self, text: &Text, whole: &TextChunk, &key_range: &KeyRange) {
        let (leaves, mut active) = (&*self.leaves, self.ties.active());
        let mut records = self.records.chunks_exact_mut(key_range.stride());
        let (mut batch, mut places) = ([Position(0); BATCH], [None; BATCH]);
        with_vectors(
            #[inline(always)]
            move || loop {
                let mut count = 0;
                while let Some(slot) = (count < BATCH).then(|| active.next()).flatten() {
                    (batch[count], count) = (Position(slot as u64), count + 1);
                }
                let batch = &mut batch[..count];
                batch.iter_mut().for_each(|slot| *slot = Position(leaves[slot.0 as usize]));
                whole.find_barrier_free(batch, &key_range, &mut places);
                let nexts = whole.anchors_after(if key_range.is_final { batch } else { &[] });
                let (pages, anchors) = (whole.codes(), whole.anchors());
                for (at, record) in (0..count).zip(&mut records) {
                    let next = || anchors.get(nexts[at]).copied();
                    let Some(bit) = places[at] else {
                        KeySlice::at(text, whole, batch[at], next(), &key_range)
                            .store(record, &key_range);
                        continue;
                    };
                    let (codes, ends) = record.split_at_mut(key_range.words);
                    pages.fill(bit, codes, key_range.last_mask);
                    ends[0] = Meta::NO_BARRIER.0;
                    if let [_, run, rank] = ends {
                        Tail { run: *run, rank: *rank } = Tail::new(batch[at], next(), text.bound);
                    }
                }
                if count < BATCH {
                    break;
                }
            },
        );
    }
}

#[inline(always)]
fn near_barriers<const WORDS: usize>(
    text: (&Text, &TextChunk),
    position: Position,
    key_range: &KeyRange,
) -> ([u64; WORDS], Meta) {
    let slice =
        KeySlice::at(text.0, text.1, position, None, &KeyRange { is_final: false, ..*key_range });
    (std::array::from_fn(|index| slice.words[index]), slice.meta)
}
