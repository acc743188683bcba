//! Properties that hold for any bytes at all. Fuzz targets and property tests both check them.

use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::LazyLock;

use super::budget::InputBudget;
use super::collection::CollectionReader;
use super::helpers::Helpers;
use super::reader::{ByteSource, InputFile, Origin};
use super::{
    Format, InputError, InputOptions, InputSummary, Notice, PatternFile, RecordSink, Tokenizer,
};

pub(super) const MEMORY: u64 = 6 << 20;
const FORMATS: &[Format] = &Format::ALL;

/// Keeps all that a sink is given, and checks the order of the calls.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Collected {
    pub(super) records: Vec<(Vec<u8>, Vec<u8>)>,
    /// For each record, its tokens.
    pub(super) tokens: Vec<Vec<u32>>,
    pub(super) tokenizer: Vec<u8>,
    pub(super) notices: Vec<String>,
    pub(super) progress: u64,
    pub(super) summary: InputSummary,
    open: bool,
    symbols: usize,
}

impl RecordSink for Collected {
    type Error = InputError;

    fn begin(&mut self, name: &[u8]) -> Result<(), InputError> {
        assert!(!std::mem::replace(&mut self.open, true));
        self.records.push((name.to_vec(), Vec::new()));
        self.tokens.push(Vec::new());
        // A few compressed bytes can stand for more than a test should hold.
        if self.records.len() > 1 << 18 { Err(too_much()) } else { Ok(()) }
    }

    fn symbols(&mut self, symbols: &[u8]) -> Result<(), InputError> {
        assert!(self.open && !symbols.is_empty());
        self.records.last_mut().expect("one is open").1.extend_from_slice(symbols);
        self.symbols += symbols.len();
        if self.symbols > 16 << 20 { Err(too_much()) } else { Ok(()) }
    }

    fn tokens(&mut self, tokens: &[u32]) -> Result<(), InputError> {
        assert!(self.open && !tokens.is_empty());
        self.tokens.last_mut().expect("one is open").extend_from_slice(tokens);
        self.symbols += tokens.len();
        if self.symbols > 16 << 20 { Err(too_much()) } else { Ok(()) }
    }

    fn tokenizer(&mut self, json: &[u8]) -> Result<(), InputError> {
        assert!(self.records.is_empty());
        self.tokenizer = json.to_vec();
        Ok(())
    }

    fn end(&mut self) -> Result<(), InputError> {
        assert!(std::mem::take(&mut self.open));
        Ok(())
    }

    fn notice(&mut self, notice: Notice) {
        self.notices.push(notice.to_string());
    }

    fn progress(&mut self, bytes: u64) -> Result<(), InputError> {
        assert!(bytes >= std::mem::replace(&mut self.progress, bytes));
        Ok(())
    }
}

fn too_much() -> InputError {
    InputError::io(Path::new("sink"))(io::ErrorKind::OutOfMemory.into())
}

/// A pipe that yields a few bytes at a time.
struct Trickle(Cursor<Vec<u8>>, usize);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = self.1.min(buffer.len());
        self.0.read(&mut buffer[..most])
    }
}

/// A source of `bytes` and a budget that both work in steps of `chunk` bytes.
fn in_chunks(bytes: &[u8], mut budget: InputBudget, chunk: usize) -> (ByteSource, InputBudget) {
    budget.chunk = budget.chunk.min(chunk);
    (Box::new(Trickle(Cursor::new(bytes.to_vec()), chunk)), budget)
}

pub(super) fn read_bytes(
    name: &str,
    bytes: &[u8],
    options: &InputOptions,
    chunk: usize,
) -> Result<Collected, InputError> {
    read_with(name, bytes, options, chunk, None)
}

/// Like [`read_bytes`], with helpers that parse pieces of so many bytes.
pub(super) fn read_in_pieces(
    name: &str,
    bytes: &[u8],
    options: &InputOptions,
    piece: usize,
) -> Result<Collected, InputError> {
    read_with(name, bytes, options, usize::MAX, Some(piece))
}

fn read_with(
    name: &str,
    bytes: &[u8],
    options: &InputOptions,
    chunk: usize,
    piece: Option<usize>,
) -> Result<Collected, InputError> {
    static HELPERS: LazyLock<Option<Helpers>> = LazyLock::new(|| Helpers::start(2));
    let mut sink = Collected::default();
    let (source, mut budget) = in_chunks(bytes, InputBudget::for_records(MEMORY), chunk);
    budget.piece = piece.unwrap_or(budget.piece);
    let helpers = piece.and_then(|_| HELPERS.clone());
    let mut reader = CollectionReader::new(&mut sink, options, budget, helpers, false);
    reader.read_file(source, &InputFile::new(Path::new(name), Path::new(name), Origin::Pipe))?;
    sink.summary = reader.finish();
    assert!(!sink.open);
    Ok(sink)
}

