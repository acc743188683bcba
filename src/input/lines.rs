//! Splits a stream into lines.
//!
//! A line can be longer than the memory, so a parser never gets a whole one. It gets the line's
//! *fragments*, one from each chunk that the line lies in, and then a call that says it has ended.

use std::mem;

use memchr::{memchr, memchr_iter, memchr3};

use super::encoding::{CTRL_Z, UTF8_MARK};
use super::notice::Oddity;
use super::records::{RecordEmitter, RecordSink, SinkResult};

/// A parser of a text format.
pub(super) trait LineParser {
    /// The next bytes of the current line: at least one, and whole UTF-8 characters.
    fn fragment<S: RecordSink>(
        &mut self,
        bytes: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S>;
    fn end_line<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S>;
    /// A fast path at the start of a line: takes whole lines that hold only symbols and end in LF,
    /// counts them in `out`, and returns what follows.
    fn clean_lines<'a, S: RecordSink>(
        &mut self,
        bytes: &'a [u8],
        _out: &mut RecordEmitter<S>,
    ) -> Result<&'a [u8], S::Error> {
        Ok(bytes)
    }
    /// The file has ended, after a whole line.
    fn finish<S: RecordSink>(&mut self, _out: &mut RecordEmitter<S>) -> SinkResult<S> {
        Ok(())
    }
}

/// Feeds a parser with text as editors save it: lines end in LF, CRLF or CR, may start with a
/// byte-order mark (not only the first, in joined files), and Ctrl-Z may close the file.
pub(super) struct TextLines<P> {
    pub(super) parser: P,
    in_line: bool,
    after_return: bool,
    closed: bool,
    fed_bytes: u64,
}

impl<P: LineParser> TextLines<P> {
    pub(super) fn new(parser: P) -> Self {
        Self { parser, in_line: false, after_return: false, closed: false, fed_bytes: 0 }
    }

    pub(super) fn is_at_line_start(&self) -> bool {
        !(self.in_line || self.after_return || self.closed)
    }

    /// Parses the next chunk; an empty one is the end.
    pub(super) fn feed<S: RecordSink>(
        &mut self,
        chunk: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        if chunk.is_empty() {
            return self.finish(out);
        }
        let mut rest = chunk;
        self.fed_bytes += chunk.len() as u64;
        while let Some(end) = memchr3(b'\n', b'\r', CTRL_Z, rest) {
            out.file.offset = self.fed_bytes - rest.len() as u64;
            self.fragment(&rest[..end], out)?;
            let mark = rest[end];
            rest = &rest[end + 1..];
            let after_return = mem::replace(&mut self.after_return, mark == b'\r');
            match mark {
                b'\n' if after_return => {}
                CTRL_Z => self.closed = true,
                _ => {
                    self.in_line = false;
                    self.parser.end_line(out)?;
                    out.file.line += 1;
                }
            }
            if mark == b'\n' && !self.closed {
                rest = self.parser.clean_lines(rest, out)?;
            }
        }
        out.file.offset = self.fed_bytes - rest.len() as u64;
        self.fragment(rest, out)
    }

    #[inline(always)]
    fn fragment<S: RecordSink>(
        &mut self,
        mut bytes: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        if bytes.is_empty() {
            return Ok(());
        }
        if self.closed {
            return out.reject(
                "text follows a Ctrl-Z (byte 0x1A), which marks the end of a file; remove that \
                 byte, or index it with --format raw if this is not text",
            );
        }
        self.after_return = false;
        if !mem::replace(&mut self.in_line, true)
            && let Some(text) = bytes.strip_prefix(UTF8_MARK)
        {
            out.file.offset += UTF8_MARK.len() as u64;
            bytes = text;
        }
        if bytes.is_empty() { Ok(()) } else { self.parser.fragment(bytes, out) }
    }

    fn finish<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        if self.in_line {
            self.parser.end_line(out)?;
        } else if out.file.line > 1 {
            out.file.line -= 1;
        }
        self.parser.finish(out)
    }
}

/// The format `lines`: every byte but LF belongs to a record.
#[derive(Default)]
pub(super) struct ExactLines {
    in_line: bool,
    has_return: bool,
}

impl ExactLines {
    pub(super) fn is_at_line_start(&self) -> bool {
        !self.in_line
    }

    /// Parses the next chunk; an empty one is the end.
    pub(super) fn feed<S: RecordSink>(
        &mut self,
        chunk: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        if chunk.is_empty() && self.in_line {
            return self.end_line(out);
        }
        let any_return = memchr(b'\r', chunk).is_some();
        let mut start = 0;
        for end in memchr_iter(b'\n', chunk) {
            self.fragment(&chunk[start..end], any_return, out)?;
            self.end_line(out)?;
            start = end + 1;
        }
        if start < chunk.len() { self.fragment(&chunk[start..], any_return, out) } else { Ok(()) }
    }

    fn fragment<S: RecordSink>(
        &mut self,
        bytes: &[u8],
        any_return: bool,
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        if !mem::replace(&mut self.in_line, true) {
            out.begin_numbered()?;
        }
        self.has_return |= any_return && bytes.contains(&b'\r');
        out.pass(bytes)
    }

    fn end_line<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        if mem::take(self).has_return {
            out.warn(Oddity::CarriageReturn);
        }
        out.file.line += 1;
        out.end()
    }
}
