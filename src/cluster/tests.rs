//! Job arrays, and ranks as threads, against brute force.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Barrier};
use std::time::Duration;

use fastrand::Rng;

use super::broadcast::Broadcaster;
use super::network::{Envelope, Network, NetworkClocks, poll};
use super::*;
use crate::build::tests::{Case, spans, texts};
use crate::build::{Error, IoBackend, Options, Stats, Update};
use crate::io::{Storage, SystemStorage};
use crate::resources::Size;
use crate::sync::Lock;

struct QueuedMessage {
    from: usize,
    bytes: Vec<u8>,
}

/// What the ranks of a job share when they are threads.
struct SharedMemory {
    /// The messages to each rank.
    queues: Vec<Lock<VecDeque<QueuedMessage>>>,
    broadcast: Lock<Vec<u8>>,
    all_ranks: Barrier,
}

struct ThreadRank<'a> {
    rank: usize,
    shared: &'a SharedMemory,
    clocks: NetworkClocks,
}

impl Broadcaster for ThreadRank<'_> {
    fn process(&self) -> usize {
        self.rank
    }

    fn processes(&self) -> usize {
        self.shared.queues.len()
    }

    fn broadcast(&self, from: usize, bytes: &mut [u8]) {
        if from == self.rank {
            *self.shared.broadcast.lock() = bytes.to_vec();
        }
        self.shared.all_ranks.wait();
        bytes.copy_from_slice(&self.shared.broadcast.lock());
        self.shared.all_ranks.wait();
    }
}

impl Network for ThreadRank<'_> {
    fn send(&self, to: usize, bytes: &[u8]) {
        let message = QueuedMessage { from: self.rank, bytes: bytes.to_vec() };
        self.shared.queues[to].lock().push_back(message);
    }

    fn probe(&self, from: Option<usize>) -> Option<Envelope> {
        let queue = self.shared.queues[self.rank].lock();
        let found = queue.iter().find(|message| from.is_none_or(|from| from == message.from));
        found.map(|message| Envelope { from: message.from, len: message.bytes.len() })
    }

    fn receive(&self, from: usize, bytes: &mut [u8]) {
        let message = poll(|| {
            let mut queue = self.shared.queues[self.rank].lock();
            queue.iter().position(|message| message.from == from).and_then(|at| queue.remove(at))
        });
        bytes.copy_from_slice(&message.bytes);
    }

    fn clocks(&self) -> &NetworkClocks {
        &self.clocks
    }
}

/// Each rank has another budget and tree size. Returns the leader's stats.
fn run_ranks(case: &Case, ranks: usize) -> Stats {
    let queues = (0..ranks).map(|_| Lock::default()).collect();
    let shared =
        SharedMemory { queues, broadcast: Lock::default(), all_ranks: Barrier::new(ranks) };
    let callers_span = tracing::Span::current();
    let run = |rank: usize| {
        let mut options = case.options.clone();
        (options.memory, options.threads) = (Size::mib(16 + 8 * rank as u64), 1 + rank % 2);
        options.internals.overrides.capacity = Some([60, 25, 200][rank % 3]);
        let network = ThreadRank { rank, shared: &shared, clocks: NetworkClocks::default() };
        let _span = callers_span.enter();
        // A failure aborts all ranks, as under MPI, rather than leave the others waiting.
        job::run(&network, &case.inputs, &case.output, &options, |_| {}).unwrap_or_else(|error| {
            eprintln!("rank {rank}: {error}");
            std::process::abort()
        })
    };
    std::thread::scope(|scope| {
        (1..ranks).for_each(|rank| drop(scope.spawn(move || run(rank))));
        run(0)
    })
}

fn repetitive(seed: u64, len: usize) -> Case {
    Case::new(texts::repetitive(&mut Rng::with_seed(seed), len)).tiny()
}

fn plan_case(case: &Case, parts: usize) -> Result<Stats, Error> {
    plan(&case.inputs, &case.output, parts, &case.options, |_| {})
}

fn work_on(case: &Case, part: usize) -> Stats {
    work(&case.output, part, &case.options, |_| {}).unwrap().unwrap()
}

fn finish_case(case: &Case) -> Result<Option<Stats>, Error> {
    finish(&case.output, &case.options, |_| {})
}

