//! The passes that choose anchors. Each member of the crew takes a share of the text.

use super::Ranker;
use super::bloom::{self, BloomFilter, Cells};
use super::chooser::{Chooser, TILE};
use super::memo::{Marks, Memo};
use crate::forest::ForestPlan;
use crate::io::{IoResult, OrderedWriter, Turn};
use crate::scan::{PassLabel, ScanScheduler, Windows};
use crate::text::{Anchor, AnchorWriter, Anchors, PageView, Text, TextChunk};
use crate::trace::{Activity, FileRole, Purpose};

/// The anchors of a text, less those that are sure to be unique.
pub(super) struct Chosen {
    pub(super) anchors: Anchors,
    /// How many there were in all.
    pub(super) count: u64,
    /// Those that were left out share fewer symbols than this with any other.
    pub(super) sieved_to: usize,
}

impl Ranker<'_> {
    pub(super) fn choose(&self, text: &Text) -> IoResult<Chosen> {
        let (context, communicator, columns) =
            (self.context, self.communicator, text.columns(false));
        let window_bytes = ForestPlan::scan_window(self.thread_bytes(), self.overrides);
        let passing = 7 * window_bytes.max(context.scratch.segment_bytes());
        let spare = self.thread_bytes().saturating_sub(passing) * context.threads();
        let mut cells = Cells::new(
            (context, communicator),
            text,
            if self.overrides.no_bloom_filter { 0 } else { spare },
        );
        // A window's anchors wait for their turn in memory, and unless they are sieved they may
        // well be larger than its text.
        let text_bytes = if cells.is_some() { window_bytes } else { window_bytes / 4 };
        let windows =
            Windows::within(&columns, communicator.share_of(text.geometry.blocks()), text_bytes);
        let label = PassLabel::new(Purpose::Anchors, text.level);
        let scan =
            ScanScheduler { context, columns: &columns, windows: &windows, demand: None, label };
        let left = cells.as_ref().map(|cells| spare.saturating_sub(cells.bytes()));
        let mut marks = left.and_then(|left| Marks::new(context, text.geometry, left));
        let memo = marks.as_mut().map(|marks| marks.memo(text.geometry));
        if let Some(cells) = &mut cells {
            fill((&cells.bloom(text), memo), scan, text)?;
            cells.merge(context, communicator);
        }
        let bloom = cells.as_mut().map(|cells| cells.bloom(text));
        let (own, count) = list((bloom.as_ref(), memo), (scan, window_bytes), text)?;
        let sieved_to = bloom.map_or(0, |_| bloom::depth(text));
        drop((cells, marks));
        let count = communicator.gather(count).into_iter().sum();
        Ok(Chosen { anchors: self.join(own, text)?, count, sieved_to })
    }

    /// The anchors of all members.
    fn join(&self, own: Anchors, text: &Text) -> IoResult<Anchors> {
        if self.communicator.processes() == 1 {
            return Ok(own);
        }
        let context = self.context;
        let mut all =
            AnchorWriter::new(context, context.temporary(FileRole::Sample)?, text.geometry);
        for from in 0..self.communicator.processes() {
            let file = Some(&own.column.file);
            self.communicator
                .file(context, from, file, &mut |bytes| all.append(Anchor::slice(bytes)))?;
        }
        all.finish(false)
    }
}

fn fill(
    (bloom, memo): (&BloomFilter, Option<Memo>),
    scan: ScanScheduler,
    text: &Text,
) -> IoResult<Vec<()>> {
    scan.run(|queue| {
        let (mut chooser, mut tile) = (Chooser::new(text), scan.context.arena.slab::<Anchor>(TILE));
        while let Some(window) = queue.next()? {
            let _choosing = scan.context.monitor.doing(Activity::Anchors);
            for (view, first) in text.chunks(window)?.iter().flat_map(tiles) {
                let found = chooser.choose(&view, first, &mut tile);
                bloom.note(&view, &tile[..found]);
                memo.inspect(|memo| memo.note((&view, first), &tile[..found]));
            }
        }
        Ok(())
    })
}

/// The anchors that pass the sieve, and the number of all.
fn list(
    (bloom, memo): (Option<&BloomFilter>, Option<Memo>),
    (scan, window_bytes): (ScanScheduler, usize),
    text: &Text,
) -> IoResult<(Anchors, u64)> {
    let context = scan.context;
    let writer = OrderedWriter::new(AnchorWriter::new(
        context,
        context.temporary(FileRole::Sample)?,
        text.geometry,
    ));
    let counts = scan.run(|queue| {
        let (mut chooser, mut count) = (Chooser::new(text), 0);
        let mut waiting = context.arena.slab::<Anchor>(window_bytes / 8 + TILE);
        while let Some(window) = queue.next()? {
            let _choosing = context.monitor.doing(Activity::Anchors);
            let (ticket, mut len) = (window.number, 0);
            let add = |anchors: &[Anchor], last| {
                writer.add(Turn { number: ticket, is_last: last }, &context.monitor, |writer| {
                    writer.append(anchors)
                })
            };
            for (view, first) in text.chunks(window)?.iter().flat_map(tiles) {
                if len + TILE > waiting.len() {
                    add(&waiting[..std::mem::take(&mut len)], false)?;
                }
                let found = memo.and_then(|memo| memo.recall((&view, first), &mut waiting[len..]));
                let found =
                    found.unwrap_or_else(|| chooser.choose(&view, first, &mut waiting[len..]));
                let tile = &mut waiting[len..len + found];
                len += bloom.map_or(found, |bloom| bloom.sift(&view, tile));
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
