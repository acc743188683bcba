//! Files of token ids and tokenized text, beside brute force.

use std::collections::HashSet;
use std::fs;

use parquet::file::properties::WriterProperties;
use parquet::file::reader::{FileReader, SerializedFileReader};
use tempfile::TempDir;

use super::*;
use crate::input::Format;
use crate::input::tests::token_files::{bare, byte_level, megatron, npy, parquet_lists};

/// An id, and whether it is to be cut.
type Marked = (u32, bool);

const SEPARATOR: u32 = 9;

fn small_options(min_length: u64) -> Options {
    let mut options = Options::new(min_length);
    (options.build.memory, options.build.threads) = (Size::mib(32), 2);
    options.build.direct = build::DirectIo::Off;
    options
}

fn random_records(random: &mut fastrand::Rng) -> Vec<Vec<u32>> {
    let mut records = vec![vec![7]];
    for _ in 0..random.usize(..16) {
        records
            .push((0..random.usize(..20)).map(|_| [0, 1, 256, 65535][random.usize(..4)]).collect());
    }
    records.push(vec![8]);
    records
}

/// Marks what is covered by a string that is `seen`, or with `adds` came earlier.
fn marked(ids: &[u32], length: u64, seen: &mut HashSet<Vec<u32>>, adds: bool) -> Vec<Marked> {
    let mut cuts = vec![false; ids.len()];
    for (at, string) in ids.windows(length as usize).enumerate() {
        if seen.contains(string) {
            cuts[at..at + string.len()].fill(true);
        } else if adds {
            seen.insert(string.to_vec());
        }
    }
    ids.iter().copied().zip(cuts).collect()
}

fn kept(record: &[Marked]) -> Vec<u32> {
    record.iter().filter(|(_, is_cut)| !is_cut).map(|&(id, _)| id).collect()
}

/// The files that hold what is kept of the `records`, by name.
fn files(kind: usize, records: &[Vec<Marked>]) -> Vec<(&'static str, Vec<u8>)> {
    let lists = Vec::from_iter(records.iter().map(|record| kept(record)));
    let joined = lists.join(&SEPARATOR);
    match kind {
        0 => vec![("a.bin", bare(&joined, 2))],
        1 => vec![("a.bin", bare(&[&[SEPARATOR], &joined[..]].concat(), 2))],
        2 => vec![("a.npy", npy("<i8", &format!("{:4},", joined.len()), &bare(&joined, 8)))],
        3 => {
            let sequences = |record: &Vec<Marked>| {
                record.chunks(5).map(kept).filter(|it| !it.is_empty()).collect()
            };
            ["a.idx", "a.bin"]
                .into_iter()
                .zip(megatron(&Vec::from_iter(records.iter().map(sequences))))
                .collect()
        }
        _ => vec![(
            "a.jsonl",
            String::from_iter(
                lists.iter().map(|list| format!("{{\"text\": {list:?}, \"z\": [1]}}\n")),
            )
            .into(),
        )],
    }
}

fn write_input(folder: &TempDir, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
    let path = folder.path().join(name);
    fs::write(&path, bytes).unwrap();
    path
}

