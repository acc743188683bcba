//! Filling R straight from a text that is in memory.

use super::bins::Bins;
use super::{Reading, VirtualTree, Wire};
use crate::cpu::{BATCH, prefetch, with_vectors};
use crate::text::{Meta, Reach, Stretch, Tail, Text};
use crate::units::Position;

impl VirtualTree {
    /// As [`Self::add_leaves`], for a piece in the layout of [`Wire::labels_only`].
    pub(crate) fn add_labels(&mut self, piece: &[u8], wire: Wire, text: (&Text, &Stretch)) {
        match wire.reach.words {
            1 => self.add_labels_up_to::<1>(piece, wire, text),
            2 => self.add_labels_up_to::<2>(piece, wire, text),
            3 => self.add_labels_up_to::<3>(piece, wire, text),
            _ => self.add_labels_up_to::<8>(piece, wire, text),
        }
    }

    /// For records with `WORDS` words of codes, or with fewer if that is the most.
    #[inline(never)]
    fn add_labels_up_to<const WORDS: usize>(
        &mut self,
        piece: &[u8],
        wire: Wire,
        (text, whole): (&Text, &Stretch),
    ) {
        let Bins { shared_words, finder, chunks, .. } =
            self.bins.as_mut().expect("the tree was cleared");
        let (records, reach, shared) = (&mut *self.records, wire.reach, *shared_words % WORDS);
        self.len += with_vectors(
            #[inline(always)]
            move || {
                let count = if WORDS < 8 { WORDS } else { reach.words.clamp(1, WORDS) };
                let (mut positions, mut places) = ([Position(0); BATCH], [None; BATCH]);
                let (mut codes, mut metas) = ([[0; WORDS]; BATCH], [Meta::CLEAR; BATCH]);
                let (mut keys, mut found, mut numbers) = ([0; BATCH], [0; BATCH], [0; BATCH]);
                let (mut rest, mut leaves, pages) = (piece, 0, whole.codes());
                while !rest.is_empty() {
                    let len = wire.take_labels(&mut rest, &mut positions);
                    whole.find_clear(&positions[..len], &reach, &mut places);
                    for at in 0..len {
                        let (mut words, meta) = match places[at] {
                            Some(bit) => (pages.words(bit), Meta::CLEAR),
                            None => near_barriers((text, whole), positions[at], &reach),
                        };
                        words[count - 1] &= reach.last_mask;
                        (codes[at], metas[at]) = (words, meta.labelled(positions[at].0));
                        keys[at] = codes[at][shared];
                    }
                    finder.search((&keys, len), &mut found);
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
    pub(crate) fn refill_from(&mut self, (text, whole): (&Text, &Stretch), &reach: &Reach) {
        let (leaves, mut active) = (&*self.leaves, self.ties.active());
        let mut records = self.records.chunks_exact_mut(reach.stride());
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
                whole.find_clear(batch, &reach, &mut places);
                let nexts = whole.anchors_after(if reach.deep { batch } else { &[] });
                let (pages, anchors) = (whole.codes(), whole.anchors());
                for (at, record) in (0..count).zip(&mut records) {
                    let next = || anchors.get(nexts[at]).copied();
                    let Some(bit) = places[at] else {
                        Reading::at((text, whole), (batch[at], next()), &reach)
                            .store(record, &reach);
                        continue;
                    };
                    let (codes, ends) = record.split_at_mut(reach.words);
                    pages.fill(bit, codes, reach.last_mask);
                    ends[0] = Meta::CLEAR.0;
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
    text: (&Text, &Stretch),
    position: Position,
    reach: &Reach,
) -> ([u64; WORDS], Meta) {
    let reading = Reading::at(text, (position, None), &Reach { deep: false, ..*reach });
    (std::array::from_fn(|index| reading.words[index]), reading.meta)
}
