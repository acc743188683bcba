//! `era report` as a user runs it, and its page as a browser draws it.

mod common;

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs};

use assert_cmd::Command;
use assert_cmd::assert::OutputAssertExt;
use common::needs::needs;
use common::{ERA, TestFolder, random_bases};
use serde_json::{Value, json};
use tempfile::tempdir;

const HOSTILE_FILE: &str = "<script>document.title='ran'<!--\"&amp;.trace";
const HOSTILE_INPUT: &str = "</script><script>document.title='ran'</script><img src=x>.fa";

/// A trace written from `docs/tracing.md` alone, with every kind of record.
fn documented_trace(input: &str, rounds: u64) -> Vec<u8> {
    let setup = json!({
        "inputs": [input], "memory": 32 << 20, "cores": 2, "threads": 2, "io_backend": "uring",
        "direct": true, "queue_depth": 1, "block_size": 4096, "skip_gap": 0, "switches": [input],
    });
    let plan = json!({ "symbols": 1000, "text_resident": false, "parts": [[input, 20 << 20]] });
    let mut events = [varints(&[5, 3, 0]), json_record(7, &plan)].concat();
    for round in 0..rounds {
        let (at, offset) = (round * 100_000, round * 8192);
        events.extend(varints(&[1, 0, 0, 0, offset, 4096, at, 2000, 80_000, 3000, 5]));
        events.extend(varints(&[1, 1, 4, 1, offset, 4096, at, 82_000, 9000, 0, 0]));
        events.extend(varints(&[2, 0, 0, offset + 4096, 4096, at]));
        events.extend(varints(&[4, round % 2, 4, at + 85_000, 15_000]));
        events.extend(varints(&[3, 4, 0, at, 100_000, 5, 900, 16, 4096, 20_480, 4096]));
    }
    events.extend(varints(&[6, 25 << 20, 0, 8, rounds * 100_000]));
    [b"ERATRACE\x01\0\0\0".to_vec(), frame(&json_record(0, &setup)), frame(&events)].concat()
}

fn varints(numbers: &[u64]) -> Vec<u8> {
    let groups = |&number: &u64| {
        let last = number.max(1).ilog2() / 7;
        (0..=last).map(move |i| (number >> (7 * i)) as u8 & 0x7f | u8::from(i < last) << 7)
    };
    numbers.iter().flat_map(groups).collect()
}

fn json_record(tag: u64, value: &Value) -> Vec<u8> {
    let text = value.to_string();
    [varints(&[tag, text.len() as u64]), text.into_bytes()].concat()
}

fn frame(records: &[u8]) -> Vec<u8> {
    let (length, crc) = (u16::try_from(records.len()).unwrap(), crc32fast::hash(records));
    [&length.to_le_bytes()[..], &(!length).to_le_bytes(), &crc.to_le_bytes(), records].concat()
}

/// Runs `era report`, expects `status`, and gives what it told the user.
fn report(folder: &TestFolder, args: &[&str], status: i32) -> String {
    let run = folder.program(ERA).arg("report").args(args).assert().code(status).stdout("");
    String::from_utf8_lossy(&run.get_output().stderr).into_owned()
}

#[test]
fn one_run_prints_the_verdict_and_writes_all_three_files() {
    let folder = TestFolder::empty().with_file("t", documented_trace("a.fa", 100));
    let told = report(&folder, &["t", "-o", "html", "--perfetto", "json", "--hdr", "log"], 0);
    assert!(told.starts_with("t: Disk-bound: waiting for the disk took 85% of 10 ms."), "{told}");
    assert!(told.contains("Try --block-size 1M") && !told.contains("did not finish"), "{told}");

    let text = |name| fs::read_to_string(folder.path(name)).unwrap();
    assert!(text("html").contains("Disk-bound"));
    assert!(text("log").contains("\nTag=write.device,0.000,1.000,0.009,HISTF"));
    let chrome = folder.json("json");
    let events = chrome["traceEvents"].as_array().unwrap().iter();
    assert_eq!(events.filter(|event| event["name"] == "fill R").count(), 100);
}

#[test]
fn the_trace_of_a_build_adds_up_to_its_stats() {
    let text = random_bases(&mut fastrand::Rng::with_seed(1), 300_000);
    let folder = TestFolder::empty().with_file("text", text);
    folder.rows("build text -o index --memory 16M --trace t --stats stats");
    assert!(!report(&folder, &["t", "--perfetto", "json"], 0).contains("did not finish"));

    let (stats, chrome) = (folder.json("stats"), folder.json("json"));
    let named = |prefix: &'static str| {
        let events = chrome["traceEvents"].as_array().unwrap().iter();
        events.filter(move |it| it["ph"] == "b" && it["name"].as_str().unwrap().starts_with(prefix))
    };
    let bytes = |prefix| named(prefix).map(|it| it["args"]["bytes"].as_u64().unwrap()).sum::<u64>();
    for (key, traced) in [
        ("bytes_read", bytes("read")),
        ("bytes_written", bytes("write")),
        ("text_bytes_read", bytes("read text")),
        ("passes", named("pass").count() as u64),
    ] {
        assert!(traced > 0 && stats[key] == traced, "{key}: {traced} traced, {stats}");
    }
}

