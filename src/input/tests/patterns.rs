//! Pattern files.

use super::*;
use crate::input::fuzzing::pattern_file;
use crate::input::{InputError, Pattern};

/// Each pattern as `name=symbols` or `symbols`, or the error.
#[track_caller]
fn patterns(bytes: &[u8], sequences: bool) -> Vec<String> {
    let row = |found: Result<Pattern, InputError>| match found {
        Ok(Pattern { name: Some(name), symbols, .. }) => {
            format!("{}={}", name.escape_ascii(), symbols.escape_ascii())
        }
        Ok(Pattern { name: None, symbols, .. }) => String::from_utf8(symbols).unwrap(),
        Err(error) => error.to_string(),
    };
    let rows = |chunk| pattern_file("x", bytes, chunk).for_sequences(sequences).map(row).collect();
    let whole: Vec<_> = rows(usize::MAX);
    assert_eq!(rows(1), whole);
    whole
}

#[test]
fn saved_forms_give_the_clean_patterns() {
    let files = [
        ("acGT\n two é \n# 3\n", &["acGT", " two é ", "# 3"][..]),
        (">a x\nac\nGT\n>b\n>c\nTT\n", &["a=acGT", "b=", "c=TT"]),
        ("@a\nacGT\n+\nIIII\n", &["a=acGT"]),
        ("> quoted words\n{\"text\":\"x\"}\n", &["> quoted words", "{\"text\":\"x\"}"]),
    ];
    for (text, expected) in files {
        for (form, bytes) in saved_forms(text) {
            assert_eq!(patterns(&bytes, false), expected, "{form}");
            assert_eq!(patterns(&compression::gzip(&bytes), false), expected, "{form}");
        }
    }
    assert!(patterns(b"", false).is_empty());
}

#[test]
fn a_string_of_json_lines_is_named_by_its_line() {
    for (form, bytes) in saved_forms("{\"text\":\"x\"}\n") {
        let expected = if form == "blank lines" { "2=x" } else { "1=x" };
        assert_eq!(patterns(&bytes, false), [expected], "{form}");
    }
}

#[test]
fn lines_for_sequences_lose_what_fasta_loses() {
    let file = "# probes\n acGT \n \t\n1 GG\u{A0}TT\nA?#\n";
    assert_eq!(patterns(file.as_bytes(), true), ["acGT", "GGTT", "A?#"]);
}

#[test]
fn an_error_comes_after_the_patterns_before_it_and_ends_the_file() {
    let rows = patterns(b"@a\nAC\n+\nII\n@b\nAC\n+\nIII\n@c\nA\n+\nI\n", false);
    assert!(matches!(&rows[..], [a, error] if a == "a=AC" && error.starts_with("x, line 8: ")));
}

#[test]
fn a_skipped_title_is_reported() {
    let mut file = pattern_file("x", b"My probes\n>a\nACGT\n", usize::MAX);
    assert_eq!(file.by_ref().count(), 1);
    let warnings: Vec<_> = file.warnings().map(|warning| warning.to_string()).collect();
    assert_eq!(warnings, ["warning: x, line 1: text above the first header is skipped"]);
}

#[test]
fn no_guess_and_no_loss_goes_without_a_warning() {
    let files = [
        (">=\nthe\nand\n", false, Some("read as FASTA")),
        (">p1\nmkvlaag\n>p2\nmkv laag\n", true, Some("each line is a pattern")),
        ("ACGT\n27F AGAGTTTGATC\n", true, Some("line 2: digits or inner blanks")),
        ("fwd\tGAATTC\n", true, Some("line 1: digits or inner blanks")),
        ("# 2 probes\n GAATTC \nACGT\n", true, None),
        ("two words 2\n", false, None),
    ];
    for ((text, sequences, expected), chunk) in files.into_iter().flat_map(|f| [(f, 1), (f, 99)]) {
        let mut file = pattern_file("x", text.as_bytes(), chunk).for_sequences(sequences);
        assert!(file.by_ref().all(|pattern| pattern.is_ok()));
        let warnings: String = file.warnings().map(|warning| warning.to_string()).collect();
        assert!(expected.map_or(warnings.is_empty(), |words| warnings.contains(words)), "{text}");
    }
}

#[test]
fn a_pattern_may_take_a_quarter_of_the_memory() {
    let longest = "A".repeat(fuzzing::MEMORY as usize / 4);
    let mut file = pattern_file("x", format!("{longest}\n{longest}A\n").as_bytes(), usize::MAX);
    assert_eq!(file.next().unwrap().unwrap().symbols.len(), longest.len());
    let error = file.next().unwrap().unwrap_err().to_string();
    assert!(error.starts_with("x, line 2: the pattern is longer than the limit of 1572864"));
}
