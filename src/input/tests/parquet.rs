//! Parquet as the crate writes it. `tests/oracles` has what pyarrow writes.

use std::sync::Arc;

use ::parquet::data_type::{ByteArray, ByteArrayType, Int64Type};
use ::parquet::file::properties::{WriterProperties, WriterPropertiesBuilder, WriterVersion};
use ::parquet::file::writer::SerializedFileWriter;
use ::parquet::schema::parser::parse_message_type;

use super::*;

/// The texts are in the column `doc.text`, in groups of 40 rows, and `id` counts from 100.
fn parquet(texts: &[Option<String>], properties: WriterPropertiesBuilder) -> Vec<u8> {
    let schema =
        "message m { required int64 id; required group doc { optional binary text (UTF8); } }";
    let schema = Arc::new(parse_message_type(schema).unwrap());
    let mut file =
        SerializedFileWriter::new(Vec::new(), schema, properties.build().into()).unwrap();
    let ids: Vec<i64> = (100..).take(texts.len()).collect();
    for (texts, ids) in texts.chunks(40).zip(ids.chunks(40)) {
        let mut group = file.next_row_group().unwrap();
        let mut column = group.next_column().unwrap().unwrap();
        column.typed::<Int64Type>().write_batch(ids, None, None).unwrap();
        column.close().unwrap();
        let mut column = group.next_column().unwrap().unwrap();
        let levels: Vec<_> = texts.iter().map(|text| i16::from(text.is_some())).collect();
        let values: Vec<ByteArray> =
            texts.iter().flatten().map(|text| text.as_str().into()).collect();
        column.typed::<ByteArrayType>().write_batch(&values, Some(&levels), None).unwrap();
        column.close().unwrap();
        group.close().unwrap();
    }
    file.into_inner().unwrap()
}

fn sample() -> Vec<Option<String>> {
    (0..100).map(|row| (row % 7 != 3).then(|| "é".repeat(row % 23))).collect()
}

fn small_pages() -> WriterPropertiesBuilder {
    WriterProperties::builder().set_write_batch_size(6).set_data_page_row_count_limit(6)
}

#[test]
fn every_layout_gives_the_strings_and_their_names() {
    let layouts = [
        WriterProperties::builder(),
        small_pages().set_dictionary_page_size_limit(100),
        small_pages().set_dictionary_enabled(false).set_writer_version(WriterVersion::PARQUET_2_0),
    ];
    let texts = sample();
    for layout in layouts {
        let file = parquet(&texts, layout);
        for (name_field, first) in [(None, 1), (Some("id".into()), 100)] {
            let read = try_read("x", &file, &InputOptions { name_field, ..with_field("doc.text") });
            let record = |(number, text): (u32, &Option<String>)| {
                (number.to_string().into_bytes(), text.clone().unwrap_or_default().into_bytes())
            };
            let read = read.unwrap();
            assert_eq!(read.records, (first..).zip(&texts).map(record).collect::<Vec<_>>());
            read.assert_one_warning("x, row 4 (and 13 more): the string is null");
            assert!(read.summary.utf8);
        }
    }
}

#[test]
fn a_column_that_does_not_fit_is_an_error_that_lists_the_others() {
    let file = parquet(&sample(), small_pages());
    for (field, words) in [("text", "no column"), ("id", "one string"), ("doc", "one string")] {
        let error = try_read("x", &file, &with_field(field)).unwrap_err();
        assert!(error.contains(words) && error.contains("\"doc.text\""), "{error}");
    }
    assert!(try_read("x", &file, &options(Format::Lines)).unwrap_err().contains("Parquet"));
}

#[test]
fn a_page_beyond_the_budget_is_refused_before_it_is_read() {
    let file = parquet(&[Some("x".repeat(3 << 20))], small_pages().set_dictionary_enabled(false));
    let error = read_bytes("x", &file, &with_field("doc.text"), usize::MAX).unwrap_err();
    assert!(error.to_string().contains("raise --memory by"), "{error}");
}

#[test]
fn damage_is_an_error_with_a_place_and_never_a_panic() {
    let file = parquet(&sample(), small_pages().set_dictionary_page_size_limit(100));
    let error_of = |bytes: &[u8]| read_bytes("x.parquet", bytes, &with_field("doc.text"), 99).err();
    for length in (0..file.len()).step_by(61) {
        let error = error_of(&file[..length]).unwrap().to_string();
        assert!(error.starts_with("x.parquet, byte ") && error.contains("truncated"), "{error}");
    }
    let mut rng = fastrand::Rng::with_seed(4);
    let errors = (0..1500).filter_map(|_| {
        let mut damaged = file.clone();
        damaged[rng.usize(..file.len())] = rng.u8(..);
        error_of(&damaged)
    });
    let errors: Vec<_> = errors.map(|error| error.to_string()).collect();
    assert!(errors.len() > 100);
    assert_eq!(errors.iter().find(|error| !error.starts_with("x.parquet, byte ")), None);
}
