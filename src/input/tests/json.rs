//! Arrays of objects, nested fields, names and bad lines.

use serde_json::{Value, json};

use super::*;

const ARRAY: &str = "[\n  {\"text\": \"say \\\"hi\\\"\", \"n\": [{\"text\": 1}]},\n  {\"n\": 2,\n\"text\": \"é\"}\n]\n";

fn rows(text: &str, options: &InputOptions) -> Result<Vec<String>, String> {
    try_read("a.jsonl", text.as_bytes(), options).map(|read| read.rows())
}

#[test]
fn an_array_reads_alike_however_it_is_saved() {
    let expected = ["1=say \\\"hi\\\"", "2=\\xc3\\xa9"];
    for (form, bytes) in saved_forms(ARRAY) {
        for name in ["a.json", "a.jsonl", "a"] {
            let read = read(name, &bytes);
            assert_eq!(read.rows(), expected, "{form}");
            assert!(read.summary.utf8 && read.warnings().is_empty(), "{form}");
        }
    }
    assert_eq!(
        read("a.json", "{\n \"text\": \"a\"\n}\n{\n \"text\": \"b\"\n}").rows(),
        ["1=a", "2=b"]
    );
}

#[test]
fn other_json_stays_raw_with_a_warning() {
    for (name, text) in
        [("a.json", "{\n\"name\": \"era\"\n}"), ("a", "[{\"body\":\"x\"}]"), ("a.JSON", "[1]")]
    {
        let read = read(name, text);
        assert_eq!(read.records[0].1, text.as_bytes());
        read.assert_one_warning("--field");
    }
    assert_eq!(try_read("a", b"[{\"body\":\"x\"}]", &with_field("body")).unwrap().rows(), ["1=x"]);
}

#[test]
fn a_truncated_or_flawed_array_is_an_error() {
    let json = options(Format::Json);
    for end in 1..ARRAY.len() - 1 {
        let error = try_read("a", &ARRAY.as_bytes()[..end], &json).unwrap_err();
        assert!(error.starts_with("a, line "), "{error}");
    }
    assert_rejected("a", "[{\"text\":\"a\"},\n{\"b\":1}]", 2, "element 2: the object has no field");
    assert_rejected("a", "[{\"text\":\"a\"},]", 1, "\"]\" is out of place");
    assert_rejected("a", "[{\"text\":\"a\"},\"b\"]", 1, "element 2: it is not an object");
}

/// The rule of the manual: the longest first key wins, and so on from there.
fn member<'a>(object: &'a Value, field: &str) -> Option<&'a Value> {
    let nested = |(dot, _)| member(object.get(&field[..dot])?, &field[dot + 1..]);
    object.get(field).or_else(|| field.rmatch_indices('.').find_map(nested))
}

fn random_value(rng: &mut fastrand::Rng, depth: usize) -> Value {
    match if depth == 0 { 9 } else { rng.usize(..if depth < 4 { 10 } else { 5 }) } {
        0 => json!(rng.u8(..)),
        1..5 => json!(random_text(rng, b"xy\"\n", 30)),
        5 => json!([random_value(rng, depth + 1)]),
        _ => {
            let keys = ["a", "b", "c", "a.b", "b.c", "a.b.c", "ab", ""];
            (0..4).map(|_| (keys[rng.usize(..keys.len())], random_value(rng, depth + 1))).collect()
        }
    }
}

/// `serde_json` writes keys sorted, which would put the better match last every time.
fn shuffled(rng: &mut fastrand::Rng, value: &Value) -> String {
    let Value::Object(object) = value else { return value.to_string() };
    let mut members: Vec<_> =
        object.iter().map(|(key, value)| format!("{key:?}:{}", shuffled(rng, value))).collect();
    rng.shuffle(&mut members);
    format!("{{{}}}", members.join(","))
}

#[test]
fn a_dotted_field_finds_what_a_walk_of_the_value_finds() {
    let (mut rng, mut found) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..400 {
        let object = random_value(&mut rng, 0);
        let line = shuffled(&mut rng, &object);
        for field in ["a.b", "a.b.c"] {
            let read = read_bytes("a.jsonl", line.as_bytes(), &with_field(field), 7).ok();
            let text = read.map(|mut read| read.records.remove(0).1);
            let expected = member(&object, field).and_then(Value::as_str);
            assert_eq!(text.as_deref(), expected.map(str::as_bytes), "{field} in {line}");
            found += usize::from(text.is_some());
        }
    }
    assert!(found > 100);
}

#[test]
fn a_member_names_the_record_wherever_it_stands() {
    let named = InputOptions { name_field: Some("meta.id".into()), ..InputOptions::default() };
    let long = "é".repeat(100);
    let lines = format!(
        "{{\"meta\":{{\"id\":\"a b\"}},\"text\":\"x\"}}\n{{\"text\":\"{long}\",\"meta.id\":17}}\n\
         {{\"text\":\"\",\"meta\":{{\"id\":null}}}}\n"
    );
    let read = try_read("a.jsonl", lines.as_bytes(), &named).unwrap();
    let expected = [("a b", "x"), ("17", &long), ("3", "")];
    assert_eq!(read.records, expected.map(|(name, text)| (name.into(), text.into())));
    read.assert_one_warning("line 3: the name is null");
    assert!(
        rows("{\"text\":\"x\"}", &named).unwrap_err().contains("with --name-field (it has: text)")
    );
    let too_long = format!("{{\"text\":\"x\",\"meta.id\":\"{}\"}}", "n".repeat(70_000));
    assert!(rows(&too_long, &named).unwrap_err().contains("limit of 65535"));
}

#[test]
fn bad_lines_become_empty_records_and_are_counted() {
    let skipping = InputOptions { skip_bad: true, ..InputOptions::default() };
    let bad = ["{\"text\":\"half", "{\"text\":null}", "{\"text\":\"x\"} y", "[]", "{\"a\":\"b\"}"];
    for line in bad {
        let lines = format!("{{\"text\":\"a\"}}\n{line}\n{{\"text\":\"b\"}}\n{line}");
        let read = try_read("a.jsonl", lines.as_bytes(), &skipping).unwrap();
        assert_eq!(read.rows(), ["1=a", "2=", "3=b", "4="]);
        read.assert_one_warning("2 bad records became empty; the first: a.jsonl, line 2: ");
        assert_rejected("a.jsonl", lines, 2, "--skip-bad");
    }
    let array = "[{\"text\":\"a\"},[{\"text\":\"b\"}],\"c\",{},{\"text\":\"d\"}]";
    assert_eq!(rows(array, &skipping).unwrap(), ["1=a", "2=", "3=", "4=", "5=d"]);
    try_read("a.fa", b">a\nA\n", &skipping).unwrap().assert_one_warning("--skip-bad has no effect");
}
