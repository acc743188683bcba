//! The library's calls that take texts from memory, give arrays there, and stop a query.

use std::io;
use std::path::Path;

use era::Rank;
use era::build::{Cancel, Error, Options, Stage, Update, build, build_from};
use era::export::{self, Array, read_into};
use era::index::{self, Index, Limits};
use era::input::Fragment::{self, Bytes, End, Tokens};
use era::input::{Format, InputError};
use era::query::{self, Budget, MatchEvent, OverlapEvent, OverlapOptions, QueryError};
use era::resources::Size;
use tempfile::tempdir;

fn index_of(fragments: Vec<Fragment>, path: &Path, options: &Options) -> Result<Index, Error> {
    build_from(fragments.into_iter().map(Ok), path, options, |_| {})?;
    Ok(Index::open(path).unwrap())
}

fn lengths(index: &Index) -> Vec<u64> {
    index.records().map(|record| record.unwrap().len()).collect()
}

fn random_bases(length: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..length).map(|_| b"ACGT"[random.usize(..4)]).collect()
}

fn whole(index: &Index, array: Array) -> Vec<u64> {
    let mut values = vec![0; index.leaf_count() as usize];
    read_into(index, array, Rank(0), &mut values, &Limits::default()).unwrap();
    values
}

#[test]
fn fragments_of_any_size_give_the_index_of_the_same_lines() {
    let (folder, lines) = (tempdir().unwrap(), ["déjà vu 🦀", "", "vu à 🦀é"]);
    let (input, mut options) = (folder.path().join("lines"), Options::default());
    std::fs::write(&input, lines.join("\n")).unwrap();
    options.input.format = Format::Lines;
    build(&[input], &folder.path().join("file"), &options, |_| {}).unwrap();
    let expected = Index::open(folder.path().join("file")).unwrap();
    for size in 1..6 {
        let record = |line: &str| {
            let parts: Vec<_> = line.as_bytes().chunks(size).map(|it| Bytes(it.into())).collect();
            parts.into_iter().chain([End])
        };
        let mut fragments: Vec<_> = lines.into_iter().flat_map(record).collect();
        fragments.truncate(fragments.len() - size % 2);
        let path = folder.path().join(size.to_string());
        let index = index_of(fragments, &path, &Options::default()).unwrap();
        assert!(index.is_utf8());
        assert_eq!(whole(&index, Array::Bwt), whole(&expected, Array::Bwt));
        assert_eq!(index.records().last().unwrap().unwrap().name(), b"3");
    }
    let cut_off = vec![Bytes(vec![b'a', 0xc3]), End, Bytes(vec![0xa9])];
    let index = index_of(cut_off, &folder.path().join("cut"), &Options::default()).unwrap();
    assert_eq!((index.is_utf8(), lengths(&index)), (false, vec![2, 1]));
}

#[test]
fn separators_cut_tokens_and_kinds_do_not_mix() {
    let (folder, mut options) = (tempdir().unwrap(), Options::default());
    let mixed = vec![Tokens(vec![1]), End, Bytes(vec![1])];
    let refusal = index_of(mixed, &folder.path().join("mixed"), &options);
    assert!(matches!(refusal, Err(Error::Input(InputError::Record { number: 2, .. }))));

    options.input.separator = Some(0);
    let fragments = vec![Tokens(vec![0, 7, 7, 0]), Tokens(vec![0, 7, 0]), End, End];
    let index = index_of(fragments, &folder.path().join("cut"), &options).unwrap();
    assert_eq!((index.count_tokens(&[7]).unwrap(), lengths(&index)), (3, vec![2, 0, 1, 0]));
}

#[test]
fn an_error_of_the_stream_leaves_no_index() {
    let folder = tempdir().unwrap();
    let fragments = [Ok(Bytes(b"ab".into())), Ok(End), Err(io::Error::other("gone"))].into_iter();
    let output = folder.path().join("index");
    let error = build_from(fragments, &output, &Options::default(), |_| {}).unwrap_err();
    assert!(error.to_string().ends_with("gone") && !output.exists(), "{error}");
}

#[test]
fn a_build_resumes_for_the_same_content_only() {
    let (folder, text, mut options) =
        (tempdir().unwrap(), random_bases(2 << 20), Options::default());
    let output = folder.path().join("index");
    // One tree at a time, so that the build outlasts several reports.
    (options.memory, options.tuning.sharing) = (Size::mib(16), false);
    options.tuning.r_buffer = Some(Size(64 << 10));
    let stopped = build_from([Ok(Bytes(text.clone()))].into_iter(), &output, &options, |update| {
        if matches!(update, Update::Progress(progress) if progress.stage > Stage::Pack) {
            options.cancel.cancel();
        }
    });
    assert!(matches!(stopped, Err(Error::Cancelled)));
    let other = index_of(vec![Bytes(text[1..].into())], &output, &Options::default());
    assert!(matches!(other, Err(Error::OtherBuild { .. })));
    index_of(vec![Bytes(text)], &output, &Options::default()).unwrap();
    era::verify::verify(&output, &Limits::default()).unwrap();
}