#[test]
fn ranks_with_unequal_resources_match_brute_force() {
    for seed in 0..24 {
        println!("seed {seed}");
        let (mut case, ranks) =
            (repetitive(seed, [5, 3000, 6000][seed as usize % 3]), 1 + seed as usize % 5);
        case.options.internals.hides_output = seed % 2 == 1;
        let stats = run_ranks(&case, ranks);
        case.assert_exact();
        for rank in &stats.ranks {
            assert_eq!(rank.bytes_sent > 0, seed % 2 == 1 && rank.rank > 0 && rank.leaves > 0);
        }
        assert_eq!((stats.ranks.len(), stats.memory_overdrawn), (ranks, 0));
        assert_eq!(
            stats.ranks.iter().map(|rank| rank.leaves).sum::<u64>(),
            stats.symbols + stats.records
        );
    }
}

#[test]
fn ranks_and_parts_of_tokens_match_brute_force() {
    for seed in 0..6 {
        let bytes = texts::repetitive(&mut Rng::with_seed(seed), 3000);
        let case = Case::of_tokens(crate::index::testing::widened(&bytes, seed)).tiny();
        if seed % 2 == 0 {
            run_ranks(&case, 3);
        } else {
            plan_case(&case, 3).unwrap();
            [2, 0, 1].into_iter().for_each(|part| drop(work_on(&case, part)));
            finish_case(&case).unwrap();
        }
        case.assert_exact();
    }
}

#[test]
fn ranks_go_on_from_the_parts_that_are_done() {
    let case = repetitive(4, 4000);
    plan_case(&case, 6).unwrap();
    work_on(&case, 3);
    let stats = run_ranks(&case, 3);
    case.assert_exact();
    let built: u64 = stats.ranks.iter().map(|rank| rank.leaves).sum();
    assert!(stats.leaves_resumed > 0 && stats.anchors == 0);
    assert_eq!(built + stats.leaves_resumed, stats.symbols + stats.records);
}

#[test]
fn parts_in_any_order_at_once_and_again_match_brute_force() {
    for seed in 0..12 {
        let (case, parts) =
            (repetitive(seed, [3, 3000][seed as usize % 2]), [1, 4, 9][seed as usize % 3]);
        plan_case(&case, parts).unwrap();
        let mut order: Vec<_> = (0..parts).chain(0..parts).collect();
        Rng::with_seed(seed).shuffle(&mut order);
        std::thread::scope(|scope| {
            for parts in order.chunks(2 * parts / 3 + 1) {
                scope.spawn(|| parts.iter().for_each(|&part| drop(work_on(&case, part))));
            }
        });
        assert!(finish_case(&case).unwrap().is_some());
        case.assert_exact();
        assert!(finish_case(&case).unwrap().is_none());
    }
}

/// Runs a worker for each of `parts` at once, with unequal resources. Returns their notices and stats.
fn work_at_once(
    case: &Case,
    parts: usize,
    adjust: impl Fn(usize, &mut Options) + Sync,
) -> Vec<(Vec<String>, Result<Stats, Error>)> {
    let run = |part: usize| {
        let (mut options, mut notices) = (case.options.clone(), Vec::new());
        (options.memory, options.threads) = (Size::mib(16 + 8 * part as u64), 1 + part % 2);
        options.internals.overrides.capacity = Some([60, 25, 200][part % 3]);
        options.internals.patience = Some(Duration::from_secs(60));
        adjust(part, &mut options);
        let note = |update| match update {
            Update::Notice(notice) => notices.push(notice.to_string()),
            Update::Progress(_) => {}
        };
        let stats = work(&case.output, part, &options, note).map(Option::unwrap);
        (notices, stats)
    };
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..parts).map(|part| scope.spawn(move || run(part))).collect();
        workers.into_iter().map(|worker| worker.join().unwrap()).collect()
    })
}

#[test]
fn workers_that_start_together_share_the_ranking() {
    for seed in 0..12 {
        let (case, parts) =
            (repetitive(seed, [5, 3000, 6000][seed as usize % 3]), 2 + seed as usize % 5);
        assert_eq!(plan_case(&case, parts).unwrap().anchors, 0);
        for (notices, stats) in work_at_once(&case, parts, |_, _| {}) {
            assert_eq!(notices, [format!("{parts} workers rank the anchors together")]);
            assert_eq!(stats.unwrap().memory_overdrawn, 0);
        }
        finish_case(&case).unwrap();
        case.assert_exact();
    }
}

/// A disk that is full after so many writes.
struct FillingDisk(AtomicUsize);

impl Storage for FillingDisk {
    fn read_at(&self, file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        SystemStorage.read_at(file, buffer, offset)
    }

    fn write_at(&self, file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
        let is_left = self.0.try_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok();
        if is_left {
            SystemStorage.write_at(file, bytes, offset)
        } else {
            Err(io::ErrorKind::StorageFull.into())
        }
    }