#[test]
fn bad_traces_are_named_and_leave_no_page() {
    let mut damaged = documented_trace("a.fa", 10);
    *damaged.last_mut().unwrap() ^= 1;
    let folder = TestFolder::empty()
        .with_file("fasta", ">chr1\nACGTACGTACGT\n")
        .with_file("newer", b"ERATRACE\x04\0\0\0")
        .with_file("damaged", damaged);
    for (name, cause) in [
        ("fasta", "not a trace"),
        ("newer", "version 4"),
        ("damaged", "damaged at byte"),
        ("missing", "No such file"),
    ] {
        let told = report(&folder, &[name, "-o", "html"], 1);
        assert!(told.starts_with(&format!("era: {name}: ")) && told.contains(cause), "{told}");
        assert!(!folder.path("html").exists());
    }
}

#[test]
fn senseless_outputs_are_refused_and_the_trace_is_kept() {
    let trace = documented_trace("a.fa", 10);
    let folder = TestFolder::empty().with_file("t", &trace);
    assert!(report(&folder, &["t", "--perfetto", "./t"], 2).contains("choose a new name"));
    assert!(report(&folder, &["t", "t", "--hdr", "log"], 2).contains("one trace"));
    assert!(report(&folder, &["t", "-o", "no/html"], 1).contains("cannot write no/html"));
    assert_eq!(fs::read(folder.path("t")).unwrap(), trace);
}

/// Appended to the page. It points at every plot, and logs what it finds as its only message.
const PROBE: &str = r#"<script>
document.querySelector("header input").click();
const colourful = (canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.some((red, i) => i % 4 == 0 && data[i + 3] == 255 && Math.abs(red - data[i + 2]) > 60);
};
const hasTip = (canvas) => {
  const { left, top } = canvas.getBoundingClientRect();
  canvas.dispatchEvent(new PointerEvent("pointermove", { clientX: left + 100, clientY: top + 40 }));
  return !document.getElementById("tip").hidden;
};
const plots = [...document.querySelectorAll(".card:first-child canvas")];
const found = {
  plots: plots.length,
  drawn: plots.filter(colourful).length,
  tips: plots.filter(hasTip).length,
  scripts: document.querySelectorAll("script, img").length,
  title: document.title,
  text: document.querySelector("main").textContent,
};
console.error(`probe:${JSON.stringify(found)}:probe`);
</script>"#;

fn find_chromium() -> Option<PathBuf> {
    let path = env::var_os("PATH")?;
    let names = ["chromium", "chromium-browser", "google-chrome"];
    env::split_paths(&path).flat_map(|dir| names.map(|it| dir.join(it))).find(|it| it.is_file())
}

/// The lines that `page` logs to the console.
fn console_of(chromium: &Path, page: &Path) -> Vec<String> {
    let profile = tempdir().unwrap();
    let mut command = Command::new(chromium);
    command
        .args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"])
        .args(["--disable-background-networking", "--disable-component-update"])
        .args(["--enable-logging=stderr", "--window-size=1600,1000", "--dump-dom"])
        .arg(format!("--user-data-dir={}", profile.path().display()))
        // Chromium refuses to start its sandbox as root.
        .args(rustix::process::geteuid().is_root().then_some("--no-sandbox"))
        .arg(format!("file://{}", page.display()))
        .timeout(Duration::from_secs(300));
    let run = command.assert().success();
    let log = String::from_utf8_lossy(&run.get_output().stderr);
    log.lines().filter(|line| line.contains(":CONSOLE")).map(str::to_owned).collect()
}

#[test]
fn the_page_draws_without_errors_and_names_stay_text() {
    let chromium = find_chromium();
    if !needs("chromium", chromium.is_some()) {
        return;
    }
    let (whole, short) = (documented_trace(HOSTILE_INPUT, 500), documented_trace("b.fa", 1));
    let killed = &short[..short.len() - 1];
    let folder = TestFolder::empty()
        .with_file(HOSTILE_FILE, whole)
        .with_file("short", &short)
        .with_file("killed", killed);
    report(&folder, &[HOSTILE_FILE, "short", "killed", "-o", "report.html"], 0);
    let page = folder.path("report.html");
    fs::write(&page, fs::read_to_string(&page).unwrap() + PROBE).unwrap();

    let console = console_of(&chromium.unwrap(), &page);
    let [line] = &console[..] else { panic!("only the probe may log: {console:#?}") };
    let found = line.split_once("probe:").and_then(|(_, rest)| rest.rsplit_once(":probe"));
    let found: Value = serde_json::from_str(found.expect(line).0).unwrap();
    assert_eq!([&found["plots"], &found["drawn"], &found["tips"]], [14; 3]);
    assert_eq!(found["scripts"], 3, "the data, the page's script and the probe");
    assert_eq!(found["title"], format!("era report: {HOSTILE_FILE}, short, killed"));
    let text = found["text"].as_str().unwrap();
    for expected in [HOSTILE_FILE, HOSTILE_INPUT, "Disk-bound", "The build did not finish"] {
        assert!(text.contains(expected), "{expected} is not in {text}");
    }
    assert!(!["NaN", "undefined", "Infinity"].iter().any(|junk| text.contains(junk)), "{text}");
}
