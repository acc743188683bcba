//! Files are made of spelled characters, so that the expected output is known byte for byte.

use std::collections::HashSet;
use std::fs;
use std::io::{Read, Write};

use tempfile::TempDir;

use super::*;
use crate::input::Format;

/// A character, and how the file spells it.
type Spelled = (char, Vec<u8>);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Lines,
    Jsonl,
    Json,
    Csv,
}

impl Kind {
    fn spell(self, character: char, random: &mut fastrand::Rng) -> Spelled {
        let units = character.encode_utf16(&mut [0; 2]).to_vec();
        let spelling = match (self, character) {
            (Self::Lines, '\n') => return (' ', " ".into()),
            (Self::Json | Self::Jsonl, _) if random.u8(..3) == 0 => {
                units.iter().map(|unit| format!("\\u{unit:04x}")).collect()
            }
            (Self::Json | Self::Jsonl, '"' | '\\' | '\n') => character.escape_default().to_string(),
            (Self::Csv, '"') => "\"\"".into(),
            _ => character.to_string(),
        };
        (character, spelling.into())
    }

    /// Each row has its number, its spelled text, and perhaps an annotation.
    fn file(self, rows: &[(usize, Vec<u8>, Option<String>)], is_annotated: bool) -> Vec<u8> {
        let row = |(number, text, ranges): &(usize, Vec<u8>, Option<String>)| {
            let text = str::from_utf8(text).unwrap();
            let member = ranges.as_ref().map_or(String::new(), |it| format!(", \"cuts\": {it}"));
            let cell = ranges.as_ref().map_or(String::new(), |it| format!(";\"{it}\""));
            let object = format!(
                "{{\"a\":[{number}.0,{{}}], \"doc\" :{{\"text\":\"{text}\"}},\"z\":\"\\/\"{member}}}"
            );
            match self {
                Self::Lines => format!("{text}\n"),
                Self::Jsonl => object + "\r\n",
                Self::Json => object,
                Self::Csv => format!("{number};\"{text}\";\"x\n\"{cell}\r\n"),
            }
        };
        let rows = Vec::from_iter(rows.iter().map(row));
        match self {
            Self::Json => format!("\u{FEFF}[{}]\n", rows.join(",")),
            Self::Csv => format!(
                "Title\r\nid;doc.text;z{}\r\n{}",
                if is_annotated { ";cuts" } else { "" },
                rows.concat()
            ),
            Self::Lines | Self::Jsonl => rows.concat(),
        }
        .into()
    }
}

fn random_texts(random: &mut fastrand::Rng) -> Vec<String> {
    let letters = ['a', 'b', 'é', 'è', '"', '\\', '\n', '€', '🌳', '🌲'];
    let mut texts = vec!["first".to_owned()];
    for _ in 0..random.usize(..25) {
        let mut text = String::new();
        for _ in 0..random.usize(..4) {
            let fresh =
                String::from_iter((0..random.usize(1..9)).map(|_| letters[random.usize(..10)]));
            text += &match random.u8(..4) {
                0 => fresh.repeat(6),
                1 => texts[random.usize(..texts.len())].chars().skip(1).take(30).collect(),
                _ => fresh,
            };
        }
        texts.push(text);
    }
    texts
}

/// For each character, whether a string that is `seen` or came earlier covers it.
fn covered(text: &str, options: &Options, seen: &mut HashSet<Vec<u8>>, adds: bool) -> Vec<bool> {
    let starts = (0..=text.len()).filter(|&at| !options.chars || text.is_char_boundary(at));
    let (length, mut bytes) = (options.min_length as usize, vec![false; text.len()]);
    for window in Vec::from_iter(starts).windows(length + 1).map(|it| it[0]..it[length]) {
        let string = &text.as_bytes()[window.clone()];
        if seen.contains(string) {
            bytes[window].fill(true);
        } else if adds {
            seen.insert(string.to_vec());
        }
    }
    text.char_indices().map(|(at, it)| !bytes[at..at + it.len_utf8()].contains(&false)).collect()
}

