//! One queue of requests for each window of the text, in blocks of one scratch file.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::plan::{MAX_WINDOW_POSITIONS, SLOT_BYTES, Windows};
use crate::index::Index;
use crate::index::error::{Error, Result};
use crate::index::text_pages::TextPages;
use crate::units::Symbol;

/// A slot holds an offset in its window, until it holds this and a symbol.
const ANSWERED: u32 = MAX_WINDOW_POSITIONS as u32;
const PREFETCH_DISTANCE: usize = 16;

#[derive(Clone, Default)]
struct Queue {
    blocks: Vec<u32>,
    /// Blocks that were taken back.
    taken: usize,
    /// The next slot in the queue's buffer.
    next: usize,
}

struct BlockFile<'a> {
    file: File,
    folder: &'a Path,
    blocks: u32,
}

impl BlockFile<'_> {
    fn append(&mut self, slots: &[u32]) -> Result<u32> {
        self.write(self.blocks, slots)?;
        self.blocks += 1;
        Ok(self.blocks - 1)
    }

    fn write(&self, block: u32, slots: &[u32]) -> Result<()> {
        let offset = u64::from(block) * slots.len() as u64 * SLOT_BYTES;
        self.file.write_all_at(bytemuck::cast_slice(slots), offset).map_err(failed(self.folder))
    }

    fn read(&self, block: u32, slots: &mut [u32]) -> Result<()> {
        let offset = u64::from(block) * slots.len() as u64 * SLOT_BYTES;
        let bytes = bytemuck::cast_slice_mut(slots);
        self.file.read_exact_at(bytes, offset).map_err(failed(self.folder))
    }
}

fn failed(folder: &Path) -> impl FnOnce(io::Error) -> Error {
    move |source| Error::Scratch { folder: folder.to_owned(), source }
}

/// In each round: ask for symbols, answer all, take the answers in the same order, and clear.
pub(super) struct Requests<'a> {
    index: &'a Index,
    windows: Windows,
    window_positions: u64,
    file: BlockFile<'a>,
    queues: Vec<Queue>,
    /// One block for each queue.
    buffers: Vec<u32>,
    text: TextPages,
}

impl<'a> Requests<'a> {
    pub(super) fn new(index: &'a Index, windows: Windows, folder: &'a Path) -> Result<Self> {
        let file = tempfile::tempfile_in(folder).map_err(failed(folder))?;
        let window_positions = windows.pages * index.text.layout.stride as u64;
        let count = index.leaf_count().div_ceil(window_positions) as usize;
        Ok(Self {
            index,
            windows,
            window_positions,
            file: BlockFile { file, folder, blocks: 0 },
            queues: vec![Queue::default(); count],
            buffers: vec![0; count * windows.block_slots],
            text: TextPages::default(),
        })
    }

    #[inline(always)]
    pub(super) fn ask(&mut self, position: u64) -> Result<()> {
        let (window, slots) =
            ((position / self.window_positions) as usize, self.windows.block_slots);
        let (queue, buffer) =
            (&mut self.queues[window], &mut self.buffers[window * slots..][..slots]);
        buffer[queue.next] = (position % self.window_positions) as u32;
        queue.next += 1;
        if queue.next == slots {
            queue.blocks.push(self.file.append(buffer)?);
            queue.next = 0;
        }
        Ok(())
    }

    pub(super) fn answer_all(&mut self) -> Result<()> {
        let slots = self.windows.block_slots;
        for (queue, buffer) in self.queues.iter_mut().zip(self.buffers.chunks_mut(slots)) {
            if queue.next > 0 {
                buffer[queue.next..].fill(ANSWERED);
                queue.blocks.push(self.file.append(buffer)?);
            }
            queue.next = slots;
        }
        (0..self.queues.len()).try_for_each(|window| self.answer(window))
    }

    /// A window with too many barriers is loaded, and its queue gone through, in several parts.
    fn answer(&mut self, window: usize) -> Result<()> {
        let (files, coding) = (&self.index.files, &self.index.text);
        let first = window as u64 * self.windows.pages;
        let end = coding.layout.pages(self.index.leaf_count()).min(first + self.windows.pages);
        let start = window as u64 * self.window_positions;
        let place = |slot: u32| coding.locate(start + u64::from(slot));
        let (blocks, mut next) = (&self.queues[window].blocks, first);
        let buffer = &mut self.buffers[..self.windows.block_slots];
        while next < end && !blocks.is_empty() {
            self.text.read(files, &coding.layout, next..end, self.windows.barrier_bytes)?;
            next = self.text.numbers().end;
            let limit = ((next - first) * coding.layout.stride as u64) as u32;
            for &block in blocks {
                self.file.read(block, buffer)?;
                for at in 0..buffer.len() {
                    if let Some(&ahead) = buffer.get(at + PREFETCH_DISTANCE) {
                        self.text.prefetch(coding, place(ahead));
                    }
                    if buffer[at] < limit {
                        let symbol = self.text.symbol(coding, place(buffer[at]));
                        buffer[at] = ANSWERED | u32::from(symbol.ordinal());
                    }
                }
                self.file.write(block, buffer)?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn take(&mut self, position: u64) -> Result<Symbol> {
        let (window, slots) =
            ((position / self.window_positions) as usize, self.windows.block_slots);
        let (queue, buffer) =
            (&mut self.queues[window], &mut self.buffers[window * slots..][..slots]);
        if queue.next == slots {
            let block = queue.blocks.get(queue.taken).ok_or_else(|| self.index.inconsistent())?;
            self.file.read(*block, buffer)?;
            (queue.taken, queue.next) = (queue.taken + 1, 0);
        }
        queue.next += 1;
        Ok(Symbol::from_low_bits(buffer[queue.next - 1].into()))
    }

    pub(super) fn clear(&mut self) {
        self.queues.fill(Queue::default());
        self.file.blocks = 0;
    }
}
