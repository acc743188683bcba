//! Decompresses the blocks of a bgzf file side by side.
//!
//! Each block is a gzip member whose header gives its length, so blocks can be told apart without
//! decoding them. At the end of the file, or at anything irregular, a [`Decompressor`] takes over
//! from the first block that was not delivered, and is the one to report errors.

use std::io::{self, Cursor, Read};

use super::buffered::Buffered;
use super::decompress::{Compression, Decompressor, MEMBER_HEADER};
use super::helpers::{Helpers, JobQueue};

/// The most that a block takes, compressed or not.
const BLOCK_BYTES: usize = 64 << 10;
/// A job of so many blocks takes about a millisecond, far more than handing it over.
const BLOCKS_PER_JOB: usize = 4;
/// Its blocks, what they decode to, and the decoder.
const JOB_BYTES: u64 = (2 * BLOCKS_PER_JOB as u64 + 1) * BLOCK_BYTES as u64;

struct Blocks {
    stored: Vec<u8>,
    /// What they hold, and whether the last is empty. `None` if one is irregular.
    decoded: Option<(Vec<u8>, bool)>,
}

pub(super) struct BgzfReader {
    /// `None` once `serial` has it.
    input: Option<Buffered>,
    memory: u64,
    queue: JobQueue<Blocks>,
    ready: Cursor<Vec<u8>>,
    ends_empty: bool,
    serial: Option<Decompressor>,
}

impl BgzfReader {
    pub(super) fn new(input: Buffered, helpers: &Helpers, memory: u64) -> Self {
        let queue = helpers.queue((memory / JOB_BYTES).saturating_sub(1) as usize);
        Self {
            input: Some(input),
            memory,
            queue,
            ready: Cursor::default(),
            ends_empty: true,
            serial: None,
        }
    }

    fn refill(&mut self) {
        let Some(input) = &mut self.input else { return };
        while self.queue.has_room()
            && let (stored, ends) = whole_blocks(input)
            && !stored.is_empty()
        {
            self.queue.push(move || Blocks { decoded: decode(&stored, &ends), stored });
        }
        match self.queue.pop() {
            Some(Blocks { decoded: Some((bytes, ends_empty)), .. }) => {
                (self.ready, self.ends_empty) = (Cursor::new(bytes), ends_empty);
            }
            failed => {
                let undelivered = failed.into_iter().chain(std::iter::from_fn(|| self.queue.pop()));
                let stored =
                    Cursor::new(Vec::from_iter(undelivered.flat_map(|blocks| blocks.stored)));
                let rest = self.input.take().map(|input| Buffered::new(stored.chain(input)));
                self.serial =
                    rest.map(|rest| Decompressor::within_bgzf(rest, self.memory, self.ends_empty));
            }
        }
    }
}

impl Read for BgzfReader {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        loop {
            match (self.ready.read(output)?, &mut self.serial) {
                (0, Some(serial)) => return serial.read(output),
                (0, None) => self.refill(),
                (count, _) => return Ok(count),
            }
        }
    }
}

/// Takes the blocks of one job, as far as they are whole. Also returns where each ends.
fn whole_blocks(input: &mut Buffered) -> (Vec<u8>, Vec<usize>) {
    let (mut stored, mut ends) = (Vec::new(), Vec::new());
    while ends.len() < BLOCKS_PER_JOB
        && let Some(header @ &[.., low, high]) = input.peek(MEMBER_HEADER).get(..MEMBER_HEADER)
        && Compression::of(header) == Some(Compression::Bgzf)
        && let len = usize::from(u16::from_le_bytes([low, high])) + 1
        && let Some(block) = input.peek(len).get(..len)
    {
        stored.extend_from_slice(block);
        ends.push(stored.len());
        input.consume(len);
    }
    (stored, ends)
}

fn decode(stored: &[u8], ends: &[usize]) -> Option<(Vec<u8>, bool)> {
    let (mut bytes, mut start, mut is_empty) =
        (Vec::with_capacity(ends.len() * BLOCK_BYTES + 1), 0, true);
    for &end in ends {
        let (block, mut decoder) = (&stored[start..end], Decompressor::gzip_decoder());
        let status =
            decoder.decompress_vec(block, &mut bytes, flate2::FlushDecompress::Finish).ok()?;
        if status != flate2::Status::StreamEnd || decoder.total_in() != block.len() as u64 {
            return None;
        }
        (start, is_empty) = (end, decoder.total_out() == 0);
    }
    Some((bytes, is_empty))
}
