//! Builds and queries on what servers have: several devices, FUSE and memory file systems, missing
//! system calls, and tight limits.

mod common;

use std::process::Output;

use common::needs::needs;
use common::{TestFolder, deny, failed, random_bases, succeeded};

const BUILD: &str = "era build in --memory 16M --threads 2 -q";

fn folder_with(bases: usize) -> TestFolder {
    let mut text = random_bases(&mut fastrand::Rng::with_seed(1), bases);
    text.extend_from_within(..bases / 10);
    TestFolder::empty().with_file("in", text).with_file("small", "banana")
}

/// The data of the one build in the report `page`.
fn report(folder: &TestFolder) -> serde_json::Value {
    let page = std::fs::read_to_string(folder.path("page")).unwrap();
    let data = serde_json::Deserializer::from_str(&page[page.find("{\"activities\"").unwrap()..]);
    data.into_iter::<serde_json::Value>().next().unwrap().unwrap()["builds"][0].take()
}

/// Runs `line` with the FUSE mount `mnt`, which shows the folder `disk`.
fn on_fuse(folder: &TestFolder, line: &str) -> Option<Output> {
    let mounted = |line| {
        let mount =
            "mkdir -p disk mnt; bindfs --no-allow-other disk mnt; trap 'umount -l mnt' EXIT";
        folder.with_mounts(&format!("set -e; {mount}; {line}"))
    };
    needs("fuse", mounted("true")?.status.success()).then(|| mounted(line))?
}

#[test]
fn builds_replacements_and_job_arrays_leave_nothing_on_a_fuse_mount() {
    let folder = folder_with(150_000);
    let line = format!(
        "{BUILD} -o mnt/whole
         {BUILD} -o mnt/whole --force
         exec 3< mnt/whole/text
         {BUILD} -o mnt/whole --force
         exec 3<&-
         {BUILD} -o mnt/whole --force
         (ulimit -f 400; ! {BUILD} -o mnt/resumed --concurrent-trees 1 2> log)
         {BUILD} -o mnt/resumed --stats stats
         era plan in -o mnt/parts --parts 2 -q
         era work mnt/parts --part 1 -q & era work mnt/parts --part 0 -q; wait $!
         era finish mnt/parts -q
         ! era build in -o mnt/failed --format fasta 2> log
         find mnt -name work -o -name failed -o -name '.fuse*'"
    );
    let Some(output) = on_fuse(&folder, &line) else { return };
    assert_eq!((succeeded(&output).as_str(), &output.stdout[..]), ("", &b""[..]));
    assert!(folder.json("stats")["leaves_resumed"].as_u64().unwrap() > 0);
    let whole = folder.arrays("disk/whole");
    assert!(folder.arrays("disk/resumed") == whole && folder.arrays("disk/parts") == whole);
}

#[test]
fn queries_spill_to_a_fuse_mount_and_leave_nothing() {
    let folder =
        folder_with(0).with_file("in", [b'a'; 100_000]).with_file("r.fa", ">r\nACGTTGCAAC\n");
    let line = format!(
        "{BUILD} -o ix --scratch mnt
         era locate ix a --memory 16M --scratch mnt | wc -l
         era mummer -l 10 --scratch mnt r.fa r.fa 2> log | wc -l
         era export ix sa -o mnt/sa; wc -c < mnt/sa; rm mnt/sa
         ls -A mnt"
    );
    let Some(output) = on_fuse(&folder, &line) else { return };
    succeeded(&output);
    assert_eq!(String::from_utf8(output.stdout).unwrap(), "100000\n2\n800008\n");
}

#[test]
fn file_systems_without_locks_or_syncs_build_and_export() {
    let line = "set -e; era build small -o out -q; era export out sa -o sa
                era plan small -o parts --parts 1 -q; era work parts --part 0 -q; era finish parts -q";
    for (call, code, warnings) in
        [(libc::SYS_flock, libc::ENOSYS, 4), (libc::SYS_fsync, libc::EINVAL, 0)]
    {
        let folder = folder_with(0);
        let message =
            succeeded(&deny(&mut folder.command(&[], line), call, code).output().unwrap());
        assert_eq!(
            message.lines().filter(|line| line.contains("cannot be locked")).count(),
            warnings
        );
        assert_eq!(message.lines().count(), warnings);
        assert!(folder.arrays("out") == folder.arrays("parts"));
    }
}

#[test]
fn an_export_that_cannot_be_synced_spares_the_old_file() {
    let folder = folder_with(0).with_file("old", "kept");
    folder.succeeds("era build small -o out");
    let mut export = folder.command(&[], "era export out sa -o old");
    failed(
        &deny(&mut export, libc::SYS_fdatasync, libc::EIO).output().unwrap(),
        1,
        "cannot write old",
    );
    assert_eq!(std::fs::read(folder.path("old")).unwrap(), b"kept");
}

