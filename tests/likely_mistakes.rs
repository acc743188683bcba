//! Questions that are easily answered with a wrong or unexplained zero.

mod common;

use common::TestFolder;

/// The rows and the messages of a shell `command` that must succeed.
#[track_caller]
fn run(folder: &TestFolder, command: &str) -> (String, String) {
    let output = folder.program("bash").args(["-ec", command]).output().unwrap();
    let [rows, messages] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert!(output.status.success(), "{command}: {messages}");
    (rows, messages)
}

/// A folder with the index `g.era` of a file that `printf` makes of `content`.
fn indexed(content: &str) -> TestFolder {
    let folder = TestFolder::empty();
    run(&folder, &format!("printf '{content}' > g && era build g -o g.era"));
    folder
}

#[track_caller]
fn assert_counts(folder: &TestFolder, arguments: &str, counts: &[u64], warnings: &[&str]) {
    let (rows, messages) = run(folder, &format!("era count g.era {arguments}"));
    let count = |row: &str| row.rsplit('\t').next().unwrap().parse::<u64>().unwrap();
    assert_eq!(rows.lines().map(count).collect::<Vec<_>>(), counts, "{arguments}");
    assert_eq!(messages.lines().count(), warnings.len(), "{messages}");
    for (message, words) in messages.lines().zip(warnings) {
        assert!(message.contains("warning") && message.contains(words), "{message}");
    }
}

const GENOME: &str = r">g\nTTGTGCCAGCAGCCGCGGTAATACGG\n";

#[test]
fn degenerate_primers_are_found_or_get_a_warning() {
    let (folder, primers) = (indexed(GENOME), "GTGYCAGCMGCCGCGGTAA GCCGCGGTAATANGG");
    assert_counts(&folder, &format!("{primers} --iupac"), &[1, 1], &[]);
    assert_counts(&folder, primers, &[0, 0], &["--iupac"]);
}

#[test]
fn u_and_t_stand_for_each_other_unless_the_index_has_both() {
    assert_counts(&indexed(GENOME), "GGUAAU guaau", &[1, 1], &[]);
    assert_counts(&indexed(r">r\nGAUUACA\n"), "GATT AATC --both-strands", &[1, 1], &[]);
    assert_counts(&indexed(r">r\nGAUUACA\n>d\nGATTGATT\n"), "GATT GAUU", &[2, 1], &[]);
}

#[test]
fn each_kind_of_mistake_gets_one_warning() {
    let patterns = "'GTG[CT]CAGC' 'GC.G' 'GTG CCA' 'CAG CAG' ./g PEPTIDE GTGCCA";
    let warnings = ["regular expression", "blanks", "-f", "lacks"];
    assert_counts(&indexed(GENOME), patterns, &[0, 0, 0, 0, 0, 0, 1], &warnings);
    let text = indexed("a dog [barks]");
    assert_counts(&text, "g ./g 'g [b' 'x y'", &[1, 0, 1, 0], &["-f"]);
}

#[test]
fn a_pattern_is_found_across_the_blocks_of_genbank() {
    let folder = indexed(r"LOCUS x 20 bp\nORIGIN\n 1 acggtcattg caggatccga\n//\n");
    assert_counts(&folder, "CATTGCAGG", &[1], &[]);
    assert_counts(&folder, "-f g", &[1], &[]);
}

#[test]
fn an_empty_read_does_not_stop_the_batch() {
    let folder = indexed(GENOME);
    run(&folder, r"printf '@a\n\n+\n\n@b\nTAAT\n+\nIIII\n' > reads.fq");
    assert_counts(&folder, "-f reads.fq", &[0, 1], &["empty"]);
    assert_eq!(run(&folder, "era locate g.era -f reads.fq --names").0, "g\t18\t22\tb\t0\t+\n");
}

