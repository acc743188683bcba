use std::io::{self, Write};
use std::sync::mpsc;
use std::time::Duration;
use std::{fs, thread};

use fastrand::Rng;

use super::*;

pub(crate) fn setup() -> Setup {
    Setup {
        inputs: vec!["genome.fa".into()],
        memory: 32 << 20,
        cores: 2,
        threads: 2,
        io_backend: "uring".into(),
        direct: true,
        queue_depth: 16,
        block_size: 256 << 10,
        skip_gap: 64 << 10,
        switches: Vec::new(),
        devices: vec!["scratch".into()],
    }
}

/// The bytes of a trace file that holds `events`.
pub(crate) fn trace_of(setup: &Setup, events: &[Event]) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let recorder = Recorder::create(file.path(), setup).unwrap();
    events.iter().for_each(|event| recorder.record(event));
    recorder.finish().unwrap();
    fs::read(file.path()).unwrap()
}

/// An event of any kind, whose numbers have any magnitude below 2^`bits`.
pub(crate) fn random_event(rng: &mut Rng, bits: u32) -> Event {
    fn pick<T: Coded>(rng: &mut Rng) -> T {
        *rng.choice(T::ALL).unwrap()
    }
    let mut numbers = || rng.u64(..) >> rng.u32(64 - bits..64);
    let [file, offset, bytes, trees, range, a, b, c] = [(); 8].map(|()| numbers());
    let (file, trees, range) = (file as u16, trees as u32, range as u32);
    let mut times = [(); 4].map(|()| numbers());
    times.sort_unstable();
    let [at, started, ended, consumed] = times;
    match rng.u8(..8) {
        0 => Event::Transfer(Transfer {
            direction: pick(rng),
            role: pick(rng),
            file,
            device: rng.u8(..) >> rng.u32(..8),
            offset,
            bytes: bytes as u32,
            queued: at,
            submitted: started,
            completed: ended,
            consumed,
            trees,
        }),
        1 => Event::Skip(Skip { role: pick(rng), file, offset, bytes, at }),
        2 => Event::Pass(Pass {
            purpose: pick(rng),
            level: file as u8,
            started,
            ended,
            trees,
            active_leaves: a,
            range,
            bytes_read: bytes,
            bytes_unshared: b,
            bytes_skipped: c,
        }),
        3 => Event::Span(ActivitySpan { worker: file, activity: pick(rng), started, ended }),
        4 => Event::Stage { stage: pick(rng), at },
        5 => Event::PeakMemory { bytes, at },
        6 => {
            let parts = vec![("R".into(), b), ("\"L\"".into(), c)];
            let concurrency =
                rng.bool().then_some(Concurrency { workers: 9, io_threads: 2, queue_depth: 36 });
            Event::Plan(PlanSummary { symbols: a, text_resident: rng.bool(), parts, concurrency })
        }
        _ => Event::End { at },
    }
}

fn random_events(count: usize) -> Vec<Event> {
    let mut rng = Rng::with_seed(count as u64);
    (0..count).map(|_| random_event(&mut rng, 56)).collect()
}

fn read(bytes: &[u8]) -> Result<(Setup, Vec<Event>), TraceError> {
    let (setup, mut reader) = Reader::open(bytes)?;
    let events = std::iter::from_fn(|| reader.next_event().transpose());
    Ok((setup, events.collect::<Result<_, _>>()?))
}

fn framed(records: &[u8]) -> Vec<u8> {
    [&frame::header(records).unwrap(), records].concat()
}

/// A trace with each event in a frame of its own, and where each frame ends.
fn one_event_per_frame(events: &[Event]) -> (Vec<u8>, Vec<usize>) {
    let mut bytes = trace_of(&setup(), &[]);
    let mut ends = vec![bytes.len()];
    for event in events {
        let mut records = Vec::new();
        record::encode(event, &mut records);
        bytes.extend(framed(&records));
        ends.push(bytes.len());
    }
    (bytes, ends)
}

#[test]
fn events_come_back_as_recorded() {
    let events = random_events(50_000);
    assert_eq!(read(&trace_of(&setup(), &events)).unwrap(), (setup(), events));
}

#[test]
fn a_replay_reverses_the_events_even_of_a_truncated_trace() {
    let mut bytes = trace_of(&setup(), &random_events(20_000));
    bytes.pop();
    let (_, mut reader) = Reader::open(io::Cursor::new(bytes)).unwrap();
    let mut events: Vec<_> = std::iter::from_fn(|| reader.next_event().unwrap()).collect();
    assert!((10_000..20_000).contains(&events.len()));
    reader.replay_backwards(|event| assert_eq!(Some(event), events.pop())).unwrap();
    assert_eq!(events, []);
}

#[test]
fn the_documented_example_decodes() {
    let records = [4, 1, 5, 0xe8, 0x07, 0xac, 0x02, 8, 0x94, 0x0a];
    let span = ActivitySpan { worker: 1, activity: Activity::Prepare, started: 1000, ended: 1300 };
    let bytes = [trace_of(&setup(), &[]), framed(&records)].concat();
    assert_eq!(read(&bytes).unwrap().1, [Event::Span(span), Event::End { at: 1300 }]);
}