fn small_options(min_length: u64) -> Options {
    let mut options = Options::new(min_length);
    (options.build.memory, options.build.threads) = (Size::mib(32), 2);
    options.build.direct = build::DirectIo::Off;
    options
}

#[test]
fn outputs_are_those_of_brute_force_byte_for_byte() {
    for (seed, kind) in
        (0..120).zip([Kind::Lines, Kind::Jsonl, Kind::Json, Kind::Csv].into_iter().cycle())
    {
        let (mut random, folder) = (fastrand::Rng::with_seed(seed), TempDir::new().unwrap());
        let mut options = small_options(random.u64(2..12));
        options.chars = random.u8(..3) == 0;
        options.drop_over = [None, None, Some(0.0), Some(0.5)][random.usize(..4)];
        options.annotate = (kind != Kind::Lines && random.u8(..3) == 0).then(|| "cuts".into());
        let reading = &mut options.build.input;
        reading.format = [Format::Lines, Format::Jsonl, Format::Json, Format::Csv][kind as usize];
        reading.field = (kind != Kind::Lines).then(|| "doc.text".into());
        let mut seen = HashSet::new();
        if random.u8(..3) == 0 {
            let (other, index) =
                (random_texts(&mut random).concat(), folder.path().join("other.era"));
            covered(&other, &options, &mut seen, true);
            fs::write(folder.path().join("other"), other).unwrap();
            build::build(&[folder.path().join("other")], &index, &small_options(1).build, |_| {})
                .unwrap();
            options.against = Some(index);
        }
        let (mut inputs, mut expected, mut summary) = (Vec::new(), Vec::new(), Summary::default());
        for name in ["one", "two"] {
            let (mut before, mut after) = (Vec::new(), Vec::new());
            for (number, text) in random_texts(&mut random).iter().enumerate() {
                let spelled = Vec::from_iter(text.chars().map(|it| kind.spell(it, &mut random)));
                let text = String::from_iter(spelled.iter().map(|it| it.0));
                let cuts = covered(&text, &options, &mut seen, options.against.is_none());
                let letters = Vec::from_iter(spelled.iter().zip(cuts));
                let (mut ranges, mut length, mut cut) = (Vec::new(), 0, 0);
                for run in letters.chunk_by(|a, b| a.1 == b.1) {
                    let width =
                        |it: &(&Spelled, bool)| if options.chars { 1 } else { it.0.0.len_utf8() };
                    let start = std::mem::replace(&mut length, 0);
                    length = start + run.iter().map(width).sum::<usize>();
                    ranges.extend(run[0].1.then_some([start, length]));
                    cut += if run[0].1 { length - start } else { 0 };
                }
                let whole = Vec::from_iter(spelled.iter().flat_map(|it| it.1.clone()));
                before.push((number, whole.clone(), None));
                (summary.records, summary.symbols) =
                    (summary.records + 1, summary.symbols + text.len() as u64);
                if options.drop_over.is_some_and(|share| cut as f64 > share * length as f64) {
                    summary.records_dropped += 1;
                    summary.symbols_dropped += text.len() as u64;
                    continue;
                }
                summary.records_cut += u64::from(cut > 0);
                summary.symbols_cut += letters
                    .iter()
                    .filter(|it| it.1)
                    .map(|it| it.0.0.len_utf8() as u64)
                    .sum::<u64>();
                let kept = letters.iter().filter(|it| !it.1).flat_map(|it| it.0.1.clone());
                after.push(match options.annotate {
                    Some(_) => (number, whole, Some(format!("{ranges:?}"))),
                    None => (number, kept.collect(), None),
                });
            }
            inputs.push(folder.path().join(name));
            fs::write(folder.path().join(name), kind.file(&before, false)).unwrap();
            expected
                .push(String::from_utf8(kind.file(&after, options.annotate.is_some())).unwrap());
        }
        let out = folder.path().join("out");
        let found = dedup(&inputs, &out, &options, |_| {}).unwrap();
        let written = ["one", "two"].map(|name| fs::read_to_string(out.join(name)).unwrap());
        assert_eq!((&written[..], found), (&expected[..], summary), "seed {seed}");
        assert_eq!(fs::read_dir(out).unwrap().count(), 2);
    }
}

