//! JSON Lines: checks each line and streams one of its strings.
//!
//! JSON libraries hand a string over whole, and one document can be larger than the budget.

use super::error::{quoted, quoted_start};
use super::lines::LineParser;
use super::notice::Oddity;
use super::records::{RecordEmitter, RecordSink, SinkResult};
use super::sequence::leading;

/// These two bound the memory that one line can take, far above what real files need.
const DEEPEST_NESTING: usize = 10_000;
const LONGEST_NUMBER: usize = 10_000;
/// Bytes of member names that are kept to suggest a `--field`.
const SUGGESTIONS: usize = 200;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum JsonState {
    #[default]
    LineStart,
    FirstKey,
    Key,
    Colon,
    FirstValue,
    Value,
    AfterValue,
    LineEnd,
    /// In a number, `true`, `false` or `null`.
    Scalar,
    String,
    Escape,
    Hex {
        digits: u8,
        unit: u16,
    },
}

/// What the current string is.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum StringRole {
    #[default]
    Key,
    InnerKey,
    Record,
    OtherValue,
}

#[derive(Default)]
pub(super) struct JsonLines {
    field: Vec<u8>,
    state: JsonState,
    role: StringRole,
    /// The bracket that closes each open object or array.
    closers: Vec<u8>,
    /// The current scalar, or the start of the current key.
    token: Vec<u8>,
    high_surrogate: Option<u16>,
    /// The coming value is the field's.
    at_field: bool,
    found: bool,
    other_keys: Vec<u8>,
}

impl LineParser for JsonLines {
    fn fragment<S: RecordSink>(
        &mut self,
        mut bytes: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        while !bytes.is_empty() {
            let used = match self.state {
                JsonState::String => self.string(bytes, out)?,
                JsonState::Scalar => self.scalar(bytes, out)?,
                JsonState::Escape => self.escape(bytes, out).map(|()| 1)?,
                JsonState::Hex { digits, unit } => {
                    self.hex(bytes, digits, unit, out).map(|()| 1)?
                }
                _ => self.structure(bytes, out).map(|()| 1)?,
            };
            bytes = &bytes[used..];
        }
        Ok(())
    }

    fn end_line<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        match self.state {
            JsonState::LineStart => return Ok(()),
            JsonState::LineEnd if self.found => {}
            JsonState::LineEnd => {
                let (field, keys) = (quoted(&self.field), self.other_keys.escape_ascii());
                return out.reject(format!(
                    "the object has no field {field}; choose one with --field (it has: {keys})"
                ));
            }
            _ => return bad("the line ends inside the object", out),
        }
        (self.state, self.found) = (JsonState::LineStart, false);
        self.other_keys.clear();
        Ok(())
    }
}

impl JsonLines {
    pub(super) fn new(field: &str) -> Self {
        Self { field: field.into(), ..Self::default() }
    }

    /// Takes one byte outside strings and scalars.
    fn structure<S: RecordSink>(
        &mut self,
        bytes: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        use JsonState::*;
        let closer = self.closers.last().copied();
        self.state = match (self.state, bytes[0]) {
            (state, b' ' | b'\t') => state,
            (FirstKey | FirstValue | AfterValue, byte) if Some(byte) == closer => {
                self.closers.pop();
                if self.closers.is_empty() { LineEnd } else { AfterValue }
            }
            (LineStart, b'{') | (FirstValue | Value, _) => self.start_value(bytes, out)?,
            (FirstKey | Key, b'"') => {
                self.role =
                    if self.closers.len() == 1 { StringRole::Key } else { StringRole::InnerKey };
                self.token.clear();
                String
            }
            (Colon, b':') => Value,
            (AfterValue, b',') if closer == Some(b'}') => Key,
            (AfterValue, b',') => Value,
            _ => return unexpected(bytes, out),
        };
        Ok(())
    }

