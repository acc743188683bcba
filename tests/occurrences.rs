//! `Index::count` and `Index::locate` on real builds, against a scan of the records and against
//! the query behind `era locate`.

use std::fs;

use era::build::{Options, build};
use era::index::{Error, Index};
use era::query::{self, Budget, QueryError};
use era::resources::Size;

/// The record, start and end of a hit.
type Hit = (u64, u64, u64);

fn letters(random: &mut fastrand::Rng, len: usize) -> Vec<u8> {
    (0..len).map(|_| b"AACGTaacgtNn"[random.usize(..12)]).collect()
}

/// The hits in suffix order.
fn scan(records: &[Vec<u8>], pattern: &[u8]) -> Vec<Hit> {
    let mut suffixes = Vec::new();
    for (id, record) in (0..).zip(records) {
        suffixes.extend((0..record.len()).map(|start| (&record[start..], id, start as u64)));
    }
    suffixes.retain(|(suffix, ..)| suffix.starts_with(pattern));
    suffixes.sort();
    suffixes.into_iter().map(|(_, id, start)| (id, start, start + pattern.len() as u64)).collect()
}

/// The hits as the command line finds them, in text order.
fn query(index: &Index, pattern: &[u8]) -> Result<Vec<Hit>, QueryError> {
    let (mut hits, patterns) = (Vec::new(), [Ok(pattern.to_vec().into())]);
    query::locate(index, &Budget::default(), patterns, &Default::default(), |_, hit| {
        hits.push((hit.place.record.id().0, hit.place.offset, hit.place.offset + hit.length));
        Ok(())
    })?;
    Ok(hits)
}

fn check(name: &str, content: &[u8], keep_case: bool, records: &[Vec<u8>], folds: bool) {
    let folder = tempfile::tempdir().unwrap();
    let (input, output) = (folder.path().join(name), folder.path().join("index"));
    fs::write(&input, content).unwrap();
    let mut options = Options::default();
    (options.memory, options.input.keep_case) = (Size::mib(32), keep_case);
    build(&[input], &output, &options, |_| {}).unwrap();
    let index = Index::open(&output).unwrap();

    let fold = |text: &Vec<u8>| if folds { text.to_ascii_uppercase() } else { text.clone() };
    let records: Vec<_> = records.iter().map(fold).collect();
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..120 {
        let pattern = letters(&mut random, 1 + round % 6);
        let mut expected = scan(&records, &fold(&pattern));
        let hits = index.locate(&pattern).unwrap().map(Result::unwrap);
        let found: Vec<Hit> = hits.map(|hit| (hit.record.id().0, hit.start, hit.end)).collect();
        assert_eq!(found, expected, "{}", pattern.escape_ascii());
        assert_eq!(index.count(&pattern).unwrap(), expected.len() as u64);
        expected.sort();
        assert_eq!(query(&index, &pattern).unwrap(), expected);
    }
    assert!(matches!(query(&index, b""), Err(QueryError::EmptyPattern { .. })));
    assert!(matches!(index.count(b""), Err(Error::EmptyPattern)));
    assert!(matches!(index.locate(b""), Err(Error::EmptyPattern)));
}

#[test]
fn fasta_is_searched_folded_unless_its_case_was_kept() {
    let mut random = fastrand::Rng::with_seed(2);
    let records = [5000, 0, 1, 700, 3].map(|len| letters(&mut random, len));
    let entry =
        |(id, record): (usize, &Vec<u8>)| [format!(">r{id}\n").as_bytes(), record, b"\n"].concat();
    let fasta: Vec<u8> = records.iter().enumerate().flat_map(entry).collect();
    check("input.fa", &fasta, false, &records, true);
    check("input.fa", &fasta, true, &records, false);
}

#[test]
fn raw_text_is_searched_byte_for_byte() {
    let text = [&b"\0 "[..], &letters(&mut fastrand::Rng::with_seed(3), 4000)].concat();
    check("input.txt", &text, false, std::slice::from_ref(&text), false);
}
