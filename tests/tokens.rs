//! Indexes of tokens, from the command line.

mod common;

use common::{TestFolder, failed};
use serde_json::json;

/// A tokenizer of whole words, whose ids are their places here.
fn tokenizer() -> String {
    let words = ["[UNK]", "▁to", "▁be", "▁or", "▁not", "▁do", "▁a\tb"];
    let vocabulary = serde_json::Map::from_iter(
        words.iter().zip(0..).map(|(word, id)| (word.to_string(), json!(id))),
    );
    let spaces =
        json!({"type": "Metaspace", "replacement": "▁", "prepend_scheme": "always", "split": true});
    let model = json!({"type": "WordLevel", "vocab": vocabulary, "unk_token": "[UNK]"});
    json!({"version": "1.0", "added_tokens": [], "pre_tokenizer": spaces, "decoder": spaces, "model": model}).to_string()
}

fn words() -> TestFolder {
    let folder = TestFolder::empty()
        .with_file("tokenizer.json", tokenizer())
        .with_file("lines", "to be or not to be\nto do a\tb\n");
    folder.succeeds(
        "era build lines --format lines --tokenizer tokenizer.json -o w.era; rm tokenizer.json",
    );
    folder
}

fn numbers() -> TestFolder {
    let ids: [u32; 9] = [7, 4_000_000_000, 7, 0, 9, 7, 4_000_000_000, 7, 9];
    let folder = TestFolder::empty().with_file("ids", ids.map(u32::to_le_bytes).concat());
    folder.succeeds("era build ids --format u32 --separator 9 -o n.era");
    folder
}

