//! Writing a packed text: workers fill pages side by side and append them in turn.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Barrier, Page, PageLayout};
use crate::io::{Appender, Context, DiskFile, IoResult, OrderedWriter, Turn};
use crate::scan::{BlockRun, Column, PassLabel, ScanScheduler, Windows};
use crate::trace::Activity;
use crate::units::Position;

/// How a text's positions fall into pages, and its pages into the blocks that a pass may skip.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(from = "(u32, usize, usize, u64)", into = "(u32, usize, usize, u64)")]
pub(crate) struct Geometry {
    pub(crate) layout: PageLayout,
    pub(crate) block_pages: usize,
    /// Positions, terminators included.
    pub(crate) len: u64,
    /// 2^64 over the positions of a page and of a block, rounded up: these divide every position
    /// exactly, by multiplying.
    reciprocals: [u64; 2],
}

impl From<(u32, usize, usize, u64)> for Geometry {
    fn from((bits, page_bytes, block_pages, len): (u32, usize, usize, u64)) -> Self {
        let layout = PageLayout::new(bits, page_bytes);
        let reciprocals =
            [1, block_pages].map(|pages| u64::MAX / (pages * layout.stride) as u64 + 1);
        Self { layout, block_pages, len, reciprocals }
    }
}

impl From<Geometry> for (u32, usize, usize, u64) {
    fn from(geometry: Geometry) -> Self {
        (geometry.layout.bits, geometry.layout.page_bytes, geometry.block_pages, geometry.len)
    }
}

impl Geometry {
    /// A block's barriers and anchors must fit in memory however dense they are.
    const MOST_BLOCK_POSITIONS: usize = 1 << 16;

    /// Blocks take at most `block_bytes`, but at least a page.
    pub(crate) fn new(bits: u32, len: u64, page_bytes: usize, block_bytes: usize) -> Self {
        let most = Self::MOST_BLOCK_POSITIONS / PageLayout::new(bits, page_bytes).stride;
        Self::from((bits, page_bytes, (block_bytes / page_bytes).min(most).max(1), len))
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
        ((u128::from(position.0) * u128::from(self.reciprocals[0])) >> 64) as u64
    }

    #[inline(always)]
    pub(crate) fn block_of(&self, position: Position) -> usize {
        ((u128::from(position.0) * u128::from(self.reciprocals[1])) >> 64) as usize
    }

    #[inline(always)]
    pub(crate) fn page_start(&self, page: u64) -> Position {
        Position((page * self.layout.stride as u64).min(self.len))
    }

    /// The track of a file of pages.
    pub(crate) fn column(&self, file: Arc<DiskFile>) -> Column {
        let page_bytes = self.layout.page_bytes as u64;
        Column::even(
            file,
            self.layout.pages(self.len) * page_bytes,
            self.block_pages as u64 * page_bytes,
        )
    }
}

/// Packs the text that `sources` hold, whose blocks are the text's and look ahead by an overlap.
///
/// `fill` packs one page and lists its barriers. It gets the positions of the page and its
/// overlap, counted from the start of the run. Returns the tracks of the pages and the barriers.
pub(crate) fn pack_text(
    context: &Context,
    label: PassLabel,
    geometry: Geometry,
    sources: &[Column],
    window_bytes: usize,
    [pages, barriers]: [Arc<DiskFile>; 2],
    fill: impl Fn(&BlockRun, Range<usize>, &mut [u8], &mut Vec<Barrier>) + Sync,
) -> IoResult<[Column; 2]> {
    let layout = geometry.layout;
    let windows = Windows::new(sources, geometry.blocks(), window_bytes);
    let writer = OrderedWriter::new(TextWriter {
        geometry,
        pages: Appender::new(context, pages, 3),
        barriers: Appender::new(context, barriers, 2),
        barrier_starts: Vec::with_capacity(geometry.blocks() + 1),
    });
    ScanScheduler { context, columns: sources, windows: &windows, demand: None, label }.run(
        |queue| {
            let (mut barriers, mut ends) = (Vec::new(), Vec::new());
            while let Some(window) = queue.next()? {
                let _packing = context.monitor.doing(Activity::Pack);
                let run = &window.runs[0];
                let left = (geometry.len - geometry.block_start(run.blocks.start).0) as usize;
                let count =
                    left.div_ceil(layout.stride).min(run.blocks.len() * geometry.block_pages);
                let mut pages = context.arena.take(count * layout.page_bytes);
                for index in 0..count {
                    let (start, at) = (index * layout.stride, index * layout.page_bytes);
                    let positions = start..left.min(start + layout.stride + layout.overlap);
                    fill(run, positions, &mut pages[at..at + layout.page_bytes], &mut barriers);
                    ends.push(barriers.len());
                    let last = index + 1 == count;
                    // Dense barriers go out early rather than pile up.
                    if last || barriers.len() >= 1 << 14 {
                        let filled = &mut pages[(index + 1 - ends.len()) * layout.page_bytes..];
                        let append =
                            |writer: &mut TextWriter| writer.append(filled, &barriers, &ends);
                        writer.add(
                            Turn { number: window.number, is_last: last },
                            &context.monitor,
                            append,
                        )?;
                        barriers.clear();
                        ends.clear();
                    }
                }
            }
            Ok(())
        },
    )?;
    let TextWriter { pages, barriers, mut barrier_starts, .. } = writer.into_inner();
    barrier_starts.push(barriers.len());
    Ok([
        geometry.column(pages.finish()?),
        Column::listed(barriers.finish()?, barrier_starts.into()),
    ])
}

struct TextWriter<'a> {
    geometry: Geometry,
    pages: Appender<'a>,
    barriers: Appender<'a>,
    barrier_starts: Vec<u64>,
}

impl TextWriter<'_> {
    /// `ends` has, for each page, where its entries of `barriers` end.
    fn append(&mut self, pages: &mut [u8], barriers: &[Barrier], ends: &[usize]) -> IoResult<()> {
        let (page_bytes, mut start) = (self.geometry.layout.page_bytes, 0);
        for (page, &end) in pages.chunks_mut(page_bytes).zip(ends) {
            let number = self.pages.len() / page_bytes as u64;
            if number.is_multiple_of(self.geometry.block_pages as u64) {
                self.barrier_starts.push(self.barriers.len());
            }
            let own = &barriers[std::mem::replace(&mut start, end)..end];
            Page::seal(page, number, self.barriers.len() / size_of::<Barrier>() as u64, own);
            self.pages.append(page)?;
            self.barriers.append(bytemuck::cast_slice(own))?;
        }
        Ok(())
    }
}
