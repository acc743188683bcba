use std::io::Cursor;
use std::ops::Range;

use fastrand::Rng;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};
use serde_json::Value;

use super::bins::BINS;
use super::device::FileTraffic;
use super::*;
use crate::trace::tests::{random_event, setup, trace_of};
use crate::trace::*;

const MS: u64 = 1_000_000;

fn profile(setup: &Setup, events: &[Event]) -> Profile {
    Profile::read("test".into(), Cursor::new(trace_of(setup, events))).unwrap()
}

fn span(worker: u16, activity: Activity, during: Range<u64>) -> Event {
    Event::Span(ActivitySpan { worker, activity, started: during.start, ended: during.end })
}

fn read(bytes: u32, during: Range<u64>) -> Transfer {
    Transfer {
        direction: Direction::Read,
        role: FileRole::Text,
        file: 0,
        device: 0,
        offset: 0,
        bytes,
        queued: during.start,
        submitted: during.start,
        completed: during.end,
        consumed: during.end,
        trees: 1,
    }
}

/// The events of `round` at every 10 ms of ten seconds.
fn rounds(round: impl Fn(u64) -> Vec<Event>) -> Vec<Event> {
    let begin = Event::Stage { stage: Stage::Trees, at: 0 };
    let rounds = (0..1000).flat_map(|number| round(number * 10 * MS));
    [begin].into_iter().chain(rounds).chain([Event::End { at: 10_000 * MS }]).collect()
}

/// Two workers compute for `work` ms of every ten, and wait for `depth` reads in the rest.
fn taking_turns(work: u64, depth: usize, bytes: u32) -> Vec<Event> {
    rounds(|at| {
        let (whole, wait) = (at..at + 10 * MS, at + work * MS..at + 10 * MS);
        let mut events = vec![Event::Transfer(read(bytes, wait.clone())); depth];
        for worker in 0..2 {
            events.push(span(worker, Activity::WaitForRead, wait.clone()));
            events.push(span(worker, Activity::Prepare, whole.clone()));
        }
        events
    })
}

fn changes(verdict: &Verdict) -> Vec<&str> {
    verdict.advice.iter().map(|advice| advice.change.as_str()).collect()
}

fn throttled() -> Setup {
    Setup { queue_depth: 1, block_size: 4096, ..setup() }
}

#[test]
fn waiting_on_a_short_queue_of_small_reads_is_disk_bound() {
    let verdict = profile(&throttled(), &taking_turns(1, 1, 4096)).verdict;
    assert_eq!(verdict.headline, "Disk-bound: waiting for the disk took 90% of 10.0 s.");
    assert_eq!(
        changes(&verdict),
        ["--block-size 1M", "--queue-depth 32", "--memory 128M", "-o on a faster device"]
    );
}

#[test]
fn the_same_flags_are_cpu_bound_when_nobody_waits_long() {
    let verdict = profile(&throttled(), &taking_turns(9, 1, 4096)).verdict;
    assert_eq!(verdict.headline, "CPU-bound: computing took 90% of 10.0 s.");
    assert_eq!(changes(&verdict), ["--threads on a machine with more cores"]);
}

#[test]
fn a_close_call_names_both_causes_and_advises_on_both() {
    let verdict = profile(&throttled(), &taking_turns(6, 1, 4096)).verdict;
    let expected = "CPU-bound: computing took 60% of 10.0 s, and waiting for the disk 40%.";
    assert_eq!((verdict.headline.as_str(), changes(&verdict)[0]), (expected, "--block-size 1M"));
}

#[test]
fn only_a_queue_that_fills_should_be_deeper() {
    let verdict = |depth| profile(&setup(), &taking_turns(1, depth, 256 << 10)).verdict;
    assert_eq!(
        changes(&verdict(16)),
        ["--queue-depth 32", "--memory 128M", "-o on a faster device"]
    );
    assert_eq!(changes(&verdict(3)), ["--memory 128M", "-o on a faster device"]);
}

