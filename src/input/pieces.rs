//! Parses a file in *pieces*, side by side.
//!
//! A piece is cut where a line starts, and parsed on the guess that the parser stands there as it
//! does between any two lines of a clean file. Its records are then given to the sink in order. If the
//! guess was wrong, or the piece has anything to report, the file's own parser reads it again. So
//! results, warnings and errors are those of one parser.

use std::io;

use memchr::{memchr, memchr_iter, memrchr_iter};

use super::buffered::LONGEST_CHARACTER;
use super::error::InputError;
use super::helpers::{Helpers, JobQueue};
use super::notice::Notice;
use super::options::{Format, InputOptions};
use super::parser::Parser;
use super::reader::Content;
use super::records::{CurrentFile, RecordEmitter, RecordSink, SinkResult};

/// A piece in memory takes up to so many times its size: itself, its symbols, and its records.
pub(super) const PIECE_COPIES: usize = 3;

/// A short piece may have more than its own size of records.
const LEAST_ROOM: usize = 1024;

/// What a parser has given its sink.
#[derive(Default)]
struct Recording {
    /// Names and symbols, as they came.
    bytes: Vec<u8>,
    ids: Vec<u32>,
    calls: Vec<Call>,
    /// More bytes of calls than this are not worth keeping.
    room: usize,
}

/// With the number of its bytes or ids.
#[derive(Clone, Copy)]
enum Call {
    Begin(u32),
    Symbols(u32),
    Tokens(u32),
    End,
}

/// The piece is left to the file's own parser.
struct Declined;

impl From<InputError> for Declined {
    fn from(_: InputError) -> Self {
        Self
    }
}

impl RecordSink for Recording {
    type Error = Declined;

    fn begin(&mut self, name: &[u8]) -> Result<(), Declined> {
        self.bytes.extend_from_slice(name);
        self.calls.push(Call::Begin(name.len() as u32));
        let is_large = self.bytes.len().max(size_of_val(&self.calls[..])) > self.room;
        if is_large { Err(Declined) } else { Ok(()) }
    }

    fn symbols(&mut self, symbols: &[u8]) -> Result<(), Declined> {
        self.bytes.extend_from_slice(symbols);
        self.calls.push(Call::Symbols(symbols.len() as u32));
        Ok(())
    }

    fn tokens(&mut self, tokens: &[u32]) -> Result<(), Declined> {
        self.ids.extend_from_slice(tokens);
        self.calls.push(Call::Tokens(tokens.len() as u32));
        Ok(())
    }

    fn end(&mut self) -> Result<(), Declined> {
        self.calls.push(Call::End);
        Ok(())
    }

    fn notice(&mut self, _: Notice) {}
}

struct Piece {
    bytes: Vec<u8>,
    /// By a count of the line feeds before it.
    first_line: u64,
    /// The parser and its emitter after the piece, if that was clean.
    parsed: Option<(Parser, RecordEmitter<Recording>)>,
}

/// The pieces of one file.
pub(super) struct Pieces<'a> {
    content: &'a mut Content,
    options: &'a InputOptions,
    piece_bytes: usize,
    queue: JobQueue<Piece>,
    /// What was read beyond the last cut.
    rest: Vec<u8>,
    line: u64,
    /// Whether the last piece has ended with a line.
    at_line_start: bool,
    /// How the content has ended.
    end: Option<io::Result<()>>,
}

impl<'a> Pieces<'a> {
    /// So many `pieces` of `piece_bytes` may be in memory.
    pub(super) fn new(
        content: &'a mut Content,
        options: &'a InputOptions,
        helpers: &Helpers,
        piece_bytes: usize,
        pieces: usize,
    ) -> Self {
        let (piece_bytes, queue) = (piece_bytes.max(2 * LONGEST_CHARACTER), helpers.queue(pieces));
        Self {
            content,
            options,
            piece_bytes,
            queue,
            rest: Vec::new(),
            line: 1,
            at_line_start: false,
            end: None,
        }
    }

    pub(super) fn stored_bytes(&self) -> u64 {
        self.content.stored_bytes()
    }

    /// Gives the next piece to `out`. Returns `false` after the end of the file.
    pub(super) fn feed<S: RecordSink>(
        &mut self,
        parser: &mut Parser,
        out: &mut RecordEmitter<S>,
    ) -> Result<bool, S::Error> {
        while self.end.is_none() && self.queue.has_room() {
            self.start_piece(&out.file)?;
        }
        match self.queue.pop() {
            Some(Piece { parsed: Some((after, emitter)), first_line, .. })
                if parser.is_as_guessed()
                    && out.file.line == first_line
                    && emitter.kind.as_ref().is_none_or(|(kind, _)| out.takes(*kind)) =>
            {
                *parser = after;
                replay(emitter, out)?;
            }
            Some(Piece { bytes, .. }) => parser.feed(&bytes, out)?,
            None => {
                let end = self.end.take().unwrap_or(Ok(()));
                end.map_err(|error| self.content.explain(error, &out.file))?;
                return parser.feed(&[], out).map(|()| false);
            }
        }
        Ok(true)
    }

