//! Text through tokenizers of every kind, beside the crate's encoding of each whole record.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use super::files::folder_of;
use super::token_files::{added_token, bare, byte_level, merging_model};
use super::*;
use crate::input::tokenizer::{TokenizingPlan, TokenizingSink};
use crate::input::{InputError, Inputs, RecordSink, Tokenizer};

const MEMORY: u64 = 32 << 20;
const LETTERS: &str = "abs12'.=▁é";

fn with(mut tokenizer: Value, changes: Value) -> Value {
    changes.as_object().unwrap().iter().for_each(|(key, value)| tokenizer[key] = value.clone());
    tokenizer
}

fn sequence(steps: Value) -> Value {
    json!({"type": "Sequence", "normalizers": steps, "pretokenizers": steps, "decoders": steps})
}

/// Like Llama 2's: the whole text is one word.
fn undivided() -> Value {
    let letters =
        LETTERS.chars().map(String::from).chain((0..=255).map(|it| format!("<0x{it:02X}>")));
    let replace = |from, to| json!({"type": "Replace", "pattern": {"String": from}, "content": to});
    let strip = json!({"type": "Strip", "content": " ", "start": 1, "stop": 0});
    json!({
        "added_tokens": [added_token("<|s|>", &["special"])],
        "normalizer": sequence(json!([{"type": "Prepend", "prepend": "▁"}, replace(" ", "▁")])),
        "decoder": sequence(json!([replace("▁", " "), {"type": "ByteFallback"}, {"type": "Fuse"}, strip])),
        "model": with(merging_model(letters, LETTERS), json!({"byte_fallback": true})),
    })
}

fn unigram() -> Value {
    let mut random = fastrand::Rng::with_seed(2);
    let merged = merging_model(LETTERS.chars().map(String::from).chain(["<unk>".into()]), LETTERS);
    let tokens = merged["vocab"].as_object().unwrap().keys();
    let vocabulary = Vec::from_iter(tokens.map(|token| json!([token, -1.0 - random.f64()])));
    let step = json!({"type": "Metaspace", "replacement": "▁", "prepend_scheme": "first"});
    json!({
        "normalizer": {"type": "NFKC"},
        "pre_tokenizer": step,
        "decoder": step,
        "model": {"type": "Unigram", "unk_id": 0, "vocab": vocabulary},
    })
}

fn word_pieces() -> Value {
    let pieces = LETTERS.chars().flat_map(|letter| [format!("{letter}"), format!("##{letter}")]);
    let tokens = ["[UNK]".into(), "ab".into(), "##ab".into()].into_iter().chain(pieces);
    json!({
        "truncation": {"max_length": 2, "strategy": "LongestFirst", "stride": 0},
        "normalizer": {"type": "BertNormalizer", "clean_text": true, "handle_chinese_chars": true, "lowercase": true},
        "pre_tokenizer": {"type": "BertPreTokenizer"},
        "decoder": {"type": "WordPiece", "prefix": "##", "cleanup": true},
        "model": {
            "type": "WordPiece", "unk_token": "[UNK]", "continuing_subword_prefix": "##",
            "max_input_chars_per_word": 9, "vocab": serde_json::Map::from_iter(tokens.zip((0..).map(Value::from))),
        },
    })
}

fn all_kinds() -> Vec<Value> {
    let bytes = |space: bool, regex: bool| json!({"type": "ByteLevel", "add_prefix_space": space, "trim_offsets": true, "use_regex": regex});
    let split = |expression: &str| {
        let split = json!({"type": "Split", "pattern": {"Regex": expression}, "behavior": "Isolated", "invert": false});
        json!({"normalizer": {"type": "NFC"}, "pre_tokenizer": sequence(json!([split, bytes(false, false)]))})
    };
    let line_aware = split(
        r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}{1,3}| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+",
    );
    let digits =
        sequence(json!([{"type": "Digits", "individual_digits": true}, bytes(false, true)]));
    let changes = [
        json!({}),
        json!({"pre_tokenizer": bytes(true, true)}),
        json!({"pre_tokenizer": digits}),
        line_aware,
        split(r"[a-z]+ [a-z]|\d\d|\s+"),
    ];
    let mut kinds = Vec::from_iter(changes.into_iter().map(|changes| with(byte_level(), changes)));
    let spaces = sequence(json!([{"type": "WhitespaceSplit"}, unigram()["pre_tokenizer"]]));
    kinds.extend([
        undivided(),
        unigram(),
        with(unigram(), json!({"pre_tokenizer": spaces})),
        word_pieces(),
    ]);
    let added: [&[(&str, &[&str])]; 4] = [
        &[("<|s|>", &["lstrip"])],
        &[("<|s|>", &["rstrip"]), ("1.", &["single_word"])],
        &[("a b", &[]), ("  ", &["normalized"])],
        &[(" a", &["single_word"]), ("ab", &[])],
    ];
    let variants = |kind: &Value| {
        added.map(|tokens| {
            let tokens =
                Vec::from_iter(tokens.iter().map(|(text, flags)| added_token(text, flags)));
            with(kind.clone(), json!({"added_tokens": tokens}))
        })
    };
    [kinds.iter().flat_map(variants).collect(), kinds].concat()
}

