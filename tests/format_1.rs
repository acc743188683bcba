//! Indexes of format version 1, which every later release must read.
//!
//! `tests/format-1` has each index, its input, and `answers.txt`: commands after `$`, each followed by
//! its output. `protein.era` has a small fanout, and so as many levels as the index of a long text.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use era::index::Index;

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-1")
}

#[test]
fn commands_give_the_recorded_answers() {
    let answers = fs::read_to_string(folder().join("answers.txt")).unwrap();
    let cases: Vec<_> =
        answers.split("$ era ").skip(1).map(|case| case.split_once('\n').unwrap()).collect();
    assert!(cases.len() > 10);
    for (line, expected) in cases {
        let mut era = Command::new(env!("CARGO_BIN_EXE_era"));
        let output = era.current_dir(folder()).args(line.split(' ')).output().unwrap();
        assert!(output.status.success(), "{line}: {output:?}");
        assert_eq!(String::from_utf8_lossy(&output.stdout), expected, "{line}");
    }
}

#[test]
fn leaves_are_those_of_a_naive_sort() {
    let inputs =
        ["dna.fa", "protein.fa", "bytes.bin"].map(|name| fs::read(folder().join(name)).unwrap());
    let sequences =
        |at: usize| inputs[at].split(|&byte| byte == b'\n').skip(1).step_by(2).collect();
    let bytes = vec![&inputs[2][..]];
    for (name, records) in
        [("dna.era", sequences(0)), ("protein.era", sequences(1)), ("bytes.era", bytes)]
    {
        // Terminators differ from each other, and sort before all bytes.
        let ordinals = |(number, record): (usize, &&[u8])| {
            Vec::from_iter(
                record.iter().map(|&byte| records.len() + usize::from(byte)).chain([number]),
            )
        };
        let text: Vec<usize> = records.iter().enumerate().flat_map(ordinals).collect();
        let mut suffixes: Vec<_> = (0..text.len()).collect();
        suffixes.sort_by_key(|&start| &text[start..]);
        let shared = |pair: &[usize]| {
            text[pair[0]..].iter().zip(&text[pair[1]..]).take_while(|(a, b)| a == b).count()
        };
        let expected =
            suffixes.iter().copied().zip([0].into_iter().chain(suffixes.windows(2).map(shared)));

        let index = Index::open(folder().join(name)).unwrap();
        let leaves = index.leaves(index.ranks()).map(Result::unwrap);
        assert!(
            leaves.map(|leaf| (leaf.position.0 as usize, leaf.lcp as usize)).eq(expected),
            "{name}"
        );
    }
}