#[test]
fn scratch_in_memory_gets_a_warning_when_it_is_used() {
    let folder = folder_with(0).with_file("in", [b'a'; 100_000]);
    let line = format!(
        "mount -t tmpfs none mnt && {BUILD} -o ix --scratch mnt && export TMPDIR=mnt \
         && era count ix a --memory 16M && era locate ix a --memory 16M > rows"
    );
    let Some(output) = folder.with_mounts(&line) else { return };
    let message = succeeded(&output);
    let is_warning = |line: &str| line.starts_with("warning: mnt is in memory");
    assert!(message.lines().count() == 2 && message.lines().all(is_warning), "{message}");
}

#[test]
fn a_bad_scratch_folder_is_noticed_before_any_work() {
    let folder = folder_with(0);
    folder.succeeds("era build small -o ix");
    let commands = [
        "build small -o out --scratch .",
        "count ix a",
        "dups ix -l 2",
        "tree ix",
        "mummer ix small",
        "verify ix",
        "export ix sa -o sa",
    ];
    for command in commands {
        let output = folder.era(&format!("{command} --scratch nowhere"));
        failed(&output, 1, "nowhere");
        assert!(output.stdout.is_empty() && !folder.path("out").exists());
    }
}

#[test]
fn scratch_is_striped_evenly_and_the_report_shows_each_device() {
    let folder = folder_with(6_000_000);
    let message = folder.succeeds(&format!(
        "mkdir a b c; {BUILD} -o out --scratch a --scratch b --scratch ./a --scratch c --trace trace
         era verify out 2> log; era report trace -o page > log 2>&1; rmdir a b c"
    ));
    assert_eq!(message, "warning: --scratch ./a is given twice, and used once\n");
    let report = report(&folder);
    let devices = report["devices"].as_array().unwrap();
    assert!(devices.iter().map(|device| &device["name"]).eq(["a", "b", "c"].iter()));
    // The first also has the index.
    let [a, b, c] = [0, 1, 2].map(|at| devices[at]["traffic"]["written"].as_f64().unwrap());
    assert!(a > b && b > 1e7 && (0.7..1.4).contains(&(b / c)), "{a} {b} {c}");
}

#[test]
fn a_ring_beyond_the_limit_on_locked_memory_names_the_cure() {
    let folder = folder_with(0);
    let run = |flags| {
        let line = format!("ulimit -l 64; era build small -o out -q --io uring {flags}");
        // In a namespace of its own, even root is held to the limit.
        folder.with_mounts(&line)
    };
    let Some(output) = run("--queue-depth 4096") else { return };
    // Some kernels do not count rings as locked memory.
    if output.status.success() {
        assert_eq!(folder.rows("count out ana"), "ana\t2\n");
    } else {
        failed(&output, 1, "ulimit -l");
        assert!(!folder.path("out").exists());
    }
}

#[test]
fn many_threads_start_at_once_and_fit_a_limit_on_addresses() {
    let folder = folder_with(3_000_000);
    let mut build = folder.command(
        &[],
        "ulimit -v 2000000; era build in -o out --memory 256M --threads 65535 --stats stats",
    );
    let message = succeeded(&build.env("MALLOC_ARENA_MAX", "1024").output().unwrap());
    let stats = folder.json("stats");
    assert!(
        (8..64).contains(&stats["threads"].as_u64().unwrap())
            && message.contains("of 65535 threads")
    );
    assert!(stats["peak_memory"].as_u64().unwrap() < 256 << 20);
    folder.succeeds("era verify out");
}

#[test]
fn many_threads_move_the_bytes_of_two_in_large_requests_on_several_rings() {
    let folder = folder_with(22_000_000);
    let build = |memory: u64, threads| {
        folder.succeeds(&format!(
            "era build in -o out --force -q --memory {memory}M --threads {threads} --stats stats --trace trace
             era verify out; era report trace -o page > log"
        ));
        let stats = folder.json("stats");
        let count = |name: &str| stats[name].as_u64().unwrap();
        let moved = count("bytes_read") + count("bytes_written");
        assert!(moved / (count("reads") + count("writes")) >= 64 << 10, "{stats}");
        assert!(stats["text_resident"] == true && count("peak_memory") < memory << 20, "{stats}");
        let concurrency = &report(&folder)["plan"]["concurrency"];
        assert_eq!(concurrency["io_threads"], count("threads").div_ceil(8));
        (count("threads"), moved as f64)
    };
    let two = build(1024, 2).1;
    for (memory, least_threads, most_bytes) in [(1024, 32, 1.2), (128, 8, 2.5)] {
        let (threads, moved) = build(memory, 128);
        assert!(threads >= least_threads && moved <= most_bytes * two, "{threads} {moved} {two}");
    }
    let manifest = std::fs::read(folder.path("out/manifest")).unwrap();
    assert!(String::from_utf8_lossy(&manifest).contains("internal_nodes"));
}
