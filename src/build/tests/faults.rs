//! A fault at every operation of a small build: it ends exact or cleanly, and resumes exact.

use std::time::Duration;

use fastrand::Rng;
use rustix::io::Errno;

use super::simulated::{DiskImage, Fault, SimulatedDisk};
use super::*;
use crate::index;

const NEVER: Duration = Duration::from_secs(3600);
const OLD_TEXT: &[u8] = b"the old index";

/// Long repeats, a reduced text and several waves.
fn small() -> Case {
    let unit = texts::random(&mut Rng::with_seed(1), b"ACGT", 250);
    let mut case = Case::new(vec![texts::repeated(&unit, 380), unit[..20].to_vec()]).tiny();
    (case.options.io, case.options.memory) = (IoBackend::Pread, Size::mib(32));
    case.options.tuning.queue_depth = 3;
    case.options.internals.sync_interval = Duration::ZERO;
    case.options.internals.overrides.wave_trees = Some(1);
    case
}

/// The same text from its seeds, in several waves with checkpoints inside them.
fn small_derived() -> Case {
    let mut case = small().derived();
    case.options.internals.overrides.wave_trees = None;
    let overrides = &mut case.options.internals.derive;
    (overrides.group_seeds, overrides.final_tree_target) = (Some(30), Some(2500));
    (overrides.wave_trees, overrides.checkpoint_trees) = (Some(4), Some(2));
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
    for seed in 0..8 {
        let mut case = if seed < 4 { small() } else { small_derived() };
        case.options.internals.resident = Some(Residency::all(seed % 2 == 1));
        let (outcome, disk) = case.build_with(Fault::Flaky, seed);
        let stats = outcome.unwrap();
        case.assert_exact();
        assert!(stats.waves >= 2 && stats.reduced_texts >= 1, "{stats:?}");
        assert_eq!(stats.seeds > 0, seed >= 4);
        assert!(disk.state.lock().injected > 50);
    }
}

fn fail_everywhere(mut case: Case, fault: fn(u64) -> Fault, code: Errno, force: bool) {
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
    fail_everywhere(small(), Fault::Broken, Errno::IO, true);
}

#[test]
fn a_disk_that_fills_anywhere_is_reported_and_resumed() {
    fail_everywhere(small(), Fault::Full, Errno::NOSPC, false);
}

#[test]
fn an_io_error_anywhere_in_a_derivation_is_reported_and_spares_the_old_index() {
    fail_everywhere(small_derived(), Fault::Broken, Errno::IO, true);
}

/// Without a sync before the last, the seeds are removed early.
#[test]
fn a_disk_that_fills_anywhere_in_a_derivation_is_reported_and_resumed() {
    let mut case = small_derived();
    case.options.internals.sync_interval = NEVER;
    fail_everywhere(case, Fault::Full, Errno::NOSPC, false);
}

#[test]
fn a_power_loss_anywhere_resumes_exact() {
    for (mut case, force) in [(small(), false), (small(), true), (small_derived(), false)] {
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
    for mut case in [small(), small_derived()] {
        case.options.internals.sync_interval = NEVER;
        let images = case.power_losses(2);
        for (at, image) in images.iter().enumerate() {
            println!("operation {at}");
            image.restore(&case.output);
            assert!(case.indexed_symbols() == Some(400) || at + 1 < images.len());
            case.resume();
        }
    }
}

#[test]
fn a_cancel_anywhere_stops_the_build_within_a_few_operations() {
    cancel_everywhere(small(), 25);
    // A last checkpoint has four more files to sync.
    cancel_everywhere(small_derived(), 29);
}

fn cancel_everywhere(mut case: Case, few: u64) {
    let mut cancelled = 0;
    case.options.internals.resident = Some(Residency::all(true));
    for at in (0..).step_by(3) {
        case.reset();
        let (outcome, disk) = case.build_with(Fault::Cancel(at), at);
        let operations = disk.state.lock().operations;
        assert!(operations < at + few, "{operations} operations after a cancel at {at}");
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
    damage_each(small(), &["packed", "ranked", "anchors", "depths", "journal-0"]);
    damage_each(small(), &["index/text", "index/records", "index/barriers", "index/leaves-0"]);
}

#[test]
fn damaged_seeds_and_derived_trees_are_done_again() {
    damage_each(small_derived(), &["seeded", "seeds", "seed-groups", "seed-sample"]);
    damage_each(small_derived(), &["journal-0", "index/leaves-0"]);
}

#[test]
fn a_derivation_is_resumed_with_other_sizes_or_given_up_for_a_sort() {
    let images = small_derived().power_losses(3);
    let (mut resumed, mut warned) = (0, false);
    for (at, image) in images.iter().enumerate().skip(images.len() / 2) {
        println!("operation {at}");
        let mut case = small_derived();
        image.restore(&case.output);
        if case.indexed_symbols().is_some() {
            continue;
        }
        let overrides = &mut case.options.internals.derive;
        (overrides.tree_seeds, overrides.final_tree_target) = (Some([1, 1000][at % 2]), Some(900));
        match at % 3 {
            0 => resumed += case.resume(),
            1 => {
                case.options.tuning.derive = false;
                assert_eq!(case.check().seeds, 0);
            }
            _ => {
                case.options.tuning.r_buffer = Some(Size::mib(1));
                warned |= case.warnings().iter().any(|line| line.contains("has sorted the seeds"));
            }
        }
    }
    assert!(resumed > 0 && warned);
}

fn damage_each(case: Case, files: &[&str]) {
    let operations = case.build_with(Fault::Broken(u64::MAX), 0).1.state.lock().operations;
    for (name, damage) in files.iter().flat_map(|name| [0, 1, 2].map(|n| (name, n))) {
        println!("{name}, damage {damage}");
        // The number of operations varies a little with the order of the threads.
        let fails = |at| {
            case.reset();
            case.build_with(Fault::Full(at), 0).0.is_err()
        };
        assert!((operations - 20..=operations - 8).rev().any(fails));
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