#[test]
fn workers_left_without_tasks_by_the_disk_are_disk_bound() {
    let events = rounds(|at| {
        let transfer = Event::Transfer(read(4096, at..at + 7 * MS));
        vec![transfer, span(0, Activity::Serve, at + 7 * MS..at + 10 * MS)]
    });
    assert_eq!(profile(&throttled(), &events).verdict.bound, Bound::Disk);
}

#[test]
fn one_busy_worker_is_cpu_bound_alone_and_serial_in_company() {
    // The disk is never idle, but it reads ahead and holds nobody up.
    let events = rounds(|at| {
        let during = at..at + 10 * MS;
        vec![Event::Transfer(read(1 << 20, during.clone())), span(0, Activity::Prepare, during)]
    });
    let alone = profile(&Setup { threads: 1, ..setup() }, &events).verdict;
    assert_eq!((alone.bound, changes(&alone)), (Bound::Cpu, vec!["--threads 2"]));
    let profile = profile(&setup(), &events);
    assert!(profile.share(Bound::Serial) > 0.99 && profile.share(Bound::Cpu) < 0.01);
    let in_company = profile.verdict;
    assert_eq!(in_company.bound, Bound::Serial);
    assert!(in_company.to_string().contains("in the trees stage, for 10.0 s"), "{in_company}");
}

#[test]
fn more_memory_is_advised_only_if_trees_are_parked_and_the_budget_is_used() {
    let first_advice = |scratch_bytes, peak| {
        let (direction, role) = (Direction::Write, FileRole::Scratch);
        let events = [
            Event::Plan(PlanSummary {
                symbols: 1000,
                text_resident: true,
                parts: Vec::new(),
                concurrency: None,
            }),
            Event::Transfer(Transfer { direction, role, ..read(scratch_bytes, 0..1) }),
            Event::PeakMemory { bytes: peak, at: 0 },
            span(0, Activity::Serve, 0..MS),
            span(1, Activity::Serve, 0..MS),
        ];
        profile(&setup(), &events).verdict.advice.remove(0).change
    };
    assert_eq!(first_advice(30_000, 30 << 20), "--memory 128M");
    assert!(first_advice(1100, 30 << 20).contains("more cores"));
    assert!(first_advice(30_000, 8 << 20).contains("more cores"));
}

#[test]
fn deriving_is_advised_against_the_traffic_of_a_build_that_forbade_it() {
    let is_advised = |switches: &[&str]| {
        let (direction, role) = (Direction::Write, FileRole::Scratch);
        let mut events = taking_turns(1, 1, 1 << 20);
        let plan = PlanSummary {
            symbols: 1000,
            text_resident: false,
            parts: Vec::new(),
            concurrency: None,
        };
        let written = Transfer { direction, role, ..read(30_000, 0..1) };
        events.splice(0..0, [Event::Plan(plan), Event::Transfer(written)]);
        let switches = switches.iter().map(ToString::to_string).collect();
        changes(&profile(&Setup { switches, ..setup() }, &events).verdict)
            .contains(&"without --no-derive")
    };
    assert!(is_advised(&["--no-derive"]) && !is_advised(&[]));
}

#[test]
fn more_memory_is_advised_if_several_waves_derive_everything_again() {
    let first_advice = |waves| {
        let pass = Pass {
            purpose: Purpose::Derive,
            level: 0,
            started: 0,
            ended: MS,
            trees: 1,
            active_leaves: 1,
            range: 0,
            bytes_read: 1,
            bytes_unshared: 1,
            bytes_skipped: 0,
        };
        let mut events = vec![Event::Pass(pass); waves];
        events.push(Event::PeakMemory { bytes: 30 << 20, at: 0 });
        events.extend((0..2).map(|worker| span(worker, Activity::Derive, 0..MS)));
        profile(&setup(), &events).verdict.advice.remove(0).change
    };
    assert_eq!(first_advice(3), "--memory 128M");
    assert!(first_advice(1).contains("more cores"));
}