/// A folder with these files under `in`.
fn folder_of(files: &[(&str, &[u8])]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, bytes) in files {
        let path = folder.path().join("in").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    folder
}

fn run(folder: &TempDir, options: &Options, report: impl FnMut(Update)) -> Result<Summary> {
    dedup(&[folder.path().join("in")], &folder.path().join("out"), options, report)
}

fn output(folder: &TempDir, name: &str) -> Option<Vec<u8>> {
    fs::read(folder.path().join("out").join(name)).ok()
}

#[track_caller]
fn assert_rewritten(name: &str, before: &[u8], after: &[u8], adjust: impl Fn(&mut Options)) {
    let (folder, mut options) = (folder_of(&[(name, before)]), small_options(4));
    options.build.input.field = Some("text".into());
    adjust(&mut options);
    run(&folder, &options, |_| {}).unwrap();
    assert_eq!(
        output(&folder, name).unwrap().escape_ascii().to_string(),
        after.escape_ascii().to_string()
    );
}

#[test]
fn a_cell_stays_what_it_is_read_as() {
    assert_rewritten(
        "a.csv",
        b"id,text\n1,abcd\n2,abcd\"x\n3,xabcd",
        b"id,text\n1,abcd\n2,\"\"\"x\"\n3,x",
        |_| (),
    );
    assert_rewritten("a.csv", b"text\nabcd\nabcd\n", b"text\nabcd\n\"\"\n", |_| ());
    assert_rewritten(
        "a.csv",
        b"id, text\n1, abcd\n2, abcd x\n",
        b"id, text\n1, abcd\n2, \" x\"\n",
        |_| (),
    );
    assert_rewritten(
        "a.csv",
        b"text,n\n\x80bc,1\n\xE9\x80bc\xE9,2\n",
        b"text,n\n\x80bc,1\n\xE9\xE9,2\n",
        |_| (),
    );
    assert_rewritten(
        "a.tsv",
        b"n\ttext\n1\t\"abcd\n2\tx\"abcdy\n",
        b"n\ttext\n1\t\"abcd\n2\txy\n",
        |_| (),
    );
    let annotate = |options: &mut Options| options.annotate = Some("a b".into());
    assert_rewritten(
        "a.csv",
        b"text\na,aaaaa\n",
        b"text,\"a b\"\n\"a,aaaaa\",\"[[3, 7]]\"\n",
        annotate,
    );
    assert_rewritten(
        "a.tsv",
        b"text\tn\nx\ny\t1\t\n",
        b"text\tn\t\"a b\"\nx\t\t[]\ny\t1\t[]\t\n",
        annotate,
    );
}

#[test]
fn bad_rows_and_the_encoding_stay_as_they_are() {
    let lenient = |options: &mut Options| {
        (options.build.input.skip_bad, options.drop_over) = (true, Some(0.6))
    };
    assert_rewritten(
        "a.jsonl",
        b"{\"text\":\"abcd\"}\n{\"text\":\"abcd\n\n{\"text\":\"abcd\"}\n5",
        b"{\"text\":\"abcd\"}\n{\"text\":\"abcd\n\n5",
        lenient,
    );
    assert_rewritten(
        "a.json",
        b"[{\"text\":\"aaaaaa\"}, 17,\n{\"text\":\"aaaa\"}]",
        b"[ 17]",
        lenient,
    );
    assert_rewritten(
        "a.csv",
        b"text,n\n\"open,1\nabcd,2\nabcd,\"3\"\nxyzabcd,4\n",
        b"text,n\n\"open,1\nabcd,2\nxyz,4\n",
        lenient,
    );
    let wide = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(u16::to_be_bytes));
    assert_rewritten(
        "a.csv",
        &wide("\u{FEFF}text,n\n🌳,1\nя🌳,2\n"),
        &wide("\u{FEFF}text,n\n🌳,1\nя,2\n"),
        |_| (),
    );
}

