use super::*;
use crate::query::QueryError;
use crate::query::testing::{QueryCase, cases};

fn bases_of(letter: u8) -> &'static str {
    let meanings =
        "A=A C=C G=G T=TU U=TU R=AG Y=CTU S=CG W=ATU K=GTU M=AC B=CGTU D=AGTU H=ACTU V=ACG N=ACGTU";
    meanings.split(' ').find(|it| it.as_bytes()[0] == letter).map_or("", |it| &it[2..])
}

/// The start, distance and length of each hit, by the full table of distances at each start.
pub(super) fn hits_by_brute_force(
    case: &QueryCase,
    pattern: &[u8],
    tolerance: Tolerance,
    iupac: bool,
) -> Vec<(usize, u32, u64)> {
    let differs = |ours: u8, theirs: u8| match iupac {
        true => !bases_of(ours).contains(char::from(theirs)),
        false => ours != theirs,
    };
    let hit_at = |start: usize| {
        let text = case.text[start..].iter().map_while(|&symbol| symbol);
        let text: Vec<u8> = text.take(pattern.len() + tolerance.errors() as usize).collect();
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
        (distance as u32 <= tolerance.errors()).then_some((start, distance as u32, length))
    };
    (0..case.text.len()).filter_map(hit_at).collect()
}

type HitRow = (usize, Strand, u32, u64);

fn rows_by_brute_force(case: &QueryCase, pattern: &[u8], options: &SearchOptions) -> Vec<HitRow> {
    let (from, to) = (b"ACGTURYKMBVDH", b"TGCAAYRMKVBHD");
    let flip = |letter: &u8| from.iter().position(|c| c == letter).map_or(*letter, |at| to[at]);
    let mut strands = vec![(Strand::Forward, pattern.to_vec())];
    if options.both_strands {
        strands.push((Strand::Reverse, pattern.iter().rev().map(flip).collect()));
    }
    let mut rows = Vec::new();
    for (strand, pattern) in strands {
        let hits = hits_by_brute_force(case, &pattern, options.tolerance, options.iupac);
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
            iupac: false,
            limit: [None, None, Some(0), Some(3), Some(20)][case.random.usize(..5)],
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
        let options = SearchOptions { tolerance, both_strands: true, iupac: true, limit: None };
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
