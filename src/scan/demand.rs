//! Merging what all trees want of the next pass.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// The blocks that one tree's requests fall in: its index I, as far as the scheduler cares.
pub(crate) struct BlockSet(Vec<u64>);

impl BlockSet {
    pub(crate) fn new(blocks: usize) -> Self {
        Self(vec![0; blocks.div_ceil(64)])
    }

    #[inline(always)]
    pub(crate) fn want(&mut self, block: usize) {
        self.0[block / 64] |= 1 << (block % 64);
    }
}

/// For each block, how many trees want it.
#[derive(Clone)]
pub(crate) struct Demand(Arc<[AtomicU32]>);

impl Demand {
    /// Each of `trees` trees wants every block.
    pub(crate) fn uniform(blocks: usize, trees: usize) -> Self {
        Self((0..blocks).map(|_| AtomicU32::new(trees as u32)).collect())
    }

    pub(crate) fn none(blocks: usize) -> Self {
        Self::uniform(blocks, 0)
    }

    /// Adds one tree's interest, and clears it for the next tree.
    pub(crate) fn merge(&self, wanted_blocks: &mut BlockSet) {
        for (word, blocks) in wanted_blocks.0.iter_mut().zip(self.0.chunks(64)) {
            while *word != 0 {
                blocks[word.trailing_zeros() as usize].fetch_add(1, Relaxed);
                *word &= *word - 1;
            }
        }
    }

    pub(super) fn trees(&self, block: usize) -> u32 {
        self.0[block].load(Relaxed)
    }
}