#[test]
fn an_empty_trace_is_unclear_and_unfinished() {
    let verdict = profile(&setup(), &[]).verdict;
    assert_eq!((verdict.bound, verdict.finished), (Bound::Untraced, false));
    assert!(verdict.to_string().contains("did not finish"));
}

/// Fills `during` with random nested spans, innermost first, and paints them on `truth`.
fn nest(rng: &mut Rng, during: Range<u64>, depth: u32, truth: &mut [usize], out: &mut Vec<Event>) {
    let mut bounds: Vec<_> =
        (0..rng.usize(4..12)).map(|_| rng.u64(during.start..=during.end)).collect();
    bounds.extend([during.start, during.end]);
    bounds.sort_unstable();
    for ends in bounds.windows(2) {
        if rng.u8(..3) > 0 {
            let activity = *rng.choice(Activity::ALL).unwrap();
            truth[ends[0] as usize..ends[1] as usize].fill(activity.code());
            if depth > 0 {
                nest(rng, ends[0]..ends[1], depth - 1, truth, out);
            }
            out.push(span(1, activity, ends[0]..ends[1]));
        }
    }
}

#[test]
fn the_innermost_span_gets_the_time() {
    const WIDTH: usize = 50;
    for seed in 0..10 {
        let (mut truth, mut events) = (vec![usize::MAX; BINS * WIDTH], Vec::new());
        let end = truth.len() as u64;
        nest(&mut Rng::with_seed(seed), 0..end, 4, &mut truth, &mut events);
        events.push(Event::End { at: end });
        let lanes = profile(&setup(), &events).measurements.lanes;
        for (code, &activity) in Activity::ALL.iter().enumerate() {
            let time_in =
                |interval: &[usize]| interval.iter().filter(|&&it| it == code).count() as f64;
            assert_eq!(lanes.time_at(activity), time_in(&truth));
            for (mean, bin) in lanes.lanes[1].activities[code].means().zip(truth.chunks(WIDTH)) {
                assert!((mean * WIDTH as f64 - time_in(bin)).abs() < 1e-6, "seed {seed}");
            }
        }
    }
}

#[test]
fn every_view_adds_up_to_the_bytes_moved() {
    let mut rng = Rng::with_seed(2);
    let (mut events, mut truth) = (vec![Event::End { at: 2000 * MS }], FileTraffic::default());
    for _ in 0..5000 {
        let (at, file, offset) = (rng.u64(..1000 * MS), rng.u16(..3), rng.u64(..1 << 24));
        let (bytes, direction) = (rng.u32(..1 << 20), *rng.choice(Direction::ALL).unwrap());
        let during = at..at + rng.u64(..10) * MS;
        events.push(Event::Transfer(Transfer { direction, file, offset, ..read(bytes, during) }));
        events.push(Event::Skip(Skip { role: FileRole::Text, file, offset, bytes: 4096, at }));
        let total = if direction == Direction::Read { &mut truth.read } else { &mut truth.written };
        *total += u64::from(bytes);
        truth.skipped += 4096;
        truth.requests += 1;
    }
    let Measurements { device, access, .. } = profile(&setup(), &events).measurements;
    assert_eq!(device.total(), truth);
    let area = |rate: &bins::TimeSeries| rate.means().sum::<f64>() * 2.0 / BINS as f64;
    let cells =
        |layer: &access::Layer| layer.columns().iter().flatten().map(|&it| f64::from(it)).sum();
    let text = &access.bands[FileRole::Text.code()];
    for (found, expected) in [
        (area(&device.read_rate), truth.read),
        (area(&device.write_rate), truth.written),
        (cells(&text.read), truth.read),
        (cells(&text.written), truth.written),
        (cells(&text.skipped), truth.skipped),
    ] {
        assert!((found / expected as f64 - 1.0).abs() < 1e-4, "{found} for {expected}");
    }
}

