//! Tar and zip.

use std::io::{Cursor, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::files::{folder_of, read_all};
use super::*;

type Files<'a> = &'a [(&'a str, &'a [u8])];

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn tar(files: Files) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, *bytes).unwrap();
    }
    archive.into_inner().unwrap()
}

fn zip(files: Files, method: CompressionMethod) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        archive.start_file(name, SimpleFileOptions::default().compression_method(method)).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn archives(files: Files) -> Vec<Vec<u8>> {
    let methods =
        [CompressionMethod::Stored, CompressionMethod::Deflated, CompressionMethod::Bzip2];
    let tars = [tar(files), gzip(&tar(files)), zstd::encode_all(&tar(files)[..], 1).unwrap()];
    tars.into_iter().chain(methods.map(|method| zip(files, method))).collect()
}

#[test]
fn an_archive_of_sequences_is_read_in_its_order() {
    let (long_name, packed) = (format!("{}/c.fa", "deep/".repeat(40) + "d"), gzip(b">a\nTT\n"));
    let long = format!(">c\n{}\n", "ACGT".repeat(200));
    let files: Files = &[
        ("z.fa.fai", b"z\t2"),
        ("z.dict", b"@HD\tVN:1.0"),
        (".z.fa.crc", b"crc\0"),
        ("./z.fa", b">z\nac\n"),
        ("__MACOSX/._z.fa", b"\0\x05"),
        ("sub/a.fa.gz", &packed),
        (&long_name, long.as_bytes()),
    ];
    for archive in archives(files) {
        let read = read("x", &archive);
        assert_eq!(
            read.rows(),
            ["z=AC".into(), "a=TT".into(), format!("c={}", "ACGT".repeat(200))]
        );
        assert!(read.summary.sequences && read.warnings().is_empty());
        assert_eq!(read.progress, archive.len() as u64);
        assert_eq!(try_read("x", &archive, &options(Format::Raw)).unwrap().records[0].1, archive);
        let patterns = fuzzing::pattern_file("x", &archive, 5).map(|found| found.unwrap().name);
        assert_eq!(patterns.flatten().collect::<Vec<_>>(), [b"z", b"a", b"c"]);
    }
}

#[test]
fn records_are_named_as_in_a_folder() {
    let files: Files = &[("a.txt", b"1"), ("sub/b.jsonl", b"{\"text\":\"2\"}"), ("empty", b"")];
    for archive in archives(files) {
        let folder = folder_of(&[("c.txt", "3")]);
        std::fs::write(folder.path().join("x"), archive).unwrap();
        let rows = |names: &[&str]| read_all(&folder, names, Format::Auto).rows();
        assert_eq!(rows(&["x"]), ["a.txt=1", "sub/b.jsonl:1=2", "empty="]);
        assert_eq!(
            rows(&["x", "c.txt"]),
            ["x/a.txt=1", "x/sub/b.jsonl:1=2", "x/empty=", "c.txt=3"]
        );
        read_all(&folder, &["."], Format::Auto).assert_one_warning("x: is an archive within");
        assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 2);
    }
    assert_eq!(read("x", zip(&files[1..2], CompressionMethod::Deflated)).rows(), ["1=2"]);
    assert_eq!(
        read("x", [tar(&files[..1]), tar(&files[2..])].concat()).rows(),
        ["a.txt=1", "empty="]
    );
}

#[test]
fn a_link_is_skipped_with_a_warning() {
    let mut archive = tar::Builder::new(tar(&[("a", b"x")]));
    let mut header = tar::Header::new_gnu();
    header.set_entry_type(tar::EntryType::Symlink);
    header.set_size(0);
    archive.append_link(&mut header, "link", "../elsewhere").unwrap();
    let read = read("x.tar", archive.into_inner().unwrap());
    assert_eq!(read.rows(), ["a=x"]);
    read.assert_one_warning("x.tar/link: skipped");
}

#[test]
fn truncation_and_damage_are_errors_with_a_place() {
    for name in ["x.zip", "x.tar.gz"] {
        let error = try_read(name, b"404 Not Found", &InputOptions::default()).unwrap_err();
        assert!(error.contains("archive is truncated or damaged"), "{error}");
    }
    let text = random_text(&mut fastrand::Rng::with_seed(3), b"ab c", 1024);
    let read = |bytes: &[u8]| read_bytes("x.tar", bytes, &InputOptions::default(), usize::MAX);
    let assert_placed = |bytes: &[u8]| {
        let error = read(bytes).unwrap_err().to_string();
        let has_place = error.contains(", byte ") || error.contains(", line ");
        assert!(error.starts_with("x.tar") && has_place, "{error}");
    };
    for (kind, archive) in
        archives(&[("a", text.as_bytes()), ("b", text.as_bytes())]).iter().enumerate()
    {
        // A plain tar has two closing blocks, of which any part shows that nothing is lost.
        let end = if kind == 0 { archive.len() - 1023 } else { archive.len() };
        (32..end).step_by(32).for_each(|length| assert_placed(&archive[..length]));
        let mut damaged = archive.clone();
        damaged[if kind == 0 { 1540 } else { 100 }] ^= 1;
        // This zstd frame has no checksum.
        if kind != 2 {
            assert_placed(&damaged);
        }
    }
}