fn rows(folder: &TestFolder, line: &str) -> String {
    let output = folder.run(line);
    common::succeeded(&output);
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn patterns_and_results_are_text_with_a_tokenizer() {
    let folder = words();
    for (line, expected) in [
        ("era count w.era 'to be' 'be to'", "to be\t2\nbe to\t0\n"),
        ("era count w.era --ids '1 2'", "1 2\t2\n"),
        ("era locate w.era not --context 1", "1\t3\t4\tnot\t0\t+\t or\t to\n"),
        ("era next w.era to", "to\t1\t be\t2\nto\t1\t do\t1\n"),
        ("era next w.era 'do be' --longest", "do be\t1\t\t1\ndo be\t1\t or\t1\n"),
        ("era next w.era do", "do\t1\t a\\tb\t1\n"),
        ("era next w.era '' --top 1", "\t0\t to\t3\n"),
        ("era extract w.era 1", "to be or not to be\n"),
        ("era extract w.era 1 1 3 --ids", "2 3\n"),
        ("era records w.era", "1\t6\n2\t3\n"),
        ("era kmers w.era -k 2 --min-count 2", " to be\t2\n"),
        ("era common w.era", "1\t2\t to\n"),
        ("era repeats w.era -l 2 --strings --ids", "2\t2\t1 2\n"),
        ("era dups w.era -l 2 --keep-first", "1\t4\t6\n"),
        (
            "era tree w.era to --depth 1",
            " to\tdepth 1, 3 leaves\n   be\tdepth 2, 2 leaves\n   do a\\tb$\tposition 7\n",
        ),
        (
            "printf 'do or not to do' | era overlap w.era - -l 2",
            "stdin\t1\t4\t1\t1\t2\nstdin\t3\t5\t1\t2\t0\n",
        ),
        ("echo '{\"text\": [1, 2]}' | era count w.era -f - --format jsonl", "to be\t2\n"),
    ] {
        assert_eq!(rows(&folder, line), expected, "{line}");
    }
    assert!(folder.succeeds("era count w.era '1 2'").contains("--ids takes it as token ids"));
    folder.succeeds("era verify w.era");
}

#[test]
fn text_that_the_tokenizer_would_misread_gets_a_warning() {
    let folder = words().with_file("ids.bin", [1, 0, 2, 0]);
    assert_eq!(folder.succeeds("era count w.era 'to be' ' or'"), "");
    assert!(folder.succeeds("era count w.era 'to 日'").contains("drops or replaces"));
    for line in ["overlap w.era ids.bin -l 2", "dedup ids.bin -o out -l 2 --against w.era"] {
        let warnings = folder.succeeds(&format!("era {line}"));
        assert!(warnings.contains("give --format u16 or u32"), "{line}: {warnings}");
    }
}

#[test]
fn patterns_and_results_are_numbers_without_one() {
    let folder = numbers();
    for (line, expected) in [
        ("era count n.era '7 4000000000' 8", "7 4000000000\t2\n8\t0\n"),
        ("era locate n.era '7 1 7' --mismatches 1 | cut -f 2,3,5", "0\t3\t1\n0\t3\t1\n"),
        ("era next n.era 7", "7\t1\t4000000000\t2\n7\t1\t\t1\n7\t1\t0\t1\n"),
        (
            "era next n.era 0 --json",
            "{\"context\":\"0\",\"length\":1,\"symbol\":null,\"count\":1}\n",
        ),
        ("era extract n.era 1 --by-number", "7 4000000000 7\n"),
        ("echo 1 7 0 | era overlap n.era - -l 2 --format lines --summary", "1\t3\t2\t2\n"),
        ("era export n.era sa --width 4 -o - | od -An -tu4 | xargs", "4 8 3 7 2 5 0 6 1\n"),
        (
            "era export n.era bwt --width 4 -o - | od -An -tu4 | xargs",
            "0 7 7 4000000000 4000000000 0 0 7 7\n",
        ),
        (
            "era info n.era | grep -E 'version|distinct|kind'",
            "format_version\t2\ndistinct_symbols\t3\nkind\ttokens\n",
        ),
    ] {
        assert_eq!(rows(&folder, line), expected, "{line}");
    }
}

#[test]
fn what_makes_no_sense_for_tokens_is_refused() {
    let folder = numbers().with_file("q.fa", ">q\nACGT\n");
    folder.succeeds("era build q.fa -o bytes.era");
    for (line, status, words) in [
        ("era count n.era seven", 1, "seven"),
        ("era count n.era 4294967296", 1, "4294967296"),
        ("era overlap n.era ids -l 2", 1, "give --format u16 or u32"),
        ("era count n.era ' '", 2, "empty"),
        ("era count n.era 7 -i", 2, "tokens have no case"),
        ("era count n.era 7 --both-strands", 2, "nucleotide"),
        ("era count n.era 7 --chars", 2, "UTF-8"),
        ("era kmers n.era -k 2 --canonical", 2, "nucleotide"),
        ("era mummer n.era q.fa", 2, "holds tokens"),
        ("era next n.era 7 --top 0", 2, "at least 1"),
        ("era count bytes.era 65 --ids", 2, "--ids needs an index of tokens"),
        ("era count bytes.era -f ids --format u32", 1, "index of bytes"),
        ("era overlap bytes.era ids --format u32 -l 1", 1, "use an index of tokens"),
    ] {
        failed(&folder.run(line), status, words);
    }
}

#[test]
fn next_takes_bytes_as_the_index_does() {
    let folder =
        TestFolder::empty().with_file("a.fa", ">a\nGATTACA\n>b\ngat\n").with_file("b.txt", "é\té");
    folder.succeeds("era build a.fa -o a.era; era build b.txt -o b.era");
    assert_eq!(folder.rows("next a.era at CC"), "at\t2\t\t1\nat\t2\tT\t1\n");
    assert_eq!(folder.rows("next a.era CCA --longest"), "CCA\t2\t\t1\n");
    assert_eq!(
        rows(&folder, "era next b.era '' --top 3 | cut -f 3,4"),
        "\\xa9\t2\n\\xc3\t2\n\t1\n"
    );
}

#[test]
fn a_damaged_vocabulary_or_tokenizer_is_never_read() {
    for name in ["vocabulary", "tokenizer"] {
        let folder = words();
        let path = format!("w.era/{name}");
        let mut bytes = std::fs::read(folder.path(&path)).unwrap();
        bytes[1] ^= 1;
        folder.write(&path, &bytes);
        failed(&folder.era("count w.era to"), 1, &format!("{path} is damaged"));
        failed(&folder.era("verify w.era"), 1, &format!("{path} is damaged"));
        folder.write(&path, &bytes[1..]);
        failed(&folder.era("info w.era"), 1, &format!("{path} is truncated"));
    }
}

#[test]
fn an_index_of_bytes_that_replaces_one_of_tokens_leaves_none_of_its_files() {
    let folder = words();
    folder.succeeds("era build lines -o w.era --force; era verify w.era");
    assert_eq!(rows(&folder, "ls w.era | xargs"), "barriers leaves-0 manifest records text top\n");
}
