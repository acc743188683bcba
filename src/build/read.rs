//! The first stage: reading the input, once, into a *spool* of one byte or token for each position.
//!
//! The text cannot be packed as it is read, since its alphabet is not known until the end, and the
//! input may be a pipe. One thread takes the records in order and writes the spool. The others count the letters in its
//! full buffers, and when they fall behind, the parser counts a buffer itself.
//!
//! Any byte may be a symbol, so terminators are marked in a bit vector. In the spool a terminator
//! has a *placeholder*, a copy of the byte before it, which adds no run of letters to the counts.
//! The records `AC` and `GGT` become the bytes `ACCGGTT` and the bits `0010001`.
//!
//! A token takes four bytes. Tokens are not counted; the parser notes which occur.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use bytes::Bytes;

use super::checkpoint::{FileDigest, InputContents};
use super::memory::{READING_SEGMENTS, ReadingPlan};
use super::progress::StageWork;
use super::session::Session;
use super::tokens::VocabularyBuilder;
use super::{Error, Stage};
use crate::format::write::RecordsWriter;
use crate::format::{CheckedExtent, RECORDS_FILE, TOKENIZER_FILE, TokenFacts};
use crate::input::{Inputs, Notice, RecordSink};
use crate::io::{Appender, Context, DiskFile, IoError, IoResult};
use crate::spill::ScratchFolder;
use crate::sync::Lock;
use crate::text::{ByteCounts, Vocabulary};
use crate::trace::{Activity, FileRole};

/// The records and the terminators are small: each fills one segment while another is written.
const SMALL_FILE_SEGMENTS: usize = 2;
const SYMBOL_SEGMENTS: usize = READING_SEGMENTS - 2 * SMALL_FILE_SEGMENTS;
/// Full buffers that may wait for each counting thread, so that it finds the next one ready.
const QUEUED_PER_COUNTER: usize = 2;

/// The text as it was read.
pub(super) struct Spool {
    /// A byte or a token for each position.
    pub(super) symbols: Arc<DiskFile>,
    /// A bit for each position, set at terminators.
    pub(super) terminators: Arc<DiskFile>,
    pub(super) byte_counts: ByteCounts,
    /// `None` for bytes.
    pub(super) vocabulary: Option<Vocabulary>,
    pub(super) contents: InputContents,
}

/// A spool whose counts are not final.
struct ParsedInput {
    /// It has counted only the buffers that no other thread took, and their placeholders too.
    spool: Spool,
    /// How often each byte stands for a terminator.
    placeholders: [u64; 256],
}

/// Parses the inputs. Their records, and any tokenizer, go to files of the index in `folder`.
pub(super) fn spool(session: &Session, inputs: &Inputs, folder: &Path) -> Result<Spool, Error> {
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
                Some(parse(session, &context, inputs, plan.input_memory, to_count, folder));
        }
        let mut byte_counts = ByteCounts::default();
        while let Some(bytes) = next_buffer(&receiver) {
            let _counting = context.monitor.doing(Activity::Parse);
            byte_counts.add(&bytes);
        }
        Ok(byte_counts)
    })?;
    let ParsedInput { mut spool, placeholders } = parsed.into_inner().expect("worker 0 has run")?;
    if spool.vocabulary.is_some() {
        return Ok(spool);
    }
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
    folder: &Path,
) -> Result<ParsedInput, Error> {
    let records_path = &folder.join(RECORDS_FILE);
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
        folder,
        name: Vec::new(),
        record_start: 0,
        len: 0,
        kind: Spooled::Nothing,
        tokenizer: None,
        last_byte: 0,
        placeholders: [0; 256],
        to_count,
        byte_counts: ByteCounts::default(),
    };
    let summary = inputs.read(&session.options.input, memory, &mut sink)?;
    sink.byte_counts.add(sink.symbols.unwritten());
    // One word further, so that the last word of bits is written too.
    sink.skip_bits_to(sink.len + u64::from(u64::BITS))?;
    let Spooler {
        symbols,
        terminators,
        records,
        byte_counts,
        placeholders,
        kind,
        tokenizer,
        len,
        ..
    } = sink;
    let vocabulary = match kind {
        Spooled::Tokens(ids) => Some(ids.finish(len)?),
        _ => None,
    };
    let records = records.finish().map_err(|error| IoError::unwrapped(error, records_path))?;
    let (symbols, terminators) = (symbols.finish()?, terminators.finish()?);
    let contents = InputContents {
        summary,
        symbol_counts: Vec::new(),
        tokens: vocabulary.as_ref().map(|vocabulary| TokenFacts::of(vocabulary, tokenizer)),
        symbols_checksum: symbols.checksum(),
        records_file: FileDigest::of(&*records_file.finish()?)?,
        records,
    };
    Ok(ParsedInput {
        spool: Spool { symbols, terminators, byte_counts, vocabulary, contents },
        placeholders,
    })
}

