//! Texts of tokens give the tree that brute force gives, and that libsais gives.

use fastrand::Rng;

use super::exact::{randomize_settings, seeds};
use super::*;
use crate::build::folder::Folder;
use crate::format::{TOP_FILE, VOCABULARY_FILE};
use crate::index::testing::widened;
use crate::text::Vocabulary;

#[test]
fn shrunken_builds_of_repetitive_tokens_match_brute_force() {
    let mut reduced_texts = 0;
    for seed in seeds(90) {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let len = rng.usize(1..=[40, 1500, 4000][seed as usize % 3]);
        let mut case = Case::of_tokens(widened(&texts::repetitive(&mut rng, len), seed)).tiny();
        randomize_settings(&mut case.options, &mut rng);
        reduced_texts = reduced_texts.max(case.check().reduced_texts);
    }
    assert!(reduced_texts >= 2);
}

/// A branch between two such runs has its symbol from a tail, and no key holds it.
#[test]
fn runs_that_end_in_every_way_match_brute_force() {
    let (low, high) = ([0, 3, 500], [900, 70_000, u32::MAX]);
    let mut records = vec![Vec::from_iter(0..1200)];
    for (len, unit) in (30..44).flat_map(|len| [(len, &[700][..]), (len, &[700, 800])]) {
        let ends = low.iter().chain(&high).map(std::slice::from_ref).chain([&[][..]]);
        records
            .extend(ends.map(|end| [&unit.repeat(len)[..len], end, &end.repeat(len % 2)].concat()));
    }
    Case::of_tokens(records.clone()).tiny().check();
    Case::of_tokens(records).check();
}

#[test]
fn empty_records_before_the_first_token_are_kept() {
    Case::of_tokens(vec![vec![], vec![], vec![9, 0, 9], vec![]]).check();
}

/// `ids` as one record of a file of 32-bit integers.
fn raw_case(ids: &[u32]) -> Case {
    let mut case = Case::new(vec![bytemuck::cast_slice(ids).to_vec()]);
    (case.options.input.format, case.options.memory) = (Format::U32, Size::mib(48));
    case
}

#[test]
fn the_widest_vocabulary_gives_the_arrays_of_libsais() {
    let mut rng = Rng::with_seed(1);
    let mut ranks: Vec<i32> = (0..Vocabulary::MOST_TOKENS as i32).collect();
    rng.shuffle(&mut ranks);
    (0..300).for_each(|_| ranks.extend_from_within(rng.usize(..100)..rng.usize(100..900)));
    // The ids spread over all 32 bits, in the order of their ranks.
    let case = raw_case(&Vec::from_iter(ranks.iter().map(|&rank| rank as u32 * 2047)));
    assert_eq!(case.try_build().unwrap().memory_overdrawn, 0);

    let sorted = libsais::SuffixArrayConstruction::for_text_mut(&mut ranks)
        .in_owned_buffer32()
        .single_threaded()
        .run()
        .unwrap()
        .into_vec();
    let index = Index::open(&case.output).unwrap();
    let leaves = index.any_leaves(index.ranks()).skip(1);
    assert!(leaves.map(|leaf| leaf.unwrap().position.0 as i32).eq(sorted));
    assert_eq!(index.distinct_symbols(), u64::from(Vocabulary::MOST_TOKENS));
    crate::verify::verify(&case.output, &Default::default()).unwrap();
}

#[test]
fn one_token_more_is_refused() {
    let ids = Vec::from_iter((0..=Vocabulary::MOST_TOKENS).map(|id| id + 5));
    let error = raw_case(&ids).try_build().unwrap_err();
    assert!(matches!(error, Error::TooManyTokens { distinct: 2_097_151, .. }), "{error}");
}

#[test]
fn a_stopped_build_resumes_unless_its_vocabulary_is_damaged() {
    for is_damaged in [false, true] {
        let case =
            Case::of_tokens(widened(&texts::repetitive(&mut Rng::with_seed(3), 3000), 3)).tiny();
        crate::cluster::plan(&case.inputs, &case.output, 2, &case.options, |_| {}).unwrap();
        crate::cluster::work(&case.output, 1, &case.options, |_| {}).unwrap();
        let staging = Folder::claim(&case.output, false).unwrap().staging();
        assert!(!staging.join(TOP_FILE).exists());
        if is_damaged {
            let mut bytes = fs::read(staging.join(VOCABULARY_FILE)).unwrap();
            bytes[0] ^= 2;
            fs::write(staging.join(VOCABULARY_FILE), bytes).unwrap();
        }
        assert_eq!(case.check().leaves_resumed > 0, !is_damaged);
    }
}