#[test]
fn files_of_ids_are_those_of_brute_force_byte_for_byte() {
    for (seed, kind) in (0..60).zip((0..5).cycle()) {
        let (mut random, folder) = (fastrand::Rng::with_seed(seed), TempDir::new().unwrap());
        let (mut options, mut seen) = (small_options(random.u64(2..5)), HashSet::new());
        options.drop_over = [None, None, Some(0.0), Some(0.5)][random.usize(..4)];
        options.build.input.format = if kind < 2 { Format::U16 } else { Format::Auto };
        options.build.input.separator = (kind < 3).then_some(SEPARATOR);
        if random.u8(..3) == 0 {
            let (other, index) =
                (random_records(&mut random).concat(), folder.path().join("other.era"));
            marked(&other, options.min_length, &mut seen, true);
            let other = write_input(
                &folder,
                "other.npy",
                npy("<u4", &format!("{},", other.len()), &bare(&other, 4)),
            );
            build::build(&[other], &index, &small_options(1).build, |_| {}).unwrap();
            options.against = Some(index);
        }
        let records = random_records(&mut random);
        let uncut =
            Vec::from_iter(records.iter().map(|ids| ids.iter().map(|&id| (id, false)).collect()));
        let inputs = Vec::from_iter(
            files(kind, &uncut).iter().map(|(name, bytes)| write_input(&folder, name, bytes)),
        );
        let mark =
            |ids: &Vec<u32>| marked(ids, options.min_length, &mut seen, options.against.is_none());
        let mut expected = Vec::from_iter(records.iter().map(mark));
        let cut = |record: &Vec<Marked>| record.len() - kept(record).len();
        expected.retain(|it| {
            options.drop_over.is_none_or(|share| cut(it) as f64 <= share * it.len() as f64)
        });

        let output = folder.path().join("out");
        let summary = dedup(&inputs[..1], &output, &options, |_| {}).unwrap();
        for (name, bytes) in files(kind, &expected) {
            assert_eq!(fs::read(output.join(name)).unwrap(), bytes, "seed {seed}, {name}");
        }
        assert_eq!(summary.symbols, records.concat().len() as u64);
        assert_eq!(summary.symbols_cut, expected.iter().map(cut).sum::<usize>() as u64);
        assert_eq!(summary.records_dropped, (records.len() - expected.len()) as u64);
    }
}

#[test]
fn lists_in_parquet_are_cut_and_keep_their_nulls() {
    let folder = TempDir::new().unwrap();
    let rows = |last: &[i64], whole: &[i64]| {
        let rows =
            [Some(vec![1, 2, 3, 4]), None, Some(vec![]), Some(whole.to_vec()), Some(last.to_vec())];
        parquet_lists(&rows, WriterProperties::builder())
    };
    let shown = |path: PathBuf| {
        let file = SerializedFileReader::new(fs::File::open(path).unwrap()).unwrap();
        Vec::from_iter(file.get_row_iter(None).unwrap().map(|row| row.unwrap().to_string()))
    };
    let input = write_input(&folder, "a.parquet", rows(&[1 << 31, 2, 3, 4, 5], &[1, 2, 3]));
    let mut options = small_options(3);
    options.build.input.field = Some("ids".into());
    dedup(&[input], &folder.path().join("out"), &options, |_| {}).unwrap();
    assert_eq!(
        shown(folder.path().join("out/a.parquet")),
        shown(write_input(&folder, "b", rows(&[1 << 31, 5], &[])))
    );
}

#[test]
fn lists_keep_their_spacing_and_get_ranges_of_tokens() {
    let folder = TempDir::new().unwrap();
    let first = "[{\"text\": [1,2,3]},\n";
    let input = [write_input(
        &folder,
        "a.json",
        format!("{first}{{\"text\": [\n 1,\n 2,\n 50,\n 60,\n 2,\n 3\n]}}]"),
    )];
    let (mut options, output) = (small_options(2), folder.path().join("out"));
    options.build.input.field = Some("text".into());
    dedup(&input, &output, &options, |_| {}).unwrap();
    assert_eq!(
        fs::read_to_string(output.join("a.json")).unwrap(),
        format!("{first}{{\"text\": [\n 50,\n 60\n]}}]")
    );
    (options.annotate, options.build.force) = (Some("cuts".into()), true);
    dedup(&input, &output, &options, |_| {}).unwrap();
    assert!(
        fs::read_to_string(output.join("a.json"))
            .unwrap()
            .ends_with(" 3\n], \"cuts\": [[0, 2], [4, 6]]}]")
    );
}

