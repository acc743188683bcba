//! Every form of input, on generated samples.

mod archives;
mod compression;
mod detection;
mod files;
mod flat_files;
mod foreign;
mod ids;
mod json;
mod parquet;
mod patterns;
mod sequences;
mod tables;
mod text;
pub(crate) mod token_files;
mod tokenizers;
mod two_bit;

use super::fuzzing::{self, Collected, read_bytes, read_in_pieces};
use super::{Format, InputOptions};

const CHUNKS: [usize; 5] = [1, 2, 3, 7, 33];

fn options(format: Format) -> InputOptions {
    InputOptions { format, ..InputOptions::default() }
}

fn with_field(field: &str) -> InputOptions {
    InputOptions { field: Some(field.into()), ..InputOptions::default() }
}

/// Reads `bytes` whole, in tiny chunks and in pieces side by side, which must make no difference.
#[track_caller]
fn try_read(name: &str, bytes: &[u8], options: &InputOptions) -> Result<Collected, String> {
    let read = |chunk| read_bytes(name, bytes, options, chunk).map_err(|error| error.to_string());
    let whole = read(usize::MAX);
    for chunk in CHUNKS {
        assert_eq!(read(chunk), whole, "in chunks of {chunk}");
    }
    for piece in [8, 13, 30, 100] {
        let read = read_in_pieces(name, bytes, options, piece).map_err(|error| error.to_string());
        assert_eq!(read, whole, "in pieces of {piece}");
    }
    whole
}

#[track_caller]
fn read(name: &str, bytes: impl AsRef<[u8]>) -> Collected {
    try_read(name, bytes.as_ref(), &InputOptions::default()).unwrap()
}

/// Checks that reading fails at `line` with a message that holds `words`.
#[track_caller]
fn assert_rejected(name: &str, bytes: impl AsRef<[u8]>, line: u64, words: &str) {
    let error = try_read(name, bytes.as_ref(), &InputOptions::default()).unwrap_err();
    assert!(error.starts_with(&format!("{name}, line {line}: ")), "{error}");
    assert!(error.contains(words), "{error}");
}

impl Collected {
    /// Each record as `name=symbols`, with odd bytes escaped.
    fn rows(&self) -> Vec<String> {
        let row = |(name, text): &(Vec<u8>, Vec<u8>)| {
            format!("{}={}", name.escape_ascii(), text.escape_ascii())
        };
        self.records.iter().map(row).collect()
    }

    fn warnings(&self) -> Vec<&str> {
        self.notices.iter().filter_map(|notice| notice.strip_prefix("warning: ")).collect()
    }

    #[track_caller]
    fn assert_one_warning(&self, words: &str) {
        let warnings = self.warnings();
        assert!(matches!(warnings[..], [only] if only.contains(words)), "{warnings:?}");
    }
}

fn utf16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes_of).collect()
}

/// `text` as editors of different systems save it.
fn saved_forms(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let (dos, marked) = (text.replace('\n', "\r\n"), format!("\u{FEFF}{text}"));
    vec![
        ("clean", text.into()),
        ("CRLF", dos.clone().into()),
        ("CR", text.replace('\n', "\r").into()),
        ("CR CR LF", text.replace('\n', "\r\r\n").into()),
        ("byte-order mark", marked.clone().into()),
        ("UTF-16 LE", utf16(&format!("\u{FEFF}{dos}"), u16::to_le_bytes)),
        ("UTF-16 BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16 LE, no mark", utf16(text, u16::to_le_bytes)),
        ("UTF-16 BE, no mark", utf16(text, u16::to_be_bytes)),
        ("UTF-16, Ctrl-Z byte", [utf16(&marked, u16::to_le_bytes), vec![0x1A]].concat()),
        ("UTF-32", marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect()),
        ("no last newline", text.trim_end_matches('\n').into()),
        ("Ctrl-Z", format!("{dos}\x1A").into()),
        ("Ctrl-Z for the last newline", format!("{}\x1A", text.trim_end_matches('\n')).into()),
        ("blank lines", format!("\n{}", text.replace('\n', "\n\n")).into()),
    ]
}

fn random_text(rng: &mut fastrand::Rng, letters: &[u8], length: usize) -> String {
    (0..length).map(|_| char::from(letters[rng.usize(..letters.len())])).collect()
}

/// `sample` after a few random edits with bytes that mean something to a parser.
fn mutated(rng: &mut fastrand::Rng, sample: &[u8]) -> Vec<u8> {
    const BYTES: &[u8] = b"\n\r\x1A >@+;\"\\{}[],:u0-e.A\0\xC2\xA0\xE2\xEF\xFF";
    let mut bytes = sample.to_vec();
    for _ in 0..rng.usize(..4) {
        let at = rng.usize(..=bytes.len());
        let end = (at + rng.usize(..3)).min(bytes.len());
        bytes.splice(at..end, rng.choice(BYTES).filter(|_| rng.u8(..4) > 0).copied());
    }
    bytes
}

#[test]
fn damaged_samples_keep_the_fuzzed_properties() {
    let samples = [
        "title\n>a é\n1 AC\u{A0}gt\n;c\n\u{FEFF}>b\n\nN*-\n",
        flat_files::GENBANK,
        flat_files::EMBL,
        tables::TABLE,
        "[{\"id\":1,\"a\":{\"b\":\"x\"},\n\"text\":\"é\\n\"}, 5, {\"text\":\"\",\"id\":\"n\"}]\n",
        "@a x\nAC\nGT\n+a\n@I\n+I\n@b\n\n+\n\n",
        "{\"a\":[1,{\"b\":null}],\"text\":\"é\\n\\ud83d\\ude00😀\"}\n{\"text\":\"\"}\n",
        "{\"text\":[1, 20,300],\"id\":1}\n{\"a\":{\"b\":[4294967295]},\"text\":[]}\n{\"text\":null}\n",
    ];
    let mut rng = fastrand::Rng::with_seed(5);
    for (_, form) in samples.into_iter().flat_map(saved_forms) {
        for _ in 0..60 {
            let data = [vec![rng.u8(..)], mutated(&mut rng, &form)].concat();
            fuzzing::records(&data);
            fuzzing::patterns(&data);
        }
    }
}