    fn start_piece(&mut self, file: &CurrentFile) -> Result<(), InputError> {
        let mut bytes = std::mem::take(&mut self.rest);
        match self.content.fill(&mut bytes, self.piece_bytes) {
            Ok(()) if bytes.len() == self.piece_bytes => {
                self.rest = bytes.split_off(cut(&bytes, self.content.format));
            }
            end => self.end = Some(end),
        }
        let (first_line, starts_line) = (self.line, self.at_line_start);
        self.at_line_start = bytes.ends_with(b"\n");
        self.line += memchr_iter(b'\n', &bytes).count() as u64;
        let mut parser = Parser::as_guessed(self.content, self.options)?;
        let file = CurrentFile { line: first_line, ..file.clone() };
        if !bytes.is_empty() {
            self.queue.push(move || {
                let room = bytes.len().max(LEAST_ROOM);
                let recording =
                    Recording { bytes: Vec::with_capacity(room), room, ..Recording::default() };
                let mut out = RecordEmitter::for_piece(recording, file);
                let is_clean = starts_line
                    && parser.feed(&bytes, &mut out).and_then(|()| out.flush()).is_ok()
                    && out.oddities.is_empty();
                Piece { bytes, first_line, parsed: is_clean.then_some((parser, out)) }
            });
        }
        Ok(())
    }
}

/// Where to end a piece: at a line that likely suits the guess, or else between two characters.
fn cut(bytes: &[u8], format: Format) -> usize {
    let starts_read = |line: &[u8]| {
        let next_line = |line: &[u8]| memchr(b'\n', line).map(|end| end + 1);
        let third = next_line(line).and_then(|second| Some(second + next_line(&line[second..])?));
        line.starts_with(b"@") && third.is_some_and(|third| line[third..].starts_with(b"+"))
    };
    let mut lines = memrchr_iter(b'\n', bytes).map(|end| end + 1);
    let line = lines.find(|&start| format != Format::Fastq || starts_read(&bytes[start..]));
    let last_lead =
        || (bytes.len() - (LONGEST_CHARACTER - 1)..bytes.len()).rfind(|&at| bytes[at] >= 0xC0);
    line.or_else(last_lead).unwrap_or(bytes.len())
}

fn replay<S: RecordSink>(
    piece: RecordEmitter<Recording>,
    out: &mut RecordEmitter<S>,
) -> SinkResult<S> {
    out.flush()?;
    piece.kind.as_ref().map_or(Ok(()), |(kind, _)| out.note_kind(*kind))?;
    let mut ids = &piece.sink.ids[..];
    let (mut bytes, mut lines) = (&piece.sink.bytes[..], piece.named_lines.iter().flatten());
    let mut take = |len: u32| bytes.split_off(..len as usize).expect("they were recorded");
    for &call in &piece.sink.calls {
        match call {
            Call::Begin(len) => {
                let name = take(len);
                if let Some(&line) = lines.next() {
                    out.file.line = line;
                    out.check_name(name);
                }
                out.sink.begin(name)
            }
            Call::Symbols(len) => out.sink.symbols(take(len)),
            Call::Tokens(len) => {
                out.sink.tokens(ids.split_off(..len as usize).expect("they were recorded"))
            }
            Call::End => out.sink.end(),
        }?;
    }
    (out.count, out.symbols) = (out.count + piece.count, out.symbols + piece.symbols);
    (out.utf8, out.file.line) = (out.utf8 && piece.utf8, piece.file.line);
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;
    use std::path::Path;

    use super::super::budget::InputBudget;
    use super::super::fuzzing::MEMORY;
    use super::super::reader::{InputFile, Origin, Unpacked};
    use super::*;

    #[test]
    fn all_pieces_of_a_clean_file_but_the_first_are_parsed_by_helpers() {
        let (helpers, options) = (Helpers::start(2).unwrap(), InputOptions::default());
        let records = [
            ("a.fa", ">name\nACGTACGTACGTACGTACGTACGT\nACGTACGTACGTACGTACGTACGT\r\n"),
            ("a.fq", "@name\nACGTACGTACGTACGTACGTACGT\n+\n@IIIIIIIIIIIIIIIIIIIIIII\n"),
            ("a.jsonl", "{\"text\": \"a line of a corpus, long enough to be worth it\"}\n"),
        ];
        for (name, record) in records {
            let (source, budget) =
                (Cursor::new(record.repeat(200)), InputBudget::for_records(MEMORY));
            let file = InputFile::new(Path::new(name), Path::new(name), Origin::Pipe);
            let unpacked = Unpacked::with(&options, Box::new(source), budget, None);
            let mut content = Content::new(unpacked, &file, &options, budget, &Default::default());
            let mut pieces = Pieces::new(&mut content, &options, &helpers, 1000, 1);
            let mut declined = Vec::new();
            while pieces.end.is_none() {
                pieces.start_piece(&CurrentFile::default()).unwrap();
                let parsed = pieces.queue.pop().unwrap().parsed;
                assert!(parsed.as_ref().is_none_or(|(after, _)| after.is_as_guessed()));
                declined.push(parsed.is_none());
            }
            assert!(declined.len() > 10 && declined[0] && !declined[1..].contains(&true), "{name}");
        }
    }
}
