//! Checks the syntax of JSON, and tells a visitor what it holds.
//!
//! JSON libraries hand a string over whole, and one document can be larger than the budget.

use crate::input::error::{quoted, quoted_start};
use crate::input::sequence::leading;

/// These two bound the memory that one value can take, far above what real files need.
const DEEPEST_NESTING: usize = 10_000;
const LONGEST_NUMBER: usize = 10_000;

/// The start of a value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Value<'a> {
    Object,
    Array,
    String,
    /// A number, `true`, `false` or `null`, whole.
    Scalar(&'a [u8]),
}

/// A `depth` counts the objects and arrays that are open around a key or a value.
pub(super) trait Visitor {
    type Error;

    /// The next call is about a bracket, quote or comma with so many bytes of the input after it.
    fn at(&mut self, bytes_after: usize);
    fn comma(&mut self, depth: usize);
    /// A key, or the start of a long one.
    fn key(&mut self, key: &[u8], depth: usize);
    fn value(&mut self, value: Value, depth: usize) -> Result<(), Self::Error>;
    /// The next characters of a string.
    fn text(&mut self, text: &[u8]) -> Result<(), Self::Error>;
    /// The next text is U+FFFD, for half of a surrogate pair.
    fn lone_surrogate(&mut self);
    fn end_string(&mut self) -> Result<(), Self::Error>;
    /// The end of the object or array whose members have this `depth`.
    fn close(&mut self, depth: usize) -> Result<(), Self::Error>;
}

pub(super) enum Fault<E> {
    Syntax(String),
    Limit(String),
    Visitor(E),
}

impl<E> From<E> for Fault<E> {
    fn from(error: E) -> Self {
        Self::Visitor(error)
    }
}

type Scanned<T, V> = Result<T, Fault<<V as Visitor>::Error>>;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Start,
    FirstKey,
    Key,
    Colon,
    FirstValue,
    Value,
    AfterValue,
    End,
    Scalar,
    String,
    Escape,
    Hex {
        digits: u8,
        unit: u16,
    },
}

#[derive(Default)]
pub(super) struct Scanner {
    /// It takes one object, and not any number of objects and arrays.
    is_for_line: bool,
    longest_key: usize,
    state: State,
    in_key: bool,
    /// The bracket that closes each open object or array.
    closers: Vec<u8>,
    /// The current scalar, or the start of the current key.
    token: Vec<u8>,
    high_surrogate: Option<u16>,
}

impl Scanner {
    pub(super) fn new(is_for_line: bool, longest_key: usize) -> Self {
        Self { is_for_line, longest_key, ..Self::default() }
    }

    pub(super) fn is_at_start(&self) -> bool {
        self.state == State::Start
    }

    /// Whether the object of a line is whole.
    pub(super) fn has_ended(&self) -> bool {
        self.state == State::End
    }

    pub(super) fn restart(&mut self) {
        (self.state, self.high_surrogate) = (State::Start, None);
        self.closers.clear();
    }

    /// Takes whole characters.
    pub(super) fn feed<V: Visitor>(&mut self, mut bytes: &[u8], visitor: &mut V) -> Scanned<(), V> {
        while !bytes.is_empty() {
            let used = match self.state {
                State::String => self.string(bytes, visitor)?,
                State::Scalar => self.scalar(bytes, visitor)?,
                State::Escape => self.escape(bytes, visitor).map(|()| 1)?,
                State::Hex { digits, unit } => {
                    self.hex(bytes, digits, unit, visitor).map(|()| 1)?
                }
                _ => self.structure(bytes, visitor).map(|()| 1)?,
            };
            bytes = &bytes[used..];
        }
        Ok(())
    }

    /// Takes one byte outside strings and scalars.
    fn structure<V: Visitor>(&mut self, bytes: &[u8], visitor: &mut V) -> Scanned<(), V> {
        use State::*;
        let closer = self.closers.last().copied();
        visitor.at(bytes.len() - 1);
        self.state = match (self.state, bytes[0]) {
            (state, b' ' | b'\t' | b'\n') => state,
            (FirstKey | FirstValue | AfterValue, byte) if Some(byte) == closer => {
                visitor.close(self.closers.len())?;
                self.closers.pop();
                match self.closers.is_empty() {
                    false => AfterValue,
                    true if self.is_for_line => End,
                    true => Start,
                }
            }
            (Start, b'[') if !self.is_for_line => self.start_value(bytes, visitor)?,
            (Start, b'{') | (FirstValue | Value, _) => self.start_value(bytes, visitor)?,
            (FirstKey | Key, b'"') => {
                self.in_key = true;
                self.token.clear();
                String
            }
            (Colon, b':') => Value,
            (AfterValue, b',') if closer == Some(b'}') => Key,
            (AfterValue, b',') => {
                visitor.comma(self.closers.len());
                Value
            }
            _ => return Err(unexpected(bytes)),
        };
        Ok(())
    }

    fn start_value<V: Visitor>(&mut self, bytes: &[u8], visitor: &mut V) -> Scanned<State, V> {
        let depth = self.closers.len();
        match bytes[0] {
            b'"' => {
                self.in_key = false;
                visitor.value(Value::String, depth)?;
                Ok(State::String)
            }
            b'{' | b'[' if depth >= DEEPEST_NESTING => Err(Fault::Limit(format!(
                "JSON is nested deeper than the limit of {DEEPEST_NESTING}"
            ))),
            b'{' => {
                self.closers.push(b'}');
                visitor.value(Value::Object, depth)?;
                Ok(State::FirstKey)
            }
            b'[' => {
                self.closers.push(b']');
                visitor.value(Value::Array, depth)?;
                Ok(State::FirstValue)
            }
            byte if in_scalar(byte) => {
                self.token.clear();
                self.token.push(byte);
                Ok(State::Scalar)
            }
            _ => Err(unexpected(bytes)),
        }
    }

