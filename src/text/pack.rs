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
    let writer = TextWriter {
        context,
        geometry,
        pages: OrderedWriter::new(Appender::for_all_workers(context, pages)),
        barriers: OrderedWriter::new(BarrierWriter {
            out: Appender::new(context, barriers, BARRIER_SEGMENTS),
            pages: 0,
            block_starts: Vec::with_capacity(geometry.blocks() + 1),
        }),
    };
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
                    let pending = &mut pages
                        [(index + 1 - ends.len()) * layout.page_bytes..at + layout.page_bytes];
                    writer.append(
                        Turn { number: window.number, is_last },
                        pending,
                        &barriers,
                        &ends,
                    )?;
                    barriers.clear();
                    ends.clear();
                }
            }
        }
        Ok(())
    })?;
    writer.finish()
}

struct TextWriter<'a> {
    context: &'a Context,
    geometry: Geometry,
    pages: OrderedWriter<Appender<'a>>,
    barriers: OrderedWriter<BarrierWriter<'a>>,
}

struct BarrierWriter<'a> {
    out: Appender<'a>,
    /// The pages whose barriers it has.
    pages: u64,
    /// For each block, the byte of the file at which its barriers start.
    block_starts: Vec<u64>,
}

impl TextWriter<'_> {
    /// `ends` has, for each of the `pages`, where its entries of `barriers` end.
    fn append(
        &self,
        turn: Turn,
        pages: &mut [u8],
        barriers: &[Barrier],
        ends: &[usize],
    ) -> IoResult<()> {
        let (geometry, monitor) = (self.geometry, &self.context.monitor);
        let ranges = || [0].iter().chain(ends).zip(ends).map(|(&start, &end)| start..end);
        let (first_page, first_barrier) = self.barriers.add(turn, monitor, |writer| {
            let (first_page, offset) = (writer.pages, writer.out.len());
            for (number, own) in (first_page..).zip(ranges()) {
                if number.is_multiple_of(geometry.block_pages as u64) {
                    writer.block_starts.push(offset + size_of_val(&barriers[..own.start]) as u64);
                }
            }
            writer.pages += ends.len() as u64;
            writer.out.append(bytemuck::cast_slice(barriers))?;
            Ok((first_page, offset / size_of::<Barrier>() as u64))
        })?;
        let numbered = (first_page..).zip(pages.chunks_mut(geometry.layout.page_bytes));
        for ((number, page), own) in numbered.zip(ranges()) {
            Page::seal(page, number, first_barrier + own.start as u64, &barriers[own]);
        }
        self.pages.add(turn, monitor, |out| out.claim(pages))?.fill()
    }

    fn finish(self) -> IoResult<[Column; 2]> {
        let BarrierWriter { out, mut block_starts, .. } = self.barriers.into_inner();
        block_starts.push(out.len());
        let pages = self.geometry.column(self.pages.into_inner().finish()?);
        Ok([pages, Column::listed(out.finish()?, block_starts.into())])
    }
}
