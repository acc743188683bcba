//! A packed text on disk, as the passes of a build see it.

use super::{
    Anchor, Anchors, Barrier, Coding, DepthBound, Geometry, Key, KeyRange, MAX_WORDS, Meta,
    PageSuffix, PageView, RankWords, Tail, TextChunk,
};
use crate::io::{Context, IoResult};
use crate::scan::{BlockRun, Column, Window};
use crate::trace::{Pass, Purpose};
use crate::units::Position;

pub(crate) struct Text {
    pub(crate) geometry: Geometry,
    pub(crate) coding: Coding,
    pub(crate) bound: DepthBound,
    /// 0 for the user's text, and one more for each reduction.
    pub(crate) level: u8,
    /// The round that reads whole keys.
    pub(crate) full_range: KeyRange,
    /// The bits of a key's words that lie within the depth bound.
    pub(crate) key_masks: [u64; MAX_WORDS],
    pages: Column,
    barriers: Column,
    pub(crate) anchors: Option<Anchors>,
    /// Whether the pages and barriers are in memory, and have passed their checks.
    is_held: bool,
    resident: Option<TextChunk>,
}

impl Text {
    pub(crate) fn new(
        geometry: Geometry,
        [pages, barriers]: [Column; 2],
        coding: Coding,
        bound: DepthBound,
        level: u8,
    ) -> Self {
        let full_range = KeyRange::new(0, bound.depth(), geometry.layout.bits, true);
        let key_masks = Key::LAST.prefix(bound.depth(), geometry.layout.bits).words;
        Self {
            geometry,
            coding,
            bound,
            level,
            full_range,
            key_masks,
            pages,
            barriers,
            anchors: None,
            is_held: false,
            resident: None,
        }
    }

    /// What a pass reads: pages, barriers, and anchors if it needs tails.
    pub(crate) fn columns(&self, tails: bool) -> Vec<Column> {
        let anchors = self.anchors.as_ref().filter(|_| tails).map(|anchors| &anchors.column);
        [&self.pages, &self.barriers].into_iter().chain(anchors).cloned().collect()
    }

    pub(crate) fn bytes(&self, tails: bool) -> u64 {
        self.columns(tails).iter().map(Column::len).sum()
    }

    pub(crate) fn bits(&self) -> u32 {
        self.geometry.layout.bits
    }

    pub(crate) fn is_ranked(&self) -> bool {
        self.anchors.as_ref().is_some_and(|anchors| anchors.ranked)
    }

    /// How to read the anchors' ranks, once they have them.
    pub(crate) fn ranks(&self) -> Option<RankWords> {
        let ranked = self.anchors.as_ref().filter(|anchors| anchors.ranked);
        ranked.map(|anchors| RankWords::for_ranks(anchors.count()))
    }

    /// The stretches of a window of a pass over [`Self::columns`].
    pub(crate) fn chunks(&self, window: Window) -> IoResult<Vec<TextChunk>> {
        window.runs.into_iter().map(|run| self.chunk(run)).collect()
    }

    fn chunk(&self, run: BlockRun) -> IoResult<TextChunk> {
        let (block, mut columns) = (run.blocks.start, run.columns.into_iter());
        let anchors_at = self.anchors.as_ref().map_or(0, |anchors| anchors.column.start(block));
        let mut chunk = TextChunk {
            geometry: self.geometry,
            first_page: (block * self.geometry.block_pages) as u64,
            pages: columns.next().unwrap_or_default(),
            barrier_starts: vec![0],
            barriers: columns.next().unwrap_or_default(),
            first_anchor: anchors_at / size_of::<Anchor>() as u64,
            anchors: columns.next().unwrap_or_default(),
            anchor_cells: None,
        };
        let (checked, entry) = (self.is_held, size_of::<Barrier>() as u64);
        for number in chunk.page_numbers() {
            let page = chunk.raw_page(number);
            if !checked && !page.is_intact(number) {
                return Err(self.pages.file.damaged());
            }
            chunk
                .barrier_starts
                .push(page.barrier_entries().end - self.barriers.start(block) / entry);
            if !checked && !chunk.raw_page(number).owns(chunk.page(number).barriers) {
                return Err(self.barriers.file.damaged());
            }
        }
        Ok(chunk)
    }