    fn scalar<V: Visitor>(&mut self, bytes: &[u8], visitor: &mut V) -> Scanned<usize, V> {
        let length = bytes.iter().take_while(|&&byte| in_scalar(byte)).count();
        if self.token.len() + length > LONGEST_NUMBER {
            let limit = format!("a number is longer than the limit of {LONGEST_NUMBER}");
            return Err(Fault::Limit(limit));
        }
        self.token.extend_from_slice(&bytes[..length]);
        if length < bytes.len() {
            if !is_scalar(&self.token) {
                return Err(Fault::Syntax(format!("{} is not a value", quoted(&self.token))));
            }
            visitor.value(Value::Scalar(&self.token), self.closers.len())?;
            self.state = State::AfterValue;
        }
        Ok(length)
    }

    fn string<V: Visitor>(&mut self, bytes: &[u8], visitor: &mut V) -> Scanned<usize, V> {
        let unescaped = leading(bytes, |byte| (byte >= b' ') & (byte != b'"') & (byte != b'\\'));
        if unescaped > 0 {
            self.text(&bytes[..unescaped], visitor)?;
        }
        match bytes.get(unescaped) {
            None => return Ok(unescaped),
            Some(b'\\') => self.state = State::Escape,
            Some(b'"') => {
                visitor.at(bytes.len() - unescaped - 1);
                self.end_string(visitor)?;
            }
            Some(_) => {
                let control = quoted_start(&bytes[unescaped..]);
                return Err(Fault::Syntax(format!("a string holds {control} unescaped")));
            }
        }
        Ok(unescaped + 1)
    }

    fn escape<V: Visitor>(&mut self, bytes: &[u8], visitor: &mut V) -> Scanned<(), V> {
        let byte = match bytes[0] {
            byte @ (b'"' | b'\\' | b'/') => byte,
            b'b' => 0x08,
            b'f' => 0x0C,
            b'n' => b'\n',
            b'r' => b'\r',
            b't' => b'\t',
            b'u' => {
                self.state = State::Hex { digits: 0, unit: 0 };
                return Ok(());
            }
            _ => {
                let flaw = format!("{} cannot follow a backslash", quoted_start(bytes));
                return Err(Fault::Syntax(flaw));
            }
        };
        self.state = State::String;
        self.text(&[byte], visitor)
    }

    fn hex<V: Visitor>(
        &mut self,
        bytes: &[u8],
        digits: u8,
        unit: u16,
        visitor: &mut V,
    ) -> Scanned<(), V> {
        let Some(digit) = char::from(bytes[0]).to_digit(16) else {
            return Err(Fault::Syntax("\\u needs four hexadecimal digits".into()));
        };
        let unit = unit << 4 | digit as u16;
        if digits < 3 {
            self.state = State::Hex { digits: digits + 1, unit };
            return Ok(());
        }
        self.state = State::String;
        if (0xD800..0xDC00).contains(&unit) {
            self.end_surrogate(visitor)?;
            self.high_surrogate = Some(unit);
            return Ok(());
        }
        for character in char::decode_utf16(self.high_surrogate.take().into_iter().chain([unit])) {
            match character {
                Ok(character) => {
                    self.keep(character.encode_utf8(&mut [0; 4]).as_bytes(), visitor)?
                }
                Err(_) => self.keep_lone_surrogate(visitor)?,
            }
        }
        Ok(())
    }

    /// Takes text that is not the second half of a surrogate pair.
    fn text<V: Visitor>(&mut self, text: &[u8], visitor: &mut V) -> Scanned<(), V> {
        self.end_surrogate(visitor)?;
        self.keep(text, visitor)
    }

    fn end_surrogate<V: Visitor>(&mut self, visitor: &mut V) -> Scanned<(), V> {
        self.high_surrogate.take().map_or(Ok(()), |_| self.keep_lone_surrogate(visitor))
    }

    fn keep_lone_surrogate<V: Visitor>(&mut self, visitor: &mut V) -> Scanned<(), V> {
        if !self.in_key {
            visitor.lone_surrogate();
        }
        self.keep("\u{FFFD}".as_bytes(), visitor)
    }

    fn keep<V: Visitor>(&mut self, text: &[u8], visitor: &mut V) -> Scanned<(), V> {
        if !self.in_key {
            return Ok(visitor.text(text)?);
        }
        let room = self.longest_key - self.token.len();
        self.token.extend_from_slice(&text[..text.len().min(room)]);
        Ok(())
    }

    fn end_string<V: Visitor>(&mut self, visitor: &mut V) -> Scanned<(), V> {
        self.end_surrogate(visitor)?;
        if self.in_key {
            self.state = State::Colon;
            visitor.key(&self.token, self.closers.len());
            return Ok(());
        }
        self.state = State::AfterValue;
        Ok(visitor.end_string()?)
    }
}

fn in_scalar(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.')
}

fn is_scalar(token: &[u8]) -> bool {
    let is_whole = matches!(token, [b'1'..=b'9', rest @ ..] if rest.iter().all(u8::is_ascii_digit));
    // The last three are not JSON, but Python writes them, and their values are not needed.
    is_whole
        || matches!(token, b"true" | b"false" | b"null" | b"NaN" | b"Infinity" | b"-Infinity")
        || serde_json::from_slice::<serde::de::IgnoredAny>(token).is_ok()
}

#[cold]
fn unexpected<E>(bytes: &[u8]) -> Fault<E> {
    Fault::Syntax(format!("{} is out of place", quoted_start(bytes)))
}
