//! Compressed files: whole, truncated, damaged and too wide for the budget.

use std::io::{Cursor, Write};
use std::path::Path;

use super::*;
use crate::input::budget::InputBudget;
use crate::input::collection::CollectionReader;
use crate::input::{InputError, Inputs};

type Compress = fn(&[u8]) -> Vec<u8>;

const COMPRESSIONS: [(&str, Compress); 5] =
    [("gzip", gzip), ("bgzf", bgzf), ("zstd", zstd), ("xz", xz), ("bzip2", bzip2)];

fn gzip_member(header: flate2::GzBuilder, bytes: &[u8]) -> Vec<u8> {
    let mut encoder = header.write(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub(super) fn gzip(bytes: &[u8]) -> Vec<u8> {
    gzip_member(flate2::GzBuilder::new().filename("x"), bytes)
}

fn bgzf(bytes: &[u8]) -> Vec<u8> {
    let block = |bytes| {
        let mut block = gzip_member(flate2::GzBuilder::new().extra(*b"BC\x02\0\0\0"), bytes);
        let last = block.len() as u16 - 1;
        block[16..18].copy_from_slice(&last.to_le_bytes());
        block
    };
    bytes.chunks(100).chain([&b""[..]]).flat_map(block).collect()
}

fn zstd_with_window(bytes: &[u8], window_log: u32) -> Vec<u8> {
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.include_checksum(true).unwrap();
    encoder.window_log(window_log).unwrap();
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd_with_window(bytes, 20)
}

fn xz_with_window(bytes: &[u8], window_log: u32) -> Vec<u8> {
    use liblzma::stream::{Check, Filters, LzmaOptions, Stream};
    let mut options = LzmaOptions::new_preset(0).unwrap();
    options.dict_size(1 << window_log);
    let stream = Stream::new_stream_encoder(Filters::new().lzma2(&options), Check::Crc64).unwrap();
    let mut encoder = liblzma::write::XzEncoder::new_stream(Vec::new(), stream);
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn xz(bytes: &[u8]) -> Vec<u8> {
    xz_with_window(bytes, 16)
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::best());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn sample(lines: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(4);
    let record = |number| format!(">r{number}\n{}\n", random_text(&mut rng, b"ACGT", 40));
    (0..lines / 2).map(record).collect::<String>().into_bytes()
}

#[test]
fn members_are_found_by_content_and_joined() {
    let text = sample(6000);
    let expected = read("x", &text).records;
    for (name, compress) in COMPRESSIONS {
        let parts = [compress(&text[..777]), compress(b""), compress(&text[777..]), vec![0; 8]];
        let file = parts.concat();
        let read = read("x", &file);
        assert_eq!(read.records, expected, "{name}");
        assert_eq!(read.notices, [format!("reading x as fasta ({name})")]);
        assert_eq!(read.progress, file.len() as u64);
    }
    let skippable_frame = b"\x50\x2A\x4D\x18\x02\0\0\0ab";
    assert_eq!(read("x", [skippable_frame, &zstd(&text)[..]].concat()).records, expected);
    assert_eq!(read("x", zstd::bulk::compress(&text, 1).unwrap()).records, expected);
}

#[test]
fn only_explicit_raw_keeps_the_compressed_bytes() {
    let file = gzip(b"some words");
    assert_eq!(read("x.gz", &file).rows(), ["x.gz=some words"]);
    assert_eq!(try_read("x", &file, &options(Format::Raw)).unwrap().records[0].1, file);
    let wide = read("x", gzip(&utf16("\u{FEFF}>a\nAC\n", u16::to_be_bytes)));
    assert_eq!(wide.notices, ["reading x as fasta (gzip, UTF-16)"]);
}

#[test]
fn every_truncation_is_an_error_with_file_and_line() {
    for (name, compress) in COMPRESSIONS {
        let file = compress(&sample(10));
        for length in 5..file.len() {
            let read = read_bytes("x", &file[..length], &InputOptions::default(), 64);
            let error = read.unwrap_err().to_string();
            let by_helpers = read_in_pieces("x", &file[..length], &InputOptions::default(), 64);
            assert_eq!(by_helpers.unwrap_err().to_string(), error);
            assert!(error.starts_with("x, line ") && error.contains("truncated"), "{name} {error}");
        }
        let second_is_truncated = [&file, &file[..12]].concat();
        assert_rejected("x.fa", second_is_truncated, 11, "truncated");
        assert_rejected("x.fa", [&file[..], b">plain\nACGT\n"].concat(), 11, "not compressed");
    }
    let words = gzip(b"one\ntwo\nthree");
    assert_rejected("x", &words[..words.len() - 1], 3, "truncated");
}

#[test]
fn a_changed_byte_is_an_error_or_harmless() {
    let text = sample(6);
    let expected = read("x.fa", &text).records;
    for (name, compress) in COMPRESSIONS {
        let file = compress(&text);
        for at in 10..file.len() {
            let mut changed = file.clone();
            changed[at] ^= 0x10;
            let read = read_bytes("x.fa", &changed, &InputOptions::default(), usize::MAX);
            let by_helpers = read_in_pieces("x.fa", &changed, &InputOptions::default(), 64);
            assert_eq!(read.as_ref().ok(), by_helpers.as_ref().ok(), "{name} at {at}");
            if let Ok(read) = read {
                assert_eq!(read.records, expected, "{name} at {at}");
            }
        }
    }
}

fn symbols_within(memory: u64, file: &[u8]) -> Result<u64, InputError> {
    let (options, path) = (InputOptions::default(), Path::new("x"));
    let mut run = CollectionReader::new(
        Collected::default(),
        &options,
        InputBudget::for_records(memory),
        None,
        false,
    );
    run.read_file(
        Box::new(Cursor::new(file.to_vec())),
        &crate::input::reader::InputFile::new(path, path, crate::input::reader::Origin::Pipe),
    )?;
    Ok(run.finish().symbols)
}

#[test]
fn a_window_that_does_not_fit_says_what_would() {
    let text = b"all work and no play ".repeat(300_000);
    for compress in [xz_with_window, zstd_with_window] {
        let file = compress(&text, 23);
        let Err(InputError::Memory { needed, more, .. }) = symbols_within(fuzzing::MEMORY, &file)
        else {
            panic!("a window of 8 MiB was taken for less than 6");
        };
        assert!((8 << 20..9 << 20).contains(&needed.0), "{needed}");
        let enough = fuzzing::MEMORY + more.0;
        assert_eq!(symbols_within(enough, &file).unwrap(), text.len() as u64);
        assert!(symbols_within(enough - (2 << 20), &file).is_err());
        // A short file fills little of the same window.
        assert_eq!(symbols_within(fuzzing::MEMORY, &compress(&text[..999], 23)).unwrap(), 999);
    }
    assert_eq!(symbols_within(0, &bzip2(&text[..999])).unwrap(), 999);
}

#[test]
fn files_that_are_decompressed_side_by_side_read_as_one_thread_reads_them() {
    let (folder, text) = (tempfile::tempdir().unwrap(), sample(60_000));
    // The second member needs more than a share of the memory, and less than all.
    let growing = [zstd(&text[..5000]), zstd_with_window(&text[5000..], 21)].concat();
    let mut files: Vec<_> =
        COMPRESSIONS.iter().map(|(_, compress)| compress(&text[..9000])).collect();
    files.extend([text[..900].to_vec(), growing, gzip(&text[..900]), xz(&text[..900])]);
    let read = |files: &[Vec<u8>], threads| {
        let paths: Vec<_> =
            (0..files.len()).map(|at| folder.path().join(format!("{at}.fa"))).collect();
        paths.iter().zip(files).for_each(|(path, file)| std::fs::write(path, file).unwrap());
        let (inputs, mut sink) = (Inputs::resolve(&paths, None).unwrap(), Collected::default());
        let summary =
            inputs.with_threads(threads).read(&InputOptions::default(), fuzzing::MEMORY, &mut sink);
        summary
            .map(|summary| (summary, sink.records, sink.notices))
            .map_err(|error| error.to_string())
    };
    assert!(read(&files, 3).unwrap() == read(&files, 1).unwrap());
    files[3].truncate(1000);
    assert_eq!(read(&files, 3).unwrap_err(), read(&files, 1).unwrap_err());
}
