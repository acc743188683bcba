//! Every query on small texts of tokens, against brute force.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::*;
use crate::index::Error;
use crate::index::testing::{IndexSpec, TestIndex, random_records, random_token_records};
use crate::tree::Tree;
use crate::units::{Position, Rank};

/// An id that no text has.
const ABSENT: u32 = u32::MAX - 1;

struct TokenCase {
    records: Vec<Vec<u32>>,
    /// The records, each followed by `None`.
    text: Vec<Option<u32>>,
    index: TestIndex,
    budget: Budget,
    random: fastrand::Rng,
}

fn cases(count: u64, size: usize) -> impl Iterator<Item = TokenCase> {
    (0..count).map(move |seed| {
        println!("seed {seed}");
        let (records, mut random) =
            (random_token_records(seed, size), fastrand::Rng::with_seed(seed));
        let index = IndexSpec::of_tokens(&records, seed).build();
        TokenCase {
            text: text_of(&records),
            records,
            index,
            budget: random_budget(&mut random),
            random,
        }
    })
}

fn text_of<L: Copy + Into<u32>>(records: &[Vec<L>]) -> Vec<Option<u32>> {
    let ended =
        |record: &Vec<L>| Vec::from_iter(record.iter().map(|&it| Some(it.into())).chain([None]));
    records.iter().flat_map(ended).collect()
}

/// The positions of `string` in `text`.
fn starts(text: &[Option<u32>], string: &[u32]) -> Vec<usize> {
    let has = |&at: &usize| string.iter().zip(at..).all(|(&token, at)| text[at] == Some(token));
    (0..text.len()).filter(has).collect()
}

impl TokenCase {
    fn excerpt(&mut self, most: usize) -> Vec<u32> {
        // Most of a text is its filler, which has no repeats.
        let short: Vec<_> =
            self.records.iter().filter(|record| record.len() < 300).cloned().collect();
        let records = if self.random.u8(..4) == 0 { &self.records } else { &short };
        excerpt(records, most, ABSENT, &mut self.random)
    }

    fn rest_of_record(&self, start: usize) -> Vec<u32> {
        self.text[start..].iter().map_while(|&token| token).collect()
    }

    fn record_at(&self, position: usize) -> usize {
        self.text[..position].iter().filter(|token| token.is_none()).count()
    }

    fn spelled(&self, positions: Range<Position>) -> Vec<u32> {
        let mut string = Vec::new();
        spell_tokens(&self.index, positions, |chunk| {
            string.extend(chunk);
            Ok(())
        })
        .unwrap();
        string
    }

    /// Each string of `length` tokens, with its positions.
    fn strings(&self, length: usize) -> BTreeMap<Vec<u32>, Vec<usize>> {
        let mut strings = BTreeMap::<_, Vec<_>>::new();
        for (at, window) in self.text.windows(length).enumerate() {
            if let Some(string) = window.iter().copied().collect::<Option<Vec<u32>>>() {
                strings.entry(string).or_default().push(at);
            }
        }
        strings
    }

