//! A read buffer that can look ahead.

use std::io::{self, ErrorKind, Read};

use super::budget::BUFFER;

/// The most bytes of one character in any Unicode encoding.
pub(super) const LONGEST_CHARACTER: usize = 4;

/// A buffered source. Its error waits until the bytes before it are used, so that the error is
/// reported at the right line.
pub(super) struct Buffered {
    /// `None` once it has ended or failed.
    source: Option<Box<dyn Read + Send>>,
    error: Option<io::Error>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
}

impl Buffered {
    pub(super) fn new(source: impl Read + Send + 'static) -> Self {
        let source = Some(Box::new(source) as _);
        Self { source, error: None, buffer: vec![0; BUFFER], start: 0, end: 0 }
    }

    /// The next bytes: at least `wanted`, unless the source ends or fails before.
    pub(super) fn peek(&mut self, wanted: usize) -> &[u8] {
        debug_assert!(wanted <= BUFFER);
        if self.end - self.start < wanted {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
            while let Some(source) = &mut self.source
                && self.end < wanted
            {
                match source.read(&mut self.buffer[self.end..]) {
                    Ok(0) => self.source = None,
                    Ok(count) => self.end += count,
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    Err(error) => (self.source, self.error) = (None, Some(error)),
                }
            }
        }
        &self.buffer[self.start..self.end]
    }

    /// Like [`Self::peek`], but fewer bytes than `wanted` always mean a true end.
    pub(super) fn fill(&mut self, wanted: usize) -> io::Result<&[u8]> {
        if self.peek(wanted).len() < wanted
            && let Some(error) = self.error.take()
        {
            return Err(error);
        }
        Ok(&self.buffer[self.start..self.end])
    }

    pub(super) fn consume(&mut self, count: usize) {
        self.start += count;
        debug_assert!(self.start <= self.end);
    }

    /// Takes about `most` bytes, or none at the end. It never splits a UTF-8 character, which
    /// spares every later step from carrying half a character over.
    pub(super) fn next_chunk(&mut self, most: usize) -> io::Result<&[u8]> {
        self.peek(LONGEST_CHARACTER);
        let ready = self.fill(1)?;
        let limit = most.min(ready.len());
        let last_lead = (limit.saturating_sub(3)..limit).rfind(|&at| ready[at] >= 0xC0);
        let length = match last_lead.map(|at| (at, ready[at].leading_ones() as usize)) {
            Some((0, _)) => {
                let continuation = ready[1..].iter().take(3).take_while(|&&byte| byte >> 6 == 0b10);
                limit.max(1 + continuation.count())
            }
            Some((at, width)) if at + width > limit => at,
            _ => limit,
        };
        self.consume(length);
        Ok(&self.buffer[self.start - length..self.start])
    }
}

impl Read for Buffered {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        // A read needs no copy through the buffer, unless it is too short for a transcoder.
        let is_direct = self.start == self.end && output.len() >= LONGEST_CHARACTER;
        if let Some(source) = self.source.as_mut().filter(|_| is_direct) {
            return source.read(output);
        }
        let count = self.fill(1)?.read(output)?;
        self.consume(count);
        Ok(count)
    }
}
