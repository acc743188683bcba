//! `info`, `verify`, `records`, `extract` and `export`, as a user runs them.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

/// A folder with the index `x` of three records, two of them with one name.
struct Built(TempDir);

impl Built {
    fn new() -> Self {
        let built = Self(TempDir::new().unwrap());
        fs::write(built.0.path().join("x.fa"), ">a\nbanana\n>empty\n>a\nan\n").unwrap();
        built.ok("build x.fa -o x --memory 16M --quiet");
        built
    }

    /// The status, the output and the messages.
    fn run(&self, line: &str) -> (i32, String, String) {
        let mut era = Command::new(env!("CARGO_BIN_EXE_era"));
        let output = era.current_dir(&self.0).args(line.split(' ')).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
    }

    fn ok(&self, line: &str) -> String {
        let (status, output, messages) = self.run(line);
        assert_eq!(status, 0, "{line}: {messages}");
        output
    }

    fn fails(&self, line: &str, expected: i32, words: &str) {
        let (status, _, messages) = self.run(line);
        assert!(status == expected && messages.contains(words), "{line}: {status} {messages}");
    }
}

#[test]
fn an_index_shows_its_counts_records_text_and_arrays() {
    let built = Built::new();
    let info: serde_json::Value = serde_json::from_str(&built.ok("info x --json")).unwrap();
    let names = ["symbols", "records", "leaves", "internal_nodes", "longest_repeat"];
    assert_eq!(names.map(|name| info[name].as_u64().unwrap()), [8, 3, 11, 6, 3]);
    let files = fs::read_dir(built.0.path().join("x")).unwrap();
    let bytes: u64 = files.map(|file| file.unwrap().metadata().unwrap().len()).sum();
    assert_eq!(info["index_bytes"], bytes);

    assert_eq!(built.ok("records x"), "a\t6\nempty\t0\na\t2\n");
    assert_eq!(built.ok("extract x a 1 4"), "ANA\n");
    assert_eq!(built.ok("extract x empty"), "\n");
    assert_eq!(built.ok("extract x 2 --by-number"), "AN\n");
    assert_eq!(built.ok("export x bwt -o /dev/stdout"), "A\0NN\0NB\0AAA");
    built.ok("verify x --memory 16M");
}

#[test]
fn mistakes_and_damage_get_a_status_and_a_cure() {
    let built = Built::new();
    built.fails("extract x b", 1, "era records");
    built.fails("extract x a 0 7", 1, "has 6 symbols");
    built.fails("extract x a 3 2", 2, "START");
    built.fails("export x sa -o y --width 3", 2, "4, 5 or 8");
    built.fails("info x.fa", 1, "not an era index");
    fs::write(built.0.path().join("x/top"), "").unwrap();
    built.fails("verify x", 1, "truncated");
}
