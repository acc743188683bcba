//! A fault at every operation of a small build: it ends exact or cleanly, and resumes exact.

use fastrand::Rng;

use super::simulated::{DiskImage, Fault, SimulatedDisk};
use super::*;
use crate::index;

const OLD_TEXT: &[u8] = b"the old index";

/// Long repeats, a reduced text and several waves.
fn small() -> Case {
    let unit = texts::random(&mut Rng::with_seed(1), b"ACGT", 250);
    let mut case = Case::new(vec![texts::repeated(&unit, 380), unit[..20].to_vec()]).tiny();
    (case.options.io, case.options.memory) = (IoBackend::Pread, Size::mib(32));
    case.options.tuning.queue_depth = 3;
    case.options.internals.sync_interval = std::time::Duration::ZERO;
    case.options.internals.overrides.wave_trees = Some(1);
    case
}

impl Case {
    fn build_with(&self, fault: Fault, seed: u64) -> (Result<Stats, Error>, Arc<SimulatedDisk>) {
        let disk = SimulatedDisk::new(&self.output, fault, seed);
        let mut options = self.options.clone();
        (options.internals.storage, options.cancel) = (disk.clone(), disk.cancel.clone());
        (build(&self.inputs, &self.output, &options, |_| {}), disk)
    }

    /// What a power loss leaves before each operation, and after the last.
    fn power_losses(&self, seed: u64) -> Vec<DiskImage> {
        let (outcome, disk) = self.build_with(Fault::PowerLoss, seed);
        outcome.unwrap();
        disk.take_image();
        std::mem::take(&mut disk.state.lock().images)
    }

    /// Leaves nothing at the output, or with `force` an index of another text.
    fn reset(&self) {
        folder::remove(&self.output).unwrap();
        if self.options.force {
            static OLD: std::sync::LazyLock<DiskImage> = std::sync::LazyLock::new(|| {
                let old = Case::new(vec![OLD_TEXT.to_vec()]).tiny();
                old.check();
                let read = |entry: fs::DirEntry| {
                    (entry.file_name(), DiskImage::File(fs::read(entry.path()).unwrap()))
                };
                DiskImage::Folder(fs::read_dir(&old.output).unwrap().flatten().map(read).collect())
            });
            OLD.restore(&self.output);
        }
    }

    /// The symbols of the index at the output, which must be whole if it opens at all.
    fn indexed_symbols(&self) -> Option<u64> {
        match Index::open(&self.output) {
            Ok(index) => {
                crate::verify::verify(&self.output, &Default::default()).unwrap();
                Some(index.symbol_count())
            }
            Err(index::Error::Missing(_) | index::Error::Unfinished(_)) => None,
            Err(_) if fs::read_dir(&self.output).unwrap().count() == 0 => None,
            Err(error) => panic!("{error}"),
        }
    }

    /// Returns the leaves that were resumed.
    fn resume(&self) -> u64 {
        let resumed = match self.try_build() {
            Err(Error::Exists(_)) => 0,
            outcome => outcome.unwrap().leaves_resumed,
        };
        self.assert_exact();
        resumed
    }
}

#[test]
fn short_interrupted_and_reordered_transfers_change_nothing() {
    for seed in 0..4 {
        let mut case = small();
        case.options.internals.resident = Some(Residency::all(seed % 2 == 1));
        let (outcome, disk) = case.build_with(Fault::Flaky, seed);
        let stats = outcome.unwrap();
        case.assert_exact();
        assert!(stats.waves >= 3 && stats.reduced_texts >= 1, "{stats:?}");
        assert!(disk.state.lock().injected > 50);
    }
}

fn fail_everywhere(fault: fn(u64) -> Fault, code: rustix::io::Errno, force: bool) {
    let mut case = small();
    case.options.force = force;
    let (old, mut resumed) = (force.then_some(OLD_TEXT.len() as u64), 0);
    for at in 0.. {
        println!("operation {at}");
        case.reset();
        let (outcome, disk) = case.build_with(fault(at), at);
        match outcome {
            Ok(_) => case.assert_exact(),
            Err(Error::Io { source, .. }) => {
                assert_eq!(source.raw_os_error(), Some(code.raw_os_error()));
                assert_eq!(case.indexed_symbols(), old);
                // Now and then, the second try fails too.
                if at % 4 != 0 || case.build_with(fault(at / 3), at).0.is_err() {
                    resumed += case.resume();
                }
                case.assert_exact();
            }
            Err(error) => panic!("{error}"),
        }
        assert!(!case.output.join("work").exists());
        if disk.state.lock().operations <= at {
            break;
        }
    }
    assert!(resumed > 0);
}

