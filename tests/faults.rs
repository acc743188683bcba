//! Real processes that are killed, starved or denied, and outputs that are not theirs to take.

mod common;

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Output, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use common::{ERA, TestFolder, deny, random_bases, succeeded};
use rustix::process::{Pid, Signal, kill_process};

/// Takes many waves.
const BUILD: &str =
    "era build in -o out --memory 16M --threads 2 --concurrent-trees 1 --stats stats -q";
const SMALL: &str = "era build small -o out --memory 32M --stats stats -q";
const RESUME_HINT: &str = "the same command";

/// Random bases, and a long repeat.
static TEXT: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut text = random_bases(&mut fastrand::Rng::with_seed(1), 135_000);
    text.extend_from_within(..15_000);
    text
});

struct Undisturbed {
    arrays: Vec<u8>,
    took: Duration,
}

/// A build that nothing interrupts.
static UNDISTURBED: LazyLock<Undisturbed> = LazyLock::new(|| {
    let (folder, began) = (TestFolder::new(), Instant::now());
    folder.succeeds(BUILD);
    let took = began.elapsed();
    Undisturbed { arrays: folder.arrays("out"), took }
});

impl TestFolder {
    fn new() -> Self {
        Self::empty().with_file("in", &*TEXT).with_file("small", "banana")
    }

    fn start(&self, line: &str) -> Child {
        self.command(&[], &format!("exec {line}")).stdin(Stdio::piped()).spawn().unwrap()
    }

    fn fails(&self, line: &str, words: &str) {
        failed_in_one_line(&self.run(line), words);
    }

    fn stat(&self, name: &str) -> serde_json::Value {
        self.json("stats")[name].take()
    }

    fn assert_resumed_exact(&self) {
        assert!(self.stat("leaves_resumed").as_u64().unwrap() > 0);
        assert!(self.arrays("out") == UNDISTURBED.arrays);
        assert!(!self.path("out/work").exists());
    }

    /// Whether the file appeared before `child` ended.
    fn wait_for(&self, child: &mut Child, name: &str, least_bytes: u64) -> bool {
        while !fs::metadata(self.path(name)).is_ok_and(|facts| facts.len() >= least_bytes) {
            if child.try_wait().unwrap().is_some() {
                return false;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        true
    }

    /// Sends `signal` once the first wave is done.
    fn interrupt(&self, line: &str, signal: Signal) -> Output {
        for _ in 0..20 {
            let mut child = self.start(line);
            if self.wait_for(&mut child, "out/work/journal-0", 1) {
                let output = stop(child, signal);
                if !self.path("out/manifest").exists() {
                    return output;
                }
            }
            // The build outran us.
            fs::remove_dir_all(self.path("out")).unwrap();
        }
        panic!("no build could be interrupted");
    }
}

fn stop(mut child: Child, signal: Signal) -> Output {
    let _still_open = child.stdin.take();
    kill_process(Pid::from_child(&child), signal).unwrap();
    child.wait_with_output().unwrap()
}

/// Asserts status 1, and one message with `words` beside any warnings.
fn failed_in_one_line(output: &Output, words: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1), "{message}");
    let lines: Vec<_> = message.lines().filter(|line| !line.starts_with("warning")).collect();
    assert!(matches!(lines[..], [line] if line.contains(words)), "no {words:?} in {message}");
}

#[test]
fn builds_killed_at_random_moments_resume_exact() {
    let (folder, mut rng) = (TestFolder::new(), fastrand::Rng::with_seed(2));
    for _ in 0..3 {
        folder.succeeds("rm -rf out");
        for _ in 0..4 {
            let child = folder.start(BUILD);
            std::thread::sleep(UNDISTURBED.took.mul_f64(rng.f64() * 0.4));
            stop(child, Signal::KILL);
            let answers = folder.run("era info out").status.success();
            assert_eq!(answers, folder.path("out/manifest").exists());
        }
        if !folder.path("out/manifest").exists() {
            folder.succeeds(BUILD);
        }
        assert!(folder.arrays("out") == UNDISTURBED.arrays);
    }
}

#[test]
fn signals_say_how_to_resume_and_other_resources_may_follow() {
    for (signal, resources) in [(Signal::INT, "64M --threads 1"), (Signal::TERM, "24M --io pread")]
    {
        let folder = TestFolder::new();
        failed_in_one_line(&folder.interrupt(BUILD, signal), RESUME_HINT);
        folder.fails("era records out", "unfinished");
        folder.succeeds(&format!("era build in -o out --stats stats --memory {resources}"));
        folder.assert_resumed_exact();
    }
}

#[test]
fn a_stalled_pipe_holds_the_output_but_not_a_signal() {
    let folder = TestFolder::new();
    folder.succeeds("mkfifo fifo");
    for (input, signal) in [("-", Signal::INT), ("-", Signal::TERM), ("fifo", Signal::INT)] {
        let mut child = folder.start(&format!("era build {input} -o out -q"));
        child.stdin.as_mut().unwrap().write_all(b"ACGT").unwrap();
        assert!(folder.wait_for(&mut child, "out/work/records", 0));
        folder.fails(SMALL, "another process");
        folder.fails(&format!("{SMALL} --force"), "another process");
        failed_in_one_line(&stop(child, signal), RESUME_HINT);
        assert!(!folder.path("out").exists());
    }
    folder.succeeds("(sleep 0.2; cat small > fifo) & era build fifo -o out");
    assert_eq!(folder.run("era extract out fifo").stdout, b"banana\n");
}