    fn start_value<S: RecordSink>(
        &mut self,
        bytes: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> Result<JsonState, S::Error> {
        let at_field = std::mem::take(&mut self.at_field);
        match bytes[0] {
            b'"' if at_field => {
                (self.role, self.found) = (StringRole::Record, true);
                out.begin_numbered().map(|()| JsonState::String)
            }
            _ if at_field => out.reject(format!(
                "the field {} is not a string; remove the line, or choose another with --field",
                quoted(&self.field)
            )),
            b'"' => {
                self.role = StringRole::OtherValue;
                Ok(JsonState::String)
            }
            b'{' | b'[' if self.closers.len() >= DEEPEST_NESTING => {
                out.reject(format!("JSON is nested deeper than the limit of {DEEPEST_NESTING}"))
            }
            b'{' => {
                self.closers.push(b'}');
                Ok(JsonState::FirstKey)
            }
            b'[' => {
                self.closers.push(b']');
                Ok(JsonState::FirstValue)
            }
            byte if in_scalar(byte) => {
                self.token.clear();
                self.token.push(byte);
                Ok(JsonState::Scalar)
            }
            _ => unexpected(bytes, out),
        }
    }

    fn scalar<S: RecordSink>(
        &mut self,
        bytes: &[u8],
        out: &RecordEmitter<S>,
    ) -> Result<usize, S::Error> {
        let length = bytes.iter().take_while(|&&byte| in_scalar(byte)).count();
        if self.token.len() + length > LONGEST_NUMBER {
            return out.reject(format!("a number is longer than the limit of {LONGEST_NUMBER}"));
        }
        self.token.extend_from_slice(&bytes[..length]);
        if length < bytes.len() {
            if !is_scalar(&self.token) {
                return bad(&format!("{} is not a value", quoted(&self.token)), out);
            }
            self.state = JsonState::AfterValue;
        }
        Ok(length)
    }

    fn string<S: RecordSink>(
        &mut self,
        bytes: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> Result<usize, S::Error> {
        let unescaped = leading(bytes, |byte| (byte >= b' ') & (byte != b'"') & (byte != b'\\'));
        if unescaped > 0 {
            self.text(&bytes[..unescaped], out)?;
        }
        match bytes.get(unescaped) {
            None => return Ok(unescaped),
            Some(b'\\') => self.state = JsonState::Escape,
            Some(b'"') => self.end_string(out)?,
            Some(_) => {
                let control = quoted_start(&bytes[unescaped..]);
                return bad(&format!("a string holds {control} unescaped"), out);
            }
        }
        Ok(unescaped + 1)
    }

    fn escape<S: RecordSink>(&mut self, bytes: &[u8], out: &mut RecordEmitter<S>) -> SinkResult<S> {
        let byte = match bytes[0] {
            byte @ (b'"' | b'\\' | b'/') => byte,
            b'b' => 0x08,
            b'f' => 0x0C,
            b'n' => b'\n',
            b'r' => b'\r',
            b't' => b'\t',
            b'u' => {
                self.state = JsonState::Hex { digits: 0, unit: 0 };
                return Ok(());
            }
            _ => return bad(&format!("{} cannot follow a backslash", quoted_start(bytes)), out),
        };
        self.state = JsonState::String;
        self.text(&[byte], out)
    }

    fn hex<S: RecordSink>(
        &mut self,
        bytes: &[u8],
        digits: u8,
        unit: u16,
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        let Some(digit) = char::from(bytes[0]).to_digit(16) else {
            return bad("\\u needs four hexadecimal digits", out);
        };
        let unit = unit << 4 | digit as u16;
        if digits < 3 {
            self.state = JsonState::Hex { digits: digits + 1, unit };
            return Ok(());
        }
        self.state = JsonState::String;
        if (0xD800..0xDC00).contains(&unit) {
            self.text(b"", out)?;
            self.high_surrogate = Some(unit);
            return Ok(());
        }
        for character in char::decode_utf16(self.high_surrogate.take().into_iter().chain([unit])) {
            match character {
                Ok(character) => self.keep(character.encode_utf8(&mut [0; 4]).as_bytes(), out)?,
                Err(_) => self.keep_lone_surrogate(out)?,
            }
        }
        Ok(())
    }

    /// Takes text that is not the second half of a surrogate pair.
    fn text<S: RecordSink>(&mut self, text: &[u8], out: &mut RecordEmitter<S>) -> SinkResult<S> {
        if self.high_surrogate.take().is_some() {
            self.keep_lone_surrogate(out)?;
        }
        self.keep(text, out)
    }

    fn keep_lone_surrogate<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        if self.role == StringRole::Record {
            out.warn(Oddity::LoneSurrogate);
        }
        self.keep("\u{FFFD}".as_bytes(), out)
    }

    fn keep<S: RecordSink>(&mut self, text: &[u8], out: &mut RecordEmitter<S>) -> SinkResult<S> {
        match self.role {
            StringRole::Record => out.push(text)?,
            StringRole::Key => {
                let room = self.field.len() + SUGGESTIONS - self.token.len();
                self.token.extend_from_slice(&text[..text.len().min(room)]);
            }
            StringRole::InnerKey | StringRole::OtherValue => {}
        }
        Ok(())
    }

    fn end_string<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        self.text(b"", out)?;
        let was_key = matches!(self.role, StringRole::Key | StringRole::InnerKey);
        self.state = if was_key { JsonState::Colon } else { JsonState::AfterValue };
        match self.role {
            StringRole::Record => out.end()?,
            StringRole::Key if self.token == self.field && self.found => {
                let field = quoted(&self.field);
                return out.reject(format!("the object has the field {field} twice; remove one"));
            }
            StringRole::Key if self.token == self.field => self.at_field = true,
            StringRole::Key if self.other_keys.len() < SUGGESTIONS => {
                if !self.other_keys.is_empty() {
                    self.other_keys.extend_from_slice(b", ");
                }
                self.other_keys.extend_from_slice(&self.token);
            }
            StringRole::Key | StringRole::InnerKey | StringRole::OtherValue => {}
        }
        Ok(())
    }
}

fn in_scalar(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.')
}

fn is_scalar(token: &[u8]) -> bool {
    // The last three are not JSON, but Python writes them, and their values are not needed.
    matches!(token, b"true" | b"false" | b"null" | b"NaN" | b"Infinity" | b"-Infinity")
        || serde_json::from_slice::<serde::de::IgnoredAny>(token).is_ok()
}

fn unexpected<T, S: RecordSink>(bytes: &[u8], out: &RecordEmitter<S>) -> Result<T, S::Error> {
    bad(&format!("{} is out of place", quoted_start(bytes)), out)
}

#[cold]
fn bad<T, S: RecordSink>(flaw: &str, out: &RecordEmitter<S>) -> Result<T, S::Error> {
    out.reject(format!("bad JSON: {flaw}; each line must be one whole JSON object"))
}
