//! The query commands as a user runs them, and `era mummer` beside the real `mummer`.

mod common;

use std::fs;
use std::io::Read;
use std::process::Output;

use common::needs::needs;
use common::{ERA, TestFolder, succeeded};

impl TestFolder {
    /// With the file `name`, and its index `ix`.
    fn with_index(name: &str, content: impl AsRef<[u8]>) -> Self {
        let folder = Self::empty().with_file(name, content);
        folder.rows(&format!("build {name} -o ix --memory 32M --quiet"));
        folder
    }

    /// The output of another program, if it is installed.
    fn peer(&self, program: &str, arguments: &str) -> Option<String> {
        let output = self.program(program).args(arguments.split(' ')).output();
        let output = needs(program, output.is_ok()).then(|| output.unwrap())?;
        succeeded(&output);
        Some(String::from_utf8(output.stdout).unwrap())
    }
}

const TWO_GENES: &str = ">one first\ngattacaNNNNgattaca\n>none\n>two\nCCTGTAATCGATTAGA\n";

#[test]
fn each_command_writes_its_rows() {
    let folder = TestFolder::with_index("genes.fa", TWO_GENES);
    folder.write("probes.fa", ">probe\nGATT\nAGA\n");
    for (arguments, rows) in [
        ("count ix gatta CCC -f probes.fa", "gatta 3|CCC 0|GATTAGA 1|"),
        ("count ix -f probes.fa --names --mismatches 1 --both-strands", "probe 4|"),
        (
            "locate ix GATTACA --both-strands",
            "one 0 7 GATTACA 0 +|one 11 18 GATTACA 0 +|two 2 9 GATTACA 0 -|",
        ),
        ("locate ix GATTCA --edits 1 --limit 1", "one 0 5 GATTCA 1 +|"),
        ("repeats ix -l 7", "one 0 one 11 7|"),
        ("repeats ix --top 3", "7 2 one 0|5 3 one 0|3 2 one 7|"),
        ("common ix", ""),
        ("common ix --min-records 2", "5 2 GATTA|"),
        ("kmers ix -k 5 --min-count 2", "ATTAC 2|GATTA 3|TTACA 2|"),
        ("kmers ix -k 5 --histogram", "1 11|2 2|3 1|"),
        ("dups ix -l 5", "one 0 7|one 11 18|two 9 14|"),
        ("dups ix -l 5 --keep-first", "one 11 18|two 9 14|"),
    ] {
        assert_eq!(
            folder.rows(arguments),
            rows.replace(' ', "\t").replace('|', "\n"),
            "{arguments}"
        );
        let json = folder.rows(&format!("{arguments} --json"));
        let fields = |line| serde_json::from_str::<serde_json::Map<_, _>>(line).unwrap().len();
        let expected = rows.split_terminator('|').map(|row| row.split(' ').count());
        assert!(json.lines().map(fields).eq(expected), "{arguments}: {json}");
    }
}

#[test]
fn what_is_left_out_or_refused_is_named() {
    let folder = TestFolder::with_index("rna.fa", ">r\nACGUACGUUU\n");
    folder.write("reads.fq", "@a\nACG\n+\nIII\n@b\n\n+\n\n");
    for (arguments, message) in [
        ("kmers ix -k 4", "has a U"),
        ("repeats ix -l 2 --acgt-only", "has a U"),
        ("count ix AC -f reads.fq", "reads.fq, \"b\": the pattern is empty"),
        ("count ix ACGU -f reads.fq --edits 3", "pattern 1 of reads.fq"),
    ] {
        let told = String::from_utf8(folder.era(arguments).stderr).unwrap();
        assert!(told.contains(message), "{arguments}: {told}");
    }
}