fn load(tokenizer: &Value) -> Tokenizer {
    Tokenizer::from_json(tokenizer.to_string().as_bytes(), Path::new("t.json"), MEMORY).unwrap()
}

fn oracle(tokenizer: &Value) -> impl Fn(&[u8]) -> Vec<u32> + use<> {
    let mut whole = ::tokenizers::Tokenizer::from_bytes(tokenizer.to_string()).unwrap();
    whole.with_truncation(None).unwrap();
    move |text| whole.encode(&*String::from_utf8_lossy(text), false).unwrap().get_ids().to_vec()
}

fn random_words(random: &mut fastrand::Rng, count: usize) -> Vec<u8> {
    let words = "a|b|ab|A|s|'|'s|1|2|1.|.|=| | | |  |\n|\t|\r\n|é|e\u{301}|\u{301}|\u{A0}|\u{3000}|中|\u{1}";
    let mut words = Vec::from_iter(words.split('|').map(str::as_bytes));
    words.extend([&b"<|s|>"[..], b"\xFF", b"\xE2\x82", b"abababababababababab"]);
    (0..count).flat_map(|_| words[random.usize(..words.len())]).copied().collect()
}

/// In the least memory, so that stretches are short and the cache is crowded.
fn stream(
    tokenizer: &Tokenizer,
    records: &[Vec<u8>],
    threads: usize,
) -> Result<Vec<Vec<u32>>, InputError> {
    let mut collected = Collected::default();
    let plan = TokenizingPlan::new(if threads == 1 { 8 << 10 } else { 16 << 20 }, threads);
    let mut sink = TokenizingSink::new(&mut collected, tokenizer.clone(), plan);
    for record in records {
        sink.begin(b"r")?;
        record.chunks(77).try_for_each(|chunk| sink.symbols(chunk))?;
        sink.end()?;
    }
    assert_eq!(sink.finish()?, collected.tokens.concat().len() as u64);
    Ok(collected.tokens)
}

#[test]
fn records_get_the_tokens_of_their_whole_text() {
    let mut random = fastrand::Rng::with_seed(3);
    for (number, kind) in all_kinds().iter().enumerate() {
        let (tokenizer, oracle) = (load(kind), oracle(kind));
        let mut records = Vec::from_iter((0..300).map(|at| random_words(&mut random, at % 9)));
        for record in &records {
            assert_eq!(
                tokenizer.encode(record).unwrap(),
                oracle(record),
                "{number}: {}",
                record.escape_ascii()
            );
        }
        records.extend([3000, 0, 500].map(|count| random_words(&mut random, count)));
        let expected = Vec::from_iter(records.iter().map(|record| oracle(record)));
        for threads in [1, 2] {
            assert!(stream(&tokenizer, &records, threads).unwrap() == expected, "{number}");
        }
    }
}

#[test]
fn a_word_longer_than_memory_is_cut_only_where_merges_allow() {
    let mut random = fastrand::Rng::with_seed(4);
    let words = [
        [&b"a "[..], &[b'='; 3001], b"a"].concat(),
        random_text(&mut random, b"abs", 3000).into(),
        "中é".repeat(700).into(),
        [&[b' '; 2001][..], b"a"].concat(),
    ];
    for kind in [byte_level(), undivided()] {
        let expected = Vec::from_iter(words.iter().map(|word| oracle(&kind)(word)));
        assert!(stream(&load(&kind), &words, 1).unwrap() == expected);
    }
    let error = stream(&load(&unigram()), &words[1..], 1).unwrap_err().to_string();
    assert!(
        error.starts_with("cannot tokenize the record \"r\"") && error.contains("raise --memory"),
        "{error}"
    );
    assert_eq!(
        stream(&load(&unigram()), &words[1..2], 2).unwrap(),
        [oracle(&unigram())(&words[1])]
    );
}

fn decoded(tokenizer: &Tokenizer, tokens: &[u32], follows: bool) -> Vec<u8> {
    let mut text = Vec::new();
    tokenizer.decode(tokens, follows, &mut text);
    text
}