#[test]
fn an_array_loses_only_whole_rows() {
    let folder = TempDir::new().unwrap();
    let input = [write_input(&folder, "a.npy", npy("|u1", "4, 3", b"abcabcxbcxyz"))];
    let written = |options: &Options, name: &str| {
        let output = folder.path().join(name);
        dedup(&input, &output, options, |_| {}).map(|_| fs::read(output.join("a.npy")).unwrap())
    };
    assert_eq!(written(&small_options(3), "whole").unwrap(), npy("|u1", "3, 3", b"abcxbcxyz"));
    let mut options = small_options(2);
    assert!(matches!(written(&options, "parts"), Err(Error::FixedRows(_))));
    options.drop_over = Some(0.0);
    assert_eq!(written(&options, "parts").unwrap(), npy("|u1", "2, 3", b"abcxyz"));
    options.annotate = Some("cuts".into());
    assert!(matches!(written(&options, "marked"), Err(Error::NoAnnotation { .. })));
}

#[test]
fn an_index_of_a_dataset_is_never_written_over() {
    let folder = TempDir::new().unwrap();
    let [index, data] = megatron(&[vec![vec![1, 2, 1, 2]]]);
    write_input(&folder, "a.idx", index);
    fs::create_dir(folder.path().join("out")).unwrap();
    write_input(&folder, "out/a.idx", "another");
    let outcome = dedup(
        &[write_input(&folder, "a.bin", data)],
        &folder.path().join("out"),
        &small_options(2),
        |_| {},
    );
    assert!(matches!(outcome, Err(Error::Exists(path)) if path.ends_with("a.idx")));
}

#[test]
fn tokenized_text_loses_the_whole_characters_of_repeated_tokens() {
    let json = byte_level().to_string();
    let tokenizer = Tokenizer::from_json(json.as_bytes(), Path::new("t.json"), u64::MAX).unwrap();
    for seed in 0..12 {
        let (mut random, folder) = (fastrand::Rng::with_seed(seed), TempDir::new().unwrap());
        let (mut options, mut seen) = (small_options(random.u64(3..9)), HashSet::new());
        options.build.input.format = Format::Lines;
        options.build.input.tokenizer = Some(write_input(&folder, "t.json", &json));
        let mut line = |most: usize| {
            let words = ["a", "b", " ", " ", "1", "é", "è", "中", "丫", "<|s|>"];
            String::from_iter(
                (0..random.usize(1..most)).map(|_| words[random.usize(..words.len())]),
            )
        };
        let lines = Vec::from_iter([30, 900, 10, 200].map(&mut line));
        if seed % 3 == 0 {
            let (other, index) = (line(900), folder.path().join("other.era"));
            marked(
                &tokenizer.encode(other.as_bytes()).unwrap(),
                options.min_length,
                &mut seen,
                true,
            );
            build::build(&[write_input(&folder, "other", other)], &index, &options.build, |_| {})
                .unwrap();
            (options.against, options.build.input.tokenizer) = (Some(index), None);
        }
        let mut expected = String::new();
        for line in &lines {
            let (ids, mut cuts) = (tokenizer.encode(line.as_bytes()).unwrap(), Vec::new());
            for (id, is_cut) in
                marked(&ids, options.min_length, &mut seen, options.against.is_none())
            {
                let mut bytes = Vec::new();
                tokenizer.decode(&[id], true, &mut bytes);
                cuts.extend(bytes.iter().map(|_| is_cut));
            }
            let is_kept = |&(at, it): &(usize, char)| cuts[at..at + it.len_utf8()].contains(&false);
            expected.extend(line.char_indices().filter(is_kept).map(|(_, it)| it).chain(['\n']));
        }
        let input = write_input(&folder, "a.txt", lines.join("\n") + "\n");
        dedup(&[input], &folder.path().join("out"), &options, |_| {}).unwrap();
        assert_eq!(
            fs::read_to_string(folder.path().join("out/a.txt")).unwrap(),
            expected,
            "seed {seed}"
        );
    }
}