#[test]
fn threads_lose_no_event_and_keep_their_order() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let recorder = Recorder::create(file.path(), &setup()).unwrap();
    let events_of = |bytes| (0..30_000).map(move |at| Event::PeakMemory { bytes, at });
    thread::scope(|scope| {
        for thread in 0..4 {
            let recorder = &recorder;
            scope.spawn(move || events_of(thread).for_each(|event| recorder.record(&event)));
        }
    });
    drop(recorder);
    let (_, events) = read(&fs::read(file.path()).unwrap()).unwrap();
    for thread in 0..4 {
        let own =
            |event: &&Event| matches!(event, Event::PeakMemory { bytes, .. } if *bytes == thread);
        assert!(events.iter().filter(own).cloned().eq(events_of(thread)));
    }
}

struct ClosureWriter<F>(F);

impl<F: FnMut(&[u8]) -> io::Result<()>> Write for ClosureWriter<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_lone_event_reaches_the_file_while_the_build_runs() {
    let (sender, written) = mpsc::channel();
    let sink =
        ClosureWriter(move |bytes: &[u8]| sender.send(bytes.to_vec()).map_err(io::Error::other));
    let recorder = Recorder::writing_to(sink, &setup()).unwrap();
    let event = Event::Stage { stage: Stage::Pack, at: 7 };
    recorder.record(&event);
    let mut bytes = Vec::new();
    while !read(&bytes).is_ok_and(|(_, events)| events.contains(&event)) {
        bytes.extend(written.recv_timeout(Duration::from_secs(60)).expect("never flushed"));
    }
}

#[test]
fn a_full_disk_blocks_nobody_and_is_reported_at_the_end() {
    let mut room = 10_000_usize;
    let sink = ClosureWriter(move |bytes: &[u8]| {
        room = room.checked_sub(bytes.len()).ok_or(io::ErrorKind::StorageFull)?;
        Ok(())
    });
    let recorder = Recorder::writing_to(sink, &setup()).unwrap();
    random_events(50_000).iter().for_each(|event| recorder.record(event));
    assert_eq!(recorder.finish().unwrap_err().kind(), io::ErrorKind::StorageFull);
}

#[test]
fn too_many_input_names_are_counted_instead() {
    let setup = Setup { inputs: vec!["\u{1}".repeat(1023); 1000], ..setup() };
    let inputs = read(&trace_of(&setup, &[])).unwrap().0.inputs;
    assert_eq!(inputs, [&setup.inputs[..4], &["(996 more)".into()]].concat());
}

#[test]
fn a_truncated_trace_gives_its_whole_frames() {
    let events = random_events(20);
    let (bytes, ends) = one_event_per_frame(&events);
    for length in 0..=bytes.len() {
        let expected = ends.iter().rposition(|&end| end <= length).map(|whole| &events[..whole]);
        let found = read(&bytes[..length]).ok().map(|(_, events)| events);
        assert_eq!(found.as_deref(), expected, "truncated to {length}");
    }
}

#[test]
fn every_flipped_bit_is_an_error() {
    let (mut bytes, _) = one_event_per_frame(&random_events(20));
    // Those two make the version an earlier one.
    for bit in (0..bytes.len() * 8).filter(|bit| ![64, 65].contains(bit)) {
        bytes[bit / 8] ^= 1 << (bit % 8);
        assert!(read(&bytes).is_err(), "bit {bit}");
        bytes[bit / 8] ^= 1 << (bit % 8);
    }
}

#[test]
fn foreign_and_newer_files_are_told_apart() {
    assert!(matches!(read(b""), Err(TraceError::Foreign)));
    assert!(matches!(read(b">chr1\nACGTACGTACGTACGT\n"), Err(TraceError::Foreign)));
    assert!(matches!(read(b"ERATRACE\x04\0\0\0"), Err(TraceError::Newer { found: 4, .. })));
}

#[test]
fn senseless_records_under_a_valid_checksum_are_damage() {
    let head = trace_of(&setup(), &[]);
    let largest = [0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 1];
    let cases: [(&str, &[&[u8]]); 8] = [
        ("unknown tag", &[&[99]]),
        ("second setup", &[&head[20..]]),
        ("unknown stage", &[&[5, 99, 0]]),
        ("missing field", &[&[4, 0, 0, 0]]),
        ("endless varint", &[&[8], &[0xff; 30]]),
        ("worker above 16 bits", &[&[4, 0x80, 0x80, 4, 0, 0, 0]]),
        ("end after the latest time", &[&[4, 0, 0], &largest, &[1]]),
        ("plan longer than its frame", &[&[7], &largest]),
    ];
    for (case, fields) in cases {
        let error = read(&[head.clone(), framed(&fields.concat())].concat()).unwrap_err();
        let place = head.len() as u64;
        assert!(matches!(error, TraceError::Damaged { offset, .. } if offset == place), "{case}");
    }
}
