//! Decompresses the next few files side by side, while the current one is parsed.
//!
//! Each has a thread, and a share of the memory for its decompressor and for what that has decoded.
//! If a decompressor needs more than its share, all that was decoded ahead is dropped, and files are
//! decompressed one at a time from then on.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use memmap2::MmapMut;

use super::budget::InputBudget;
use super::error::{InputError, StreamFault};
use super::helpers::Helpers;
use super::reader::{ByteSource, Unpacked};
use crate::sync::Lock;

/// Decoded bytes wait in mappings of this size, which leave nothing behind on the heap.
const BLOCK_BYTES: usize = if cfg!(test) { 100 } else { 1 << 20 };
/// What a file needs at least: a window of zstd or xz at their usual levels, and a few blocks.
const LEAST_FILE_BYTES: u64 = if cfg!(test) { 1 << 20 } else { 20 << 20 };
/// More than this is not decoded ahead of one file's parser.
const MOST_QUEUED_BYTES: u64 = 1 << 30;
/// A shorter file is decoded in less time than a thread takes to start.
const LEAST_STORED_BYTES: u64 = if cfg!(test) { 1 } else { 16 << 10 };

/// A mapping, and how much of it is filled.
type Block = (MmapMut, usize);
/// The queues of the files that are not being parsed yet, by their numbers. `None` once given up.
type Waiting = Arc<Lock<Option<HashMap<u64, Receiver<io::Result<Block>>>>>>;

pub(super) struct FilesAhead {
    helpers: Option<Helpers>,
    budget: InputBudget,
    /// How many files are open at once.
    pub(super) files: usize,
    opened: u64,
    waiting: Waiting,
}

impl FilesAhead {
    pub(super) fn new(helpers: Option<Helpers>, budget: InputBudget) -> Self {
        let fitting = (budget.decompressor() / LEAST_FILE_BYTES) as usize;
        let files = helpers.as_ref().map_or(1, |helpers| helpers.threads().min(fitting).max(1));
        Self {
            helpers,
            budget,
            files,
            opened: 0,
            waiting: Arc::new(Lock::new(Some(HashMap::new()))),
        }
    }

    /// Opens a regular file of so many `bytes`, and starts to decompress it if it is compressed.
    pub(super) fn open(&mut self, path: &Path, bytes: u64) -> Result<Unpacked, InputError> {
        let (whole, helpers) = (self.budget.decompressor(), self.helpers.as_ref());
        // Half is for the decompressor, and half for its queue.
        let share = whole / self.files as u64 / 2;
        let is_shared = self.files > 1 && self.waiting.lock().is_some();
        let file = Box::new(File::open(path).map_err(InputError::io(path))?);
        let mut unpacked = Unpacked::new(file, if is_shared { share } else { whole }, helpers);
        if !is_shared || unpacked.compression.is_none() {
            return Ok(unpacked);
        }
        let mut source = Source::Share(unpacked.source);
        if bytes >= LEAST_STORED_BYTES
            && let Source::Share(decoder) =
                std::mem::replace(&mut source, Source::Waiting(self.opened))
        {
            // One more block is being filled, and one read.
            let blocks = (share.min(MOST_QUEUED_BYTES) as usize / BLOCK_BYTES).saturating_sub(2);
            let (sender, queue) = sync_channel(blocks);
            let thread = std::thread::Builder::new().name("era-unpack".into());
            if thread.spawn(|| decode(decoder, sender)).is_ok() {
                self.waiting.lock().get_or_insert_default().insert(self.opened, queue);
            }
            self.opened += 1;
        }
        let (path, waiting) = (path.to_owned(), Arc::clone(&self.waiting));
        unpacked.source =
            Box::new(AheadReader { path, memory: whole, waiting, source, delivered: 0 });
        Ok(unpacked)
    }
}

/// Ends with the file, at its first error, or when the queue is closed.
fn decode(mut decoder: ByteSource, queue: SyncSender<io::Result<Block>>) {
    loop {
        let mut block = match MmapMut::map_anon(BLOCK_BYTES) {
            Ok(mapping) => (mapping, 0),
            Err(error) => return drop(queue.send(Err(error))),
        };
        let mut read = Ok(BLOCK_BYTES);
        while block.1 < BLOCK_BYTES && matches!(read, Ok(1..)) {
            read = decoder.read(&mut block.0[block.1..]);
            block.1 += read.as_ref().unwrap_or(&0);
        }
        match (queue.send(Ok(block)), read) {
            (Ok(()), Ok(1..)) => {}
            (_, Err(error)) => return drop(queue.send(Err(error))),
            _ => return,
        }
    }
}

/// The decoded bytes of a file whose decompressor has only a share of the memory.
struct AheadReader {
    path: PathBuf,
    /// All that there is for decompressors.
    memory: u64,
    waiting: Waiting,
    source: Source,
    delivered: u64,
}

enum Source {
    /// The file's number.
    Waiting(u64),
    /// With the current block, and how much of it was read.
    Queue(Receiver<io::Result<Block>>, Option<Block>, usize),
    /// A decompressor that is not worth a thread.
    Share(ByteSource),
    /// One that has all the memory.
    Whole(ByteSource),
}

impl AheadReader {
    /// `None` if the file has to be decoded again, with all the memory.
    fn read_share(&mut self, output: &mut [u8]) -> Option<io::Result<usize>> {
        loop {
            match &mut self.source {
                Source::Whole(decoder) => return Some(decoder.read(output)),
                Source::Share(decoder) => return Some(decoder.read(output)).filter(has_memory),
                Source::Waiting(number) => {
                    self.source =
                        Source::Queue(self.waiting.lock().as_mut()?.remove(number)?, None, 0);
                }
                Source::Queue(_, Some((block, len)), at) if *at < *len => {
                    return Some((&block[*at..*len]).read(output).inspect(|count| *at += count));
                }
                Source::Queue(queue, current, at) => match queue.recv() {
                    Ok(Ok(block)) => (*current, *at) = (Some(block), 0),
                    Ok(Err(error)) => return Some(Err(error)).filter(has_memory),
                    Err(_) => return Some(Ok(0)),
                },
            }
        }
    }
}

fn has_memory(read: &io::Result<usize>) -> bool {
    let fault = read.as_ref().err().and_then(|error| error.get_ref()?.downcast_ref());
    !matches!(fault, Some(StreamFault::Memory { .. }))
}

impl Read for AheadReader {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        if let Some(read) = self.read_share(output) {
            return read.inspect(|&count| self.delivered += count as u64);
        }
        *self.waiting.lock() = None;
        self.source = Source::Whole(Box::new(io::empty()));
        let mut decoder =
            Unpacked::new(Box::new(File::open(&self.path)?), self.memory, None).source;
        io::copy(&mut decoder.by_ref().take(self.delivered), &mut io::sink())?;
        self.source = Source::Whole(decoder);
        self.read(output)
    }
}
