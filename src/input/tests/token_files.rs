//! Small files of token ids and small tokenizers, for the tests of reading and of `dedup`.

use std::sync::Arc;

use parquet::data_type::Int64Type;
use parquet::file::properties::WriterPropertiesBuilder;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use serde_json::{Value, json};

/// Little-endian.
pub(crate) fn bare(ids: &[u32], width: usize) -> Vec<u8> {
    ids.iter().flat_map(|&id| u64::from(id).to_le_bytes()[..width].to_vec()).collect()
}

pub(crate) fn npy(kind: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{kind}', 'fortran_order': False, 'shape': ({shape}), }}");
    [b"\x93NUMPY\x01\0\x76\0", format!("{header:117}\n").as_bytes(), data].concat()
}

/// The `.idx` and the `.bin` of `documents`, which are lists of sequences, with 16 bits for an id.
pub(crate) fn megatron(documents: &[Vec<Vec<u32>>]) -> [Vec<u8>; 2] {
    let sequences = documents.concat();
    let mut index = b"MMIDIDX\0\0\x01\0\0\0\0\0\0\0\x08".to_vec();
    let lengths = Vec::from_iter(sequences.iter().map(|sequence| sequence.len() as u32));
    let offsets =
        Vec::from_iter((0..lengths.len()).map(|at| 2 * lengths[..at].iter().sum::<u32>()));
    let starts =
        Vec::from_iter((0..=documents.len()).map(|at| documents[..at].concat().len() as u32));
    index.extend(bare(&[lengths.len() as u32, starts.len() as u32], 8));
    index.extend([bare(&lengths, 4), bare(&offsets, 8), bare(&starts, 8)].concat());
    [index, bare(&sequences.concat(), 2)]
}

/// The lists are in the column `ids`, in groups of 7 rows, and `row` counts them.
pub(crate) fn parquet_lists(
    rows: &[Option<Vec<i64>>],
    properties: WriterPropertiesBuilder,
) -> Vec<u8> {
    let schema = "message m { required int64 row; \
                  optional group ids (LIST) { repeated group list { optional int64 element; } } }";
    let schema = Arc::new(parse_message_type(schema).unwrap());
    let mut file =
        SerializedFileWriter::new(Vec::new(), schema, properties.build().into()).unwrap();
    let numbers = Vec::from_iter(0..rows.len() as i64);
    for (rows, numbers) in rows.chunks(7).zip(numbers.chunks(7)) {
        let mut group = file.next_row_group().unwrap();
        let mut column = group.next_column().unwrap().unwrap();
        column.typed::<Int64Type>().write_batch(numbers, None, None).unwrap();
        column.close().unwrap();
        let mut column = group.next_column().unwrap().unwrap();
        for row in rows {
            let ids = row.clone().unwrap_or_default();
            let levels =
                if ids.is_empty() { vec![row.is_some().into()] } else { vec![3; ids.len()] };
            let repetitions = Vec::from_iter((0..levels.len()).map(|at| i16::from(at > 0)));
            column
                .typed::<Int64Type>()
                .write_batch(&ids, Some(&levels), Some(&repetitions))
                .unwrap();
        }
        column.close().unwrap();
        group.close().unwrap();
    }
    file.into_inner().unwrap()
}

pub(crate) fn added_token(content: &str, flags: &[&str]) -> Value {
    let mut token = json!({"id": 0, "content": content});
    for flag in ["single_word", "lstrip", "rstrip", "normalized", "special"] {
        token[flag] = flags.contains(&flag).into();
    }
    token
}

/// A model that merges every two of the `merged` letters, and some longer runs. So two words that
/// are wrongly joined or parted show in the tokens.
pub(crate) fn merging_model(letters: impl IntoIterator<Item = String>, merged: &str) -> Value {
    let singles = || merged.chars().map(String::from);
    let mut merges = Vec::from_iter(singles().flat_map(|a| singles().map(move |b| [a.clone(), b])));
    fastrand::Rng::with_seed(1).shuffle(&mut merges);
    merges.extend(singles().map(|letter| [letter.repeat(2), letter.repeat(2)]));
    let tokens = letters.into_iter().chain(merges.iter().map(|pair| pair.concat()));
    let vocabulary = serde_json::Map::from_iter(tokens.zip((0..).map(Value::from)));
    json!({"type": "BPE", "vocab": vocabulary, "merges": merges})
}

/// Like GPT-2's.
pub(crate) fn byte_level() -> Value {
    let mut letters = Vec::from_iter(tokenizers::pre_tokenizers::byte_level::ByteLevel::alphabet());
    letters.sort_unstable();
    let step = json!({"type": "ByteLevel", "add_prefix_space": false, "trim_offsets": true});
    json!({
        "version": "1.0",
        "added_tokens": [added_token("<|s|>", &["special"])],
        "pre_tokenizer": step,
        "decoder": step,
        "model": merging_model(letters.into_iter().map(String::from), "abs12'.=ĠĊĉÃÂ©ł"),
    })
}
