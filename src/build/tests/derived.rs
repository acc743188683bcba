//! Derived trees are those of brute force, and are chosen where they are cheaper.

use fastrand::Rng;

use super::exact::{randomize_settings, seeds};
use super::*;

fn random_overrides(rng: &mut Rng) -> DeriveOverrides {
    let mut pick = |choices: &[usize]| choices[rng.usize(..choices.len())];
    // 0 leaves the choice to the plan.
    let mut maybe = |choices: &[usize]| Some(pick(choices)).filter(|&value| value > 0);
    DeriveOverrides {
        forced: Some(true),
        kmer: maybe(&[0, 1, 2]),
        reach: maybe(&[0, 0, 1, 3, 9]),
        trigger_odds: maybe(&[0, 0, 1, 3, 8, 1000]).map(|odds| odds as u32),
        group_seeds: maybe(&[0, 1, 7, 100]),
        tree_seeds: maybe(&[0, 1, 20, 300]),
        deep_from: maybe(&[0, 0, 2, 300]).map(|code| code as u32),
        position_bits: maybe(&[0, 0, 24, 40, 56]).map(|bits| bits as u32),
        final_tree_bytes: maybe(&[0, 1]),
        final_tree_target: maybe(&[0, 500, 5000, 1 << 20]),
        sample_step: maybe(&[0, 1, 5, 700]).map(|step| step as u64),
        sample_room: maybe(&[0, 0, 200]),
        wave_trees: maybe(&[0, 0, 20]),
        checkpoint_trees: maybe(&[0, 3]),
        scratch_bytes: maybe(&[0, 0, 12_000]).map(|bytes| bytes as u64),
    }
}

/// Undoes those of the random settings that ask for every suffix to be sorted.
fn allow_deriving(tuning: &mut Tuning) {
    (tuning.range, tuning.method, tuning.grouping) = (None, Method::Prepare, true);
}

#[test]
fn shrunken_derivations_of_repetitive_texts_match_brute_force() {
    let mut coverage = Stats::default();
    for seed in seeds(200) {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let len = rng.usize(1..=[40, 1500, 4000][seed as usize % 3]);
        let mut case = Case::new(texts::repetitive(&mut rng, len)).tiny();
        randomize_settings(&mut case.options, &mut rng);
        allow_deriving(&mut case.options.tuning);
        case.options.internals.derive = random_overrides(&mut rng);
        let stats = case.check();
        assert!(stats.seeds > 0 && stats.pieces > 0, "{stats:?}");
        coverage.waves = coverage.waves.max(stats.waves);
        coverage.orphans += stats.orphans;
    }
    assert!(coverage.waves > 3 && coverage.orphans > 0, "{coverage:?}");
}

#[test]
fn runs_of_every_length_are_derived_from_their_ends() {
    for seed in seeds(24) {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        // The first record sets the width of a code, and so the reach.
        let letters: Vec<u8> = (0..=255).take([4, 8, 30, 256][seed as usize % 4]).collect();
        let record = |_| {
            let run =
                |_| vec![[0, 2, letters[letters.len() - 1]][rng.usize(..3)]; rng.usize(1..70)];
            (0..20).flat_map(run).collect()
        };
        let runs: Vec<_> = (0..6).map(record).collect();
        let mut case = Case::new([vec![letters.repeat(3)], runs].concat()).tiny();
        case.options.internals.derive = random_overrides(&mut rng);
        case.check();
    }
    // Of a run of 60 among many letters, the last 14 and the letter before are seeds.
    let line = |letter| [vec![letter], vec![b' '; 60]].concat();
    let mut case = Case::new(vec![(b'!'..=255).flat_map(line).collect()]).tiny().derived();
    case.options.internals.derive.trigger_odds = Some(u32::MAX);
    let stats = case.check();
    assert!(stats.seeds <= stats.symbols * 15 / 61 + 1, "{stats:?}");
}

#[test]
fn derivations_as_planned_match_brute_force() {
    for seed in seeds(9) {
        println!("seed {seed}");
        let mut case = Case::new(texts::repetitive(&mut Rng::with_seed(seed), 30_000));
        case.options.memory = Size::mib([16, 24, 512][seed as usize % 3]);
        case.options.internals.derive.forced = Some(true);
        assert!(case.check().seeds > 0);
    }
}

fn random_dna(len: usize) -> Case {
    Case::new(vec![texts::random(&mut Rng::with_seed(4), b"ACGT", len)]).tiny().derived()
}

#[test]
fn a_final_tree_that_overflows_is_joined_a_range_at_a_time() {
    // Many keys, and then a single one.
    for mut case in [random_dna(9000), Case::new(vec![vec![b'A'; 9000]]).tiny().derived()] {
        let overrides = &mut case.options.internals.derive;
        (overrides.final_tree_bytes, overrides.final_tree_target) = (Some(1), Some(1 << 30));
        overrides.tree_seeds = Some(8);
        assert!(case.check().trees_split_again > 0);
    }
}

#[test]
fn less_scratch_takes_more_waves_and_a_wave_that_overflows_is_planned_again() {
    let build = |scratch_bytes, sample_step| {
        let mut case = random_dna(6000);
        let overrides = &mut case.options.internals.derive;
        (overrides.scratch_bytes, overrides.sample_step) = (scratch_bytes, Some(sample_step));
        let mut stats = Stats::default();
        let spans = spans::record(|| stats = case.check());
        // Only a pass that is completed counts as a wave.
        (stats.waves, spans.count(&["Derive", "pass"]) as u64)
    };
    assert_eq!(build(None, 3), (1, 1));
    assert!(build(Some(30_000), 3).0 > 3);
    let (waves, passes) = build(Some(30_000), 150);
    assert!(passes > waves, "{passes} passes in {waves} waves");
}

