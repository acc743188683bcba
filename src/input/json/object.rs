//! Makes a record of one JSON object.
//!
//! The field is a string, or a list of token ids. It streams to the sink if nothing later in the object can change the record. Otherwise it
//! is held to the end: the name may follow it, or a better match of the field, or a flaw.

use std::ops::Range;

use super::path::{FieldPath, Splits};
use super::scanner::Value;
use crate::input::error::quoted;
use crate::input::held::HeldBytes;
use crate::input::ids::{IdDecoder, IdType, parse_id};
use crate::input::notice::Oddity;
use crate::input::options::InputOptions;
use crate::input::records::{
    RecordEmitter, RecordSink, RowName, SinkResult, SymbolKind, keep_name,
};

/// Bytes of member names that are kept to suggest a `--field`.
const SUGGESTIONS: usize = 200;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Found {
    String,
    List,
    Null,
    OtherScalar,
    Nested,
    Twice,
}

/// The best match so far of a field.
struct Member {
    path: FieldPath,
    best: Option<(Splits, Found)>,
    /// The current string is this member's.
    is_open: bool,
}

impl Member {
    fn new(field: &str) -> Self {
        Self { path: FieldPath::new(field), best: None, is_open: false }
    }

    fn restart(&mut self) {
        self.path.restart();
        (self.best, self.is_open) = (None, false);
    }

    /// Tells whether `value` is the best match now.
    fn takes(&mut self, value: Value) -> bool {
        let Some(splits) = self.path.value(value == Value::Object) else { return false };
        let found = match (value, self.best) {
            (_, Some((best, _))) if best < splits => return false,
            (_, Some((best, _))) if best == splits => Found::Twice,
            (Value::String, _) => Found::String,
            (Value::Scalar(b"null"), _) => Found::Null,
            (Value::Scalar(_), _) => Found::OtherScalar,
            (Value::Array, _) => Found::List,
            (Value::Object, _) => Found::Nested,
        };
        (self.best, self.is_open) = (Some((splits, found)), found == Found::String);
        found != Found::Twice
    }

    fn found(&self) -> Option<Found> {
        self.best.map(|(_, found)| found)
    }
}

pub(super) struct ObjectReader {
    text: Member,
    name: Option<Member>,
    reserved_key: Option<String>,
    pub(super) has_reserved_key: bool,
    /// Where the text stands in the file, between its quotes or brackets.
    pub(super) string: Range<u64>,
    /// The brackets that are open in the field's list, with its own.
    list_depth: usize,
    /// Why the list is not one of ids.
    list_flaw: Option<String>,
    /// The kind of the field's symbols, once it has one.
    kind: Option<SymbolKind>,
    may_stream: bool,
    is_streaming: bool,
    held_text: HeldBytes,
    held_name: Vec<u8>,
    keys: Vec<u8>,
}

impl ObjectReader {
    pub(super) fn new(options: &InputOptions, held_text: HeldBytes) -> Self {
        Self {
            text: Member::new(options.field_or_default()),
            name: options.name_field.as_deref().map(Member::new),
            may_stream: options.name_field.is_none() && !options.skip_bad && !options.tells_layout,
            reserved_key: options.reserved_key.clone(),
            has_reserved_key: false,
            string: 0..0,
            list_depth: 0,
            list_flaw: None,
            kind: None,
            is_streaming: false,
            held_text,
            held_name: Vec::new(),
            keys: Vec::new(),
        }
    }

    /// No more bytes of a key are of use.
    pub(super) fn longest_key(&self) -> usize {
        let name = self.name.as_ref().map_or(0, |name| name.path.field.len());
        let reserved = self.reserved_key.as_ref().map_or(0, String::len);
        self.text.path.field.len().max(name).max(reserved) + SUGGESTIONS
    }

    pub(super) fn has_text(&self) -> bool {
        self.text.found() == Some(Found::String)
    }

    pub(super) fn restart(&mut self) {
        self.text.restart();
        self.name.iter_mut().for_each(Member::restart);
        (self.is_streaming, self.has_reserved_key) = (false, false);
        self.list_depth = 0;
        self.keys.clear();
    }

    pub(super) fn key(&mut self, key: &[u8], nesting: usize) {
        self.text.path.key(key, nesting);
        self.name.iter_mut().for_each(|name| name.path.key(key, nesting));
        self.has_reserved_key |=
            nesting == 0 && self.reserved_key.as_ref().is_some_and(|it| it.as_bytes() == key);
        if nesting == 0 && self.keys.len() < SUGGESTIONS {
            if !self.keys.is_empty() {
                self.keys.extend_from_slice(b", ");
            }
            self.keys.extend_from_slice(key);
        }
    }

    /// The record has this `number`, and the value starts at `offset`.
    pub(super) fn value<S: RecordSink>(
        &mut self,
        value: Value,
        offset: u64,
        number: u64,
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        if self.list_depth > 0 {
            return self.element(value, out);
        }
        if self.name.as_mut().is_some_and(|name| name.takes(value)) {
            self.held_name.clear();
            if let Value::Scalar(scalar) = value {
                self.held_name.extend_from_slice(scalar);
            }
        }
        if self.text.takes(value) {
            self.held_text.clear();
            self.string = offset + 1..offset + 1;
            (self.list_depth, self.list_flaw, self.kind) =
                (usize::from(value == Value::Array), None, None);
            let is_final =
                matches!(self.text.best, Some((Splits::NONE, Found::String | Found::List)));
            if self.may_stream && is_final {
                self.is_streaming = true;
                return out.begin_row(RowName::Number(number));
            }
        }
        Ok(())
    }

