use super::*;
use crate::query::QueryError;
use crate::query::testing::{QueryCase, cases};

fn bases_of(letter: u8) -> &'static str {
    let meanings =
        "A=A C=C G=G T=TU U=TU R=AG Y=CTU S=CG W=ATU K=GTU M=AC B=CGTU D=AGTU H=ACTU V=ACG N=ACGTU";
    meanings.split(' ').find(|it| it.as_bytes()[0] == letter).map_or("", |it| &it[2..])
}

/// The letters that are compared, each with its offset in `bytes`. A terminator is `None`.
fn units(
    bytes: &[Option<u8>],
    is_utf8: bool,
    options: &SearchOptions,
) -> Vec<(usize, Option<u32>)> {
    // For the letters of these tests, this is Unicode's simple folding.
    let fold = |it: char| match options.ignore_case {
        true => it.to_uppercase().flat_map(char::to_lowercase).next().unwrap(),
        false => it,
    };
    let fold_byte = |it: u8| if options.ignore_case { it.to_ascii_uppercase() } else { it };
    if !is_utf8 {
        return bytes.iter().map(|it| it.map(|it| fold_byte(it).into())).enumerate().collect();
    }
    let text = String::from_utf8(bytes.iter().map(|it| it.unwrap_or(0)).collect()).unwrap();
    let folded = String::from_iter(text.chars().map(fold));
    let units: Vec<(usize, u32)> = match options.chars {
        true => text.char_indices().map(|(at, it)| (at, fold(it).into())).collect(),
        false => folded.bytes().map(u32::from).enumerate().collect(),
    };
    units.into_iter().map(|(at, unit)| (at, (unit > 0).then_some(unit))).collect()
}

/// The start, distance and length of each hit, by the full table of distances at each start.
pub(super) fn hits_by_brute_force(
    case: &QueryCase,
    pattern: &[u8],
    options: &SearchOptions,
) -> Vec<(usize, u32, u64)> {
    let differs = |ours: u32, theirs: u32| match options.iupac {
        true => !bases_of(ours as u8).contains(char::from(theirs as u8)),
        false => ours != theirs,
    };
    let (tolerance, is_utf8) = (options.tolerance, case.index.is_utf8());
    let pattern = units(&Vec::from_iter(pattern.iter().copied().map(Some)), is_utf8, options);
    let pattern = &Vec::from_iter(pattern.into_iter().flat_map(|unit| unit.1));
    let all = units(&case.text, is_utf8, options);
    let hit_at = |start: usize| {
        let text = all[start..].iter().map_while(|unit| unit.1);
        let text: Vec<u32> = text.take(pattern.len() + tolerance.errors() as usize).collect();
        let (distance, length) = if let Tolerance::Edits(_) = tolerance {
            let mut row: Vec<usize> = (0..=text.len()).collect();
            for &letter in pattern {
                let above = row.clone();
                row[0] += 1;
                for column in 1..row.len() {
                    let replaced =
                        above[column - 1] + usize::from(differs(letter, text[column - 1]));
                    row[column] = replaced.min(above[column] + 1).min(row[column - 1] + 1);
                }
            }
            row.into_iter().zip(0..).min()?
        } else {
            let pairs = text.get(..pattern.len())?.iter().zip(pattern);
            (pairs.filter(|&(&theirs, &ours)| differs(ours, theirs)).count(), pattern.len() as u64)
        };
        let (start, end) = (all[start].0, all[start + length as usize].0);
        (distance as u32 <= tolerance.errors()).then_some((
            start,
            distance as u32,
            (end - start) as u64,
        ))
    };
    (0..all.len()).filter_map(hit_at).collect()
}

type HitRow = (usize, Strand, u32, u64);

fn rows_by_brute_force(case: &QueryCase, pattern: &[u8], options: &SearchOptions) -> Vec<HitRow> {
    let (from, to) = (b"ACGTURYKMBVDHacgtu", b"TGCAAYRMKVBHDtgcaa");
    let flip = |letter: &u8| from.iter().position(|c| c == letter).map_or(*letter, |at| to[at]);
    let mut strands = vec![(Strand::Forward, pattern.to_vec())];
    if options.both_strands {
        strands.push((Strand::Reverse, pattern.iter().rev().map(flip).collect()));
    }
    let mut rows = Vec::new();
    for (strand, pattern) in strands {
        let hits = hits_by_brute_force(case, &pattern, options);
        rows.extend(
            hits.into_iter().map(|(start, distance, length)| (start, strand, distance, length)),
        );
    }
    rows.sort_unstable();
    rows.truncate(options.limit.map_or(usize::MAX, |limit| limit as usize));
    rows
}

fn located(
    case: &QueryCase,
    patterns: &[Pattern],
    options: &SearchOptions,
) -> Result<Vec<(Pattern, HitRow)>> {
    let (mut rows, patterns) = (Vec::new(), patterns.iter().cloned().map(Ok));
    locate(&case.index, &case.budget, patterns, options, |pattern, hit| {
        rows.push((pattern.clone(), (case.at(&hit.place), hit.strand, hit.distance, hit.length)));
        Ok(())
    })?;
    Ok(rows)
}

