//! Files of token ids. `tests/oracles` has what NumPy and pyarrow write.

use std::fs;
use std::io::Write;

use ::parquet::file::properties::{WriterProperties, WriterVersion};
use tempfile::TempDir;

use super::files::folder_of;
use super::token_files::{bare, megatron, npy, parquet_lists};
use super::*;
use crate::input::{Inputs, PatternFile};
use crate::resources::Size;

fn separated(format: Format, separator: u32) -> InputOptions {
    InputOptions { separator: Some(separator), ..options(format) }
}

#[track_caller]
fn assert_refused(name: &str, bytes: &[u8], options: &InputOptions, words: &[&str]) {
    let error = try_read(name, bytes, options).unwrap_err();
    assert!(error.starts_with(name) && words.iter().all(|it| error.contains(it)), "{error}");
}

fn read_files(
    folder: &TempDir,
    names: &[&str],
    options: &InputOptions,
) -> Result<Collected, String> {
    let paths = Vec::from_iter(names.iter().map(|name| folder.path().join(name)));
    let mut sink = Collected::default();
    let read =
        Inputs::resolve(&paths, None).and_then(|it| it.read(options, fuzzing::MEMORY, &mut sink));
    sink.summary = read.map_err(|error| error.to_string())?;
    Ok(sink)
}

#[test]
fn a_separator_makes_no_empty_record_at_either_end() {
    for code in 0..1 << 7 {
        let ids =
            Vec::from_iter((0..u32::ilog2(code + 1)).map(|at| ((code + 1) >> at & 1) * (300 + at)));
        let mut expected = Vec::from_iter(ids.split(|&id| id == 0));
        expected.pop_if(|last| last.is_empty());
        expected.drain(..usize::from(ids.first() == Some(&0)));
        for (format, width) in [(Format::U16, 2), (Format::U32, 4)] {
            assert_eq!(
                try_read("x", &bare(&ids, width), &separated(format, 0)).unwrap().tokens,
                expected
            );
            let whole = try_read("x", &bare(&ids, width), &options(format)).unwrap();
            assert_eq!((whole.rows(), whole.tokens), (vec!["x=".to_owned()], vec![ids.clone()]));
        }
    }
}

#[test]
fn bare_ids_may_be_compressed_or_look_like_anything() {
    // These start like lzma and UTF-16.
    for ids in [[93, 1, 0, 0], [0xFEFF, 65, 66, u32::MAX]] {
        let mut packed = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        packed.write_all(&bare(&ids, 4)).unwrap();
        for file in [bare(&ids, 4), packed.finish().unwrap()] {
            let read = try_read("x.bin", &file, &options(Format::U32)).unwrap();
            assert!(read.tokens == [ids] && read.summary.tokens && read.warnings().is_empty());
        }
    }
    assert_eq!(read("x.bin", b"a\0b\x01").rows(), ["x.bin=a\\x00b\\x01"]);
    assert_refused("x", b"abc", &options(Format::U16), &["byte 3", "not whole"]);
    assert_refused("x", b"ab", &separated(Format::U16, 65536), &["--separator 65536 cannot occur"]);
    assert_refused("x", &npy("<u2", "0,", b""), &options(Format::U16), &["leave that flag out"]);
}

#[test]
fn arrays_of_every_type_and_shape_are_read() {
    let ids = [1, 0, 127, 5, 0, 9];
    for (kind, width) in
        ["u", "i", "f"].into_iter().flat_map(|it| [1, 2, 4, 8].map(|width| (it, width)))
    {
        let mut data = match (kind, width) {
            ("f", 4) => ids.iter().flat_map(|&id| (id as f32).to_le_bytes()).collect(),
            ("f", 8) => ids.iter().flat_map(|&id| f64::from(id).to_le_bytes()).collect(),
            ("f", _) => continue,
            _ => bare(&ids, width),
        };
        for order in ["<", ">"] {
            let file = |shape| npy(&format!("{order}{kind}{width}"), shape, &data);
            assert_eq!(read("x", file("6,")).tokens, [ids]);
            assert_eq!(read("x", file("2L, 3L")).tokens, [&ids[..3], &ids[3..]]);
            let cut = try_read("x", &file("6,"), &separated(Format::Npy, 0)).unwrap();
            assert_eq!(cut.tokens, [&ids[..1], &ids[2..4], &ids[5..]]);
            try_read("x", &file("6, 1"), &separated(Format::Auto, 0))
                .unwrap()
                .assert_one_warning("--separator has no effect");
            data.chunks_mut(width).for_each(<[u8]>::reverse);
        }
    }
}