#[test]
fn decoding_is_the_crates_and_may_go_in_parts() {
    let mut random = fastrand::Rng::with_seed(5);
    for kind in [
        byte_level(),
        undivided(),
        unigram(),
        word_pieces(),
        with(word_pieces(), json!({"decoder": null})),
    ] {
        let (tokenizer, whole) =
            (load(&kind), ::tokenizers::Tokenizer::from_bytes(kind.to_string()).unwrap());
        for _ in 0..200 {
            let tokens =
                tokenizer.encode(&[b"a", &random_words(&mut random, 12)[..]].concat()).unwrap();
            let (first, rest) = tokens.split_at(random.usize(1..=tokens.len()));
            let text =
                [decoded(&tokenizer, first, false), decoded(&tokenizer, rest, true)].concat();
            assert_eq!(String::from_utf8(text).unwrap(), whole.decode(&tokens, false).unwrap());
        }
        assert_eq!(decoded(&tokenizer, &[u32::MAX], true), b"<id:4294967295>");
    }
    for kind in [undivided(), unigram(), word_pieces()] {
        assert_eq!(decoded(&load(&kind), &load(&kind).encode(b"ab").unwrap(), true), b" ab");
    }
    let bytes = load(&byte_level());
    assert_eq!(decoded(&bytes, &bytes.encode("中".as_bytes()).unwrap()[..1], false), b"\xE4");
}

#[test]
fn numbers_are_ids_and_words_are_refused() {
    let (numbers, ids) = (Tokenizer::numbers(), Vec::from_iter((0..900).map(|id| id * id * id)));
    assert_eq!(stream(&numbers, &[decoded(&numbers, &ids, true)], 1).unwrap(), [ids]);
    for (text, flaw) in [
        ("1 to", "\"to\" is not a token id"),
        ("-1", "negative"),
        ("1.5", "whole"),
        ("4294967296", "2^32"),
    ] {
        let error = numbers.encode(text.as_bytes()).unwrap_err().to_string();
        assert!(error.contains(flaw) && error.contains("in decimal"), "{error}");
    }
}

#[test]
fn a_file_that_is_no_tokenizer_or_too_large_is_refused() {
    let refusal = |json: &str, memory| {
        Tokenizer::from_json(json.as_bytes(), Path::new("t.json"), memory).unwrap_err().to_string()
    };
    let broken = [
        json!({"model": {"vocab": {"a": 0}, "merges": ["a a"]}}),
        json!({"normalizer": {"type": "Precompiled", "precompiled_charsmap": "?"}}),
        json!({"pre_tokenizer": {"type": "New"}}),
        json!({"version": "2.0"}),
    ];
    let broken = broken.map(|changes| with(byte_level(), changes).to_string());
    for json in broken.iter().map(String::as_str).chain(["", "{\"a\": 1}", "text"]) {
        assert!(refusal(json, MEMORY).starts_with("t.json: this is not a tokenizer"), "{json}");
    }
    assert!(refusal(&unigram().to_string(), 1 << 20).contains("raise --memory by 2M or more"));
}

#[test]
fn a_damaged_tokenizer_is_refused_or_works_without_a_panic() {
    let (mut random, mut loaded) = (fastrand::Rng::with_seed(6), 0);
    for kind in [byte_level(), undivided(), unigram(), word_pieces()] {
        for _ in 0..100 {
            loaded +=
                usize::from(fuzzing::tokenizer(&mutated(&mut random, kind.to_string().as_bytes())));
        }
    }
    assert!((50..390).contains(&loaded), "{loaded}");
}

#[test]
fn a_build_tokenizes_text_and_passes_ids_on() {
    let json = byte_level().to_string();
    let folder =
        folder_of(&[("t.json", &json), ("a.jsonl", "{\"text\": [7]}\n{\"text\": \"a b\"}\n")]);
    let path = |name: &str| folder.path().join(name);
    fs::write(path("b.txt"), b"a\xFFb").unwrap();
    fs::write(path("c.npy"), token_files::npy("<u2", "2,", &bare(&[8, 9], 2))).unwrap();
    let inputs =
        Inputs::resolve(&["a.jsonl", "b.txt", "c.npy"].map(path), None).unwrap().with_threads(2);
    let options = InputOptions {
        tokenizer: Some(path("t.json")),
        keep_case: true,
        ..InputOptions::default()
    };
    let mut read = Collected::default();
    let summary = inputs.read(&options, MEMORY, &mut read).unwrap();
    let oracle = oracle(&byte_level());
    assert_eq!(read.tokens, [vec![7], oracle(b"a b"), oracle(b"a\xFFb"), vec![8, 9]]);
    assert_eq!(
        (summary.tokens, summary.utf8, summary.symbols),
        (true, false, read.tokens.concat().len() as u64)
    );
    assert_eq!(read.tokenizer, json.as_bytes());
    assert!(
        matches!(read.warnings()[..], [text, case] if text.contains("b.txt: the text is not valid") && case.starts_with("--keep-case"))
    );

    let before = inputs.fingerprint(&options);
    fs::write(path("t.json"), json + " ").unwrap();
    assert!(before.is_some() && before != inputs.fingerprint(&options));
    let error = inputs.read(&options, 6 << 20, &mut Collected::default()).unwrap_err().to_string();
    assert!(error.contains("t.json: this tokenizer needs about"), "{error}");
}