fn assert_like_brute_force(case: &QueryCase, patterns: &[Pattern], options: &SearchOptions) {
    let (mut rows, mut counts) = (Vec::new(), Vec::new());
    for pattern in patterns {
        let hits = rows_by_brute_force(case, &pattern.symbols, options);
        counts.push((pattern.clone(), hits.len() as u64));
        rows.extend(hits.into_iter().map(|row| (pattern.clone(), row)));
    }
    assert_eq!(located(case, patterns, options).unwrap(), rows, "{case} {options:?}");
    let mut counted = Vec::new();
    count(
        &case.index,
        &case.budget,
        patterns.iter().cloned().map(Ok),
        options,
        |pattern, count| {
            counted.push((pattern.clone(), count));
            Ok(())
        },
    )
    .unwrap();
    assert_eq!(counted, counts, "{case} {options:?}");
    let mut expected = patterns.iter().map(|pattern| {
        let hits = rows_by_brute_force(case, &pattern.symbols, options);
        let record_of = |row: &HitRow| case.text[..row.0].iter().filter(|it| it.is_none()).count();
        (hits.len() as u64, hits.chunk_by(|a, b| record_of(a) == record_of(b)).count() as u64)
    });
    let some = patterns.iter().take(3).cloned().map(Ok);
    count_records(&case.index, &case.budget, some, options, |_, hits, records| {
        assert_eq!(Some((hits, records)), expected.next(), "{case} {options:?}");
        Ok(())
    })
    .unwrap();
}

#[test]
fn hits_and_counts_are_those_of_brute_force() {
    for mut case in cases(200, 500) {
        let errors = case.random.u32(..5);
        let tolerances =
            [Tolerance::Exact, Tolerance::Mismatches(errors), Tolerance::Edits(errors)];
        let is_dna = case.records.concat().iter().all(|letter| b"ACGTN".contains(letter));
        let options = SearchOptions {
            tolerance: tolerances[case.random.usize(..3)],
            both_strands: case.index.is_nucleotide() && is_dna,
            limit: [None, None, Some(0), Some(3), Some(20)][case.random.usize(..5)],
            ..SearchOptions::default()
        };
        let least = options.tolerance.errors() as usize + 1;
        let patterns = [0, 1, 3, 8, 14, 25, 40].map(|more| case.pattern(least + more).into());
        assert_like_brute_force(&case, &patterns, &options);
    }
}

#[test]
fn short_reads_in_a_long_text_and_many_batches_stay_exact() {
    let mut random = fastrand::Rng::with_seed(5);
    let genome = (0..40_000).map(|_| b"ACGT"[random.usize(..4)]).collect();
    let mut case = QueryCase::new(vec![genome], 5, |builder| builder.nucleotide = true);
    case.budget.work = 1 << 20;
    for (tolerance, count) in [(Tolerance::Mismatches(3), 4), (Tolerance::Edits(3), 2)] {
        let patterns: Vec<_> = (0..count).map(|_| case.pattern(14).into()).collect();
        let options = SearchOptions { tolerance, both_strands: true, ..SearchOptions::default() };
        assert_like_brute_force(&case, &patterns, &options);
    }
    let mut case = QueryCase::new(vec![b"ABRACADABRA".to_vec()], 6, |_| ());
    case.budget.work = 1 << 20;
    let patterns: Vec<_> = (0..3000).map(|number| case.pattern(1 + number % 5).into()).collect();
    assert_like_brute_force(&case, &patterns, &SearchOptions::default());
}

#[test]
fn the_reverse_strand_knows_iupac_letters_rna_and_case() {
    let options = SearchOptions { both_strands: true, ..SearchOptions::default() };
    for (text, pattern, is_folded) in [
        ("TTNWSDHBVKMRYAC", "GTRYKMBVDHSWN", true),
        ("UUGAUUACA", "uguaauc", true),
        ("TTgaTTaca", "tgtAAtc", false),
    ] {
        let flags = |builder: &mut crate::index::testing::IndexSpec| {
            (builder.nucleotide, builder.case_folded) = (true, is_folded);
        };
        let rows =
            located(&QueryCase::new(vec![text.into()], 1, flags), &[pattern.into()], &options);
        assert_eq!(
            rows.unwrap(),
            [(pattern.into(), (2, Strand::Reverse, 0, pattern.len() as u64))]
        );
    }
}

#[test]
fn senseless_questions_are_refused() {
    let case = QueryCase::new(vec![b"MKVLAAG".to_vec()], 1, |_| ());
    let refusal = |pattern: &str, tolerance, both_strands| {
        let options = SearchOptions { tolerance, both_strands, ..SearchOptions::default() };
        located(&case, &["MKVLA".into(), pattern.into()], &options).unwrap_err()
    };
    assert!(matches!(refusal("", Tolerance::Exact, false), QueryError::EmptyPattern { number: 2 }));
    assert!(matches!(refusal("KV", Tolerance::Exact, true), QueryError::NotNucleotide(_)));
    for tolerance in [Tolerance::Edits(2), Tolerance::Mismatches(2)] {
        assert!(matches!(
            refusal("KV", tolerance, false),
            QueryError::TooManyErrors { number: 2, .. }
        ));
    }
}