#[test]
fn a_senseless_question_gets_a_message_and_status_2() {
    let folder = TestFolder::with_index("protein.fa", ">p\nMKVLAAGMKVL\n");
    for (arguments, message) in [
        ("count ix ", "empty"),
        ("locate ix MK --edits 2", "fewer errors"),
        ("locate ix MK --both-strands", "nucleotide"),
        ("locate ix MKVL --edits 1 --mismatches 1", "cannot be used with"),
        ("count ix MK --iupac", "nucleotide"),
        ("common ix --acgt-only", "nucleotide"),
        ("dups ix -l 2 --acgt-only", "nucleotide"),
        ("repeats ix", "required"),
        ("repeats ix -l 0", "at least 1"),
        ("repeats ix --top 0", "at least 1"),
        ("repeats ix -l 2 --acgt-only", "nucleotide"),
        ("common ix --min-records 0", "at least 1"),
        ("kmers ix -k 0", "at least 1"),
        ("dups ix -l 0", "at least 1"),
        ("mummer -c ix protein.fa", "required"),
        ("mummer -b -r ix protein.fa", "cannot be used with"),
        ("mummer -mum -maxmatch ix protein.fa", "cannot be used with"),
    ] {
        let Output { status, stdout, stderr } = folder.era(arguments);
        let stderr = String::from_utf8(stderr).unwrap();
        assert_eq!((status.code(), stdout.len()), (Some(2), 0), "{arguments}");
        assert!(stderr.contains(message), "{arguments}: {stderr}");
    }
}

#[test]
fn many_hits_spill_to_the_scratch_folder_and_a_closed_pipe_ends_quietly() {
    let folder = TestFolder::with_index("run.txt", [b'a'; 100_000]);
    let rows = folder.rows("locate ix a --memory 16M --scratch .");
    let starts = rows.lines().map(|row| row.split('\t').nth(1).unwrap().parse::<u64>().unwrap());
    assert!(starts.eq(0..100_000));
    let refused = folder.era("locate ix a --memory 16M --scratch nowhere");
    assert_eq!(refused.status.code(), Some(1));
    assert!(String::from_utf8(refused.stderr).unwrap().contains("nowhere"));

    for arguments in ["locate ix a", "repeats ix -l 1", "tree ix"] {
        let mut child = folder.program(ERA).args(arguments.split(' ')).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.stderr.len()), (Some(0), 0), "{arguments}");
    }
}

#[test]
fn the_tree_of_banana_has_four_nodes_over_seven_leaves() {
    let folder = TestFolder::with_index("banana.txt", "banana");
    let dot = folder.rows("tree ix --as dot");
    let labels = |shape: &str| {
        let nodes = dot.lines().filter(|line| line.contains(shape));
        Vec::from_iter(nodes.map(|line| line.split('"').nth(1).unwrap())).join(" ")
    };
    assert_eq!(labels("ellipse"), "root a ana na");
    assert_eq!(labels("box"), "6 5 3 1 0 4 2");
    assert_eq!(
        folder.rows("tree ix an"),
        "ana\tdepth 3, 2 leaves\n  $\tposition 3\n  na$\tposition 1\n"
    );
    assert_eq!(folder.rows("tree ix b --label-length 2"), "ba…(+4)$\tposition 0\n");

    let json = folder.rows("tree ix --depth 1 --as json");
    let nodes = json.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    let nodes =
        nodes.map(|node| format!("{} {} {}", node["depth"], node["leaves"], node["position"]));
    assert_eq!(Vec::from_iter(nodes), ["0 7 null", "1 1 6", "1 3 null", "7 1 0", "2 2 null"]);
}

#[test]
fn graphviz_shows_any_label_as_text() {
    let folder = TestFolder::with_index("odd.txt", b"x\"\\N\\\n&lt;\xff\\");
    folder.write("odd.dot", folder.rows("tree ix x --as dot"));
    let Some(svg) = folder.peer("dot", "-Tsvg odd.dot") else { return };
    assert!(svg.contains(r">0: x&quot;\N\\n&amp;lt;\xff\$<"), "{svg}");
}

/// Each header with its rows, sorted. With `-s` a row has two lines.
fn sections(output: &str) -> Vec<(&str, Vec<String>)> {
    let mut sections: Vec<(&str, Vec<String>)> = Vec::new();
    for line in output.lines() {
        match (line.chars().next(), sections.last_mut()) {
            (Some(' '), Some((_, rows))) => rows.push(line.to_owned()),
            (Some('a'..='z'), Some((_, rows))) => *rows.last_mut().unwrap() += line,
            _ => sections.push((line, Vec::new())),
        }
    }
    sections.iter_mut().for_each(|(_, rows)| rows.sort());
    sections
}

