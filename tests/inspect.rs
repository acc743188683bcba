//! `info`, `verify`, `records`, `extract` and `export`, as a user runs them.

mod common;

use std::fs;

use common::{TestFolder, failed};

/// A folder with the index `x` of three records, two of them with one name.
fn three_records() -> TestFolder {
    let folder = TestFolder::empty().with_file("x.fa", ">a\nbanana\n>empty\n>a\nan\n");
    folder.rows("build x.fa -o x --memory 16M --quiet");
    folder
}

#[test]
fn an_index_shows_its_counts_records_text_and_arrays() {
    let folder = three_records();
    let info: serde_json::Value = serde_json::from_str(&folder.rows("info x --json")).unwrap();
    let names = ["symbols", "records", "leaves", "internal_nodes", "longest_repeat"];
    assert_eq!(names.map(|name| info[name].as_u64().unwrap()), [8, 3, 11, 6, 3]);
    let files = fs::read_dir(folder.path("x")).unwrap();
    let bytes: u64 = files.map(|file| file.unwrap().metadata().unwrap().len()).sum();
    assert_eq!(info["index_bytes"], bytes);

    assert_eq!(folder.rows("records x"), "a\t6\nempty\t0\na\t2\n");
    assert_eq!(folder.rows("extract x a 1 4"), "ANA\n");
    assert_eq!(folder.rows("extract x empty"), "\n");
    assert_eq!(folder.rows("extract x 2 --by-number"), "AN\n");
    assert_eq!(folder.rows("export x bwt -o /dev/stdout"), "A\0NN\0NB\0AAA");
    folder.rows("verify x --memory 16M");
}

#[test]
fn mistakes_and_damage_get_a_status_and_a_cure() {
    let folder = three_records();
    failed(&folder.era("extract x b"), 1, "era records");
    failed(&folder.era("extract x a 0 7"), 1, "has 6 symbols");
    failed(&folder.era("extract x a 3 2"), 2, "START");
    failed(&folder.era("export x sa -o y --width 3"), 2, "4, 5 or 8");
    failed(&folder.era("info x.fa"), 1, "not an era index");
    fs::write(folder.path("x/top"), "").unwrap();
    failed(&folder.era("verify x"), 1, "truncated");
}
