//! A tuning flag that cannot take effect gets a warning, and one that can gets none.

use fastrand::Rng;

use super::*;

fn warnings(change: impl FnOnce(&mut Options)) -> Vec<String> {
    let mut case = Case::new(vec![texts::random(&mut Rng::with_seed(2), b"ACGT", 40_000)]);
    case.options.internals.resident = Some(Residency::all(false));
    change(&mut case.options);
    case.warnings()
}

#[test]
fn flags_that_take_effect_get_no_warning() {
    let found = warnings(|options| {
        let tuning = &mut options.tuning;
        (tuning.range, tuning.concurrent_trees, tuning.r_buffer) =
            (Some(8), Some(2), Some(Size(64 << 10)));
        (tuning.block_size, tuning.queue_depth, tuning.skip_gap) = (Size(4096), 4, Size(0));
    });
    assert_eq!(found, [""; 0]);
}

#[test]
fn each_flag_without_effect_is_named_with_the_reason() {
    type Change = fn(&mut Options);
    let cases: [(Change, &str); 9] = [
        (|it| it.tuning.range = Some(1000), "--range 1000 acts as 128"),
        (|it| it.tuning.r_buffer = Some(Size::mib(512)), "--r-buffer 512M acts as"),
        (|it| it.tuning.concurrent_trees = Some(5000), "--concurrent-trees 5000 acts as"),
        (
            |it| (it.tuning.concurrent_trees, it.tuning.sharing) = (Some(2), false),
            "2 has no effect with --no-sharing",
        ),
        (
            |it| (it.tuning.skip_gap, it.tuning.seek) = (Size(0), false),
            "has no effect with --no-seek",
        ),
        (
            |it| (it.tuning.seek, it.internals.resident) = (false, None),
            "--no-seek has no effect on the trees",
        ),
        (
            |it| (it.tuning.skip_gap, it.internals.resident) = (Size(0), None),
            "the text fits in memory",
        ),
        (
            |it| (it.tuning.queue_depth, it.io) = (64, IoBackend::Pread),
            "--queue-depth 64 acts as 8",
        ),
        (|it| it.tuning.block_size = Size::mib(64), "--block-size 64M had no effect"),
    ];
    for (change, expected) in cases {
        let found = warnings(change);
        assert!(found.len() == 1 && found[0].contains(expected), "{expected}: {found:?}");
    }
}
