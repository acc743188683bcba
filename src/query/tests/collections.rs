//! A collection answers as the index of all its records does.

use std::fs;

use tempfile::TempDir;

use super::*;
use crate::index::Error;
use crate::index::testing::{IndexSpec, TestIndex, random_records, random_token_records};
use crate::query::testing::QueryCase;
use crate::resources::Size;
use crate::units::{Position, RecordId};

struct Split {
    whole: TestIndex,
    collection: Index,
    budget: Budget,
    random: fastrand::Rng,
    _folder: TempDir,
}

/// Divides `records` among members at random. `spec` describes the index of some.
fn split<L: Clone>(
    records: &[Vec<L>],
    seed: u64,
    spec: impl Fn(&[Vec<L>], u64) -> IndexSpec,
) -> Split {
    println!("seed {seed}");
    let (mut random, folder) = (fastrand::Rng::with_seed(seed), TempDir::new().unwrap());
    let (mut whole, mut rest) = (spec(records, seed), records);
    whole.names.clear();
    for number in 0.. {
        let count = random.usize(1..=1 + rest.len() / 2);
        let Some(own) = rest.split_off(..count) else { break };
        let (member, name) = (spec(own, seed + number), format!("m{number:03}"));
        fs::create_dir(folder.path().join(&name)).unwrap();
        member.write(&folder.path().join(&name));
        whole.names.extend(member.names.iter().map(|own| [name.as_bytes(), b"/", own].concat()));
    }
    let collection = Index::open_with(&folder, Size([0, 1 << 26][random.usize(..2)])).unwrap();
    Split {
        whole: whole.build(),
        collection,
        budget: random_budget(&mut random),
        random,
        _folder: folder,
    }
}

impl Split {
    fn assert_same<T: PartialEq + std::fmt::Debug>(
        &self,
        answer: impl Fn(&Index, &Budget) -> T,
    ) -> T {
        let expected = answer(&self.whole, &self.budget);
        assert_eq!(answer(&self.collection, &self.budget), expected);
        expected
    }

    /// Returns how many hits and overlaps there were.
    fn compare(
        &mut self,
        patterns: &[Pattern],
        queries: &[serde_json::Value],
        mut search: SearchOptions,
    ) -> usize {
        self.assert_same(|index, _| format!("{:?}", Vec::from_iter(index.records())));
        self.assert_same(|index, _| {
            let at = (0..index.leaf_count()).map(|at| index.record_at(Position(at)).unwrap().id());
            (Vec::from_iter(at), index.record(RecordId(index.record_count())).is_err())
        });
        self.assert_same(|index, _| {
            [index.symbol_count(), index.distinct_symbols(), index.byte_count(b'A')]
        });

        let next = random_next_options(&mut self.random);
        self.assert_same(|index, budget| followers(index, budget, patterns, &next));

        let tolerances = [Tolerance::Exact, Tolerance::Mismatches(1), Tolerance::Edits(1)];
        search.tolerance = tolerances[self.random.usize(..3)];
        search.limit = self.random.bool().then(|| self.random.u64(1..9));
        let is_long =
            |it: &&Pattern| it.tokens.as_ref().map_or(it.symbols.len() / 5, |it| it.len() / 2) > 0;
        let patterns = Vec::from_iter(patterns.iter().filter(is_long).cloned());
        self.assert_same(|index, budget| counts(index, budget, &patterns, &search));
        let found = self.assert_same(|index, budget| hits(index, budget, &patterns, &search));

        let options = OverlapOptions {
            min_count: self.random.u64(1..4),
            both_strands: search.both_strands,
            chars: search.chars,
            ..OverlapOptions::new(self.random.u64(1..6))
        };
        // Any copy will do, so copies are compared by what they spell.
        let overlaps = self.assert_same(|index, budget| {
            let describe = |it: Overlap| {
                let symbols =
                    it.copy.position().0..it.copy.position().0 + it.symbols.end - it.symbols.start;
                let copy = symbols.map(|at| self.whole.any_symbol_at(Position(at)).unwrap());
                (it.range, it.count, it.strand, Vec::from_iter(copy))
            };
            Vec::from_iter(
                overlaps_of(index, budget, queries, &options).into_iter().flatten().map(describe),
            )
        });
        found.len().min(overlaps.len())
    }
}

