//! Passes and bytes do not grow with the length of repeats, and stay within what the user allows.

use fastrand::Rng;

use super::*;

fn traffic_per_symbol(stats: &Stats) -> u64 {
    (stats.bytes_read + stats.bytes_written) / stats.symbols
}

/// Out of core in four waves of trees, with real pages and a shallow depth bound.
fn out_of_core(records: Vec<Vec<u8>>) -> Case {
    let len: usize = records.iter().map(Vec::len).sum();
    let mut case = Case::new(records).tiny();
    let internals = &mut case.options.internals;
    (internals.page_bytes, internals.fanout, internals.key_bits) = (1024, 256, Some(192));
    (internals.overrides.capacity, internals.overrides.wave_trees) = (Some(len / 24), Some(9));
    internals.overrides.first_words = Some(1);
    case
}

fn shapes(rng: &mut Rng, len: usize) -> Vec<Vec<Vec<u8>>> {
    let mut dna = |len| texts::random(rng, b"ACGT", len);
    let nested = [texts::repeated(&dna(7), 300), dna(3)].concat();
    let gap = [dna(len / 4), vec![b'N'; len / 2], dna(len / 4)].concat();
    vec![
        vec![vec![b'A'; len]],
        vec![texts::repeated(&dna(171), len)],
        vec![texts::repeated(&dna(9), len)],
        vec![texts::repeated(&nested, len)],
        vec![texts::fibonacci(len)],
        vec![gap],
        vec![dna(len / 2); 2],
        vec![dna(100); len / 100],
    ]
}

/// The paper's method would take a pass for every few symbols of these repeats: thousands.
#[test]
fn repeats_four_times_as_long_cost_no_more_for_each_symbol() {
    let build_all = |len| {
        let shapes = shapes(&mut Rng::with_seed(7), len).into_iter();
        shapes.map(|records| out_of_core(records).check()).collect::<Vec<_>>()
    };
    for (shape, (short, long)) in build_all(8_000).iter().zip(build_all(32_000)).enumerate() {
        let figures = (
            shape,
            short.passes,
            long.passes,
            traffic_per_symbol(short),
            traffic_per_symbol(&long),
        );
        // Each reduced text is a fraction of the one before, and takes a fixed number of passes.
        assert!(long.reduced_texts <= short.reduced_texts + 2, "{figures:?}");
        assert!(long.passes <= 50 + 25 * long.reduced_texts, "{figures:?}");
        assert!(traffic_per_symbol(&long) <= traffic_per_symbol(short) * 5 / 4, "{figures:?}");
        assert!(traffic_per_symbol(&long) <= 400, "{figures:?}");
    }
}

#[test]
fn generated_repeats_stay_within_a_bound_on_passes_and_bytes() {
    for seed in 0..12 {
        let stats = out_of_core(texts::repetitive(&mut Rng::with_seed(seed), 20_000)).check();
        let figures = (seed, stats.passes, stats.reduced_texts, traffic_per_symbol(&stats));
        assert!(
            stats.reduced_texts <= 7 && stats.passes <= 50 + 25 * stats.reduced_texts,
            "{figures:?}"
        );
        assert!(traffic_per_symbol(&stats) <= 500, "{figures:?}");
    }
}

#[test]
fn a_lower_scratch_limit_buys_space_with_passes() {
    let mut rng = Rng::with_seed(8);
    let (copied, unique) =
        (texts::random(&mut rng, b"ACGT", 30_000), texts::random(&mut rng, b"ACGT", 240_000));
    let mut case = Case::new(vec![copied.clone(), unique, copied]);
    (case.options.internals.resident, case.options.internals.segment_bytes) =
        (Some(Residency::all(false)), Some(16 << 10));
    case.options.force = true;
    let free = case.check();
    case.options.scratch_limit = Some(Size(1_000_000));
    let limited = case.check();
    assert!(limited.scratch_bytes_peak <= 1_000_000 && free.scratch_bytes_peak > 2_000_000);
    assert!(limited.passes > free.passes);
    case.options.scratch_limit = Some(Size(100_000));
    assert!(matches!(case.try_build(), Err(Error::ScratchLimit(Size(100_000)))));
}
