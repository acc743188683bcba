//! `--format auto`.

use super::*;

#[track_caller]
fn assert_format(name: &str, bytes: &str, format: &str) {
    assert_eq!(read(name, bytes).notices[0], format!("reading {name} as {format}"), "{bytes}");
}

#[test]
fn an_extension_decides_under_any_compression_suffix() {
    for name in ["x.fa", "X.FASTA", "x.1.fna.gz", "x.faa.zst", "x.fa.xz", "x.fa.bz2", "x.fa.bgz"] {
        assert_format(name, ">only-a-header\n", "fasta");
    }
    for name in ["fa", "x.fa.fai", "x.fa/y", "x.gz", "x.json"] {
        assert_format(name, ">only-a-header\n", "raw");
    }
    assert_format("x.fastq.gz", "", "fastq");
    assert_format("x.ndjson", "", "jsonl");
}

#[test]
fn sequences_are_known_by_content() {
    let fasta = [
        ">x\nA",
        ">p\nmkvlaag\n",
        "> p one\nMKVLAAG\n",
        ">p\n1 mkvlaagiws tqpledfhrk mk\n",
        ">p\nMKV LAA GIW ST\n",
        ">a\n----------\nAC--GT\n",
        ">\nATGC\n>  foo\nTGCATG\n",
        "Title\n> p\nmkvlaagiwstqpledfhrkmkvlaagiws\n",
    ];
    fasta.into_iter().for_each(|text| assert_format("x.txt", text, "fasta"));
    for text in ["@x\nA\n+\n+\n", "@x\n\n+\n\n", "@p\nmkv\n+p\nIII\n"] {
        assert_format("x.txt", text, "fastq");
    }
    let long = "ACGT".repeat(20_000);
    assert_format("x.txt", &format!("@x\n{long}\n+\n{long}\n"), "fastq");
    assert_rejected("x.txt", format!("@x\n{}\n", &long[..50]), 2, "truncated");
}

#[test]
fn prose_that_starts_like_sequences_is_raw_with_a_warning() {
    let prose = [
        "> Shall we meet on Monday\nYes that suits me\nSee you then\n",
        ">Shall we meet\nyes that suits me\n",
        "> A quotation\n> of two lines\n",
        "> Is it done\nyes\n",
        ">Is it done\nThanks\n",
        ">Is it done\nabsolutely everything\n",
        "> All of it\n> was quoted\nOK\n",
        ">WARNING\nDO NOT FEED THE ANIMALS\n",
        ">>> print(1)\n1\n",
        "> Привет\nкак дела\n",
        "@alice thanks for the review\nI will mend it\n+1\nfrom me too ok\n",
        "@echo off\nset A=1\n",
        "@@ -1 +1 @@\n-old\n+new\n",
        "@bob\ncat\n",
    ];
    for text in prose {
        let read = read("x.txt", text);
        assert_eq!(read.records, [(b"x.txt".to_vec(), text.into())], "{text}");
        read.assert_one_warning("does not look like sequences");
    }
    read("x.fa", prose[0]).assert_one_warning("looks like prose");
}

#[test]
fn short_words_under_a_header_are_fasta_with_a_warning() {
    for text in [">todo\nmilk\neggs\nbread\n", "> Shall we meet?\nOK\n"] {
        read("x.txt", text).assert_one_warning("only short words");
        assert_eq!(read("x.fa", text).notices.len(), 1);
    }
}

#[test]
fn objects_without_the_field_are_raw_with_a_warning() {
    let read = read("x.txt", "{\"name\":\"no such field\"}\n");
    assert_eq!(read.notices[0], "reading x.txt as raw");
    read.assert_one_warning("--field");
}

#[test]
fn other_text_is_raw() {
    let others = [
        "ACGT\nACGT\n",
        "#!/bin/sh\n>log\nexit\n",
        "A file looks like this:\n>a\nACGT\nand may hold many records.\n",
        "{\n  \"text\": \"pretty\"\n}\n",
        "{\\rtf1 \"text\"}",
        "BZh9 is how bzip2 files start",
    ];
    for text in others {
        assert_eq!(read("x.txt", text).notices, ["reading x.txt as raw"], "{text}");
    }
}
