//! The reader against the arrays that the index was made from.

use std::fs;
use std::path::Path;

use super::testing::{IndexSpec, build, random_records};
use super::*;
use crate::format::{MANIFEST_FILE, TOP_FILE, WORK_FOLDER, with_manifest_header};
use crate::resources::Size;
use crate::units::{Position, Rank, RecordId, Symbol};

/// The text from `start` to the end of its record.
fn suffix(source: &IndexSpec, start: usize) -> Vec<u8> {
    source.text[start..].iter().map_while(|symbol| symbol.byte()).collect()
}

fn shared(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// A substring of the text, often with a symbol changed or added.
fn random_pattern(source: &IndexSpec, random: &mut fastrand::Rng) -> Vec<u8> {
    let mut pattern = suffix(source, random.usize(..source.text.len()));
    pattern.truncate(random.usize(..2000) >> random.u32(..10));
    let byte = random.choice(&source.text).unwrap().byte().unwrap_or(b'B');
    match random.usize(..3 * pattern.len() + 2) {
        at if at < pattern.len() => pattern[at] = byte,
        at if at % 2 == 0 => pattern.push(byte),
        _ => {}
    }
    pattern
}

#[test]
fn any_range_of_leaves_reads_back() {
    for seed in 0..100 {
        let source = IndexSpec::new(&random_records(seed, 3000), seed);
        let (index, mut random) = (source.build(), fastrand::Rng::with_seed(seed));
        let count = source.leaves.len();
        for round in 0..10 {
            let start = if round == 0 { 0 } else { random.usize(..=count) };
            let end = if round == 0 { count } else { random.usize(start..=count) };
            let found = index.leaves(Rank(start as u64)..Rank(end as u64)).map(Result::unwrap);
            let expected = (start..end).map(|rank| Leaf {
                rank: Rank(rank as u64),
                position: Position(source.leaves[rank]),
                lcp: source.branches[rank].depth(),
                symbol: source.branches[rank].symbol(),
            });
            assert!(found.eq(expected), "seed {seed}");
        }
        assert_eq!(Some(index.longest_repeat()), source.branches.iter().map(|b| b.depth()).max());
    }
}

#[test]
fn searches_agree_with_a_scan_of_all_suffixes() {
    for seed in 0..150 {
        let source = IndexSpec::new(&random_records(seed, 1200), seed);
        let (index, mut random) = (source.build(), fastrand::Rng::with_seed(seed));
        let suffixes: Vec<_> =
            source.leaves.iter().map(|&at| suffix(&source, at as usize)).collect();
        for _ in 0..60 {
            let pattern = random_pattern(&source, &mut random);
            let lengths: Vec<usize> = suffixes.iter().map(|text| shared(text, &pattern)).collect();
            let longest = *lengths.iter().max().unwrap();
            let first = lengths.iter().position(|&length| length == longest).unwrap();
            let last = lengths.iter().rposition(|&length| length == longest).unwrap();
            let ranks = Rank(first as u64)..Rank(last as u64 + 1);
            assert_eq!(index.find_longest_prefix(&pattern).unwrap(), (longest, ranks.clone()));
            let ranks = if longest == pattern.len() { ranks } else { Rank(0)..Rank(0) };
            assert_eq!(index.find(&pattern).unwrap(), ranks, "seed {seed}");
        }
    }
}

#[test]
fn the_text_reads_back_and_compares() {
    for seed in 0..100 {
        let source = IndexSpec::new(&random_records(seed, 3000), seed);
        let (index, mut random) = (source.build(), fastrand::Rng::with_seed(seed));
        for _ in 0..40 {
            let at = random.usize(..source.text.len());
            let (position, expected) = (Position(at as u64), suffix(&source, at));
            assert_eq!(index.symbol_at(position).unwrap(), source.text[at]);
            let mut out = vec![0; random.usize(..3000)];
            let given = index.read_text(position, &mut out).unwrap();
            assert_eq!(out[..given], expected[..out.len().min(expected.len())]);

            let (mut pattern, changed) = (expected.clone(), random.usize(..=expected.len()));
            pattern.insert(changed, b'A');
            let same = shared(&pattern, &expected);
            assert_eq!(index.common_prefix(position, &pattern).unwrap(), same);
            let end = at + expected.len();
            let pairs = source.text[..end].iter().rev().zip(pattern.iter().rev());
            let same = pairs.take_while(|&(&text, &byte)| text == Symbol::from_byte(byte)).count();
            assert_eq!(index.common_suffix(Position(end as u64), &pattern).unwrap(), same);
        }
    }
}

#[test]
fn records_are_found_by_number_and_position() {
    for seed in 0..60 {
        let records = random_records(seed, 3000);
        let mut source = IndexSpec::new(&records, seed);
        for (id, name) in source.names.iter_mut().enumerate().step_by(7) {
            name.resize(id * id % 5000, 0xff);
        }
        let (index, mut start) = (source.build(), 0);
        assert_eq!(index.records().count(), records.len());
        for (id, record) in index.records().map(Result::unwrap).enumerate() {
            assert_eq!((record.id(), record.name()), (RecordId(id as u64), &*source.names[id]));
            assert_eq!((record.start().0, record.len()), (start, records[id].len() as u64));
            assert_eq!(index.record(record.id()).unwrap().start(), record.start());
            assert_eq!(index.record_at(record.start()).unwrap().id(), record.id());
            assert_eq!(index.record_at(record.end()).unwrap().id(), record.id());
            start = record.end().0 + 1;
        }
    }
}

#[test]
fn numbers_beyond_the_index_are_errors() {
    let index = build(&["banana"], 0);
    let is_refused = |error| matches!(error, Some(Error::OutOfRange { .. }));
    for beyond in [7, u64::MAX - 1] {
        assert!(is_refused(index.record(RecordId(beyond)).err()));
        assert!(is_refused(index.record_at(Position(beyond)).err()));
        assert!(is_refused(index.symbol_at(Position(beyond)).err()));
        assert!(is_refused(index.read_text(Position(beyond), &mut [0]).err()));
        assert!(is_refused(index.leaves(Rank(5)..Rank(beyond + 1)).last().unwrap().err()));
    }
}

#[test]
fn a_cold_search_of_four_levels_makes_at_most_sixteen_reads() {
    let mut random = fastrand::Rng::with_seed(4);
    let mut text: Vec<u8> = (0..20_000).map(|_| b"ACGT"[random.usize(..4)]).collect();
    text.extend_from_within(..9000);
    text.iter_mut().step_by(1500).for_each(|byte| *byte = b'N');
    let source =
        IndexSpec { fanout: 16, text_page_bytes: 400, ..IndexSpec::new(&[text], 1).full_size() };
    let built = source.build();
    assert_eq!(built.store().unwrap().root.level, 3);
    for _ in 0..300 {
        let index = Index::open_with(built.path(), Size::mib(2)).unwrap();
        let opening = index.read_counts().reads;
        index.find(&random_pattern(&source, &mut random)).unwrap();
        assert!(index.read_counts().reads - opening <= 16);
    }
}

#[test]
fn threads_share_an_index_of_many_parts() {
    let records = random_records(2, 4000);
    let source = IndexSpec { parts: 70, fanout: 3, ..IndexSpec::new(&records, 2) };
    let index = source.build();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let positions = index.leaves(index.ranks()).map(|leaf| leaf.unwrap().position.0);
                assert!(positions.eq(source.leaves.iter().copied()));
            });
        }
    });
}