#[test]
fn a_bad_array_is_refused_with_its_place() {
    let by_columns =
        String::from_utf8_lossy(&npy("|u1", "2, 2", b"abcd")[1..]).replace("False", "True ");
    let cases: [(Vec<u8>, &[&str]); 11] = [
        (npy("<i2", "2,", b"\x01\0\xFF\xFF"), &["byte 130: -1 is negative"]),
        (npy("<u8", "1,", &(1u64 << 32).to_le_bytes()), &["byte 128: 4294967296 is too large"]),
        (npy("<f4", "1,", &1.5f32.to_le_bytes()), &["1.5 is not a whole number"]),
        (npy("<u2", "2,", b"abc"), &["needs 4 bytes", "fewer"]),
        (npy("<u2", "1,", b"abc"), &["needs 2 bytes", "more"]),
        (npy("|O", "1,", b"abc"), &["Python objects"]),
        (npy("<U1", "1,", b"abcd"), &["\"<U1\"", "astype"]),
        (npy("|u1", "1, 1, 1", b"a"), &["3 dimensions"]),
        ([b"\x93", by_columns.as_bytes()].concat(), &["Fortran"]),
        (npy("|u1", "1,", b"")[..50].to_vec(), &["truncated"]),
        (b"abcd".to_vec(), &["--format u16"]),
    ];
    for (file, words) in cases {
        assert_refused("x.npy", &file, &InputOptions::default(), words);
    }
}

fn dataset() -> (TempDir, Vec<Vec<u32>>) {
    let documents =
        [vec![], vec![vec![1, 2], vec![], vec![65535]], vec![vec![]], vec![vec![4]], vec![]];
    let (folder, [index, data]) = (folder_of(&[]), megatron(&documents));
    fs::write(folder.path().join("d.idx"), index).unwrap();
    fs::write(folder.path().join("d.bin"), data).unwrap();
    (folder, documents.iter().map(|document| document.concat()).collect())
}

#[test]
fn a_dataset_is_read_once_however_it_is_named() {
    let (folder, documents) = dataset();
    for names in [&["d.idx"][..], &["d.bin"], &["d.idx", "./d.bin"], &["."]] {
        for format in [Format::Auto, Format::Megatron] {
            let read = read_files(&folder, names, &options(format)).unwrap();
            assert_eq!((&read.tokens, &read.rows()[1][..]), (&documents, "2="), "{names:?}");
        }
    }
    let patterns = PatternFile::open(&folder.path().join("d.idx"), Size::mib(8)).unwrap();
    assert!(patterns.map(|it| it.unwrap().tokens.unwrap_or_default()).eq(documents));
    for (named, other) in [("d.idx", "d.bin"), ("d.bin", "d.idx")] {
        let fingerprint = || {
            Inputs::resolve(&[folder.path().join(named)], None)
                .unwrap()
                .fingerprint(&options(Format::Auto))
        };
        let before = fingerprint();
        fs::File::options()
            .append(true)
            .open(folder.path().join(other))
            .unwrap()
            .write_all(b"x")
            .unwrap();
        assert_ne!(before, fingerprint());
    }
}

#[test]
fn an_index_that_does_not_fit_its_data_is_refused() {
    let (folder, _) = dataset();
    let (path, auto) = (folder.path().join("d.idx"), InputOptions::default());
    let index = fs::read(&path).unwrap();
    let changes = [
        (9, "version 2"),
        (17, "9 is not the code"),
        (18, "its size"),
        (34, "ends at 6"),
        (50, "does not fit this .bin"),
        (94, "all of its"),
        (110, "out of order"),
    ];
    for (at, words) in changes {
        let mut changed = index.clone();
        changed[at] += if at == 110 { 9 } else { 1 };
        fs::write(&path, changed).unwrap();
        let error = read_files(&folder, &["d.bin"], &auto).unwrap_err();
        assert!(error.contains(words), "{at}: {error}");
    }
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..500 {
        let mut changed = index.clone();
        changed[random.usize(9..index.len())] = [0, 1, 2, 0x80, 0xFF][random.usize(..5)];
        fs::write(&path, changed).unwrap();
        if let Ok(read) = read_files(&folder, &["d.idx"], &auto) {
            assert_eq!(read.tokens.concat(), [1, 2, 65535, 4]);
        }
    }
    fs::remove_file(folder.path().join("d.bin")).unwrap();
    assert!(read_files(&folder, &["d.idx"], &auto).unwrap_err().contains("no such pair"));
}

#[test]
fn ids_and_text_do_not_mix() {
    let folder = folder_of(&[("a.txt", "text")]);
    fs::write(folder.path().join("b.npy"), npy("|u1", "2,", b"ab")).unwrap();
    let auto = InputOptions::default();
    for names in [["a.txt", "b.npy"], ["b.npy", "a.txt"]] {
        let error = read_files(&folder, &names, &auto).unwrap_err();
        assert!(["a.txt", "b.npy", "--tokenizer"].iter().all(|it| error.contains(it)), "{error}");
    }
    let read = read_files(&folder, &["."], &auto).unwrap();
    read.assert_one_warning("b.npy: holds token ids but lies among other files");
    assert!(!read.summary.tokens);
    let inputs = Inputs::resolve(&[folder.path().join("b.npy")], None).unwrap().without_tokens();
    let error = inputs.read(&auto, fuzzing::MEMORY, &mut Collected::default()).unwrap_err();
    assert!(error.to_string().contains("b.npy gives token ids"));
}

