//! The first stage: reading the input, once, into a *spool* of one byte for each position.
//!
//! The text cannot be packed as it is read, since its alphabet is not known until the end, and the
//! input may be a pipe. One thread takes the records in order and writes the spool. The others count the letters in its
//! full buffers, and when they fall behind, the parser counts a buffer itself.
//!
//! Any byte may be a symbol, so terminators are marked in a bit vector. In the spool a terminator
//! has a *placeholder*, a copy of the byte before it, which adds no run of letters to the counts.
//! The records `AC` and `GGT` become the bytes `ACCGGTT` and the bits `0010001`.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use bytes::Bytes;

use super::checkpoint::{FileDigest, InputContents};
use super::memory::{READING_SEGMENTS, ReadingPlan};
use super::progress::StageWork;
use super::session::Session;
use super::{Error, Stage};
use crate::format::write::RecordsWriter;
use crate::input::{Inputs, Notice, RecordSink};
use crate::io::{Appender, Context, DiskFile, IoError, IoResult};
use crate::sync::Lock;
use crate::text::ByteCounts;
use crate::trace::{Activity, FileRole};

/// The records and the terminators are small: each fills one segment while another is written.
const SMALL_FILE_SEGMENTS: usize = 2;
const SYMBOL_SEGMENTS: usize = READING_SEGMENTS - 2 * SMALL_FILE_SEGMENTS;
/// Full buffers that may wait for each counting thread, so that it finds the next one ready.
const QUEUED_PER_COUNTER: usize = 2;

/// The text as bytes.
pub(super) struct Spool {
    /// A byte for each position.
    pub(super) symbols: Arc<DiskFile>,
    /// A bit for each position, set at terminators.
    pub(super) terminators: Arc<DiskFile>,
    pub(super) byte_counts: ByteCounts,
    pub(super) contents: InputContents,
}

/// A spool whose counts are not final.
struct ParsedInput {
    /// It has counted only the buffers that no other thread took, and their placeholders too.
    spool: Spool,
    /// How often each byte stands for a terminator.
    placeholders: [u64; 256],
}

/// Parses the inputs, and writes their records to the file `records`.
pub(super) fn spool(session: &Session, inputs: &Inputs, records: &Path) -> Result<Spool, Error> {
    let work = StageWork::of(inputs.total_bytes().unwrap_or(0));
    session.stages.enter(&session.monitor, Stage::Read, work);
    let plan = ReadingPlan::new(session.options);
    let context = Context::start(&session.disk, plan.context)?;
    let (sender, receiver) = sync_channel::<Bytes>(QUEUED_PER_COUNTER * (context.threads() - 1));
    let (sender, receiver) = (Lock::new(Some(sender)), Lock::new(receiver));
    let parsed = Lock::new(None);
    let counts_by_thread = context.on_all_threads(|worker| {
        // The parser takes the only sender, so that the queue closes when it is done.
        let to_count = sender.lock().take_if(|_| worker == 0);
        if let Some(to_count) = to_count {
            let _parsing = context.monitor.doing(Activity::Parse);
            *parsed.lock() =
                Some(parse(session, &context, inputs, plan.input_memory, to_count, records));
        }
        let mut byte_counts = ByteCounts::default();
        while let Some(bytes) = next_buffer(&receiver) {
            let _counting = context.monitor.doing(Activity::Parse);
            byte_counts.add(&bytes);
        }
        Ok(byte_counts)
    })?;
    let ParsedInput { mut spool, placeholders } = parsed.into_inner().expect("worker 0 has run")?;
    counts_by_thread.iter().for_each(|byte_counts| spool.byte_counts.merge(byte_counts));
    for (count, placeholders) in spool.byte_counts.counts.iter_mut().zip(placeholders) {
        *count -= placeholders;
    }
    spool.contents.symbol_counts = spool.byte_counts.counts.to_vec();
    Ok(spool)
}

