//! Where parsers put their records.
//!
//! A parser finds a line or a few bytes at a time, and a call of the sink for each would be slow.
//! The [`RecordEmitter`] gathers them into batches, and does there what all formats share: folding
//! case, checking UTF-8 and names, and counting.

use std::mem;
use std::path::PathBuf;

use super::error::{InputError, quoted};
use super::layout::Layout;
use super::names::SeenNames;
use super::notice::{Notice, Oddities, Oddity};

/// The most bytes of a record's name.
pub(super) const LONGEST_NAME: usize = 65_535;

/// Short fragments are gathered to about this size before the sink sees them.
const BATCH: usize = 64 << 10;

/// Takes records as they stream by: `begin`, any number of `symbols`, `end`.
///
/// After an error, its own or the input's, the last record may be left open.
pub(crate) trait RecordSink {
    type Error: From<InputError>;

    fn begin(&mut self, name: &[u8]) -> Result<(), Self::Error>;
    /// The next symbols of the record; never none.
    fn symbols(&mut self, symbols: &[u8]) -> Result<(), Self::Error>;

    /// Likewise for a record of tokens. One reading gives bytes or tokens, never both.
    fn tokens(&mut self, _tokens: &[u32]) -> Result<(), Self::Error> {
        Err(InputError::UnexpectedTokens { input: "an input".into() }.into())
    }

    /// The file of the tokenizer that the options name, before the first record.
    fn tokenizer(&mut self, _json: &[u8]) -> Result<(), Self::Error> {
        Ok(())
    }

    fn end(&mut self) -> Result<(), Self::Error>;
    fn notice(&mut self, notice: Notice);

    /// It is complete only if the options ask for it.
    fn layout(&mut self, _layout: Layout) -> Result<(), Self::Error> {
        Ok(())
    }

    /// `bytes` of the files as stored have been read in all. This is called for every buffer
    /// that is parsed, and an error stops the reading.
    fn progress(&mut self, _bytes: u64) -> Result<(), Self::Error> {
        Ok(())
    }
}

impl<S: RecordSink> RecordSink for &mut S {
    type Error = S::Error;

    fn begin(&mut self, name: &[u8]) -> Result<(), S::Error> {
        (**self).begin(name)
    }

    fn symbols(&mut self, symbols: &[u8]) -> Result<(), S::Error> {
        (**self).symbols(symbols)
    }

    fn tokens(&mut self, tokens: &[u32]) -> Result<(), S::Error> {
        (**self).tokens(tokens)
    }

    fn tokenizer(&mut self, json: &[u8]) -> Result<(), S::Error> {
        (**self).tokenizer(json)
    }

    fn end(&mut self) -> Result<(), S::Error> {
        (**self).end()
    }

    fn notice(&mut self, notice: Notice) {
        (**self).notice(notice);
    }

    fn layout(&mut self, layout: Layout) -> Result<(), S::Error> {
        (**self).layout(layout)
    }

    fn progress(&mut self, bytes: u64) -> Result<(), S::Error> {
        (**self).progress(bytes)
    }
}

/// The outcome of a step that feeds the sink `S`.
pub(super) type SinkResult<S> = Result<(), <S as RecordSink>::Error>;

/// What is done to a file's symbols on their way to the sink.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Treatment {
    #[default]
    None,
    FoldCase,
    /// Notes whether they are UTF-8.
    CheckUtf8,
    /// Also warns where they are not.
    ExpectUtf8,
}

/// What the symbols of a record are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SymbolKind {
    Bytes,
    Ids,
}

/// Which kinds of symbols one reading takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum KindRule {
    /// That of the first symbol.
    #[default]
    One,
    Bytes,
    Both,
}

/// The file that is being parsed.
#[derive(Clone, Default)]
pub(super) struct CurrentFile {
    pub(super) path: PathBuf,
    /// What a record is called that is the whole file.
    pub(super) name: Vec<u8>,
    pub(super) line: u64,
    /// Where the bytes start that a parser of lines is given.
    pub(super) offset: u64,
    /// What goes before the line number in the name of a record.
    pub(super) name_prefix: Vec<u8>,
    pub(super) treatment: Treatment,
    /// The file has no lines, and `line` counts its rows.
    pub(super) has_rows: bool,
}

impl CurrentFile {
    fn place(&self) -> String {
        let unit = if self.has_rows { "row" } else { "line" };
        format!("{}, {unit} {}", self.path.display(), self.line)
    }
}

