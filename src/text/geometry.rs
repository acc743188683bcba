//! From a position to its page and its block.
//!
//! A page is the unit that is checksummed and read from. A block is a few pages, and the unit that
//! a pass reads or skips.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::PageLayout;
use crate::io::DiskFile;
use crate::scan::Column;
use crate::units::Position;

/// How a text's positions fall into pages, and its pages into the blocks that a pass may skip.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(from = "SavedGeometry", into = "SavedGeometry")]
pub(crate) struct Geometry {
    pub(crate) layout: PageLayout,
    pub(crate) block_pages: usize,
    /// Positions, terminators included.
    pub(crate) len: u64,
    /// 2^64 over the positions of a page, rounded up. Multiplying by it divides any position
    /// exactly.
    page_reciprocal: u64,
    /// The same for a block.
    block_reciprocal: u64,
}

/// A checkpoint's list of the arguments of [`Geometry::with_block_pages`].
#[derive(Serialize, Deserialize)]
struct SavedGeometry(u32, usize, usize, u64);

impl From<SavedGeometry> for Geometry {
    fn from(saved: SavedGeometry) -> Self {
        let SavedGeometry(bits, page_bytes, block_pages, len) = saved;
        Self::with_block_pages(bits, page_bytes, block_pages, len)
    }
}

impl From<Geometry> for SavedGeometry {
    fn from(geometry: Geometry) -> Self {
        let Geometry { layout, block_pages, len, .. } = geometry;
        Self(layout.bits, layout.page_bytes, block_pages, len)
    }
}

impl Geometry {
    /// A block's barriers and anchors must fit in memory however dense they are.
    const MOST_BLOCK_POSITIONS: usize = 1 << 16;

    /// Blocks take at most `block_bytes`, but at least a page.
    pub(crate) fn new(bits: u32, len: u64, page_bytes: usize, block_bytes: usize) -> Self {
        let most = Self::MOST_BLOCK_POSITIONS / PageLayout::new(bits, page_bytes).stride;
        let block_pages = (block_bytes / page_bytes).min(most).max(1);
        Self::with_block_pages(bits, page_bytes, block_pages, len)
    }

    fn with_block_pages(bits: u32, page_bytes: usize, block_pages: usize, len: u64) -> Self {
        let layout = PageLayout::new(bits, page_bytes);
        let reciprocal = |pages: usize| u64::MAX / (pages * layout.stride) as u64 + 1;
        Self {
            layout,
            block_pages,
            len,
            page_reciprocal: reciprocal(1),
            block_reciprocal: reciprocal(block_pages),
        }
    }

    pub(crate) fn blocks(&self) -> usize {
        self.len.div_ceil(self.block_positions()) as usize
    }

    pub(crate) fn block_positions(&self) -> u64 {
        (self.block_pages * self.layout.stride) as u64
    }

    pub(crate) fn block_start(&self, block: usize) -> Position {
        Position(block as u64 * self.block_positions())
    }

    #[inline(always)]
    pub(crate) fn page_of(&self, position: Position) -> u64 {
        ((u128::from(position.0) * u128::from(self.page_reciprocal)) >> 64) as u64
    }

    #[inline(always)]
    pub(crate) fn block_of(&self, position: Position) -> usize {
        ((u128::from(position.0) * u128::from(self.block_reciprocal)) >> 64) as usize
    }

    #[inline(always)]
    pub(crate) fn page_start(&self, page: u64) -> Position {
        Position((page * self.layout.stride as u64).min(self.len))
    }

    /// `file`, which holds the pages, as a pass reads it.
    pub(crate) fn column(&self, file: Arc<DiskFile>) -> Column {
        let page_bytes = self.layout.page_bytes as u64;
        Column::even(
            file,
            self.layout.pages(self.len) * page_bytes,
            self.block_pages as u64 * page_bytes,
        )
    }
}
