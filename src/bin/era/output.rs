//! Rows on standard output, tab-separated or as JSON Lines.

use std::io::{self, BufWriter, Stdout, Write};

use crate::escape::Escaper;

const BUFFER_BYTES: usize = 64 << 10;

#[derive(clap::Args, Clone, Copy)]
pub struct JsonFlag {
    /// Write JSON Lines instead of tab-separated rows
    #[arg(long)]
    pub json: bool,
}

/// Buffered standard output, for what is not a row. Flush it to learn of errors.
pub fn stdout() -> BufWriter<Stdout> {
    BufWriter::with_capacity(BUFFER_BYTES, io::stdout())
}

/// The value of a field.
#[derive(Clone, Copy)]
pub enum Value<'a> {
    Number(u64),
    Text(&'a [u8]),
    /// An empty field, or `null`.
    Null,
}

/// Writes rows of named fields. The names show in JSON only.
///
/// A JSON string holds the text itself, but for bytes that are not UTF-8: JSON cannot carry
/// them, so they read `\xNN` there too.
pub struct Rows<W: Write = BufWriter<Stdout>> {
    out: W,
    json: bool,
    in_row: bool,
    /// Set while a text field is open.
    text: Option<Escaper>,
}

impl Rows {
    pub fn new(format: JsonFlag) -> Self {
        Self::to(stdout(), format)
    }
}

impl<W: Write> Rows<W> {
    fn to(out: W, JsonFlag { json }: JsonFlag) -> Self {
        Self { out, json, in_row: false, text: None }
    }

    /// Writes `fields` and ends the row.
    pub fn row(&mut self, fields: &[(&str, Value)]) -> io::Result<()> {
        fields.iter().try_for_each(|&(name, value)| self.field(name, value))?;
        self.end_row()
    }

    /// Adds a field to the current row.
    pub fn field(&mut self, name: &str, value: Value) -> io::Result<()> {
        self.close_text()?;
        if self.json {
            self.out.write_all(if self.in_row { b",\"" } else { b"{\"" })?;
            self.out.write_all(name.as_bytes())?;
            self.out.write_all(b"\":")?;
        } else if self.in_row {
            self.out.write_all(b"\t")?;
        }
        self.in_row = true;
        match value {
            Value::Number(number) => {
                self.out.write_all(itoa::Buffer::new().format(number).as_bytes())
            }
            Value::Null => self.out.write_all(if self.json { b"null" } else { b"" }),
            Value::Text(text) => {
                self.quote()?;
                self.text = Some(if self.json { Escaper::json() } else { Escaper::row() });
                self.more_text(text)
            }
        }
    }

    /// Adds the first field of a row of BED, which may be neither empty nor a comment.
    pub fn bed_name(&mut self, name: &str, text: &[u8]) -> io::Result<()> {
        match text {
            [] if !self.json => self.field(name, Value::Text(b".")),
            [b'#', rest @ ..] if !self.json => {
                self.field(name, Value::Text(b""))?;
                self.out.write_all(b"\\x23")?;
                self.more_text(rest)
            }
            _ => self.field(name, Value::Text(text)),
        }
    }

    /// Continues the last field, which is text. For strings too long to hold in memory.
    pub fn more_text(&mut self, text: &[u8]) -> io::Result<()> {
        self.text.as_mut().expect("the last field is text").write(text, &mut self.out)
    }

    pub fn end_row(&mut self) -> io::Result<()> {
        self.close_text()?;
        self.in_row = false;
        self.out.write_all(if self.json { b"}\n" } else { b"\n" })
    }

    /// Flushes, so that a full disk is an error and not a short file.
    pub fn finish(mut self) -> io::Result<()> {
        self.out.flush()
    }

    fn close_text(&mut self) -> io::Result<()> {
        let Some(escaper) = self.text.take() else { return Ok(()) };
        escaper.finish(&mut self.out)?;
        self.quote()
    }

    fn quote(&mut self) -> io::Result<()> {
        if self.json { self.out.write_all(b"\"") } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(json: bool, chunks: &[&[u8]]) -> String {
        let mut out = Vec::new();
        let mut rows = Rows::to(&mut out, JsonFlag { json });
        rows.field("text", Value::Text(b"")).unwrap();
        chunks.iter().for_each(|chunk| rows.more_text(chunk).unwrap());
        rows.row(&[("count", Value::Number(7))]).unwrap();
        rows.finish().unwrap();
        String::from_utf8(out).unwrap()
    }

    const AWKWARD: &[u8] = b"a\t\n\r\\\"\x7f\xc3\xa9\xf0\x9f\x8c\xb3\xff\xe2\x82z\xf0\x9f";

    #[test]
    fn a_row_escapes_controls_and_invalid_utf8_wherever_the_text_is_split() {
        let expected = concat!(r#"a\t\n\x0d\\"\x7fé🌳\xff\xe2\x82z\xf0\x9f"#, "\t7\n");
        for size in 1..=AWKWARD.len() {
            assert_eq!(written(false, &AWKWARD.chunks(size).collect::<Vec<_>>()), expected);
        }
    }

    #[test]
    fn json_reads_back_as_the_text() {
        let row: serde_json::Value = serde_json::from_str(&written(true, &[AWKWARD])).unwrap();
        let text = "a\t\n\r\\\"\x7fé🌳\\xff\\xe2\\x82z\\xf0\\x9f";
        assert_eq!(row, serde_json::json!({"text": text, "count": 7}));
    }
}
