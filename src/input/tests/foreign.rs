//! Formats that are known and not read.

use std::io::Write;

use super::files::{folder_of, read_all};
use super::*;

#[test]
fn a_binary_format_is_refused_with_its_cure_unless_its_bytes_are_asked_for() {
    let mut bam = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    bam.write_all(b"BAM\x01\0\0\0\0\0\0\0\0").unwrap();
    let samples: [(&[u8], &str); 5] = [
        (&bam.finish().unwrap(), "samtools fasta"),
        (b"CRAM\x03\0", "samtools fasta"),
        (b"\x04\x22\x4D\x18\x64\x40", "lz4 -dc"),
        (b"\x5D\0\0\x80\0\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\0", "--format=lzma"),
        (b"7z\xBC\xAF\x27\x1C\0\x04", "7z x"),
    ];
    for (bytes, cure) in samples {
        for format in [Format::Auto, Format::Lines, Format::Fasta] {
            let error = try_read("x", bytes, &options(format)).unwrap_err();
            assert!(error.starts_with("x: ") && error.contains(cure), "{error}");
        }
        assert_eq!(try_read("x", bytes, &options(Format::Raw)).unwrap().records[0].1, bytes);
        let mut patterns = fuzzing::pattern_file("x", bytes, usize::MAX);
        assert!(patterns.next().unwrap().unwrap_err().to_string().contains(cure));
        assert!(patterns.next().is_none());
    }
}

#[test]
fn text_that_starts_like_one_is_read() {
    for text in ["CRAM is a format", "BAM!", "LZIP", "PAR1 is a gene", "PK"] {
        assert_eq!(read("x.br", text).notices, ["reading x.br as raw"]);
    }
}

#[test]
fn in_a_folder_it_stays_raw_with_a_warning() {
    let read =
        read_all(&folder_of(&[("a.txt", "a"), ("b.cram", "CRAM\x03")]), &["."], Format::Auto);
    assert_eq!(read.rows(), ["a.txt=a", "b.cram=CRAM\\x03"]);
    read.assert_one_warning("b.cram: is in a binary format");
}

#[test]
fn side_files_are_skipped_beside_the_file_that_they_index() {
    let fasta = ("g.fa", ">g\nACGT\n");
    let folder = folder_of(&[fasta, ("g.fa.fai", "g\t4"), ("g.fa.sa", "x"), ("g.dict", "@HD")]);
    let read = read_all(&folder, &["."], Format::Auto);
    assert_eq!(read.rows(), ["g=ACGT"]);
    assert!(read.summary.sequences && read.warnings().is_empty());
    assert!(read.notices.iter().any(|notice| notice.contains("g.dict (and 2 more): skipped")));
    assert_eq!(read_all(&folder, &["."], Format::Raw).records.len(), 4);
    assert_eq!(read_all(&folder, &["g.fa", "g.fa.fai"], Format::Auto).records.len(), 2);
    let alone = folder_of(&[fasta, ("h.fa.fai", "h\t4")]);
    assert_eq!(read_all(&alone, &["."], Format::Auto).records.len(), 2);
}