/// Unlocks before it returns, which `while let` on the locked queue would not.
fn next_buffer(queue: &Lock<Receiver<Bytes>>) -> Option<Bytes> {
    queue.lock().recv().ok()
}

/// What the spool holds. Empty records do not tell, so their placeholders wait for a symbol.
enum Spooled {
    Nothing,
    Bytes,
    Tokens(VocabularyBuilder),
}

struct Spooler<'a, W> {
    session: &'a Session<'a>,
    symbols: Appender<'a>,
    terminators: Appender<'a>,
    /// The next word of `terminators`, which is not complete.
    pending_bits: u64,
    records: RecordsWriter<W>,
    folder: &'a Path,
    name: Vec<u8>,
    record_start: u64,
    /// The positions so far.
    len: u64,
    kind: Spooled,
    tokenizer: Option<CheckedExtent>,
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

    /// Adds the terminator of a record to the symbols.
    fn append_placeholder(&mut self) -> Result<(), Error> {
        match self.kind {
            Spooled::Nothing => Ok(()),
            Spooled::Tokens(_) => Ok(self.symbols.append(&0u32.to_le_bytes())?),
            Spooled::Bytes => {
                self.placeholders[usize::from(self.last_byte)] += 1;
                self.append(&[self.last_byte])
            }
        }
    }

    /// Comes before any symbols, and has an effect before the first.
    fn start(&mut self, kind: impl FnOnce(&Self) -> Spooled) -> Result<(), Error> {
        if let Spooled::Nothing = self.kind {
            self.kind = kind(self);
            (0..self.len).try_for_each(|_| self.append_placeholder())?;
        }
        Ok(())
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
        self.record_start = self.len;
        Ok(())
    }

    fn symbols(&mut self, symbols: &[u8]) -> Result<(), Error> {
        self.start(|_| Spooled::Bytes)?;
        assert!(matches!(self.kind, Spooled::Bytes), "one reading gives one kind of symbols");
        self.last_byte = symbols.last().copied().unwrap_or(self.last_byte);
        self.len += symbols.len() as u64;
        self.append(symbols)
    }

    fn tokens(&mut self, tokens: &[u32]) -> Result<(), Error> {
        self.start(|own| {
            let scratch = own.session.options.scratch.as_deref().unwrap_or(own.folder);
            Spooled::Tokens(VocabularyBuilder::new(&ScratchFolder::new(scratch)))
        })?;
        let Spooled::Tokens(vocabulary) = &mut self.kind else {
            unreachable!("one reading gives one kind of symbols")
        };
        vocabulary.add(tokens)?;
        self.len += tokens.len() as u64;
        Ok(self.symbols.append(bytemuck::cast_slice(tokens))?)
    }

    fn tokenizer(&mut self, json: &[u8]) -> Result<(), Error> {
        self.tokenizer = Some(CheckedExtent::of(json, 0));
        Ok(self.session.disk.write_note(&self.folder.join(TOKENIZER_FILE), 0, json)?)
    }

    fn end(&mut self) -> Result<(), Error> {
        let position = self.len;
        self.skip_bits_to(position)?;
        self.pending_bits |= 1 << (position % 64);
        self.append_placeholder()?;
        self.len += 1;
        let pushed = self.records.push(&self.name, position - self.record_start);
        Ok(pushed.map_err(|error| IoError::unwrapped(error, &self.folder.join(RECORDS_FILE)))?)
    }

    fn notice(&mut self, notice: Notice) {
        self.session.notice(notice);
    }

    fn progress(&mut self, bytes: u64) -> Result<(), Error> {
        self.session.stages.done.raise_to(bytes);
        if self.session.monitor.should_stop() { Err(Error::Cancelled) } else { Ok(()) }
    }
}
