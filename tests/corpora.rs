//! `overlap` and `dedup` as a user runs them, also when the process is killed or the disk is full.

mod common;

use std::collections::BTreeMap;
use std::fs;
use std::process::Stdio;
use std::time::Instant;

use common::{TestFolder, failed, random_bases, succeeded};

const DEDUP: &str = "era dedup in -o out -l 30 --memory 32M --threads 2 -q";

type Files = BTreeMap<String, Vec<u8>>;

impl TestFolder {
    fn with_corpus() -> Self {
        let (folder, mut random) = (Self::empty(), fastrand::Rng::with_seed(1));
        let shared = random_bases(&mut random, 100);
        fs::create_dir(folder.path("in")).unwrap();
        for number in 0..6 {
            let mut line = |_| {
                let text = [random_bases(&mut random, 200), shared.clone()].concat();
                format!("{{\"text\":\"{}\",\"other\":\"{:9000}\"}}\n", text.escape_ascii(), "")
            };
            folder.write(
                &format!("in/{number}.jsonl"),
                String::from_iter((0..60 + 10 * number).map(&mut line)),
            );
        }
        folder
    }

    /// Those directly in the folder `name`.
    fn files(&self, name: &str) -> Files {
        let entries = fs::read_dir(self.path(name)).into_iter().flatten().map(Result::unwrap);
        entries
            .filter_map(|it| Some((it.file_name().into_string().ok()?, fs::read(it.path()).ok()?)))
            .collect()
    }

    #[track_caller]
    fn assert_only_whole_outputs(&self, expected: &Files) {
        assert!(self.files("out").iter().all(|(name, bytes)| expected.get(name) == Some(bytes)));
    }
}

#[test]
fn a_kill_at_any_moment_leaves_whole_outputs_and_work_that_resumes() {
    let (folder, began) = (TestFolder::with_corpus(), Instant::now());
    folder.succeeds(DEDUP);
    let (took, inputs, expected) = (began.elapsed(), folder.files("in"), folder.files("out"));
    assert!(expected.len() == 6 && expected != inputs);
    let mut interrupted = 0;
    for step in 1..=12 {
        fs::remove_dir_all(folder.path("out")).unwrap();
        let mut child =
            folder.command(&[], &format!("exec {DEDUP}")).stdin(Stdio::null()).spawn().unwrap();
        std::thread::sleep(took * step / 12);
        child.kill().unwrap();
        child.wait().unwrap();
        folder.assert_only_whole_outputs(&expected);
        if folder.files("out").is_empty()
            || folder.path("out/.era-dedup/progress").exists()
            || folder.path("out/.era-dedup/ready").exists()
        {
            interrupted += 1;
            folder.succeeds(DEDUP);
            assert_eq!(fs::read_dir(folder.path("out")).unwrap().count(), 6);
        }
        assert!(folder.files("out") == expected && folder.files("in") == inputs);
    }
    assert!(interrupted > 0);
}

#[test]
fn a_full_disk_leaves_no_partial_output() {
    let folder = TestFolder::with_corpus();
    folder.succeeds(&DEDUP.replace("out", "expected"));
    let (inputs, expected) = (folder.files("in"), folder.files("expected"));
    // The first two fail in the build, and the others among the outputs.
    for size in ["64k", "600k", "3m", "4m"] {
        let script = format!(
            "mkdir -p disk && mount -t tmpfs -o size={size} none disk && cd disk && ln -s ../in in \
             && ! {DEDUP} && rm -rf ../out && mkdir -p out && cp -r out .. \
             && mount -o remount,size=100m . && {DEDUP} && diff -r out ../expected"
        );
        let Some(output) = folder.with_mounts(&script) else { return };
        succeeded(&output);
        assert!(String::from_utf8_lossy(&output.stderr).contains("same command"));
        folder.assert_only_whole_outputs(&expected);
        assert!(folder.files("in") == inputs);
    }
}

#[test]
fn a_pipe_is_spooled_and_the_end_tells_the_counts() {
    let folder = TestFolder::empty();
    let output = folder.run("printf 'abcd\\nxabcd\\nabcd\\n' | gzip | era dedup - --format lines -o out -l 4 --drop-over 0.9");
    let summary = "read 3 records of 13 symbols; cut 4 symbols in 1 records; dropped 1 records of 4 symbols\n";
    assert!(String::from_utf8_lossy(&output.stderr).ends_with(summary), "{output:?}");
    assert_eq!(folder.run("ls -A out; gzip -dc < out/stdin").stdout, b"stdin\nabcd\nx\n");
    failed(&folder.run("era dedup out -o new -l 4 --drop-over 30"), 2, "--drop-over");
    failed(&folder.run("era dedup out -o new -l 4 --annotate cuts"), 2, "no members");
    failed(&folder.run("echo '{' | era dedup - -o new -l 4 --format jsonl"), 1, "line 1");
    assert!(!folder.path("new").exists());
}

#[test]
fn overlap_lists_stretches_or_sums_them_up() {
    let folder = TestFolder::empty()
        .with_file(
            "corpus.jsonl",
            "{\"text\":\"déjà vu, to be or not\"}\n{\"text\":\"or not to see\"}\n",
        )
        .with_file("test.csv", "id,text\nq1,là: to be or not to say\nq2,nothing\n");
    folder.succeeds("era build corpus.jsonl -o ix");
    let rows =
        |flags| folder.rows(&format!("overlap ix test.csv --field text --name-field id {flags}"));
    assert_eq!(rows("-l 6"), "q1\t4\t17\t1\t1\t10\nq1\t11\t22\t1\t2\t0\n");
    assert_eq!(rows("-l 6 --chars"), "q1\t3\t16\t1\t1\t8\nq1\t10\t21\t1\t2\t0\n");
    assert!(rows("-l 6 --min-count 2").starts_with("q1\t11\t17\t2\t"));
    assert_eq!(rows("-l 6 --summary"), "q1\t24\t18\t13\nq2\t7\t0\t0\n");
}

#[test]
fn no_file_that_is_read_or_written_is_taken_for_another() {
    let folder = TestFolder::empty().with_file("real", "abcdabcd");
    folder.succeeds(
        "mkdir in; ln -s ../real in/link; era build real -o ix; era dedup - -o out -l 4 < real",
    );
    failed(&folder.run("era dedup in -o new -l 4 --stats real"), 2, "among the inputs");
    failed(&folder.run("era dedup in -o out -l 4 --stats out/a.json"), 2, "among the outputs");
    failed(&folder.run("era dedup - -o out -l 4 --force < out/stdin"), 1, "among the inputs");
    failed(&folder.run("era dedup in -o ix -l 4 --force --against ix"), 1, "among the inputs");
}
