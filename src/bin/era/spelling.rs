//! Between the text of arguments and rows, and the symbols of an index: bytes, or tokens.

use std::io;
use std::ops::Range;

use era::Position;
use era::index::Index;
use era::input::{InputError, Pattern, Tokenizer};
use era::query::{self, Budget, QueryError};

use crate::failure::tell;
use crate::output::{Rows, Value};

#[derive(clap::Args, Clone, Copy)]
pub struct IdsFlag {
    /// Take and show tokens as ids, separated by spaces, even if the index has a tokenizer
    #[arg(long)]
    ids: bool,
}

impl IdsFlag {
    /// A tokenizer takes its memory out of the `budget`.
    pub fn spelling<'a>(
        self,
        index: &'a Index,
        budget: &mut Budget,
    ) -> query::Result<Spelling<'a>> {
        let tokenizer = match (index.holds_tokens(), self.ids) {
            (false, false) => None,
            (false, true) => return Err(QueryError::Unsupported("--ids needs an index of tokens")),
            (true, false) => Some(budget.tokenizer(index)?),
            (true, true) => Some(Tokenizer::numbers()),
        };
        Ok(Spelling { index, tokenizer, is_text: index.has_tokenizer() && !self.ids })
    }

    /// Like [`Self::spelling`], for a command that shows symbols only if `is_needed`.
    pub fn spelling_if<'a>(
        self,
        is_needed: bool,
        index: &'a Index,
        budget: &mut Budget,
    ) -> query::Result<Spelling<'a>> {
        if self.ids && !is_needed {
            tell("warning: --ids has no effect, as no row shows tokens");
        }
        Self { ids: self.ids || !is_needed && index.holds_tokens() }.spelling(index, budget)
    }
}

/// How the symbols of an index are written.
pub struct Spelling<'a> {
    index: &'a Index,
    /// `None` for bytes.
    pub tokenizer: Option<Tokenizer>,
    /// Whether tokens are written as the text that they stand for.
    pub is_text: bool,
}

impl Spelling<'_> {
    /// Gives a pattern both the tokens that are searched for and the text that is shown.
    pub fn complete(&self, mut pattern: Pattern) -> Result<Pattern, InputError> {
        match (&self.tokenizer, &pattern.tokens) {
            (None, _) => {}
            (Some(tokenizer), None) => pattern.tokens = Some(tokenizer.encode(&pattern.symbols)?),
            (Some(tokenizer), Some(tokens)) => {
                tokenizer.decode(tokens, false, &mut pattern.symbols)
            }
        }
        Ok(pattern)
    }

    /// Hands `write` the text at `positions` in chunks. A token that starts a word keeps its space.
    pub fn spell(
        &self,
        positions: Range<Position>,
        write: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> query::Result {
        self.spell_from(positions, false, write)
    }

    /// Like [`Self::spell`], without that space where the text `starts_record`.
    pub fn spell_from(
        &self,
        positions: Range<Position>,
        starts_record: bool,
        mut write: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> query::Result {
        let Some(tokenizer) = &self.tokenizer else {
            return query::spell(self.index, positions, write);
        };
        let (mut text, mut follows) = (Vec::new(), self.is_text && !starts_record);
        query::spell_tokens(self.index, positions, |tokens| {
            text.clear();
            tokenizer.decode(tokens, std::mem::replace(&mut follows, true), &mut text);
            write(&text)
        })
    }

    /// Adds a field with the text at `positions`, however long.
    pub fn string_field(
        &self,
        rows: &mut Rows,
        name: &str,
        positions: Range<Position>,
    ) -> query::Result {
        rows.field(name, Value::Text(b""))?;
        self.spell(positions, |chunk| rows.more_text(chunk))
    }

    /// Adds a field with one byte or token, or with nothing for the end of a record.
    pub fn symbol_field(&self, rows: &mut Rows, name: &str, symbol: Option<u32>) -> io::Result<()> {
        match (symbol, &self.tokenizer) {
            (None, _) => rows.field(name, Value::Null),
            (Some(byte), None) => rows.field(name, Value::Text(&[byte as u8])),
            (Some(id), Some(_)) if !self.is_text => rows.field(name, Value::Number(id.into())),
            (Some(id), Some(tokenizer)) => {
                let mut text = Vec::new();
                tokenizer.decode(&[id], true, &mut text);
                rows.field(name, Value::Text(&text))
            }
        }
    }
}
