use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::*;
use crate::query::strand::is_acgt;
use crate::query::testing::{QueryCase, cases, reverse_complement};

fn all_cases() -> impl Iterator<Item = (QueryCase, RepeatOptions)> {
    let special = (0..50).flat_map(|seed| [QueryCase::utf8(seed), QueryCase::gapped(seed)]);
    cases(150, 200).chain(special).map(|mut case| {
        let mut options = RepeatOptions::new(case.random.u64(1..8));
        options.acgt_only = case.index.is_nucleotide() && case.random.bool();
        options.chars = case.index.is_utf8() && case.random.bool();
        (case, options)
    })
}

/// The two starts, and the length in bytes.
fn pairs_by_brute_force(case: &QueryCase, options: &RepeatOptions) -> Vec<(usize, usize, usize)> {
    let starts = case.starts(options.chars);
    let letter = |at: usize| {
        let first = case.text[starts[at]].filter(|&c| !options.acgt_only || is_acgt(c));
        first.map(|_| &case.text[starts[at]..starts[at + 1]])
    };
    let equal = |a: usize, b: usize| letter(a).is_some() && letter(a) == letter(b);
    let all = (0..starts.len()).flat_map(|a| (a + 1..starts.len()).map(move |b| (a, b)));
    all.filter(|&(a, b)| a == 0 || !equal(a - 1, b - 1))
        .map(|(a, b)| (a, b, (0..).take_while(|at| equal(a + at, b + at)).count()))
        .filter(|pair| pair.2 as u64 >= options.min_length)
        .map(|(a, b, length)| (starts[a], starts[b], starts[a + length] - starts[a]))
        .collect()
}

fn inverted_by_brute_force(
    case: &QueryCase,
    options: &RepeatOptions,
) -> Vec<(usize, usize, usize)> {
    let letter = |at: usize| (*case.text.get(at)?).filter(|&c| !options.acgt_only || is_acgt(c));
    let opposite: Vec<_> = (0..=255).map(|letter| reverse_complement(&[letter])[0]).collect();
    let pair =
        |a, b| letter(a).is_some() && letter(a) == letter(b).map(|c| opposite[usize::from(c)]);
    let all = (0..case.text.len()).flat_map(|a| (0..case.text.len()).map(move |last| (a, last)));
    all.filter(|&(a, last)| a == 0 || !pair(a - 1, last + 1))
        .map(|(a, last)| (a, last, (0..=last).take_while(|at| pair(a + at, last - at)).count()))
        .map(|(a, last, length)| (a, last + 1 - length, length))
        .filter(|&(a, b, length)| a <= b && length as u64 >= options.min_length)
        .collect()
}

#[test]
fn pairs_are_those_of_brute_force() {
    for (case, mut options) in all_cases() {
        options.both_strands = case.index.is_nucleotide() && !case.index.is_rna();
        let mut found = [BTreeSet::new(), BTreeSet::new()];
        repeated_pairs(&case.index, &case.budget, &options, |pair| {
            let row = (case.at(&pair.first), case.at(&pair.second), pair.length as usize);
            assert!(found[pair.strand as usize].insert(row));
            Ok(())
        })
        .unwrap();
        let inverted = options.both_strands.then(|| inverted_by_brute_force(&case, &options));
        let expected = [pairs_by_brute_force(&case, &options), inverted.unwrap_or_default()];
        assert_eq!(found, expected.map(BTreeSet::from_iter), "{case} {options:?}");
    }
}

#[test]
fn all_repeats_and_the_longest_are_those_of_brute_force() {
    for (mut case, options) in all_cases() {
        let top = [1, 3, 10, 9999][case.random.usize(..4)];
        let pairs = pairs_by_brute_force(&case, &options);
        let strings: BTreeSet<_> = pairs.iter().map(|p| &case.text[p.0..p.0 + p.2]).collect();
        let row = |first: usize, bytes: usize, count: u64| {
            let string = Vec::from_iter(case.text[first..first + bytes].iter().flatten().copied());
            (Reverse(case.length_of(&string, options.chars)), first, count)
        };
        let describe = |string: &[Option<u8>]| {
            let copies = || case.text.windows(string.len()).map(|window| window == string);
            let first = copies().position(|same| same).unwrap();
            row(first, string.len(), copies().filter(|&same| same).count() as u64)
        };
        let expected = Vec::from_iter(strings.into_iter().map(describe).collect::<BTreeSet<_>>());
        let (mut all, mut longest) = (Vec::new(), Vec::new());
        let keep = |rows: &mut Vec<_>, repeat: Repeat| {
            rows.push(row(case.at(&repeat.first), repeat.length as usize, repeat.count));
            Ok(())
        };
        maximal_repeats(&case.index, &case.budget, &options, |it| keep(&mut all, it)).unwrap();
        all.sort_unstable();
        assert_eq!(all, expected, "{case} {options:?}");
        longest_repeats(&case.index, &case.budget, top as u64, &options, |it| {
            keep(&mut longest, it)
        })
        .unwrap();
        assert_eq!(longest, expected[..top.min(expected.len())], "{case} {options:?}");
    }
}