/// What the record of a row or an object is called.
pub(super) enum RowName<'a> {
    Number(u64),
    Given(&'a [u8]),
    /// Its name is null, so it gets this number.
    Missing(u64),
}

/// Extends a `name` with `text`, but not much beyond what is too long.
pub(super) fn keep_name(name: &mut Vec<u8>, text: &[u8]) {
    if name.len() <= LONGEST_NAME {
        name.extend_from_slice(text);
    }
}

/// Stands between the parsers and the sink: batches, folds, counts and checks.
pub(super) struct RecordEmitter<S> {
    pub(super) sink: S,
    pub(super) file: CurrentFile,
    pub(super) oddities: Oddities,
    pub(super) names: SeenNames,
    /// For a piece of a file, the line of each name, which is checked later.
    pub(super) named_lines: Option<Vec<u64>>,
    pub(super) count: u64,
    pub(super) symbols: u64,
    /// All symbols that were checked are valid UTF-8.
    pub(super) utf8: bool,
    pub(super) kind_rule: KindRule,
    /// That of the first symbol, and its file.
    pub(super) kind: Option<(SymbolKind, PathBuf)>,
    batch: Vec<u8>,
    id_batch: Vec<u32>,
    numbered_name: Vec<u8>,
}

impl<S: RecordSink> RecordEmitter<S> {
    pub(super) fn new(sink: S, memory_for_names: usize) -> Self {
        Self {
            sink,
            file: CurrentFile::default(),
            oddities: Oddities::default(),
            names: SeenNames::new(memory_for_names),
            named_lines: None,
            count: 0,
            symbols: 0,
            utf8: true,
            kind_rule: KindRule::default(),
            kind: None,
            batch: Vec::new(),
            id_batch: Vec::new(),
            numbered_name: Vec::new(),
        }
    }

    /// For a piece of `file`.
    pub(super) fn for_piece(sink: S, file: CurrentFile) -> Self {
        Self { file, named_lines: Some(Vec::new()), ..Self::new(sink, 0) }
    }

    pub(super) fn begin_named(&mut self, name: &[u8]) -> SinkResult<S> {
        match &mut self.named_lines {
            Some(lines) => lines.push(self.file.line),
            None => self.check_name(name),
        }
        self.count += 1;
        self.sink.begin(name)
    }

    /// Begins a record that is named after the current line.
    pub(super) fn begin_numbered(&mut self) -> SinkResult<S> {
        self.begin_row(RowName::Number(self.file.line))
    }

    pub(super) fn begin_row(&mut self, name: RowName) -> SinkResult<S> {
        let number = match name {
            RowName::Number(number) => number,
            RowName::Given(name) if name.len() <= LONGEST_NAME => return self.begin_named(name),
            RowName::Given(_) => {
                return self.reject(format!(
                    "the record's name is longer than the limit of {LONGEST_NAME} bytes; choose \
                     another --name-field"
                ));
            }
            RowName::Missing(number) => {
                self.warn(Oddity::NullName);
                number
            }
        };
        let name = &mut self.numbered_name;
        name.clone_from(&self.file.name_prefix);
        name.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        self.count += 1;
        self.sink.begin(name)
    }

    /// Fails with the `problem`, or makes an empty record with this `number`.
    #[cold]
    pub(super) fn bad_row(&mut self, number: u64, problem: String, skip: bool) -> SinkResult<S> {
        if !skip {
            return self.reject(format!("{problem}; --skip-bad would leave its record empty"));
        }
        self.oddities.add(Oddity::BadRow, || format!("{}: {problem}", self.file.place()));
        self.begin_row(RowName::Number(number))?;
        self.end()
    }

    pub(super) fn check_name(&mut self, name: &[u8]) {
        if name.is_empty() {
            self.warn(Oddity::EmptyName);
        } else if self.names.repeats(name) {
            let place = || format!("{}, {}", self.file.place(), quoted(name));
            self.oddities.add(Oddity::RepeatedName, place);
        }
    }

    /// Adds a short fragment, which must not split a UTF-8 character, to the open record.
    #[inline]
    pub(super) fn push(&mut self, symbols: &[u8]) -> SinkResult<S> {
        self.batch.extend_from_slice(symbols);
        if self.batch.len() >= BATCH { self.flush() } else { Ok(()) }
    }

