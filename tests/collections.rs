//! Folders of indexes, from the command line.

mod common;

use std::fs;

use common::{TestFolder, failed};

fn corpus() -> TestFolder {
    let folder = TestFolder::empty().with_file("a", "to be or\nnot\n").with_file("b", "to be é\n");
    folder.succeeds(
        "mkdir all; echo notes > all/README
         era build b --format lines -o all/b; era build a --format lines -o all/a
         cat a b | era build - --format lines -o one",
    );
    folder
}

#[test]
fn members_answer_together_in_the_order_of_their_names() {
    let folder = corpus();
    assert_eq!(folder.rows("records all --chars"), "a/1\t8\na/2\t3\nb/1\t7\n");
    assert_eq!(folder.rows("extract all b/1 3 5"), "be\n");
    assert_eq!(folder.rows("extract all 2 --by-number"), "to be é\n");
    assert_eq!(folder.rows("count all o be --records"), "o\t4\t3\nbe\t2\t2\n");
    assert_eq!(
        folder.rows("locate all be --context 2 --chars"),
        "a/1\t3\t5\tbe\t0\t+\to \t o\nb/1\t3\t5\tbe\t0\t+\to \t é\n"
    );
    assert_eq!(folder.rows("next all o"), folder.rows("next one o"));
    assert_eq!(folder.rows("overlap all b -l 3 --min-count 2"), "b\t0\t6\t2\ta/1\t0\n");
    assert_eq!(folder.succeeds("era count all be"), "");

    let info = |name: &str| {
        serde_json::from_str::<serde_json::Value>(&folder.rows(&format!("info {name} --json")))
            .unwrap()
    };
    let (all, one) = (info("all"), info("one"));
    for key in one.as_object().unwrap().keys().filter(|&key| key != "index_bytes") {
        assert_eq!(all[key], one[key], "{key}");
    }
    assert_eq!((&all["members"], &all["longest_repeat"]), (&2.into(), &6.into()));
}

#[test]
fn dedup_cuts_what_any_member_has() {
    let folder = corpus().with_file("c", "<be or> <be é> <or not>\n");
    for index in ["all", "one"] {
        folder.succeeds(&format!("era dedup c -o less-{index} -l 5 --against {index}"));
        let left = fs::read_to_string(folder.path(&format!("less-{index}/c"))).unwrap();
        assert_eq!(left, "<> <> <or not>\n", "{index}");
    }
}

#[test]
fn verify_names_the_damaged_member() {
    let folder = corpus();
    assert!(folder.succeeds("era verify all").contains("22 leaves"));
    let mut bytes = fs::read(folder.path("all/b/leaves-0")).unwrap();
    bytes[20] ^= 1;
    folder.write("all/b/leaves-0", bytes);
    failed(&folder.era("verify all"), 1, "all/b/leaves-0 is damaged");
    fs::remove_file(folder.path("all/b/top")).unwrap();
    failed(&folder.era("count all be"), 1, "all/b/top is damaged");
}

#[test]
fn commands_that_need_one_tree_say_so() {
    let folder = corpus().with_file("q.fa", ">q\nACGT\n");
    for line in [
        "repeats all -l 2",
        "common all",
        "kmers all -k 2",
        "dups all -l 99",
        "tree all",
        "export all sa -o sa",
        "mummer all q.fa",
    ] {
        failed(
            &folder.era(line),
            1,
            "all is a collection of indexes, and this needs one suffix tree",
        );
    }
    failed(&folder.era("build a -o all --force"), 1, "is not an index, so it is left alone");
}