#[test]
fn sequences_are_folded_and_matched_from_memory() {
    let (folder, mut options, budget) = (tempdir().unwrap(), Options::default(), Budget::default());
    options.input.format = Format::Fasta;
    let index = index_of(vec![Bytes(b"ccgattacagg".into())], &folder.path().join("i"), &options);
    let (index, mut found) = (index.unwrap(), Vec::new());
    assert!(index.is_nucleotide());
    let query = || [Bytes(b"ttgat".into()), Bytes(b"TACAtt".into())].into_iter().map(Ok);
    query::overlaps_from(&index, &budget, query(), &OverlapOptions::new(5), |event| {
        if let OverlapEvent::Overlap(overlap) = event {
            found.push((overlap.range, overlap.copy.offset));
        }
        Ok(())
    })
    .unwrap();
    let mut options = query::MatchOptions::default();
    options.min_length = 5;
    query::maximal_matches_from(&index, &budget, query(), &options, |event| {
        if let MatchEvent::Match(it) = event {
            found.push((it.query_offset..it.query_offset + it.length, it.reference.offset));
        }
        Ok(())
    })
    .unwrap();
    assert_eq!(found, [(2..9, 2), (2..9, 2)]);
}

#[test]
fn any_range_of_an_array_is_that_of_its_file() {
    let (folder, text) = (tempdir().unwrap(), random_bases(200_000));
    let ids = text.iter().map(|&base| 1000 * u32::from(base)).collect();
    for (name, first) in [("bytes", Bytes(text)), ("tokens", Tokens(ids))] {
        let (path, file) = (folder.path().join(name), folder.path().join("array"));
        let index = index_of(vec![first, End, End], &path, &Options::default()).unwrap();
        for array in [Array::Suffixes, Array::Lcp, Array::Bwt] {
            export::to_file(&path, array, &file, &Default::default()).unwrap();
            let bytes = std::fs::read(&file).unwrap();
            let little_endian = |it: &[u8]| it.iter().rfold(0, |sum, &byte| sum << 8 | byte as u64);
            let width = bytes.len() / index.leaf_count() as usize;
            let all: Vec<_> = bytes.chunks(width).map(little_endian).collect();
            for ranks in [0..all.len(), 0..3, 7..7, 999..150_000, all.len() - 1..all.len()] {
                let (mut part, first) = (vec![0u64; ranks.len()], Rank(ranks.start as u64));
                read_into(&index, array, first, &mut part, &Limits::default()).unwrap();
                assert!(part == all[ranks.clone()], "{name} {array:?} {ranks:?}");
            }
        }
        let read =
            |first| read_into(&index, Array::Suffixes, first, &mut [0u8], &Limits::default());
        assert!(matches!(read(Rank(0)), Err(export::Error::TooLarge(200_000))));
        assert!(matches!(read(index.ranks().end), Err(export::Error::Index(_))));
    }
}

#[test]
fn a_cancelled_index_stops_its_queries_and_no_others() {
    let (folder, cancel) = (tempdir().unwrap(), Cancel::default());
    let member = folder.path().join("member");
    index_of(vec![Bytes(random_bases(5000))], &member, &Options::default()).unwrap();
    let [index, collection] = [&member, folder.path()].map(|path| Index::open(path).unwrap());
    let [stopped, stopped_collection] = [&index, &collection].map(|it| it.until(&cancel));
    assert_eq!(stopped.count(b"ACG").unwrap(), stopped_collection.count(b"ACG").unwrap());
    cancel.cancel();
    assert!(matches!(stopped_collection.count(b"ACG"), Err(index::Error::Cancelled)));
    let histogram =
        query::kmer_histogram(&stopped, &Budget::default(), &query::KmerOptions::new(9));
    assert!(matches!(histogram, Err(QueryError::Index(index::Error::Cancelled))));
    assert_eq!((stopped.symbol_count(), index.count(b"ACG").unwrap() > 0), (5000, true));
    let mut limits = Limits::default();
    limits.cancel = cancel;
    assert!(matches!(era::verify::verify(&member, &limits), Err(index::Error::Cancelled)));
}
