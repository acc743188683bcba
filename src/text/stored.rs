//! A packed text on disk, as the passes of a build see it.
//!
//! A text is up to three files, which a pass reads in step as columns: pages, barriers and anchors.
//! The pages and barriers may be *loaded*, so that passes take them from memory. A *resident* text
//! has its anchors in memory too, all as one [`TextChunk`] that any thread can read without a pass.

use super::{
    Anchor, Anchors, Barrier, Coding, DepthBound, Geometry, Key, KeyRange, MAX_WORDS, Meta,
    PageLayout, PageSuffix, PageView, RankWords, Tail, TextChunk, Triggers,
};
use crate::io::{Context, IoResult};
use crate::scan::{BlockRun, Column, Window};
use crate::trace::{Pass, Purpose};
use crate::units::Position;

/// The user's text or a reduced one, with all that is needed to read keys from it.
pub(crate) struct Text {
    pub(crate) geometry: Geometry,
    pub(crate) coding: Coding,
    pub(crate) bound: DepthBound,
    /// 0 for the user's text, 1 for its reduced text, 2 for that one's, and so on.
    pub(crate) level: u8,
    /// The range that covers a whole key.
    pub(crate) full_range: KeyRange,
    /// The bits of a key's words that lie within the depth bound.
    pub(crate) key_masks: [u64; MAX_WORDS],
    pages: Column,
    barriers: Column,
    pub(crate) anchors: Option<Anchors>,
    triggers: Option<Triggers>,
    /// Whether the pages and barriers are in memory, and have passed their checks.
    is_loaded: bool,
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
            triggers: None,
            is_loaded: false,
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

    /// Panics unless it has any.
    pub(crate) fn triggers(&self) -> &Triggers {
        self.triggers.as_ref().expect("triggers are chosen before seeds are sorted")
    }

    pub(crate) fn set_triggers(&mut self, triggers: Triggers) {
        // A block's seeds extend a context beyond it, where any position may be an anchor.
        let beyond = triggers.shape.longest_context() + 1;
        self.anchors = self.anchors.take().map(|all| all.looking_ahead(beyond));
        self.triggers = Some(triggers);
    }

    pub(crate) fn is_ranked(&self) -> bool {
        self.anchors.as_ref().is_some_and(|anchors| anchors.ranked)
    }

    /// How to read the anchors' ranks, once they have them.
    pub(crate) fn ranks(&self) -> Option<RankWords> {
        let ranked = self.anchors.as_ref().filter(|anchors| anchors.ranked);
        ranked.map(|anchors| RankWords::for_ranks(anchors.count(), self.coding.symbol_bits()))
    }

    /// The chunks in a window of a pass over [`Self::columns`], with their checksums verified.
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
            anchor_index: None,
        };
        let (is_checked, entry_bytes) = (self.is_loaded, size_of::<Barrier>() as u64);
        for number in chunk.page_numbers() {
            let page = chunk.raw_page(number);
            if !is_checked && !page.is_intact(number) {
                return Err(self.pages.file.damaged());
            }
            chunk
                .barrier_starts
                .push(page.barrier_entries().end - self.barriers.start(block) / entry_bytes);
            if !is_checked && !chunk.raw_page(number).owns(chunk.page(number).barriers) {
                return Err(self.barriers.file.damaged());
            }
        }
        Ok(chunk)
    }

    /// Memory that [`Self::make_resident`] takes.
    pub(crate) fn resident_bytes(&self) -> u64 {
        /// A margin for rounding each buffer up to whole pages.
        const ROUNDING_BYTES: u64 = 32 << 10;
        let anchor_index = (self.bytes(true) - self.bytes(false)) / 8;
        // A word for each page of the usual size, in a vector that grows by doubling.
        let barrier_starts =
            self.pages.len() / (PageLayout::PAGE_BYTES / (2 * size_of::<u64>())) as u64;
        self.bytes(true) + anchor_index + barrier_starts + ROUNDING_BYTES
    }

    /// Loads the text and its anchors, so that no later pass touches the disk.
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

    /// Frees all its memory and closes the file of anchors, once no more keys will be read.
    pub(crate) fn release(&mut self) {
        (self.resident, self.anchors, self.triggers) = (None, None, None);
        self.unload();
    }

    /// Undoes [`Self::load`].
    pub(crate) fn unload(&mut self) {
        self.is_loaded = false;
        self.pages.unload();
        self.barriers.unload();
    }

    /// Reads the pages and barriers into memory, from where later passes take them.
    pub(crate) fn load(&mut self, context: &Context) -> IoResult<()> {
        if self.is_loaded {
            return Ok(());
        }
        let (started, columns) =
            (context.monitor.now(), vec![self.pages.load(context)?, self.barriers.load(context)?]);
        self.chunk(BlockRun { blocks: 0..self.geometry.blocks(), columns })?;
        self.is_loaded = true;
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

    /// The words and the [`Meta`] of `suffix`'s key: all of it but the tail.
    #[inline(always)]
    pub(crate) fn codes(
        &self,
        view: &PageView,
        suffix: PageSuffix,
        label: u64,
    ) -> ([u64; MAX_WORDS], Meta) {
        let (mut words, mut meta) =
            (view.page.words(suffix.offset * view.bits as usize), Meta::NO_BARRIER);
        if suffix.barrier.is_some_and(|run| run.start() < suffix.offset + self.full_range.range) {
            let (mut padded, range) = (Default::default(), &self.full_range);
            let tag = view.read(suffix, range, range.words, &self.coding, &mut padded);
            meta = tag.labelled(label).for_order();
            words = padded;
        }
        (std::array::from_fn(|index| words[index] & self.key_masks[index]), meta)
    }

    /// The lead of `suffix`'s key.
    #[inline(always)]
    pub(crate) fn lead(&self, view: &PageView, suffix: PageSuffix) -> u64 {
        let (mut words, key_range) = (Default::default(), KeyRange { start: 0, ..self.full_range });
        view.read(suffix, &key_range, 1, &self.coding, &mut words);
        words[0] & self.key_masks[0]
    }

    /// The tail of the leaf at `position`, whose key has `meta` and whose next anchor is `next`.
    /// Until anchors are ranked, `label` takes the place of the rank and keeps keys distinct.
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