#[test]
fn each_way_of_being_no_index_has_its_own_error() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, open) = (folder.path(), |path: &Path| Index::open(path).unwrap_err());
    let (manifest, top) = (folder.join(MANIFEST_FILE), folder.join(TOP_FILE));
    assert!(matches!(open(&folder.join("absent")), Error::Missing(_)));
    assert!(matches!(open(folder), Error::Foreign(_)));
    fs::write(&manifest, "Manifest-Version: 1.0").unwrap();
    assert!(matches!(open(folder), Error::Foreign(_)));
    assert!(matches!(open(&manifest), Error::Foreign(_)));

    let written = IndexSpec::new(&["banana"], 0).write(folder);
    fs::remove_file(&manifest).unwrap();
    assert!(matches!(open(folder), Error::Damaged { .. }));
    fs::create_dir(folder.join(WORK_FOLDER)).unwrap();
    assert!(matches!(open(folder), Error::Unfinished(_)));
    fs::write(&manifest, with_manifest_header(3, b"anything")).unwrap();
    assert!(matches!(open(folder), Error::Newer { found: 3, supported: 2, .. }));

    let whole = written.to_bytes();
    for at in 0..whole.len() {
        let mut flipped = whole.clone();
        flipped[at] ^= 0x10;
        fs::write(&manifest, flipped).unwrap();
        assert!(matches!(open(folder), Error::Damaged { .. }), "byte {at}");
        fs::write(&manifest, &whole[..at]).unwrap();
        assert!(matches!(open(folder), Error::Truncated { .. }), "{at} bytes");
    }

    fs::write(folder.join(MANIFEST_FILE), written.to_bytes()).unwrap();
    assert_eq!(Index::open(folder).unwrap().symbol_count(), 6);
    fs::write(&top, "").unwrap();
    assert!(matches!(open(folder), Error::Truncated { path, found: 0, .. } if path == top));
}
