//! FASTA and FASTQ.

use super::*;
use crate::input::records::LONGEST_NAME;

const FASTA: &str = ">one café 😀\nACGTACGTAC\nGGNN\n>empty\n>two\nMKVLAAG*-\n";
const ROWS: [&str; 3] = ["one=ACGTACGTACGGNN", "empty=", "two=MKVLAAG*-"];
const FASTQ: &str = "@one x\nACGT\nac\n+one x\n@+II\n+@\n@empty\n\n+\n\n@two\nGG.N\n+\n@III\n";

#[test]
fn saved_forms_give_the_clean_records() {
    let fastq_rows = ["one=ACGTAC", "empty=", "two=GG.N"];
    for (text, extension, rows) in [(FASTA, "x.fa", ROWS), (FASTQ, "x.fq", fastq_rows)] {
        for (form, bytes) in saved_forms(text) {
            for name in [extension, "unnamed"] {
                let read = read(name, &bytes);
                assert_eq!(read.rows(), rows, "{form} as {name}");
                assert!(read.warnings().is_empty(), "{form} as {name}");
                assert!(read.summary.sequences && read.summary.case_folded && !read.summary.utf8);
            }
        }
    }
}

#[test]
fn typed_forms_of_fasta_give_the_clean_records() {
    let forms: [&[u8]; 7] = [
        b">one\nacgtACGTac\nggnn\n>empty\n>two\nmkvlaag*-\n",
        b">one\tx\n ACGTA\tCGTAC \nGG NN\n \t\n>empty \n>  two x\nMKVLAAG*-\t\n",
        b">one\n        1 acgtacgtac 10\n       11 ggnn\n>empty\n>two\n1MKVLAAG*-9\n",
        b"# a, b\n>one\n;c > d\nACGTACGTAC\n!e\nGGNN\n>empty\n#f\n>two\nMKVLAAG*-\n;g",
        b">one caf\xE9 \xFF\nACGTACGTAC\xA0\nGGNN\n>empty\n>two\nMKVLAAG*-\n",
        ">one\nACGTA\u{A0}CGTAC\u{200B}\nGGNN\n  >empty\n>two\nMKVLAAG*-\n".as_bytes(),
        "\u{FEFF}>one\nACGTACGTACGGNN\n\u{FEFF}>empty\n\u{FEFF}>two\nMKVLAAG*-\n".as_bytes(),
    ];
    for form in forms {
        for name in ["x.fa", "unnamed"] {
            let read = read(name, form);
            assert_eq!(read.rows(), ROWS, "{} as {name}", form.escape_ascii());
            assert!(read.warnings().is_empty());
        }
    }
}

#[test]
fn a_title_is_skipped_with_a_warning() {
    for name in ["x.fa", "unnamed"] {
        let read = read(name, format!("My sequences, 2 of them\n------\n\n{FASTA}"));
        assert_eq!(read.rows(), ROWS);
        read.assert_one_warning("line 1 (and 1 more): text above the first header");
    }
}

#[test]
fn digits_that_are_no_positions_are_dropped_with_a_warning() {
    for line in ["0123".repeat(9), "40 38 ".repeat(9)] {
        let read = read("x.fa", format!(">a\n100000001 AC 100000002\n>b\nT{line}\n"));
        assert_eq!(read.rows(), ["a=AC", "b=T"]);
        read.assert_one_warning("too many digits");
    }
}

#[test]
fn case_can_be_kept_and_names_keep_their_bytes() {
    let options = InputOptions { keep_case: true, ..InputOptions::default() };
    let read = try_read("x.fa", b">caf\xE9\nacGT\n", &options).unwrap();
    assert_eq!(read.rows(), ["caf\\xe9=acGT"]);
    assert!(read.summary.sequences && !read.summary.case_folded);
}

#[test]
fn repeated_and_empty_names_are_kept_with_one_warning_each() {
    let read = read("x.fa", ">a\nA\n>\nC\n>b\nG\n>a again\nT\n>a\nN\n> \nA");
    assert_eq!(read.rows(), ["a=A", "=C", "b=G", "a=T", "a=N", "=A"]);
    let expected = [
        "x.fa, line 7, \"a\" (and 1 more): a record name is repeated; all records are kept",
        "x.fa, line 3 (and 1 more): a record has an empty name; it is kept",
    ];
    assert_eq!(read.warnings(), expected);
}