    fn sync(&self, _: &File) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn the_others_rank_again_when_a_worker_is_lost() {
    let mut restarts = 0;
    for writes in (1..90).step_by(8) {
        let case = repetitive(4, 4000);
        plan_case(&case, 3).unwrap();
        let outcomes = work_at_once(&case, 3, |part, options| {
            options.internals.patience = Some(Duration::from_millis(200));
            if part == writes % 3 {
                (options.io, options.internals.storage) =
                    (IoBackend::Pread, Arc::new(FillingDisk(writes.into())));
            }
        });
        for (part, (notices, stats)) in outcomes.into_iter().enumerate() {
            assert!(stats.is_ok() || part == writes % 3, "{stats:?}");
            restarts += notices.iter().filter(|notice| notice.contains("ranking again")).count();
        }
        work_on(&case, writes % 3);
        finish_case(&case).unwrap();
        case.assert_exact();
    }
    assert!(restarts > 0);
}

#[test]
fn a_build_takes_over_a_plan_and_publishes_no_part_of_a_lost_one() {
    for is_lost in [false, true] {
        let case = repetitive(2, 3000);
        plan_case(&case, 3).unwrap();
        work_on(&case, 2);
        if is_lost {
            fs::write(case.output.join("work/plan"), "torn").unwrap();
        }
        let stats = crate::build::build(&case.inputs, &case.output, &case.options, |_| {}).unwrap();
        case.assert_exact();
        assert_eq!(stats.leaves_resumed == 0, is_lost);
        assert_eq!(case.output.join("leaves-2").exists(), !is_lost);
    }
}

#[test]
fn parts_have_about_equal_work() {
    let case = Case::new(vec![texts::random(&mut Rng::with_seed(1), b"ACGT", 40_000)]);
    plan_case(&case, 4).unwrap();
    for part in 0..4 {
        work_on(&case, part);
        let leaves = work_on(&case, part).leaves_resumed;
        assert!((9_000..11_000).contains(&leaves), "part {part} has {leaves} leaves");
    }
}

#[test]
fn finish_names_the_parts_that_are_missing_damaged_or_foreign() {
    let mut case = repetitive(7, 3000);
    let file = |name: &str| case.output.join("work").join(name);
    let (journal, leaves) = (file("journal-4"), file("index/leaves-1"));
    plan_case(&case, 6).unwrap();
    work_on(&case, 4);
    let of_the_first_plan = fs::read(&journal).unwrap();
    assert!(matches!(plan_case(&case, 5), Err(Error::OtherBuild { .. })));
    case.options.force = true;
    plan_case(&case, 5).unwrap();

    [0, 1, 4].into_iter().for_each(|part| drop(work_on(&case, part)));
    let mut bytes = fs::read(&leaves).unwrap();
    bytes[20] ^= 1;
    fs::write(leaves, bytes).unwrap();
    fs::write(journal, of_the_first_plan).unwrap();
    let message = finish_case(&case).unwrap_err().to_string();
    let expected = "parts 2, 3 are missing, and part 1 is damaged, and part 4 is of another plan";
    assert!(message.contains(expected), "{message}");
    assert!(matches!(work(&case.output, 5, &case.options, |_| {}), Err(Error::NoSuchPart { .. })));

    (1..5).for_each(|part| drop(work_on(&case, part)));
    finish_case(&case).unwrap();
    case.assert_exact();
}

#[test]
fn each_step_of_a_job_array_runs_in_the_spans_of_its_stages() {
    let case = repetitive(4, 4000);
    let planning = spans::record(|| drop(plan_case(&case, 1).unwrap()));
    planning.assert_stages(&["Read", "Pack", "Rank"]);
    let working = spans::record(|| drop(work_on(&case, 0)));
    working.assert_stages(&["Read", "Rank", "Trees"]);
    assert!(working.count(&["Trees", "wave", "pass"]) > 0);
    let finishing = spans::record(|| drop(finish_case(&case).unwrap()));
    finishing.assert_stages(&["Read", "Rank", "Finish"]);
}

#[test]
fn every_rank_runs_in_the_spans_of_its_stages() {
    let case = repetitive(4, 4000);
    let spans = spans::record(|| drop(run_ranks(&case, 3)));
    spans.assert_all_in_stages();
    let stages = ["Read", "Pack", "Rank", "Trees", "Finish"];
    assert_eq!(stages.map(|stage| spans.count(&[stage])), [3, 3, 3, 3, 1]);
    assert!(spans.count(&["Trees", "wave", "pass"]) > 0);
}