pub(super) fn pattern_file(name: &str, bytes: &[u8], chunk: usize) -> PatternFile {
    let (source, budget) = in_chunks(bytes, InputBudget::for_patterns(MEMORY), chunk);
    let file = InputFile::new(Path::new(name), Path::new(name), Origin::Pipe);
    PatternFile::new(source, &file, budget, &InputOptions::default(), Default::default())
}

/// Reads `data` as a file, after a first byte that picks the options and a chunk size. The result
/// must not depend on the chunks, and must be true to the summary and the format.
pub fn records(data: &[u8]) {
    let Some((&choice, bytes)) = data.split_first() else { return };
    let format = FORMATS[usize::from(choice) % FORMATS.len()];
    let round = usize::from(choice) / FORMATS.len();
    let options = InputOptions {
        format,
        field: [Some("text"), None, Some("a.b")][round % 3].map(String::from),
        name_field: (round % 4 == 3).then(|| "id".into()),
        skip_bad: round % 5 > 2,
        separator: (round % 2 == 1).then_some(0),
        ..InputOptions::default()
    };
    let whole = read_bytes("file", bytes, &options, usize::MAX).ok();
    let chunked = read_bytes("file", bytes, &options, 1 + round).ok();
    let outcome =
        |read: Option<Collected>| read.map(|read| (read.records, read.tokens, read.summary));
    let whole = outcome(whole);
    assert_eq!(whole, outcome(chunked));
    assert_eq!(
        whole,
        outcome(read_in_pieces("file", bytes, &options, 8 + usize::from(choice) / 4).ok())
    );
    let Some((records, tokens, summary)) = whole else { return };
    let symbols = || records.iter().flat_map(|(_, symbols)| symbols);
    assert_eq!(summary.records, records.len() as u64);
    let ids = tokens.iter().flatten().count();
    assert_eq!(summary.symbols, (symbols().count() + ids) as u64);
    assert_eq!(summary.tokens, ids > 0);
    if summary.tokens {
        assert!(symbols().next().is_none() && !summary.sequences && !summary.utf8);
    } else if summary.sequences {
        assert!(symbols().all(|byte| byte.is_ascii_uppercase() || b"*-.".contains(byte)));
    } else {
        assert_eq!(summary.utf8, records.iter().all(|(_, text)| str::from_utf8(text).is_ok()));
    }
    if format == Format::Raw {
        assert!(symbols().eq(bytes));
    }
}

/// Reads `data` as a pattern file, after a first byte that picks the mode and a chunk size.
pub fn patterns(data: &[u8]) {
    let Some((&choice, bytes)) = data.split_first() else { return };
    let read = |chunk| {
        let file = pattern_file("file", bytes, chunk).for_sequences(choice % 2 == 1);
        file.take(1 << 16).collect::<Result<Vec<_>, _>>().ok()
    };
    let whole = read(usize::MAX);
    assert_eq!(whole, read(1 + usize::from(choice) / 2));
    assert!(whole.iter().flatten().all(|found| found.name.is_some() || !found.symbols.is_empty()));
}

/// Reads `data` as one line of JSON Lines, which must give what `serde_json` finds in it.
pub fn json_line(data: &[u8]) {
    let Ok(line) = str::from_utf8(data) else { return };
    if line.contains(['\n', '\r', '\x1A', '\0', '\u{FEFF}']) || !line.starts_with('{') {
        return;
    }
    #[derive(serde::Deserialize)]
    struct Document {
        text: String,
    }
    let options = InputOptions { format: Format::Jsonl, ..InputOptions::default() };
    let ours = read_bytes("file", data, &options, usize::MAX).map(|read| read.records);
    match serde_json::from_str::<Document>(line) {
        Ok(Document { text }) => assert_eq!(ours.unwrap(), [(b"1".to_vec(), text.into_bytes())]),
        Err(_) => {
            let tolerated = ["NaN", "Infinity", "\\ud", "\\uD"];
            let has_no_text = ours.map_or(true, |records| records[0].1.is_empty());
            assert!(has_no_text || tolerated.iter().any(|text| line.contains(text)), "{line}");
        }
    }
}

/// Loads `data` as a `tokenizer.json`. If it is one, it must encode and decode without a panic, and
/// decode in parts as it does whole. Tells whether it was.
pub fn tokenizer(data: &[u8]) -> bool {
    let Ok(tokenizer) = Tokenizer::from_json(data, Path::new("file"), 8 * MEMORY) else {
        return false;
    };
    let mut tokens = tokenizer.encode(b"A b's  12.\n\t\xC3\xA9\xFF<|s|>").unwrap_or_default();
    tokens.extend([0, 1, u32::MAX]);
    let (mut whole, mut parts) = (Vec::new(), Vec::new());
    tokenizer.decode(&tokens, false, &mut whole);
    tokenizer.decode(&tokens[..2], false, &mut parts);
    tokenizer.decode(&tokens[2..], true, &mut parts);
    assert_eq!(whole, parts);
    true
}