/// Writes the spool and the records, and offers each full buffer of symbols `to_count`.
fn parse(
    session: &Session,
    context: &Context,
    inputs: &Inputs,
    memory: u64,
    to_count: SyncSender<Bytes>,
    records_path: &Path,
) -> Result<ParsedInput, Error> {
    let mut records_file = Appender::new(
        context,
        context.disk.create(records_path, FileRole::Index)?,
        SMALL_FILE_SEGMENTS,
    );
    let mut sink = Spooler {
        session,
        symbols: Appender::new(context, context.temporary(FileRole::Scratch)?, SYMBOL_SEGMENTS),
        terminators: Appender::new(
            context,
            context.temporary(FileRole::Scratch)?,
            SMALL_FILE_SEGMENTS,
        ),
        pending_bits: 0,
        records: RecordsWriter::new(&mut records_file),
        records_path,
        name: Vec::new(),
        record_start: 0,
        last_byte: 0,
        placeholders: [0; 256],
        to_count,
        byte_counts: ByteCounts::default(),
    };
    let summary = inputs.read(&session.options.input, memory, &mut sink)?;
    sink.byte_counts.add(sink.symbols.unwritten());
    // One word further, so that the last word of bits is written too.
    sink.skip_bits_to(sink.symbols.len() + u64::from(u64::BITS))?;
    let Spooler { symbols, terminators, records, byte_counts, placeholders, .. } = sink;
    let records = records.finish().map_err(|error| IoError::unwrapped(error, records_path))?;
    let (symbols, terminators) = (symbols.finish()?, terminators.finish()?);
    let contents = InputContents {
        summary,
        symbol_counts: Vec::new(),
        symbols_checksum: symbols.checksum(),
        records_file: FileDigest::of(&*records_file.finish()?)?,
        records,
    };
    Ok(ParsedInput { spool: Spool { symbols, terminators, byte_counts, contents }, placeholders })
}

/// Unlocks before it returns, which `while let` on the locked queue would not.
fn next_buffer(queue: &Lock<Receiver<Bytes>>) -> Option<Bytes> {
    queue.lock().recv().ok()
}

struct Spooler<'a, W> {
    session: &'a Session<'a>,
    symbols: Appender<'a>,
    terminators: Appender<'a>,
    /// The next word of `terminators`, which is not complete.
    pending_bits: u64,
    records: RecordsWriter<W>,
    records_path: &'a Path,
    name: Vec<u8>,
    record_start: u64,
    /// The placeholder for the next terminator.
    last_byte: u8,
    placeholders: [u64; 256],
    to_count: SyncSender<Bytes>,
    byte_counts: ByteCounts,
}

impl<W> Spooler<'_, W> {
    fn append(&mut self, bytes: &[u8]) -> Result<(), Error> {
        Ok(self.symbols.append_watched(bytes, |full| {
            if self.to_count.try_send(full.clone()).is_err() {
                self.byte_counts.add(full);
            }
        })?)
    }

    /// Writes the terminators' bits up to the word that holds `position`.
    fn skip_bits_to(&mut self, position: u64) -> IoResult<()> {
        static ZEROS: [u8; 4096] = [0; 4096];
        let until = position / 64 * 8;
        if self.terminators.len() < until {
            self.terminators.append(&std::mem::take(&mut self.pending_bits).to_le_bytes())?;
        }
        while self.terminators.len() < until {
            let missing = (until - self.terminators.len()).min(ZEROS.len() as u64);
            self.terminators.append(&ZEROS[..missing as usize])?;
        }
        Ok(())
    }
}

impl<W: std::io::Write> RecordSink for Spooler<'_, W> {
    type Error = Error;

    fn begin(&mut self, name: &[u8]) -> Result<(), Error> {
        self.name.clear();
        self.name.extend_from_slice(name);
        self.record_start = self.symbols.len();
        Ok(())
    }

    fn symbols(&mut self, symbols: &[u8]) -> Result<(), Error> {
        self.last_byte = symbols.last().copied().unwrap_or(self.last_byte);
        self.append(symbols)
    }

    fn end(&mut self) -> Result<(), Error> {
        let position = self.symbols.len();
        self.skip_bits_to(position)?;
        self.pending_bits |= 1 << (position % 64);
        self.placeholders[usize::from(self.last_byte)] += 1;
        self.append(&[self.last_byte])?;
        let pushed = self.records.push(&self.name, position - self.record_start);
        Ok(pushed.map_err(|error| IoError::unwrapped(error, self.records_path))?)
    }

    fn notice(&mut self, notice: Notice) {
        self.session.notice(notice);
    }

    fn progress(&mut self, bytes: u64) -> Result<(), Error> {
        self.session.stages.done.raise_to(bytes);
        if self.session.monitor.should_stop() { Err(Error::Cancelled) } else { Ok(()) }
    }
}