#[test]
fn tokens_with_different_vocabularies() {
    let mut found = 0;
    for seed in 0..60 {
        let records = [random_token_records(seed, 300), random_token_records(seed, 200)].concat();
        let mut case = split(&records, seed, IndexSpec::of_tokens);
        let strings =
            [1, 2, 4, 8, 30, 60].map(|most| excerpt(&records, most, 77, &mut case.random));
        let patterns = strings.clone().map(Pattern::of_tokens);
        found += case.compare(&patterns, &strings.map(Into::into), SearchOptions::default());
        let last = case.collection.record(RecordId(records.len() as u64 - 1)).unwrap();
        let mut read = vec![0; last.len() as usize];
        case.collection.read_tokens(last.start(), &mut read).unwrap();
        assert_eq!(Some(&read), records.last());
    }
    assert!(found > 100);
}

#[test]
fn sequences_of_which_only_some_have_t_or_u() {
    let mut found = 0;
    for seed in 0..60 {
        let mut records = [random_records(seed, 300), random_records(seed + 1, 300)].concat();
        for (number, record) in records.iter_mut().enumerate() {
            let letters = [b"ACGT", b"ACGU", b"ACAC"][number * (seed as usize % 3) % 3];
            record.iter_mut().for_each(|letter| *letter = letters[usize::from(*letter) / 2 % 4]);
        }
        let spec = |own: &[Vec<u8>], seed| IndexSpec {
            nucleotide: true,
            case_folded: true,
            ..IndexSpec::new(own, seed)
        };
        let mut case = split(&records, seed, spec);
        let strings =
            [1, 2, 6, 9, 30, 60].map(|most| excerpt(&records, most, b'y', &mut case.random));
        let queries = strings.clone().map(|it| String::from_utf8(it).unwrap().into());
        let (both_strands, iupac) = (case.random.bool(), case.random.bool());
        let search = SearchOptions { both_strands, iupac, ..Default::default() };
        found += case.compare(&strings.clone().map(Pattern::from), &queries, search);
        case.assert_same(|index, _| {
            let hits = index.locate(&strings[1]).unwrap().map(|hit| format!("{:?}", hit.unwrap()));
            (index.count(&strings[1]).unwrap(), std::collections::BTreeSet::from_iter(hits))
        });
    }
    assert!(found > 100);
}

#[test]
fn characters_that_members_share_in_part() {
    let mut found = 0;
    for seed in 0..60 {
        let mut records =
            [QueryCase::utf8(seed).records, QueryCase::utf8(seed / 2).records].concat();
        records.insert(0, b"aAaa".to_vec());
        let mut case = split(&records, seed, |own, seed| IndexSpec {
            utf8: true,
            ..IndexSpec::new(own, seed)
        });
        let characters = |record: &Vec<u8>| Vec::from_iter(str::from_utf8(record).unwrap().chars());
        let characters = Vec::from_iter(records.iter().map(characters));
        let strings = [1, 3, 4, 9, 30]
            .map(|most| String::from_iter(excerpt(&characters, most, 'É', &mut case.random)));
        let search =
            SearchOptions { chars: true, ignore_case: case.random.bool(), ..Default::default() };
        let patterns = strings.each_ref().map(|it| Pattern::from(it.as_str()));
        found += case.compare(&patterns, &strings.map(Into::into), search);
    }
    assert!(found > 50);
}

#[test]
fn what_needs_one_tree_is_refused() {
    let spec = |own: &[Vec<u8>], seed| IndexSpec { nucleotide: true, ..IndexSpec::new(own, seed) };
    let Split { collection, budget, .. } = &split(&[b"ACGT".to_vec(), b"ACGT".to_vec()], 0, spec);
    let (repeats, k) = (RepeatOptions::new(9), KmerOptions::new(2));
    let errors = [
        repeated_pairs(collection, budget, &repeats, |_| Ok(())).err(),
        maximal_repeats(collection, budget, &repeats, |_| Ok(())).err(),
        longest_repeats(collection, budget, 1, &repeats, |_| Ok(())).err(),
        common_substrings(collection, budget, &Default::default(), |_| Ok(())).err(),
        kmers(collection, budget, &k, |_| Ok(())).err(),
        kmer_histogram(collection, budget, &k).err(),
        canonical_kmer_histogram(collection, budget, &k).err(),
        duplicates(collection, budget, &DuplicateOptions::new(9), |_| Ok(())).err(),
        subtree(collection, budget, b"", &Default::default(), |_| Ok(())).err(),
        maximal_matches(collection, budget, &[], &Default::default(), |_| Ok(())).err(),
        collection.find(b"A").err().map(Into::into),
        collection.leaves(collection.ranks()).next().unwrap().err().map(Into::into),
    ];
    let is_refusal =
        |error: &Option<_>| matches!(error, Some(QueryError::Index(Error::Collection(_))));
    assert!(errors.iter().all(is_refusal), "{errors:?}");
}
