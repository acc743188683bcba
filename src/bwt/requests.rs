//! One queue of requests for each window of the text.
//!
//! A queue has one block in memory, and its full blocks in a scratch file that all queues share. An
//! answer overwrites its request, so a queue keeps its order and a request needs no tag.

use std::path::Path;

use super::plan::{MAX_WINDOW_POSITIONS, WindowPlan};
use crate::cpu::{Divisor, with_vectors};
use crate::format::MAX_ROWS;
use crate::index::{Error, PageOffset, Result, Store, TextCoding, TextPages};
use crate::spill::{ScratchFile, ScratchFolder, SpillError};
use crate::units::Symbol;

/// A request is an offset in its window. Its answer is this bit and a symbol.
const ANSWERED: u32 = MAX_WINDOW_POSITIONS as u32;

#[derive(Clone, Default)]
struct BlockQueue {
    /// The numbers of its blocks in the file.
    blocks: Vec<u32>,
    /// How many of them were read back with their answers.
    taken: usize,
    /// The next slot in the queue's buffer.
    next: usize,
}

/// A scratch file as an array of blocks of one size.
struct BlockFile {
    file: ScratchFile,
    blocks: u32,
}

impl BlockFile {
    fn append(&mut self, slots: &[u32]) -> Result<u32> {
        self.write(self.blocks, slots)?;
        self.blocks += 1;
        Ok(self.blocks - 1)
    }

    fn write(&mut self, block: u32, slots: &[u32]) -> Result<()> {
        self.file.write(u64::from(block) * slots.len() as u64, slots).map_err(scratch_error)
    }

    fn read(&self, block: u32, slots: &mut [u32]) -> Result<()> {
        self.file.read(u64::from(block) * slots.len() as u64, slots).map_err(scratch_error)
    }
}

fn scratch_error(SpillError { folder, source }: SpillError) -> Error {
    Error::Scratch { folder, source }
}

/// In each round: ask for symbols, answer all, take the answers in the same order, and clear.
pub(super) struct RequestQueues<'a> {
    index: &'a Store,
    windows: WindowPlan,
    window_positions: u64,
    by_window: Divisor,
    file: BlockFile,
    queues: Vec<BlockQueue>,
    /// One block for each queue.
    buffers: Vec<u32>,
    text: TextPages,
}

impl<'a> RequestQueues<'a> {
    pub(super) fn new(index: &'a Store, windows: WindowPlan, folder: &Path) -> Self {
        let window_positions = windows.pages * index.text_coding().layout.stride as u64;
        let count = index.leaf_count().div_ceil(window_positions) as usize;
        Self {
            index,
            windows,
            window_positions,
            by_window: Divisor::new(window_positions),
            file: BlockFile { file: ScratchFolder::new(folder).file(), blocks: 0 },
            queues: vec![BlockQueue::default(); count],
            buffers: vec![0; count * windows.block_slots],
            text: TextPages::default(),
        }
    }

    #[inline(always)]
    pub(super) fn ask(&mut self, position: u64) -> Result<()> {
        let (window, slots) =
            (self.by_window.quotient(position) as usize, self.windows.block_slots);
        let (queue, buffer) =
            (&mut self.queues[window], &mut self.buffers[window * slots..][..slots]);
        buffer[queue.next] = (position - window as u64 * self.window_positions) as u32;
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

    /// Answers the requests of one window. If its barriers do not fit, it is loaded a few pages at
    /// a time, with a pass over its queue for each load.
    fn answer(&mut self, window: usize) -> Result<()> {
        let coding = self.index.text_coding();
        let first = window as u64 * self.windows.pages;
        let end = self.index.text_page_count().min(first + self.windows.pages);
        let start = window as u64 * self.window_positions;
        let (blocks, mut next) = (&self.queues[window].blocks, first);
        let buffer = &mut self.buffers[..self.windows.block_slots];
        while next < end && !blocks.is_empty() {
            self.index.read_text_pages(next..end, self.windows.barrier_bytes, &mut self.text)?;
            next = self.text.numbers().end;
            let limit = ((next - first) * coding.layout.stride as u64) as u32;
            for &block in blocks {
                self.file.read(block, buffer)?;
                with_vectors(
                    #[inline(always)]
                    || {
                        for slots in buffer.chunks_mut(MAX_ROWS) {
                            answer_batch(&self.text, coding, start, limit, slots);
                        }
                    },
                );
                self.file.write(block, buffer)?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn take(&mut self, position: u64) -> Result<Symbol> {
        let (window, slots) =
            (self.by_window.quotient(position) as usize, self.windows.block_slots);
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
        self.queues.fill(BlockQueue::default());
        self.file.blocks = 0;
    }
}

/// Answers those of `slots` that ask for an offset below `limit`, counted from position `start`.
#[inline(always)]
fn answer_batch(text: &TextPages, coding: &TextCoding, start: u64, limit: u32, slots: &mut [u32]) {
    let (mut places, mut asking, mut count) = ([PageOffset::default(); MAX_ROWS], [0; MAX_ROWS], 0);
    for (index, &slot) in slots.iter().enumerate().filter(|&(_, &slot)| slot < limit) {
        (places[count], asking[count]) = (coding.locate(start + u64::from(slot)), index as u8);
        text.prefetch(coding, places[count]);
        count += 1;
    }
    let mut symbols = [Symbol::TERMINATOR; MAX_ROWS];
    text.symbols(coding, &places[..count], &mut symbols);
    for (&index, symbol) in asking[..count].iter().zip(symbols) {
        slots[usize::from(index)] = ANSWERED | symbol.ordinal();
    }
}