#[test]
fn many_passes_merge_in_order() {
    let pass = |number| {
        Event::Pass(Pass {
            purpose: Purpose::Refill,
            level: 0,
            started: number,
            ended: number + 1,
            trees: 1,
            active_leaves: number,
            range: 8,
            bytes_read: 1,
            bytes_unshared: 1,
            bytes_skipped: 0,
        })
    };
    let numbers: Vec<u64> = (0..1000).collect();
    let events: Vec<_> = numbers.iter().copied().map(pass).collect();
    let groups = profile(&setup(), &events).measurements.passes.groups;
    let found = groups.iter().map(|group| (group.passes as usize, group.active_leaves as u64));
    assert!(found.eq(numbers.chunks(3).map(|chunk| (chunk.len(), chunk.iter().sum()))));
}

#[test]
fn the_hdr_log_splits_each_latency_in_three() {
    let events = rounds(|at| {
        let transfer = read(4096, at + MS..at + 3 * MS);
        vec![Event::Transfer(Transfer { queued: at, consumed: at + 7 * MS, ..transfer })]
    });
    let mut log = Vec::new();
    profile(&setup(), &events).measurements.latencies.write_log(&mut log).unwrap();
    let found = IntervalLogIterator::new(&log).map(|entry| match entry.unwrap() {
        LogEntry::Interval(it) => {
            (it.start_timestamp().as_secs(), it.tag().unwrap().to_string(), it.max().round())
        }
        other => panic!("{other:?}"),
    });
    let parts = [("read.queueing", 1.0), ("read.device", 2.0), ("read.consumer", 4.0)];
    let expected = (0..10).flat_map(|second| parts.map(|(tag, ms)| (second, tag.to_owned(), ms)));
    assert_eq!(found.collect::<Vec<_>>(), expected.collect::<Vec<_>>());
}

fn chrome_events(setup: &Setup, events: Vec<Event>) -> Vec<Value> {
    let mut json = Vec::new();
    perfetto::write(setup, events.into_iter(), &mut json).unwrap();
    serde_json::from_value(serde_json::from_slice::<Value>(&json).unwrap()["traceEvents"].take())
        .unwrap()
}

#[test]
fn chrome_events_keep_names_and_nanoseconds() {
    let setup = Setup { inputs: vec!["\"a\\b\"\n".into()], ..setup() };
    let events = vec![
        Event::Stage { stage: Stage::Pack, at: 0 },
        span(3, Activity::Pack, 1005..3006),
        Event::Transfer(read(4096, 2000..9000)),
    ];
    let events = chrome_events(&setup, events);
    assert_eq!(events[0]["args"]["name"], "era build \"a\\b\"\n");
    let timed: Vec<_> = (events.iter().filter(|it| it["ph"] != "M"))
        .map(|it| format!("{} {} {} {}", it["ph"], it["name"], it["ts"], it["dur"]))
        .collect();
    let expected = [
        r#""X" "pack" 1.005 2.001"#,
        r#""b" "read text" 2.0 null"#,
        r#""e" "read text" 9.0 null"#,
        r#""X" "pack" 0.0 9.0"#,
    ];
    assert_eq!(timed, expected);
}

#[test]
fn absurd_traces_give_sane_shares_and_a_bounded_page() {
    for seed in 0..24 {
        let mut rng = Rng::with_seed(seed);
        let extreme = if seed % 2 == 0 { 0 } else { usize::MAX };
        let setup =
            Setup { memory: extreme as u64, threads: extreme, queue_depth: extreme, ..setup() };
        let (count, bits) = (1 << rng.u32(..14), [1, 8, 56][seed as usize % 3]);
        let events: Vec<_> = (0..count).map(|_| random_event(&mut rng, bits)).collect();
        let profile = profile(&setup, &events);
        let shares = profile.measurements.causes.whole;
        assert!((shares.cpu + shares.disk + shares.serial + shares.untraced - 1.0).abs() < 1e-9);
        profile.measurements.latencies.write_log(&mut io::sink()).unwrap();
        let mut html = Vec::new();
        page::write(vec![profile.page_data()], &mut html).unwrap();
        assert!(html.len() < 2 << 20, "seed {seed}: {} bytes", html.len());
        assert!(chrome_events(&setup, events).len() >= 3);
    }
}