#[test]
fn rows_of_bed_are_neither_comments_nor_nameless() {
    let folder = indexed(r">#1\nGATTACA\n>\nGATTACA\n");
    let rows = run(&folder, "era dups g.era -l 7").0;
    assert_eq!(rows, "\\x231\t0\t7\n.\t0\t7\n");
    let json = run(&folder, "era locate g.era GATT --json").0;
    assert!(json.contains(r##""record":"#1""##) && json.contains(r#""record":"""#), "{json}");
}

#[test]
fn gaps_get_a_hint_and_can_be_left_out() {
    let folder = indexed(r">a\nGATTACANNNNNNNNNNNNC\n>b\nTNNNNNNNNNNNNGATTACA\n");
    for (question, rows) in [
        ("common g.era", "7\t2\tGATTACA\n"),
        ("dups g.era -l 7", "a\t0\t7\nb\t13\t20\n"),
        ("repeats g.era --top 1", "7\t2\ta\t0\n"),
    ] {
        assert_eq!(run(&folder, &format!("era {question}")).1.matches("--acgt-only").count(), 1);
        assert_eq!(run(&folder, &format!("era {question} --acgt-only")), (rows.into(), "".into()));
    }
}

#[test]
fn a_region_counts_from_1_unless_a_record_has_its_name() {
    let folder = indexed(r">a:b\nGATTACA\n>a:b:1-2\nCC\n");
    assert_eq!(run(&folder, "era extract g.era a:b:2-4"), ("ATT\n".into(), "".into()));
    assert_eq!(run(&folder, "era extract g.era a:b:1-2").0, "CC\n");
    let (rows, messages) = run(&folder, "era extract g.era a:b:5-1,000");
    assert!(rows == "ACA\n" && messages.contains("cut off at 7"), "{rows}{messages}");
    for (region, words) in [("a:b:0-3", "1 <= A"), ("a:b:8-9", "7 symbols"), ("x:1-2", "\"x\"")] {
        assert!(run(&folder, &format!("! era extract g.era {region}")).1.contains(words));
    }
}

#[test]
fn context_keeps_to_the_record_and_to_whole_characters() {
    let folder = indexed(r">a\nGATTACA\n>b\nTAC\n");
    let rows = run(&folder, "era locate g.era TA --context 3").0;
    assert_eq!(rows, "a\t3\t5\tTA\t0\t+\tGAT\tCA\nb\t0\t2\tTA\t0\t+\t\tC\n");
    let rows = run(&indexed("даxнет"), "era locate g.era x --context 3").0;
    assert_eq!(rows, "g\t4\t5\tx\t0\t+\tа\tн\n");
}

#[test]
fn mummer_takes_the_threads_of_version_4() {
    let folder = indexed(GENOME);
    let rows = run(&folder, "era mummer -maxmatch g.era g").0;
    assert_eq!(rows.lines().count(), 2);
    assert_eq!(run(&folder, "era mummer -maxmatch -threads 2 -qthreads=2 g.era g").0, rows);
}

#[test]
fn patterns_are_the_strings_of_json_lines() {
    let folder = indexed(r#"say "hi"\nsay {"q":"hi"}"#);
    folder.write("test.jsonl", "{\"text\":\"say \\\"hi\\\"\",\"q\":\"hi\"}\n");
    folder.write("other", "{\"q\":\"hi\"}\n");
    folder.write("whole", "\"\nsay");
    assert_counts(&folder, "-f test.jsonl", &[1], &[]);
    assert_counts(&folder, "-f test.jsonl --field q", &[2], &[]);
    assert_counts(&folder, "-f other", &[1], &["--field"]);
    assert_counts(&folder, "-f other --format lines", &[1], &[]);
    assert_counts(&folder, "-f whole --format raw", &[1], &[]);
    assert_counts(&folder, "-f whole --field q", &[6, 2], &["no effect"]);
}

#[test]
fn a_field_is_found_in_any_container() {
    let folder = TestFolder::empty();
    folder.write("a.json", r#"[{"text":"say \"hi\""}]"#);
    folder.write("a.jsonl", r#"{"doc":{"text":"say \"hi\""}}"#);
    folder.write("a.csv", "Report\nId;Text\n1;\"say \"\"hi\"\"\"\n");
    run(&folder, "tar czf a.tar.gz a.json");
    for input in
        ["a.json", "a.jsonl --field doc.text", "a.csv --field text", "a.tar.gz", "- < a.tar.gz"]
    {
        run(&folder, &format!("era build {input} -o g.era --force"));
        assert_counts(&folder, "'say \"hi\"' text", &[1, 0], &[]);
    }
    let rows = run(&folder, "era count g.era -f a.csv --field text --name-field id --names").0;
    assert_eq!(rows, "1\t1\n");
}

#[test]
fn a_wrong_character_is_one_error_with_chars_and_else_gets_a_warning() {
    let folder = indexed("да ал, 你好世界");
    assert_counts(&folder, "'дя ал' 你坏世界 --mismatches 1 --chars", &[1, 1], &[]);
    assert_counts(&folder, "'дя ал' 你坏世界 --mismatches 1", &[0, 0], &["--chars"]);
    assert_counts(&folder, "'ДА АЛ' -i", &[1], &[]);
    let rows = |command: &str| run(&folder, &format!("era {command} --chars")).0;
    assert_eq!(rows("locate g.era 好世 --context 2"), "g\t8\t10\t好世\t0\t+\t 你\t界\n");
    assert_eq!(rows("extract g.era g 8 10") + &rows("extract g.era g:1-2"), "好世\nда\n");
    assert_eq!(rows("records g.era"), "g\t11\n");
    assert_eq!(rows("repeats g.era -l 1 --strings"), "1\t2\t \n1\t2\tа\n");
    assert_eq!(rows("dups g.era -l 1 --keep-first"), "g\t3\t4\ng\t6\t7\n");
    assert_eq!(rows("kmers g.era -k 10"), "а ал, 你好世界\t1\nда ал, 你好世\t1\n");
    assert_eq!(indexed(GENOME).era("count g.era A --chars").status.code(), Some(2));
}

#[test]
fn both_strands_count_for_kmers_repeats_and_dups() {
    let folder = indexed(r">a\nGATTACA\n>b\nCTGTAATCC\n");
    let rows = |command: &str| run(&folder, &format!("era {command}")).0;
    assert_eq!(rows("kmers g.era -k 6 --canonical --min-count 2"), "ATTACA\t2\nGATTAC\t2\n");
    assert_eq!(rows("repeats g.era -l 5 --both-strands"), "a\t0\tb\t1\t7\t-\n");
    assert_eq!(rows("dups g.era -l 5 --both-strands --keep-first"), "b\t1\t8\n");
    assert_eq!(rows("count g.era AT CC G --records"), "AT\t2\t2\nCC\t1\t1\nG\t2\t2\n");
}

#[test]
fn mummer_advises_no_flag_that_it_lacks() {
    let folder = indexed(GENOME);
    for content in ["@read\nACGT\n+\nIIII\n", ">q\nAC?GT\n", "ACGT\n", ">q\nAC\x1AGT\n", "CRAM\x03"]
    {
        folder.write("bad", content);
        for files in ["g bad", "bad g"] {
            let output = folder.era(&format!("mummer {files}"));
            let message = String::from_utf8(output.stderr).unwrap();
            assert!(!output.status.success() && message.contains("era: bad"), "{message}");
            assert!(!message.contains("--"), "{message}");
        }
    }
}

#[test]
fn a_case_that_cannot_match_gets_a_warning() {
    assert_counts(&indexed(r"Привет\xff"), "привет -i", &[0], &["not valid UTF-8"]);
    let masked = TestFolder::empty().with_file("g", ">g\nacgtacgt\n");
    run(&masked, "era build g -o g.era --keep-case");
    assert_counts(&masked, "ACGT", &[0], &["-i"]);
    assert_counts(&masked, "ACGT -i", &[2], &[]);
}
