//! Between Python's strings and the symbols of an index: bytes, or tokens.

use std::ops::Range;

use era::Position;
use era::index::Index;
use era::input::{Fragment, InputError, Pattern, Tokenizer};
use era::query;
use pyo3::types::{PyBytes, PyString};
use pyo3::{intern, prelude::*};

use crate::failure::{Failure, Result};
use crate::index::Query;
use crate::keywords::Keywords;
use crate::value::Value;

const SHORT_SYMBOLS: usize = 1 << 12;

/// Token ids, made of the bytes of an array of `uint32`.
#[pyclass(frozen, module = "era_tree._native")]
pub struct Ids(Vec<u32>);

#[pymethods]
impl Ids {
    #[new]
    fn new(data: &[u8]) -> Self {
        Self(data.as_chunks().0.iter().copied().map(u32::from_ne_bytes).collect())
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }
}

/// A `str`, `bytes` or `Ids`.
pub enum Symbols {
    Text(Vec<u8>),
    Ids(Vec<u32>),
}

impl FromPyObject<'_, '_> for Symbols {
    type Error = PyErr;

    fn extract(object: Borrowed<PyAny>) -> PyResult<Self> {
        if let Ok(text) = object.cast::<PyString>() {
            // Borrowing its UTF-8 would leave a copy of that in the caller's string.
            let encoded = text.encode_utf8().or_else(|_| -> PyResult<_> {
                let encode = intern!(object.py(), "encode");
                Ok(text.call_method1(encode, ("utf-8", "surrogateescape"))?.cast_into()?)
            })?;
            Ok(Self::Text(encoded.as_bytes().to_vec()))
        } else if let Ok(bytes) = object.cast::<PyBytes>() {
            Ok(Self::Text(bytes.as_bytes().to_vec()))
        } else {
            Ok(Self::Ids(object.cast::<Ids>()?.get().0.clone()))
        }
    }
}

impl From<Symbols> for Fragment {
    fn from(symbols: Symbols) -> Self {
        match symbols {
            Symbols::Text(bytes) => Self::Bytes(bytes),
            Symbols::Ids(ids) => Self::Tokens(ids),
        }
    }
}

impl Symbols {
    pub fn is_empty(&self) -> bool {
        match self {
            Self::Text(bytes) => bytes.is_empty(),
            Self::Ids(ids) => ids.is_empty(),
        }
    }

    /// Whether it is tokenized and searched for in about a millisecond.
    pub fn is_short(&self) -> bool {
        match self {
            Self::Text(bytes) => bytes.len() <= SHORT_SYMBOLS,
            Self::Ids(ids) => ids.len() <= SHORT_SYMBOLS,
        }
    }

    pub fn into_pattern(
        self,
        tokenizer: Option<&Tokenizer>,
    ) -> std::result::Result<Pattern, InputError> {
        match (self, tokenizer) {
            (Self::Ids(ids), _) => Ok(Pattern::of_tokens(ids)),
            (Self::Text(text), Some(tokenizer)) => {
                let mut pattern = Pattern::of_tokens(tokenizer.encode(&text)?);
                pattern.symbols = text;
                Ok(pattern)
            }
            (Self::Text(text), None) => Ok(text.into()),
        }
    }
}

impl Query<'_> {
    /// The tokenizer, if any of `strings` need it.
    pub fn tokenizer_for(&mut self, strings: &[Symbols]) -> Result<Option<Tokenizer>> {
        let is_text = |string| matches!(string, &Symbols::Text(_));
        let is_needed = self.index.holds_tokens() && strings.iter().any(is_text);
        is_needed.then(|| self.tokenizer()).transpose()
    }

    pub fn pattern(&mut self, symbols: Symbols) -> Result<Pattern> {
        let tokenizer = self.tokenizer_for(std::slice::from_ref(&symbols))?;
        Ok(symbols.into_pattern(tokenizer.as_ref())?)
    }

    pub fn speller(&mut self, spelling: Spelling) -> Result<Speller> {
        let (holds_tokens, has_tokenizer) = (self.index.holds_tokens(), self.index.has_tokenizer());
        let spelling = match spelling {
            Spelling::Ids if !holds_tokens => Err(Failure::value("ids needs an index of tokens")),
            Spelling::Bytes if holds_tokens && !has_tokenizer => {
                Err(Failure::value("the index keeps no tokenizer, so its tokens have no bytes"))
            }
            Spelling::Text if holds_tokens && !has_tokenizer => Ok(Spelling::Ids),
            spelling => Ok(spelling),
        }?;
        let is_decoded = holds_tokens && spelling != Spelling::Ids;
        Ok(Speller { spelling, tokenizer: is_decoded.then(|| self.tokenizer()).transpose()? })
    }
}

/// The type that the strings in results have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Spelling {
    Text,
    Bytes,
    Ids,
}

impl Spelling {
    pub fn read(given: &Keywords) -> PyResult<Self> {
        match (given.flag("binary")?, given.flag("ids")?) {
            (false, false) => Ok(Self::Text),
            (true, false) => Ok(Self::Bytes),
            (false, true) => Ok(Self::Ids),
            (true, true) => Err(Failure::value("give binary or ids, not both").into()),
        }
    }

    /// `None` unless the results have strings, which they do with the keyword that is `needed`.
    pub fn read_if(has_strings: bool, needed: &str, given: &Keywords) -> PyResult<Option<Self>> {
        match Self::read(given)? {
            spelling if has_strings => Ok(Some(spelling)),
            Self::Text => Ok(None),
            _ => {
                Err(Failure::value(format!("binary and ids have no effect without {needed}"))
                    .into())
            }
        }
    }
}

/// Makes the strings of one index's results.
pub struct Speller {
    pub spelling: Spelling,
    tokenizer: Option<Tokenizer>,
}

impl Speller {
    /// The string at `positions`. A token that starts a word keeps its space.
    pub fn spell(&self, index: &Index, positions: Range<Position>) -> query::Result<Value> {
        self.spell_from(index, positions, false)
    }

    /// Like [`Self::spell`], without that space where the string `starts_record`.
    pub fn spell_from(
        &self,
        index: &Index,
        positions: Range<Position>,
        starts_record: bool,
    ) -> query::Result<Value> {
        let (mut text, mut ids, mut follows) = (Vec::new(), Vec::new(), !starts_record);
        if !index.holds_tokens() {
            query::spell(index, positions, |chunk| std::io::Write::write_all(&mut text, chunk))?;
            return Ok(self.text(text));
        }
        query::spell_tokens(index, positions, |chunk| {
            match &self.tokenizer {
                Some(it) => it.decode(chunk, std::mem::replace(&mut follows, true), &mut text),
                None => ids.extend_from_slice(chunk),
            }
            Ok(())
        })?;
        Ok(if self.tokenizer.is_some() { self.text(text) } else { Value::Ids(ids) })
    }

    /// One byte or token.
    pub fn symbol(&self, symbol: u32) -> Value {
        let mut text = Vec::new();
        match &self.tokenizer {
            _ if self.spelling == Spelling::Ids => return symbol.into(),
            Some(tokenizer) => tokenizer.decode(&[symbol], true, &mut text),
            None => text.push(symbol as u8),
        }
        self.text(text)
    }

    pub fn text(&self, text: Vec<u8>) -> Value {
        if self.spelling == Spelling::Bytes { Value::Bytes(text) } else { Value::Text(text) }
    }
}