#[test]
fn a_list_in_json_is_a_record() {
    let long = Vec::from_iter((0..40).map(|id| 0xC3C3_F0E2 + id));
    let objects = [
        r#"{"x": [[1], "a"], "a": {"b": [0, 4294967295 ,7.0], "c": [8]}, "id": 1}"#.to_owned(),
        r#"{"id": 2, "a.b": []}"#.to_owned(),
        r#"{"a.b": null, "id": 3}"#.to_owned(),
        format!(r#"{{"a": {{"b": [-1]}}, "a.b": {long:?}, "id": 4}}"#),
    ];
    for (name, file) in
        [("x.jsonl", objects.join("\n")), ("x.json", format!("[{}]", objects.join(",")))]
    {
        for name_field in [None, Some("id".into())] {
            let read =
                try_read(name, file.as_bytes(), &InputOptions { name_field, ..with_field("a.b") })
                    .unwrap();
            assert_eq!(read.tokens, [&[0, u32::MAX, 7][..], &[], &[], &long]);
            read.assert_one_warning("null");
        }
    }
    let flaws = [
        ("[1, -2]", "negative"),
        ("[1.5]", "whole"),
        ("[4294967296]", "2^32"),
        ("[[1]]", "not a number"),
        ("[null]", "not a token id"),
        ("\"a\"", "text"),
    ];
    for (value, words) in flaws {
        let file = format!("{{\"text\": [1]}}\n{{\"text\": {value}}}\n{{\"text\": [3]}}\n");
        assert_rejected("x.jsonl", &file, 2, words);
        let skipping = InputOptions { skip_bad: true, ..InputOptions::default() };
        assert_eq!(
            try_read("x.jsonl", file.as_bytes(), &skipping).unwrap().tokens,
            [&[1][..], &[], &[3]]
        );
    }
}

#[test]
fn a_list_in_parquet_is_a_record() {
    let mut rows = Vec::from_iter(
        (0..30).map(|row| (row % 7 != 3).then(|| Vec::from_iter(row..row + row % 5 * 9))),
    );
    let small = || WriterProperties::builder().set_write_batch_size(4).set_data_page_size_limit(20);
    let plain =
        small().set_dictionary_enabled(false).set_writer_version(WriterVersion::PARQUET_2_0);
    for layout in [WriterProperties::builder(), small(), plain] {
        let read = try_read("x", &parquet_lists(&rows, layout), &with_field("ids")).unwrap();
        let ids = read.tokens.iter().map(|ids| Vec::from_iter(ids.iter().map(|&id| i64::from(id))));
        assert!(ids.eq(rows.iter().map(|row| row.clone().unwrap_or_default())));
        read.assert_one_warning("row 4 (and 3 more): the field is null");
    }
    rows[8] = Some(vec![1, -5]);
    let file = parquet_lists(&rows, small());
    assert_refused("x", &file, &with_field("ids"), &["9: -5 is negative"]);
    assert_refused("x", &file, &InputOptions::default(), &["would do: \"ids\""]);
    assert!(
        try_read("x", &file, &InputOptions { skip_bad: true, ..with_field("ids") }).unwrap().tokens
            [8]
        .is_empty()
    );
}

#[test]
fn only_a_row_that_does_not_fit_in_memory_is_refused() {
    let read = |rows: &[Option<Vec<i64>>]| {
        read_bytes(
            "x",
            &parquet_lists(rows, WriterProperties::builder()),
            &with_field("ids"),
            usize::MAX,
        )
    };
    assert_eq!(read(&vec![Some(vec![0; 50_000]); 7]).unwrap().summary.symbols, 350_000);
    assert!(read(&[Some(vec![0; 350_000])]).unwrap_err().to_string().contains("raise --memory"));
}

#[test]
fn damaged_files_of_ids_keep_the_fuzzed_properties() {
    let (mut random, data) = (fastrand::Rng::with_seed(2), bare(&[1, 0, 300, 0, 0, 7], 4));
    for sample in
        [npy("<i4", "6,", &data), npy(">u2", "3, 4", &data), npy("<f8", "3,", &data), data]
    {
        for _ in 0..1000 {
            let data = [vec![random.u8(..)], mutated(&mut random, &sample)].concat();
            fuzzing::records(&data);
            fuzzing::patterns(&data);
        }
    }
    let file =
        parquet_lists(&[Some(vec![1, 2, 3]), None, Some(vec![4; 20])], WriterProperties::builder());
    let is_read = |at: &usize| {
        let mut changed = file.clone();
        changed[*at] ^= 1 << (at % 8);
        read_bytes("x", &changed, &with_field("ids"), usize::MAX).is_ok()
    };
    assert!((1..file.len()).contains(&(0..file.len()).filter(is_read).count()));
}