#[test]
fn what_is_no_whole_index_is_left_out_with_a_warning() {
    let folder = corpus();
    folder.succeeds(
        "era plan a --format lines -o all/c --parts 2; mkdir all/d all/.hidden; ln -s gone all/e
         mv all/b elsewhere; ln -s ../elsewhere all/work",
    );
    let warnings = folder.succeeds("era count all be");
    assert_eq!(warnings.lines().count(), 3, "{warnings}");
    for words in ["all/c is an unfinished build", "all/d is not an era index", "no index at all/e"]
    {
        assert!(warnings.contains(words), "{warnings}");
    }
    assert_eq!(folder.rows("records all"), "a/1\t8\na/2\t3\nwork/1\t8\n");
    let warnings = folder.succeeds("era dedup a -o out -l 2 --against all");
    assert_eq!(warnings.matches("left out of the collection").count(), 3, "{warnings}");
    failed(&folder.era("verify all"), 1, "era: there is no index at all/e");
    folder.succeeds("rm all/e; era verify all");
    folder.succeeds("rm -r all/a all/work");
    failed(&folder.era("count all be"), 1, "all/c is an unfinished build");
}

#[test]
fn info_tells_the_rest_if_it_cannot_build_one_tree() {
    let folder = corpus();
    assert!(folder.rows("info all --scratch gone --json").contains("\"longest_repeat\":null"));
    failed(&folder.era("info all --scratch gone --merge"), 1, "give --scratch a writable folder");
}

#[test]
fn vocabularies_that_do_not_fit_are_refused_before_they_are_loaded() {
    let ids = (0..100_000).flat_map(|id| (u32::MAX - id).to_le_bytes());
    let folder = TestFolder::empty().with_file("ids", Vec::from_iter(ids));
    folder.succeeds(
        "era build ids --format u32 -o one; mkdir all
         for member in $(seq 100); do ln -s ../one all/$member; done",
    );
    for line in ["records all", "verify all", "count all 4294967295"] {
        failed(&folder.era(&format!("{line} --memory 16M")), 1, "--memory 69M will do");
    }
    assert_eq!(folder.rows("count all 4294967295 --memory 69M"), "4294967295\t100\n");
}

#[test]
fn members_that_disagree_are_refused_by_name() {
    let tokenizer = |word: &str| {
        format!(
            r#"{{"version": "1.0", "added_tokens": [], "model": {{"type": "WordLevel", "vocab": {{"{word}": 0}}, "unk_token": "{word}"}}}}"#
        )
    };
    let folder = TestFolder::empty()
        .with_file("dna.fa", ">a\nACGT\n")
        .with_file("protein.fa", ">a\nMKVL\n")
        .with_file("text", "words!")
        .with_file("x.json", tokenizer("x"))
        .with_file("y.json", tokenizer("y"));
    for (first, second, words) in [
        ("text", "text --format u16", "the second holds tokens"),
        ("dna.fa", "protein.fa", "the first holds nucleotides"),
        ("dna.fa", "dna.fa --keep-case", "the second keeps its case"),
        ("text --tokenizer x.json", "text --format u16", "the second has no tokenizer"),
        ("text --tokenizer x.json", "text --tokenizer y.json", "their tokenizers are different"),
    ] {
        folder.succeeds(&format!(
            "rm -rf all; mkdir all; era build {first} -o all/1; era build {second} -o all/2"
        ));
        for words in ["all/1 and all/2 cannot be members of one collection", words] {
            failed(&folder.era("records all"), 1, words);
        }
    }
}

#[test]
fn a_thousand_members_need_few_open_files_and_the_least_memory() {
    let folder = corpus();
    fs::create_dir(folder.path("many")).unwrap();
    for number in 0..1000 {
        let member = ["../all/a", "../all/b"][number % 2];
        std::os::unix::fs::symlink(member, folder.path(&format!("many/{number:04}"))).unwrap();
    }
    let output = folder.run(
        "set -e; ulimit -n 64; flags='--memory 16M --threads 2'
         era count many be not $flags; era locate many é $flags | tail -n 1; era next many be $flags
         era overlap many b -l 3 --min-count 501 $flags; era records many | wc -l; era verify many",
    );
    common::succeeded(&output);
    assert_eq!(
        String::from_utf8(output.stdout).unwrap(),
        "be\t1000\nnot\t500\n0999/1\t6\t8\té\t0\t+\nbe\t2\t \t1000\nb\t0\t6\t1000\t0000/1\t0\n1500\n"
    );
}