fn assert_like_mummer(reference: &str, query: &str, min_length: u32) {
    let folder = TestFolder::with_index("ref.fa", reference);
    folder.write("query.fa", query);
    let mut rows = 0;
    for mode in ["-mum", "-mumreference", "-maxmatch"] {
        for flags in ["-F", "-b", "-b -c -n", "-r -c -s -L", "-n -s"] {
            let flags = format!("{mode} {flags} -l {min_length}");
            let Some(theirs) = folder.peer("mummer", &format!("{flags} ref.fa query.fa")) else {
                return;
            };
            let ours = folder.rows(&format!("mummer {flags} ix query.fa"));
            assert_eq!(sections(&ours), sections(&theirs), "{flags}\n{reference}\n{query}");
            rows += ours.lines().filter(|line| line.starts_with(' ')).count();
        }
    }
    assert!(rows > 0);
}

#[test]
fn mummer_agrees_on_a_reverse_match_that_spans_the_reference() {
    assert_like_mummer(">r\nACGGTCATTG\n", ">inside\nTTCAATGACCGTAA\n>whole\nCAATGACCGT\n", 4);
}

#[test]
fn mummer_agrees_on_a_string_once_on_one_strand_and_twice_on_the_other() {
    assert_like_mummer(">r\nTTTACGGTCATTGCCC\n", ">q\nGACGGTCATTGAGGACGGTCATTGTAACAATGACCGTC\n", 6);
}

#[test]
fn mummer_agrees_on_runs_of_n_at_record_ends() {
    let reference = ">r\nNNNNACGGTCATTGNNNNN\n>empty\n>longer_name\nNNNCCGATTANN\n";
    assert_like_mummer(reference, ">q\nNNNNNNACGGTCATTGNNN\n>none\n>p\nNNCCGATTANNNN\n", 3);
}

#[test]
fn mummer_agrees_on_mosaics_with_iupac_letters_and_tandem_repeats() {
    let mut random = fastrand::Rng::with_seed(3);
    let letters = b"ACGTACGTACGTACGTACGTACGTacgtacgtNNRYKMBVDHSWUX";
    let mut segment = |length| {
        String::from_iter((0..length).map(|_| char::from(*random.choice(letters).unwrap())))
    };
    let mut segments: Vec<String> = (0..40).map(|number| segment(5 + 3 * number)).collect();
    segments.extend([
        "N".repeat(70),
        "CA".repeat(700),
        "TG".repeat(90),
        segment(3000),
        segment(171).repeat(9),
    ]);
    let mut mosaic = |records: usize| {
        let mut record =
            || String::from_iter((0..30).map(|_| random.choice(&segments).unwrap().as_str()));
        String::from_iter((0..records).map(|number| format!(">s{number} x\n{}\n", record())))
    };
    assert_like_mummer(&mosaic(2), &mosaic(3), 20);
}

#[test]
fn mummer_agrees_on_blank_names_and_digits() {
    let folder = TestFolder::empty();
    folder.write("ref.fa", "> one\n1 ACGGTCATTG 11 CCGATTAGGA\n>two x\nTTGACC7AGGCATT\n");
    folder.write("query.fa", ">\tq\nACGGTCATTG11CCGA\n>p\n5 AATGCCT3GGTCAA\n");
    for flags in ["-maxmatch -l 4 -b -L", "-mum -l 4 -b -c -n -s"] {
        let command = format!("{flags} ref.fa query.fa");
        let Some(theirs) = folder.peer("mummer", &command) else { return };
        assert_eq!(sections(&folder.rows(&format!("mummer {command}"))), sections(&theirs));
    }
}

#[test]
fn mummer_indexes_a_fasta_reference_and_leaves_nothing_behind() {
    let folder = TestFolder::empty();
    folder.write("genes.fa", TWO_GENES);
    folder.write("query.fa", ">q\nAATGTAATCGG\n");
    folder.write("broken.fa", b"\x1f\x8b\x08");
    let rows = folder.rows("mummer -mumcand -l 8 --scratch . genes.fa query.fa");
    assert_eq!(rows, "> q\n  two          3         3         8\n");
    assert_eq!(folder.era("mummer --scratch . broken.fa query.fa").status.code(), Some(1));
    assert_eq!(folder.era("mummer --scratch . genes.fa broken.fa").status.code(), Some(1));
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 3);
}