    /// The two positions and the length of each maximal pair.
    fn pairs(&self, least: usize) -> BTreeSet<[usize; 3]> {
        let same = |a: usize, b: usize| self.text[a].is_some() && self.text[a] == self.text[b];
        let all = (0..self.text.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        all.filter(|&(a, b)| a == 0 || !same(a - 1, b - 1))
            .map(|(a, b)| [a, b, (0..).take_while(|at| same(a + at, b + at)).count()])
            .filter(|pair| pair[2] >= least)
            .collect()
    }
}

/// The least distance of `pattern` from a prefix of `text`, and the shortest prefix that has it.
fn distance(pattern: &[u32], text: &[u32], tolerance: Tolerance) -> Option<(usize, usize)> {
    if !matches!(tolerance, Tolerance::Edits(_)) {
        let differing = pattern.iter().zip(text.get(..pattern.len())?).filter(|(a, b)| a != b);
        return Some((differing.count(), pattern.len()));
    }
    let mut row = Vec::from_iter(0..=text.len().min(2 * pattern.len()));
    for &token in pattern {
        let mut next = vec![row[0] + 1];
        for at in 1..row.len() {
            let replaced = row[at - 1] + usize::from(text[at - 1] != token);
            next.push(replaced.min(row[at] + 1).min(next[at - 1] + 1));
        }
        row = next;
    }
    row.into_iter().zip(0..).min()
}

#[test]
fn searches_with_and_without_errors() {
    let mut all_hits = 0;
    for mut case in cases(60, 250) {
        let tolerances = [
            Tolerance::Exact,
            Tolerance::Mismatches(1),
            Tolerance::Edits(2),
            Tolerance::Mismatches(3),
        ];
        let options =
            SearchOptions { tolerance: tolerances[case.random.usize(..4)], ..Default::default() };
        let errors = options.tolerance.errors() as usize;
        let strings: Vec<_> =
            (0..12).map(|_| case.excerpt(12)).filter(|it| it.len() > errors).collect();
        let (mut expected, mut expected_counts) = (Vec::new(), Vec::new());
        for (number, string) in (0..).zip(&strings) {
            let (first, mut records) = (expected.len(), BTreeSet::new());
            for start in 0..case.text.len() {
                let near = distance(string, &case.rest_of_record(start), options.tolerance);
                if let Some((distance, length)) = near.filter(|near| near.0 <= errors) {
                    expected.push([number, start as u64, length as u64, distance as u64, 0]);
                    records.insert(case.record_at(start));
                }
            }
            let count = (expected.len() - first) as u64;
            expected_counts.push([count, count, records.len() as u64]);
        }
        let patterns = Vec::from_iter(strings.into_iter().map(Pattern::of_tokens));
        assert_eq!(hits(&case.index, &case.budget, &patterns, &options), expected);
        assert_eq!(counts(&case.index, &case.budget, &patterns, &options), expected_counts);
        all_hits += expected.len();
    }
    assert!(all_hits > 5000);
}

fn naive_followers(
    text: &[Option<u32>],
    contexts: &[Vec<u32>],
    options: &NextOptions,
) -> Vec<(u64, Follower)> {
    let mut all = Vec::new();
    for (number, context) in (0..).zip(contexts) {
        let mut suffixes = (0..=context.len()).map(|from| &context[from..]);
        let used = suffixes.find(|it| !options.longest || !starts(text, it).is_empty()).unwrap();
        let mut counts = BTreeMap::<_, u64>::new();
        starts(text, used)
            .iter()
            .for_each(|at| *counts.entry(text[at + used.len()]).or_default() += 1);
        let mut counts = Vec::from_iter(counts);
        counts.sort_by_key(|&(_, count)| !count);
        counts.truncate(options.top.map_or(usize::MAX, |top| top as usize));
        let length = used.len() as u64;
        all.extend(
            counts.into_iter().map(|(symbol, count)| (number, Follower { length, symbol, count })),
        );
    }
    all
}

#[test]
fn next_tokens() {
    for mut case in cases(80, 1500) {
        let contexts = Vec::from_iter(
            [1, 1, 2, 3, 6, 40].map(|most| case.excerpt(most)).into_iter().chain([vec![]]),
        );
        let patterns = Vec::from_iter(contexts.iter().cloned().map(Pattern::of_tokens));
        let options = random_next_options(&mut case.random);
        let found = followers(&case.index, &case.budget, &patterns, &options);
        assert_eq!(found, naive_followers(&case.text, &contexts, &options));
    }
}

#[test]
fn next_bytes() {
    for seed in 0..80 {
        let (records, mut random) = (random_records(seed, 1500), fastrand::Rng::with_seed(seed));
        let contexts = [1, 1, 2, 3, 6, 40].map(|most| excerpt(&records, most, b'#', &mut random));
        let contexts = Vec::from_iter(contexts.into_iter().chain([vec![]]));
        let patterns = Vec::from_iter(contexts.iter().cloned().map(Pattern::from));
        let (index, options) =
            (IndexSpec::new(&records, seed).build(), random_next_options(&mut random));
        let found = followers(&index, &random_budget(&mut random), &patterns, &options);
        let widen = |context: &Vec<u8>| Vec::from_iter(context.iter().map(|&byte| u32::from(byte)));
        let contexts = Vec::from_iter(contexts.iter().map(widen));
        assert_eq!(found, naive_followers(&text_of(&records), &contexts, &options), "seed {seed}");
    }
}

#[test]
fn next_reads_only_the_pages_in_which_children_meet() {
    let mut random = fastrand::Rng::with_seed(0);
    let record: Vec<u32> =
        (0..40_000).flat_map(|_| [7, 1000 + random.u32(..4), random.u32(2000..)]).collect();
    let index = IndexSpec::of_tokens(&[record], 0).full_size().build();
    let before = index.read_counts().reads;
    let found = followers(
        &index,
        &Budget::default(),
        &[Pattern::of_tokens(vec![7])],
        &NextOptions::default(),
    );
    assert_eq!((found.len(), found.iter().map(|(_, it)| it.count).sum()), (4, 40_000));
    assert!(index.read_counts().reads - before <= 12);
}

#[test]
fn repeats() {
    for mut case in cases(40, 120) {
        let least = case.random.usize(1..5);
        let (options, mut pairs) = (RepeatOptions::new(least as u64), BTreeSet::new());
        repeated_pairs(&case.index, &case.budget, &options, |pair| {
            let [first, second] =
                [pair.first, pair.second].map(|place| place.position().0 as usize);
            assert!(pairs.insert([first, second, pair.length as usize]));
            Ok(())
        })
        .unwrap();
        assert_eq!(pairs, case.pairs(least));

        let describe = |&[first, _, length]: &[usize; 3]| {
            let copies = starts(&case.text, &case.rest_of_record(first)[..length]);
            [!length, copies[0], copies.len()]
        };
        let expected = Vec::from_iter(BTreeSet::from_iter(pairs.iter().map(describe)));
        let row = |it: Repeat| [!it.length, it.first.position().0, it.count].map(|it| it as usize);
        let (mut all, mut top) = (Vec::new(), Vec::new());
        maximal_repeats(&case.index, &case.budget, &options, |it| keep(&mut all, row(it))).unwrap();
        longest_repeats(&case.index, &case.budget, 3, &options, |it| keep(&mut top, row(it)))
            .unwrap();
        all.sort_unstable();
        assert_eq!(all, expected);
        assert_eq!(top, expected[..expected.len().min(3)]);
    }
}

fn keep<T>(all: &mut Vec<T>, one: T) -> Result {
    all.push(one);
    Ok(())
}

#[test]
fn n_grams_and_duplicates() {
    for mut case in cases(50, 400) {
        let length = case.random.usize(1..7);
        let (strings, options, mut found) =
            (case.strings(length), KmerOptions::new(length as u64), Vec::new());
        kmers(&case.index, &case.budget, &options, |it| {
            keep(&mut found, (case.spelled(it.positions), it.count))
        })
        .unwrap();
        assert!(found.into_iter().eq(strings.iter().map(|(it, at)| (it.clone(), at.len() as u64))));
        let mut histogram = BTreeMap::new();
        strings.values().for_each(|at| *histogram.entry(at.len() as u64).or_default() += 1);
        assert_eq!(kmer_histogram(&case.index, &case.budget, &options).unwrap(), histogram);

        let keep_first = case.random.bool();
        let copies =
            strings.values().filter(|at| at.len() > 1).flat_map(|at| &at[keep_first.into()..]);
        let expected = BTreeSet::from_iter(copies.flat_map(|&at| at as u64..(at + length) as u64));
        let (options, mut ranges) =
            (DuplicateOptions { keep_first, ..DuplicateOptions::new(length as u64) }, Vec::new());
        duplicates(&case.index, &case.budget, &options, |it| {
            keep(&mut ranges, it.place.position().0..it.place.position().0 + it.length)
        })
        .unwrap();
        assert!(
            ranges.is_sorted_by(|a, b| a.end < b.start)
                && ranges.into_iter().flatten().eq(expected)
        );
    }
}

#[test]
fn common_strings() {
    let mut all_found = 0;
    for mut case in cases(50, 150) {
        let least = case.random.usize(1..=3);
        let shared = |length| {
            let records =
                |at: Vec<usize>| BTreeSet::from_iter(at.iter().map(|&at| case.record_at(at))).len();
            let all =
                case.strings(length).into_iter().map(|(string, at)| (string, records(at) as u64));
            Vec::from_iter(all.filter(|&(_, records)| records >= least as u64))
        };
        let expected: BTreeSet<_> = match least {
            // Each string of a record is shared, so only whole records are maximal.
            1 => {
                let is_whole = |it: &&Vec<u32>| {
                    starts(&case.text, it)
                        .iter()
                        .all(|&at| case.records[case.record_at(at)] == **it)
                };
                let whole = case.records.iter().filter(|it| !it.is_empty()).filter(is_whole);
                whole.map(|it| (it.clone(), starts(&case.text, it).len() as u64)).collect()
            }
            _ => {
                let by_length: Vec<_> =
                    (1..).map(shared).take_while(|all| !all.is_empty()).collect();
                let grows = |it: &[u32]| {
                    let mut longer = by_length.get(it.len()).into_iter().flatten();
                    longer.any(|(longer, _)| longer.starts_with(it) || longer.ends_with(it))
                };
                by_length.iter().flatten().filter(|(it, _)| !grows(it)).cloned().collect()
            }
        };
        let options = CommonOptions {
            min_records: Some(least as u64),
            min_length: Some(1),
            ..Default::default()
        };
        let mut found = Vec::new();
        common_substrings(&case.index, &case.budget, &options, |it| {
            keep(&mut found, (case.spelled(it.positions), it.records))
        })
        .unwrap();
        found.sort_unstable();
        all_found += found.len();
        assert_eq!(found, Vec::from_iter(expected));
    }
    assert!(all_found > 100);
}

#[test]
fn overlaps_of_other_tokens() {
    let mut all_found = 0;
    for mut case in cases(50, 300) {
        let queries = [5, 30, 90].map(|most| case.excerpt(most));
        let (least, min_count) = (case.random.usize(1..6), case.random.u64(1..4));
        let options = OverlapOptions { min_count, ..OverlapOptions::new(least as u64) };
        let found =
            overlaps_of(&case.index, &case.budget, &queries.clone().map(Into::into), &options);
        for (query, found) in queries.iter().zip(found) {
            let count = |range: Range<usize>| starts(&case.text, &query[range]).len() as u64;
            let (mut expected, mut covered) = (Vec::new(), 0);
            for start in 0..query.len() {
                let ends =
                    (start + 1..=query.len()).take_while(|&end| count(start..end) >= min_count);
                if let Some(end) = ends.last().filter(|&end| end > covered && end - start >= least)
                {
                    expected.push((start as u64..end as u64, count(start..end)));
                    covered = end;
                }
            }
            assert_eq!(
                Vec::from_iter(found.iter().map(|it| (it.range.clone(), it.count))),
                expected
            );
            for Overlap { range, copy, .. } in found {
                let rest = case.rest_of_record(copy.position().0 as usize);
                assert!(rest.starts_with(&query[range.start as usize..range.end as usize]));
                all_found += 1;
            }
        }
    }
    assert!(all_found > 200);
}

#[test]
fn nodes_edges_and_links() {
    for mut case in cases(30, 100) {
        let token_prefix = if case.random.bool() { case.excerpt(2) } else { Vec::new() };
        let (tree, mut nodes) = (Tree::new(&case.index), Vec::new());
        let options = SubtreeOptions { token_prefix: token_prefix.clone(), levels: None };
        subtree(&case.index, &case.budget, b"", &options, |node| keep(&mut nodes, node)).unwrap();
        let leaves = nodes.iter().filter(|it| it.node.is_leaf()).map(|it| it.path.start.0 as usize);
        let mut expected = starts(&case.text, &token_prefix);
        expected.sort_by_cached_key(|&start| case.rest_of_record(start));
        assert_eq!(Vec::from_iter(leaves), expected);

        for SubtreeNode { node, path, .. } in nodes.into_iter().filter(|it| !it.node.is_leaf()) {
            let string = case.spelled(path);
            assert_eq!(node.leaf_count(), starts(&case.text, &string).len() as u64);
            let Some(shorter) = string.get(1..) else { continue };
            assert_eq!(tree.suffix_link(node).unwrap(), tree.locus_of_tokens(shorter).unwrap());
            let parent = tree.parent(node).unwrap().unwrap();
            let token = string[tree.depth(parent).unwrap() as usize];
            assert_eq!(tree.child_by_token(parent, token).unwrap(), Some(node));
            assert_eq!(tree.child_by_token(parent, ABSENT).unwrap(), None);
        }
    }
}

#[test]
fn a_string_longer_than_any_buffer_is_found() {
    let long = Vec::from_iter((0..3000).map(|at| at % 1200 * 70));
    let index = IndexSpec::of_tokens(&[&long[..], &long[1200..]], 1).build();
    let ranks = index.find_substring(0, 1800).unwrap();
    assert_eq!(ranks.end.0 - ranks.start.0, 3);
    assert_eq!(index.count_tokens(&long[..1800]).unwrap(), 3);
}

#[test]
fn bytes_and_tokens_are_never_taken_for_each_other() {
    let (tokens, budget) = (IndexSpec::of_tokens(&[[97, 98, 97]], 0).build(), Budget::default());
    let (tree, ranks) = (Tree::new(&tokens), Rank(0)..Rank(4));
    let errors = [
        tokens.count(b"a").err(),
        tokens.locate(b"a").err(),
        tokens.find(b"a").err(),
        tokens.find_longest_prefix(b"a").err(),
        tokens.read_text(Position(0), &mut [0]).err(),
        tokens.symbol_at(Position(0)).err(),
        tokens.leaves(ranks).next().unwrap().err(),
        tree.locus(b"a").err(),
        tree.child(tree.root(), b'a').err(),
    ];
    assert!(errors.iter().all(|error| matches!(error, Some(Error::HoldsTokens(_)))), "{errors:?}");
    let counted = count(&tokens, &budget, [Ok("a".into())], &Default::default(), |_, _| Ok(()));
    assert!(matches!(counted, Err(QueryError::Index(Error::HoldsTokens(_)))));
    let spelled = spell(&tokens, Position(0)..Position(1), |_| Ok(()));
    assert!(matches!(spelled, Err(QueryError::Index(Error::HoldsTokens(_)))));

    let bytes = IndexSpec::new(&["aba"], 0).build();
    let errors = [bytes.count_tokens(&[97]).err(), bytes.read_tokens(Position(0), &mut [0]).err()];
    assert!(errors.iter().all(|error| matches!(error, Some(Error::HoldsBytes(_)))), "{errors:?}");
}
