use super::*;
use crate::index::testing::IndexSpec;
use crate::query::testing::{QueryCase, cases, reverse_complement};

/// The start, the end and the count of each stretch.
fn by_brute_force(case: &QueryCase, query: &[u8], options: &OverlapOptions) -> Vec<[u64; 3]> {
    let occurrences = |string: &[u8]| {
        let windows = case.records.iter().flat_map(|record| record.windows(string.len()));
        windows.filter(|window| *window == string).count() as u64
    };
    let is_start = |&at: &usize| !(options.chars && query.get(at).is_some_and(|it| it >> 6 == 2));
    let starts: Vec<_> = (0..=query.len()).filter(is_start).collect();
    let count = |start: usize, end: usize| {
        let string = &query[starts[start]..starts[end]];
        occurrences(string)
            + if options.both_strands { occurrences(&reverse_complement(string)) } else { 0 }
    };
    let (mut rows, mut end) = (Vec::new(), 0);
    for start in 0..starts.len() {
        let covered = end;
        end = end.max(start);
        while end + 1 < starts.len() && count(start, end + 1) >= options.min_count {
            end += 1;
        }
        if end > covered && (end - start) as u64 >= options.min_length {
            rows.push([start as u64, end as u64, count(start, end)]);
        }
    }
    rows
}

fn assert_like_brute_force(case: &mut QueryCase, queries: &[Vec<u8>]) {
    let options = OverlapOptions {
        tokenizer: None,
        min_length: [1, 2, 4, 7, 13, 30][case.random.usize(..6)],
        min_count: [1, 1, 2, 5][case.random.usize(..4)],
        both_strands: case.index.is_nucleotide()
            && !case.records.concat().iter().any(|letter| b"Uu".contains(letter))
            && case.random.bool(),
        chars: case.index.is_utf8() && case.random.bool(),
    };
    let folder = tempfile::tempdir().unwrap();
    for (number, query) in queries.iter().enumerate() {
        std::fs::write(folder.path().join(number.to_string()), query).unwrap();
    }
    let raw = InputOptions { format: crate::input::Format::Raw, ..InputOptions::default() };
    let mut found = Vec::<Vec<[u64; 3]>>::new();
    overlaps(&case.index, &case.budget, &[folder.path().into()], &raw, &options, |event| {
        match event {
            OverlapEvent::Query { length, .. } => {
                assert_eq!(length as usize, case.length_of(&queries[found.len()], options.chars));
                found.push(Vec::new());
            }
            OverlapEvent::Overlap(Overlap { range, symbols, count, copy, strand }) => {
                let ours = &queries[found.len() - 1][symbols.start as usize..symbols.end as usize];
                let theirs = case.spelled(positions_from(copy.position(), ours.len() as u64));
                assert_eq!(
                    ours,
                    if strand == Strand::Forward { theirs } else { reverse_complement(&theirs) }
                );
                found.last_mut().unwrap().push([range.start, range.end, count]);
            }
            OverlapEvent::Warning(notice) => panic!("{notice}"),
        }
        Ok(())
    })
    .unwrap();
    let expected =
        Vec::from_iter(queries.iter().map(|query| by_brute_force(case, query, &options)));
    let queries = Vec::from_iter(queries.iter().map(|query| query.escape_ascii().to_string()));
    assert_eq!(found, expected, "{case} {queries:?} {options:?}");
}

#[test]
fn stretches_are_those_of_brute_force() {
    for mut case in cases(250, 300).chain((0..100).map(QueryCase::gapped)) {
        let mixed = [case.pattern(40), reverse_complement(&case.pattern(60)), case.pattern(20)];
        let queries = [case.pattern(250), Vec::new(), mixed.concat(), case.records[0].clone()];
        assert_like_brute_force(&mut case, &queries);
    }
}

#[test]
fn characters_stay_whole() {
    for seed in 0..200 {
        let (mut case, other) = (QueryCase::utf8(seed), QueryCase::utf8(seed + 1));
        let queries = [other.records.concat(), case.records.join(&other.records[0][..])];
        assert_like_brute_force(&mut case, &queries);
    }
}

#[test]
fn tandem_repeats_of_any_two_lengths_match_as_by_brute_force() {
    for seed in 0..250 {
        let mut random = fastrand::Rng::with_seed(seed);
        let unit: Vec<u8> = (0..random.usize(1..6)).map(|_| b"ACGT"[random.usize(..4)]).collect();
        let mut arrays = |longest: usize| {
            let mut array = |_| {
                let repeat =
                    unit.iter().cycle().skip(random.usize(..5)).take(random.usize(1..longest));
                Vec::from_iter(repeat.chain(&b"ACGT"[random.usize(..5)..]).copied())
            };
            (0..3).flat_map(&mut array).collect()
        };
        let (records, queries) = (vec![arrays(50), arrays(50)], [arrays(200)]);
        let mut case = QueryCase::new(records, seed, |builder| builder.nucleotide = true);
        assert_like_brute_force(&mut case, &queries);
    }
}

#[test]
fn a_frequent_match_may_be_as_long_as_a_run() {
    let spec = IndexSpec::new(&[&vec![b'A'; 300_000]], 0).full_size();
    let (index, file) = (spec.build(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, vec![b'A'; 300_002]).unwrap();
    let (options, mut found) =
        (OverlapOptions { min_count: 3, ..OverlapOptions::new(50) }, Vec::new());
    overlaps(
        &index,
        &Budget::default().with_threads(1),
        &[file.path().into()],
        &Default::default(),
        &options,
        |event| {
            if let OverlapEvent::Overlap(Overlap { range, count, .. }) = event {
                found.push((range, count));
            }
            Ok(())
        },
    )
    .unwrap();
    assert_eq!(found, Vec::from_iter((0..5).map(|start| (start..start + 299_998, 3))));
}