#[test]
fn only_the_same_input_and_input_options_resume() {
    let folder = TestFolder::new();
    folder.interrupt(BUILD, Signal::KILL);
    folder.fails(&format!("{BUILD} --format lines"), "other input options");
    let mut changed = TEXT.clone();
    changed.swap(0, TEXT.iter().position(|&base| base != TEXT[0]).unwrap());
    fs::write(folder.path("in"), changed).unwrap();
    folder.fails(BUILD, "of other input");
    fs::write(folder.path("in"), &*TEXT).unwrap();
    folder.succeeds(BUILD);
    folder.assert_resumed_exact();
}

#[test]
fn the_same_bytes_piped_again_resume() {
    let (folder, line) = (TestFolder::new(), BUILD.replace("build in", "build -"));
    folder.interrupt(&format!("{line} < in"), Signal::KILL);
    folder.fails(&format!("cat small | {line}"), "of other input");
    folder.succeeds(&format!("cat in | {line}"));
    folder.assert_resumed_exact();
}

#[test]
fn a_file_size_limit_spares_the_old_index_and_finished_work() {
    for io in ["auto", "pread"] {
        let (folder, line) = (TestFolder::new(), format!("{BUILD} --force --io {io}"));
        folder.succeeds(SMALL);
        for blocks in [100, 900] {
            folder.fails(&format!("ulimit -f {blocks}; {line} --no-parking"), "ulimit -f");
            assert_eq!(
                folder.run("era verify out >&2 && era extract out small").stdout,
                b"banana\n"
            );
        }
        folder.succeeds(&format!("ulimit -n 256; {line}"));
        folder.assert_resumed_exact();
    }
}

#[test]
fn a_full_disk_is_foreseen_or_keeps_finished_work() {
    let (folder, line) = (TestFolder::new(), BUILD.replace("-o out", "-o mnt/out --scratch ."));
    let tiny = format!("mount -t tmpfs -o size=200k none mnt; {line} || (ls mnt; exit 1)");
    let Some(output) = folder.with_mounts(&tiny) else { return };
    failed_in_one_line(&output, "the index needs about");
    assert_eq!(output.stdout, b"");

    // Room for the least that an index can take, which passes the estimate, but not for this one.
    let tight = format!(
        "mount -t tmpfs -o size=520k none mnt; {line}; status=$?
         mount -o remount,size=64m mnt && {line} && cp -r mnt/out out && exit $status"
    );
    failed_in_one_line(&folder.with_mounts(&tight).unwrap(), "No space left");
    folder.assert_resumed_exact();
}

#[test]
fn a_disk_without_room_for_all_pieces_takes_more_waves_and_one_without_room_for_seeds_none() {
    let original = random_bases(&mut fastrand::Rng::with_seed(2), 400_000);
    let folder = TestFolder::empty().with_file("in", original.repeat(20));
    let build_within = |size: &str, flags: &str| {
        let output = folder.with_mounts(&format!(
            "mount -t tmpfs -o size={size} none mnt &&
             era build in -o mnt/out --memory 16M --threads 2 --stats stats {flags} &&
             era verify mnt/out"
        ))?;
        succeeded(&output);
        Some(["seeds", "waves"].map(|name| folder.stat(name).as_u64().unwrap()))
    };
    let Some([seeds, waves]) = build_within("100m", "") else { return };
    assert!(seeds > 0 && waves > 1, "{seeds} seeds in {waves} waves");
    assert_eq!(build_within("62m", "--scratch .").unwrap()[0], 0);
}

#[test]
fn bad_requests_leave_nothing_behind() {
    let folder = TestFolder::new();
    folder.succeeds(": > empty; mkdir hollow; printf '@r\\nACGT\\n+\\n!' > cut.fq");
    for (arguments, words) in [
        ("absent -o out", "absent"),
        ("empty -o out", "empty"),
        ("hollow -o out", "hollow"),
        ("cut.fq -o out", "cut.fq"),
        ("small -o out/deeper", "folder exists"),
        ("small -o out --scratch absent", "absent"),
        ("small -o out --trace absent/trace", "absent/trace"),
        ("small -o out --stats absent/stats", "absent/stats"),
    ] {
        folder.fails(&format!("era build -q {arguments}"), words);
        assert!(!folder.path("out").exists(), "{arguments}");
    }
    let output = folder.run("era build small -o out --memory 1M");
    assert!(!output.status.success() && String::from_utf8_lossy(&output.stderr).contains("16M"));
    assert!(!folder.path("out").exists());
}

