//! All queries at once: on tokens against brute force, and on collections against one index.

mod collections;
mod tokens;

use std::path::PathBuf;

use super::*;
use crate::index::Index;
use crate::input::{InputOptions, Pattern};

/// A budget that makes everything spill, or nothing.
fn random_budget(random: &mut fastrand::Rng) -> Budget {
    let mut budget = Budget::default().with_threads(random.usize(1..4));
    budget.work = [16, 2000, 1 << 26][random.usize(..3)];
    budget
}

/// Up to `most` letters of `records`, which may span several, with a few changes.
fn excerpt<L: Copy>(
    records: &[Vec<L>],
    most: usize,
    absent: L,
    random: &mut fastrand::Rng,
) -> Vec<L> {
    let all = [records.concat(), vec![absent]].concat();
    let start = random.usize(..all.len());
    let letters = all.iter().cycle().skip(start).take(random.usize(1..=most));
    let change = |&letter| match random.usize(..3 * most) {
        0 => absent,
        1 => all[random.usize(..all.len())],
        _ => letter,
    };
    letters.map(change).collect()
}

/// The number of the pattern, the position, the length, the distance and the strand of each hit.
fn hits(
    index: &Index,
    budget: &Budget,
    patterns: &[Pattern],
    options: &SearchOptions,
) -> Vec<[u64; 5]> {
    let (mut hits, numbered) = (Vec::new(), numbered(patterns));
    locate(index, budget, numbered, options, |pattern, hit| {
        let position = hit.place.position().0;
        hits.push([number(pattern), position, hit.length, hit.distance.into(), hit.strand as u64]);
        Ok(())
    })
    .unwrap();
    hits
}

fn numbered(
    patterns: &[Pattern],
) -> impl Iterator<Item = std::result::Result<Pattern, crate::input::InputError>> {
    let name = |(number, pattern): (u8, &Pattern)| {
        Ok(Pattern { name: Some(vec![number]), ..pattern.clone() })
    };
    (0..).zip(patterns).map(name)
}

fn number(pattern: &Pattern) -> u64 {
    pattern.name.as_ref().unwrap()[0].into()
}

/// For each pattern its count, and its count and records once more.
fn counts(
    index: &Index,
    budget: &Budget,
    patterns: &[Pattern],
    options: &SearchOptions,
) -> Vec<[u64; 3]> {
    let mut counts = Vec::new();
    count(index, budget, numbered(patterns), options, |_, count| {
        counts.push([count, 0, 0]);
        Ok(())
    })
    .unwrap();
    count_records(index, budget, numbered(patterns), options, |pattern, count, records| {
        counts[number(pattern) as usize][1..].copy_from_slice(&[count, records]);
        Ok(())
    })
    .unwrap();
    counts
}

fn followers(
    index: &Index,
    budget: &Budget,
    contexts: &[Pattern],
    options: &NextOptions,
) -> Vec<(u64, Follower)> {
    let mut found = Vec::new();
    next(index, budget, numbered(contexts), options, |context, follower| {
        found.push((number(context), follower));
        Ok(())
    })
    .unwrap();
    found
}

fn random_next_options(random: &mut fastrand::Rng) -> NextOptions {
    NextOptions { top: random.bool().then(|| random.u64(1..4)), longest: random.bool() }
}

/// The overlaps of each of `queries`, which are values of JSON.
fn overlaps_of(
    index: &Index,
    budget: &Budget,
    queries: &[serde_json::Value],
    options: &OverlapOptions,
) -> Vec<Vec<Overlap>> {
    let file = tempfile::Builder::new().suffix(".jsonl").tempfile().unwrap();
    let lines = queries.iter().map(|query| format!("{{\"text\": {query}}}\n"));
    std::fs::write(&file, String::from_iter(lines)).unwrap();
    let (mut found, paths) = (Vec::<Vec<Overlap>>::new(), [PathBuf::from(file.path())]);
    overlaps(index, budget, &paths, &InputOptions::default(), options, |event| {
        match event {
            OverlapEvent::Query { .. } => found.push(Vec::new()),
            OverlapEvent::Overlap(overlap) => found.last_mut().unwrap().push(overlap),
            OverlapEvent::Warning(_) => {}
        }
        Ok(())
    })
    .unwrap();
    assert_eq!(found.len(), queries.len());
    found
}
