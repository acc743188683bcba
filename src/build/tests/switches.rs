//! Every tuning switch gives the same tree, and shows in the stats or the trace.

use fastrand::Rng;

use super::*;
use crate::trace::{Direction, Event, Pass, Purpose, Reader, Transfer};

struct TracedBuild {
    stats: Stats,
    transfers: Vec<Transfer>,
    passes: Vec<Pass>,
}

impl TracedBuild {
    /// The passes for `purpose` over the user's text. The first of each kind may be the sample's.
    fn passes(&self, purpose: Purpose) -> impl Iterator<Item = &Pass> {
        self.passes.iter().filter(move |pass| pass.purpose == purpose && pass.level == 0)
    }

    fn most_in_flight(&self) -> usize {
        let at = |time| {
            self.transfers.iter().filter(|t| (t.submitted..t.completed).contains(&time)).count()
        };
        self.transfers.iter().map(|transfer| at(transfer.submitted)).max().unwrap()
    }
}

/// Builds random DNA with one repeat, so that later rounds want only two regions of it.
fn traced(change: impl FnOnce(&mut Options)) -> TracedBuild {
    let mut text = texts::random(&mut Rng::with_seed(9), b"ACGT", 60_000);
    text.copy_within(1000..3000, 50_000);
    let mut case = Case::new(vec![text]);
    let path = case.folder.path().join("trace");
    (case.options.trace, case.options.tuning.skip_gap) = (Some(path.clone()), Size(0));
    let internals = &mut case.options.internals;
    (internals.page_bytes, internals.block_pages, internals.resident) =
        (512, Some(1), Some(Residency::all(false)));
    change(&mut case.options);
    let mut traced = TracedBuild { stats: case.check(), transfers: Vec::new(), passes: Vec::new() };
    let (_, mut reader) = Reader::open(File::open(path).unwrap()).unwrap();
    while let Some(event) = reader.next_event().unwrap() {
        match event {
            Event::Transfer(transfer) => traced.transfers.push(transfer),
            Event::Pass(pass) => traced.passes.push(pass),
            _ => {}
        }
    }
    traced
}

#[test]
fn the_traces_bytes_add_up_to_the_stats() {
    for io in [IoBackend::Auto, IoBackend::Pread] {
        let TracedBuild { stats, transfers, passes } = traced(|options| options.io = io);
        let moved = |direction| -> u64 {
            transfers.iter().filter(|t| t.direction == direction).map(|t| u64::from(t.bytes)).sum()
        };
        assert_eq!(
            (moved(Direction::Read), moved(Direction::Write)),
            (stats.bytes_read, stats.bytes_written)
        );
        assert_eq!(
            (transfers.len() as u64, passes.len() as u64),
            (stats.reads + stats.writes, stats.passes)
        );
        assert!(io == IoBackend::Auto || stats.io_backend == "pread");
    }
}

#[test]
fn without_sharing_each_tree_reads_the_text_alone() {
    let (shared, alone) =
        (traced(|_| {}).stats, traced(|options| options.tuning.sharing = false).stats);
    assert!(shared.text_bytes_unshared > 4 * shared.text_bytes_read);
    assert_eq!(alone.waves, alone.virtual_trees);
    assert!(alone.text_bytes_read > 4 * shared.text_bytes_read);
}

#[test]
fn concurrent_trees_bound_those_of_a_pass() {
    let most = |run: TracedBuild| run.passes(Purpose::Refill).map(|pass| pass.trees).max().unwrap();
    assert!(most(traced(|_| {})) > 3);
    assert_eq!(most(traced(|options| options.tuning.concurrent_trees = Some(3))), 3);
}

#[test]
fn seeks_follow_their_switch_and_their_gap() {
    let skipped = |change: fn(&mut Options)| traced(change).stats.text_bytes_skipped;
    let (all, long_only) =
        (skipped(|_| {}), skipped(|options| options.tuning.skip_gap = Size::mib(1)));
    assert!(0 < long_only && long_only < all, "{long_only} and {all}");
    assert_eq!(skipped(|options| options.tuning.seek = false), 0);
}

#[test]
fn without_grouping_there_are_more_trees() {
    let trees = |grouping| {
        let change = |options: &mut Options| {
            (options.tuning.grouping, options.internals.overrides.capacity) =
                (grouping, Some(3000));
        };
        traced(change).stats.virtual_trees
    };
    assert!(trees(false) > 2 * trees(true));
}

#[test]
fn without_parking_trees_stay_in_memory() {
    let written =
        |parking| traced(|options| options.tuning.parking = parking).stats.scratch_bytes_written;
    // What is left is the spool and the sample.
    assert!(written(true) > written(false) + 12 * 60_000);
}

#[test]
fn a_fixed_range_takes_more_rounds() {
    let ranges = |range| -> Vec<u32> {
        traced(|options| options.tuning.range = range)
            .passes(Purpose::Refill)
            .map(|pass| pass.range)
            .collect()
    };
    let elastic = ranges(None);
    assert!(elastic.len() == 1 && elastic[0] > 16, "{elastic:?}");
    assert!(ranges(Some(16)).len() > 2 && ranges(Some(16)).iter().all(|&range| range == 16));
}

#[test]
fn a_smaller_r_takes_more_trees() {
    let small = traced(|options| options.tuning.r_buffer = Some(Size(64 << 10)));
    assert!(small.stats.virtual_trees > traced(|_| {}).stats.virtual_trees);
}

#[test]
fn block_size_and_queue_depth_bound_the_transfers() {
    let longest =
        |run: &TracedBuild| run.transfers.iter().map(|transfer| transfer.bytes).max().unwrap();
    let small = |depth| {
        traced(|options| {
            (options.tuning.block_size, options.tuning.queue_depth) = (Size(4096), depth)
        })
    };
    assert!(longest(&traced(|_| {})) > 4096);
    assert_eq!((longest(&small(1)), small(1).most_in_flight()), (4096, 1));
    assert!((2..=4).contains(&small(4).most_in_flight()));
}

#[test]
fn branch_edge_grows_explicit_nodes() {
    let nodes = |method| traced(|options| options.tuning.method = method).stats.explicit_nodes;
    assert_eq!(nodes(Method::Prepare), 0);
    assert!(nodes(Method::BranchEdge) > 60_000);
}