#[test]
fn only_what_a_build_made_is_replaced() {
    let folder = TestFolder::new();
    folder.succeeds("mkdir -p theirs busy/work; echo mine | tee file theirs/text busy/work/notes");
    let listing = folder.run("find . -type f -exec cksum {} + -o -print").stdout;
    for output in ["file", "theirs", "busy", "small", "."] {
        folder.fails(&format!("era build small -o {output} --force"), "left alone");
    }
    assert_eq!(folder.run("find . -type f -exec cksum {} + -o -print").stdout, listing);

    folder.succeeds(SMALL);
    folder.fails(SMALL, "--force");
    assert!(!folder.path("out/work").exists());
    folder.succeeds("printf cherry > out/notes; era build out/notes -o out --force");
    assert_eq!(folder.run("era extract out notes; cat out/notes").stdout, b"cherry\ncherry");
}

#[test]
fn denied_io_uring_gives_one_warning() {
    let folder = TestFolder::new();
    let run = |line: &str| {
        deny(&mut folder.command(&[], line), libc::SYS_io_uring_setup, libc::EPERM)
            .output()
            .unwrap()
    };
    failed_in_one_line(&run(&format!("{SMALL} --io uring")), "--io pread");
    assert!(!folder.path("out").exists());
    let message = succeeded(&run(SMALL));
    assert!(message.lines().count() == 1 && message.contains("io_uring"), "{message}");
    assert_eq!(folder.stat("io_backend"), "pread");
    folder.succeeds("era verify out");
}

#[test]
fn refused_direct_io_gives_one_warning_and_read_only_indexes_answer() {
    let folder = TestFolder::new();
    let line = "mount -t ramfs none mnt && era build small -o mnt/out --direct on --stats stats -q \
                && mount -o remount,bind,ro mnt && ! touch mnt/x 2> log \
                && era verify mnt/out > log 2>&1 && era extract mnt/out small";
    let Some(output) = folder.with_mounts(line) else { return };
    assert_eq!(succeeded(&output).matches("O_DIRECT").count(), 1);
    assert_eq!((output.stdout, folder.stat("direct")), (b"banana\n".to_vec(), false.into()));
}

#[test]
fn an_ordinary_user_builds_where_allowed() {
    let folder = TestFolder::new();
    folder.succeeds("chmod a+r small; mkdir -m 555 closed");
    fs::set_permissions(folder.path(""), fs::Permissions::from_mode(0o777)).unwrap();
    let run = |arguments: &str| {
        // By its descriptor, as the user may not be allowed into the program's folder.
        let mut command = Command::new("/proc/self/fd/0");
        command.stdin(File::open(ERA).unwrap()).current_dir(folder.path(""));
        if rustix::process::geteuid().is_root() {
            command.uid(65534).gid(65534);
        }
        command.args(arguments.split(' ')).output().unwrap()
    };
    failed_in_one_line(&run("build small -o closed/out"), "may write to");
    succeeded(&run("build small -o out"));
    succeeded(&run("verify out"));
}

#[test]
fn a_report_never_takes_the_place_of_an_input_or_of_the_index() {
    let folder = TestFolder::new();
    folder.succeeds(&format!("{SMALL}; mkdir folder; cp small folder; ln -s small link"));
    let refused = [
        "small --trace small",
        "small --stats link",
        "- --stats small < small",
        "small --stats out/manifest",
        "small --trace t --stats ./t",
        "folder --trace folder/t",
        "folder --stats folder/small",
    ];
    for rest in refused {
        let output = folder.run(&format!("era build -o out --force {rest}"));
        assert_eq!(output.status.code(), Some(2), "{rest}");
    }
    folder.succeeds("era verify out; cmp small folder/small; grep -qx banana small");
    folder.succeeds("era build folder -o other --trace /dev/null --stats folder/new.json");
}

#[test]
fn a_dash_is_standard_output() {
    TestFolder::new().succeeds(&format!(
        "{SMALL}; era build small -o out --force --stats - | grep -q passes; era export out sa -o sa; \
         era export out sa -o - > shown; cmp sa shown; test ! -e ./-"
    ));
}

#[test]
fn the_default_memory_fits_a_limit_on_addresses() {
    TestFolder::new().succeeds("ulimit -v 600000; era build in -o out --threads 2; era verify out");
}

#[test]
fn a_limit_on_file_size_is_an_error_for_readers_too() {
    let folder = TestFolder::new();
    folder.succeeds("era build in -o out --memory 32M");
    folder.fails("ulimit -f 8; exec era export out sa -o sa", "too large");
}

#[test]
fn names_are_taken_as_rows_show_them_and_matches_come_as_json() {
    let folder = TestFolder::empty().with_file("r.fa", b">caf\xe9\\\nGATTACA\n");
    folder.write("q.fa", ">q\nCTGTAAG\n");
    folder.succeeds("era build r.fa -o out --memory 32M");
    let printed = |line| String::from_utf8(folder.run(line).stdout).unwrap();
    assert_eq!(printed(r#"era extract out "$(era records out | cut -f1)""#), "GATTACA\n");
    let expected = r#""reference_start":3,"query":"q","query_start":6,"length":5,"strand":"-"}"#;
    assert!(printed("era mummer -r -c -l 5 --json out q.fa").trim_end().ends_with(expected));
}
