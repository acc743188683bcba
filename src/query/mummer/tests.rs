use std::collections::BTreeSet;

use super::*;
use crate::index::testing::random_records;
use crate::query::Strand;
use crate::query::testing::QueryCase;

/// The query's number, the strand, the offset in the query, the position and the length.
type MatchRow = (usize, Strand, usize, usize, usize);

fn on_strand(query: &[u8], strand: Strand) -> Vec<u8> {
    let flip = |letter: &u8| b"TGCAN"[b"ACGT".iter().position(|c| c == letter).unwrap_or(4)];
    if strand == Strand::Forward { query.to_vec() } else { query.iter().rev().map(flip).collect() }
}

/// The offset, position and length of each match of one strand.
fn matches_by_brute_force(
    case: &QueryCase,
    query: &[u8],
    options: &MatchOptions,
) -> Vec<[usize; 3]> {
    let equal = |offset: usize, position: usize| {
        let letter = query.get(offset).filter(|&&letter| !options.acgt_only || letter != b'N');
        letter.is_some() && letter.copied() == case.text[position]
    };
    let mut lengths = vec![vec![0; case.text.len() + 1]; query.len() + 1];
    let cells =
        (0..query.len()).flat_map(|offset| (0..case.text.len()).map(move |at| (offset, at)));
    for (offset, at) in cells.clone().rev().filter(|&(offset, at)| equal(offset, at)) {
        lengths[offset][at] = lengths[offset + 1][at + 1] + 1;
    }
    let is_wanted = |&[offset, at, length]: &[usize; 3]| {
        let in_text = || lengths[offset].iter().filter(|&&other| other >= length).count();
        let in_query = || lengths.iter().filter(|row| row[at] >= length).count();
        length as u64 >= options.min_length
            && (offset == 0 || at == 0 || !equal(offset - 1, at - 1))
            && (options.uniqueness == Uniqueness::None || in_text() == 1)
            && (options.uniqueness != Uniqueness::Both || in_query() == 1)
    };
    cells.map(|(offset, at)| [offset, at, lengths[offset][at]]).filter(is_wanted).collect()
}

fn assert_like_brute_force(case: &QueryCase, queries: &[Vec<u8>], options: &MatchOptions) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let entries = queries.iter().enumerate();
    let fasta =
        entries.clone().map(|(number, query)| format!(">{number}\n{}\n", query.escape_ascii()));
    std::fs::write(&file, String::from_iter(fasta)).unwrap();
    let (mut sections, mut found) = (Vec::new(), Vec::<MatchRow>::new());
    maximal_matches(&case.index, &case.budget, &[file.path().into()], options, |event| {
        match event {
            MatchEvent::Query { name, length, strand } => {
                sections.push((str::from_utf8(name).unwrap().parse().unwrap(), strand, length));
            }
            MatchEvent::Match(Match { reference, query_offset, length }) => {
                let (number, strand, _) = sections[sections.len() - 1];
                let position = case.at(&reference);
                found.push((number, strand, query_offset as usize, position, length as usize));
            }
            MatchEvent::Warning(notice) => panic!("{notice}"),
        }
        Ok(())
    })
    .unwrap();

    let (mut expected_sections, mut expected) = (Vec::new(), BTreeSet::new());
    for (number, query) in entries {
        for strand in Strand::BOTH {
            expected_sections.push((number, strand, query.len() as u64));
            let matches = matches_by_brute_force(case, &on_strand(query, strand), options);
            expected.extend(matches.into_iter().map(|[a, b, c]| (number, strand, a, b, c)));
        }
    }
    found.sort_unstable();
    assert_eq!(sections, expected_sections);
    let queries: Vec<_> = queries.iter().map(|query| query.escape_ascii().to_string()).collect();
    assert_eq!(found, Vec::from_iter(expected), "{case} {queries:?} {options:?}");
}

fn dna_case(records: Vec<Vec<u8>>, seed: u64) -> QueryCase {
    QueryCase::new(records, seed, |builder| {
        (builder.nucleotide, builder.case_folded) = (true, true)
    })
}

fn assert_every_mode(case: &mut QueryCase, queries: &[Vec<u8>]) {
    for uniqueness in [Uniqueness::None, Uniqueness::Reference, Uniqueness::Both] {
        let min_length = [1, 3, 6, 9, 14, 30][case.random.usize(..6)];
        let acgt_only = case.random.u8(..3) == 0;
        let options = MatchOptions { min_length, uniqueness, strands: Strands::Both, acgt_only };
        assert_like_brute_force(case, queries, &options);
    }
}

#[test]
fn matches_are_those_of_brute_force() {
    for seed in 0..150 {
        let mut records = random_records(seed, 250);
        for letter in records.iter_mut().flatten().filter(|letter| !b"ACGTN".contains(letter)) {
            *letter = b"ACGT"[usize::from(*letter) % 4];
        }
        let mut case = dna_case(records, seed);
        let reversed = on_strand(&case.pattern(60), Strand::Reverse);
        let queries = [case.pattern(250), Vec::new(), reversed, case.records[0].clone()];
        assert_every_mode(&mut case, &queries);
    }
}

#[test]
fn tandem_repeats_of_any_two_lengths_match_as_by_brute_force() {
    for seed in 0..150 {
        let mut random = fastrand::Rng::with_seed(seed);
        let unit: Vec<u8> = (0..random.usize(1..6)).map(|_| b"ACGTN"[random.usize(..5)]).collect();
        let mut arrays = |longest: usize| {
            let mut sequence = Vec::new();
            for _ in 0..random.usize(1..4) {
                sequence.extend(
                    unit.iter().cycle().skip(random.usize(..5)).take(random.usize(1..longest)),
                );
                sequence.extend((0..random.usize(..4)).map(|_| b"ACGT"[random.usize(..4)]));
            }
            sequence
        };
        let (records, queries) = (vec![arrays(50), arrays(50)], [arrays(150)]);
        assert_every_mode(&mut dna_case(records, seed), &queries);
    }
}