#[test]
fn an_io_error_anywhere_is_reported_and_spares_the_old_index() {
    fail_everywhere(Fault::Broken, rustix::io::Errno::IO, true);
}

#[test]
fn a_disk_that_fills_anywhere_is_reported_and_resumed() {
    fail_everywhere(Fault::Full, rustix::io::Errno::NOSPC, false);
}

#[test]
fn a_power_loss_anywhere_resumes_exact() {
    for force in [false, true] {
        let mut case = small();
        case.options.force = force;
        case.reset();
        let mut resumed = std::collections::BTreeSet::new();
        let images = case.power_losses(force.into());
        for (at, image) in images.iter().enumerate() {
            println!("operation {at}, force {force}");
            image.restore(&case.output);
            let (symbols, leaves) = (case.indexed_symbols(), case.resume());
            if !resumed.contains(&402) {
                assert_eq!(symbols, force.then_some(OLD_TEXT.len() as u64));
                // Only the latest wave's record may still be on its way to the disk.
                assert!(resumed.iter().filter(|&&earlier| earlier > leaves).count() <= 1);
            }
            assert!(at + 1 < images.len() || symbols == Some(400), "a finished build is durable");
            resumed.insert(leaves);
        }
        // Nothing, some waves, and all the leaves.
        assert!(resumed.len() > 3 && resumed.contains(&402), "{resumed:?}");
    }
}

#[test]
fn a_power_loss_between_syncs_resumes_exact() {
    let mut case = small();
    case.options.internals.sync_interval = std::time::Duration::from_secs(3600);
    let images = case.power_losses(2);
    for (at, image) in images.iter().enumerate() {
        println!("operation {at}");
        image.restore(&case.output);
        assert!(case.indexed_symbols() == Some(400) || at + 1 < images.len());
        case.resume();
    }
}

#[test]
fn a_cancel_anywhere_stops_the_build_within_a_few_operations() {
    let (mut case, mut cancelled) = (small(), 0);
    case.options.internals.resident = Some(Residency::all(true));
    for at in (0..).step_by(3) {
        case.reset();
        let (outcome, disk) = case.build_with(Fault::Cancel(at), at);
        let operations = disk.state.lock().operations;
        assert!(operations < at + 25, "{operations} operations after a cancel at {at}");
        cancelled += u64::from(matches!(outcome, Err(Error::Cancelled)));
        assert!(matches!(outcome, Ok(_) | Err(Error::Cancelled)), "{outcome:?}");
        case.resume();
        if operations <= at {
            break;
        }
    }
    assert!(cancelled > 10);
}

#[test]
fn a_staged_index_is_not_published_for_other_input() {
    let case = small();
    let mut other = Case::new(vec![b"other input".to_vec()]).tiny();
    let mut refused = 0;
    for image in case.power_losses(7).iter().rev().take(12) {
        image.restore(&other.output);
        other.options.force = false;
        match other.try_build() {
            Err(Error::OtherBuild { .. }) => refused += 1,
            outcome => assert!(matches!(outcome, Err(Error::Exists(_))), "{outcome:?}"),
        }
        image.restore(&other.output);
        other.options.force = true;
        other.check();
    }
    assert!(refused > 0);
}

#[test]
fn damaged_work_is_done_again() {
    let case = small();
    let operations = case.build_with(Fault::Broken(u64::MAX), 0).1.state.lock().operations;
    let files = ["packed", "ranked", "anchors", "depths", "journal-0"];
    let staged = ["index/text", "index/records", "index/barriers", "index/leaves-0"];
    for (name, damage) in files.iter().chain(&staged).flat_map(|name| [0, 1, 2].map(|n| (name, n)))
    {
        println!("{name}, damage {damage}");
        case.reset();
        case.build_with(Fault::Full(operations - 8), 0).0.unwrap_err();
        let path = case.output.join("work").join(name);
        let mut bytes = fs::read(&path).unwrap();
        let middle = bytes.len() / 2;
        match damage {
            0 => bytes.get_mut(middle).into_iter().for_each(|byte| *byte ^= 1),
            _ => bytes.truncate(middle),
        }
        if damage == 2 { fs::remove_file(&path) } else { fs::write(&path, bytes) }.unwrap();
        case.check();
        assert_eq!(case.indexed_symbols(), Some(400));
    }
}
