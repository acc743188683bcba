//! Records that the caller streams from memory, in place of files.

use std::{fmt, io, mem};

use super::collection::{InputSummary, TEXT_BITS};
use super::error::InputError;
use super::notice::Oddity;
use super::options::InputOptions;
use super::records::{
    CurrentFile, KindRule, RecordEmitter, RecordSink, SinkResult, SymbolKind, Treatment,
};
use crate::sync::Lock;

/// A long fragment is passed on in steps of so many symbols, and the reading can stop after each.
const STEP: usize = 64 << 10;
/// The most bytes of a character.
const LONGEST_CHARACTER: usize = 4;
/// What messages call the stream.
const STREAM_NAME: &str = "the records";

/// A part of a stream of records. A record is any number of fragments of one kind, and then its end.
///
/// A fragment may be empty, and may end inside a character. The end of the stream also ends a
/// record that is open. Records are named by their number from 1.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fragment {
    /// The next bytes of the record.
    Bytes(Vec<u8>),
    /// Its next token ids.
    Tokens(Vec<u32>),
    /// The end of the record.
    End,
}

type Fragments = Box<dyn Iterator<Item = io::Result<Fragment>> + Send>;

/// A stream that can be read once, like a pipe.
pub(super) struct FragmentStream(Lock<Fragments>);

impl fmt::Debug for FragmentStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(STREAM_NAME)
    }
}

impl FragmentStream {
    pub(super) fn new(fragments: Fragments) -> Self {
        Self(Lock::new(fragments))
    }

    /// With a format of sequences in the `options`, the bytes count as such.
    pub(super) fn read<S: RecordSink>(
        &self,
        options: &InputOptions,
        rule: KindRule,
        sink: &mut S,
    ) -> Result<InputSummary, S::Error> {
        let are_sequences = options.format.holds_sequences();
        let treatment = match (are_sequences, options.keep_case) {
            (true, false) => Treatment::FoldCase,
            (true, true) => Treatment::None,
            (false, _) => Treatment::CheckUtf8,
        };
        let mut out = RecordEmitter::new(sink, 0);
        out.file = CurrentFile { path: STREAM_NAME.into(), treatment, ..CurrentFile::default() };
        out.kind_rule = rule;
        let mut reader = FragmentReader {
            out,
            separator: options.separator,
            given: GivenRecord::default(),
            records_given: 0,
            pending: Vec::new(),
        };
        for fragment in &mut *self.0.lock() {
            reader.take(fragment.map_err(InputError::io(STREAM_NAME.as_ref()))?)?;
        }
        if reader.given.is_started {
            reader.take(Fragment::End)?;
        }

        let mut out = reader.out;
        if rule == KindRule::Both && !out.utf8 {
            out.warn_of_file(Oddity::ReplacedBytes);
        }
        out.oddities.warnings().for_each(|warning| out.sink.notice(warning));
        let tokens = rule == KindRule::Both || matches!(out.kind, Some((SymbolKind::Ids, _)));
        let sequences = are_sequences && !tokens;
        Ok(InputSummary {
            files: 1,
            records: out.count,
            symbols: out.symbols,
            sequences,
            case_folded: sequences && !options.keep_case,
            utf8: out.utf8 && !are_sequences && !tokens,
            tokens,
        })
    }
}

/// The record that the caller is giving. Separators may cut it into several.
#[derive(Default)]
struct GivenRecord {
    is_started: bool,
    /// `None` before its first symbol.
    kind: Option<SymbolKind>,
    /// The sink has a record open.
    is_open: bool,
    was_cut: bool,
}

struct FragmentReader<S> {
    out: RecordEmitter<S>,
    separator: Option<u32>,
    given: GivenRecord,
    records_given: u64,
    /// Between steps, the start of a character whose rest is still to come.
    pending: Vec<u8>,
}

impl<S: RecordSink> FragmentReader<S> {
    fn take(&mut self, fragment: Fragment) -> SinkResult<S> {
        self.given.is_started = true;
        match fragment {
            Fragment::Bytes(bytes) => bytes.chunks(STEP).try_for_each(|step| self.add_bytes(step)),
            Fragment::Tokens(ids) => ids.chunks(STEP).try_for_each(|step| self.add_ids(step)),
            Fragment::End => {
                if self.given.is_open || !self.given.was_cut {
                    self.end_record()?;
                }
                (self.given, self.records_given) = (GivenRecord::default(), self.records_given + 1);
                self.note_progress()
            }
        }
    }

    fn add_bytes(&mut self, bytes: &[u8]) -> SinkResult<S> {
        self.check_kind(SymbolKind::Bytes)?;
        self.open_record()?;
        self.pending.extend_from_slice(bytes);
        let whole = whole_characters(&self.pending);
        self.out.push(&self.pending[..whole])?;
        self.pending.drain(..whole);
        self.note_progress()
    }

    fn add_ids(&mut self, ids: &[u32]) -> SinkResult<S> {
        let (is_first_step, separator) = (self.given.kind.is_none(), self.separator);
        self.check_kind(SymbolKind::Ids)?;
        let at_start = separator.filter(|_| is_first_step);
        let ids = at_start.and_then(|separator| ids.strip_prefix(&[separator])).unwrap_or(ids);
        for (cuts, run) in ids.split(|&id| Some(id) == separator).enumerate() {
            if cuts > 0 {
                self.end_record()?;
                self.given.was_cut = true;
            }
            if !run.is_empty() {
                self.open_record()?;
                self.out.pass_ids(run)?;
            }
        }
        self.note_progress()
    }

    fn check_kind(&mut self, kind: SymbolKind) -> SinkResult<S> {
        if kind == SymbolKind::Bytes && self.separator.is_some() {
            self.reject("it is text, and --separator cuts only token ids")
        } else if self.given.kind.replace(kind).is_some_and(|own| own != kind) {
            self.reject("it has both text and token ids; give one kind")
        } else if !self.out.takes(kind) {
            self.reject("text and token ids are mixed; index them apart, or give a --tokenizer")
        } else {
            Ok(())
        }
    }

    fn open_record(&mut self) -> SinkResult<S> {
        if mem::replace(&mut self.given.is_open, true) {
            return Ok(());
        }
        self.out.file.line += 1;
        self.out.begin_numbered()
    }

    fn end_record(&mut self) -> SinkResult<S> {
        self.open_record()?;
        self.out.push(&self.pending)?;
        self.pending.clear();
        self.given.is_open = false;
        self.out.end()
    }

    fn note_progress(&mut self) -> SinkResult<S> {
        if (self.out.symbols + self.out.count) >> TEXT_BITS > 0 {
            return self.reject("the text reaches its limit here; divide it among several indexes");
        }
        self.out.sink.progress(self.out.symbols)
    }

    fn reject(&self, problem: &'static str) -> SinkResult<S> {
        Err(InputError::Record { number: self.records_given + 1, problem }.into())
    }
}

/// The length of `bytes` without a last character that may be incomplete.
fn whole_characters(bytes: &[u8]) -> usize {
    let tail = bytes.len().saturating_sub(LONGEST_CHARACTER - 1);
    let starts_wide_character = |byte: &u8| byte.leading_ones() >= 2;
    bytes[tail..].iter().rposition(starts_wide_character).map_or(bytes.len(), |start| tail + start)
}
