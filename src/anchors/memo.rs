//! Remembers the anchors of the Bloom filter's first pass, so that the second need not choose
//! again.
//!
//! It takes one bit for each position. A bit cannot hold the gap of a pinned anchor, so the few
//! tiles that have one are flagged, and are chosen twice.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::chooser::TILE;
use crate::cpu::set_bits;
use crate::io::{Context, Slab};
use crate::text::{Anchor, Gap, Geometry, PageView};

/// The words of a tile: its bits, and a flag that is set if it has a pinned anchor.
const WORDS: usize = TILE / 64 + 1;

/// The memory of a [`Memo`].
pub(super) struct MemoBits(Slab<u64>);

/// The anchors of each tile of the text, shared by the threads of a pass.
#[derive(Clone, Copy)]
pub(super) struct Memo<'a> {
    tiles: &'a [[AtomicU64; WORDS]],
    geometry: Geometry,
}

fn tiles_in_page(geometry: Geometry) -> usize {
    geometry.layout.stride.div_ceil(TILE)
}

impl MemoBits {
    /// `None` if `memory` bytes are too few.
    pub(super) fn new(context: &Context, geometry: Geometry, memory: usize) -> Option<Self> {
        let pages = geometry.len.div_ceil(geometry.layout.stride as u64) as usize;
        let words = pages * tiles_in_page(geometry) * WORDS;
        (8 * words <= memory).then(|| Self(context.arena.slab(words)))
    }

    pub(super) fn memo(&mut self, geometry: Geometry) -> Memo<'_> {
        Memo { tiles: self.0.shared().as_chunks().0, geometry }
    }
}

impl Memo<'_> {
    fn tile(&self, view: &PageView, first: usize) -> &[AtomicU64; WORDS] {
        let page = self.geometry.page_of(view.start) as usize;
        &self.tiles[page * tiles_in_page(self.geometry) + first / TILE]
    }

    /// Remembers all `anchors` of the tile at offset `first`.
    pub(super) fn store(&self, view: &PageView, first: usize, anchors: &[Anchor]) {
        let mut words = [0; WORDS];
        for anchor in anchors {
            let bit = (anchor.position().0 - view.position(first + 1).0) as usize;
            words[bit / 64] |= 1 << (bit % 64);
        }
        words[WORDS - 1] = anchors.iter().any(|anchor| anchor.is_pinned()).into();
        self.tile(view, first).iter().zip(words).for_each(|(own, word)| own.store(word, Relaxed));
    }

    /// Writes the anchors of a stored tile to `out` and counts them, unless they must be chosen
    /// again.
    pub(super) fn load(&self, view: &PageView, first: usize, out: &mut [Anchor]) -> Option<usize> {
        let [words @ .., is_pinned] = self.tile(view, first);
        (is_pinned.load(Relaxed) == 0).then(|| {
            let mut len = 0;
            for (start, word) in (first + 1..).step_by(64).zip(words) {
                for bit in set_bits(word.load(Relaxed)) {
                    (out[len], len) =
                        (Anchor::new(view.position(start + bit), Gap::ORDINARY), len + 1);
                }
            }
            len
        })
    }
}