#[test]
fn sequences_become_fasta_with_their_headers_and_their_case() {
    let long =
        format!(">c\n{}\n", "AAACAAGAATACCACGACTAGCAGGAGTATCATGATTCCCGCCTCGGCGTCTGCTTGGGTGTTT");
    let folder = folder_of(&[
        ("a.fa", b">a one\nGATTACAGATTC\n"),
        ("b.FQ", b"@b two\nccgattacagattcg\n+\nIIIIIIIIIIIIIII\n"),
        ("c", long.as_bytes()),
    ]);
    let mut notices = Vec::new();
    run(&folder, &small_options(12), |update| notices.push(format!("{update:?}"))).unwrap();
    assert_eq!(output(&folder, "b.fa").unwrap(), b">b two\nccg\n");
    assert_eq!(output(&folder, "c").unwrap(), [&long[..63], "\n", &long[63..]].concat().as_bytes());
    assert!(notices.iter().any(|notice| notice.contains("as FASTA")));
}

#[test]
fn a_file_keeps_its_compression_and_a_binary_one_its_bytes() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all("1 déjà vu".as_bytes()).unwrap();
    let mut archive = tar::Builder::new(Vec::new());
    let mut header = tar::Header::new_gnu();
    header.set_size(11);
    archive.append_data(&mut header, "sub/x", "3 déjà vu".as_bytes()).unwrap();
    let folder = folder_of(&[
        ("a", "déjà vu ê".as_bytes()),
        ("b.gz", &gzip.finish().unwrap()),
        ("c.pdf", "%PDF- déjà vu".as_bytes()),
        ("d/e", "déjà vu".as_bytes()),
        ("d/f", b"\xFFd\xC3\xA9j\xC3\xA0 vu \xC3\xA8"),
        ("d/g", "others déjà vu è".as_bytes()),
    ]);
    let tar = folder.path().join("t.tar.zst");
    fs::write(&tar, zstd::encode_all(&archive.into_inner().unwrap()[..], 1).unwrap()).unwrap();
    let options = Options { drop_over: Some(0.99), ..small_options(9) };
    dedup(&[folder.path().join("in"), tar], &folder.path().join("out"), &options, |_| {}).unwrap();
    let mut text = String::new();
    flate2::read::GzDecoder::new(&output(&folder, "in/b.gz").unwrap()[..])
        .read_to_string(&mut text)
        .unwrap();
    assert_eq!(text, "1 ");
    assert_eq!(output(&folder, "in/c.pdf").unwrap(), "%PDF- déjà vu".as_bytes());
    assert_eq!(output(&folder, "in/d/e"), None);
    assert_eq!(output(&folder, "in/d/f").unwrap(), b"\xFF\xA8");
    assert_eq!(output(&folder, "in/d/g").unwrap(), b"others");
    let unpacked = zstd::decode_all(&output(&folder, "t.tar.zst").unwrap()[..]).unwrap();
    let mut archive = tar::Archive::new(&unpacked[..]);
    let entry = archive.entries().unwrap().next().unwrap().unwrap();
    assert_eq!(
        (entry.path_bytes().to_vec(), std::io::read_to_string(entry).unwrap()),
        (b"sub/x".into(), "3".into())
    );
}

#[test]
fn nothing_is_written_over_unless_it_is_a_forced_output() {
    let folder = folder_of(&[("a", b"abcdabcd"), ("x.fa", b">x\nA\n")]);
    let (input, out, mut options) =
        (folder.path().join("in"), folder.path().join("out"), small_options(4));
    run(&folder, &options, |_| {}).unwrap();
    fs::write(out.join("a"), "mine").unwrap();
    assert!(matches!(run(&folder, &options, |_| {}), Err(Error::Exists(_))));
    assert_eq!(
        (output(&folder, "a").unwrap(), fs::read_dir(&out).unwrap().count()),
        (b"mine".into(), 2)
    );
    options.build.force = true;
    let refusal = |inputs: &[PathBuf], to: &Path| dedup(inputs, to, &options, |_| {}).unwrap_err();
    assert!(matches!(refusal(std::slice::from_ref(&input), &input), Error::IsInput(_)));
    assert!(matches!(refusal(&[input.join("a")], &input), Error::IsInput(_)));
    assert!(matches!(refusal(&[input.join("a"), input.join("a")], &out), Error::SameOutput(_)));
    std::os::unix::fs::symlink(out.join("a"), input.join("link")).unwrap();
    assert!(matches!(refusal(std::slice::from_ref(&input), &out), Error::IsInput(_)));
    fs::remove_file(input.join("link")).unwrap();
    assert_eq!(fs::read_dir(&input).unwrap().count(), 2);
    run(&folder, &options, |_| {}).unwrap();
    assert_eq!(output(&folder, "a").unwrap(), b"abcd");
    options.annotate = Some("cuts".into());
    assert!(matches!(run(&folder, &options, |_| {}), Err(Error::NoAnnotation { .. })));
}

