//! Any bytes as one line of UTF-8.

use std::io::{self, Write};

/// Escapes a text that may come in chunks, split even inside a character.
pub struct Escaper {
    json: bool,
    /// The start of a character that the next chunk may complete.
    held: Vec<u8>,
}

impl Escaper {
    /// For a tab-separated field: `\t`, `\n`, `\\` and `\xNN`.
    pub fn row() -> Self {
        Self { json: false, held: Vec::new() }
    }

    /// For the inside of a JSON string.
    pub fn json() -> Self {
        Self { json: true, held: Vec::new() }
    }

    pub fn write(&mut self, chunk: &[u8], out: &mut impl Write) -> io::Result<()> {
        if !self.held.is_empty() {
            let joined = [&std::mem::take(&mut self.held), chunk].concat();
            return self.write(&joined, out);
        }
        if chunk.iter().fold(true, |clean, &byte| clean & byte.is_ascii() & !self.escapes(byte)) {
            return out.write_all(chunk);
        }
        let mut runs = chunk.utf8_chunks().peekable();
        while let Some(run) = runs.next() {
            self.write_valid(run.valid().as_bytes(), out)?;
            match runs.peek() {
                Some(_) => self.write_invalid(run.invalid(), out)?,
                None => self.held.extend(run.invalid()),
            }
        }
        Ok(())
    }

    pub fn finish(self, out: &mut impl Write) -> io::Result<()> {
        self.write_invalid(&self.held, out)
    }

    fn escapes(&self, byte: u8) -> bool {
        byte.is_ascii_control() | (byte == b'\\') | (self.json & (byte == b'"'))
    }

    fn write_valid(&self, mut text: &[u8], out: &mut impl Write) -> io::Result<()> {
        while let Some(at) = text.iter().position(|&byte| self.escapes(byte)) {
            out.write_all(&text[..at])?;
            match text[at] {
                b'\t' => out.write_all(b"\\t"),
                b'\n' => out.write_all(b"\\n"),
                byte @ (b'\\' | b'"') => out.write_all(&[b'\\', byte]),
                byte if self.json => write!(out, "\\u{byte:04x}"),
                byte => write!(out, "\\x{byte:02x}"),
            }?;
            text = &text[at + 1..];
        }
        out.write_all(text)
    }

    fn write_invalid(&self, bytes: &[u8], out: &mut impl Write) -> io::Result<()> {
        let lead = if self.json { "\\\\x" } else { "\\x" };
        bytes.iter().try_for_each(|byte| write!(out, "{lead}{byte:02x}"))
    }
}

/// The bytes that a field of a row stands for.
pub fn unescape(mut field: &[u8]) -> Vec<u8> {
    let hex = |digit: &u8| char::from(*digit).to_digit(16);
    let mut bytes = Vec::new();
    loop {
        let (byte, rest) = match field {
            [] => return bytes,
            [b'\\', b't', rest @ ..] => (b'\t', rest),
            [b'\\', b'n', rest @ ..] => (b'\n', rest),
            [b'\\', b'\\', rest @ ..] => (b'\\', rest),
            [b'\\', b'x', high, low, rest @ ..]
                if let Some((high, low)) = hex(high).zip(hex(low)) =>
            {
                ((16 * high + low) as u8, rest)
            }
            [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
        field = rest;
    }
}
