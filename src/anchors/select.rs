//! The passes over the text that list its anchors, in text order.
//!
//! Without memory for a Bloom filter, one pass chooses the anchors and writes them all. With it, a
//! first pass fills the filter, and a second writes only the anchors that may be repeated. In a
//! cluster each process scans a share of the text, and then all get the whole list.

use std::sync::Arc;

use super::Ranker;
use super::bloom::{self, BloomCells, BloomFilter};
use super::chooser::{Chooser, TILE};
use super::memo::{Memo, MemoBits};
use crate::forest::ForestPlan;
use crate::io::{DiskFile, IoResult, OrderedWriter, Turn};
use crate::scan::{PassInfo, ScanScheduler, Windows};
use crate::text::{Anchor, AnchorWriter, Anchors, PageView, Text, TextChunk};
use crate::trace::{Activity, FileRole, Purpose};

/// What a thread sets aside for the pass itself, in windows or segments: those that it reads ahead,
/// two for the anchors that wait to be written, and a margin. The filter may have the rest.
const PASS_WINDOWS: usize = 7;
/// A window's anchors wait in memory until those of earlier windows are written. Unless they are
/// filtered they may well be larger than its text, so windows are this many times smaller.
const UNFILTERED_WINDOW_DIVISOR: usize = 4;

/// The anchors of a text, less those that are sure to be unique.
pub(super) struct ChosenAnchors {
    pub(super) anchors: Anchors,
    /// How many there were in all.
    pub(super) count: u64,
    /// Those that were left out share fewer symbols than this with any other. Zero without a
    /// filter.
    pub(super) filter_depth: usize,
}

impl Ranker<'_> {
    pub(super) fn choose(&self, text: &Text) -> IoResult<ChosenAnchors> {
        let (context, communicator, columns) =
            (self.context, self.communicator, text.columns(false));
        let window_bytes = ForestPlan::scan_window(self.thread_bytes(), self.overrides);
        let pass_bytes = PASS_WINDOWS * window_bytes.max(context.scratch.segment_bytes());
        let spare = self.thread_bytes().saturating_sub(pass_bytes) * context.threads();
        let filter_bytes = if self.overrides.no_bloom_filter { 0 } else { spare };
        let mut cells = BloomCells::new(context, communicator, text, filter_bytes)?;

        let text_bytes =
            if cells.is_some() { window_bytes } else { window_bytes / UNFILTERED_WINDOW_DIVISOR };
        let windows =
            Windows::within(&columns, communicator.share_of(text.geometry.blocks()), text_bytes);
        let label = PassInfo::new(Purpose::Anchors, text.level);
        let scan =
            ScanScheduler { context, columns: &columns, windows: &windows, demand: None, label };
        let left = cells.as_ref().map(|cells| spare.saturating_sub(cells.bytes()));
        let mut memo_bits = left.and_then(|left| MemoBits::new(context, text.geometry, left));
        let memo = memo_bits.as_mut().map(|memo_bits| memo_bits.memo(text.geometry));
        if let Some(cells) = &mut cells {
            fill_filter(scan, text, &cells.filter(text), memo)?;
            cells.merge(context, communicator)?;
        }
        let bloom = cells.as_mut().map(|cells| cells.filter(text));
        let file = communicator.create_file(context)?;
        let (own, count) = list_anchors(scan, text, bloom.as_ref(), memo, window_bytes, file)?;
        let filter_depth = bloom.map_or(0, |_| bloom::depth(text));
        drop((cells, memo_bits));
        let count = communicator.gather(&count)?.into_iter().sum();
        Ok(ChosenAnchors { anchors: self.join(own, text)?, count, filter_depth })
    }

    /// The anchors of all processes, given this one's `own`.
    fn join(&self, own: Anchors, text: &Text) -> IoResult<Anchors> {
        if self.communicator.processes() == 1 {
            return Ok(own);
        }
        let context = self.context;
        let mut all =
            AnchorWriter::new(context, context.temporary(FileRole::Sample)?, text.geometry);
        let append = |bytes: &[u8]| all.claim(Anchor::slice(bytes))?.fill();
        self.communicator.read_files(context, own.column.file, append)?;
        all.finish(false)
    }
}

/// The first pass: inserts all anchors into `bloom`, and stores them in `memo`.
fn fill_filter(
    scan: ScanScheduler,
    text: &Text,
    bloom: &BloomFilter,
    memo: Option<Memo>,
) -> IoResult<Vec<()>> {
    scan.run(|queue| {
        let (mut chooser, mut tile) = (Chooser::new(text), scan.context.arena.slab::<Anchor>(TILE));
        while let Some(window) = queue.next()? {
            let _choosing = scan.context.monitor.doing(Activity::Anchors);
            for (view, first) in text.chunks(window)?.iter().flat_map(tiles) {
                let found = chooser.choose(&view, first, &mut tile);
                bloom.insert(&view, &tile[..found]);
                memo.inspect(|memo| memo.store(&view, first, &tile[..found]));
            }
        }
        Ok(())
    })
}

/// Writes the anchors that pass `bloom` to `file`. Also returns how many were chosen in all.
fn list_anchors(
    scan: ScanScheduler,
    text: &Text,
    bloom: Option<&BloomFilter>,
    memo: Option<Memo>,
    window_bytes: usize,
    file: Arc<DiskFile>,
) -> IoResult<(Anchors, u64)> {
    let context = scan.context;
    let writer = OrderedWriter::new(AnchorWriter::new(context, file, text.geometry));
    let counts = scan.run(|queue| {
        let (mut chooser, mut count) = (Chooser::new(text), 0);
        let mut waiting =
            context.arena.slab::<Anchor>(2 * window_bytes / size_of::<Anchor>() + TILE);
        while let Some(window) = queue.next()? {
            let _choosing = context.monitor.doing(Activity::Anchors);
            let (number, mut len) = (window.number, 0);
            let add = |anchors: &[Anchor], is_last| {
                writer
                    .add(Turn { number, is_last }, &context.monitor, |writer| {
                        writer.claim(anchors)
                    })?
                    .fill()
            };
            for (view, first) in text.chunks(window)?.iter().flat_map(tiles) {
                if len + TILE > waiting.len() {
                    add(&waiting[..std::mem::take(&mut len)], false)?;
                }
                let found = memo.and_then(|memo| memo.load(&view, first, &mut waiting[len..]));
                let found =
                    found.unwrap_or_else(|| chooser.choose(&view, first, &mut waiting[len..]));
                let tile = &mut waiting[len..len + found];
                len += bloom.map_or(found, |bloom| bloom.retain_repeated(&view, tile));
                count += found as u64;
            }
            add(&waiting[..len], true)?;
        }
        Ok(count)
    })?;
    Ok((writer.into_inner().finish(false)?, counts.iter().sum()))
}

/// The page and the first offset of each tile.
fn tiles(chunk: &TextChunk) -> impl Iterator<Item = (PageView<'_>, usize)> {
    chunk.pages().flat_map(|view| (0..view.len).step_by(TILE).map(move |first| (view, first)))
}