#[test]
fn broken_fasta_names_the_line() {
    assert_rejected("x.fa", ">a\r\nACGT\r\n\r\nAC?T\r\n", 4, "\"?\" cannot be part");
    assert_rejected("unnamed", ">a\nACGT\nAC?T\n", 3, "\"?\" cannot be part");
    assert_rejected("x.fa", ">a\nACGT>b\nAC\n", 2, "add a line break");
    assert_rejected("x.fa", ">a\rAC\rGé\r", 3, "\"é\"");
    assert_rejected("x.fa", ">a\nAC\0\0\0", 2, "\"\\0\"");
    assert_rejected("x.fa", ">a\nAC\n\x1A\nGT\n", 4, "Ctrl-Z");
    assert_rejected("x.fa", "ACGT\nACGT\n", 2, "needs a header");
    assert_rejected("x.fa", format!("{}\n>a\nAC\n", "ACGT".repeat(15)), 1, "needs a header");
    assert_rejected("x.fa", "a b\n".repeat(30_000), 21_846, "needs a header");
    assert_rejected("x.fa", FASTQ, 1, "--format fastq");
    let wide = utf16("\u{FEFF}>a\nAC\nGT", u16::to_le_bytes);
    assert_rejected("x.fa", &wide[..wide.len() - 1], 3, "UTF-16");
    assert_rejected("x.fa", [&wide[..], b"\x00\xDCA\0"].concat(), 3, "UTF-16");
}

#[test]
fn broken_fastq_names_the_line() {
    let cases = [
        ("@b\nACGT\n+\nIIIII\n", 8, "4 symbols but 5 qualities"),
        ("@b\nACGT\n+\nIII\n@cc\nA\n+\nI\n", 9, "\"b\" from line 5 has 4 symbols but 6"),
        ("@b\nACGT\n+\nIII\n", 8, "truncated"),
        ("@b\nACGT\n+", 7, "truncated"),
        ("@b\nACGT\n", 6, "no + line"),
        ("@b", 5, "no + line"),
        ("@b\nACGT\n+c\nIIII\n", 7, "+ line for \"c\""),
        ("@b\nAC GT\n+\nII II\n", 6, "a blank in its sequence"),
        ("@b\nACGT\n+\nII\0I\n", 8, "in its qualities"),
        ("@b\nACGT\n@c\nACGT\n+\nIIII\n", 7, "\"@\" in its sequence"),
        ("+\nII\n", 5, "must start with @"),
    ];
    for (second, line, words) in cases {
        for name in ["x.fq", "unnamed"] {
            assert_rejected(name, format!("@a\nAC \n+\nII\t\n{second}"), line, words);
        }
    }
    assert_rejected("x.fq", FASTA, 1, "--format fasta");
}

#[test]
fn names_have_a_limit_and_descriptions_none() {
    let name = "n".repeat(LONGEST_NAME);
    let read = read("x.fa", format!(">{name} {name}{name}{name}\nA\n"));
    assert_eq!(read.rows(), [format!("{name}=A")]);
    assert_rejected("x.fa", format!(">a\n>{name}n\nA\n"), 2, "limit of 65535 bytes");
    assert_rejected("x.fq", format!("@{name}n\nA\n+\nI\n"), 1, "limit of 65535 bytes");
}

#[test]
fn random_records_survive_any_wrapping() {
    let mut rng = fastrand::Rng::with_seed(2);
    let (mut fasta, mut fastq, mut rows) = (String::new(), String::new(), Vec::new());
    for number in 0..60 {
        let length = if number == 7 { 300_000 } else { rng.usize(..200) };
        let width = if number % 7 == 0 { length.max(1) } else { rng.usize(1..90) };
        let wrapped = |text: &str| -> String {
            text.as_bytes().chunks(width).map(|line| format!("{}\n", line.escape_ascii())).collect()
        };
        let symbols = random_text(&mut rng, b"ACGTNacgtnZz*-", length);
        let qualities = random_text(&mut rng, b"@+>I!~", length);
        fasta += &format!(">r{number} d\n{}", wrapped(&symbols));
        fastq += &format!("@r{number} d\n{}+\n{}", wrapped(&symbols), wrapped(&qualities));
        rows.push(format!("r{number}={}", symbols.to_uppercase()));
    }
    assert_eq!(read("unnamed", fasta).rows(), rows);
    assert_eq!(read("unnamed", fastq).rows(), rows);
}

#[test]
fn exactly_letters_stops_and_gaps_are_symbols_at_any_place() {
    for byte in (0..=255u8).filter(|byte| !b"\n\r\x1A".contains(byte)) {
        for place in [1, 15, 16, 33, 39] {
            let mut line = [b'A'; 40];
            line[place] = byte;
            let file = [b">a\n", &line[..]].concat();
            let read = read_bytes("x", &file, &options(Format::Fasta), usize::MAX);
            let expected = match byte {
                b'A'..=b'Z' | b'a'..=b'z' | b'*' | b'-' | b'.' => Some(line.to_ascii_uppercase()),
                b'0'..=b'9' | b' ' | b'\t' | 0x0B | 0x0C | 0xA0 => Some(vec![b'A'; 39]),
                _ => None,
            };
            assert_eq!(read.ok().map(|mut read| read.records.remove(0).1), expected, "{byte}");
        }
    }
}