    /// Like [`Self::push`], without copying or folding. A record takes one or the other.
    pub(super) fn pass(&mut self, symbols: &[u8]) -> SinkResult<S> {
        if symbols.is_empty() {
            return Ok(());
        }
        self.note_kind(SymbolKind::Bytes)?;
        let check = match self.file.treatment {
            Treatment::None | Treatment::FoldCase => false,
            Treatment::CheckUtf8 => self.utf8,
            Treatment::ExpectUtf8 => true,
        };
        if check && simdutf8::basic::from_utf8(symbols).is_err() {
            self.utf8 = false;
            if self.file.treatment == Treatment::ExpectUtf8 {
                self.warn(Oddity::InvalidUtf8);
            }
        }
        self.symbols += symbols.len() as u64;
        self.sink.symbols(symbols)
    }

    /// Adds a token to the open record.
    #[inline]
    pub(super) fn push_id(&mut self, id: u32) -> SinkResult<S> {
        self.id_batch.push(id);
        if size_of_val(&self.id_batch[..]) >= BATCH { self.flush() } else { Ok(()) }
    }

    /// Like [`Self::push_id`] for many. A record takes one or the other.
    pub(super) fn pass_ids(&mut self, ids: &[u32]) -> SinkResult<S> {
        if ids.is_empty() {
            return Ok(());
        }
        self.note_kind(SymbolKind::Ids)?;
        self.symbols += ids.len() as u64;
        self.sink.tokens(ids)
    }

    /// Whether symbols of this `kind` may come next.
    pub(super) fn takes(&self, kind: SymbolKind) -> bool {
        match self.kind_rule {
            KindRule::One => self.kind.as_ref().is_none_or(|(first, _)| *first == kind),
            KindRule::Bytes => kind == SymbolKind::Bytes,
            KindRule::Both => true,
        }
    }

    #[inline]
    pub(super) fn note_kind(&mut self, kind: SymbolKind) -> SinkResult<S> {
        if !self.takes(kind) {
            return Err(self.wrong_kind(kind).into());
        }
        self.kind.get_or_insert_with(|| (kind, self.file.path.clone()));
        Ok(())
    }

    #[cold]
    fn wrong_kind(&self, kind: SymbolKind) -> InputError {
        let (path, line) = (self.file.path.clone(), self.file.line);
        let Some((_, first)) = self.kind.as_ref().filter(|_| self.kind_rule == KindRule::One)
        else {
            return InputError::UnexpectedTokens { input: path.display().to_string() };
        };
        let (here, there) = match kind {
            SymbolKind::Bytes => ("text", "token ids"),
            SymbolKind::Ids => ("token ids", "text"),
        };
        let problem = format!(
            "this gives {here}, and {} gives {there}; index them apart, or make tokens of the text \
             with --tokenizer",
            first.display()
        );
        InputError::Malformed { path, line, problem }
    }

    pub(super) fn end(&mut self) -> SinkResult<S> {
        self.flush()?;
        self.sink.end()
    }

    pub(super) fn flush(&mut self) -> SinkResult<S> {
        let mut batch = mem::take(&mut self.batch);
        if self.file.treatment == Treatment::FoldCase {
            fold_case(&mut batch);
        }
        self.pass(&batch)?;
        batch.clear();
        self.batch = batch;
        if !self.id_batch.is_empty() {
            let mut ids = mem::take(&mut self.id_batch);
            self.pass_ids(&ids)?;
            ids.clear();
            self.id_batch = ids;
        }
        Ok(())
    }

    /// Notes an oddity of the current line.
    pub(super) fn warn(&mut self, oddity: Oddity) {
        self.oddities.add(oddity, || self.file.place());
    }

    pub(super) fn warn_of_file(&mut self, oddity: Oddity) {
        self.oddities.add(oddity, || self.file.path.display().to_string());
    }

    /// Fails with an error in the current line.
    #[cold]
    pub(super) fn reject<T>(&self, problem: impl Into<String>) -> Result<T, S::Error> {
        let (path, line) = (self.file.path.clone(), self.file.line);
        Err(InputError::Malformed { path, line, problem: problem.into() }.into())
    }

    /// Fails with an error at an `offset` of a binary file.
    #[cold]
    pub(super) fn reject_at_byte<T>(&self, offset: u64, problem: &str) -> Result<T, S::Error> {
        let path = self.file.path.clone();
        Err(InputError::Damaged { path, offset, problem: problem.into() }.into())
    }
}

/// Pads to whole vectors, or a short read would spend most of its time on its last bytes.
fn fold_case(symbols: &mut Vec<u8>) {
    const VECTOR: usize = 32;
    let length = symbols.len();
    symbols.extend_from_slice(&[0; VECTOR]);
    for block in symbols.as_chunks_mut::<VECTOR>().0 {
        block.make_ascii_uppercase();
    }
    symbols.truncate(length);
}
