//! What many threads cost in bytes and requests, against two.

use super::*;

#[test]
fn many_threads_move_the_bytes_of_two_in_large_requests() {
    let mut random = fastrand::Rng::with_seed(5);
    let mut text: Vec<u8> = (0..24_000_000).map(|_| b"ACGT"[random.usize(..4)]).collect();
    text.extend_from_within(..300_000);
    let mut case = Case::new(vec![text]);
    case.options.force = true;
    let mut build = |memory, threads| {
        (case.options.memory, case.options.threads) = (Size::mib(memory), threads);
        let stats = case.try_build().unwrap();
        crate::verify::verify(&case.output, &Default::default()).unwrap();
        let moved = stats.bytes_read + stats.bytes_written;
        assert!(stats.text_resident && stats.memory_overdrawn == 0);
        assert!(moved / (stats.reads + stats.writes) >= 64 << 10, "{stats:?}");
        assert!(Index::open(&case.output).unwrap().recorded_nodes().is_some());
        (stats.threads, moved as f64)
    };
    let two = build(1024, 2).1;
    for (memory, least_threads, most_bytes) in [(1024, 32, 1.2), (128, 8, 2.5)] {
        let (threads, moved) = build(memory, 128);
        assert!(threads >= least_threads && moved <= most_bytes * two, "{threads} {moved} {two}");
    }
}

#[test]
fn the_queue_follows_the_threads_unless_its_depth_is_given() {
    let mut tuning = Tuning::default();
    assert_eq!([2, 64].map(|threads| tuning.queue_depth_for(threads)), [32, 256]);
    tuning.fixed_queue_depth = true;
    assert_eq!(tuning.queue_depth_for(64), 32);
    assert_eq!(Tuning { queue_depth: 4, ..Tuning::default() }.queue_depth_for(64), 4);
}
