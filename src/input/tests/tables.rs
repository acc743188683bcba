//! CSV and TSV.

use super::*;

pub(super) const TABLE: &str = "id,text,n\na,\"say \"\"hi\"\", café\",3\nb,plain words,4\nc,,5\n";
const TEXTS: [&str; 3] = ["say \"hi\", café", "plain words", ""];

fn table(name: &str, bytes: impl AsRef<[u8]>) -> Result<Collected, String> {
    try_read(name, bytes.as_ref(), &with_field("text"))
}

impl Collected {
    fn texts(&self) -> Vec<&str> {
        self.records.iter().map(|(_, text)| str::from_utf8(text).unwrap()).collect()
    }
}

#[test]
fn a_table_reads_alike_however_it_is_saved() {
    let delimited = |by: &str| TABLE.replace(", ", "\0").replace(',', by).replace('\0', ", ");
    let spreadsheet_forms = [
        ("semicolons", delimited(";")),
        ("tabs", delimited("\t")),
        ("padded", delimited(", ")),
        ("Excel's hint", format!("sep=;\n{}", delimited(";"))),
        ("another case", TABLE.replace("text", "Text ")),
        ("an empty last column", TABLE.replace('\n', ",\n")),
        ("empty rows", TABLE.replace("b,", ",,\n  \nb,") + ",,\n"),
        (
            "all in quotes",
            TABLE.replace("id,text,n", "\"id\",\"text\",\"n\"").replace(",,", ",\"\","),
        ),
    ];
    for (layout, text) in [("clean", TABLE.to_owned())].into_iter().chain(spreadsheet_forms) {
        for (form, bytes) in saved_forms(&text) {
            let read = table("a.CSV", bytes).unwrap();
            assert_eq!(read.texts(), TEXTS, "{layout}, {form}");
            assert_eq!(read.records[2].0, b"3");
            assert!(read.summary.utf8 && read.warnings().is_empty(), "{layout}, {form}");
        }
        assert_eq!(table("stdin", &text).unwrap().texts(), TEXTS, "{layout}");
    }
    for title in
        ["A report,,\n,,\n", "# Exported: today\n# By: \"me\n", "Text\n", "Details,,Values\n"]
    {
        let read = table("a.csv", format!("{}{TABLE}", title.replace("\"me", "me"))).unwrap();
        assert_eq!(read.texts(), TEXTS);
        read.assert_one_warning("the rows above it are skipped");
    }
    let read = table("a.csv", b"text,n\ncaf\xE9 \x80,1\n").unwrap();
    assert_eq!(read.texts(), ["café €"]);
    read.assert_one_warning("line 2: the cell is not UTF-8");
}

#[test]
fn any_cells_come_back_as_they_were_written() {
    let mut rng = fastrand::Rng::with_seed(2);
    for delimiter in [",", ";", "\t"] {
        for columns in 1..4 {
            let column = rng.usize(..columns);
            let mut header = vec!["other"; columns];
            header[column] = "text";
            let (mut file, mut expected) = (header.join(delimiter) + "\r\n", Vec::new());
            for _ in 0..60 {
                let mut cell = || {
                    let length = rng.usize(..40);
                    random_text(&mut rng, b"ab ,;\t\"\r\n", length) + "é"
                };
                let cells: Vec<_> = (0..columns).map(|_| cell()).collect();
                let quoted = cells.iter().map(|cell| format!("\"{}\"", cell.replace('"', "\"\"")));
                file += &(quoted.collect::<Vec<_>>().join(delimiter) + "\r\n");
                expected.push(cells[column].clone());
            }
            assert_eq!(table("a.csv", file).unwrap().texts(), expected);
        }
    }
}

#[test]
fn one_column_has_no_delimiter() {
    assert_eq!(table("a.csv", "text\na\nText; b\nc\n").unwrap().texts(), ["a", "Text; b", "c"]);
    assert_eq!(
        table("a.csv", "text\na, b; c\n\"\"\n\"d\"\n").unwrap().texts(),
        ["a, b; c", "", "d"]
    );
}

#[test]
fn without_a_field_it_stays_raw() {
    for format in [Format::Auto, Format::Csv] {
        let read = try_read("a.csv", TABLE.as_bytes(), &options(format)).unwrap();
        assert_eq!(read.texts(), [TABLE]);
        read.assert_one_warning("--field");
    }
}

#[test]
fn a_column_names_the_records() {
    let named = InputOptions { name_field: Some("ID".into()), ..with_field("n") };
    assert_eq!(try_read("a.csv", TABLE.as_bytes(), &named).unwrap().rows(), ["a=3", "b=4", "c=5"]);
}

#[test]
fn a_missing_column_is_an_error_that_lists_the_others() {
    let error = table("a.csv", "id;body\n1;text\n2;x\n").unwrap_err();
    assert!(error.contains("no column \"text\"") && error.contains("\"id\", \"body\""), "{error}");
    assert!(table("a.csv", "text,text\n1,2\n").unwrap_err().contains("twice"));
    assert_eq!(table("a.csv", "Text,text\n1,2\n").unwrap().texts(), ["2"]);
}

#[test]
fn a_bad_row_is_an_error_or_an_empty_record() {
    let skipping = InputOptions { skip_bad: true, ..with_field("text") };
    for row in ["2,a, b", "2", "2,\"open", "2,\"a\" and \"b\"", "2,\"a\"b"] {
        let file = format!("id,text\r\n1,\"two\nlines\"\r\n{row}\r\n3,c\r\n4,\"d\"\r\n");
        let error = table("a.csv", &file).unwrap_err();
        assert!(error.starts_with("a.csv, line 4: ") && error.contains("--skip-bad"), "{error}");
        let read = try_read("a.csv", file.as_bytes(), &skipping).unwrap();
        assert_eq!(read.texts(), ["two\nlines", "", "c", "d"], "{row}");
        read.assert_one_warning("1 bad record became empty; the first: a.csv, line 4");
    }
    for cut in ["id,text,n\n1,\"ab", "id,text,n\n1,ab", "id,text\n1,\"a\"\""] {
        assert!(table("a.csv", cut).unwrap_err().contains("truncated"), "{cut}");
    }
    table("a.csv", "id,text,n\n1,a\n").unwrap().assert_one_warning("line 2: the row has fewer");
}

#[test]
fn quotes_are_text_in_a_tsv_file_that_does_not_use_them() {
    let lines = ["\"Hello", "plain", "\"Yes\" she said", "\"whole\"", "\"open"];
    let rows: String = lines.iter().map(|line| format!("1\t{line}\n")).collect();
    let read = table("a.tsv", format!("id\ttext\n{rows}")).unwrap();
    assert_eq!(read.texts(), lines);
    read.assert_one_warning("all quotes in this table are text");
    // Beyond the rows that are sampled.
    let late = table("a.tsv", format!("id\ttext\n{}{rows}", "1\t\"x\"\n".repeat(300))).unwrap();
    assert_eq!(late.texts()[300..], lines);
    late.assert_one_warning("line 302: a quote has no partner");
}
