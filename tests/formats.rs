//! Indexes of each released format, which every later release must read.
//!
//! `tests/format-N` has each index, its input, and `answers.txt`: commands after `$`, each followed by
//! its output. `protein.era` and `deep.era` have a small fanout, and so as many levels as the index of
//! a long text.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use era::index::Index;

fn folder(version: u32) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/format-{version}"))
}

/// Single quotes keep an argument together.
fn run(version: u32, line: &str) -> Vec<u8> {
    let words = |(number, part): (usize, &'_ str)| match number % 2 {
        0 => part.split_whitespace().map(String::from).collect(),
        _ => vec![part.to_owned()],
    };
    let mut era = Command::new(env!("CARGO_BIN_EXE_era"));
    let arguments = line.split('\'').enumerate().flat_map(words);
    let output = era.current_dir(folder(version)).args(arguments).output().unwrap();
    assert!(output.status.success(), "{line}: {output:?}");
    output.stdout
}

#[test]
fn commands_give_the_recorded_answers() {
    for version in [1, 2] {
        let answers = fs::read_to_string(folder(version).join("answers.txt")).unwrap();
        let cases: Vec<_> =
            answers.split("$ era ").skip(1).map(|case| case.split_once('\n').unwrap()).collect();
        assert!(cases.len() > 10);
        for (line, expected) in cases {
            assert_eq!(String::from_utf8_lossy(&run(version, line)), expected, "{line}");
        }
    }
}

/// The position and the LCP of each suffix.
fn naive_sort<L: Copy + Into<u64>>(records: &[&[L]]) -> Vec<[u64; 2]> {
    // Terminators differ from each other, and sort before all symbols.
    let ordinals = |(number, record): (u64, &&[L])| {
        Vec::from_iter(record.iter().map(|&it| records.len() as u64 + it.into()).chain([number]))
    };
    let text: Vec<u64> = (0..).zip(records).flat_map(ordinals).collect();
    let mut suffixes: Vec<_> = (0..text.len()).collect();
    suffixes.sort_by_key(|&start| &text[start..]);
    let shared = |pair: &[usize]| {
        text[pair[0]..].iter().zip(&text[pair[1]..]).take_while(|(a, b)| a == b).count()
    };
    let lcps = [0].into_iter().chain(suffixes.windows(2).map(shared));
    suffixes.iter().zip(lcps).map(|(&start, lcp)| [start as u64, lcp as u64]).collect()
}

#[test]
fn arrays_of_tokens_are_those_of_a_naive_sort() {
    let lines = fs::read_to_string(folder(2).join("ids.jsonl")).unwrap();
    let ids = |line| {
        serde_json::from_str::<std::collections::HashMap<String, Vec<u32>>>(line)
            .unwrap()
            .remove("text")
    };
    let records: Vec<Vec<u32>> = lines.lines().flat_map(ids).collect();
    let expected = naive_sort(&Vec::from_iter(records.iter().map(Vec::as_slice)));
    for name in ["ids.era", "deep.era"] {
        for (column, array) in ["sa", "lcp"].iter().enumerate() {
            let expected = expected.iter().flat_map(|leaf| leaf[column].to_le_bytes());
            assert!(expected.eq(run(2, &format!("export {name} {array} -o -"))), "{name}");
        }
    }
}

#[test]
fn leaves_are_those_of_a_naive_sort() {
    let inputs =
        ["dna.fa", "protein.fa", "bytes.bin"].map(|name| fs::read(folder(1).join(name)).unwrap());
    let sequences =
        |at: usize| inputs[at].split(|&byte| byte == b'\n').skip(1).step_by(2).collect();
    let bytes = vec![&inputs[2][..]];
    for (name, records) in
        [("dna.era", sequences(0)), ("protein.era", sequences(1)), ("bytes.era", bytes)]
    {
        let index = Index::open(folder(1).join(name)).unwrap();
        let leaves = index.leaves(index.ranks()).map(Result::unwrap);
        assert!(leaves.map(|leaf| [leaf.position.0, leaf.lcp]).eq(naive_sort(&records)), "{name}");
    }
}