/// Long enough for the plan to consider deriving. `verify` stands in for brute force.
fn planned(records: Vec<Vec<u8>>, change: impl FnOnce(&mut Options)) -> Stats {
    let mut case = Case::new(records);
    case.options.internals.resident = Some(Residency::all(false));
    change(&mut case.options);
    let stats = case.try_build().unwrap();
    crate::verify::verify(&case.output, &Default::default()).unwrap();
    stats
}

fn related_genomes() -> Vec<Vec<u8>> {
    let mut rng = Rng::with_seed(5);
    let original = texts::random(&mut rng, b"ACGT", 300_000);
    let mutated = |_| {
        let mut copy = original.clone();
        (0..300).for_each(|_| copy[rng.usize(..original.len())] = b"ACGT"[rng.usize(..4)]);
        copy
    };
    (0..4).map(mutated).collect()
}

/// Without repeats, so that ranking takes no scratch.
fn random_protein() -> Vec<Vec<u8>> {
    vec![texts::random(&mut Rng::with_seed(6), b"ACDEFGHIKLMNPQRSTVWY", 1_200_000)]
}

#[test]
fn the_plan_derives_where_that_moves_far_fewer_bytes() {
    let traffic = |stats: &Stats| stats.bytes_read + stats.bytes_written;
    let derived = planned(related_genomes(), |_| {});
    let sorted = planned(related_genomes(), |options| options.tuning.derive = false);
    assert!(derived.seeds > 0 && derived.seeds < derived.symbols / 5, "{derived:?}");
    assert_eq!((sorted.seeds, sorted.pieces), (0, 0));
    assert!(3 * traffic(&derived) < 2 * traffic(&sorted), "{derived:?} and {sorted:?}");
    // Every suffix of one letter would be an orphan.
    assert_eq!(planned(vec![vec![b'A'; 1_200_000]], |_| {}).seeds, 0);
}

#[test]
fn a_limit_on_scratch_holds_and_keeps_the_seeds_only_where_they_fit() {
    for (records, limit, derives) in
        [(related_genomes(), 8_000_000, true), (random_protein(), 2_400_000, false)]
    {
        let stats = planned(records, |options| {
            (options.scratch_limit, options.internals.segment_bytes) =
                (Some(Size(limit)), Some(16 << 10));
            options.internals.derive.forced = derives.then_some(true);
        });
        assert!(stats.scratch_bytes_peak <= limit && stats.waves > 1, "{stats:?}");
        assert_eq!(stats.seeds > 0, derives, "{stats:?}");
    }
}

#[test]
fn seeds_that_exceed_the_limit_give_way_to_a_sort_of_every_suffix() {
    // Without triggers every suffix is an orphan, and their file alone is over the limit.
    let stats = planned(related_genomes(), |options| {
        (options.scratch_limit, options.internals.segment_bytes) =
            (Some(Size(4_000_000)), Some(16 << 10));
        let overrides = &mut options.internals.derive;
        (overrides.forced, overrides.trigger_odds) = (Some(true), Some(u32::MAX));
    });
    assert!(stats.seeds == 0 && stats.scratch_bytes_peak <= 4_000_000, "{stats:?}");
}

#[test]
fn a_resumed_build_gives_up_seeds_that_leave_no_room_for_pieces() {
    let mut case = Case::new(random_protein());
    let internals = &mut case.options.internals;
    internals.derive.forced = Some(true);
    (internals.resident, internals.segment_bytes) = (Some(Residency::all(false)), Some(16 << 10));
    case.options.io = IoBackend::Pread;
    case.options.internals.storage = Arc::new(FailsAfter(case.output.join("work/seeded")));
    case.try_build().unwrap_err();
    let limit = fs::metadata(case.output.join("work/seeds")).unwrap().len() + 300_000;
    case.options.internals.storage = Arc::new(UnsyncedDisk);
    case.options.internals.derive.forced = None;
    case.options.scratch_limit = Some(Size(limit));
    let stats = case.try_build().unwrap();
    assert!(stats.seeds == 0 && stats.scratch_bytes_peak <= limit, "{stats:?}");
    crate::verify::verify(&case.output, &Default::default()).unwrap();
}

/// A disk that is full once this file has been written.
struct FailsAfter(PathBuf);

impl Storage for FailsAfter {
    fn read_at(&self, file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        UnsyncedDisk.read_at(file, buffer, offset)
    }

    fn write_at(&self, file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
        if fs::metadata(&self.0).is_ok_and(|metadata| metadata.len() > 0) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        UnsyncedDisk.write_at(file, bytes, offset)
    }

    fn sync(&self, _: &File) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn the_papers_settings_sort_every_suffix() {
    let changes: [fn(&mut Tuning); 6] = [
        |tuning| tuning.derive = false,
        |tuning| tuning.range = Some(8),
        |tuning| tuning.method = Method::BranchEdge,
        |tuning| tuning.sharing = false,
        |tuning| tuning.grouping = false,
        |tuning| tuning.parking = false,
    ];
    assert!(random_dna(500).check().seeds > 0);
    for change in changes {
        let mut case = random_dna(500);
        change(&mut case.options.tuning);
        assert_eq!(case.check().seeds, 0);
    }
}