#[test]
fn iupac_letters_match_as_by_brute_force() {
    for seed in 0..150 {
        let mut random = fastrand::Rng::with_seed(seed);
        let letters = [&b"ACGT"[..], b"AACCGGTTNR-", b"ACGTU", b"AT"][random.usize(..4)];
        let mut record = |_| {
            let mut bases: Vec<_> =
                (0..random.usize(..600)).map(|_| letters[random.usize(..letters.len())]).collect();
            bases.push(b'T');
            bases
        };
        let records = (0..3).map(&mut record).collect();
        let mut case = QueryCase::new(records, seed, |builder| builder.nucleotide = true);
        let errors = random.u32(..3);
        let tolerance =
            [Tolerance::Mismatches(errors), Tolerance::Edits(errors)][random.usize(..2)];
        let options = SearchOptions {
            tolerance,
            both_strands: true,
            iupac: true,
            ..SearchOptions::default()
        };
        let patterns = [0, 2, 6, 12, 20, 30].map(|more| {
            let (mut pattern, rarity) = (case.pattern(errors as usize + 1 + more), random.u8(1..6));
            for letter in &mut pattern {
                let codes = b"RYSWKMBDHVNNNN";
                let code = codes[random.usize(..codes.len())];
                if random.u8(..rarity) == 0 && bases_of(code).contains(char::from(*letter)) {
                    *letter = code;
                }
            }
            pattern.into()
        });
        assert_like_brute_force(&case, &patterns, &options);
        assert_like_brute_force(&case, &[vec![b'N'; 30].into()], &options);
    }
}

fn random_tolerance(random: &mut fastrand::Rng) -> Tolerance {
    let errors = random.u32(..3);
    [Tolerance::Mismatches(errors), Tolerance::Edits(errors)][random.usize(..2)]
}

#[test]
fn case_and_characters_count_as_by_brute_force() {
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (chars, tolerance) = (random.bool(), random_tolerance(&mut random));
        let ignore_case = !chars || random.bool();
        let options = SearchOptions { tolerance, chars, ignore_case, ..SearchOptions::default() };
        // The last letters change their width when folded, which the oracle follows only in characters.
        let letters: Vec<char> = "aAkK дДσςΣ中丮🌳𐐀𐐨\u{212A}ȺⱥſsS".chars().collect();
        let letters = &letters[..[5, 15, if chars { 21 } else { 10 }][random.usize(..3)]];
        let mut string =
            |length| Vec::from_iter((0..length).map(|_| letters[random.usize(..letters.len())]));
        let (long, short, changes) = (string(900), string(9), string(40));
        let records = [&long[..], &[], &short, &long[..50]].map(|it| String::from_iter(it).into());
        let case = QueryCase::new(records.into(), seed, |builder| builder.utf8 = true);
        let patterns = [3, 4, 7, 12, 30].map(|length| {
            let mut pattern = long[random.usize(..60)..][..length].to_vec();
            pattern[random.usize(..length)] = changes[length];
            pattern.drain(1..random.usize(1..3).min(length - 2));
            let pattern = String::from_iter(pattern);
            if random.bool() { pattern.to_uppercase() } else { pattern }.as_str().into()
        });
        assert_like_brute_force(&case, &patterns, &options);
    }
}

#[test]
fn a_letter_matches_its_other_case_of_another_width() {
    let case =
        QueryCase::new(vec!["ok o\u{212A} OK ⱥȺ".into()], 1, |builder| builder.utf8 = true);
    let options = SearchOptions { ignore_case: true, ..SearchOptions::default() };
    let rows = located(&case, &["oK".into(), "Ⱥⱥ".into()], &options).unwrap();
    let places = Vec::from_iter(rows.iter().map(|(_, row)| (row.0, row.3)));
    assert_eq!(places, [(0, 2), (3, 4), (8, 2), (11, 5)]);
}

#[test]
fn masked_bases_match_in_any_case_as_by_brute_force() {
    for seed in 0..100 {
        let mut random = fastrand::Rng::with_seed(seed);
        let genome = (0..900).map(|_| b"ACGTacgtN\xE9"[random.usize(..10)]).collect();
        let mut case = QueryCase::new(vec![genome], seed, |builder| builder.nucleotide = true);
        let (iupac, tolerance) = (random.bool(), random_tolerance(&mut random));
        let options = SearchOptions {
            tolerance,
            iupac,
            ignore_case: true,
            both_strands: true,
            ..SearchOptions::default()
        };
        let patterns = [3, 5, 9, 20].map(|length| case.pattern(length).to_ascii_lowercase().into());
        assert_like_brute_force(&case, &patterns, &options);
    }
}
