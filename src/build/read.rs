//! Reading the input once: symbols go to a spool, since their alphabet is not known until the end.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};

use bytes::Bytes;

use super::checkpoint::{Contents, Sealed};
use super::session::Session;
use super::{Error, Stage, memory};
use crate::format::write::RecordsWriter;
use crate::input::{Inputs, Notice, RecordSink};
use crate::io::{Appender, Context, DiskFile, IoError, IoResult};
use crate::sync::Lock;
use crate::text::ByteCounts;
use crate::trace::{Activity, FileRole};

/// The text as bytes.
pub(super) struct Spool {
    /// A byte for each position.
    pub(super) symbols: Arc<DiskFile>,
    /// A bit for each position, set at terminators.
    pub(super) terminators: Arc<DiskFile>,
    pub(super) byte_counts: ByteCounts,
    pub(super) contents: Contents,
}

/// Parses the inputs, and writes their records to the file `records`.
pub(super) fn spool(session: &Session, inputs: &Inputs, records: &Path) -> Result<Spool, Error> {
    session.stages.enter(&session.monitor, Stage::Read, (inputs.total_bytes().unwrap_or(0), 0));
    let (size, input_memory) = memory::for_reading(session.options);
    let context = Context::start(&session.disk, size, &session.scratch_folder)?;
    let (counters, to_count) = sync_channel::<Bytes>(2 * (context.threads() - 1));
    let (counters, to_count, spooled) =
        (Lock::new(Some(counters)), Lock::new(to_count), Lock::new(None));
    // One thread parses. The others count the bytes of its full buffers.
    let all_counts = context.on_all_threads(|worker| {
        let mut byte_counts = ByteCounts::default();
        let counters = counters.lock().take_if(|_| worker == 0);
        if let Some(counters) = counters {
            let _parsing = context.monitor.doing(Activity::Parse);
            *spooled.lock() =
                Some(parse((session, &context), (inputs, input_memory), counters, records));
        }
        while let Some(bytes) = next(&to_count) {
            let _counting = context.monitor.doing(Activity::Parse);
            byte_counts.add(&bytes);
        }
        Ok(byte_counts)
    })?;
    let (mut spool, placeholders): (Spool, [u64; 256]) =
        spooled.into_inner().expect("worker 0 has run")?;
    all_counts.iter().for_each(|byte_counts| spool.byte_counts.merge(byte_counts));
    spool
        .byte_counts
        .counts
        .iter_mut()
        .zip(placeholders)
        .for_each(|(count, extra)| *count -= extra);
    spool.contents.symbol_counts = spool.byte_counts.counts.to_vec();
    Ok(spool)
}

/// Also returns how many placeholders the spool has of each byte. Others count part of it.
fn parse(
    (session, context): (&Session, &Context),
    (inputs, memory): (&Inputs, u64),
    counters: SyncSender<Bytes>,
    records_path: &Path,
) -> Result<(Spool, [u64; 256]), Error> {
    let mut records_file =
        Appender::new(context, context.disk.create(records_path, FileRole::Index)?, 2);
    let mut sink = Spooler {
        session,
        symbols: Appender::new(
            context,
            context.temporary(FileRole::Scratch)?,
            memory::READING_SEGMENTS - 4,
        ),
        terminators: Appender::new(context, context.temporary(FileRole::Scratch)?, 2),
        pending_bits: 0,
        records: RecordsWriter::new(&mut records_file),
        records_path,
        name: Vec::new(),
        record_start: 0,
        last_byte: 0,
        placeholders: [0; 256],
        counters,
        byte_counts: ByteCounts::default(),
    };
    let summary = inputs.read(&session.options.input, memory, &mut sink)?;
    sink.byte_counts.add(sink.symbols.unwritten());
    sink.skip_bits_to(sink.symbols.len() + 64)?;
    let Spooler { symbols, terminators, records, byte_counts, placeholders, .. } = sink;
    let records = records.finish().map_err(|error| IoError::unwrapped(error, records_path))?;
    let (symbols, terminators) = (symbols.finish()?, terminators.finish()?);
    let contents = Contents {
        summary,
        symbol_counts: Vec::new(),
        symbols_checksum: symbols.checksum(),
        records_file: Sealed::of(&*records_file.finish()?)?,
        records,
    };
    Ok((Spool { symbols, terminators, byte_counts, contents }, placeholders))
}

fn next(queue: &Lock<std::sync::mpsc::Receiver<Bytes>>) -> Option<Bytes> {
    queue.lock().recv().ok()
}

struct Spooler<'a, W> {
    session: &'a Session<'a>,
    symbols: Appender<'a>,
    terminators: Appender<'a>,
    /// The bits that follow what `terminators` holds.
    pending_bits: u64,
    records: RecordsWriter<W>,
    records_path: &'a Path,
    name: Vec<u8>,
    record_start: u64,
    /// Stands in for the next terminator, because it starts no new run.
    last_byte: u8,
    placeholders: [u64; 256],
    counters: SyncSender<Bytes>,
    byte_counts: ByteCounts,
}

impl<W> Spooler<'_, W> {
    fn append(&mut self, bytes: &[u8]) -> Result<(), Error> {
        Ok(self.symbols.append_watched(bytes, |full| {
            if self.counters.try_send(full.clone()).is_err() {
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
