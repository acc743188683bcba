//! The passes that choose anchors. Each member of the crew takes a share of the text.

use super::Ranker;
use super::chooser::{Chooser, TILE};
use super::memo::{Marks, Memo};
use super::sieve::{self, Cells, Sieve};
use crate::forest::Plan;
use crate::io::{InTurn, IoResult};
use crate::scan::{PassLabel, Scan, Windows};
use crate::text::{Anchor, AnchorWriter, Anchors, PageView, Stretch, Text};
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
        let (rig, crew, tracks) = (self.rig, self.crew, text.tracks(false));
        let window_bytes = Plan::scan_window(self.thread_bytes(), self.knobs);
        let passing = 7 * window_bytes.max(rig.scratch.segment_bytes());
        let spare = self.thread_bytes().saturating_sub(passing) * rig.threads();
        let mut cells = Cells::new((rig, crew), text, if self.knobs.no_sieve { 0 } else { spare });
        // A window's anchors wait for their turn in memory, and unless they are sieved they may
        // well be larger than its text.
        let text_bytes = if cells.is_some() { window_bytes } else { window_bytes / 4 };
        let windows = Windows::within(&tracks, crew.share_of(text.geometry.blocks()), text_bytes);
        let label = PassLabel::new(Purpose::Anchors, text.level);
        let scan = Scan { rig, tracks: &tracks, windows: &windows, demand: None, label };
        let left = cells.as_ref().map(|cells| spare.saturating_sub(cells.bytes()));
        let mut marks = left.and_then(|left| Marks::new(rig, text.geometry, left));
        let memo = marks.as_mut().map(|marks| marks.memo(text.geometry));
        if let Some(cells) = &mut cells {
            fill((&cells.sieve(text), memo), scan, text)?;
            cells.merge(rig, crew);
        }
        let sieve = cells.as_mut().map(|cells| cells.sieve(text));
        let (own, count) = list((sieve.as_ref(), memo), (scan, window_bytes), text)?;
        let sieved_to = sieve.map_or(0, |_| sieve::depth(text));
        drop((cells, marks));
        let count = crew.gather(count).into_iter().sum();
        Ok(Chosen { anchors: self.join(own, text)?, count, sieved_to })
    }

    /// The anchors of all members.
    fn join(&self, own: Anchors, text: &Text) -> IoResult<Anchors> {
        if self.crew.members() == 1 {
            return Ok(own);
        }
        let rig = self.rig;
        let mut all = AnchorWriter::new(rig, rig.temporary(FileRole::Sample)?, text.geometry);
        for from in 0..self.crew.members() {
            let file = Some(&own.track.file);
            self.crew.file((rig, from), file, &mut |bytes| all.append(Anchor::slice(bytes)))?;
        }
        all.finish(false)
    }
}

fn fill((sieve, memo): (&Sieve, Option<Memo>), scan: Scan, text: &Text) -> IoResult<Vec<()>> {
    scan.run(|feed| {
        let (mut chooser, mut tile) = (Chooser::new(text), scan.rig.arena.slab::<Anchor>(TILE));
        while let Some(window) = feed.next()? {
            let _choosing = scan.rig.monitor.doing(Activity::Anchors);
            for (view, first) in text.stretches(window)?.iter().flat_map(tiles) {
                let found = chooser.choose(&view, first, &mut tile);
                sieve.note(&view, &tile[..found]);
                memo.inspect(|memo| memo.note((&view, first), &tile[..found]));
            }
        }
        Ok(())
    })
}

/// The anchors that pass the sieve, and the number of all.
fn list(
    (sieve, memo): (Option<&Sieve>, Option<Memo>),
    (scan, window_bytes): (Scan, usize),
    text: &Text,
) -> IoResult<(Anchors, u64)> {
    let rig = scan.rig;
    let writer =
        InTurn::new(AnchorWriter::new(rig, rig.temporary(FileRole::Sample)?, text.geometry));
    let counts = scan.run(|feed| {
        let (mut chooser, mut count) = (Chooser::new(text), 0);
        let mut waiting = rig.arena.slab::<Anchor>(window_bytes / 8 + TILE);
        while let Some(window) = feed.next()? {
            let _choosing = rig.monitor.doing(Activity::Anchors);
            let (ticket, mut len) = (window.number, 0);
            let add = |anchors: &[Anchor], last| {
                writer.add((ticket, last), &rig.monitor, |writer| writer.append(anchors))
            };
            for (view, first) in text.stretches(window)?.iter().flat_map(tiles) {
                if len + TILE > waiting.len() {
                    add(&waiting[..std::mem::take(&mut len)], false)?;
                }
                let found = memo.and_then(|memo| memo.recall((&view, first), &mut waiting[len..]));
                let found =
                    found.unwrap_or_else(|| chooser.choose(&view, first, &mut waiting[len..]));
                let tile = &mut waiting[len..len + found];
                len += sieve.map_or(found, |sieve| sieve.sift(&view, tile));
                count += found as u64;
            }
            add(&waiting[..len], true)?;
        }
        Ok(count)
    })?;
    Ok((writer.into_inner().finish(false)?, counts.iter().sum()))
}

/// The page and the first offset of each tile.
fn tiles(stretch: &Stretch) -> impl Iterator<Item = (PageView<'_>, usize)> {
    stretch.pages().flat_map(|view| (0..view.len).step_by(TILE).map(move |first| (view, first)))
}
