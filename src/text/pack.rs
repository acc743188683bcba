//! Writing a packed text.
//!
//! Workers pack the windows of one pass in parallel, and append them in order. A page's trailer
//! points into the file of barriers, so it is filled in only then, when all earlier barriers are
//! counted.

use std::ops::Range;
use std::sync::Arc;

use super::{Barrier, Geometry, Page};
use crate::io::{Appender, Context, DiskFile, IoResult, OrderedWriter, Turn};
use crate::scan::{BlockRun, Column, PassInfo, ScanScheduler, Windows};
use crate::trace::Activity;

/// Segments of memory for writing pages: one is filled while two are written.
const PAGE_SEGMENTS: usize = 3;
/// Barriers are few in most texts, and get the least that an [`Appender`] takes.
const BARRIER_SEGMENTS: usize = 2;
/// A worker with this many barriers, 96 KiB, appends its pages before its window is done. That
/// bounds its memory where barriers are dense.
const MAX_PENDING_BARRIERS: usize = 1 << 14;

/// Packs the text that `sources` hold into the files `pages` and `barriers`. A block of each source
/// must cover a block of the text and look ahead by the overlap of a page.
///
/// `fill` packs one page and lists its barriers. It gets the positions of the page and its
/// overlap, counted from the start of the run of blocks. Returns the columns of the pages and the
/// barriers.
pub(crate) fn pack_text(
    context: &Context,
    label: PassInfo,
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
        pages: Appender::new(context, pages, PAGE_SEGMENTS),
        barriers: Appender::new(context, barriers, BARRIER_SEGMENTS),
        barrier_starts: Vec::with_capacity(geometry.blocks() + 1),
    });
    let scheduler =
        ScanScheduler { context, columns: sources, windows: &windows, demand: None, label };
    scheduler.run(|queue| {
        let (mut barriers, mut ends) = (Vec::new(), Vec::new());
        while let Some(window) = queue.next()? {
            let _packing = context.monitor.doing(Activity::Pack);
            let run = &window.runs[0];
            let remaining = (geometry.len - geometry.block_start(run.blocks.start).0) as usize;
            let count =
                remaining.div_ceil(layout.stride).min(run.blocks.len() * geometry.block_pages);
            let mut pages = context.arena.take(count * layout.page_bytes);
            for index in 0..count {
                let (start, at) = (index * layout.stride, index * layout.page_bytes);
                let positions = start..remaining.min(start + layout.stride + layout.overlap);
                fill(run, positions, &mut pages[at..at + layout.page_bytes], &mut barriers);
                ends.push(barriers.len());
                let is_last = index + 1 == count;
                if is_last || barriers.len() >= MAX_PENDING_BARRIERS {
                    let pending = &mut pages[(index + 1 - ends.len()) * layout.page_bytes..];
                    let append = |writer: &mut TextWriter| writer.append(pending, &barriers, &ends);
                    let turn = Turn { number: window.number, is_last };
                    writer.add(turn, &context.monitor, append)?;
                    barriers.clear();
                    ends.clear();
                }
            }
        }
        Ok(())
    })?;
    writer.into_inner().finish()
}

struct TextWriter<'a> {
    geometry: Geometry,
    pages: Appender<'a>,
    barriers: Appender<'a>,
    /// For each block, the byte of the file at which its barriers start.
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

    fn finish(mut self) -> IoResult<[Column; 2]> {
        self.barrier_starts.push(self.barriers.len());
        let pages = self.geometry.column(self.pages.finish()?);
        Ok([pages, Column::listed(self.barriers.finish()?, self.barrier_starts.into())])
    }
}