fn is_writing(update: &Update) -> bool {
    matches!(update, Update::Notice(notice) if notice.to_string().contains("writing"))
}

#[test]
fn an_input_that_changes_between_the_readings_is_an_error() {
    for changed in [&b"ABCDabcd"[..], b"ab"] {
        let folder = folder_of(&[("a", b"abcdabcd"), ("b", b"abcd")]);
        let change = |update| {
            is_writing(&update).then(|| fs::write(folder.path().join("in/a"), changed).unwrap())
        };
        let error = run(&folder, &small_options(4), |update| _ = change(update)).unwrap_err();
        assert!(matches!(&error, Error::Changed(path) if path.ends_with("in/a")), "{error}");
        assert_eq!(output(&folder, "a"), None);
    }
}

#[test]
fn it_goes_on_after_the_files_that_are_done() {
    let folder = folder_of(&[("a", b"abcdabcd"), ("b/c", b"1abcd"), ("d", b"2abcd")]);
    let obstacle = folder.path().join("out/b");
    let obstruct = |update| is_writing(&update).then(|| fs::write(&obstacle, "").unwrap());
    let error = run(&folder, &small_options(4), |update| _ = obstruct(update)).unwrap_err();
    assert!(matches!(error, Error::Write { .. }), "{error}");
    assert_eq!((output(&folder, "a").unwrap(), output(&folder, "d")), (b"abcd".into(), None));
    fs::remove_file(obstacle).unwrap();
    let has_no_build = |update| assert!(matches!(update, Update::Notice(_)));
    let summary = run(&folder, &small_options(4), has_no_build).unwrap();
    assert_eq!((summary.records, summary.symbols_cut), (3, 12));
    assert_eq!(["b/c", "d"].map(|name| output(&folder, name).unwrap()), [b"1", b"2"]);
}

#[test]
fn an_output_that_was_deleted_meanwhile_is_written_again() {
    let folder = folder_of(&[("a", b"abcdabcd"), ("b/c", b"1abcd")]);
    let obstacle = folder.path().join("out/b");
    let obstruct = |update| is_writing(&update).then(|| fs::write(&obstacle, "").unwrap());
    run(&folder, &small_options(4), |update| _ = obstruct(update)).unwrap_err();
    [obstacle, folder.path().join("out/a")].iter().for_each(|path| fs::remove_file(path).unwrap());
    let mut options = small_options(4);
    options.build.force = true;
    assert_eq!(run(&folder, &options, |_| {}).unwrap().symbols_cut, 8);
    assert_eq!(output(&folder, "a").unwrap(), b"abcd");
}

#[test]
fn syntax_that_is_not_parsed_is_not_cut() {
    let files: [(&str, &[u8]); 2] =
        [("a.csv", b"id,text\n1,abcd\n2,abcd\n"), ("b", b"\x89PNGabcdabcd")];
    let (folder, options) = (folder_of(&files), small_options(4));
    run(&folder, &options, |_| {}).unwrap();
    files.iter().for_each(|(name, bytes)| assert_eq!(output(&folder, name).unwrap(), *bytes));
    let named =
        dedup(&[folder.path().join("in/a.csv")], &folder.path().join("new"), &options, |_| {});
    assert!(matches!(named, Err(Error::NoField(_))));
}
