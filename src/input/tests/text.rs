//! Raw input, lines and JSON Lines.

use serde_json::json;

use super::*;

#[test]
fn raw_input_is_never_altered() {
    let mut samples: Vec<_> = saved_forms("Plain words,\né and all.\n");
    samples.push(("all bytes", (0..=255).collect()));
    for (form, bytes) in samples {
        let read = read("x.txt", &bytes);
        assert_eq!(read.summary.utf8, str::from_utf8(&bytes).is_ok(), "{form}");
        assert_eq!(read.records, [(b"x.txt".to_vec(), bytes)], "{form}");
        assert_eq!(read.notices, ["reading x.txt as raw"]);
        assert!(!read.summary.sequences && !read.summary.case_folded);
    }
}

#[test]
fn lines_are_taken_byte_for_byte() {
    let lines = |bytes: &[u8]| try_read("x", bytes, &options(Format::Lines)).unwrap();
    assert_eq!(lines(b"a B\n\n>\x1A\0\nlast").rows(), ["1=a B", "2=", "3=>\\x1a\\x00", "4=last"]);
    assert_eq!(lines(b"a\n\n").rows(), ["1=a", "2="]);
    let dos = lines(b"a\r\nb\r\n");
    assert_eq!(dos.rows(), ["1=a\\r", "2=b\\r"]);
    dos.assert_one_warning("line 1 (and 1 more): the line holds a carriage return");
    lines("\u{FEFF}a\n".as_bytes()).assert_one_warning("byte-order mark");
    assert!(lines("é\n😀".as_bytes()).summary.utf8);
    assert!(!lines(b"\xC3\n\xA9").summary.utf8);
}

#[test]
fn saved_forms_of_json_lines_give_the_clean_records() {
    let text = "{\"id\": 1, \"text\": \"é\\n\\ud83d\\ude00\"}\n { \"te\\u0078t\":\"\" } \n";
    for (form, bytes) in saved_forms(text) {
        for name in ["x.jsonl", "unnamed"] {
            let read = read(name, &bytes);
            let texts: Vec<_> = read.records.iter().map(|(_, text)| &text[..]).collect();
            assert_eq!(texts, ["é\n😀".as_bytes(), b""], "{form} as {name}");
            assert!(read.summary.utf8 && read.warnings().is_empty());
        }
    }
}

#[test]
fn the_field_is_a_member_of_the_outer_object() {
    let file = br#"{"m":{"body":"no"},"l":["body","x"],"text":"no","body":"Yes","n":NaN}

{"bod":1,"bodyy":2,"body":"too"}"#;
    let options = InputOptions { field: Some("body".into()), ..InputOptions::default() };
    assert_eq!(try_read("unnamed", file, &options).unwrap().rows(), ["1=Yes", "3=too"]);
    try_read("x", b"words", &options).unwrap().assert_one_warning("--field has no effect");
}

#[test]
fn strings_that_are_not_unicode_are_kept_with_a_warning() {
    let halves = read("x.jsonl", r#"{"text":"\ud83dA\ude00\ud83d\ud83d\ude00\ud83d\u0041\ud83d"}"#);
    assert_eq!(halves.records[0].1, "\u{FFFD}A\u{FFFD}\u{FFFD}😀\u{FFFD}A\u{FFFD}".as_bytes());
    halves.assert_one_warning("surrogate");
    let latin1 = read("x.jsonl", b"{\"text\":\"caf\xE9\"}");
    assert_eq!((latin1.rows(), latin1.summary.utf8), (vec!["1=caf\\xe9".into()], false));
    latin1.assert_one_warning("not valid UTF-8");
}

#[test]
fn bad_json_names_the_line() {
    let cases = [
        (r#"{"id":1,"body":"x"}"#, "no field \"text\"; choose one with --field (it has: id, body)"),
        (r#"{"text":null}"#, "not a string"),
        (r#"{"text":"a","text":"b"}"#, "twice"),
        (r#"{"text":"a""#, "ends inside"),
        (r#"{"text":"a",}"#, "\"}\" is out of place"),
        (r#"{"text":"a"}{"text":"b"}"#, "out of place"),
        (r#"["text"]"#, "out of place"),
        (r#"{"text":"a","n":01}"#, "\"01\" is not a value"),
        (r#"{"text":"\x"}"#, "backslash"),
        (r#"{"text":"\u12"}"#, "hexadecimal"),
        ("{\"text\":\"a\tb\"}", "unescaped"),
        (&format!("{{\"a\":{}", "[".repeat(10_000)), "limit of 10000"),
        (&format!("{{\"a\":{}}}", "1".repeat(10_001)), "limit of 10000"),
    ];
    for (line, words) in cases {
        for name in ["x.jsonl", "unnamed"] {
            assert_rejected(name, format!("{{\"text\":\"fine\"}}\n\n{line}\n"), 3, words);
        }
    }
}

#[test]
fn a_line_can_be_longer_than_every_buffer() {
    let text = "a \"long\" é\n".repeat(20_000);
    let read = read("unnamed", json!({ "text": text, "z": text, &text: 1 }).to_string());
    let named = self::read("x.jsonl", json!({ "text": text, &text: text }).to_string());
    // The field comes after a key that fills the head, so only the extension can tell.
    assert_eq!(read.notices, ["reading unnamed as raw"]);
    assert_eq!(named.records, [(b"1".to_vec(), text.clone().into_bytes())]);
    assert_eq!(self::read("unnamed", json!({ "text": text }).to_string()).records, named.records);
}

#[test]
fn damaged_lines_are_judged_as_serde_json_judges_them() {
    let line =
        br#"{"a":[-1.5e+3,0,true,[],{},{"text":null}], "text":"x\"\\\/\b\f\r\t\u00e9","b":""}"#;
    let mut rng = fastrand::Rng::with_seed(3);
    (0..20_000).for_each(|_| fuzzing::json_line(&mutated(&mut rng, line)));
}

#[test]
fn a_long_wide_text_is_cut_into_pieces_at_any_byte() {
    let file = utf16(&"\u{FEFF}{\"text\":\"да 🌳€\"}\n".repeat(20_000), u16::to_le_bytes);
    for piece in 5000..5004 {
        let read = read_in_pieces("x.jsonl", &file, &InputOptions::default(), piece).unwrap();
        assert!(read.records.iter().map(|(_, text)| text).eq(["да 🌳€".as_bytes(); 20_000]));
    }
}