    /// Memory that [`Self::make_resident`] takes.
    pub(crate) fn resident_bytes(&self) -> u64 {
        self.bytes(true)
            + (self.bytes(true) - self.bytes(false)) / 8
            + self.pages.len() / 256
            + (32 << 10)
    }

    /// Holds the text and its anchors, so that no later pass touches the disk.
    pub(crate) fn make_resident(&mut self, context: &Context) -> IoResult<()> {
        self.load(context)?;
        let anchors = self.anchors.as_mut().map(|anchors| &mut anchors.column);
        let columns = [&mut self.pages, &mut self.barriers].into_iter().chain(anchors);
        let columns = columns.map(|column| column.load(context)).collect::<IoResult<_>>()?;
        let mut whole = self.chunk(BlockRun { blocks: 0..self.geometry.blocks(), columns })?;
        whole.index_anchors(context);
        self.resident = Some(whole);
        Ok(())
    }

    /// Undoes [`Self::load`].
    pub(crate) fn unload(&mut self) {
        self.is_held = false;
        self.pages.unload();
        self.barriers.unload();
    }

    /// Reads the pages and barriers into memory, from where later passes take them.
    pub(crate) fn load(&mut self, context: &Context) -> IoResult<()> {
        if self.is_held {
            return Ok(());
        }
        let (started, columns) =
            (context.monitor.now(), vec![self.pages.load(context)?, self.barriers.load(context)?]);
        self.chunk(BlockRun { blocks: 0..self.geometry.blocks(), columns })?;
        self.is_held = true;
        context.monitor.counters.text_bytes_unshared.add(self.pages.len());
        context.monitor.pass(Pass {
            purpose: Purpose::Load,
            level: self.level,
            started,
            ended: context.monitor.now(),
            trees: 1,
            active_leaves: 0,
            range: 0,
            bytes_read: self.pages.len(),
            bytes_unshared: self.pages.len(),
            bytes_skipped: 0,
        });
        Ok(())
    }

    pub(crate) fn resident(&self) -> Option<&TextChunk> {
        self.resident.as_ref()
    }

    /// The words and the [`Meta`] of the key of the suffix at `offset` of `view`, whose first
    /// barrier is `barrier`.
    #[inline(always)]
    pub(crate) fn codes(
        &self,
        view: &PageView,
        PageSuffix { offset, barrier }: PageSuffix,
        label: u64,
    ) -> ([u64; MAX_WORDS], Meta) {
        let (mut words, mut meta) =
            (view.page.words(offset * view.bits as usize), Meta::NO_BARRIER);
        if barrier.is_some_and(|run| run.start() < offset + self.full_range.range) {
            let (mut read, range) = (Default::default(), &self.full_range);
            meta = view
                .read(PageSuffix { offset, barrier }, range, range.words, &self.coding, &mut read)
                .labelled(label)
                .for_order();
            words = read;
        }
        (std::array::from_fn(|index| words[index] & self.key_masks[index]), meta)
    }

    /// The first word of [`Self::codes`].
    #[inline(always)]
    pub(crate) fn lead(&self, view: &PageView, suffix: PageSuffix) -> u64 {
        let (mut words, key_range) = (Default::default(), KeyRange { start: 0, ..self.full_range });
        view.read(suffix, &key_range, 1, &self.coding, &mut words);
        words[0] & self.key_masks[0]
    }

    /// The tail of the leaf at `position`, whose key has `meta` and whose next anchor is `next`.
    #[inline(always)]
    pub(crate) fn tail(
        &self,
        meta: Meta,
        position: Position,
        label: u64,
        next: Option<Anchor>,
    ) -> Tail {
        match Tail::new(position, next, self.bound) {
            _ if meta.is_terminated() => Tail::default(),
            tail if self.is_ranked() => tail,
            tail => Tail { rank: label, ..tail },
        }
    }
}