    fn element<S: RecordSink>(
        &mut self,
        value: Value,
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        self.list_depth += usize::from(matches!(value, Value::Array | Value::Object));
        let id = match value {
            _ if self.list_flaw.is_some() => return Ok(()),
            Value::Scalar(word) => parse_id(word),
            _ => Err("an element is not a number".into()),
        };
        self.kind = Some(SymbolKind::Ids);
        match id {
            Ok(id) if self.is_streaming => return out.push_id(id),
            Ok(id) => self.held_text.push(&id.to_le_bytes())?,
            Err(flaw) => self.list_flaw = Some(flaw),
        }
        Ok(())
    }

    #[inline]
    pub(super) fn text<S: RecordSink>(
        &mut self,
        text: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        if self.name.as_ref().is_some_and(|name| name.is_open) {
            keep_name(&mut self.held_name, text);
        }
        match (self.text.is_open, self.is_streaming) {
            (true, true) => out.push(text),
            (true, false) => {
                self.kind = Some(SymbolKind::Bytes);
                Ok(self.held_text.push(text)?)
            }
            (false, _) => Ok(()),
        }
    }

    pub(super) fn lone_surrogate<S: RecordSink>(&self, out: &mut RecordEmitter<S>) {
        if self.text.is_open {
            out.warn(Oddity::LoneSurrogate);
        }
    }

    pub(super) fn end_string<S: RecordSink>(
        &mut self,
        offset: u64,
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        self.name.iter_mut().for_each(|name| name.is_open = false);
        if !std::mem::take(&mut self.text.is_open) {
            return Ok(());
        }
        self.string.end = offset;
        if self.is_streaming { out.end() } else { Ok(()) }
    }

    /// The bracket stands at `offset`.
    pub(super) fn close<S: RecordSink>(
        &mut self,
        nesting: usize,
        offset: u64,
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        self.text.path.close(nesting);
        self.name.iter_mut().for_each(|name| name.path.close(nesting));
        let ends_list = self.list_depth == 1;
        self.list_depth = self.list_depth.saturating_sub(1);
        if !ends_list {
            return Ok(());
        }
        self.string.end = offset;
        if self.is_streaming && self.list_flaw.is_none() { out.end() } else { Ok(()) }
    }

    /// Why the object, which has ended, makes no record.
    pub(super) fn flaw<S: RecordSink>(&self, out: &RecordEmitter<S>) -> Option<String> {
        let flaw = |member: &Member, flag: &str, fits: &[Found], wanted: &str| {
            let (field, keys) = (|| quoted(&member.path.field), self.keys.escape_ascii());
            Some(match member.found() {
                Some(found) if fits.contains(&found) => return None,
                None => format!(
                    "the object has no field {}; choose one with {flag} (it has: {keys})",
                    field()
                ),
                Some(Found::Twice) => {
                    format!("the object has the field {} twice; remove one", field())
                }
                Some(_) => format!(
                    "the field {} is not {wanted}; remove the line, or choose another with {flag}",
                    field()
                ),
            })
        };
        let content = || {
            let field = || quoted(&self.text.path.field);
            if let Some(flaw) = &self.list_flaw {
                return Some(format!(
                    "the field {} is not a string or a list of token ids: {flaw}; remove the line, \
                     or choose another with --field",
                    field()
                ));
            }
            // Where two files differ, that is no bad line, and the emitter names both.
            let is_odd = !self.is_streaming && self.kind.is_some_and(|kind| !out.takes(kind));
            (is_odd && out.kind.as_ref().is_some_and(|(_, first)| *first == out.file.path)).then(
                || {
                    format!(
                        "the field {} has text in some lines and ids in others; remove one kind",
                        field()
                    )
                },
            )
        };
        // Datasets of ids have nulls for empty lists. Among strings, a null is a flaw.
        let fits: &[_] = match out.takes(SymbolKind::Ids) {
            true => &[Found::String, Found::List, Found::Null],
            false => &[Found::String, Found::List],
        };
        flaw(&self.text, "--field", fits, "a string or a list of token ids")
            .or_else(content)
            .or_else(|| {
                let fits = [Found::String, Found::OtherScalar, Found::Null];
                flaw(self.name.as_ref()?, "--name-field", &fits, "a string or a number")
            })
    }

    /// Ends an object that has no flaw.
    pub(super) fn finish<S: RecordSink>(
        &mut self,
        number: u64,
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        if self.is_streaming {
            return Ok(());
        }
        out.begin_row(match self.name.as_ref().map(Member::found) {
            None => RowName::Number(number),
            Some(Some(Found::Null)) => RowName::Missing(number),
            Some(_) => RowName::Given(&self.held_name),
        })?;
        match self.text.found() {
            Some(Found::Null) => out.warn(Oddity::NullList),
            Some(Found::List) => {
                let (mut decoder, mut ids) = (IdDecoder::new(IdType::U32), Vec::new());
                self.held_text.drain(|bytes| {
                    ids.clear();
                    decoder.decode(bytes, &mut ids).expect("any 32 bits are an id");
                    out.pass_ids(&ids)
                })?;
            }
            _ => self.held_text.drain(|text| out.pass(text))?,
        }
        out.end()
    }
}
